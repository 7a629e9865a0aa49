"""Kaplan-Meier curves against the mean of the subjects' fitted curves. `time` is since the subject's first row.

survival: first_state, time, kaplan_meier, km_lower, km_upper, model, at_risk, deaths
    A row for each time of death, so none at time 0, and none for a first state without deaths. Its extras:
    at_risk: first_state, time, at_risk (at a few round times, for the axis)
    mean: first_state, time, model (the mean fitted curve, from 0 to the end of follow-up)
    curves: first_state, curve, time, model (some subjects' fitted curves, numbered from 1)
    With a life table, the table and `mean` also have life_table: the survival that it alone gives these subjects.
survival_by: the same table and extras (but no curves), with `covariate, group` in place of `first_state`
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.check import Check, in_both_wordings
from msm_cli.diagnose.checking.expected_survival import ExpectedSurvival, expected_survival
from msm_cli.diagnose.checking.gaps import SurvivalGap, largest_gap
from msm_cli.diagnose.checking.groups import covariate_groups
from msm_cli.diagnose.checking.lives import Lives
from msm_cli.diagnose.checking.subject_curves import SurvivalCurves, subject_curves
from msm_cli.diagnose.nonparametric.kaplan_meier import kaplan_meier
from msm_cli.model.display_names import DisplayNames
from msm_cli.model.fitted import Fitted
from msm_cli.simulate.first_rows import first_durations_by_copy

OBSERVED_COLUMNS = ["kaplan_meier", "km_lower", "km_upper"]
MOST_ROWS = 5000  # for one group
CURVES_SHOWN = 30
TIMES_OF_A_CURVE = 41
TIMES_OF_THE_MEAN = 101
MOST_ROUND_TIMES = 7
FEW_UNDATED = 0.05  # as a share of the deaths: too few to delay the Kaplan-Meier curve
NO_SAMPLING_ERROR = 1e-9


@dataclass(frozen=True)
class _GroupSurvival:
    name: str
    lives: Lives
    table: pd.DataFrame
    thinned: bool  # the table lists only some of the times of death
    curves: SurvivalCurves
    gap: SurvivalGap
    expected: ExpectedSurvival | None  # by the life table

    def times_to_plot(self, count: int) -> Floats:
        """Closer together near 0, where curves bend most."""
        return np.linspace(0, 1, count) ** 1.5 * self.lives.time.max()

    def mean_curve(self) -> pd.DataFrame:
        times = self.times_to_plot(TIMES_OF_THE_MEAN)
        return _with_expected(pd.DataFrame({"time": times, "model": self.curves.mean(times)}), self.expected)

    def some_curves(self) -> pd.DataFrame:
        times = self.times_to_plot(TIMES_OF_A_CURVE)
        curves = enumerate(self.curves.at_quantiles_of_risk(CURVES_SHOWN, times), 1)
        return pd.concat([pd.DataFrame({"curve": number, "time": times, "model": curve}) for number, curve in curves])

    def numbers_at_risk(self, times: Floats) -> pd.DataFrame:
        return pd.DataFrame({"time": times, "at_risk": self.lives.at_risk(times)})


@dataclass(frozen=True)
class _Grouping:
    column: str  # of the tables
    name: str  # as in "Survival by ..."
    one_group: str  # as in "for each ..."

    def naming(self, group: str, names: DisplayNames) -> str:
        if self.column == "first_state":
            return f"{self.name} {names.state(group)}"
        return f"{names.covariate(self.name)} {names.level(self.name, group)}"


def survival_by_first_state(fitted: Fitted, panel: Panel, lives: Lives, rng: np.random.Generator) -> Check:
    grouping = _Grouping(column="first_state", name="first state", one_group="first state")
    groups = _survival_of_groups(fitted, panel, lives, lives.by_first_state(panel), rng)
    check = _as_check(fitted, panel, lives, groups, grouping)
    curves = _stacked(groups, grouping, _GroupSurvival.some_curves)
    return replace(check, extras=check.extras | {"curves": curves})


def survival_by(fitted: Fitted, panel: Panel, lives: Lives, covariate: str, rng: np.random.Generator) -> Check:
    grouping = _Grouping(column="group", name=covariate, one_group=f"group of {covariate}")
    members = covariate_groups(panel, covariate)
    followed = {label: subjects for label, subjects in members.items() if lives.time[subjects].max() > 0}
    check = _as_check(fitted, panel, lives, _survival_of_groups(fitted, panel, lives, followed, rng), grouping)
    for table in (check.table, *check.extras.values()):
        table.insert(0, "covariate", covariate)
    return replace(check, name="survival_by")


def _survival_of_groups(
    fitted: Fitted, panel: Panel, everyone: Lives, members: Mapping[str, Ints], rng: np.random.Generator
) -> list[_GroupSurvival]:
    spec = fitted.spec
    durations = first_durations_by_copy(fitted, panel, rng)
    groups = []
    for name, subjects in members.items():
        lives = everyone.take(subjects)
        table = kaplan_meier(lives.time, lives.died, lives.weight if spec.data.weight else None, spec.level)
        thinned = len(table) > MOST_ROWS
        if thinned:
            table = _thinned(table)
        times = table["time"].to_numpy()
        curves = subject_curves(fitted, panel, subjects, durations, times, lives.time.max(), rng)
        table = table.assign(model=curves.mean(times))[["time", *OBSERVED_COLUMNS, "model", "at_risk", "deaths"]]
        gap = largest_gap(lives, table, curves)
        expected = expected_survival(fitted.model, panel, subjects, lives.time.max())
        groups.append(_GroupSurvival(name, lives, _with_expected(table, expected), thinned, curves, gap, expected))
    return groups


def _with_expected(table: pd.DataFrame, expected: ExpectedSurvival | None) -> pd.DataFrame:
    return table if expected is None else table.assign(life_table=expected.at(table["time"].to_numpy()))


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    """Evenly spaced rows, each with all the deaths since the one before."""
    kept = np.linspace(0, len(table) - 1, MOST_ROWS).round().astype(int)
    deaths_so_far = table["deaths"].cumsum().to_numpy()[kept]
    return table.iloc[kept].assign(deaths=np.diff(deaths_so_far, prepend=0))


def _stacked(
    groups: list[_GroupSurvival], grouping: _Grouping, table_of: Callable[[_GroupSurvival], pd.DataFrame]
) -> pd.DataFrame:
    """The groups' tables end to end, with the group's name as the first column."""
    joined = pd.concat({group.name: table_of(group) for group in groups}, names=[grouping.column])
    return joined.reset_index(grouping.column).reset_index(drop=True)


def _as_check(fitted: Fitted, panel: Panel, lives: Lives, groups: list[_GroupSurvival], grouping: _Grouping) -> Check:
    ticks = round_times(lives.time.max())
    unfair = why_unfair(fitted, panel, lives)
    # A gap's standard error falls as the root of the group's size.
    worst = max(groups, key=lambda group: (group.gap.flagged, abs(group.gap.size) * np.sqrt(len(group.lives))))
    return Check(
        name="survival",
        title=f"Survival by {grouping.name}",
        table=_stacked(groups, grouping, lambda group: group.table),
        shows=_shows(fitted, groups, grouping),
        cannot=_cannot(fitted, unfair),
        verdict=_verdict(worst, grouping, unfair),
        flagged=worst.gap.flagged and not unfair,
        labelled_phrases=in_both_wordings(
            fitted.spec,
            lambda names: f"Survival by {names.covariate(grouping.name)}",
            lambda names: f"group of {names.covariate(grouping.name)}",
            lambda names: f"({grouping.naming(worst.name, names)})",
        ),
        extras={
            "at_risk": _stacked(groups, grouping, lambda group: group.numbers_at_risk(ticks)),
            "mean": _stacked(groups, grouping, _GroupSurvival.mean_curve),
        },
    )


def round_times(end: float) -> Floats:
    """A few from 0 up to `end`, in steps of 1, 2 or 5 times a power of ten."""
    power_of_ten = 10 ** np.floor(np.log10(end / (MOST_ROUND_TIMES - 1)))
    steps = power_of_ten * np.array([1, 2, 5, 10])
    step = steps[np.argmax(end / steps < MOST_ROUND_TIMES)]
    return np.array([float(f"{step * count:.12g}") for count in range(int(end / step) + 1)])  # 3 × 0.1 is not 0.3


def why_unfair(fitted: Fitted, panel: Panel, lives: Lives) -> str | None:
    """Why Kaplan-Meier does not estimate the mean fitted curve, if it does not."""
    is_undated = ~panel.jump[lives.last_row[lives.died]]
    if is_undated.mean() > FEW_UNDATED:
        return "deaths are counted when they were recorded, which is after they happened"
    changing = [name for name in fitted.spec.held_names if name in panel.varying]
    if changing:
        return f"the fitted curves hold {', '.join(changing)} as on the first row, while the data do not"
    return None


def what_survival_is(fitted: Fitted) -> list[str]:
    """A sentence, or none if there is only one way to die."""
    graph = fitted.model.graph
    deaths = graph.names(graph.absorbing)
    return [f"Survival is not having entered {' or '.join(deaths)}."] if len(deaths) > 1 else []


def _shows(fitted: Fitted, groups: list[_GroupSurvival], grouping: _Grouping) -> str:
    sentences = [
        f"The Kaplan-Meier curve for each {grouping.one_group}, against the mean of the same subjects' fitted curves.",
        "Time runs from each subject's first row.",
        *what_survival_is(fitted),
    ]
    if any(group.expected for group in groups):
        sentences.append("The life table's curve is the survival of the same subjects under its rates alone.")
    if fitted.spec.data.weight:
        sentences.append("Both are weighted.")
    if any(group.curves.sampling_error > NO_SAMPLING_ERROR for group in groups):
        sentences.append("The mean is of a random sample of subjects.")
    if any(group.thinned for group in groups):
        sentences.append(f"Only {MOST_ROWS:,} times of death are listed for a group.")
    return " ".join(sentences)


def _cannot(fitted: Fitted, unfair: str | None) -> str:
    sentences = [
        "It says nothing of moves between living states, and it takes the end of follow-up to be unrelated to risk.",
        "The band holds at each time alone, so a right model may leave it here and there.",
    ]
    if fitted.spec.data.cluster:
        sentences.append("It ignores clusters, and so is too narrow.")
    if unfair:
        sentences.append(f"Here {unfair}, so the curves may differ though the model is right.")
    return " ".join(sentences)


def _verdict(worst: _GroupSurvival, grouping: _Grouping, unfair: str | None) -> str:
    side = "above" if worst.gap.size > 0 else "below"
    gap = f"{abs(worst.gap.size):.3f} {side} the model's at time {worst.gap.time:.3g} ({grouping.name} {worst.name})"
    if unfair:
        return f"Observed survival is {gap}, but {unfair}: judge by the simulated cohorts."
    if worst.gap.flagged:
        return f"Observed survival is {gap}, which is more than chance explains."
    return f"No gap is both large and beyond chance; the most notable is observed survival {gap}."


def at_round_times(check: Check) -> pd.DataFrame:
    """The gist of a survival check: its curves at the times of its numbers at risk."""
    column = "first_state" if check.name == "survival" else "group"
    means = check.extras["mean"]
    parts = []
    for name, ticks in check.extras["at_risk"].query("time > 0 and at_risk > 0").groupby(column, sort=False):
        steps = check.table[check.table[column] == name]
        mean = means[means[column] == name]
        n_passed = np.searchsorted(steps["time"], ticks["time"], side="right")
        observed = {key: np.append(1.0, steps[key])[n_passed] for key in OBSERVED_COLUMNS}
        parts.append(ticks.assign(**observed, model=np.interp(ticks["time"], mean["time"], mean["model"])))
    return pd.concat(parts)[[column, "time", *OBSERVED_COLUMNS, "model", "at_risk"]]
