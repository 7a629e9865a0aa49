"""True paths through the states, drawn stay by stay in continuous time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, offsets
from msm_cli.errors import InputError
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches
from msm_cli.simulate.stays import LogLinearRates, Stays, log_linear_rates

SUBJECTS_AT_ONCE = 8192  # so that temporaries stay in the cache
MOVES_AT_ONCE = 8 * SUBJECTS_AT_ONCE  # the room that the kernel is given
# More moves than this by one subject are taken for a mistake in the hazards.
MOST_MOVES = 2_000
MORE_MOVES_FOR_A_ROW = 10  # of those planned for the subject


@dataclass(frozen=True)
class Prompts:
    """The visits that the states prompted, in order of subject and time."""

    subject: Ints
    time: Floats


@dataclass(frozen=True)
class Trajectories:
    """A row for each subject's start and for each of their moves, in order."""

    starts: Ints  # each subject's first row, and then the number of rows
    time: Floats
    state: Ints
    prompts: Prompts | None = None  # if they were drawn too

    @cached_property
    def subject(self) -> Ints:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @property
    def last_rows(self) -> Ints:
        return self.starts[1:] - 1

    def row_at(self, subject: Ints, time: Floats) -> Ints:
        """The row of the stay that each subject is in at that time."""
        return latest_row(self.starts, self.time, subject, time)


def latest_row(starts: Ints, times: Floats, subject: Ints, time: Floats) -> Ints:
    """By bisection, each subject's last row at or before that time; their first row if there is none."""
    from msm_cli.kernels.bisection import find_latest_rows

    row = np.empty(len(subject), np.int64)
    # Copies, so that the kernel is compiled for one kind of array alone.
    find_latest_rows(starts, np.array(times, float), np.array(subject, np.int64), np.array(time, float), row)
    return row


def is_among(state: Ints, states: int | Ints) -> Bools:
    """Whether each state is in the set, which is a bit mask."""
    return (states >> state) & 1 == 1


@dataclass(frozen=True)
class _Arrivals:
    """Some subjects' entries to states."""

    subject: Ints
    time: Floats
    state: Ints


@dataclass(frozen=True)
class Process:
    """A model's hazards at known coefficients, for a table of covariates."""

    model: Model
    values: Floats
    covariates: CovariateTable
    planned_rows: Ints | int = 0  # [subject]: a longer history is allowed more moves

    def draw(self, spells: Stretches, state: Ints, rng: np.random.Generator) -> Trajectories:
        """`spells` are each subject's successive stretches under one row of covariates, with the subject as `owner`.

        Subjects start in `state`, `duration` into their stay as given on their first spell.
        """
        n_subjects = len(state)
        bounds = offsets(np.bincount(spells.owner, minlength=n_subjects))
        arrivals = [_Arrivals(np.arange(n_subjects), spells.start[bounds[:-1]], state)]
        most_moves = MOST_MOVES + MORE_MOVES_FOR_A_ROW * np.broadcast_to(self.planned_rows, n_subjects)
        n_moves = np.zeros(n_subjects, np.int64)
        with np.errstate(all="ignore"):
            for first in range(0, n_subjects, SUBJECTS_AT_ONCE):
                stop = first + SUBJECTS_AT_ONCE
                for moves in self._moves(spells, bounds[first : stop + 1], state[first:stop], rng):
                    np.add.at(n_moves, moves.subject, 1)
                    _refuse_endless_moves(n_moves[first:stop], most_moves[first:stop])
                    arrivals.append(moves)
        subject = np.concatenate([batch.subject for batch in arrivals])
        order = np.argsort(subject.astype(np.min_scalar_type(n_subjects)), kind="stable")  # short numbers sort faster
        return Trajectories(
            starts=offsets(np.bincount(subject)),
            time=np.concatenate([batch.time for batch in arrivals])[order],
            state=np.concatenate([batch.state for batch in arrivals])[order],
        )

    def follow(self, spells: Stretches, state: Ints, rng: np.random.Generator) -> Trajectories:
        """As `draw`, under follow-up: any prompted visits are drawn too, as moves from a state to itself."""
        if self.model.spec.prompted_visits is None:
            return self.draw(spells, state, rng)
        paths = replace(self, model=self.model.followed).draw(spells, state, rng)
        is_visit = paths.state == np.roll(paths.state, 1)
        is_visit[paths.starts[:-1]] = False
        return Trajectories(
            starts=offsets(np.bincount(paths.subject[~is_visit])),
            time=paths.time[~is_visit],
            state=paths.state[~is_visit],
            prompts=Prompts(paths.subject[is_visit], paths.time[is_visit]),
        )

    def _moves(
        self, spells: Stretches, bounds: Ints, first_state: Ints, rng: np.random.Generator
    ) -> Iterator[_Arrivals]:
        """For the subjects whose spells start at `bounds`."""
        spells = spells.take(np.arange(bounds[0], bounds[-1]))
        bounds = bounds - bounds[0]
        log_linear = log_linear_rates(self.model, self.values, self.covariates, spells)
        if log_linear is None:
            return self._moves_under_any_hazards(spells, bounds, first_state, rng)
        return self._compiled_moves(log_linear, spells, bounds, first_state, rng)

    def _moves_under_any_hazards(
        self, spells: Stretches, bounds: Ints, first_state: Ints, rng: np.random.Generator
    ) -> Iterator[_Arrivals]:
        """In a round, each subject moves or reaches the end of their spell."""
        stays = Stays(self.model, self.values, self.covariates, spells)
        spell = bounds[:-1].copy()
        state = first_state.copy()
        time = spells.start[spell]
        duration = spells.duration[spell]
        while True:
            followed = np.flatnonzero((spell < bounds[1:]) & is_among(state, self.model.graph.living))
            if not len(followed):
                return
            current = spell[followed]
            time_left = (spells.start[current] + spells.length[current] - time[followed]).clip(0)
            ahead = Stretches.of(spells.row[current], time[followed], time_left, duration[followed])
            exited, exits = stays.exits(ahead, state[followed], rng)

            movers = followed[exited]
            state[movers] = stays.destinations(exits, state[movers], rng)
            # A move too soon after the last for a double to tell must still come after it.
            time[movers] = np.maximum(exits.time, np.nextafter(time[movers], np.inf))
            duration[movers] = 0.0
            yield _Arrivals(spells.owner[spell[movers]], time[movers], state[movers])

            stayers = np.delete(followed, exited)
            duration[stayers] += np.delete(time_left, exited)
            spell[stayers] += 1
            time[stayers] = spells.start.take(spell[stayers], mode="clip")

    def _compiled_moves(
        self, hazards: LogLinearRates, spells: Stretches, bounds: Ints, first_state: Ints, rng: np.random.Generator
    ) -> Iterator[_Arrivals]:
        """The same rounds, in a kernel: a long history needs thousands of them."""
        from msm_cli.kernels.log_linear_stays import advance_lives

        arrows = self.model.states
        living = self.model.graph.living
        is_constant = not hazards.slopes.any()
        now = np.empty(arrows.n_arrows)
        end = spells.start + spells.length
        first_spell = bounds[:-1]
        last_spell = bounds[1:] - 1

        spell = first_spell.copy()
        state = first_state.astype(np.int64)
        time = spells.start[spell]
        followed = np.flatnonzero((spell <= last_spell) & is_among(state, living))
        while len(followed):
            mover = np.empty(MOVES_AT_ONCE, np.int64)
            moved_at = np.empty(MOVES_AT_ONCE)
            entered = np.empty(MOVES_AT_ONCE, np.int64)
            n_followed, n_written = advance_lives(
                hazards.rates, hazards.slopes, is_constant,
                arrows.source, arrows.target, living,
                spells.start, end, last_spell,
                followed, spell, state, time,
                mover, moved_at, entered, now, rng,
            )  # fmt: skip
            followed = followed[:n_followed]
            mover = mover[:n_written]
            yield _Arrivals(spells.owner[first_spell[mover]], moved_at[:n_written].copy(), entered[:n_written].copy())


def _refuse_endless_moves(n_moves: Ints, most_moves: Ints) -> None:
    is_endless = n_moves > most_moves
    if is_endless.any():
        most = most_moves[is_endless.argmax()]
        raise InputError(f"A subject moves over {most:,} times. Check the hazards and the unit of time.")
