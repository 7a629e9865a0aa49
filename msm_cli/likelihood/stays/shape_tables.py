"""The shapes of the hazards, integrated twice over the time in state, as a quartic in each bin of durations.

Bins widen geometrically from 0, where a shape may be infinite, and end wherever one jumps. In each, the shape is taken
as the parabola through three Gauss points. Rows with the same values of what the shapes rest on share a table.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.likelihood.passes import ParameterVector
from msm_cli.likelihood.stays.split_hazards import SplitHazards
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.mesh import graded
from msm_cli.model.segments import Stretches
from msm_cli.model.stationary import jumps_in_stays
from msm_cli.spec.schema import TIME_IN_STATE

# At a fineness of 1.
BINS_IN_AN_OCTAVE = 5
EVEN_BINS = 32  # over the longest stay, for a spline's sake
FIRST_BIN = 1e-6  # its length, as a share of the typical interval between rows
# The first bin has the mean of the shape, by a quadrature that goes this many e-foldings towards 0.
FIRST_BIN_NODES = 24
FIRST_BIN_DEPTH = 200.0
STEEP = 20.0  # a shape that changes by this factor in a bin is taken at its mean, since a parabola would go below 0
JUST_AFTER_ENTRY = np.array([1 / 256, 1 / 32])  # as shares of the typical interval

GAUSS = 0.5 + np.array([-1.0, 0.0, 1.0]) * 0.15**0.5  # as fractions of a bin
GAUSS_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18
TO_PARABOLA = np.linalg.inv(np.vander(GAUSS, increasing=True))  # [power, Gauss point]


@dataclass(frozen=True)
class Sharing:
    """Which legs share a table."""

    table: Ints  # [leg]
    row: Ints  # [table]: one with its covariates
    time: Floats  # [table]: one at which that row holds

    @classmethod
    def of(cls, split: SplitHazards, panel: Panel, stretches: Stretches, used: Ints) -> "Sharing":
        """Only the `used` legs need a table."""
        kind = np.zeros(len(used), np.int64)
        for name in split.shape_names:
            if name in panel.columns:
                codes, distinct = pd.factorize(panel.columns[name][stretches.row[used]], use_na_sentinel=False)
                kind, _ = pd.factorize(kind * len(distinct) + codes)
        _, firsts = np.unique(kind, return_index=True)
        examples = stretches.take(used[firsts])
        table = np.zeros(len(stretches), np.int64)
        table[used] = kind
        return cls(table, examples.row, examples.start + examples.length / 2)


class ShapeTables:
    def __init__(
        self,
        split: SplitHazards,
        panel: Panel,
        sharing: Sharing,
        interval: float,
        longest_stay: float,
        reach: float,
        fineness: int,
    ) -> None:
        """For durations up to `reach`. `interval` and `longest_stay` are what is typical of the data, and its most."""
        from msm_cli.kernels.cohort_flow import GUIDE_SHIFT

        self.split = split
        self.n_tables = len(sharing.row)
        self.interval = interval
        covariates = CovariateTable(split.model.spec, panel.columns)
        self.jumps = jumps_in_stays(split.model.hazards, covariates, sharing.row, sharing.time, reach)
        shortest = FIRST_BIN * interval / fineness
        n_geometric = math.ceil(math.log2(reach / shortest) * BINS_IN_AN_OCTAVE * fineness)
        geometric = np.geomspace(shortest, reach, n_geometric + 1)
        even = np.linspace(0.0, min(longest_stay, reach), EVEN_BINS * fineness + 1)
        of_splines = [knot for clock, knots in split.model.hazards.knots if clock == TIME_IN_STATE for knot in knots]
        others = np.concatenate([even, self.jumps, of_splines])
        self.knots = np.unique(np.concatenate([[0.0], geometric, others[(others > shortest) & (others < reach)]]))
        self.widths = np.diff(self.knots)

        nodes, weights = np.polynomial.legendre.leggauss(FIRST_BIN_NODES)
        near_zero, derivative = graded((nodes + 1) / 2, np.array(shortest), np.array(0.0), np.array(FIRST_BIN_DEPTH))
        self.first_weights = weights * derivative / (weights @ derivative)
        in_later_bins = self.knots[1:-1, None] + self.widths[1:, None] * GAUSS
        durations = np.append(near_zero, in_later_bins)
        self.n_points = self.n_tables * len(durations)
        rows = np.repeat(sharing.row, len(durations))
        times = np.repeat(sharing.time, len(durations))
        points = points_at(split.model.spec, rows, times, np.tile(durations, self.n_tables))
        self.design = split.shape_design(panel, points)

        bits = self.knots[[1, -1]].view(np.int64) >> GUIDE_SHIFT
        self.least_bits = int(bits[0])
        entry_starts = (np.arange(bits[0], bits[1] + 1) << GUIDE_SHIFT).view(np.float64)
        self.guide = np.searchsorted(self.knots, entry_starts) - 1

    def at(self, point: ParameterVector, derivatives: bool) -> tuple[Floats, Floats]:
        """[table, bin, arrow, power] of the shapes; and, if asked, [table, bin, term, power] of their derivatives."""
        side = self.split.shape
        columns = side.columns(point, self.design)
        shapes = side.hazards(point, columns, self.n_points)
        by_bin = self._in_later_bins(shapes)
        highest = np.maximum(np.maximum(by_bin[..., 0], by_bin[..., 1]), by_bin[..., 2])
        lowest = np.minimum(np.minimum(by_bin[..., 0], by_bin[..., 1]), by_bin[..., 2])
        is_steep = highest > STEEP * lowest
        integrals = self._integrated_twice(shapes, is_steep)
        if not derivatives or not columns:
            return integrals, np.empty((self.n_tables, len(self.widths), 0, integrals.shape[-1]))
        of_terms = shapes[side.arrow]
        by_factor = np.where(of_terms == 0, 0.0, of_terms * np.array(columns))
        return integrals, self._integrated_twice(by_factor, is_steep[side.arrow])

    def exponents(self, point: ParameterVector) -> Floats:
        """[arrow]: the k for which its shape goes as d^(k - 1) just after entry; 1 if that cannot be told."""
        if not self.n_tables:
            return np.ones(len(self.split.arrows))
        side = self.split.shape
        bins = np.searchsorted(self.knots[1:], self.interval * JUST_AFTER_ENTRY)
        middles = self.knots[1:][bins] + self.widths[1:][bins] / 2
        with np.errstate(all="ignore"):
            shapes = self._in_later_bins(side.hazards(point, side.columns(point, self.design), self.n_points))
            rise = np.diff(np.log(shapes[:, :, bins, 1]))[..., 0].mean(axis=1)
        return np.where(np.isfinite(rise), 1 + rise / np.diff(np.log(middles)), 1.0)

    def _in_later_bins(self, values: Floats) -> Floats:
        """[row, table, bin but the first, Gauss point] from [row, point]."""
        by_table = values.reshape(len(values), self.n_tables, FIRST_BIN_NODES + len(GAUSS) * (len(self.widths) - 1))
        return by_table[..., FIRST_BIN_NODES:].reshape(len(values), self.n_tables, len(self.widths) - 1, len(GAUSS))

    def _integrated_twice(self, values: Floats, is_steep: Bools) -> Floats:
        """[table, bin, row, power] from [row, point]."""
        widths = self.widths
        later = self._in_later_bins(values)
        parabola = np.zeros((len(values), self.n_tables, len(widths), len(GAUSS)))  # in the fraction of the bin
        parabola[:, :, 1:] = later @ TO_PARABOLA.T
        if is_steep.any():
            parabola[:, :, 1:][is_steep] = np.outer(later[is_steep] @ GAUSS_WEIGHTS, [1.0, 0.0, 0.0])
        near_zero = values.reshape(len(values), self.n_tables, self.n_points // max(self.n_tables, 1))
        parabola[:, :, 0, 0] = near_zero[..., :FIRST_BIN_NODES] @ self.first_weights

        # Integrating u^p once divides it by p + 1, and twice by (p + 1)(p + 2).
        once = np.array([1.0, 1 / 2, 1 / 3])
        twice = np.array([1 / 2, 1 / 6, 1 / 12])
        first_integral = _sum_before(parabola @ once * widths)
        second_integral = _sum_before((first_integral + parabola @ twice * widths) * widths)
        table = np.empty((self.n_tables, len(widths), len(values), 5))
        by_row = table.transpose(2, 0, 1, 3)
        by_row[..., 0] = second_integral
        by_row[..., 1] = first_integral
        by_row[..., 2:] = parabola * (twice / widths[:, None] ** np.arange(3))
        return table


def _sum_before(by_bin: Floats) -> Floats:
    total = np.zeros_like(by_bin)
    np.cumsum(by_bin[..., :-1], axis=-1, out=total[..., 1:])
    return total
