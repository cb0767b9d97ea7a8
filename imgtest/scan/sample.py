"""The pixels that the noise is learnt from: some hundred tiles, of every brightness."""

import math
from dataclasses import dataclass

import numpy as np

from imgtest.inference.sampling import spread_among
from imgtest.scan.brightness import CLASSES, TABLE, BrightnessScale
from imgtest.scan.changed_features import rescaled_step
from imgtest.scan.tiles import Tiles

_EVEN_TILES = 300  # spread over the image; they give the variance to about 1%
_TILES_PER_CLASS = 12  # added so that a rare brightness, such as a busbar's, is measured too
_NARROWEST_RANGE = 4  # counts; the extremes of a flatter reference are its noise, not clipping
_CHANCE_OFFSET = 0.3  # of a tile's deviation; the mean of 64 noisy pixels seldom lies further out


@dataclass(frozen=True)
class Sample:
    """Arrays are tiles x pixels, NaN beyond the image and where the residual is."""

    tiles: np.ndarray  # flat indices into the maps of `Tiles`
    residual: np.ndarray
    reference: np.ndarray
    noise: np.ndarray  # the residual less each tile's offset; NaN also where both images clip
    step: float  # one count, or 0 for real numbers
    clipping: tuple[float, float]  # the values at which the images may be clipped, or NaN


def draw_sample(
    residual: np.ndarray, reference: np.ndarray, tiles: Tiles, centre: float, step: float
) -> Sample:
    """``centre`` is the typical residual. Tiles in which the images agree are left out."""
    scale = BrightnessScale(*tiles.brightness_range)
    chosen = _choose_tiles(tiles, scale)
    values, brightness = tiles.pixels(residual, chosen), tiles.pixels(reference, chosen)
    step = max(step, rescaled_step(values - centre, brightness))
    low, high = clipping = _clipping_values(scale, step)
    noise = values - _tile_offsets(tiles, chosen, centre)[:, None]
    noise[(values == 0) & ((brightness == low) | (brightness == high))] = np.nan
    return Sample(chosen, values, brightness, noise, step, clipping)


def _choose_tiles(tiles: Tiles, scale: BrightnessScale) -> np.ndarray:
    candidates = np.flatnonzero(tiles.differing)
    if len(candidates) <= _EVEN_TILES:
        return candidates
    chosen = [spread_among(candidates, _EVEN_TILES)]
    for extreme in (tiles.darkest, tiles.brightest) if scale.factor else ():
        chosen.append(candidates[_some_of_each_class(scale.index(extreme.take(candidates)))])
    return np.unique(np.concatenate(chosen))


def _some_of_each_class(entries: np.ndarray) -> np.ndarray:
    """Indices into ``entries``, evenly spaced within each class of brightness."""
    classes = (entries * CLASSES // TABLE).astype(np.uint8)
    ranked, counts = np.argsort(classes, kind="stable"), np.bincount(classes)
    from_last = counts[:, None] * np.arange(_TILES_PER_CLASS) // _TILES_PER_CLASS
    spaced = np.cumsum(counts)[:, None] - 1 - from_last
    return ranked[spaced[counts > 0].ravel()]


def _clipping_values(scale: BrightnessScale, step: float) -> tuple[float, float]:
    """A pixel that has the reference's lowest or highest value in both images is clipped."""
    if scale.brightest - scale.darkest > _NARROWEST_RANGE * step:
        return scale.darkest, scale.brightest
    return math.nan, math.nan


def _tile_offsets(tiles: Tiles, chosen: np.ndarray, centre: float) -> np.ndarray:
    """Each tile's mean, as far as it is more than noise: a wide defect is then no variance."""
    offset = tiles.mean.take(chosen) - centre
    chance = _CHANCE_OFFSET * np.sqrt(tiles.variance.take(chosen))
    return np.asarray(centre + offset - offset.clip(-chance, chance))
