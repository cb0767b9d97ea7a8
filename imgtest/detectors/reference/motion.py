"""A scene that moved by a pixel or so: does the difference follow the scene's slope?

A small shift leaves a difference too small and rough to be told from noise by its size. But its
product with the gradient has the mean 0 for any two independent noises, and grows with the shift.
"""

import numpy as np

from imgtest.detectors.reference.channel import Channel
from imgtest.detectors.reference.tile_sums import Change, leading_tiles, ratio, strongest_field
from imgtest.detectors.reference.tiles import Tiles
from imgtest.inference.optical_flow import TREMBLE, mean_products, with_gradient

_SHARES = (1, 1 / 8)  # all tiles, and those with the steepest slopes
_FINDINGS = (
    "the scene lies further left than in the reference",
    "the scene lies higher than in the reference",
    "the scene is turned anticlockwise against the reference",
    "the scene is smaller than in the reference",
    "the scene lies further right than in the reference",
    "the scene lies lower than in the reference",
    "the scene is turned clockwise against the reference",
    "the scene is larger than in the reference",
)


def motion_change(channel: Channel) -> Change:
    tiles = channel.tiles
    scale = tiles.unit**2 / tiles.coverage[:, None, None]
    moments = mean_products(with_gradient(tiles.difference, tiles.scene)) * scale
    ways = _directions(tiles)
    along = np.einsum("amt,ta->mt", ways, moments[:, 0, 1:])
    slope = np.sqrt(np.einsum("amt,tab,bmt->mt", ways, moments[:, 1:, 1:], ways).clip(0))
    explained = ratio(along, slope)
    allowed = channel.allowance.amplitude + TREMBLE * slope
    size = np.sqrt(channel.variances) + allowed
    scores = np.concatenate([ratio(sign * explained - allowed, size) for sign in (1, -1)])
    used = leading_tiles(np.concatenate([slope, slope]), _SHARES).reshape(-1, len(moments))
    places = tiles.places if any(channel.banded) else None
    field, log_p = strongest_field(np.tile(scores, (len(_SHARES), 1)), used, places)
    return Change(log_p, lambda: _FINDINGS[field % len(_FINDINGS)])


def _directions(tiles: Tiles) -> np.ndarray:
    """Unit vectors, as (x, y) x motions x tiles: right, down, clockwise and outwards."""
    x, y = tiles.places.from_middle
    radius = np.hypot(x, y)
    x, y = ratio(x, radius), ratio(y, radius)
    one, zero = np.ones_like(x), np.zeros_like(x)
    return np.array([[one, zero, -y, x], [zero, one, x, y]])
