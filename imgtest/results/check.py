"""What `check` returns."""

from dataclasses import dataclass
from typing import Literal

from imgtest.results.cells import CheckedCell, GridShape
from imgtest.results.common import Result
from imgtest.results.parts import Criterion, Finding, Noise, Region, Variation
from imgtest.results.values import PerChannel

NAMED_TESTS = ("sum", "scan", "detail")  # their p-values are attributes too, beside ``tests``


def pvalue_key(test: str) -> str:
    """The name of a test's p-value in JSON and CSV."""
    return "pvalue" if test == "sum" else f"{test}_pvalue"


@dataclass(frozen=True, kw_only=True, eq=False)
class CheckResult(Result):
    """A verdict with its evidence. True if the image passed, so ``assert check(...)`` is safe.

    The figures of a test that was not run are None. Differences are input minus reference, in
    counts: a float for a grey image, and an entry per channel otherwise.

    Attributes
    ----------
    verdict : {"pass", "fail"}
        ``passed`` says the same as a bool.
    failed : tuple of str
        The tests that rejected: "sum" (the mean), "scan", "detail", "noise" or "missing".
    findings : tuple of Finding
        What the last three found, in words.
    tests : tuple of Criterion
        Every test that has a p-value, and every rule that was applied.
    compared_with : {"number", "image", "frames", "baseline"}
        What the reference is. "frames" are several golden frames, whose variation was learnt.
    identical : bool
        No tested pixel differs, and none is in only one of the images.
    score : float
        Ranks images; higher is worse. Mostly -log10 of the smallest p-value.
    statistic, threshold : float or None
        The test of the mean rejects if the first exceeds the second.
    pvalue, scan_pvalue, detail_pvalue : float or None
        Of the test of the mean, the scan and the detail test.
    log10_pvalue, log10_scan_pvalue, log10_detail_pvalue : float or None
        Their logarithms, which go on below the smallest float.
    pvalue_floor : float or None
        The least p-value that the good images can show: 1 / (n + 1) for n images or modules. A
        smaller one is extrapolated. It ranks, but is no measured rate. None for one reference.
    mean_difference, reference_mean : float or ndarray
        Over the tested pixels.
    mean_interval : pair, ndarray or None
        Holds the true mean difference with the confidence ``1 - level``.
    detectable_difference : float, ndarray or None
        The shift of the mean that fails four times in five.
    regions : tuple of Region
        The places that differ, worst first.
    noise : Noise or None
        Each image's own noise.
    variation : Variation or None
        Against golden frames: how they vary from frame to frame.
    grid : GridShape or None
        For a module: its rows and columns.
    cells : tuple of CheckedCell or None
        For a module: its cells, row by row.
    schema_version, input, reference, frames, channels, pixels, fitted, settings, warnings
        As in `EstimateResult`.
    sigma2, pixel_variance, variance_ratio, effective_pixels, lags, alpha, banding, rmse, interval
        Likewise. Against a baseline they describe how good images vary, and ``lags`` is None.
        Against golden frames they describe the noise within one of those.

    Examples
    --------
    >>> import imgtest, numpy as np
    >>> golden = np.full((40, 40), 100, "uint8")
    >>> result = imgtest.check(golden + 3, golden)
    >>> bool(result), result.failed, result.mean_difference
    (False, ('sum',), 3.0)
    """

    verdict: Literal["pass", "fail"]
    failed: tuple[str, ...]
    identical: bool
    statistic: float | None
    threshold: float | None
    pvalue: float | None
    log10_pvalue: float | None
    mean_difference: PerChannel
    mean_interval: PerChannel
    detectable_difference: PerChannel
    reference_mean: PerChannel
    scan_pvalue: float | None
    log10_scan_pvalue: float | None
    score: float
    regions: tuple[Region, ...]
    detail_pvalue: float | None = None
    log10_detail_pvalue: float | None = None
    pvalue_floor: float | None = None
    noise: Noise | None = None
    findings: tuple[Finding, ...] = ()
    tests: tuple[Criterion, ...] = ()
    compared_with: Literal["number", "image", "frames", "baseline"] = "image"
    variation: Variation | None = None
    grid: GridShape | None = None
    cells: tuple[CheckedCell, ...] | None = None

    @property
    def passed(self) -> bool:
        """Whether the verdict is "pass"."""
        return self.verdict == "pass"

    def __bool__(self) -> bool:
        return self.passed
