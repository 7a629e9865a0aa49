"""Pipe tables, as GitHub, Pandoc and Quarto read them."""

import re
from collections.abc import Sequence

from rich.cells import cell_len

from msm_cli.report.formatted.paper_table import PaperTable

_MARKUP = re.compile(r"[\\`*_\[\]<>|&~$^@#{}]")
SHORTEST_RULE = 3


def markdown_text(tables: Sequence[PaperTable]) -> str:
    return "\n".join(map(_table, tables))


def _escaped(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", text)


def _table(table: PaperTable) -> str:
    lines = [[_escaped(text) for text in line] for line in [table.headings, *table.texts()]]
    widths = [max(SHORTEST_RULE, *map(cell_len, column)) for column in zip(*lines, strict=True)]
    rules = [
        "-" * (width - 1) + ":" if is_numbers else ":" + "-" * (width - 1)
        for width, is_numbers in zip(widths, table.are_numbers, strict=True)
    ]
    lines.insert(1, rules)
    rows = ["| " + " | ".join(map(_padded, line, widths, table.are_numbers)) + " |" for line in lines]
    title = f"**{_escaped(table.title)}**" if table.title else ""
    paragraphs = [title, "\n".join(rows), _escaped(" ".join(table.notes))]
    return "\n\n".join(filter(None, paragraphs)) + "\n"


def _padded(text: str, width: int, to_the_right: bool) -> str:
    space = " " * (width - cell_len(text))
    return space + text if to_the_right else text + space
