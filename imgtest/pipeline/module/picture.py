"""From an opened picture of a module to its grey plane and its grid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from imgtest.errors import InputError, Notice
from imgtest.grid.cells import CellMeasures, measure_cells
from imgtest.grid.errors import GridError
from imgtest.grid.finding import find_grid
from imgtest.grid.layout import Grid, rescaled
from imgtest.grid.match import Photo
from imgtest.grid.names import shape_text
from imgtest.images import Source
from imgtest.residual.normalize import clipping_limits
from imgtest.residual.planes import planes_of, time_average
from imgtest.residual.preparation import Preparation
from imgtest.results import Cell
from imgtest.settings import Settings

_CORNERS = "its corners with --corners X,Y,X,Y,X,Y,X,Y (top left, then clockwise)"
_REMEDIES = {
    "no-module": f"If it shows one, give --grid ROWSxCOLUMNS and {_CORNERS}.",
    "doubtful": f"Give --grid ROWSxCOLUMNS and {_CORNERS}.",
    "other-shape": f"Give --grid as the cells appear in the picture, or {_CORNERS}.",
    "second-module": f"Choose one with --roi X,Y,W,H, or give {_CORNERS}.",
    "cut-off": "Use a picture of all of it, or give --grid and --corners of its whole cells.",
    "bad-corners": "Give --corners as X,Y of the module's top left corner, and then clockwise.",
}
_SAMPLED_SIDE = 400  # pixels, for a look at saturation
_MORE_SATURATED = 0.01  # the share of pixels by which a colour may saturate more than another
_NEAR_CEILING = 0.985  # compression and interpolation leave saturated pixels a little below it
_MUCH_SATURATED = 0.05  # of the module's area
_FEWEST_NEIGHBOURS = 6  # of 8; a pixel with so many is a dead one, and no part of a gap


@dataclass(frozen=True, eq=False)
class GreyImage:
    """An input as one plane without the dark frame. ``ceiling`` is where it saturates."""

    name: str
    plane: np.ndarray
    ceiling: float = math.inf
    binning: int = 1


@dataclass(frozen=True, eq=False)
class Located(Photo):
    """An input with its module found and measured."""

    name: str
    binning: int

    @classmethod
    def at(cls, image: GreyImage, grid: Grid, area: np.ndarray | None = None) -> "Located":
        return cls(**vars(image), grid=grid, measures=measure_cells(image.plane, grid, area))


def read_grey(source: Source, dark: np.ndarray | None, *, all_colours: bool = False) -> GreyImage:
    """The mean of the frames and of the colours: a cell's light has but one colour.

    A colour that saturates more than the others is left out, unless ``all_colours``.
    """
    planes = _mean_planes(source)
    step = max(min(source.shape) // _SAMPLED_SIDE, 1)
    samples = planes[:, ::step, ::step].astype(np.float32)
    ceilings = np.array([clipping_limits(sample)[1] for sample in samples])
    saturated = (samples >= ceilings[:, None, None]).mean(axis=(1, 2))
    kept = all_colours | (saturated <= saturated.min() + _MORE_SATURATED)
    plane = planes.sum(axis=0, dtype=np.float32, where=kept[:, None, None])
    plane /= kept.sum(dtype=np.float32)
    ceiling = _NEAR_CEILING * float(ceilings[kept].mean())
    if dark is not None:
        darkness = dark[kept].mean(axis=0)
        plane -= darkness
        ceiling -= float(np.nanmean(darkness))
    return GreyImage(source.name, mended(plane), ceiling, source.binning)


def read_planes(source: Source, whole: Preparation) -> np.ndarray:
    """The mean of the frames without the dark frame, channels x rows x columns."""
    planes = np.asarray(_mean_planes(source), np.float32)
    for other, kind in ((whole.area, "mask or area"), (whole.dark, "dark frame")):
        if other is not None and other.shape != planes.shape[-other.ndim :]:
            raise InputError(
                f"{source.name} does not have the size and channels of the {kind}. Use pictures "
                "from one camera."
            )
    return planes if whole.dark is None else planes - whole.dark


def locate(image: GreyImage, settings: Settings) -> Grid:
    """The grid in the pixels of the plane. An `InputError` names the file and the remedy."""
    shape = settings.grid if isinstance(settings.grid, tuple) else None
    try:
        if settings.corners is None:
            return _search(image, shape, settings)
        corners = rescaled(np.reshape(settings.corners, (4, 2)), 1 / image.binning)
        return find_grid(image.plane, shape, corners)
    except GridError as error:
        remedy = _REMEDIES[error.kind]
        if error.kind == "other-shape" and error.found:
            remedy = f"Give --grid {shape_text(error.found)} or auto, or else {_CORNERS}."
        message = f"{image.name}: {str(error).rstrip('.')}. {remedy}"
        raise GridError(message, error.kind, error.found) from None


def described_cells(grid: Grid, measures: CellMeasures, binning: int) -> tuple[Cell, ...]:
    corners = grid.scaled(binning).corners.reshape(-1, 4, 2).round(2).tolist()
    values = zip(grid.names, corners, measures.brightness, measures.inactive_area, strict=True)
    return tuple(
        Cell(name=name, corners=tuple(map(tuple, own)), brightness=float(b), inactive_area=float(a))
        for name, own, b, a in values
    )


def reading_notices(source: Source) -> Iterator[Notice]:
    """Compression is no concern for cells, whose tolerance is far above its errors."""
    yield from (notice for notice in source.notices if notice.code != "lossy")
    if source.count > 1:
        yield Notice(
            "stack-averaged",
            f"The {source.count} frames of {source.name} were averaged and taken for one module. "
            "Give pictures of several modules one at a time, or to `imgtest batch`.",
        )


def saturation_notices(image: Located) -> Iterator[Notice]:
    if math.isinf(image.ceiling):
        return
    share = image.grid.cut((image.plane >= image.ceiling).view(np.uint8), (8, 8))
    if (saturated := float(np.nanmean(share))) > _MUCH_SATURATED:
        yield Notice(
            "saturated-cells",
            f"{saturated:.0%} of the module in {image.name} is saturated, and a loss of light "
            "there can go unseen. Lower the exposure or gain.",
        )


def _mean_planes(source: Source) -> np.ndarray:
    """One whole frame keeps its type, since floats would take up to four times the memory."""
    if len(source.shape) != 2:
        raise InputError(
            f"{source.name} has the shape {source.shape}, but the picture of a module has rows and "
            "columns. If one axis is colour, name it with --channel-axis."
        )
    if source.count > 1:
        return time_average(planes_of(frame, np.dtype(np.float32)) for frame in source.frames())
    (frame,) = source.frames()
    return planes_of(frame, frame.pixels.dtype if frame.valid is None else np.dtype(np.float32))


def mended(plane: np.ndarray) -> np.ndarray:
    """Lone pixels without a value get their neighbours' mean, or resampling would widen them."""
    valid = np.isfinite(plane)
    if valid.all():
        return plane
    sums, counts = (
        cv2.boxFilter(image.astype(np.float32), -1, (3, 3), normalize=False)
        for image in (np.where(valid, plane, 0), valid)
    )
    return np.where(valid, plane, sums / np.where(counts >= _FEWEST_NEIGHBOURS, counts, np.nan))


def _search(image: GreyImage, shape: tuple[int, int] | None, settings: Settings) -> Grid:
    """The whole picture comes first: a ``roi`` may hold only some of the module's cells."""
    if settings.roi is None:
        return find_grid(image.plane, shape)
    x, y, width, height = (value // image.binning for value in settings.roi)
    origin = np.array([x, y])
    try:
        grid = find_grid(image.plane, shape)
        centres = grid.corners.mean(axis=2) - origin
        if ((centres >= 0) & (centres < (width, height))).all(axis=-1).any():
            return grid
    except GridError:
        if x >= image.plane.shape[1] or y >= image.plane.shape[0]:
            raise
    return Grid(find_grid(image.plane[y : y + height, x : x + width], shape).corners + origin)
