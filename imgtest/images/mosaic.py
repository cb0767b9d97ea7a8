"""Bayer mosaics: splitting one into its colour planes, and noticing one that was not split."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgtest.errors import InputError, Notice
from imgtest.images.colour import is_grey, may_be_grey
from imgtest.images.formats import decoded
from imgtest.images.frame import Frame, Part
from imgtest.images.mismatch import size_text
from imgtest.settings import CHOICES

BINNING = 2  # pixels of the file along each side of one pixel of a colour plane

_SAMPLES_PER_SIDE = 11  # of the grid of 4 x 4 windows that `mosaic_notice` looks at
_SMALLEST_SIDE = 32  # pixels; a smaller field can show any pattern by chance
_ABOVE_DETAIL = 2.0  # neighbours of other colours differ this much more than those of one colour
_LEAST_TINT = 0.05  # of the brightness; the fixed pattern of a grey sensor is weaker
_GREENS_AGREE = 0.25  # of the tint; odd and even rows or columns have no matching diagonal
_DITHERED = 0.9  # the share of exact repeats that marks a drawn pattern, which has no noise


def parse_pattern(bayer: str | None) -> str | None:
    pattern = None if bayer is None else str(bayer).upper()
    if pattern not in (None, *CHOICES["bayer"]):
        raise InputError(f"--bayer is {bayer!r}, but must be one of {', '.join(CHOICES['bayer'])}.")
    return pattern


def split_mosaic(part: Part, pattern: str) -> Part:
    """``part`` at half the size, as red, green of red's rows, green of blue's rows, and blue."""
    if len(part.shape) != 2 or min(part.shape) < BINNING:
        raise InputError(
            f"{part.name} is {size_text(part.shape)} pixels, which is no mosaic. Leave out --bayer."
        )
    if part.channels != 1 and not may_be_grey(part):
        raise _has_colour(part)
    notices = part.notices
    if any(length % BINNING for length in part.shape):
        message = (
            f"{part.name} is {size_text(part.shape)} pixels. Its odd last row or column lacks "
            "half of the colours and is left out."
        )
        notices += (Notice("mosaic-edge", message),)
    return replace(
        part,
        shape=tuple(length // BINNING for length in part.shape),
        channels=len(pattern),
        decode=partial(_planes, part, pattern),
        notices=notices,
        binning=BINNING,
    )


def whole_blocks(area: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """An area of a mosaic on the grid of its planes: True where all four pixels are."""
    return np.asarray(np.logical_and.reduce(_sites(area)))


def mosaic_notice(frame: Frame, name: str) -> Notice | None:
    """A hint if a grey frame repeats every two pixels, with two like sites on a diagonal."""
    if frame.pixels.shape[2:] != (1,) or min(frame.pixels.shape[:2]) < _SMALLEST_SIDE:
        return None
    windows = frame.pixels[_windows(frame.pixels.shape[:2])].astype(np.float64)
    windows = windows[np.isfinite(windows).all(axis=(1, 2))]
    if len(windows) < _SAMPLES_PER_SIDE**2 // 2:
        return None
    # Each site of a 2 x 2 block, and the same site in the block diagonally below it.
    sites, next_sites = windows[:, :2, :2].reshape(-1, 4), windows[:, 2:, 2:].reshape(-1, 4)
    means = sites.mean(axis=0)
    tint, detail = np.ptp(means), np.abs(sites - next_sites).mean()
    if means.min() <= 0 or tint < max(_LEAST_TINT * means.mean(), _ABOVE_DETAIL * detail):
        return None
    falling, rising = abs(means[0] - means[3]), abs(means[1] - means[2])
    is_dithered = np.count_nonzero(sites == next_sites) > _DITHERED * sites.size
    if is_dithered or min(falling, rising) > _GREENS_AGREE * tint:
        return None
    patterns = "RGGB or BGGR" if rising <= falling else "GRBG or GBRG"
    return Notice(
        "looks-like-mosaic",
        f"{name} looks like a Bayer mosaic, whose colours blur the test and mislead --align. If "
        f"it is one, give --bayer with the sensor's pattern (probably {patterns}).",
    )


@lru_cache(maxsize=8)
def _windows(shape: tuple[int, int]) -> tuple[NDArray[np.intp], NDArray[np.intp], int]:
    """The index of evenly spread 4 x 4 windows that start on even rows and columns."""
    tops, lefts = (
        BINNING * np.linspace(0, length // BINNING - 2, _SAMPLES_PER_SIDE).astype(np.intp)
        for length in shape
    )
    tops, lefts = (starts.reshape(-1, 1, 1) for starts in np.meshgrid(tops, lefts))
    return tops + np.arange(4)[:, None], lefts + np.arange(4), 0


def _planes(part: Part, pattern: str) -> Iterator[Frame]:
    red, blue = pattern.index("R"), pattern.index("B")
    order = (red, red ^ 1, blue ^ 1, blue)  # the other site of a row differs in the lowest bit
    for frame in decoded(part):
        if not is_grey(frame):
            raise _has_colour(part)
        sites = _sites(frame.pixels[..., 0])
        valid = None if frame.valid is None else whole_blocks(frame.valid)
        opacity = None if frame.opacity is None else np.minimum.reduce(_sites(frame.opacity))
        yield Frame(np.stack([sites[index] for index in order], axis=-1), valid, opacity)


def _sites(plane: NDArray[Any]) -> list[NDArray[Any]]:
    """The four pixels of each whole block, in reading order."""
    rows, columns = (length - length % BINNING for length in plane.shape)
    return [plane[y:rows:BINNING, x:columns:BINNING] for y, x in np.ndindex(BINNING, BINNING)]


def _has_colour(part: Part) -> InputError:
    return InputError(
        f"{part.name} has {part.channels} channels, but a mosaic has one. Leave out --bayer, or "
        "give the sensor's frame before it is converted to colour."
    )
