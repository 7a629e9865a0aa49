"""What a fit's likelihood is the probability of. Two fits can be compared only if this is the same.

It is saved with the fit, so it holds only sums over all subjects. Their order, and the names of states, do not count.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from msm_cli.arrays import ragged
from msm_cli.data.panel import Panel
from msm_cli.likelihood.likelihood import in_threads, subject_batches
from msm_cli.model.design import Baseline
from msm_cli.model.model import Model


def likelihood_fingerprint(model: Model, panel: Panel, jobs: int = 1) -> dict[str, Any]:
    spec, labels = model.spec, _mix(np.array(_meanings(model, panel), dtype=object))
    sums = partial(_sums, panel, labels, spec.exact_entry & model.graph.living != 0)
    parts = list(in_threads(sums, subject_batches(panel.n_subjects), jobs))
    records, exact_times = np.sum([hashes for hashes, _ in parts], axis=0)
    length, weighted_length, waits = np.sum([times for _, times in parts], axis=0).tolist()
    method = spec.onset.method if spec.semi_markov else "integrate"
    return {
        "records": f"{records:016x}",
        "intervals": [length, weighted_length],  # not hashed: a shift of time rounds them
        "exact_times": f"{exact_times:016x}",
        "all_entries_seen": sorted(_codes(model, name) for name in model.graph.names(_seen_entries(model, panel))),
        "first_state": spec.initial_state is not None,
        "selection": spec.missing.model == "selection",
        "onset": method,
        "healthy_at": waits if method != "integrate" and panel.healthy_at is not None else None,
        "grid": _grid(model),
    }


def _sums(
    panel: Panel, labels: np.ndarray, has_exact_living_states: bool, subjects: slice
) -> tuple[np.ndarray, list[float]]:
    """Over these subjects: hashes of their records and of which times are exact; then sums of their times."""
    own = slice(panel.starts[subjects.start], panel.starts[subjects.stop])
    starts, time = panel.starts[subjects] - own.start, panel.time[own]
    subject, place = ragged(np.diff(starts, append=len(time)))
    rows = _mix(labels[panel.recorded[own]] + place.astype(np.uint64))
    histories = _mix(np.add.reduceat(rows, starts))
    rows = _mix(rows + histories[subject])
    later, spread = place > 0, rows / 2.0**64
    intervals = np.diff(time, prepend=0.0) * later
    waits = 0.0 if panel.healthy_at is None else (time[starts] - panel.healthy_at[subjects]) @ spread[starts]
    unwatched = panel.unwatched[own] & has_exact_living_states
    timing = (panel.jump[own] + 2 * panel.continuous[own] + 4 * unwatched).astype(np.uint64)
    hashes = np.array([histories.sum(), (rows * timing)[later].sum()], np.uint64)
    return hashes, [intervals.sum(), (intervals * spread).sum(), waits]


def _mix(values: np.ndarray) -> np.ndarray:
    return pd.util.hash_array(values)


def _codes(model: Model, state: str) -> str:
    return ",".join(sorted(model.spec.states[state]))


def _meanings(model: Model, panel: Panel) -> list[str]:
    """Each label, in the data's own codes. A model's unrecorded states are its own affair."""
    spec, meanings = model.spec, []
    for label in panel.labels:
        states = spec.data.censored.get(label) or ([label] if label in spec.states else [])
        codes = sorted(filter(None, (_codes(model, state) for state in states)))
        meanings.append("|".join(codes) or label)
    return meanings


def _seen_entries(model: Model, panel: Panel) -> int:
    """The living states that nobody can have entered unseen, if anything could go unseen."""
    watched = panel.continuous[panel.interval_rows + 1].all()
    return 0 if watched else model.spec.exact_entry & model.graph.living


def _grid(model: Model) -> str | None:
    """None where every grid gives the same likelihood."""
    time = model.spec.time
    if all(isinstance(columns, Baseline) and columns.form.stepwise for columns in model.hazards.moving):
        return None
    origin = time.origin if time.grid == "fixed" and time.step else None
    settings = {"step": time.step, "origin": origin, "breaks": time.breaks, "evaluate": time.evaluate}
    return ", ".join([time.grid, *(f"{key} {value}" for key, value in settings.items() if value)])
