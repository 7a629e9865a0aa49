"""Every test of a fit, and those tests as one of the report's checks.

tests: test, target, term, statistic, df, p_value
"""

from collections.abc import Sequence

import numpy as np

from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.check import Check, in_both_wordings
from msm_cli.diagnose.checking.simulated import FLAGGED
from msm_cli.diagnose.testing.effect_tests import effect_tests
from msm_cli.diagnose.testing.hypotheses import (
    ALL,
    ASSUMPTIONS,
    Answer,
    Hypothesis,
    KindOfTest,
    Tested,
    answers_table,
    omission_notes,
)
from msm_cli.diagnose.testing.score_tests import score_tests
from msm_cli.estimate.settings import design_df
from msm_cli.model.display_names import DisplayNames
from msm_cli.model.fitted import Fitted
from msm_cli.spec.schema import TIME_IN_STATE, Spec

TITLE = "Tests of effects and assumptions"
MOST_WORK_IN_A_REPORT = 2_000_000  # pieces times passes: about a second


def all_tests(fitted: Fitted, panel: Panel, jobs: int = 1, most_work: float = np.inf) -> list[Answer]:
    """`panel` holds the fitted data, with all their completed sets."""
    effects = effect_tests(fitted, design_df(fitted.spec, panel))
    return [*effects, *score_tests(fitted, panel, jobs, most_work)]


def check_of_assumptions(fitted: Fitted, panel: Panel, jobs: int) -> Check:
    spec = fitted.spec
    answers = all_tests(fitted, panel, jobs, MOST_WORK_IN_A_REPORT)

    def limits(names: DisplayNames) -> str:
        general = (
            "One fault can fail several tests, and a change that rises and then falls can pass them. Visits that "
            "depend on health can pass for a departure."
        )
        return " ".join([general, *omission_notes(answers, names)])

    return Check(
        name="tests",
        title=TITLE,
        table=answers_table(answers),
        shows=(
            "`effect` tests that a covariate has no effect, and is never flagged. The others test assumptions: that "
            "an effect is `proportional` at all times, that a hazard is `constant`, and that it is `markov`, the same "
            "for those who have just entered the state. The table's p-values do not allow for the number of tests."
        ),
        cannot=limits(DisplayNames()),
        verdict=verdict(spec, answers, DisplayNames()),
        flagged=bool(rejected(answers)),
        labelled_phrases=in_both_wordings(spec, limits, lambda names: verdict(spec, answers, names)),
        has_figure=False,
    )


def _of_assumptions(answers: Sequence[Answer]) -> list[Tested]:
    """Each once: a test over all transitions repeats that of the only one."""
    made = [each for each in answers if isinstance(each, Tested) and each.hypothesis.test in ASSUMPTIONS]
    return list({(each.hypothesis.test, each.hypothesis.term, each.statistic): each for each in made}.values())


def rejected(answers: Sequence[Answer]) -> list[Hypothesis]:
    """By Bonferroni's rule, so that a true model has any rejected at most FLAGGED of the time."""
    made = _of_assumptions(answers)
    return [each.hypothesis for each in made if each.p_value * len(made) <= FLAGGED]


def verdict(spec: Spec, answers: Sequence[Answer], names: DisplayNames) -> str:
    count = len(_of_assumptions(answers))
    if not count:
        return "No assumption was tested."
    rule = f"at {FLAGGED:.0%}, allowing for {count} tests" if count > 1 else f"at {FLAGGED:.0%}"
    targets: dict[tuple[KindOfTest, str], list[str]] = {}
    for hypothesis in rejected(answers):
        of_test = targets.setdefault((hypothesis.test, hypothesis.term), [])
        if hypothesis.target != ALL:
            of_test.append(hypothesis.target)
    if not targets:
        return f"No assumption is rejected ({rule})."
    findings = [_finding(spec, test, term, moves, names) for (test, term), moves in targets.items()]
    return " ".join([f"Some assumptions are rejected ({rule}).", *findings])


def _finding(spec: Spec, test: KindOfTest, term: str, moves: list[str], names: DisplayNames) -> str:
    """What fails, and the key that relaxes it."""
    where = ", ".join(map(names.transition, moves)) or "the transitions together"
    if test is KindOfTest.CONSTANT:
        return f"The hazard changes with time, for {where}: try `hazard: gompertz`, `weibull` or `spline`."
    if test is KindOfTest.MARKOV:
        or_frailty = "" if spec.heterogeneity or spec.random_names else ", or a `frailty`"
        return f"Those who have just entered the state differ, for {where}: try `clock: {TIME_IN_STATE}`{or_frailty}."
    is_on_stays = bool(moves) and all(spec.transitions[move].clock == TIME_IN_STATE for move in moves)
    clock = TIME_IN_STATE if is_on_stays else spec.data.time
    remedy = f"`{term}:{clock}`" if ":" in term else f"`{{smooth: {clock}, by: {term}}}`"
    return f"The effect of {names.term(term)} changes with time, for {where}: add the covariate {remedy}."
