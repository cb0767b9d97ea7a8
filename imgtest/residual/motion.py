"""The matrix of an alignment: 2 x 3 for a shift or an affine map, 3 x 3 for a homography."""

import itertools

import cv2
import numpy as np

LONGEST_SIDE = 32_766  # OpenCV 4 keeps pixel positions in 16 bits, and refuses longer images
_TILE = 4096  # pixels; what a tile shows of the image fits that limit at any plausible scale
_MARGIN = 4  # pixels around that part, for the interpolation


def is_homography(matrix: np.ndarray) -> bool:
    return len(matrix) == 3


def as_homography(matrix: np.ndarray) -> np.ndarray:
    """3 x 3 and with 1 in the last place, as OpenCV's fit assumes."""
    return matrix / matrix[2, 2] if is_homography(matrix) else np.vstack([matrix, [0, 0, 1]])


def mapped(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Where ``points``, with x, y and 1 along their first axis, go to."""
    moved = matrix @ points
    return np.asarray(moved[:2] / moved[2] if is_homography(matrix) else moved)


def inverted(matrix: np.ndarray) -> np.ndarray:
    if is_homography(matrix):
        return as_homography(np.linalg.inv(matrix))
    return cv2.invertAffineTransform(matrix)


def rescaled(matrix: np.ndarray, factor: float) -> np.ndarray:
    """The same motion between images that are ``factor`` times as large."""
    units = np.array([1, 1, factor])
    return np.asarray(matrix * units / units[: len(matrix), None])


def stretch_at(matrix: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The 2 x 2 derivative at (x, y, 1). Only that of a homography depends on the place."""
    if not is_homography(matrix):
        return matrix[:, :2]
    bend = np.outer(mapped(matrix, point), matrix[2, :2])
    return np.asarray((matrix[:2, :2] - bend) / (matrix[2] @ point))


def corners_of(shape: tuple[int, ...]) -> np.ndarray:
    """Rows of (x, y, 1), from the top left and clockwise."""
    return np.array([[0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]) * [shape[1] - 1, shape[0] - 1, 1]


def centre_of(shape: tuple[int, ...]) -> np.ndarray:
    return np.asarray(corners_of(shape).mean(axis=0))


def warped(
    image: np.ndarray,
    matrix: np.ndarray,
    shape: tuple[int, ...],
    flags: int = cv2.INTER_LINEAR,
    border: float = 0.0,
) -> np.ndarray:
    """OpenCV's quick resampling, for masks and the search. Tested pixels go through splines."""
    if max(*image.shape, *shape) > LONGEST_SIDE:
        return _warped_by_tiles(image, matrix, shape, flags, border)
    resample = cv2.warpPerspective if is_homography(matrix) else cv2.warpAffine
    return resample(image, matrix, shape[::-1], flags=flags, borderValue=(border,))


def _warped_by_tiles(
    image: np.ndarray, matrix: np.ndarray, shape: tuple[int, ...], flags: int, border: float
) -> np.ndarray:
    to_image = as_homography(matrix if flags & cv2.WARP_INVERSE_MAP else inverted(matrix))
    result, size = np.full(shape, border, image.dtype), image.shape[::-1]
    for top, left in itertools.product(*(range(0, length, _TILE) for length in shape)):
        tile = result[top : top + _TILE, left : left + _TILE]
        own = to_image @ _translation(left, top)
        reach = np.nan_to_num(mapped(own, corners_of(tile.shape).T))
        x, y = (reach.min(axis=1) - _MARGIN).clip(0, size).astype(int)
        right, bottom = (reach.max(axis=1) + _MARGIN).clip(0, size).astype(int)
        part = image[y:bottom, x:right][:LONGEST_SIDE, :LONGEST_SIDE]
        if part.size:
            own = (_translation(-x, -y) @ own)[: len(matrix)]
            tile[:] = warped(part, own, tile.shape, flags | cv2.WARP_INVERSE_MAP, border)
    return result


def _translation(across: int, down: int) -> np.ndarray:
    return np.array([[1, 0, across], [0, 1, down], [0, 0, 1]], float)
