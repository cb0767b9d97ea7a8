"""The detector for a cell whose two pictures have been matched."""

import math
from dataclasses import replace

import numpy as np

from imgtest.detectors.base import Evidence, Mean, Picture, View
from imgtest.detectors.darkening.noise import window_noise
from imgtest.detectors.darkening.regions import scan_cell
from imgtest.detectors.darkening.windows import BOX, PIXEL, Octave, octaves
from imgtest.engine.progress import Progress, no_progress
from imgtest.scan.regions import Scan, corrected_for
from imgtest.settings import Settings, margins_in_counts

# Of the cell's brightness: the deviation of what the fit of exposure and shading leaves. Without
# it, two nearly noiseless pictures would differ at a tolerance of 0.
_MATCHING_ERROR = 0.003
_SIGNS = {"less": (-1,), "greater": (1,), "two-sided": (-1, 1)}


class DarkeningDetector:
    """Takes a view with one channel, a reference, and at least one tested pixel."""

    def examine(self, view: View, settings: Settings, progress: Progress = no_progress) -> Evidence:
        assert view.reference is not None
        residual, reference = view.residual[0], view.reference.values[0]
        signs = _SIGNS[settings.alternative]
        # Light that was gained is light lost in the negatives of the two pictures.
        pyramids = [octaves(sign * residual, -sign * reference) for sign in signs]
        scan = None
        if settings.scan:
            scans = [_scan(view, *pair, settings) for pair in zip(pyramids, signs, strict=True)]
            scan = scans[0] if len(scans) == 1 else _either(*scans)
        picture = Picture(view.residual, view.reference.values, scan.outline if scan else None)
        return Evidence(mean=_mean(view, pyramids[0]), scan=scan, picture=picture)


def _scan(view: View, pyramid: list[Octave], sign: int, settings: Settings) -> Scan:
    brightness = float(view.reference_mean[0])
    scan = scan_cell(
        pyramid,
        margin=margins_in_counts(settings.scan_margin, [brightness])[0],
        least_noise=_MATCHING_ERROR * brightness,
        level=settings.scan_level / len(_SIGNS[settings.alternative]),
        min_size=settings.min_size,
    )
    signed = (replace(r, mean_difference=sign * r.mean_difference) for r in scan.regions)
    return replace(scan, regions=tuple(signed))


def _either(darker: Scan, brighter: Scan) -> Scan:
    """Two scans as one, at twice the smaller p-value."""

    def union(one: np.ndarray | None, other: np.ndarray | None) -> np.ndarray | None:
        return one if other is None else other if one is None else one | other

    log_pvalue = min(min(darker.log_pvalue, brighter.log_pvalue) + math.log(2), 0.0)
    outline, spots = union(darker.outline, brighter.outline), union(darker.spots, brighter.spots)
    either = Scan(log_pvalue, -log_pvalue / math.log(10), outline=outline, spots=spots)
    return either.listing([corrected_for(r, 2) for r in (*darker.regions, *brighter.regions)])


def _mean(view: View, pyramid: list[Octave]) -> Mean:
    """The mean's variance follows from that of boxes, which are wider than noise is correlated."""
    tested = view.residual[np.isfinite(view.residual)]
    single = window_noise(pyramid[0], PIXEL)
    pixel_variance = single.deviation**2 if single else float(tested.var())
    sigma2 = pixel_variance
    octave = pyramid[:2][-1]
    if noise := window_noise(octave, BOX):
        sigma2 = noise.deviation**2 * BOX.size * octave.side**2
    variance = sigma2 / tested.size + (_MATCHING_ERROR * view.reference_mean[0]) ** 2
    return Mean(
        difference=np.array([tested.mean(dtype=float)]),
        reference=view.reference_mean,
        covariance=np.array([[variance]]),
        dof=math.inf,  # the variance is mostly `_MATCHING_ERROR`, which is not estimated
        pixel_variance=np.array([[pixel_variance]]),
        pixels=tested.size,
    )
