"""Which detector an input meets, and what it is compared with."""

from imgtest.detectors.reference.detector import ReferenceDetector
from imgtest.errors import InputError
from imgtest.pipeline import advice
from imgtest.pipeline.check import Checker, ImageChecker
from imgtest.pipeline.golden import GoldenChecker
from imgtest.residual.comparison import Comparison
from imgtest.settings import Settings


def make_checker(ref: object, baseline: object, settings: Settings) -> Checker:
    if (ref is None) == (baseline is None):
        raise InputError(
            "Give either a reference image (--ref) or a baseline from `imgtest calibrate` "
            "(--baseline)."
        )
    if type(ref).__name__ == "Baseline":
        raise InputError("A baseline is no reference image. Pass it as baseline=.")
    if baseline is not None:
        from imgtest.pipeline.against_baseline import baseline_checker  # loads OpenCV

        return baseline_checker(baseline, settings)
    if settings.grid is not None or settings.corners is not None:
        from imgtest.pipeline.module.pair import pair_checker

        return pair_checker(ref, settings)
    if settings.normalize not in (None, "none") and not settings.scan:
        raise InputError(
            "--normalize fits the mean away and leaves the decision to the scan, which "
            "--no-scan and --paper turn off. Leave out one of them."
        )
    comparison = Comparison.of(ref, settings)
    pair = ImageChecker(comparison, ReferenceDetector(), advice.for_pair)
    several = comparison.source is not None and comparison.source.count > 1
    return GoldenChecker(comparison, pair) if several else pair
