"""The scan of one residual, with the noise measured on that residual itself."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imgtest.scan.canvas import Canvas
from imgtest.scan.hits import mark_hits
from imgtest.scan.noise import fit_noise
from imgtest.scan.regions import Scan
from imgtest.scan.significance import ChannelScan, lowest_bound, scan_channel
from imgtest.scan.spots import hot_pixels
from imgtest.scan.structure import usual_gap
from imgtest.scan.tremble import without_tremble
from imgtest.settings import Settings

_SUSPECT = 0.1  # the p-value below which a tremble is looked for


def scan_pair(
    residual: np.ndarray,
    reference: np.ndarray,
    *,
    step: float,
    resampled: bool,
    margin: Sequence[float],
    sum_margin: Sequence[float] | None,
    alignment_error: np.ndarray | None,
    settings: Settings,
) -> Scan | None:
    """Scan ``residual`` (channels x rows x columns); ``reference`` gives the brightness.

    ``step`` is one count, or 0 for real numbers. ``resampled`` says that alignment or
    normalisation has moved the frame's values off the counts, and ``alignment_error`` is what it
    may have left at each pixel. ``sum_margin`` is None if the mean is not tested. An image that is
    too small to scan gives None.
    """
    shape, box = residual.shape[1:], _tested_box(residual[0])
    if box is None:
        return None
    part = (slice(None), *box)
    residual, reference = (np.ascontiguousarray(planes[part]) for planes in (residual, reference))

    slack = None if alignment_error is None else np.ascontiguousarray(alignment_error[part])

    def examine(planes: np.ndarray, slack: np.ndarray | None) -> list[ChannelScan]:
        found = []
        for index, plane in enumerate(planes):
            error = None if slack is None else slack[index]
            noise = fit_noise(plane, reference[index], step, usual_gap(plane.shape), error)
            most = margin[index] + (step if resampled and noise.under_one_count else 0.0)
            shared = _shared(noise.centre, sum_margin[index]) if sum_margin else 0.0
            limits = (min(-most, shared), max(most, shared))
            found.append(scan_channel(noise, limits, len(planes), settings.alternative))
        return found

    channels = examine(residual, slack)
    if slack is None and _may_tremble(channels, settings.scan_level):
        steady = without_tremble(residual, reference)
        if steady is not None and lowest_bound(again := examine(*steady)) > lowest_bound(channels):
            (residual, slack), channels = steady, again

    spots = None
    # Spots below the smallest size are taken out, and the rest is judged again without them.
    while True:
        log_bound = lowest_bound(channels)
        if log_bound == math.inf:
            return None
        scan = Scan(min(log_bound, 0.0), -log_bound / math.log(10))
        if log_bound >= math.log(settings.scan_level):
            break
        canvas, backgrounds = Canvas(residual), np.array([c.background for c in channels])
        for index, channel in enumerate(channels):
            mark_hits(canvas, index, channel, settings.scan_level)
        size = settings.min_size
        small = _spots(canvas, channels, backgrounds, size) if size > 1 else None
        if small is None or not small.any():
            scan = canvas.regions(backgrounds, scan.log_pvalue, scan.score)
            break
        residual = np.where(small, np.float32(np.nan), residual)
        if not np.isfinite(residual).any():  # only scattered pixels were tested
            return None
        spots = small if spots is None else spots | small
        channels = examine(residual, slack)
    return replace(scan, spots=spots).placed(box, shape)


def _may_tremble(channels: list[ChannelScan], level: float) -> bool:
    """Only a pair that comes near failing is worth the search. A render cannot tremble."""
    suspect = lowest_bound(channels) < math.log(max(level, _SUSPECT))
    return suspect and not all(channel.noise.noiseless for channel in channels)


def _spots(
    canvas: Canvas, channels: list[ChannelScan], backgrounds: np.ndarray, min_size: int
) -> np.ndarray:
    """The patches under ``min_size`` pixels, and the hot pixels within larger ones."""
    spots = canvas.drop_small(min_size, backgrounds)
    for channel in channels:
        spots |= hot_pixels(canvas.hits, channel.noise.pixels, channel.model.floor, min_size)
    return spots


def _tested_box(plane: np.ndarray) -> tuple[slice, slice] | None:
    """The smallest box around the finite pixels: a small area is then scanned at its own scale."""
    if all(np.isfinite(edge).any() for edge in (plane[0], plane[-1], plane[:, 0], plane[:, -1])):
        return slice(0, None), slice(0, None)
    valid = np.isfinite(plane)
    rows, columns = (np.flatnonzero(valid.any(axis=axis)).tolist() for axis in (1, 0))
    return (slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)) if rows else None


def _shared(centre: float, sum_margin: float) -> float:
    """The offset that the whole image shares, which is left to the sum.

    With a tolerance that holds only up to its margin, since most of an image can lie beyond it
    while the mean does not.
    """
    return min(max(centre, -sum_margin), sum_margin) if sum_margin else centre
