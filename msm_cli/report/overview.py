"""A fit's tables in about one screen, whatever the model: what `msm fit` prints.

The tables come in order of interest. Each takes the fullest of its forms for which there is still room.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from msm_cli.predict.table_words import MARGINAL
from msm_cli.report.coefficients import with_short_p_values
from msm_cli.report.formatted.as_terminal_text import terminal_lines
from msm_cli.report.formatted.fit_sections import USUAL_TABLES
from msm_cli.report.formatted.pivoting import wide_table
from msm_cli.report.formatted.section import Section
from msm_cli.report.labelled import labelled
from msm_cli.report.printing import DIGITS
from msm_cli.report.text_table import TextTable
from msm_cli.results.results import Results

SCREEN_LINES = 40
FEWEST_TABLE_LINES = 20  # however many notes and warnings there are
KEPT_FOR_EXPECTANCIES = 11  # lines that the ratios may not take
FEWEST_ROWS_OF_A_PART = 3

StyledLine = tuple[str, str]  # its text and its style
BLANK_LINE = ("", "")


@dataclass(frozen=True)
class Overview:
    lines: list[StyledLine]  # each table comes after a blank one
    incomplete: list[str]  # the tables that are cut short or left out, as `msm show --table` names them


@dataclass(frozen=True)
class _Form:
    lines: list[StyledLine]
    is_whole: bool


def overview(results: Results, width: int, other_lines: int) -> Overview:
    room = max(SCREEN_LINES - other_lines, FEWEST_TABLE_LINES)
    lines: list[StyledLine] = []
    incomplete = []
    for name, sections_of in USUAL_TABLES.items():
        comes_before_expectancies = name == "ratios" and results.life_expectancy is not None
        kept_back = KEPT_FOR_EXPECTANCIES if comes_before_expectancies else 0
        for section in sections_of(results):
            section = replace(section, cautions=())  # the warnings follow
            lines_left = room - kept_back - len(lines) - 1
            forms = _forms(name, section, width, lines_left)
            form = next((form for form in forms if len(form.lines) <= lines_left), None)
            if form:
                lines += [BLANK_LINE, *form.lines]
            if not (form and form.is_whole):
                incomplete.append(name)
    return Overview(lines, list(dict.fromkeys(incomplete)))


def _forms(name: str, section: Section, width: int, most_rows: int) -> Iterator[_Form]:
    """From the fullest to the shortest."""
    if name == "expectancy":
        for rows in _fewer_expectancies(section.frame, most_rows):
            yield _Form(_wide_lines(replace(section, frame=rows), width), is_whole=len(rows) == len(section.frame))
        return
    yield _Form(_long_lines(section, section.frame, width), is_whole=True)
    if section.to_pivot or section.across:
        yield _Form(_wide_lines(section, width), is_whole=True)
    if name == "ratios":
        n_rows = len(section.frame)
        for n_shown in range(min(most_rows, n_rows - 1), FEWEST_ROWS_OF_A_PART - 1, -1):
            lines = _long_lines(section, section.frame.head(n_shown), width)
            yield _Form([*lines, (f"... and {n_rows - n_shown:,} more", "dim")], is_whole=False)


def _fewer_expectancies(rows: pd.DataFrame, most_profiles: int) -> Iterator[pd.DataFrame]:
    """All; then from one starting state; then at one time; and then for ever fewer profiles."""
    yield rows
    origins = rows["from_state"].tolist()
    rows = rows[rows["from_state"] == (MARGINAL if MARGINAL in origins else origins[0])]
    yield rows
    rows = rows[rows["time"] == rows["time"].iloc[0]]
    profiles = rows["profile"].unique()
    for n_shown in range(min(len(profiles), most_profiles), 0, -1):
        yield rows[rows["profile"].isin(profiles[:n_shown])]


def _long_lines(section: Section, rows: pd.DataFrame, width: int) -> list[StyledLine]:
    table = labelled(with_short_p_values(rows), section.names)
    return list(TextTable(table, section.title, DIGITS).lines(width))


def _wide_lines(section: Section, width: int) -> list[StyledLine]:
    """Its notes run on as one paragraph."""
    table = wide_table(section, digits=None)
    return list(terminal_lines(replace(table, notes=[" ".join(table.notes)]), width))
