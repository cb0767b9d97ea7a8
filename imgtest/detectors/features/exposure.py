"""From counts of any depth and any number of channels to the colours that the network expects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_WHITE = 0.9  # where the bright end of a typical good image lies, which leaves room above it
_DARKEST = 0.4  # its dark end lies no higher, so that faint contrast on a large offset is seen
_MOST_STRETCH = 20.0  # more would turn the noise of a flat image into texture
_MOST_GAIN = 2.0  # good lots differ by less; a far dimmer image stays dark, and its shade fails it
_RANGE = (-0.25, 1.5)  # hot pixels far beyond white would swamp their patch
_QUANTILES = np.linspace(0.01, 0.99, 99)
_SAMPLE = 100_000  # pixels that give the quantiles


def quantiles_of(planes: np.ndarray) -> np.ndarray:
    """The percentiles 1 to 99 of the values of all channels."""
    values = planes[np.isfinite(planes)]
    if values.size > _SAMPLE:
        # A regular stride could lock onto a periodic pattern.
        values = values[np.random.RandomState(0).randint(values.size, size=_SAMPLE)]
    ranks = np.arange(values.size)  # one sort is several times as fast as `np.quantile`
    return np.interp(_QUANTILES * ranks[-1], ranks, np.sort(values))


@dataclass(frozen=True)
class Exposure:
    """Takes each image to the brightness of the good ones, and then stretches all alike.

    ``black`` is no light, in counts. ``lit`` is the `lit_level` of a typical good image above
    that. An image's own lit level becomes ``grey``, and twice that level ``grey + slope``.
    """

    black: float
    lit: float
    grey: float
    slope: float

    @classmethod
    def learn(cls, quantiles: Sequence[np.ndarray]) -> "Exposure":
        """From the `quantiles_of` each good image."""
        black = min(0.0, float(np.median([each[0] for each in quantiles])))
        levels = np.array([lit_level(each - black) for each in quantiles])
        lit = float(np.median(levels))
        if lit <= 0:
            return cls(black, 1.0, _WHITE, _WHITE)
        ends = (np.array(quantiles)[:, [0, -1]] - black) / levels.clip(lit / _MOST_GAIN)[:, None]
        dark, bright = np.median(ends, axis=0).tolist()
        wanted = (_WHITE - _DARKEST) / max(bright - dark, 1e-9)
        slope = max(_WHITE / bright, min(wanted, _MOST_STRETCH))
        return cls(black, lit, _WHITE - slope * (bright - 1), slope)

    def picture(self, planes: np.ndarray) -> np.ndarray:
        """One channel, or red, green and blue, from about 0 to 1. NaN stays NaN."""
        lit = lit_level(quantiles_of(planes) - self.black)
        lit = min(max(lit, self.lit / _MOST_GAIN), self.lit * _MOST_GAIN)
        relative = _colours((planes - self.black) / lit - 1).astype(np.float32)
        return np.asarray((self.grey + self.slope * relative).clip(*_RANGE))


def lit_level(quantiles: np.ndarray) -> float:
    """The median of the brighter part, which a dark background or a dead area does not move."""
    lit = quantiles[quantiles >= quantiles[-1] / 2]
    return float(np.median(lit)) if lit.size else 0.0


def _colours(planes: np.ndarray) -> np.ndarray:
    """Any other number of channels is blended into three, in their order."""
    if len(planes) in (1, 3):
        return planes
    distances = np.abs(np.linspace(0, 2, len(planes)) - np.arange(3)[:, None])
    weights = (1 - distances).clip(1e-9)
    return np.tensordot(weights / weights.sum(axis=1, keepdims=True), planes, 1)
