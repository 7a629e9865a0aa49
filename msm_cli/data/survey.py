"""The survey design and the bootstrap's strata, which are constant within a subject."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.needs import BOOTSTRAP_STRATA, CLUSTER, COUNT, STRATA, WEIGHT, Needs
from msm_cli.data.rows import Rows
from msm_cli.data.values import value_text
from msm_cli.expressions.tree import Name, written
from msm_cli.spec.document import KeyPath


@dataclass(frozen=True)
class SurveyDesign:
    """Each method gives one entry for each of `subjects`, which index `Rows.ids`. Groups are numbered from 0."""

    values: dict[KeyPath, Floats]  # for each key that the spec gives, one for each of `Rows.ids`
    has_random_effects: bool = False

    def weight(self, subjects: Ints) -> Floats:
        """Scaled to a mean of 1; or with random effects, to sum to the effective sample size (Kish 1965).

        Their penalty is set against the likelihood, which must then claim no more information than it has.
        """
        if WEIGHT not in self.values:
            return np.ones(len(subjects))
        weight = self.values[WEIGHT][subjects]
        weight = weight / weight.max()  # lest the sum overflow
        if self.has_random_effects:
            return weight * weight.sum() / np.sum(weight**2)
        return weight / weight.mean()

    def strata(self, subjects: Ints) -> Ints | None:
        return self._groups(STRATA, subjects)

    def cluster(self, subjects: Ints) -> Ints | None:
        """Surveys number their clusters afresh in each stratum."""
        cluster = self._groups(CLUSTER, subjects)
        strata = self.strata(subjects)
        if cluster is None or strata is None:
            return cluster
        return _numbered(strata * len(subjects) + cluster)

    def bootstrap_strata(self, subjects: Ints, rows: Rows) -> Ints | None:
        if rows.spec.bootstrap.strata == "first_state":
            return _numbered(rows.record[rows.first])
        return self._groups(BOOTSTRAP_STRATA if rows.spec.bootstrap.strata else STRATA, subjects)

    def _groups(self, key: KeyPath, subjects: Ints) -> Ints | None:
        return _numbered(self.values[key][subjects]) if key in self.values else None


def _numbered(values: np.ndarray) -> Ints:
    _, numbers = np.unique(values, return_inverse=True)
    return numbers


def read_design(rows: Rows, needs: Needs) -> SurveyDesign:
    """Read before rows are dropped, since a value may be given on one row only."""
    values = {}
    for path, name in needs.survey.items():
        column = rows.numbers(rows[name], path) if path in (WEIGHT, COUNT) else rows[name]
        key = ".".join(map(str, path))
        values[path] = rows.per_subject(column, f"{name} ({key})", remedy=_first_value_remedy(key, name))
    return SurveyDesign(values, has_random_effects=bool(rows.spec.random_names))


def _first_value_remedy(key: str, name: str) -> str:
    call = f"first({written(Name(name))})"
    return f"To use the value at entry, add `at_entry: {call}` under derive, and set {key} to at_entry."


def drop_weightless(rows: Rows, design: SurveyDesign) -> None:
    """Subjects of weight 0. A weight below that is a problem."""
    if WEIGHT not in design.values:
        return
    weight = design.values[WEIGHT][rows.subject]
    rows.report(
        "weights that are negative or infinite",
        ((weight < 0) | np.isinf(weight)) & rows.first,
        lambda row: (
            f"the weight {rows.spec.data.weight} is {value_text(weight[row])}. It must be 0 or a positive number."
        ),
    )
    rows.drop_subjects(weight == 0, "weight 0")
