"""Workers on a Dask cluster that sees the same files under the same paths."""

import asyncio
import itertools
import logging
import os
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from imgtest import __version__
from imgtest.batch.plan import Job
from imgtest.batch.worker import Result, Setup, Task, error_row
from imgtest.engine import set_thread_count
from imgtest.errors import InputError
from imgtest.report.lot import Row

if TYPE_CHECKING:
    from distributed import Future

CONNECT_SECONDS = 3
_POLL_SECONDS = 1
_PER_THREAD = 4  # jobs in flight, so that no worker waits for the network
_KILLED = object()


class Cluster:
    """``limit`` bounds the jobs in flight; without it the bound follows the cluster's size.

    ``patience`` is the seconds that the cluster gets to scale up, or to restart its only worker.
    """

    def __init__(self, setup: Setup, address: str, limit: int | None, patience: float) -> None:
        self._setup = replace(setup, folder=os.getcwd())
        self._address, self._limit, self._patience = address, limit, patience
        self._threads, self._counted = 0, -float("inf")

    def __enter__(self) -> Self:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError(
                "--scheduler needs Dask. Install imgtest with the extra: imgtest[cluster]"
            ) from error
        if not os.environ.get("IMGTEST_DEBUG"):  # Dask logs a traceback for each lost connection
            logging.getLogger("distributed.client").setLevel(logging.CRITICAL + 1)
        try:
            asyncio.run(asyncio.wait_for(_greet(self._address), CONNECT_SECONDS))
            self._client = Client(self._address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # a malformed address raises one of many kinds
            cause = str(error) or f"waited {CONNECT_SECONDS} s"
            raise InputError(
                f"No Dask scheduler answers at {self._address} ({cause}). Check that it runs, "
                "and that the address has the form tcp://HOST:PORT."
            ) from error
        return self

    def __exit__(self, *error: object) -> None:
        with suppress(OSError):
            self._client.close()  # which cancels the jobs in flight

    def map(self, task: Task[Result], jobs: Iterable[Job]) -> Iterator[Result | Row]:
        todo = iter(jobs)
        flying: deque[tuple[Job, Future]] = deque()
        try:
            while True:
                limit = self._limit or _PER_THREAD * max(self._thread_count(), 1)
                for job in itertools.islice(todo, max(limit - len(flying), 0)):
                    flying.append((job, self._submit(task, job)))
                if not flying:
                    return
                job, future = flying.popleft()
                if (result := self._fetch(future)) is _KILLED:
                    yield from self._after_a_death(task, job, flying)
                else:
                    yield result
        except InputError:
            raise
        except Exception as error:  # tasks catch their own faults, so this one is the cluster's
            if isinstance(error, CancelledError | OSError) or self._client.status != "running":
                cause = "was lost. Restart it and run the batch again"
            else:
                cause = f"cannot run the jobs ({error}). Install imgtest on all its machines"
            raise InputError(f"The Dask cluster at {self._address} {cause}.") from error

    def _submit(self, task: Task[Result], job: Job) -> "Future":
        return self._client.submit(_run, __version__, task, self._setup, job, pure=False)

    def _after_a_death(
        self, task: Task[Result], blamed: Job, flying: deque[tuple[Job, "Future"]]
    ) -> Iterator[Result | Row]:
        """Find the job that kills its worker, since Dask blames all jobs that the worker held.

        The jobs in ``flying`` are fetched first. Each blamed job then runs again on its own.
        """
        fetched = [(job, self._fetch(future)) for job, future in flying]
        fetched.insert(0, (blamed, _KILLED))
        flying.clear()
        for job, result in fetched:
            if result is _KILLED and (result := self._fetch(self._submit(task, job))) is _KILLED:
                message = f"{job.input}: each worker that checked it died. Give them more memory."
                result = error_row(job, message)
            yield result

    def _fetch(self, future: "Future") -> Any:
        """Wait for the result, or `_KILLED` if Dask gave up on it because its workers died."""
        from distributed import KilledWorker

        staffed = time.monotonic()
        while time.monotonic() - staffed < self._patience:
            try:
                future.exception(timeout=_POLL_SECONDS)
                result = future.result(timeout=self._patience)  # the transfer may take longer
            except TimeoutError:
                staffed = time.monotonic() if self._thread_count() else staffed
                continue
            except KilledWorker:
                result = _KILLED
            future.release()  # or Dask would compute it again when its worker dies
            return result
        raise InputError(
            f"The Dask cluster at {self._address} has had no worker for {self._patience:g} s. "
            f"Start some with `dask worker {self._address}`, or raise --scheduler-wait."
        )

    def _thread_count(self) -> int:
        if time.monotonic() - self._counted >= _POLL_SECONDS:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return self._threads


async def _greet(address: str) -> None:
    """Dask's client waits for ever on a port that is open but silent, so ask who is there."""
    from distributed import Security, rpc

    async with rpc(address, connection_args=Security().get_connection_args("client")) as peer:
        kind = (await peer.identity())["type"]
    if kind in ("Worker", "Nanny"):
        raise OSError("that is a worker")


def _run(version: str, task: Task[Result], setup: Setup, job: Job) -> Result:
    if version != __version__:
        raise InputError(f"A Dask worker has imgtest {__version__}. Install {version} there.")
    set_thread_count(1)  # Dask runs a job on each of its threads
    return task(setup, job)
