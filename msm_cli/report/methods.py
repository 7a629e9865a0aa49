"""A paragraph of methods, true to what was fitted."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from msm_cli.report.canvas import shown
from msm_cli.report.prediction_plots import level_text
from msm_cli.results.results import Results
from msm_cli.spec.blocks import Covariate, SplineSettings, Transition
from msm_cli.spec.schema import TIME_IN_STATE, Spec

FORM_NAMES = {"exponential": "constant", "gompertz": "Gompertz", "weibull": "Weibull"}  # where not the spec's own
COVARIANCES = {
    "observed": "the observed information",
    "scoring": "the outer product of the scores",
    "sandwich": "the sandwich estimator",
}
ONSETS = {
    "integrate": "Unknown times of entry to a state were integrated out of the likelihood.",
    "em": "For subjects first seen ill, the time of onset was set to its conditional mean and the model refitted until "
    "the estimates settled; the information ignores that imputation. Other unknown times of onset were integrated out.",
    "unconditional": "Unknown times of onset were integrated out, without conditioning on the first state or on "
    "survival to the first visit.",
    "midpoint": "Each unknown time of onset was taken to be the middle of its interval.",
}
BOOTSTRAPS = {"percentile": "percentile", "bca": "bias-corrected and accelerated", "studentised": "studentised"}


def methods_text(results: Results) -> str:
    spec = results.fitted.spec
    parts = (_model(results), _observation(spec), _hazards(spec), _records(results), _fitting(results))
    return shown(" ".join(sentence for part in (*parts, _uncertainty(results)) for sentence in part))


def _listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def _numbers(values: Iterable[float]) -> str:
    return _listed(f"{value:g}" for value in values)


def _model(results: Results) -> Iterator[str]:
    spec, summary = results.fitted.spec, results.summary
    kind, graph = "semi-Markov" if spec.semi_markov else "Markov", spec.graph
    verb, to = ("fitted", "to") if summary["fitted"] else ("evaluated at given values", "on")
    yield (
        f"A continuous-time {kind} model with {len(graph.states)} states ({_listed(graph.states)}) was {verb} {to} "
        f"{summary['n_rows']:,} observations of {summary['n_subjects']:,} subjects, with msm {summary['version']} "
        "(the Python package msm-cli)."
    )
    unit = f", in {spec.time.unit}" if spec.time.unit and spec.time.unit != spec.data.time else ""
    origin = f", and baseline hazards counted it from {spec.time.origin:g}" if spec.time.origin else ""
    yield f"The time scale was “{spec.data.time}”{unit}{origin}."


def _observation(spec: Spec) -> Iterator[str]:
    data = spec.data
    if data.continuous is not None and not data.continuous.names:
        yield "Subjects were observed continuously, so the times of all moves were exact."
    else:
        exact = f", except entry to {_listed(data.exact_entry)}, whose time was exact" if data.exact_entry else ""
        undated = f" unless {data.undated.text}" if data.undated else ""
        yield f"Moves were interval-censored between observations{exact}{undated}."
        if data.continuous is not None:
            yield f"Intervals with {data.continuous.text} were observed continuously."
    if data.censored:
        yield "A censored observation contributed the sum over the states that it allows."
    if data.follow_up_end:
        yield f"Follow-up for death ended at {data.follow_up_end}."
    if data.where:
        yield f"Only rows with {data.where.text} were used."
    if data.impossible == "keep_previous":
        yield "Any state that could not be reached from the one before was replaced by that one."


def _spline(settings: SplineSettings) -> str:
    if settings.basis == "pspline":
        return f"a P-spline of {settings.size} basis functions with a penalty of order {settings.penalty_order}"
    return f"a penalised cubic regression spline with {settings.size} knots"


def _baseline(move: Transition) -> str:
    hazard, clock = move.hazard, " in the time since entry to the state" * (move.clock == TIME_IN_STATE)
    if hazard.form == "piecewise":
        return f"piecewise constant{clock} (changing at {_numbers(hazard.breaks)})"
    if hazard.form == "spline":
        return f"{_spline(hazard)}{clock}, on the log scale,"
    return FORM_NAMES.get(hazard.form, hazard.form) + clock * (hazard.form != "exponential")


def _covariate(term: Covariate) -> str:
    return term if isinstance(term, str) else f"{term.smooth} (as {_spline(term)})"


def _where(spec: Spec, labels: Iterable[str]) -> str:
    labels = list(labels)
    if len(labels) > 1 and set(labels) == spec.transitions.keys() - spec.equalities.keys():
        return "every estimated transition" if spec.equalities else "every transition"
    return _listed(labels)


def _hazards(spec: Spec) -> Iterator[str]:
    baselines, effects = defaultdict(list), defaultdict(list)
    for label, move in spec.transitions.items():
        if move.equals is None:
            baselines[_baseline(move)].append(label)
            if move.covariates:
                effects[_listed(map(_covariate, move.covariates))].append(label)
    yield f"The baseline hazard was {'; '.join(f'{form} for {_where(spec, on)}' for form, on in baselines.items())}."
    if effects:
        lists = "; ".join(f"{names} for {_where(spec, on)}" for names, on in effects.items())
        yield f"Covariates acted additively on the log hazard: {lists}."
    for label, move in spec.transitions.items():
        if move.equals is not None:
            known = [f"{name} = {spec.constants[name]:g}" for name in sorted(move.equals.names & spec.constants.keys())]
            constants = f", with {_listed(known)}" if known else ""
            yield f"The hazard of {label} was defined as {move.equals.text}{constants}."
    for rule in spec.constraints:
        where = _where(spec, rule.transitions) if rule.transitions else "every transition that has it"
        held = "constrained to be equal" if rule.equal else f"fixed at {rule.value:g}"
        yield f"The term {rule.equal or rule.fix} was {held} on {where}."


def _given(covariates: Iterable[str]) -> str:
    names = list(dict.fromkeys(covariates))
    return f" on {_listed(names)}" if names else " with intercepts only"


def _records(results: Results) -> Iterator[str]:
    spec, missing = results.fitted.spec, results.fitted.spec.missing
    if spec.initial_state:
        yield f"The first state was modelled jointly, by multinomial logit{_given(spec.initial_state.covariates)}."
    elif not (spec.semi_markov and spec.onset.method == "unconditional"):
        yield "The likelihood was conditional on each subject's first state."
    if missing.model == "selection":
        states = spec.graph.names(spec.graph.living)
        names = (name for state in states for name in missing.states.get(state, missing).covariates)
        yield (
            "Missing states were not taken to be ignorable: the probability of being observed in each living state "
            f"was modelled jointly, by {missing.link} regression{_given(names)}."
        )
    elif missing.model == "at_random":
        yield "At a visit with no state the subject was taken to be alive, with the state missing at random."
    if spec.misclassification:
        pairs = _listed(
            f"{true} as {other}" for true, others in spec.misclassification.states.items() for other in others
        )
        given = _given(spec.misclassification.covariates)
        yield f"Misclassification ({pairs}) was modelled by multinomial logit{given}."
    if spec.semi_markov:
        yield from _onset(results)


def _onset(results: Results) -> Iterator[str]:
    spec, onset = results.fitted.spec, results.fitted.spec.onset
    if onset.first_row_is_entry:
        yield "Subjects entered their first state at their first observation."
    elif onset.healthy_at:
        yield f"All subjects were taken to have been in {spec.graph.origin_name} at time {onset.healthy_at.text}."
    if _imputed(results):
        unseen = "could have fallen ill unseen" if onset.unseen == "impute" else "were taken to have stayed healthy"
        yield (
            f"Times of onset were imputed {onset.imputations} times from a normal interval regression"
            f"{_given(onset.covariates)}, and the fits pooled by Rubin's rules; those never seen ill {unseen}."
        )
    else:
        yield ONSETS.get(onset.method, "The planned imputation of the times of onset was not carried out.")


def _imputed(results: Results) -> bool:
    return results.fitted.spec.onset.method == "impute" and results.summary["converged"]


def _grid(results: Results) -> str:
    time, error = results.fitted.spec.time, results.summary["grid_error"]
    if time.grid == "exact":
        accuracy = f", with an estimated numerical error of {error:.1g} in −2 log L" if error else ""
        return f"The likelihood was computed in continuous time{accuracy}."
    if time.grid == "visits":
        cells = "between successive observations" + (f", in pieces of at most {time.step:g}" if time.step else "")
    else:
        cells = f"in cells of length {time.step:g}" if time.step else f"in cells cut at {_numbers(time.breaks or ())}"
    where = "starts" if time.evaluate == "left" else "midpoints"
    return f"In the likelihood, hazards were held constant {cells}, at their values at the {where}."


def _fitting(results: Results) -> Iterator[str]:
    spec, summary, splines = results.fitted.spec, results.summary, results.fitted.model.hazards.splines
    yield _grid(results)
    if spec.data.weight:
        yield f"Subjects were weighted by {spec.data.weight}, rescaled to a mean of 1."
    if not summary["fitted"]:
        yield "Nothing was estimated, so there are no standard errors."
        return
    yield f"Estimation was by maximum {'penalised ' * bool(splines)}{'pseudo-' * bool(spec.data.weight)}likelihood."
    if splines:
        ways: dict[type, str] = {str: f"chosen by {spec.fit.smoothing.upper()}", tuple: "chosen from a list by AIC"}
        used = dict.fromkeys(ways.get(type(term.smoothing), "fixed in advance") for term in splines)
        yield f"Smoothing was {' or '.join(used)}, giving {summary['edf']:.1f} effective degrees of freedom."
    if not summary["converged"]:
        yield "The optimiser did not converge, so these are not the maximum's estimates."


def _uncertainty(results: Results) -> Iterator[str]:
    fitted, summary, spec = results.fitted, results.summary, results.fitted.spec
    if not summary["fitted"]:
        return
    design = [
        f"{kind} ({name})" for kind, name in (("clusters", spec.data.cluster), ("strata", spec.data.strata)) if name
    ]
    source = COVARIANCES[summary["covariance"]] + " within each imputation" * _imputed(results)
    allowing = f", allowing for {_listed(design)}" if design and summary["covariance"] == "sandwich" else ""
    penalty = ", with the penalty added and smoothing parameters held fixed" * bool(summary["splines"])
    yield f"Standard errors came from {source}{allowing}{penalty}."
    if fitted.bootstrap:
        run, strata = summary["bootstrap"], spec.bootstrap.strata or spec.data.strata
        within = f" within {strata.replace('first_state', 'first states')}" if strata else ""
        failed = f" ({run['failed']:,} did not converge and were left out)" if run["failed"] else ""
        yield (
            f"Coefficients have {BOOTSTRAPS[run['type']]} {level_text(spec)} intervals from {run['replicates']:,} "
            f"bootstrap resamples of {'clusters' if spec.data.cluster else 'subjects'}{within}{failed}."
            " The p-values are Wald's."
        )
    else:
        yield f"Coefficients have Wald {level_text(spec)} intervals and p-values."
    yield f"Predictions solve the fitted hazards in continuous time{_prediction_intervals(results)}."


def _prediction_intervals(results: Results) -> str:
    fitted, method = results.fitted, results.summary["intervals"]
    if not fitted.spec.intervals.draws or (method != "simulation" and getattr(fitted, method) is None):
        return ", without intervals"
    if method == "metropolis":
        run = results.summary["metropolis"]
        chains = f"{run['chains']} random-walk Metropolis chains on the likelihood (R-hat at most {run['r_hat']:.2f})"
        return f", with intervals from {chains}"
    if method == "bootstrap":
        return ", with intervals from the same resamples"
    return ", with intervals from draws of the parameters from their normal approximation"
