"""What cannot go with a covariate `{random: centre}`."""

from collections.abc import Iterator

from msm_cli.spec.document import KeyPath, Problem
from msm_cli.spec.random_block import RandomEffect
from msm_cli.spec.schema import Spec, covariate_names


def random_problems(spec: Spec) -> Iterator[Problem]:
    if not spec.random_names:
        return
    yield from _term_problems(spec)
    random = f"{{random: {spec.random_names[0]}}}"
    for path, reason in _other_blocks(spec):
        yield Problem(path, f"This cannot go with {random}: {reason}")


def _term_problems(spec: Spec) -> Iterator[Problem]:
    for path, terms in spec.covariate_lists():
        for index, term in enumerate(terms):
            if isinstance(term, RandomEffect):
                yield from _random_term_problems(spec, (*path, index), term.random)
                continue
            for name in covariate_names([term]):
                if name in spec.random_names:
                    message = f"{name} is a random effect elsewhere in the model, so it cannot be a covariate too."
                    yield Problem((*path, index), f"{message} Derive a copy under another name.")


def _random_term_problems(spec: Spec, path: KeyPath, name: str) -> Iterator[Problem]:
    _, label, *_ = path
    transition = spec.transitions[str(label)]
    if name == spec.data.subject:
        yield Problem(path, "One subject has too few events for this method. Use the block `frailty`.")
    elif spec.depends_on_time(name):
        yield Problem(path, f"{name} moves with time, so its values are no groups of subjects. Use a spline.")
    if transition.effects == "time":
        yield Problem(path, "A random effect multiplies the hazard, so it cannot go with 'effects: time'.")
    if (transition.values or {}).get(f"sd({name})", 0.0) < 0:
        yield Problem(("transitions", label, "values", f"sd({name})"), "A standard deviation cannot be negative.")


def _other_blocks(spec: Spec) -> Iterator[tuple[KeyPath, str]]:
    as_clusters = "For effects that allow for the levels, drop the random effect and name them in data.cluster."
    for key in ("cluster", "strata"):
        if getattr(spec.data, key):
            reason = "REML needs subjects who are sampled one by one, and would misjudge how the levels differ."
            yield ("data", key), f"{reason} {as_clusters}"
    if spec.data.imputation:
        yield ("data", "imputation"), "its standard deviation is not pooled over data sets. Fit each set alone."
    if spec.onset.method in ("em", "impute"):
        yield ("onset", "method"), "REML needs a true likelihood. Use 'integrate'."
    if spec.fit.max_iterations == 0:
        yield ("fit", "max_iterations"), "the levels' effects have to be estimated. Remove this key."
    for block in ("frailty", "classes"):
        if getattr(spec, block):
            yield (block,), "a prediction averages over only one kind of unknown effect. Remove one of them."
