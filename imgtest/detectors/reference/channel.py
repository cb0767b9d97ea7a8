"""One channel of a view, made ready for the tests of detail and noise."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imgtest.detectors.base import View
from imgtest.detectors.reference.allowance import Allowance, allowance_for
from imgtest.detectors.reference.bands import Bands, split_into_bands
from imgtest.detectors.reference.line_noise import is_banded
from imgtest.detectors.reference.tiles import Tiles, sample_tiles
from imgtest.settings import Settings, margins_in_counts


@dataclass(frozen=True, eq=False)
class Channel:
    """Its two planes, the sample of them, and what may differ."""

    residual: np.ndarray
    reference: np.ndarray
    tiles: Tiles
    bands: Bands
    allowance: Allowance

    @cached_property
    def banded(self) -> tuple[bool, bool]:
        """Whether rows share noise, and whether columns do."""
        return is_banded(self.tiles, 0), is_banded(self.tiles, 1)

    @cached_property
    def variances(self) -> np.ndarray:
        """Of the difference in each tile."""
        return np.asarray(self.bands.dd.sum(axis=0))

    @cached_property
    def usual_difference(self) -> float:
        """The deviation of the difference in the median tile, in counts."""
        variances = np.sort(self.variances)
        return math.sqrt(variances[len(variances) // 2])


def channels_of(view: View, settings: Settings, left_out: np.ndarray | None) -> list[Channel]:
    """Empty if too little is tested. A series is an image of one row; a volume's slices line up."""
    residual = view.residual.reshape(len(view.residual), -1, view.residual.shape[-1])
    reference = np.broadcast_to(np.float32(0), residual.shape)
    if view.reference is not None:
        reference = view.reference.values.reshape(residual.shape)
    margins = [0.0] * len(residual)
    if settings.scan:
        margins = margins_in_counts(settings.scan_margin, view.reference_mean.tolist())
    channels = []
    for index, tiles in enumerate(
        sample_tiles(residual, reference, left_out, spikes=settings.min_size == 1)
    ):
        allowance = allowance_for(
            tiles,
            margin=margins[index],
            step=view.step,
            alternative=settings.alternative,
            resampled=view.aligned,
        )
        bands = split_into_bands(tiles)
        channels.append(Channel(residual[index], reference[index], tiles, bands, allowance))
    return channels


def counts(value: float) -> str:
    """A size as a finding states it."""
    number = f"{value:.3g}" if value < 100 else f"{value:,.0f}"
    return f"{number} count{'s' * (number != '1')}"
