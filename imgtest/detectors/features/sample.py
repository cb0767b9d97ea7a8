"""The features of the good images at one scale. They wait in a temporary file, not in memory."""

import math
import threading
from collections.abc import Iterable, Iterator

import numpy as np

from imgtest.detectors.features.flaws import flawed_patches
from imgtest.detectors.features.metric import Metric, Moments, fit_metric
from imgtest.detectors.features.network import Network
from imgtest.detectors.features.shading import Shading
from imgtest.detectors.features.tail import WORST_PATCHES, statistic_of
from imgtest.detectors.features.tiling import Patches, Scale
from imgtest.output.scratch import ScratchFile

_FLAWED_PICTURES = 32  # they give about 1,000 flawed patches, more than there are features


class Sample:
    """Images are known by their number, from 0 to ``count``. Several threads may `add` them."""

    def __init__(self, scale: Scale, network: Network, count: int) -> None:
        self.scale, self._network, self._count = scale, network, count
        self._shape = (scale.rows * scale.columns, network.width)
        self._bytes = 2 * math.prod(self._shape)
        self._file = ScratchFile()
        self._lock = threading.Lock()
        self._flaws: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
        self._shades = np.zeros((count, self._shape[0]), np.float32)
        self.summaries = np.zeros((count, network.width))  # each image's mean features

    def close(self) -> None:
        self._file.close()

    def add(self, number: int, picture: np.ndarray) -> None:
        patches = self.scale.describe(picture, self._network)
        self.summaries[number] = np.nanmean(patches.features, axis=0)
        self._shades[number] = patches.shades
        self._flaws[number] = [
            flawed_patches(picture, self.scale, self._network, np.random.default_rng(seed))
            for seed in range(number, _FLAWED_PICTURES, self._count)
        ]
        with self._lock:
            self._file.seek(number * self._bytes)
            self._file.write(patches.features.astype(np.float16).tobytes())

    def fit(self, numbers: np.ndarray) -> Metric:
        return self._fit(self._moments(numbers), numbers)

    def held_out(self, numbers: np.ndarray, folds: np.ndarray) -> Iterator[tuple[int, float]]:
        """Each image's number, and its statistic under a fit to the other ``folds``."""
        total = self._moments(numbers)
        for fold in np.unique(folds):
            inside, others = numbers[folds == fold], numbers[folds != fold]
            metric = self._fit(total - self._moments(inside), others)
            for number in inside.tolist():
                yield number, statistic_of(metric.distances(self.patches(number)), WORST_PATCHES)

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
        return fit_metric(moments, places, features, Shading.learn(self._shades[numbers]))
