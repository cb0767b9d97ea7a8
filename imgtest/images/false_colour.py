"""Reading a module's picture that was exported in false colour as the light that it stands for.

The mean of such a picture's colours can stay as it is where the light is halved.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from imgtest.errors import InputError, Notice
from imgtest.images.formats import decoded
from imgtest.images.frame import Frame, Part

_SAMPLED_SIDE = 64  # pixels that are looked at, each way
_WINDOW = 5  # pixels a side; the mean of such a window has lost a camera's colour noise
_VIVID = 40  # of 255; between a pixel's highest and lowest channel
_VIVID_SHARE = 0.1  # a picture with fewer such pixels is grey or has a camera's slight tint
# A camera gives one light one hue, which turns by up to 60 degrees where a channel saturates.
_MANY_HUES = 75  # degrees
_HUE_OUTLIERS = 2  # percent at either end
_LINE_WIDTH = 0.02  # of the picture's side; gaps and busbars are narrower
_LINES_ARE_BRIGHT = 1.5  # times as far above their surroundings as anything lies below


def undo_false_colour(part: Part, *, keep_frame: bool, refuse_unknown: bool) -> Part:
    """``part`` with one channel if it is in a known colour map, and otherwise as it is.

    ``keep_frame`` spares a single image a second decoding, at the cost of its memory.
    """
    is_picture = len(part.shape) == 2 and min(part.shape) >= _SAMPLED_SIDE
    if part.channels != 3 or part.sensors or not is_picture:
        return part
    frame = next(decoded(part))
    if keep_frame and part.count == 1:
        part = replace(part, decode=partial(iter, [frame]))
    middle = _middle(frame.pixels)
    rows, columns = (max(length // _SAMPLED_SIDE, 1) for length in middle.shape[:2])
    windows = sliding_window_view(middle, (_WINDOW, _WINDOW), axis=(0, 1))[::rows, ::columns]
    windows = _as_bytes(windows.reshape(-1, 3, _WINDOW**2), part.bits)
    means = windows.mean(axis=-1)
    vivid = means[np.ptp(means, axis=1) > _VIVID]
    if len(vivid) < _VIVID_SHARE * len(means):
        return part
    from imgtest.images.colour_maps import find_map, levels_of  # loads matplotlib

    colours = windows[..., _WINDOW**2 // 2]
    ranges = np.linalg.norm(np.ptp(windows, axis=-1), axis=1)
    if (name := find_map(colours, ranges)) is None:
        if refuse_unknown and _hue_range(vivid) > _MANY_HUES:
            raise InputError(
                f"{part.name} looks like false colour, in an unknown colour map or too heavily "
                "compressed to undo. Export it in grey. If these are a camera's own colours, give "
                "--channel grey."
            )
        return part
    strips = (middle[::rows], middle[:, ::columns].swapaxes(0, 1))
    reverse = _has_bright_lines([levels_of(_as_bytes(each, part.bits), name) for each in strips])
    message = (
        f"{part.name} is in false colour ({name}{', reversed' * reverse}), which was turned back "
        "into 256 levels of grey. The camera's own grey file shows more."
    )
    return replace(
        part,
        channels=1,
        dtype=np.dtype(np.uint8),
        bits=8,
        decode=partial(_grey_frames, part, name, reverse),
        notices=(*part.notices, Notice("false-colour", message)),
    )


def _grey_frames(part: Part, name: str, reverse: bool) -> Iterator[Frame]:
    from imgtest.images.colour_maps import levels_of

    for frame in decoded(part):
        levels = levels_of(_as_bytes(frame.pixels, part.bits), name, reverse=reverse)
        yield replace(frame, pixels=levels[..., None])


def _middle(pixels: NDArray[Any]) -> NDArray[Any]:
    """Without the outer fifths, where a colour bar, axes or the surroundings are."""
    top, left = (length // 5 for length in pixels.shape[:2])
    return pixels[top : len(pixels) - top, left : pixels.shape[1] - left]


def _as_bytes(pixels: NDArray[Any], bits: int | None) -> NDArray[np.uint8]:
    if pixels.dtype == np.uint8:
        return pixels
    values = np.nan_to_num(pixels.astype(np.float32))
    full = 2**bits - 1 if bits and bits <= 16 else 1 if values.max() <= 1 else 255
    return np.rint(values * (255 / full)).clip(0, 255).astype(np.uint8)


def _hue_range(colours: NDArray[np.float64]) -> float:
    """In degrees, on the circle around the axis of the greys."""
    hues = colours @ np.exp(2j * np.pi * np.arange(3) / 3)
    turns = np.angle(hues * np.conj((hues / np.abs(hues)).mean()), deg=True)
    return float(np.ptp(np.percentile(turns, [_HUE_OUTLIERS, 100 - _HUE_OUTLIERS])))


def _has_bright_lines(strips: list[NDArray[np.uint8]]) -> bool:
    """Gaps and busbars are thin and dark. If the thin lines are bright, the map was reversed."""
    from scipy import ndimage

    contrasts = []
    for lines in strips:
        width = 2 * max(round(_LINE_WIDTH * lines.shape[1]), 4) + 1
        contrasts.append(lines.astype(int) - ndimage.median_filter(lines, (1, width)))
    below, above = np.percentile(np.concatenate(contrasts, axis=None), [1, 99])
    return bool(above > -_LINES_ARE_BRIGHT * below)
