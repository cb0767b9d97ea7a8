"""Score every window of a cell for the light that it lost.

A box must have lost significantly more than the margin. A crack is too thin for that: blur takes
part of its depth, and it has few pixels. So a line must have lost more than the margin in both of
its halves, and significantly more than its surroundings.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from imgtest.detectors.darkening.noise import pixel_noise, window_noise
from imgtest.detectors.darkening.windows import BOX, HALF_LINES, Octave, window_means
from imgtest.inference.tails import log_t_tail, t_quantile
from imgtest.residual.filling import filled
from imgtest.scan.regions import Components
from imgtest.scan.windows import enlarge

_MISFIT = 0.004  # of a cell's longer side, and at least a pixel: how far an edge may lie off
_WEAKER = 0.4  # of the threshold; noise alone is this strong in one window of a hundred
_HAZE = 0.3  # the share by which a busbar or an old crack may look deeper


@dataclass(frozen=True, eq=False)
class Scores:
    """One window all over a cell. ``values`` are in deviations of its noise."""

    octave: Octave
    window: np.ndarray
    depths: np.ndarray
    values: np.ndarray
    dof: float
    log_tests: float  # of the number of windows that share the level

    def log_pvalue(self, area: np.ndarray | None = None) -> float:
        """That of the best window, or of the best one that is centred on a pixel of ``area``."""
        if area is None:
            best = self.values.max()
        else:
            side = self.octave.side
            centres = area[side // 2 :: side, side // 2 :: side]
            best = self.values[: len(centres), : centres.shape[1]].max(initial=0, where=centres)
        return min(log_t_tail(float(best), self.dof) + self.log_tests, 0.0)

    def marks(self, level: float, shape: tuple[int, ...]) -> np.ndarray:
        """The depth of the windows that mark each pixel, or 0.

        A mark goes on from the rejecting windows through weaker ones (hysteresis), so that it is
        measured whole.
        """
        threshold = t_quantile(math.log(level) - self.log_tests, self.dof)
        marking = Components(self.values > _WEAKER * threshold).peaks(self.values) > threshold
        covered = cv2.dilate(self.depths * marking, (self.window > 0).view(np.uint8))
        return enlarge(covered, self.octave.number, shape)


def score_windows(octaves: list[Octave], margin: float, least_noise: float) -> Iterator[Scores]:
    """Windows that stay within the margin everywhere are passed over: their p-value is 1."""
    misfit = max(_MISFIT * max(octaves[0].loss.shape), 1)
    coarse = surrounding_loss(octaves[-1])
    lit = _surrounding_light(octaves[-1])
    for index, octave in enumerate(octaves):
        around = cv2.resize(coarse, octave.loss.shape[::-1], interpolation=cv2.INTER_LINEAR)
        # Damage sends its current through the rest of the cell, whose gain would hide a crack.
        gained = (-around).clip(0, margin)
        allowed = edge_allowance(octave, misfit) + haze_allowance(octave, lit)
        beyond = octave.loss + (gained - allowed) * octave.tested
        if beyond.max() <= margin:
            continue
        # The finest boxes would take a cluster of dead pixels for damage.
        found = list(_boxes(beyond, margin)) if index or len(octaves) == 1 else []
        if not index or index < len(octaves) - 1:
            found += _lines(beyond, margin, np.maximum(around + gained, 0))
        tests = len(octaves) * (len(HALF_LINES) + 1) * max(float(octave.tested.sum()), 1)
        for window, depths, excess in found:
            noise = window_noise(octave, window) or pixel_noise(octaves[0])
            values = excess / np.float32(math.hypot(noise.deviation, least_noise))
            yield Scores(octave, window, depths, values, noise.dof, math.log(tests))


def edge_allowance(octave: Octave, misfit: float) -> np.ndarray:
    """How much darker the reference is within ``misfit`` pixels, without most of its noise."""
    scene = cv2.GaussianBlur(octave.reference, (3, 3), 0)
    bins = misfit / octave.side
    reach = max(round(bins), 1)
    darkest = cv2.erode(scene, np.ones((2 * reach + 1,) * 2, np.uint8))
    return np.asarray((scene - darkest) * np.float32(min(bins, 1)))


def haze_allowance(octave: Octave, lit: np.ndarray) -> np.ndarray:
    """A share of the depth of what was dark already. Stray light fills it in, more or less."""
    around = cv2.resize(lit, octave.loss.shape[::-1], interpolation=cv2.INTER_LINEAR)
    return np.float32(_HAZE) * (around - cv2.blur(octave.reference, (3, 3))).clip(0)


def _surrounding_light(coarse: Octave) -> np.ndarray:
    return cv2.medianBlur(cv2.dilate(coarse.reference, np.ones((3, 3), np.uint8)), 5)


def surrounding_loss(coarse: Octave) -> np.ndarray:
    """The loss around each bin, without cracks. Beside a step it is that of the darker side.

    What is not tested takes the loss of its neighbours. As 0 it would make any line near a corner
    stand out.
    """
    loss = filled(coarse.loss, coarse.tested)
    return cv2.dilate(cv2.medianBlur(loss, 5), np.ones((3, 3), np.uint8))


_Candidate = tuple[np.ndarray, np.ndarray, np.ndarray]  # a window, its depths, and their excess


def _boxes(loss: np.ndarray, margin: float) -> Iterator[_Candidate]:
    depths = window_means(loss, BOX)
    if depths.max() > margin:
        yield BOX, depths, depths - margin


def _lines(loss: np.ndarray, margin: float, around: np.ndarray) -> Iterator[_Candidate]:
    for half in HALF_LINES:
        other = half[::-1, ::-1].copy()
        forward, backward = window_means(loss, half), window_means(loss, other)
        deep = np.minimum(forward, backward) > margin
        if deep.any():
            depths = (forward + backward) / 2
            yield (half + other) / 2, depths, (depths - around) * deep
