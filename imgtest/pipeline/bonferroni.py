"""Multiple testing within one input: from the verdicts of its views to its own.

Each of n views is tested at the levels divided by n (Bonferroni), so that the levels hold for the
input as a whole. For an image, which has one view, nothing changes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from imgtest.detectors.base import Decision, Evidence, View
from imgtest.errors import Notice
from imgtest.pipeline.verdict import Verdict, judge
from imgtest.scan.regions import Scan, corrected_for
from imgtest.settings import Settings


@dataclass(frozen=True, eq=False)
class Judged:
    """A view with its verdicts at the full levels (``alone``) and at its share of them."""

    view: View
    evidence: Evidence
    alone: Verdict
    among_all: Verdict


def judge_among(count: int, view: View, evidence: Evidence, settings: Settings) -> Judged:
    alone = judge(view, evidence, settings)
    if count == 1:
        return Judged(view, evidence, alone, alone)
    shared = replace(settings, level=settings.level / count, scan_level=settings.scan_level / count)
    decisions = tuple(_corrected(decision, count, settings) for decision in evidence.decisions)
    among_all = judge(view, replace(evidence, decisions=decisions), shared)
    return Judged(view, evidence, alone, among_all)


def combine(views: Sequence[Judged]) -> tuple[Verdict, Evidence]:
    """The worst view of each test, with corrected p-values, and the evidence of the worst mean."""
    worst = min(views, key=_rank_of_mean)
    if len(views) == 1:
        return worst.alone, worst.evidence
    verdicts, test = [view.among_all for view in views], worst.among_all.mean_test
    decisions = sorted(
        (decision for verdict in verdicts for decision in verdict.decisions),
        key=lambda decision: (decision.rejects, -(decision.log_pvalue or 0)),
    )
    failed = dict.fromkeys(name for verdict in verdicts for name in verdict.failed)
    verdict = Verdict(
        mean_test=test and replace(test, log_pvalue=_bonferroni(test.log_pvalue, len(views))),
        scan=_combined_scan(verdicts),
        decisions=tuple({decision.test: decision for decision in decisions}.values()),
        failed=tuple(sorted(failed, key=lambda name: (name != "sum", name != "scan"))),
        score=max(view.alone.score for view in views),
    )
    notices: dict[str, Notice] = {}  # one of each kind is enough, whatever figures it holds
    for notice in (notice for view in views for notice in view.evidence.notices):
        notices.setdefault(notice.code, notice)
    return verdict, replace(worst.evidence, notices=tuple(notices.values()))


def _corrected(decision: Decision, count: int, settings: Settings) -> Decision:
    if decision.log_pvalue is None:
        return decision
    log_pvalue = _bonferroni(decision.log_pvalue, count)
    rejects = decision.rejects and log_pvalue < math.log(settings.scan_level)
    return replace(decision, rejects=rejects, log_pvalue=log_pvalue)


def _bonferroni(log_pvalue: float, count: int) -> float:
    return min(log_pvalue + math.log(count), 0.0)


def _rank_of_mean(view: Judged) -> tuple[float, float]:
    test = view.among_all.mean_test
    return (test.log_pvalue, test.threshold - test.statistic) if test else (0.0, 0.0)


def _combined_scan(verdicts: Sequence[Verdict]) -> Scan | None:
    """With the regions of the views that fail it."""
    scans = [verdict.scan for verdict in verdicts if verdict.scan]
    if not scans:
        return None
    regions = [
        corrected_for(region, len(verdicts))
        for verdict in verdicts
        if verdict.scan and "scan" in verdict.failed
        for region in verdict.scan.regions
    ]
    worst = min(scans, key=lambda scan: scan.log_pvalue)
    log_pvalue = _bonferroni(worst.log_pvalue, len(verdicts))
    return Scan(log_pvalue, worst.score, notices=worst.notices).listing(regions)
