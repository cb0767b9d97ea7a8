"""Find the places in a cell that lost more light than the tolerance and the noise allow."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from imgtest.detectors.darkening.scores import Scores, score_windows
from imgtest.detectors.darkening.windows import Octave
from imgtest.scan.regions import Components, Patch, Scan, grown

_JOIN = 0.04  # of a cell's longer side; marks this close are one region
_EDGE = 0.5  # the share of its depth at which a mark ends
# Of a cell's shorter side. The rim is not tested, and blur carries its changes this far in.
_BESIDE_RIM = 0.08


def scan_cell(
    octaves: list[Octave], *, margin: float, least_noise: float, level: float, min_size: int
) -> Scan:
    """The p-value is corrected for all windows. The regions' depths are losses: above 0."""
    loss = octaves[0].loss
    windows = list(score_windows(octaves, margin, least_noise))
    log_pvalue = min((scores.log_pvalue() for scores in windows), default=0.0)
    rejecting = [scores for scores in windows if scores.log_pvalue() < math.log(level)]
    scan = Scan(log_pvalue, -log_pvalue / math.log(10))
    if not rejecting:
        return scan
    depth = np.max([scores.marks(level, loss.shape) for scores in rejecting], axis=0)
    outline = (depth > 0) & (loss > _EDGE * depth)
    passed = _passed_over(outline, loss, min_size)
    outline &= ~passed
    joined = Components(grown(outline, round(_JOIN * max(outline.shape) / 2) + 1))
    patches = _patches(joined, outline, loss, rejecting, level)
    scan = scan.with_regions(patches, joined.count - 1, loss.shape)
    if passed.any():
        log_pvalue = scan.regions[0].log10_pvalue * math.log(10) if scan.regions else 0.0
        scan = replace(scan, log_pvalue=log_pvalue, score=-log_pvalue / math.log(10), spots=passed)
    return scan if scan.regions else replace(scan, outline=None)


def _passed_over(outline: np.ndarray, loss: np.ndarray, min_size: int) -> np.ndarray:
    """The marks that stay beside the rim, or whose core has under ``min_size`` pixels.

    The core is measured and not the mark, which interpolation has widened.
    """
    marks = Components(outline)
    core = outline & (loss > _EDGE * marks.peaks(loss))
    reach = round(_BESIDE_RIM * min(outline.shape))
    inner = marks.labels[reach : len(outline) - reach, reach : outline.shape[1] - reach]
    within, sizes = (
        np.bincount(m.ravel(), minlength=marks.count) for m in (inner, marks.labels[core])
    )
    return np.asarray(outline & ((within == 0) | (sizes < min_size))[marks.labels])


def _patches(
    joined: Components, outline: np.ndarray, loss: np.ndarray, rejecting: list[Scores], level: float
) -> Iterator[Patch]:
    for label in joined.heaviest_first(loss, outline):
        log_pvalue = min(scores.log_pvalue(joined.labels == label) for scores in rejecting)
        if log_pvalue < math.log(level):
            box, around = joined.at(label)
            inside = around & outline[box]
            yield Patch(box, inside, float(loss[box][inside].mean()), log_pvalue)
