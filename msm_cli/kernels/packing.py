"""Laying runs of mesh points side by side, as the kernels want them. A run is a chain's stage, or a whole stretch."""

import numpy as np

from msm_cli.arrays import Ints, offsets, ragged
from msm_cli.kernels import LANES

IDLE = -1  # in place of a point. As an index it takes the last entry, so append a weight of 0 for it.


def in_groups(items: Ints) -> Ints:
    """item[group, lane], in the order given. The last item is repeated to fill the spare lanes."""
    spare = -len(items) % LANES
    return np.concatenate([items, np.repeat(items[-1:], spare)]).reshape(-1, LANES)


def in_slots(first_point: Ints, n_points: Ints, closing_point: Ints | None = None) -> tuple[Ints, Ints]:
    """From arrays by [run, lane]: each run's first slot and then their number; and point[slot, lane].

    A run has as many slots as its longest lane, and shorter lanes are IDLE in the rest. If any lane has a
    `closing_point` that is not IDLE, the run ends with one more slot, which holds those.
    """
    if closing_point is None:
        closing_point = np.full_like(first_point, IDLE)
    closes = (closing_point != IDLE).any(axis=1)
    n_slots = n_points.max(axis=1, initial=0) + closes
    run, place = ragged(n_slots)
    point = np.where(place[:, None] < n_points[run], first_point[run] + place[:, None], IDLE)
    run_slots = offsets(n_slots)
    point[run_slots[1:][closes] - 1] = closing_point[closes]
    return run_slots, point
