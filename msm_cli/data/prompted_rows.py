"""What `prompted_visits` asks of the rows: which of them are such visits, and that follow-up has a known end."""

import numpy as np

from msm_cli.arrays import Bools, Ints
from msm_cli.data.rows import Rows, is_true

PATH = ("prompted_visits", "rows")
PROMPTED = "`is prompted`"  # a name that no column can be asked for by


def read_prompted(rows: Rows) -> None:
    """On the file's own rows, before any is added as a copy of another. A blank is judged later, if its row stays."""
    block = rows.spec.prompted_visits
    if block is not None:
        rows.stored[PROMPTED] = rows.numbers(rows.evaluate(block.rows, PATH), PATH).astype(float)


def clear_prompted(rows: Rows, added: Ints) -> None:
    """An event, or the end of follow-up, is no visit."""
    if PROMPTED in rows.stored:
        rows.stored[PROMPTED][added] = 0.0


def settle_prompted(rows: Rows, may_end_at_one: bool) -> None:
    """Rows at one time are one visit. It is prompted if any of them is, and its first row then says so."""
    block = rows.spec.prompted_visits
    if block is None:
        return
    said = rows.stored[PROMPTED]
    may_be_visit = ~rows.first & ~rows.dead
    says_only_alive = ~rows.attended & (rows.records.allowed[rows.record] == rows.spec.graph.living)
    rows.report_undecided(block.rows, PATH, said, needed=may_be_visit & ~says_only_alive)
    is_prompted = may_be_visit & is_true(said)
    visit_row = rows.latest(~rows.tied | rows.dead)
    if not may_end_at_one and rows.spec.data.follow_up_end is None:
        _report_open_ends(rows, is_prompted, visit_row)
    settled = np.zeros(len(rows))
    settled[visit_row[is_prompted]] = 1.0
    rows.stored[PROMPTED] = settled


def _report_open_ends(rows: Rows, is_prompted: Bools, visit_row: Ints) -> None:
    """The wait after the last prompted visit is evidence, so a history cannot simply stop at one."""
    has_other_reason = np.zeros(len(rows), bool)
    has_other_reason[visit_row[~is_prompted]] = True
    rows.report(
        "subjects whose follow-up has no known end",
        rows.last & ~has_other_reason[visit_row],
        lambda row: (
            f"the subject's last row, at {rows.when(row)}, is a prompted visit, so the end of their follow-up is "
            "unknown, and the time that then passed with no visit is evidence. Give data.follow_up_end, or add a row "
            "at the end with a censored code, as in data.censored: {99: alive}."
        ),
    )


def prompted_rows(rows: Rows, jump: Bools) -> Bools | None:
    """`Panel.prompted`. A subject's first row is where follow-up starts, whatever brought it about."""
    if rows.spec.prompted_visits is None:
        return None
    prompted = (rows.stored[PROMPTED] != 0) & ~rows.first
    rows.report(
        "prompted visits that are also exact entries",
        prompted & jump,
        lambda row: (
            f"{rows.record_text(row)} at {rows.when(row)} is taken both for a prompted visit and for the moment of "
            "entering that state, and it cannot be both. Leave such rows out of prompted_visits.rows; or, if the "
            "state was only found then, take it out of data.exact_entry or data.continuous."
        ),
    )
    return prompted
