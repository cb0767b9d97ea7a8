"""Undo perspective and lens distortion, by making the picture's lines level and upright.

Gaps, busbars and the module's edges all run in one of two directions. So no corner has to be
visible, and the number of cells need not be known.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from imgtest.grid.finding.working_copy import MODULE_SIZE, WorkingCopy, logarithm
from imgtest.grid.layout import homography_between, project

_BLOCK = 8  # pixels that share one measured direction
_MOST_STROKES = 700  # in each direction; more cost time and add no accuracy
# Each round averages so many pixels along the lines, which lifts faint gaps out of the grain but
# needs them nearly upright. Then it fits with these tolerances for a stroke's slope, which shut
# out cracks and lettering.
_ROUNDS = (
    (2, (0.2, 0.12, 0.08, 0.05, 0.03)),
    (4, (0.05, 0.025, 0.015)),
    (6, (0.012, 0.007, 0.005)),
)
# The spread expected of shear (2), tilt (2), distortion and the lens's centre (2). It settles
# what a picture with few lines leaves open.
_PRIOR = np.array([1, 1, 1, 1, 0.3, 0.2, 0.2])
# Of the module's size. The camera is fitted to what is lit, but dim strings are sought far around.
_FITTED_MARGIN, _SEARCHED_MARGIN = 0.02, 0.7
_EDGE_REACH = 13  # pixels around the picture's edge, which must not count as a line
_SCHARR_WEIGHT = 32  # the sum of the filter's weights
_LEAST_INCOHERENCE = 0.03  # keeps the weight of a perfectly straight stroke finite
_VOTE_SHARPNESS = 6  # of the von Mises kernel that smooths the votes, by about 6 degrees
_NUDGE = 1e-5  # the step of the numerical derivatives
_MESH = 8  # pixels between the points at which the warp is computed; it is linear in between


@dataclass(frozen=True)
class Camera:
    """Between the working copy and the module's plane, where lines follow the axes.

    The lens follows the division model: a point at distance r from ``centre`` belongs at
    r / (1 + ``distortion`` r²), with r in units of `MODULE_SIZE`.
    """

    homography: np.ndarray
    centre: np.ndarray
    distortion: float = 0.0

    def to_plane(self, points: np.ndarray) -> np.ndarray:
        offsets = points - self.centre
        straight = self.centre + offsets / (1 + self.distortion * _radius2(offsets))
        return project(self.homography, straight)

    def to_picture(self, points: np.ndarray) -> np.ndarray:
        offsets = project(np.linalg.inv(self.homography), points) - self.centre
        root = np.sqrt((1 - 4 * self.distortion * _radius2(offsets)).clip(0))
        return self.centre + offsets * 2 / (1 + root)


@dataclass(frozen=True)
class Upright:
    """The module seen from the front. ``seen`` is 0 outside the picture, where ``light`` is 0."""

    light: np.ndarray
    lit: np.ndarray
    seen: np.ndarray
    camera: Camera


@dataclass(frozen=True)
class _Strokes:
    """Short pieces of line: ``ends`` is strokes x 2 x (x, y); ``level`` ones run along x."""

    ends: np.ndarray
    level: np.ndarray
    weights: np.ndarray


def straightened(picture: WorkingCopy, corners: np.ndarray | None) -> Upright:
    """Fit the camera. ``corners``, in the copy, say which way is up."""
    camera = _first_guess(picture, corners)
    for squeeze, tolerances in _ROUNDS:
        strokes = _strokes(_upright(picture, camera, margin=_FITTED_MARGIN), squeeze)
        camera = _fitted(camera, strokes, tolerances)
    return _upright(picture, camera, margin=_SEARCHED_MARGIN)


def _radius2(offsets: np.ndarray) -> np.ndarray:
    return (offsets[..., :1] ** 2 + offsets[..., 1:] ** 2) / MODULE_SIZE**2


def _directions(image: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A stroke for each block in the mask, from the structure tensor, and how clear it is."""
    width, height = np.maximum(np.array(image.shape[::-1]) // _BLOCK, 1)
    part = np.s_[: height * _BLOCK, : width * _BLOCK]
    smooth = cv2.GaussianBlur(image[part], (0, 0), 1.0)
    dx, dy = (cv2.Scharr(smooth, -1, k, 1 - k) / _SCHARR_WEIGHT for k in (1, 0))
    xx, yy, xy, inside = (
        cv2.resize(values, (width, height), interpolation=cv2.INTER_AREA)
        for values in (dx * dx, dy * dy, dx * dy, mask[part])
    )
    y, x = np.nonzero(inside)
    doubled, energy = (xx - yy + 2j * xy)[y, x], (xx + yy)[y, x] + 1e-12
    coherence = np.abs(doubled) / energy
    weights = (
        coherence**2 / (1 + _LEAST_INCOHERENCE - coherence) * energy / (energy + np.median(energy))
    )
    angle = np.angle(doubled) / 2
    along = np.c_[-np.sin(angle), np.cos(angle)]
    centres = (np.c_[x, y] + 0.5) * _BLOCK - 0.5
    return np.stack([centres - along, centres + along], axis=1), weights


def _strokes(upright: Upright, squeeze: int) -> _Strokes:
    """The clearest strokes of each direction. Busbars do not outweigh the gaps across them."""
    image = logarithm(upright.light)
    inner = cv2.erode(upright.seen, np.ones((_EDGE_REACH,) * 2, np.uint8))
    mask = cv2.dilate(upright.lit, np.ones((_BLOCK, _BLOCK), np.uint8)) * inner
    parts = []
    for level, factors in ((True, (squeeze, 1)), (False, (1, squeeze))):
        size = np.maximum(np.array(image.shape[::-1]) // factors, 1)
        small, inside = (
            cv2.resize(a, size.tolist(), interpolation=cv2.INTER_AREA) for a in (image, mask)
        )
        # The derivative across the lines that are sought removes those of the other direction.
        ends, weights = _directions(cv2.Sobel(small, -1, int(not level), int(level)), inside)
        along = np.abs(ends[:, 1] - ends[:, 0])
        weights *= (along[:, 0] > along[:, 1]) == level
        best = np.argsort(-weights)[:_MOST_STROKES]
        ends = upright.camera.to_picture((ends[best] + 0.5) * (image.shape[::-1] / size) - 0.5)
        shares = weights[best] / (weights[best].sum() + 1e-12)
        parts.append((ends, np.full(len(best), level), shares * len(best)))
    return _Strokes(*map(np.concatenate, zip(*parts, strict=True)))


def _first_guess(picture: WorkingCopy, corners: np.ndarray | None) -> Camera:
    """Without distortion, and with the middle of the module at the plane's origin."""
    centre = picture.from_frame((picture.frame - 1) / 2)
    if corners is not None:
        sides = np.linalg.norm(np.roll(corners, -1, axis=0) - corners, axis=1)
        half = np.array([sides[0::2].mean(), sides[1::2].mean()]) / 2
        box = half * [[-1, -1], [1, -1], [1, 1], [-1, 1]]
        return Camera(homography_between(corners, box), centre)
    ends, weights = _directions(logarithm(picture.light), picture.lit)
    dx, dy = (ends[:, 1] - ends[:, 0]).T
    # Each stroke votes for a turn in whole degrees, modulo a right angle.
    turns = np.radians(np.arange(-45, 45))
    votes = np.bincount(np.rint(np.degrees(np.arctan2(dy, dx)) + 45).astype(int) % 90, weights, 90)
    turn = turns[np.argmax(np.exp(_VOTE_SHARPNESS * np.cos(4 * (turns[:, None] - turns))) @ votes)]
    x, y, width, height = cv2.boundingRect(picture.lit)
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    shift = -rotation @ (x + width / 2, y + height / 2)
    return Camera(np.vstack([np.c_[rotation, shift], [0, 0, 1]]), centre)


def _adjusted(camera: Camera, change: np.ndarray) -> Camera:
    shear_x, shear_y, tilt_x, tilt_y, distortion, *shift = change
    warp = [[1, shear_x, 0], [shear_y, 1, 0], [tilt_x / MODULE_SIZE, tilt_y / MODULE_SIZE, 1]]
    centre = camera.centre + np.array(shift) * MODULE_SIZE
    return Camera(warp @ camera.homography, centre, camera.distortion + distortion)


def _fitted(camera: Camera, strokes: _Strokes, tolerances: tuple[float, ...]) -> Camera:
    """Gauss-Newton steps on the strokes' slopes, with Geman-McClure weights that narrow."""

    def slopes(change: np.ndarray) -> np.ndarray:
        ends = _adjusted(camera, change).to_plane(strokes.ends)
        dx, dy = (ends[:, 1] - ends[:, 0]).T
        return np.where(strokes.level, dy * np.sign(dx), dx * np.sign(dy)) / np.hypot(dx, dy)

    change, nudges = np.zeros(len(_PRIOR)), _NUDGE * np.eye(len(_PRIOR))
    for tolerance in tolerances:
        now = slopes(change)
        jacobian = np.array([slopes(change + h) - now for h in nudges]) / _NUDGE
        trust = strokes.weights / (1 + (now / tolerance) ** 2) ** 2
        weighted = jacobian * trust / (4 * tolerance) ** 2
        change -= np.linalg.solve(
            weighted @ jacobian.T + np.diag(_PRIOR**-2.0), weighted @ now + change / _PRIOR**2
        )
    return _adjusted(camera, change)


def _upright(picture: WorkingCopy, camera: Camera, margin: float) -> Upright:
    """Resample the lit area, and what the copy has within ``margin`` module sizes of it."""
    lit = camera.to_plane(np.argwhere(picture.lit[::4, ::4])[:, ::-1] * 4.0)
    height, width = picture.light.shape
    copy = camera.to_plane(np.dstack(np.meshgrid([0, width / 2, width], [0, height / 2, height])))
    low, high = lit.min(axis=0), lit.max(axis=0)
    reach, pad = margin * MODULE_SIZE, 2 * _MESH
    low = (copy.min(axis=(0, 1)).clip(low - reach, low) - pad).clip(-2 * MODULE_SIZE, -pad)
    high = (copy.max(axis=(0, 1)).clip(high, high + reach) + pad).clip(pad, 2 * MODULE_SIZE)
    shift = np.array([[1, 0, -low[0]], [0, 1, -low[1]], [0, 0, 1]])
    camera = replace(camera, homography=shift @ camera.homography)
    knots = [(np.arange(n // _MESH + 1) + 0.5) * _MESH - 0.5 for n in high - low]
    mesh = camera.to_picture(np.dstack(np.meshgrid(*knots))).astype(np.float32)
    sources = cv2.resize(mesh, None, fx=_MESH, fy=_MESH, interpolation=cv2.INTER_LINEAR)
    light = cv2.remap(picture.light, sources, None, cv2.INTER_LINEAR)
    marks = cv2.remap(picture.lit + np.uint8(1), sources, None, cv2.INTER_NEAREST)
    return Upright(light, (marks == 2).view(np.uint8), (marks > 0).view(np.uint8), camera)
