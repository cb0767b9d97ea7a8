"""Blur, sharpening and changed contrast: is the input's detail weaker or stronger?

In one band, let the input be X = S + e1 and the reference Y = S + e2. Whatever the two noises are
like, X·(X − Y) has the mean var(e1) and Y·(Y − X) the mean var(e2), so neither is negative. Weaker
detail in the input makes the first negative, and stronger detail the second.
"""

import numpy as np

from imgtest.detectors.reference.allowance import Allowance
from imgtest.detectors.reference.bands import HIGHEST_FREQUENCIES, Products
from imgtest.detectors.reference.channel import Channel
from imgtest.detectors.reference.line_noise import means_by_line, usual_line_noise
from imgtest.detectors.reference.tile_sums import (
    NO_CHANGE,
    Change,
    leading_tiles,
    ratio,
    strongest_field,
)
from imgtest.detectors.reference.tiles import Places

# All tiles, and those with the most detail: elsewhere noise may outweigh a sparse scene.
_SHARES = (1, 1 / 4, 1 / 16)
# A tilted sensor or a soft lens blurs only a part.
_PARTS = (
    "in the left half",
    "in the right half",
    "in the top half",
    "in the bottom half",
    "away from the middle",
)
# Noise in a line stays below so many times the median line's: in one band, and in all together.
_LOUDEST_IN_BAND, _LOUDEST_IN_ALL = 10, 2
_CLEAR = 0.7  # the correlation of the two images from which a band's gain is worth stating
_EVEN = 0.7  # it is "contrast" if coarse detail changed by this share of what fine detail did


def contrast_changes(channel: Channel) -> list[Change]:
    """All over, in a half, and in horizontal and in vertical lines where those are noisy."""
    tiles, bands = channel.tiles, channel.bands
    independent = bands.by_direction.combined([True, *np.logical_not(channel.banded)])
    scores = _scores(independent, channel.allowance)
    # Choosing tiles by the image that should be the fainter one can only hide a change.
    leading = leading_tiles(np.concatenate([independent.xx, independent.yy]), _SHARES)
    leading = np.concatenate([leading, leading[:1] & tiles.lit])
    all_over = _in_tiles(scores, leading, independent)
    in_a_part = _in_tiles(scores, leading[0] & _parts(tiles.places)[:, None], independent, _PARTS)
    clearer_first = sorted([all_over, in_a_part], key=lambda change: change.log_pvalue)
    return [*clearer_first, *_in_lines(channel, 0), *_in_lines(channel, 1)]


def _scores(products: Products, allowance: Allowance, extra: np.ndarray | float = 0) -> np.ndarray:
    """For weaker detail in each band, then for stronger; ``extra`` adds to the allowed amplitude.

    A score is the cosine between a tile's detail and its change, less what is allowed. So a tile
    with a glaring defect counts for no more than any other.
    """
    lowest, highest = allowance.gains(np.array(HIGHEST_FREQUENCIES))
    amplitude, xx, xy, yy = allowance.amplitude, products.xx, products.xy, products.yy

    def cosine(product: np.ndarray, energy: np.ndarray, gain: np.ndarray) -> np.ndarray:
        change = ratio(product, np.sqrt(energy))
        return ratio(change - amplitude - extra, np.sqrt(products.misfit(gain)) + amplitude)

    weaker, stronger = cosine(lowest * xy - xx, xx, lowest), cosine(xy - highest * yy, yy, highest)
    return np.concatenate([weaker, stronger]).clip(-1)


def _in_tiles(
    scores: np.ndarray, masks: np.ndarray, products: Products, names: tuple[str, ...] = ()
) -> Change:
    """Test the rows of ``scores`` under each of the ``masks``, which the finding ``names``."""
    used = masks.reshape(-1, scores.shape[1])
    field, log_p = strongest_field(np.tile(scores, (len(masks), 1)), used)
    where = f"{names[field // len(scores)]} " if names else ""
    return Change(log_p, lambda: where + _finding(products, field, used[field]))


def _in_lines(channel: Channel, axis: int) -> list[Change]:
    """The detail along rows (``axis`` 0) or columns, if the tiles of such a line share noise.

    Either most lines have changed, and each counts once. Or a few, such as a cell's busbars, have
    changed by far more than the noise of the others.
    """
    if not channel.banded[axis]:
        return [NO_CHANGE, NO_CHANGE]
    along = channel.bands.by_direction.combined([False, axis == 0, axis == 1])
    scores = _scores(along, channel.allowance)
    means = means_by_line(scores, channel.tiles.places.along(axis))
    field, log_p = strongest_field(means, means != 0)
    usual = usual_line_noise(channel.tiles, axis)[:, None]
    loudest = np.maximum(_LOUDEST_IN_BAND * usual, _LOUDEST_IN_ALL * np.linalg.norm(usual))
    beyond = _scores(along, channel.allowance, loudest)
    strongest = leading_tiles(np.tile(along.xx + along.yy, (2, 1)), _SHARES)
    return [
        Change(log_p, lambda: _finding(along, field, scores[field] > 0)),
        _in_tiles(beyond, strongest, along),
    ]


def _parts(places: Places) -> np.ndarray:
    """A mask of tiles for each of `_PARTS`."""
    x, y = places.from_middle
    radius = np.hypot(x, y)
    return np.array([x < 0, x > 0, y < 0, y > 0, radius > radius.mean()])


def _finding(products: Products, field: int, used: np.ndarray) -> str:
    """The change in the ``used`` tiles, each with the same weight."""
    band, energy = field % len(HIGHEST_FREQUENCIES), products.xx + products.yy
    parts = (products.xx, products.xy, products.yy)
    xx, xy, yy = (ratio(part, energy)[:, used].sum(axis=1) for part in parts)
    # Orthogonal regression, which takes the two images as equally noisy.
    gains = np.tan(np.arctan2(2 * xy, yy - xx) / 2).clip(0)
    clear = np.flatnonzero(xy > _CLEAR * np.sqrt(xx) * np.sqrt(yy))
    fine = int(clear.min(initial=band))
    if (gains[fine] - 1) * (gains[band] - 1) <= 0:
        fine = band
    if fine < len(gains) - 1 and _EVEN < (gains[-1] - 1) / (gains[fine] - 1 or 1) < 1 / _EVEN:
        subject, gain, words = "the contrast", gains[-1], ("lower", "higher", "high")
    else:
        gain = max(gains[fine], gains[band], key=lambda gain: abs(gain - 1))
        subject = "fine detail" if fine < len(gains) - 1 else "detail"
        words = ("weaker", "stronger", "strong")
    if gain >= 2:
        return f"{subject} is {gain:,.1f} times as {words[2]} as in the reference"
    return f"{subject} is {abs(gain - 1):.0%} {words[int(gain > 1)]} than in the reference"
