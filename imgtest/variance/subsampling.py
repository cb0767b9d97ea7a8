"""Subsampling: what the blocks of a field say about a statistic of the whole."""

import math
from dataclasses import dataclass

import numpy as np

from imgtest.errors import Refusal
from imgtest.settings import Settings
from imgtest.variance.blocks import Blocks, block_autocovariances
from imgtest.variance.estimator import summands
from imgtest.variance.field import Field, Summary

CONFIDENCE = 0.9
# Neighbouring rings err alike, so at the paper's 90% one false ring often drags in more.
_RING_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Sampler:
    field: Field
    summary: Summary
    settings: Settings

    def whole(self, lags: tuple[int, ...]) -> np.ndarray:
        return summands(self.field, self.summary, lags, self.settings.paper)

    def replicates(
        self, blocks: Blocks, channel: int, lags: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Autocovariances (lags x blocks) of the usable blocks, and each one's share of pixels."""
        centre = 0.0 if self.settings.paper else self.summary.frame_means[:, channel]
        complete = self.summary.pixels == math.prod(self.field.shape)
        gamma, pairs = block_autocovariances(self.field, channel, centre, blocks, lags, complete)
        filled = pairs[0] / max(pairs[0].max(), 1)
        usable = filled >= 0.5
        if usable.sum() < 2:
            raise Refusal("too-few-blocks", "tuning needs at least two blocks.")
        pixels = pairs[0].max() * _pixels_per_pair(blocks, lags[0]) * filled[usable]
        return gamma[:, usable], pixels / self.summary.pixels

    def deviations(
        self, values: np.ndarray, share: np.ndarray, whole: float, lags: tuple[int, ...]
    ) -> np.ndarray:
        """Stand-ins for the error of ``whole``, from its ``values`` in blocks."""
        if self.settings.paper:
            return (values - whole) * np.sqrt(share)
        # Blocks overlap the whole, and so vary less about it: the finite-population factor.
        errors = (values - values.mean()) * np.sqrt(share / (1 - share).clip(0.01))
        # Centring in time shrinks the blocks' values, and leaves less data for the whole.
        return errors / self.field.free_share() / math.sqrt(self.field.free_share(lags[0]))

    def differs_from_zero(
        self, values: np.ndarray, share: np.ndarray, whole: float, lags: tuple[int, ...]
    ) -> bool:
        if self.settings.paper:
            # The paper's table is matched by the plain percentiles of the blocks' values.
            low, high = np.quantile(values, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
            return not low <= 0 <= high
        errors = self.deviations(values, share, whole, lags)
        return bool(abs(whole) > np.quantile(np.abs(errors), _RING_CONFIDENCE))


def _pixels_per_pair(blocks: Blocks, lag: np.ndarray) -> float:
    return math.prod(blocks.size) / max(np.prod((blocks.size - np.abs(lag)).clip(0)), 1)
