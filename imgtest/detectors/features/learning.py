"""From good images to a `FeatureDetector`."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from imgtest.detectors.features import outliers
from imgtest.detectors.features.brightness import Brightness
from imgtest.detectors.features.detector import FeatureDetector, ScaleModel
from imgtest.detectors.features.framing import Framing, Glance
from imgtest.detectors.features.groups import folds_of
from imgtest.detectors.features.network import Network
from imgtest.detectors.features.sample import Sample
from imgtest.detectors.features.tail import WORST_PATCHES, Tail
from imgtest.detectors.features.tiling import MOST_SHRINK
from imgtest.engine import thread_count, thread_map
from imgtest.engine.progress import Progress, no_progress
from imgtest.errors import Notice, Refusal

FEWEST_IMAGES = 4  # fewer give no spread worth the name
_USUAL_FROM = 8  # good images that give the distance of a usual patch


class Images(Protocol):
    """Planes that can be gone through more than once."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[np.ndarray]: ...


@dataclass(frozen=True)
class Learnt:
    """``outliers`` are the indices of the images that were left out."""

    detector: FeatureDetector
    outliers: tuple[int, ...]
    notices: tuple[Notice, ...]


def learn_features(
    images: Images,
    network: Network,
    progress: Progress = no_progress,
    *,
    groups: Sequence[int] | None = None,
) -> Learnt:
    """``images`` are planes, each with some pixels. They are read twice, and not kept.

    ``groups`` gives each image's module. Images are numbered by their content, so their order does
    not matter.
    """
    if len(images) < FEWEST_IMAGES:
        cause = f"a model needs {FEWEST_IMAGES} good images or more, and there are {len(images)}."
        raise Refusal("too-few-images", cause)
    glances = [Glance.at(planes) for planes in _reported(images, "Reading the images", progress)]
    order = np.array(sorted(range(len(glances)), key=lambda index: glances[index].digest))
    glances = [glances[index] for index in order]
    known = None if groups is None else np.asarray(groups)[order]
    framing = Framing.learn(glances)
    with ExitStack() as stack:
        samples = [
            stack.enter_context(closing(Sample(scale, network, len(glances))))
            for scale in framing.scales(network.patch, of_modules=groups is not None)
        ]
        _describe(_reported(images, "Running the network", progress), order, framing, samples)
        kept = _plausible(glances, samples[0])
        kept, held_out = _hold_out(samples, kept, known, progress)
        models = tuple(_model(*pair, kept) for pair in zip(samples, held_out, strict=True))
    lighting = Brightness(
        np.array([glances[number].mean for number in kept]),
        np.mean([glances[number].pixel_variance for number in kept], axis=0),
    )
    detector = FeatureDetector(network, framing, models, lighting)
    return Learnt(detector, tuple(sorted(np.delete(order, kept).tolist())), _notices(detector))


def _reported(images: Images, step: str, progress: Progress) -> Iterator[np.ndarray]:
    for index, planes in enumerate(images):
        progress(step, index / len(images))
        yield planes
    progress(step, 1.0)


def _describe(
    images: Iterator[np.ndarray], order: np.ndarray, framing: Framing, samples: list[Sample]
) -> None:
    def add(numbered: tuple[int, np.ndarray]) -> None:
        picture = framing.picture(numbered[1])
        for sample in samples:
            sample.add(numbered[0], picture)

    at_once = thread_count() if len(samples) == 1 else 1  # tiles have threads of their own
    numbered = zip(order.argsort().tolist(), images, strict=True)
    while chunk := list(itertools.islice(numbered, at_once)):
        thread_map(add, chunk)


def _plausible(glances: list[Glance], whole: Sample) -> np.ndarray:
    """The numbers of the images that show the product, at a usual exposure."""
    brightness = np.array([glance.mean.mean() for glance in glances])
    wrong = outliers.badly_exposed(brightness) | outliers.foreign(whole.summaries)
    return _without(np.arange(len(glances)), wrong)


def _hold_out(
    samples: list[Sample], kept: np.ndarray, groups: np.ndarray | None, progress: Progress
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The images of ``kept`` that are not damaged, and their held-out statistics at each scale."""

    def statistics(numbers: np.ndarray, step: str) -> list[np.ndarray]:
        folds = folds_of(samples[0].summaries[numbers], None if groups is None else groups[numbers])
        found = []
        for done, sample in enumerate(samples):
            each: dict[int, float] = {}
            for number, statistic in sample.held_out(numbers, folds):
                each[number] = statistic
                progress(step, (done + len(each) / len(numbers)) / len(samples))
            found.append(np.array([each[number] for number in numbers.tolist()]))
        return found

    held_out = statistics(kept, "Setting the threshold")
    sound = _without(kept, np.any([outliers.damaged(each) for each in held_out], axis=0))
    if len(sound) < len(kept):
        held_out = statistics(sound, "Setting the threshold without outliers")
    return sound, held_out


def _without(numbers: np.ndarray, wrong: np.ndarray) -> np.ndarray:
    return numbers[~wrong] if np.count_nonzero(~wrong) >= FEWEST_IMAGES else numbers


def _model(sample: Sample, held_out: np.ndarray, kept: np.ndarray) -> ScaleModel:
    metric = sample.fit(kept)
    usual = np.nanmedian([metric.distances(sample.patches(each)) for each in kept[:_USUAL_FROM]])
    return ScaleModel(sample.scale, metric, Tail.learn(held_out), WORST_PATCHES, float(usual))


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
