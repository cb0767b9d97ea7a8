"""Which pixels are tested: ``--mask``, ``--roi`` and ``--ignore``."""

import numpy as np

from imgtest.errors import InputError
from imgtest.images import Described, Source
from imgtest.images.mismatch import size_mismatch, size_text
from imgtest.images.mosaic import BINNING, whole_blocks
from imgtest.settings import Rectangle, Settings


def tested_area(like: Described, mask: Source | None, settings: Settings) -> np.ndarray | None:
    """True where a pixel of ``like`` is tested, or None for everywhere.

    The options count the file's pixels. A block of a mosaic is tested if all its four pixels are.
    """
    if mask is None and settings.roi is None and not settings.ignore:
        return None
    binning = BINNING if settings.bayer else 1
    shape = tuple(binning * length for length in like.shape)
    area = np.ones(shape, bool) if mask is None else _read_mask(mask, like, binning)
    if settings.roi is not None:
        inside = np.zeros(area.shape, bool)
        _require_inside("--roi", settings.roi, like, binning, whole=True)
        inside[_slices(settings.roi, area.ndim)] = True
        area &= inside
    for rectangle in settings.ignore:
        _require_inside("--ignore", rectangle, like, binning, whole=False)
        area[_slices(rectangle, area.ndim)] = False
    if settings.bayer:
        area = whole_blocks(area)
    if not area.any():
        raise InputError(
            f"--mask, --roi and --ignore leave no pixel of {like.name} to test. "
            "A mask is non-zero where the image is tested."
        )
    return area


def _read_mask(mask: Source, like: Described, binning: int) -> np.ndarray:
    if mask.count != 1:
        raise InputError(f"The mask {mask.name} has {mask.count} frames. Give one image.")
    if tuple(length // binning for length in mask.shape) != tuple(like.shape):
        raise size_mismatch(
            (mask.name, mask.shape),
            (like.name, tuple(binning * length for length in like.shape)),
            "A mask needs the size of the reference.",
        )
    (frame,) = mask.frames()
    area = ((frame.pixels > 0) | (frame.pixels < 0)).any(axis=-1)
    if mask.parts[0].true_is_zero:
        area = ~area
    return np.asarray(area if frame.valid is None else area & frame.valid)


def _require_inside(
    flag: str, rectangle: Rectangle, like: Described, binning: int, *, whole: bool
) -> None:
    x, y, width, height = rectangle
    rows, columns = (1, *like.shape)[-2:]
    last_x, last_y = (x + width - 1, y + height - 1) if whole else (x, y)
    # A mosaic may have an odd last row or column beyond its blocks.
    if last_x >= binning * (columns + 1) - 1 or last_y >= binning * (rows + 1) - 1:
        raise InputError(
            f"{flag} {x},{y},{width},{height} {'reaches' if whole else 'lies'} outside "
            f"{like.name}, which is {size_text(like.shape, binning)} pixels. "
            "Give X,Y,W,H from the top left."
        )


def _slices(rectangle: Rectangle, axes: int) -> tuple[slice, ...]:
    x, y, width, height = rectangle
    return (*[slice(None)] * axes, slice(y, y + height), slice(x, x + width))[-axes:]
