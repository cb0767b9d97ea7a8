"""One batch, from the inputs to the written reports."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from imgtest.batch import worker
from imgtest.batch.correction import corrected
from imgtest.batch.plan import Job, plan
from imgtest.batch.pool import Pool
from imgtest.batch.skipped import skipped_notices
from imgtest.batch.worker import Setup, Workers
from imgtest.errors import Notice
from imgtest.output import Reports
from imgtest.output.atomic import StrPath
from imgtest.pipeline.checkers import make_checker
from imgtest.report.lot import Lot, Row
from imgtest.residual.preparation import preparation_files
from imgtest.settings import CHECKING, Settings


class Display(Protocol):
    """Where a batch shows its progress, and each row as soon as its verdict is final."""

    def counting(self, step: str, total: int) -> AbstractContextManager[Callable[[], None]]: ...
    def show(self, row: Row, lot: Lot) -> None: ...
    def summarise(self, lot: Lot) -> None: ...


@dataclass(frozen=True, kw_only=True)
class Batch:
    """The options of ``imgtest batch``."""

    inputs: Sequence[str]
    setup: Setup
    ref_dir: str | None
    recursive: bool
    correction: str
    jobs: int | None
    scheduler: str | None
    scheduler_wait: float
    csv: str | None
    junit: str | None
    html: str | None

    def run(self, display: Display) -> str:
        """Check every file, write the reports, and give the verdict of the whole lot."""
        jobs, notices, reports = self._plan()
        with self._new_lot(notices) as lot:
            with self._workers(jobs) as workers:
                with display.counting("Checking", len(jobs)) as advance:
                    for row in self._rows(workers, jobs, advance):
                        lot.add(row)
                        display.show(row, lot)
                reports.save(self.csv, lambda path: _save_csv(path, lot))
                reports.save(self.junit, lambda path: _save_junit(path, lot))
                reports.save(self.html, lambda path: _save_page(path, lot, workers, jobs, display))
            display.summarise(lot)
        reports.finish()
        return lot.verdict

    def _plan(self) -> tuple[list[Job], list[Notice], Reports]:
        """Refuse what would fail for every file, before any work is done."""
        shared = preparation_files(self.setup.settings)
        if self.ref_dir is None:
            shared += worker.checker_for(self.setup).files
        jobs, notices = plan(self.inputs, self.ref_dir, recursive=self.recursive, exclude=shared)
        read = [*shared, *(Path(p) for job in jobs for p in (job.input, job.reference) if p)]
        outputs = [self.csv, self.junit, self.html]
        accounted = {*read, *(path.parent for path in read), *(Path(p) for p in outputs if p)}
        notices += skipped_notices(self.inputs, recursive=self.recursive, accounted=accounted)
        return jobs, notices, Reports(outputs, read)

    def _new_lot(self, notices: Sequence[Notice] = ()) -> Lot:
        setup = self.setup
        against = next(n for n in (setup.ref, setup.baseline, self.ref_dir) if n is not None)
        # A baseline brings its own preparation and default levels.
        applied = worker.checker_for(setup).settings if self.ref_dir is None else setup.settings
        settings = applied.describe(*CHECKING) | {"correction": self.correction}
        return Lot(str(against), settings, notices)

    def _workers(self, jobs: list[Job]) -> AbstractContextManager[Workers]:
        if self.scheduler is not None:
            from imgtest.batch.cluster import Cluster

            return Cluster(self.setup, self.scheduler, self.jobs, self.scheduler_wait)
        _load_kernels(self.setup.settings)
        return Pool.fitting(self.setup, jobs, self.jobs)

    def _rows(
        self, workers: Workers, jobs: list[Job], advance: Callable[[], None]
    ) -> Iterator[Row]:
        """Without a correction a row is final at once; with one, only after the last."""
        with self._new_lot() as uncorrected:
            for row in workers.map(worker.judge, jobs):
                advance()
                if self.correction == "none":
                    yield row
                else:
                    uncorrected.add(row)
            if self.correction != "none":
                yield from corrected(uncorrected, self.correction)


def _save_csv(path: StrPath, lot: Lot) -> None:
    from imgtest.report.spreadsheet import save_csv

    save_csv(path, lot)


def _save_junit(path: StrPath, lot: Lot) -> None:
    from imgtest.report.junit import save_junit

    save_junit(path, lot)


def _save_page(
    path: StrPath, lot: Lot, workers: Workers, jobs: list[Job], display: Display
) -> None:
    """Only now are the worst failures known. Checking them again beats drawing them all."""
    from imgtest.report.html import MOST_PICTURES, Card, save_lot_page

    failures = lot.worst(min(lot.counts["fail"], MOST_PICTURES))
    drawn = workers.map(worker.draw, [jobs[index] for index, _ in failures])
    cards = []
    with display.counting("Drawing", len(failures)) as advance:
        for (index, row), panels in zip(failures, drawn, strict=True):
            cards.append(Card(index, lot.own(row), None if isinstance(panels, Row) else panels))
            advance()
    save_lot_page(path, lot, cards)


def _load_kernels(settings: Settings) -> None:
    """Check a scrap of noise, so that kernels are compiled or loaded once and not per worker."""
    scene, frame = (np.sin(np.arange(2 * 64 * 64) ** 2.0) * 100 + 200).reshape(2, 64, 64)
    checker = make_checker(scene.astype(np.uint16), None, Settings(scan=settings.scan))
    checker.run(checker.open(frame.astype(np.uint16)))
