"""The features of the images to learn from, at one scale. They wait in a temporary file."""

import math
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from imgtest.detectors.features.flaws import flawed_patches
from imgtest.detectors.features.metric import Metric, Moments, fit_metric
from imgtest.detectors.features.network import Network
from imgtest.detectors.features.shading import Shading
from imgtest.detectors.features.tiling import Patches, Scale
from imgtest.output.scratch import ScratchFile

_FLAWED_PICTURES = 32  # they give about 1,000 flawed patches, more than there are features


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The ``distances`` of a good image's patches, by a ``metric`` that lacks its ``fold``."""

    number: int
    fold: int
    metric: Metric
    distances: np.ndarray


class Sample:
    """Images are known by their number. Several threads may `add` them.

    The first ``count`` are good, and any further ones are rejects.
    """

    def __init__(self, scale: Scale, network: Network, count: int) -> None:
        self.scale, self._network, self._count = scale, network, count
        self._shape = (scale.rows * scale.columns, network.width)
        self._bytes = 2 * math.prod(self._shape)
        self._file = ScratchFile()
        self._lock = threading.Lock()
        self._flaws: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
        self._shades: dict[int, np.ndarray] = {}
        self.summaries = np.zeros((count, network.width))  # each good image's mean features

    def close(self) -> None:
        self._file.close()

    def add(self, number: int, picture: np.ndarray) -> None:
        patches = self.scale.describe(picture, self._network)
        self._shades[number] = patches.shades
        if number < self._count:
            self.summaries[number] = np.nanmean(patches.features, axis=0)
            self._flaws[number] = [
                flawed_patches(picture, self.scale, self._network, np.random.default_rng(seed))
                for seed in range(number, _FLAWED_PICTURES, self._count)
            ]
        with self._lock:
            self._file.seek(number * self._bytes)
            self._file.write(patches.features.astype(np.float16).tobytes())

    def fit(self, numbers: np.ndarray) -> Metric:
        return self._fit(self._moments(numbers), numbers)

    def held_out(self, numbers: np.ndarray, folds: np.ndarray) -> Iterator[HeldOut]:
        """The images fold by fold."""
        total = self._moments(numbers)
        for fold in np.unique(folds).tolist():
            inside, others = numbers[folds == fold], numbers[folds != fold]
            metric = self._fit(total - self._moments(inside), others)
            for number in inside.tolist():
                yield HeldOut(number, fold, metric, metric.distances(self.patches(number)))

    def patches(self, number: int) -> Patches:
        return Patches(self._features(number), self._shades[number])

    def _features(self, number: int) -> np.ndarray:
        with self._lock:
            self._file.seek(number * self._bytes)
            return np.frombuffer(self._file.read(self._bytes), np.float16).reshape(self._shape)

    def _moments(self, numbers: Iterable[int]) -> Moments:
        return Moments.of(map(self._features, numbers), *self._shape)

    def _fit(self, moments: Moments, numbers: np.ndarray) -> Metric:
        flaws = [(np.zeros(0, int), np.zeros((0, self._shape[1]), np.float32))]
        flaws += [flaw for number in numbers for flaw in self._flaws[number]]
        places, features = (np.concatenate(parts) for parts in zip(*flaws, strict=True))
        shading = Shading.learn(np.array([self._shades[number] for number in numbers]))
        return fit_metric(moments, places, features, shading)
