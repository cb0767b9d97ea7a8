"""What a worker does with one file, on this machine or another."""

import os
import re
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, TypeVar

from imgtest.batch.plan import Job
from imgtest.errors import InputError
from imgtest.images import Source
from imgtest.pipeline.check import Checker, Outcome
from imgtest.pipeline.checkers import make_checker
from imgtest.report.lot import Row
from imgtest.results import CheckResult
from imgtest.settings import Settings

if TYPE_CHECKING:
    from imgtest.report.html import Drawing

Result = TypeVar("Result")

_loading = threading.Lock()


@dataclass(frozen=True)
class PixelJob(Job):
    """An image that a program gave as an array. ``input`` is only its name."""

    pixels: object = None


@dataclass(frozen=True)
class Setup:
    """What all jobs share. With neither ``ref`` nor ``baseline``, each brings its reference.

    ``folder`` is where relative paths start, for a worker that runs in another folder. ``run``
    keeps a worker that outlives the batch from using a reference that has changed since.
    With ``asks_seen``, each row says whether the baseline has learnt from its image.
    """

    # ``run`` stands for these in comparisons, since they may hold arrays.
    ref: object = field(compare=False)
    baseline: object = field(compare=False)
    settings: Settings = field(compare=False)
    asks_seen: bool = False
    folder: str = ""
    run: bytes = field(default_factory=lambda: os.urandom(16))

    def locate(self, path: object) -> object:
        relative = self.folder and isinstance(path, str) and not path.startswith("~")
        return os.path.join(self.folder, str(path)) if relative else path

    def typed_paths(self, job: Job) -> dict[str, str]:
        """Each path of ``job`` as the user typed it, by what `locate` makes of it."""
        settings = self.settings
        paths = (job.input, job.reference, self.ref, self.baseline, settings.mask, settings.dark)
        return {str(self.locate(path)): path for path in paths if isinstance(path, str)}

    def as_typed(self, text: str, job: Job) -> str:
        """``text`` with those paths as typed. A path that merely ends like one stays as it is."""
        for located, typed in self.typed_paths(job).items() if self.folder else ():
            for spelling, short in (located, typed), (str(Path(located)), str(Path(typed))):
                text = short.join(re.split(rf"(?<![^\s(]){re.escape(spelling)}", text))
        return text


Task = Callable[[Setup, Job], Result]


class Workers(Protocol):
    def map(self, task: Task[Result], jobs: Iterable[Job]) -> Iterator[Result | Row]:
        """The results in order. A job that its worker did not survive gives an error row."""


def checker_for(setup: Setup, job: Job | None = None) -> Checker:
    """The shared checker is made once in a process; a forked worker inherits it."""
    if job and job.reference is not None:
        return _new_checker(replace(setup, ref=job.reference))
    with _loading:
        return _shared_checker(setup)


def forget_checkers() -> None:
    """Free the references and baselines that this process has loaded."""
    _shared_checker.cache_clear()


def judge(setup: Setup, job: Job) -> Row:
    """The file's row. Whatever goes wrong with it, the batch goes on."""
    return _judged(setup, job)[0]


def judge_and_draw(setup: Setup, job: Job) -> "tuple[Row, Drawing | None]":
    """Likewise, with its pictures."""
    from imgtest.report.panels import panels_of

    row, outcome = _judged(setup, job)
    try:
        return row, None if outcome is None else panels_of(outcome)
    except MemoryError:
        return row, None


def error_row(job: Job, message: str) -> Row:
    return Row(job.input, job.reference, message=message)


def opened(setup: Setup, job: Job) -> tuple[Checker, Source]:
    if job.problem:
        raise InputError(job.problem)
    checker = checker_for(setup, job)
    data = job.pixels if isinstance(job, PixelJob) else setup.locate(job.input)
    return checker, checker.open(data)


def _judged(setup: Setup, job: Job) -> tuple[Row, Outcome | None]:
    start = time.perf_counter()
    try:
        checker, source = opened(setup, job)
        outcome = checker.run(source)
        seen = setup.asks_seen and checker.has_seen(source)
    except Exception as error:
        return error_row(job, _explained(error, setup, job)), None
    result = _with_typed_names(outcome.result, setup, job) if setup.folder else outcome.result
    seconds = time.perf_counter() - start
    return Row(job.input, result.reference, result, seconds=seconds, seen=seen), outcome


def _explained(error: Exception, setup: Setup, job: Job) -> str:
    if isinstance(error, InputError):
        message = setup.as_typed(str(error), job)
        return f"{job.input}: {message}" if isinstance(job, PixelJob) else message
    if isinstance(error, MemoryError):
        return f"{job.input} does not fit into memory. Use fewer --jobs."
    if os.environ.get("IMGTEST_DEBUG"):
        traceback.print_exception(error)
    return (
        f"{job.input}: imgtest crashed ({type(error).__name__}: {error}). "
        "Set IMGTEST_DEBUG=1 for the details, and please report them."
    )


def _with_typed_names(result: CheckResult, setup: Setup, job: Job) -> CheckResult:
    """A result from another folder, as it would read had it been made in the user's."""
    typed = setup.typed_paths(job)
    files = {name: result.settings[name] for name in ("mask", "dark")}
    return replace(
        result,
        input=job.input,
        reference=result.reference and typed.get(result.reference, result.reference),
        settings=result.settings | {name: typed.get(path, path) for name, path in files.items()},
        warnings=tuple(replace(w, message=setup.as_typed(w.message, job)) for w in result.warnings),
    )


def _new_checker(setup: Setup) -> Checker:
    locate, settings = setup.locate, setup.settings
    settings = replace(settings, mask=locate(settings.mask), dark=locate(settings.dark))
    return make_checker(locate(setup.ref), locate(setup.baseline), settings)


@lru_cache(maxsize=2)
def _shared_checker(setup: Setup) -> Checker:
    checker = _new_checker(setup)
    checker.warm_up()
    return checker
