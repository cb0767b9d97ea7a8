"""The residuals of a whole input, made a frame at a time and as often as needed."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from imgtest.errors import InputError, Notice
from imgtest.images import Frame, Source, value_notices
from imgtest.residual.comparison import Comparison
from imgtest.residual.gaps import Gaps, gaps_by_place, gaps_by_share, own_gaps
from imgtest.residual.planes import channel_means, finite_only, float_type, planes_of, time_average
from imgtest.residual.preparation import Reference, fit_notices, mean_fit
from imgtest.results import Fit


class Residuals:
    """Iterating gives the planes of each frame's residual.

    With ``against_first`` only the first frame of a reference series is used.
    """

    def __init__(
        self, source: Source, comparison: Comparison, *, against_first: bool = False
    ) -> None:
        source, comparison = comparison.in_common_channels(source)
        self.source, self.comparison, self._against_first = source, comparison, against_first
        self.preparation = comparison.preparation_for(source)
        self.frame_means = np.empty((0, source.channels))
        self._fits: dict[int, Fit] = {}
        self._gaps: list[Gaps] = []
        self._value_notices: list[Notice] | None = None
        self._only: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        first = self.comparison.first
        return first[1].values.shape[1:] if first else self.source.shape

    @property
    def step(self) -> float:
        """One count, or 0 if neither image is in whole counts."""
        images = (self.source, self.comparison.like or self.source)
        return float(any(image.bits is not None for image in images))

    @property
    def fit(self) -> Fit | None:
        return mean_fit(list(self._fits.values()))

    @property
    def noise_kept(self) -> float:
        """The share of a white noise's variance that alignment has left in the frames so far."""
        matrices = [fit.matrix for fit in self._fits.values() if fit.matrix is not None]
        if not matrices:
            return 1.0
        from imgtest.residual.resample import noise_kept  # loads OpenCV

        return float(np.mean([noise_kept(matrix, self.shape) for matrix in matrices]))

    @property
    def gaps(self) -> Gaps:
        """Of a stack, known after the first pass. A single frame is looked over on demand."""
        if self.source.count == 1 and not self._gaps:
            frame, ref_frame, _ = next(self._pairs())
            self._gaps.append(self._count_gaps(frame, ref_frame))
        return sum(self._gaps, Gaps())

    def __iter__(self) -> Iterator[np.ndarray]:
        if self._only is not None:
            yield self._only
            return
        comparison, dtype = self.comparison, self._dtype()
        for index, (frame, ref_frame, reference) in enumerate(self._pairs()):
            if self._value_notices is None:
                self._value_notices = self._look_over(frame, ref_frame)
            if self.source.count > 1 and index == len(self._gaps):
                self._gaps.append(self._count_gaps(frame, ref_frame))
            planes = self._subtract(index, frame, reference, dtype)
            planes = finite_only(planes) if comparison.is_learnt else planes
            if self.source.count == 1:
                self._only = planes
            yield planes

    def average(self) -> np.ndarray:
        """The mean over time. For a stack this also fills ``frame_means``."""
        if self.source.count == 1:
            return next(iter(self))
        self.frame_means = np.empty((self.source.count, self.source.channels))

        def noted() -> Iterator[np.ndarray]:
            for index, planes in enumerate(self):
                self.frame_means[index] = channel_means(planes)
                yield planes

        mean = time_average(noted())
        # A baseline judges the mean like one of its good images, in their precision.
        return mean.astype(self._dtype()) if self.comparison.is_learnt else mean

    def reference(self) -> Reference | None:
        """The reference image, or the mean of a series. None if there is no image."""
        ref, first = self.comparison.source, self.comparison.first
        if ref is None or ref.count == 1:
            return first[1] if first else None
        dtype = float_type(ref.dtype)
        mean = time_average(planes_of(frame, dtype) for frame in ref.frames())
        return self.preparation.reference(mean.astype(dtype))

    def notices(self, *, all_finite: bool = False) -> list[Notice]:
        """What the passes so far have shown. ``all_finite`` spares the search for gaps."""
        ref, gaps = self.comparison.source, Gaps() if all_finite else self.gaps
        found = [*self.source.notices, *(ref.notices if ref else ()), *(self._value_notices or ())]
        found += fit_notices(self.source.name, list(self._fits.values()))
        if gaps.in_input:
            found.append(_left_out(self.source.name, gaps.in_input))
        if ref is not None and gaps.in_reference and not self._against_first:
            found.append(_left_out(ref.name, gaps.in_reference * ref.count // self.source.count))
        return list(dict.fromkeys(found))

    def _dtype(self) -> np.dtype[np.floating]:
        comparison = self.comparison
        other = comparison.stored.values if comparison.stored else comparison.source or self.source
        return float_type(self.source.dtype, other.dtype, exact=comparison.settings.paper)

    def _pairs(self) -> Iterator[tuple[Frame, Frame | None, Reference | None]]:
        ref = self.comparison.source
        pairs: Iterator[tuple[Frame | None, Reference | None]]
        if ref is not None and ref.count > 1 and not self._against_first:
            pairs = map(self.comparison.prepare, ref.frames())
        else:
            pairs = itertools.repeat(self.comparison.first or (None, None))
        for frame, pair in zip(self.source.frames(), pairs, strict=False):
            yield frame, *pair

    def _look_over(self, frame: Frame, ref_frame: Frame | None) -> list[Notice]:
        """What the first frame's raw pixels give away."""
        comparison = self.comparison
        if comparison.like is None and not comparison.number:  # the input is a residual
            return []
        return value_notices(frame, ref_frame, self.source, comparison.source)

    def _count_gaps(self, frame: Frame, ref_frame: Frame | None) -> Gaps:
        comparison, area = self.comparison, self.preparation.area
        if comparison.usual_gaps is not None:
            return own_gaps(frame, area, comparison.usual_gaps)
        if ref_frame is None:
            return own_gaps(frame, area)
        if self.preparation.align != "none":
            return gaps_by_share(frame, ref_frame, area)
        gaps = gaps_by_place(frame, ref_frame, area)
        # A baseline knows which pixels its good images have, but not how opaque they are.
        return replace(gaps, opacity_changed=0) if comparison.is_learnt else gaps

    def _subtract(
        self, index: int, frame: Frame, reference: Reference | None, dtype: np.dtype[np.floating]
    ) -> np.ndarray:
        try:
            if reference is None:
                return self.preparation.subtract_number(frame, self.comparison.number, dtype)
            planes, fit = self.preparation.subtract(frame, reference, dtype, self._fits.get(index))
        except InputError as error:
            which = f", frame {index + 1}" if self.source.count > 1 else ""
            raise InputError(
                f"{self.source.name}{which} against {self.comparison.name}: {error}"
            ) from error
        if fit is not None:
            self._fits[index] = fit
        return planes


def _left_out(name: str, pixels: int) -> Notice:
    return Notice(
        "pixels-left-out",
        f"{pixels:,} pixel{'s' * (pixels > 1)} of {name} {'are' if pixels > 1 else 'is'} NaN, "
        "infinite or transparent, and left out.",
    )
