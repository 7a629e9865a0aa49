"""Rules that span several keys. A key that would have no effect is refused, never ignored."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from msm_cli.spec.blocks import Time
from msm_cli.spec.constraint_block import CoefficientChoice, Constraint
from msm_cli.spec.document import Document, KeyPath, Problem
from msm_cli.spec.hazard_blocks import Covariate, Defaults, Hazard, Smooth, SplineSettings, hazard_families
from msm_cli.spec.heterogeneity_checks import heterogeneity_problems
from msm_cli.spec.labels import ends, standard_label
from msm_cli.spec.life_table_checks import life_table_problems
from msm_cli.spec.outcome_checks import outcome_problems
from msm_cli.spec.prompted_block import prompted_problems
from msm_cli.spec.random_checks import random_problems
from msm_cli.spec.resolve import matching, with_targets_in_full
from msm_cli.spec.schema import Spec
from msm_cli.spec.simulation_blocks import simulation_problems
from msm_cli.spec.time_effect_checks import time_effect_problems
from msm_cli.spec.top_level import WrittenSpec
from msm_cli.wording import shown, suggestion

SMALLEST_PSPLINE = 4  # cubic B-splines on a single interval


class KeysOfChoice(NamedTuple):
    block: str
    switch: str  # its key that makes a choice
    choices: tuple[str, ...]
    keys: tuple[str, ...]  # those that serve only these choices


KEYS_OF_CHOICE = (
    KeysOfChoice("missing", "model", choices=("selection",), keys=("link", "covariates", "states", "values")),
    KeysOfChoice("onset", "method", choices=("impute",), keys=("imputations", "covariates", "unseen")),
    KeysOfChoice("time", "grid", choices=("visits", "fixed"), keys=("step", "evaluate")),
    KeysOfChoice("time", "grid", choices=("fixed",), keys=("breaks",)),
)


def block_problems(spec: WrittenSpec, document: Document) -> Iterator[Problem]:
    """Those that can be seen before defaults are worked in."""
    yield from _transition_problems(spec, document)
    for index, constraint in enumerate(spec.constraints):
        yield from _constraint_problems(("constraints", index), constraint, spec)
    for index, prior in enumerate(spec.priors):
        yield from choice_problems(("priors", index), prior, spec)
    yield from _grid_problems(spec.time)
    yield from _keys_of_other_choices(spec)
    yield from _option_problems(spec)


def model_problems(spec: Spec) -> Iterator[Problem]:
    """Those of the model as a whole."""
    # Working these out raises their own errors, with the place.
    _ = spec.equalities
    spec.expanded(spec.data.time)
    yield from _covariate_problems(spec)
    yield from time_effect_problems(spec)
    yield from life_table_problems(spec)
    yield from random_problems(spec)
    yield from prompted_problems(spec)
    yield from outcome_problems(spec)
    yield from heterogeneity_problems(spec)
    yield from simulation_problems(spec)
    if spec.onset.model_fields_set and not spec.semi_markov:
        message = "This has no effect in a Markov model: no transition uses time_in_state, as a covariate or clock."
        yield Problem(("onset",), message)
    if spec.data.death_tolerance and not spec.graph.absorbing:
        yield from _idle(("data",), ["death_tolerance"], "when no state is absorbing")
    if spec.fit.given("smoothing") and not any(spline.smoothing == "auto" for spline in _splines(spec)):
        yield from _idle(("fit",), ["smoothing"], "without a spline that has 'lambda: auto'")


def _idle(path: KeyPath, keys: Iterable[str], reason: str) -> Iterator[Problem]:
    """Refuse each of these keys, which were written to no purpose."""
    for key in keys:
        yield Problem((*path, key), f"This has no effect {reason}. Remove it.")


def _keys_of_other_choices(spec: WrittenSpec) -> Iterator[Problem]:
    for rule in KEYS_OF_CHOICE:
        block = getattr(spec, rule.block)
        if getattr(block, rule.switch) not in rule.choices:
            needed = " or ".join(f"'{rule.switch}: {choice}'" for choice in rule.choices)
            yield from _idle((rule.block,), block.given(*rule.keys), f"without {needed}")


def _transition_problems(spec: WrittenSpec, document: Document) -> Iterator[Problem]:
    yield from _setting_problems(("defaults",), spec.defaults)
    for label, transition in spec.transitions.items():
        path = ("transitions", label)
        settings = transition.given(*Defaults.model_fields, "add_covariates")
        if transition.has_coefficients:
            yield from _setting_problems(path, transition)
        elif transition.equals is None:
            yield from _idle(path, settings, "beside 'life_table: only', which has no coefficients")
        else:
            yield from _idle(path, [*settings, *transition.given("life_table")], "beside 'equals'")
    for key in spec.defaults.given(*Defaults.model_fields):
        unused = all(transition.given(key) for transition in spec.transitions.values() if transition.has_coefficients)
        if unused and document.is_overridden(("defaults", key)):
            yield from _idle(("defaults",), [key], "when every transition has its own")


def _setting_problems(path: KeyPath, settings: Defaults) -> Iterator[Problem]:
    yield from _hazard_problems((*path, "hazard"), settings.hazard)
    for key in ("covariates", "add_covariates"):
        for index, term in enumerate(getattr(settings, key, ())):
            if isinstance(term, Smooth):
                yield from _spline_problems((*path, key, index), term)
                if term.by == term.smooth:
                    message = f"{term.by} cannot change its own effect. For a smooth effect of it, leave out 'by'."
                    yield Problem((*path, key, index, "by"), message)
    if settings.start and settings.values is not None:
        yield from _idle(path, ["start"], "beside 'values', where the fit starts")


def _hazard_problems(path: KeyPath, hazard: Hazard) -> Iterator[Problem]:
    family = hazard.family
    for other in hazard_families().values():
        unread = [key for key in other.shared_keys if key not in family.shared_keys]
        yield from _idle(path, hazard.given(*unread), f"without 'form: {other.name}'")
    for message in family.problems():
        yield Problem(path, message)
    if family.has_spline:
        yield from _spline_problems(path, hazard)


def _spline_problems(path: KeyPath, spline: SplineSettings) -> Iterator[Problem]:
    if spline.basis == "cubic":
        yield from _idle(path, spline.given("penalty_order"), "without 'basis: pspline'")
        if spline.knots and len(spline.knots) != spline.size:
            yield Problem((*path, "size"), f"The size is the number of knots, here {len(spline.knots)}. Remove it.")
        return
    least_size = max(SMALLEST_PSPLINE, spline.penalty_order + 1)
    if spline.knots:
        yield Problem((*path, "knots"), "A pspline's knots are evenly spaced. Remove these, or use 'basis: cubic'.")
    elif spline.size < least_size:
        yield Problem((*path, "size"), f"This pspline needs a size of at least {least_size}.")


def _splines(spec: Spec) -> Iterator[SplineSettings]:
    for transition in spec.transitions.values():
        if transition.hazard.family.has_spline:
            yield transition.hazard
        yield from (term for term in transition.covariates if isinstance(term, Smooth))


def _covariate_problems(spec: Spec) -> Iterator[Problem]:
    for path, terms in spec.covariate_lists():
        block, target, *_ = path
        # A model of the records has only an intercept, as a constant hazard does.
        hazard = spec.transitions[str(target)].hazard if block == "transitions" else Hazard()
        yield from _term_problems(path, terms, _baseline_terms(hazard))


def _baseline_terms(hazard: Hazard) -> set[str]:
    """The names that a covariate beside this baseline cannot have."""
    coefficients = hazard.family.coefficients(transition="")
    return {name for coefficient in coefficients for name in (coefficient.term, coefficient.stem)}


def _term_problems(path: KeyPath, terms: Sequence[Covariate], baseline: set[str]) -> Iterator[Problem]:
    seen: set[tuple[str, ...]] = set()
    for index, term in enumerate(terms):
        name = term if isinstance(term, str) else term.title
        if name in baseline:
            yield Problem((*path, index), f"{shown(name)} names a baseline term here. Derive it under another name.")
        factors = tuple(sorted(name.split(":")))
        if factors in seen:
            yield Problem((*path, index), f"{shown(name)} repeats an earlier covariate, so the two are collinear.")
        seen.add(factors)


def _constraint_problems(path: KeyPath, constraint: Constraint, spec: WrittenSpec) -> Iterator[Problem]:
    if (constraint.equal is None) == (constraint.fix is None):
        yield Problem(path, "A constraint has either 'equal' or 'fix'. Start each one with its own '-'.")
    elif constraint.fix and constraint.value is None:
        yield Problem((*path, "fix"), "Give the number to hold it at, as in {fix: slope, value: 0}.")
    elif constraint.equal:
        yield from _idle(path, constraint.given("value"), "without 'fix'")
    else:
        yield from _idle(path, constraint.given("opposite"), "without 'equal'")
    in_choice = list(choice_problems(path, constraint, spec))
    yield from in_choice
    if in_choice or not constraint.equal:
        return
    in_full = with_targets_in_full(constraint, spec)
    for target in in_full.opposite or ():
        if target in in_full.listed:
            yield Problem((*path, "opposite"), f"{shown(target)} cannot be opposite to itself. List it only once.")
    if len(in_full.listed) == 1 and not in_full.opposite:
        key = "transitions" if constraint.transitions else "targets"
        yield Problem((*path, key), f"'equal' needs at least two {key}, and this is only one.")


def choice_problems(path: KeyPath, choice: CoefficientChoice, spec: WrittenSpec) -> Iterator[Problem]:
    """The targets of other parts than the hazards can rest on the data, so the model checks those."""
    if choice.transitions and not choice.is_of_hazards:
        yield Problem((*path, "transitions"), f"Only hazards are on transitions. For {choice.part}, write 'targets'.")
    elif choice.transitions and choice.targets:
        yield Problem((*path, "targets"), "'transitions' already lists the targets. Keep one of the two.")
    if not choice.is_of_hazards:
        return
    for key, patterns in choice.target_lists.items():
        for index, pattern in enumerate(patterns):
            if not matching(pattern, spec):
                hint = "" if key == "transitions" or len(ends(pattern)) == 2 else " Or say which 'part' it is in."
                yield Problem((*path, key, index), _why_unmatched(standard_label(pattern), spec) + hint)


def _why_unmatched(pattern: str, spec: WrittenSpec) -> str:
    if len(ends(pattern)) != 2:
        return f"Write {shown(pattern)} as 'from -> to', where 'any' matches every state."
    if pattern in spec.transitions:
        definition = "'equals'" if spec.transitions[pattern].equals else "the life table"
        return f"{shown(pattern)} is defined by {definition}, so it has no coefficients to constrain."
    return f"{shown(pattern)} matches no transition with coefficients. {suggestion(pattern, spec.transitions)}"


def _grid_problems(time: Time) -> Iterator[Problem]:
    if time.grid != "exact" and time.evaluate is None:
        yield Problem(("time", "grid"), "Say where hazards are taken: add 'evaluate: left' or 'evaluate: midpoint'.")
    if time.grid == "fixed" and len(time.given("step", "breaks")) != 1:
        yield Problem(("time", "grid"), "A fixed grid needs either 'step' or 'breaks', and not both.")


def _option_problems(spec: WrittenSpec) -> Iterator[Problem]:
    onset = spec.onset
    expectancy = spec.life_expectancy
    if onset.first_row_is_entry:
        yield from _idle(("onset",), onset.given("healthy_at"), "when 'first_row_is_entry' gives the time of entry")
    if onset.stationary and (onset.first_row_is_entry or onset.healthy_at):
        other = "first_row_is_entry" if onset.first_row_is_entry else "healthy_at"
        yield Problem(("onset", "stationary"), f"This and '{other}' both give the time in the first state. Keep one.")
    if onset.stationary and (spec.frailty or spec.classes):
        message = "Long stays would select on a frailty or a class, which this leaves out. Use 'first_row_is_entry'."
        yield Problem(("onset", "stationary"), message)
    if onset.stationary and onset.method != "integrate":
        yield Problem(("onset", "method"), "Only 'integrate' allows for 'stationary'. Remove one of the two.")
    if onset.method == "unconditional" and onset.healthy_at is None:
        yield Problem(("onset", "method"), "This method starts everyone at 'healthy_at', so it needs that key.")
    if spec.fit.max_iterations == 0 and spec.fit.starts:
        yield from _idle(("fit",), ["starts"], "with 'max_iterations: 0'")
    if spec.misclassification and spec.misclassification.first_state == "uncertain" and spec.initial_state is None:
        message = "An uncertain first state needs a model of its own. Add 'initial_state: {}' at the top level."
        yield Problem(("misclassification", "first_state"), message)
    if expectancy and expectancy.until <= max(expectancy.at):
        message = f"This is a time, not a length of time, and must be later than {max(expectancy.at):g} in 'at'."
        yield Problem(("life_expectancy", "until"), message)
