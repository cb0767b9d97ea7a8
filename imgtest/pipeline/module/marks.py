"""Telling the user of marks: those that good modules share, and those that appear in a lot."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from imgtest.errors import Notice
from imgtest.grid.layout import Grid, cell_name
from imgtest.grid.marks.mark import FixedMarks, Mark
from imgtest.grid.marks.siblings import small_shape, split
from imgtest.grid.names import listed
from imgtest.results import CheckedCell, CheckResult

_NAMED = 5  # marks in one warning
# A mark repeats if it fails three modules, each within so many of the last. Flaws of the cells
# themselves hardly meet at one place that often. Suspect cells are common, so it takes six.
_LONGEST_PAUSE = 3
_WEIGHTS, _ENOUGH = {"fail": 2, "suspect": 1, "pass": 0}, 6
_SAME_PLACE = 0.1  # of a cell's longer side; a region's centre wanders by less


def marks_notice(marks: FixedMarks, grid: Grid) -> Notice:
    """``grid`` is where the cells usually lie in the file."""
    count = len(marks.marks)
    named = [
        f"({number}) {_described(mark, marks, grid)}"
        for number, mark in enumerate(marks.marks[:_NAMED], 1)
    ]
    more = f"; and {count - _NAMED} more" * (count > _NAMED)
    return Notice(
        "fixed-marks",
        f"Most good modules have the same {'mark' if count == 1 else f'{count} marks'}: "
        f"{'; '.join(named)}{more}. A check leaves out {100 * marks.share:.2g}% of each module "
        "for that, and finds only strong damage there. If it is dust, clean the tester and "
        "calibrate again.",
    )


def marked_cells(marks: FixedMarks, *chosen: Mark) -> list[str]:
    """The names of the cells that the ``chosen`` marks lie on."""
    touched = split(marks.footprint(*chosen), marks.grid).any(axis=(1, 2)).reshape(marks.grid)
    return [cell_name(*place) for place in np.argwhere(touched).tolist()]


def _described(mark: Mark, marks: FixedMarks, grid: Grid) -> str:
    """Such as "in C5 at x=770, y=830, 80 x 80 pixels, up to 75% darker"."""
    cell = small_shape(marks.cell_shape)
    centre = [(part.start + part.stop - 1) // 2 for part in mark.box]
    (row, column), within = np.divmod(centre, cell)
    x, y = grid.to_image(row * grid.columns + column, within[::-1], cell)
    height, width = np.multiply(mark.contrast.shape, grid.cell_shape) / cell
    peak = mark.contrast.flat[np.abs(mark.contrast).argmax()]
    names = listed(marked_cells(marks, mark), most=4)
    return (
        f"in {names} at x={x:.0f}, y={y:.0f}, {width:.0f} x {height:.0f} pixels, "
        f"up to {abs(peak):.0%} {'darker' if peak < 0 else 'brighter'}"
    )


@dataclass(eq=False)
class _Run:
    """Regions at one place in the file, from the module ``first`` on."""

    cell: str
    first: str
    place: np.ndarray
    modules: dict[int, int] = field(default_factory=dict)  # by number, each with its weight
    last: int = 0


def repeated_marks(results: Iterable[CheckResult]) -> Iterator[Notice]:
    """A warning for the places that stand out in module after module. ``results`` is read once."""
    recent: list[_Run] = []
    repeated: list[_Run] = []
    for number, result in enumerate(results):
        recent = [run for run in recent if number - run.last <= _LONGEST_PAUSE]
        for cell, place, reach in _places(result):
            near = (run for run in (*repeated, *recent) if np.abs(run.place - place).max() <= reach)
            if (run := next(near, None)) is None:
                recent.append(run := _Run(cell.name, result.input, place))
            run.modules[number] = _WEIGHTS[cell.verdict]
            run.last = number
            if run not in repeated and sum(run.modules.values()) >= _ENOUGH:
                repeated.append(run)
    if not repeated:
        return
    repeated.sort(key=lambda run: -len(run.modules))
    named = [
        f"in {run.cell} at x={run.place[0]:.0f}, y={run.place[1]:.0f}, in {len(run.modules)} "
        f"modules from {run.first} on"
        for run in repeated[:_NAMED]
    ]
    more = f"; and {len(repeated) - _NAMED} more places" * (len(repeated) > _NAMED)
    yield Notice(
        "repeated-mark",
        f"The same place stands out in module after module: {'; '.join(named)}{more}. That is "
        "likely the tester's: look for dust on its lens and glass. If it is clean, a machine of "
        "the line may be damaging each module there.",
    )


def _places(result: CheckResult) -> Iterator[tuple[CheckedCell, np.ndarray, float]]:
    """For each region its cell, its centre (x, y), and how near another must be to be the same."""
    for cell in result.cells or ():
        for region in cell.regions:
            centre = np.array([region.x + region.width / 2, region.y + region.height / 2])
            yield cell, centre, _SAME_PLACE * float(np.ptp(cell.corners, axis=0).max())
