"""Which axes of an array are time, space and colour."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgtest.errors import InputError, Notice
from imgtest.images.frame import Frame, Image, Part, depth_of, with_alpha, working_dtype

# A two-dimensional array that is wider than this is a picture, not a line of colour values.
_MOST_CHANNELS_OF_A_LINE = 16


@dataclass(frozen=True)
class Layout:
    """How an array's axes are read."""

    name: str
    dtype: np.dtype[Any]
    channel_axis: int | None
    stacked: bool
    count: int
    shape: tuple[int, ...]
    channels: int
    notices: tuple[Notice, ...]

    def arrange(self, array: NDArray[Any]) -> NDArray[Any]:
        """A view with the axes frames, field, channels."""
        if self.channel_axis is None:
            array = array[..., None]
        else:
            array = np.moveaxis(array, self.channel_axis, -1)
        return array if self.stacked else array[None]

    def part(self, decode: Callable[[], Iterator[Frame]], path: Path | None = None) -> Part:
        dtype, bits = working_dtype(self.dtype), depth_of(self.dtype)
        header = (self.name, self.shape, self.channels, dtype, bits)
        return Part(*header, decode, count=self.count, path=path, notices=self.notices)


def find_layout(
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    channel_axis: int | None,
    *,
    one_frame: bool = False,
) -> Layout:
    if dtype.kind not in "biuf":
        raise InputError(f"{name} holds values of type {dtype}. Give real numbers.")
    if not shape or 0 in shape:
        raise InputError(f"{name} has the shape {shape}, so it is no image. Give pixels.")
    notices: tuple[Notice, ...] = ()
    if channel_axis is not None:
        channel_axis = _checked_axis(name, shape, channel_axis)
    elif len(shape) >= 3 and shape[-1] == 1:
        channel_axis = len(shape) - 1
    elif len(shape) >= 3 and shape[-1] <= 4:
        notices = (_doubt_short_axis(name, shape),)
    field = tuple(size for axis, size in enumerate(shape) if axis != channel_axis)
    stacked = len(field) >= 3 and not one_frame
    return Layout(
        name,
        dtype,
        channel_axis,
        stacked,
        count=field[0] if stacked else 1,
        shape=field[1:] if stacked else field,
        channels=1 if channel_axis is None else shape[channel_axis],
        notices=notices,
    )


def array_part(data: object, name: str, channel_axis: int | None, *, one_frame: bool) -> Part:
    try:
        array = np.asarray(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from error
    layout = find_layout(name, array.shape, array.dtype, channel_axis, one_frame=one_frame)
    # Looked up by name, since touching numpy.ma would import it for every plain array.
    mask = getattr(data, "mask", None) if isinstance(data, np.ndarray) else None
    valid = np.asarray(~layout.arrange(mask).any(-1)) if isinstance(mask, np.ndarray) else None
    return layout.part(partial(_frames, layout.arrange(array), valid))


def image_part(image: Image, name: str) -> Part:
    pixels = image.pixels
    planes = [plane for plane in (image.valid, image.opacity) if plane is not None]
    if pixels.ndim != 4 or not pixels.size or any(p.shape != pixels.shape[:3] for p in planes):
        raise InputError(
            f"{name}: an Image needs pixels of frames x rows x columns x channels, and valid and "
            f"opacity of frames x rows x columns or None. Its pixels have the shape {pixels.shape}."
        )
    return Part(
        name,
        pixels.shape[1:3],
        pixels.shape[3],
        working_dtype(pixels.dtype),
        image.bits,
        partial(_image_frames, image),
        count=len(pixels),
        notices=tuple(image.warnings),
    )


def _frames(pixels: NDArray[Any], valid: NDArray[np.bool_] | None) -> Iterator[Frame]:
    for index, frame in enumerate(pixels):
        yield Frame(frame, None if valid is None or valid[index].all() else valid[index])


def _image_frames(image: Image) -> Iterator[Frame]:
    for index, pixels in enumerate(image.pixels):
        alpha = np.float32(1) if image.opacity is None else image.opacity[index]
        if image.valid is not None:
            alpha = alpha * image.valid[index]
        yield with_alpha(pixels, np.asarray(alpha), 1)


def _checked_axis(name: str, shape: tuple[int, ...], axis: int) -> int | None:
    """The channel axis from 0, or None for a grey image that cannot have one."""
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer):
        raise InputError(f"--channel-axis must be a whole number such as -1, not {axis!r}.")
    exists = -len(shape) <= axis < len(shape)
    if len(shape) == 1:
        return None
    if len(shape) == 2 and (not exists or shape[axis] > _MOST_CHANNELS_OF_A_LINE):
        return None
    if not exists:
        raise InputError(
            f"{name} has the shape {shape}, so it has no axis {axis}. Count --channel-axis "
            "(channel_axis= in Python) from the end: -1 fits both a stack and one image."
        )
    return int(axis) % len(shape)


def _doubt_short_axis(name: str, shape: tuple[int, ...]) -> Notice:
    """A last axis of 2 to 4 may be colour. That is an error, unless all axes are short."""
    remedy = "If the last axis is colour, say so with --channel-axis -1 (channel_axis=-1 in Python)"
    if min(shape[-3:-1]) >= 2 * shape[-1]:
        raise InputError(
            f"{name} has the shape {shape}, which could be colour or grey frames {shape[-1]} "
            f"pixels wide. {remedy}; if not, append an axis of length 1."
        )
    return Notice(
        "axes-assumed", f"{name} has the shape {shape} and was read as grey frames. {remedy}."
    )
