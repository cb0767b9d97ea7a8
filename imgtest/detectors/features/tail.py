"""From the distances of an image's patches to one statistic, and from that to a p-value."""

import math
from dataclasses import dataclass

import numpy as np

from imgtest.inference.tails import log_t_tail, t_quantile

WORST_PATCHES = 6  # one alone is noisy, and many would dilute a small flaw
# The statistic is a logarithm, so its deviation among good images is much the same for cells,
# textures and objects. That counts as much as so many images would. Without it, eight images give
# an erratic threshold, and tails so heavy that no defect gets a small p-value.
_USUAL_SPREAD, _PRIOR_DOF = 0.2, 15
_MODULE_PRIOR_DOF = 3  # modules differ in their flaws, so far less is known of them beforehand
_LEAST_DISTANCE = 1.0  # less than one deviation in one direction is no distance at all


def statistic_of(distances: np.ndarray, worst: int) -> float:
    """The logarithm of the mean of the ``worst`` largest ``distances`` that are not NaN."""
    largest = np.sort(distances[np.isfinite(distances)])[-worst:]
    return math.log(max(float(largest.mean(dtype=float)), _LEAST_DISTANCE))


@dataclass(frozen=True)
class Tail:
    """The statistic of a new good image: Student's t about ``centre``, scaled by ``spread``."""

    centre: float
    spread: float
    dof: float

    @classmethod
    def learn(
        cls, held_out: np.ndarray, usual: float = _USUAL_SPREAD, prior_dof: float = _PRIOR_DOF
    ) -> "Tail":
        """The posterior predictive distribution under a conjugate prior on the variance."""
        count = len(held_out)
        dof = count - 1 + prior_dof
        variance = (count * float(held_out.var()) + prior_dof * usual**2) / dof
        return cls(float(held_out.mean()), math.sqrt(variance * (1 + 1 / count)), dof)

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

    worst: Tail
    cells: float
    median: float

    @classmethod
    def learn(cls, held_out: np.ndarray, modules: np.ndarray) -> "ModuleTail":
        roots = np.exp(worst_of_each(held_out, modules) / 2)
        worst = Tail.learn(roots, _USUAL_SPREAD / 2 * float(roots.mean()), _MODULE_PRIOR_DOF)
        median = min(float(np.median(held_out)), 2 * math.log(worst.centre) - _USUAL_SPREAD)
        return cls(worst, max(len(held_out) / len(roots), 2), median)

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


def worst_of_each(statistics: np.ndarray, modules: np.ndarray) -> np.ndarray:
    """The highest statistic of each module."""
    return np.array([statistics[modules == module].max() for module in np.unique(modules)])
