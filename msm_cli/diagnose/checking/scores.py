"""Proper scores (Gneiting and Raftery 2007) of each record's prediction, against the crude table of moves.

    log score = -log P(what was recorded)        Brier score = the sum over records r of (P(r) - [r was recorded])²

Lower is better. A dated event has a density and no probability, so events have a log score alone.

scores: outcome, score, n, model, crude, difference, lower, upper
"""

from statistics import NormalDist

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats, Ints, sum_by
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
from msm_cli.diagnose.checking.calibration import event_name
from msm_cli.diagnose.checking.check import Check
from msm_cli.diagnose.checking.one_step import Predicted, SeenIntervals
from msm_cli.diagnose.checking.simulated import FLAGGED
from msm_cli.spec.schema import Spec

PRIOR_COUNT = 0.5  # added to the crude table, so that a move which it never saw is not impossible
LEAST_PROBABILITY = 1e-300
FEWEST_UNITS = 30  # subjects or clusters: with fewer, a standard error is too rough to flag by
AT_A_VISIT = "state at a visit"
NORMAL = NormalDist()


def scores(
    spec: Spec, panel: Panel, intervals: SeenIntervals, predicted: Predicted, state_table: pd.DataFrame
) -> Check:
    """`state_table` is that of the fitted data."""
    labels = list(panel.labels)
    by_label = state_table.set_index(state_table.columns[0]).rename(index=str, columns=str)
    counts = by_label.reindex(index=labels, columns=labels, fill_value=0).to_numpy(float)
    earlier = panel.recorded[intervals.row]
    rows = []

    visits = intervals.recordable.any(axis=1)
    if visits.any():
        crude = (counts[earlier[visits], : len(spec.graph.states)] + PRIOR_COUNT) * intervals.recordable[visits]
        crude /= crude.sum(axis=1, keepdims=True)
        recorded = np.eye(crude.shape[1], dtype=bool)[panel.recorded[intervals.row[visits] + 1]]
        for name, score in (("log", _log_score), ("Brier", _brier_score)):
            of_model = score(predicted.records[visits], recorded)
            scored = compared(spec, panel, intervals.row[visits], of_model, score(crude, recorded))
            rows.append({"outcome": AT_A_VISIT, "score": name} | scored)

    at_risk = intervals.ending != 0
    if at_risk.any():
        of_model = -np.maximum(predicted.event_loglik[at_risk], np.log(LEAST_PROBABILITY))
        of_crude = -_crude_event_loglik(spec, intervals, counts, earlier)[at_risk]
        scored = compared(spec, panel, intervals.row[at_risk], of_model, of_crude)
        rows.append({"outcome": event_name(spec, intervals), "score": "log"} | scored)

    table = pd.DataFrame(rows)
    verdict, flagged = judged(table, "the crude table")
    return Check(
        name="scores",
        title="Scores against the crude table of moves",
        table=table.drop(columns="z"),
        shows=(
            "The mean log and Brier scores of each record's prediction from the rows before it; lower is better. The "
            "crude prediction knows only the record before, and the fitted data's table of successive records. For "
            "deaths and dated entries, it spreads that table's share of them over these data's mean interval."
        ),
        cannot=(
            "A model can beat the crude table and still be wrong. Where visits are evenly spaced and covariates say "
            "little, a right one has little to gain."
        ),
        verdict=verdict,
        flagged=flagged,
    )


def judged(table: pd.DataFrame, rival: str) -> tuple[str, bool]:
    """The verdict on some rows from `compared`, and whether it is a flag."""
    is_worse = bool((table["z"] > NORMAL.inv_cdf(1 - FLAGGED / len(table))).any())
    rows = table.to_dict("records")
    listed = [f"{row['outcome']}, {row['score']} {row['model']:.4f} against {row['crude']:.4f}" for row in rows]
    finding = "predicts worse than" if is_worse else "is not shown to predict worse than"
    if (table["upper"] < 0).all():
        finding = "predicts better than"
    return f"The model {finding} {rival} (lower is better): {'; '.join(listed)}.", is_worse


def _log_score(chances: Floats, recorded: Bools) -> Floats:
    return -np.log(np.maximum(chances[recorded], LEAST_PROBABILITY))


def _brier_score(chances: Floats, recorded: Bools) -> Floats:
    return ((chances - recorded) ** 2).sum(axis=1)


def _crude_event_loglik(spec: Spec, intervals: SeenIntervals, counts: Floats, earlier: Ints) -> Floats:
    """[interval], under a constant rate after each record."""
    allowed = RecordCodes(spec).allowed
    is_event = (allowed & ~intervals.ending[:, None] == 0) & (np.arange(len(allowed)) != earlier[:, None])
    share = ((counts[earlier] * is_event).sum(axis=1) + PRIOR_COUNT) / (counts.sum(axis=1)[earlier] + 2 * PRIOR_COUNT)
    mean_length = sum_by(earlier, intervals.length)[earlier] / np.bincount(earlier)[earlier]
    mean_length = np.where(mean_length > 0, mean_length, intervals.length.mean())
    # A dated event ends its interval, so then the lengths are the times at risk. Otherwise they run on after it.
    rate = (share if intervals.is_dated.any() else -np.log1p(-share)) / mean_length
    hazard = rate * intervals.length
    if_undated = np.log(np.maximum(-np.expm1(-hazard), LEAST_PROBABILITY))
    return np.select([intervals.is_dated, intervals.has_event], [np.log(rate) - hazard, if_undated], -hazard)


def compared(spec: Spec, panel: Panel, rows: Ints, model: Floats, crude: Floats) -> dict[str, object]:
    """Weighted means, and their difference with a standard error from the subjects' or the clusters' totals."""
    subject = panel.subject[rows]
    share = panel.weight[subject] / panel.weight[subject].sum()
    difference = share @ (model - crude)
    unit = subject if panel.cluster is None else panel.cluster[subject]
    n_units = len(np.unique(unit))
    totals = sum_by(unit, share * (model - crude - difference))
    std_error = np.sqrt(totals @ totals * n_units / (n_units - 1)) if n_units > 1 else np.nan
    margin = NORMAL.inv_cdf((1 + spec.level) / 2) * std_error
    return {
        "n": len(rows),
        "model": share @ model,
        "crude": share @ crude,
        "difference": difference,
        "lower": difference - margin,
        "upper": difference + margin,
        "z": difference / std_error if n_units >= FEWEST_UNITS and std_error > 0 else 0.0,
    }
