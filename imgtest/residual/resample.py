"""Moving a plane onto another grid, and the error that this leaves."""

import cv2
import numpy as np

from imgtest.engine import thread_map
from imgtest.inference.sampling import spread_points
from imgtest.residual.motion import is_homography, mapped, warped

_ROWS_PER_JOB = 256
_LOST_HALFWAY = 0.244  # of white noise's variance, by a cubic spline halfway between two pixels
_SAMPLED_PLACES = 256
_MISFIT = 0.05  # pixels by which a good alignment is still off
_SPLINE_ERROR = 0.15  # of the Laplacian, on an edge one pixel wide
# Noise alone gives slack of up to so many times its median, or its mean in the flattest place
# nearby. The second holds where most of the scene has detail.
_OVER_MEDIAN, _OVER_FLATTEST = 2, 2.5


def warp(plane: np.ndarray, matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """``plane`` on the reference's grid, by cubic splines. What it does not cover is NaN."""
    from scipy import ndimage  # OpenCV 4 rounds positions to 1/32 pixel

    valid = np.isfinite(plane)
    spline = ndimage.spline_filter(_filled(plane, valid), output=plane.dtype, mode="mirror")
    moved, turned = np.empty(shape, plane.dtype), matrix[::-1, 1::-1]

    def job(top: int) -> None:
        rows = moved[top : top + _ROWS_PER_JOB]
        if is_homography(matrix):
            y, x = np.indices(rows.shape).reshape(2, -1)
            where = mapped(matrix, np.array([x, y + top, np.ones_like(x)]))[::-1]
            ndimage.map_coordinates(spline, where, rows.ravel(), mode="mirror", prefilter=False)
        else:
            offset = matrix[::-1, 2] + turned[:, 0] * top
            ndimage.affine_transform(
                spline, turned, offset, rows.shape, rows, mode="mirror", prefilter=False
            )

    thread_map(job, range(0, shape[0], _ROWS_PER_JOB))
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    moved[warped(interior(valid), matrix, shape, flags) == 0] = np.nan
    return moved


def noise_kept(matrix: np.ndarray, shape: tuple[int, ...]) -> float:
    """The share of a white noise's variance that `warp` leaves."""
    y, x = spread_points(_SAMPLED_PLACES, *shape)
    places = mapped(matrix, np.array([x, y, np.ones_like(x)]))
    return float(np.prod(1 - _LOST_HALFWAY * np.sin(np.pi * places) ** 2, axis=0).mean())


def shrunk(planes: np.ndarray, side: int) -> np.ndarray:
    """Means over about ``side`` x ``side`` pixels, in single precision."""
    size = tuple(-(-length // side) for length in planes.shape[:0:-1])
    single = planes.astype(np.float32, copy=False)
    return np.array([cv2.resize(plane, size, interpolation=cv2.INTER_AREA) for plane in single])


def interpolation_slack(reference: np.ndarray) -> np.ndarray:
    """How far resampling can be off at each pixel of a plane: only at edges, beyond the noise."""
    plane = _filled(reference, np.isfinite(reference)).astype(np.float32)
    slope = np.hypot(*np.gradient(plane))
    slack = _MISFIT * slope + _SPLINE_ERROR * np.abs(cv2.Laplacian(plane, cv2.CV_32F))
    slack = cv2.dilate(slack, np.ones((3, 3), np.uint8))
    flattest = cv2.erode(cv2.blur(slack, (5, 5)), np.ones((15, 15), np.uint8))
    of_noise = np.minimum(_OVER_MEDIAN * np.median(slack), _OVER_FLATTEST * flattest)
    return np.asarray((slack - of_noise).clip(0))


def interior(valid: np.ndarray) -> np.ndarray:
    """1 away from gaps and edges. Nearer to them a spline's value leans on what is not there."""
    square = np.ones((5, 5), np.uint8)
    return cv2.erode(valid.view(np.uint8), square, borderType=cv2.BORDER_CONSTANT, borderValue=(0,))


def standardised(plane: np.ndarray) -> np.ndarray:
    """Without gaps, and with mean 0 and variance 1, which single precision holds in any unit."""
    whole = _filled(plane, np.isfinite(plane))
    return np.asarray((whole - whole.mean()) / (whole.std() or 1), np.float32)


def _filled(plane: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Gaps take the mean of their surroundings, so that they make no edges."""
    if valid.all():
        return plane
    known = np.where(valid, plane, 0).astype(float)
    mean = known.sum() / max(valid.sum(), 1)
    total, weight = (cv2.blur(values, (7, 7)) for values in (known, valid.astype(float)))
    return np.where(valid, plane, (total + 1e-6 * mean) / (weight + 1e-6)).astype(plane.dtype)
