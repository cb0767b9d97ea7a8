"""`imgtest.check`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from imgtest.api.arguments import Images, PerAxis
from imgtest.api.runs import run_check
from imgtest.images.names import StrPath
from imgtest.results import CheckResult
from imgtest.settings import Rectangle, Settings

if TYPE_CHECKING:
    from imgtest.baseline.public import Baseline


def check(
    data: Images,
    ref: Images | float | None = None,
    *,
    baseline: "Baseline | StrPath | None" = None,
    level: float | None = None,
    alternative: str | None = None,
    tolerance: float | str | None = None,
    scan: bool = True,
    scan_level: float | None = None,
    scan_tolerance: float | str | None = None,
    min_size: int = Settings.min_size,
    max_noise: float | str | None = None,
    grid: tuple[int, int] | str | None = None,
    corners: ArrayLike | None = None,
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
    html: StrPath | None = None,
) -> CheckResult:
    """Test whether an image differs from its reference by more than noise, and where.

    The partial-sum test [1]_ compares ``abs(sum(residual)) / sqrt(n * sigma2)`` with its critical
    value at ``level``. The scan does the same in boxes and lines, and the detail test looks for
    blur, changed contrast and periodic patterns; these two share ``scan_level``. So a good image
    fails with a chance of about ``level + scan_level`` or less.

    Parameters
    ----------
    data : path, array_like, Image or list of these
        A file, folder or glob, an array of any dimension, or a list of frames. With three or more
        axes besides ``channel_axis``, the first is time.
    ref : path, array_like, Image or 0, optional
        Four or more golden frames in their order of time, whose variation is learnt. Or one
        image, a series as long as ``data``, or 0 if ``data`` is already a residual.
    baseline : Baseline or path, optional
        Instead of ``ref``: what `calibrate` returned, or its file.
    level : float, optional
        The false-alarm rate of the test of the mean: 0.05, or 0.01 against a model baseline.
    alternative : {"two-sided", "less", "greater"}, optional
        Reject any difference, only darker or only brighter. The default is "two-sided", and
        "less" for a module against ``ref``.
    tolerance : float or str, optional
        The allowed difference: counts, or a share of the reference's mean such as "2%". The
        default is none, and "10%" for a module against ``ref``.
    scan : bool
        Look for local defects and changed detail. Without it only the mean is tested.
    scan_level : float, optional
        The false-alarm rate of the scan and the detail test together: 0.01, or 0.05 against a
        model baseline.
    scan_tolerance : float or str, optional
        The scan's own allowed difference; otherwise as ``tolerance``.
    min_size : int
        Pass over spots of fewer pixels, such as hot pixels.
    max_noise : float or str, optional
        Fail an input whose noise deviation exceeds so many counts, or so many times the
        reference's, as in "1.5x". In counts it also says how much noise is normal.
    grid : (rows, columns) or "auto", optional
        The image shows a module with so many cells, and each is judged.
    corners : array_like, optional
        The module's four corners as (x, y), top left and then clockwise, where it is not found.
    alpha, delta, lags, estimator, rule, kernel, bandwidth, paper : optional
        How sigma² is estimated; see `estimate`. ``paper`` also turns the scan off.
    tune, block, stride, tune_tolerance : optional
        How the estimator is tuned; see `estimate`.
    mask : path or array_like, optional
        An image that is non-zero where pixels are tested.
    roi : (x, y, width, height), optional
        Test only this rectangle, counted from the top left.
    ignore : list of (x, y, width, height)
        Leave out these rectangles.
    dark : path or array_like, optional
        A dark frame, or several to average, to subtract from both images.
    align : {"none", "shift", "affine", "perspective"}, optional
        Move the input onto the reference. The last two also take an input of another size.
    normalize : {"none", "gain", "linear"}, optional
        Fit a gain, or a gain and an offset, away. The mean is then not tested.
    channel : int or "grey", optional
        Compare one channel, counted from 0, or the grey value.
    channel_axis : int, optional
        The axis of an array that holds the channels: -1 for the usual colour image.
    bayer : {"RGGB", "BGGR", "GRBG", "GBRG"}, optional
        The frames are colour mosaics with this pattern. Their four planes become channels.
    max_pixels : int
        Refuse larger frames before decoding them.
    plot, html : path, optional
        Files for the figure (.png, .svg or .pdf) and for a self-contained page.

    Returns
    -------
    CheckResult
        The verdict with its evidence. It is true only if the image passed.

    Raises
    ------
    InputError
        If there can be no verdict.

    References
    ----------
    .. [1] A. Prause and A. Steland, "Estimation of the asymptotic variance of univariate and
       multivariate random fields and statistical inference", 2018.

    Examples
    --------
    >>> import imgtest, numpy as np
    >>> golden, frame = np.random.default_rng(0).normal(1000, 5, size=(2, 128, 128))
    >>> frame[40:48, 60:76] -= 50
    >>> result = imgtest.check(frame, golden)
    >>> result.verdict, result.regions[0].x, result.regions[0].y
    ('fail', 60, 40)
    """
    result, reports = run_check(data, ref, baseline, Settings.pick(locals()), plot=plot, html=html)
    reports.finish()
    return result
