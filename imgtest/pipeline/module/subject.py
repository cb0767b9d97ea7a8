"""A module as the checker sees it: a view for each cell, and each cell's place in the result."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from imgtest.detectors.base import Detector, Evidence, View
from imgtest.engine.progress import Progress, no_progress
from imgtest.errors import Notice
from imgtest.grid.names import listed
from imgtest.pipeline.bonferroni import Judged
from imgtest.pipeline.check import Outcome, Subject
from imgtest.pipeline.verdict import Verdict, rule_score
from imgtest.results import Cell, CheckedCell, CheckResult
from imgtest.results.faults import FAULTS
from imgtest.settings import Settings

FEWEST_PIXELS = 64  # a cell with fewer is not tested

Describer = Callable[[View, Evidence, Verdict], str]  # what is wrong with a cell: a key of `FAULTS`


@dataclass(frozen=True)
class ModuleOutcome(Outcome):
    """Instead of one picture it has each cell's, and the pixels of its regions if it has any."""

    images: np.ndarray
    reference_images: np.ndarray | None
    outlines: tuple[np.ndarray | None, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Module(Subject):
    """Its cells count row by row. One that fails only at the undivided levels is suspect.

    ``images`` and ``reference_images`` are cells x height x width, on one scale of brightness.
    """

    cells: Sequence[Cell]
    describe: Describer
    incomplete: frozenset[int] = frozenset()  # the cells that fail for the pixels that they lack
    images: np.ndarray
    reference_images: np.ndarray | None = None
    doubt: str  # what else may be wrong if most cells fail

    def advice(self, judged: Mapping[int, Judged], settings: Settings) -> Iterator[Notice]:
        if untested := sorted(set(range(len(self.cells))) - judged.keys() - self.incomplete):
            names = listed([self.cells[index].name for index in untested])
            message = f"Too little is left of {names} to test, so they count as passed."
            yield Notice("cells-not-tested", message)
        failing = sum(bool(cell.among_all.failed) for cell in judged.values())
        if failing > max(len(judged) / 2, 2):
            yield Notice("most-cells-fail", f"{failing} of {len(judged)} cells fail. {self.doubt}")

    def checked_cells(
        self, judged: Mapping[int, Judged], settings: Settings
    ) -> tuple[CheckedCell, ...]:
        return tuple(self._checked(i, judged.get(i), settings) for i in range(len(self.cells)))

    def outcome(self, result: CheckResult, judged: Mapping[int, Judged]) -> ModuleOutcome:
        scans = (judged[i].evidence.scan if i in judged else None for i in range(len(self.cells)))
        outlines = tuple(scan.outline if scan and scan.regions else None for scan in scans)
        return ModuleOutcome(result, None, self.images, self.reference_images, outlines)

    def _checked(self, index: int, judged: Judged | None, settings: Settings) -> CheckedCell:
        scan = judged.alone.scan if judged else None
        score, fails = (judged.alone.score, judged.among_all.failed) if judged else (0.0, ())
        suspect, fault = bool(judged and judged.alone.failed), "" if judged else "not-tested"
        by_rule = judged and any(d.rejects and d.score is None for d in judged.alone.decisions)
        if index in self.incomplete:
            fails, fault, by_rule = ("missing",), "missing", True
        elif judged and suspect:
            fault = self.describe(judged.view, judged.evidence, judged.alone)
        if by_rule:
            score = max(score, rule_score(settings, len(self.cells)))
        return CheckedCell(
            **asdict(self.cells[index]),
            verdict="fail" if fails else "suspect" if suspect else "pass",
            score=score,
            regions=scan.regions if scan else (),
            fault=fault,
            finding=FAULTS[fault].one,
            change=_change(judged.evidence) if judged else math.nan,
        )


@dataclass(frozen=True)
class CellDetector:
    """A detector for cells that were cut at ``scale`` times the area that they have in the file.

    --min-size counts the pixels of the file.
    """

    detector: Detector
    scale: float

    def examine(self, view: View, settings: Settings, progress: Progress = no_progress) -> Evidence:
        min_size = max(round(settings.min_size * min(self.scale, 1)), 1)
        return self.detector.examine(view, replace(settings, min_size=min_size), progress)


def _change(evidence: Evidence) -> float:
    brightness = float(np.abs(evidence.mean.reference).sum())
    return float(evidence.mean.difference.sum()) / brightness if brightness else math.nan
