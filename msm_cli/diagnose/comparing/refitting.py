"""One replicate of a test by simulation: the task that a worker runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NotRequired, TypedDict

from msm_cli.data.panel import Panel
from msm_cli.diagnose.comparing.shared_replicas import Reader
from msm_cli.estimate.fit import estimate
from msm_cli.likelihood.panel_facts import facts_of_panel
from msm_cli.model.model import Model
from msm_cli.parallel.backlog import fault_text
from msm_cli.parallel.streams import Stream
from msm_cli.simulate.observing import ObservedLives
from msm_cli.simulate.replicas import Replicas


class Refit(TypedDict):
    """One or the other. It travels as JSON."""

    minus2loglik: NotRequired[float]
    failure: NotRequired[str]


@dataclass(frozen=True)
class NullModel:
    """A fit that is taken as true, and the larger ones that it is tested against."""

    name: str
    replicas: Replicas
    seed: int
    readers: dict[str, Reader]  # by the names of the fits: its own, and the larger ones

    def refits(self, index: int) -> dict[str, Refit]:
        """Its cohorts depend on the seed and the index alone, so a test is the same whatever other fits are given."""
        histories = self.replicas.histories(Stream.COMPARISON.generator(self.seed, index))
        return {name: _refit(reader, histories) for name, reader in self.readers.items()}


@dataclass(frozen=True)
class RefitTask:
    hypotheses: Sequence[NullModel]

    def __call__(self, index: int) -> dict[str, dict[str, Refit]]:
        """By the fit that was simulated from, and then by the one that was made again."""
        return {hypothesis.name: hypothesis.refits(index) for hypothesis in self.hypotheses}


def _refit(reader: Reader, histories: ObservedLives) -> Refit:
    """Just as the real fit was made: knots are placed, λ is chosen and starts are searched afresh.

    Starting from the real estimates would be quicker, but would search the simulated cohorts differently from the real
    one, and a mixture's statistic depends on the search.
    """
    try:
        panel = reader.panel(histories)
        result = estimate(_model_for(reader.target.fitted.model, panel), panel)
    except MemoryError:  # says nothing of the fit: the run stops, and can be resumed
        raise
    except Exception as error:
        return Refit(failure=fault_text(error))
    if not result.converged or result.loglik is None:
        return Refit(failure="The fit did not converge.")
    return Refit(minus2loglik=-2 * result.loglik)


def _model_for(real: Model, panel: Panel) -> Model:
    """The life table is the one that the fit saved, since its file may be gone, or on another machine."""
    facts = facts_of_panel(real.spec, panel)
    return Model(real.spec, facts.model_copy(update={"life_table": real.facts.life_table}))
