"""What the rest of msm may ask of an `onset.method`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from msm_cli.data.panel import Panel
from msm_cli.likelihood.chains import Units, panel_stages, plain_units
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.onsets.likelihoods import integrated
from msm_cli.likelihood.onsets.routes import Onsets
from msm_cli.likelihood.panel_facts import duration_states
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.spec.schema import Spec


class OnsetMethod(ABC):
    """A way of dealing with unknown times of entry to a state. A new one is a file, and a line in registry.py."""

    name: str  # two fits can be compared only if theirs are the same
    has_onsets = True
    maximises_likelihood = True  # as AIC, likelihood-ratio tests and Metropolis need
    imputes = False  # whether the fit is only the start of a multiple imputation
    conditions_on_first_state = True
    healthy_at_is_data = False  # if so, two fits can be compared only if they have the same `onset.healthy_at`

    @abstractmethod
    def likelihood(self, model: Model, panel: Panel, jobs: int = 1) -> Likelihood:
        """What the fit maximises. An error if the method cannot do this model."""

    @abstractmethod
    def exact_likelihood(self, model: Model, panel: Panel) -> Likelihood:
        """The model's own, from which posteriors come whichever method gave the estimates."""

    def follows_cohorts(self, model: Model, panel: Panel) -> bool:
        """Whether its likelihood of this model and panel is that of stays/, which has no use for `onsets`."""
        return False

    def onsets(self, model: Model, panel: Panel) -> Onsets | None:
        """What is known and unknown about the times of entry, if they matter."""
        return None

    def notices(self, spec: Spec, panel: Panel) -> Iterator[Notice]:
        """Cautions for every fit by this method."""
        yield from ()

    def sentences(self, spec: Spec, converged: bool) -> Iterator[str]:
        """For the report's account of the methods."""
        yield from ()


class NoOnsets(OnsetMethod):
    """For a Markov model, whose hazards do not depend on when a state was entered."""

    name = "integrate"  # its likelihood is the exact semi-Markov one, with no effect of duration
    has_onsets = False

    def likelihood(self, model: Model, panel: Panel, jobs: int = 1) -> Likelihood:
        def units_of(subjects: slice) -> Units:
            return plain_units(panel, panel_stages(model, panel, subjects))

        return Likelihood.of(model, panel, units_of, jobs)

    def exact_likelihood(self, model: Model, panel: Panel) -> Likelihood:
        return self.likelihood(model, panel)


class SemiMarkovMethod(OnsetMethod):
    """What the methods for semi-Markov models share."""

    description: str  # a sentence for the report
    bias: str | None = None  # how it falls short of the exact likelihood, in words that follow its name

    @abstractmethod
    def build(self, onsets: Onsets, jobs: int) -> Likelihood:
        """What the fit maximises."""

    def likelihood(self, model: Model, panel: Panel, jobs: int = 1) -> Likelihood:
        if model.spec.time.grid == "fixed":
            message = "`time_in_state` has no one grid for all. Use `exact` or `visits`."
            raise model.spec.error(("time", "grid"), message)
        return self.build(Onsets(model, panel), jobs)

    def exact_likelihood(self, model: Model, panel: Panel) -> Likelihood:
        return integrated(Onsets(model, panel), jobs=1)

    def onsets(self, model: Model, panel: Panel) -> Onsets:
        return Onsets(model, panel)

    def notices(self, spec: Spec, panel: Panel) -> Iterator[Notice]:
        origin_has_a_clock = duration_states(spec) >> spec.graph.origin & 1
        if origin_has_a_clock and not (spec.onset.first_row_is_entry or spec.onset.stationary):
            since = "their first row" if panel.healthy_at is None else "`onset.healthy_at`"
            yield Notice(
                "first_entry_assumed",
                f"For those first seen in {spec.graph.origin_name}, `time_in_state` is counted from {since}. "
                "If everyone entered their first state at their first row, say `onset: {first_row_is_entry: true}`.",
            )
        if self.bias:
            yield Notice("biased_onset_method", f"`onset.method: {self.name}` {self.bias} `integrate` is exact.")

    def sentences(self, spec: Spec, converged: bool) -> Iterator[str]:
        onset = spec.onset
        if onset.first_row_is_entry:
            yield "Subjects entered their first state at their first observation."
        elif onset.stationary:
            yield (
                "Subjects were taken to have been met in mid-stay: the time already spent in the first state had the "
                "density S(d) / mean stay, with the hazards as they were at the first observation."
            )
        elif onset.healthy_at:
            yield f"All subjects were taken to have been in {spec.graph.origin_name} at time {onset.healthy_at.text}."
        yield self.describe(spec, converged)

    def describe(self, spec: Spec, converged: bool) -> str:
        return self.description
