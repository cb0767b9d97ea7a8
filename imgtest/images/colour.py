"""Reducing colour to one channel."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from imgtest.errors import InputError
from imgtest.images.frame import Frame, Part

Channel = int | Literal["grey"]

# ITU-R BT.601, as in JPEG, Pillow and OpenCV, so that a reference they made grey still fits.
_RED, _BLUE = 0.299, 0.114
_PIXELS_AT_ONCE = 2**15  # their intermediate values stay in the cache
_SAMPLED_SIDE = 128  # pixels that `is_nearly_grey` looks at, each way
_GREY_SHARE = 0.95  # of the pixels; captions and marks in colour cover less than the rest
_STRAY_TINT = 0.02  # of the brightest value; compression parts the channels by less


def parse_channel(channel: int | str | None) -> Channel | None:
    if channel is None:
        return None
    text = str(channel).strip().lower()
    if text in ("grey", "gray"):
        return "grey"
    if text.isdecimal():
        return int(text)
    raise InputError(f"--channel must be an index from 0, or grey, not {channel!r}.")


def require_channel(part: Part, channel: Channel) -> None:
    if channel != "grey" and 1 < part.channels <= channel:
        raise InputError(
            f"{part.name} has {part.channels} channels, so there is no channel {channel}. "
            f"Give --channel an index from 0 to {part.channels - 1}, or grey."
        )


def reduced_dtype(part: Part, channel: Channel | None) -> np.dtype[Any]:
    """The type of a part's pixels after `reduce_colour`."""
    mixed = channel == "grey" and part.channels > 1
    return np.result_type(part.dtype, np.float32) if mixed else part.dtype


def reduce_colour(pixels: NDArray[Any], channel: Channel) -> NDArray[Any]:
    """One channel, or the unrounded grey value, with the channel axis kept."""
    if pixels.shape[-1] == 1:
        return pixels
    if channel != "grey":
        return pixels[..., channel : channel + 1]
    dtype = np.result_type(pixels.dtype, np.float32)
    with np.errstate(invalid="ignore"):
        if pixels.shape[-1] != 3:
            return pixels.mean(axis=-1, keepdims=True, dtype=np.float64).astype(dtype)
        grey = np.empty((*pixels.shape[:-1], 1), dtype)
        rows = max(_PIXELS_AT_ONCE * len(grey) // max(grey.size, 1), 1)
        for top in range(0, len(pixels), rows):
            part = pixels[top : top + rows]
            red, green, blue = (part[..., index].astype(dtype) for index in range(3))
            # Written as differences from green, equal channels give exactly their common value.
            grey[top : top + rows, ..., 0] = green + _RED * (red - green) + _BLUE * (blue - green)
        return grey


def may_be_grey(part: Part) -> bool:
    """Files often hold grey as RGB. An array keeps the channels that it was given."""
    return part.channels == 3 and part.path is not None and not part.sensors


def is_grey(frame: Frame) -> bool:
    """Whether all channels agree in every pixel that counts."""
    # A few rows settle nearly every colour image without a pass over all of it.
    for rows in (slice(None, None, 61), slice(None)):
        pixels = frame.pixels[rows]
        first = pixels[..., 0]
        for index in range(1, pixels.shape[-1]):
            differs = pixels[..., index] != first
            if pixels.dtype.kind == "f":
                differs &= ~(np.isnan(first) & np.isnan(pixels[..., index]))
            if frame.valid is not None:
                differs &= frame.valid[rows]
            if differs.any():
                return False
    return True


def is_nearly_grey(frame: Frame) -> bool:
    """Whether colour comes only from compression, or from a few captions and marks."""
    steps = (
        slice(None, None, max(length // _SAMPLED_SIDE, 1)) for length in frame.pixels.shape[:-1]
    )
    sample = np.nan_to_num(frame.pixels[*steps].astype(np.float32))
    return bool(np.mean(np.ptp(sample, axis=-1) <= _STRAY_TINT * sample.max()) >= _GREY_SHARE)
