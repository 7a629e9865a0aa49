"""Prompted visits in a simulated study: their rows among the planned ones, and the column that marks them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Column
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
from msm_cli.data.rows import is_true
from msm_cli.errors import InputError
from msm_cli.expressions.evaluate import evaluate
from msm_cli.expressions.expression import Expression
from msm_cli.expressions.tree import Number, Text, walk
from msm_cli.simulate.conditions import obeyed_conditions
from msm_cli.simulate.contacts import VISIT, Contacts
from msm_cli.simulate.trajectories import Trajectories, latest_row
from msm_cli.spec.schema import Spec

PATH = ("prompted_visits", "rows")
ANOTHER_TEXT = "other"  # for the kind of visit that the spec does not name


def with_prompted_visits(plan: Contacts, paths: Trajectories, certain: Bools) -> Contacts:
    """The plan, with a row for each prompted visit before its end. certain[subject]: their records are right."""
    if paths.prompts is None:
        return plan
    in_time = paths.prompts.time < plan.time[plan.last][paths.prompts.subject]
    subject = paths.prompts.subject[in_time]
    time = paths.prompts.time[in_time]
    row_before = latest_row(plan.starts, plan.time, subject, time)
    visits = Contacts(
        subject=subject,
        time=time,
        row=plan.row[row_before],
        record=np.full(len(time), VISIT),
        continuous=plan.continuous[row_before + 1],
        certain=certain[subject],
        prompted=np.ones(len(time), bool),
    )
    return plan.inserted(row_before + 1, visits)


def certain_when_prompted(panel: Panel, records: RecordCodes) -> Bools:
    """[subject]: as all the real prompted visits are, if they agree; or else as all the subject's later visits are."""
    if panel.prompted is None:
        return np.zeros(panel.n_subjects, bool)
    is_later_visit = records.is_visit[panel.recorded]
    is_later_visit[panel.first_rows] = False
    kinds = np.unique(panel.certain[panel.prompted & is_later_visit])
    if len(kinds) == 1:
        return np.full(panel.n_subjects, kinds[0])
    has_visit = np.logical_or.reduceat(is_later_visit, panel.first_rows)
    has_doubtful_visit = np.logical_or.reduceat(is_later_visit & ~panel.certain, panel.first_rows)
    return has_visit & ~has_doubtful_visit


def check_prompts_are_no_covariate(spec: Spec) -> None:
    """Which visits are prompted is drawn with the lives, so their covariates cannot know it beforehand."""
    if spec.prompted_visits is None:
        return
    shared = spec.behind(spec.prompted_visits.rows.all_names) & spec.behind(spec.model_names)
    for name in sorted(shared.difference(spec.constants, [spec.data.time])):
        raise spec.error(PATH, f"A simulation draws which visits are prompted, so no covariate can rest on {name}.")


@dataclass(frozen=True)
class PromptMarker:
    """The column of a simulated file from which `prompted_visits.rows` can be worked out."""

    name: str
    values: Column  # that of any other row, and then that of a prompted visit

    @classmethod
    def of(cls, spec: Spec) -> "PromptMarker | None":
        if spec.prompted_visits is None:
            return None
        check_prompts_are_no_covariate(spec)
        condition = _in_columns(spec, spec.prompted_visits.rows)
        other_uses = {spec.data.subject, spec.data.time, spec.data.state, *spec.outcomes}
        for expression in filter(None, [spec.data.where, *obeyed_conditions(spec).values()]):
            other_uses |= spec.behind(expression.all_names)
        if len(condition.names) == 1 and not condition.aggregates and condition.names.isdisjoint(other_uses):
            (name,) = condition.names
            values = _false_and_true(condition)
            if values is not None:
                return cls(name, values)
        raise spec.error(
            PATH,
            "A simulation can mark prompted visits only if this rests on one column, which no other key uses. "
            "Write it as, say, `prompted == 1`.",
        )

    def column(self, prompted: Bools) -> Column:
        return self.values[prompted.astype(np.int64)]


def _in_columns(spec: Spec, expression: Expression) -> Expression:
    """With derived names and constants written out."""
    for name in reversed(spec.derive):
        expression = expression.substitute({name: spec.derive[name]})
    return expression.substitute({name: Expression.of(Number(value)) for name, value in spec.constants.items()})


def _false_and_true(condition: Expression) -> Column | None:
    """Values of its one column that make it false and true, sought among those that it mentions and their like."""
    nodes = list(walk(condition.tree))
    texts = [node.value for node in nodes if isinstance(node, Text)]
    numbers = [node.value + step for step in (0, 1, -1) for node in nodes if isinstance(node, Number)]
    candidates: Column = pd.Categorical([*texts, ANOTHER_TEXT]) if texts else np.array([0.0, 1.0, *numbers])
    try:
        results = evaluate(condition, lambda _: candidates, len(candidates))
    except InputError:
        return None
    if not isinstance(results, np.ndarray):
        return None
    making_false = np.flatnonzero(results == 0)
    making_true = np.flatnonzero(is_true(results))
    if not (len(making_false) and len(making_true)):
        return None
    return candidates[np.array([making_false[0], making_true[0]])]
