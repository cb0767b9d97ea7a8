"""From evidence to a verdict, and from that to the result. Every kind of check uses both."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from imgtest.detectors.base import Decision, Evidence, Mean, View
from imgtest.errors import Notice
from imgtest.inference.partial_sum import SumTest, partial_sum_test
from imgtest.pipeline.noise_figures import NoiseFigures, noise_figures
from imgtest.pipeline.regions import for_the_file
from imgtest.pipeline.remedies import with_remedy
from imgtest.pipeline.view import Facts
from imgtest.results import CheckedCell, CheckResult, Criterion, Finding, per_channel
from imgtest.results.check import NAMED_TESTS, pvalue_key
from imgtest.scan.regions import Scan
from imgtest.settings import CHECKING, Settings, margins_in_counts

_LN_10 = math.log(10)
_EXACT_OFFSET_SCORE = 1000  # above what a baseline gives to an offset within noise


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The tests of one view. ``scan`` has its regions in the coordinates of the file."""

    mean_test: SumTest | None  # None where the mean was fitted away
    scan: Scan | None
    decisions: tuple[Decision, ...]
    failed: tuple[str, ...]
    score: float


def judge(view: View, evidence: Evidence, settings: Settings) -> Verdict:
    """Hold the evidence to the levels of ``settings``."""
    test = None if view.normalized else _test_mean(evidence.mean, settings)
    scan, decisions = evidence.scan, evidence.decisions
    failed = ["sum"] if test and test.rejects else []
    failed += ["scan"] if scan and scan.log_pvalue < math.log(settings.scan_level) else []
    failed += [decision.test for decision in decisions if decision.rejects]
    scores = [scan.score if scan else None, *(decision.score for decision in decisions)]
    scores += [_mean_score(test, evidence.mean, view.step)] if test else []
    return Verdict(
        mean_test=test,
        scan=scan and for_the_file(scan, view),
        decisions=decisions,
        failed=tuple(dict.fromkeys(failed)),
        score=float(max(score for score in scores if score is not None)) + 0.0,  # never -0.0
    )


def conclude(
    facts: Facts,
    verdict: Verdict,
    evidence: Evidence,
    settings: Settings,
    *,
    advice: Iterable[Notice] = (),
    cells: tuple[CheckedCell, ...] | None = None,
) -> CheckResult:
    """The result of a whole input."""
    test, scan, mean = verdict.mean_test, verdict.scan, evidence.mean
    decisions = (*verdict.decisions, *facts.decisions)
    failed = tuple(dict.fromkeys([*verdict.failed, *(d.test for d in decisions if d.rejects)]))
    tests = {each.name: each for each in _criteria(verdict, decisions, settings)}
    by_rule = any(decision.rejects and decision.log_pvalue is None for decision in decisions)
    views = len(cells) if cells else 1
    least_score = rule_score(settings, views) if by_rule else -math.inf
    warnings = [*settings.notices(), *facts.notices, *evidence.notices, *advice]
    warnings += [*(test.notices if test else ()), *(scan.notices if scan else ())]
    return CheckResult(
        input=facts.input,
        reference=facts.reference,
        compared_with=facts.compared_with,
        frames=facts.frames,
        identical=facts.identical,
        fitted=facts.fit,
        settings=settings.describe(*CHECKING),
        warnings=tuple(dict.fromkeys(map(with_remedy, warnings))),
        verdict="fail" if failed else "pass",
        failed=failed,
        findings=tuple(Finding(test=d.test, message=d.finding) for d in decisions if d.rejects),
        score=max(verdict.score, least_score),
        tests=tuple(tests.values()),
        pvalue_floor=evidence.good_images and views / (evidence.good_images + views),
        statistic=test.statistic if test else None,
        threshold=test.threshold if test else None,
        mean_difference=per_channel(mean.difference),
        mean_interval=per_channel(test.interval) if test else None,
        detectable_difference=per_channel(test.detectable) if test else None,
        reference_mean=per_channel(mean.reference),
        regions=scan.regions if scan else (),
        noise=evidence.noise,
        variation=evidence.variation,
        grid=facts.grid,
        cells=cells,
        **_own_attributes(tests),
        **_noise_figures(mean),
    )


def rule_score(settings: Settings, views: int = 1) -> float:
    """A failure by rule has no p-value, yet must rank above every pass of so many ``views``."""
    return 1 - math.log10(min(settings.level, settings.scan_level) / views)


def _noise_figures(mean: Mean) -> NoiseFigures:
    if (found := mean.measurement) is None:
        return noise_figures(mean.covariance * mean.pixels, mean.pixel_variance, mean.pixels, None)
    return noise_figures(found.variance.sigma2, found.variance.pixel_variance, mean.pixels, found)


def _test_mean(mean: Mean, settings: Settings) -> SumTest:
    return partial_sum_test(
        mean.difference,
        mean.covariance,
        mean.pixel_variance,
        mean.dof,
        level=settings.level,
        alternative=settings.alternative,
        margin=np.array(margins_in_counts(settings.tolerance, mean.reference.tolist())),
    )


def _mean_score(test: SumTest, mean: Mean, step: float) -> float:
    """An exact offset has the p-value 0. It still needs a rank, which its size gives."""
    if math.isfinite(test.log_pvalue):
        return -mean.weight * test.log_pvalue / _LN_10
    offset = float(np.abs(mean.difference).max())
    if mean.measurement is None:  # a baseline, whose scores must not change between releases
        return _EXACT_OFFSET_SCORE + math.log10(offset)
    # Rounding stands in as the noise: its variance is 1/12, and -ln p is half the squared score.
    steps = offset / step if step else 1 / float(np.finfo(np.float32).eps)
    return 6 * steps**2 * mean.pixels / _LN_10


def _criteria(
    verdict: Verdict, decisions: Iterable[Decision], settings: Settings
) -> Iterator[Criterion]:
    log_pvalues = [(decision.test, decision.log_pvalue) for decision in decisions]
    for name, test in ("scan", verdict.scan), ("sum", verdict.mean_test):
        log_pvalues[:0] = [(name, test.log_pvalue)] if test else []
    for name, log_p in log_pvalues:
        if log_p is None:
            yield Criterion(name=name, level=None, pvalue=None, log10_pvalue=None)
        else:
            level = settings.level if name == "sum" else settings.scan_level
            log10 = float(log_p) / _LN_10
            yield Criterion(name=name, level=level, pvalue=math.exp(log_p), log10_pvalue=log10)


def _own_attributes(tests: dict[str, Criterion]) -> dict[str, Any]:
    attributes = {}
    for name in NAMED_TESTS:
        test = tests.get(name)
        attributes[pvalue_key(name)] = test and test.pvalue
        attributes[f"log10_{pvalue_key(name)}"] = test and test.log10_pvalue
    return attributes
