"""The threads that run the kernels.

Kernels release the GIL and are spread over a plain thread pool. Numba's own ``parallel=True`` is not used:
its fallback threading layer aborts the process when two threads enter it at once.
"""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """The cores this process may use, up to the eight that the memory bus can feed."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    # Keyed by process, because a fork inherits the pool but not its threads. The caller has a core's work too.
    return ThreadPoolExecutor(max(thread_count() - 1, 1), thread_name_prefix="bispectrum")


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map ``function`` over ``items`` on all cores. Calls may nest and may come from any thread."""
    work = list(items)
    futures = {at: _pool(os.getpid()).submit(function, work[at]) for at in range(1, len(work))}
    try:
        # Whatever the pool has not begun is done here, so a busy pool never blocks its caller.
        own = {at: function(item) for at, item in enumerate(work) if at == 0 or futures[at].cancel()}
        return [own[at] if at in own else futures[at].result() for at in range(len(work))]
    finally:
        for future in futures.values():
            future.cancel()


def together(*jobs: Callable[[], Any]) -> list[Any]:
    """The results of some jobs, done side by side."""
    return in_threads(lambda job: job(), jobs)


def ahead(items: Iterator[Item]) -> Generator[Item, None, None]:
    """The same items, none of them None, each made on another thread while the one before it is used."""
    pool = _pool(os.getpid())
    following = pool.submit(next, items, None)
    try:
        while (item := next(items, None) if following.cancel() else following.result()) is not None:
            following = pool.submit(next, items, None)
            yield item
    finally:
        if not following.cancel():
            wait([following])


def begun(work: Callable[[], Result]) -> Callable[[], Result]:
    """Start some work on the pool, and return what finishes it: by waiting, or by doing it if the pool has not."""
    future = _pool(os.getpid()).submit(work)
    return lambda: work() if future.cancel() else future.result()


def shares(count: int, parts: int | None = None) -> list[slice]:
    """Split ``range(count)`` evenly, by default into one slice a core."""
    parts = max(1, min(parts or thread_count(), count))
    return [slice(*ends) for ends in pairwise(count * part // parts for part in range(parts + 1))]
