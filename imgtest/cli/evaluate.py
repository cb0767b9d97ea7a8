"""``imgtest evaluate``."""

from typing import Annotated

import typer

from imgtest.cli import batch, options, streams
from imgtest.settings import CHECKING, Settings

Good = Annotated[
    list[str] | None,
    typer.Option("--good", metavar="PATH", help="Good images that the baseline has not seen."),
]


@options.with_settings(*CHECKING)
def evaluate(
    *,
    good: Good = None,
    bad: options.Bad = None,
    labels: options.Labels = None,
    baseline: options.BaselineFile = None,
    ref: options.Ref = None,
    ref_dir: batch.RefDir = None,
    recursive: batch.Recursive = False,
    correction: batch.Correction = "none",
    jobs: batch.Jobs = None,
    scheduler: batch.Scheduler = None,
    scheduler_wait: batch.SchedulerWait = 30,
    json: options.Json = False,
    plot: options.Plot = None,
    html: options.Html = None,
    csv: batch.Csv = None,
    csv_style: options.CsvStyle = "comma",
    junit: batch.Junit = None,
    quiet: options.Quiet = False,
    settings: Settings,
) -> None:
    """Count false alarms and misses on your own images.

    --good and --bad take a file, a folder or a quoted glob. They and --labels can be repeated.

    \b
    Examples:
      imgtest evaluate --good unseen/ --bad rejects/ --baseline line.npz --html gate.html
      imgtest evaluate --labels labels.csv --baseline line.npz --scan-level 0.01
      imgtest evaluate --good frames/ --ref golden/ --plot gate.png

    Exit code 0: measured, whatever the figures. 2: nothing could be measured.
    """
    with batch.running_workers(quiet):
        from imgtest.batch.evaluation import run_evaluation
        from imgtest.batch.runner import Runner
        from imgtest.batch.worker import Setup
        from imgtest.cli.batch_display import Display

        setup = Setup(options.reference(ref), baseline, settings, asks_seen=True)
        display = Display(json=False, quiet=quiet, rows=False)
        runner = Runner.pick(setup, locals())
        result, reports = run_evaluation(runner, display, good, bad, labels, plot)
    streams.warn(result.warnings)
    if json:
        streams.say_json(result.to_dict())
    elif not quiet:
        from imgtest.report.evaluation.terminal import evaluation_report

        streams.say(evaluation_report(result))
    reports.finish()
