"""Suspicions about who is in the fit, and how much each of them counts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from msm_cli.data.covariate_values import BlankLosses
from msm_cli.data.rows import Rows
from msm_cli.data.survey import SurveyDesign
from msm_cli.data.values import value_text
from msm_cli.notices import Notice
from msm_cli.wording import listed

MANY_LOST = 0.1  # of subjects: beyond this, leaving out incomplete cases may well bias the estimates
FEWEST_LOST = 3
# Skewed weights have no such step between the largest and the next, and an oversampled stratum has many members.
ABOVE_MEDIAN_WEIGHT = 10
ABOVE_NEXT_WEIGHT = 3
FEW_HEAVY = 0.02
# A stray level is far rarer than the other levels, and is held by a handful of subjects or a tiny share of them.
RARER_THAN_OTHERS = 10
HANDFUL = 5
TINY_SHARE = 0.005


def many_lost_to_blank_covariates(losses: BlankLosses) -> Iterator[Notice]:
    lost = losses.subjects_before - losses.subjects_after
    if lost >= FEWEST_LOST and lost >= MANY_LOST * losses.subjects_before:
        yield Notice(
            "subjects_lost_to_blanks",
            f"{lost:,} of {losses.subjects_before:,} subjects ({lost / losses.subjects_before:.0%}) are dropped for a "
            f"blank covariate ({listed(losses.covariates)}). The estimates describe the rest, who may differ. Fill in "
            "or impute the blanks, or compare with a fit that leaves the covariate out.",
        )


def dominant_weight(rows: Rows, design: SurveyDesign) -> Iterator[Notice]:
    """The largest weight gives over half of the sum of squared weights, on which the variances rest (Kish 1965)."""
    name = rows.spec.data.weight
    if name is None:
        return
    weight = design.weight(rows.subject[rows.first])
    heaviest = weight == weight.max()
    others = weight[~heaviest]
    if not len(others) or np.count_nonzero(heaviest) > max(1, FEW_HEAVY * len(weight)):
        return
    times_median = weight.max() / np.median(weight)
    stands_out = times_median >= ABOVE_MEDIAN_WEIGHT and weight.max() >= ABOVE_NEXT_WEIGHT * others.max()
    if stands_out and np.sum(weight[heaviest] ** 2) > np.sum(others**2):
        effective_size = weight.sum() ** 2 / np.sum(weight**2)
        yield Notice(
            "dominant_weight",
            f"One value of the weight {name} dominates: that of the subject on line "
            f"{rows.line[rows.first][heaviest].min()} is {times_median:,.0f} times the median, and makes up "
            f"{weight[heaviest].sum() / weight.sum():.0%} of the total. The {len(weight):,} subjects count as about "
            f"{effective_size:,.0f}. Correct it if it is a slip or a code for a blank, or else consider trimming it.",
        )


def stray_reference_levels(rows: Rows) -> Iterator[Notice]:
    """A slip such as `?` sorts first, and so becomes the level that all others are compared with."""
    spec = rows.spec
    for name in spec.model_names:
        if spec.is_categorical(name) or name in spec.table_only_names or name not in spec.panel_names:
            continue
        column = rows[name]
        if not isinstance(column, pd.Categorical):
            continue
        used = np.ones(len(rows), bool)
        if name not in spec.record_names:
            used = ~rows.last if name in spec.interval_names else rows.first
        holders = _subjects_by_level(rows, column, used & (column.codes >= 0))
        if len(holders) >= 2 and _is_stray(holders):
            reference = holders.index[0]
            line = rows.line[used & (column == reference)].min()
            yield Notice(
                "stray_reference_level",
                f"The reference level of {name} is {value_text(reference)}, only because it sorts first. It is held by "
                f"{holders.iloc[0]:,} of the subjects (as on line {line}), and every effect of {name} is relative to "
                "them. Correct it or add it to data.na if it is a slip, or choose the reference in data.categorical, "
                f"such as {value_text(holders.iloc[1:].idxmax())}.",
            )


def _subjects_by_level(rows: Rows, column: pd.Categorical, used: np.ndarray) -> pd.Series:
    """How many subjects ever hold each level, in sorted order."""
    size = len(column.categories)
    pairs = pd.unique(rows.subject[used].astype(np.int64) * size + column.codes[used])
    counts = pd.Series(np.bincount(pairs % size, minlength=size), index=column.categories)
    return counts[counts > 0].sort_index()


def _is_stray(holders: pd.Series) -> bool:
    reference, *others = holders.index
    if not _is_word(reference) and all(map(_is_word, others)):
        return True
    count = holders.iloc[0]
    few = count <= max(HANDFUL, TINY_SHARE * holders.sum())
    return bool(few and RARER_THAN_OTHERS * count <= holders.iloc[1:].mean())


def _is_word(level: str) -> bool:
    return any(character.isalnum() for character in level)
