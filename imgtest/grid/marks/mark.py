"""Seeking known marks in a module, and covering each with the same place of another cell.

A hole or a smooth filling would itself be unusual, since it breaks the busbars and has no noise.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from imgtest.grid.marks.siblings import Contrast, Siblings, small_shape, split
from imgtest.residual.filling import filled
from imgtest.scan.regions import Box, grown

# Lengths are in the pixels of the small cells.
_MARGIN = 2  # around a mark, for its soft edge and the error of its place
_RING = 4  # the surroundings that the covering has to match
_GONE = 0.25  # of its usual contrast; a fainter mark has been cleaned away
_FRINGE = 0.08  # the most contrast that a mark has outside its covering
_CLOUDS = 1.2  # two sound cells differ by less than this factor from place to place
_HIDDEN_WEIGHT = 0.2  # about the share of a mark's contrast that shows in a gap or on a busbar
# What is this much stronger than the mark was, as a factor and then a share of the light, is
# damage and shows through the covering.
_STRONGER, _SLACK = 1.3, 0.1


@dataclass(frozen=True, eq=False)
class Mark:
    """``contrast`` is 0 outside the mark. Its corner usually lies at ``top`` and ``left`` of the
    `joined` small cells.
    """

    top: int
    left: int
    contrast: np.ndarray

    @property
    def box(self) -> Box:
        height, width = self.contrast.shape
        return np.s_[self.top : self.top + height, self.left : self.left + width]

    def moved(self, down: int, across: int) -> "Mark":
        return Mark(self.top + down, self.left + across, self.contrast)

    def trimmed(self) -> "Mark":
        """Without its empty rows and columns."""
        rows, columns = (np.flatnonzero(self.contrast.any(axis=axis)).tolist() for axis in (1, 0))
        contrast = self.contrast[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        return Mark(self.top + rows[0], self.left + columns[0], contrast.copy())

    def sought(self, module: Contrast, reach: int) -> "Mark | None":
        """Where it explains most of the module's contrast, by least squares. None if it is gone."""
        window, shows = (cut_out(each, self.box, reach) for each in (module.values, module.shows))
        # Stronger damage beside the mark must not draw it away.
        window = window.clip(min(self.contrast.min(), 0), max(self.contrast.max(), 0))
        weights = np.where(shows, 1, _HIDDEN_WEIGHT).astype(np.float32)
        products = cv2.matchTemplate(window, self.contrast, cv2.TM_CCORR)
        energies = cv2.matchTemplate(weights, np.square(self.contrast), cv2.TM_CCORR)
        present = products >= _GONE * energies
        if not present.any():
            return None
        errors = energies - 2 * products
        down, across = np.unravel_index(np.where(present, errors, np.inf).argmin(), errors.shape)
        return self.moved(int(down) - reach, int(across) - reach)


@dataclass(frozen=True, eq=False)
class FixedMarks:
    """The marks of modules of ``grid`` cells of ``cell_shape``. Each may move by ``reach``."""

    grid: tuple[int, int]
    cell_shape: tuple[int, int]
    reach: int
    marks: tuple[Mark, ...]

    @property
    def shape(self) -> tuple[int, int]:
        """That of the `joined` small cells."""
        height, width = small_shape(self.cell_shape)
        return self.grid[0] * height, self.grid[1] * width

    @property
    def share(self) -> float:
        """How much of a module is covered."""
        return float(self.footprint(*self.marks).mean())

    def footprint(self, *marks: Mark) -> np.ndarray:
        """The pixels of the `joined` small cells that are covered for these marks."""
        return grown(self.drawn(marks) != 0, _MARGIN)

    def covered(self, cells: np.ndarray, black: float) -> np.ndarray:
        """A copy of a module's cells (x channels x height x width) without the marks."""
        if not self.marks:
            return cells
        light = cells - np.float32(black)
        siblings = Siblings.of(light)
        module = siblings.whole(self.grid[0])
        found = tuple(filter(None, (mark.sought(module, self.reach) for mark in self.marks)))
        areas, drawn = (
            split(each, self.grid) for each in (self.footprint(*found), self.drawn(found))
        )
        covered = cells.copy()
        for index in np.flatnonzero(areas.any(axis=(1, 2))).tolist():
            if (donor := _donor(siblings, areas, index)) is not None:
                covered[index] = black + _blend(
                    light[index], light[donor], areas[index], drawn[index]
                )
        return covered

    def drawn(self, marks: tuple[Mark, ...]) -> np.ndarray:
        """The contrast of ``marks`` on a blank module."""
        module = np.zeros(np.add(self.shape, 2 * self.reach), np.float32)
        for mark in marks:
            box = mark.moved(self.reach, self.reach).box
            np.copyto(module[box], mark.contrast, where=mark.contrast != 0)
        return module[self.reach : -self.reach, self.reach : -self.reach]


def cut_out(module: np.ndarray, box: Box, reach: int = 0) -> np.ndarray:
    """``box`` and ``reach`` pixels around it, with zeros beyond the module's edge."""
    starts = np.array([part.start - reach for part in box])
    stops = np.array([part.stop + reach for part in box])
    (top, left), (bottom, right) = starts.clip(0, module.shape), stops.clip(0, module.shape)
    window = np.zeros(stops - starts, module.dtype)
    inside = np.s_[top - starts[0] : bottom - starts[0], left - starts[1] : right - starts[1]]
    window[inside] = module[top:bottom, left:right]
    return window


def _ring(area: np.ndarray) -> np.ndarray:
    """The surroundings of ``area``, or all of it if it has none."""
    ring = grown(area, _RING) & ~area
    return ring if ring.any() else area


def _donor(siblings: Siblings, areas: np.ndarray, index: int) -> int | None:
    """The cell that is most like this one around the mark, and has nothing unusual in its place."""
    area, ring = areas[index], _ring(areas[index])
    shown = np.isfinite(siblings.relative[index])
    if not (area & shown).any():
        return None
    differences = np.nan_to_num(siblings.relative[:, ring] - siblings.relative[index, ring])
    costs = differences.std(axis=1) + np.abs(siblings.contrast[:, area]).max(axis=1)
    unfit = areas[:, area].any(axis=1) | np.isnan(siblings.relative[:, area & shown]).any(axis=1)
    return None if unfit.all() else int(np.where(unfit, np.inf, costs).argmin())


def _blend(
    cell: np.ndarray, donor: np.ndarray, area: np.ndarray, contrast: np.ndarray
) -> np.ndarray:
    """``cell`` with ``donor`` in ``area``, but for what the mark's ``contrast`` cannot explain."""

    def enlarged(small: np.ndarray) -> np.ndarray:
        return cv2.resize(small.astype(np.float32), cell.shape[:0:-1])

    own, other = (cv2.GaussianBlur(each.mean(axis=0), (0, 0), 1) for each in (cell, donor))
    ratio = own / np.where(other > 0, other, np.nan)
    near = grown(area, 2 * _RING)
    ring, outside = ((enlarged(each) > 0.5) & np.isfinite(ratio) for each in (_ring(near), ~area))
    if not ring.any() or (level := np.median(ratio[ring])) <= 0:
        return cell
    # The two cells are cloudy in different ways, and one gain would leave a step at the edge.
    bounded = ratio.clip(level / _CLOUDS, level * _CLOUDS)
    gain = _continued(bounded, ring)
    # So would the faint fringe of a soft mark. Evening it out hides no line, and no strong damage.
    fringe = (gain / _continued(bounded, outside) - 1).clip(-_FRINGE, _FRINGE)
    evened = cell * (1 + fringe * enlarged(cv2.blur(near.astype(np.float32), (3, 3))))
    square = np.ones((2 * _MARGIN + 1,) * 2, np.uint8)
    low = 1 + _STRONGER * enlarged(cv2.erode(contrast, square).clip(max=0)) - _SLACK
    high = 1 + _STRONGER * enlarged(cv2.dilate(contrast, square).clip(0)) + _SLACK
    ratio = np.nan_to_num(ratio / gain, nan=1).clip(1e-3)
    filling = gain * donor * ratio / ratio.clip(low, high)
    weight = enlarged(cv2.blur(area.astype(np.float32), (3, 3)))
    return np.asarray(evened + weight * np.nan_to_num(filling - evened))


def _continued(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A local average of the ``known`` pixels, continued across the others."""
    weighted, weights = np.where(known, values, np.float32(0)), known.astype(np.float32)
    return filled(*(cv2.GaussianBlur(each, (0, 0), _RING) for each in (weighted, weights)))
