"""One batch, from the inputs to the written reports."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from imgtest.batch.gallery import Gallery
from imgtest.batch.plan import Job, plan
from imgtest.batch.runner import Display, Runner, complete
from imgtest.batch.skipped import skipped_notices
from imgtest.batch.tolerance import tolerance_notice
from imgtest.batch.worker import Workers
from imgtest.errors import Notice
from imgtest.output import Reports
from imgtest.output.atomic import StrPath
from imgtest.pipeline.advice import TINY_DIFFERENCE
from imgtest.report.lot import Lot
from imgtest.report.series import Series, drift_notice

# By verdict. So few keep the page of any lot small enough to open and to send.
PICTURES = {"fail": 200, "pass": 24}


def run_batch(
    runner: Runner, inputs: Sequence[str], display: Display, summarise: Callable[[Lot], None]
) -> str:
    """Check every file, write the reports, and give the verdict of the whole lot."""
    jobs, notices, reports = _planned(runner, inputs)
    gallery = Gallery(lambda row: row.verdict, PICTURES)
    with runner.new_lot(notices) as lot, closing(gallery):
        with runner.workers(jobs) as workers:
            runner.fill(lot, gallery, workers, jobs, display)
            series = Series.of(lot)
            _note_what_the_lot_shows(lot, series, workers, jobs)
            runner.save_tables(lot, reports)

            def save_page(path: StrPath) -> None:
                from imgtest.report.html import save_lot_page

                complete(gallery, lot, workers, jobs, display)
                save_lot_page(path, lot, series, gallery.sections(lot), runner.csv_style)

            reports.save(runner.html, save_page)
        summarise(lot)
    reports.finish()
    return lot.verdict


def _planned(runner: Runner, inputs: Sequence[str]) -> tuple[list[Job], list[Notice], Reports]:
    """Refuse what would fail for every file, before any work is done."""
    shared = runner.shared_files()
    jobs, notices = plan(inputs, runner.ref_dir, recursive=runner.recursive, exclude=shared)
    read = [*shared, *(Path(p) for job in jobs for p in (job.input, job.reference) if p)]
    accounted = {*read, *(path.parent for path in read), *(Path(p) for p in runner.outputs if p)}
    notices += skipped_notices(inputs, recursive=runner.recursive, accounted=accounted)
    return jobs, notices, Reports(runner.outputs, read)


def _note_what_the_lot_shows(lot: Lot, series: Series, workers: Workers, jobs: list[Job]) -> None:
    if drift := drift_notice(series, lot):
        lot.note(drift)
    if lot.settings["grid"] is not None:
        from imgtest.pipeline.module.marks import repeated_marks  # loads OpenCV

        for notice in repeated_marks(result for _, result in lot.results()):
            lot.note(notice)
    if advice := tolerance_notice(lot, jobs, workers):
        lot.note(advice, instead_of=TINY_DIFFERENCE)
