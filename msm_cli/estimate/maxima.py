"""Looking for other maxima: from the starts that the spec asks for, and from one that the data suggest."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.data.panel import Panel
from msm_cli.estimate.optimise import LOOSE, Maximum, Problem, Stop, maximise
from msm_cli.estimate.start import guesses, spec_guesses, starting_values
from msm_cli.likelihood.metric import Metric
from msm_cli.model.hazards.family import Gompertz
from msm_cli.model.model import Model
from msm_cli.parallel.streams import Stream

SUBSAMPLE = 16_000  # subjects; a data set over twice as large starts from a fit to about this many
SAME = 0.02  # in log L
EARLY_EXCESS = 1.5


@dataclass(frozen=True)
class LocalMaximum:
    loglik: float
    starts: int  # that reached it
    free: Floats


def climb(problem: Problem, start: Floats) -> Maximum:
    subjects = problem.likelihood.panel.n_subjects
    if subjects > 2 * SUBSAMPLE:  # stopped early, so that an effect with no events in the subsample does not run far
        some = problem.likelihood.thinned(SUBSAMPLE / subjects)
        start = maximise(replace(problem, likelihood=some, tolerance=0.05, slack=None), start).at.free
    return maximise(problem, start)


def best_maximum(first: Maximum, metric: Metric, start: Floats) -> tuple[Maximum, tuple[LocalMaximum, ...]]:
    """The highest, and all the distinct ones if any other start was tried."""
    problem, panel = first.problem, first.problem.likelihood.panel
    starts = [*_asked_for(problem, metric, start), *_front_loaded(metric.model, panel, first.at.free)]
    if not starts:
        return first, ()
    others = (climb(replace(problem, likelihood=problem.likelihood.adapted(each, LOOSE)), each) for each in starts)
    runs = sorted((run for run in (first, *others) if run.stop is Stop.CONVERGED), key=lambda run: -run.at.value)
    distinct: list[list[Maximum]] = []
    for run in runs or [first]:
        if distinct and distinct[-1][0].at.value - run.at.value < max(SAME, problem.likelihood.tolerance):
            distinct[-1].append(run)
        else:
            distinct.append([run])
    best = first if any(run is first for run in distinct[0]) else distinct[0][0]
    return best, tuple(LocalMaximum(same[0].at.found.value, len(same), same[0].at.free) for same in distinct)


def _asked_for(problem: Problem, metric: Metric, start: Floats) -> list[Floats]:
    model, wanted = metric.model, metric.model.spec.fit.starts
    if isinstance(wanted, int):
        noise = Stream.STARTS.generator(model.spec.seed).standard_normal((wanted, len(start)))
        return list(start + noise @ problem.whitening.T * np.linspace(0.3, 1.2, wanted)[:, None])
    extras = (guesses(model, ("fit", "starts", number), targets) for number, targets in enumerate(wanted))
    return [starting_values(model, problem.likelihood.panel, metric, spec_guesses(model, extra)) for extra in extras]


def _front_loaded(model: Model, panel: Panel, free: Floats) -> Iterator[Floats]:
    """Where exact entries bunch just after a common start, as deaths do after surgery, a Gompertz has a second maximum
    that spends itself on them. It is often the higher, and no climb from a flat hazard reaches it."""
    began, first_times = panel.time.min(), panel.time[panel.first_rows]
    starters = panel.first_rows[first_times == began]
    if model.spec.time.grid != "exact" or 2 * len(starters) < panel.n_subjects:
        return
    for hazard in model.hazards.own:
        source, target = model.graph.moves[model.graph.labels.index(hazard.label)]
        if not (isinstance(hazard.form, Gompertz) and hazard.baseline.clock == "time"):
            continue
        if model.parameters.is_fixed[hazard.span].any() or not (panel.possible[starters] >> source & 1).mean() > 0.2:
            continue
        waits = np.sort(panel.time[panel.jump & (panel.allowed >> target & 1 == 1)]) - began
        tenth = len(waits) // 10
        if tenth >= 3 and waits[3 * tenth] - waits[tenth] > 2 * EARLY_EXCESS * waits[tenth] > 0:
            values, steep = model.parameters.expand(free), -1 / waits[tenth]
            level, slope = values[hazard.span]
            values[hazard.span] = level + math.log(2) + (slope - steep) * (began - model.spec.time.origin), steep
            yield model.parameters.reduce(values)
