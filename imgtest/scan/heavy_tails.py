"""Noise with heavier tails than the normal distribution's, which no model of the image predicts.

It is told from a defect by symmetry. Two exposures are alike, so the noise of their difference has
both signs, while a crack or a spot has one. What the rarer sign shows is therefore noise:

- Spikes, as from an intensifier, radiation or the noisy pixels of a CMOS sensor, are winsorised
  up to the size that the rarer sign reaches.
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
_LONE = 3  # times its highest neighbour; what comes through a lens, such as a star, is wider
_SPIKY_TILES = 12  # so many need a spike of each sign, which a few defects do not give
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
    noise = sample.noise
    (medians,) = nearest_quantiles(np.abs(noise).T, (0.5,))
    limits = _SPIKE * np.maximum(MAD_TO_DEVIATION * medians, sample.step)
    reaches = []
    for sign in (1, -1):
        spiky = np.fmax.reduce(sign * noise, axis=1) > limits
        if np.count_nonzero(spiky) < _SPIKY_TILES:
            return 0.0
        pair = sample.reference[spiky] + [[[0]], [[1]]] * sample.residual[spiky]
        highest = np.sort(_spikes(sign * noise[spiky], pair))[-_SPIKY_TILES:]
        if len(highest) < _SPIKY_TILES:
            return 0.0
        scale = _HEAVIER * float(np.mean(highest[1:] - highest[0]))
        expected = _SPIKY_TILES * tiles / len(noise)
        reaches.append(float(highest[0]) + scale * math.log(expected / _CHANCE))
    return min(reaches)


def _spikes(excess: np.ndarray, pair: np.ndarray) -> np.ndarray:
    """Those of the tiles' peaks that the scene cannot explain. Arrays are tiles x pixels.

    ``excess`` is one image of the ``pair`` less the other. An edge that has moved gives peaks too,
    but none above the contrast that both images have.
    """
    excess = np.nan_to_num(excess)
    padded = np.pad(excess.reshape(-1, SIDE, SIDE), ((0, 0), (1, 1), (1, 1)))
    around = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), axis=(1, 2))
    y, x = np.divmod(excess.argmax(axis=1), SIDE)
    beside, peaks = np.sort(around[np.arange(len(excess)), y, x].reshape(-1, 9))[:, -2:].T
    contrast = np.min(np.fmax.reduce(pair, axis=2) - np.fmin.reduce(pair, axis=2), axis=0)
    return np.asarray(peaks[peaks > np.maximum(contrast, _LONE * beside)])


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
