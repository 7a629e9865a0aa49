"""A section as a wide table: states, transitions or rewards across, and "12.3 (11.0, 13.5)" in a cell."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from msm_cli.errors import require
from msm_cli.model.display_names import DisplayNames
from msm_cli.predict.mix_notes import uses_mix
from msm_cli.predict.table_words import MARGINAL
from msm_cli.report.formatted.columns_of_tables import heading, label_cells, notes_of
from msm_cli.report.formatted.group_columns import group_columns
from msm_cli.report.formatted.listing import main_column, row_decimals
from msm_cli.report.formatted.paper_table import Cell, PaperTable
from msm_cli.report.formatted.rounding_rules import PROBABILITY_DECIMALS, interval_text, label_cell, number_cell
from msm_cli.report.formatted.section import Section
from msm_cli.report.labelled import labelled
from msm_cli.report.labels import displayed
from msm_cli.report.whole_gaps import SOURCES_IN_WORDS, with_whole_gaps

# The first of these columns that a table has gives the headings.
ACROSS = ("reward", "to_state", "in_state", "transition", "state", "target", "of")
REMARKS = ("note", "verdict")  # without which a number would mislead, as an ICER does without its quadrant
OWN_HEADINGS = {"total": "Total", "icer": "ICER", "net_benefit": "Net benefit"}


def can_be_wide(frame: pd.DataFrame) -> bool:
    return main_column(frame) is not None and any(name in frame for name in ACROSS)


def wide_table(section: Section, digits: int | None, is_plain: bool = False) -> PaperTable:
    """`is_plain`, for CSV, keeps the plain names, and the columns that are the same in every row."""
    if is_plain:
        section = replace(section, names=DisplayNames())
    plain = section.to_pivot(section.names) if section.to_pivot else section.frame
    tidy = _with_one_name_across(with_whole_gaps(plain).reset_index(drop=True))
    frame = labelled(tidy, section.names)
    if "source" in frame and not is_plain:
        frame = frame.assign(source=frame["source"].replace(SOURCES_IN_WORDS))
    main = main_column(frame)
    assert main
    across = section.across or next(name for name in ACROSS if name in frame)
    labels = [name for name in frame.columns[: list(frame).index(main)] if name not in (across, "threshold")]
    decimals = row_decimals(section, frame, main, digits)

    label_headings = [name if is_plain else heading(name, section) for name in labels]
    label_columns = [label_cells(frame[name]) for name in labels]
    groups = None if is_plain or labels[:1] != ["profile"] else group_columns(tidy, section.names)
    if groups:
        label_headings[:1] = groups.headings
        label_columns[:1] = groups.cells

    # Cells by the labels of their row, and then by their heading, each in the order in which it first comes.
    grid: dict[tuple[Cell, ...], dict[str, Cell]] = {}
    headings: dict[str, None] = {}
    rows = frame.to_dict("records")
    for place in groups.order if groups else range(len(rows)):
        in_row = grid.setdefault(tuple(column[place] for column in label_columns), {})
        for name, cell in _cells(rows[place], across, main, decimals[place], is_plain).items():
            require(in_row.get(name, cell) == cell, "Two rows have the same labels, so they cannot share a wide table.")
            in_row[name] = cell
            headings[name] = None

    in_order = [displayed(section.names.transition(name)) for name in section.order]
    headings = dict.fromkeys(name for name in [*in_order, *headings] if name in headings)

    has_intervals = "lower" in frame and bool((frame["lower"] < frame["upper"]).any())
    # The columns that need not be put in words if they are left out, since a note speaks of them already.
    unsaid = []
    about_mix = list(section.mix_notes) if uses_mix(plain) else []
    if about_mix and not is_plain and (plain["from_state"] == MARGINAL).all():
        unsaid.append(heading("from_state", section))
    elif uses_mix(plain):
        about_mix.insert(0, f"From {MARGINAL}: from the mix of states in which people start.")
    if notes_of(replace(section, cautions=()), has_intervals=False):
        unsaid.append(heading("profile", section))
    notes = notes_of(section, has_intervals, about_mix)
    if has_intervals and section.intervals:
        notes[0] = f"In brackets: {notes[0]}"
    table = PaperTable(
        title=section.title,
        headings=[*label_headings, *headings],
        are_numbers=[*(False for _ in label_headings), *(True for _ in headings)],
        rows=[[*key, *(cells.get(name, Cell()) for name in headings)] for key, cells in grid.items()],
        n_labels=len(label_headings),
        notes=notes,
    )
    return table if is_plain else _without_constant_labels(table, unsaid)


def _with_one_name_across(frame: pd.DataFrame) -> pd.DataFrame:
    """A single stay is in the state that it starts from, and would otherwise fill only a diagonal."""
    return frame.drop(columns="from_state", errors="ignore") if "staying_at_until" in frame else frame


def _cells(row: Mapping[Any, Any], across: str, main: str, decimals: int | None, is_plain: bool) -> dict[str, Cell]:
    """By heading: the estimate's, and any that goes beside it."""
    name = displayed(row[across])
    if not is_plain:
        name = OWN_HEADINGS.get(name, name)
    threshold = row.get("threshold")
    if threshold is None or pd.isna(threshold):
        return {name: _estimate_cell(row, main, decimals)}
    at_threshold = f"at {label_cell(threshold).text}"
    cells = {f"{name} {at_threshold}": _estimate_cell(row, main, decimals)}
    if pd.notna(row.get("p_positive")):
        chance = "p_positive" if is_plain else "P(positive)"
        cells[f"{chance} {at_threshold}"] = number_cell(row["p_positive"], PROBABILITY_DECIMALS)
    return cells


def _estimate_cell(row: Mapping[Any, Any], main: str, decimals: int | None) -> Cell:
    """With its interval, unless it is certain, and then any note, such as "reference" or "fixed"."""
    estimate = number_cell(row[main], decimals)
    is_certain = "lower" not in row or row["lower"] == row["upper"]
    interval = "" if is_certain else interval_text(row["lower"], row["upper"], decimals)
    remarks = [row[name] for name in REMARKS if isinstance(row.get(name), str) and row[name]]
    note = " ".join(f"({displayed(remark)})" for remark in remarks)
    if not (interval or note):
        return estimate
    return Cell(" ".join(filter(None, [estimate.text, interval, note])))


def _without_constant_labels(table: PaperTable, unsaid: list[str]) -> PaperTable:
    """A label that every row shares is said once, in the first note. The first label stays, if none varies.

    `unsaid` has the headings of those that another note speaks of already.
    """
    constant = [column for column in range(table.n_labels) if len({row[column].text for row in table.rows}) == 1]
    first_row = table.rows[0] if table.rows else []
    if constant and len(constant) == table.n_labels:
        constant.remove(next((column for column in constant if first_row[column].text), 0))
    to_say = [column for column in constant if table.headings[column] not in unsaid and first_row[column].text]
    shared = [f"{table.headings[column]}: {first_row[column].text}." for column in to_say]
    kept = [column for column in range(len(table.headings)) if column not in constant]
    return replace(
        table,
        headings=[table.headings[column] for column in kept],
        are_numbers=[table.are_numbers[column] for column in kept],
        rows=[[row[column] for column in kept] for row in table.rows],
        n_labels=table.n_labels - len(constant),
        notes=[" ".join(shared), *table.notes] if shared else table.notes,
    )
