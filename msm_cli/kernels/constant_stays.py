"""Simulating moves under hazards that are constant within each spell (Gillespie 1977).

It takes the same random numbers for the same ends as the general method of `simulate/stays.py`, and so draws the same
lives.
"""

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.kernels.compiling import kernel, part


@part
def _total_rate(rates: Floats, source: Ints, spell: int, state: int) -> float:
    total = 0.0
    for arrow in range(len(source)):
        total += rates[spell, arrow] * (source[arrow] == state)
    return total


@kernel
def advance_lives(
    rates: Floats,
    source: Ints,
    target: Ints,
    living: int,
    start: Floats,
    end: Floats,
    last_spell: Ints,
    followed: Ints,
    spell: Ints,
    state: Ints,
    time: Floats,
    mover: Ints,
    moved_at: Floats,
    entered: Ints,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Go round those followed, until none is left or there may be no room for their moves.

    In a round, each moves or reaches the end of their spell. Returns how many are still followed, and how many moves
    were written.

    rates                     [spell, arrow]
    source, target            [arrow]
    start, end                [spell]
    last_spell                [subject]
    followed                  in and out: subjects who are alive, and within their spells
    spell, state, time        [subject], in and out
    mover, moved_at, entered  [move], out
    """
    n_followed = len(followed)
    n_moves = 0
    while n_followed > 0 and n_moves + n_followed <= len(mover):
        first_of_round = n_moves
        for place in range(n_followed):
            subject = followed[place]
            total = _total_rate(rates, source, spell[subject], state[subject])
            exit_time = time[subject] + rng.standard_exponential() / total
            if exit_time < end[spell[subject]]:
                # A move too soon after the last for a double to tell must still come after it.
                if exit_time <= time[subject]:
                    exit_time = np.nextafter(time[subject], np.inf)
                time[subject] = exit_time
                mover[n_moves] = subject
                moved_at[n_moves] = exit_time
                n_moves += 1
            else:
                spell[subject] += 1
                if spell[subject] <= last_spell[subject]:
                    time[subject] = start[spell[subject]]

        for move in range(first_of_round, n_moves):
            subject = mover[move]
            total = _total_rate(rates, source, spell[subject], state[subject])
            wanted = (1 - rng.random()) * total
            cumulative = 0.0
            chosen = 0
            for arrow in range(len(source) - 1):
                cumulative += rates[spell[subject], arrow] * (source[arrow] == state[subject])
                chosen += cumulative < wanted
            state[subject] = target[chosen]
            entered[move] = target[chosen]

        n_kept = 0
        for place in range(n_followed):
            subject = followed[place]
            if spell[subject] <= last_spell[subject] and (living >> state[subject]) & 1:
                followed[n_kept] = subject
                n_kept += 1
        n_followed = n_kept
    return n_followed, n_moves
