"""Where blocks of work run. Results come back in order, so the answer is the same on any number of threads."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


class Workers:
    def __init__(self, threads: int) -> None:
        self._threads, self._pool = threads, ThreadPoolExecutor(threads, "simdsl")

    def __enter__(self) -> Workers:
        # The planner's matrices are small, and idle threads of the BLAS would spin on the cores that make runs.
        self._limiter = _libraries().limit(limits=1, user_api="blas")
        return self

    def __exit__(self, *_: object) -> None:
        self._limiter.restore_original_limits()
        self._pool.shutdown(cancel_futures=True)

    def map(self, work: Callable[[Task], Outcome], tasks: Sequence[Task]) -> Iterator[Outcome]:
        if self._threads == 1 or len(tasks) == 1:
            yield from map(work, tasks)
            return
        pending: deque[Future[Outcome]] = deque()
        try:
            for task in tasks:
                pending.append(self._pool.submit(work, task))
                if len(pending) > 2 * self._threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()
