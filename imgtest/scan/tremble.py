"""Taking a camera's tremble out of a residual.

A shift of a twentieth of a pixel changes each pixel by less than its noise, but all those along an
edge in the same direction. A line of the scan adds them up.
"""

import numpy as np

from imgtest.inference.optical_flow import TREMBLE, EdgeTiles

_SLOPE_ERROR = 0.3  # of a slope; so far central differences are off at a sharp, curved edge


def without_tremble(
    residual: np.ndarray, reference: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """``residual`` less what a motion of up to `TREMBLE` explains, and the error of that.

    None if it shows no such motion. Arrays are channels x rows x columns.
    """
    tiles = EdgeTiles.of(*(p[0] if len(p) == 1 else p.mean(axis=0) for p in (residual, reference)))
    motion = tiles.motion() if tiles else None
    if not (tiles and motion) or np.hypot(*motion.at(*tiles.middles)).max() > TREMBLE:
        return None
    y, x = (np.arange(length) - (length - 1) / 2 for length in residual.shape[1:])
    right, down = (shift.astype(residual.dtype) for shift in motion.at(x, y[:, None]))
    scenes = reference + np.nan_to_num(residual, posinf=0, neginf=0) / 2
    moved = np.array([right * _slope_across(s) + down * _slope_across(s.T).T for s in scenes])
    return residual + moved.astype(residual.dtype), _SLOPE_ERROR * np.abs(moved)


def _slope_across(scene: np.ndarray) -> np.ndarray:
    """The median slope of three rows, which ignores a hot pixel: that stays where it is."""
    slopes = np.pad(np.gradient(scene, axis=1), ((1, 1), (0, 0)), "edge")
    above, own, below = slopes[:-2], slopes[1:-1], slopes[2:]
    median = own.clip(np.minimum(above, below), np.maximum(above, below))
    return np.nan_to_num(median, copy=False, posinf=0, neginf=0)
