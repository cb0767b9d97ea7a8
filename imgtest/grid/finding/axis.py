"""One direction of the upright module, reduced to profiles, and where the module ends in it."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from imgtest.grid.finding.camera import Upright
from imgtest.grid.finding.working_copy import logarithm
from imgtest.grid.thumbnail import averaged_to

Span = tuple[float, float]

TOUCHING = 3  # pixels; an edge so near the picture's is the picture's own

_BANDS = 24  # strips along the axis; each is narrower than most cells
_BIN = 4  # pixels that share one column of `Axis.crossing`
_LINE_REACH = 17  # pixels in `Axis.crossing` that one line affects
_DIM = 0.3  # of a lit cell; dimmer lines of pixels weigh less, as they are mostly noise
_LEAST_WEIGHT = 1e-3  # of a black line of pixels, so that the weights never add up to 0
_STRONGEST_LINES = 95  # the percentile that lines are cut to, or the module's sides would decide
_EDGE_BLUR = 1.5  # pixels; keeps grain from counting as an edge
_WEAKEST_EDGE = 0.15  # of the strongest; weaker rises are grain and glare
_STRONG_EDGE = 0.4  # of the strongest; such an edge is tried whatever lies behind it
_EDGE_DEPTH = 20  # pixels behind an edge that have to look like cells
_FIRST_LIGHT = 0.15  # of the brightest line of pixels; finds edges that are soft or shaded
_MOST_EDGES = 6  # tried at each end: of lettering, the frame, the backsheet and the cells
_WIDEST_MARGIN = 50  # pixels of lit backsheet between a strong edge and the cells
_LEAST_CORRELATION = 0.3  # noise alone correlates by about 0.08
_LEAST_STRENGTH = 0.2  # light that the backsheet scatters repeats the pattern, but more faintly


@dataclass(frozen=True)
class Axis:
    """Profiles along x of the upright module, or along y.

    ``brightness`` is the mean light and ``glow`` its geometric mean, which bright cells do not
    dominate. ``bands`` holds the logarithm strip by strip. ``crossing`` shows the lines that
    run along the axis, and ``pattern`` is its typical column. ``lit`` is the rough extent of
    the module and ``seen`` that of the picture.
    """

    brightness: np.ndarray
    glow: np.ndarray
    bands: np.ndarray
    crossing: np.ndarray
    pattern: np.ndarray
    lit: Span
    seen: Span

    def likeness(self, one: float, other: float) -> tuple[float, float]:
        """The correlation with `pattern` between two positions, and the pattern's strength."""
        first, last = sorted(max(0, round(position / _BIN)) for position in (one, other))
        part = self.crossing[:, first : max(last, first + 1)]
        column = part.sum(axis=1) / max(part.shape[1], 1)
        shared, own, typical = column @ self.pattern, column @ column, self.pattern @ self.pattern
        return float(shared / np.sqrt(own * typical + 1e-12)), float(shared / (typical + 1e-12))

    def shows_cells(self, one: float, other: float) -> bool:
        """Whether the module's gaps and busbars run through, however dimly.

        That tells a dead string from the background, and cells from a caption or the backsheet.
        """
        correlation, strength = self.likeness(one, other)
        return correlation > _LEAST_CORRELATION and strength > _LEAST_STRENGTH

    def light(self, one: float, other: float) -> float:
        first, last = sorted(max(0, round(position)) for position in (one, other))
        part = self.brightness[first : last + 1]
        return float(part.mean()) if part.size else 0.0

    @cached_property
    def rise(self) -> np.ndarray:
        return np.gradient(smoothed(self.brightness, _EDGE_BLUR))

    def rises(self, inwards: int) -> np.ndarray:
        """Where the brightness climbs steeply, going forwards (``inwards`` is 1) or back (-1)."""
        rise = inwards * self.rise
        peaks = np.flatnonzero((rise[1:-1] > rise[:-2]) & (rise[1:-1] >= rise[2:])) + 1
        return peaks[rise[peaks] > _WEAKEST_EDGE * rise.max()][::inwards]

    def edges(self, inwards: int) -> list[float]:
        """Where the module may start or end, the outermost first."""
        rise = inwards * self.rise
        found: list[float] = []
        last = np.inf
        for peak in self.rises(inwards):
            if len(found) == _MOST_EDGES or inwards * peak > last:
                break
            strong, cells = self._is_strong(peak, inwards), self._opens(peak, inwards)
            if strong or cells or self._is_first_light(peak, inwards):
                found.append(summit(rise, peak))
            if strong and cells:
                last = min(last, inwards * peak + _WIDEST_MARGIN)
        return found

    def likely_edge(self, inwards: int) -> float:
        edges = self.edges(inwards) or [self.lit[inwards < 0]]
        sure = (e for e in edges if self._opens(e, inwards) or self._is_strong(e, inwards))
        return next(sure, edges[0])

    def _is_strong(self, edge: float, inwards: int) -> bool:
        rise = inwards * self.rise
        return rise.take(round(edge), mode="clip") > _STRONG_EDGE * rise.max()

    def _opens(self, edge: float, inwards: int) -> bool:
        """Whether cells begin right behind an edge."""
        return self.shows_cells(edge + inwards * _BIN, edge + inwards * _EDGE_DEPTH)

    def _is_first_light(self, edge: float, inwards: int) -> bool:
        """Whether it is much brighter behind an edge than before it, unlike at a busbar or gap."""
        before, behind = (
            self.light(edge + side * _BIN, edge + side * _EDGE_DEPTH)
            for side in (-inwards, inwards)
        )
        return behind - before > _FIRST_LIGHT * self.brightness.max()


def axes_of(upright: Upright) -> tuple[Axis, Axis]:
    """The axis along which rows follow each other, and that of the columns."""
    x, y, width, height = cv2.boundingRect(upright.lit)
    spans: list[Span] = [(y, y + height), (x, x + width)]
    log = logarithm(upright.light)
    lights, logs = (cv2.transpose(upright.light), upright.light), (cv2.transpose(log), log)
    seen = upright.seen.T, upright.seen
    # The second round leaves out the captions and glare that the rough mask took in.
    for _ in range(2):
        axes = [_axis(lights[i], logs[i], seen[i], spans[i], spans[1 - i]) for i in (0, 1)]
        for index, axis in enumerate(axes):
            start, end = axis.likely_edge(1), axis.likely_edge(-1)
            if end - start > _BANDS:
                spans[index] = start, end
    return axes[0], axes[1]


def smoothed(profile: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(profile[None], (0, 1), sigma)[0]


def summit(profile: np.ndarray, peak: int) -> float:
    """A peak's position to a fraction of a pixel, from the parabola through its neighbours."""
    if not 0 < peak < len(profile) - 1:
        return float(peak)
    left, middle, right = profile[peak - 1 : peak + 2]
    return float(peak + np.clip((right - left) / (2 * (2 * middle - left - right) + 1e-12), -1, 1))


def _axis(light: np.ndarray, log: np.ndarray, seen: np.ndarray, lit: Span, across: Span) -> Axis:
    """The profiles along x, over the rows of pixels in ``across``."""
    top, bottom = round(across[0]), round(across[1]) + 1
    left, right = round(lit[0]), round(lit[1]) + 1
    weights = (light[top:bottom, left:right].mean(axis=1) / _DIM).clip(_LEAST_WEIGHT, 1)
    bands = averaged_to(log[top:bottom], (_BANDS, log.shape[1]))
    band_light = np.exp(bands[:, left:right]).mean(axis=1)
    lit_bands = band_light >= _DIM * band_light.max()

    bins = log.shape[1] // _BIN
    binned = averaged_to(log[:, : bins * _BIN], (len(log), bins))
    crossing = cv2.GaussianBlur(binned, (1, 0), 0, sigmaY=1)
    crossing = crossing - cv2.GaussianBlur(binned, (1, 0), 0, sigmaY=3)
    inner = cv2.erode(seen[:, : bins * _BIN : _BIN].copy(), np.ones((_LINE_REACH, 1), np.uint8))
    crossing = (crossing * inner)[top:bottom]  # the picture's edge would run through glare too
    limit = np.percentile(
        np.abs(crossing[:, left // _BIN : right // _BIN + 1 : 4]), _STRONGEST_LINES
    )
    crossing = crossing.clip(-limit, limit)
    pattern = crossing[:, left // _BIN : right // _BIN + 1]
    pattern = np.median(pattern[:, ::3], axis=1)

    visible = np.flatnonzero(seen[top:bottom:_BIN].mean(axis=0) > 0.5)
    return Axis(
        brightness=light[top:bottom].mean(axis=0),
        glow=np.exp(weights @ log[top:bottom] / weights.sum()),
        bands=bands[lit_bands],
        crossing=crossing,
        pattern=pattern,
        lit=lit,
        seen=(visible[0], visible[-1]) if visible.size else lit,
    )
