"""The ways of dividing one axis into equal cells, and how well the picture bears each out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np

from imgtest.grid.finding.axis import Axis, Span, smoothed, summit

MOST_CELLS = 40  # along one axis, unless the user names more

_SMALLEST_PITCH = 12  # pixels
_SHORTEST = 0.5  # of the longest span between the edges; a shorter one leaves out too much
_PLAY = 0.07  # of the pitch; how far a gap may lie from its place in an even division
_MOST_UNEVEN = 0.12  # of the pitch; a cell that is further off is cut off, or no cell
_WIDEST_GAP = 0.3  # of the pitch; wider dark stretches are dark cells
_FAINTEST_GAP = 0.008  # of the light beside it
_MISSING = 0.25  # of the median gap's depth; a fainter line is not there
_MOST_MISSING = 0.25  # share of the gaps
DEAD = 0.15  # of the brightest cells; the gaps beside a darker row need not show
_CENTRE_REACH = 0.025  # of the module's length; the centre gap's edges lie so near the middle
_PAST_CENTRE = 0.2  # of that reach; so far each edge may lie on the other side of the middle
_FEWEST_SPLIT = 8  # cells along an axis that has a centre gap
_TRIED_GAPS = 40  # for each count: ten layouts of four cells, but only two of twenty
# A mini-module's gaps can be too wide for any busbar, as a share of the pitch. A lack of steps then
# says nothing against them: its cells are matched, and the places compared reach cut-off corners.
_MINI_CELLS, _MINI_GAP = 4, 0.06
_LEAST_JUMP = 0.004  # of the logarithm; smaller steps are noise, and say nothing
_JUMP_REACH = 0.1  # of the pitch; the brightness is averaged so far on both sides of a line
_INSIDE_CELLS = (1 / 2, -1 / 3, 1 / 3)  # pitches from a gap; a finer division has its gaps there
_LINE_LEVELS = (0.75, 0.5)  # of a line's depth; its middle is taken at one, its width at the other
_PROFILE_BLUR = 0.012  # of the pitch; lines that lie so far off still count as alike
_SAMPLES = 64  # of each cell's profile
_RIM = 8  # samples at either end that the gap darkens
CLEAR_STEPS = 1.2  # of `Division.steps`; busbars in sound cells give about 1


@dataclass(frozen=True)
class Division:
    """Cells along one axis. ``bounds`` is cells x (start, end), from gap's middle to gap's middle.

    ``gap`` is the width of the gaps, and ``split`` says that there is a wider one in the centre.
    ``alike`` is 1 if all cells have the same profile and 0 if they have nothing in common.
    ``steps`` is how much more the brightness jumps across the gaps than inside the cells.
    ``missing`` is the share of gaps that do not show, and ``busbars`` the depth of the lines inside
    the cells, relative to that of the gaps. ``balance`` is below 1 if every second or third gap
    is clearer than those between.
    """

    bounds: np.ndarray
    gap: float = 0.0
    split: bool = False
    alike: float = 0.0
    steps: float = 1.0
    missing: float = 0.0
    busbars: float = 0.0
    balance: float = 1.0

    @property
    def count(self) -> int:
        return len(self.bounds)

    @property
    def pitch(self) -> float:
        return float(np.diff(self.bounds).mean())

    @property
    def span(self) -> Span:
        return self.bounds[0, 0], self.bounds[-1, 1]

    @property
    def edges(self) -> np.ndarray:
        """Where the light begins and ends."""
        return np.array(self.span) + np.array([1, -1]) * self.gap / 2

    @property
    def unevenness(self) -> float:
        """How far the oddest cell's size is off, as a share of the pitch."""
        return float(np.abs(np.diff(self.bounds) / self.pitch - 1).max())


def divisions(
    axis: Axis, starts: list[float], ends: list[float], counts: Sequence[int]
) -> Iterator[Division]:
    """Every division between one of the starts and one of the ends whose gaps are dark."""
    longest = max(ends, default=0) - min(starts, default=0)
    least = max(_SHORTEST * longest, _SMALLEST_PITCH)
    spans = [(start, end) for start, end in product(starts, ends) if end - start > least]
    if not spans:
        return
    whole, halved = np.array(spans)[:, None], np.array([_halves(axis, *span) for span in spans])
    length = float(np.median(np.diff(whole)))
    sharpest = np.abs(axis.rise[np.rint(spans).astype(int)]).sum(axis=1).argmax()
    for count in counts:
        if count * _SMALLEST_PITCH > length:
            continue
        dark = darkness(axis.glow, length / count)
        for layouts in [whole, halved] if count % 2 == 0 and count >= _FEWEST_SPLIT else [whole]:
            each = count // layouts.shape[1]
            # Where busbars are darker than the gaps, the true layout promises little.
            for index in sorted({sharpest, *_promising(layouts, each, dark, length / count)}):
                if found := _divided(axis, dark, layouts[index], each):
                    yield found


def _promising(layouts: np.ndarray, count: int, dark: np.ndarray, pitch: float) -> np.ndarray:
    """To save time: which few layouts have their even division on the darkest places."""
    if count <= 3:  # too few gaps to tell
        return np.arange(len(layouts))
    places = layouts[..., :1] + np.diff(layouts) * np.arange(1, count) / count
    found = np.interp(places, np.arange(len(dark)), smoothed(dark, _PLAY / 2 * pitch))
    return np.argsort(-found.sum(axis=(1, 2)))[: max(2, _TRIED_GAPS // count)]


def darkness(glow: np.ndarray, pitch: float) -> np.ndarray:
    """The share of light that narrow lines take from each row of ``glow``. Steps take none."""
    rows = np.atleast_2d(glow)
    window = np.ones((1, int(_WIDEST_GAP * pitch) | 1), np.uint8)
    return (1 - rows / cv2.morphologyEx(rows, cv2.MORPH_CLOSE, window)).reshape(glow.shape)


def nearest_lines(dark: np.ndarray, places: np.ndarray, pitch: float) -> np.ndarray:
    """The darkest pixel within play of each place; of two lines, rather the nearer."""
    reach = max(2, round(_PLAY * pitch))
    offsets = np.arange(-reach, reach + 1)
    near = (np.rint(places).astype(int)[:, None] + offsets).clip(0, len(dark) - 1)
    best = np.argmax(dark[near] * (1 - 0.5 * (offsets / reach) ** 2), axis=1)
    return near[np.arange(len(near)), best]


def _halves(axis: Axis, start: float, end: float) -> list[Span]:
    """The two blocks of cells that a gap across the module's centre would leave."""
    middle, reach = (start + end) / 2, _CENTRE_REACH * (end - start)
    before = np.arange(round(middle - reach), round(middle + _PAST_CENTRE * reach) + 1)
    after = np.arange(round(middle - _PAST_CENTRE * reach), round(middle + reach) + 1)
    rise = axis.rise
    fall, climb = (
        before[rise.take(before, mode="clip").argmin()],
        after[rise.take(after, mode="clip").argmax()],
    )
    return [(start, summit(-rise, fall)), (summit(rise, climb), end)]


def _divided(axis: Axis, dark: np.ndarray, blocks: np.ndarray, count: int) -> Division | None:
    """Divide each block into ``count`` cells, unless the gaps are not there."""
    pitch = float(np.diff(blocks).mean()) / count
    if count == 1:
        return Division(blocks)
    even = blocks[:, :1] + np.diff(blocks) * np.arange(count + 1) / count
    places = even[:, 1:-1].ravel()
    peaks = nearest_lines(dark, places, pitch)
    totals = np.interp(even, np.arange(len(dark)), axis.brightness.cumsum())
    light = np.diff(totals)
    live = light > DEAD * light.max()
    expected = (live[:, 1:] & live[:, :-1]).ravel()
    if not expected.any():
        return None
    depth = np.sort(dark[peaks][expected])[expected.sum() // 2]
    shown = dark[peaks] > max(_MISSING * depth, _FAINTEST_GAP)
    missing = 1 - shown[expected].mean()
    if missing > _MOST_MISSING:
        return None

    shown &= expected
    lines, widths = middles_and_widths(dark, peaks, pitch)
    width = float(np.median(widths[shown]))
    inner = places + np.interp(places, places[shown], (lines - places)[shown])
    cuts, gap = _with_ends(inner.reshape(len(blocks), -1), blocks, width)
    bounds = np.stack([cuts[:, :-1], cuts[:, 1:]], axis=-1).reshape(-1, 2)
    if Division(bounds).unevenness > _MOST_UNEVEN or (cuts[1:, 0] < cuts[:-1, -1] + 1).any():
        return None

    profiles = _profiles(dark, bounds, expected.reshape(len(blocks), -1), pitch)[live.ravel()]
    jumps, inside = _jumps(axis.bands, inner, pitch, width)
    steps = np.sort(jumps[expected])[: (expected.sum() + 1) // 2].mean() / inside
    if len(bounds) <= _MINI_CELLS and width > _MINI_GAP * pitch:
        steps = max(steps, 1)
    alike = _alike(profiles[:-1], profiles[1:])
    if steps > CLEAR_STEPS:  # pieces of one wafer can be each other's mirror image
        alike = max(alike, _alike(profiles[:-1], profiles[1:, ::-1]))
    typical = np.median(profiles, axis=0)
    busbars = np.ptp(typical[_RIM:-_RIM]) / (np.ptp(typical) + 1e-9)
    numbers = np.tile(np.arange(1, count), len(blocks))[expected]
    balance = np.sqrt(_balance(jumps[expected], numbers) * _balance(dark[peaks][expected], numbers))
    return Division(bounds, gap, len(blocks) == 2, alike, steps, missing, busbars, balance)


def _with_ends(inner: np.ndarray, edges: np.ndarray, width: float) -> tuple[np.ndarray, float]:
    """The cuts of each block with its two ends, which lie half a gap beyond the lit edges.

    Chamfered corners make a gap look wider than it is. So the ends go only as far out as makes
    the outer cells as large as the inner ones. Also returns the gap's width that this implies.
    """
    beyond = np.full(edges.shape, width / 2)
    if inner.shape[1] > 1:
        pitch = np.diff(inner).mean()
        beyond = (pitch - np.abs(inner[:, [0, -1]] - edges)).clip(0, width / 2)
    ends = edges + beyond * (-1, 1)
    return np.c_[ends[:, 0], inner, ends[:, 1]], 2 * float(beyond.mean())


def _balance(values: np.ndarray, numbers: np.ndarray) -> float:
    """1, or less if every second or third gap has larger values than those between."""
    ratios = [1.0]
    for period in (2, 3):
        chosen = numbers % period == 0
        if chosen.any() and not chosen.all():
            ratios.append(values[~chosen].mean() / (values[chosen].mean() + 1e-9))
    return float(min(ratios))


def middles_and_widths(
    dark: np.ndarray, peaks: np.ndarray, pitch: float
) -> tuple[np.ndarray, np.ndarray]:
    """Of the dark lines at ``peaks``. The middle is taken deep down, where chamfers matter less."""
    offsets = np.arange(int(_WIDEST_GAP * pitch) + 1) * np.array([[-1], [1]])
    flanks = dark.take(peaks[:, None, None] + offsets, mode="clip")
    above = flanks - np.multiply.outer(_LINE_LEVELS, dark[peaks])[..., None, None]
    past = np.argmax(above <= 0, axis=-1, keepdims=True).clip(1)
    inside, outside = (np.take_along_axis(above, index, -1) for index in (past - 1, past))
    deep, half = (past - 1 + (inside / (np.abs(inside - outside) + 1e-9)).clip(0, 1))[..., 0]
    return peaks + (deep[:, 1] - deep[:, 0]) / 2, half.sum(axis=1)


def _profiles(dark: np.ndarray, bounds: np.ndarray, gaps: np.ndarray, pitch: float) -> np.ndarray:
    """Each cell's darkness. A rim without a lit neighbour has no gap, and gets the typical one.

    ``gaps`` says for each block which of its gaps lie between two lit cells.
    """
    positions = bounds[:, :1] + np.diff(bounds) * np.linspace(0, 1, _SAMPLES)
    profiles = np.interp(
        positions, np.arange(len(dark)), smoothed(dark, max(_PROFILE_BLUR * pitch, 1))
    )
    none = np.zeros((len(gaps), 1), bool)
    for rim, real in ((np.s_[:_RIM], np.c_[none, gaps]), (np.s_[-_RIM:], np.c_[gaps, none])):
        profiles[~real.ravel(), rim] = profiles[real.ravel(), rim].mean(axis=0)
    return profiles


def _alike(one: np.ndarray, other: np.ndarray) -> float:
    """Like a correlation, but also lower if the lines of one are deeper than the other's."""
    one, other = (a - a.mean(axis=1, keepdims=True) for a in (one, other))
    return float(np.mean(2 * (one * other).sum(1) / ((one**2 + other**2).sum(1) + 1e-12)))


def _jumps(
    bands: np.ndarray, gaps: np.ndarray, pitch: float, gap: float
) -> tuple[np.ndarray, float]:
    """How much the brightness jumps across each gap, and at most at any place inside the cells.

    Every cell has a brightness of its own, but both sides of a busbar share one.
    """
    own = bands - bands.mean(axis=0)
    sums = own.cumsum(axis=1)
    near, reach = gap / 2 + 1, _JUMP_REACH * pitch
    window = np.array([-near - reach, -near, near, near + reach])
    places = gaps + pitch * np.array([0, *_INSIDE_CELLS])[:, None]
    at = sums[:, np.rint(places[..., None] + window).astype(int).clip(0, sums.shape[1] - 1)]
    jumps = np.abs(at[..., 3] - at[..., 2] - at[..., 1] + at[..., 0]).mean(axis=0)
    jumps = jumps / reach + _LEAST_JUMP
    return jumps[0], float(jumps[1:].mean(axis=1).max())
