"""Rewards, as a solver sees them: a rate of earning in each state, which takes the place of time in the stays.

    earned from r = the integral of  sum over s of  P_rs(a, t) g_s(t),    g_s = b_s + sum over u of q_su b_su

where b_s is paid for each unit of time in s, and b_su on each move from s to u (Hoem 1969).
"""

from collections.abc import Callable
from typing import Protocol

from msm_cli.arrays import Floats
from msm_cli.expressions.expression import Expression
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.segments import Stretches, cut_where_signs_change

# From draws[draw, parameter] and hazard * weight as [draw, arrow, point], to g * weight as
# [draw, reward, state, point].
Gains = Callable[[Floats, Floats], Floats]


class Tariff(Protocol):
    """What one person earns."""

    person: CovariateTable
    n_rewards: int
    states: list[int]  # those in which anything is earned
    switches: list[Expression]  # a reward jumps or bends where one of these changes sign

    def gains_at(self, points: Points, weight: Floats) -> Gains:
        """weight[point] is the time that each stands for."""


def cut_where_rewards_jump(tariff: Tariff | None, stretches: Stretches) -> Stretches:
    if tariff is None:
        return stretches
    return cut_where_signs_change(tariff.switches, tariff.person, stretches)
