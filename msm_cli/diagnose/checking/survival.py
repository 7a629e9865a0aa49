"""Kaplan-Meier curves against the mean of the subjects' fitted curves."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.check import Check, sentences
from msm_cli.diagnose.checking.lives import Lives
from msm_cli.diagnose.checking.subject_curves import Curves, subject_curves
from msm_cli.diagnose.nonparametric.kaplan_meier import kaplan_meier
from msm_cli.errors import InputError, require
from msm_cli.model.facts import level_name
from msm_cli.model.fitted import Fitted
from msm_cli.simulate.replicas import first_durations

COLUMNS = ["time", "kaplan_meier", "km_lower", "km_upper", "model", "at_risk", "deaths"]
MOST_ROWS = 5000  # for one group
CURVES_SHOWN = 30
MOST_GROUPS = 10
FEW_VALUES = 6  # a number with more is cut at its quartiles
# A gap is flagged if it is both this large and this many standard errors, which allows for looking at every time.
LARGE_GAP = 0.02
LARGE_Z = 3.5


@dataclass(frozen=True)
class _Group:
    name: str
    lives: Lives
    table: pd.DataFrame
    curves: Curves
    thinned: bool
    gap: float  # Kaplan-Meier less the model, where that is largest; among the times beyond chance, if there are any
    gap_time: float
    flagged: bool


def survival_by_first_state(fitted: Fitted, panel: Panel, lives: Lives, rng: np.random.Generator) -> Check:
    groups = _groups(fitted, panel, lives, lives.by_first_state(panel), rng)
    check = _check(fitted, panel, lives, groups, "first_state", "first state")
    curves = []
    for group in groups:
        times = np.linspace(0, 1, 41) ** 1.5 * group.lives.time.max()
        for number, values in enumerate(group.curves.some(CURVES_SHOWN, times), 1):
            curves.append(pd.DataFrame({"first_state": group.name, "curve": number, "time": times, "model": values}))
    return replace(check, extras=check.extras | {"curves": pd.concat(curves, ignore_index=True)})


def survival_by(fitted: Fitted, panel: Panel, lives: Lives, name: str, rng: np.random.Generator) -> Check:
    followed = {label: own for label, own in covariate_groups(panel, name).items() if lives.time[own].max() > 0}
    check = _check(fitted, panel, lives, _groups(fitted, panel, lives, followed, rng), "group", name)
    for table in (check.table, *check.extras.values()):
        table.insert(0, "covariate", name)
    return replace(check, name="survival_by")


def covariate_groups(panel: Panel, name: str) -> dict[str, Ints]:
    """Subjects by their value on the first row. Those with none are a group too."""
    require(name in panel.columns, f"--by takes a column or a derived name with a value on first rows, not {name}.")
    column = panel.columns[name][panel.first_rows]
    codes, values = pd.factorize(column, sort=True)
    labels = [level_name(value) for value in values.tolist()]
    if isinstance(column, np.ndarray) and len(values) > FEW_VALUES:
        cuts = np.unique(np.nanquantile(column, [0.25, 0.5, 0.75], method="lower"))
        codes, labels = np.where(codes < 0, -1, np.searchsorted(cuts, column)), range_labels(cuts)
    if len(labels) > MOST_GROUPS:
        message = f"{name} has {len(labels):,} levels; the limit is {MOST_GROUPS}. Group them in the data."
        raise InputError(f"--by: {message}")
    present = sorted(np.unique(codes).tolist(), key=lambda code: (code < 0, code))
    return {[*labels, "(blank)"][code]: np.flatnonzero(codes == code) for code in present}


def range_labels(cuts: Floats) -> list[str]:
    """For the ranges that these cuts make, each of which includes its upper end."""
    digits = next((n for n in range(4, 17) if len({f"{cut:.{n}g}" for cut in cuts}) == len(cuts)), 17)
    ends = [np.format_float_positional(cut, digits, fractional=False, trim="-") for cut in cuts]
    inner = [f"over {low} to {high}" for low, high in zip(ends, ends[1:], strict=False)]
    return [f"up to {ends[0]}", *inner, f"over {ends[-1]}"] if ends else ["all"]


def _groups(
    fitted: Fitted, panel: Panel, lives: Lives, members: Mapping[str, Ints], rng: np.random.Generator
) -> list[_Group]:
    groups, durations = [], first_durations(fitted, panel, rng)
    for name, subjects in members.items():
        own = lives.take(subjects)
        table = kaplan_meier(own.time, own.died, own.weight if fitted.spec.data.weight else None, fitted.spec.level)
        if thinned := len(table) > MOST_ROWS:
            kept = np.linspace(0, len(table) - 1, MOST_ROWS).round().astype(int)
            table = table.iloc[kept].assign(deaths=np.diff(table["deaths"].cumsum().to_numpy()[kept], prepend=0))
        times = table["time"].to_numpy()
        curves = subject_curves(fitted, panel, subjects, durations, times, own.time.max(), rng)
        table = table.assign(model=curves.mean(times))[COLUMNS]
        groups.append(_Group(name, own, table, curves, thinned, *_largest_gap(own, table, curves)))
    return groups


def _largest_gap(lives: Lives, table: pd.DataFrame, curves: Curves) -> tuple[float, float, bool]:
    """Chance is judged by the deaths up to each time against those expected: a one-sample log-rank test."""
    times = np.union1d(np.linspace(0, lives.horizon, 51), table["time"][table["time"] <= lives.horizon])
    passed, model = np.searchsorted(table["time"], times, side="right"), curves.mean(times)
    gap = np.append(1.0, table["kaplan_meier"])[passed] - model
    observed = np.append(0.0, table["deaths"].cumsum())[passed]
    hazard, own = (-np.log(survival.clip(1e-300)) for survival in (model, curves.mean(lives.time)))
    still, before = lives.at_risk(times, lives.weight), lives.weight * own
    expected = (hazard * still + before.sum() - lives.at_risk(times, before)).clip(0)
    # The square root of a Poisson count has variance 1/4. Weights inflate it.
    inflation = (lives.weight**2).sum() / lives.weight.sum()
    z = 2 * (np.sqrt(observed / inflation + 0.375) - np.sqrt(expected / inflation + 0.375))
    beyond = (np.abs(z) > LARGE_Z) & (np.abs(gap) > LARGE_GAP + 3 * curves.error)
    at = np.argmax(np.abs(gap) + beyond)
    return float(gap[at]), float(times[at]), bool(beyond[at])


def round_times(end: float) -> Floats:
    """From 0, up to seven of them."""
    steps = 10 ** np.floor(np.log10(end / 6)) * np.array([1, 2, 5, 10])
    step = steps[np.argmax(end / steps < 7)]
    return np.array([float(f"{step * count:.12g}") for count in range(int(end / step) + 1)])


def _check(fitted: Fitted, panel: Panel, lives: Lives, groups: list[_Group], column: str, what: str) -> Check:
    def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
        joined = pd.concat(tables, keys=[group.name for group in groups], names=[column])
        return joined.reset_index(column).reset_index(drop=True)

    ticks = round_times(lives.time.max())
    grids = [np.linspace(0, 1, 101) ** 1.5 * group.lives.time.max() for group in groups]
    extras = {
        "at_risk": [pd.DataFrame({"time": ticks, "at_risk": group.lives.at_risk(ticks)}) for group in groups],
        "mean": [pd.DataFrame({"time": t, "model": g.curves.mean(t)}) for g, t in zip(groups, grids, strict=True)],
    }
    unfair = unfairness(fitted, panel, lives)
    worst = max(groups, key=lambda group: (group.flagged, abs(group.gap) * np.sqrt(len(group.lives.time))))
    return Check(
        name="survival",
        title=f"Survival by {what}",
        table=stacked([group.table for group in groups]),
        shows=sentences(
            f"The Kaplan-Meier curve for each {what if column == 'first_state' else 'group of ' + what}, against the "
            "mean of the same subjects' fitted curves. Time runs from each subject's first row.",
            death_words(fitted),
            bool(fitted.spec.data.weight) and "Both are weighted.",
            any(group.curves.error > 1e-9 for group in groups) and "The mean is of a random sample of subjects.",
            any(group.thinned for group in groups) and f"Only {MOST_ROWS:,} times of death are listed for a group.",
        ),
        cannot=sentences(
            "It says nothing of moves between living states, and it takes the end of follow-up to be unrelated to "
            "risk. The band holds at each time alone, so a right model may leave it here and there.",
            bool(fitted.spec.data.cluster) and "It ignores clusters, and so is too narrow.",
            unfair and f"Here {unfair}, so the curves may differ though the model is right.",
        ),
        verdict=_verdict(worst, what, unfair),
        flagged=worst.flagged and not unfair,
        extras={name: stacked(tables) for name, tables in extras.items()},
    )


def death_words(fitted: Fitted) -> str:
    names = fitted.model.graph.names(fitted.model.graph.absorbing)
    return f"Survival is not having entered {' or '.join(names)}." if len(names) > 1 else ""


def unfairness(fitted: Fitted, panel: Panel, lives: Lives) -> str:
    """Why Kaplan-Meier does not estimate the mean fitted curve, if it does not."""
    if (~panel.jump[lives.last_row[lives.died]]).mean() > 0.05:
        return "deaths are counted when they were recorded, which is after they happened"
    if changing := [name for name in fitted.spec.held_names if name in panel.varying]:
        return f"the fitted curves hold {', '.join(changing)} as on the first row, while the data do not"
    return ""


def _verdict(worst: _Group, what: str, unfair: str) -> str:
    gap = (
        f"{abs(worst.gap):.3f} {'above' if worst.gap > 0 else 'below'} the model's at time {worst.gap_time:.3g} "
        f"({what} {worst.name})"
    )
    if unfair:
        return f"Observed survival is {gap}, but {unfair}: judge by the simulated cohorts."
    if worst.flagged:
        return f"Observed survival is {gap}, which is more than chance explains."
    return f"No gap is both large and beyond chance; the most notable is observed survival {gap}."


def at_round_times(check: Check) -> pd.DataFrame:
    """The gist of a survival check: its curves at the times of its numbers at risk."""
    column, parts = "first_state" if "first_state" in check.table else "group", []
    for name, ticks in check.extras["at_risk"].query("time > 0 and at_risk > 0").groupby(column, sort=False):
        steps, mean = (table[table[column] == name] for table in (check.table, check.extras["mean"]))
        passed = np.searchsorted(steps["time"], ticks["time"], side="right")
        curves = {key: np.append(1.0, steps[key])[passed] for key in ("kaplan_meier", "km_lower", "km_upper")}
        parts.append(ticks.assign(**curves, model=np.interp(ticks["time"], mean["time"], mean["model"])))
    return pd.concat(parts)[[column, *COLUMNS[:-1]]]
