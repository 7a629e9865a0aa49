"""What to say when the data show no frailty, or fewer classes than the model has."""

import itertools
from collections.abc import Iterator

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.data.panel import Panel
from msm_cli.likelihood.copies.selection import membership_of
from msm_cli.model.heterogeneity.classes import LatentClasses
from msm_cli.model.heterogeneity.frailty import Frailty
from msm_cli.model.model import Model
from msm_cli.notices import Notice

NO_SPREAD = 0.02  # in a log-hazard: people who differ by less are alike
NOBODY = 0.5  # subjects


def missing_heterogeneity(model: Model, panel: Panel, free: Floats) -> list[Notice]:
    """These explain why the part's coefficients have no standard errors, in place of the general warnings."""
    part = model.heterogeneity
    values = model.parameters.expand(free)
    if isinstance(part, Frailty) and not model.parameters.is_fixed[part.span.start]:
        return list(_about_frailty(part, values))
    if isinstance(part, LatentClasses):
        return list(_about_classes(part, panel, values))[:1]
    return []


def _about_frailty(frailty: Frailty, values: Floats) -> Iterator[Notice]:
    spreads = frailty.sd(values) * np.abs(frailty.arrow_loadings(values))  # [arrow]
    if spreads.max() < NO_SPREAD:
        besides = " and first states" if frailty.first_states else ""
        yield Notice(
            "frailty_vanishes",
            f"The frailty's sd heads for zero: subjects differ no more than their covariates{besides} explain. It has "
            "no standard error, and the other estimates are those of a model without it. Remove `frailty`.",
        )


def _about_classes(classes: LatentClasses, panel: Panel, values: Floats) -> Iterator[Notice]:
    membership = membership_of(classes, panel, np.arange(panel.n_subjects))
    n_members = np.exp(classes.log_weights(values, membership)) @ panel.weight
    remedy = "Remove `classes`." if classes.number == 2 else "Lower `classes.number`."
    for index in np.flatnonzero(n_members < NOBODY):
        name = "The class of stayers" if classes.stayers and index == 1 else f"Class {index + 1}"
        text = f"{name} is empty: the data fit best with nobody in it, and say nothing of its coefficients. {remedy}"
        yield Notice("empty_class", text)
    if classes.stayers:
        return
    shifts = classes.class_shifts(values)
    for one, other in itertools.combinations(range(classes.number), 2):
        if np.abs(shifts[one] - shifts[other]).max() < NO_SPREAD:
            text = f"Classes {one + 1} and {other + 1} have the same hazards, so one of them is as good as empty."
            yield Notice("empty_class", f"{text} {remedy}")


def about_first_states(model: Model) -> Iterator[Notice]:
    """A frailty cannot come to this: its model is refused."""
    settings = model.spec.classes
    if settings and settings.first_state is None and len(model.facts.first_states) > 1:
        yield Notice(
            "first_state_ignored",
            f"Subjects start in different states ({', '.join(model.facts.first_states)}), and their class is taken to "
            "be independent of that. Set `classes.first_state` to `shift` or `{healthy_at: TIME}`; or to "
            "`independent`, if that is meant.",
        )
