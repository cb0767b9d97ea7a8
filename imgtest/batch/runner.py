"""What a batch and an evaluation share: files go to workers, and come back as a `Lot`."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from imgtest.batch import worker
from imgtest.batch.correction import corrected
from imgtest.batch.gallery import Gallery
from imgtest.batch.plan import Job
from imgtest.batch.pool import Pool
from imgtest.batch.worker import Setup, Workers
from imgtest.errors import InputError, Notice
from imgtest.output import Reports
from imgtest.output.atomic import StrPath
from imgtest.pipeline.checkers import make_checker
from imgtest.report.lot import Lot, Row
from imgtest.residual.preparation import preparation_files
from imgtest.settings import CHECKING, CORRECTIONS, Settings, require_csv_style


class Display(Protocol):
    """Where a run shows its progress, and each row as soon as its verdict is final."""

    def counting(self, step: str, total: int) -> AbstractContextManager[Callable[[], None]]: ...
    def show(self, row: Row, lot: Lot) -> None: ...


@dataclass(frozen=True, kw_only=True)
class Runner:
    """The options of both commands. ``in_process`` takes threads for workers."""

    setup: Setup
    ref_dir: str | None = None
    recursive: bool = False
    correction: str = "none"
    jobs: int | None = None
    scheduler: str | None = None
    scheduler_wait: float = 30
    csv: StrPath | None = None
    csv_style: str = "comma"
    junit: StrPath | None = None
    html: StrPath | None = None
    in_process: bool = False

    @classmethod
    def pick(cls, setup: Setup, arguments: Mapping[str, Any]) -> "Runner":
        """With the options among a function's arguments."""
        names = arguments.keys() & {field.name for field in fields(cls)} - {"setup"}
        return cls(setup=setup, **{name: arguments[name] for name in names})

    def __post_init__(self) -> None:
        if sum(each is not None for each in self._references) != 1:
            raise InputError(
                "Give one of these: a reference image (--ref), a folder of references with the "
                "same names (--ref-dir), or a baseline from `imgtest calibrate` (--baseline)."
            )
        if self.correction not in CORRECTIONS:
            allowed = ", ".join(CORRECTIONS)
            raise InputError(f"--correction is {self.correction!r}, but must be one of {allowed}.")
        # The page of a batch saves a table too, of labels.
        require_csv_style(self.csv_style, has_table=bool(self.csv or self.html))
        if self.jobs is not None and operator.index(self.jobs) < 1:
            raise InputError(
                f"--jobs is {self.jobs}, but must be 1 or more. Leave it out to use all cores."
            )
        if self.scheduler_wait < 1:
            wait = self.scheduler_wait
            raise InputError(f"--scheduler-wait is {wait}, but must be 1 second or more.")

    @property
    def _references(self) -> tuple[object, ...]:
        return self.setup.ref, self.setup.baseline, self.ref_dir

    @property
    def settings(self) -> Settings:
        """As they are applied: a baseline brings its own preparation and default levels."""
        return self.setup.settings if self.ref_dir else worker.checker_for(self.setup).settings

    @property
    def outputs(self) -> list[StrPath | None]:
        return [self.csv, self.junit, self.html]

    def shared_files(self) -> list[Path]:
        """What every job reads. This loads it, so that a fault in it comes before any work."""
        shared = preparation_files(self.setup.settings)
        return shared if self.ref_dir else [*shared, *worker.checker_for(self.setup).files]

    def new_lot(self, notices: Sequence[Notice] = ()) -> Lot:
        against = next(each for each in self._references if each is not None)
        if not isinstance(against, str | Path):
            against = worker.checker_for(self.setup).comparison.name
        settings = self.settings.describe(*CHECKING) | {"correction": self.correction}
        return Lot(str(against), settings, notices)

    def workers(self, jobs: list[Job]) -> AbstractContextManager[Workers]:
        if self.scheduler is not None:
            from imgtest.batch.cluster import Cluster

            return Cluster(self.setup, self.scheduler, self.jobs, self.scheduler_wait)
        if self.in_process:
            from imgtest.batch.threads import Threads

            return Threads(self.setup, self.jobs or 1)
        _load_kernels(self.setup.settings)
        return Pool.fitting(self.setup, jobs, self.jobs)

    def fill(
        self,
        lot: Lot,
        gallery: Gallery,
        workers: Workers,
        jobs: list[Job],
        display: Display,
        labels: Sequence[str] = (),
    ) -> None:
        """Without a correction a row is final at once; with one, only after the last."""
        with self.new_lot() as uncorrected, display.counting("Checking", len(jobs)) as advance:
            rows: Iterable[Row] = self._judged(gallery, workers, jobs, labels, advance)
            if self.correction != "none":
                for row in rows:
                    uncorrected.add(row)
                rows = corrected(uncorrected, self.correction)
            for row in rows:
                lot.add(row)
                display.show(row, lot)

    def save_tables(self, lot: Lot, reports: Reports) -> None:
        if self.csv is not None:
            from imgtest.report.spreadsheet import save_csv

            reports.save(self.csv, lambda path: save_csv(path, lot, self.csv_style))
        if self.junit is not None:
            from imgtest.report.junit import save_junit

            reports.save(self.junit, lambda path: save_junit(path, lot))

    def _judged(
        self,
        gallery: Gallery,
        workers: Workers,
        jobs: list[Job],
        labels: Sequence[str],
        advance: Callable[[], None],
    ) -> Iterator[Row]:
        """A network or a module's grid takes far longer than its pictures, so these come along.

        Any other check is quicker than drawing, and `complete` repeats it for the few pictured.
        """
        is_slow = self.settings.model is not None or self.settings.grid is not None
        task = worker.judge_and_draw if is_slow and self.html is not None else worker.judge
        answer: object
        for index, answer in enumerate(workers.map(task, jobs)):
            row, drawing = answer if isinstance(answer, tuple) else (answer, None)
            row = replace(row, label=labels[index]) if labels else row
            if drawing is not None and gallery.admit(index, row):
                gallery.keep(index, drawing)
            advance()
            yield row


def complete(
    gallery: Gallery, lot: Lot, workers: Workers, jobs: list[Job], display: Display
) -> None:
    """Only now are the worst files known. Draw those whose pictures did not come with their row."""
    missing = gallery.choose(lot)
    answers = workers.map(worker.judge_and_draw, [jobs[index] for index in missing])
    with display.counting("Drawing", len(missing)) as advance:
        for index, answer in zip(missing, answers, strict=True):
            gallery.keep(index, None if isinstance(answer, Row) else answer[1])
            advance()


def _load_kernels(settings: Settings) -> None:
    """Check a scrap of noise, so that kernels are compiled or loaded once and not per worker."""
    # It must pass, since a failure would load OpenCV to trace its regions.
    scene, frame = (np.sin(np.arange(2 * 64 * 64) ** 3.0) * 100 + 200).reshape(2, 64, 64)
    checker = make_checker(scene.astype(np.uint16), None, Settings(scan=settings.scan))
    checker.run(checker.open(frame.astype(np.uint16)))
