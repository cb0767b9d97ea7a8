"""P-values from the scores of held-out good images: ranks, and peaks over a threshold beyond them.

Ranks end at 1 / (n + 1). So the k highest are taken to exceed the next one, u, by exponential
amounts with the sum S. Averaged over the unknown rate, that is the generalised Pareto tail

    P(X > x) = (k + 1) / (n + 1) * (1 + (x - u) / S) ** -k
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_CERTAIN = 3  # this far below the lowest score, the p-value reaches 1
_TIE_AT_TAIL, _TIE = 1e-12, 1e-9  # so that equal scores, as among renders, take the best rank


@dataclass(frozen=True, eq=False)
class PeaksOverThreshold:
    """The excesses of the highest ``peaks`` of the rising ``scores`` are taken as exponential.

    Their rate has a gamma prior, worth ``prior_count`` excesses of ``prior_excess``. A new excess
    then follows a Lomax law, whose tail is the heavier the fewer scores there are. None counts as
    more than ``largest_excess``, so that one odd image cannot stretch the tail at will.
    """

    scores: np.ndarray
    peaks: int
    prior_count: float
    prior_excess: float
    largest_excess: float

    def log_pvalue(self, score: float) -> float:
        """The log of the chance that a good image scores as high."""
        start, chance, scale, shape = self._lomax
        if score <= start + _TIE_AT_TAIL:
            return math.log(np.interp(score - _TIE, *self._ranks))
        return math.log(chance) - shape * math.log1p((score - start) / scale)

    def limit(self, level: float) -> float:
        """The score whose p-value is ``level``."""
        start, chance, scale, shape = self._lomax
        if level >= chance:
            scores, chances = self._ranks
            return float(np.interp(level, chances[::-1], scores[::-1]))
        return start + scale * math.expm1(math.log(chance / level) / shape)

    @cached_property
    def _ranks(self) -> tuple[np.ndarray, np.ndarray]:
        count = len(self.scores)
        chances = np.arange(count + 1, 0, -1) / (count + 1)
        return np.r_[float(self.scores[0] - _CERTAIN), self.scores], chances

    @cached_property
    def _lomax(self) -> tuple[float, float, float, float]:
        """Where the tail starts, the chance to get there, and its scale and shape."""
        start = float(self.scores[-self.peaks - 1])
        excess = float(np.minimum(self.scores[-self.peaks :] - start, self.largest_excess).sum())
        scale = excess + self.prior_count * self.prior_excess
        return (
            start,
            (self.peaks + 1) / (len(self.scores) + 1),
            scale,
            self.peaks + self.prior_count,
        )
