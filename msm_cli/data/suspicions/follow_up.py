"""Suspicions about how subjects were observed, and until when."""

from collections.abc import Iterator

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.dates import DAYS_IN
from msm_cli.data.possible_states import PossibleStates
from msm_cli.data.rows import Rows
from msm_cli.data.values import value_text
from msm_cli.notices import Notice

# Even if moves are so fast that visits are independent, about one visit in K finds the same of K states again.
FEWEST_MOVES = 8
MOST_STAYS = 0.05
FAR_END = 2  # times the span of all rows, deaths included
# A last planned visit: most survivors attend within half a usual gap of the latest, and no death is much later.
# If visits just go on until a closing date, only half of the last ones are that near to it.
ATTEND_LAST_VISIT = 0.8
NEAR_LAST_VISIT = 0.5
DEATH_AT_LAST_VISIT = 0.1


def moves_fitted_as_visits(rows: Rows, paths: PossibleStates) -> Iterator[Notice]:
    """An event history has a row for each move. Read as visits, it says that nobody stays, so the rates run off."""
    seen = rows.visit
    # A last row may only close follow-up, in the same state.
    between = seen & np.roll(seen, 1) & ~rows.first & ~rows.last & ~paths.jump & ~paths.continuous
    visits = np.count_nonzero(between)
    moves = np.count_nonzero(between & (rows.record != np.roll(rows.record, 1)))
    if moves >= FEWEST_MOVES and visits - moves <= MOST_STAYS * visits:
        yield Notice(
            "rows_look_like_moves",
            f"The state changes on {moves:,} of the {visits:,} visits between subjects' first and last rows, which "
            "looks like a row for each move. Fitted as visits, such rows give rates that are far too high. If each "
            "row's time is that of the move, set data.continuous: true.",
        )


def end_far_beyond_the_rows(rows: Rows) -> Iterator[Notice]:
    """`follow_up_end` is on another scale, or is a code such as 9999."""
    data = rows.spec.data
    if data.follow_up_end is None:
        return
    closing = rows.record == rows.records.alive
    others = rows.time[~closing]
    if not len(others) or not np.ptp(others):
        return
    far = rows.time[closing & (rows.time > others.max() + FAR_END * np.ptp(others))]
    if len(far):
        yield Notice(
            "follow_up_end_far",
            f"data.follow_up_end ({data.follow_up_end}) keeps {len(far):,} of the subjects alive until "
            f"{_reading(rows, far.max())}, but all other rows lie between {value_text(others.min())} and "
            f"{value_text(others.max())}. If it is on another scale or is a code for a blank, the rates are far too "
            f"low: give the end on the scale of {data.time}.",
        )


def _reading(rows: Rows, time: float) -> str:
    data = rows.spec.data
    if data.dates:
        return f"{time:.4g} {data.dates.unit} after {data.dates.since}"
    return f"{data.time} {value_text(time)}"


def survivors_not_followed_like_deaths(rows: Rows, paths: PossibleStates) -> Iterator[Notice]:
    """The time after a last visit counts for those who died in it, but not for those who lived through it."""
    if rows.spec.data.follow_up_end is not None or _is_an_event_history(rows, paths):
        return
    last = np.flatnonzero(rows.last & ~rows.first)
    dead = rows.records.is_death[rows.record[last]]
    deaths = last[dead & paths.jump[last] & ~paths.continuous[last] & ~rows.tied[last]]
    survivors = last[~dead]
    if not len(deaths) or not len(survivors):
        return
    at_visit = rows.attended[survivors] & ~paths.continuous[survivors]
    if at_visit.all() and not _ends_at_last_planned_visit(rows, survivors, deaths):
        yield Notice(
            "survivors_not_followed",
            f"{len(deaths):,} deaths come after the subject's last visit, but no survivor is followed beyond "
            "theirs. If deaths were traced up to a closing date, this overstates mortality: give that date as "
            "data.follow_up_end, or add a censored row for each survivor.",
        )


def _is_an_event_history(rows: Rows, paths: PossibleStates) -> bool:
    """Whether there are only entries, dated moves and closing rows. A survivor's last row is then no visit."""
    is_between = ~rows.first & ~rows.last
    ends_on_a_move = rows.last & ~rows.dead & paths.jump
    return bool(paths.jump[is_between].all() and not ends_on_a_move.any())


def _ends_at_last_planned_visit(rows: Rows, survivors: Ints, deaths: Ints) -> bool:
    visits = np.flatnonzero(~rows.first & ~rows.dead)
    usual_gap = np.median(rows.time[visits] - rows.time[visits - 1])
    same_number = _all_had_the_planned_number_of_visits(rows, survivors, deaths)
    for clock in _clocks(rows):
        closing = clock[survivors].max()
        attended = np.mean(clock[survivors] >= closing - NEAR_LAST_VISIT * usual_gap)
        no_later_death = clock[deaths].max() <= closing + DEATH_AT_LAST_VISIT * usual_gap
        if no_later_death and (same_number or attended >= ATTEND_LAST_VISIT):
            return True
    return False


def _all_had_the_planned_number_of_visits(rows: Rows, survivors: Ints, deaths: Ints) -> bool:
    """Whether survivors had one number of visits, however they were spaced, and all who died had fewer."""
    visits = np.bincount(rows.subject[~rows.dead], minlength=len(rows.ids))
    of_survivors = visits[rows.subject[survivors]]
    planned = of_survivors.max()
    return bool((of_survivors == planned).all() and visits[rows.subject[deaths]].max() < planned)


def _clocks(rows: Rows) -> Iterator[Floats]:
    """The scales on which visits may be planned: the time column, time since the first row, and the calendar."""
    yield rows.time
    yield rows.time - rows.time[rows.latest(rows.first)]
    if rows.calendar:
        yield rows.time + rows.calendar.origins[rows.subject] / DAYS_IN[rows.calendar.unit]
