"""`msm predict`, `msm expectancy` and `msm hazards`"""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from msm_cli.api.sources import ModelSource, open_model
from msm_cli.api.specs import as_list
from msm_cli.callers import option
from msm_cli.errors import InputError, require
from msm_cli.model.fitted import Fitted
from msm_cli.notices import heeding_quiet, warn
from msm_cli.predict import quantities
from msm_cli.predict.amending import with_overrides
from msm_cli.predict.request import MOST_TIMES, Prediction, Request
from msm_cli.report import titles
from msm_cli.report.formatted.rounding_rules import PROBABILITY_DECIMALS
from msm_cli.report.formatted.section import described, with_mix_notes
from msm_cli.report.plots import prediction_plots as plots
from msm_cli.report.plots.canvas import Chart
from msm_cli.report.plots.plot_file import PlotOptions, plot_file
from msm_cli.spec.grouping import By, read_by
from msm_cli.spec.reward_blocks import discount_rate

Times = float | Sequence[float]


class Options(PlotOptions, total=False):
    """What the three share, as on the command line."""

    profile: str | Sequence[str]
    covariates: Mapping[str, Any]  # --with
    contrast: Sequence[str] | None
    over: str | Path | pd.DataFrame | None
    by: str | Sequence[str] | Mapping[str, Any] | None  # "edu", "edu=0,1,2", or {"edu": [0, 1, 2], "sex": None}
    hold: Mapping[str, Any] | None
    from_state: str | Sequence[str]
    overrides: str | Sequence[str]  # --set
    start: Mapping[str, float] | None
    start_time: float | None
    time_in_state: float | None
    draws: int | None
    keep_draws: bool
    piece: float | None


@heeding_quiet()
def predict(
    model: ModelSource,
    from_time: float,
    to_time: Times | None = None,
    *,
    cycle: float | None = None,
    cycles: int | None = None,
    ever: str | Sequence[str] = (),
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Transition probabilities from one time to others, or over a number of `cycles` of length `cycle`."""
    ends = _end_times(from_time, to_time, cycle, cycles)
    fitted = open_model(model)
    shown = as_shown(fitted, options)
    stayed = options.get("time_in_state")
    entered = as_list(ever)
    table = answer(
        lambda request: quantities.probabilities(fitted, request, from_time, ends, cycle, entered),
        partial(plots.probability_chart, "", shown, cycle=cycle, ever=bool(entered), time_in_state=stayed),
        options,
    )
    title = titles.of_probabilities(bool(entered), stayed)
    are_cycles = cycle is not None and not entered
    return described(table, shown, title, are_cycles, PROBABILITY_DECIMALS)


@heeding_quiet()
def expectancy(
    model: ModelSource,
    at: Times,
    until: float,
    *,
    discount: float | str = 0.0,
    stay: bool = False,
    entries: bool = False,
    until_first: str | Sequence[str] = (),
    decompose: bool = False,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """The expected time in each living state, from each time in `at` up to the time `until`.

    `entries` counts the entries to each state instead. Counting stops on reaching a state of `until_first`.
    `decompose` splits the difference of a `contrast` by transition and starting mix.
    """
    stops = as_list(until_first)
    discount = as_discount(discount or 0.0)
    fitted = open_model(model)
    shown = as_shown(fitted, options)
    stayed = options.get("time_in_state")
    table = answer(
        lambda request: quantities.expectancies(
            fitted,
            request,
            as_times(at),
            until,
            discount,
            stay,
            entries=entries,
            until_first=stops,
            decomposed=decompose,
        ),
        partial(
            plots.expectancy_chart,
            "",
            shown,
            until=until,
            discount=discount,
            stay=stay,
            time_in_state=stayed,
            entries=entries,
            until_first=stops,
        ),
        options,
    )
    title = titles.of_expectancies(shown.spec, until, discount, stay, entries, stops, stayed)
    if decompose:
        title = titles.of_decomposition(title, is_standardised=options.get("over") is not None)
    return described(table, shown, title)


@heeding_quiet()
def hazards(model: ModelSource, at: Times, **options: Unpack[Options]) -> pd.DataFrame:
    """Each transition's hazard at these times."""
    fitted = open_model(model)
    shown = as_shown(fitted, options)
    table = answer(
        lambda request: quantities.hazard_rates(fitted, request, as_times(at)),
        partial(plots.hazard_chart, "", shown),
        options,
    )
    return described(table, shown, titles.of_hazards(shown.spec))


def as_shown(fitted: Fitted, options: Options) -> Fitted:
    """With any labels that `overrides` gives, for the table and the plot."""
    return with_overrides(fitted, as_list(options.get("overrides")))


def as_discount(discount: float | str) -> float:
    """The continuous rate, from that or from a percentage such as "3.5%"."""
    try:
        return discount_rate(discount)
    except ValueError as error:
        raise InputError(f"{option('--discount')}: {error}") from None


def as_times(times: Times, what: str = "Times") -> list[float]:
    try:
        return np.asarray(times, dtype=float).ravel().tolist()
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, not {times!r}.") from None


def _end_times(from_time: float, to_time: Times | None, cycle: float | None, cycles: int | None) -> list[float]:
    name = option("--cycles")
    if cycles is None:
        if to_time is None:
            raise InputError(f"Give {option('--to')}, or else {option('--cycle')} and {name}.")
        return as_times(to_time)
    require(to_time is None, f"{name} stands in place of {option('--to')}. Give only one of them.")
    if cycle is None:
        raise InputError(f"{name} needs {option('--cycle')}, the length of each.")
    require(0 < cycle < math.inf, f"{option('--cycle')} must be a positive length of time.")
    is_count = isinstance(cycles, numbers.Real) and 1 <= cycles <= MOST_TIMES and cycles == int(cycles)
    require(is_count, f"{name} must be a whole number from 1 to {MOST_TIMES:,}.")
    return [start + cycles * cycle for start in as_times(from_time)]


def _by(by: str | Sequence[str] | Mapping[str, Any]) -> By:
    if not isinstance(by, Mapping):
        return read_by(as_list(by), option("--by"))
    return {name: [] if values is None else list(map(str, np.ravel(values))) for name, values in by.items()}


def request_of(options: Options) -> Request:
    known = Options.__annotations__
    unknown = [name for name in options if name not in known]
    if unknown:
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}; the options are {', '.join(known)}")
    return Request(
        profiles=as_list(options.get("profile")),
        changes=options.get("covariates") or {},
        contrast=as_list(options.get("contrast")),
        over=options.get("over"),
        by=_by(options.get("by") or ()),
        hold=options.get("hold") or {},
        from_states=as_list(options.get("from_state")),
        overrides=as_list(options.get("overrides")),
        start=options.get("start"),
        start_time=options.get("start_time"),
        time_in_state=options.get("time_in_state"),
        draws=options.get("draws"),
        keep_draws=options.get("keep_draws", False),
        piece=options.get("piece"),
    )


def answer(
    compute: Callable[[Request], Prediction], chart: Callable[[pd.DataFrame], Chart], options: Options
) -> pd.DataFrame:
    """The prediction's table, having warned of its caveats and drawn any plot."""
    request = request_of(options)
    plot = plot_file(options)
    prediction = compute(request)
    if plot:
        # Kept draws are drawn as the bands that they make.
        with_intervals = compute(replace(request, keep_draws=False)) if request.keep_draws else prediction
        plot.save(chart(with_intervals.table))
    warn(prediction.warnings)
    return with_mix_notes(prediction.table, prediction.mix_notes)
