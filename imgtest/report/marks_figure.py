"""The figure of `calibrate`: the median good module, with its fixed marks outlined."""

import cv2
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from imgtest.grid.marks.mark import FixedMarks
from imgtest.output.atomic import StrPath
from imgtest.report.module.figure import draw_module
from imgtest.report.module.images import OUTLINE, grey_limits, scaled
from imgtest.report.saving import save_figure
from imgtest.report.text import counted, number
from imgtest.results import GridShape

_WIDTH, _TALLEST = 12.0, 9.0  # inches
_DPI = 110


def save_marks_figure(path: StrPath, marks: FixedMarks, module: np.ndarray) -> None:
    """``module`` has the shape of ``marks``. The numbers are those of the warning."""
    (rows, columns), picture = marks.grid, module.astype(np.float32)
    # A small mark that moves is lost in the median, so each is drawn at its usual place.
    drawn = marks.drawn(marks.marks)
    picture = np.where(drawn < 0, np.minimum(picture, 1 + drawn), picture)
    height = min(_WIDTH * picture.shape[0] / picture.shape[1], _TALLEST)
    figure = Figure(figsize=(_WIDTH + 0.5, height + 0.8), dpi=_DPI, layout="constrained")
    ax = figure.subplots()
    draw_module(ax, scaled(picture, grey_limits(picture)), GridShape(rows=rows, columns=columns))
    found = counted(len(marks.marks), "fixed mark") if marks.marks else "no fixed mark"
    share = f", {number(100 * marks.share, 2)}% left out" * bool(marks.marks)
    ax.set_title(f"The median good module: {found}{share}", weight="bold")
    cell = np.divide(picture.shape, marks.grid)[::-1]
    for label, mark in enumerate(marks.marks, 1):
        area = marks.footprint(mark).view(np.uint8)
        contours, _ = cv2.findContours(area, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
        loops = [(contour[:, 0] + 0.5) / cell for contour in contours]
        ax.add_collection(PolyCollection(loops, fc="none", ec=OUTLINE, lw=1.2), autolim=False)
        right, middle = mark.box[1].stop, mark.top + len(mark.contrast) / 2
        tag = {"facecolor": OUTLINE, "edgecolor": "none", "pad": 1.5}
        place = tuple((right, middle) / cell)
        ax.annotate(str(label), place, (7, 0), textcoords="offset points", va="center", bbox=tag)
    save_figure(path, figure)
