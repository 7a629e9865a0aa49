"""Counting a model's coefficients before any of them is built."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from msm_cli import limits
from msm_cli.model.design import smooth_effects
from msm_cli.model.facts import DataFacts
from msm_cli.model.observations.registry import wanted_observations
from msm_cli.spec.document import KeyPath
from msm_cli.spec.hazard_blocks import Smooth
from msm_cli.spec.random_block import RandomEffect
from msm_cli.spec.schema import Spec, covariate_names


@dataclass(frozen=True)
class Contribution:
    """The coefficients that one entry of the spec gives."""

    term: str
    path: KeyPath
    count: int
    factors: tuple[str, ...] = ()  # the categorical covariates in it


def check_size(spec: Spec, facts: DataFacts) -> None:
    """Refuse a model with too many coefficients, and name the term that gives the most."""
    contributions = [*_baselines(spec), *_covariates(spec, facts)]
    by_term: Counter[str] = Counter()
    for contribution in contributions:
        by_term[contribution.term] += contribution.count
    if by_term.total() <= limits.MAX_COEFFICIENTS:
        return
    [(term, count)] = by_term.most_common(1)
    culprit = next(contribution for contribution in contributions if contribution.term == term)
    problem = f"The model has {by_term.total():,} coefficients; the limit is {limits.MAX_COEFFICIENTS:,}."
    cause = f"{count:,} of them come from {term}"
    remedy = "Simplify the model."
    if culprit.factors:
        levels = ", ".join(f"{name} has {len(facts.levels[name])} levels" for name in culprit.factors)
        cause += f" ({levels})"
        remedy = "Group the levels, or use it in fewer places."
    raise spec.error(culprit.path, f"{problem} {cause}. {remedy}")


def _baselines(spec: Spec) -> Iterator[Contribution]:
    for label, transition in spec.transitions.items():
        if transition.has_coefficients:
            family = transition.hazard.family
            yield Contribution(f"the {family.name} hazards", ("transitions", label, "hazard"), len(family.terms))


def _covariates(spec: Spec, facts: DataFacts) -> Iterator[Contribution]:
    predictor_counts = _predictor_counts(spec, facts)
    for path, covariates in spec.covariate_lists():
        n_predictors = predictor_counts[path]
        if not n_predictors:
            continue
        block = path[0]
        if block != "transitions":  # whose intercepts belong to their baselines
            yield Contribution(f"the intercepts of {block}", (block,), n_predictors)
        for index, covariate in enumerate(covariates):
            if isinstance(covariate, RandomEffect):
                name = covariate.random
                yield Contribution(name, (*path, index), len(facts.levels[name]), (name,))
            elif not isinstance(covariate, Smooth):
                yield _product(facts, covariate, (*path, index), n_predictors)
            elif covariate.smooth not in facts.levels:  # the smooth of a factor is refused when it is built
                effects = smooth_effects(spec, facts, covariate, tuple(map(str, path)))
                count = sum(effect.spline.width for effect in effects)
                factors = tuple(name for name in covariate.names if name in facts.levels)
                yield Contribution(covariate.title, (*path, index), count, factors)


def _product(facts: DataFacts, covariate: str, path: KeyPath, n_predictors: int) -> Contribution:
    """A covariate or an interaction has a column for each combination of its factors' levels, references apart."""
    names = [name.strip() for name in covariate.split(":")]
    n_columns = math.prod(len(facts.levels[name]) - 1 for name in names if name in facts.levels)
    factors = tuple(name for name in covariate_names([covariate]) if name in facts.levels)
    return Contribution(covariate, path, n_predictors * n_columns, factors)


def _predictor_counts(spec: Spec, facts: DataFacts) -> Counter[KeyPath]:
    """How many linear predictors each list of covariates enters."""
    counts: Counter[KeyPath] = Counter()
    for label, transition in spec.transitions.items():
        if transition.has_coefficients:
            counts["transitions", label, "covariates"] = 1
    counts["prompted_visits", "covariates"] = spec.graph.living.bit_count()
    for kind in wanted_observations(spec):
        counts.update(kind.predictor_counts(spec, facts))
    if spec.classes:
        counts["classes", "covariates"] = (spec.classes.number or 2) - 1
    if spec.semi_markov and spec.onset.method == "impute":
        counts["onset", "covariates"] = 1
    return counts
