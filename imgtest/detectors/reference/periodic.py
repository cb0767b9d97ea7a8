"""Hum, stripes and an unbalanced colour mosaic: is there a lone peak in the difference's spectrum?

The peak's power over that of its neighbours is an F test.
"""

import math
from dataclasses import dataclass

import numpy as np

from imgtest.detectors.reference.allowance import Allowance
from imgtest.detectors.reference.channel import Channel, counts
from imgtest.detectors.reference.spectrum import Spectrum
from imgtest.detectors.reference.tile_sums import NO_CHANGE, Change
from imgtest.detectors.reference.tiles import Box, Tiles
from imgtest.inference.optical_flow import TREMBLE
from imgtest.inference.tails import log_f_tail

_SIDE = 128  # of the two samples that are transformed
_FEWEST_CYCLES = 6  # a slower wave cannot be told from shading or smooth bands of noise
_FAINTEST = 0.1  # of the difference's noise; real sensors have fainter patterns that come and go
_LONE = 10  # a peak this high over its neighbours in the reference is a pattern of the scene
_ALIASED = 0.25  # of the scene's finest detail, which resampling can fold into a false pattern
_WIDESPREAD = 0.4  # of the pattern's amplitude, which half of the lit tiles must show


@dataclass(frozen=True)
class _Peak:
    log_pvalue: float
    frequency: tuple[float, float]  # down and across, in cycles per pixel of the sample
    amplitude: float  # the root mean square, in counts

    def change(self, *, with_period: bool) -> Change:
        return Change(self.log_pvalue, lambda: _finding(self, with_period))


def periodic_changes(channel: Channel) -> list[Change]:
    """Look at the middle for short periods, and at a coarse grid over the whole for long ones.

    The grid folds every frequency onto a lower one, so it finds a pattern but not its period.
    """
    tiles, least = channel.tiles, _faintest(channel)
    middle, grid = tiles.middle(_SIDE), tiles.grid(_SIDE)
    near = _highest_peak(channel, middle, least)
    wide = _highest_peak(channel, grid, least) if grid != middle else None
    return [
        near.change(with_period=True) if near and _is_widespread(near, tiles) else NO_CHANGE,
        wide.change(with_period=False) if wide else NO_CHANGE,
    ]


def _faintest(channel: Channel) -> float:
    """The amplitude that does not count, in counts."""
    allowed = math.sqrt(np.mean(channel.allowance.amplitude**2))
    if channel.allowance.resampled:
        allowed += _ALIASED * math.sqrt(channel.bands.yy[0].mean())
    return max(allowed, _FAINTEST * channel.usual_difference)


def _highest_peak(channel: Channel, box: Box, least: float) -> _Peak | None:
    difference = np.ascontiguousarray(channel.residual[box])
    valid = np.isfinite(difference)
    spectrum = Spectrum.of(difference, valid)
    cycles = spectrum.candidates()
    cycles = cycles[:, np.hypot(*cycles) >= _FEWEST_CYCLES]
    heights = spectrum.heights(cycles) if cycles.size else np.zeros(0)
    if not np.any(heights > _LONE):
        return None
    frequencies = cycles.T / spectrum.tapered.shape
    # A wave at the highest frequency is its own mirror image; any other shares its power.
    alternating = ~np.any(2 * frequencies % 1, axis=1)
    to_rms = np.where(alternating, 1, math.sqrt(2))
    scene = Spectrum.of(channel.reference[box], valid)
    waves, own = (each.sums[*cycles] * to_rms * each.to_counts for each in (spectrum, scene))
    own = np.where(scene.heights(cycles) > _LONE, own, 0)
    excess = _beyond_the_scene(waves, own, alternating, channel.allowance) - least
    heights = heights * (excess.clip(0) / np.abs(waves)) ** 2
    best = int(np.argmax(heights))
    log_p = log_f_tail(float(heights[best]), 2, spectrum.dof) + math.log(spectrum.power.size)
    down, across = frequencies[best].tolist()
    return _Peak(log_p, (down, across), float(abs(waves[best]))) if log_p < 0 else None


def _beyond_the_scene(
    waves: np.ndarray, own: np.ndarray, alternating: np.ndarray, allowance: Allowance
) -> np.ndarray:
    """The amplitudes of ``waves`` without what the scene's ``own`` patterns leave in a good pair.

    Those may change in gain, and tremble in phase. A mosaic, which alternates, cannot move.
    """
    phase = np.where(alternating, 0, math.pi * TREMBLE)
    lowest, highest = (gain.mean() for gain in allowance.gains(np.array([0.5])))
    turned, size = waves * np.exp(-1j * np.angle(own)), np.abs(own)
    along = turned.real.clip((lowest * np.cos(phase) - 1) * size, (highest - 1) * size)
    sideways = turned.imag.clip(-np.sin(phase) * size, np.sin(phase) * size)
    return np.asarray(np.abs(turned - along - 1j * sideways))


def _is_widespread(peak: _Peak, tiles: Tiles) -> bool:
    """A defect in the middle of a periodic scene gives a peak too, but only there."""
    shape = tiles.difference.shape[1:]
    if math.hypot(*peak.frequency) * max(shape) < 1:
        return True  # a tile is too small to show it
    down, across = (
        np.exp(-2j * math.pi * frequency * np.arange(length))
        for frequency, length in zip(peak.frequency, shape, strict=True)
    )
    amplitudes = np.abs(tiles.difference @ across @ down) * math.sqrt(2) / math.prod(shape)
    return bool(np.mean(amplitudes[tiles.lit] * tiles.unit > _WIDESPREAD * peak.amplitude) >= 0.5)


def _finding(peak: _Peak, with_period: bool) -> str:
    period = max(1 / math.hypot(*peak.frequency), 2)
    repeats = f"repeats every {period:.2g} pixels" if with_period else "repeats all over them"
    return f"the images differ by a pattern of about {counts(peak.amplitude)} that {repeats}"
