"""Which cohorts each leg of a history has, and how they are handed on to the next. No parameter enters here.

A *leg* is a stretch of a subject's time, cut into cells. A *cohort* is those who entered a state evenly between two
times, or at one. A leg lists the cohorts of each state, oldest first: those handed on to it, then one for each cell.

A long run in one state would pile up cohorts. But what becomes of someone is a smooth function of a time of entry that
is long past. So old cohorts give their masses to a few Chebyshev nodes, with the weights of polynomial interpolation,
as in the fast multipole method of Fong and Darve (2009). Their number then grows only as the log of the run.
"""

import math
from typing import NamedTuple

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.kernels.compiling import kernel, part

WIDEST_MERGE = 1.5  # the times of entry that are merged span at most this many times the age of the youngest
NEVER_MERGED = -np.inf  # as the beginning of a cohort's group


class Course(NamedTuple):
    """Subjects' legs. Times are counted from each one's first row, and sets of states are bit masks."""

    subject_legs: Ints  # [subject + 1]: each one's first leg, and then their number
    first_states: Ints  # [subject]: those with cohorts as the first leg begins
    subject_pasts: Ints  # [subject + 1]: where its `past` starts. With none, it enters as its first leg begins
    past: Floats  # the edges between the cohorts that are there from the start
    nodes: Ints  # [subject]: how many stand for the cohorts that are merged
    leg_edges: Ints  # [leg + 1]: where its `edges` start; it has one more than it has cells
    edges: Floats
    inside: Ints  # [leg]: the states that the subject may be in
    enterable: Ints  # [leg]: those of them that can be entered unseen
    after: Ints  # [leg]: the states possible once it has ended, and any record is made
    jump: Bools  # [leg]: it ends with an exact entry


class CohortLists(NamedTuple):
    first: Ints  # [leg * state + 1]: where the cohorts of each leg and state start
    n_handed: Ints  # [leg * state]: how many of them were there as the leg began
    earliest: Floats  # [cohort]: of its times of entry
    latest: Floats  # [cohort]
    first_link: Ints  # [leg * state + 1]: where the links into those cohorts start
    giver: Ints  # [link]: a cohort of the leg before
    taker: Ints  # [link]
    share: Floats  # [link]: of the giver's mass


@part
def _node(index: int, count: int, low: float, high: float) -> float:
    return (low + high) / 2 - (high - low) / 2 * math.cos(math.pi * (index + 0.5) / count)


@part
def _lagrange(nodes: Floats, count: int, index: int, time: float) -> float:
    """The polynomial that is 1 at this node and 0 at the others."""
    weight = 1.0
    for other in range(count):
        if other != index:
            weight *= (time - nodes[other]) / (nodes[index] - nodes[other])
    return weight


@kernel
def list_cohorts(course: Course, n_states: int, timed: int, smooth_after: float) -> CohortLists:
    """`timed` are the states whose hazards depend on the time in them; smoothly, once that is over `smooth_after`.

    The cohorts of one leg's cells, or the nodes of one merge, are a *group*. Only whole groups are merged, so that
    the same times of entry are merged however fine the cells are, as extrapolation needs.
    """
    n_lists = len(course.inside) * n_states
    first = np.zeros(n_lists + 1, np.int64)
    first_link = np.zeros(n_lists + 1, np.int64)
    n_handed = np.zeros(n_lists, np.int64)
    cohorts = [(0.0, 0.0, 0.0, 0.0) for _ in range(0)]  # earliest, latest, and the same two of its group
    links = [(0, 0, 0.0) for _ in range(0)]  # giver, taker, share
    nodes = np.empty(course.nodes.max())

    for subject in range(len(course.first_states)):
        n_nodes = course.nodes[subject]
        for leg in range(course.subject_legs[subject], course.subject_legs[subject + 1]):
            now = course.edges[course.leg_edges[leg]]
            end = course.edges[course.leg_edges[leg + 1] - 1]
            opens = leg == course.subject_legs[subject]
            for state in range(n_states):
                here = leg * n_states + state
                arrives = course.first_states[subject] if opens else course.after[leg - 1]
                has_past = opens and course.subject_pasts[subject + 1] > course.subject_pasts[subject]
                is_timed = timed >> state & 1 == 1

                if (arrives & course.inside[leg]) >> state & 1 == 0:
                    pass
                elif has_past and is_timed:
                    for edge in range(course.subject_pasts[subject], course.subject_pasts[subject + 1] - 1):
                        cohorts.append((course.past[edge], course.past[edge + 1], NEVER_MERGED, now))
                elif opens or course.jump[leg - 1]:
                    cohorts.append((now, now, NEVER_MERGED, now))
                elif not is_timed:
                    for giver in range(first[here - n_states], first[here - n_states + 1]):
                        links.append((giver, len(cohorts), 1.0))
                    cohorts.append((now, now, NEVER_MERGED, now))
                else:
                    oldest = first[here - n_states]
                    stop = first[here - n_states + 1]
                    while oldest < stop:
                        _, _, low, own_end = cohorts[oldest]
                        high = own_end
                        beyond = oldest
                        while beyond < stop:
                            _, _, _, group_end = cohorts[beyond]
                            if group_end - low > WIDEST_MERGE * (now - group_end) or now - group_end < smooth_after:
                                break
                            high = group_end
                            beyond += 1
                        if high == own_end:  # no second group can join it
                            links.append((oldest, len(cohorts), 1.0))
                            cohorts.append(cohorts[oldest])
                            oldest += 1
                            continue
                        for index in range(n_nodes):
                            nodes[index] = _node(index, n_nodes, low, high)
                        for index in range(n_nodes):
                            for giver in range(oldest, beyond):
                                entry, last_entry, _, _ = cohorts[giver]
                                share = _lagrange(nodes, n_nodes, index, (entry + last_entry) / 2)
                                links.append((giver, len(cohorts), share))
                            cohorts.append((nodes[index], nodes[index], low, high))
                        oldest = beyond

                n_handed[here] = len(cohorts) - first[here]
                if course.enterable[leg] >> state & 1:
                    for edge in range(course.leg_edges[leg], course.leg_edges[leg + 1] - 1):
                        cohorts.append((course.edges[edge], course.edges[edge + 1], now, end))  # noqa: PERF401
                first[here + 1] = len(cohorts)
                first_link[here + 1] = len(links)

    earliest = np.empty(len(cohorts))
    latest = np.empty(len(cohorts))
    for cohort in range(len(cohorts)):
        earliest[cohort], latest[cohort], _, _ = cohorts[cohort]
    givers = np.empty(len(links), np.int64)
    takers = np.empty(len(links), np.int64)
    shares = np.empty(len(links))
    for link in range(len(links)):
        givers[link], takers[link], shares[link] = links[link]
    return CohortLists(first, n_handed, earliest, latest, first_link, givers, takers, shares)
