"""Choosing the good images, and handing them out prepared alike."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from imgtest.baseline.prepared import PreparedImages, frame_name, require_pixels
from imgtest.baseline.screening import (
    Summary,
    average,
    gross_outliers,
    most_gross_outliers,
    most_outliers,
    most_typical_first,
    summarise,
    thumbnail,
    worst_beyond,
)
from imgtest.detectors.learnt import FEWEST_IMAGES, Fitted, Learner, Learnt_co, listed
from imgtest.engine.progress import Progress
from imgtest.errors import InputError, Notice
from imgtest.images import Source, value_notices
from imgtest.residual.gaps import own_gaps
from imgtest.residual.planes import planes_of, time_average
from imgtest.residual.preparation import Preparation, Reference, fit_notices

_GAPS_FROM = 8  # images that are decoded again to see how many pixels a good one lacks
_ANCHORS = 4  # images to try fitting the others to, since the most typical can still be foreign
_STEP_SAMPLE = 200_000  # pixels in which the size of a count is sought; more only take longer
_FEWEST_CHANGES = 20  # among fewer changed pixels, none need have changed by a single count
_FEWEST_STEPS = 250  # no camera has fewer than 8 bits; a wider step is content, such as text
_MOST_BITS = 16  # a wider integer holds sums or a camera's counts, and says nothing of their range


class GoodImages:
    """The images of a source without copies and outliers.

    ``chosen`` holds the positions in the source of those in use, and ``outliers`` of those left
    out as odd. ``chosen`` is sorted by a hash of the pixels, so the order of the files changes
    nothing. Sizes may differ if the images are aligned, or if `mean` is not needed.

    If the images are cells, ``modules`` may name the module of each. Then only whole modules are
    left out as odd, since the flaws that good modules have are part of what is good.
    """

    def __init__(
        self,
        source: Source,
        preparation: Preparation,
        progress: Progress,
        modules: Sequence[str] | None = None,
    ) -> None:
        self.source, self.preparation, self._progress = source, preparation, progress
        self._images = PreparedImages(source, preparation)
        self._modules = modules
        self.chosen = list(range(source.count))
        self.outliers: list[int] = []
        self._hashes: list[bytes] = []
        self._summaries: list[Summary] = []
        for planes in self.each("Reading"):
            digest = hashlib.sha256(repr(planes.shape).encode() + planes.tobytes())
            self._hashes.append(digest.digest())
            self._summaries.append(summarise(planes))
        self._choose_distinct()
        if preparation.fits:
            self._screen(self._fit_to_a_typical_image())
            # That image may be off centre or flawed, so it only served to find the mean.
            anchor = reference_for(self.mean(), preparation)
            self._images = PreparedImages(source, preparation, anchor)
        else:
            self._screen(unfitted=[])

    def __len__(self) -> int:
        return len(self.chosen)

    def __iter__(self) -> Iterator[np.ndarray]:
        return self._images.each(self.chosen)

    @property
    def area(self) -> np.ndarray | None:
        return self.preparation.area

    @property
    def outlier_names(self) -> tuple[str, ...]:
        """Of the images that were left out as odd; of their module, if all its cells were."""
        if (modules := self._modules) is None:
            return tuple(map(self.name, self.outliers))
        used = {modules[image] for image in self.chosen}
        names = (self.name(i) if modules[i] in used else modules[i] for i in self.outliers)
        return tuple(dict.fromkeys(names))

    @cached_property
    def step(self) -> float:
        """The size of one count, also where counts were rescaled; 0 for real numbers."""
        least = float(self.source.bits is not None)
        pair = self._images.frames(list(self._distinct(self.chosen).values())[:2])
        planes = [planes_of(frame, np.dtype(float))[0] for frame in pair]
        if len(planes) < 2:
            return least
        height, width = np.min([plane.shape for plane in planes], axis=0)
        one, other = (plane[:height, :width] for plane in planes)
        return _step(one, other, self.source.bits)

    def each(self, task: str) -> Iterator[np.ndarray]:
        """The planes of the chosen images in order, while ``task`` is shown as progress."""
        for done, planes in enumerate(self):
            self._progress(task, done / len(self))
            yield planes

    def mean(self) -> np.ndarray:
        """The mean of the chosen images, NaN where too few of them cover a pixel."""
        # Averaging differences keeps the mean of identical images exact.
        start = np.nan_to_num(next(iter(self)))
        mean = start + time_average(planes - start for planes in self.each("Averaging"))
        require_pixels(f"The area that the images of {self.source.name} share", mean)
        return np.asarray(mean, self._images.dtype)

    def usual_gaps(self) -> float:
        """The share of the tested area that a good image may lack."""
        frames = self.source.frames_at(set(self.chosen[:_GAPS_FROM]))
        gaps = [own_gaps(frame, self.preparation.area, usual_share=0) for _, frame in frames]
        return max(each.one_sided / each.tested for each in gaps)

    def fit(self, learner: Learner[Learnt_co]) -> Fitted[Learnt_co]:
        """Fit a detector, and again without any images that it finds unlike the others."""
        most = most_outliers(len(self._units()))
        while True:
            units, suspects = self._units(), self._affordable(most)
            fitted = learner(self, suspects)
            oddness = np.array([fitted.oddness[rows].max() for rows in units])
            if not (odd := worst_beyond(oddness, suspects)):
                return fitted
            self._leave_out([self.chosen[row] for unit in odd for row in units[unit]])
            most -= len(odd)

    def prepared_alike(self, source: Source) -> PreparedImages:
        """Other images, such as rejects, aligned and normalised as these are."""
        return PreparedImages(source, self.preparation, self._images.anchor)

    def name(self, index: int) -> str:
        return frame_name(self.source, index)

    def names(self, images: Iterable[int]) -> str:
        """The images as a list in a message."""
        return listed([self.name(image) for image in sorted(images)])

    def notices(self) -> list[Notice]:
        source, first = self.source, next(self._images.frames(self.chosen[:1]))
        fits = [self._images.fits[image] for image in self.chosen if image in self._images.fits]
        return [
            *source.notices,
            *value_notices(first, None, source, None),
            *fit_notices(f"An image of {source.name}", fits),
            *self._left_out_notices(),
        ]

    @property
    def _fewest(self) -> int:
        return FEWEST_IMAGES + self.source.channels - 1

    def _distinct(self, images: Sequence[int]) -> dict[bytes, int]:
        """The first image with each hash."""
        first: dict[bytes, int] = {}
        for image in images:
            first.setdefault(self._hashes[image], image)
        return first

    def _choose_distinct(self) -> None:
        """Copies make good images seem to vary less. Renders are all copies, and stay."""
        self.chosen.sort(key=self._hashes.__getitem__)
        distinct = self._distinct(self.chosen)
        if len(distinct) >= self._fewest:
            self.chosen = list(distinct.values())

    def _units(self) -> list[list[int]]:
        """The rows of ``chosen`` that stay or go together: one image, or the cells of a module."""
        units: dict[object, list[int]] = {}
        for row, image in enumerate(self.chosen):
            units.setdefault(self._modules[image] if self._modules else image, []).append(row)
        return list(units.values())

    def _affordable(self, outliers: int) -> int:
        """At most so many that enough images are left."""
        return max(min(outliers, len(self) - self._fewest), 0)

    def _leave_out(self, images: Iterable[int]) -> None:
        """Count these images and their copies as outliers."""
        odd = {self._hashes[image] for image in (*images, *self.outliers)}
        self.outliers = [image for image, digest in enumerate(self._hashes) if digest in odd]
        self.chosen = [image for image in self.chosen if self._hashes[image] not in odd]

    def _screen(self, unfitted: list[int]) -> None:
        most = most_gross_outliers(len(self._units()))
        self._leave_out(unfitted)
        units = [[self.chosen[row] for row in rows] for rows in self._units()]
        summaries = [average([self._summaries[image] for image in unit]) for unit in units]
        odd = gross_outliers(summaries, self._affordable(most - len(unfitted)))
        self._leave_out([image for position in odd for image in units[position]])

    def _fit_to_a_typical_image(self) -> list[int]:
        """Returns the images that cannot be aligned or normalised. Too many are an error."""
        errors = []
        for candidate in self._anchor_candidates():
            planes = planes_of(next(self._images.frames([candidate])), self._images.dtype)
            try:
                return self._fit_to(self.preparation.reference(planes))
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _anchor_candidates(self) -> list[int]:
        order = most_typical_first([self._summaries[image] for image in self.chosen])
        images = [self.chosen[position] for position in order]
        if self.preparation.area is not None or self.preparation.dark is not None:
            # These were read for one size.
            images = [image for image in images if self.source.shapes[image] == self.source.shape]
        return images[:_ANCHORS]

    def _fit_to(self, anchor: Reference) -> list[int]:
        self._images = PreparedImages(self.source, self.preparation, anchor)
        unfitted, thumbnails = [], {}
        frames = zip(self.chosen, self._images.frames(self.chosen), strict=True)
        for done, (image, frame) in enumerate(frames):
            self._progress("Fitting", done / len(self))
            try:
                thumbnails[image] = thumbnail(self._images.prepare(image, frame))
            except InputError:
                unfitted.append(image)
                if len(unfitted) > self._affordable(most_gross_outliers(len(self))):
                    raise
        # The share of clipped pixels stays as it was read, since fitting hides clipping.
        for image, small in thumbnails.items():
            self._summaries[image] = replace(self._summaries[image], thumbnail=small)
        return unfitted

    def _left_out_notices(self) -> Iterator[Notice]:
        distinct = len(self._distinct(self.chosen))
        if copies := set(range(self.source.count)).difference(self.chosen, self.outliers):
            message = f"Left out as exact copies of other good images: {self.names(copies)}."
            yield Notice("copies", message)
        elif distinct < len(self):
            yield Notice(
                "copies",
                f"The good images are copies of only {distinct} image{'s' * (distinct > 1)}, so "
                "more than rounding will fail. That suits renders; from a camera, give separate "
                "exposures.",
            )
        if self.outliers:
            yield Notice(
                "outliers",
                "Left out for being far from the other good images: "
                f"{listed(self.outlier_names)}. "
                "Images like these will fail. If they are good, give more of their kind.",
            )


def reference_for(mean: np.ndarray, preparation: Preparation) -> Reference:
    """A mean of prepared images as the reference that frames are aligned and normalised to."""
    return Reference(mean if preparation.dark is None else mean + preparation.dark, mean)


def _step(first: np.ndarray, second: np.ndarray, bits: int | None) -> float:
    """The spacing of the values, also where counts were rescaled, as 8 bits to 0..1."""
    rows = slice(None, None, max(first.size // _STEP_SAMPLE, 1))
    one, other = (
        np.nan_to_num(frame[rows].astype(float), posinf=0, neginf=0) for frame in (first, second)
    )
    change, least = one - other, float(bits is not None)
    changed = change != 0
    # Noise changes pixels one by one; a patch that changed alike tells nothing of the spacing.
    alone = np.count_nonzero(changed[:, 1:] & (change[:, 1:] != change[:, :-1]))
    if alone < max(np.count_nonzero(changed) / 2, _FEWEST_CHANGES):
        return least
    step = float(np.abs(change[changed]).min())
    full_scale = 2.0 ** min(bits or 0, _MOST_BITS)
    return max(step, least) if step == 1 or step < full_scale / _FEWEST_STEPS else least
