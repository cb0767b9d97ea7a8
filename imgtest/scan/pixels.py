"""The finest octave, whose bins are pixels. It is made a slab of rows at a time, to save memory."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imgtest.engine import kernel
from imgtest.scan.brightness import TABLE, BrightnessScale
from imgtest.scan.heavy_tails import WINSOR
from imgtest.scan.tiles import SIDE

_SLAB_PIXELS = 2**20  # their two maps take 8 MiB
_SLAB_STEP = 256  # rows; a multiple of every stride, and many times a slab's margins


@dataclass(frozen=True)
class Slab:
    """The maps of the rows ``own``, and of their margins. They start at row ``top``."""

    bins: np.ndarray
    top: int
    own: range

    @property
    def inner(self) -> slice:
        """Where ``own`` lies in ``bins``."""
        return slice(self.own.start - self.top, self.own.stop - self.top)


@dataclass(frozen=True)
class Spikes:
    """Winsorising: what lies between `WINSOR` deviations and ``reach`` is dropped from a pixel."""

    reach: float
    floor: float  # the least variance of a pixel
    margin: float = 0.0  # the tolerance, beyond which the deviations count

    def winsorise(self, values: np.ndarray, variances: np.ndarray) -> None:
        kept = WINSOR * np.sqrt(variances.clip(self.floor)) + self.margin
        values -= np.copysign((np.abs(values).clip(max=self.reach) - kept).clip(0), values)


@dataclass(frozen=True, eq=False)
class PixelBins:
    """Per pixel: the residual S in ``unit`` about ``centre``, and its variance V.

    V is the pixel's entry of ``table`` times its tile's factor in ``place``. Both are 0 for a pixel
    that is left out, is clipped in both images, or has the factor 0. The count N needs no map of
    its own: it is 1 where V is above 0.
    """

    residual: np.ndarray
    reference: np.ndarray
    centre: float
    unit: float
    scale: BrightnessScale
    table: np.ndarray
    place: np.ndarray
    clipping: tuple[float, float] = (math.nan, math.nan)
    allowed: np.ndarray | None = None  # in counts; so much of each pixel's residual is dropped
    spikes: Spikes | None = None  # in ``unit``

    @property
    def shape(self) -> tuple[int, int]:
        height, width = self.residual.shape
        return height, width

    @property
    def slabs(self) -> list[range]:
        return slab_rows(*self.shape)

    def slab(self, own: range, margin: int = 0) -> Slab:
        """``margin`` is a multiple of a tile's side. Do not write to the maps."""
        if len(own) == self.shape[0]:
            return Slab(self._whole, 0, own)
        top = max(own.start - margin, 0)
        return Slab(self._rows(top, own.stop + margin), top, own)

    def at(self, indices: np.ndarray) -> np.ndarray:
        """S, V and N of each pixel with one of the flat ``indices``."""
        if len(self.slabs) == 1:
            sums, variances = self._whole.reshape(2, -1).take(indices, axis=1)
        else:
            y, x = np.divmod(indices[None], self.shape[1])
            sums, variances = self._filled((y, x), self.place[y // SIDE, x // SIDE])[:, 0]
        return np.array([sums, variances, variances > 0])

    @cached_property
    def _whole(self) -> np.ndarray:
        return self._rows(0, self.shape[0])

    def _rows(self, top: int, bottom: int) -> np.ndarray:
        place = self.place[top // SIDE : -(-bottom // SIDE)].astype(np.float32)
        return self._filled(slice(top, bottom), np.repeat(place, SIDE, axis=1))

    def _filled(self, part: slice | tuple[np.ndarray, ...], place: np.ndarray) -> np.ndarray:
        residual, scale = self.residual[part], self.scale
        bins = np.empty((2, *residual.shape), np.float32)
        reference = self.reference[part]
        # In the images' own precision, which halves the work for most of them.
        terms = self.centre, 1 / self.unit, scale.reference_share, scale.limit, scale.darkest
        _fill(
            residual,
            reference,
            np.array([*terms, scale.factor, *self.clipping], np.result_type(residual, reference)),
            np.append(self.table, 0).astype(np.float32),
            place.astype(np.float32, copy=False),
            bins,
        )
        if self.allowed is not None:
            allowed = np.divide(self.allowed[part], self.unit, dtype=float)  # the unit may be tiny
            bins[0] -= bins[0].clip(-allowed, allowed)
        if self.spikes:
            self.spikes.winsorise(*bins)
        return bins


def slab_rows(height: int, width: int) -> list[range]:
    """The rows of each slab of an image."""
    step = _SLAB_STEP * math.ceil(_SLAB_PIXELS / width / _SLAB_STEP)
    return [range(top, min(top + step, height)) for top in range(0, height, step)]


@kernel
def _fill(
    residual: np.ndarray,
    reference: np.ndarray,
    terms: np.ndarray,
    table: np.ndarray,
    place: np.ndarray,
    bins: np.ndarray,
) -> None:
    """``table`` has one more entry, 0, for the pixels that do not count."""
    centre, per_unit, reference_share, limit = terms[0], terms[1], terms[2], terms[3]
    darkest, factor, clipped_low, clipped_high = terms[4], terms[5], terms[6], terms[7]
    last = np.float32((TABLE - 1) ** 2)
    for y in range(len(residual)):
        values, references, factors = residual[y], reference[y], place[y // SIDE]
        sums, variances = bins[0, y], bins[1, y]
        for x in range(len(values)):
            value, brightness = values[x], references[x]
            clipped = (value == 0) & ((brightness == clipped_low) | (brightness == clipped_high))
            alive = (abs(value) < np.inf) & (factors[x] > 0) & (not clipped)
            sums[x] = (value - centre) * per_unit if alive else np.float32(0)
            light = brightness + reference_share * min(max(value - centre, -limit), limit) - darkest
            entry = min(max(np.float32(light * factor), np.float32(0)), last)
            variances[x] = math.sqrt(entry) if alive else np.float32(TABLE)
        for x in range(len(values)):
            variances[x] = table[np.uint32(variances[x])] * factors[x]
