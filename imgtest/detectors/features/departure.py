"""The pixels in which an image departs from what was expected, grouped into flaws."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from imgtest.inference.robust import MAD_TO_DEVIATION, nearest_quantiles
from imgtest.residual.filling import filled
from imgtest.scan.regions import Box, Components, Patch, grown

_SAMPLE_SIDE = 300  # pixels; enough to show the noise
_LEAST_NOISE = 0.007  # of the brightness; what is left of the shading must not count as a flaw
# Hysteresis, in deviations: a flaw has a pixel beyond the first, and extends to the second.
_CORE, _FAINT = 4.5, 2.5
_GAP = 3  # pixels on either side; a crack goes on beyond a busbar or a bright grain
# A flaw ends at half of its peak: the contrast that a tenth of it reaches, or so many pixels.
_PEAK_PIXELS = 30
_WIDEST_EDGE = 15  # pixels; its faint edge reaches as far again as its radius, but no further
_SHADING = 0.08  # of the image's side; what varies more slowly is shading
_PASSES = 3  # one average flattens the peaks of the shading, and the next ones restore them
_GROSS = 0.3  # of the brightness; an area that is off by more is no shading
_LEAST_OF_LINE = 0.2  # the share of a row or column that must be sound to show its usual value
_HALO = 3  # pixels around a flaw that are retouched with it, besides its faint edge


@dataclass(frozen=True, eq=False)
class Flaw:
    """``patch`` has no p-value yet. ``extent`` takes in its faint edge, in the same box."""

    patch: Patch
    extent: np.ndarray


@dataclass(frozen=True, eq=False)
class Departure:
    """``change`` is the smoothed ``residual`` of the channel that departs most at each pixel, and
    ``deviations`` is that over its noise. Both are 0 where the image has no pixel.
    """

    planes: np.ndarray
    residual: np.ndarray
    change: np.ndarray
    deviations: np.ndarray

    @classmethod
    def of(cls, planes: np.ndarray, residual: np.ndarray, spread: np.ndarray) -> "Departure":
        smooth = smoothed(np.nan_to_num(residual))
        noise = np.maximum(
            MAD_TO_DEVIATION * _medians(np.abs(np.where(np.isnan(residual), np.nan, smooth))),
            _LEAST_NOISE * _brightness(planes),
        )
        deviations = np.nan_to_num(smooth / np.maximum(spread, noise))
        deviations[:, np.isnan(residual).any(axis=0)] = 0
        most = np.abs(deviations).argmax(axis=0)[None]
        change, deviations = (np.take_along_axis(each, most, 0)[0] for each in (smooth, deviations))
        return cls(planes, residual, change, deviations)

    def flaws(self, near: np.ndarray) -> Iterator[Flaw]:
        """The dark and the bright ones that touch the pixels ``near``, each followed to its end."""
        for sign in (-1, 1):
            faint = sign * self.deviations > _FAINT
            pieces = Components(faint)
            clear = pieces.peaks(np.abs(self.deviations)) > _CORE
            # Where the network has seen something, faint pieces count too: they join up a crack.
            joined = clear | (faint & near)
            groups = Components(grown(joined, _GAP))
            for label in np.unique(groups.labels[clear & near]).tolist():
                box, group = groups.at(label)
                yield from self._peeled(box, group & joined[box], sign)

    def _peeled(self, box: Box, rest: np.ndarray, sign: int) -> Iterator[Flaw]:
        """The strongest part first. A crack within a faint area is a flaw of its own, and so is
        one that starts at a dark spot; neither may be accepted with the other.
        """
        height = sign * self.change[box]
        while (rest & (np.abs(self.deviations[box]) > _CORE)).any():
            ranked = np.sort(height[rest])[::-1]
            inside = rest & (height >= ranked[min(len(ranked) // 10, _PEAK_PIXELS)] / 2)
            radius = min(round(math.sqrt(np.count_nonzero(inside) / math.pi)), _WIDEST_EDGE)
            extent = rest & grown(inside, radius + 1)
            yield Flaw(self.patch(box, inside), extent)
            rest = rest & ~extent

    def patch(self, box: Box, inside: np.ndarray) -> Patch:
        """These pixels, measured in the channel that differs most."""
        differences = self.residual[:, *box][:, inside].mean(axis=1, dtype=float)
        channel = int(np.abs(differences).argmax())
        difference = float(differences[channel])
        brightness = float(self.planes[channel][box][inside].mean(dtype=float)) - difference
        return Patch(box, inside, difference, 0.0, channel, brightness)

    def retouched(self, flawed: np.ndarray) -> np.ndarray:
        """The image with its surroundings continued across ``flawed``, and noise from elsewhere."""
        area = grown(flawed, _HALO)
        sound = ~area & np.isfinite(self.residual).all(axis=0)
        texture, weight = smoothed(np.where(sound, self.residual, 0)), sound.astype(np.float32)
        continued = np.array([filled(each, smoothed(weight[None])[0]) for each in texture])
        planes = self.planes + np.where(area, continued - self.residual, 0)
        noise = (self.residual - continued)[:, sound & (np.abs(self.deviations) < _FAINT)]
        if noise.size:
            planes[:, area] += noise[:, np.arange(np.count_nonzero(area)) % noise.shape[1]]
        return np.asarray(planes)


def residual_of(planes: np.ndarray, typical: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """``planes`` minus ``typical``, without the image's own shading, rows and columns.

    Good cells are cloudy, and their busbars and rims differ in place and strength. That is learnt
    from the pixels that are neither ``suspect`` nor grossly off, so a flaw stays whole.
    """
    residual = (planes - typical).astype(np.float32)
    gross = np.abs(smoothed(np.nan_to_num(residual))) > _GROSS * _brightness(typical)
    sound = ~suspect & ~_wide(gross.any(axis=0)) & np.isfinite(residual).all(axis=0)
    if not sound.any():  # all of it is flawed
        return residual
    for plane in residual:
        for lines, known in ((plane, sound), (plane.T, sound.T)):
            (usual,) = nearest_quantiles(np.where(known, lines, np.nan).T, (0.5,))
            lines -= np.where(known.mean(axis=1) >= _LEAST_OF_LINE, usual, 0)[:, None]
        plane -= _shading(plane, sound)
    return residual


def smoothed(planes: np.ndarray) -> np.ndarray:
    """By a Gaussian of one pixel, which is about the width of a crack."""
    import cv2

    return np.array([cv2.GaussianBlur(np.ascontiguousarray(each), (0, 0), 1) for each in planes])


def _medians(planes: np.ndarray) -> np.ndarray:
    """Of each plane without NaN, as channels x 1 x 1."""
    step = max(min(planes.shape[1:]) // _SAMPLE_SIDE, 1)
    sample = planes[:, ::step, ::step].reshape(len(planes), -1)
    return np.nan_to_num(nearest_quantiles(sample.T, (0.5,))[0])[:, None, None]


def _brightness(planes: np.ndarray) -> float:
    """Not the median, which is 0 for a part on a black ground."""
    return float(np.abs(planes).mean(where=np.isfinite(planes), dtype=float)) or 1.0


def _wide(marked: np.ndarray) -> np.ndarray:
    """``marked`` without its lines, such as a busbar where the typical cell has none."""
    import cv2

    side = 2 * round(_SHADING * min(marked.shape) / 2) + 1
    square = np.ones((side, side), np.uint8)
    return cv2.morphologyEx(marked.view(np.uint8), cv2.MORPH_OPEN, square) > 0


def _shading(plane: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """A wide average of the ``sound`` pixels, continued across the others."""
    import cv2

    size = (round(2 / _SHADING),) * 2
    values, weights = (
        cv2.resize(each, size, interpolation=cv2.INTER_AREA)
        for each in (np.where(sound, plane, np.float32(0)), sound.astype(np.float32))
    )
    shading, cover = np.zeros_like(values), cv2.GaussianBlur(weights, (0, 0), 2)
    for _ in range(_PASSES):
        shading += filled(cv2.GaussianBlur(values - weights * shading, (0, 0), 2), cover)
    return cv2.resize(shading, plane.shape[::-1], interpolation=cv2.INTER_LINEAR)
