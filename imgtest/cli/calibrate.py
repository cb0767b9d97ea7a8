"""``imgtest calibrate``."""

from typing import Annotated

import typer

from imgtest.cli import options, streams
from imgtest.settings import LEARNING, MODULE, PREPARATION, READING, Settings

Good = Annotated[
    list[str],
    typer.Argument(metavar="GOOD...", help="Good images, multi-page files, folders or globs."),
]
Output = Annotated[str, options.output_option("--output -o", "The baseline file to write (.npz).")]
Plot = Annotated[
    str | None, options.output_option("--plot", "With --grid: draw the modules' fixed marks.")
]


@options.with_settings(LEARNING, MODULE, PREPARATION, READING)
def calibrate(
    good: Good,
    *,
    output: Output,
    plot: Plot = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
    settings: Settings,
) -> None:
    """Learn a baseline from good images.

    Give 20 or more frames of one scene, or 50 or more cells from several modules. The preparation
    options, --grid, --channel and --bayer are stored, and applied again at every check.

    \b
    Examples:
      imgtest calibrate frames/ -o camera.npz
      imgtest calibrate good_cells/ --model dinov2 -o line.npz
      imgtest calibrate good_modules/ --grid 6x10 --model dinov2 -o line.npz
      imgtest check cell.tif --baseline line.npz
    """
    from imgtest.output import guard_outputs
    from imgtest.pipeline.calibrate import learn, open_good
    from imgtest.report.calibration import require_plot, save_marks, summary, summary_rows
    from imgtest.report.terminal import rows
    from imgtest.residual.preparation import preparation_files

    source = open_good(good, settings)
    require_plot(plot, settings)
    guard_outputs([output, plot], [*source.files, *preparation_files(settings)])
    streams.announce_compiling(quiet)
    with streams.progress_bar(not quiet) as progress:
        baseline = learn(source, settings, progress)
    baseline.save(output)
    if plot is not None:
        save_marks(plot, baseline)
    if json:
        streams.say_json(summary(baseline, source.name, output, settings))
    elif not quiet:
        streams.say(rows(summary_rows(baseline, output)))
    streams.warn(baseline.warnings)
