"""Workers within the caller's process, for the Python functions.

A program that calls us may have threads of its own, which make a fork unsafe, and a script
without a main guard cannot be spawned. The kernels and the network release the GIL.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from imgtest.batch.plan import Job
from imgtest.batch.worker import Result, Setup, Task

_AHEAD = 2  # jobs per thread that are under way or done, while an earlier one is awaited


class Threads:
    """``size`` files at a time. Each check still spreads its own work over the cores."""

    def __init__(self, setup: Setup, size: int) -> None:
        self._setup, self._size = setup, size
        self._pool = ThreadPoolExecutor(size)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(self, task: Task[Result], jobs: Iterable[Job]) -> Iterator[Result]:
        flying: deque[Future[Result]] = deque()
        for job in jobs:
            flying.append(self._pool.submit(task, self._setup, job))
            if len(flying) >= _AHEAD * self._size:
                yield flying.popleft().result()
        while flying:
            yield flying.popleft().result()
