"""Whether two pictures show the same module, and the same way up.

Every cell has a texture of its own: grain, clouds, specks and old cracks. A cell is recognised if
it and the cell in the same place of the other picture are each other's best match, of all cells
either way up. Damage spoils that for some cells, but in another module only chance recognises any.
"""

from dataclasses import dataclass

import numpy as np

from imgtest.grid.thumbnail import averaged_to

_BINS = 20  # along each side of a texture; finer ones would need the pictures aligned
_RIM = 0.1  # of each side; left out, since it shows how the cell was cut
_FLOOR = 0.05  # of a sound cell's light; keeps the noise of dead areas small in the logarithm
_CLIP = 3  # median absolute values; a new dark area must not outweigh the rest of its cell
_LEAST_CORRELATION = 0.2  # four deviations of what noise alone gives in `_BINS` x `_BINS` bins
# The best match is the cell's own place for one cell by chance, and for a few if the design repeats
# or the tester has dust. That is allowed for up to this many cells, or this share of them.
_CHANCE_CELLS, _CHANCE_SHARE = 3, 0.1
_CLEAR_LEAD = 2  # so many times as many cells must be recognised after turning as before
_LEAST_SMOOTHNESS = 0.15  # correlation of neighbouring bins; with less, a texture is mostly noise


@dataclass(frozen=True)
class Recognition:
    """How many of the ``cells`` were recognised as they lie, and after a turn by 180 degrees.

    ``textured`` says that both pictures show enough texture for the cells to be recognised.
    """

    cells: int
    upright: int
    turned: int
    textured: bool

    @property
    def is_turned(self) -> bool:
        return self.turned > max(self._by_chance, _CLEAR_LEAD * self.upright)

    @property
    def is_another(self) -> bool:
        return self.textured and max(self.upright, self.turned) <= self._by_chance

    @property
    def _by_chance(self) -> float:
        return max(min(_CHANCE_CELLS, self.cells // 2), _CHANCE_SHARE * self.cells)


def recognise(before: np.ndarray, after: np.ndarray) -> Recognition:
    """Both are cells x height x width, with 0 for black and 1 for a sound cell."""
    earlier, later = _textures(before), _textures(after)
    ways = np.array([later, later[::-1, ::-1, ::-1]])
    correlations = np.tensordot(ways, earlier, axes=((2, 3), (1, 2)))  # ways x later x earlier
    best = np.maximum(correlations.max(axis=(0, 1)), correlations.max(axis=2))
    own = correlations.diagonal(axis1=1, axis2=2)
    upright, turned = (own >= best.clip(_LEAST_CORRELATION)).sum(axis=1).tolist()
    textured = min(_smoothness(earlier), _smoothness(later)) > _LEAST_SMOOTHNESS
    return Recognition(len(earlier), upright, turned, textured)


def _textures(cells: np.ndarray) -> np.ndarray:
    """What is each cell's own, with a mean of 0 and a sum of squares of 1.

    Tukey's median polish of rows and columns takes out the cell's brightness, its busbars, and the
    fall-off beside them that depends on the current. The median cell takes out the rest of the
    design.
    """
    height, width = cells.shape[1:]
    top, left = round(_RIM * height), round(_RIM * width)
    inner = np.nan_to_num(cells[:, top : height - top, left : width - left])
    bins = np.array([averaged_to(cell, (_BINS, _BINS)) for cell in inner])
    logs = np.log(bins.clip(0) + _FLOOR, dtype=float)
    for axis in (1, 2, 1, 2, 0):
        logs -= np.median(logs, axis=axis, keepdims=True)
    limit = _CLIP * np.median(np.abs(logs), axis=(1, 2), keepdims=True)
    logs = logs.clip(-limit, limit)
    for axis in (1, 2):
        logs -= logs.mean(axis=axis, keepdims=True)
    norms = np.linalg.norm(logs, axis=(1, 2), keepdims=True)
    return np.divide(logs, norms, out=np.zeros_like(logs), where=norms > 0)


def _smoothness(textures: np.ndarray) -> float:
    """The median cell's correlation between diagonal neighbours, which noise does not have."""
    return float(np.median((textures[:, 1:, 1:] * textures[:, :-1, :-1]).sum(axis=(1, 2))))
