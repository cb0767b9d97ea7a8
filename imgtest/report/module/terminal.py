"""A module's cells for a terminal or a log, 80 columns wide."""

import math
from collections.abc import Sequence

from rich.text import Text

from imgtest.grid.layout import row_name
from imgtest.report.module import wording
from imgtest.report.terminal import first_rows, headline, rows
from imgtest.report.text import printable, wrapped
from imgtest.results import Cell, CellsResult, CheckedCell, CheckResult

_ROOM = 76  # columns beside the rows' names
_MARKS = {
    "fail": Text("X", "bold red"),
    "suspect": Text("?", "bold yellow"),
    "pass": Text(".", "green"),
    "not tested": Text("-", "dim"),
}
# `cells` lists those that are dimmer than this, or have more inactive area.
_DIM, _INACTIVE = 0.85, 0.02


def module_report(result: CheckResult) -> Text:
    assert result.cells is not None and result.grid is not None
    kinds = [_kind(cell) for cell in result.cells]
    legend = (Text.assemble(mark, f" {kind}") for kind, mark in _MARKS.items() if kind in kinds)
    drawing = _drawn([_MARKS[kind] for kind in kinds], result.grid.columns, width=3)
    marked = wording.marked(result)
    parts = [
        headline(result),
        Text.assemble(drawing, "\n    ", Text("   ").join(legend)),
        first_rows(wording.checked_table(marked)),
        rows(wording.setting_rows(result)),
    ]
    return Text("\n\n").join(part for part in parts if part)


def cells_report(result: CellsResult) -> Text:
    grid = result.grid
    title = wrapped(printable(f"{result.input}: {grid.rows} x {grid.columns} cells"))
    figures = [
        Text(wording.percent(cell.brightness).rstrip("%"), "bold red" * _stands_out(cell))
        for cell in result.cells
    ]
    weak = sorted(filter(_stands_out, result.cells), key=lambda cell: cell.brightness)
    listing = [["Cell", "brightness", "inactive area"]]
    listing += [[cell.name, *wording.figures(cell)] for cell in weak]
    none = f"No cell is dimmer than {_DIM:.0%}, or more than {_INACTIVE:.0%} inactive."
    parts = [
        Text(title, "bold"),
        Text.assemble(
            "Brightness, in % of the typical sound cell\n", _drawn(figures, grid.columns, width=4)
        ),
        first_rows(listing) or Text(none),
    ]
    return Text("\n\n").join(parts)


def _kind(cell: CheckedCell) -> str:
    return "not tested" if cell.fault == "not-tested" else cell.verdict


def _stands_out(cell: Cell) -> bool:
    return cell.brightness < _DIM or cell.inactive_area > _INACTIVE


def _drawn(marks: Sequence[Text], columns: int, width: int) -> Text:
    """The marks in their rows and columns. A wide module comes in equal parts."""
    each = math.ceil(columns / math.ceil(columns * width / _ROOM))
    lines = []
    for first in range(0, columns, each):
        shown = range(first, min(first + each, columns))
        lines.append(Text("  " + "".join(f"{column + 1:{width}}" for column in shown), "bold"))
        for row in range(len(marks) // columns):
            line = Text.assemble((f"{row_name(row):2}", "bold"))
            for mark in (marks[row * columns + column] for column in shown):
                line.append(" " * (width - len(mark))).append(mark)
            lines.append(line)
    return Text("\n").join(lines)
