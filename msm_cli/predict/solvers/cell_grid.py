"""Choosing the cells through which a semi-Markov model's cohorts are followed: fine wherever much happens."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, offsets, ragged
from msm_cli.model.blends import central_log_hazards, kinks_of, plain_people
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.fitted import Fitted
from msm_cli.model.segments import Stretches, cut_at_table_rows
from msm_cli.model.steepness import cut_where_stays_end, cut_where_steep

FIRST_CELLS = 16
# They are halved until two successive answers agree this well.
ACCURACY = 2e-5
DRAW_ACCURACY = 3e-3  # before the correction by the error at the estimate

ROUNDING = 1e-9  # relative
SAME_MARK = 1e-12  # as a share of the whole length

# In the search for short stays:
FEWEST_CELLS = 8  # so that no cell is wider than this share of the length
HALVINGS = 28  # of the widest cell
AN_EIGHTH = -4  # of the widest cell: the place of that duration among the halvings
NEGLIGIBLE = 2e-5  # a share of stays that is below the solver's accuracy
SHARP_END = 0.4  # the share of stays that end between d and 2d: at most 0.25 under a constant hazard
BEGUN_TO_END = 0.1  # between these two shares of the short stays, they count as still ending
ALL_ENDED = 0.9999


@dataclass(frozen=True)
class CellGrid:
    """Marks, as times since the first of them, with a number of equal cells between each and the next."""

    marks: Floats
    cells: Ints

    @property
    def edges(self) -> Floats:
        interval, place = ragged(self.cells)
        inner = self.marks[interval] + np.diff(self.marks)[interval] * place / self.cells[interval]
        return np.append(inner, self.marks[-1])

    def edge_of(self, marks: Floats) -> Ints:
        return offsets(self.cells)[np.searchsorted(self.marks, marks)]

    def halved(self, times: int) -> "CellGrid":
        return CellGrid(self.marks, self.cells * 2**times)

    def followed_by(self, later: "CellGrid") -> "CellGrid":
        marks = np.append(self.marks[:-1], self.marks[-1] + later.marks)
        return CellGrid(marks, np.append(self.cells, later.cells))


def one_stretch(start: float, length: float, duration: float) -> Stretches:
    return Stretches.of(np.zeros(1, np.int64), np.array([start]), np.array([length]), duration)


def choose_cells(
    fitted: Fitted,
    person: CovariateTable,
    start: float,
    duration: float,
    lengths: Floats,
    n_cells: int,
    jumps: Floats | None = None,
) -> CellGrid:
    """About `n_cells` or more, with an edge at each of these lengths of time from `start`, `duration` into a stay.

    `jumps` are further lengths, at which a reward jumps.
    """
    hazards = fitted.model.hazards
    values = fitted.values
    whole = one_stretch(start, lengths.max(), duration)
    lives = cut_where_stays_end(hazards, person, values, whole)
    marks = [np.zeros(1), lengths, np.cumsum(lives.length)[:-1]]
    if jumps is not None:
        marks.append(jumps)
    kinks = kinks_of(person) - start
    marks.append(kinks[(kinks > 0) & (kinks < lengths.max())])

    # A hazard is steep for these cells only if it changes much within one of them.
    between_rows = whole  # of a life table, whose jumps would pass for steepness
    for someone in plain_people(person):
        between_rows = cut_at_table_rows(hazards, someone, between_rows)
    steep = cut_where_steep(hazards, person, values, between_rows)
    is_narrow = steep.length < lengths.max() / n_cells
    marks.append(np.cumsum(steep.length)[:-1][is_narrow[:-1] | is_narrow[1:]])

    # Those in a short stay at some time entered it just before, so cells must narrow towards that time.
    for length in lengths[lengths > 0]:
        marks.append(length - short_stays(fitted, person, start + length, length))

    distinct = _distinct(np.concatenate(marks), keep=np.append(0.0, lengths))
    # Beyond the first cut of the lives few are left, so there the cells widen in proportion to the time.
    first_life = lives.length[0]
    few_are_left = distinct[1:] > first_life * (1 + ROUNDING)
    share = np.diff(distinct) / np.where(few_are_left, 2 * distinct[1:], first_life)
    return CellGrid(distinct, np.ceil(n_cells * share - ROUNDING).astype(np.int64).clip(1))


def suit_even_cells(fitted: Fitted, person: CovariateTable, spans: Stretches) -> Bools:
    """[span]: whether `choose_cells` would find nothing to mark within it. The spans are equally long."""
    hazards = fitted.model.hazards
    parts = spans.cut_at(kinks_of(person), spans.start)
    for someone in plain_people(person):
        parts = cut_at_table_rows(hazards, someone, parts)
    parts = cut_where_stays_end(hazards, person, fitted.values, parts)
    parts = cut_where_steep(hazards, person, fitted.values, parts)
    is_uncut = np.bincount(parts.owner) == 1
    durations = _short_durations(float(spans.length[0]))
    return is_uncut & ~_short_stays_are_ending(fitted, person, spans.start + spans.length, durations).any(axis=1)


def short_stays(fitted: Fitted, person: CovariateTable, time: float, length: float) -> Floats:
    """Durations, each twice the last, that span the stays that are too short for even cells over this length."""
    durations = _short_durations(length)
    spanned = np.flatnonzero(_short_stays_are_ending(fitted, person, np.array([time]), durations))
    if not len(spanned):
        return np.empty(0)
    return durations[spanned[0] : spanned[-1] + 2]


def _short_durations(length: float) -> Floats:
    return length / FEWEST_CELLS * 0.5 ** np.arange(HALVINGS)[::-1]


def _short_stays_are_ending(fitted: Fitted, person: CovariateTable, times: Floats, durations: Floats) -> Bools:
    """[time, duration]: between that duration and the next.

    The chance that a stay at some time has ended by d is 1 - exp(-H), with H the integral of hazard * d over log d.
    """
    middles = durations / np.sqrt(2)
    time_of_point = np.repeat(times, HALVINGS)
    points = points_at(fitted.spec, np.zeros(len(time_of_point), np.int64), time_of_point, np.tile(middles, len(times)))
    with np.errstate(all="ignore"):
        log_rates = central_log_hazards(fitted.model.hazards, person, fitted.values, points)
        rates = np.exp(log_rates).reshape(-1, len(times), HALVINGS)
        source = fitted.model.states.source
        rates_out = np.array([rates[source == state].sum(axis=0) for state in np.unique(source)])
        ended = -np.expm1(-np.cumsum(rates_out * middles * np.log(2), axis=-1))  # [state, time, duration]
        share = ended / ended[..., -1:]  # of those that end within the widest cell

    ends_early = (share[..., AN_EIGHTH] > 0.5) & (ended[..., AN_EIGHTH] > NEGLIGIBLE)
    ends_sharply = np.diff(ended).max(axis=-1) > SHARP_END
    still_ending = (share[..., 1:] > BEGUN_TO_END) & (share[..., :-1] < ALL_ENDED)
    return (still_ending & (ends_early | ends_sharply)[..., None]).any(axis=0)


def _distinct(marks: Floats, keep: Floats) -> Floats:
    """Sorted, and without those that are the same as another but for rounding. Those to `keep` all stay."""
    margin = SAME_MARK * marks.max()
    others = np.unique(marks)
    others = others[np.diff(others, prepend=-np.inf) > margin]
    others = others[np.abs(others[:, None] - keep).min(axis=1) > margin]
    return np.union1d(others, keep)
