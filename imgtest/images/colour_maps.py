"""The colour maps that programs export grey pictures with, and the way back from their colours."""

from functools import cache

import cv2
import numpy as np
from matplotlib import colormaps
from numpy.typing import NDArray
from scipy.spatial import KDTree

Bytes = NDArray[np.uint8]

_OF_MATPLOTLIB = (
    *("jet", "turbo", "viridis", "plasma", "inferno", "magma", "cividis", "hot", "afmhot"),
    *("gist_heat", "rainbow", "gist_rainbow", "nipy_spectral", "gnuplot", "gnuplot2", "CMRmap"),
    *("coolwarm", "Spectral_r", "RdYlBu_r", "hsv"),
)
# OpenCV's jet and parula are MATLAB's. Its hot is read as Matplotlib's, which is close.
_OF_OPENCV = ("jet", "parula", "rainbow")

# Distances are Euclidean, between colours of 8 bits a channel.
_COUNTED_SHARE = 0.85  # of the pixels; the others may be captions, outlines or a frame
_ROUNDING = 5  # programs round a map differently, and JPEG adds to that
_MIXING = 0.2  # of the range of colours around a pixel, which JPEG and resizing mix into it
_PLAIN_MISS = 2  # times what those two allow; a caption that misses by more counts no more
_BETTER_THAN_A_TINT = 0.5  # a camera's tinted picture can lie near a stretch of a map
_OFF_THE_MAP = 60  # a grey that lies this far from the map is a margin or a caption
_GREY_CHROMA = 20


@cache
def _tables() -> dict[str, Bytes]:
    """The 256 colours of each map, from dark to bright."""
    levels = np.arange(256, dtype=np.uint8)
    tables = {name: colormaps[name](levels, bytes=True)[:, :3] for name in _OF_MATPLOTLIB}
    for name in _OF_OPENCV:
        bgr = cv2.applyColorMap(levels[:, None], getattr(cv2, f"COLORMAP_{name.upper()}"))
        tables[f"OpenCV's {name}"] = bgr[:, 0, ::-1]
    return tables


def find_map(colours: Bytes, ranges: NDArray[np.float64]) -> str | None:
    """The name of the map that these pixels x 3 colours come from, if it is a known one.

    ``ranges`` is how far the colours around each pixel lie apart.
    """
    misses = {name: KDTree(table).query(colours)[0] for name, table in _tables().items()}
    allowed = _ROUNDING + _MIXING * ranges
    best = min(misses, key=lambda name: np.minimum(misses[name] / allowed, _PLAIN_MISS).mean())
    fits = np.mean(misses[best] <= allowed) >= _COUNTED_SHARE
    is_better = _typical(misses[best]) <= _BETTER_THAN_A_TINT * _miss_of_a_tint(colours)
    return best if fits and is_better else None


def levels_of(pixels: Bytes, name: str, *, reverse: bool = False) -> Bytes:
    """For each RGB pixel the level, 0 to 255, whose colour is nearest. Margins become 0."""
    packed = pixels[..., 0].astype(np.int32) << 16 | pixels[..., 1].astype(np.int32) << 8
    packed |= pixels[..., 2]
    lookup = np.zeros(2**24, np.uint8)
    lookup[packed] = 1
    present = np.flatnonzero(lookup)
    colours = present[:, None] >> np.array([16, 8, 0]) & 255
    distances, levels = KDTree(_tables()[name][:: -1 if reverse else 1]).query(colours)
    is_margin = (distances > _OFF_THE_MAP) & (np.ptp(colours, axis=1) < _GREY_CHROMA)
    lookup[present] = np.where(is_margin, 0, levels)
    return lookup[packed]


def _miss_of_a_tint(colours: Bytes) -> float:
    """How far the colours lie from a straight line through black, as those of one light do."""
    values = colours.astype(float)
    direction = np.linalg.svd(values, full_matrices=False)[2][0]
    return _typical(np.linalg.norm(values - np.outer(values @ direction, direction), axis=1))


def _typical(distances: NDArray[np.float64]) -> float:
    return float(np.sort(distances)[: int(_COUNTED_SHARE * len(distances)) + 1].mean())
