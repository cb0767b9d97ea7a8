"""Warnings of clipping and of different scales, from the histogram of a small sample."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgtest.errors import Notice
from imgtest.images.frame import Frame
from imgtest.images.mosaic import mosaic_notice
from imgtest.images.source import Source

_SAMPLE_PIXELS = 2048
_SATURATED_SHARE = 0.05
_BLACK_SHARE = 0.25  # higher than the above, because a black border is normal in many pictures
# With fewer values, a pile-up or a common step could be chance, or photon counts near zero.
_ENOUGH_VALUES = 12
_ENOUGH_PIXELS = 64
_PILE_UP = 3  # a clipped value is this many times as common as the next one
_SMALL_STEP = 0.1  # of full scale; noisy neighbours differ by less, and a drawn edge by more
_NOISY_SHARE = 1 / 3  # of the pixels; smoothed text has fewer small steps
_DRAWN_BITS = 8  # renders and screenshots are no deeper

_RESIDUAL_DIP = 0.1  # values that fall this far below 0, beside their maximum, are differences
_UNIT_TOP = 1.1  # values from 0 to 1, with some overshoot
_UNIT_RATIO = 64  # counts are at least this many times those; 8 bits give 255
_LEAST_TOP_COUNT = 16  # an image that stays below this may be in any unit
_LEAST_SHIFT = 4  # two bits; a factor of 2 between the steps can be chance
_REPEATING = 0.9  # with fewer distinct values per pixel, the smallest step has been seen


@dataclass(frozen=True)
class _Histogram:
    """The distinct values of a sample, rising, and how often each occurs."""

    name: str
    bits: int | None
    values: NDArray[np.float64]
    counts: NDArray[np.intp]
    pairs: NDArray[np.float64]  # the sample, and the left neighbour of each pixel

    @property
    def mean(self) -> float:
        return float(np.dot(self.values, self.counts / self.counts.sum()))

    @property
    def whole(self) -> bool:
        return bool((self.values == np.rint(self.values)).all())

    def share(self, index: int) -> float:
        return float(self.counts[index] / self.counts.sum())


def value_notices(
    frame: Frame, ref: Frame | None, data: Source, ref_source: Source | None
) -> list[Notice]:
    """Warn of heavy clipping, a mosaic, and a frame and reference that look differently scaled."""
    samples = [_sample(frame, data.name, data.bits)]
    if ref is not None:
        name, bits = (ref_source.name, ref_source.bits) if ref_source else ("the reference", None)
        samples.append(_sample(ref, name, bits))
    found = [sample for sample in samples if sample is not None]
    notices = [_clipping(sample) for sample in found]
    if data.binning == 1:
        notices.append(mosaic_notice(frame, data.name))
    if len(found) == 2:
        notices.append(_scaling(*sorted(found, key=lambda sample: sample.mean)))
    return list(dict.fromkeys(notice for notice in notices if notice is not None))


@lru_cache(maxsize=8)
def _positions(shape: tuple[int, ...]) -> tuple[NDArray[np.intp], ...]:
    """Evenly spread positions that fall in step with no row length or Bayer pattern."""
    size = math.prod(shape)
    if size <= _SAMPLE_PIXELS:
        return np.unravel_index(np.arange(size), shape)
    steps = np.arange(_SAMPLE_PIXELS)
    jitter = (steps * (math.sqrt(5) - 1) / 2) % 1
    return np.unravel_index(((steps + jitter) * (size / _SAMPLE_PIXELS)).astype(np.intp), shape)


def _sample(frame: Frame, name: str, bits: int | None) -> _Histogram | None:
    where = _positions(frame.pixels.shape)
    values: NDArray[Any] = frame.pixels[where].astype(np.float64)
    usable = np.isfinite(values)
    if frame.valid is not None:
        usable &= frame.valid[where[:-1]]
    if usable.sum() < _ENOUGH_PIXELS:
        return None
    beside = frame.pixels[*where[:-2], where[-2] - 1, where[-1]]
    pairs = np.array([values[usable], beside[usable]], np.float64)
    return _Histogram(name, bits, *np.unique(values[usable], return_counts=True), pairs)


def _clipping(sample: _Histogram) -> Notice | None:
    if sample.share(-1) >= _SATURATED_SHARE and _is_saturation(sample):
        index, remedy = -1, "lower the exposure or gain"
    elif sample.share(0) >= _BLACK_SHARE and sample.values[0] == 0 and _piles_up(sample, 0, 1):
        index, remedy = 0, "raise the black level"
    else:
        return None
    limit = float(sample.values[index])
    if len(sample.values) == 1:
        return Notice("clipped", f"{sample.name} looks blank: it is at its full scale, {limit:g}.")
    if _is_drawn(sample, limit):
        return None
    # No share is quoted, so that the frames of a stack give one and the same notice.
    return Notice(
        "clipped",
        f"{sample.name} is heavily clipped at {limit:g}, where neither noise nor a change can "
        f"show. If it comes from a camera, {remedy}, or leave the area out with --mask.",
    )


def _is_drawn(sample: _Histogram, limit: float) -> bool:
    """Whether this is a render of flat areas and sharp edges, with ``limit`` as its background."""
    top = sample.values[-1]
    if (sample.bits or 0) > _DRAWN_BITS or top >= 2**_DRAWN_BITS:
        return False
    own, beside = sample.pairs[:, sample.pairs[0] != limit]
    steps = np.abs(own - beside) / (1 if top <= 1 else 2**_DRAWN_BITS - 1)
    return bool(np.mean((steps > 0) & (steps < _SMALL_STEP)) < _NOISY_SHARE)


def _is_saturation(sample: _Histogram) -> bool:
    top = float(sample.values[-1])
    if sample.bits is not None and sample.bits >= 8 and top == 2**sample.bits - 1:
        return True
    return (is_full_scale(top) or (top == 1 and sample.values[0] >= 0)) and _piles_up(
        sample, -1, -2
    )


def is_full_scale(count: float) -> bool:
    """Whether this is the top count of some depth, such as 4095, or 65520 for 12 shifted bits."""
    return any(0 < 2**bits - count <= max(1, 2**bits / 1000) for bits in range(8, 17))


def _piles_up(sample: _Histogram, end: int, neighbour: int) -> bool:
    return len(sample.values) >= _ENOUGH_VALUES and (
        sample.share(end) > _PILE_UP * sample.share(neighbour)
    )


def _scaling(low: _Histogram, high: _Histogram) -> Notice | None:
    # Residuals have means near zero, whose ratio says nothing.
    if low.mean <= 0 or any(s.values[0] < -_RESIDUAL_DIP * s.values[-1] for s in (low, high)):
        return None
    ratio = high.mean / low.mean
    if ratio < 2:
        return None
    is_unit = low.values[-1] <= _UNIT_TOP and not low.whole
    if is_unit and high.values[-1] >= _LEAST_TOP_COUNT and ratio >= _UNIT_RATIO:
        cause = f"{low.name} lies between 0 and 1 but {high.name} holds counts"
    elif (factor := _step(high) / _step(low)) >= _LEAST_SHIFT and factor / 2 <= ratio <= factor * 2:
        cause = (
            f"the values of {high.name} are about {factor:.0f} times those of {low.name} and "
            "come in steps that much wider, as when 12 bits are shifted into 16"
        )
    else:
        return None
    return Notice(
        "scale-mismatch", f"The images look differently scaled: {cause}. Save both the same way."
    )


def _step(sample: _Histogram) -> float:
    """The spacing of the values that can occur, or 1 if the sample does not show it."""
    if len(sample.values) < _ENOUGH_VALUES or not sample.whole or sample.values[-1] > 2**53:
        return 1
    gaps = np.diff(sample.values).astype(np.int64)
    # Stretching to 65535 gives uneven steps; the smallest shows once values start to repeat.
    if len(sample.values) < _REPEATING * sample.counts.sum():
        return float(gaps.min())
    return float(np.gcd.reduce(gaps))
