"""What to say when the data show no frailty, or fewer classes than the model has."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.data.panel import Panel
from msm_cli.estimate.maxima import climb_from_elsewhere
from msm_cli.estimate.optimise import Maximum
from msm_cli.likelihood.copies.selection import membership_of
from msm_cli.model.fitted import Fitted
from msm_cli.model.heterogeneity.classes import LatentClasses
from msm_cli.model.heterogeneity.frailty import Frailty
from msm_cli.model.model import Model
from msm_cli.notices import Notice

EMPTY_CLASS = "empty_class"
NO_SPREAD = 0.02  # in a log-hazard: people who differ by less are alike
NOBODY = 0.5  # subjects
# The standard error of log sd at which the variance is half of its own standard error: se(sd²) = 2 sd² se(log sd).
VAGUE_LOG_SD = 1.0


@dataclass(frozen=True)
class Absence:
    """Why some coefficients are arbitrary, or nearly so. It is said in place of the general warnings about them."""

    warning: Notice
    coefficients: list[int]


def missing_heterogeneity(
    fitted: Fitted, maximum: Maximum, panel: Panel, start: Floats, is_vague: Bools
) -> Absence | None:
    """is_vague[coefficient]: it is flat, or its interval is too wide to mean anything."""
    part = fitted.model.heterogeneity
    if part is None:
        return None
    explained = list(range(part.span.start, part.span.stop))
    warning = None
    if isinstance(part, Frailty) and not fitted.model.parameters.is_fixed[part.span.start]:
        warning = _about_frailty(part, fitted, is_vague)
    elif isinstance(part, LatentClasses):
        explained += part.shifted_intercepts
        warning = next(_about_classes(part, panel, fitted.values), None)
        if warning is None and is_vague[explained].any():
            warning = _about_a_spare_class(part, fitted.model, maximum, start)
    return Absence(warning, explained) if warning else None


def _about_frailty(frailty: Frailty, fitted: Fitted, is_vague: Bools) -> Notice | None:
    sd = float(frailty.sd(fitted.values))
    largest_loading = np.abs(frailty.arrow_loadings(fitted.values)).max()
    if sd * largest_loading < NO_SPREAD:
        besides = " and first states" if frailty.first_states else ""
        return Notice(
            "frailty_vanishes",
            f"The frailty's sd heads for zero: subjects differ no more than their covariates{besides} explain. It has "
            "no standard error, and the other estimates are those of a model without it. Remove `frailty`.",
        )
    # If the transitions whose loadings are given have no frailty, the others' loadings grow as the sd shrinks.
    has_lost_its_scale = is_vague[frailty.span.start] and largest_loading > frailty.largest_given_loading
    if not (has_lost_its_scale or fitted.std_errors[frailty.span.start] > VAGUE_LOG_SD):
        return None
    remedy = "Remove `frailty`, or use `intervals: {coefficients: profile}` to see how large the sd may be."
    if frailty.estimated:
        remedy = "It is the loadings' unit: give the loading of 1 to another transition, or remove `frailty`."
    return Notice(
        "frailty_vanishes",
        f"The frailty's sd ({sd:.2g}) cannot be told from zero. Its interval, which is made on the log scale, is not "
        f"reliable, and nor are those of predictions. {remedy}",
    )


def _remedy(classes: LatentClasses) -> str:
    return "Remove `classes`." if classes.number == 2 else "Lower `classes.number`."


def _about_classes(classes: LatentClasses, panel: Panel, values: Floats) -> Iterator[Notice]:
    membership = membership_of(classes, panel, np.arange(panel.n_subjects))
    n_members = np.exp(classes.log_weights(values, membership)) @ panel.weight
    remedy = _remedy(classes)
    for index in np.flatnonzero(n_members < NOBODY):
        name = "The class of stayers" if classes.stayers and index == 1 else f"Class {index + 1}"
        text = f"{name} is empty: the data fit best with nobody in it, and say nothing of its coefficients. {remedy}"
        yield Notice(EMPTY_CLASS, text)
    if classes.stayers:
        return
    shifts = classes.class_shifts(values)
    for one, other in itertools.combinations(range(classes.number), 2):
        if np.abs(shifts[one] - shifts[other]).max() < NO_SPREAD:
            text = f"Classes {one + 1} and {other + 1} have the same hazards, so one of them is as good as empty."
            yield Notice(EMPTY_CLASS, f"{text} {remedy}")


def _about_a_spare_class(classes: LatentClasses, model: Model, maximum: Maximum, start: Floats) -> Notice | None:
    """A spare class seldom empties: it takes a few odd histories, with rates of zero or infinity.

    A real class may have such a rate too. They are told apart by BIC, against a fit with one class fewer.
    """
    parameters = model.parameters
    emptied = classes.with_last_class_empty(parameters.expand(start))
    held = classes.last_class_coefficients
    free = parameters.reduce(emptied)
    if not np.allclose(parameters.expand(free)[held], emptied[held]) or model.priors:
        return None  # constraints or priors keep the class from emptying

    without = maximum.maximisation.holding(parameters.jacobian(emptied)[held])
    n_spare = maximum.maximisation.n_directions - without.n_directions
    smaller = climb_from_elsewhere(without, free, is_hasty=True)

    gain = max(2 * (maximum.reached.value - smaller.reached.value), 0.0)
    if not gain < n_spare * np.log(maximum.objective.weights.sum()):
        return None
    name = "The class of stayers" if classes.stayers else "One class"
    return Notice(
        EMPTY_CLASS,
        f"{name} may not be needed: it lowers -2 log L by only {gain:.1f}, and BIC prefers the model without it. "
        "Some of the classes' coefficients are arbitrary or run off, and predictions that rest on them are too "
        f"certain. {_remedy(classes)} Or keep it, with `priors` on those coefficients, if `msm compare --bootstrap` "
        "shows that it is real.",
    )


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
