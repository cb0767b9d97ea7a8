"""What a baseline has learnt at one scale, and how it learns that."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from imgtest.detectors.features.kinds import Examples
from imgtest.detectors.features.metric import Metric
from imgtest.detectors.features.regions import heat_of
from imgtest.detectors.features.rejects import Likeness, learn_from_rejects
from imgtest.detectors.features.sample import Sample
from imgtest.detectors.features.tail import (
    WORST_PATCHES,
    ModuleTail,
    Tail,
    image_tail,
    statistic_of,
)
from imgtest.detectors.features.tiling import Patches, Scale

_USUAL_FROM = 8  # good images that give the distance of a usual patch


@dataclass(frozen=True, eq=False)
class ScaleModel:
    """The statistic takes the ``worst`` patches. ``usual`` is the median distance of a good patch.

    It has a ``likeness`` if it has learnt from rejects, and ``examples`` if these had kinds.
    """

    scale: Scale
    metric: Metric
    tail: Tail
    worst: int
    usual: float
    likeness: Likeness | None = None
    examples: Examples | None = None

    def distances(self, patches: Patches) -> np.ndarray:
        """Rows x columns of patches."""
        distances = self.metric.distances(patches)
        if self.likeness is not None:
            distances = np.maximum(distances, self.likeness.distances(self.metric.offsets(patches)))
        return distances.reshape(self.scale.rows, self.scale.columns)

    def log_pvalue(self, distances: np.ndarray) -> float:
        return self.tail.log_pvalue(statistic_of(distances, self.worst))

    def heat(self, distances: np.ndarray, level: float, shape: tuple[int, int]) -> np.ndarray:
        limit = math.exp(min(self.tail.limit(level), 50))  # more would overflow
        return heat_of(distances, self.usual, limit, shape)

    def within(self, distances: np.ndarray, area: np.ndarray) -> np.ndarray:
        """``distances`` with those that do not touch the pixels ``area`` made usual."""
        return np.where(self._touching(area), distances, self.usual)

    def cosines(self, patches: Patches, distances: np.ndarray, area: np.ndarray) -> np.ndarray:
        """How much the flaw in the pixels ``area`` is like that of each reject."""
        assert self.examples is not None
        own = np.where(self._touching(area), distances, np.nan).ravel()
        return self.examples.cosines(self.metric.offsets(patches), own)

    def _touching(self, area: np.ndarray) -> np.ndarray:
        import cv2

        size = (self.scale.columns, self.scale.rows)
        return np.asarray(
            cv2.resize(area.astype(np.float32), size, interpolation=cv2.INTER_AREA) > 0
        )


@dataclass(frozen=True, eq=False)
class ScaleFit:
    """``unusual`` is each good image's held-out statistic, without regard to rejects.

    ``of_rejects`` is the held-out log p-value of each reject's worst view.
    """

    model: ScaleModel
    unusual: np.ndarray
    of_rejects: list[float]


def fit_scale(
    sample: Sample,
    good: np.ndarray,
    folds: np.ndarray,
    modules: np.ndarray | None,
    rejects: Sequence[Sequence[int]],
    progress: Callable[[float], None],
) -> ScaleFit:
    """``good`` and ``rejects`` are numbers in ``sample``. Each good image has a fold."""
    found = {}
    for one in sample.held_out(good, folds):
        found[one.number] = one
        progress(len(found) / len(good))
    held_out = [found[number] for number in good.tolist()]
    unusual = np.array([statistic_of(one.distances) for one in held_out])
    metric = sample.fit(good)
    usual = np.nanmedian([metric.distances(sample.patches(each)) for each in good[:_USUAL_FROM]])
    lesson = learn_from_rejects(sample, metric, held_out, rejects) if rejects else None
    statistics = lesson.good if lesson else unusual
    tail = image_tail(statistics) if modules is None else ModuleTail.learn(statistics, modules)
    learnt = (lesson.likeness, lesson.examples) if lesson else (None, None)
    model = ScaleModel(sample.scale, metric, tail, WORST_PATCHES, float(usual), *learnt)
    return ScaleFit(model, unusual, list(map(tail.log_pvalue, lesson.rejects)) if lesson else [])
