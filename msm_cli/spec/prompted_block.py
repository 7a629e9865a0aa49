"""The `prompted_visits` block, and what it cannot go with."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from msm_cli.spec.document import Problem
from msm_cli.spec.fields import Block, CovariateNames, NumericFormula, Terms, key

if TYPE_CHECKING:
    from msm_cli.spec.schema import Spec


class PromptedVisits(Block):
    rows: NumericFormula = key("Expression: the rows that are visits which the subject's state brought about.")
    covariates: CovariateNames = key("What the rate of such visits depends on, besides the state.", ())
    values: dict[str, Terms] | None = key("Known coefficients, complete, as {state: {term: number}}.", None)


def prompted_problems(spec: "Spec") -> Iterator[Problem]:
    if spec.prompted_visits is None:
        return
    path = ("prompted_visits",)
    if spec.semi_markov:
        yield Problem(
            path,
            "Prompted visits need a Markov model: the sum over unknown times of entry does not count the waits between "
            "them. Remove this block, or time_in_state.",
        )
    if spec.heterogeneity:
        yield Problem(
            path,
            "Prompted visits cannot go with 'frailty' or 'classes', which would have to say how they change the rate "
            "of visits too. Remove one of the blocks.",
        )
    if spec.data.visits_stop_in:
        yield Problem(
            ("data", "visits_stop_in"),
            "Prompted visits go on in every living state, until follow-up ends. End it where visits stop, and remove "
            "this key.",
        )
    for layout in ("spells", "records"):
        if getattr(spec.data, layout):
            message = f"With data.{layout} a line makes several rows, so it cannot say which of them was prompted."
            yield Problem(path, f"{message} Give the data a line for each visit.")
