"""Telling a render from a camera's image: a render has no noise, however much of it changed.

Where little has changed, most of the image agrees exactly, which noise would not allow. Where
much has, the render still shows its ground: one value that both images have between the changes.
"""

import numpy as np

from imgtest.inference.robust import mad_deviation
from imgtest.scan.changed_features import COARSEST, PATCHY, sign_agreement
from imgtest.scan.sample import Sample
from imgtest.scan.tiles import Tiles

_FEWEST_PIXELS = 256  # that differ; fewer are a defect in an image without noise
_FEWEST_COUNTS = 4  # of the median difference; smaller noise leaves many pixels alike by chance
_BLANK_TILES = 0.1  # the share of all tiles from which a clipped value is the ground
_BARE_PIXELS = 0.15  # likewise of the pixels among the changes; such noise leaves about 0.01
_CLIPPED_NOISE = 0.05  # of the ground; at saturation or on an offset, no camera has more
_SMOOTHER_THAN_NOISE = 0.55  # agreement in sign; demosaicing and resampling give about 0.4
_INK_KURTOSIS = 2.4  # differences cannot exceed the ink's contrast; noise has 3, clipped or not


def mostly_agrees(tiles: Tiles, sample: Sample) -> bool:
    """Whether too little differs for noise, which would touch all that is not clipped."""
    agreeing = (tiles.count > 0) & ~tiles.differing & ~tiles.clipped(*sample.clipping)
    noisy = np.count_nonzero(np.isfinite(sample.noise))
    too_few = noisy < min(_FEWEST_PIXELS, tiles.count.sum() / 2)
    return bool(too_few or tiles.differing.sum() < agreeing.sum())


def is_redrawn(tiles: Tiles, sample: Sample) -> bool:
    """Whether the differences lie in patches on a ground, and are as large as what is drawn."""
    between = _ground_between_changes(sample)
    ground = _blank_ground(tiles, sample) if between is None else between
    if ground is None:
        return False
    differs = np.abs(sample.residual) > 0
    differences, drawn = sample.residual[differs], sample.reference[differs] - ground
    contrast = np.median(np.maximum(np.abs(drawn), np.abs(drawn + differences)))
    deviation = mad_deviation(differences, centre=0)
    if deviation <= max(_FEWEST_COUNTS * sample.step, COARSEST * contrast):
        return False
    agreement = sign_agreement(sample.residual, differs)
    if agreement <= PATCHY:
        return False
    if between is not None and not _may_clip_noise(between, deviation, tiles):
        return True
    # A dim object has a ground too, beside a black border or half clipped. Its noise is rough
    # and has tails.
    squares = np.square(differences / deviation)
    kurtosis = np.mean(squares**2) / np.mean(squares) ** 2
    return bool(agreement > _SMOOTHER_THAN_NOISE or kurtosis < _INK_KURTOSIS)


def _blank_ground(tiles: Tiles, sample: Sample) -> float | None:
    """The value of a wide area that is blank in both images."""
    blank = tiles.clipped(*sample.clipping)
    is_wide = np.count_nonzero(blank) > _BLANK_TILES * np.count_nonzero(tiles.count)
    return float(np.median(tiles.darkest[blank])) if is_wide else None


def _ground_between_changes(sample: Sample) -> float | None:
    """The value that both images often have right beside the pixels that differ."""
    alike = sample.reference[sample.residual == 0]
    needed = _BARE_PIXELS * np.count_nonzero(np.isfinite(sample.residual))
    if len(alike) <= needed:
        return None
    values, counts = np.unique(alike, return_counts=True)
    return float(values[counts.argmax()]) if counts.max() > needed else None


def _may_clip_noise(ground: float, deviation: float, tiles: Tiles) -> bool:
    """Whether the ground could be the end of a camera's range, which cuts off its noise."""
    at_an_end = ground in tiles.brightness_range
    return at_an_end and (ground <= 0 or deviation < _CLIPPED_NOISE * ground)
