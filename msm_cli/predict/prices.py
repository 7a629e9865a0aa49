"""The spec's rewards as numbers: for one person, at any times, in each draw of the inputs."""

from collections.abc import Callable, Mapping
from typing import Literal

import numpy as np

from msm_cli.arrays import Column, Floats
from msm_cli.errors import InputError
from msm_cli.expressions.evaluate import evaluate
from msm_cli.expressions.expression import Expression
from msm_cli.expressions.tree import Number, Text
from msm_cli.model.covariates import CovariateTable, Lookup, Points
from msm_cli.model.inputs import inputs_in
from msm_cli.model.model import Model
from msm_cli.predict.solvers.tariff import Gains
from msm_cli.spec.reward_blocks import SCENARIO, Payment
from msm_cli.spec.schema import TIME_IN_STATE
from msm_cli.wording import shown

# From draws[draw, parameter or input] to amounts that broadcast to [draw, point].
Price = Callable[[Floats], Floats]


class Prices:
    """A solver's `Tariff`. Each reward is discounted at its own rate, to the time `origin`."""

    def __init__(
        self, model: Model, person: CovariateTable, scenario: str, discounts: Mapping[str, float], origin: float
    ) -> None:
        spec = model.spec
        self.model = model
        self.spec = spec
        self.person = person
        self.scenario = scenario
        self.discounts = discounts
        self.origin = origin
        self.rewards = list(spec.rewards)
        self.n_rewards = len(self.rewards)
        self.running = [payment for payment in spec.payments if payment.kind != "at_start"]
        paid_in = {state for payment in self.running for state in payment.states(spec.graph)}
        self.states = spec.graph.members(spec.graph.mask(paid_in))
        self.switches = self._switches()

    def gains_at(self, points: Points, weight: Floats) -> Gains:
        graph = self.model.graph
        arrows = self.model.states
        discounting = np.exp(-np.outer([self.discounts[name] for name in self.rewards], points.time - self.origin))
        in_states = []  # each a reward, a state and a price
        on_arrows = []  # each a reward, an arrow and a price
        for payment in self.running:
            reward = self.rewards.index(payment.reward)
            price = self.price(payment, points)
            if payment.kind == "per_time":
                in_states += [(reward, graph.states.index(state), price) for state in payment.states(graph)]
            else:
                paid_on = [graph.labels.index(label) for label in payment.transitions(graph)]
                on_arrows += [(reward, arrow, price) for arrow in np.flatnonzero(np.isin(arrows.transition, paid_on))]

        def gains(draws: Floats, masses: Floats) -> Floats:
            # Laid out in memory as the masses are, so that a solver need not copy it.
            order: Literal["C", "F"] = "F" if masses.flags.f_contiguous else "C"
            total = np.zeros((len(draws), self.n_rewards, len(graph.states), len(points)), order=order)
            for reward, state, price in in_states:
                total[:, reward, state] += price(draws) * weight
            for reward, arrow, price in on_arrows:
                total[:, reward, arrows.source[arrow]] += price(draws) * masses[:, arrow]
            total *= discounting[:, None]
            return total

        return gains

    def at_start(self, points: Points) -> Callable[[Floats], Floats]:
        """From draws to amounts[draw, point, reward]."""
        payments = [payment for payment in self.spec.payments if payment.kind == "at_start"]
        prices = {self.rewards.index(payment.reward): self.price(payment, points) for payment in payments}

        def amounts(draws: Floats) -> Floats:
            total = np.zeros((len(draws), len(points), self.n_rewards))
            for reward, price in prices.items():
                total[..., reward] = price(draws)
            return total

        return amounts

    def price(self, payment: Payment, points: Points) -> Price:
        """Averaged over the levels of any factor that the profile gives as `mean`."""
        spec = self.spec
        lookups = list(self.person.combinations(payment.amount.names, points))

        def amounts(inputs: Mapping[str, Floats | float], shape: int | tuple[int, int]) -> Floats:
            terms = (share * self._evaluated(payment, lookup, inputs, shape) for share, lookup in lookups)
            return sum(terms, start=next(terms))

        at_centres = amounts({name: given.law.centre for name, given in spec.inputs.items()}, len(points))
        if not np.isfinite(at_centres).all():
            time = points.time[np.argmin(np.isfinite(at_centres))]
            raise spec.error(payment.path, f"This is not a finite number at {spec.data.time} {time:g}.")
        uncertain = sorted(payment.amount.names & spec.inputs.keys())
        if not uncertain:
            return lambda draws: at_centres

        def in_each_draw(draws: Floats) -> Floats:
            inputs = {name: values[:, None] for name, values in inputs_in(self.model, draws).items()}
            by_draw = amounts(inputs, (len(draws), len(points)))
            if not np.isfinite(by_draw).all():
                names = " and ".join(map(shown, uncertain))
                remedy = "Choose a distribution that keeps it defined, such as gamma for a positive number."
                raise spec.error(payment.path, f"This is not a finite number in some draws of {names}. {remedy}")
            return by_draw

        return in_each_draw

    def _evaluated(
        self, payment: Payment, covariates: Lookup, inputs: Mapping[str, Floats | float], shape: int | tuple[int, int]
    ) -> Floats:
        def lookup(name: str) -> Column | float | str | Expression:
            if name == SCENARIO and self.spec.scenario_is_built_in:
                return self.scenario
            return inputs[name] if name in inputs else covariates.operand(name)

        try:
            values = evaluate(payment.amount, lookup, shape)
        except InputError as error:
            raise self.spec.error(payment.path, str(error)) from None
        if not isinstance(values, np.ndarray):
            raise self.spec.error(payment.path, 'This is text, where an amount is needed. Compare it, as in x == "a".')
        return values

    def _switches(self) -> list[Expression]:
        """In terms of the clocks and the person's covariates. A corner that an input moves is put at its centre."""
        spec = self.spec
        known = {name: Expression.of(Number(given.law.centre)) for name, given in spec.inputs.items()}
        if spec.scenario_is_built_in:
            known[SCENARIO] = Expression.of(Text(self.scenario))
        switches = []
        for payment in self.running:
            expansions = {name: spec.expanded(name) for name in payment.amount.names}
            amount = payment.amount.substitute(expansions | known)
            switches += [*amount.turning_points(), *amount.switches()]
        clocks = {spec.data.time, TIME_IN_STATE}
        return [switch for switch in dict.fromkeys(switches) if switch.names & clocks]
