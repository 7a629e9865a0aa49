"""Blank covariates, and covariates that change within subjects."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Column
from msm_cli.data.records import Records
from msm_cli.data.rows import Rows, comparable, is_blank, shown
from msm_cli.spec.names import BUILT_IN
from msm_cli.spec.schema import TIME_IN_STATE, Spec, covariate_names

_SAMPLE = 200_000  # rows that are enough to tell whether a covariate rises with time


def carry_forward(rows: Rows, names: Iterable[str]) -> None:
    for name in names:
        column = rows.stored[name]
        if (blank := is_blank(column)).any():
            source = rows.latest(~blank)
            rows.stored[name] = column[np.where(source < 0, np.arange(len(rows)), source)]
            filled = np.count_nonzero(blank & (source >= 0))
            rows.findings.count("filled", filled, "values", f"blank {name}: the subject's last earlier value")


def _in_rows(spec: Spec, names: Iterable[str]) -> list[str]:
    """What must have a value for these covariates to have one: themselves, or what a `time_in_state` term rests on."""
    found = []
    for name in names:
        semi_markov = TIME_IN_STATE in spec.sources(name)
        found += sorted(spec.expanded(name).names & set(spec.panel_names)) if semi_markov else [name]
    return list(dict.fromkeys(found))


def _needed(rows: Rows, records: Records, certain: Bools) -> dict[str, Bools]:
    """For each covariate, the rows on which the model uses it."""
    spec = rows.spec
    needed: dict[str, Bools] = {}
    visits = records.is_visit[rows.record] | (rows.record == records.missed)
    where = {
        "transitions": ~rows.last,
        "missing": visits & ~rows.first,
        "misclassification": ~certain,
        "initial_state": rows.first,
        "onset": rows.first,
    }
    for block, used in where.items():
        terms = (term for path, terms in spec.covariate_lists() if path[0] == block for term in terms)
        for name in _in_rows(spec, covariate_names(terms)):
            needed[name] = needed[name] | used if name in needed else used
    return needed


def drop_blank_covariates(rows: Rows, records: Records, certain: Bools) -> list[str]:
    """Returns the covariates for which rows were dropped. That may change the rows on which covariates are used."""
    spec, blanks = rows.spec, {}
    for name, used in _needed(rows, records, certain).items():
        column = rows[name]
        blank = is_blank(column)
        if not isinstance(column, pd.Categorical):
            _report_infinite(rows, name, column, used)
        if spec.data.missing_covariates == "error":
            _report_blank(rows, name, blank & used)
        elif (blank & used).any():
            # Each leading row would become the first in its turn.
            blanks[name] = blank & (used | (rows.latest(~blank) < 0) if name in spec.first_row_names else used)
    carried = ", with no earlier value" if spec.data.missing_covariates == "carry_forward" else ""
    left = np.ones(len(rows), bool)
    for name, blank in blanks.items():
        rows.drop(blank[left], f"{name} is blank{carried}")
        left &= ~blank
    return list(blanks)


def _report_blank(rows: Rows, name: str, blank: Bools) -> None:
    rows.report(
        f"rows on which {name} is blank",
        blank,
        lambda row: f"{name} is blank. Fill it in, or set data.missing_covariates to carry_forward or drop_rows.",
    )


def _report_infinite(rows: Rows, name: str, column: Column, used: Bools) -> None:
    def describe(row: int) -> str:
        if name not in rows.spec.derive:
            return f"{name} is {shown(column[row])}. Correct it, or add it to data.na."
        definition = rows.spec.derive[name]
        values = ", ".join(f"{part} = {shown(rows[part][row : row + 1][0])}" for part in sorted(definition.names))
        return f"{name} ({definition}) is infinite or undefined for {values}. Change the definition, or the value."

    rows.report(f"rows on which {name} is not finite", np.isinf(column) & used, describe)


def find_varying(rows: Rows, columns: dict[str, Column], records: Records) -> tuple[frozenset[str], frozenset[str]]:
    """The names that do not move with time but vary within subjects, and those of them that rise in step with it."""
    spec = rows.spec
    varying = {name for name, column in columns.items() if not spec.depends_on_time(name) and _varies(rows, column)}
    # Rows of death and censoring often repeat the last visit's values, and would hide the rise.
    samples = np.flatnonzero(records.is_visit[rows.record[:_SAMPLE]]), np.arange(min(len(rows), _SAMPLE))
    numeric = [name for name in varying.difference(BUILT_IN) if not isinstance(columns[name], pd.Categorical)]
    clocks = {name for name in numeric if any(_rises(rows, columns[name], sample) for sample in samples)}
    in_hazards = set().union(*map(spec.sources, spec.hazard_names))
    for name in sorted(clocks & in_hazards):
        if spec.sources(name) & clocks == {name}:
            rows.findings.warnings.append(_frozen_clock(name, spec.data.time))
    return frozenset(varying), frozenset(name for name in varying if spec.sources(name) & clocks)


def _frozen_clock(name: str, time: str) -> str:
    own, clock = (text if text.isidentifier() else f"`{text}`" for text in (name, time))
    return (
        f"{name} rises in step with {time}, but is held still between rows and in predictions. To make it move with "
        f"time, use a derived name instead, such as 'current: first({own}) + {clock} - first({clock})' if the two "
        "have the same unit."
    )


def _varies(rows: Rows, column: Column) -> bool:
    values, first = comparable(column), rows.first
    if not (finite := np.isfinite(values)).all():
        values, subject = values[finite], rows.subject[finite]
        first = np.diff(subject, prepend=-1) != 0
    changed = np.flatnonzero((values[1:] != values[:-1]) & ~first[1:])[:_SAMPLE]
    return not np.allclose(values[changed], values[changed + 1], rtol=1e-9, atol=0)


def _rises(rows: Rows, values: Column, at: np.ndarray) -> bool:
    """Whether its rise since each subject's first row is close to one multiple of the time gone by."""
    at = at[np.isfinite(values[at])]
    first = np.diff(rows.subject[at], prepend=-1) != 0
    start = at[first][np.cumsum(first) - 1]
    rise, elapsed = values[at] - values[start], rows.time[at] - rows.time[start]
    if len(np.unique(values[at][:1000])) < 3 or not rise.any() or not elapsed.any():
        return False
    rise, elapsed = rise / np.abs(rise).max(), elapsed / elapsed.max()
    falls = (np.diff(values[at]) < 0)[~first[1:]]
    return bool(falls.mean() < 0.02 and (rise * elapsed).sum() > 0.95 * np.sqrt((rise**2).sum() * (elapsed**2).sum()))
