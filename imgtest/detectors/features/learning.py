"""From good images to a `FeatureDetector`."""

import itertools
import math
from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import Self

import numpy as np

from imgtest.detectors.features.appearance import Appearance
from imgtest.detectors.features.brightness import Brightness
from imgtest.detectors.features.detector import FeatureDetector, ScaleModel
from imgtest.detectors.features.framing import Framing, Glance
from imgtest.detectors.features.groups import folds_of
from imgtest.detectors.features.network import Network
from imgtest.detectors.features.sample import Sample
from imgtest.detectors.features.tail import WORST_PATCHES, ModuleTail, Tail, worst_of_each
from imgtest.detectors.features.tiling import MOST_SHRINK
from imgtest.detectors.learnt import Fitted, Images
from imgtest.engine import thread_count, thread_map
from imgtest.engine.progress import Progress, no_progress
from imgtest.errors import Notice

_USUAL_FROM = 8  # good images that give the distance of a usual patch
# An outlier lies so many robust deviations above the median, and at so many times its distance.
# A lower bar would trim the tail of the good images, and with it the threshold.
_ODD_DEVIATIONS, _ODD_FACTOR = 3.5, 4.0
_MAD_TO_DEVIATION = 1.4826


class FeatureLearner:
    """A `Learner` for use in a ``with`` block. The network sees each image once for all fits.

    If the images are cells, ``modules`` names the module of each, by the image's number.
    """

    def __init__(
        self,
        network: Network,
        modules: Sequence[str] | None = None,
        progress: Progress = no_progress,
    ) -> None:
        self._network, self._modules, self._progress = network, modules, progress
        self._files = ExitStack()
        self._rows: dict[int, int] = {}  # of each image, in the glances and the samples
        self._glances: list[Glance] = []
        self._samples: list[Sample] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._files.close()

    def __call__(self, good: Images, suspects: int) -> Fitted[FeatureDetector]:
        if not self._rows:
            self._describe(good)
        rows = np.array([self._rows[image] for image in good.chosen])
        modules = None
        if self._modules is not None:
            modules = np.unique([self._modules[i] for i in good.chosen], return_inverse=True)[1]
        folds = folds_of(self._samples[0].summaries[rows], modules)
        held_out = [self._held_out(sample, rows, folds) for sample in self._samples]
        models = tuple(
            _model(sample, rows, statistics, modules)
            for sample, statistics in zip(self._samples, held_out, strict=True)
        )
        lighting = Brightness(
            np.array([self._glances[row].mean for row in rows]),
            np.mean([self._glances[row].pixel_variance for row in rows], axis=0),
        )
        appearance = Appearance.learn(
            map(self._framing.cut, good.each("Finding the typical image"))
        )
        detector = FeatureDetector(self._network, self._framing, models, lighting, appearance)
        oddness = np.max([_oddness(statistics, modules) for statistics in held_out], axis=0)
        return Fitted(detector, oddness, _notices(detector))

    def _describe(self, good: Images) -> None:
        """Settle the framing, and run the network on each image."""
        self._rows = {image: row for row, image in enumerate(good.chosen)}
        self._glances = [Glance.at(planes) for planes in good.each("Measuring exposure")]
        self._framing = Framing.learn(self._glances)
        self._samples = [
            self._files.enter_context(closing(Sample(scale, self._network, len(good))))
            for scale in self._framing.scales(
                self._network.patch, of_modules=self._modules is not None
            )
        ]

        def add(numbered: tuple[int, np.ndarray]) -> None:
            picture = self._framing.picture(numbered[1])
            for sample in self._samples:
                sample.add(numbered[0], picture)

        at_once = thread_count() if len(self._samples) == 1 else 1  # tiles have their own threads
        numbered = enumerate(good.each("Running the network"))
        while chunk := list(itertools.islice(numbered, at_once)):
            thread_map(add, chunk)

    def _held_out(self, sample: Sample, rows: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """The statistic of each of ``rows``, under a fit to the other folds."""
        statistics: dict[int, float] = {}
        for row, statistic in sample.held_out(rows, folds):
            statistics[row] = statistic
            done = self._samples.index(sample) + len(statistics) / len(rows)
            self._progress("Setting the threshold", done / len(self._samples))
        return np.array([statistics[row] for row in rows.tolist()])


def _model(
    sample: Sample, rows: np.ndarray, held_out: np.ndarray, modules: np.ndarray | None
) -> ScaleModel:
    metric = sample.fit(rows)
    usual = np.nanmedian([metric.distances(sample.patches(row)) for row in rows[:_USUAL_FROM]])
    tail = Tail.learn(held_out) if modules is None else ModuleTail.learn(held_out, modules)
    return ScaleModel(sample.scale, metric, tail, WORST_PATCHES, float(usual))


def _oddness(held_out: np.ndarray, modules: np.ndarray | None) -> np.ndarray:
    """Above 1 for an outlier. A cell is held to the worst cells of the modules."""
    peers = held_out if modules is None else worst_of_each(held_out, modules)
    median = np.median(peers)
    deviation = _MAD_TO_DEVIATION * float(np.median(np.abs(peers - median)))
    return np.asarray((held_out - median) / max(_ODD_DEVIATIONS * deviation, math.log(_ODD_FACTOR)))


def _notices(detector: FeatureDetector) -> tuple[Notice, ...]:
    rows = detector.framing.box(detector.shape)[0]
    shrink = (rows.stop - rows.start) / (detector.models[-1].scale.rows * detector.network.patch)
    if round(shrink) <= MOST_SHRINK:
        return ()
    message = (
        f"The network sees these large images shrunk {shrink:.1f} times, so it may miss a flaw "
        f"that is less than {shrink:.0f} pixels wide."
    )
    return (Notice("images-shrunk", message),)
