"""A module against a baseline of cells, learnt from good modules or from single cells."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from imgtest.baseline.line import LightRule, ProductionLine, light_of
from imgtest.detectors.base import Decision, Detector, Evidence, Mean, Placement, View
from imgtest.engine.progress import Progress, no_progress
from imgtest.errors import InputError, Notice
from imgtest.images import Source
from imgtest.pipeline.check import Checker
from imgtest.pipeline.module.cutting import Cutter, cell_part, is_usable
from imgtest.pipeline.module.missing import Missing, holes_in
from imgtest.pipeline.module.picture import described_cells, read_planes, reading_notices
from imgtest.pipeline.module.subject import CellDetector, Module
from imgtest.pipeline.verdict import Verdict
from imgtest.pipeline.view import Facts, prepare
from imgtest.residual.preparation import Preparation
from imgtest.results import GridShape, Region
from imgtest.settings import Settings, margins_in_counts

_MOST = 0.6  # of a cell's pixels, or of its change of brightness
_DIM = "dim"  # the name of the rule for dim cells among a result's tests


@dataclass(frozen=True, eq=False)
class ModuleBaselineChecker(Checker):
    """``comparison`` describes one cell. The area and the dark frame are the whole picture's."""

    detector: Detector
    picture_preparation: Preparation
    line: ProductionLine | None  # None for the formats before 3
    notices: tuple[Notice, ...] = ()

    def subject(self, source: Source, progress: Progress) -> Module:
        assert self.comparison.like is not None
        height, width = self.comparison.like.shape
        planes = read_planes(source, self.picture_preparation)
        cutter = Cutter.of(
            planes, source, self.settings, self.picture_preparation.area, (height, width)
        )
        cells = cutter.cut(planes)
        tested, holes = cutter.tested(), holes_in(planes[0], cutter.grid, cutter.cell_shape)
        usual = self.comparison.usual_gaps or 0
        missing = Missing.of(source.name, tested, np.isnan(cells[:, 0]), holes, usual)
        cells[np.broadcast_to(~tested[:, None], cells.shape)] = np.nan
        covered = self._without_marks(cells, cutter)
        prepared = [self._prepare(source, cutter, *each) for each in enumerate(covered)]
        notices = (*self.notices, *reading_notices(source), *_shared_notices(prepared))
        facts = Facts(
            input=source.name,
            reference=self.comparison.name,
            compared_with="baseline",
            frames=source.count,
            grid=GridShape(rows=cutter.grid.rows, columns=cutter.grid.columns),
            decisions=missing.decisions,
            notices=(*notices, *missing.notices),
        )
        views = [each and each[0] for each in prepared]
        return Module(
            detector=self._cell_detector(source, cutter, views),
            describe=_describe if self.line else _describe_by_test,
            cells=described_cells(cutter.grid, cutter.measures, source.binning),
            views=views,
            facts=facts,
            incomplete=missing.cells,
            images=np.array([_shown(*each) for each in zip(cells, views, strict=True)]),
            doubt="Make sure that the baseline is of this type of cell, turned the same way, and "
            "taken at the same current and exposure.",
        )

    def _without_marks(self, cells: np.ndarray, cutter: Cutter) -> np.ndarray:
        """In a module of another grid the marks lie elsewhere, and stay."""
        marks = self.line.marks if self.line else None
        if marks is None or marks.grid != (cutter.grid.rows, cutter.grid.columns):
            return cells
        return marks.covered(cells, cutter.black)

    def _cell_detector(self, source: Source, cutter: Cutter, views: list[View | None]) -> Detector:
        pixels = math.prod(cutter.grid.cell_shape) * source.binning**2
        detector = CellDetector(self.detector, math.prod(cutter.cell_shape) / pixels)
        if self.line is None:  # older templates counted --min-size in the pixels of the cut cell
            return detector if self.settings.model else self.detector
        lights = {view: light_of(view.pixels, cutter.black) for view in views if view}
        return _WithDimCells(detector, _dim_cells(lights, self.line.light, self.settings))

    def _prepare(
        self, source: Source, cutter: Cutter, index: int, cell: np.ndarray
    ) -> tuple[View, Facts] | None:
        if not is_usable(cell):
            return None
        part = cell_part(source, f"{source.name} {cutter.grid.names[index]}", cell)
        alone = Source(part.name, [part])
        try:
            view, facts = prepare(alone, self.comparison)
        except InputError:
            # A dead or shattered cell has nothing to align by, and must fail all the same.
            preparation = self.comparison.preparation
            if preparation is None or not preparation.fits:
                raise
            unfitted = replace(preparation, align="none")
            view, facts = prepare(alone, replace(self.comparison, preparation=unfitted))
        return replace(view, to_file=_placement(cutter, index, source.binning)), facts


@dataclass(frozen=True, eq=False)
class _WithDimCells:
    """Adds the decision that a cell is ``dim``, which takes the whole module to make."""

    detector: Detector
    dim: Mapping[View, Decision]

    def examine(self, view: View, settings: Settings, progress: Progress = no_progress) -> Evidence:
        evidence = self.detector.examine(view, settings, progress)
        if view not in self.dim:
            return evidence
        return replace(evidence, decisions=(*evidence.decisions, self.dim[view]))


def _dim_cells(
    lights: Mapping[View, float], rule: LightRule, settings: Settings
) -> dict[View, Decision]:
    """A tolerance that is wider than the rule replaces it."""
    known = np.array([light for light in lights.values() if math.isfinite(light)])
    if not known.size or settings.alternative == "greater" or (usual := rule.expected(known)) <= 0:
        return {}
    limit = min(rule.share * usual, usual - margins_in_counts(settings.tolerance, [usual])[0])
    finding = f"a cell has less than {limit / usual:.0%} of the usual light"
    decision = Decision(_DIM, rejects=True, finding=finding)
    return {view: decision for view, light in lights.items() if light < limit}


def _placement(cutter: Cutter, index: int, binning: int) -> Placement:
    return partial(cutter.grid.scaled(binning).to_image, index, cell_shape=cutter.cell_shape)


def _shown(cell: np.ndarray, view: View | None) -> np.ndarray:
    """The regions lie on the cell as it was aligned."""
    return np.asarray((view.pixels if view and view.aligned else cell).mean(axis=0), np.float32)


def _shared_notices(prepared: list[tuple[View, Facts] | None]) -> list[Notice]:
    """What most cells warn of concerns the picture. What a few warn of is their damage."""
    notices = [notice for each in prepared if each for notice in each[1].notices]
    notices = [notice for notice in notices if notice.code != "pixels-left-out"]  # `Missing` has it
    counts, least = Counter(notice.code for notice in notices), math.ceil(len(prepared) / 2)
    return list({n.code: n for n in reversed(notices) if counts[n.code] >= least}.values())


def _describe_by_test(view: View, evidence: Evidence, verdict: Verdict) -> str:
    """All that the formats before 3 say."""
    if {_DIM, "sum"}.isdisjoint(verdict.failed):
        return "unusual"
    darker = _DIM in verdict.failed or evidence.mean.difference.sum() < 0
    return "too-dark" if darker else "too-bright"


def _describe(view: View, evidence: Evidence, verdict: Verdict) -> str:
    regions = evidence.scan.regions if evidence.scan else ()
    fault = _describe_by_test(view, evidence, verdict)
    if fault != "unusual" and not _explain(regions, evidence.mean):
        return fault
    is_line = regions and regions[0].kind == "line" and regions[0].mean_difference < 0
    return "dark-line" if is_line else "unusual"


def _explain(regions: Sequence[Region], mean: Mean) -> bool:
    """Whether the regions hold most of a cell's change of brightness, as a dead corner does."""
    held = sum(region.pixels * region.mean_difference for region in regions)
    change = float(mean.difference.mean()) * mean.pixels
    local = sum(region.pixels for region in regions) < _MOST * mean.pixels
    return local and held * change > _MOST * change**2
