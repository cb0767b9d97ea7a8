"""Workers on this machine.

The standard library's pools hang or fail as a whole when a worker dies. Here each worker has its
own pipe and one job at a time, so a death is pinned on that job alone.
"""

import ctypes
import itertools
import multiprocessing
import signal
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, Self, cast

from imgtest.batch.plan import Job
from imgtest.batch.worker import Result, Setup, Task, checker_for, error_row
from imgtest.engine import available_memory, core_count, set_thread_count
from imgtest.errors import InputError
from imgtest.report.lot import Row
from imgtest.residual.memory import bytes_needed
from imgtest.residual.preparation import open_like

# A fork starts in a millisecond and shares the reference. macOS's own libraries are not safe in it.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_AHEAD = 64  # results per worker that may wait for an earlier, slower file
_MOST_ON_WINDOWS = 61  # it cannot wait for more pipes at once
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4  # from glibc's malloc.h
_USUAL_TO_LEAST = 3  # the memory that a check may take, beside the least that it needs
_NETWORK_BYTES = 128 * 2**20  # a model's session, which each worker builds for itself
_FILES_TRIED = 10  # so that a lot of unreadable files is not read twice


class Pool:
    """Up to ``size`` processes with ``threads`` each. They start on demand and end on exit."""

    def __init__(self, setup: Setup, size: int, threads: int = 1) -> None:
        self._setup, self._threads = setup, threads
        self._size = min(size, _MOST_ON_WINDOWS) if sys.platform == "win32" else size
        self._processes: dict[Connection, BaseProcess] = {}
        self._idle: list[Connection] = []

    @classmethod
    def fitting(cls, setup: Setup, jobs: Sequence[Job], size: int | None = None) -> Self:
        """Of ``size`` workers, or else of one for each core as far as the memory allows."""
        cores = min(size or core_count(), core_count())
        size = size or min(cores, _workers_that_fit(setup, jobs) or cores)
        return cls(setup, size, threads=max(cores // min(size, len(jobs)), 1))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with _uninterrupted():
            for pipe in list(self._processes):
                self._end(pipe)

    def map(self, task: Task[Result], jobs: Iterable[Job]) -> Iterator[Result | Row]:
        todo, handed_out = enumerate(jobs), 0
        busy: dict[Connection, tuple[int, Job]] = {}
        done: dict[int, Result | Row] = {}
        for turn in itertools.count():
            while True:
                room = min(self._size - len(busy), turn + _AHEAD * self._size - handed_out)
                for index, job in itertools.islice(todo, room):
                    busy[self._hand_out(task, job)] = index, job
                    handed_out += 1
                if turn in done:
                    break
                if not busy:
                    return
                for pipe in cast(list[Connection], wait(busy)):
                    index, job = busy.pop(pipe)
                    done[index] = self._collect(pipe, job)
            yield done.pop(turn)

    def _hand_out(self, task: Task[Result], job: Job) -> Connection:
        while self._idle:
            pipe = self._idle.pop()
            with suppress(OSError):
                pipe.send((task, job))
                return pipe
            self._end(pipe)  # it died between two jobs, through no fault of this one
        pipe = self._start()
        with suppress(OSError):  # `_collect` reports it
            pipe.send((task, job))
        return pipe

    def _collect(self, pipe: Connection, job: Job) -> Any:
        try:
            result = pipe.recv()
        except (EOFError, OSError):
            code = self._end(pipe)
            cause = signal.strsignal(-code) if code and code < 0 else f"exit code {code}"
            return error_row(
                job,
                f"{job.input}: the process that checked it died ({cause}). If memory ran out, "
                "use fewer --jobs; otherwise try this file with `imgtest check`.",
            )
        self._idle.append(pipe)
        return result

    def _start(self) -> Connection:
        context: Any = multiprocessing.get_context(START_METHOD)
        try:
            ours, theirs = context.Pipe()
            inherited = [ours, *self._processes] if START_METHOD == "fork" else []
            arguments = (theirs, inherited, self._setup, self._threads)
            process = context.Process(target=_serve, args=arguments, daemon=True)
            with theirs, _uninterrupted():
                process.start()
                self._processes[ours] = process
        except OSError as error:
            raise InputError(
                f"A worker cannot be started ({error.strerror}). Use fewer --jobs."
            ) from error
        return ours

    def _end(self, pipe: Connection) -> int | None:
        process = self._processes[pipe]
        process.kill()
        process.join()
        del self._processes[pipe]
        pipe.close()
        return process.exitcode


def _workers_that_fit(setup: Setup, jobs: Sequence[Job]) -> int | None:
    """Into memory, if all files are like the first that can be read. None if that is unknown."""
    settings = setup.settings if setup.baseline is None else checker_for(setup).settings
    network = 0 if settings.model is None else _NETWORK_BYTES
    for job in jobs[:_FILES_TRIED]:
        with suppress(InputError):
            frame = _USUAL_TO_LEAST * bytes_needed(open_like(job.input, settings, job.input))
            room = available_memory()
            return None if room is None else max(room // (frame + network), 1)
    return None


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back, so that no worker is left unlisted or meets it before it can ignore it."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(pipe: Connection, inherited: list[Connection], setup: Setup, threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # With the parent's ends closed here, a parent that is killed outright ends its workers too.
    for end in inherited:
        end.close()
    set_thread_count(threads)
    _keep_freed_memory()
    with suppress(EOFError, OSError):
        while True:
            task, job = pipe.recv()
            pipe.send(task(setup, job))


def _keep_freed_memory() -> None:
    """glibc hands large arrays back to the system, and the next frame faults them in again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, 2**30)
