"""A model of each pixel's noise, fitted so that a defect does not raise it.

The variance follows the reference's brightness and, if need be, the place. Whole counts set a
floor under it, and pixels that are clipped in both images carry no information.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from imgtest.inference.robust import robust_variance
from imgtest.scan.brightness import TABLE, BrightnessScale, variance_table
from imgtest.scan.changed_features import background_variance
from imgtest.scan.heavy_tails import WINSOR, block_factors, excess_kurtosis, is_blocky, spike_reach
from imgtest.scan.line_noise import fit_line_noise
from imgtest.scan.pixels import PixelBins, Spikes, slab_rows
from imgtest.scan.place import place_factors
from imgtest.scan.read_noise import fit_read_noise
from imgtest.scan.renders import is_redrawn, mostly_agrees
from imgtest.scan.sample import Sample, draw_sample
from imgtest.scan.tiles import Tiles, tile_statistics
from imgtest.scan.window_model import WindowModel

# Kurtosis k raises the far quantiles of a sum of n values as if its variance were 1 + 2.5 k / n
# times larger (Cornish and Fisher's expansion at 5.5 standard deviations).
_TAIL = 2.5

_SATURATED = 0.002  # the share of clipped pixels from which the top of the range is a ceiling
_DITHERED = 4  # times the variance of rounding; less noise can vanish in rounding or compression
_LEAST_VARIANCE = 100  # a squared count over this keeps the table above 0

_FLOAT32_ERROR = 2e-7  # of a value: two roundings to single precision
_LARGEST_OFFSET = 1000  # times the range; values on a larger offset must have come as doubles
_DYNAMIC_RANGE = 1e-9  # of the largest difference; a smaller unit would overflow the scores
_SMALLEST_UNIT = 1e-150  # its square is still above 0


@dataclass(frozen=True)
class PixelNoise:
    """A residual with its noise."""

    pixels: PixelBins
    model: WindowModel
    noiseless: bool = False  # a render: the variances are those of rounding, and are exact
    under_one_count: bool = False  # the noise is too small to dither the counts
    min_factor: float = 0.0  # 1 if rounding or compression may hide part of the noise

    @property
    def centre(self) -> float:
        """The typical residual, in counts."""
        return self.pixels.centre

    @property
    def unit(self) -> float:
        """The typical deviation, in counts."""
        return self.pixels.unit


@dataclass(frozen=True)
class _Variances:
    """A pixel's variance is its entry of ``table`` times its tile's factor in ``place``."""

    table: np.ndarray
    place: np.ndarray  # 0 for a tile in which the images agree
    entries: np.ndarray  # of the sample's pixels; -1 for those without noise


def fit_noise(
    residual: np.ndarray,
    reference: np.ndarray,
    step: float,
    gap: int,
    slack: np.ndarray | None = None,
) -> PixelNoise:
    """``step`` is one count, or 0 for real numbers. Pixels ``gap`` apart are independent.

    ``slack`` is the error that alignment may have left at each pixel, and does not count.
    """
    tiles = tile_statistics(residual, reference)
    if not np.isfinite(tiles.variance).all():
        raise FloatingPointError
    centre = float(np.median(tiles.mean[tiles.count > 0]))
    sample = draw_sample(residual, reference, tiles, centre, step)
    precision, typical = _precision(tiles, centre), _typical_variance(tiles, sample)
    unit = math.sqrt(typical)
    if unit <= precision:
        exact = _without_noise(residual, reference, tiles, centre, sample.step, precision)
        return _allowing(exact, slack)

    reach = spike_reach(sample, int(np.count_nonzero(tiles.differing)))
    scale = BrightnessScale(*tiles.brightness_range).corrected(sample.noise, sample.reference, unit)
    # A spike of the reference is noise, and must not be read as a place with much light.
    scale = replace(scale, limit=max(scale.limit, reach))
    variances = _fit_variances(tiles, sample, scale, centre, precision, slack)
    table = variances.table / typical
    floor = sample.step**2 / 2 / typical  # two roundings of a value halfway between counts
    pixels = PixelBins(
        residual, reference, centre, unit, scale, table, variances.place, sample.clipping
    )
    sampled = np.where(variances.entries >= 0, table.take(variances.entries), np.nan)
    sampled = (sampled * variances.place.take(sample.tiles)[:, None]).clip(floor)
    scores = sample.noise / np.sqrt(sampled * typical)
    if reach:
        pixels = replace(pixels, spikes=Spikes(reach / unit, floor))
        scores = scores.clip(-WINSOR, WINSOR)
    kurtosis = excess_kurtosis(scores)
    if blocky := is_blocky(kurtosis, unit, sample.step):
        modelled = variances.table.take(scale.index(tiles.brightness)) * pixels.place
        factors = block_factors(residual, centre, tiles, modelled, sample.step)
        pixels = replace(pixels, place=pixels.place * factors)
    rows, columns = fit_line_noise(pixels, floor, gap)
    model = WindowModel(
        floor=floor,
        tails=_TAIL * kurtosis,
        rounding=_TAIL * sample.step**2 / typical,
        rows=rows,
        columns=columns,
        read_noise=fit_read_noise(sample.noise / unit, sampled),
    )
    min_factor = 1.0 if table.min() < _DITHERED * floor or blocky else 0.0
    noise = PixelNoise(pixels, model, under_one_count=floor > 1, min_factor=min_factor)
    return _allowing(noise, slack)


def _allowing(noise: PixelNoise, slack: np.ndarray | None) -> PixelNoise:
    return noise if slack is None else replace(noise, pixels=replace(noise.pixels, allowed=slack))


def _precision(tiles: Tiles, centre: float) -> float:
    """The difference that floating-point arithmetic alone can cause."""
    darkest, brightest = tiles.brightness_range
    magnitude = max(abs(darkest), abs(brightest), abs(centre))
    magnitude = min(magnitude, _LARGEST_OFFSET * (brightest - darkest) or magnitude)
    largest = float(tiles.largest.max())
    return max(_FLOAT32_ERROR * magnitude, _DYNAMIC_RANGE * largest, _SMALLEST_UNIT)


def _typical_variance(tiles: Tiles, sample: Sample) -> float:
    """0 for a render."""
    if mostly_agrees(tiles, sample) or is_redrawn(tiles, sample):
        return 0.0
    return robust_variance(sample.noise[np.isfinite(sample.noise)], sample.step**2)


def _without_noise(
    residual: np.ndarray,
    reference: np.ndarray,
    tiles: Tiles,
    centre: float,
    step: float,
    precision: float,
) -> PixelNoise:
    """A render: only rounding can differ. Stray counts of both signs are faint noise, though."""
    above = below = 0
    for rows in slab_rows(*residual.shape):
        centred = residual[rows.start : rows.stop] - centre
        above += int(np.count_nonzero((centred > 0) & (centred <= step)))
        below += int(np.count_nonzero((centred < 0) & (centred >= -step)))
    # One rounding has the variance 1/12; two of a value halfway between counts have 1/2.
    unit = max(step / math.sqrt(2 if min(above, below) > 1 else 12), precision)
    flat, everywhere = BrightnessScale(0.0, 0.0), np.ones(tiles.count.shape)
    pixels = PixelBins(residual, reference, centre, unit, flat, np.ones(TABLE), everywhere)
    return PixelNoise(pixels, WindowModel(), noiseless=True, under_one_count=step > 0)


def _fit_variances(
    tiles: Tiles,
    sample: Sample,
    scale: BrightnessScale,
    centre: float,
    precision: float,
    slack: np.ndarray | None,
) -> _Variances:
    usable, centred = np.isfinite(sample.noise), sample.residual - centre
    entries = np.full(usable.shape, -1)
    entries[usable] = scale.index(sample.reference[usable], centred[usable])
    at_top = (sample.residual == 0) & (sample.reference == sample.clipping[1])
    table = variance_table(
        sample.noise[usable], entries[usable], sample.step, saturated=at_top.mean() > _SATURATED
    ).clip(max(sample.step**2 / _LEAST_VARIANCE, precision**2))
    slack = None if slack is None else tiles.pixels(slack, sample.tiles)
    # Equal counts have no sign, or a centre between two counts would make them all agree.
    signed = np.where(np.abs(centred) < sample.step / 2, 0, centred)
    ceiling = background_variance(table, scale.brightness, entries, signed, slack)
    if ceiling is not None:  # the changed features would raise the factors of their places too
        return _Variances(table.clip(max=ceiling), 1.0 * tiles.differing, entries)
    place = place_factors(tiles, table.take(scale.index(tiles.brightness)), sample.clipping)
    return _Variances(table, place * tiles.differing, entries)
