"""``imgtest calibrate``."""

from typing import Annotated

import typer

from imgtest.cli import options, streams
from imgtest.settings import LEARNING, MODULE, PREPARATION, READING, Settings

Good = Annotated[
    list[str] | None,
    typer.Argument(metavar="[GOOD]...", help="Good images, multi-page files, folders or globs."),
]
Output = Annotated[str, options.output_option("--output -o", "The baseline file to write (.npz).")]
Plot = Annotated[
    str | None, options.output_option("--plot", "With --grid: draw the modules' fixed marks.")
]


@options.with_settings(LEARNING, MODULE, PREPARATION, READING)
def calibrate(
    good: Good = None,
    *,
    bad: options.Bad = None,
    labels: options.Labels = None,
    output: Output,
    plot: Plot = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
    settings: Settings,
) -> None:
    """Learn a baseline from good images.

    Give 20 or more frames of one scene, or 50 or more cells from several modules. The preparation
    options, --grid, --channel and --bayer are stored, and applied again at every check. A model
    can also learn from three or more rejects. --bad and --labels can be repeated.

    \b
    Examples:
      imgtest calibrate frames/ -o camera.npz
      imgtest calibrate good_cells/ --model dinov2 -o line.npz
      imgtest calibrate good_cells/ --bad rejects/ --model dinov2 -o line.npz
      imgtest calibrate --labels labels.csv --model dinov2 -o line.npz
      imgtest calibrate good_modules/ --grid 6x10 --model dinov2 -o line.npz
      imgtest check cell.tif --baseline line.npz
    """
    from imgtest.output import guard_outputs
    from imgtest.pipeline.calibrate import learn, open_material
    from imgtest.report.calibration import require_plot, save_marks, summary, summary_rows
    from imgtest.report.terminal import rows

    material = open_material(good or None, bad or None, labels or None, settings)
    require_plot(plot, settings)
    guard_outputs([output, plot], material.files)
    streams.announce_compiling(quiet)
    with streams.progress_bar(not quiet) as progress:
        baseline = learn(material, settings, progress)
    baseline.save(output)
    if plot is not None:
        save_marks(plot, baseline)
    if json:
        streams.say_json(summary(baseline, material.good.name, output, settings))
    elif not quiet:
        streams.say(rows(summary_rows(baseline, output)))
    streams.warn(baseline.warnings)
