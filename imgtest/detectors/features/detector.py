"""Judging an image by how unusual its patches are among those of good images."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from imgtest.detectors.base import Evidence, Picture, View
from imgtest.detectors.features.appearance import Appearance
from imgtest.detectors.features.brightness import Brightness
from imgtest.detectors.features.framing import Framing
from imgtest.detectors.features.metric import Metric
from imgtest.detectors.features.network import Network
from imgtest.detectors.features.regions import Sighting, heat_of, scan_patches
from imgtest.detectors.features.tail import ModuleTail, Tail, statistic_of
from imgtest.detectors.features.tiling import Scale
from imgtest.detectors.learnt import ArrayReader, Header
from imgtest.engine.progress import Progress, no_progress
from imgtest.errors import Refusal
from imgtest.settings import Settings


@dataclass(frozen=True, eq=False)
class ScaleModel:
    """What good images are like at one scale.

    The statistic takes the ``worst`` patches. ``usual`` is the median distance of a good patch.
    """

    scale: Scale
    metric: Metric
    tail: Tail | ModuleTail
    worst: int
    usual: float

    def distances(self, picture: np.ndarray, network: Network) -> np.ndarray:
        """Rows x columns of patches."""
        distances = self.metric.distances(self.scale.describe(picture, network))
        return distances.reshape(self.scale.rows, self.scale.columns)

    def log_pvalue(self, distances: np.ndarray) -> float:
        return self.tail.log_pvalue(statistic_of(distances, self.worst))

    def heat(self, distances: np.ndarray, level: float, shape: tuple[int, int]) -> np.ndarray:
        limit = math.exp(min(self.tail.limit(level), 50))  # more would overflow
        return heat_of(distances, self.usual, limit, shape)

    def within(self, distances: np.ndarray, area: np.ndarray) -> np.ndarray:
        """``distances`` with those that do not touch the pixels ``area`` made usual."""
        import cv2

        size = distances.shape[::-1]
        cover = cv2.resize(area.astype(np.float32), size, interpolation=cv2.INTER_AREA)
        return np.where(cover > 0, distances, self.usual)


@dataclass(frozen=True, eq=False)
class FeatureDetector:
    """A `LearntDetector`. Its scan tests the patches, and its mean the brightness."""

    network: Network
    framing: Framing
    models: tuple[ScaleModel, ...]
    lighting: Brightness
    appearance: Appearance | None = None  # format 2 has none

    mean = None  # no image is subtracted
    pixel_noise = None  # it takes the good images for different parts

    @property
    def count(self) -> int:
        return len(self.lighting.means)

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of a typical good image. Others are resized to it."""
        return self.framing.shape

    @property
    def brightness(self) -> np.ndarray:
        return self.lighting.usual

    @property
    def brightness_spread(self) -> np.ndarray:
        return np.asarray(self.lighting.means.std(axis=0, ddof=1))

    def description(self) -> Iterator[tuple[str, str]]:
        yield "Model", f"{self.network.name}, stored in the baseline"

    def to_arrays(self) -> tuple[Header, dict[str, np.ndarray]]:
        from imgtest.detectors.features import arrays

        features, members = arrays.to_arrays(self)
        return {"count": self.count, "features": features}, members

    @classmethod
    def from_arrays(cls, header: Header, read: ArrayReader) -> "FeatureDetector":
        from imgtest.detectors.features import arrays

        return arrays.from_arrays(header["features"], read)

    def examine(self, view: View, settings: Settings, progress: Progress = no_progress) -> Evidence:
        planes = view.pixels
        box = self.framing.box(planes.shape[1:])
        if not np.isfinite(planes[:, *box]).all(axis=0).any():
            raise Refusal("no-pixels", "it has no pixels where the good images had theirs.")
        mean = self.lighting.compare(planes)
        if not settings.scan:
            return Evidence(mean=mean, picture=Picture(planes, None, None))
        heat, look = (
            np.zeros(planes.shape[1:], np.float32),
            partial(self._look, settings.scan_level),
        )
        scan, heat[box] = scan_patches(planes[:, *box], look, self.appearance, settings)
        scan = scan.placed(box, heat.shape)
        return Evidence(mean=mean, scan=scan, picture=Picture(planes, None, scan.outline, heat))

    def _log_pvalue(self, maps: list[np.ndarray]) -> float:
        """The smallest of the scales, with Šidák's correction for their number."""
        least = min(model.log_pvalue(each) for model, each in zip(self.models, maps, strict=True))
        passes = -math.expm1(least)
        return min(least + math.log(sum(passes**power for power in range(len(maps)))), 0.0)

    def _heat(self, maps: list[np.ndarray], level: float, shape: tuple[int, int]) -> np.ndarray:
        pairs = zip(self.models, maps, strict=True)
        return np.max([model.heat(each, level / len(maps), shape) for model, each in pairs], axis=0)

    def _look(self, level: float, planes: np.ndarray) -> Sighting:
        """``planes`` is cut to the box of the framing."""
        picture, shape = self.framing.exposure.picture(planes), (planes.shape[1], planes.shape[2])
        maps = [model.distances(picture, self.network) for model in self.models]

        def log_pvalue_of(area: np.ndarray) -> float:
            pairs = zip(self.models, maps, strict=True)
            return self._log_pvalue([model.within(each, area) for model, each in pairs])

        patch = math.ceil(max(np.divide(shape, maps[0].shape)))
        return Sighting(
            self._log_pvalue(maps), self._heat(maps, level, shape), log_pvalue_of, patch
        )
