"""Noise with heavier tails than the normal distribution's, which no model of the image predicts.

It is told from a defect by symmetry. Two exposures are alike, so noise shows in both images and
with both signs, while a crack or a spot has one. What the quieter side shows is therefore noise:

- Spikes, as from an intensifier, radiation or the noisy pixels of a CMOS sensor, are winsorised
  up to the size that they reach in the quieter image.
- Compression makes single blocks far noisier than the rest. Each tile gets at least the variance
  that its rarer sign shows.

The tails that remain raise the threshold of small windows, by their kurtosis.
"""

import math

import numpy as np

from imgtest.inference.robust import MAD_TO_DEVIATION, nearest_quantiles
from imgtest.scan.sample import Sample
from imgtest.scan.tiles import SIDE, Tiles, tile_statistics

WINSOR = 4.0  # deviations; one such pixel is not significant, but a box of four is

_MOST_KURTOSIS = 6  # twice the Laplace distribution's; heavier tails are defects
_ROUGH_TILE = 3  # times the usual variance: the tile lies on the edge of a defect
_FAR_OUTLIER = 7  # deviations; such a pixel is a defect, not a tail

_SPIKE = 5  # deviations of its own tile; normal noise has one such pixel in 25,000
_LONE = 2.5  # times its highest neighbour; what comes through a lens, such as a star, is wider
_SPIKY_TILES = 12  # so many need a spike in each image, which a few defects do not give
_CHANCE = 0.005  # that some spike of a good image exceeds the reach
_HEAVIER = 2  # times the scale of the tail, which may be heavier than exponential

_BLOCKY = 0.1  # kurtosis; a slight misfit of the model gives normal noise so much
_RINGING = 8  # counts; compression of a usable quality leaves no larger deviation in a block


def excess_kurtosis(scores: np.ndarray) -> float:
    """Beyond two standard errors, from tiles x pixels of standardised noise."""
    valid = np.isfinite(scores)
    squares = np.where(valid, scores**2, 0)
    roughness = squares.sum(axis=1) / valid.sum(axis=1).clip(1)
    usual = np.median(roughness)
    smooth = (roughness <= _ROUGH_TILE * usual)[:, None]
    squares = squares[valid & smooth & (squares < _FAR_OUTLIER**2 * max(usual, 1))]
    if not squares.any():
        return 0.0
    excess = (squares @ squares) * len(squares) / squares.sum() ** 2 - 3
    error = math.sqrt(24 / len(squares))  # of a normal sample's kurtosis
    return float(np.clip(excess - 2 * error, 0, _MOST_KURTOSIS))


def spike_reach(sample: Sample, tiles: int) -> float:
    """The size in counts that no spike of noise exceeds in so many ``tiles``; 0 without spikes.

    The highest spikes of the sample are extrapolated with an exponential tail (peaks over
    threshold).
    """
    sizes = np.abs(sample.noise)
    (medians,) = nearest_quantiles(sizes.T, (0.5,))
    limits = _SPIKE * np.maximum(MAD_TO_DEVIATION * medians, sample.step)
    spiky = np.fmax.reduce(sizes, axis=1) > limits
    if np.count_nonzero(spiky) < 2 * _SPIKY_TILES:
        return 0.0
    peaks, reference = _lone_peaks(sizes[spiky]), sample.reference[spiky]
    pair = np.array([reference + sample.residual[spiky], reference])
    contrasts = np.fmax.reduce(pair, axis=2) - np.fmin.reduce(pair, axis=2)
    reaches = []
    for own, other in (contrasts, contrasts[::-1]):
        # An edge that has moved gives peaks too, but none above the other image's contrast.
        highest = np.sort(peaks[(own > other) & (peaks > other)])[-_SPIKY_TILES:]
        if len(highest) < _SPIKY_TILES:
            return 0.0
        scale = _HEAVIER * float(np.mean(highest[1:] - highest[0]))
        expected = _SPIKY_TILES * tiles / len(sizes)
        reaches.append(float(highest[0]) + scale * math.log(expected / _CHANCE))
    return min(reaches)


def _lone_peaks(sizes: np.ndarray) -> np.ndarray:
    """From tiles x pixels, each tile's highest value; 0 unless that stands alone."""
    sizes = np.nan_to_num(sizes)
    padded = np.pad(sizes.reshape(-1, SIDE, SIDE), ((0, 0), (1, 1), (1, 1)))
    around = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), axis=(1, 2))
    y, x = np.divmod(sizes.argmax(axis=1), SIDE)
    beside, peaks = np.sort(around[np.arange(len(sizes)), y, x].reshape(-1, 9))[:, -2:].T
    return np.where(peaks > _LONE * beside, peaks, 0)


def is_blocky(kurtosis: float, deviation: float, step: float) -> bool:
    """Whether the noise can be that of compression: heavy-tailed, and of a few counts."""
    return kurtosis > _BLOCKY and deviation < _RINGING * step


def block_factors(
    residual: np.ndarray, centre: float, tiles: Tiles, modelled: np.ndarray, step: float
) -> np.ndarray:
    """Per tile, twice the semivariance of the rarer sign over the ``modelled`` variance."""
    negative = residual - residual.dtype.type(centre)
    np.copyto(negative, 0, where=(negative > 0) & (negative < np.inf))
    lower = tile_statistics(negative, negative)
    below = lower.variance + lower.mean**2
    above = tiles.variance + (tiles.mean - centre) ** 2 - below
    own = (2 * np.minimum(below, above)).clip(max=(_RINGING * step) ** 2)
    return np.asarray((own / modelled.clip(step**2 / 2)).clip(1))
