"""`cells`: the function that programs call, and the run that the command line shares with it."""

from collections.abc import Iterable
from functools import partial

from numpy.typing import ArrayLike

from imgtest.api.arguments import Images
from imgtest.images.names import StrPath
from imgtest.output import Reports
from imgtest.pipeline.module.survey import Surveyor
from imgtest.report.module.files import CellFolder, save_cells_csv
from imgtest.report.saving import figure_format
from imgtest.results import CellsResult
from imgtest.settings import Rectangle, Settings, require_csv_style


def cells(
    data: Images,
    *,
    grid: tuple[int, int] | str = "auto",
    corners: ArrayLike | None = None,
    mask: Images | None = None,
    roi: Rectangle | None = None,
    ignore: Iterable[Rectangle] = (),
    dark: Images | None = None,
    channel: int | str | None = None,
    channel_axis: int | None = None,
    bayer: str | None = None,
    max_pixels: int = Settings.max_pixels,
    output: StrPath | None = None,
    plot: StrPath | None = None,
    csv: StrPath | None = None,
    csv_style: str = "comma",
) -> CellsResult:
    """Find the cells in an electroluminescence picture of a module, and measure each.

    Parameters
    ----------
    data : path, array or Image
        The picture. The frames of a stack are averaged, and so are the colours.
    grid : (int, int) or "auto", default "auto"
        The rows and columns of cells, as they appear in the picture. "auto" counts them.
    corners : four (x, y), optional
        The module's corners, top left and then clockwise, for a picture where it is not found.
    mask : path or array, optional
        An image that is non-zero where pixels are measured.
    roi : (x, y, width, height), optional
        Measure only this rectangle. Of several modules it chooses one.
    ignore : iterable of (x, y, width, height), optional
        Rectangles to leave out.
    dark : path or array, optional
        A dark frame, or several, to subtract.
    channel : int or "grey", optional
        Use one channel, counted from 0, or the grey value.
    channel_axis : int, optional
        The axis of an array that holds the channels.
    bayer : {"RGGB", "BGGR", "GRBG", "GBRG"}, optional
        The picture is a colour mosaic with this pattern. Coordinates stay those of the file.
    max_pixels : int, optional
        Refuse a larger frame before decoding it.
    output : path, optional
        A folder for the upright cells, each as a TIFF file in the input's counts.
    plot : path, optional
        A .png, .svg or .pdf file for the map of the module.
    csv : path, optional
        A file for a table with a line for each cell.
    csv_style : {"comma", "semicolon"}
        "semicolon" also writes decimal commas.

    Returns
    -------
    CellsResult
        The grid, and each cell's name, corners, brightness and inactive area.

    Raises
    ------
    InputError
        If the input or an option is unusable, or the cells cannot be found for sure.

    See Also
    --------
    check : With ``grid``, judges each cell against an earlier picture or a baseline.

    Notes
    -----
    ``brightness`` is the mean of a cell's face above black, with the lens's shading divided out,
    as a share of the median sound cell's. The sound cells are the brightest that agree.

    ``inactive_area`` is the share of the face that is darker than half of the cell's own upper
    quartile, or than a quarter of a sound cell's. Busbars and cracks are too thin to count.

    Examples
    --------
    >>> import imgtest
    >>> module = imgtest.simulate.el_module((400, 600), grid=(4, 6), defects={"B4": "dead"}, rng=0)
    >>> result = imgtest.cells(module.pixels)
    >>> result.grid
    GridShape(rows=4, columns=6)
    >>> darkest = min(result.cells, key=lambda cell: cell.brightness)
    >>> darkest.name, darkest.inactive_area
    ('B4', 1.0)
    """
    result, reports = run_cells(
        data, Settings.pick(locals()), output=output, plot=plot, csv=csv, csv_style=csv_style
    )
    reports.finish()
    return result


def run_cells(
    data: object,
    settings: Settings,
    *,
    output: StrPath | None = None,
    plot: StrPath | None = None,
    csv: StrPath | None = None,
    csv_style: str = "comma",
) -> tuple[CellsResult, Reports]:
    if plot is not None:
        figure_format(plot)
    require_csv_style(csv_style, has_table=csv is not None)
    surveyor = Surveyor(data, settings)
    folder = None if output is None else CellFolder(output, surveyor.source)
    reports = Reports([plot, csv], surveyor.files)
    survey = surveyor.run()
    if folder is not None:
        cut, others = surveyor.cut(survey.module.grid), (*surveyor.files, plot, csv)
        reports.save(output, lambda _: folder.save(survey.module.grid.names, cut, others))
    reports.save(csv, partial(save_cells_csv, cells=survey.result.cells, style=csv_style))
    if plot is not None:
        from imgtest.report.module.figure import save_cells_figure

        reports.save(plot, partial(save_cells_figure, survey=survey))
    return survey.result, reports
