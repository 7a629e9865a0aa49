"""Counting a model's coefficients before any of them is built."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from msm_cli import limits
from msm_cli.model.design import make_spline
from msm_cli.model.facts import DataFacts
from msm_cli.model.observations.registry import wanted_observations
from msm_cli.spec.document import KeyPath
from msm_cli.spec.schema import Smooth, Spec, covariate_names


@dataclass(frozen=True)
class Share:
    """The coefficients that one entry of the spec gives."""

    term: str
    path: KeyPath
    count: int
    factors: tuple[str, ...] = ()  # the categorical covariates in it


def check_size(spec: Spec, facts: DataFacts) -> None:
    """Refuse a model with too many coefficients, and name the term that gives the most."""
    shares = [*_baselines(spec, facts), *_covariates(spec, facts)]
    by_term: Counter[str] = Counter()
    for share in shares:
        by_term[share.term] += share.count
    if by_term.total() <= limits.MAX_COEFFICIENTS:
        return
    [(term, count)] = by_term.most_common(1)
    largest = next(share for share in shares if share.term == term)
    levels = ", ".join(f"{name} has {len(facts.levels[name])} levels" for name in largest.factors)
    cause = f"{count:,} of them come from {term}"
    remedy = f" ({levels}). Group the levels, or use it in fewer places." if levels else ". Simplify the model."
    message = f"The model has {by_term.total():,} coefficients; the limit is {limits.MAX_COEFFICIENTS:,}."
    raise spec.error(largest.path, f"{message} {cause}{remedy}")


def _baselines(spec: Spec, facts: DataFacts) -> Iterator[Share]:
    for label, transition in spec.transitions.items():
        if transition.equals is not None:
            continue
        family = transition.hazard.family
        yield Share(f"the {family.name} hazards", ("transitions", label, "hazard"), len(family.terms))


def _covariates(spec: Spec, facts: DataFacts) -> Iterator[Share]:
    predictors = _predictors(spec, facts)
    for path, covariates in spec.covariate_lists():
        copies = predictors.get(path, 0)
        if not copies:
            continue
        if path[0] != "transitions":
            yield Share(f"the intercepts of {path[0]}", path[:1], copies)
        for index, covariate in enumerate(covariates):
            if isinstance(covariate, Smooth):
                if covariate.smooth not in facts.levels:  # which is refused when it is built
                    spline = make_spline(spec, facts, f"smooth {covariate.smooth}", covariate, tuple(map(str, path)))
                    yield Share(f"smooth({covariate.smooth})", (*path, index), spline.width)
                continue
            names = [name.strip() for name in covariate.split(":")]
            columns = math.prod(len(facts.levels[name]) - 1 for name in names if name in facts.levels)
            factors = tuple(name for name in covariate_names([covariate]) if name in facts.levels)
            yield Share(covariate, (*path, index), copies * columns, factors)


def _predictors(spec: Spec, facts: DataFacts) -> dict[KeyPath, int]:
    """How many linear predictors each list of covariates enters."""
    counts: Counter[KeyPath] = Counter()
    for label, transition in spec.transitions.items():
        if transition.equals is None:
            counts["transitions", label, "covariates"] = 1
    for kind in wanted_observations(spec):
        counts.update(kind.predictor_counts(spec, facts))
    if spec.semi_markov and spec.onset.method == "impute":
        counts["onset", "covariates"] = 1
    return counts
