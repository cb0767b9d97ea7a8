"""A sample of small tiles from all over a pair. What covers the image shows in most of them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from imgtest.inference.sampling import spread_shares, tiled

_SIDE, _SMALL_SIDE = 16, 8
_ENOUGH = 48  # with fewer large tiles than this, small ones give the tests more to go on
_USUAL, _MOST = 256, 1024  # tiles in the sample; more cost time and add little
_SAMPLED_SHARE = 1 / 16  # of a large image
_LEAST_COVERAGE = 0.5  # a tile with less is mostly filling
_DARK = 0.75  # of the mean brightness, which a small object hardly lifts above the background
_SPIKE = 6  # times the median deviation in its tile, which is 4 standard deviations of noise

Box = tuple[slice, ...]  # rows and columns


@dataclass(frozen=True, eq=False)
class Places:
    """Where tiles lie: the row and the column of each in a grid that starts at the top left."""

    rows: np.ndarray
    columns: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: np.ndarray) -> "Places":
        return Places(self.rows[chosen], self.columns[chosen])

    def along(self, axis: int) -> np.ndarray:
        return (self.rows, self.columns)[axis]

    @property
    def lines(self) -> tuple[int, int]:
        """How many rows and columns of the grid hold a tile."""
        rows, columns = (np.count_nonzero(np.bincount(at)) for at in (self.rows, self.columns))
        return int(rows), int(columns)

    @cached_property
    def from_middle(self) -> tuple[np.ndarray, np.ndarray]:
        """How many tiles each lies to the right of the middle, and below it."""
        return self.columns - self.columns.mean(), self.rows - self.rows.mean()


@dataclass(frozen=True, eq=False)
class Tiles:
    """One channel's tiles, as arrays of tiles x rows x columns.

    ``difference`` and ``scene`` are the residual and the reference without each tile's mean, in
    multiples of ``unit`` so that single precision holds their squares. A pixel that is left out is
    0 in both. All other values are in counts.
    """

    places: Places
    difference: np.ndarray
    scene: np.ndarray
    unit: float
    offset: np.ndarray  # each tile's mean difference
    brightness: np.ndarray  # each tile's mean in the reference
    coverage: np.ndarray  # the share of each tile's pixels that is tested

    @cached_property
    def lit(self) -> np.ndarray:
        """The tiles that are no dark background, which may be most of an image."""
        sizes = np.abs(self.brightness)
        return np.asarray(sizes >= _DARK * sizes.mean())

    def __getitem__(self, chosen: np.ndarray) -> "Tiles":
        names = ("places", "difference", "scene", "offset", "brightness", "coverage")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    def cut(self, plane: np.ndarray) -> np.ndarray:
        """The same tiles of another plane, as they are."""
        return _cut(plane, self.scene.shape[1:], self.places)

    def cut_moved(self, plane: np.ndarray, down: int, right: int) -> np.ndarray:
        """The same tiles of ``plane`` after a shift; NaN where a tile comes from outside."""
        shape = self.scene.shape[1:]
        tops, lefts = self.places.rows * shape[0] - down, self.places.columns * shape[1] - right
        windows = np.lib.stride_tricks.sliding_window_view(plane, shape)
        y, x = tops.clip(0, windows.shape[0] - 1), lefts.clip(0, windows.shape[1] - 1)
        return np.where(((y == tops) & (x == lefts))[:, None, None], windows[y, x], np.nan)

    def middle(self, side: int) -> Box:
        """Up to ``side`` x ``side`` pixels around the tile that is nearest to the middle."""
        lines = (self.places.rows, self.places.columns)
        central = int(np.argmin(np.hypot(*self.places.from_middle)))
        box = []
        for at, size, (first, end) in zip(lines, self.scene.shape[1:], self._extent, strict=True):
            start = max(min(int(at[central]) * size - side // 2, end - side), first)
            box.append(slice(start, min(start + side, end), 1))
        return tuple(box)

    def grid(self, side: int) -> Box:
        """About ``side`` x ``side`` pixels from all over. Odd strides meet all of a mosaic."""
        return tuple(slice(a, b, (b - a + side // 2) // side | 1) for a, b in self._extent)

    @cached_property
    def _extent(self) -> list[tuple[int, int]]:
        """The first pixel of all tiles and their end, down and across."""
        lines = zip((self.places.rows, self.places.columns), self.scene.shape[1:], strict=True)
        return [(int(at.min()) * size, (int(at.max()) + 1) * size) for at, size in lines]


def sample_tiles(
    residual: np.ndarray, reference: np.ndarray, left_out: np.ndarray | None, *, spikes: bool
) -> list[Tiles]:
    """The same tiles of each channel (channels x rows x columns), or none if too little is left.

    Without ``spikes``, single pixels that stand out are left out too.
    """
    shape, places = _choose(residual[0], _SIDE)
    if len(places) < _ENOUGH:
        shape, places = _choose(residual[0], _SMALL_SIDE)
    if not len(places):
        return []
    valid = np.isfinite(_cut(residual[0], shape, places))
    if left_out is not None:
        valid &= ~_cut(left_out, shape, places)
    for planes in () if spikes else zip(residual, reference, strict=True):
        difference, scene = (_cut(plane, shape, places) for plane in planes)
        valid &= ~_spikes(np.where(valid, scene + difference / 2, 0))
    coverage = np.ones(len(places))
    if not valid.all():
        coverage = valid.mean(axis=(1, 2))
        kept = coverage >= _LEAST_COVERAGE
        places, valid, coverage = places[kept], valid[kept], coverage[kept]
    if not len(places):
        return []
    channels = []
    for planes in zip(residual, reference, strict=True):
        (difference, offset), (scene, brightness) = (
            _centred(_cut(plane, shape, places), valid, coverage) for plane in planes
        )
        unit = float(max(difference.max(), scene.max())) or 1.0
        single = [(tiles / unit).astype(np.float32, copy=False) for tiles in (difference, scene)]
        channels.append(Tiles(places, single[0], single[1], unit, offset, brightness, coverage))
    return channels


def _choose(plane: np.ndarray, side: int) -> tuple[tuple[int, int], Places]:
    """The tiles' shape, and evenly spread places among those whose centre is tested."""
    height, width = (min(side, length) for length in plane.shape)
    middle_rows = tiled(plane, height, width)[:, :, height // 2]
    # Two pixels, in case every other one is left out.
    tested = np.isfinite(middle_rows[..., [(width - 1) // 2, width // 2]]).any(axis=2)
    found = np.flatnonzero(tested)
    wanted = min(max(math.ceil(len(found) * _SAMPLED_SHARE), _USUAL), _MOST)
    if len(found) > wanted:
        steps = (np.arange(wanted) + spread_shares(wanted)) * (len(found) / wanted)
        picked = steps.astype(np.intp)
        found = found[picked[np.diff(picked, prepend=-1) > 0]]
    return (height, width), Places(*np.divmod(found, tested.shape[1]))


def _cut(plane: np.ndarray, shape: tuple[int, ...], places: Places) -> np.ndarray:
    return np.ascontiguousarray(tiled(plane, *shape)[places.rows, places.columns])


def _spikes(tiles: np.ndarray) -> np.ndarray:
    """Hot pixels, which grow with the sensor's warmth, even where the scan finds each too faint."""
    middle = tiles[0].size // 2

    def medians(values: np.ndarray) -> np.ndarray:
        return np.sort(values.reshape(len(values), -1), axis=1)[:, middle, None, None]

    sizes = np.abs(tiles - medians(tiles))
    padded = np.pad(sizes, ((0, 0), (1, 1), (1, 1)))
    beside = (padded[:, :-2, 1:-1], padded[:, 2:, 1:-1], padded[:, 1:-1, :-2], padded[:, 1:-1, 2:])
    return np.asarray((sizes > _SPIKE * medians(sizes)) & (sizes > 2 * np.max(beside, axis=0)))


def _centred(
    tiles: np.ndarray, valid: np.ndarray, coverage: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``tiles`` without their means, in place, and those means."""
    gaps = None if coverage.min() == 1 else ~valid
    if gaps is not None:
        tiles[gaps] = 0
    means = np.einsum("tyx->t", tiles) / (coverage * tiles[0].size)
    tiles -= means.astype(tiles.dtype)[:, None, None]
    if gaps is not None:
        tiles[gaps] = 0
    return tiles, means
