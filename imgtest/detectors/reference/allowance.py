"""How far the detail of a good input may differ from the reference's."""

import math
from dataclasses import dataclass

import numpy as np

from imgtest.detectors.reference.tiles import Tiles

# Gain, focus and dark current drift a little in any camera. The floor also keeps a local defect
# from passing for a change of the whole, since each unchanged tile then speaks against one.
LEAST_GAIN = 0.02
_ROUNDING = 1 / math.sqrt(12)  # the root mean square of rounding, in counts
_CHANCE = 0.95  # standard errors; under 1, so that a single pixel is more than chance
_FLOAT_ROUNDING = 1e-6  # of the brightness, in single precision


@dataclass(frozen=True)
class Allowance:
    """The detail may be scaled by a gain within `gains`, and differ by ``amplitude`` besides.

    ``amplitude`` is a root mean square in counts, for each tile. A difference that is everywhere
    within the tolerance has no more than that in any band. ``drift`` is the relative change in
    brightness, and ``local_drift`` that of each tile. They scale the contrast too, and are for
    the test of the mean and the scan to judge.
    """

    amplitude: np.ndarray
    drift: float
    local_drift: np.ndarray
    resampled: bool

    def gains(self, frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest gain at each ``frequency`` (cycles per pixel), in each tile."""
        kept = _kept_by_resampling(frequency) if self.resampled else np.ones_like(frequency)
        lowest = 1 + self.local_drift.clip(max=min(self.drift, 0)) - LEAST_GAIN
        highest = 1 + self.local_drift.clip(min=max(self.drift, 0)) + LEAST_GAIN
        return np.outer(kept, lowest.clip(0)), np.outer(1 / kept, highest)


def allowance_for(
    tiles: Tiles, *, margin: float, step: float, alternative: str, resampled: bool
) -> Allowance:
    """``margin`` is the tolerance of a pixel, and ``step`` one count or 0."""
    brightness = float(np.abs(tiles.brightness).mean())
    rounding = max(_ROUNDING * step, _FLOAT_ROUNDING * brightness)
    amplitude = margin + rounding + _in_free_direction(tiles, alternative)
    # In an image without light, such as a residual, the brightness says nothing of the gain.
    mean = float(tiles.brightness.mean())
    if not mean > brightness / 2:
        return Allowance(amplitude, 0.0, np.zeros(len(amplitude)), resampled)
    local = tiles.offset / tiles.brightness.clip(mean / 2)  # in a dark tile the ratio is noise
    return Allowance(amplitude, float(tiles.offset.mean()) / mean, local, resampled)


def _kept_by_resampling(frequency: np.ndarray) -> np.ndarray:
    """The gain of linear interpolation halfway between pixels, the worst that is usual.

    Either image may have been through it. A tenth always remains, as few cosines lie at the limit.
    """
    return np.cos(math.pi * frequency).clip(0.1)


def _in_free_direction(tiles: Tiles, alternative: str) -> np.ndarray:
    """The root mean square of each tile's difference that a one-sided test lets pass.

    Noise, blur and patterns go both ways and cancel in the signed square.
    """
    if alternative == "two-sided":
        return np.zeros(len(tiles.places))
    difference = tiles.difference * np.float64(tiles.unit) + tiles.offset[:, None, None]
    signed = (difference * np.abs(difference)).reshape(len(difference), -1)
    free = signed.mean(axis=1) * (1 if alternative == "less" else -1)
    chance = _CHANCE * signed.std(axis=1) / math.sqrt(signed.shape[1])
    return np.asarray(np.sqrt(np.where(free > chance, free, 0)))
