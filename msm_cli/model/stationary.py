"""The time already spent in a state, for someone who is met in mid-stay: `onset.stationary`.

It has the density S(d) / mean stay (Cox 1962, chapter 5), where S is the chance of staying for d under the hazards of
the moment of meeting. Here it is a Gauss quadrature in log d, for predictions and simulations.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.model.blends import plain_people
from msm_cli.model.covariates import CovariateTable, Points, points_at
from msm_cli.model.hazards.log_hazards import Hazards
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches, cut_at_breaks, cut_at_switches
from msm_cli.spec.schema import TIME_IN_STATE

PANEL = 0.6  # of the quadrature, in log d
WIDEST_RANGE = 21.0  # in log d, either side of a typical stay
NEGLIGIBLE = 1e-6  # a panel with no more than this share of anyone's mass is left out
ENDLESS = 1e-4  # with this share in the last panel, the mean stay is as good as infinite
MOST_JUMPS = 200  # at which panels are cut
LOG_INSTANT = 200.0  # hazard * time is capped at exp of this, so that sums stay finite
NODES, WEIGHTS = np.polynomial.legendre.leggauss(3)


def jumps_in_stays(hazards: Hazards, covariates: CovariateTable, rows: Ints, times: Floats, reach: float) -> Floats:
    """The durations up to `reach` at which some hazard jumps or has a corner, with time held still for each row."""

    def with_time_held(some: Stretches, elapsed: Floats) -> Points:
        return points_at(hazards.spec, some.row, times[some.owner], some.duration + elapsed)

    stays = cut_at_breaks(hazards, Stretches.of(rows, np.full(len(rows), np.nan), np.full(len(rows), reach), 0.0))
    for person in plain_people(covariates):
        stays = cut_at_switches(hazards, person, stays, with_time_held)
    return np.unique(stays.duration[stays.duration > 0])


def _gauss_points(edges: Floats) -> tuple[Floats, Floats]:
    """Durations and their weights, as [panel, node], between these edges in log d."""
    half_widths = np.diff(edges)[:, None] / 2
    durations = np.exp(edges[:-1, None] + half_widths * (1 + NODES))
    return durations, durations * half_widths * WEIGHTS


@dataclass(frozen=True)
class TimeSpent:
    """For some people, each met at a time under a row of covariates."""

    model: Model
    rows: Ints
    times: Floats
    edges: Floats  # of the panels, in log d

    @classmethod
    def of(
        cls,
        model: Model,
        covariates: CovariateTable,
        rows: Ints,
        times: Floats,
        states: int,
        log_hazards_at: Callable[[Points], Floats],
    ) -> "TimeSpent":
        """With the panels that matter in these states, under log-hazards that are given as [arrow, point]."""
        typical = model.facts.typical.get(TIME_IN_STATE) or 1.0
        edges = np.log(typical) + np.arange(-WIDEST_RANGE, WIDEST_RANGE, PANEL)
        widest = cls(model, rows, times, edges)
        members = model.graph.members(states)
        shares = widest.shares(log_hazards_at(widest.points))[:, members]
        by_panel = shares.reshape(*shares.shape[:2], -1, len(NODES)).sum(axis=-1).max(axis=0)  # [state, panel]
        is_endless = ~(by_panel[:, -1] < ENDLESS)
        if is_endless.any():
            raise model.spec.error(
                ("onset", "stationary"),
                f"The hazards out of {model.graph.states[members[np.argmax(is_endless)]]} fade so fast that the mean "
                "stay is infinite, so nobody can be met in a typical one. Use `healthy_at`, or other hazards.",
            )
        kept = np.flatnonzero(by_panel.max(axis=0) > NEGLIGIBLE)
        last_edge = kept[-1] + 2  # that of one panel to spare, for other draws of the parameters
        edges = edges[kept[0] : last_edge + 1]
        jumps = np.log(jumps_in_stays(model.hazards, covariates, rows, times, np.exp(edges[-1])))
        return cls(model, rows, times, np.union1d(edges, jumps[jumps > edges[0]][:MOST_JUMPS]))

    @property
    def durations(self) -> Floats:
        """[node]"""
        return _gauss_points(self.edges)[0].ravel()

    @property
    def widths(self) -> Floats:
        """[node]: the range of durations that it stands for."""
        return _gauss_points(self.edges)[1].ravel()

    @property
    def _steps(self) -> Floats:
        """In log d: the hazards are integrated from each node or edge to the next."""
        return np.union1d(self.edges, np.log(self.durations))

    @property
    def points(self) -> Points:
        """Where `shares` needs the log-hazards."""
        durations = _gauss_points(self._steps)[0].ravel()
        rows = np.repeat(self.rows, len(durations))
        times = np.repeat(self.times, len(durations))
        return points_at(self.model.spec, rows, times, np.tile(durations, len(self.rows)))

    def shares(self, log_hazards: Floats) -> Floats:
        """[..., person, state, node], each adding up to 1, from log_hazards[..., arrow, point].

        The hazard before the first edge is left out, since it lowers S alike at every node.
        """
        states = self.model.states
        _, weights = _gauss_points(self._steps)
        by_step = log_hazards.reshape(*log_hazards.shape[:-1], len(self.rows), *weights.shape)
        masses = np.exp(np.minimum(by_step + np.log(weights), LOG_INSTANT)).sum(axis=-1)
        leaves = (states.source == np.arange(states.n_states)[:, None]).astype(float)  # [state, arrow]
        integrals = np.cumsum(leaves @ masses.swapaxes(-3, -2), axis=-1)
        at_nodes = integrals[..., np.searchsorted(self._steps, np.log(self.durations)) - 1]
        density = self.widths * np.exp(at_nodes[..., :1] - at_nodes)
        return density / density.sum(axis=-1, keepdims=True)
