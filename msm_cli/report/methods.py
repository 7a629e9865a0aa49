"""A paragraph of methods, true to what was fitted. Hazard families, observations and onset methods give their own."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.model.display_names import DisplayNames
from msm_cli.model.observations.registry import OBSERVATIONS
from msm_cli.model.visit_rates import visit_sentences
from msm_cli.predict.scenarios import profiles_behind, scenario_in_words
from msm_cli.report.coefficients import has_profile_intervals
from msm_cli.report.heterogeneity_methods import heterogeneity_sentences
from msm_cli.report.labels import displayed, level_text
from msm_cli.report.life_table_methods import life_table_sentences
from msm_cli.report.random_table import random_sentences
from msm_cli.results.results import Results
from msm_cli.results.summary import Summary
from msm_cli.spec.constraint_block import CoefficientChoice
from msm_cli.spec.hazard_blocks import Covariate, Transition
from msm_cli.spec.random_block import RandomEffect
from msm_cli.spec.schema import TIME_IN_STATE, Spec
from msm_cli.wording import joined_by_and

COVARIANCES = {
    "observed": "the observed information",
    "scoring": "the outer product of the scores",
    "sandwich": "the sandwich estimator",
}
BOOTSTRAPS = {"percentile": "percentile", "bca": "bias-corrected and accelerated", "studentised": "studentised"}


def methods_text(results: Results) -> str:
    spec = results.fitted.spec
    summary = results.typed_summary
    sentences = [
        *_model(spec, summary),
        *_follow_up(spec),
        *life_table_sentences(results.fitted.model),
        *_hazards(spec),
        *heterogeneity_sentences(results.fitted.model),
        *_constraints(spec),
        *_priors(spec),
        *_records(results),
        *onset_method(spec).sentences(spec, summary.converged),
        *_likelihood(spec, summary),
    ]
    if summary.fitted:
        sentences += [
            *_estimation(results),
            _standard_errors(spec, summary),
            _coefficient_intervals(results),
            *_ceilings(results),
            *random_sentences(results),
            f"Predictions solve the fitted hazards in continuous time, {_prediction_intervals(results)}.",
            *_standardisation(results.fitted.spec),
            *_inputs_and_scenarios(spec),
        ]
    else:
        sentences.append("Nothing was estimated, so there are no standard errors.")
    return displayed(" ".join(sentences))


def _model(spec: Spec, summary: Summary) -> Iterator[str]:
    kind = "semi-Markov" if spec.semi_markov else "Markov"
    names = DisplayNames.of(spec)
    states = [names.state(state) for state in spec.graph.states]
    fitted_to = "fitted to" if summary.fitted else "evaluated at given values on"
    yield (
        f"A continuous-time {kind} model with {len(states)} states ({joined_by_and(states)}) was {fitted_to} "
        f"{summary.n_rows:,} observations of {summary.n_subjects:,} subjects, with msm {summary.version} "
        "(the Python package msm-cli)."
    )
    unit = f", in {spec.time.unit}" if spec.time.unit and spec.time.unit != spec.data.time else ""
    origin = f", and baseline hazards counted it from {spec.time.origin:g}" if spec.time.origin else ""
    yield f"The time scale was “{names.covariate(spec.data.time)}”{unit}{origin}."


def _follow_up(spec: Spec) -> Iterator[str]:
    data = spec.data
    names = DisplayNames.of(spec)
    if data.spells:
        yield "Each stay was observed continuously, and moves in any gap between stays were interval-censored."
    elif data.continuous is not None and not data.continuous.names:
        yield "Subjects were observed continuously, so the times of all moves were exact."
    else:
        dated = [names.state(state) for state in data.exact_entry]
        exact = f", except entry to {joined_by_and(dated)}, whose time was exact" if dated else ""
        undated = f" unless {data.undated.text}" if data.undated else ""
        yield f"Moves were interval-censored between observations{exact}{undated}."
        if data.continuous is not None:
            yield f"Intervals with {data.continuous.text} were observed continuously."
    if data.censored:
        yield "A censored observation contributed the sum over the states that it allows."
    if data.follow_up_end:
        yield f"Follow-up for death ended at {data.follow_up_end}."
    if data.visits_stop_in:
        last_states = " or ".join(map(names.state, data.visits_stop_in))
        yield f"By design, visits ended once a subject was recorded as {last_states}."
    if data.count:
        yield f"Each history in the file stood for as many subjects as {data.count} gives."
    if data.where:
        yield f"Only rows with {data.where.text} were used."
    if data.impossible == "keep_previous":
        yield "Any state that could not be reached from the one before was replaced by that one."


def _hazards(spec: Spec) -> Iterator[str]:
    """Transitions that are described alike are named together."""
    names = DisplayNames.of(spec)
    labels_by_baseline = defaultdict(list)
    labels_by_covariates: dict[str, list[str]] = defaultdict(list)
    labels_by_covariates_on_time: dict[str, list[str]] = defaultdict(list)
    for label, transition in spec.transitions.items():
        if transition.has_coefficients:
            labels_by_baseline[_baseline(transition)].append(label)
            if transition.covariates:
                alike = labels_by_covariates_on_time if transition.has_time_ratios else labels_by_covariates
                alike[joined_by_and(_covariate(term, names) for term in transition.covariates)].append(label)
    if labels_by_baseline:
        yield f"The baseline hazard was {_for_transitions(spec, labels_by_baseline)}."
    if labels_by_covariates:
        yield f"Covariates acted additively on the log hazard: {_for_transitions(spec, labels_by_covariates)}."
    if labels_by_covariates_on_time:
        yield (
            "Covariates acted additively on log time (accelerated failure time), so their effects are time ratios: "
            f"{_for_transitions(spec, labels_by_covariates_on_time)}."
        )


def _baseline(transition: Transition) -> str:
    on_clock = " in the time since entry to the state" if transition.clock == TIME_IN_STATE else ""
    return transition.hazard.family.description(on_clock)


def _covariate(term: Covariate, names: DisplayNames) -> str:
    if isinstance(term, str):
        return _whole_term(term, names)
    if isinstance(term, RandomEffect):
        return f"a normal random effect of {names.covariate(term.random)}"
    curve = f"{names.covariate(term.smooth)} (as {term.spline_description})"
    return curve if term.by is None else f"a change in the effect of {names.covariate(term.by)} with {curve}"


def _whole_term(term: str, names: DisplayNames) -> str:
    """A covariate is named without any of its levels."""
    return names.covariate(term) if term in names.labels else names.term(term)


def _for_transitions(spec: Spec, labels_by_phrase: Mapping[str, Sequence[str]]) -> str:
    return "; ".join(f"{phrase} for {_transitions(spec, labels)}" for phrase, labels in labels_by_phrase.items())


def _transitions(spec: Spec, labels: Sequence[str]) -> str:
    estimated = {label for label, transition in spec.transitions.items() if transition.has_coefficients}
    if len(labels) > 1 and set(labels) == estimated:
        return "every estimated transition" if len(estimated) < len(spec.transitions) else "every transition"
    return _named(spec, labels)


def _named(spec: Spec, targets: Sequence[str]) -> str:
    return joined_by_and(map(DisplayNames.of(spec).transition, targets))


def _constraints(spec: Spec) -> Iterator[str]:
    for label, transition in spec.transitions.items():
        if transition.equals is not None:
            names = sorted(transition.equals.names & spec.constants.keys())
            values = [f"{name} = {spec.constants[name]:g}" for name in names]
            constants = f", with {joined_by_and(values)}" if values else ""
            yield f"The hazard of {_transitions(spec, [label])} was defined as {transition.equals.text}{constants}."
    for rule in spec.constraints:
        where = _where(spec, rule, every="every other" if rule.opposite else "every")
        if rule.opposite:
            where += f" and, with its sign changed, on {_named(spec, rule.opposite)}"
        held = "constrained to be equal" if rule.equal else f"fixed at {rule.value:g}"
        term = _whole_term(rule.equal or rule.fix or "", DisplayNames.of(spec))
        yield f"The term {term} was {held} on {where}."


def _where(spec: Spec, choice: CoefficientChoice, every: str = "every") -> str:
    if choice.is_of_hazards:
        return _transitions(spec, choice.listed) if choice.listed else f"{every} transition that has it"
    targets = _named(spec, choice.listed) if choice.listed else f"{every} target that has it"
    return f"{targets} ({choice.part.replace('_', ' ')})"


def _priors(spec: Spec) -> Iterator[str]:
    for prior in spec.priors:
        term = _whole_term(prior.term, DisplayNames.of(spec))
        yield (
            f"The term {term} had a normal prior with mean {prior.mean:g} and standard deviation {prior.sd:g} "
            f"on {_where(spec, prior)}."
        )


def _ceilings(results: Results) -> Iterator[str]:
    labels = [ceiling.transition for ceiling in results.fitted.model.facts.ceilings]
    if labels:
        transitions = _transitions(results.fitted.spec, labels)
        yield f"Where the hazard of {transitions} headed for zero, its level was bounded by profile likelihood."


def _records(results: Results) -> Iterator[str]:
    spec = results.fitted.spec
    if not results.fitted.model.starting_mix and onset_method(spec).conditions_on_first_state:
        yield "The likelihood was conditional on each subject's first state."
    for kind in OBSERVATIONS:
        yield from kind.sentences(spec)
    yield from visit_sentences(spec)
    if results.typed_summary.equal_visit_rates:
        yield "Whether those rates were equal was judged by a Wald test, on the covariance behind the standard errors."


def _likelihood(spec: Spec, summary: Summary) -> Iterator[str]:
    if spec.time.grid == "exact":
        error = summary.grid_error
        accuracy = f", with an estimated numerical error of {error:.1g} in −2 log L" if error else ""
        yield f"The likelihood was computed in continuous time{accuracy}."
    else:
        points = "starts" if spec.time.evaluate == "left" else "midpoints"
        yield f"In the likelihood, hazards were held constant {_cells(spec)}, at their values at the {points}."
    if spec.data.weight:
        scale = "sum to the effective sample size" if spec.random_names else "a mean of 1"
        yield f"Subjects were weighted by {spec.data.weight}, rescaled to {scale}."


def _cells(spec: Spec) -> str:
    time = spec.time
    if time.grid == "visits":
        pieces = f", in pieces of at most {time.step:g}" if time.step else ""
        return f"between successive observations{pieces}"
    if time.step:
        return f"in cells of length {time.step:g}"
    return "in cells cut at " + joined_by_and(f"{cut:g}" for cut in time.breaks or ())


def _estimation(results: Results) -> Iterator[str]:
    spec = results.fitted.spec
    summary = results.typed_summary
    splines = results.fitted.model.hazards.splines
    penalised = "penalised " if splines or summary.random else ""
    pseudo = "pseudo-" if spec.data.weight else ""
    if spec.priors:
        yield (
            f"Estimates are the posterior mode, which maximises the {penalised}{pseudo}likelihood times the priors. "
            "The priors are left out of −2 log L, and lower the effective degrees of freedom."
        )
    else:
        yield f"Estimation was by maximum {penalised}{pseudo}likelihood."
    if splines:
        ways = dict.fromkeys(_how_smoothed(spec, term.smoothing) for term in splines)
        yield f"Smoothing was {' or '.join(ways)}, giving {summary.edf:.1f} effective degrees of freedom."
    if spec.data.imputation:
        own_smoothing = " and the same knots but its own smoothing" if splines else ""
        yield (
            f"Each of {summary.imputations:,} imputed data sets was fitted with the same terms{own_smoothing}, "
            "and the fits were pooled by Rubin's rules."
        )
    if not summary.converged:
        yield "The optimiser did not converge, so these are not the maximum's estimates."


def _how_smoothed(spec: Spec, smoothing: object) -> str:
    """`smoothing` is a spline's `lambda`: a word, a list or a number."""
    if isinstance(smoothing, str):
        return f"chosen by {spec.fit.smoothing.upper()}"
    if isinstance(smoothing, tuple):
        return "chosen from a list by AIC"
    return "fixed in advance"


def _standard_errors(spec: Spec, summary: Summary) -> str:
    assert summary.covariance
    source = COVARIANCES[summary.covariance]
    if spec.data.imputation or (onset_method(spec).imputes and summary.converged):
        source += " within each imputation"
    survey_columns = {"clusters": spec.data.cluster, "strata": spec.data.strata}
    allowed_for = [f"{kind} ({column})" for kind, column in survey_columns.items() if column]
    if allowed_for and summary.covariance == "sandwich":
        source += f", allowing for {joined_by_and(allowed_for)}"
    if spec.priors:
        source += ", with the priors' precision added"
    if summary.splines:
        source += ", with the penalty added and smoothing parameters held fixed"
    elif summary.random:
        source += ", with the penalty on the random effects added"
    return f"Standard errors came from {source}."


def _coefficient_intervals(results: Results) -> str:
    spec = results.fitted.spec
    if spec.data.imputation:
        return f"Coefficients have {level_text(spec)} intervals and p-values from t on Rubin's degrees of freedom."
    if has_profile_intervals(results):
        penalised = "penalised " if results.fitted.model.penalties or spec.priors else ""
        held = ", with the penalties' weights held fixed" if results.fitted.model.penalties else ""
        return (
            f"Coefficients have {level_text(spec)} intervals from the profile of the {penalised}likelihood{held}. "
            "The p-values are Wald's."
        )
    run = results.typed_summary.bootstrap
    if not (results.fitted.bootstrap and run):
        return f"Coefficients have Wald {level_text(spec)} intervals and p-values."
    intervals = f"{BOOTSTRAPS[run.type]} {level_text(spec)} intervals"
    return f"Coefficients have {intervals} from {_resamples(results)}. The p-values are Wald's."


def _resamples(results: Results) -> str:
    spec = results.fitted.spec
    run = results.typed_summary.bootstrap
    assert run
    units = "clusters" if spec.data.cluster else "subjects"
    strata = spec.bootstrap.strata or spec.data.strata
    within = f" within {strata.replace('first_state', 'first states')}" if strata else ""
    failed = f" ({run.failed:,} did not converge and were left out)" if run.failed else ""
    redrawn = ", each with the priors' means drawn afresh from the priors" if spec.priors else ""
    return f"{run.replicates:,} bootstrap resamples of {units}{within}{failed}{redrawn}"


def _inputs_and_scenarios(spec: Spec) -> Iterator[str]:
    for name, scenario in spec.scenarios.items():
        own_profile, *_ = profiles_behind(spec, name)
        changes = "; ".join(scenario_in_words(spec, name)) or "unchanged"
        how = ", with log-hazards moving linearly" if scenario.wane and scenario.wane.start < scenario.wane.end else ""
        yield f"The scenario {name} is the profile {own_profile} ({changes}){how}."
    uncertain = [f"{name} ({given.law.name})" for name, given in spec.inputs.items() if given.fixed is None]
    if uncertain and spec.intervals.draws:
        yield f"Each draw also took an independent draw of each input: {', '.join(uncertain)}."
        if spec.bootstrap.type != "percentile" and spec.intervals.method in (None, "bootstrap"):
            yield "Results that depend on an input have percentile intervals."


def _standardisation(spec: Spec) -> Iterator[str]:
    block = spec.life_expectancy
    if not (block and block.standardise):
        return
    mean = "weighted mean" if spec.data.weight else "mean"
    within = f", within subgroups of {joined_by_and(list(block.groups))}" if block.groups else ""
    yield (
        f"Life expectancies were standardised: each is the {mean} over the fitted subjects, with the covariates of "
        f"their first rows{within}. Their intervals take these subjects as fixed."
    )


def _prediction_intervals(results: Results) -> str:
    fitted = results.fitted
    summary = results.typed_summary
    if fitted.spec.intervals.draws:
        if fitted.imputations:
            return "at the pooled estimates, with intervals from equally many normal draws from each imputation's fit"
        if summary.intervals == "simulation":
            return "with intervals from draws of the parameters from their normal approximation"
        if summary.intervals == "bootstrap" and fitted.bootstrap is not None:
            if has_profile_intervals(results):  # so that no sentence has yet spoken of the bootstrap
                return f"with {BOOTSTRAPS[fitted.bootstrap.kind]} intervals from {_resamples(results)}"
            return "with intervals from the same resamples"
        if summary.intervals == "metropolis" and fitted.metropolis is not None:
            run = summary.metropolis
            assert run
            target = "posterior" if fitted.spec.priors else "likelihood"
            mixing = "R-hat not finite" if run.r_hat is None else f"R-hat at most {run.r_hat:.2f}"
            return f"with intervals from {run.chains} random-walk Metropolis chains on the {target} ({mixing})"
    return "without intervals"
