"""Sharing compiled work out among the cores. Results must not depend on how many there are."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

from .numba_import import numba

_MOST_THREADS = 8

Result = TypeVar("Result")


def thread_count() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS."""
    config: Any = numba.config
    return min(int(config.NUMBA_NUM_THREADS), _MOST_THREADS)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_THREADS - 1, "mrp")


if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


def in_parallel(work: Callable[[int], object], parts: int) -> None:
    """Call `work` for each part. The caller also does those that no thread has begun by then."""
    if parts == 1:
        work(0)
        return
    futures: dict[int, Future[object]] = {}
    try:
        for part in range(1, parts):
            futures[part] = _pool().submit(work, part)
    except RuntimeError:  # Python is shutting down, or may not start a thread
        pass
    try:
        for part in range(parts):
            if part not in futures or futures[part].cancel():
                work(part)
    finally:
        begun = [each for each in futures.values() if not each.cancel()]
        wait(begun)
    for each in begun:
        each.result()


def in_ranges(work: Callable[[tuple[int, int]], object], count: int, most_parts: int) -> None:
    """Call `work` with the first and the end of ranges that cover `count` items."""
    parts = max(min(int(most_parts), thread_count()), 1)
    in_parallel(lambda part: work((part * count // parts, (part + 1) * count // parts)), parts)


def shared_out(work: Callable[..., Result], jobs: Sequence[tuple[Any, ...]]) -> list[Result]:
    """What `work` returns for the arguments of each job."""
    parts, results = max(min(thread_count(), len(jobs)), 1), dict[int, Result]()

    def do(part: int) -> None:
        results.update((k, work(*jobs[k])) for k in range(part, len(jobs), parts))

    in_parallel(do, parts)
    return [results[k] for k in range(len(jobs))]
