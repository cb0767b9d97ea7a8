"""Marking the windows that fail.

Hits are marked from fine to coarse, and each is taken out, so that a coarse window that merely
contains a small defect is not marked as well.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from imgtest.engine import thread_map
from imgtest.scan.canvas import Canvas
from imgtest.scan.pixels import Slab
from imgtest.scan.significance import ChannelScan, FamilyTest
from imgtest.scan.sweep import paint
from imgtest.scan.windows import LINE, coarsen, coarsen_rows, enlarge, next_octave

_LINK = 0.45  # the share of the critical score at which a line still joins two hits
_LINKING_OCTAVES = 3  # coarser lines would join defects that lie far apart
_ROUNDING = 1e-6  # a window at the critical score must still reach it in single precision
_MARGIN = 2 * LINE  # rows; a hit that is taken out changes the two families after it so far


def mark_hits(canvas: Canvas, index: int, channel: ChannelScan, level: float) -> None:
    """Mark what rejects at ``level`` in the channel with this ``index``."""
    if not channel.tests:
        return
    octaves: list[list[_Marker]] = [[] for _ in range(channel.tests[-1].family.octave + 1)]
    for test in channel.tests:
        marker = _Marker(canvas, index, channel, test, level)
        if marker.rejects:
            marker.record_peak()
        if marker.rejects or marker.links:
            octaves[test.family.octave].append(marker)
    pixels = channel.noise.pixels
    bins = next_octave(3, *pixels.shape)

    def mark_finest(rows: range) -> None:
        slab = pixels.slab(rows, _MARGIN)
        slab = replace(slab, bins=slab.bins.copy())
        canvas.add(index, 0, _mark_octave(octaves[0], slab), top=rows.start)
        coarsen_rows(slab.bins, slab.top, rows, bins)

    thread_map(mark_finest, pixels.slabs)
    depths = []
    for markers in octaves[1:]:
        depths.append(_mark_octave(markers, Slab(bins, 0, range(bins.shape[1]))))
        bins = coarsen(bins)
    if depths:
        canvas.add(index, 1, _finest_first(depths))


def _mark_octave(markers: list["_Marker"], slab: Slab) -> np.ndarray:
    """Each of the slab's own bins gets the depth of the first hit on it, or 0."""
    depth = np.zeros(slab.bins.shape[1:], np.float32)
    for marker in markers:
        marker.mark(slab, depth)
    return depth[slab.inner]


def _finest_first(depths: list[np.ndarray]) -> np.ndarray:
    """The maps of successive octaves as one of the finest. A finer hit covers a coarser one."""
    merged = depths[-1]
    for finer in depths[-2::-1]:
        merged = np.where(finer != 0, finer, enlarge(merged, 1, finer.shape))
    return merged


@dataclass(frozen=True)
class _Marker:
    """Marks the windows of one family."""

    canvas: Canvas
    index: int
    channel: ChannelScan
    test: FamilyTest
    level: float

    @property
    def rejects(self) -> bool:
        return self.test.worst[0] < math.log(self.level)

    @property
    def links(self) -> bool:
        return self.test.family.kind != "box" and self.test.family.octave < _LINKING_OCTAVES

    def record_peak(self) -> None:
        """The family's best window counts even if finer hits have taken its bins."""
        family = self.test.family
        score, strip, column = self.test.peaks[self.test.worst[1]]
        at = np.array([int(strip) * family.stride + family.stride - 1]), np.array([int(column)])
        self._record(at[::-1] if family.transposed else at, np.array([score]))

    def mark(self, slab: Slab, depth: np.ndarray) -> None:
        """Enter the hits in ``depth`` where it is still 0, and take them out of the slab."""
        family, noise = self.test.family.on(*slab.bins.shape[1:]), self.channel.noise
        ratio, mean = paint(slab.bins, family, self.channel.model, self._limits)
        if self.links:
            self.canvas.link(family.octave, ratio[slab.inner] > 0, top=slab.own.start)
        if not self.rejects:
            return
        hits = ratio >= (1 - _ROUNDING) / self._share
        own = hits[slab.inner]
        y, x = np.divmod(np.flatnonzero(own).astype(np.int32), own.shape[1])
        scores = ratio[slab.inner][own] * self._limits[self.test.worst[1]]
        self._record((y + slab.own.start, x), scores)
        fresh = hits & (depth == 0)
        depth[fresh] = mean[fresh] * noise.unit + noise.centre - self.channel.background
        np.copyto(slab.bins, 0, where=hits)

    @property
    def _share(self) -> float:
        return _LINK if self.links else 1.0

    @cached_property
    def _limits(self) -> np.ndarray:
        return self.test.critical_scores(self.level) * self._share

    def _record(self, bins: tuple[np.ndarray, ...], scores: np.ndarray) -> None:
        self.canvas.record_scores(
            self.index, self.test.family.octave, bins, scores, self._log_pvalue
        )

    def _log_pvalue(self, score: float) -> float:
        return min(self.test.log_bound(self.test.worst[1], score), 0.0)
