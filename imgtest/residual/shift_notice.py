"""Noticing that a pair which was not aligned is merely shifted."""

import math

import numpy as np

from imgtest.errors import InputError, Notice
from imgtest.inference.optical_flow import EdgeTiles
from imgtest.inference.sampling import spread_points
from imgtest.residual.planes import block_means

_SAMPLES = 8192  # pixels that show whether the residual has both signs
_ONE_SIGNED = 0.8  # the signed share of the residual's squares, from which it is no shift
_SMALL_SHIFTS = (0.1, 1.0)  # pixels; less is a tremble, and the gradient measures no more
_LONGEST = 256  # the side to which the images are shrunk for the search
_FEWEST_PIXELS = 256  # that both images must show after the shift
_EXPLAINED = 0.5  # the share of the residual's variance that the shift must account for


def shift_notices(residual: np.ndarray, reference: np.ndarray, *, search: bool) -> list[Notice]:
    """Look at one plane for a shift of a pixel or so, and with ``search`` for any shift."""
    tiles = EdgeTiles.of(residual, reference, quick=True)
    if tiles is None:
        return []
    shift = _small_shift(tiles)
    if not shift and search and _has_both_signs(residual):
        shift = _any_shift(residual, reference)
    if not shift:
        return []
    message = (
        f"The image looks shifted by about {shift[0]:+.1f}, {shift[1]:+.1f} pixels (x, y). That "
        "raises alarms at edges and can hide a defect. Try --align shift."
    )
    return [Notice("looks-shifted", message)]


def _has_both_signs(residual: np.ndarray) -> bool:
    """A shift brightens one side of each feature as it darkens the other; a crack does not."""
    values = residual[spread_points(_SAMPLES, *residual.shape)].astype(float)
    values = values[np.isfinite(values)]
    return bool(abs(values @ np.abs(values)) < _ONE_SIGNED * (values @ values))


def _small_shift(tiles: EdgeTiles) -> tuple[float, float] | None:
    motion = tiles.motion()
    if motion is None or motion.explained <= _EXPLAINED:
        return None
    shift = motion.right, motion.down
    return shift if _SMALL_SHIFTS[0] <= math.hypot(*shift) < _SMALL_SHIFTS[1] else None


def _any_shift(residual: np.ndarray, reference: np.ndarray) -> tuple[float, float] | None:
    import cv2

    from imgtest.residual.align import fit_motion

    side = -(-max(residual.shape) // _LONGEST)
    before, scene = (block_means(plane, side).astype(float) for plane in (residual, reference))
    frame = scene + before
    try:
        matrix = fit_motion(frame, scene, "shift")
    except InputError:
        return None
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    after = cv2.warpAffine(frame, matrix, frame.shape[::-1], flags=flags, borderValue=(np.nan,))
    usable = np.isfinite(after) & np.isfinite(before)
    if usable.sum() < _FEWEST_PIXELS:
        return None
    if (after - scene)[usable].var() >= (1 - _EXPLAINED) * before[usable].var():
        return None
    return float(side * matrix[0, 2]), float(side * matrix[1, 2])
