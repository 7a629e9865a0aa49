"""The design of a simulation study: the true model, and the specs to fit to each data set drawn from it."""

from dataclasses import dataclass
from pathlib import Path

from msm_cli.callers import option
from msm_cli.errors import InputError
from msm_cli.estimate.refusals import check_resampling
from msm_cli.estimate.state_labels import renamings
from msm_cli.model.coefficients import INTERCEPT
from msm_cli.model.fitted import Fitted
from msm_cli.model.observations.registry import OBSERVATIONS
from msm_cli.simulate.refusals import check_design
from msm_cli.spec.load import load_spec
from msm_cli.spec.schema import Spec
from msm_cli.spec.simulation_blocks import Study, StudyFit
from msm_cli.studies.hazard_curves import curve_times


@dataclass(frozen=True)
class StudyPlan:
    truth: Fitted
    fits: dict[str, Spec]  # by their names in `study.fits`
    replicates: int
    pieces: dict[str, float | None]  # by fit: for how long its predictions hold the hazards constant
    curve_times: tuple[float, ...] = ()  # at which each fit's hazards are kept, for a figure

    @classmethod
    def of(cls, spec: Spec, spec_folder: Path, with_curves: bool = False) -> "StudyPlan":
        """Other specs that this one names are found from `spec_folder`."""
        check_design(spec)
        truth = Fitted.from_values(spec)
        study = spec.study or Study()
        wanted = study.fits or {spec.name: StudyFit()}
        fits = {name: _spec_to_fit(spec, name, fit, spec_folder) for name, fit in wanted.items()}
        if any(renamings(truth.model)):
            fits = {name: _with_states_as_in(spec, fit) for name, fit in fits.items()}
        _check_predictions(spec, study, fits, with_curves)
        pieces = {name: study.piece_of(name) for name in fits}
        return cls(truth, fits, study.replicates, pieces, curve_times(truth) if with_curves else ())


def _check_predictions(truth: Spec, study: Study, fits: dict[str, Spec], with_curves: bool) -> None:
    has_hazards = with_curves or bool(study.hazards)
    is_any_semi_markov = any(spec.semi_markov for spec in [truth, *fits.values()])
    if study.time_in_state is not None and not (has_hazards and is_any_semi_markov):
        message = f"This is only for `study.hazards` or {option('--plot')}, with a semi-Markov model. Remove it."
        raise truth.error(("study", "time_in_state"), message)
    for name, spec in fits.items():
        if study.piece_of(name) is None:
            continue
        is_its_own = name in study.fits and study.fits[name].piece
        place = ("study", "fits", name, "piece") if is_its_own else ("study", "piece")
        if spec.semi_markov:
            raise truth.error(
                place, f"The fit {name} is semi-Markov, and cannot predict in pieces. Give it no `piece`."
            )
        if not (has_hazards or study.probabilities or truth.life_expectancy):
            raise truth.error(place, "There is nothing to predict. Add `probabilities` or `hazards`, or remove this.")


def _spec_to_fit(truth: Spec, name: str, fit: StudyFit, spec_folder: Path) -> Spec:
    place = ("study", "fits", name)
    try:
        spec = load_spec(spec_folder / fit.spec, fit.set) if fit.spec else truth.with_overrides(fit.set)
        check_resampling(spec)
    except InputError as error:
        raise truth.error(place, f"This fit's spec is not valid.\n{error}") from None
    if spec.fit.max_iterations == 0:
        raise spec.error(("fit", "max_iterations"), "A study needs fits. Remove this key.")
    if spec.data.imputation:
        raise spec.error(
            ("data", "imputation"), "A study simulates complete data, with nothing to pool. Remove this key."
        )
    if fit.spec is None and (spec.simulate, spec.study, spec.seed) != (truth.simulate, truth.study, truth.seed):
        raise truth.error(place, "All fits share their data, so none can set simulate, study or seed.")
    return _without_values(spec)


def _without_values(spec: Spec) -> Spec:
    """A fit that started from the truth would flatter the method."""
    no_values = {"values": None}
    changes: dict[str, object] = {}
    for name in ("transitions", "prompted_visits", "frailty", "classes", *(kind.block for kind in OBSERVATIONS)):
        block = getattr(spec, name)
        if isinstance(block, dict):
            changes[name] = {key: entry.model_copy(update=no_values) for key, entry in block.items()}
        elif block:
            changes[name] = block.model_copy(update=no_values)
    return spec.model_copy(update=changes)


def _with_states_as_in(truth: Spec, spec: Spec) -> Spec:
    """Hidden states that could swap their names are told apart by starting at the outcomes' true intercepts."""
    if spec.states != truth.states:
        return spec
    outcomes = dict(spec.outcomes)
    for name, outcome in spec.outcomes.items():
        true = truth.outcomes.get(name)
        if true and true.values and true.family == outcome.family and not outcome.start:
            start = {
                target: {INTERCEPT: terms[INTERCEPT]} for target, terms in true.values.items() if INTERCEPT in terms
            }
            outcomes[name] = outcome.model_copy(update={"start": start})
    return spec.model_copy(update={"outcomes": outcomes})
