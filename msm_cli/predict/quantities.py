"""The predictions: transition probabilities, life expectancies and hazards."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.errors import InputError, require
from msm_cli.estimate.uncertainty.intervals import Function, Scale
from msm_cli.model.covariates import points_at
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.predict.cautions import cautions, discount_caution, frozen, grid_caution, how_to_unfreeze
from msm_cli.predict.markov import Flows, checked_columns
from msm_cli.predict.profiles import Profile, resolve_profiles
from msm_cli.predict.request import MOST_TIMES, Prediction, Predictor, Request, checked_times, state_index

MANY_ALIVE = 0.05


def _keys(**columns: Sequence | Floats) -> pd.DataFrame:
    return pd.MultiIndex.from_product(list(columns.values()), names=list(columns)).to_frame(index=False)


def _finish(
    predictor: Predictor, table: pd.DataFrame, first: float, last: float, stay: float, solved: bool
) -> Prediction:
    warnings = [
        *predictor.warnings,
        *cautions(predictor.model, predictor.profiles, float(first), float(last), float(stay)),
    ]
    if solved and not predictor.request.piece:
        warnings += grid_caution(predictor.model)
    return Prediction(table, list(dict.fromkeys(warnings)))


def _blank_intervals(table: pd.DataFrame, rows: pd.Series) -> None:
    """For quantities that rest on rates with no upper bound. A table of draws has no intervals."""
    if "lower" in table:
        table.loc[rows, ["std_error", "lower", "upper"]] = np.nan


def _cycle_ends(start: float, ends: Floats, cycle: float) -> Floats:
    require(0 < cycle < math.inf, "--cycle must be a positive length of time.")
    require(len(ends) == 1, "With --cycle, --to is a single time: the end of the last cycle.")
    count = (ends[0] - start) / cycle
    require(count <= MOST_TIMES, f"That is {count:,.0f} cycles; the limit is {MOST_TIMES:,}. Lengthen --cycle.")
    whole = round(count) >= 1 and abs(count - round(count)) < 1e-3
    require(whole, f"From {start:g} to {ends[0]:g} is {count:.6g} cycles of {cycle:g}. Make it a whole number.")
    return np.linspace(start, ends[0], round(count) + 1)


def probabilities(
    fitted: Fitted,
    request: Request,
    start: float,
    to: Sequence[float],
    cycle: float | None = None,
    ever: Sequence[str] = (),
) -> Prediction:
    predictor, graph = Predictor(fitted, request), fitted.model.graph
    start, ends = float(checked_times([start], "--from")[0]), checked_times(to, "--to")
    require(ends.min() >= start, f"--to {ends.min():g} is before --from {start:g}. Both are on the data's time scale.")
    starts = np.full(len(ends), start)
    if cycle is not None:
        edges = _cycle_ends(start, ends, cycle)
        starts, ends = edges[:-1], edges[1:]
        if fitted.spec.semi_markov:
            predictor.warnings.append(
                "Each cycle starts at the same --time-in-state, so for a semi-Markov model these matrices do not "
                "multiply. Ask for each time in state that your tunnel states need."
            )
    entered = sum({1 << state_index(fitted, name, "--ever") for name in ever})
    origins = graph.members(graph.living if entered else graph.everything)

    def function_for(profile: Profile) -> Function:
        flows = Flows.of(fitted.model, absorb=entered)
        solve = predictor.solver(profile, flows, list(zip(starts, ends, strict=True)), origins)

        def function(free: Floats) -> Floats:
            matrices, _ = solve(free)
            values = matrices / matrices.sum(axis=-1, keepdims=True)
            return (values[..., graph.members(entered)].sum(axis=-1) if entered else values).reshape(len(free), -1)

        return function

    targets = [" or ".join(graph.names(entered))] if entered else graph.states
    keys = _keys(from_time=range(len(ends)), from_state=predictor.origins(origins), to_state=targets)
    keys.insert(1, "to_time", ends[keys["from_time"]])
    table = predictor.table(keys.assign(from_time=starts[keys["from_time"]]), function_for, {"estimate": Scale.LOGIT})
    return _finish(predictor, table, start, ends.max(), predictor.duration + (ends - starts).max(), True)


def check_expectancy(model: Model) -> None:
    for name in frozen(model, model.facts.rising):
        raise InputError(
            f"{name} rises with time in the data, and holding it still would give a wrong life expectancy. "
            + how_to_unfreeze(model)
        )


def check_ahead(model: Model) -> None:
    """A mistake in the profiles or in `life_expectancy` should not wait for the end of a long fit."""
    wanted = model.spec.life_expectancy
    if not (wanted or model.spec.profiles):
        return
    for profile in resolve_profiles(model, first_state=wanted is not None):
        if wanted:
            check_expectancy(model)
            times = min(wanted.at) + (wanted.until - min(wanted.at)) * np.linspace(1e-6, 1, 50)
            try:
                checked_columns(model, profile.covariates, points_at(model.spec, np.zeros(50, np.int64), times))
            except InputError as error:
                raise model.spec.error(("life_expectancy",), str(error)) from None


def expectancies(
    fitted: Fitted, request: Request, at: Sequence[float], until: float, discount: float = 0.0, one_stay: bool = False
) -> Prediction:
    """With `one_stay`, the mean length of a single stay in each state, in place of all the time spent there."""
    model, graph = fitted.model, fitted.model.graph
    check_expectancy(model)
    require(not (one_stay and request.start), "--start has no effect with --stay. Leave it out.")
    predictor, living = Predictor(fitted, request, starts=not one_stay), graph.members(graph.living)
    starts, until = checked_times(at, "--at"), float(checked_times([until], "--until")[0])
    require(starts.max() < until, f"--until {until:g} must be after --at {starts.max():g}: it is a time, not a length.")
    require(0 <= discount * (until - starts.min()) < 600, "--discount is a rate per unit of time, such as 0.03 for 3%.")
    predictor.warnings += discount_caution(discount)
    flows = Flows.of(model, one_stay=one_stay, discount=discount)

    def function_for(profile: Profile) -> Function:
        # Constant pieces run from each starting time, so those cannot share their cells.
        groups = [[start] for start in starts] if request.piece else [list(starts)]
        solvers = [predictor.solver(profile, flows, [(start, until) for start in group], living) for group in groups]

        def function(free: Floats) -> Floats:
            matrices, stays = (
                np.concatenate(parts, axis=1) for parts in zip(*(solve(free) for solve in solvers), strict=True)
            )
            years = stays[..., living]
            alive = matrices[..., living].sum(axis=-1) * np.exp(discount * (until - starts))[:, None]
            if one_stay:
                return np.stack([years.sum(axis=-1), alive], axis=1).reshape(len(free), -1)
            years = np.concatenate([years, years.sum(axis=-1, keepdims=True)], axis=-1)
            with np.errstate(invalid="ignore"):
                measures = np.broadcast_arrays(years, years / years[..., -1:], alive[..., None])
            return np.stack(measures, axis=1).reshape(len(free), -1)

        return function

    measures = {"estimate": Scale.LOG, "share": Scale.LOGIT, "alive_at_until": Scale.LOGIT}
    keys = _keys(time=starts, from_state=predictor.origins(living), in_state=[*graph.names(graph.living), "total"])
    if one_stay:
        keys, measures = (
            keys[keys["from_state"] == keys["in_state"]],
            {"estimate": Scale.LOG, "staying_at_until": Scale.LOGIT},
        )
    table = predictor.table(keys, function_for, measures)
    if one_stay:
        fleeting = [graph.states[graph.moves[graph.labels.index(label)][0]] for label in model.facts.too_fast]
        _blank_intervals(table, table["from_state"].isin(fleeting))
    left = table.loc[table["profile"].isin([p.name for p in predictor.profiles]), list(measures)[-1]]
    most = (
        left.groupby(left.index % (len(table) // table["draw"].max())).median().max()
        if request.keep_draws
        else left.max()
    )
    if most > MANY_ALIVE and (graph.absorbing or one_stay):
        predictor.warnings.append(
            f"Up to {most:.0%} are still {'in the state' if one_stay else 'alive'} at {until:g}, so these are "
            f"expectancies restricted to that time. For whole {'stays' if one_stay else 'lives'}, make `until` later."
        )
    return _finish(predictor, table, starts.min(), until, predictor.duration + until - starts.min(), True)


def hazard_rates(fitted: Fitted, request: Request, at: Sequence[float]) -> Prediction:
    require(request.start is None, "--start has no effect on hazards, which are each from one state. Leave it out.")
    predictor, model = Predictor(fitted, request, starts=False), fitted.model
    times = taken_at = checked_times(at, "--at")
    if request.piece:
        origin, middle = model.spec.time.origin, model.spec.time.evaluate != "left"
        taken_at = origin + request.piece * (np.floor((times - origin) / request.piece + 1e-9) + middle / 2)
    points = points_at(model.spec, np.zeros(len(times), np.int64), taken_at, predictor.duration)

    def function_for(profile: Profile) -> Function:
        columns = checked_columns(model, profile.covariates, points)

        def function(free: Floats) -> Floats:
            logs = model.hazards.log_hazards(model.parameters.expand(free), columns)
            return np.exp(np.minimum(logs, 300.0)).mT.reshape(len(free), -1)

        return function

    table = predictor.table(_keys(time=times, transition=model.graph.labels), function_for, {"estimate": Scale.LOG})
    _blank_intervals(table, table["transition"].isin(model.facts.too_fast))
    if model.spec.semi_markov:
        table.insert(table.columns.get_loc("time") + 1, "time_in_state", predictor.duration)
    found = _finish(predictor, table, times.min(), times.max(), predictor.duration, False)
    return replace(found, warnings=[warning for warning in found.warnings if "held still" not in warning])
