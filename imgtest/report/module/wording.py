"""What a report says about a module's cells, as plain text for any medium."""

import math
from collections.abc import Iterator, Sequence

from imgtest.grid.names import listed
from imgtest.report.text import number
from imgtest.results import Cell, CheckedCell, CheckResult
from imgtest.results.faults import FAULTS

_ORDER = {"fail": 0, "suspect": 1}


def names(result: CheckResult, verdict: str = "fail") -> list[str]:
    """The cells with this verdict, row by row. Nothing for an image that is no module."""
    return [cell.name for cell in result.cells or () if cell.verdict == verdict]


def reason(result: CheckResult) -> str:
    """Such as "C3 and E1 got darker, and E3 has a new crack."; empty if the module passed."""
    groups: dict[str, list[str]] = {}
    for cell in result.cells or ():
        if cell.verdict == "fail":
            groups.setdefault(cell.fault, []).append(cell.name)
    clauses = [
        f"{listed(group)} {FAULTS[fault].one if len(group) == 1 else FAULTS[fault].several}"
        for fault, group in groups.items()
    ]
    if "missing" not in groups:
        clauses += [finding.message for finding in result.findings if finding.test == "missing"]
    sentence = ", and ".join(filter(None, [", ".join(clauses[:-1]), *clauses[-1:]]))
    return sentence and f"{sentence[0].upper()}{sentence[1:]}."


def marked(result: CheckResult) -> list[CheckedCell]:
    """The failing cells and then the suspect ones, the worst first."""
    cells = (cell for cell in result.cells or () if cell.verdict != "pass")
    return sorted(cells, key=lambda cell: (_ORDER[cell.verdict], -cell.score))


def checked_table(cells: Sequence[CheckedCell]) -> list[list[str]]:
    """A header and a row per cell."""
    header = ["Cell", "verdict", "finding", "change", "brightness", "inactive", "score"]
    rows = (
        [c.name, c.verdict, c.finding, percent(c.change, "+"), *figures(c), number(c.score)]
        for c in cells
    )
    return [header, *rows]


def figures(cell: Cell) -> tuple[str, str]:
    """Its brightness and inactive area."""
    brightness = "-" if math.isnan(cell.brightness) else f"{cell.brightness:.2f}"
    return brightness, percent(cell.inactive_area)


def percent(share: float, sign: str = "") -> str:
    if math.isnan(share):
        return "-"
    whole = round(100 * share)
    return f"{whole:{sign if whole else ''}d}%"


def setting_rows(result: CheckResult) -> Iterator[tuple[str, str]]:
    """The tally, and what the verdict rests on."""
    assert result.grid is not None
    settings, fit = result.settings, result.fitted
    counts = (
        f"{len(names(result, v))} {v}" for v in ("fail", "suspect", "pass") if names(result, v)
    )
    yield "Cells", f"{result.grid.rows} x {result.grid.columns}: {', '.join(counts)}"
    way = {"less": "darker", "greater": "brighter"}.get(settings["alternative"], "either way")
    margins = [settings["tolerance"], settings["scan_tolerance"]]
    whole, local = (m if isinstance(m, str) else f"{m or 0:g} counts" for m in margins)
    if margins[1] is not None:
        yield "Tolerance", f"{whole} {way} for a whole cell, {local} for a place"
    elif margins[0] or result.compared_with == "image":
        yield "Tolerance", f"{whole} {way}"
    levels = [f"{settings['level']:g} for the cells' brightness"] * (result.pvalue is not None)
    levels += [f"{settings['scan_level']:g} for places in them"] * (result.scan_pvalue is not None)
    yield "Levels", f"{', '.join(levels)}; set for the module as a whole"
    if result.scan_pvalue is None:
        yield "Scan", "not run, so a crack can go unseen"
    if fit is not None:
        fitted = f"gain {fit.gain:.2f}, offset {number(fit.offset, 2, signed=True)} counts"
        same = settings["normalize"] == "none" and (fit.gain, fit.offset) == (1, 0)
        yield "Exposure", "taken as the same" if same else f"{fitted}; fitted away with the shading"
