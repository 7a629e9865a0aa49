"""Arranged tables as plain text, laid out as every other table on the terminal is."""

from collections.abc import Iterator
from textwrap import wrap

from msm_cli.report.formatted.paper_table import PaperTable
from msm_cli.report.text_table import TextColumn, column_lines


def terminal_lines(table: PaperTable, width: int) -> Iterator[tuple[str, str]]:
    """Each line with its style."""
    texts = table.texts()
    columns = [
        TextColumn(heading, [row[place] for row in texts], numeric=table.are_numbers[place], common=False)
        for place, heading in enumerate(table.headings)
    ]
    if table.title:
        yield table.title, "bold"
    yield from column_lines(columns, table.n_labels, width)
    for note in table.notes:
        for line in wrap(note, width, subsequent_indent="  "):
            yield line, "dim"
