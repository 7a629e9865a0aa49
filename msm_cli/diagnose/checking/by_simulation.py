"""Simulating cohorts once, for all the checks that set the real cohort among them."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
from msm_cli.diagnose.checking.check import Check
from msm_cli.diagnose.checking.envelopes import prevalence_by_time, prevalence_envelope, survival_envelope
from msm_cli.diagnose.checking.lives import Lives
from msm_cli.diagnose.checking.moves import MoveCounter, MovesTest, moves
from msm_cli.diagnose.checking.observed_curves import CurveGrid
from msm_cli.diagnose.checking.simulated import N_COHORTS, RealCohort, SimulatedCohorts
from msm_cli.diagnose.outcomes.over_time import OutcomeCurves, outcome_envelope
from msm_cli.parallel.streams import Stream
from msm_cli.parallel.tasks import Workers, run_tasks
from msm_cli.spec.graph import StateGraph


@dataclass(frozen=True)
class _CohortReading:
    survival: Floats  # [first state, time]
    prevalence: Floats  # [label, time]
    prevalence_on_scale: Floats  # [label, time]
    counts: Floats  # [period, from, to]
    outcomes: Floats  # [point]


@dataclass(frozen=True)
class _CohortReader:
    """As a task, it makes one draw of cohorts, and sends back only what is read off them."""

    graph: StateGraph
    grid: CurveGrid
    counter: MoveCounter
    outcome_curves: OutcomeCurves
    simulated: SimulatedCohorts
    seed: int

    def read(self, panel: Panel) -> _CohortReading:
        lives = Lives.of(self.graph, panel)
        return _CohortReading(
            survival=self.grid.survival(lives),
            prevalence=self.grid.prevalence(panel, lives),
            prevalence_on_scale=self.grid.prevalence_on_scale(panel, lives),
            counts=self.counter.count(panel),
            outcomes=self.outcome_curves.read(panel),
        )

    def __call__(self, number: int) -> list[dict[str, Floats]]:
        """The fields of each reading, since a task's result travels as JSON."""
        rng = Stream.CHECK_COHORTS.generator(self.seed, number)
        return [vars(self.read(panel)) for panel in self.simulated.draw(rng)]


def checks_by_simulation(cohort: RealCohort, bootstrap: MovesTest | None, seed: int, workers: Workers) -> list[Check]:
    fitted = cohort.fitted
    graph = fitted.model.graph
    grid = CurveGrid.of(RecordCodes(fitted.spec), cohort.panel)
    counter = MoveCounter.of(fitted, cohort.panel)
    simulated = SimulatedCohorts(fitted, cohort.panel, N_COHORTS)
    outcome_curves = OutcomeCurves(fitted, cohort.panel)
    reader = _CohortReader(graph, grid, counter, outcome_curves, simulated, seed)
    draws = run_tasks(reader, simulated.n_draws, Workers(workers.jobs), "Simulating", "")
    readings = [reader.read(cohort.panel)]
    readings += [_CohortReading(**fields) for draw in draws for fields in draw]

    lives = Lives.of(graph, cohort.panel)
    checks = []
    if graph.absorbing:
        checks.append(survival_envelope(cohort, grid, lives, np.array([reading.survival for reading in readings])))
    if outcome_curves.periods:
        checks.append(outcome_envelope(cohort, outcome_curves, np.array([reading.outcomes for reading in readings])))
    if fitted.spec.hides_living_states:  # prevalence and moves count recorded states
        return checks
    checks.append(prevalence_envelope(cohort, grid, lives, np.array([reading.prevalence for reading in readings])))
    if grid.scale_times is not None:
        curves = np.array([reading.prevalence_on_scale for reading in readings])
        by_time = prevalence_by_time(cohort, grid.scale_times, lives, curves)
        if by_time:
            checks.append(by_time)
    checks.append(moves(cohort, counter, np.array([reading.counts for reading in readings]), bootstrap))
    return checks
