"""What a report says about a module's cells, as plain text for any medium."""

import math
from collections.abc import Iterator, Sequence

from imgtest.grid.names import listed
from imgtest.report.text import counted, describe_region, number
from imgtest.results import Cell, CheckedCell, CheckResult
from imgtest.results.faults import FAULTS, WHOLE_CELL

_ORDER = {"fail": 0, "suspect": 1}


def names(result: CheckResult, verdict: str = "fail") -> list[str]:
    """The cells with this verdict, row by row. Nothing for an image that is no module."""
    return [cell.name for cell in result.cells or () if cell.verdict == verdict]


def reason(result: CheckResult) -> str:
    """Such as "B4 has a line of 115 pixels, 35% darker."; empty if the module passed.

    Several cells are grouped: "C3 and E1 got darker, and E3 has a new crack."
    """
    failing = [cell for cell in marked(result) if cell.verdict == "fail"]
    if failing and any(notice.code == "another-module" for notice in result.warnings):
        return f"It seems to be another module, which differs in {counted(len(failing), 'cell')}."
    groups: dict[str, list[str]] = {}
    for cell in result.cells or ():
        if cell.verdict == "fail":
            groups.setdefault(cell.fault, []).append(cell.name)
    clauses = [
        f"{listed(group)} {FAULTS[fault].one if len(group) == 1 else FAULTS[fault].several}"
        for fault, group in groups.items()
    ]
    if len(failing) == 1:
        clauses = [statement(failing[0])]
    if "missing" not in groups:
        clauses += [finding.message for finding in result.findings if finding.test == "missing"]
    sentence = ", and ".join(filter(None, [", ".join(clauses[:-1]), *clauses[-1:]]))
    return sentence and f"{sentence[0].upper()}{sentence[1:]}."


def statement(cell: CheckedCell) -> str:
    """Such as "B4 has a line of 115 pixels, 35% darker", or "B4 is 30% darker"."""
    return " ".join(filter(None, [cell.name, *_finding(cell)]))


def _finding(cell: CheckedCell) -> tuple[str, str]:
    """A verb, and what was measured. Without a measure there is only the cell's own clause."""
    if cell.fault in WHOLE_CELL and math.isfinite(cell.change):
        way = "darker" if cell.change < 0 else "brighter"
        return "is", f"{number(100 * abs(cell.change), 2)}% {way}"
    if cell.regions and cell.fault not in ("", "missing"):
        return "has", describe_region(cell.regions[0])
    return "", cell.finding or "passes"


def marked(result: CheckResult) -> list[CheckedCell]:
    """The failing cells and then the suspect ones, the worst first."""
    cells = (cell for cell in result.cells or () if cell.verdict != "pass")
    return sorted(cells, key=lambda cell: (_ORDER[cell.verdict], -cell.score))


def checked_table(cells: Sequence[CheckedCell]) -> list[list[str]]:
    """A header and a row per cell."""
    header = ["Cell", "verdict", "finding", "regions", "inactive", "score"]
    rows = (
        [c.name, c.verdict, _finding(c)[1], str(len(c.regions)), figures(c)[1], number(c.score)]
        for c in cells
    )
    return [header, *rows]


def figures(cell: Cell) -> tuple[str, str]:
    """Its brightness and inactive area."""
    brightness = "-" if math.isnan(cell.brightness) else f"{cell.brightness:.2f}"
    return brightness, percent(cell.inactive_area)


def percent(share: float) -> str:
    return "-" if math.isnan(share) else f"{share:.0%}"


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
