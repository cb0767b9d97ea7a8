"""A scene that is mirrored or has moved far: does the reference fit better some other way?

If the scene is in its place, any other arrangement of the reference adds to the difference.
"""

import math
from collections.abc import Iterator

import numpy as np

from imgtest.detectors.reference.channel import Channel
from imgtest.detectors.reference.spectrum import Spectrum
from imgtest.detectors.reference.tile_sums import NO_CHANGE, Change, ratio, strongest_field
from imgtest.detectors.reference.tiles import Box, Tiles

_SIDE = 128  # of the sample in which a shift is sought; it shows those up to about a third of that
_WORTH_A_LOOK = 0.25  # the difference's variance over the scene's; a misplaced scene leaves more
_BETTER = 0.7  # another arrangement must leave less than this share of the unlikeness
_TILES = 64  # those with the most detail in the input
_ALL, _REVERSED = slice(None), slice(None, None, -1)
_MIRRORS = {
    "the scene is upside down": (_REVERSED, _ALL),
    "the scene is mirrored left to right": (_ALL, _REVERSED),
    "the scene is turned by 180 degrees": (_REVERSED, _REVERSED),
}


def rearrangement(channel: Channel) -> Change:
    bands = channel.bands
    difference, scene = channel.variances, bands.yy.sum(axis=0)
    beyond = (difference > channel.allowance.amplitude**2) & (channel.tiles.coverage == 1)
    # Most good pairs are spared the search: their noise is far below the scene's contrast.
    if not (difference.sum() > _WORTH_A_LOOK * scene.sum() > 0 and beyond.any()):
        return NO_CHANGE
    chosen = np.argsort(-bands.xx.sum(axis=0))[:_TILES]
    tiles = channel.tiles[chosen]
    frame = tiles.scene + tiles.difference
    now = _unlikeness(frame, tiles.scene).clip(max=1)
    findings, others = zip(*_arrangements(channel, tiles), strict=True)
    then = np.array([_unlikeness(frame, other / tiles.unit) for other in others])
    scores = np.where(beyond[chosen], ratio(_BETTER * now - then, now + then), -1)
    field, log_p = strongest_field(scores, np.isfinite(then) & (tiles.coverage == 1))
    # The shift was picked from as many as its sample has pixels.
    return Change(min(log_p + math.log(_SIDE**2), 0.0), lambda: findings[field])


def _unlikeness(frame: np.ndarray, other: np.ndarray) -> np.ndarray:
    """1 minus each tile's correlation; NaN where ``other`` has a gap. ``frame`` is centred."""
    a, b = frame.reshape(len(frame), -1), other.reshape(len(frame), -1)
    b = b - b.mean(axis=1, keepdims=True)
    return 1 - ratio(np.vecdot(a, b), np.sqrt(np.vecdot(a, a)) * np.sqrt(np.vecdot(b, b)))


def _arrangements(channel: Channel, tiles: Tiles) -> Iterator[tuple[str, np.ndarray]]:
    """Each with its finding, and the ``tiles`` of the reference so arranged."""
    for finding, mirror in _MIRRORS.items():
        yield finding, tiles.cut(channel.reference[mirror])
    yield "the image is a negative of the reference", -tiles.scene * tiles.unit
    down, right = _best_shift(channel, channel.tiles.middle(_SIDE))
    if down or right:
        yield _moved(down, right), tiles.cut_moved(channel.reference, down, right)


def _best_shift(channel: Channel, box: Box) -> tuple[int, int]:
    """Phase correlation, halfway whitened so that neither shading nor noise rules it."""
    valid = np.isfinite(channel.residual[box])
    scene = Spectrum.of(channel.reference[box], valid)
    frame = Spectrum.of(channel.reference[box] + channel.residual[box], valid)
    cross = frame.sums * scene.sums.conj()
    shape = scene.tapered.shape
    match = np.fft.irfft2(cross / np.sqrt(np.abs(cross)).clip(1e-15), shape)
    peak = np.unravel_index(np.argmax(match), shape)
    down, right = ((int(at) + n // 2) % n - n // 2 for at, n in zip(peak, shape, strict=True))
    return down, right


def _moved(down: int, right: int) -> str:
    steps = [(right, "further right", "further left"), (down, "lower", "higher")]
    parts = [
        f"{abs(pixels)} pixel{'s' * (abs(pixels) > 1)} {more if pixels > 0 else less}"
        for pixels, more, less in steps
        if pixels
    ]
    return f"the scene lies {' and '.join(parts)} than in the reference"
