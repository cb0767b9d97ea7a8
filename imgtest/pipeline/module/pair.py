"""A module against an earlier picture of itself."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from imgtest.detectors.base import Evidence, View
from imgtest.detectors.darkening import DarkeningDetector
from imgtest.engine.progress import Progress
from imgtest.errors import InputError
from imgtest.grid.cells import measure_cells
from imgtest.grid.layout import rescaled
from imgtest.grid.match import Match, match_cells
from imgtest.grid.names import listed
from imgtest.images import Source, in_colour_like, require_comparable
from imgtest.pipeline.check import Checker
from imgtest.pipeline.module import advice
from imgtest.pipeline.module.missing import Missing, holes_in
from imgtest.pipeline.module.picture import Located, described_cells, read_grey, reading_notices
from imgtest.pipeline.module.position import Position, find_module, find_position
from imgtest.pipeline.module.subject import FEWEST_PIXELS, CellDetector, Module
from imgtest.pipeline.verdict import Verdict
from imgtest.pipeline.view import Facts
from imgtest.residual.comparison import Comparison
from imgtest.residual.gaps import own_gaps
from imgtest.residual.preparation import Preparation, Reference
from imgtest.results import Fit, GridShape
from imgtest.settings import ESTIMATOR, TUNING, Settings, flag_of

DEFAULT_TOLERANCE = "10%"

# A percentage refers to a cell's own brightness, but to no less than this share of a sound cell's:
# what a dead cell shows is its neighbours' stray light.
_LEAST_BRIGHTNESS = 0.5
_NARROWEST = 7  # pixels; a narrower strip of a cell holds none of the scan's boxes
_WHOLE = 0.6  # of the worst region's change; if most pixels changed by more, the whole cell did


def pair_checker(ref: object, settings: Settings) -> "PairChecker":
    for name in ("align", "max_noise", *ESTIMATOR, *TUNING):
        if getattr(settings, name) not in (getattr(Settings, name), "none"):
            raise InputError(
                f"{flag_of(name)} does not go with --grid, which aligns the cells itself and has "
                "its own measure of their noise. Leave out one of them."
            )
    settings = settings.with_defaults(tolerance=DEFAULT_TOLERANCE, alternative="less")
    comparison = Comparison.of(ref, settings)
    if comparison.source is None or comparison.preparation is None:
        raise InputError("--grid needs a picture of the module as --ref, or a --baseline.")
    preparation = comparison.preparation
    image = read_grey(comparison.source, preparation.dark, all_colours=settings.normalize == "none")
    return PairChecker(comparison, comparison.source, preparation, find_module(image, settings))


@dataclass(frozen=True, eq=False)
class PairChecker(Checker):
    reference: Source
    preparation: Preparation
    before: Located

    def subject(self, source: Source, progress: Progress) -> Module:
        settings, dark = self.settings, self.preparation.dark
        source = in_colour_like(source, self.reference)
        require_comparable(
            source, in_colour_like(self.reference, source), same_size=dark is not None
        )
        image = read_grey(source, dark, all_colours=settings.normalize == "none")
        position = find_position(image, self.before, settings)
        match = match_cells(
            self.before,
            position.after,
            position.registration,
            fit="none" if position.is_dark else settings.normalize or "linear",
            darkening=settings.alternative == "less",
            area=self.preparation.area,
        )
        return self._module(source, position, match)

    def _module(self, source: Source, position: Position, match: Match) -> Module:
        before, after = self.before, position.after
        tested = self._tested(match)
        missing, measures = self._missing(after, tested, match), after.measures
        if self.preparation.area is not None and not position.is_dark:
            measures = measure_cells(after.plane, after.grid, self.preparation.area, before.grid)
        notices = (*reading_notices(source), *reading_notices(self.reference), *missing.notices)
        pixels = math.prod(after.grid.cell_shape) * source.binning**2
        facts = Facts(
            input=source.name,
            reference=self.comparison.name,
            compared_with="image",
            frames=source.count,
            grid=GridShape(rows=after.grid.rows, columns=after.grid.columns),
            decisions=missing.decisions,
            fit=Fit(gain=match.gain, offset=match.offset),
            identical=np.array_equal(before.plane, after.plane, equal_nan=True),
            notices=(*notices, *advice.for_pair(self.before, position, match, self.settings)),
        )
        return Module(
            detector=CellDetector(DarkeningDetector(), tested[0].size / pixels),
            describe=_describe,
            cells=described_cells(after.grid, measures, source.binning),
            views=[self._view(i, area, position, match) for i, area in enumerate(tested)],
            facts=facts,
            incomplete=missing.cells,
            images=match.after,
            reference_images=match.before,
            doubt="Make sure that both pictures show the same module, the same way up and at the "
            "same current.",
        )

    def _missing(self, after: Located, tested: np.ndarray, match: Match) -> Missing:
        """A hole in only one picture counts, unless the reference is a masked array."""
        photos = after, self.before
        own, its = (holes_in(p.plane, p.grid, tested.shape[1:]) & tested for p in photos)
        names = [p.name for p, holes in zip(photos, (own, its), strict=True) if holes.any()]
        lacking = match.missing
        if its.any() and any(own_gaps(f, None, 0).one_sided for f in self.reference.frames()):
            lacking = lacking | (its & ~own)
        return Missing.of(listed(names), tested, lacking, own | its)

    def _tested(self, match: Match) -> np.ndarray:
        """Each cell's face, as far as the mask leaves it."""
        photo, (height, width) = self.before, match.after.shape[1:]
        faces = (face.astype(np.float32) for face in photo.measures.face)
        tested = np.array([cv2.resize(face, (width, height)) > 0.5 for face in faces])
        if (area := self.preparation.area) is not None:
            tested &= photo.grid.cut_area(area, (height, width))
        return tested

    def _view(
        self, index: int, tested: np.ndarray, position: Position, match: Match
    ) -> View | None:
        photo, reference = self.before, match.before[index]
        residual = np.where(tested, match.after[index] - reference, np.float32(np.nan))
        valid = np.isfinite(residual)
        wide = cv2.erode(valid.view(np.uint8), np.ones((_NARROWEST,) * 2, np.uint8))
        if np.count_nonzero(valid) < FEWEST_PIXELS or not wide.any():
            return None
        least = _LEAST_BRIGHTNESS * photo.measures.sound_brightness[index]

        def to_file(points: np.ndarray) -> np.ndarray:
            places = position.registration(photo.grid.to_image(index, points, reference.shape))
            return rescaled(places, position.after.binning)

        return View(
            residual=residual[None],
            reference=Reference(reference[None], reference[None]),
            reference_mean=np.array([max(reference[valid].mean(dtype=float), least)]),
            aligned=True,
            to_file=to_file,
        )


def _describe(view: View, evidence: Evidence, verdict: Verdict) -> str:
    scan, typical = evidence.scan, np.nanmedian(view.residual)
    if scan is None or scan.outline is None or typical / scan.regions[0].mean_difference > _WHOLE:
        return "darker" if evidence.mean.difference[0] < 0 else "brighter"
    if scan.regions[0].mean_difference > 0:
        return "bright-area"
    return "crack" if scan.regions[0].kind == "line" else "dark-area"
