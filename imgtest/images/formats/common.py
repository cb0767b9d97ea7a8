"""What all formats share: the size limit, alpha and the usual errors."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgtest.errors import InputError
from imgtest.images.frame import Frame, Part, with_alpha
from imgtest.images.mismatch import size_text

RAW_SUFFIXES = (
    *(".3fr", ".arw", ".cr2", ".cr3", ".dcr", ".dng", ".erf", ".fff", ".iiq", ".kdc", ".mef"),
    *(".mos", ".nef", ".nrw", ".orf", ".pef", ".raf", ".rw2", ".sr2", ".srf", ".srw"),
)


@dataclass(frozen=True)
class Request:
    """A file to read, with the options that bear on it."""

    path: Path
    max_pixels: int
    channel_axis: int | None = None

    @property
    def name(self) -> str:
        return str(self.path)

    def part(
        self,
        shape: tuple[int, ...],
        channels: int,
        bits: int,
        decode: Callable[[], Iterator[Frame]],
        **details: Any,
    ) -> Part:
        """For a file of unsigned counts, which get the smallest type that holds ``bits``."""
        dtype = np.min_scalar_type(2**bits - 1)
        return Part(self.name, shape, channels, dtype, bits, decode, path=self.path, **details)

    def require_size(self, shape: tuple[int, ...], verb: str = "is") -> None:
        pixels = math.prod(shape)
        if min(shape) <= 0:
            raise damaged(self.name, f"its header gives the size {size_text(shape)}")
        if pixels > self.max_pixels:
            raise InputError(
                f"{self.name} {verb} {size_text(shape)}, which is {pixels:,} pixels; the limit "
                f"is {self.max_pixels:,}. If the size is right, raise --max-pixels."
            )


def damaged(name: str, cause: str) -> InputError:
    return InputError(f"{name} is damaged or cut off ({cause}). Copy or save it again.")


def unsupported(name: str, what: str) -> InputError:
    return InputError(f"{name} {what}, which is not supported. Save it as grey or RGB TIFF or PNG.")


def split_alpha(pixels: NDArray[Any]) -> Frame:
    """A frame from decoded grey, grey and alpha, RGB or RGBA."""
    if pixels.ndim == 2:
        return Frame(pixels[..., None])
    if pixels.shape[-1] in (2, 4):
        return with_alpha(pixels[..., :-1], pixels[..., -1], np.iinfo(pixels.dtype).max)
    return Frame(pixels)
