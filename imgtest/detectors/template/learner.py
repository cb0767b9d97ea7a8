"""Learning a template: a few passes over the good images, with one in memory at a time."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from imgtest.detectors.learnt import Fitted, Images
from imgtest.detectors.template.detector import TemplateDetector
from imgtest.detectors.template.expectation import Expectation
from imgtest.detectors.template.maps import Mapper, brightness, difference
from imgtest.detectors.template.model import Model
from imgtest.detectors.template.oddness import oddness_of
from imgtest.detectors.template.sensitivity import width_notices
from imgtest.detectors.template.spreads import bin_spread, encode, noise_table
from imgtest.detectors.template.variation import learn_expectation
from imgtest.errors import Notice
from imgtest.residual.planes import channel_means

_NOISE_IMAGES = 12  # from which the table of noise is made; more would only take longer
_TRY_MODEL = Notice("try-model", "The good images differ by texture, as cells do.")


@dataclass(frozen=True)
class _HeldOut:
    """A good image beside what the other images alone would expect of it."""

    planes: np.ndarray
    matched: np.ndarray
    gains: np.ndarray
    nearest: np.ndarray

    def bins(self, mapper: Mapper) -> list[np.ndarray]:
        return mapper.maps(self.planes, self.matched, self.gains).bins()


@dataclass(frozen=True)
class _Totals:
    """``squares`` has each layer's sum of squared bins. The rest has a row per good image.

    ``weights`` says how often an image's own variation is in the squares: once as itself, and
    again through the others' expected images. ``extremes`` is as `oddness_of` takes it.
    """

    squares: list[np.ndarray]
    weights: np.ndarray
    extremes: np.ndarray
    means: np.ndarray
    pixel_variances: np.ndarray


def fit_template(good: Images, suspects: int) -> Fitted[TemplateDetector]:
    """A `Learner`."""
    model, extremes = _fit(good)
    detector = TemplateDetector(model)
    oddness, spotted = oddness_of(model, extremes, suspects)
    notices = width_notices(detector, next(good.each("Trying the baseline")))
    if spotted:
        message = (
            "Small bright spots, such as cosmic rays, are in "
            f"{good.names(good.chosen[row] for row in spotted)}. The baseline takes such spots as "
            "normal. If they are faults, leave these images out."
        )
        notices.append(Notice("bright-spots", message))
    return Fitted(detector, oddness, (*notices, *[_TRY_MODEL] * detector.textured))


def _fit(good: Images) -> tuple[Model, np.ndarray]:
    """A model of the chosen images, and their extremes."""
    count, expectation = len(good), learn_expectation(good)
    mapper = Mapper(expectation, _noise(good, expectation))
    totals = _totals(good, mapper)
    model = Model(
        mapper,
        tuple(map(encode, _spreads(mapper, totals.squares, count))),
        np.array(list(_held_out_peaks(good, mapper, totals)), np.float32),
        totals.means,
        # A new image is further from the mean than those that made it.
        totals.pixel_variances.mean(axis=0) * (count + 1) / (count - 1),
    )
    return model, totals.extremes


def _held_out(good: Images, expectation: Expectation, task: str) -> Iterator[_HeldOut]:
    for row, planes in enumerate(good.each(task)):
        pull = (planes - expectation.mean) / (len(good) - 1)
        pull[np.isnan(pull)] = 0
        nearest = expectation.nearest(planes, without=row)
        matched, gains = expectation.matched(expectation.expected(nearest, pull), planes)
        yield _HeldOut(planes, matched, gains, nearest)


def _noise(good: Images, expectation: Expectation) -> np.ndarray:
    samples = (
        (
            brightness(expectation, one.matched, one.gains),
            difference(expectation, one.planes, one.matched, one.gains),
        )
        for one in itertools.islice(_held_out(good, expectation, "Measuring noise"), _NOISE_IMAGES)
    )
    return noise_table(expectation, samples, good.step)


def _totals(good: Images, mapper: Mapper) -> _Totals:
    squares = [np.zeros(layer.shape, np.float32) for layer in mapper.layers]
    neighbours, extremes, means, variances = [], [], [], []
    for one in _held_out(good, mapper.expectation, "Measuring spreads"):
        bins = one.bins(mapper)
        for total, layer in zip(squares, bins, strict=True):
            total += np.square(layer)
        extremes.append([[-layer.min() for layer in bins], [layer.max() for layer in bins]])
        neighbours.append(one.nearest)
        change = one.planes - mapper.expectation.mean
        means.append(channel_means(change))
        variances.append(_pixel_variance(change))
    logs = np.log1p(np.array(extremes, float).clip(0))
    return _Totals(squares, _weights(neighbours), logs, np.array(means), np.array(variances))


def _weights(neighbours: list[np.ndarray]) -> np.ndarray:
    """One for each image, plus its squared shares in the others' expected images."""
    count = len(neighbours)
    if not len(neighbours[0]):  # each of the others expects the mean of count - 1 images
        return np.full(count, 1 + 1 / (count - 1))
    uses = np.bincount(np.concatenate(neighbours), minlength=count)
    return np.asarray(1 + uses / len(neighbours[0]) ** 2)


def _held_out_peaks(good: Images, mapper: Mapper, totals: _Totals) -> Iterator[np.ndarray]:
    """Each image's peaks, against spreads from which it has been taken out."""
    images = _held_out(good, mapper.expectation, "Setting thresholds")
    for one, weight in zip(images, totals.weights.tolist(), strict=True):
        bins = one.bins(mapper)
        pairs = zip(totals.squares, bins, strict=True)
        others = (total - weight * np.square(layer) for total, layer in pairs)
        spreads = _spreads(mapper, others, len(good) - weight)
        yield mapper.peaks([layer / spread for layer, spread in zip(bins, spreads, strict=True)])


def _spreads(mapper: Mapper, squares: Iterable[np.ndarray], count: float) -> Iterator[np.ndarray]:
    for layer, total in zip(mapper.layers, squares, strict=True):
        yield bin_spread(layer, total, count, textured=mapper.expectation.textured)


def _pixel_variance(change: np.ndarray) -> np.ndarray:
    """Taken about 0, so that it holds the variation of the mean too."""
    flat = change.reshape(len(change), -1)
    known = np.isfinite(flat[0])
    flat = flat if known.all() else flat[:, known]
    return np.asarray(np.einsum("ap,bp->ab", flat, flat, dtype=float) / max(flat.shape[1], 1))
