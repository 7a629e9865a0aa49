"""The `rewards` block: what is earned or spent in each state and on each move. `reward_checks` has its rules."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import PlainValidator, WithJsonSchema

from msm_cli.expressions.expression import Expression
from msm_cli.spec import fields
from msm_cli.spec.document import KeyPath
from msm_cli.spec.fields import SCALAR, Block, NumericFormula, key
from msm_cli.spec.graph import StateGraph
from msm_cli.spec.labels import ALIVE, ends, matches

SCENARIO = "scenario"  # in a reward, the name of the scenario or profile
# The rows that a contrast adds to the rewards.
ICER = "icer"
NET_BENEFIT = "net_benefit"


def discount_rate(written: Any) -> float:
    """The continuous rate. A percentage is compounded in each unit of time: (1 + r)^-t = exp(-t log(1 + r))."""
    is_percentage = isinstance(written, str) and written.strip().endswith("%")
    try:
        number = fields.number(written.strip().removesuffix("%") if is_percentage else written)
    except ValueError:
        number = math.nan
    if not number >= 0:
        raise ValueError(
            "Expected a percentage such as 3.5%, or a continuous rate such as 0.03, for each unit of time; "
            f"not {fields.described(written)}."
        )
    return math.log1p(number / 100) if is_percentage else number


def discount_text(rate: float) -> str:
    """As a percentage, if the rate came from a round one."""
    percentage = 100 * math.expm1(rate)
    is_round = math.isclose(percentage, round(percentage, 4), rel_tol=1e-12)
    return f"{percentage:g}%" if is_round else f"{rate:g}"


Discount = Annotated[float, PlainValidator(discount_rate), WithJsonSchema(SCALAR)]


class Reward(Block):
    discount: Discount = key("For each unit of time: a compounded percentage, as 3.5%, or a continuous rate.", 0.0)
    per_time: dict[str, NumericFormula] = key("state, or alive: the amount for each unit of time in it.", {})
    per_move: dict[str, NumericFormula] = key("from -> to: the amount on each such move. any matches every state.", {})
    at_start: NumericFormula | None = key("The amount when counting starts.", None)


class Payment(NamedTuple):
    """One expression of one reward."""

    reward: str
    kind: Literal["per_time", "per_move", "at_start"]
    on: str  # the state or the move, as it was written
    amount: Expression

    @property
    def path(self) -> KeyPath:
        return ("rewards", self.reward, self.kind, self.on) if self.on else ("rewards", self.reward, self.kind)

    def transitions(self, graph: StateGraph) -> list[str]:
        """Those on which it is paid."""
        if self.kind != "per_move":
            return []
        return [label for label in graph.labels if matches(self.on, label)]

    def states(self, graph: StateGraph) -> list[str]:
        """Those in which, or on leaving which, it is paid."""
        if self.kind != "per_time":
            return [ends(label)[0] for label in self.transitions(graph)]
        if self.on in graph.states:
            return [self.on]
        return list(graph.names(graph.living)) if self.on == ALIVE else []


def payments_of(rewards: Mapping[str, Reward]) -> Iterator[Payment]:
    for name, reward in rewards.items():
        for state, amount in reward.per_time.items():
            yield Payment(name, "per_time", state, amount)
        for move, amount in reward.per_move.items():
            yield Payment(name, "per_move", move, amount)
        if reward.at_start is not None:
            yield Payment(name, "at_start", "", reward.at_start)
