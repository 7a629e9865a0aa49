"""Sharing one computation among threads, for work that releases the interpreter's lock, as the kernels do."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(work: Callable[[Item], Result], items: Sequence[Item], jobs: int) -> Iterator[Result]:
    """The result for each item, in order, so that sums over them do not depend on the number of threads.

    NumPy's warnings are off during the work: callers look for results that are not finite.
    The work should take long sums of products with `np.dot`. However long the sums, `@` keeps the lock, and so
    stops every other thread, unless its result has over 500 entries.
    """

    def quietly(item: Item) -> Result:
        with np.errstate(all="ignore"):
            return work(item)

    if jobs == 1 or len(items) < 2:
        yield from map(quietly, items)
        return
    pool = ThreadPoolExecutor(jobs)
    try:
        yield from pool.map(quietly, items)
    finally:
        pool.shutdown(cancel_futures=True)
