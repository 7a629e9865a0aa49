"""The numbers behind a report's figures: predictions that nobody asked for, over the reach of the data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.errors import InputError, require
from msm_cli.estimate.uncertainty.intervals import Scale, interval_method, intervals, lacks_its_draws, parameter_draws
from msm_cli.model.facts import Histogram
from msm_cli.model.fitted import Fitted
from msm_cli.model.hazards.log_hazards import SplineTerm
from msm_cli.predict.estimands.hazards import HazardsByStay, bounded_exp
from msm_cli.predict.prediction import predict
from msm_cli.predict.quantities import expectancies, hazard_rates, probabilities
from msm_cli.predict.request import CheckedRequest, Prediction, Request
from msm_cli.predict.solvers import solver_for
from msm_cli.predict.table_words import MARGINAL, START_SHARE
from msm_cli.predict.unrecorded.spread import curves_by_kind
from msm_cli.spec.schema import TIME_IN_STATE

POINTS = 81
OCCUPANCY_POINTS = 33  # each is a span to solve
FEWEST_ROUND_STEPS = 20  # in the data's range: rounding its ends then loses little of it
BESIDE_A_JUMP = 1000  # a jump is drawn from points a step / this on each side
DRAWS = 1000
FEW_DRAWS = 200  # where each draw is costly
ROUNDING = 1e-9  # as a share of the span: draws that vary by less have no density


def _draws(fitted: Fitted, most: int, method: str | None = None) -> int:
    if method is None and lacks_its_draws(fitted):  # the curves are still worth drawing
        return 0
    wanted = min(most, fitted.spec.intervals.draws)
    return len(parameter_draws(fitted, method or interval_method(fitted), wanted))


def _round(value: float, span: float) -> float:
    """To a tenth of the span or finer, for a figure's reader to repeat."""
    return round(value, 1 - int(np.floor(np.log10(span)))) if span > 0 else value


def _middle(histogram: Histogram) -> float:
    """The median, roughly."""
    edges = np.linspace(histogram.low, histogram.high, len(histogram.counts) + 1)
    below = np.cumsum([0, *histogram.counts])
    return _round(float(np.interp(below[-1] / 2, below, edges)), histogram.high - histogram.low)


def _time_range(fitted: Fitted) -> tuple[float, float]:
    times = fitted.model.facts.time_range
    if times is None or times[0] >= times[1]:
        raise InputError("The data cover no stretch of time.")
    return times


def _round_range(fitted: Fitted) -> tuple[float, float]:
    """Round times just within the data's."""
    low, high = _time_range(fitted)
    step = 10 ** np.floor(np.log10((high - low) / FEWEST_ROUND_STEPS))
    first = np.ceil(low / step) * step
    last = np.floor(high / step) * step
    return float(f"{first:.12g}"), float(f"{last:.12g}")  # 0.3, not 0.30000000000000004


def _grid(fitted: Fitted, clock: str, low: float, high: float) -> Floats:
    """Even steps, but off the poles, where a hazard is 0 or infinite, and on both sides of each jump."""
    hazards = fitted.model.hazards
    step = (high - low) / (POINTS - 1)
    grid = np.linspace(low, high, POINTS)
    if any(abs(pole - low) < step / 2 for pole in hazards.poles[clock]):
        grid[0] += step / 2
    jumps = [jump for jump in hazards.breaks[clock] if low < jump < high]
    return np.union1d(grid, [jump + side * step / BESIDE_A_JUMP for jump in jumps for side in (-1, 1)])


def hazard_curves(fitted: Fitted, profiles: Sequence[str]) -> Prediction:
    """Where the time in state matters, on entry; or after a typical stay, if a hazard is 0 or infinite then."""
    stay = fitted.model.facts.typical.get(TIME_IN_STATE, 1.0)
    duration = _round(stay, stay) if fitted.model.hazards.poles[TIME_IN_STATE] else None
    heterogeneity = fitted.model.heterogeneity
    solves_for_weights = heterogeneity is not None and heterogeneity.healthy_at is not None
    draws = _draws(fitted, FEW_DRAWS if solves_for_weights else DRAWS)
    request = Request(profiles, time_in_state=duration, draws=draws)
    return hazard_rates(fitted, request, _grid(fitted, "time", *_time_range(fitted)).tolist())


def hazards_by_stay(fitted: Fitted, profiles: Sequence[str]) -> Prediction:
    """The hazards that depend on the time in state, along it, at the middle of the data's times."""
    facts = fitted.model.facts
    checked = CheckedRequest(fitted, Request(profiles, draws=_draws(fitted, DRAWS)), starts=False)
    low, high = _time_range(fitted)
    time = _middle(facts.histograms.get("time") or Histogram(low=low, high=high, counts=(1,)))
    stays = _grid(fitted, TIME_IN_STATE, 0.0, facts.longest_stay or high - low)
    return predict(checked, HazardsByStay(checked.solver, time, stays))


def smooth_effect(fitted: Fitted, name: str) -> pd.DataFrame:
    """The hazard ratio along a term `smooth(x)`, on each transition that has it, against the middle of the data."""
    terms = [term for term in fitted.model.hazards.splines if term.name == name]
    knots = terms[0].spline.knots
    reach = fitted.model.facts.histograms.get(name) or Histogram(low=knots[0], high=knots[-1], counts=(1,))
    reference = _middle(reach)
    grid = np.union1d(np.linspace(reach.low, reach.high, POINTS), [reference])

    def table(term: SplineTerm) -> pd.DataFrame:
        columns = term.spline.columns(grid) - term.spline.columns(np.array([reference]))

        def ratios(free: Floats) -> Floats:
            return bounded_exp(fitted.model.parameters.expand(free)[:, term.span] @ columns)

        curve = intervals(fitted, ratios, Scale.LOG, interval_method(fitted), _draws(fitted, DRAWS))
        keys = {"transition": term.target, "covariate": term.axis, "reference": reference, "value": grid}
        return pd.DataFrame(keys | {"estimate": curve.estimate, "lower": curve.lower, "upper": curve.upper})

    return pd.concat(map(table, terms), ignore_index=True)


def varying_effect(fitted: Fitted, covariate: str, by: str) -> pd.DataFrame:
    """The hazard ratio of `by` along the covariate: exp(its plain coefficient + its spline), for each of its terms."""
    splines = fitted.model.hazards.splines
    terms = [term for term in splines if term.axis == covariate and term.by and term.by.names == (by,)]
    knots = terms[0].spline.knots
    reach = fitted.model.facts.histograms.get(f"smooth({covariate})")
    grid = np.linspace(reach.low, reach.high, POINTS) if reach else np.linspace(knots[0], knots[-1], POINTS)
    parameters = fitted.model.parameters

    def table(term: SplineTerm) -> pd.DataFrame:
        assert term.by
        plain = term.by.coefficient("hazard", term.target)
        columns = np.zeros((len(parameters.coefficients), len(grid)))
        columns[parameters.coefficients.index(plain)] = 1.0
        columns[term.span] = term.spline.columns(grid)

        def ratios(free: Floats) -> Floats:
            return bounded_exp(parameters.expand(free) @ columns)

        curve = intervals(fitted, ratios, Scale.LOG, interval_method(fitted), _draws(fitted, DRAWS))
        keys = {"transition": term.target, "term": plain.term, "covariate": covariate, "value": grid}
        return pd.DataFrame(keys | {"estimate": curve.estimate, "lower": curve.lower, "upper": curve.upper})

    return pd.concat(map(table, terms), ignore_index=True)


def _from_each_state(fitted: Fitted, profiles: Sequence[str], draws: int) -> Request:
    """A `start` stands in for the model of the first state, whose covariates a profile need not give."""
    start = {fitted.model.graph.origin_name: 1.0} if fitted.model.starting_mix else None
    return Request(profiles, start=start, time_in_state=0.0, draws=_draws(fitted, draws))


def _without_marginal(prediction: Prediction) -> Prediction:
    table = prediction.table.drop(columns=START_SHARE, errors="ignore")
    return replace(prediction, table=table[table["from_state"] != MARGINAL].reset_index(drop=True))


def _occupancy_times(fitted: Fitted) -> list[float]:
    """From the first time of the spec's life expectancies if the data go beyond it, or else from the data's first."""
    start, end = _round_range(fitted)
    if fitted.spec.life_expectancy and fitted.spec.life_expectancy.at[0] < end:
        start = fitted.spec.life_expectancy.at[0]
    return np.linspace(start, end, OCCUPANCY_POINTS).tolist()


def occupancy(fitted: Fitted, profile: str) -> Prediction:
    times = _occupancy_times(fitted)
    return _without_marginal(probabilities(fitted, _from_each_state(fitted, [profile], FEW_DRAWS), times[0], times))


def occupancy_by_kind(fitted: Fitted, profile: str) -> pd.DataFrame:
    """From the healthy state: on average, and in each class or at a few frailties."""
    times = _occupancy_times(fitted)
    request = replace(_from_each_state(fitted, [profile], FEW_DRAWS), from_states=[fitted.model.graph.origin_name])
    return curves_by_kind(fitted, request, times[0], times).drop(columns=START_SHARE, errors="ignore")


def expectancy_span(fitted: Fitted) -> tuple[float, float]:
    """The spec's first, or else all the time that the data cover."""
    wanted = fitted.spec.life_expectancy
    return (wanted.at[0], wanted.until) if wanted else _round_range(fitted)


def _expectancy_draws(fitted: Fitted) -> int:
    return FEW_DRAWS if solver_for(fitted).is_costly else DRAWS


def restricted_expectancy(fitted: Fitted, profiles: Sequence[str]) -> Prediction:
    start, until = expectancy_span(fitted)
    request = _from_each_state(fitted, profiles, _expectancy_draws(fitted))
    return _without_marginal(expectancies(fitted, request, [start], until))


def interval_methods(fitted: Fitted) -> list[str]:
    """Those for which this fit has draws."""
    sources = {"simulation": fitted.covariance, "bootstrap": fitted.bootstrap, "metropolis": fitted.metropolis}
    return [method for method, source in sources.items() if source is not None and fitted.spec.intervals.draws > 1]


def expectancy_densities(fitted: Fitted, profile: str) -> pd.DataFrame:
    """Of the draws of one profile's expectancies under each method: marginal if possible, or from the first state."""
    start, until = expectancy_span(fitted)
    most = _expectancy_draws(fitted)
    base = Request([profile]) if fitted.spec.life_expectancy else _from_each_state(fitted, [profile], most)
    tables = []
    for method in interval_methods(fitted):
        request = replace(base, method=method, keep_draws=True, draws=_draws(fitted, most, method))
        tables.append(expectancies(fitted, request, [start], until).table.assign(method=method))
    draws = pd.concat(tables)
    origin = MARGINAL if fitted.model.starting_mix and not base.start else draws["from_state"].iloc[0]
    keys = ["profile", "time", "from_state", "in_state", "method", "profile_values"]
    parts = [
        pd.DataFrame(dict(zip(keys, key, strict=True)) | density(rows["estimate"].to_numpy()))
        for key, rows in draws[draws["from_state"] == origin].groupby(keys, sort=False)
        if rows["estimate"].std() > ROUNDING * (until - start)
    ]
    require(bool(parts), "The expectancies are the same in every draw.")
    return pd.concat(parts, ignore_index=True)[[*keys[:-1], "expectancy", "density", "profile_values"]]


def density(draws: Floats) -> dict[str, Floats]:
    """A Gaussian kernel estimate, with the bandwidth 0.9 min(sd, IQR / 1.34) n^(-1/5) (Silverman 1986).

    It is written out because scipy.stats takes longer to import than a fit.
    """
    least, lower, upper, most = np.quantile(draws, [0.001, 0.25, 0.75, 0.999])
    spread = draws.std(ddof=1)
    if upper > lower:
        spread = min(spread, (upper - lower) / 1.34)
    width = 0.9 * spread * len(draws) ** -0.2
    grid = np.linspace(max(least - 3 * width, 0.0), most + 3 * width, POINTS)
    kernels = np.exp(-0.5 * ((grid[:, None] - draws) / width) ** 2) / (width * np.sqrt(2 * np.pi))
    return {"expectancy": grid, "density": kernels.mean(axis=1)}


def aic_profiles(fitted: Fitted, search: pd.DataFrame) -> pd.DataFrame:
    """For each spline whose λ was a list: the least AIC found at each of its values."""
    # The table of the search begins with a column of λ for each penalty.
    least = {
        str(penalty): search.groupby(column)["aic"].min()
        for penalty, column in zip(fitted.model.penalties, search.columns, strict=False)
        if isinstance(penalty.terms[0].smoothing, tuple)
    }
    return pd.concat(least, names=["spline", "lambda"]).reset_index()
