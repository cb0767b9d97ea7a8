"""From the distances of an image's patches to one statistic, and from that to a p-value."""

import math
from dataclasses import dataclass

import numpy as np

from imgtest.inference.peaks import PeaksOverThreshold
from imgtest.inference.tails import log_t_tail, t_quantile

WORST_PATCHES = 6  # one alone is noisy, and many would dilute a small flaw
# The statistic is a logarithm, so its deviation among good images is much the same for cells,
# textures and objects. Without a prior from that, eight images give an erratic threshold, and
# tails so heavy that no defect gets a small p-value.
_USUAL_SPREAD = 0.2
_USUAL_EXCESS = 0.8 * _USUAL_SPREAD  # the mean excess of a normal sample over its median
_PRIOR_IMAGES = 10  # so many images the prior is worth
_PRIOR_MODULES = 3  # modules differ in their flaws, so far less is known of them beforehand
_TAIL_ROOTS = 3  # the tail is fitted to the highest 3 sqrt(n) of n images, and at most to half
_LARGEST_EXCESS = 1.5  # bounds what a damaged image among the good ones does to the threshold
_LEAST_DISTANCE = 1.0  # less than one deviation in one direction is no distance at all


def worst_places(values: np.ndarray, count: int = WORST_PATCHES) -> np.ndarray:
    """The indices of the ``count`` largest ``values`` that are not NaN."""
    known = np.flatnonzero(np.isfinite(values))
    return known[np.argsort(values[known], kind="stable")[-count:]]


def statistic_of(distances: np.ndarray, worst: int = WORST_PATCHES) -> float:
    """The logarithm of the mean of the ``worst`` largest ``distances`` that are not NaN."""
    largest = np.sort(distances[np.isfinite(distances)])[-worst:]
    return math.log(max(float(largest.mean(dtype=float)), _LEAST_DISTANCE))


def image_tail(held_out: np.ndarray) -> PeaksOverThreshold:
    """The law of a new good image's statistic. Real parts have heavier tails than Student's t."""
    peaks = min(len(held_out) // 2, math.ceil(_TAIL_ROOTS * math.sqrt(len(held_out))))
    return PeaksOverThreshold(
        np.sort(held_out), peaks, _PRIOR_IMAGES, _USUAL_EXCESS, _LARGEST_EXCESS
    )


@dataclass(frozen=True)
class StudentTail:
    """Student's t about ``centre``, scaled by ``spread``. Format 2 takes it for every image."""

    centre: float
    spread: float
    dof: float

    def log_pvalue(self, statistic: float) -> float:
        return log_t_tail((statistic - self.centre) / self.spread, self.dof)

    def limit(self, level: float) -> float:
        """The statistic whose p-value is ``level``."""
        return self.centre + self.spread * t_quantile(math.log(level), self.dof)


@dataclass(frozen=True)
class ModuleTail:
    """The statistic of a cell, where ``worst`` is the law of the worst of a module's ``cells``.

    ``worst`` applies to the root of the squared distance. Modules with and without a minor flaw lie
    so far apart in its logarithm that a limit on that would pass cracks.

    Above the centre of ``worst``, a cell's p-value is that of the module over the number of cells.
    The checker multiplies by that number, so the level holds for the module. Lower statistics only
    rank cells: their log odds fall in a line from 0 at the ``median`` cell.
    """

    worst: StudentTail
    cells: float
    median: float

    @classmethod
    def learn(cls, held_out: np.ndarray, modules: np.ndarray) -> "ModuleTail":
        """``worst`` predicts a normal sample, with a conjugate prior on its variance."""
        roots = np.exp(worst_of_each(held_out, modules) / 2)
        count, centre = len(roots), float(roots.mean())
        dof, usual = count - 1 + _PRIOR_MODULES, _USUAL_SPREAD / 2 * centre
        variance = (count * float(roots.var()) + _PRIOR_MODULES * usual**2) / dof
        worst = StudentTail(centre, math.sqrt(variance * (1 + 1 / count)), dof)
        median = min(float(np.median(held_out)), 2 * math.log(centre) - _USUAL_SPREAD)
        return cls(worst, max(len(held_out) / count, 2), median)

    def log_pvalue(self, statistic: float) -> float:
        if (root := math.exp(statistic / 2)) >= self.worst.centre:
            return self.worst.log_pvalue(root) - math.log(self.cells)
        return -float(np.logaddexp(0, self._slope * (statistic - self.median)))

    def limit(self, level: float) -> float:
        if level * self.cells <= 0.5:
            return 2 * math.log(self.worst.limit(level * self.cells))
        return self.median + math.log(1 / level - 1) / self._slope

    @property
    def _slope(self) -> float:
        return math.log(2 * self.cells - 1) / (2 * math.log(self.worst.centre) - self.median)


Tail = PeaksOverThreshold | StudentTail | ModuleTail


def worst_of_each(statistics: np.ndarray, modules: np.ndarray) -> np.ndarray:
    """The highest statistic of each module."""
    return np.array([statistics[modules == module].max() for module in np.unique(modules)])
