"""The records that pixels travel in."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgtest.errors import Notice


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame of raw counts. It may share memory with the input, so never write to it.

    ``pixels`` has the shape ``(*frame_shape, channels)``. ``valid`` has the frame's shape and is
    False where a pixel is transparent or masked; None stands for all True. ``opacity`` is the
    alpha channel from 0 to 1, or None if the frame is opaque. A masked array has none.
    """

    pixels: NDArray[Any]
    valid: NDArray[np.bool_] | None = None
    opacity: NDArray[np.float32] | None = None


@dataclass(frozen=True, eq=False)
class Image:
    """The frames that `imgtest.read` found. It can be passed wherever an image is expected.

    Attributes
    ----------
    pixels : ndarray
        Raw counts, frames x rows x columns x channels.
    valid : ndarray of bool or None
        Frames x rows x columns, False where a pixel is transparent. None if no pixel is.
    bits : int or None
        The stored depth, or None for floating point.
    warnings : tuple of Notice
        What is worth knowing about the files.
    opacity : ndarray of float32 or None
        Frames x rows x columns, the alpha channel from 0 to 1. If it is None, ``valid`` alone
        says what is transparent.

    See Also
    --------
    read : Makes an `Image` from files.

    Examples
    --------
    State that 16-bit integers hold a camera's 12 bits:

    >>> import numpy as np
    >>> import imgtest
    >>> image = imgtest.Image(np.zeros((1, 48, 64, 1), "uint16"), bits=12)
    >>> frames, rows, columns, channels = image.pixels.shape
    >>> rows, columns, image.bits
    (48, 64, 12)
    """

    pixels: NDArray[Any]
    valid: NDArray[np.bool_] | None = None
    bits: int | None = None
    warnings: tuple[Notice, ...] = ()
    opacity: NDArray[np.float32] | None = None


@dataclass(frozen=True, eq=False)
class Part:
    """One file or array of a sequence: what its header says, and how to decode it."""

    name: str
    shape: tuple[int, ...]
    channels: int
    dtype: np.dtype[Any]
    bits: int | None
    decode: Callable[[], Iterator[Frame]]
    count: int = 1
    lossy: bool = False
    path: Path | None = None
    notices: tuple[Notice, ...] = ()
    binning: int = 1
    sensors: tuple[str, ...] = ()  # the amplifiers or chips that its channels come from
    true_is_zero: bool = False  # a saved boolean array whose True is read as 0


def with_alpha(pixels: NDArray[Any], alpha: NDArray[Any], opaque: float) -> Frame:
    """A frame whose ``alpha`` runs from 0 for transparent to ``opaque``."""
    if alpha.min() >= opaque:
        return Frame(pixels)
    opacity = np.nan_to_num(np.divide(alpha, opaque, dtype=np.float32)).clip(0, 1)
    valid = opacity > 0
    return Frame(pixels, None if valid.all() else valid, opacity)


def working_dtype(stored: np.dtype[Any]) -> np.dtype[Any]:
    """The stored type in native byte order, with bool as uint8."""
    return np.dtype(np.uint8) if stored.kind == "b" else stored.newbyteorder("=")


def depth_of(dtype: np.dtype[Any]) -> int | None:
    """The bits that a type holds, or None for floating point."""
    if dtype.kind == "f":
        return None
    return 1 if dtype.kind == "b" else 8 * dtype.itemsize
