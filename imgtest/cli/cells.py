"""``imgtest cells``."""

from typing import Annotated

from imgtest.cli import options, streams
from imgtest.settings import AREA, MODULE, READING, Settings


@options.with_settings(MODULE, AREA, READING)
def cells(
    data: options.Input,
    *,
    output: Annotated[
        str | None, options.output_option("--output -o", "Save each cell, upright.", "FOLDER")
    ] = None,
    plot: options.Plot = None,
    csv: Annotated[str | None, options.output_option("--csv", "Save a line per cell.")] = None,
    csv_style: options.CsvStyle = "comma",
    json: options.Json = False,
    quiet: options.Quiet = False,
    settings: Settings,
) -> None:
    """Find and measure the cells of a module.

    Each gets its brightness and inactive area. There is no verdict, because a module cannot be its
    own reference. For one, give --grid to `imgtest check`.

    \b
    Examples:
      imgtest cells module.tif --grid auto --plot map.png
      imgtest cells module.tif --grid 6x10 --csv cells.csv -o cells/
    """
    from imgtest.api.cells import run_cells

    result, reports = run_cells(
        data, settings, output=output, plot=plot, csv=csv, csv_style=csv_style
    )
    if json:
        streams.say_json(result.to_dict())
    elif not quiet:
        from imgtest.report.module.terminal import cells_report

        streams.say(cells_report(result))
    streams.warn(result.warnings)
    reports.finish()
