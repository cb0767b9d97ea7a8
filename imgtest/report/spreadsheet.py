"""Tables as CSV that is safe to open in a spreadsheet."""

import codecs
import csv
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from imgtest.errors import Notice
from imgtest.output import atomic_write
from imgtest.report.lot import Lot, Row
from imgtest.report.module import wording as module_wording
from imgtest.report.text import printable
from imgtest.results.check import pvalue_key

_BOX = ("x", "y", "width", "height")
_FLAW = ("kind", "length", "pixels", "contrast")
_FIGURES = ("score", "statistic", "threshold", "frames", "pixels")
COLUMNS = (
    *("input", "verdict", "failed", "score", "mean_difference", "statistic", "threshold"),
    *("pvalue", "scan_pvalue", "adjusted_pvalue", "adjusted_scan_pvalue", "regions"),
    *(f"region_{name}" for name in _BOX),
    *("sigma2", "frames", "pixels", "reference", "warnings", "message"),
    *("detail_pvalue", "adjusted_detail_pvalue", "noise_input", "noise_reference", "findings"),
    *("failed_cells", "suspect_cells", "run_warnings"),
    *(f"region_{name}" for name in _FLAW),
)
_DELIMITERS = {"comma": ",", "semicolon": ";"}
# Where a formula could start: also after the other style's delimiter, at which a spreadsheet of
# the other kind starts a cell.
_FORMULAS = {
    style: re.compile(rf'(?:^|(?<={other}))(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')
    for style, other in (("comma", ";"), ("semicolon", ","))
}


def save_table(
    path: str | os.PathLike[str],
    columns: Sequence[str],
    rows: Iterable[Mapping[str, Any]],
    style: str = "comma",
    encoding: str = "utf-8-sig",  # Excel takes a file without that mark for the local code page
) -> None:
    with atomic_write(path) as stream:
        text = codecs.getwriter(encoding)(stream)
        writer = csv.DictWriter(text, columns, delimiter=_DELIMITERS[style])
        writer.writeheader()
        for row in rows:
            writer.writerow({name: _cell(value, style) for name, value in row.items()})


def save_csv(path: str | os.PathLike[str], lot: Lot, style: str = "comma") -> None:
    of_tests = (column for test in lot.tests for column in _columns(test))
    columns = list(dict.fromkeys((*COLUMNS, *of_tests))) + ["label"] * bool(lot[0].label)
    rows = (
        _values(lot.own(row) if len(lot) > 1 else row)
        | {"run_warnings": "" if index else _codes(lot.run_notices)}
        | ({"label": row.label} if row.label else {})
        for index, row in enumerate(lot)
    )
    save_table(path, columns, rows, style)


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
        values |= {f"region_{name}": getattr(region, name) for name in (*_BOX, *_FLAW)}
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


def _cell(value: Any, style: str) -> Any:
    if isinstance(value, str):
        return _FORMULAS[style].sub("'", printable(value))
    if not isinstance(value, float):
        return value
    if not math.isfinite(value):
        return None
    return value if style == "comma" else str(value).replace(".", ",")
