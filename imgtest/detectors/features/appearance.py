"""The typical good image, against which a flaw is measured once the network has found it."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from imgtest.detectors.features.departure import Departure, residual_of, smoothed
from imgtest.detectors.features.exposure import lit_level, quantiles_of
from imgtest.detectors.features.tiling import resize
from imgtest.detectors.learnt import ArrayReader, require
from imgtest.grid.thumbnail import limited_shape
from imgtest.inference.robust import nearest_quantiles
from imgtest.residual.filling import filled

_IMAGES = 24  # their median has a quarter of one image's noise
_LONGEST = 512  # pixels; bounds the memory and the size of the file
_MOSTLY = 0.8  # if more of an image is suspect, as in a dead cell, its brightness is no exposure
_ONE_DEVIATION = 0.68  # the quantile of the absolute values of a normal sample
_BLURRED_EDGE = 0.5  # of an edge's height: the error of a typical image that has to be enlarged


@dataclass(frozen=True, eq=False)
class Appearance:
    """Planes in counts. ``spread`` is how much good images depart from ``typical``."""

    typical: np.ndarray
    spread: np.ndarray

    @classmethod
    def learn(cls, images: Iterable[np.ndarray]) -> "Appearance":
        """From the first good ``images``, each cut to the box that the network sees."""
        sample: list[np.ndarray] = []
        levels = []
        for planes in itertools.islice(images, _IMAGES):
            shape = sample[0].shape[1:] if sample else limited_shape(planes.shape[1:], _LONGEST)
            levels.append(_level(planes))
            sample.append(_at_shape(_without_gaps(planes), shape) / levels[-1])
        (typical,) = nearest_quantiles(np.array(sample), (0.5,))
        nowhere = np.zeros(typical.shape[1:], bool)
        departures = [np.abs(smoothed(residual_of(each, typical, nowhere))) for each in sample]
        (spread,) = nearest_quantiles(np.array(departures), (_ONE_DEVIATION,))
        level = np.float32(np.median(levels))
        return cls(level * typical, level * smoothed(smoothed(spread)))

    @classmethod
    def plain(cls, planes: np.ndarray) -> "Appearance":
        """An even image, for a baseline of format 2, which holds no typical one."""
        levels = np.array([_level(plane) for plane in planes], np.float32)[:, None, None]
        return cls(levels, 0 * levels)

    def departure(self, planes: np.ndarray, suspect: np.ndarray) -> Departure:
        """The pixels ``suspect`` may be flawed, and say nothing of the image's own shading."""
        import cv2

        spread = self.spread
        if max(planes.shape[1:]) > _LONGEST:
            square = np.ones((3, 3), np.uint8)
            edges = [cv2.morphologyEx(each, cv2.MORPH_GRADIENT, square) for each in self.typical]
            spread = spread + _BLURRED_EDGE * np.array(edges)
        shape = planes.shape[1:]
        gain = _level(planes) / _level(self.typical) if suspect.mean() < _MOSTLY else 1.0
        residual = residual_of(planes, gain * _at_shape(self.typical, shape), suspect)
        return Departure.of(planes, residual, gain * _at_shape(spread, shape))

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"typical": self.typical, "typical_spread": self.spread}

    @classmethod
    def from_arrays(cls, read: ArrayReader, channels: int) -> "Appearance":
        typical = read("typical", (channels, None, None), "f")
        spread = read("typical_spread", typical.shape, "f")
        require(typical.size and (spread >= 0).all(), "typical image")
        return cls(typical.astype(np.float32), spread.astype(np.float32))


def _level(planes: np.ndarray) -> float:
    return lit_level(quantiles_of(np.abs(planes))) or 1.0


def _without_gaps(planes: np.ndarray) -> np.ndarray:
    known = np.isfinite(planes).all(axis=0)
    weight = known.astype(np.float32)
    return np.array([filled(np.where(known, plane, 0), weight) for plane in planes], np.float32)


def _at_shape(planes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.array([resize(plane, (shape[0], shape[1])) for plane in planes])
