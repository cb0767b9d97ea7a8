"""The cells of a module in a result."""

from dataclasses import dataclass, field
from typing import Any, Literal

from imgtest.errors import Notice
from imgtest.results.common import SCHEMA_VERSION, JsonObject
from imgtest.results.parts import Region


@dataclass(frozen=True, kw_only=True)
class GridShape:
    """How many cells a module has, counted as they appear in the image.

    Attributes
    ----------
    rows, columns : int
    """

    rows: int
    columns: int


@dataclass(frozen=True, kw_only=True)
class Cell:
    """One solar cell of a module.

    Attributes
    ----------
    name : str
        Such as "B4": the letter is the row, and the number the column.
    corners : tuple of four (x, y)
        In pixels of the input, top left and then clockwise.
    brightness : float
        1 for the module's typical sound cell, with the lens's shading removed.
    inactive_area : float
        The share of the cell that is dark, from 0 to 1.
    """

    name: str
    corners: tuple[tuple[float, float], ...]
    brightness: float
    inactive_area: float


@dataclass(frozen=True, kw_only=True)
class CheckedCell(Cell):
    """A `Cell` with its verdict.

    Attributes
    ----------
    verdict : {"pass", "suspect", "fail"}
        A suspect cell would fail on its own, but not among so many. It fails no module.
    score : float
        Larger is worse.
    regions : tuple of Region
        The places in it that differ, in pixels of the input.
    change : float
        Its mean difference as a share of the reference or the baseline: -0.3 is 30% darker.
    finding : str
        What is wrong, as a clause such as "has a new crack". Empty for a pass, and "was not
        tested" for a cell that is masked.
    fault : str
        The same as a code for programs, such as "crack", "missing" or "not-tested".
    """

    verdict: Literal["pass", "suspect", "fail"]
    score: float
    regions: tuple[Region, ...]
    change: float
    finding: str
    fault: str = ""


@dataclass(frozen=True, kw_only=True, eq=False)
class CellsResult(JsonObject):
    """The cells of one module. It has no verdict: a module cannot be its own reference.

    Attributes
    ----------
    schema_version : int
        That of the JSON object.
    input : str
        The input as it was given.
    frames : int
        How many frames were averaged.
    grid : GridShape
        The rows and columns of cells.
    cells : tuple of Cell
        Row by row.
    settings : dict
        The options that were used.
    warnings : tuple of Notice
        What is worth knowing about the result.

    See Also
    --------
    cells : Makes it.
    """

    schema_version: int = SCHEMA_VERSION
    input: str
    frames: int
    grid: GridShape
    cells: tuple[Cell, ...] = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    warnings: tuple[Notice, ...]
