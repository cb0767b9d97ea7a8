"""`imgtest.estimate`."""

from collections.abc import Iterable

from imgtest.api.arguments import Images, PerAxis
from imgtest.api.runs import run_estimate
from imgtest.images.names import StrPath
from imgtest.results import EstimateResult
from imgtest.settings import Rectangle, Settings


def estimate(
    data: Images,
    ref: Images | float | None = None,
    *,
    alpha: float = Settings.alpha,
    delta: float = Settings.delta,
    lags: PerAxis = Settings.lags,
    estimator: str = Settings.estimator,
    rule: str = Settings.rule,
    kernel: str = Settings.kernel,
    bandwidth: float = Settings.bandwidth,
    paper: bool = False,
    tune: bool = False,
    block: PerAxis | None = None,
    stride: PerAxis | None = None,
    tune_tolerance: float = Settings.tune_tolerance,
    mask: Images | None = None,
    roi: Rectangle | None = None,
    ignore: Iterable[Rectangle] = (),
    dark: Images | None = None,
    align: str | None = None,
    normalize: str | None = None,
    channel: int | str | None = None,
    channel_axis: int | None = None,
    bayer: str | None = None,
    max_pixels: int = Settings.max_pixels,
    plot: StrPath | None = None,
) -> EstimateResult:
    """Estimate the asymptotic variance sigma² of the noise: the sum of its autocovariances.

    The mean of ``n`` pixels has the variance ``sigma2 / n``. The estimator [1]_ sums the
    autocovariances within a lag window, and drops the one at lag ``j`` if its correlation is
    below the cut-off ``norm(j)**alpha / n - delta``.

    Parameters
    ----------
    data : path, array_like, Image or list of these
        A file, folder or glob, an array of any dimension, or a list of frames. With three or more
        axes besides ``channel_axis``, the first is time.
    ref : path, array_like, Image or 0, optional
        One image, a series as long as ``data``, or 0 if ``data`` is already a residual. Without
        it, a stack is centred at each pixel's mean over time, and one image at its mean.
    alpha : float
        The exponent of the cut-off. It is not a significance level.
    delta : float
        What the cut-off is lowered by.
    lags : "auto", int or sequence of int
        The largest lag, for all axes or for each (time, y, x). "auto" widens the window until the
        correlation has ended.
    estimator : {"cutoff", "soft", "truncated"}
        Whether small autocovariances are dropped, shrunk or kept.
    rule : {"euclidean", "max", "constant"}
        How the cut-off grows with the lag.
    kernel : {"constant", "bartlett", "tukey-hanning", "qs"}
        The weights of the lags.
    bandwidth : float
        Added to the window in those weights; more is flatter.
    paper : bool
        Use the formulas of [1]_ literally. The result then depends on the unit of the values.
    tune : bool
        Choose ``lags`` and ``alpha`` by subsampling, and state the error of sigma².
    block, stride : int or sequence of int, optional
        The size of the subsampling blocks, and the step from one to the next.
    tune_tolerance : float
        The share by which the chosen ``alpha`` may raise the root mean squared error.
    mask, roi, ignore, dark, align, normalize : optional
        How the frames are prepared; see `check`.
    channel, channel_axis, bayer, max_pixels : optional
        How the frames are read; see `check`.
    plot : path, optional
        A .png, .svg or .pdf file for a figure of the autocorrelations.

    Returns
    -------
    EstimateResult
        Sigma² with the lag window and the autocovariances behind it.

    Raises
    ------
    InputError
        If the input or an option is unusable.

    References
    ----------
    .. [1] A. Prause and A. Steland, "Estimation of the asymptotic variance of univariate and
       multivariate random fields and statistical inference", 2018.

    Examples
    --------
    The sum of two neighbours in white noise has sigma² = (1 + 1)².

    >>> import imgtest, numpy as np
    >>> white = np.random.default_rng(0).normal(size=(500, 501))
    >>> round(imgtest.estimate(white[:, 1:] + white[:, :-1], 0).sigma2)
    4
    """
    result, reports = run_estimate(data, ref, Settings.pick(locals()), plot=plot)
    reports.finish()
    return result
