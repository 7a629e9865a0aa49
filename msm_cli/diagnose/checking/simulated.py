"""What the checks by simulation share: the cohort that is imitated, and ranking it among its imitations."""

from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats, Ints, offsets, ragged
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.check import sentences
from msm_cli.diagnose.checking.lives import some_of
from msm_cli.model.fitted import Fitted
from msm_cli.simulate.replicas import Replicas

COHORTS = 99
FLAGGED = 0.01  # a p-value up to this: the real cohort stands out more than every simulated one
MOST_ROWS = 15_000
CAUTIOUS = (
    "The range holds at each time alone; the p-value allows for looking at all of them, and is too large rather than "
    "too small if the model was fitted to these data."
)
_BY_SUBJECT = ("ids", "weight", "cluster", "strata", "bootstrap_strata", "healthy_at")
_BY_ROW = ("time", "line", "recorded", "allowed", "possible", "jump", "continuous", "unwatched", "missed", "certain")


@dataclass(frozen=True)
class Simulation:
    fitted: Fitted
    panel: Panel  # all of the subjects, or a sample
    n_subjects: int  # before sampling

    @classmethod
    def of(cls, fitted: Fitted, panel: Panel, rng: np.random.Generator) -> "Simulation":
        most = max(500, MOST_ROWS * panel.n_subjects // len(panel.time))
        return cls(fitted, _with_subjects(panel, some_of(np.arange(panel.n_subjects), most, rng)), panel.n_subjects)

    @property
    def words(self) -> str:
        used = self.panel.n_subjects
        return sentences(
            f"Each of {COHORTS} cohorts has the subjects' own first states, covariates and visits, and is observed as "
            "the real one was.",
            used < self.n_subjects and f"This uses a random {used:,} of the {self.n_subjects:,} subjects.",
        )

    @property
    def limits(self) -> str:
        spec = self.fitted.spec
        return sentences(
            "Visits after a real death are borrowed from subjects who lived longer, so visits that depend on health "
            "can pass for misfit.",
            bool(spec.data.cluster) and "Clusters are not simulated, so likeness within them can too.",
            spec.time.evaluate == "left" and "So can `evaluate: left`, since cohorts move in continuous time.",
        )


class Imitations:
    """Small cohorts are drawn several at a time, as one, since a draw has a fixed cost."""

    def __init__(self, fitted: Fitted, panel: Panel, count: int) -> None:
        most = max(1, 2 * MOST_ROWS // len(panel.time))
        self.size, self.together = panel.n_subjects, max(n for n in range(1, count + 1) if n <= most and not count % n)
        self.draws = count // self.together
        self._replicas = Replicas(fitted, _with_subjects(panel, np.tile(np.arange(self.size), self.together)))

    def draw(self, rng: np.random.Generator) -> list[Panel]:
        joined = self._replicas.draw(rng)
        return [_with_subjects(joined, part) for part in np.arange(joined.n_subjects).reshape(-1, self.size)]


def _with_subjects(panel: Panel, subjects: Ints) -> Panel:
    counts = np.diff(panel.starts)[subjects]
    owner, place = ragged(counts)
    rows = panel.starts[subjects][owner] + place
    parts = {name: values[subjects] for name in _BY_SUBJECT if (values := getattr(panel, name)) is not None}
    parts |= {name: getattr(panel, name)[rows] for name in _BY_ROW}
    columns = {name: column[rows] for name, column in panel.columns.items()}
    return replace(panel, starts=offsets(counts), columns=columns, **parts)


def rank_p_value(statistics: Floats) -> float:
    """The share of the statistics that are as large as the first, which is the real cohort's."""
    return float(np.mean(statistics >= statistics[0] * (1 - 1e-9)))


def p_text(p_value: float, count: int) -> str:
    """With `count` simulations, none can be below 1 / (count + 1)."""
    return f"p {'<=' if p_value < 1.5 / (count + 1) else '='} {p_value:.2g}"
