"""Tables to `\\input` into a LaTeX document. A comment at the top names the packages that they need."""

import unicodedata
from collections.abc import Sequence

from msm_cli.report.formatted.paper_table import PaperTable, with_minus_signs

MOST_ROWS_ON_A_PAGE = 36
CHARACTERS_IN_A_LINE = 72  # of an article's text, at the normal size
CHARACTERS_BETWEEN_COLUMNS = 3
LAST_LATIN = "\u017f"  # pdfLaTeX reads the letters up to here as they are

COMMANDS = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    # At the start of a row, these would be read as part of the \\ before them.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "…": r"\ldots{}",
    "€": r"\texteuro{}",
    "−": "$-$",
    "→": r"$\rightarrow$",
    "×": r"$\times$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≠": r"$\neq$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    **{digit: f"$_{value}$" for value, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}


def _greek_command(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name.capitalize() if letter.isupper() else name}$"


COMMANDS |= {letter: _greek_command(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"}


def latex_text(tables: Sequence[PaperTable]) -> str:
    for table in tables:
        table.check_fits_a_document()
    body = "\n".join(map(_table, tables))
    packages = ["booktabs"]
    if any(map(_is_long, tables)):
        packages.append("longtable")
    if any(_is_broad(table) and not _is_long(table) for table in tables):
        packages.append("graphicx")
    comment = f"% Needs \\usepackage{{{', '.join(packages)}}}\n"
    if "longtable" in packages:
        comment += "% Compile twice, for the columns of a long table to line up.\n"
    if max(body) > LAST_LATIN:
        comment += "% Some letters are not Latin: use LuaLaTeX or XeLaTeX, with a font that has them.\n"
    return comment + body


def _escaped(text: str) -> str:
    composed = unicodedata.normalize("NFC", text)
    return "".join(COMMANDS.get(character, character) for character in composed)


def _is_long(table: PaperTable) -> bool:
    return len(table.rows) > MOST_ROWS_ON_A_PAGE


def _is_broad(table: PaperTable) -> bool:
    return sum(width + CHARACTERS_BETWEEN_COLUMNS for width in table.widths(stacked=True)) > CHARACTERS_IN_A_LINE


def _row(texts: Sequence[str]) -> str:
    return " & ".join(map(_escaped, texts)) + r" \\"


def _heading_row(table: PaperTable) -> str:
    cells = []
    for lines in table.stacked_headings():
        text = r"\\".join(map(_escaped, lines))
        cells.append(rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{text}\end{{tabular}}" if len(lines) > 1 else text)
    return " & ".join(cells) + r" \\"


def _table(table: PaperTable) -> str:
    alignment = "".join("r" if is_numbers else "l" for is_numbers in table.are_numbers)
    head = [r"\toprule", _heading_row(table), r"\midrule"]
    rows = [_row([with_minus_signs(text) for text in texts]) for texts in table.texts()]
    caption = rf"\caption{{{_escaped(table.title)}}}"
    notes = _escaped(" ".join(table.notes))
    note_lines = [r"\par\smallskip\noindent", rf"\parbox{{\linewidth}}{{\footnotesize {notes}}}"] if notes else []

    if _is_long(table):
        size = r"\scriptsize\setlength{\tabcolsep}{3pt}" if _is_broad(table) else ""
        start = [rf"\begingroup{size}", rf"\begin{{longtable}}{{{alignment}}}", caption + r" \\"]
        heads = [*head, r"\endfirsthead", *head, r"\endhead"]
        lines = [*start, *heads, *rows, r"\bottomrule", r"\end{longtable}", r"\endgroup", *note_lines]
        return "\n".join(lines) + "\n"

    tabular = [rf"\begin{{tabular}}{{{alignment}}}", *head, *rows, r"\bottomrule", r"\end{tabular}%"]
    if _is_broad(table):  # Shrunk to the line, but never stretched to it.
        tabular = [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%", *tabular, "}"]
    lines = [r"\begin{table}[htbp]", r"\centering", caption, r"\smallskip", *tabular, *note_lines, r"\end{table}"]
    return "\n".join(lines) + "\n"
