"""``imgtest batch``, and the options that ``imgtest evaluate`` shares with it."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from imgtest.cli import options, streams
from imgtest.settings import CHECKING, CORRECTIONS, Settings

_EXIT_CODES = {"pass": 0, "fail": 1, "error": 2}
_THREAD_POOLS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OPENCV_FOR_THREADS_NUM",
)


def _option(flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(*flag.split(), metavar=metavar, help=text, rich_help_panel="Batch")


Inputs = Annotated[
    list[str], typer.Argument(metavar="INPUT...", help="Files, folders or quoted globs.")
]
RefDir = Annotated[
    str | None,
    typer.Option("--ref-dir", metavar="DIR", help="A folder with a reference of each file's name."),
]
Recursive = Annotated[bool, _option("--recursive -r", None, "Include subfolders.")]
Correction = Annotated[
    str,
    _option("--correction", "|".join(CORRECTIONS), "Hold the error rate over the whole batch."),
]
Jobs = Annotated[int | None, _option("--jobs -j", "N", "Files at a time; otherwise one per core.")]
Scheduler = Annotated[
    str | None, _option("--scheduler", "ADDRESS", "Run on a Dask cluster with shared storage.")
]
SchedulerWait = Annotated[
    int, _option("--scheduler-wait", "SECONDS", "How long the cluster may have no worker.")
]
Csv = Annotated[str | None, options.output_option("--csv", "Save a table for spreadsheets.")]
Junit = Annotated[str | None, options.output_option("--junit", "Save JUnit XML for CI.")]


@options.with_settings(*CHECKING)
def batch(
    inputs: Inputs,
    *,
    ref: options.Ref = None,
    ref_dir: RefDir = None,
    baseline: options.BaselineFile = None,
    recursive: Recursive = False,
    correction: Correction = "none",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    scheduler_wait: SchedulerWait = 30,
    json: options.Json = False,
    csv: Csv = None,
    csv_style: options.CsvStyle = "comma",
    junit: Junit = None,
    html: options.Html = None,
    quiet: options.Quiet = False,
    settings: Settings,
) -> None:
    """Give one verdict for each file of a lot.

    \b
    Examples:
      imgtest batch lot/ --ref golden.tif --correction holm
      imgtest batch lot/ --baseline line.npz --html lot.html --csv lot.csv
      imgtest batch after/ --ref-dir before/ --recursive --junit report.xml

    Exit code 0: all passed. 1: some were rejected. 2: some have no verdict.
    """
    with running_workers(quiet):
        from imgtest.batch.batch import run_batch
        from imgtest.batch.runner import Runner
        from imgtest.batch.worker import Setup
        from imgtest.cli.batch_display import Display

        runner = Runner.pick(Setup(options.reference(ref), baseline, settings), locals())
        display = Display(json=json, quiet=quiet)
        verdict = run_batch(runner, inputs, display, display.summarise)
    raise streams.Finished(_EXIT_CODES[verdict])


@contextmanager
def running_workers(quiet: bool) -> Iterator[None]:
    """Set the process up for workers. Import what needs NumPy only within this block.

    A cancelled CI job gets SIGTERM. That unwinds as Ctrl-C does, so that nothing is left behind.
    """
    if "numpy" not in sys.modules:  # the workers fill the cores; libraries read this as they load
        os.environ.update(dict.fromkeys(_THREAD_POOLS, "1"))
    streams.announce_compiling(quiet)
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
