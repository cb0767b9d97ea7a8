"""An image's brightness against that of the good images.

The network sees every image at one brightness, so only this test finds a uniformly dim one.
"""

from dataclasses import dataclass

import numpy as np

from imgtest.detectors.base import Mean
from imgtest.detectors.learnt import brightness_dof

_WEIGHT = 0.25  # in the score: brightness says far less about damage than the features do
_DIMMEST = 1e-3  # of the usual brightness; the logarithm of a black image needs a floor
_WIDEST_RATIO = 50.0  # means that differ more lie around zero, as those of dark frames do


def pixel_moments(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The mean of each channel, their covariance over the pixels, and the number of pixels."""
    known = np.isfinite(planes).all(axis=0)
    values = planes.reshape(len(planes), -1) if known.all() else planes[:, known]
    mean = values.mean(axis=1, dtype=float)
    centred = values - mean[:, None]
    return mean, centred @ centred.T / values.shape[1], values.shape[1]


@dataclass(frozen=True, eq=False)
class Brightness:
    """``means`` has a row of channels for each good image; ``pixel_variance`` is their mean one.

    Brightness varies by factors, so it is taken as log-normal wherever it is clearly positive. A
    normal fit to cells that differ by a third would let a black one pass.
    """

    means: np.ndarray
    pixel_variance: np.ndarray

    @property
    def usual(self) -> np.ndarray:
        centre = self._transformed().mean(axis=0)
        return np.exp(centre, out=centre, where=self._logarithmic)

    def compare(self, planes: np.ndarray) -> Mean:
        """The covariance is scaled so that a test of the difference is one of the log ratio."""
        mean, _, pixels = pixel_moments(planes)
        usual, count = self.usual, len(self.means)
        slopes = np.array(
            [
                _logarithmic_mean(max(own, _DIMMEST * good), good) if logarithmic else 1.0
                for own, good, logarithmic in zip(mean, usual, self._logarithmic, strict=True)
            ]
        )
        between = np.atleast_2d(np.cov(self._transformed().T)) * (1 + 1 / count)
        return Mean(
            difference=mean - usual,
            reference=usual,
            # The second term keeps good images of one exact brightness from failing all others.
            covariance=between * np.outer(slopes, slopes) + self.pixel_variance / pixels,
            dof=brightness_dof(count, len(mean)),
            pixel_variance=self.pixel_variance + np.cov(self.means.T),
            pixels=pixels,
            weight=_WEIGHT,
        )

    @property
    def _logarithmic(self) -> np.ndarray:
        return np.asarray(self.means.min(axis=0) * _WIDEST_RATIO > np.abs(self.means).max(axis=0))

    def _transformed(self) -> np.ndarray:
        return np.log(self.means, out=self.means.copy(), where=self._logarithmic)


def _logarithmic_mean(first: float, second: float) -> float:
    """The difference of two positive numbers over the difference of their logarithms."""
    excess = first / second - 1
    return second * excess / float(np.log1p(excess)) if excess else second
