"""How the subjects were followed, as counts in round bins. Nothing here describes any one subject.

Columns: measure, from, to, count. A bin holds its lower edge.
"""

import enum

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
from msm_cli.spec.schema import Spec

MOST_BINS = 30
ROUND_STEPS = (1, 2, 5, 10)
FEWEST_IN_A_TAIL = 5  # the most extreme values are counted together, since an extreme can identify a person
ROUNDING = 1e-9  # as a share of a bin: a value this far below an edge is on it


class FollowUpAspect(enum.StrEnum):
    VISITS = "visits"  # of a subject: rows that record a living state
    GAP = "gap"  # between a subject's successive visits
    FIRST_TIME = "first_time"  # such as the age at entry
    FOLLOW_UP = "follow_up"  # from a subject's first row to their last


def follow_up_table(spec: Spec, panel: Panel) -> pd.DataFrame:
    """Unweighted, and of the first completed data set if there are several."""
    visits = np.flatnonzero(RecordCodes(spec).is_attended[panel.recorded])
    same_subject = np.diff(panel.subject[visits]) == 0
    first_times = panel.time[panel.first_rows]
    values: dict[FollowUpAspect, Floats] = {
        FollowUpAspect.VISITS: np.bincount(panel.subject[visits], minlength=panel.n_subjects).astype(float),
        FollowUpAspect.GAP: np.diff(panel.time[visits])[same_subject],
        FollowUpAspect.FIRST_TIME: first_times,
        FollowUpAspect.FOLLOW_UP: panel.time[panel.last_rows] - first_times,
    }
    if not np.ptp(first_times):
        del values[FollowUpAspect.FIRST_TIME]
    return pd.concat([_binned(measure, each) for measure, each in values.items() if len(each)], ignore_index=True)


def _binned(measure: FollowUpAspect, values: Floats) -> pd.DataFrame:
    edges, bins = round_bins(values, are_whole=measure == FollowUpAspect.VISITS)
    return pd.DataFrame({"measure": str(measure), "from": edges[:-1], "to": edges[1:], "count": np.bincount(bins)})


def round_bins(values: Floats, are_whole: bool) -> tuple[Floats, Ints]:
    """The edges, and each value's bin. The most extreme values are put in the end bins."""
    ordered = np.sort(values)
    in_a_tail = min(FEWEST_IN_A_TAIL, (len(values) + 1) // 2)
    low = ordered[in_a_tail - 1]
    high = ordered[-in_a_tail]
    width = _round_width(max(high - low, abs(high) / 100) or 1.0)
    if are_whole:
        width = max(width, 1.0)
    bins = np.floor(values.clip(low, high) / width + ROUNDING).astype(np.int64)
    edges = [float(f"{width * number:.12g}") for number in range(bins.min(), bins.max() + 2)]
    return np.array(edges), bins - bins.min()


def _round_width(span: float) -> float:
    least = span / MOST_BINS
    power = 10 ** np.floor(np.log10(least))
    return float(next(step * power for step in ROUND_STEPS if step * power >= least))
