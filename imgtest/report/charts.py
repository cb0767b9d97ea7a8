"""The run chart of a lot, and what it shares with the plot of an evaluation."""

import base64
import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from imgtest.inference.change_point import usual_range
from imgtest.report.series import Series
from imgtest.report.text import number

PASS, FAIL, LIMIT = "#2a6f97", "#c4321f", "#555555"
DPI = 130
_LINEAR_SCORES = 4.0  # where the limits lie; beyond it the scale of scores is logarithmic
_MOST_FIGURES = 10  # beside the means that are off the scale
_LIMIT_NAMES = {"level": "limit of the mean test", "scan_level": "limit of the scan"}
_LIMIT_STYLES = {"level": "--", "scan_level": ":"}


def data_uri(figure: Figure) -> str:
    """A PNG, whose size does not grow with the number of points."""
    figure.savefig(stream := io.BytesIO(), format="png", metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"


def run_chart(series: Series) -> Figure:
    figure = Figure(figsize=(11, 4.4), dpi=DPI, layout="constrained")
    means, scores = figure.subplots(2, sharex=True)
    low, high = _draw_mean_limits(means, series)
    shown = series.means.clip(low, high)
    for ax, values in (means, shown), (scores, drawn_scores(series.scores)):
        size = 4.5 if len(values) < 500 else 2
        for failed, colour, marker, name in (False, PASS, "o", "pass"), (True, FAIL, "X", "fail"):
            chosen = series.failed == failed
            places = series.indices[chosen] + 1
            ax.plot(
                places, values[chosen], marker, color=colour, ms=size + failed, mew=0, label=name
            )
        if series.change is not None:
            start = series.indices[series.change.start] + 0.5
            ax.axvline(start, color="#e08a00", label="drift starts")
    if len(off := np.flatnonzero(shown != series.means)):
        places = series.indices[off] + 1
        means.plot(places, shown[off], "o", color=LIMIT, mfc="none", ms=9, label="off the scale")
    for index in off[:_MOST_FIGURES]:
        place = (series.indices[index] + 1, shown[index])
        text = f"   {number(series.means[index], signed=True)}"
        means.annotate(text, place, color=FAIL, fontsize=7, va="center")
    means.set_ylabel("Mean difference, counts")
    scores.set_xlabel("File, in the order of the lot")
    scores.xaxis.set_major_locator(MaxNLocator(integer=True))
    score_axis(scores, "y", series.score_limits)
    entries = {n: h for ax in (means, scores) for h, n in zip(*ax.get_legend_handles_labels())}  # noqa: B905
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=6, frameon=False)
    figure.align_ylabels()
    return figure


def drawn_scores(scores: np.ndarray) -> np.ndarray:
    """A score below 0 says no more than 0 does, and an infinite one has no place on a scale."""
    return np.asarray(scores.clip(0, scores[np.isfinite(scores)].max(initial=_LINEAR_SCORES)))


def score_axis(ax: Axes, name: str, limits: dict[str, float]) -> None:
    """Make the axis ``name``, "x" or "y", one of scores, with a line at each limit."""
    for setting, limit in limits.items():
        line = ax.axhline if name == "y" else ax.axvline
        line(limit, color=LIMIT, ls=_LIMIT_STYLES[setting], lw=1, label=_LIMIT_NAMES[setting])
    axis = ax.yaxis if name == "y" else ax.xaxis
    if (top := axis.get_data_interval()[1]) > 3 * _LINEAR_SCORES:
        scale = ax.set_yscale if name == "y" else ax.set_xscale
        scale("symlog", linthresh=_LINEAR_SCORES, linscale=max(np.log10(top) / 2, 1))
        decades = 10.0 ** np.arange(1, np.log10(top), np.ceil(np.log10(top) / 4))
        axis.set_ticks([0, _LINEAR_SCORES / 2, _LINEAR_SCORES, *decades])
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        axis.minorticks_off()
    transform = axis.get_transform()
    reach = transform.transform(np.array([max(top, 1, *limits.values())]))[0]
    low, high = transform.inverted().transform(reach * np.array([-0.05, 1.07]))
    ax.set(**{f"{name}lim": (low, high), f"{name}label": "Score"})


def _draw_mean_limits(ax: Axes, series: Series) -> tuple[float, float]:
    """Give the range to show. A gross reject is drawn at its edge, or it would flatten the rest."""
    low, high = usual_range(series.means)
    ax.axhline(0, color="#cccccc", lw=1, zorder=0)
    for limit in series.mean_limits:
        ax.axhline(limit, color=LIMIT, ls="--", lw=1, label=_LIMIT_NAMES["level"])
        low, high = min(low, 1.5 * limit), max(high, 1.5 * limit)
    if series.change is not None:
        low, high = low - abs(series.change.size), high + abs(series.change.size)
    return (low, high) if low < high else (-np.inf, np.inf)
