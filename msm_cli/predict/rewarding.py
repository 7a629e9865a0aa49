"""`msm rewards`: checking what is asked, and handing it to `predict`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.callers import option, spelt
from msm_cli.errors import InputError, require
from msm_cli.model.facts import matching_level
from msm_cli.model.fitted import Fitted
from msm_cli.notices import Notice
from msm_cli.predict.amending import with_overrides
from msm_cli.predict.appraisal import Appraisal
from msm_cli.predict.estimands.rewards import Rewards
from msm_cli.predict.prediction import predict
from msm_cli.predict.quantities import MOST_DISCOUNTING, check_nothing_is_frozen, checked_horizon
from msm_cli.predict.request import CheckedRequest, Prediction, Request
from msm_cli.spec.reward_blocks import SCENARIO
from msm_cli.spec.schema import TIME_IN_STATE, Spec
from msm_cli.wording import listed, nearest, shown, suggestion

MOST_THRESHOLDS = 1000


@dataclass(frozen=True)
class Valuation:
    """What is asked of rewards, besides what is asked of any prediction."""

    at: Sequence[float]
    until: float
    discount: float | None = None  # a continuous rate, in place of each reward's own
    cost: str | None = None
    effect: str | None = None
    thresholds: Sequence[float] = ()

    def discounts(self, spec: Spec) -> dict[str, float]:
        own = {name: reward.discount for name, reward in spec.rewards.items()}
        return own if self.discount is None else dict.fromkeys(own, self.discount)


def rewards(fitted: Fitted, request: Request, valuation: Valuation) -> Prediction:
    amended = with_overrides(fitted, request.overrides)
    spec = amended.spec
    require(
        bool(spec.rewards),
        "The spec has no `rewards`. Add some with no refit, as in "
        + spelt('--set "rewards.years={per_time: {alive: 1}}".', "overrides='rewards.years={per_time: {alive: 1}}'."),
    )
    check_nothing_is_frozen(fitted.model)
    _check_names(spec, request)
    _check_texts(amended)
    starts, until = checked_horizon(valuation.at, valuation.until)
    discounts = valuation.discounts(spec)
    for name, rate in discounts.items():
        if rate * (until - starts.min()) >= MOST_DISCOUNTING:
            message = "This leaves nothing to count. It is for each unit of time, such as 3.5% or 0.03."
            if valuation.discount is None:
                raise spec.error(("rewards", name, "discount"), message)
            raise InputError(f"{option('--discount')}: {message}")

    checked = CheckedRequest(fitted, replace(request, counts_rewards=True))
    checked.notices += _scenario_notices(checked)
    estimand = Rewards(checked.solver, starts, until, discounts)
    estimand.comparison = _appraisal(checked, valuation)
    return predict(checked, estimand)


def _check_names(spec: Spec, request: Request) -> None:
    """A name that nothing gives a value is more likely misspelt than left out of every profile."""
    if request.over is not None:  # any column of that file will do
        return
    given = {name for names in (*spec.profiles.values(), *request.names_set.values()) for name in names}
    defined = {*spec.inputs, *spec.constants, *spec.derive, *spec.behind(spec.model_names)}
    defined |= {spec.data.time, TIME_IN_STATE, SCENARIO}
    for payment in spec.payments:
        for name in sorted(payment.amount.names - defined):
            meant = nearest(name, sorted(defined | given))
            if matching_level(name, given) and not matching_level(name, defined):
                continue
            if name == "time":
                hint = f"Time is called {shown(spec.data.time)} in this spec."
            elif meant:
                hint = f"Did you mean {shown(meant)}?"
            else:
                hint = f"Define it, or give it a value in the profiles or with {option('--with')}."
            raise spec.error(payment.path, f"{shown(name)} is no input, constant or covariate. {hint}")


def _check_texts(fitted: Fitted) -> None:
    """A misspelt level would only fail its comparison."""
    levels_of = fitted.model.facts.texts
    for payment in fitted.spec.payments:
        for name, text in payment.amount.compared_texts():
            if name in levels_of and text not in levels_of[name]:
                hint = suggestion(text, levels_of[name])
                raise fitted.spec.error(payment.path, f"{name} has no level {shown(text)}. {hint}")


def _scenario_notices(checked: CheckedRequest) -> list[Notice]:
    """Refuses a reward that asks for the name of a population that has none."""
    spec = checked.fitted.spec
    if not spec.rewards_use_scenario:
        return []
    if not all(population.scenario for population in checked.populations):
        payment = next(payment for payment in spec.payments if SCENARIO in payment.amount.names)
        raise spec.error(
            payment.path,
            f"With {option('--over')} alone there is no profile for `{SCENARIO}` to name. Name profiles or scenarios "
            f"with {option('--profile')} or {option('--contrast')}, or write this as in 4000 * treated.",
        )
    for pair in checked.contrasted_pairs:
        first, second = checked.populations[pair]
        if first.scenario == second.scenario:
            text = (
                f"In the rewards, `{SCENARIO}` is {first.scenario} on both sides of the contrast, so both get its "
                "amounts. To compare two arms, contrast their profiles."
            )
            return [Notice("same_scenario", text)]
    return []


def _appraisal(checked: CheckedRequest, valuation: Valuation) -> Appraisal | None:
    cost = valuation.cost
    effect = valuation.effect
    if cost is None and effect is None and not valuation.thresholds:
        return None
    spec = checked.fitted.spec
    names = list(spec.rewards)
    both = f"{option('--cost')} and {option('--effect')}"
    if cost is None or effect is None:
        raise InputError(f"Cost-effectiveness needs both {both}, each the name of a reward: {listed(names)}.")
    for flag, name in (("--cost", cost), ("--effect", effect)):
        require(name in names, f"{option(flag)}: there is no reward {shown(name)}. {suggestion(name, names)}")
    require(cost != effect, f"{both} are both {cost}. Name two rewards.")
    require(
        bool(checked.request.contrast),
        f"{both} compare two arms. Name them with {option('--contrast')}, the new one first.",
    )
    thresholds = np.array(list(dict.fromkeys(valuation.thresholds)), dtype=float)
    require(
        bool((np.isfinite(thresholds) & (thresholds >= 0)).all()) and len(thresholds) <= MOST_THRESHOLDS,
        f"{option('--threshold')} takes up to {MOST_THRESHOLDS:,} amounts of {cost} for a unit of {effect}, "
        "each finite and 0 or more.",
    )
    return Appraisal(names, cost, effect, thresholds, spec.level, checked.solver.accuracy)
