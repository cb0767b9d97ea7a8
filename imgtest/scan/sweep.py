"""The kernels that sum a family's windows, a strip at a time so that the data stay in cache.

A window's lower half has the shape of its upper half, moved sideways. So each block of rows is
summed once, and serves the strips above and below it.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from imgtest.engine import inline, kernel
from imgtest.scan.pixels import Slab
from imgtest.scan.window_model import WindowModel
from imgtest.scan.windows import PAD, Family

_SAMPLES = {"box": 6000, "steep": 1200, "shallow": 1200}  # per shape, to measure the noise
_FEWEST_SAMPLED_STRIPS = 8  # so that a low image still has pairs of windows above each other
_STAGGER = 7  # columns by which each row of samples moves on, so that every column is sampled
_TURNED = 256  # columns that are transposed at once
_VECTOR = 16  # values in a line of the cache, and in the widest vector
_LARGEST_RATIO = 1e30  # single precision still holds it


@dataclass(frozen=True)
class Sweep:
    """What the windows of one family hold."""

    peaks: np.ndarray  # per shape: the highest score, its strip and its column
    samples: np.ndarray  # shapes x (mean, its variance) x rows x columns, for a grid of windows
    spacing: tuple[int, int]  # of that grid, in bins

    @classmethod
    def blank(cls, family: Family) -> Self:
        shapes, width = len(family.taps), family.bins[1]
        thinning = family.strips * width / _SAMPLES[family.kind]
        widest = max(family.strips // _FEWEST_SAMPLED_STRIPS, 1)
        down = min(max(int(math.sqrt(thinning) / family.stride), 1), widest)
        across = max(int(thinning / down), 1)
        samples = np.zeros((shapes, 2, -(-family.strips // down), -(-width // across)), np.float32)
        return cls(np.zeros((shapes, 3)), samples, (down * family.stride, across))

    def keep_highest(self, peaks: np.ndarray) -> None:
        """Take each shape's peak from those of all slabs."""
        self.peaks[:] = peaks[peaks[..., 0].argmax(axis=0), np.arange(len(self.peaks))]


def sweep(bins: np.ndarray, family: Family, model: WindowModel) -> Sweep:
    """Score every window on ``bins``, the maps S, V and N of the family's octave."""
    found = Sweep.blank(family)
    found.peaks[:] = sweep_slab(Slab(bins, 0, range(bins.shape[1])), family, model, found)
    return found


def sweep_slab(slab: Slab, family: Family, model: WindowModel, found: Sweep) -> np.ndarray:
    """The peaks of the windows that belong to the slab's own rows. Their samples go to ``found``.

    The slab needs a margin of `PAD` rows.
    """
    never, nothing = np.full(len(family.taps), np.inf), np.zeros((2, 0, 0), np.float32)
    return _run(slab, family, model, found, never, nothing)


def paint(bins: np.ndarray, family: Family, model: WindowModel, limits: np.ndarray) -> np.ndarray:
    """Two maps of the windows whose score exceeds their shape's ``limits``.

    Each bin has the highest ratio of the two among its windows, and the mean of that window.
    """
    maps = np.zeros((2, *bins.shape[1:]), np.float32)
    _run(Slab(bins, 0, range(bins.shape[1])), family, model, Sweep.blank(family), limits, maps)
    return maps


def window_sums(bins: np.ndarray, family: Family) -> np.ndarray:
    """The sum of one map over every window: shapes x strips x columns."""
    sums = np.empty((len(family.taps), family.strips, family.bins[1]), np.float32)
    turned, block, parts = (buffer[0] for buffer in _buffers(family, 1, family.bins[1]))
    _window_sums(
        bins, int(family.transposed), family.taps, family.halves, turned, block, parts, sums
    )
    return sums


def _run(
    slab: Slab,
    family: Family,
    model: WindowModel,
    found: Sweep,
    limits: np.ndarray,
    maps: np.ndarray,
) -> np.ndarray:
    own, peaks = slab.own, np.zeros((len(family.taps), 3))
    if family.transposed:
        origin, width = (0, slab.top), slab.bins.shape[1]
        strips, columns = (0, family.strips), (own.start, own.stop)
    else:
        origin, width = (slab.top, 0), slab.bins.shape[2]
        strips = (own.start // family.stride, min(-(-own.stop // family.stride), family.strips))
        columns = (0, width)
    turned, block, parts = _buffers(family, 3, width)
    _sweep(
        slab.bins,
        int(family.transposed),
        *origin,
        *strips,
        *columns,
        family.taps,
        family.halves,
        np.array([model.low, model.high, model.floor, model.tails, model.rounding], np.float32),
        model.shared_variance(family).astype(np.float32),
        limits,
        turned,
        block,
        parts,
        parts.ravel(),
        np.zeros(3, np.int64),
        found.spacing[0] // family.stride,
        found.spacing[1],
        found.samples,
        peaks,
        maps,
    )
    return peaks


def _buffers(family: Family, maps: int, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Per map: transposed columns, a block of rows, and the half windows of two blocks."""
    turned = min(_TURNED, family.bins[0]) * family.transposed
    padded = -(-(width + 2 * PAD) // _VECTOR) * _VECTOR
    return (
        np.empty((maps, turned, padded | _VECTOR), np.float32),  # no power of two, for the cache
        _aligned(maps, family.stride + 1, padded + 2 * PAD),
        _aligned(maps, 2, len(family.taps), padded),
    )


def _aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a line of the cache; a vector that straddles two is slow to store."""
    size = math.prod(shape)
    spare = np.zeros(size + _VECTOR, np.float32)
    start = -spare.ctypes.data // spare.itemsize % _VECTOR
    return spare[start : start + size].reshape(shape)


@inline
def _turn(bins: np.ndarray, left: int, turned: np.ndarray) -> None:
    """Transpose the columns from ``left``. Several rows at once fill the cache's lines sooner."""
    for block in range((len(bins) + PAD - 1) // PAD):
        for x in range(min(len(turned), bins.shape[1] - left)):
            for row in range(PAD):
                y = block * PAD + row
                source = np.uint64(min(y, len(bins) - 1)), np.uint64(left + x)
                turned[np.uint64(x), np.uint64(y)] = bins[source]


@inline
def _load(
    bins: np.ndarray, transposed: int, top: int, turned: np.ndarray, block: np.ndarray, count: bool
) -> bool:
    """Copy a block of rows between its blank margins, and say whether it has changed.

    With ``count``, 1 stands for each value above 0, and the map has been loaded once before.
    """
    height, width = (bins.shape[1], len(bins)) if transposed else bins.shape
    changes, zero, one = np.float32(0), np.float32(0), np.float32(1)
    if transposed and top % _TURNED == 0 and not count:
        _turn(bins, top, turned)
    for row in range(len(block) - 1):
        target = block[row, 2 * PAD :]
        if top + row >= height:
            source = block[-1]
        else:
            source = turned[top % _TURNED + row] if transposed else bins[top + row]
        for x in range(width):
            value = (one if source[x] > 0 else zero) if count else source[x]
            changes += one if target[x] != value else zero
            target[x] = value
    return bool(changes)


@inline
def _add_halves(block: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Sum the half windows of ``block``, for each shape."""
    for shape in range(len(taps)):
        own, new = taps[shape], out[shape]
        a, b = block[0, PAD + own[0, 1] :], block[min(own[1, 0], 1), PAD + own[1, 1] :]
        if len(block) == 2:
            for x in range(len(new)):
                new[x] = a[x] + b[x]
            continue
        c, d = block[2, PAD + own[2, 1] :], block[3, PAD + own[3, 1] :]
        e, f = block[4, PAD + own[4, 1] :], block[5, PAD + own[5, 1] :]
        g, h = block[6, PAD + own[6, 1] :], block[7, PAD + own[7, 1] :]
        for x in range(len(new)):
            new[x] = a[x] + b[x] + c[x] + d[x] + e[x] + f[x] + g[x] + h[x]


@inline
def _joined(
    parts: np.ndarray, upper: int, lower: int, step: int, weight: np.float32
) -> tuple[np.float32, np.float32, np.float32]:
    """S, V and N of the window whose halves have these flat indices. Maps lie ``step`` apart.

    Unsigned indices spare the test for a negative one, which would keep a loop from vectorising.
    """
    return (
        parts[np.uint64(upper)] + weight * parts[np.uint64(lower)],
        parts[np.uint64(upper + step)] + weight * parts[np.uint64(lower + step)],
        parts[np.uint64(upper + 2 * step)] + weight * parts[np.uint64(lower + 2 * step)],
    )


@inline
def _score_parts(
    sums: tuple[np.float32, ...], terms: tuple[np.float32, ...]
) -> tuple[np.float32, np.float32]:
    """The score of `WindowModel` as a fraction, both parts times N, which saves the divisions."""
    (s, v, n), (low, high, floor, tails, rounding, shared) = sums, terms
    excess = max(max(s - high * n, low * n - s), np.float32(0))
    return excess * excess * n, max(v, floor * n) * (n + tails) + (rounding + shared * n) * n


@kernel
def _window_sums(
    bins: np.ndarray,
    transposed: int,
    taps: np.ndarray,
    halves: np.ndarray,
    turned: np.ndarray,
    block: np.ndarray,
    parts: np.ndarray,
    out: np.ndarray,
) -> None:
    for strip in range(-1, out.shape[1]):
        _load(bins, transposed, (strip + 1) * (len(block) - 1), turned, block, False)
        _add_halves(block, taps, parts[~strip & 1])
        for shape in range(len(taps) if strip >= 0 else 0):
            upper = parts[strip & 1, shape, PAD:]
            lower = parts[~strip & 1, shape, PAD + halves[shape, 0] :]
            sums, weight = out[shape, strip], np.float32(halves[shape, 1])
            for x in range(len(sums)):
                sums[x] = upper[x] + weight * lower[x]


@kernel
def _sweep(
    bins: np.ndarray,
    transposed: int,
    first_row: int,
    first_column: int,
    first_strip: int,
    end_strip: int,
    left: int,
    right: int,
    taps: np.ndarray,
    halves: np.ndarray,
    model: np.ndarray,
    shared: np.ndarray,
    limits: np.ndarray,
    turned: np.ndarray,
    block: np.ndarray,
    parts: np.ndarray,
    flat: np.ndarray,
    unchanged: np.ndarray,
    down: int,
    across: int,
    samples: np.ndarray,
    peaks: np.ndarray,
    paint: np.ndarray,
) -> None:
    """Places count from the corner of the image; ``bins`` starts at the first row and column.

    If it has no map N, that is counted from V. ``flat`` is ``parts`` with one axis.
    """
    stride, step = block.shape[1] - 1, len(flat) // len(parts)
    for strip in range(first_strip - 1, end_strip):
        top = strip * stride - first_row
        for layer in range(len(parts)):
            own = min(layer, len(bins) - 1)
            changed = _load(
                bins[own], transposed, top + stride, turned[own], block[layer], own < layer
            )
            # N, and often V, repeat from block to block; their sums are then still right.
            unchanged[layer] = 0 if changed else unchanged[layer] + 1
            if unchanged[layer] < 2:
                _add_halves(block[layer], taps, parts[layer, ~strip & 1])
        for shape in range(len(taps) if strip >= first_strip else 0):
            terms = (model[0], model[1], model[2], model[3], model[4], shared[shape])
            start, weight = (
                shape * parts.shape[3] + PAD - first_column,
                np.float32(halves[shape, 1]),
            )
            upper = start + (strip & 1) * step // 2
            lower = start + (~strip & 1) * step // 2 + halves[shape, 0]
            if strip % down == 0:
                row = strip // down
                first = row * _STAGGER % across
                for column in range(-((first - left) // across), -((first - right) // across)):
                    x = first + column * across
                    s, v, n = _joined(flat, upper + x, lower + x, step, weight)
                    if n > 0:
                        samples[shape, 0, row, column] = s / n
                        samples[shape, 1, row, column] = (v / n + shared[shape]) / n
            # Few strips hold a new peak or a hit, and a loop without branches finds those.
            bar, above = np.float32(min(peaks[shape, 0], limits[shape])), np.float32(0)
            for x in range(left, right):
                sums = _joined(flat, upper + x, lower + x, step, weight)
                numerator, denominator = _score_parts(sums, terms)
                above += np.float32(1) if numerator > bar * denominator else np.float32(0)
            for x in range(left, right if above else left):
                sums = _joined(flat, upper + x, lower + x, step, weight)
                numerator, denominator = _score_parts(sums, terms)
                if not numerator > bar * denominator:
                    continue
                score = np.float64(numerator) / denominator
                if score > peaks[shape, 0]:
                    peaks[shape, 0], peaks[shape, 1], peaks[shape, 2] = score, strip, x
                    bar = np.float32(min(score, limits[shape]))
                if score > limits[shape]:
                    ratio, mean = min(score / limits[shape], _LARGEST_RATIO), sums[0] / sums[2]
                    _draw(paint, transposed, taps[shape], 2 * stride, top, x, ratio, mean)


@inline
def _draw(
    paint: np.ndarray,
    transposed: int,
    taps: np.ndarray,
    height: int,
    top: int,
    left: int,
    ratio: float,
    mean: np.float32,
) -> None:
    for tap in range(len(taps)):
        # Without a sign, a place before the map's start lies beyond its end.
        y, x = np.uint64(top + taps[tap, 0]), np.uint64(left + taps[tap, 1])
        if transposed:
            y, x = x, y
        inside = (y < np.uint64(paint.shape[1])) & (x < np.uint64(paint.shape[2]))
        if inside & (taps[tap, 0] < height) and ratio > paint[0, y, x]:
            paint[0, y, x], paint[1, y, x] = ratio, mean
