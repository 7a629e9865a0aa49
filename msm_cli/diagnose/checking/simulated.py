"""What the checks by simulation share: the cohort that is imitated, and ranking it among its replicas."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from msm_cli.arrays import Floats, is_single
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.groups import about_sample, some_of
from msm_cli.model.fitted import Fitted
from msm_cli.simulate.replicas import Replicas

N_COHORTS = 99
FLAGGED = 0.01  # a p-value up to this: the real cohort stands out more than every simulated one
MOST_ROWS = 15_000  # a larger cohort is sampled, to keep the checks quick
FEWEST_SAMPLED = 500  # subjects, however many rows each has
# The rows that are simulated at once.
USUAL_DRAW = 30_000
LARGEST_DRAW = 750_000
ROWS_WORTH_A_ROUND = 400
TIED = 1e-9  # relative: statistics this close differ only by rounding


@dataclass(frozen=True)
class RealCohort:
    """The subjects that are set against simulated ones, and the model to simulate from."""

    fitted: Fitted
    panel: Panel  # all of the subjects, or a sample
    n_before_sampling: int

    @classmethod
    def of(cls, fitted: Fitted, panel: Panel, rng: np.random.Generator) -> "RealCohort":
        most = max(FEWEST_SAMPLED, MOST_ROWS * panel.n_subjects // len(panel.time))
        sample = some_of(np.arange(panel.n_subjects), most, rng)
        return cls(fitted, panel.take(sample), panel.n_subjects)

    def how_simulated(self) -> list[str]:
        return [
            f"Each of {N_COHORTS} cohorts has the subjects' own first states, covariates and visits, and is observed "
            "as the real one was.",
            *about_sample(self.panel.n_subjects, self.n_before_sampling),
        ]

    def what_can_pass_for_misfit(self) -> list[str]:
        spec = self.fitted.spec
        sentences = [
            "Visits after a real death are borrowed from subjects who lived longer, so visits that depend on health "
            "can pass for misfit."
        ]
        if spec.data.cluster:
            sentences.append("Clusters are not simulated, so likeness within them can too.")
        if spec.time.evaluate == "left":
            sentences.append("So can `evaluate: left`, since cohorts move in continuous time.")
        return sentences


class SimulatedCohorts:
    """`count` replicas of a panel, in `n_draws` draws. A draw has a fixed cost, so small cohorts share one."""

    def __init__(self, fitted: Fitted, panel: Panel, count: int) -> None:
        rows_per_draw = _rows_per_draw(fitted, panel)
        most_per_draw = max(1, rows_per_draw // len(panel.time))
        divisors = [number for number in range(1, count + 1) if count % number == 0]
        per_draw = max(divisor for divisor in divisors if divisor <= most_per_draw)
        self.n_draws = count // per_draw

        # Subjects are simulated some thousands at a time, so the copies of a long history are best side by side.
        places = np.arange(per_draw * panel.n_subjects)
        order: Literal["C", "F"] = "F" if rows_per_draw > USUAL_DRAW else "C"
        self._places = places.reshape(per_draw, -1, order=order)  # [cohort, subject], in the joined panel
        originals = np.empty_like(places)
        originals[self._places] = np.arange(panel.n_subjects)
        self._replicas = Replicas(fitted, panel.take(originals))

    def draw(self, rng: np.random.Generator) -> list[Panel]:
        joined = self._replicas.draw(rng)
        if len(self._places) == 1:
            return [joined]
        return [joined.take(subjects) for subjects in self._places]

    def draw_all(self, rng: np.random.Generator) -> Iterator[Panel]:
        for _ in range(self.n_draws):
            yield from self.draw(rng)


def _rows_per_draw(fitted: Fitted, panel: Panel) -> int:
    """A draw can take a round of Python for each row of its longest history.

    It does so to follow hazards that are not log-linear in time, and to trace the states that vague records leave
    possible.
    """
    if fitted.model.hazards.log_linear and is_single(panel.allowed).all():
        return USUAL_DRAW
    longest = np.diff(panel.starts).max()
    return int(np.clip(ROWS_WORTH_A_ROUND * longest, USUAL_DRAW, LARGEST_DRAW))


def rank_p_value(statistics: Floats) -> float:
    """The share of the statistics that are as large as the first, the real cohort's (Barnard 1963; Hope 1968)."""
    return float(np.mean(statistics >= statistics[0] * (1 - TIED)))


def p_in_words(p_value: float, n_simulated: int) -> str:
    """The least p-value that a rank can give is only a bound."""
    rank = round(p_value * (n_simulated + 1))
    return f"p {'<=' if rank <= 1 else '='} {p_value:.2g}"
