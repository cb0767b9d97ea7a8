"""Lay two pictures of one module on each other, to a fraction of a pixel.

Camera position and lens differ smoothly over the whole module, so one smooth map is fitted to the
shifts of many small patches. New damage spoils its own patches and cannot pull the map, as it
would pull optical flow; what is left to local shifts is tightly limited. OpenCV's registration
stops at a homography, which has no lens.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from imgtest.grid.excerpt import Excerpt, nodes, sampled
from imgtest.grid.layout import Grid, project
from imgtest.grid.shading import powers
from imgtest.grid.thumbnail import averaged_to
from imgtest.inference.robust import MAD_TO_DEVIATION, biweights

_CELL_SIDES = (20, 40, 96)  # pixels along a cell's shorter side, from coarse to fine
_STEPS = (4, 2, 2)  # of Gauss and Newton, at each of those sizes
_RIPPLE_STEPS = 3
_RIPPLE_REACH = 1.5  # patches; the deviation of the Gaussian that smooths the ripple
_RIPPLE_RIDGE = 0.04  # as much as a faint edge weighs; holds the ripple at 0 where there is none
_MOST_RIPPLE = 0.025  # of a cell's shorter side, so that damage cannot pull it far
_NODES = 64  # along each side of the module, at which the map is computed
_MOST_PIXELS = 800_000  # of the finest copy; more cost time and add no accuracy
_PATCH = 10  # pixels
_DEGREE = 5  # two lenses' barrel distortion differs by terms of degree 3 and 5
_USUAL_BEND = 0.05  # of a cell; holds the map to the grids where the patches say nothing
_LEAST_ERROR = 0.03  # pixels; no patch is trusted further
_FAINT = 0.3  # of the usual contrast; fainter structure is not amplified, being mostly noise
_CORNER_RIDGE = 0.1  # keeps a small module's few corners from bending the map between them
_CLEAR_PATCHES = 0.9  # the quantile of the correlations that counts, so that most cells may be dead
_FLAT = 1e-3  # of the structure's mean square; a patch with less has the correlation 0
# A patch's shift has about this share of its squared difference as its variance, plus a floor.
_NOISE_SHARE, _LEAST_VARIANCE = 0.1, 0.01


@dataclass(frozen=True, eq=False)
class Registration:
    """Takes points of the first picture to the second: a bend and a ripple, then a homography.

    ``agreement`` is the correlation of the two pictures' structure where it is best seen.
    """

    homography: np.ndarray
    centre: np.ndarray
    half: np.ndarray  # half the module's width and height
    bend: np.ndarray  # terms x (x, y), in pixels
    ripple: tuple[Excerpt, Excerpt] | None = None  # small shifts along x and y, as coarse images
    agreement: float = 0.0

    def __call__(self, points: np.ndarray) -> np.ndarray:
        shifts = self.terms(points) @ self.bend
        if self.ripple is not None:
            shifts += np.stack([part.at(points) for part in self.ripple], axis=-1)
        return project(self.homography, points + shifts)

    def terms(self, points: np.ndarray) -> np.ndarray:
        return powers((points - self.centre) / self.half, _DEGREE)


def register(before: np.ndarray, grid: Grid, after: np.ndarray, its_grid: Grid) -> Registration:
    """Start from the two grids, and refine with the pictures."""
    registration = from_corners(grid, its_grid)
    side = min(grid.cell_shape)
    finest = min(np.sqrt(_MOST_PIXELS / (4 * registration.half.prod())), 1)
    scales = [min(size / side, finest) for size in _CELL_SIDES]
    zoom = side / min(its_grid.cell_shape)
    first = Excerpt.of(before, grid, scales[-1])
    second = Excerpt.of(after, its_grid, scales[-1] * zoom)
    for scale, steps in zip(scales, _STEPS, strict=True):
        fixed, moving = _structure(first.shrunk(scale)), _structure(second.shrunk(scale * zoom))
        for _ in range(steps):
            registration = _improved(registration, fixed, moving, side)
    for _ in range(_RIPPLE_STEPS):
        registration = _with_ripple(registration, fixed, moving, side)
    return registration


def _structure(excerpt: Excerpt) -> Excerpt:
    """Its edges and lines at an even contrast, whatever the exposure; 0 near NaN."""
    smooth = cv2.GaussianBlur(excerpt.pixels, (0, 0), 1)
    detail = np.nan_to_num(smooth - cv2.GaussianBlur(smooth, (0, 0), 3), posinf=0, neginf=0)
    energy = cv2.blur(detail**2, (2 * _PATCH + 1,) * 2).clip(0)
    floor = np.float32(_FAINT**2 * energy.mean() + 1e-30)
    return replace(excerpt, pixels=detail / np.sqrt(energy + floor))


def from_corners(grid: Grid, its_grid: Grid) -> Registration:
    """The smooth map that takes the one grid close to the other."""
    points, targets = (g.corners.reshape(-1, 2) for g in (grid, its_grid))
    homography = cv2.findHomography(points, targets)[0]
    low, high = points.min(axis=0), points.max(axis=0)
    start = Registration(homography, (low + high) / 2, (high - low) / 2, np.zeros(0))
    terms = start.terms(points)
    shifts = project(np.linalg.inv(homography), targets) - points
    bend = np.linalg.solve(
        terms.T @ terms + _CORNER_RIDGE * np.eye(terms.shape[1]), terms.T @ shifts
    )
    return replace(start, bend=bend)


def _improved(known: Registration, fixed: Excerpt, moving: Excerpt, side: int) -> Registration:
    """One step of Lucas and Kanade's method, with the patches that disagree weighted down."""
    patches = _Patches.of(known, fixed, moving)
    terms = known.terms(fixed.to_picture(patches.centres.reshape(-1, 2)))
    count = terms.shape[1]
    ridge = np.eye(2 * count) / (_USUAL_BEND * side * fixed.scale.mean()) ** 2
    weights = trust = patches.trust
    for _ in range(3):
        tensors = patches.tensors * weights[:, None, None]
        blocks = [[(terms.T * tensors[:, i, j]) @ terms for j in (0, 1)] for i in (0, 1)]
        pull = (patches.pulls.T * weights) @ terms
        change = np.linalg.solve(np.block(blocks) + ridge, pull.ravel()).reshape(2, count).T
        misfit = patches.misfit(terms @ change)
        usual = np.median(misfit[trust >= np.median(trust)])
        weights = trust * biweights(misfit, max(MAD_TO_DEVIATION * float(usual), _LEAST_ERROR))
    agreement = float(np.quantile(patches.correlation, _CLEAR_PATCHES))
    return replace(known, bend=known.bend + change / fixed.scale, agreement=agreement)


def _with_ripple(known: Registration, fixed: Excerpt, moving: Excerpt, side: int) -> Registration:
    """Add what no polynomial follows: an aspheric lens, or the seams of a stitched picture."""
    patches = _Patches.of(known, fixed, moving)
    shape = patches.centres.shape[:2]
    tensors, pulls = (
        cv2.GaussianBlur((part.T * patches.trust).T.reshape(*shape, -1), (0, 0), _RIPPLE_REACH)
        for part in (patches.tensors, patches.pulls)
    )
    tensors = tensors.reshape(*shape, 2, 2) + _RIPPLE_RIDGE * np.eye(2)
    change = np.linalg.solve(tensors, pulls[..., None])[..., 0] / fixed.scale
    if known.ripple is not None:
        change += np.dstack([part.pixels for part in known.ripple])
    change = change.clip(-_MOST_RIPPLE * side, _MOST_RIPPLE * side).astype(np.float32)
    x, y = (Excerpt(change[..., k].copy(), fixed.origin, fixed.scale / _PATCH) for k in (0, 1))
    return replace(known, ripple=(x, y))


@dataclass(frozen=True, eq=False)
class _Patches:
    """A patch is best shifted by the d with ``tensor @ d = pull``."""

    centres: np.ndarray
    tensors: np.ndarray
    pulls: np.ndarray
    correlation: np.ndarray
    trust: np.ndarray

    @classmethod
    def of(cls, known: Registration, fixed: Excerpt, moving: Excerpt) -> "_Patches":
        shape = fixed.pixels.shape
        places = moving.from_picture(known(fixed.to_picture(nodes(shape, _NODES))))
        moved = sampled(moving.pixels, places, shape, cv2.INTER_LINEAR, 0)
        rows, columns = (max(length // _PATCH, 1) for length in shape)

        def means(image: np.ndarray) -> np.ndarray:
            whole = image[: rows * _PATCH, : columns * _PATCH]
            return averaged_to(whole, (rows, columns)).ravel()

        both, difference = fixed.pixels + moved, fixed.pixels - moved
        # The gradient of the two pictures' mean; the weights of Sobel's filter add up to 8.
        x, y = (cv2.Sobel(both, cv2.CV_32F, k, 1 - k, scale=1 / 8 / 2) for k in (1, 0))
        mixed = means(x * y)
        tensors = np.stack([means(x * x), mixed, mixed, means(y * y)], axis=1).reshape(-1, 2, 2)
        pulls = np.stack([means(x * difference), means(y * difference)], axis=1)
        unlike, alike = means(difference**2).astype(float), means(both**2).astype(float)
        centres = np.dstack(np.meshgrid(np.arange(columns), np.arange(rows)))
        correlation = (alike - unlike) / (alike + unlike + _FLAT)
        # The inverse of a patch's variance, and next to nothing where the pictures differ.
        trust = correlation.clip(0) ** 4 / (_NOISE_SHARE * unlike + _LEAST_VARIANCE)
        return cls((centres + 0.5) * _PATCH - 0.5, tensors, pulls, correlation, trust)

    def misfit(self, shifts: np.ndarray) -> np.ndarray:
        """How far each patch would still move, in pixels, across its edges."""
        left = self.pulls - np.einsum("nij,nj->ni", self.tensors, shifts)
        return np.linalg.norm(left, axis=1) / (np.trace(self.tensors, axis1=1, axis2=2) + 1e-9)
