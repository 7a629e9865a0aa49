"""The way into the occupancy kernel. A lane is a draw of the parameters, or a person."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from msm_cli.arrays import Floats, Ints, offsets, ragged
from msm_cli.kernels import LANES
from msm_cli.model.mesh import magnus_pieces
from msm_cli.predict.solvers.interface import Flows

INSTANT = 1e18  # hazard * time, beyond which a stay has no length that a double can show
LARGEST = 1e300  # stands in for an infinite hazard


class SolvedCells(NamedTuple):
    """Both are [cell, from, to, lane]."""

    matrices: Floats
    stays: Floats


def solve_cells(flows: Flows, cell_slots: Ints, masses: Floats, lengths: Floats, paired: bool) -> SolvedCells:
    """A cell is a run of slots, from `cell_slots[cell]` to the next. Its matrix is the product of exp(Q length).

    masses[slot, arrow, lane] is hazard * length, and lengths[slot, lane] is the weight of that point of the mesh.
    If `paired`, successive slots are the two Gauss points of a Magnus step.
    """
    from msm_cli.kernels.occupancy import occupancy

    masses = _slowed_if_instant(flows.source, np.minimum(masses, LARGEST) * flows.active[:, None])
    if paired:
        masses, lengths = _magnus_pieces(masses, lengths)

    measure = lengths if flows.counted is None else masses[:, flows.counted_arrows].sum(axis=1)
    source = flows.source
    target = flows.target
    if flows.discount:  # a discounted life is one that also leaks to the sink
        sink = flows.size - 1
        states = np.arange(sink)
        source = np.append(source, states)
        target = np.append(target, np.full_like(states, sink))
        leaks = np.repeat(flows.discount * lengths[:, None], len(states), axis=1)
        masses = np.concatenate([masses, leaks], axis=1)

    shape = (len(cell_slots) - 1, flows.size, flows.size, masses.shape[-1])
    cells = SolvedCells(np.empty(shape), np.empty(shape))
    occupancy(cell_slots, np.ascontiguousarray(masses), np.ascontiguousarray(measure), source, target, *cells)
    return cells


def earn_in_cells(
    flows: Flows, cell_slots: Ints, masses: Floats, gains_under: Callable[[Floats], Floats]
) -> SolvedCells:
    """As `solve_cells` on pairs of Gauss points, with earnings[cell, from, reward, lane] in place of the stays.

    There may be fewer lanes than a group has. `gains_under` goes from masses[lane, arrow, slot] to
    gains[lane, reward, state, slot].
    """
    masses = _slowed_if_instant(flows.source, np.minimum(masses, LARGEST) * flows.active[:, None])
    gains = magnus_pieces(gains_under(masses.T), may_be_negative=True).T
    pieces = magnus_pieces(masses.T).T

    if masses.shape[-1] == 1:
        return _earned_by_one(flows, cell_slots, pieces[..., 0], gains[..., 0])
    return _earned(flows, cell_slots, pieces, gains)


def _earned_by_one(flows: Flows, cell_slots: Ints, pieces: Floats, gains: Floats) -> SolvedCells:
    """For a single draw, as on the finest meshes: each cell is cut into a run of slots for every lane."""
    n_slots = np.diff(cell_slots)
    run_length = np.ceil(n_slots / LANES).astype(np.int64)
    cell, place = ragged(run_length)
    in_cell = place[:, None] + run_length[cell, None] * np.arange(LANES)  # [place in a run, lane]
    idle = len(pieces)  # a further slot, in which nothing happens
    slot = np.where(in_cell < n_slots[cell, None], cell_slots[cell, None] + in_cell, idle)

    def in_lanes(by_slot: Floats) -> Floats:
        with_idle = np.concatenate([by_slot, np.zeros((1, *by_slot.shape[1:]))])
        return np.moveaxis(with_idle[slot], 1, -1)

    runs = _earned(flows, offsets(run_length), in_lanes(pieces), in_lanes(gains))
    matrices = np.moveaxis(runs.matrices, -1, 0)  # [run, cell, from, to]
    earned = np.moveaxis(runs.stays, -1, 0)
    while len(matrices) > 1:  # neighbours are joined in pairs, since LANES is a power of 2
        earned = earned[0::2] + matrices[0::2] @ earned[1::2]
        matrices = matrices[0::2] @ matrices[1::2]
    return SolvedCells(np.moveaxis(matrices, 0, -1), np.moveaxis(earned, 0, -1))


def _earned(flows: Flows, cell_slots: Ints, pieces: Floats, gains: Floats) -> SolvedCells:
    from msm_cli.kernels.occupancy import earnings

    n_cells = len(cell_slots) - 1
    matrices = np.empty((n_cells, flows.size, flows.size, LANES))
    earned = np.zeros((n_cells, flows.size, flows.n_stays, LANES))
    earnings(cell_slots, _in_all_lanes(pieces), _in_all_lanes(gains), flows.source, flows.target, matrices, earned)
    return SolvedCells(matrices, earned)


def _in_all_lanes(numbers: Floats) -> Floats:
    """[..., lane], as the kernel takes it, with zeros in any spare lanes."""
    if numbers.shape[-1] == LANES:
        return np.ascontiguousarray(numbers)
    padded = np.zeros((*numbers.shape[:-1], LANES))
    padded[..., : numbers.shape[-1]] = numbers
    return padded


def _slowed_if_instant(source: Ints, masses: Floats) -> Floats:
    """Slowing a state's exits in proportion saves squarings, and changes nothing if it is still left at once."""
    if not masses.max(initial=0) > INSTANT:
        return masses
    out_of_same_state = (source == source[:, None]) @ masses
    return masses / np.maximum(out_of_same_state / INSTANT, 1.0)


def _magnus_pieces(masses: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """From pairs of Gauss points to pairs of constant pieces. Time itself passes as one more hazard, of 1."""
    from msm_cli.kernels.rates import magnus_rates

    together = np.concatenate([masses, lengths[:, None]], axis=1)
    one_stage = np.array([0, len(together)])
    ends_in_a_jump = np.zeros(1, bool)
    pieces = magnus_rates(one_stage, ends_in_a_jump, together)
    return pieces[:, :-1], pieces[:, -1]
