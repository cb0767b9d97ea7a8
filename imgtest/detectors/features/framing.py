"""A first look at the good images, which settles how the network will see all images."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from imgtest.detectors.features.brightness import pixel_moments
from imgtest.detectors.features.exposure import Exposure, quantiles_of
from imgtest.detectors.features.tiling import Box, Scale, plan_cell_scale, plan_scales


@dataclass(frozen=True, eq=False)
class Glance:
    """What is kept of one good image. ``bounds`` is as in `Framing`."""

    shape: tuple[int, ...]
    bounds: tuple[float, ...]
    quantiles: np.ndarray
    mean: np.ndarray
    pixel_variance: np.ndarray

    @classmethod
    def at(cls, planes: np.ndarray) -> "Glance":
        known = np.isfinite(planes).all(axis=0)
        bounds: list[float] = []
        for line in (known.any(axis=1), known.any(axis=0)):
            bounds += [int(line.argmax()) / len(line), 1 - int(line[::-1].argmax()) / len(line)]
        mean, variance, _ = pixel_moments(planes)
        return cls(planes.shape[1:], tuple(bounds), quantiles_of(planes), mean, variance)


@dataclass(frozen=True)
class Framing:
    """``shape`` is the rows and columns of a typical good image.

    ``bounds`` is the top, bottom, left and right of its tested pixels, as shares of those.
    """

    shape: tuple[int, int]
    bounds: tuple[float, ...]
    exposure: Exposure

    @classmethod
    def learn(cls, glances: Iterable[Glance]) -> "Framing":
        shapes, bounds, quantiles = zip(
            *((glance.shape, glance.bounds, glance.quantiles) for glance in glances), strict=True
        )
        rows, columns = np.median(shapes, axis=0).astype(int).tolist()
        (top, _, left, _), (_, bottom, _, right) = np.min(bounds, 0), np.max(bounds, 0)
        widest = tuple(map(float, (top, bottom, left, right)))
        return cls((rows, columns), widest, Exposure.learn(quantiles))

    def box(self, shape: tuple[int, ...]) -> Box:
        """The part of an image of ``shape`` that the network sees."""
        top, bottom, left, right = self.bounds
        return _span(top, bottom, shape[0]), _span(left, right, shape[1])

    def scales(self, patch: int, *, of_modules: bool = False) -> tuple[Scale, ...]:
        rows, columns = (part.stop - part.start for part in self.box(self.shape))
        if of_modules:
            return (plan_cell_scale((rows, columns), patch),)
        return plan_scales((rows, columns), patch)

    def cut(self, planes: np.ndarray) -> np.ndarray:
        return planes[:, *self.box(planes.shape[1:])]


def _span(start: float, stop: float, length: int) -> slice:
    first = min(round(start * length), length - 1)
    return slice(first, max(round(stop * length), first + 1))
