"""What a report says about a result, as plain text for any medium."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from imgtest.report.module import wording as module_wording
from imgtest.report.text import Row, describe_region, in_counts, number, printable, pvalue
from imgtest.results import CheckResult, Region

_NOT_RUN = {
    "sum": "not run: --normalize fits the mean away, so the scan alone decides",
    "scan": "not run, so a local defect can go unseen",
}


def finding(result: CheckResult) -> str:
    """The verdict's reason in a few words, to follow the input's name."""
    if result.identical:
        partly = any(result.settings[name] for name in ("mask", "roi", "ignore", "channel"))
        return "is, where tested, identical to" if partly else "is identical to"
    if result.failed:
        return "differs from"
    if result.settings["tolerance"] or result.settings["scan_tolerance"]:
        return "is within tolerance of"
    learnt = {"baseline": "is like the good images of", "frames": "is like the golden frames of"}
    return learnt.get(result.compared_with, "is within noise of")


def reason(result: CheckResult) -> str:
    """Why an image failed, in one sentence; empty if it passed."""
    if result.cells is not None:
        return module_wording.reason(result)
    parts = [finding.message for finding in result.findings]
    if "sum" in result.failed:
        means, levels = np.atleast_1d(result.mean_difference, result.reference_mean)
        size = f"{number(abs(means[0]))} counts"
        size = f"{number(100 * abs(means[0] / levels[0]), 2)}%" if levels[0] else size
        way = "brighter" if means[0] > 0 else "darker"
        parts.append(f"it is {size} {way} on average" if len(means) == 1 else "its mean differs")
    if "scan" in result.failed:
        parts.append(_found(result.regions) if result.regions else "it is unlike the good images")
    sentence = ", and ".join(parts) if len(parts) < 3 else "; ".join(parts)
    return f"{sentence[0].upper()}{sentence[1:]}." if parts else ""


def _found(regions: Sequence[Region]) -> str:
    worst = describe_region(regions[0])
    if len(regions) == 1:
        return f"it has {worst}"
    return f"the worst of {len(regions)} regions is {worst}"


def frame_title(result: CheckResult) -> str:
    title = "Input" if result.frames == 1 else f"Mean of {result.frames} frames"
    return title + (", fitted to the reference" if result.fitted else "")


def test_title(test: str) -> str:
    return {"sum": "Mean test", "scan": "Scan"}.get(test, f"{test.capitalize()} test")


def test_rows(result: CheckResult, adjusted: Mapping[str, float] | None = None) -> Iterator[Row]:
    """``adjusted`` are the log10 p-values of a correction, by test. They then decide."""
    tests = dict.fromkeys(_NOT_RUN) | {t.name: t for t in result.tests if t.level is not None}
    for name, test in tests.items():
        if test is None or test.log10_pvalue is None:
            yield test_title(name), _NOT_RUN[name]
            continue
        outcome = f"{'failed' if name in result.failed else 'passed'} at level {test.level:g}"
        if name == "sum" and result.statistic is not None and result.threshold is not None:
            side = {"less": ", darker only", "greater": ", brighter only"}
            yield test_title(name), outcome + side.get(result.settings["alternative"], "")
            exact = " (an exact offset, without any noise)" * math.isinf(result.statistic)
            yield "  statistic", number(result.statistic) + exact + " (Wald)" * _is_wald(result)
            if not adjusted:
                yield "  threshold", number(result.threshold)
        else:
            yield test_title(name), outcome
        yield "  p-value", _explained_pvalue(result, test.log10_pvalue)
        if adjusted:
            yield "  adjusted", pvalue(adjusted[name])
    if (limit := result.settings["max_noise"]) is not None:
        most = f"{limit} the reference's" if isinstance(limit, str) else _margin(limit)
        outcome = f"{'failed' if 'noise' in result.failed else 'passed'} at {most}"
        skipped = "detail" in result.failed and "noise" not in result.failed
        yield "Noise limit", "not judged, since the detail differs" if skipped else outcome


def _explained_pvalue(result: CheckResult, log10: float) -> str:
    shown, figure = pvalue(log10, result.pvalue_floor), pvalue(log10)
    if shown == figure:
        return figure
    return f"{shown} as far as the good images show; extrapolated, {figure}"


def difference_rows(result: CheckResult) -> Iterator[Row]:
    means, levels = np.atleast_1d(result.mean_difference, result.reference_mean)
    confidence = f"{100 * (1 - result.settings['level']):.10g}%"
    for index, (mean, level) in enumerate(zip(means, levels, strict=True)):
        name = "Mean difference" if len(means) == 1 else f"Channel {index} differs"
        yield name, in_counts(mean, level, signed=True)
        if result.mean_interval is not None:
            low, high = np.atleast_2d(result.mean_interval)[index]
            # Enough digits to tell the two ends apart.
            digits = (
                3 + int(np.clip(np.log10(abs(mean) / (high - low) + 1), 0, 4)) if high > low else 3
            )
            ends = (number(end, digits, signed=True) for end in (low, high))
            yield f"  {confidence} interval", "{} to {} counts".format(*ends)
            shift = np.atleast_1d(result.detectable_difference)[index]
            found = f"a shift of {in_counts(shift, level)} or more" if shift else "any shift"
            yield "  would detect", found
    margins = {"mean": result.settings["tolerance"], "scan": result.settings["scan_tolerance"]}
    if margins["scan"] is None and margins["mean"]:
        yield "Tolerance", _margin(margins["mean"])
    elif any(margins.values()):
        yield "Tolerance", ", ".join(f"{_margin(m)} for the {test}" for test, m in margins.items())


def region_table(result: CheckResult) -> list[list[str]]:
    """A header and a row per region."""
    sizes = ("x", "y", "width", "height", "length", "pixels")
    rows = [["Region", "kind", *sizes, "counts", "p-value", "channel"]]
    for rank, region in enumerate(result.regions, 1):
        row = [str(rank), printable(region.kind), *(f"{getattr(region, s):.0f}" for s in sizes)]
        row.append(number(region.mean_difference, signed=True))
        rows.append([*row, pvalue(region.log10_pvalue, result.pvalue_floor), str(region.channel)])
    return rows if result.channels > 1 else [row[:-1] for row in rows]


def _is_wald(result: CheckResult) -> bool:
    plain = result.settings["alternative"] == "two-sided" and not result.settings["tolerance"]
    return result.channels > 1 and plain


def _margin(margin: float | str) -> str:
    return margin if isinstance(margin, str) else f"{margin:g} counts"
