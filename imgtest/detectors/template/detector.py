"""The template as a detector: a view against the good images' mean and their spread."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from imgtest.detectors.base import Evidence, Mean, Picture, View
from imgtest.detectors.learnt import ArrayReader, Header, brightness_dof
from imgtest.detectors.template.arrays import model_arrays, read_model
from imgtest.detectors.template.model import Model
from imgtest.detectors.template.scan import scan_frame
from imgtest.engine.progress import Progress, no_progress
from imgtest.residual.planes import channel_means, keep_only
from imgtest.scan.regions import Scan
from imgtest.settings import Settings, margins_in_counts

# In the score of a cell: its brightness says much less about its defects than the scan does.
_BRIGHTNESS_WEIGHT = 1 / 3
_LARGEST_GAIN = 2.0  # that normalising may leave; beyond it, the fit has failed
_DEAD = 0.5  # of the expected brightness; in a darker image, the brightness is the defect


@dataclass(frozen=True, eq=False)
class TemplateDetector:
    """A `LearntDetector` for views whose reference is `mean`. `learner.fit_template` makes one."""

    model: Model
    knows_lots: bool = True  # formats 1 and 2 take the brightness of parts to be independent

    @property
    def count(self) -> int:
        return len(self.model.means)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mean.shape[1:]

    @property
    def mean(self) -> np.ndarray:
        return self.model.mean

    @property
    def brightness(self) -> np.ndarray:
        return channel_means(self.mean)

    @property
    def brightness_spread(self) -> np.ndarray:
        return np.asarray(self.model.means.std(axis=0, ddof=1))

    @property
    def pixel_noise(self) -> list[float] | None:
        return None if self.textured else self.model.pixel_noise

    @property
    def textured(self) -> bool:
        """Whether good images differ by more than noise, as solar cells do."""
        return self.model.expectation.textured

    def description(self) -> Iterator[tuple[str, str]]:
        kind = "texture, as cells do" if self.textured else "noise, as frames of one scene do"
        yield "They differ by", kind
        expectation = self.model.expectation
        alike = len(expectation.nearest(self.mean))
        among = f"the mean of the {alike} most alike of {len(expectation.keys)}"
        yield "Reference", among if alike else "their mean"

    def to_arrays(self) -> tuple[Header, dict[str, np.ndarray]]:
        return model_arrays(self.model)

    @classmethod
    def from_arrays(cls, header: Header, read: ArrayReader) -> "TemplateDetector":
        return cls(read_model(header, read), knows_lots=header["version"] >= 3)

    def examine(self, view: View, settings: Settings, progress: Progress = no_progress) -> Evidence:
        plain = Picture(view.residual, self.mean, None)
        scan, picture = self._scan(view, settings) if settings.scan else (None, plain)
        mean = self._mean_difference(view, scan)
        return Evidence(
            mean=mean, scan=scan, good_images=self.count, picture=picture, picture_of_mean=plain
        )

    def _mean_difference(self, view: View, scan: Scan | None) -> Mean:
        residual, of_lots = view.residual, self.textured and self.knows_lots
        known = int(np.count_nonzero(np.isfinite(residual[0])))
        if scan and scan.spots is not None:
            residual = keep_only(residual, ~scan.spots)
        return Mean(
            difference=channel_means(residual),
            reference=view.reference_mean,
            # Dropped spots stay in this count, since the scores of format 1 depend on it.
            covariance=self.model.mean_covariance(known),
            dof=brightness_dof(self.count, len(residual)) if of_lots else self.count - 1,
            pixel_variance=self.model.pixel_variance,
            pixels=int(np.count_nonzero(np.isfinite(residual[0]))),
            weight=_BRIGHTNESS_WEIGHT if self.textured and scan else 1.0,
        )

    def _scan(self, view: View, settings: Settings) -> tuple[Scan, Picture]:
        expectation, planes = self.model.expectation, view.residual + self.mean
        expected = expectation.expected(expectation.nearest(planes))
        matched, gains = expectation.matched(expected, planes)
        if view.normalized and not 1 / _LARGEST_GAIN < gains.min() <= gains.max() < _LARGEST_GAIN:
            # The frame could not be normalised, and no sum is left to judge its brightness.
            matched, gains = expected, np.ones_like(gains)
        maps = self.model.mapper.maps(planes, matched, gains)
        margins = np.array(margins_in_counts(settings.scan_margin, view.reference_mean.tolist()))
        scan = scan_frame(self.model, maps, planes - matched, planes - expected, margins, settings)
        # Cells differ so much in brightness that it would swamp the picture of their defects.
        dead = np.any(channel_means(planes) < _DEAD * channel_means(expected))
        shown = matched if self.textured and not dead else expected
        return scan, Picture(planes - shown, shown, scan.outline)
