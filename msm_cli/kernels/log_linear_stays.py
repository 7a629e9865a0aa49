"""Simulating moves under hazards that are constant (Gillespie 1977) or log-linear in time within each spell.

It takes the same random numbers for the same ends as the general method of `simulate/stays.py`, and so draws the same
lives.
"""

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.kernels.compiling import kernel, part

NEWTON_TOLERANCE = 1e-10  # of the log of the integrated hazard
MOST_NEWTON_STEPS = 100  # enough even if every step is a bisection


@part
def _rates_out(
    rates: Floats, slopes: Floats, source: Ints, spell: int, state: int, elapsed: float, out: Floats
) -> float:
    """Write the hazard of each arrow out of the state, this long into the spell, or else 0. Returns their sum."""
    total = 0.0
    for arrow in range(len(source)):
        rate = rates[spell, arrow] * (source[arrow] == state)
        if slopes[spell, arrow] != 0 and rate > 0:
            rate *= np.exp(slopes[spell, arrow] * elapsed)
        out[arrow] = rate
        total += rate
    return total


@part
def _integral_and_hazard(now: Floats, slopes: Floats, spell: int, wait: float) -> tuple[float, float]:
    """H(w) = Σ q (exp(b w) - 1) / b and its derivative, for hazards that are now q and have the slopes b."""
    integral = 0.0
    hazard = 0.0
    for arrow in range(len(now)):
        if now[arrow] > 0:
            slope = slopes[spell, arrow]
            growth = np.expm1(slope * wait)
            integral += now[arrow] * (growth / slope if slope != 0 else wait)
            hazard += now[arrow] * (1 + growth)
    return integral, hazard


@part
def _wait_until(threshold: float, guess: float, time_left: float, now: Floats, slopes: Floats, spell: int) -> float:
    """The w at which H(w) = threshold, or infinity if that is beyond the time left.

    It is found by Newton's method on log H, which suits a steep rise, with bisection if a step would leave the bracket.
    """
    low = 0.0
    high = np.inf  # until some wait is known to be too long
    wait = min(guess, time_left)
    for _ in range(MOST_NEWTON_STEPS):
        integral, hazard = _integral_and_hazard(now, slopes, spell, wait)
        if wait == time_left and integral <= threshold:
            return np.inf
        excess = np.log(integral / threshold)
        if not abs(excess) > NEWTON_TOLERANCE:
            break
        if excess < 0:
            low = wait
        else:
            high = wait
        newton = wait - excess * integral / hazard
        wait = min(newton if low < newton < high else (low + high) / 2, time_left)
    return wait


@kernel
def advance_lives(
    rates: Floats,
    slopes: Floats,
    is_constant: bool,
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
    now: Floats,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Go round those followed, until none is left or there may be no room for their moves.

    In a round, each moves or reaches the end of their spell. Returns how many are still followed, and how many moves
    were written.

    rates, slopes             [spell, arrow]: the hazard at the start, and the slope of its log
    is_constant               whether every slope is 0
    source, target            [arrow]
    start, end                [spell]
    last_spell                [subject]
    followed                  in and out: subjects who are alive, and within their spells
    spell, state, time        [subject], in and out
    mover, moved_at, entered  [move], out
    now                       [arrow], room to work in
    """
    n_followed = len(followed)
    n_moves = 0
    while n_followed > 0 and n_moves + n_followed <= len(mover):
        first_of_round = n_moves
        for place in range(n_followed):
            subject = followed[place]
            current = spell[subject]
            total = _rates_out(rates, slopes, source, current, state[subject], time[subject] - start[current], now)
            threshold = rng.standard_exponential()
            wait = threshold / total
            if not is_constant:
                wait = _wait_until(threshold, wait, max(end[current] - time[subject], 0.0), now, slopes, current)
            exit_time = time[subject] + wait
            if exit_time < end[current]:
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
            current = spell[subject]
            total = _rates_out(rates, slopes, source, current, state[subject], time[subject] - start[current], now)
            wanted = (1 - rng.random()) * total
            cumulative = 0.0
            chosen = 0
            for arrow in range(len(source) - 1):
                cumulative += now[arrow]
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
