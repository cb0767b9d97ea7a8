"""Learning from rejects that have no masks: which patches look like their flaws.

This is multiple-instance learning. The most unusual patches of each reject are taken for its flaw,
and a logistic regression tells them from good patches. Its fit then picks the patches anew.

The regression alone would miss kinds of flaw that it was not shown. So its score is put on the
scale of the distance from good patches, and each patch counts with the larger of the two.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from imgtest.detectors.features.kinds import Examples
from imgtest.detectors.features.metric import Metric
from imgtest.detectors.features.sample import HeldOut, Sample
from imgtest.detectors.features.tail import statistic_of, worst_places

_ROUNDS = 3  # of picking the patches and fitting
_PENALTY = 0.01  # on half the squared weights; a few flaws could be told apart by chance features
_ITERATIONS = 40  # of the fit; more change the ranking no further
_DAMPING = 10.0  # times the mean variance; full whitening would magnify directions of mere noise
# Each good image gives its most unusual patches, and twice as many at random. Their number is
# within these bounds, and otherwise such that all images together give so many unusual ones.
_UNUSUAL_EACH, _UNUSUAL_IN_ALL = (2, 12), 1200
_HIGH = 0.9  # a quantile near the threshold, which one good image with a flaw does not move
_LEAST_SPREAD = 0.05  # of a statistic among good images, which may be all but identical


@dataclass(frozen=True, eq=False)
class Likeness:
    """How much a patch is like the flaws of the rejects, as a squared distance."""

    direction: np.ndarray
    intercept: float

    def distances(self, offsets: np.ndarray) -> np.ndarray:
        return np.square((offsets @ self.direction + self.intercept).clip(0))


@dataclass(frozen=True, eq=False)
class Lesson:
    """``good`` and ``rejects`` are their statistics, each by a fit that has not seen the image."""

    likeness: Likeness
    examples: Examples
    good: np.ndarray
    rejects: np.ndarray


def learn_from_rejects(
    sample: Sample, metric: Metric, good: Sequence[HeldOut], rejects: Sequence[Sequence[int]]
) -> Lesson:
    """A reject is the numbers of its views in ``sample``: one image, or the cells of a module."""
    sound, sound_folds = _sound_patches(sample, good)
    whitening = _half_whitening(sound)
    sound = sound @ whitening

    def offsets(view: int) -> np.ndarray:
        return metric.offsets(sample.patches(view))

    def flaws_by(scores: dict[int, np.ndarray]) -> list[np.ndarray]:
        worst = (max(views, key=lambda view: _top_mean(scores[view])) for views in rejects)
        return [offsets(view)[worst_places(scores[view])] @ whitening for view in worst]

    unusual = {view: metric.distances(sample.patches(view)) for each in rejects for view in each}
    flaws = flaws_by(unusual)
    for _ in range(_ROUNDS - 1):
        direction = whitening @ _separating(flaws, sound)
        flaws = flaws_by({view: offsets(view) @ direction for view in unusual})
    # The rejects are dealt out to the folds of the good images, and held out with them.
    folds = int(sound_folds.max()) + 1
    directions = []
    for fold in range(folds):
        others = [flaw for index, flaw in enumerate(flaws) if index % folds != fold] or flaws
        directions.append(whitening @ _separating(others, sound[sound_folds != fold]))
    scores = [one.metric.offsets(sample.patches(one.number)) @ directions[one.fold] for one in good]
    slope, intercept = _matched([one.distances for one in good], scores)

    def statistic(distances: np.ndarray, score: np.ndarray) -> float:
        return statistic_of(np.maximum(distances, np.square((slope * score + intercept).clip(0))))

    of_rejects = [
        max(statistic(unusual[view], offsets(view) @ directions[index % folds]) for view in views)
        for index, views in enumerate(rejects)
    ]
    return Lesson(
        Likeness(slope * whitening @ _separating(flaws, sound), intercept),
        Examples.of(flaws, whitening),
        np.array([statistic(one.distances, own) for one, own in zip(good, scores, strict=True)]),
        np.array(of_rejects),
    )


def _sound_patches(sample: Sample, good: Sequence[HeldOut]) -> tuple[np.ndarray, np.ndarray]:
    """Offsets of good patches, and their folds. The unusual ones show harmless oddities."""
    rng = np.random.default_rng(0)
    count = int(np.clip(_UNUSUAL_IN_ALL // len(good), *_UNUSUAL_EACH))
    patches, folds = [], []
    for one in good:
        ordinary = rng.choice(np.flatnonzero(np.isfinite(one.distances)), 2 * count)
        places = np.r_[worst_places(one.distances, count), ordinary]
        patches.append(one.metric.offsets(sample.patches(one.number))[places])
        folds += [one.fold] * len(places)
    return np.vstack(patches), np.array(folds)


def _half_whitening(patches: np.ndarray) -> np.ndarray:
    """A matrix that damps the directions in which the ``patches`` vary most."""
    variances, directions = np.linalg.eigh(patches.T.astype(float) @ patches / len(patches))
    damped = variances + _DAMPING * max(variances.mean(), 1e-12)
    return np.asarray(directions / np.sqrt(damped), np.float32)


def _separating(flaws: Iterable[np.ndarray], sound: np.ndarray) -> np.ndarray:
    """The weights of a logistic regression in which both classes count alike.

    They are scaled to a deviation of 1 among the ``sound`` patches, so that fits can be compared.
    """
    from scipy import optimize, special

    flawed = np.vstack(list(flaws))
    patches, counts = np.vstack([flawed, sound]), np.array([len(flawed), len(sound)])
    signs, shares = np.repeat([[1, -1], 0.5 / counts], counts, axis=1).astype(np.float32)

    def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        weights = parameters[:-1].astype(np.float32)
        margins = signs * (patches @ weights + np.float32(parameters[-1]))
        slopes = -shares * signs * special.expit(-margins)
        value = shares @ np.logaddexp(0, -margins) + _PENALTY / 2 * weights @ weights
        return float(value), np.r_[slopes @ patches + _PENALTY * weights, slopes.sum()].astype(
            float
        )

    start, options = np.zeros(patches.shape[1] + 1), {"maxiter": _ITERATIONS, "ftol": 1e-5}
    fit = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    weights = fit.x[:-1].astype(np.float32)
    return np.asarray(weights / max(float((sound @ weights).std()), 1e-6))


def _matched(distances: Sequence[np.ndarray], scores: Sequence[np.ndarray]) -> tuple[float, float]:
    """The slope and intercept that take a score to the root of a distance.

    The worst patches of good images then have the same median and upper quantile in both, so the
    two share the level about evenly.
    """
    root, high_root = np.quantile(np.exp([statistic_of(d) / 2 for d in distances]), [0.5, _HIGH])
    score, high_score = np.quantile([_top_mean(each) for each in scores], [0.5, _HIGH])
    slope = max(high_root - root, _LEAST_SPREAD * root) / max(high_score - score, _LEAST_SPREAD)
    return float(slope), float(root - slope * score)


def _top_mean(values: np.ndarray) -> float:
    return float(values[worst_places(values)].mean())
