"""Prepared images from a source, in any order and as often as needed, within bounded memory."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from imgtest.errors import InputError
from imgtest.images import Frame, Source
from imgtest.residual.planes import finite_only, float_type, planes_of
from imgtest.residual.preparation import Preparation, Reference
from imgtest.results import Fit

FEWEST_PIXELS = 64  # fewer cannot show a pixel's noise
_KEPT_BYTES = 250_000_000  # of prepared images; the rest are decoded again for every pass
_READ_BYTES = 100_000_000  # of frames that are read from a stack in one go


class PreparedImages:
    """Images are numbered by their position in the source.

    They are aligned and normalised only once there is an ``anchor`` to fit them to.
    """

    def __init__(
        self, source: Source, preparation: Preparation, anchor: Reference | None = None
    ) -> None:
        self.source, self.preparation, self.anchor = source, preparation, anchor
        darks = [] if preparation.dark is None else [preparation.dark.dtype]
        self.dtype = float_type(source.dtype, *darks)
        self.fits: dict[int, Fit] = {}
        self._kept: dict[int, np.ndarray] = {}
        self._room = _KEPT_BYTES

    def each(self, order: Sequence[int]) -> Iterator[np.ndarray]:
        missing = self.frames([index for index in order if index not in self._kept])
        for index in order:
            yield self._kept[index] if index in self._kept else self.prepare(index, next(missing))

    def frames(self, order: Sequence[int]) -> Iterator[Frame]:
        """A stack can only be read from its start, so its frames are fetched in batches."""
        source = self.source
        size = math.prod(source.shape) * source.channels * source.dtype.itemsize
        batch = 1 if len(source.parts) == source.count else max(_READ_BYTES // size, 1)
        for start in range(0, len(order), batch):
            wanted = order[start : start + batch]
            found = dict(source.frames_at(set(wanted)))
            yield from map(found.pop, wanted)

    def prepare(self, index: int, frame: Frame) -> np.ndarray:
        name = frame_name(self.source, index)
        try:
            planes = finite_only(self._planes(index, frame))
        except InputError as error:
            raise InputError(f"{name} against the others: {error}") from error
        require_pixels(name, planes)
        if planes.nbytes <= self._room:
            self._kept[index] = planes
            self._room -= planes.nbytes
        return planes

    def _planes(self, index: int, frame: Frame) -> np.ndarray:
        preparation, anchor = self.preparation, self.anchor
        if anchor is not None:
            residual, fit = preparation.subtract(frame, anchor, self.dtype, self.fits.get(index))
            self.fits[index] = fit or Fit()
            return np.asarray(residual + anchor.values)
        if preparation.align != "none":
            return planes_of(frame, self.dtype)  # the tested area has no place in it yet
        if preparation.area is not None and preparation.area.shape != frame.pixels.shape[:-1]:
            raise InputError("its size is not that of the tested area. Give images of one size.")
        return preparation.subtract_number(frame, 0, self.dtype)


def frame_name(source: Source, index: int) -> str:
    """Its file or solar cell; in a stack or a list of arrays, its number from 1."""
    if len(source.parts) == source.count and source.parts[index].name != f"{source.name}[{index}]":
        return source.parts[index].name
    return f"{source.name}, frame {index + 1}"


def require_pixels(name: str, planes: np.ndarray) -> int:
    pixels = int(np.count_nonzero(np.isfinite(planes[0])))
    if pixels < FEWEST_PIXELS:
        raise InputError(
            f"{name} has {pixels} usable pixels, too few for a baseline. "
            f"Give at least {FEWEST_PIXELS}."
        )
    return pixels
