"""A scan's regions as a result gives them: with their contrast, and in the pixels of the file."""

import math
from dataclasses import replace

import numpy as np

from imgtest.detectors.base import Placement, View
from imgtest.inference.robust import robust_variance
from imgtest.inference.sampling import spread_points
from imgtest.results import Region
from imgtest.scan.regions import Scan, contrast_of, is_line

_NOISE_SAMPLE = 1000  # pixels, which give the noise around the regions to a few percent
_PEAK = 0.9  # the quantile that serves as a region's depth, so that one hot pixel does not
_CLEAR = 2.5  # deviations of the noise, which few sound pixels reach


def for_the_file(scan: Scan, view: View) -> Scan:
    regions = (_placed(_with_contrast(region, scan, view), view.to_file) for region in scan.regions)
    return replace(scan, regions=tuple(regions))


def _with_contrast(region: Region, scan: Scan, view: View) -> Region:
    """Against the reference, unless the detector knows better.

    Windows are wider than a thin line, and their sound pixels would dilute it and make it an
    area. So only the pixels beyond half its depth count. In a faint region all do, since the
    deepest would be noise.
    """
    if region.contrast is not None or view.reference is None or scan.outline is None:
        return region
    residual, reference = (
        planes[region.channel].reshape(scan.outline.shape)
        for planes in (view.residual, view.reference.values)
    )
    box = np.s_[region.y : region.y + region.height, region.x : region.x + region.width]
    inside = scan.outline[box] & np.isfinite(residual[box])
    if not inside.any():
        return region
    depth, depths = region.mean_difference, residual[box] * np.sign(region.mean_difference)
    half = float(np.quantile(depths[inside], _PEAK)) / 2
    if half > _CLEAR * _noise(residual, scan.outline, view.step):
        inside &= depths >= half
        depth = float(residual[box].mean(where=inside, dtype=float))
        if region.kind == "area" and is_line(inside):
            region = replace(region, kind="line")
    light = float(reference[box].mean(where=inside, dtype=float))
    return replace(region, contrast=contrast_of(depth, light))


def _noise(residual: np.ndarray, outline: np.ndarray, step: float) -> float:
    points = spread_points(_NOISE_SAMPLE, *residual.shape)
    sound = residual[points][np.isfinite(residual[points]) & ~outline[points]]
    return math.sqrt(robust_variance(sound, step**2)) if len(sound) else math.inf


def _placed(region: Region, to_file: Placement | None) -> Region:
    """The box in the file that holds the region. A pixel's edges lie half a step off its place."""
    if to_file is None:
        return region
    left, top = region.x - 0.5, region.y - 0.5
    right, bottom = left + region.width, top + region.height
    corners = to_file(np.array([(left, top), (right, top), (right, bottom), (left, bottom)]))
    start = np.rint(corners.min(axis=0) + 0.5).clip(0)
    size = (np.rint(corners.max(axis=0) + 0.5) - start).clip(1)
    x, y, width, height = (int(value) for value in (*start, *size))
    across, down = corners[1] - corners[0], corners[3] - corners[0]
    magnified = abs(across[0] * down[1] - across[1] * down[0]) / (region.width * region.height)
    pixels = max(round(region.pixels * magnified), 1)
    diagonal = math.hypot(*across, *down) / math.hypot(region.width, region.height)
    length = region.length * diagonal
    return replace(region, x=x, y=y, width=width, height=height, pixels=pixels, length=length)
