"""Learning the fixed marks: places where most good modules differ from their own other cells."""

from collections.abc import Iterator

import cv2
import numpy as np

from imgtest.grid.marks.mark import FixedMarks, Mark, cut_out
from imgtest.grid.marks.siblings import Contrast, joined, small_shape, split
from imgtest.inference.robust import nearest_quantiles
from imgtest.scan.regions import Box, Components, grown

FEWEST_MODULES = 3  # that have a mark; two may share a flaw by chance
_FEWEST_CELLS = 6  # fewer do not show what a cell usually looks like
_CONTRAST = 0.1  # a fainter mark is within what good cells show anyway
_BRIGHT_CONTRAST = 0.2  # and a dark neighbourhood makes a sound place look bright
_GRAINS = 0.99  # the quantile of a cell's contrast that its grains reach by chance
_CLEAR = 1.2  # a mark exceeds what chance gives by this factor
_EDGE = 0.04  # the contrast at which a mark ends
_FRINGE = 4  # pixels; parts of a mark may lie so far apart on either side of a gap or busbar
_FAR_EDGE = 3.0  # deviations; so far a faint part of a mark stands out from the cells' texture
_SEAM = (0.6, 6.0)  # pixels; the Gaussian across a seam and along it
_RIM = 0.03  # of a cell's longer side; the gaps between cells differ in width by that much
# How far a mark may lie from its usual place, as shares of a cell's longer side. Within these
# bounds it is as far as the good modules moved under the camera.
_MOVES = (0.05, 0.15)
_MOST_PLACES = 60  # of either sign; bounds the time if the modules are all one and the same
_MOST_SHARE = 0.1  # of a module; beyond it the faintest marks stay in the picture


def find_marks(
    contrasts: list[Contrast], grid: tuple[int, int], cell_shape: tuple[int, int], moved: float
) -> FixedMarks:
    """``contrasts`` has one for each good module.

    The modules lay up to ``moved`` times a cell's longer side from their usual place.
    """
    move = max(round(float(np.clip(moved, *_MOVES)) * max(small_shape(cell_shape))), 1)
    found: list[Mark] = []
    if len(contrasts) >= FEWEST_MODULES and grid[0] * grid[1] >= _FEWEST_CELLS:
        found = [mark for sign in (-1, 1) for mark in _marks(contrasts, sign, grid, move)]
    found.sort(key=lambda mark: -float(np.abs(mark.contrast).max()))
    kept: list[Mark] = []
    for mark in found:
        if FixedMarks(grid, cell_shape, 2 * move, (*kept, mark)).share <= _MOST_SHARE:
            kept.append(mark)
    kept.sort(key=lambda mark: (mark.top, mark.left))
    return FixedMarks(grid, cell_shape, 2 * move, tuple(kept))


def _marks(
    contrasts: list[Contrast], sign: int, grid: tuple[int, int], move: int
) -> Iterator[Mark]:
    """The dark marks for a ``sign`` of -1, and the bright ones for 1."""
    modules = [Contrast((sign * each.values).clip(0), each.shows) for each in contrasts]
    inner = _inner(split(modules[0].values, grid).shape, grid[0])
    excess = np.zeros(inner.shape, np.float32)
    # A mark on the module stays in place, and one in the camera moves across it. A seam is too
    # thin to show in a round average, but runs straight down or across.
    for sigmas, reaches in ((1, 1), (0, move)), (_SEAM, (move,)), (_SEAM[::-1], (move,)):
        smooth = [_smoothed(each.values * inner, *sigmas) * inner for each in modules]
        for reach in reaches:
            excess = np.maximum(excess, _shared(smooth, reach, grid))
    excess[excess < (_CONTRAST if sign < 0 else _BRIGHT_CONTRAST)] = 0
    places, drawn = Components(grown(excess > 0, _FRINGE)), np.zeros(excess.shape, np.float32)
    for label in places.heaviest_first(excess, excess > 0)[:_MOST_PLACES]:
        box, inside = places.at(label)
        if not drawn[box][inside].any() and (mark := _typical(modules, box, inside, move)):
            np.maximum(drawn[mark.box], mark.contrast, out=drawn[mark.box])
    marks = Components(
        grown(drawn > 0, _FRINGE)
    )  # one seam may have been followed from several places
    for box, inside in map(marks.at, range(1, marks.count)):
        yield Mark(box[0].start, box[1].start, sign * drawn[box] * inside).trimmed()


def _inner(shape: tuple[int, ...], rows: int) -> np.ndarray:
    """The module without the rims of its cells."""
    inner, rim = np.zeros(shape, np.float32), max(round(_RIM * max(shape[1:])), 1)
    inner[:, rim:-rim, rim:-rim] = 1
    return joined(inner, rows)


def _most(modules: int) -> int:
    return max(modules // 2 + 1, FEWEST_MODULES)


def _texture(strengths: list[np.ndarray], grid: tuple[int, int]) -> float:
    """The contrast of the strongest grains in the median cell."""
    cells = np.concatenate([split(each, grid)[:, ::2, ::2] for each in strengths])
    return float(np.median(np.quantile(cells, _GRAINS, axis=(1, 2))))


def _shared(strengths: list[np.ndarray], move: int, grid: tuple[int, int]) -> np.ndarray:
    """The contrast that most modules have within ``move`` pixels, unless it may be chance."""
    square = np.ones((2 * move + 1,) * 2, np.uint8)
    near = [cv2.dilate(each, square) for each in strengths]
    ranked = np.sort(np.stack(near, axis=-1))
    shared, strongest = (split(ranked[..., rank], grid) for rank in (-_most(len(near)), -1))
    # What turns up at this place of most cells in some module, such as another type's busbar.
    chance = np.median(strongest, axis=0).clip(_texture(near, grid))
    return joined(shared * (shared > _CLEAR * chance), grid[0])


def _typical(modules: list[Contrast], box: Box, inside: np.ndarray, move: int) -> Mark | None:
    """The mark at this place, from its pictures in all modules laid over each other."""
    windows = (each.values[box] * inside for each in modules)
    window = sorted(windows, key=lambda each: float(np.square(each).sum()))[-_most(len(modules))]
    first = Mark(box[0].start, box[1].start, window * (_smoothed(window) > _CONTRAST / 2))
    seen = [(each, at) for each in modules if (at := first.sought(each, 2 * move))]
    if not first.contrast.any() or len(seen) < _most(len(modules)):
        return None
    # A seam may stand out in one cell only, and go on faintly through the whole module.
    for reach in (2 * move + 2 * _FRINGE, max(modules[0].values.shape)):
        corner = np.median([(at.top, at.left) for _, at in seen], axis=0).astype(int)
        start = (corner - reach).clip(0)
        stop = (corner + window.shape + reach).clip(max=modules[0].values.shape)
        top, left = (start - corner).tolist()
        around = Mark(top, left, np.zeros(stop - start, bool))
        core = cut_out(first.contrast > 0, around.box)
        contrast = _outlined([(each, around.moved(at.top, at.left)) for each, at in seen], core)
        if not contrast.any():
            return None
        mark = Mark(int(start[0]), int(start[1]), contrast).trimmed()
        if np.subtract(mark.contrast.shape, window.shape).max() < move:
            break
    return mark


def _outlined(seen: list[tuple[Contrast, Mark]], core: np.ndarray) -> np.ndarray:
    """The contrast in each module's box, with zeros for what is not connected to ``core``."""
    values = np.array([cut_out(each.values, at.box) for each, at in seen])
    shows = np.array([cut_out(each.shows, at.box) for each, at in seen])
    # The upper quartile takes in a mark that is larger in some modules, but no single flaw.
    shown = np.nan_to_num(nearest_quantiles(np.where(shows, values, np.nan), (0.75,))[0])
    median, upper = nearest_quantiles(values, (0.5, 0.75))
    usual, clear = np.maximum(upper, shown), _smoothed(median)
    texture = float(np.quantile(clear, 0.84))  # one deviation of a normal sample
    clear = clear > max(_EDGE, min(_FAR_EDGE * texture, _CONTRAST))
    parts = Components(grown(clear, _FRINGE) | (grown(clear, 3 * _FRINGE) & ~shows.all(axis=0)))
    own = np.isin(parts.labels, parts.labels[core & clear]) & (_smoothed(usual) > _EDGE)
    bridge = np.ones((2 * _FRINGE + 1,) * 2, np.uint8)
    own = cv2.morphologyEx(own.view(np.uint8), cv2.MORPH_CLOSE, bridge).view(bool)
    return np.where(own, usual.clip(_EDGE / 2), 0).astype(np.float32)


def _smoothed(values: np.ndarray, across: float = 1, down: float = 1) -> np.ndarray:
    return cv2.GaussianBlur(np.ascontiguousarray(values), (0, 0), across, sigmaY=down)
