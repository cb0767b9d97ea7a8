"""Collects the windows of a scan that stand out, and joins them into tight patches."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from imgtest.scan.regions import FRINGE, MOST_REGIONS, Box, Components, Patch, Scan, grown
from imgtest.scan.windows import enlarge

_EDGE = 0.4  # the share of a hit's depth at which its edge lies


@dataclass(frozen=True)
class _Scores:
    """The strength of one family's windows at some pixels, and what p-value a strength has."""

    channel: int
    y: np.ndarray
    x: np.ndarray
    strength: np.ndarray
    log_pvalue: Callable[[float], float]


@dataclass
class Canvas:
    """Collects hits on the pixels of a residual (channels x rows x columns)."""

    residual: np.ndarray
    # Where a hit lies: its window's difference from the background, and its channel.
    _depth: np.ndarray = field(init=False)
    _channel: np.ndarray = field(init=False)
    _links: np.ndarray = field(init=False)
    _scores: list[_Scores] = field(init=False, default_factory=list)

    def __post_init__(self) -> None:
        shape = self.residual.shape[1:]
        self._depth = np.zeros(shape, np.float32)
        self._channel = np.zeros(shape, np.uint8)
        self._links = np.zeros(shape, bool)

    @property
    def hits(self) -> np.ndarray:
        """The pixels that are marked so far."""
        return np.asarray(self._depth != 0)

    def add(self, channel: int, octave: int, depth: np.ndarray, top: int = 0) -> None:
        """Mark the bins where ``depth`` is not 0, unless an earlier hit has them.

        ``depth`` may cover only the rows of bins from ``top``. Threads may add different rows.
        """
        if not depth.any():
            return
        rows = slice(top << octave, top + len(depth) << octave)
        marked = self._depth[rows]
        depth = enlarge(depth, octave, marked.shape)
        fresh = (depth != 0) & (marked == 0) & np.isfinite(self.residual[channel, rows])
        np.copyto(marked, depth, where=fresh)
        if channel:
            np.copyto(self._channel[rows], channel, where=fresh, casting="unsafe")

    def link(self, octave: int, bins: np.ndarray, top: int = 0) -> None:
        """Let fainter windows join hits into one region, without adding to it."""
        links = self._links[top << octave : top + len(bins) << octave]
        links |= enlarge(bins, octave, links.shape)

    def record_scores(
        self,
        channel: int,
        octave: int,
        bins: tuple[np.ndarray, ...],
        strength: np.ndarray,
        log_pvalue: Callable[[float], float],
    ) -> None:
        """Record the strength of windows at ``bins``; a region takes the best within it."""
        y, x = (
            np.minimum((index << octave) + (1 << octave) // 2, size - 1)
            for index, size in zip(bins, self._depth.shape, strict=True)
        )
        self._scores.append(_Scores(channel, y, x, strength, log_pvalue))

    def drop_small(self, min_size: int, background: np.ndarray) -> np.ndarray:
        """Erase the patches of fewer than ``min_size`` pixels, and return where they were."""
        hits = Components(self._depth != 0)
        sizes = [self._tighten(*hits.at(label), background).sum() for label in range(1, hits.count)]
        small = np.array([False, *(size < min_size for size in sizes)])[hits.labels]
        self._depth[small] = 0
        return np.asarray(small)

    def regions(self, background: np.ndarray, log_pvalue: float, score: float) -> Scan:
        """``background`` is each channel's difference away from the hits."""
        hit = self._depth != 0
        joined = Components(grown(hit, FRINGE) | self._links)
        found = _labels_on(hit, joined.labels, joined.count)
        best = self._best_pvalues(joined.labels, joined.count, found)
        ranked = sorted(found.tolist(), key=lambda label: (best[label], -joined.areas[label]))
        if ranked:  # rounding must not leave the worst region weaker than the scan that found it
            best[ranked[0]] = (min(best[ranked[0]][0], log_pvalue), best[ranked[0]][1])

        def patch(label: int) -> Patch:
            box, inside = joined.at(label)
            inside = self._tighten(box, hit[box] & inside, background)
            log_p, channel = best[label]
            values, depth = self.residual[channel][box][inside], self._depth[box][inside]
            # Dark and bright parts would cancel, so the stronger of the two gives the depth.
            values = values[(depth < 0) == (depth.sum(dtype=float) < 0)]
            return Patch(box, inside, float(values.mean(dtype=float)), log_p, channel)

        return Scan(log_pvalue, score).with_regions(map(patch, ranked), len(ranked), hit.shape)

    def _best_pvalues(
        self, labels: np.ndarray, count: int, found: np.ndarray
    ) -> list[tuple[float, int]]:
        """Per label, the lowest log p-value and its channel; 0 for those too weak to be listed."""
        best = [(0.0, 0)] * count
        for scores in self._scores:
            strongest = np.zeros(count, scores.strength.dtype)
            np.maximum.at(strongest, labels[scores.y, scores.x], scores.strength)
            for label in found[np.argsort(-strongest[found])[:MOST_REGIONS]].tolist():
                if strongest[label]:
                    log_p = scores.log_pvalue(float(strongest[label]))
                    best[label] = min(best[label], (log_p, scores.channel))
        return best

    def _tighten(self, box: Box, inside: np.ndarray, background: np.ndarray) -> np.ndarray:
        """Cut off the rows and columns at the edges that look more like noise than like the hit."""
        depth = self._depth[box]
        gain = self.residual[0][box] - float(background[0])
        for channel in range(1, len(self.residual)):
            own = self._channel[box] == channel
            np.subtract(self.residual[channel][box], float(background[channel]), gain, where=own)
        with np.errstate(invalid="ignore"):  # only outside the hit, where a pixel may be infinite
            gain -= _EDGE * depth
            gain *= np.sign(depth)
        tight = inside.copy()
        for gains, kept in ((gain, tight), (gain.T, tight.T)):
            start, stop = _best_run(np.sum(gains, axis=1, dtype=float, where=kept))
            if kept[start:stop].any():
                kept[:start] = kept[stop:] = False
        return tight


def _labels_on(pixels: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """The distinct ``labels`` of ``pixels``. The first pixel of each run in a row shows them."""
    starts = pixels.copy()
    starts[:, 1:] &= ~pixels[:, :-1]
    return np.flatnonzero(np.bincount(labels[starts], minlength=count))


def _best_run(gains: np.ndarray) -> tuple[int, int]:
    """The bounds of the consecutive ``gains`` with the largest sum."""
    running = np.concatenate([[0], np.cumsum(gains)])
    stop = int(np.argmax(running - np.minimum.accumulate(running)))
    return int(np.argmin(running[: stop + 1])), stop
