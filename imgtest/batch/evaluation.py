"""One evaluation: labelled images are checked as a batch, and the verdicts held to the labels."""

from contextlib import closing
from pathlib import Path

from imgtest.batch.gallery import Gallery
from imgtest.batch.plan import Job, plan
from imgtest.batch.runner import Display, Runner, complete
from imgtest.batch.skipped import skipped_notices
from imgtest.batch.worker import PixelJob
from imgtest.errors import InputError, Notice
from imgtest.images.labels import Example, gather_examples
from imgtest.output import Reports
from imgtest.output.atomic import StrPath
from imgtest.report.evaluation.measurement import FALSE_ALARM, MISS, Measurement, mistake_of
from imgtest.report.saving import figure_format
from imgtest.results import EvaluationResult

# More of one sort would make a page that no browser opens. Its table still names them all.
PICTURES = {FALSE_ALARM: 500, MISS: 500}


def run_evaluation(
    runner: Runner,
    display: Display,
    good: object,
    bad: object,
    labels: StrPath | list[str] | None,
    plot: StrPath | None,
) -> tuple[EvaluationResult, Reports]:
    """The caller shows the result, and then lets `Reports.finish` raise for a file that failed."""
    if plot is not None:
        figure_format(plot)
    shared = runner.shared_files()
    found = gather_examples(
        good,
        bad,
        labels,
        recursive=runner.recursive,
        exclude=[*shared, *filter(None, [runner.ref_dir, plot])],
        channel_axis=runner.settings.channel_axis,
    )
    if not found.good:
        raise InputError(
            "There is no good image, so false alarms cannot be counted. Give some with --good, "
            "or label them good in the table of --labels."
        )
    examples = [*found.good, *found.bad]
    jobs = _jobs(examples, runner, shared)
    references = (job.reference for job in jobs)
    reports = Reports([*runner.outputs, plot], [*shared, *found.files, *references])
    gallery = Gallery(mistake_of, PICTURES)
    lot = runner.new_lot([*found.notices, *_skipped(good, bad, runner, [*shared, *found.files])])
    with lot, closing(gallery), runner.workers(jobs) as workers:
        runner.fill(lot, gallery, workers, jobs, display, [each.label for each in examples])
        measurement = Measurement.of(lot)
        runner.save_tables(lot, reports)

        def save_figure(path: StrPath) -> None:
            from imgtest.report.evaluation.figure import save_evaluation_figure

            save_evaluation_figure(path, measurement)

        def save_page(path: StrPath) -> None:
            from imgtest.report.html import save_evaluation_page

            complete(gallery, lot, workers, jobs, display)
            save_evaluation_page(path, lot, measurement, gallery.sections(lot))

        reports.save(plot, save_figure)
        reports.save(runner.html, save_page)
    return measurement.result, reports


def _jobs(examples: list[Example], runner: Runner, shared: list[Path]) -> list[Job]:
    if runner.ref_dir is None:
        return [
            Job(each.name)
            if isinstance(each.image, str)
            else PixelJob(each.name, pixels=each.image)
            for each in examples
        ]
    if not all(isinstance(each.image, str) for each in examples):
        raise InputError("ref_dir pairs files by their names. Give files, and no arrays.")
    names = [each.name for each in examples]
    jobs, _ = plan(names, runner.ref_dir, recursive=False, exclude=shared)
    return jobs[: len(names)]  # the rest are references that no example needs


def _skipped(good: object, bad: object, runner: Runner, read: list[Path]) -> list[Notice]:
    """What the folders hold besides images. A reject in a raw format must not go uncounted."""
    accounted = {*read, *(path.parent for path in read), *(Path(p) for p in runner.outputs if p)}
    notices: list[Notice] = []
    for images, recursive in (good, runner.recursive), (bad, True):
        items = images if isinstance(images, list | tuple) else [images]
        patterns = [str(item) for item in items if isinstance(item, str | Path)]
        notices += skipped_notices(patterns, recursive=recursive, accounted=accounted)
    return notices
