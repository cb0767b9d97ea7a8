"""The scores and p-values of one frame's maps."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from imgtest.detectors.template.maps import Maps
from imgtest.detectors.template.model import Model
from imgtest.inference.tails import solve
from imgtest.scan.windows import coarsen

# The shares of the level for dark (0) and bright (1) windows. Most defects are dark.
SHARES = {"two-sided": {0: 0.75, 1: 0.25}, "less": {0: 1.0}, "greater": {1: 1.0}}
# Texture mostly fails because many families agree, none of which would fail alone. Its windows are
# therefore marked from a z-score that is so much lower.
_AGREEING = 1.5


@dataclass(frozen=True)
class Scorer:
    """``beyond`` is the result of `shares_beyond`, if there is a tolerance."""

    model: Model
    maps: Maps
    beyond: list[np.ndarray] | None
    shares: dict[int, float]

    def scores(self, without: np.ndarray) -> list[np.ndarray]:
        scores = self.model.scores(self.maps, without)
        if self.beyond is None:
            return scores
        return [bins * share for bins, share in zip(scores, self.beyond, strict=True)]

    def z_scores(self, without: np.ndarray) -> np.ndarray:
        return self.model.thresholds.z_scores(self.model.mapper.peaks(self.scores(without)))

    def log_bound(self, sign: int, merged: float) -> float:
        """The log p-value, corrected for the other sign. It can exceed 0, so that it ranks."""
        return self.model.thresholds.log_tail(merged, sign) - math.log(self.shares[sign])

    def log_pvalue(self, sign: int, z: float) -> float:
        return min(self.log_bound(sign, z), 0.0)

    def marking_threshold(self, sign: int, log_level: float, z_scores: np.ndarray) -> float:
        """The z-score from which the windows of a rejected frame are marked. One reaches it."""
        alone = solve(partial(self.log_bound, sign), log_level)
        return float(min(alone - _AGREEING * self.model.expectation.textured, z_scores[sign].max()))


def shares_beyond(
    maps: Maps, residual: np.ndarray, raw: np.ndarray, margin: np.ndarray
) -> list[np.ndarray]:
    """For each layer, the share of each bin's difference that exceeds the tolerance ``margin``.

    The difference is the smaller of those before (``raw``) and after matching the brightness.
    """
    sums = np.concatenate([np.nan_to_num(residual), np.nan_to_num(raw), maps.known[None]])
    shares, channels = [], len(residual)
    for _ in range(max(layer.octave for layer in maps.layers) + 1):
        size = np.minimum(np.abs(sums[:channels]), np.abs(sums[channels:-1]))
        excess = (size - margin[:, None, None] * sums[-1]).clip(0)
        shares.append(np.divide(excess, size, out=excess, where=size > 0).astype(np.float32))
        sums = coarsen(sums)
    return [shares[layer.octave][layer.channel] for layer in maps.layers]
