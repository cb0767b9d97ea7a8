"""The plot of an evaluation: the two distributions of scores, and the ROC curve."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from imgtest.inference.rates import roc_curve
from imgtest.report.charts import DPI, FAIL, LIMIT, PASS, drawn_scores, score_axis
from imgtest.report.evaluation import wording
from imgtest.report.evaluation.measurement import Measurement
from imgtest.report.saving import save_figure
from imgtest.report.text import printable

_BINS = 40


def save_evaluation_figure(path: str | os.PathLike[str], measurement: Measurement) -> None:
    figure = evaluation_figure(measurement)
    figure.suptitle(printable(wording.title(measurement.result)), weight="bold", parse_math=False)
    save_figure(path, figure)


def evaluation_figure(measurement: Measurement) -> Figure:
    """Without rejects there is no curve."""
    figure = Figure(figsize=(11, 4.2), dpi=DPI, layout="constrained")
    if len(measurement.bad_scores):
        scores, curve = figure.subplots(1, 2, width_ratios=(1.7, 1))
        _draw_curve(curve, measurement)
    else:
        scores = figure.subplots()
    _draw_scores(scores, measurement)
    return figure


def _draw_scores(ax: Axes, measurement: Measurement) -> None:
    scores = drawn_scores(np.concatenate([measurement.good_scores, measurement.bad_scores]))
    ends = np.array([0, max(scores.max(), 1)])
    ax.update_datalim([(end, 0) for end in ends])
    score_axis(ax, "x", measurement.score_limits)
    scale = ax.xaxis.get_transform()  # the bins are equally wide as drawn
    left, right = scale.transform(ends)
    edges = scale.inverted().transform(np.linspace(left, right, _BINS + 1))
    good, bad = np.split(scores.clip(edges[0], edges[-1]), [len(measurement.good_scores)])
    for group, colour, name in (good, PASS, "good images"), (bad, FAIL, "rejects"):
        if len(group):
            shares = np.histogram(group, edges)[0] / len(group)
            ax.stairs(shares, edges, fill=True, color=colour, alpha=0.55, label=name)
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    ax.set_ylabel("Share of the group")
    ax.legend(frameon=False)


def _draw_curve(ax: Axes, measurement: Measurement) -> None:
    result = measurement.result
    alarms, caught = roc_curve(measurement.good_scores, measurement.bad_scores)
    ax.plot(alarms, caught, color=PASS, label=f"by score, AUROC {result.auroc:.3f}")
    ax.plot([0, 1], [0, 1], color="#cccccc", lw=1)
    others = np.array([(at.good.rate, at.bad.rate) for at in result.levels], float)
    ax.plot(*others.T, "o", color=LIMIT, ms=4, mfc="none", label="at other levels")
    good, bad = (np.array([s.rate, *(s.interval or ())], float) for s in (result.good, result.bad))
    across, up = (np.abs(share[1:] - share[0])[:, None] for share in (good, bad))
    ax.errorbar(good[0], bad[0], up, across, "o", color=FAIL, lw=1, label="in use, 95% intervals")
    ax.set(xlabel="False alarms", ylabel="Rejects caught", xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter(PercentFormatter(1))
    ax.legend(loc="lower right", frameon=False)
