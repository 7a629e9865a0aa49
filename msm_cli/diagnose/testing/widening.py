"""A fitted model with further columns, whose coefficients are 0."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.diagnose.testing.departures import AddedColumn
from msm_cli.expressions.expression import Expression, parse
from msm_cli.expressions.tree import Name
from msm_cli.model.model import Model
from msm_cli.spec.schema import TIME_IN_STATE


@dataclass(frozen=True)
class WiderModel:
    model: Model
    columns: Sequence[AddedColumn]
    added: Ints  # [column]: its free parameter
    own: Ints  # those of the fitted model, in their order

    @classmethod
    def of(cls, model: Model, panel: Panel, columns: Sequence[AddedColumn]) -> "WiderModel":
        spec = model.spec
        clocks = {column.clock for column in columns if column.clock}
        derive = spec.derive | {_clock_name(clock): _scaled_clock(model, panel, clock) for clock in sorted(clocks)}
        transitions = dict(spec.transitions)
        terms = []
        for number, column in enumerate(columns):
            names = []
            if column.held:
                names.append(_held_name(number))
            if column.clock:
                names.append(_clock_name(column.clock))
            terms.append(":".join(names))
            move = transitions[column.transition]
            transitions[column.transition] = move.model_copy(update={"covariates": (*move.covariates, terms[-1])})
        wider = Model(spec.model_copy(update={"derive": derive, "transitions": transitions}), model.facts)

        parameters = wider.parameters
        place = {(each.target, each.term): index for index, each in enumerate(wider.hazards.coefficients)}
        coefficients = [place[column.transition, term] for column, term in zip(columns, terms, strict=True)]
        added = parameters.rests_on[coefficients].argmax(axis=1)
        return cls(wider, columns, added, own=np.setdiff1d(np.arange(parameters.size), added))

    def panel(self, panel: Panel) -> Panel:
        held = {_held_name(number): column.held(panel) for number, column in enumerate(self.columns) if column.held}
        return replace(panel, columns=panel.columns | held)

    def free(self, fitted_free: Floats) -> Floats:
        free = np.zeros(self.model.parameters.size)
        free[self.own] = fitted_free
        return free


def _held_name(number: int) -> str:
    """One that no spec can use."""
    return f"`added {number}`"


def _clock_name(clock: str) -> str:
    return f"`scaled {clock}`"


def _scaled_clock(model: Model, panel: Panel, clock: str) -> Expression:
    """With a mean of about 0 and a standard deviation of about 1, over the time at risk."""
    if clock == TIME_IN_STATE:
        name = TIME_IN_STATE
        centre = model.facts.typical.get(clock) or panel.span
        scale = centre
    else:
        name = model.spec.data.time
        starts = panel.time[panel.interval_rows]
        lengths = panel.time[panel.interval_rows + 1] - starts
        middles = starts + lengths / 2
        centre = float(np.average(middles, weights=lengths))
        variance_within = lengths**2 / 12  # of a time that is spread evenly over its interval
        scale = float(np.sqrt(np.average((middles - centre) ** 2 + variance_within, weights=lengths)))
    return parse(f"(t - ({centre!r})) / {scale!r}").substitute({"t": Expression.of(Name(name))})
