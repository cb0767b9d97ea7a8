"""The figure of an estimate: which lags count, and how sigma² depends on window and alpha."""

import os
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from imgtest.pipeline.estimate import Estimation
from imgtest.report.saving import save_figure
from imgtest.report.text import number, printable
from imgtest.settings import Settings
from imgtest.variance import window
from imgtest.variance.autocovariance import correlations, crop, window_of
from imgtest.variance.estimator import summands
from imgtest.variance.measurement import Measurement
from imgtest.variance.tuning import ALPHAS, Tuning

_MOST_CHANNELS = 4
_KEPT, _CUT, _CHOSEN = "#1f4e8c", "#8a8a8a", "#b3261e"


def save_estimate_figure(
    path: str | os.PathLike[str], estimation: Estimation, settings: Settings
) -> None:
    save_figure(path, estimate_figure(estimation, settings))


def estimate_figure(estimation: Estimation, settings: Settings) -> Figure:
    """A row of panels for each channel, with lags shown to beyond the window."""
    found = estimation.measurement
    field, lags = found.field, found.variance.lags
    shown = _lags_shown(found)
    gamma = summands(field, found.summary, shown, settings.paper)
    margins = [(wide - m, wide - m) for wide, m in zip(shown, lags, strict=True)]
    weights = np.pad(found.variance.weights, [*margins, (0, 0), (0, 0)])
    rho, in_time = correlations(gamma), len(lags) > 2 and shown[0] > 0
    rows, columns = min(field.channels, _MOST_CHANNELS), 2 + in_time + bool(found.tuning)
    figure = Figure(figsize=(4.6 * columns, 3.7 * rows + 0.7), dpi=120, layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    for channel in range(rows):
        axes = [figure.add_subplot(grid[channel, column]) for column in range(2 + in_time)]
        own, kept = rho[..., channel, channel], weights[..., channel, channel] != 0
        if len(lags) == 1:
            _stems(axes[0], own, kept, "lag, pixels")
        else:
            _map(axes[0], own[shown[:-2]], kept[shown[:-2]], lags[-2:], found.summary.pixels)
        if in_time:
            _stems(axes[1], own.T[shown[:0:-1]], kept.T[shown[:0:-1]], "lag, frames")
            axes[1].set_title("Autocorrelation in time")
        _sums(axes[-1], gamma, weights, found, channel)
        if field.channels > 1:
            axes[0].set_title(f"Autocorrelation, channel {channel}")
    if found.tuning:
        _rmse(figure.add_subplot(grid[0, -1]), found.tuning)
    title = textwrap.fill(f"Noise of {printable(estimation.result.input)[-200:]}", 45 * columns)
    if rows < field.channels:
        title += f"\nThe first {rows} of {field.channels} channels"
    if found.variance.banding:
        shared = " and ".join(found.variance.banding)
        title += f"\nWhole {shared} share noise: sigma² includes it, the sums over lags do not"
    figure.suptitle(title, weight="bold", parse_math=False)
    return figure


def _lags_shown(found: Measurement) -> tuple[int, ...]:
    lags = found.variance.lags
    wanted = [max(2 * m, m + 4) for m in lags]
    if found.field.count is not None:
        wanted[0] = lags[0] + 2  # each further lag in time costs a pass over all pixels
    limits = window.automatic_limits(found.field)
    return tuple(max(m, min(w, limit)) for m, w, limit in zip(lags, wanted, limits, strict=True))


def _map(ax: Axes, rho: np.ndarray, kept: np.ndarray, lags: tuple[int, ...], pixels: int) -> None:
    down, across = (n / 2 for n in rho.shape)
    # Linear within the sampling noise, so that it stays pale, and logarithmic above.
    noise = 10.0 ** min(np.ceil(np.log10(5 / np.sqrt(pixels))), -1)
    scale = SymLogNorm(noise, vmin=-1, vmax=1)
    image = ax.imshow(rho, "RdBu_r", scale, extent=(-across, across, down, -down), aspect="auto")
    ax.figure.colorbar(image, ax=ax, format="%g")
    # Tracing a finer copy makes the outline follow the edges of the cells.
    fine = np.pad(np.kron(kept, np.ones((8, 8))), 1)
    y, x = ((np.arange(n) - (n - 1) / 2) / 8 for n in fine.shape)
    ax.contour(x, y, fine, [0.5], colors="black", linewidths=1.4)
    corner, size = (-lags[1] - 0.5, -lags[0] - 0.5), (2 * lags[1] + 1, 2 * lags[0] + 1)
    frame = ax.add_patch(Rectangle(corner, *size, fill=False, ec="#555555", ls="--", lw=1))
    handles = [Line2D([], [], color="black"), frame]
    ax.legend(handles, ["kept", "window"], loc="lower center", ncols=2, fontsize=8)
    ax.set(title="Autocorrelation", xlabel="lag x, pixels", ylabel="lag y, pixels")
    ax.set(xlim=(-across, across), ylim=(down, -down))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))


def _stems(ax: Axes, rho: np.ndarray, kept: np.ndarray, unit: str) -> None:
    rho, kept = rho[len(rho) // 2 :], kept[len(kept) // 2 :]
    for chosen, colour, label in ((kept, _KEPT, "kept"), (~kept, _CUT, "cut")):
        ax.vlines(np.flatnonzero(chosen), 0, rho[chosen], colour)
        ax.plot(np.flatnonzero(chosen), rho[chosen], ".", color=colour, label=label)
    ax.axhline(0, color="black", lw=0.6)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(title="Autocorrelation", xlabel=unit)
    ax.legend(fontsize=8)


def _sums(
    ax: Axes, gamma: np.ndarray, weights: np.ndarray, found: Measurement, channel: int
) -> None:
    shown = window_of(gamma)
    sizes = np.unique(np.linspace(0, max(shown), 100).round().astype(int))
    for terms, colour, label in ((gamma, _CUT, "all lags"), (gamma * weights, _KEPT, "kept lags")):
        parts = (crop(terms, tuple(min(size, m) for m in shown)) for size in sizes)
        sums = [part[..., channel, channel].sum() for part in parts]
        ax.plot(sizes, sums, ".-", color=colour, label=label)
    sigma2 = found.variance.sigma2[channel, channel]
    ax.axhline(sigma2, color=_CHOSEN, lw=1, label=f"sigma² = {number(sigma2, 4)}")
    if found.tuning:
        ax.axhspan(*found.tuning.interval[channel], color=_CHOSEN, alpha=0.1, label="90% interval")
    ax.axvline(max(found.variance.lags), color="#555555", ls="--", lw=1, label="window")
    ax.axhline(0, color="black", lw=0.6)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(title="Estimate against the lag window", xlabel="largest lag", ylabel="counts²")
    ax.legend(fontsize=8)


def _rmse(ax: Axes, tuning: Tuning) -> None:
    ax.plot(ALPHAS, tuning.curve, color=_KEPT)
    ax.axvline(tuning.alpha, color=_CHOSEN, lw=1, label=f"alpha = {tuning.alpha:g}")
    ax.set(title="RMSE in the subsampling blocks", xlabel="alpha", ylabel="counts²", ylim=(0, None))
    ax.legend(fontsize=8)
