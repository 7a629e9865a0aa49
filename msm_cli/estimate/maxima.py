"""Climbing from several starts, and telling the maxima that they reach apart."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from msm_cli.arrays import Floats
from msm_cli.estimate.optimise import LOOSE, Maximisation, Maximum, Stop, maximise
from msm_cli.estimate.posterior import log_prior
from msm_cli.estimate.records import LocalMaximum

SUBSAMPLE = 16_000  # subjects; a data set over twice as large starts from a fit to about this many
SUBSAMPLE_TOLERANCE = 0.05  # stops early, so that an effect with no events in the subsample does not run far
SAME = 0.02  # in log L: maxima that differ by less are one


def climb(maximisation: Maximisation, start: Floats, curvature: Floats | None = None) -> Maximum:
    """`maximise`, by way of a subsample if the data are large."""
    n_subjects = len(maximisation.objective.weights)
    if n_subjects > 2 * SUBSAMPLE:
        subsample = maximisation.objective.thinned(SUBSAMPLE / n_subjects)
        rough = replace(maximisation, objective=subsample, tolerance=SUBSAMPLE_TOLERANCE, slack=None)
        start = maximise(rough, start).free
    return maximise(maximisation, start, curvature)


def climb_from_elsewhere(maximisation: Maximisation, start: Floats, is_hasty: bool) -> Maximum:
    adapted = maximisation.adapted(start, LOOSE)
    run = climb(replace(adapted, most_rescued=0) if is_hasty else adapted, start)
    return replace(run, maximisation=replace(run.maximisation, most_rescued=maximisation.most_rescued))


def best_maximum(
    first: Maximum, starts: Sequence[Floats], is_hasty: bool, finish: Callable[[Maximum], Maximum]
) -> tuple[Maximum, tuple[LocalMaximum, ...]]:
    """The highest maximum, which is `first` in a tie; and all the distinct ones, if there are other starts.

    If `is_hasty`, a climb is soon given up once its rates are too fast for the usual kernel, as a spare class's may be.
    `finish` may take each climb further, before they are compared.
    A climb that ran out of steps above all the maxima, by more than its rough mesh explains, shows that none of them
    is the highest. It is returned in their place, so that the fit is said not to have converged.
    """
    first = finish(first)
    if not starts:
        return first, ()
    others = (finish(climb_from_elsewhere(first.maximisation, start, is_hasty)) for start in starts)
    runs = [first, *others]
    margin = max(SAME, first.objective.tolerance)
    groups = _by_height([run for run in runs if run.converged] or [first], margin)
    highest = groups[0]
    best = first if any(run is first for run in highest) else highest[0]
    for run in runs:
        if run.stop is Stop.ITERATIONS and run.reached.value > best.reached.value + LOOSE * margin:
            best = run
    return best, tuple(LocalMaximum(_loglik(group[0]), len(group), group[0].free) for group in groups)


def under_penalty_of(reported: Maximum, maxima: Sequence[LocalMaximum]) -> tuple[LocalMaximum, ...]:
    """Maxima that were found at other λs, each climbed again at those of the reported one, which comes first.

    Some may now be one, and then their starts are added up. A climb that does not converge is left out.
    """
    if not maxima:
        return ()
    margin = max(SAME, reported.objective.tolerance)
    distinct = [reported]
    starts = [0]
    for local in maxima:
        run = maximise(reported.maximisation.adapted(local.free, LOOSE), local.free)
        if not run.converged:
            continue
        is_same = [abs(run.reached.value - other.reached.value) < margin for other in distinct]
        if any(is_same):
            starts[is_same.index(True)] += local.starts
        else:
            distinct.append(run)
            starts.append(local.starts)
    starts[0] = max(starts[0], 1)  # its own climb may have run out of steps, and so not be among the maxima
    return tuple(LocalMaximum(_loglik(run), count, run.free) for run, count in zip(distinct, starts, strict=True))


def _loglik(maximum: Maximum) -> float:
    return maximum.reached.unpenalised.value - log_prior(maximum.objective, maximum.free)


def _by_height(runs: list[Maximum], margin: float) -> list[list[Maximum]]:
    """From the highest down, in groups that lie within the margin of their first."""
    groups: list[list[Maximum]] = []
    for run in sorted(runs, key=lambda run: -run.reached.value):
        if groups and groups[-1][0].reached.value - run.reached.value < margin:
            groups[-1].append(run)
        else:
            groups.append([run])
    return groups
