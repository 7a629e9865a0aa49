"""The report's account of a frailty or of latent classes."""

from collections.abc import Iterator

from msm_cli.model.display_names import DisplayNames
from msm_cli.model.heterogeneity.classes import LatentClasses
from msm_cli.model.heterogeneity.copies import Heterogeneity
from msm_cli.model.heterogeneity.frailty import Frailty
from msm_cli.model.model import Model
from msm_cli.model.observations.observation import regressed_on
from msm_cli.wording import joined_by_and


def heterogeneity_sentences(model: Model) -> Iterator[str]:
    part = model.heterogeneity
    if part is None:
        return
    if isinstance(part, Frailty):
        yield from _of_frailty(part)
    if isinstance(part, LatentClasses):
        yield from _of_classes(part)
    yield from _of_first_states(part)
    yield (
        f"Hazard ratios are conditional on the {part.part}: they compare subjects who share it, and are not the "
        "ratios of the population's hazards."
    )


def _of_frailty(frailty: Frailty) -> Iterator[str]:
    phrases = list(map(DisplayNames.of(frailty.spec).transition, frailty.loadings))
    if any(loading != 1 for loading in frailty.loadings.values()):
        phrases = list(map(_with_loading, phrases, frailty.loadings.values()))
    yield (
        f"Each subject had one normally distributed frailty, which was added to the log hazard of "
        f"{joined_by_and(phrases)}."
    )
    yield "It was integrated out on an even grid, which was refined until the likelihood no longer changed."


def _with_loading(label: str, loading: float | str) -> str:
    return f"{label} (loading estimated)" if isinstance(loading, str) else f"{label} (loading {loading:g})"


def _of_classes(classes: LatentClasses) -> Iterator[str]:
    assert classes.spec.classes
    names = DisplayNames.of(classes.spec)
    if classes.stayers:
        never = " or ".join(map(names.transition, classes.stayers))
        yield f"Subjects were movers (class 1) or stayers (class 2), who never went {never}."
    else:
        yield (
            f"Subjects belonged to one of {classes.number} latent classes, each after the first with its own shift of "
            f"the log hazard of {joined_by_and(map(names.transition, classes.labels))}."
        )
    yield f"Membership followed a multinomial logit {regressed_on(classes.spec.classes.covariates)}."


def _of_first_states(part: Heterogeneity) -> Iterator[str]:
    if part.healthy_at is not None:
        healthy = DisplayNames.of(part.spec).state(part.spec.graph.origin_name)
        yield (
            f"That distribution held at time {part.healthy_at:g}, when all were taken to be in "
            f"{healthy}, and was updated by each subject's survival to their first state."
        )
    elif part.first_states:
        yield f"The distribution of the {part.part} was shifted according to the first state."
    else:
        yield f"The {part.part} was taken to be independent of the first state."
