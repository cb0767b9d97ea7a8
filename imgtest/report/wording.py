"""What a report says about a result, as plain text for any medium."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from imgtest.report.module import wording as module_wording
from imgtest.report.text import counted, describe_region, number, printable, pvalue
from imgtest.results import CheckResult, EstimateResult, Fit, Region, Variation

Row = tuple[str, str]  # a label, which may be empty, and its text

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
    return (
        f"it has {worst}"
        if len(regions) == 1
        else f"the worst of {len(regions)} regions is {worst}"
    )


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
    return f"{shown}, the least that the good images can show (extrapolated: {figure})"


def difference_rows(result: CheckResult) -> Iterator[Row]:
    means, levels = np.atleast_1d(result.mean_difference, result.reference_mean)
    confidence = f"{100 * (1 - result.settings['level']):.10g}%"
    for index, (mean, level) in enumerate(zip(means, levels, strict=True)):
        name = "Mean difference" if len(means) == 1 else f"Channel {index} differs"
        yield name, _counts(mean, level, signed=True)
        if result.mean_interval is not None:
            low, high = np.atleast_2d(result.mean_interval)[index]
            # Enough digits to tell the two ends apart.
            digits = (
                3 + int(np.clip(np.log10(abs(mean) / (high - low) + 1), 0, 4)) if high > low else 3
            )
            ends = (number(end, digits, signed=True) for end in (low, high))
            yield f"  {confidence} interval", "{} to {} counts".format(*ends)
            shift = np.atleast_1d(result.detectable_difference)[index]
            found = f"a shift of {_counts(shift, level)} or more" if shift else "any shift"
            yield "  would detect", found
    margins = {"mean": result.settings["tolerance"], "scan": result.settings["scan_tolerance"]}
    if margins["scan"] is None and margins["mean"]:
        yield "Tolerance", _margin(margins["mean"])
    elif any(margins.values()):
        yield "Tolerance", ", ".join(f"{_margin(m)} for the {test}" for test, m in margins.items())


def check_noise_rows(result: CheckResult) -> Iterator[Row]:
    """Sigma² describes noise. Against a baseline it would only restate the interval."""
    if result.noise is not None:
        means = np.atleast_1d(result.reference_mean)
        own = {"input": result.noise.input, "reference": result.noise.reference}
        known = {name: np.atleast_1d(values) for name, values in own.items() if values is not None}
        for name, values in known.items():
            yield f"Noise, {name}", "; ".join(map(_counts, values, means))
    if result.compared_with == "baseline":
        frames = f" in the mean of {result.frames} frames" * (result.frames > 1)
        yield "Pixels", f"{result.pixels:,}{frames}"
    elif result.variation is not None:
        yield from _variation_rows(result, result.variation)
    elif _is_mostly_change(result):
        sigma2 = _listed(np.diagonal(np.atleast_2d(result.sigma2)), 4)
        yield "sigma²", f"{sigma2} counts², mostly from the change itself and not from noise"
        yield "Pixels", f"{result.pixels:,}"
    elif np.any(result.pixel_variance):
        yield from noise_rows(result, brief=True)
    else:
        yield "Pixels", f"{result.pixels:,}, without noise"


def _variation_rows(result: CheckResult, variation: Variation) -> Iterator[Row]:
    """The noise within a golden frame, beside how much their means vary."""
    sigma2, means = np.diagonal(np.atleast_2d(result.sigma2)), np.atleast_1d(result.reference_mean)
    for label, text in noise_rows(result, brief=True):
        yield label, text + " within a golden frame" * (label == "sigma²")
    yield "Frame to frame", f"the means of {variation.frames} golden frames vary"
    yield "  by", "; ".join(map(_counts, np.atleast_1d(variation.deviation), means))
    yield "  sigma² explains", "; ".join(map(_counts, np.sqrt(sigma2 / result.pixels), means))
    yield "  correlation", f"{variation.correlation:.2f} between neighbours is allowed for"


def noise_rows(result: CheckResult | EstimateResult, *, brief: bool = False) -> Iterator[Row]:
    sigma2, single = (np.atleast_2d(m) for m in (result.sigma2, result.pixel_variance))
    if brief or len(sigma2) == 1:
        yield "sigma²", f"{_listed(np.diagonal(sigma2), 4)} counts²"
    else:
        cells = [[number(value, 4) for value in row] for row in sigma2]
        width = max(len(cell) for row in cells for cell in row)
        for index, row in enumerate(cells):
            yield "" if index else "sigma², counts²", "  ".join(cell.rjust(width) for cell in row)
    if result.interval is not None:
        ends = (f"{number(a, 4)} to {number(b, 4)}" for a, b in np.atleast_2d(result.interval))
        yield "  90% interval", "; ".join(ends)
        yield "  RMSE", _listed(result.rmse)
    if not brief:
        yield "Pixel variance", f"{_listed(np.diagonal(single), 4)} counts²"
        yield "Ratio", f"{_listed(result.variance_ratio)} (1 for independent pixels)"
    frames = f" in {counted(result.frames, 'frame')}" * (result.frames > 1)
    worth = _listed(np.rint(result.effective_pixels))
    yield "Pixels", f"{result.pixels:,}{frames}, worth {worth} independent ones"
    if result.lags is not None:
        chosen = "tuned" if result.settings["tune"] else "automatic"
        how = f"{chosen}, " * (result.settings["lags"] == "auto") + f"alpha {result.alpha:g}"
        literal = ", the paper's literal formula" * result.settings["paper"]
        yield "Lags", f"{', '.join(map(str, result.lags))} ({how}{literal})"
    if result.banding:
        yield "Banding", f"whole {' and '.join(result.banding)} vary together; sigma² includes it"


def fit_rows(fit: Fit | None) -> Iterator[Row]:
    if fit is not None and fit.matrix is not None and fit.shift is not None:
        yield from _alignment_rows(fit.matrix, fit.shift)
    if fit is not None and fit.gain is not None:
        offset = f", offset {_listed(fit.offset)} counts" if np.any(fit.offset) else ""
        yield "Normalised", f"gain {_listed(fit.gain, 5)}{offset}"


def region_table(result: CheckResult) -> list[list[str]]:
    """A header and a row per region."""
    rows = [
        [
            "Region",
            "kind",
            "x",
            "y",
            "width",
            "height",
            "length",
            "pixels",
            "counts",
            "p-value",
            "channel",
        ]
    ]
    for rank, region in enumerate(result.regions, 1):
        place = map(
            str,
            (region.x, region.y, region.width, region.height, round(region.length), region.pixels),
        )
        depth = number(region.mean_difference, signed=True)
        rows.append(
            [
                str(rank),
                printable(region.kind),
                *place,
                depth,
                pvalue(region.log10_pvalue, result.pvalue_floor),
                str(region.channel),
            ]
        )
    return rows if result.channels > 1 else [row[:-1] for row in rows]


def _alignment_rows(matrix: np.ndarray, shift: tuple[float, float]) -> Iterator[Row]:
    text, linear = f"shift {_signed_pair(shift)} px (x, y)", matrix[:2, :2]
    if len(matrix) == 2:
        yield "Aligned", text + f", {_turn_and_scale(linear)}" * bool((linear != np.eye(2)).any())
        return
    # In perspective, turn and scale depend on the place.
    yield "Aligned", f"{text}, in perspective"
    yield "  at top left", _turn_and_scale(linear - np.outer(matrix[:2, 2], matrix[2, :2]))
    yield "  tilt", f"the scale changes by {_signed_pair(-1e4 * matrix[2, :2], '%')} in 100 px"


def _signed_pair(values: Iterable[float], unit: str = "") -> str:
    return ", ".join(f"{round(value, 2) + 0.0:+.2f}{unit}" for value in values)


def _turn_and_scale(linear: np.ndarray) -> str:
    turn = math.atan2(linear[1, 0] - linear[0, 1], np.trace(linear))
    wide, high = np.hypot(*linear)
    return f"turn {math.degrees(turn):+.2f}°, scale {wide:.3f}, {high:.3f}"


def _is_mostly_change(result: CheckResult) -> bool:
    """A change of gain leaves the scene in the difference, where it looks like smooth noise."""
    noise = result.noise
    if not result.failed or noise is None or noise.input is None or noise.reference is None:
        return False
    of_noise = np.square(noise.input) + np.square(noise.reference)
    return bool(np.any(np.diagonal(np.atleast_2d(result.pixel_variance)) > 2 * of_noise))


def _is_wald(result: CheckResult) -> bool:
    plain = result.settings["alternative"] == "two-sided" and not result.settings["tolerance"]
    return result.channels > 1 and plain


def _counts(value: float, level: float, *, signed: bool = False) -> str:
    percent = f" ({number(100 * value / abs(level), 2, signed=signed)}%)" if level else ""
    return f"{number(value, signed=signed)} counts{percent}"


def _margin(margin: float | str) -> str:
    return margin if isinstance(margin, str) else f"{margin:g} counts"


def _listed(values: object, digits: int = 3) -> str:
    return "; ".join(number(value, digits) for value in np.ravel(values))  # type: ignore[call-overload]
