"""What a baseline knows of whole good modules, beyond what its detector knows of their cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imgtest.detectors.learnt import ArrayReader, Header, require
from imgtest.grid.marks.mark import FixedMarks, Mark

# A cell fails below this share of its module's light. The limit is lowered towards the first
# where good modules have dim cells, but never so far that half the light would pass.
_LIMITS = (0.55, 0.65)
# The next good cell, and the next good module, may be this much dimmer than the dimmest so far.
_CELL_ROOM, _MODULE_ROOM = 0.8, 0.9
_DIMMEST_MODULE = 0.75  # of the median one; a dimmer one must not excuse others like it


@dataclass(frozen=True)
class LightRule:
    """A cell fails below ``share`` of its module's median cell, or of ``least_module`` counts.

    No test of the mean can promise that: its limit widens with the number of cells.
    """

    share: float = _LIMITS[1]
    least_module: float = 0.0

    @classmethod
    def learn(cls, modules: Sequence[np.ndarray]) -> "LightRule":
        """From the `light_of` each cell of each good module."""
        medians = np.array([np.median(lights) for lights in modules])
        pairs = zip(modules, medians, strict=True)
        dimmest = min((lights.min() / median for lights, median in pairs if median > 0), default=1)
        least_module = max(medians.min(), _DIMMEST_MODULE * np.median(medians))
        return cls(
            float(np.clip(_CELL_ROOM * dimmest, *_LIMITS)), float(_MODULE_ROOM * least_module)
        )

    def expected(self, lights: np.ndarray) -> float:
        """The light that a cell of this module is held to, even if most of the others are dim."""
        return max(float(np.median(lights)), self.least_module)


def light_of(cell: np.ndarray, black: float) -> float:
    """The median above ``black``, which busbars and small flaws do not move."""
    sample = cell[:, ::2, ::2].mean(axis=0)
    known = sample[np.isfinite(sample)]
    return float(np.median(known)) - black if known.size else math.nan


@dataclass(frozen=True, eq=False)
class ProductionLine:
    """``marks`` is None if the modules differ in their grid."""

    light: LightRule = LightRule()
    marks: FixedMarks | None = None
    overview: np.ndarray | None = None  # a good module to draw the marks on; it is not stored

    def to_arrays(self) -> tuple[Header, dict[str, np.ndarray]]:
        marks = self.marks.marks if self.marks else ()
        header = {
            "light": vars(self.light),
            "reach": self.marks and self.marks.reach,
            "marks": [[mark.top, mark.left] for mark in marks],
        }
        return header, {f"mark_{index}": mark.contrast for index, mark in enumerate(marks)}

    @classmethod
    def from_arrays(
        cls, header: Header, read: ArrayReader, grid: object, cell_shape: tuple[int, ...]
    ) -> "ProductionLine":
        """Raises KeyError, TypeError or ValueError if a part is missing or does not fit."""
        light = LightRule(**header["light"])
        require(0 < light.share < 1 and math.isfinite(light.least_module), "rule for dim cells")
        if (reach := header["reach"]) is None:
            return cls(light, None)
        require(isinstance(grid, tuple), "grid")
        require(isinstance(reach, int) and 0 < reach <= max(cell_shape), "reach of the marks")
        assert isinstance(grid, tuple)
        marks = tuple(
            Mark(top, left, read(f"mark_{index}", (None, None), "f").astype(np.float32))
            for index, (top, left) in enumerate(header["marks"])
        )
        fixed = FixedMarks(grid, (cell_shape[0], cell_shape[1]), reach, marks)
        for mark in marks:
            for part, side in zip(mark.box, fixed.shape, strict=True):
                require(isinstance(part.start, int) and 0 <= part.start < part.stop <= side, "mark")
        return cls(light, fixed)
