"""Holding the error rate over a whole lot. Each test is corrected at its own level.

A rule, such as that on missing pixels, has no p-value, and no correction clears it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from imgtest.errors import Notice
from imgtest.pipeline.advice import TINY_DIFFERENCE
from imgtest.report.lot import Lot, Row
from imgtest.results import CheckResult

_ONLY_IF_REJECTED = {TINY_DIFFERENCE: "sum", "many-regions": "scan"}  # by a warning's code
_PLAINLY_OFF = 0.2  # of the brightness; a smaller difference that is cleared is usually chance
_BEYOND_BASELINE = Notice(
    "correction-beyond-baseline",
    "The image has a region or is plainly off in brightness, but the correction cleared it. "
    "Against a baseline even a plain defect may not get a p-value small enough for a corrected "
    "level. Look at this image, or leave out --correction.",
)


def adjust(log10: np.ndarray, method: str) -> np.ndarray:
    """Holm's or Benjamini and Hochberg's adjusted p-values, as logarithms like the input.

    NaN marks a test that was not run. It stays NaN and does not count.
    """
    count = int(np.count_nonzero(~np.isnan(log10)))
    order, rank = np.argsort(log10)[:count], np.arange(1, count + 1)
    if method == "holm":
        ordered = np.maximum.accumulate(log10[order] + np.log10(rank[::-1]))
    else:
        ordered = np.minimum.accumulate((log10[order] + np.log10(count / rank))[::-1])[::-1]
    adjusted = np.full(len(log10), np.nan)
    adjusted[order] = np.minimum(ordered, 0)
    return adjusted


def corrected(lot: Lot, method: str) -> Iterator[Row]:
    """The rows of ``lot``, judged by their adjusted p-values."""
    raw = {test: np.full(len(lot), np.nan) for test in lot.tests}
    for index, row in enumerate(lot):
        for test, log10_pvalue in row.log10_pvalues.items():
            raw[test][index] = log10_pvalue
    adjusted = {test: adjust(column, method) for test, column in raw.items()}
    for index, row in enumerate(lot):
        yield _rejudged(row, {test: float(adjusted[test][index]) for test in row.log10_pvalues})


def _rejudged(row: Row, adjusted: dict[str, float]) -> Row:
    if (result := row.result) is None:
        return row
    levels = {test.name: math.log10(test.level) for test in result.tests if test.level}
    cleared = {test for test in result.failed if test in adjusted and adjusted[test] > levels[test]}
    failed = tuple(test for test in result.failed if test not in cleared)
    warnings = [w for w in result.warnings if _ONLY_IF_REJECTED.get(w.code) not in cleared]
    learnt = result.compared_with in ("baseline", "frames")
    if learnt and ("scan" in cleared or ("sum" in cleared and _is_plainly_off(result))):
        warnings.append(_BEYOND_BASELINE)
    result = replace(
        result,
        verdict="fail" if failed else "pass",
        failed=failed,
        regions=result.regions if "scan" in failed else (),
        findings=tuple(finding for finding in result.findings if finding.test not in cleared),
        warnings=tuple(warnings),
    )
    acquitted = bool(cleared and not failed)
    result = _without_failing_cells(result) if acquitted else result
    return replace(row, result=result, log10_adjusted=adjusted, acquitted=acquitted)


def _is_plainly_off(result: CheckResult) -> bool:
    usual = np.abs(result.reference_mean)
    return bool(np.any(np.abs(result.mean_difference) > _PLAINLY_OFF * usual))


def _without_failing_cells(result: CheckResult) -> CheckResult:
    """In a module that passes, a cell that would fail on its own is suspect."""
    if result.cells is None:
        return result
    cells = (replace(c, verdict="suspect") if c.verdict == "fail" else c for c in result.cells)
    warnings = (notice for notice in result.warnings if notice.code != "most-cells-fail")
    return replace(result, cells=tuple(cells), warnings=tuple(warnings))
