"""Sub-pixel registration with OpenCV's enhanced correlation coefficient (ECC), coarse to fine.

A matrix here takes (x, y, 1) in the reference to the frame.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from imgtest.errors import InputError
from imgtest.residual.motion import (
    LONGEST_SIDE,
    as_homography,
    corners_of,
    inverted,
    rescaled,
    stretch_at,
    warped,
)
from imgtest.residual.resample import standardised

SMALLEST = 24  # pixels a side
_COARSEST = 48
_SEARCHED = 300  # starting points are compared on the level of at most this many pixels a side
_FINEST = 1_200_000  # pixels; finer levels cost much, and `refine` does their work
_LEAST_CORRELATION = 0.5
_DETAIL = 5  # pixels of each level
_LEAST_SCALE, _MOST_SQUEEZE = 0.25, 2.0  # the latter of one direction beside the other
_FEWEST_KEYPOINTS = 8  # any four fit a homography, so more must confirm it
_MOST_KEYPOINTS = 1000  # matching them costs the square
_MOTIONS = {
    "shift": cv2.MOTION_TRANSLATION,
    "affine": cv2.MOTION_AFFINE,
    "perspective": cv2.MOTION_HOMOGRAPHY,
}


@dataclass(frozen=True)
class _Level:
    frame: np.ndarray
    reference: np.ndarray
    mask: np.ndarray  # in the reference


def fit_motion(frame: np.ndarray, reference: np.ndarray, kind: str) -> np.ndarray:
    """The matrix between two planes, which may hold NaN. Raises `InputError` if none fits.

    ``kind`` is "shift", "affine" or "perspective".
    """
    if min(*frame.shape, *reference.shape) < SMALLEST:
        raise InputError(f"alignment needs at least {SMALLEST} pixels a side. Leave out --align.")
    levels = _pyramid(frame, reference)
    middle = next(
        (i for i, level in enumerate(levels) if max(level.frame.shape) <= _SEARCHED),
        len(levels) - 1,
    )
    correlation, inverse = _search(levels, middle, kind)
    finest = next(i for i, v in enumerate(levels) if v.frame.size <= _FINEST or i == middle)
    for index in range(middle, finest - 1, -1):
        inverse = rescaled(inverse, 2 if index < middle else 1)
        refit, inverse = _ecc(_without_outliers(levels[index], inverse), inverse, kind, 15)
        correlation = max(correlation, refit)
    matrix = inverted(rescaled(inverse, 2**finest).astype(float))
    if correlation < _LEAST_CORRELATION or not _is_plausible(matrix, reference.shape):
        raise InputError(
            "alignment failed, because the images have too little structure in common "
            f"(correlation {max(correlation, 0):.2f}). Check that they show one scene, "
            "or leave out --align."
        )
    return matrix


def _is_plausible(matrix: np.ndarray, shape: tuple[int, ...]) -> bool:
    """A fit that squeezes the scene has matched a stripe or a patch of it by chance."""
    corners = corners_of(shape)
    if not (corners @ as_homography(matrix)[2] > 0).all():  # the horizon lies in the picture
        return False
    stretches = np.linalg.svd([stretch_at(matrix, corner) for corner in corners], compute_uv=False)
    return all(least > _LEAST_SCALE and most < _MOST_SQUEEZE * least for most, least in stretches)


def _search(levels: list[_Level], middle: int, kind: str) -> tuple[float, np.ndarray]:
    """The best correlation and inverse matrix on the level ``middle``, from several starts."""
    level, tries = levels[middle], []
    if kind == "perspective":
        # Eight parameters wander off on the coarsest levels, so they start from other fits.
        starts = [as_homography(_search(levels, middle, "affine")[1])]
        finer = max(middle - 1, 0)  # keypoints need the detail
        starts += [rescaled(s, 2.0 ** (finer - middle)) for s in _keypoint_start(levels[finer])]
        tries = [_ecc(level, start, kind) for start in starts]
    else:
        for start in _starts(level, kind):
            tries.append(_descend(levels[middle:], start, kind))
            if len(levels) > middle + 1:  # the coarsest levels may have lost the scene
                tries.append(_ecc(level, start, kind))
    return max(tries, key=lambda found: round(found[0], 3))


def _pyramid(frame: np.ndarray, reference: np.ndarray) -> list[_Level]:
    frame, mask = standardised(frame), np.isfinite(reference).astype(np.float32)
    reference = standardised(reference)
    levels: list[_Level] = []
    while not levels or min(*frame.shape, *reference.shape) >= _COARSEST:
        # Broad shading is what a defect or the lamp changes; detail says where things are.
        detail = (image - cv2.GaussianBlur(image, (0, 0), _DETAIL) for image in (frame, reference))
        levels.append(_Level(next(detail), next(detail), (mask > 0.75).view(np.uint8)))
        frame, reference, mask = map(cv2.pyrDown, (frame, reference, mask))
    return levels


def _starts(level: _Level, kind: str) -> list[np.ndarray]:
    """Guesses at the inverse matrix: corner on corner, stretched to fit, and the best shift."""
    sizes = np.array([level.frame.shape, level.reference.shape])
    starts = [np.eye(2, 3)]
    if kind == "affine" and (sizes[0] != sizes[1]).any():
        starts.insert(0, np.eye(2, 3) * (sizes[1] / sizes[0])[::-1, None])
    height, width = sizes.max(axis=0)
    padded = [
        np.pad(
            image * cv2.createHanningWindow(image.shape[::-1], cv2.CV_32F),
            ((0, height - len(image)), (0, width - image.shape[1])),
        )
        for image in (level.frame, level.reference)
    ]
    shift, _ = cv2.phaseCorrelate(*padded)
    if np.isfinite(shift).all():
        starts.append(np.column_stack([np.eye(2), shift]))
    return starts


def _keypoint_start(level: _Level) -> list[np.ndarray]:
    """An inverse homography from matching SIFT points. A steep tilt is beyond ECC's reach."""
    sift, none = cv2.SIFT.create(_MOST_KEYPOINTS), np.empty(0, np.uint8)
    (own, own_looks), (its, its_looks) = (
        sift.detectAndCompute(cv2.normalize(image, none, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U), none)
        for image in (level.frame, level.reference)
    )
    if min(len(own), len(its)) < _FEWEST_KEYPOINTS:
        return []
    matches = cv2.BFMatcher(crossCheck=True).match(own_looks, its_looks)
    if len(matches) < _FEWEST_KEYPOINTS:
        return []
    pairs = np.array([(own[match.queryIdx].pt, its[match.trainIdx].pt) for match in matches])
    inverse, agree = cv2.findHomography(pairs[:, 0], pairs[:, 1], cv2.RANSAC)
    return [inverse] if inverse is not None and agree.sum() >= _FEWEST_KEYPOINTS else []


def _descend(levels: list[_Level], start: np.ndarray, kind: str) -> tuple[float, np.ndarray]:
    inverse = rescaled(start, 2.0 ** -len(levels))
    for level in reversed(levels):
        correlation, inverse = _ecc(level, rescaled(inverse, 2), kind)
    return correlation, inverse


def _ecc(
    level: _Level, inverse: np.ndarray, kind: str, steps: int = 50
) -> tuple[float, np.ndarray]:
    """Improve the inverse matrix: only the image that ECC moves can have a mask."""
    motion = _MOTIONS[kind]
    stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, steps, 1e-7)
    # Of a longer strip only the start is fitted, which leaves the coordinates as they are.
    frame, reference, mask = (
        image[:LONGEST_SIDE, :LONGEST_SIDE] for image in (level.frame, level.reference, level.mask)
    )
    try:
        correlation, found = cv2.findTransformECC(
            frame, reference, inverse.astype(np.float32), motion, stop, mask, 5
        )
    except cv2.error:  # its way of saying that it did not converge
        return -1.0, inverse
    covered = warped(np.ones(level.frame.shape, np.uint8), found, level.mask.shape)
    # A sliver of the scene can match almost anywhere.
    needed = min(0.4 * np.count_nonzero(level.mask), 0.4 * level.frame.size)
    usable = np.isfinite(correlation) and np.count_nonzero(covered & level.mask) >= needed
    return (float(correlation), found) if usable else (-1.0, inverse)


def _without_outliers(level: _Level, inverse: np.ndarray) -> _Level:
    """Mask what the frame does not share with the reference, so that a defect does not pull."""
    moved = warped(level.frame, inverse, level.mask.shape, border=np.nan)
    moved, reference = (cv2.GaussianBlur(image, (7, 7), 0) for image in (moved, level.reference))
    usable = np.isfinite(moved) & (level.mask > 0)
    step = max(np.count_nonzero(usable) // 20_000, 1)
    x, y = reference[usable][::step], moved[usable][::step]
    if len(x) < 64 or not np.ptp(x):
        return level
    kept = np.ones(len(x), bool)
    for _ in range(5):
        gain = y[kept].std() / (x[kept].std() or 1)
        offset = np.median(y[kept] - gain * x[kept])
        misses = np.abs(y - gain * x - offset)
        limit = 6 * np.median(misses)
        kept = misses <= limit
    # An edge that is a pixel off is what the fit needs, not an outlier.
    slope = cv2.dilate(np.hypot(*np.gradient(reference)), np.ones((3, 3), np.uint8))
    odd = np.abs(moved - gain * reference - offset) > limit + gain * slope
    odd = cv2.dilate(odd.view(np.uint8), np.ones((9, 9), np.uint8))
    mask = level.mask & (1 - odd)
    enough = np.count_nonzero(mask) > 0.3 * np.count_nonzero(level.mask)
    return _Level(level.frame, level.reference, mask) if enough else level
