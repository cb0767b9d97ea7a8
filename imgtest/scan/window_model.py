"""From the sums of a window to its score."""

from dataclasses import dataclass, field

import numpy as np

from imgtest.scan.line_noise import LineNoise
from imgtest.scan.read_noise import ReadNoise
from imgtest.scan.windows import Family


@dataclass(frozen=True)
class WindowModel:
    """How a window with sum S, summed variance V and N pixels is scored.

    Its excess is how far S lies outside ``[low * N, high * N]``. Its variance is
    ``max(V, floor * N) * (1 + tails / N) + rounding + shared_variance * N``. Its score is the
    squared excess over the variance.
    """

    low: float = 0.0
    high: float = 0.0
    floor: float = 0.0  # the least variance of a pixel, which whole counts set
    tails: float = 0.0  # for noise with heavy tails, which matter in small windows
    rounding: float = 0.0  # for a sum that moves in whole counts
    rows: LineNoise = field(default_factory=LineNoise)
    columns: LineNoise = field(default_factory=LineNoise)
    read_noise: ReadNoise | None = None

    def band_variances(self, family: Family) -> np.ndarray:
        """Shapes x (rows, columns): the variance that row and column noise add per pixel."""
        pixels = family.sizes[:, :1] * 4**family.octave
        lines = family.sizes[:, :1] / family.sizes[:, 1:] * 2**family.octave
        means = (self.rows.of_mean(lines[:, 0]), self.columns.of_mean(lines[:, 1]))
        return np.asarray(pixels * np.column_stack(means))

    def shared_variance(self, family: Family) -> np.ndarray:
        """Per shape: the variance per pixel from all the noise that its pixels share."""
        shared = np.zeros(len(family.taps))
        if self.rows.variance or self.columns.variance:
            shared += self.band_variances(family).sum(axis=1)
        if self.read_noise:
            shared += self.read_noise.added_variance(family)
        return shared
