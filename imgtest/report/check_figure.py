"""The figure of a check: reference, frame and difference, with the regions outlined."""

import os

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon, Rectangle

from imgtest.errors import InputError
from imgtest.pipeline.check import Outcome
from imgtest.report import wording
from imgtest.report.embedding import loops
from imgtest.report.saving import save_figure
from imgtest.report.scaled import HOTTEST, ScaledPicture
from imgtest.report.text import printable
from imgtest.results import CheckResult

_PANEL = 4.2  # inches
_DPI = 120
LEFT_OUT = "#b9b39a"
_NUMBERED = 10


def save_check_figure(path: str | os.PathLike[str], outcome: Outcome) -> None:
    result, picture = outcome.result, outcome.picture
    if picture is None:
        raise InputError(f"{result.input} has too many axes to draw. Leave out --plot.")
    scaled = ScaledPicture.of(picture, longest=round(1.2 * _PANEL * _DPI))
    height, width = picture.residual.shape[1:]
    panels = [("Reference", scaled.reference), (wording.frame_title(result), scaled.frame)]
    last = "Difference" if scaled.heat is None else "Unlike the good images"
    panels = [panel for panel in panels if panel[1] is not None] + [(last, None)]
    ratio = float(np.clip(height / width, 0.25, 1.6))
    size = (max(len(panels), 1.5) * _PANEL + 1.2, _PANEL * ratio + 1.1)
    figure = Figure(figsize=size, dpi=_DPI, layout="compressed")
    axes = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    extent = (0, width, height, 0)
    for ax, (title, image) in zip(axes, panels, strict=True):
        ax.set_title(title)
        ax.set_facecolor(LEFT_OUT)
        ax.set_box_aspect(ratio)
        if image is not None:
            ax.imshow(image, "gray", vmin=0, vmax=1, extent=extent, aspect="auto")
    _draw_evidence(figure, axes[-1], scaled, extent)
    on_evidence = "black" if scaled.heat is None else "#4dd8ff"
    for ax, colour in zip(axes[::-1], (on_evidence, "#ffd400"), strict=False):
        _outline(ax, scaled, result, extent, colour, boxes=ax is axes[-1])
    add_verdict(figure, result)
    save_figure(path, figure)


def add_verdict(figure: Figure, result: CheckResult) -> None:
    names = (shortened(str(name)) for name in (result.input, result.reference))
    title = f"{result.verdict.upper()}: {next(names)} {wording.finding(result)} {next(names)}"
    colour = "#b3261e" if result.failed else "#1b6e3c"
    figure.suptitle(title, color=colour, weight="bold", parse_math=False)


def _draw_evidence(
    figure: Figure, ax: Axes, scaled: ScaledPicture, extent: tuple[int, int, int, int]
) -> None:
    if scaled.heat is None:
        values, colours, low, high = scaled.difference, "RdBu_r", -scaled.limit, scaled.limit
        label = "input minus reference, counts"
    else:
        values, colours, low, high = scaled.heat, "inferno", 0, HOTTEST
        label = "0 is usual, 1 the threshold"
    shown = ax.imshow(values, colormaps[colours], vmin=low, vmax=high, extent=extent, aspect="auto")
    figure.colorbar(shown, ax=ax, label=label, extend="both" if low else "max")


def _outline(
    ax: Axes,
    scaled: ScaledPicture,
    result: CheckResult,
    extent: tuple[int, int, int, int],
    colour: str,
    *,
    boxes: bool,
) -> None:
    if scaled.outline is None:
        return
    for line in loops(scaled.outline):
        ax.add_patch(Polygon(line * extent[1:3], fill=False, ec=colour, lw=0.9))
    for rank, region in enumerate(result.regions[:_NUMBERED] if boxes else (), 1):
        corner = (region.x, region.y)
        ax.add_patch(
            Rectangle(corner, region.width, region.height, fill=False, ec=colour, lw=0.5, ls=":")
        )
        label = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.8}
        ax.annotate(
            str(rank), corner, (-5, 4), textcoords="offset points", ha="right", size=9, bbox=label
        )
    ax.set(xlim=extent[:2], ylim=extent[2:])


def shortened(name: str, longest: int = 48) -> str:
    name = printable(name)
    return name if len(name) <= longest else "…" + name[-longest:]
