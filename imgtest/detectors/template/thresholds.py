"""From the peaks of a frame to p-values, by peaks over threshold.

A peak is the largest sum of one shape of window. It is put on a log scale, less the good images'
mean for that shape. Each family's highest is then standardised to a z-score. The z-scores of one
sign merge into a soft maximum, which is ranked among the held-out ones of the good images. Beyond
the highest of those, `inference/peaks.py` continues the ranks.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imgtest.inference.peaks import PeaksOverThreshold
from imgtest.scan.windows import Family

_OFFSET = 4.0  # added to a squared peak, or the logarithm would magnify peaks near 0
_GUMBEL = math.pi / math.sqrt(6)  # the deviation of half the squared maximum of normal noise
_SHARPNESS = 2.0  # of the soft maximum; n families that agree add log(n) over this
_LARGEST_LOG = 40  # keeps a limit within single precision
# Where most families vary more than normal noise would, one that does not was probably lucky.
# So each is given at least this share of their median excess variance.
_SHARED_EXCESS = 0.5
# The tail is fitted to the highest 2 * sqrt(n) of n images, and to at most half of them.
_TAIL_ROOTS = 2
# Few images say little of the tail's scale. The prior counts as 3 more images with an excess of
# 0.6 each. With more than 25 good images its weight falls in proportion.
_PRIOR_COUNT, _PRIOR_EXCESS, _PRIOR_FADES = 3, 0.6, 25
_LARGEST_EXCESS = 5.0  # so that one odd image cannot stretch the tail at will


@dataclass(frozen=True, eq=False)
class Thresholds:
    """``peaks`` is good images x signs x shapes, each scored by parts fitted without it.

    ``bonuses`` is signs x families, and is added to the z-scores.
    """

    families: tuple[Family, ...]
    bonuses: np.ndarray
    peaks: np.ndarray

    def z_scores(self, peaks: np.ndarray) -> np.ndarray:
        """Signs x families: by how many deviations the peaks exceed those of good images."""
        centre, spread = self._centre_and_spread
        highest = self._highest(_logs(peaks) - self._shape_means)
        return np.asarray((highest - centre) / spread + self.bonuses)

    def limits(self, z: float, sign: int, family: int) -> np.ndarray:
        """For each shape of a family, the peak that has the z-score ``z``."""
        centre, spread = (part[sign, family] for part in self._centre_and_spread)
        means = self._shape_means[sign, self._starts[family] :][: len(self.families[family].taps)]
        logs = np.minimum(means + centre + (z - self.bonuses[sign, family]) * spread, _LARGEST_LOG)
        return np.asarray(np.sqrt((np.exp(2 * logs) - _OFFSET).clip(1)))

    def z_scores_at(self, ratio: np.ndarray, z: float, sign: int, family: int) -> np.ndarray:
        """The z-scores of peaks that are ``ratio`` times the `limits` of ``z``."""
        limit, spread = self.limits(z, sign, family).mean(), self._centre_and_spread[1]
        return np.asarray(z + (_logs(ratio * limit) - _logs(limit)) / spread[sign, family])

    def log_tail(self, merged: float, sign: int) -> float:
        """The log of the chance that a good image's soft maximum is as high as ``merged``."""
        held_out = self._held_out[sign]
        count = len(held_out)
        tail = min(count // 2, math.ceil(_TAIL_ROOTS * math.sqrt(count)))
        prior = _PRIOR_COUNT * min(_PRIOR_FADES / count, 1)
        law = PeaksOverThreshold(held_out, tail, prior, _PRIOR_EXCESS, _LARGEST_EXCESS)
        return law.log_pvalue(merged)

    def trimmed_z_scores(self, suspects: int) -> np.ndarray:
        """Images x signs x families: z-scores among all but the ``suspects`` highest images."""
        rest = np.sort(self._family_peaks, axis=0)[: len(self.peaks) - suspects]
        z = (self._family_peaks - rest.mean(axis=0)) / self._spread(rest.var(axis=0, ddof=1))
        return np.where(np.isfinite(self.bonuses), z, 0)

    @cached_property
    def _starts(self) -> np.ndarray:
        """The first shape of each family."""
        return np.cumsum([0, *(len(family.taps) for family in self.families[:-1])])

    @cached_property
    def _shape_means(self) -> np.ndarray:
        return np.asarray(_logs(self.peaks).mean(axis=0))

    @cached_property
    def _family_peaks(self) -> np.ndarray:
        """Each good image's highest log peak in each family, less the mean of the others'."""
        count = len(self.peaks)
        return self._highest(_logs(self.peaks) - self._shape_means) * (count / (count - 1))

    @cached_property
    def _centre_and_spread(self) -> tuple[np.ndarray, np.ndarray]:
        return self._family_peaks.mean(axis=0), self._spread(self._family_peaks.var(axis=0, ddof=1))

    @cached_property
    def _held_out(self) -> np.ndarray:
        """Signs x images, rising: each soft maximum, standardised by the other images alone."""
        count = len(self.peaks)
        off = self._family_peaks - self._family_peaks.mean(axis=0)
        squares = np.square(off).sum(axis=0) - np.square(off) * (count / (count - 1))
        z = off * (count / (count - 1)) / self._spread(squares / (count - 2))
        return np.sort(soft_maximum(z + self.bonuses).T, axis=1)

    def _highest(self, logs: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum.reduceat(logs, self._starts, axis=-1))

    def _spread(self, variance: np.ndarray) -> np.ndarray:
        """Each family's deviation, with a floor, since a few images can agree by chance.

        The floor is that of normal noise, whose squared maximum over n windows is about 2 log n,
        and a part of what the families commonly show beyond that.
        """
        normal_square = _OFFSET + 2 * np.log([family.count for family in self.families])
        seen_square = self._highest(np.exp(2 * self._shape_means))
        least = np.square(_GUMBEL / np.minimum(normal_square, seen_square))
        common = np.median(variance - least, axis=-1, keepdims=True).clip(0)
        return np.asarray(np.sqrt(np.maximum(variance, least + _SHARED_EXCESS * common)))


def soft_maximum(z_scores: np.ndarray) -> np.ndarray:
    """The highest z-score, and more if several families agree."""
    return np.asarray(np.logaddexp.reduce(_SHARPNESS * z_scores, axis=-1) / _SHARPNESS)


def _logs(peaks: np.ndarray) -> np.ndarray:
    return np.asarray(np.log(_OFFSET + np.square(peaks.clip(0), dtype=float)) / 2)
