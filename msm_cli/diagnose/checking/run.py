"""The checks of a fitted model against data. One that does not apply is left out: without deaths, all about survival.

`time` is since the subject's first row. Tables, and their extras, by the check's name:

survival: first_state, time, kaplan_meier, km_lower, km_upper, model, at_risk, deaths
    A row for each time of death, so none at time 0, and none for a first state without deaths.
    at_risk: first_state, time, at_risk (at a few round times, for the axis)
    mean: first_state, time, model (the mean fitted curve, from 0 to the end of follow-up)
    curves: first_state, curve, time, model (some subjects' fitted curves, numbered from 1)
survival_by: the same table and extras (but no curves), with `covariate, group` in place of `first_state`
cox: profile, first_state, time, model, cox
    coefficients: term, estimate, ratio
survival_envelope: first_state, time, observed, simulated, lower, upper, at_risk
    On an even grid from 0. `simulated` is the median of the simulated cohorts, and lower and upper their range
    at the spec's level. The grid ends where too few are at risk.
prevalence: state, time, observed, simulated, lower, upper, at_risk (shares of the cohort, laid out likewise)
moves: period, from_state, to_state, observed, expected, residual
    `period` is a label, in order of time. A residual beyond about 3 either way is large.
    test: statistic, p_value, method, replicates, failed
influence: subject, distance, target, term, change, change_in_std_errors
    It names subjects, so it is shown and never saved.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from msm_cli import limits
from msm_cli.arrays import Floats
from msm_cli.data.panel import Panel
from msm_cli.data.records import Records
from msm_cli.diagnose.checking.against_cox import against_cox
from msm_cli.diagnose.checking.check import Check, CheckOptions
from msm_cli.diagnose.checking.envelopes import Measures, prevalence, survival_envelope
from msm_cli.diagnose.checking.external import as_validation, check_covariates
from msm_cli.diagnose.checking.influence import influence
from msm_cli.diagnose.checking.lives import Lives
from msm_cli.diagnose.checking.moves import Cells, Test, bootstrap_test, moves
from msm_cli.diagnose.checking.simulated import COHORTS, Imitations, Simulation
from msm_cli.diagnose.checking.survival import survival_by, survival_by_first_state
from msm_cli.errors import InputError, MsmWarning, require
from msm_cli.model.fitted import Fitted
from msm_cli.parallel.streams import Stream
from msm_cli.parallel.tasks import Workers, run_tasks
from msm_cli.spec.graph import StateGraph

FEWEST_REFITS = 19  # the fewest that can give a p-value of 0.05


def run_checks(
    fitted: Fitted,
    panel: Panel,
    options: CheckOptions = CheckOptions(),  # noqa: B008
    workers: Workers = Workers(),  # noqa: B008
) -> list[Check]:
    seed = fitted.spec.seed if options.seed is None else options.seed
    lives, checks = Lives.of(fitted.model.graph, panel), []
    _refuse_misuse(fitted, options, lives)
    if options.external:
        check_covariates(fitted, panel)
    if not lives.time.any():
        return []

    def stream(number: int) -> np.random.Generator:
        """Each check has its own, so that asking for one does not change another."""
        return np.random.default_rng([seed, number])

    if lives.died.any():
        with _unless_impossible("of survival"):
            checks.append(survival_by_first_state(fitted, panel, lives, stream(20)))
        if options.by:
            checks.append(survival_by(fitted, panel, lives, options.by, stream(21)))
        with _unless_impossible("against a Cox model"):
            checks += filter(None, [against_cox(fitted, panel, lives, stream(22))])
    test = bootstrap_test(fitted, panel, options.bootstrap, seed, workers) if options.bootstrap else None
    with _unless_impossible("by simulation"):
        checks += _by_simulation(Simulation.of(fitted, panel, stream(23)), test, seed, workers)
    if options.influence:
        checks.append(influence(fitted, panel, options.influence, options.lambdas, workers.count))
    return [as_validation(check, Path(panel.source).name) for check in checks] if options.external else checks


@contextmanager
def _unless_impossible(which: str) -> Iterator[None]:
    """A check that nobody asked for by name must not cost the fit, or the other checks."""
    try:
        yield
    except InputError as error:
        warnings.warn(f"There is no check {which}. {error}", MsmWarning, stacklevel=1)


def _refuse_misuse(fitted: Fitted, options: CheckOptions, lives: Lives) -> None:
    refits, most = options.bootstrap, limits.MAX_REPLICATES
    require(not refits or FEWEST_REFITS <= refits <= most, f"--bootstrap must be from {FEWEST_REFITS} to {most:,}.")
    require(options.influence >= 0, "--influence is the number of subjects to list.")
    require(not options.by or bool(lives.died.any()), "--by splits survival curves, and these data have no deaths.")
    for option in ["--bootstrap"] * bool(refits) + ["--influence"] * bool(options.influence):
        if options.external or fitted.covariance is None:
            raise InputError(f"{option} is about estimation, and nothing was estimated from these data. Leave it out.")
        message = f"{option} needs a likelihood, and `onset.method: impute` has none. Fit with `integrate`."
        require(fitted.spec.onset.method != "impute", message)


@dataclass(frozen=True)
class _Reader:
    """What is read off each cohort."""

    graph: StateGraph
    imitations: Imitations
    measures: Measures
    cells: Cells
    seed: int

    def read(self, cohort: Panel) -> tuple[Floats, Floats, Floats]:
        lives = Lives.of(self.graph, cohort)
        return self.measures.survival(lives), self.measures.prevalence(cohort, lives), self.cells.counts(cohort)

    def __call__(self, index: int) -> list[tuple[Floats, Floats, Floats]]:
        return list(map(self.read, self.imitations.draw(Stream.CHECK_COHORTS.generator(self.seed, index))))


def _by_simulation(simulation: Simulation, test: Test | None, seed: int, workers: Workers) -> list[Check]:
    fitted, panel = simulation.fitted, simulation.panel
    measures, cells = Measures.of(Records(fitted.spec), panel), Cells.of(fitted, panel)
    reader = _Reader(fitted.model.graph, Imitations(fitted, panel, COHORTS), measures, cells, seed)
    draws = run_tasks(reader, reader.imitations.draws, Workers(workers.jobs), "Simulating", "")
    survival, shares, counts = map(np.array, zip(reader.read(panel), *chain.from_iterable(draws), strict=True))
    lives = Lives.of(fitted.model.graph, panel)
    checks = [survival_envelope(simulation, measures, lives, survival)] if fitted.model.graph.absorbing else []
    return [*checks, prevalence(simulation, measures, lives, shares), moves(simulation, cells, counts, test)]
