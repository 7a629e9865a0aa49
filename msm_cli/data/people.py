"""The people over whom a prediction is standardised: one row of covariates and a weight for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats, Ints
from msm_cli.data import imputations
from msm_cli.data.file_columns import FileColumns
from msm_cli.data.files.opening import Source, open_table
from msm_cli.data.files.raw_table import Table
from msm_cli.data.findings import Findings
from msm_cli.data.layouts.choosing import expected_headers, layout_for
from msm_cli.data.layouts.long import Layout
from msm_cli.data.needs import Needs
from msm_cli.data.panel import Panel, joined, stacked
from msm_cli.data.people_list import PeopleList
from msm_cli.data.rows import Rows, is_blank
from msm_cli.data.steps import chosen_rows
from msm_cli.data.values import value_text
from msm_cli.errors import InputError
from msm_cli.notices import Notice
from msm_cli.spec.layout_blocks import layout_key
from msm_cli.spec.schema import Spec


@dataclass(frozen=True)
class People:
    """With `data.imputation`, each person comes once for each completed data set, with that share of their count."""

    source: str  # the file's name, for messages
    columns: dict[str, Column]
    line: Ints  # in the file
    weight: Floats  # of one subject, on any scale
    count: Floats  # how many subjects the row stands for
    notices: tuple[Notice, ...] = ()

    @classmethod
    def of_panel(cls, panel: Panel) -> "People":
        """The subjects of a fit."""
        sets = panel.completed_sets
        everyone = stacked(sets)
        first = everyone.first_rows
        columns = {name: column[first] for name, column in everyone.columns.items()}
        return cls(panel.source, columns, everyone.line[first], everyone.weight, np.full(len(first), 1 / len(sets)))

    def place(self, row: int) -> str:
        return f"{self.source}, line {self.line[row]}"


def healthy_at_columns(spec: Spec) -> list[str]:
    """Those from which a semi-Markov model knows how long someone may have been in their starting state."""
    if not spec.semi_markov or spec.onset.healthy_at is None:
        return []
    return [name for name in Needs(spec).columns(spec.onset.healthy_at.all_names) if name != spec.data.time]


def read_people(
    spec: Spec, source: Source, names: Sequence[str], defaults: Mapping[str, float], fitted_checksum: str | None
) -> People:
    """These names on each subject's first row, from a file like the fitted one or from a list of people.

    Unlike a fit, this keeps the subjects who have only one row. `defaults` are for names that a list cannot give.
    A blank covariate is an error, except in the fitted file itself, where it is passed over as it was in the fit.
    """
    expected = [*expected_headers(spec), *names]
    try:
        table = open_table(source, expected, spec.data.table, spec.data.columns or ())
    except InputError:
        if not (spec.data.table or spec.data.columns):
            raise
        table = open_table(source, expected)  # those keys describe the fitted file, which this is not

    needs = Needs(spec, names, table.headers)
    layout = layout_for(needs)
    findings = Findings()
    skips_blanks = table.checksum == fitted_checksum
    with np.errstate(invalid="ignore", over="ignore"):
        try:
            columns = _as_fitted(layout, table, findings)
        except InputError as unlike_the_fitted:
            return _from_list(PeopleList(needs, table, defaults), names, unlike_the_fitted)
        if spec.data.imputation is None:
            return _from_histories(columns, layout, findings, names, skips_blanks)
        sets = imputations.split_sets(columns, layout.needs, findings)
        people = [_from_histories(its_columns, layout, findings, names, skips_blanks) for _, its_columns in sets]
    if findings.any_problem:
        raise findings.error()
    return _pooled(people)


def _as_fitted(layout: Layout, table: Table, findings: Findings) -> FileColumns:
    """An error unless the file has every column that a fit would read."""
    columns = layout.read(table, findings)
    if columns is None:
        raise InputError(findings.problems()[0])
    return columns


def _from_histories(
    columns: FileColumns, layout: Layout, findings: Findings, names: Sequence[str], skips_blanks: bool
) -> People:
    rows, _ = chosen_rows(columns, layout, findings)
    # Someone who is known only to have died is no member of the population.
    rows.remove(rows.of_subjects_with(rows.dead & rows.first))
    return _first_rows(rows, names, skips_blanks=skips_blanks)


def _from_list(listed: PeopleList, names: Sequence[str], unlike_the_fitted: InputError) -> People:
    try:
        rows = listed.rows(names)
    except InputError as error:
        if not layout_key(listed.spec.data):
            raise
        raise InputError(f"{error}\nNor is it laid out as the fitted data were. {unlike_the_fitted}") from None
    people = _first_rows(rows, names, absent=listed.absent_weights)
    return replace(people, notices=(*people.notices, *listed.notices))


def _first_rows(rows: Rows, names: Sequence[str], absent: Sequence[str] = (), skips_blanks: bool = False) -> People:
    """`absent` are the weight or the count, if the file lacks them."""
    data = rows.spec.data
    if not len(rows):
        rows.findings.problem("empty files", [f"There is nobody in {rows.source} to standardise over."])
        raise rows.findings.error()
    weight = _on_each_row(rows, None if data.weight in absent else data.weight, "weight")
    count = _on_each_row(rows, None if data.count in absent else data.count, "count")
    # What they are derived from comes too, so that its levels can be checked.
    sources = sorted(rows.spec.behind([*names, *healthy_at_columns(rows.spec)]) & rows.stored.keys())
    columns = {name: rows[name] for name in dict.fromkeys([*names, *sources])}

    usable = np.ones(len(rows), bool)
    if skips_blanks:
        usable = ~rows.dead
        for name in names:
            usable &= ~is_blank(columns[name])
    first = rows.earliest(usable)[:-1]
    first = first[first >= 0]
    for name in names:
        _report_unusable(rows, name, columns[name], first if len(first) else np.flatnonzero(rows.first))
    if rows.findings.any_problem:
        raise rows.findings.error()

    columns = {name: column[first] for name, column in columns.items()}
    notices = _left_out_notices(rows.source, rows.count_subjects() - len(first))
    return People(rows.source, columns, rows.line[first], weight[first], count[first], notices)


def _on_each_row(rows: Rows, name: str | None, key: str) -> Floats:
    """The subject's weight or count, which may be given on one row only."""
    if name is None:
        return np.ones(len(rows))
    what = f"{name} (data.{key})"
    values = rows.per_subject(rows.numbers(rows[name], ("data", key)), what)[rows.subject]
    rows.report(
        f"{key}s that are negative or infinite",
        ((values < 0) | np.isinf(values)) & rows.first,
        lambda row: f"{what} is {value_text(values[row])}. It must be 0 or a positive number.",
    )
    return values


def _report_unusable(rows: Rows, name: str, column: Column, first: Ints) -> None:
    rows.report(
        f"subjects whose {name} is blank",
        first[is_blank(column)[first]],
        lambda row: f"{name} is blank, and is needed to standardise. Fill it in, or take this person out of the file.",
    )
    if not isinstance(column, pd.Categorical):
        rows.report(
            f"subjects whose {name} is not finite",
            first[np.isinf(column[first])],
            lambda row: f"{name} is infinite or undefined. Correct it, or what it is derived from.",
        )


def _left_out_notices(source: str, n_subjects: int) -> tuple[Notice, ...]:
    if not n_subjects:
        return ()
    text = (
        f"The mean leaves out {n_subjects:,} of the subjects in {source}, who have a blank covariate on every row. "
        "The fit left them out too."
    )
    return (Notice("population_incomplete", text),)


def _pooled(sets: Sequence[People]) -> People:
    first = sets[0]
    return replace(
        first,
        columns={name: joined([people.columns[name] for people in sets]) for name in first.columns},
        line=np.concatenate([people.line for people in sets]),
        weight=np.concatenate([people.weight for people in sets]),
        count=np.concatenate([people.count for people in sets]) / len(sets),
    )
