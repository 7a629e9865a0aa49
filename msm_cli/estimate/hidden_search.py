"""The search for the highest maximum of a model with outcomes, which like any mixture may have several.

Every further sorting of the rows is climbed for a few steps, and only those that then look promising to the top
(Biernacki, Celeux and Govaert 2003).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.data.panel import Panel
from msm_cli.estimate.hidden_findings import about_names
from msm_cli.estimate.maxima import SAME, SUBSAMPLE
from msm_cli.estimate.optimise import Iterate, Maximisation, Maximum, Stop, maximise
from msm_cli.estimate.posterior import likelihood_in, log_prior
from msm_cli.estimate.records import LocalMaximum
from msm_cli.estimate.sortings import Sortings
from msm_cli.estimate.start import has_guesses, spec_guesses, starting_values
from msm_cli.estimate.state_labels import Labelling
from msm_cli.likelihood.metric import Metric
from msm_cli.model.model import Model
from msm_cli.notices import Notice

SHORT_RUN = 4  # steps
MOST_SHORT_RUNS = 12  # from one start, while it still gains fast enough to catch up
ROUGH_TOLERANCE = 0.05  # in log L
RIVAL = 5.0  # in log L: a maximum that is any further below the highest is no serious alternative to it
CATCHING_UP = 3.0  # a run goes on if this many times its last gain would make it a rival
SAME_PLACE = 0.25  # a whitened distance
BOWL = 0.15  # how far, as a share, the slope towards a maximum may be from that of a parabola with its top there
NEAR = 1.0  # a whitened distance: a run that is further off may yet turn aside, along a direction that is nearly flat
CLOSING_IN = 0.5  # the share of the height still to climb that a step in such a bowl may leave
LONG_HISTORY = 15  # rows, on average
MOVES_EACH = 0.25  # a rough share of the subjects who make any one move


@dataclass(frozen=True)
class _Peak:
    """A maximum that has been reached."""

    free: Floats
    height: float
    whitening: Floats

    def is_at(self, point: Iterate) -> bool:
        return bool(np.linalg.norm(self._way_from(point)) < SAME_PLACE)

    def draws_in(self, before: Iterate, after: Iterate) -> bool:
        """Whether a step made most of the climb to it and ended near, with both its ends in a quadratic bowl."""
        closes_in = self.height - after.value < CLOSING_IN * (self.height - before.value)
        is_near = bool(np.linalg.norm(self._way_from(after)) < NEAR)
        return closes_in and is_near and self._is_in_bowl(before) and self._is_in_bowl(after)

    def _is_in_bowl(self, point: Iterate) -> bool:
        """For any quadratic, the rise to its top is half of what the gradient promises over that way."""
        rise = self.height - point.value
        return bool(abs(point.gradient @ self._way_from(point) / 2 - rise) < BOWL * rise)

    def _way_from(self, point: Iterate) -> Floats:
        return np.linalg.solve(self.whitening, self.free - point.free)


def opening_curvature(maximisation: Maximisation, metric: Metric, panel: Panel, start: Floats) -> Floats | None:
    """For long histories of outcomes, a guess at the information from the numbers of rows and subjects; else None.

    The products of subjects' scores, which a search usually starts from, then overstate it many times over.
    """
    outcomes = metric.model.outcomes
    if outcomes is None or len(panel.time) < LONG_HISTORY * panel.n_subjects:
        return None
    is_outcome = metric.model.parameters.spread[outcomes.span].any(axis=0)
    root = metric.root(start) * np.sqrt(np.where(is_outcome, len(panel.time), MOVES_EACH * panel.n_subjects))
    return maximisation.whiten(root.T @ root + maximisation.penalty)


def promising_starts(first: Maximum, metric: Metric, panel: Panel) -> list[Floats]:
    """Where the short runs ended that may lead to a rival of the first maximum, or to a higher one."""
    model = metric.model
    if model.outcomes is None:
        return []
    rough = replace(first.maximisation, tolerance=ROUGH_TOLERANCE, max_iterations=SHORT_RUN, slack=None)
    if panel.n_subjects > 2 * SUBSAMPLE:
        rough = replace(rough, objective=rough.objective.thinned(SUBSAMPLE / panel.n_subjects))
    sortings = Sortings(model, panel)
    candidates = [sortings.likeliest(), *sortings.others()]
    if first.converged and not has_guesses(model):
        del candidates[0]  # which is where the first search began
    peaks = []
    if first.converged:
        height = first.reached.value if rough.objective is first.objective else rough.penalised_value(first.free)
        peaks.append(_Peak(first.free, height, rough.whitening))
    starts = []
    for sorting in candidates:
        start = starting_values(model, panel, metric, None, sorting)
        run = _while_promising(rough, start, opening_curvature(rough, metric, panel, start), peaks)
        if run:
            starts.append(run.free)
        if run and run.converged:
            peaks.append(_Peak(run.free, run.reached.value, rough.whitening))
    return starts


def _while_promising(
    rough: Maximisation, start: Floats, curvature: Floats | None, peaks: Sequence[_Peak]
) -> Maximum | None:
    """None if the run fails, falls behind, or heads for a maximum that another has reached."""

    def heads_for_a_peak(before: Iterate, after: Iterate) -> bool:
        return any(peak.draws_in(before, after) for peak in peaks)

    height = max((peak.height for peak in peaks), default=-np.inf)
    before = None
    run = maximise(rough, start, curvature, heads_for_a_peak)
    for _ in range(MOST_SHORT_RUNS):
        if run.stop not in (Stop.CONVERGED, Stop.ITERATIONS) or any(peak.is_at(run.reached) for peak in peaks):
            return None
        gain = np.inf if before is None else run.reached.value - before
        if run.reached.value + (0.0 if run.converged else CATCHING_UP * gain) < height - RIVAL:
            return None
        if run.converged:
            break
        before = run.reached.value
        run = maximise(run.maximisation, run.reached, None if curvature is None else run.curvature, heads_for_a_peak)
    return run


def serious_maxima(model: Model, maxima: Sequence[LocalMaximum]) -> Sequence[LocalMaximum]:
    """Those worth a warning. Of the starts that nobody asked for, some are bound to end far below."""
    if model.outcomes is None or model.spec.fit.starts or has_guesses(model):
        return maxima
    return [maximum for maximum in maxima if maximum.loglik > maxima[0].loglik - RIVAL]


def with_states_named(maximum: Maximum, metric: Metric) -> tuple[Maximum, list[Notice]]:
    """The same maximum under the naming that the spec suggests; and a warning if it suggests none."""
    model = metric.model
    labelling = Labelling.at(likelihood_in(maximum.objective), maximum.free, metric.units)
    if not labelling.ties:
        return maximum, []
    namings = labelling.nearest(maximum.free, spec_guesses(model))
    log_priors = [log_prior(maximum.objective, naming) for naming in namings]
    namings = [naming for naming, value in zip(namings, log_priors, strict=True) if value > max(log_priors) - SAME]
    free = labelling.rising(namings)
    notices = [about_names(model, labelling.ties)] if len(namings) > 1 else []
    if free is maximum.free:
        return maximum, notices
    return maximise(maximum.maximisation, free).after(maximum), notices
