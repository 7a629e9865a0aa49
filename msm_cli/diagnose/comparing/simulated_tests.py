"""Likelihood-ratio tests whose p-values come from simulating the smaller fit: the parametric bootstrap.

    p = (1 + the simulated statistics that are as large as the real one) / (1 + N)      (Davison and Hinkley 1997, 4.2)

This needs no chi-square, so it holds where λ was chosen from the data, on a boundary, and for the number of classes.
"""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from msm_cli import __version__
from msm_cli.arrays import Floats
from msm_cli.callers import option
from msm_cli.data.panel import Panel
from msm_cli.diagnose.comparing.refitting import NullModel, RefitTask
from msm_cli.diagnose.comparing.shared_replicas import Reader, has_rows_in_same_order
from msm_cli.errors import require
from msm_cli.model.fitted import Fitted
from msm_cli.notices import Notice
from msm_cli.parallel.tasks import Workers, run_tasks
from msm_cli.simulate.replicas import Replicas

TIED = 0.01  # in -2 log L: statistics this close differ only by where the searches stopped
MOST_FAILED = 0.5  # a share of the replicates; with more, the rest say too little of what chance can do

Pair = tuple[str, str]  # the names of the smaller fit and of the larger


@dataclass(frozen=True)
class NullDistribution:
    """The falls in -2 log L from a smaller model to a larger, in cohorts simulated from the smaller."""

    statistics: Floats  # of the replicates in which both fits converged, as the real ones did
    failures: tuple[str, ...]  # the reason for each of the others

    @property
    def n_run(self) -> int:
        return len(self.statistics) + len(self.failures)

    @property
    def is_usable(self) -> bool:
        return len(self.failures) <= MOST_FAILED * self.n_run

    def n_as_large(self, observed: float) -> int:
        """Ties count, which matters on a boundary, where half of the statistics are 0."""
        return int(np.count_nonzero(self.statistics >= observed - TIED))

    def p_value(self, observed: float) -> float:
        return (1 + self.n_as_large(observed)) / (1 + len(self.statistics))

    def monte_carlo_error(self, observed: float) -> float:
        p_value = self.p_value(observed)
        return math.sqrt(p_value * (1 - p_value) / len(self.statistics))

    def p_value_range(self, observed: float) -> tuple[float, float]:
        """If none of the failed replicates, or all of them, would have been as large."""
        least = 1 + self.n_as_large(observed)
        return least / (1 + self.n_run), (least + len(self.failures)) / (1 + self.n_run)


@dataclass(frozen=True)
class NullSimulation:
    """What is needed to simulate from the fits and to make them again. Both mappings are by the fits' names."""

    fits: Mapping[str, Fitted]
    panels: Mapping[str, Panel]
    replicates: int
    seed: int | None  # None: that of the smaller fit's spec
    workers: Workers

    def run(self, pairs: Sequence[Pair]) -> dict[Pair, NullDistribution]:
        """All pairs make one job, so that an interruption loses none of them."""
        if not pairs:
            return {}
        task = RefitTask(list(self._hypotheses(pairs)))
        replicates = run_tasks(task, self.replicates, self.workers, "Simulated cohorts", self._key(pairs))
        distributions = {}
        for small, large in pairs:
            statistics = []
            failures = []
            for replicate in replicates:
                refits = replicate[small]
                failed = [name for name in (small, large) if "failure" in refits[name]]
                if failed:
                    failures.append(f"{failed[0]}: {refits[failed[0]]['failure']}")
                else:
                    statistics.append(refits[small]["minus2loglik"] - refits[large]["minus2loglik"])
            distributions[small, large] = NullDistribution(np.array(statistics), tuple(failures))
        return distributions

    def _hypotheses(self, pairs: Sequence[Pair]) -> Iterator[NullModel]:
        for small, large in pairs:
            require(
                has_rows_in_same_order(self.panels[small], self.panels[large]),
                f"{small} and {large} were fitted to files whose subjects differ in their ids or their order. "
                f"Give one file for both, as {option('--data')}.",
            )
        in_use = dict.fromkeys(name for pair in pairs for name in pair)
        replicas = {name: Replicas(self.fits[name], self.panels[name]) for name in in_use}
        for name in dict.fromkeys(small for small, _ in pairs):
            refitted = [name, *(large for small, large in pairs if small == name)]
            readers = {other: Reader(replicas[name], replicas[other]) for other in refitted}
            seed = self.fits[name].spec.seed if self.seed is None else self.seed
            yield NullModel(name, replicas[name], seed, readers)

    def _key(self, pairs: Sequence[Pair]) -> str:
        """An interrupted run is resumed only for the same fits, data and seed."""
        fits = [(fit.spec.text, fit.free.tolist(), self.panels[name].checksum) for name, fit in self.fits.items()]
        description = repr((__version__, list(pairs), fits, self.seed))
        return f"compare {hashlib.sha256(description.encode()).hexdigest()}"


def about_failures(distributions: Mapping[Pair, NullDistribution]) -> Iterator[Notice]:
    for (small, large), null in distributions.items():
        if null.failures:
            yield Notice(
                "replicates_failed",
                f"In the test of {large} against {small}, {len(null.failures)} of {null.n_run} simulated cohorts could "
                f"not be fitted, and are left out. The first was with {null.failures[0]}",
            )
