"""Marking the windows of a rejected frame, from which its regions are made."""

import itertools
import math
from functools import partial

import cv2
import numpy as np

from imgtest.detectors.template.maps import window_scores
from imgtest.detectors.template.scorer import Scorer
from imgtest.engine import kernel
from imgtest.scan.canvas import Canvas
from imgtest.scan.windows import LINE, Family, enlarge

_DIRECTIONS = (-1, 1)  # of dark and bright
# So that a crack's faint ends are not cut off, a window extends a hit if its z-score is at most so
# much lower, and its sum at least this share.
_FAINTER, _FAINTEST = 2.5, 0.6
_EDGE = 0.5  # of a line's mean score; a line that only crosses a defect is marked where it does
_ROUNDING = 1e-5  # the peak that set a threshold must still reach it in single precision
_LEAST_DEPTH = 1e-30  # to the canvas, a depth of 0 means no mark


def mark_windows(
    canvas: Canvas,
    scorer: Scorer,
    z_scores: np.ndarray,
    thresholds: dict[int, float],
    without: np.ndarray,
) -> None:
    """``thresholds`` has a z-score for each sign that rejects, the worst sign first.

    Hits are marked from fine to coarse and then taken out, so that a long or wide window that
    merely contains a small defect is not marked as well.
    """
    mapper, taken = scorer.model.mapper, without.copy()
    todo = sorted(
        (layer.octave, sign, index)
        for index, (layer, _) in enumerate(mapper.families)
        for rank, (sign, z) in enumerate(thresholds.items())
        # The filters of the other maps surround a defect with a fringe of the opposite sign.
        if z_scores[sign, index] >= z and (rank == 0 or layer.kind == "plain")
    )
    for octave, found in itertools.groupby(todo, key=lambda entry: entry[0]):
        scores = dict(zip(mapper.layers, scorer.scores(taken), strict=True))
        marked = np.zeros((), bool)
        for _, sign, index in found:
            bins = np.where(marked, 0, scores[mapper.families[index][0]] * _DIRECTIONS[sign])
            marked = marked | _mark_family(canvas, scorer, bins, thresholds[sign], sign, index)
        taken |= enlarge(marked, octave, taken.shape)


def _mark_family(
    canvas: Canvas, scorer: Scorer, bins: np.ndarray, z: float, sign: int, index: int
) -> np.ndarray:
    """Mark one family's windows that reach the z-score ``z``, and return their bins."""
    thresholds, (layer, family) = scorer.model.thresholds, scorer.model.mapper.families[index]
    limits = thresholds.limits(z, sign, index) * (1 - _ROUNDING)
    lowered = thresholds.limits(z - _FAINTER, sign, index).clip(_FAINTEST * limits, limits)
    hits, ratio = _hits(window_scores(bins, family), family, limits, lowered)
    canvas.link(layer.octave, hits)
    if family.kind != "box" and scorer.model.expectation.textured:
        hits &= bins > _EDGE * ratio * limits.min() / math.sqrt(LINE)
    pixels = enlarge(hits, layer.octave, scorer.maps.known.shape) & scorer.maps.known
    if not pixels.any():
        return hits
    mean = np.mean(canvas.residual[layer.channel], where=pixels, dtype=float)
    depth = np.float32(max(abs(mean), _LEAST_DEPTH) * _DIRECTIONS[sign])
    canvas.add(layer.channel, layer.octave, hits * depth)
    where = np.nonzero(ratio >= 1)
    strength = thresholds.z_scores_at(ratio[where], z, sign, index)
    log_pvalue = partial(scorer.log_pvalue, sign)
    canvas.record_scores(layer.channel, layer.octave, where, strength, log_pvalue)
    return hits


def _hits(
    sums: np.ndarray, family: Family, limits: np.ndarray, lowered: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bins of windows beyond their ``limits``, and of those beyond ``lowered`` that touch them.

    Also each bin's highest ratio of a window to its limit.
    """
    ratio = np.zeros(family.bins, np.float32)
    _draw(sums, family.taps, family.height, family.stride, limits, lowered, ratio)
    ratio = np.ascontiguousarray(ratio.T) if family.transposed else ratio
    count, labels = cv2.connectedComponents((ratio > 0).view(np.uint8))
    holds_a_hit = np.bincount(labels[ratio >= 1], minlength=count) > 0
    return np.take(holds_a_hit, labels.astype(np.intp)), ratio


@kernel
def _draw(
    sums: np.ndarray,
    taps: np.ndarray,
    height: int,
    stride: int,
    limits: np.ndarray,
    lowered: np.ndarray,
    ratio: np.ndarray,
) -> None:
    for shape in range(len(sums)):
        for strip in range(sums.shape[1]):
            for column in range(sums.shape[2]):
                if sums[shape, strip, column] < lowered[shape]:
                    continue
                value = sums[shape, strip, column] / limits[shape]
                for tap in range(taps.shape[1]):
                    row = taps[shape, tap, 0]
                    y, x = strip * stride + row, column + taps[shape, tap, 1]
                    if row < height and y < ratio.shape[0] and 0 <= x < ratio.shape[1]:
                        ratio[y, x] = max(ratio[y, x], value)
