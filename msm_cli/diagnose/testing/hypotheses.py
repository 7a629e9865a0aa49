"""What is tested, what a test finds, and why one is left out."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import pandas as pd

from msm_cli.model.display_names import DisplayNames

ALL = "all"  # the target of a test over every transition that has one
COLUMNS = ["test", "target", "term", "statistic", "df", "p_value"]


class KindOfTest(StrEnum):
    EFFECT = "effect"
    PROPORTIONAL = "proportional"
    CONSTANT = "constant"
    MARKOV = "markov"


ASSUMPTIONS = (KindOfTest.PROPORTIONAL, KindOfTest.CONSTANT, KindOfTest.MARKOV)


@dataclass(frozen=True)
class Hypothesis:
    test: KindOfTest
    target: str  # a transition, or ALL
    term: str = ""  # the covariate, if the test is about one


@dataclass(frozen=True)
class Tested:
    hypothesis: Hypothesis
    statistic: float  # on the scale of a chi-squared
    df: int
    p_value: float


@dataclass(frozen=True)
class Omitted:
    hypothesis: Hypothesis
    reason: str  # completes "..., since"


Answer = Tested | Omitted


def answers_table(answers: Sequence[Answer]) -> pd.DataFrame:
    """A row for each test that was made."""
    rows = [
        (
            made.hypothesis.test.value,
            made.hypothesis.target,
            made.hypothesis.term,
            made.statistic,
            made.df,
            made.p_value,
        )
        for made in answers
        if isinstance(made, Tested)
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def omission_notes(answers: Sequence[Answer], names: DisplayNames) -> list[str]:
    """A sentence for each reason, which lists the tests that it rules out."""
    targets: dict[str, dict[str, list[str]]] = {}  # by the reason, and then by the test and its term
    for answer in answers:
        if isinstance(answer, Omitted):
            hypothesis = answer.hypothesis
            test = f"`{hypothesis.test}`"
            if hypothesis.term:
                test += f" for {names.term(hypothesis.term)}"
            of_test = targets.setdefault(answer.reason, {}).setdefault(test, [])
            if hypothesis.target != ALL:
                of_test.append(names.transition(hypothesis.target))
    notes = []
    for reason, by_test in targets.items():
        tests = [f"{test} on {', '.join(moves)}" if moves else test for test, moves in by_test.items()]
        notes.append(f"Left out, since {reason}: {'; '.join(tests)}.")
    return notes
