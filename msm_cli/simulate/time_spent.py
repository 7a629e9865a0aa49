"""Drawing how long people have been in a state, given that they are in it: on any graph, as the likelihood takes it."""

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.model.covariates import Points
from msm_cli.model.segments import Stretches
from msm_cli.model.stationary import TimeSpent
from msm_cli.simulate.trajectories import Process

PEOPLE_AT_ONCE = 500  # each has hazards at about a thousand durations
GROWTH = 4  # of the lives tried for each person in a round
MOST_TRIES = 100_000  # for one person
MOST_LIVES = 500_000  # in a round


class MidStays:
    """Under `onset.stationary`, for people who are each in a state at a time, under a row of covariates."""

    def __init__(self, process: Process, rows: Ints, times: Floats, states: Ints) -> None:
        hazards = process.model.hazards

        def log_hazards_at(points: Points) -> Floats:
            with np.errstate(all="ignore"):
                return hazards.log_hazards(process.values, hazards.design(process.covariates, points))

        self.parts: list[tuple[Floats, Floats]] = []  # the durations between nodes, and each person's chances of them
        for first in range(0, len(rows), PEOPLE_AT_ONCE):
            some = slice(first, first + PEOPLE_AT_ONCE)
            occupied = int(np.bitwise_or.reduce(1 << states[some]))
            spent = TimeSpent.of(process.model, process.covariates, rows[some], times[some], occupied, log_hazards_at)
            shares = spent.shares(log_hazards_at(spent.points))[np.arange(len(rows[some])), states[some]]
            self.parts.append((np.append(0.0, np.cumsum(spent.widths)), np.cumsum(shares, axis=1)))

    def draw(self, rng: np.random.Generator) -> Floats:
        """A node for each, and then a duration evenly within the range that it stands for."""
        durations = [np.zeros(0)]
        for bounds, cumulative in self.parts:
            node = (cumulative[:, :-1] < rng.random((len(cumulative), 1))).sum(axis=1)
            durations.append(rng.uniform(bounds[node], bounds[node + 1]))
        return np.concatenate(durations)


def durations_since_healthy(
    process: Process, rows: Ints, healthy_at: Floats, times: Floats, states: Ints, rng: np.random.Generator
) -> Floats:
    """By rejection: lives are run from the origin at `healthy_at`, until one is in the person's state at their time."""
    model = process.model
    durations = np.full(len(rows), np.nan)
    tries = 1
    tried = 0
    while np.isnan(durations).any():
        waiting = np.flatnonzero(np.isnan(durations))
        if tried > MOST_TRIES:
            raise model.spec.error(
                ("onset", "healthy_at"),
                f"Hardly anyone who is in {model.graph.origin_name} at this time is in "
                f"{model.graph.states[states[waiting[0]]]} at {times[waiting[0]]:g}, as a subject is. Check `values`.",
            )
        person = np.repeat(waiting, tries)
        lives = Stretches.of(rows[person], healthy_at[person], (times - healthy_at)[person], 0.0)
        paths = process.draw(lives, np.full(len(person), model.graph.origin), rng)
        fits = paths.state[paths.last_rows] == states[person]
        durations[person[fits]] = (times[person] - paths.time[paths.last_rows])[fits]
        tried += tries
        tries = max(1, min(GROWTH * tries, MOST_LIVES // len(waiting)))
    return durations
