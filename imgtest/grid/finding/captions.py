"""Light caption bars, which testers add at a picture's edge, and which outshine the module."""

import numpy as np

_SAMPLES = 200  # pixels of each line that are looked at
_RANGE = (1, 99.5)  # the percentiles that stand for black and white, without stray pixels
_THINNING = 7  # every seventh pixel is enough for them
_TOLERANCE = 0.02  # of the picture's range; JPEG leaves the bar's colour this uneven
_BLANK = 0.97  # share of a line without lettering; gaps take more from a row of saturated cells
_LETTERED = 0.3  # share of a line of lettering that is still the bar's colour
_DARK = 0.15  # of the picture's range; a darker bar is just background
_DEEPEST = 0.3  # of the picture


def without_captions(plane: np.ndarray) -> tuple[slice, slice]:
    """The rows and columns that are left when such bars are cut off."""
    rows = _kept(plane)
    return rows, _kept(plane[rows].T)


def _kept(plane: np.ndarray) -> slice:
    lines = plane[:, :: max(1, plane.shape[1] // _SAMPLES)].astype(np.float32)
    known = lines[np.isfinite(lines)]
    if not known.size:
        return slice(0, len(lines))
    black, white = np.percentile(known[::_THINNING], _RANGE)
    with np.errstate(invalid="ignore", divide="ignore"):
        lines = (lines - black) / (white - black)
        return slice(_bar_depth(lines), len(lines) - _bar_depth(lines[::-1]))


def _bar_depth(lines: np.ndarray) -> int:
    """The lines from the edge up to the last blank one of the edge's own colour."""
    colour = np.median(lines[0])
    shares = (np.abs(lines[: int(_DEEPEST * len(lines))] - colour) < _TOLERANCE).mean(axis=1)
    if not colour > _DARK or shares[0] < _BLANK or shares.min() >= _LETTERED:
        return 0
    return int(np.flatnonzero(shares[: np.argmax(shares < _LETTERED)] >= _BLANK)[-1]) + 1
