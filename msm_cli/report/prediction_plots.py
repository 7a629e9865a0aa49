"""Probabilities, expectancies and hazards as plots, for `--plot` and for the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from msm_cli.errors import InputError
from msm_cli.model.fitted import Fitted
from msm_cli.predict.request import MARGINAL
from msm_cli.report.canvas import FORMATS, Chart
from msm_cli.report.marks import Curves, Dots, Scale
from msm_cli.spec.schema import TIME_IN_STATE, Spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONTRASTS: tuple[Scale, ...] = ("difference", "ratio")
MOST_DESCRIBED = 6


def plot_format(path: Path) -> str:
    if (format := path.suffix.lower().removeprefix(".")) not in FORMATS:
        raise InputError(f"--plot {path}: the name must end in .png, .svg or .pdf.")
    if path.is_dir():
        raise InputError(f"--plot {path} is a folder. Give the name of a file.")
    return format


def _unit(spec: Spec) -> str | None:
    """As the spec states it, or as its dates or the name of its time column imply."""
    named = spec.data.time.lower() if spec.data.time.lower() in ("years", "months", "weeks", "days") else None
    return spec.time.unit or (spec.data.dates.unit if spec.data.dates else named)


def in_units(spec: Spec, label: str) -> str:
    return f"{label} ({unit})" if (unit := _unit(spec)) else label


def time_label(spec: Spec) -> str:
    """The time column says what the scale is, such as age, unless it only names a unit."""
    name = spec.data.time
    if name.lower() in ("t", (_unit(spec) or "").lower()) or spec.data.dates:
        name = "time"
    return in_units(spec, name.capitalize() if name.isalpha() and name.islower() else name)


def hazard_label(spec: Spec) -> str:
    unit = _unit(spec) or "unit time"
    return f"Hazard (per {unit.removesuffix('s') if len(unit) > 3 else unit}, log scale)"


def level_text(spec: Spec) -> str:
    return f"{100 * spec.level:.4g}%"


def described(profiles: Sequence[Sequence[str]]) -> str:
    """From pairs of a name and its values."""
    texts = [f"Profile {name}: {values or 'no covariates'}." for name, values in profiles[:MOST_DESCRIBED]]
    return " ".join(texts + [f"And {len(profiles) - MOST_DESCRIBED} more."] * (len(profiles) > MOST_DESCRIBED))


def whom(spec: Spec, table: pd.DataFrame) -> str:
    """Whom a table of predictions is for, and what its intervals are."""
    pairs = table.loc[~table["profile_values"].isin(CONTRASTS), ["profile", "profile_values"]].drop_duplicates()
    has_intervals = "lower" in table and bool(table["lower"].notna().any())
    return described(pairs.to_numpy().tolist()) + f" Pointwise {level_text(spec)} intervals." * has_intervals


def origin_text(state: str) -> str:
    return "from a mix of states" if state == MARGINAL else f"from {state}"


@dataclass(frozen=True)
class _Plot:
    """A table of predictions whose rows are told apart by profile, by `x`, by `where`, and perhaps by `state`."""

    title: str
    measure: str
    scale: Scale
    x: str
    x_label: str
    where: pd.Series
    state: str | None = None
    remark: str = ""

    def chart(self, name: str, fitted: Fitted, table: pd.DataFrame) -> Chart:
        kind = table["profile_values"].where(table["profile_values"].isin(CONTRASTS), "")
        rows, numbers = table.assign(where=self.where, kind=kind), ["estimate", "lower", "upper"]
        # An axis of its own would make rounding errors look like a difference.
        is_noise = rows[numbers].abs().max(axis=1) < 1e-9 * rows.loc[kind == "", "estimate"].median()
        rows.loc[is_noise & (kind == "difference"), numbers] = 0.0
        note = f"{whom(fitted.spec, table)} {self.remark}".rstrip()
        if table[self.x].nunique() == 1:
            return Chart(name, self.title, table, lambda: self._dots(rows, note))
        return Chart(name, self.title, table, lambda: self._curves(rows, note, fitted.model.graph.states))

    def _dots(self, rows: pd.DataFrame, note: str) -> "Figure":
        note = f"{self.x_label}: {rows[self.x].iloc[0]:g}. {note.replace('Pointwise ', '')}"
        rows = rows.assign(panel=rows["kind"].str.capitalize())
        scales: dict[str, Scale] = {kind.capitalize(): kind for kind in CONTRASTS}
        row, group = (self.state, "where") if self.state else ("where", None)
        measure = self.measure.replace(", log scale", "") if rows["kind"].any() else self.measure
        return Dots(self.title, row, measure, note, "panel", "profile", self.scale, scales, group).draw(rows)

    def _curves(self, rows: pd.DataFrame, note: str, states: Sequence[str]) -> "Figure":
        named = rows["profile"].nunique() > 1 and bool(self.state)
        prefix = (rows["profile"] + ": ").where(named | (rows["kind"] != ""), "")
        rows = rows.assign(panel=prefix + rows["where"])
        scales = {panel: kind for panel, kind in rows[["panel", "kind"]].drop_duplicates().to_numpy() if kind}
        measure = self.measure.replace(", log scale", "") + ", difference or ratio" if scales else self.measure
        return Curves(
            *(self.title, self.x, self.x_label, measure, note, "panel", self.state or "profile"),
            scale=self.scale,
            scales=scales,
            order=states if self.state else (),
            columns=rows["where"].nunique() if 1 < rows["where"].nunique() <= 4 and prefix.any() else None,
        ).draw(rows)


def _reachable(fitted: Fitted, table: pd.DataFrame, state: str) -> pd.DataFrame:
    """Without the rows that the model makes 0 or 1."""
    graph = fitted.model.graph
    void = {
        (origin, other)
        for number, origin in enumerate(graph.states)
        for other in graph.names(
            ~graph.reachable(1 << number, graph.everything) if graph.living >> number & 1 else graph.everything
        )
    }
    return table[[pair not in void for pair in zip(table["from_state"], table[state], strict=True)]]


def _not_yet_entered(table: pd.DataFrame) -> pd.DataFrame:
    entered = table["from_state"].isin(table["to_state"].iloc[0].split(" or "))
    return table if entered.all() else table[~entered]


def _stay_text(fitted: Fitted, time_in_state: float | None) -> str:
    return f"Time in state at the start: {time_in_state or 0:g}." if fitted.spec.semi_markov else ""


def probability_chart(
    name: str,
    fitted: Fitted,
    table: pd.DataFrame,
    cycle: float | None = None,
    ever: bool = False,
    time_in_state: float | None = None,
) -> Chart:
    table, clock = _not_yet_entered(table) if ever else _reachable(fitted, table, "to_state"), time_label(fitted.spec)
    what = f"Probability of having entered {table['to_state'].iloc[0]}" if ever else "Probability of each state"
    when = f"after a cycle of {cycle:g}" if cycle else f"starting at {table['from_time'].iloc[0]:.6g}"
    x, x_label = ("from_time", f"{clock} at the start of the cycle") if cycle else ("to_time", clock)
    where, state, remark = (
        table["from_state"].map(origin_text),
        None if ever else "to_state",
        _stay_text(fitted, time_in_state),
    )
    return _Plot(f"{what}, {when}", "Probability", "probability", x, x_label, where, state, remark).chart(
        name, fitted, table
    )


def expectancy_chart(
    name: str,
    fitted: Fitted,
    table: pd.DataFrame,
    until: float,
    discount: float = 0.0,
    stay: bool = False,
    time_in_state: float | None = None,
) -> Chart:
    spec, table = fitted.spec, _reachable(fitted, table, "in_state")
    is_sum = table.groupby("from_state")["in_state"].transform("nunique") > 2
    table = table[is_sum | (table["in_state"] != "total")]
    title = f"{'Mean stay' if stay else expectancy_name(fitted)} up to {until:.6g}"
    title += f", discounted at {discount:g}" if discount else ""
    where, state = ("in " + table["in_state"], None) if stay else (table["from_state"].map(origin_text), "in_state")
    measure, x_label = in_units(spec, "Expected time"), f"{time_label(spec)} at the start"
    plot = _Plot(title, measure, "positive", "time", x_label, where, state, _stay_text(fitted, time_in_state))
    return plot.chart(name, fitted, table)


def expectancy_name(fitted: Fitted) -> str:
    return "Life expectancy" if fitted.model.graph.absorbing else "Expected time in each state"


def hazard_chart(name: str, fitted: Fitted, table: pd.DataFrame) -> Chart:
    remark = f"Time in state: {table[TIME_IN_STATE].iloc[0]:g}." if fitted.spec.semi_markov else ""
    measure, clock = hazard_label(fitted.spec), time_label(fitted.spec)
    return _Plot("Hazards", measure, "log", "time", clock, table["transition"], None, remark).chart(name, fitted, table)
