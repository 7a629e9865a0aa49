"""Taking a likelihood's fingerprint. The order of the subjects, and the names of states, do not count.

Saved fits hold these hashes and sums: if they changed, an old fit could not be compared with a new one.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from msm_cli.arrays import ragged
from msm_cli.data.panel import Panel
from msm_cli.diagnose.comparing.fingerprint import Fingerprint
from msm_cli.likelihood.likelihood import subject_batches
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.model.design import Baseline
from msm_cli.model.model import Model
from msm_cli.model.observations.registry import OBSERVATIONS
from msm_cli.parallel.threads import in_threads

N_HASHES = 2**64  # sums of hashes wrap round at this


@dataclass(frozen=True)
class _BatchSums:
    """Over one batch of subjects. A row's weight is its hash, scaled to lie between 0 and 1."""

    records_hash: int
    exact_times_hash: int
    length: float  # of the intervals between rows
    weighted_length: float
    weighted_wait: float  # from `healthy_at` to the first row


def fingerprint_of(model: Model, panel: Panel, jobs: int = 1) -> Fingerprint:
    spec = model.spec
    label_hashes = pd.util.hash_array(np.array(label_meanings(model, panel), dtype=object), categorize=False)
    has_exact_living_states = (spec.exact_entry & model.graph.living) != 0
    sums_of_batch = partial(_batch_sums, panel, label_hashes, has_exact_living_states)
    batches = list(in_threads(sums_of_batch, subject_batches(panel.n_subjects, are_light=True), jobs))

    method = onset_method(spec)
    healthy_at_is_data = method.healthy_at_is_data and panel.healthy_at is not None
    observations = {kind.fingerprint_key: kind.is_wanted(spec) for kind in OBSERVATIONS if kind.fingerprint_key}
    return Fingerprint(
        records=_combined([batch.records_hash for batch in batches]),
        intervals=[_total([batch.length for batch in batches]), _total([batch.weighted_length for batch in batches])],
        exact_times=_combined([batch.exact_times_hash for batch in batches]),
        all_entries_seen=_states_never_entered_unseen(model, panel),
        onset=method.name,
        healthy_at=_total([batch.weighted_wait for batch in batches]) if healthy_at_is_data else None,
        grid=_grid_in_words(model),
        outcomes=_outcome_hashes(model, panel) or None,
        prompted=_prompted_hash(panel, label_hashes),
        **observations,
    )


def _batch_sums(panel: Panel, label_hashes: np.ndarray, has_exact_living_states: bool, subjects: slice) -> _BatchSums:
    rows = slice(panel.starts[subjects.start], panel.starts[subjects.stop])
    first_rows = panel.starts[subjects] - rows.start
    time = panel.time[rows]
    subject, place = ragged(np.diff(first_rows, append=len(time)))
    ends_an_interval = place > 0

    # A row's hash rests on its record, its place, and its subject's whole history, but on no id or time.
    record_hashes = _hashed(label_hashes[panel.recorded[rows]] + place.astype(np.uint64))
    history_hashes = _hashed(np.add.reduceat(record_hashes, first_rows))
    row_hashes = _hashed(record_hashes + history_hashes[subject])

    unwatched = panel.unwatched[rows] & has_exact_living_states
    timing_bits = (panel.jump[rows] + 2 * panel.continuous[rows] + 4 * unwatched).astype(np.uint64)

    # Times are summed and not hashed, since a shift of the origin rounds them.
    weights = row_hashes / float(N_HASHES)
    lengths = np.diff(time, prepend=0.0) * ends_an_interval
    weighted_wait = 0.0
    if panel.healthy_at is not None:
        weighted_wait = (time[first_rows] - panel.healthy_at[subjects]) @ weights[first_rows]
    return _BatchSums(
        records_hash=int(history_hashes.sum()),
        exact_times_hash=int((row_hashes * timing_bits)[ends_an_interval].sum()),
        length=lengths.sum(),
        weighted_length=(lengths * weights).sum(),
        weighted_wait=weighted_wait,
    )


def _outcome_hashes(model: Model, panel: Panel) -> list[str]:
    """Of each outcome's values at their places in the histories. A probability cannot be set against a density."""
    hashes = []
    for measure in model.outcomes.measures if model.outcomes else ():
        column = panel.outcomes[measure.name]
        rows = np.flatnonzero(~pd.isna(column))
        place = (rows - panel.starts[panel.subject[rows]]).astype(np.uint64)
        by_row = _hashed(_hashed(np.asarray(column[rows])) + place)
        kind = "discrete" if measure.family.is_discrete else "continuous"
        hashes.append(f"{kind} {_combined([int(by_row.sum())])}")
    return sorted(hashes)


def _prompted_hash(panel: Panel, label_hashes: np.ndarray) -> str | None:
    """Of the prompted visits' records and places in the histories."""
    if panel.prompted is None:
        return None
    rows = np.flatnonzero(panel.prompted)
    place = (rows - panel.starts[panel.subject[rows]]).astype(np.uint64)
    return _combined([int(_hashed(label_hashes[panel.recorded[rows]] + place).sum())])


def _hashed(values: np.ndarray) -> np.ndarray:
    return pd.util.hash_array(values)


def _combined(hashes: list[int]) -> str:
    return f"{sum(hashes) % N_HASHES:016x}"


def _total(sums: list[float]) -> float:
    return float(np.cumsum(sums)[-1])  # in the batches' order, so that the last digit is the same on every Python


def _codes_of(model: Model, state: str) -> str:
    return ",".join(sorted(model.spec.states[state]))


def label_meanings(model: Model, panel: Panel) -> list[str]:
    """Each label, in the data's own codes. A model's unrecorded states are its own affair."""
    spec = model.spec
    meanings = []
    for label in panel.labels:
        states = spec.data.censored.get(label) or ([label] if label in spec.states else [])
        codes = sorted(filter(None, (_codes_of(model, state) for state in states)))
        meanings.append("|".join(codes) or label)
    return meanings


def _states_never_entered_unseen(model: Model, panel: Panel) -> list[str]:
    """The codes of the living states with exact entry. None count if everyone was watched throughout."""
    if panel.continuous[panel.interval_rows + 1].all():
        return []
    names = model.graph.names(model.spec.exact_entry & model.graph.living)
    return sorted(_codes_of(model, name) for name in names)


def _grid_in_words(model: Model) -> str | None:
    """None where every grid gives the same likelihood."""
    time = model.spec.time
    if all(isinstance(columns, Baseline) and columns.family.stepwise for columns in model.followed.hazards.moving):
        return None
    origin = time.origin if time.grid == "fixed" and time.step else None
    settings = {"step": time.step, "origin": origin, "breaks": time.breaks, "evaluate": time.evaluate}
    return ", ".join([time.grid, *(f"{key} {value}" for key, value in settings.items() if value)])
