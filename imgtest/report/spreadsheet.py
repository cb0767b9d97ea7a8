"""A batch as CSV that is safe to open in a spreadsheet."""

import codecs
import csv
import math
import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from imgtest.errors import Notice
from imgtest.output import atomic_write
from imgtest.report.lot import Lot, Row
from imgtest.report.module import wording as module_wording
from imgtest.report.text import printable
from imgtest.results.check import pvalue_key

_BOX = ("x", "y", "width", "height")
_FIGURES = ("score", "statistic", "threshold", "frames", "pixels")
COLUMNS = (
    *("input", "verdict", "failed", "score", "mean_difference", "statistic", "threshold"),
    *("pvalue", "scan_pvalue", "adjusted_pvalue", "adjusted_scan_pvalue", "regions"),
    *(f"region_{name}" for name in _BOX),
    *("sigma2", "frames", "pixels", "reference", "warnings", "message"),
    *("detail_pvalue", "adjusted_detail_pvalue", "noise_input", "noise_reference", "findings"),
    *("failed_cells", "suspect_cells", "run_warnings"),
)
# Where a formula could start. In much of Europe a spreadsheet also starts a cell at a semicolon.
_FORMULA = re.compile(r'(?:^|(?<=;))(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')


def save_csv(path: str | os.PathLike[str], lot: Lot) -> None:
    of_tests = (column for test in lot.tests for column in _columns(test))
    columns = list(dict.fromkeys((*COLUMNS, *of_tests)))
    with atomic_write(path) as stream:
        # Excel takes a file without the byte-order mark for the local code page.
        writer = csv.DictWriter(codecs.getwriter("utf-8-sig")(stream), columns)
        writer.writeheader()
        for index, row in enumerate(lot):
            values = _values(lot.own(row) if len(lot) > 1 else row)
            values["run_warnings"] = "" if index else _codes(lot.run_notices)
            writer.writerow({name: _cell(value) for name, value in values.items()})


def _columns(test: str) -> tuple[str, str]:
    return pvalue_key(test), f"adjusted_{pvalue_key(test)}"


def _values(row: Row) -> dict[str, Any]:
    values: dict[str, Any] = {
        name: getattr(row, name) for name in ("input", "verdict", "reference", "message")
    }
    if (result := row.result) is None:
        return values
    means = np.atleast_1d(result.mean_difference)
    channel = np.abs(means).argmax()
    values |= {name: getattr(result, name) for name in _FIGURES}
    for test in result.tests:
        if test.pvalue is not None:
            values |= zip(_columns(test.name), (test.pvalue, row.adjusted(test.name)), strict=True)
    for region in result.regions[:1]:
        values |= {f"region_{name}": getattr(region, name) for name in _BOX}
    for name in ("input", "reference"):
        if result.noise is not None and (noise := getattr(result.noise, name)) is not None:
            values[f"noise_{name}"] = float(np.ravel(noise)[channel])
    for verdict, column in ("fail", "failed_cells"), ("suspect", "suspect_cells"):
        values[column] = " ".join(module_wording.names(result, verdict))
    return values | {
        "findings": ". ".join(finding.message for finding in result.findings),
        "failed": " ".join(result.failed),
        "mean_difference": float(means[channel]),
        "sigma2": float(np.atleast_2d(result.sigma2)[channel, channel]),
        "regions": len(result.regions),
        "warnings": _codes(result.warnings),
    }


def _codes(notices: Iterable[Notice]) -> str:
    return " ".join(dict.fromkeys(notice.code for notice in notices))


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return _FORMULA.sub("'", printable(value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
