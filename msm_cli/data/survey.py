"""What is constant within a subject: the survey design, the bootstrap's strata, and when they were last healthy."""

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.needs import Needs
from msm_cli.data.rows import Rows, shown


class Design:
    """Read before rows are dropped, since a value may be given on one row only."""

    def __init__(self, rows: Rows, needs: Needs) -> None:
        self.rows = rows
        self._values: dict[str, Floats] = {}
        for path, name in needs.design.items():
            column = rows.numbers(rows[name], path) if path[1] == "weight" else rows[name]
            self._values[".".join(path)] = rows.per_subject(column, f"{name} ({'.'.join(path)})")
        if (weights := self._values.get("data.weight")) is not None:
            weight = weights[rows.subject]
            rows.report(
                "weights that are negative or infinite",
                ((weight < 0) | np.isinf(weight)) & rows.first,
                lambda row: (
                    f"the weight {rows.spec.data.weight} is {shown(weight[row])}. It must be 0 or a positive number."
                ),
            )
            rows.drop_subjects(weight == 0, "weight 0")

    def weight(self, subjects: Ints) -> Floats:
        if "data.weight" not in self._values:
            return np.ones(len(subjects))
        weight = self._values["data.weight"][subjects]
        weight = weight / weight.max()
        return weight / weight.mean()

    def groups(self, key: str, subjects: Ints) -> Ints | None:
        if key not in self._values:
            return None
        return np.unique(self._values[key][subjects], return_inverse=True)[1]

    def cluster(self, subjects: Ints) -> Ints | None:
        """Surveys number their clusters afresh in each stratum."""
        cluster, strata = self.groups("data.cluster", subjects), self.groups("data.strata", subjects)
        if cluster is None or strata is None:
            return cluster
        return np.unique(strata * len(subjects) + cluster, return_inverse=True)[1]

    def bootstrap_strata(self, subjects: Ints) -> Ints | None:
        rows, choice = self.rows, self.rows.spec.bootstrap.strata
        if choice == "first_state":
            return np.unique(rows.record[rows.first], return_inverse=True)[1]
        return self.groups("bootstrap.strata" if choice else "data.strata", subjects)


def healthy_at(rows: Rows) -> Floats | None:
    expression, path = rows.spec.onset.healthy_at, ("onset", "healthy_at")
    if expression is None:
        return None
    times = rows.numbers(rows.evaluate(expression, path), path)
    rows.report(
        "subjects with no usable onset.healthy_at",
        rows.first & ~(np.isfinite(times) & (times <= rows.time)),
        lambda row: (
            f"onset.healthy_at ({expression}) is {rows.time_text(row, times[row])}, and this first row is at "
            f"{rows.when(row)}. It must be a time no later than each subject's first row."
        ),
    )
    return times[rows.first]
