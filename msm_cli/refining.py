"""Comparing a numerical answer with a finer version of it, until the two agree or no finer one can be afforded."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

Version = TypeVar("Version")


@dataclass(frozen=True)
class Attempt(Generic[Version]):
    """A version of the answer, and its error as judged by comparing it with another."""

    version: Version
    error: float
    coarser: Version  # the coarser of the two that were compared, which may be `version` itself


@dataclass(frozen=True)
class Refinement(Generic[Version]):
    best: Attempt[Version]  # its error exceeds the tolerance if the budget ran out
    rough: Attempt[Version] | None  # the first that was within the rough tolerance


def refine(attempts: Iterable[Attempt[Version]], tolerance: float, rough_tolerance: float = 0.0) -> Refinement[Version]:
    """The first attempt within the tolerance, or else the last.

    `attempts` is a generator, so that none is made in vain. It gives at least one, and ends when its budget does.
    """
    rough = None
    for attempt in attempts:
        if rough is None and attempt.error < rough_tolerance:
            rough = attempt
        if attempt.error <= tolerance:
            break
    return Refinement(best=attempt, rough=rough)


def successive(
    versions: Iterable[Version], difference: Callable[[Version, Version], float]
) -> Iterator[Attempt[Version]]:
    """Each of these ever finer versions but the first, judged by difference(it, the one before)."""
    for coarse, fine in itertools.pairwise(versions):
        yield Attempt(version=fine, error=difference(fine, coarse), coarser=coarse)
