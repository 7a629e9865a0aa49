"""Visits that end by design once a state is recorded (`data.visits_stop_in`), as scans do at progression."""

from collections.abc import Iterator

import numpy as np

from msm_cli.arrays import Bools, Ints
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
from msm_cli.notices import Notice

# A few subjects are seen again against the protocol. Beyond both of these, visits do not stop.
MANY_SEEN_AGAIN = 0.1  # of those who are followed after the stop
FEWEST_SEEN_AGAIN = 3


def stops_visits(records: RecordCodes) -> Bools:
    """[record]: whether it is one of those states, or a censored code that allows no other."""
    spec = records.spec
    return records.allowed & ~spec.graph.mask(spec.data.visits_stop_in) == 0


def after_the_stop(records: RecordCodes, recorded: Ints, starts: Ints) -> Bools:
    """[row]: whether an earlier row of the subject's stopped their visits. `starts` is as in a `Panel`."""
    stops = stops_visits(records)[recorded]
    stops_before: Ints = np.cumsum(stops) - stops
    return stops_before > np.repeat(stops_before[starts[:-1]], np.diff(starts))


def visits_that_go_on(records: RecordCodes, panel: Panel) -> Iterator[Notice]:
    """A last row may repeat the state just to close follow-up, and a move that is seen as it happens is no visit."""
    states = records.spec.data.visits_stop_in
    if not states:
        return
    is_later = after_the_stop(records, panel.recorded, panel.starts)
    is_visit = records.is_visit[panel.recorded] & ~panel.jump & ~panel.continuous
    is_visit[panel.last_rows] = False
    visits = np.flatnonzero(is_later & is_visit)
    seen_again = len(np.unique(panel.subject[visits]))
    followed = np.count_nonzero(is_later[panel.last_rows])
    if seen_again >= max(FEWEST_SEEN_AGAIN, MANY_SEEN_AGAIN * followed):
        yield Notice(
            "visits_do_not_stop",
            f"data.visits_stop_in says that visits end in {' or '.join(states)}, but {seen_again:,} of the "
            f"{followed:,} subjects followed from there have further visits (as on line {panel.line[visits].min()}). "
            "The fit uses them, but simulations have none, so the checks may mislead. Remove the key.",
        )
