"""One tolerance for a lot that fails for small, even differences, as under a drifting lamp.

The lot's mean differences give a first value. Some of the failed files are then checked again,
with larger values where the scan needs them, so that the advice is known to work.
"""

import bisect
import math
from array import array
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from imgtest.batch.plan import Job
from imgtest.batch.worker import Setup, Workers, opened
from imgtest.detectors.base import View
from imgtest.errors import InputError, Notice
from imgtest.inference.change_point import usual_range
from imgtest.pipeline.check import check_views
from imgtest.report.lot import Lot
from imgtest.report.text import number
from imgtest.results import CheckResult
from imgtest.settings import margins_in_counts

_FEWEST_FAILURES = 3
# Fewer failures than this share of the lot, or than twice what the levels allow, may be chance.
_FAILING_SHARE = 0.1
# A difference is small up to this share of the brightness, or so many deviations of the noise.
_SMALL_SHARE, _SMALL_NOISES = 0.05, 2.0
_LIT = 10.0  # times the noise; a dimmer image is a dark frame, whose drift is no percentage
# Bands and the like differ by more than the mean, though they hide in the noise.
_BANDS_TO_MEAN = 5.0
_LARGEST = 3.0  # times a small difference; the most that bright places may need
_BRIGHT = 0.999  # the quantile of the reference that stands for its brightest places
_DEFECT = 2.0  # times the largest tolerance and the noise; a deeper region is no drift
_OUTLIER = 3.0  # times what three quarters of the tried files need; such a file has a faint defect
_EXTREMES, _SPREAD_OUT = 4, 12  # files that are tried: those furthest off, and others in order
_HEADROOM = 1.1  # for the next lot, and for the files that were not tried
_ROUND_VALUES = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_SPOT_SIZE = 5  # the --min-size that passes over hot pixels


@dataclass(frozen=True)
class _Differences:
    """A lot's mean differences without the gross ones, in per cent or else in counts."""

    in_percent: bool
    largest: float
    small: float  # the most that would count as small
    noise: float  # of one pixel
    failures: np.ndarray  # the indices of the rows that failed, in order
    sizes: np.ndarray  # of their differences
    mean_fails: bool  # in many rows
    only_mean_fails: bool
    has_spots: bool  # most that fail the scan have only hot pixels

    def margin(self, value: float) -> float | str:
        return f"{value:.12g}%" if self.in_percent else value

    def amount(self, value: float) -> str:
        return number(value, 2) + ("%" if self.in_percent else " counts")


def tolerance_notice(lot: Lot, jobs: list[Job], workers: Workers) -> Notice | None:
    """None unless a small tolerance lets most of the failed files pass."""
    if not _many(lot.counts["fail"], len(lot) - lot.counts["error"], lot):
        return None
    if (found := _small_differences(lot)) is None:
        return None
    least = _HEADROOM * found.largest
    values = _round_values(least, _LARGEST * found.small)
    # Where the level of the whole image drifts, so may that of its parts, up to the noise.
    unseen = found.noise if found.mean_fails else min(found.noise, _BANDS_TO_MEAN * least)
    options = {"min_size": _SPOT_SIZE} if found.has_spots else {}
    trials = [{"tolerance": found.margin(value), **options} for value in values]
    tried = [jobs[index] for index in _some_failures(found)]
    task = partial(first_passing, trials=trials, values=values, unseen=unseen)
    answers = workers.map(task, tried)
    needs = np.array([values[each] if isinstance(each, int) else np.inf for each in answers])
    if not np.isfinite(np.median(needs)):
        return None
    usual = np.quantile(needs[np.isfinite(needs)], 0.75, method="lower")
    value = needs[needs <= _OUTLIER * usual].max()
    # If not the means furthest off but other files need most, an untried one may need more.
    if value > max(values[0], needs[:_EXTREMES].max()) and len(tried) < len(found.failures):
        value = _round_values(_HEADROOM * value, 0)[0]
    trial = f"of {len(tried)} failed files that were tried with it, {np.sum(needs <= value)} pass"
    return Notice("lot-tolerance", _advice(found, lot, value, trial))


def _advice(found: _Differences, lot: Lot, value: float, trial: str) -> str:
    flags = f"--tolerance {np.format_float_positional(value, 6, fractional=False, trim='-')}"
    flags += "%" * found.in_percent + f" --min-size {_SPOT_SIZE}" * found.has_spots
    spots = ", and hot pixels come and go" * found.has_spots
    other = "learn from good images" if lot.pvalue_floor else "give --ref several golden frames"
    return (
        f"The lot fails for small, even differences: the means of {len(found.failures):,} failed "
        f"files lie within {found.amount(found.largest)} of {lot.against}{spots}. A drifting lamp "
        f"or sensor does that. If so much does not matter here, give {flags} ({trial}). Any flaw "
        f"fainter than that then passes too. Or {other} that span the drift."
    )


def first_passing(
    setup: Setup, job: Job, trials: list[dict[str, float | str]], values: list[float], unseen: float
) -> int | None:
    """The index of the first of ``trials`` that the file passes. ``values`` are their tolerances.

    An even change of gain moves each place in proportion to its brightness. A file that needs more
    than that explains, and more than ``unseen``, has a local defect and gives None.
    """
    try:
        checker, source = opened(setup, job)
        subject = checker.subject(source, lambda step, share: None)

        def tried(index: int) -> CheckResult:
            settings = replace(checker.settings, **trials[index])  # type: ignore[arg-type]
            return check_views(subject, settings).result

        if first := tried(0):
            return 0
        by_gain = _round_values(values[0] * _peak_to_mean(subject.views[0]), 0)[0]
        last = bisect.bisect_right(values, max(by_gain, unseen)) - 1
        if _has_defect(first, trials[last]["tolerance"]) or not tried(last):
            return None
        return bisect.bisect_left(range(last), True, 1, key=lambda index: tried(index).passed)
    except (InputError, MemoryError):
        return None


def _has_defect(result: CheckResult, margin: float | str) -> bool:
    """A margin that is much smaller than a defect may still take it below the threshold."""
    counts = margins_in_counts(margin, np.ravel(result.reference_mean).tolist())
    return any(
        abs(worst.mean_difference) > _DEFECT * max(counts[worst.channel], _noise(result))
        for worst in result.regions[:1]
    )


def _noise(result: CheckResult) -> float:
    return math.sqrt(np.diagonal(np.atleast_2d(result.pixel_variance)).max(initial=0))


def _peak_to_mean(view: View | None) -> float:
    if view is None or view.reference is None or not view.reference_mean.all():
        return 1.0
    planes = np.abs(view.reference.values).reshape(len(view.reference_mean), -1)
    return float(np.max(np.nanquantile(planes, _BRIGHT, axis=1) / np.abs(view.reference_mean)))


def _small_differences(lot: Lot) -> _Differences | None:
    """Of the rows that a tolerance concerns. Modules have one from the start."""
    table = array("d")
    for index, result in lot.results():
        if result.cells is None and result.pvalue is not None:
            means, levels = np.atleast_1d(result.mean_difference, result.reference_mean)
            noise = _noise(result)
            shares = 100 * means / np.abs(levels).clip(1e-30)
            table.extend([index, max(means, key=abs), max(shares, key=abs), min(abs(levels))])
            table.extend([noise, not result.passed, "sum" in result.failed])
            table.append(bool(set(result.failed) - {"sum"}))
            table.append(any(notice.code == "only-spots" for notice in result.warnings))
    if not table:
        return None
    indices, counts, shares, levels, noises, *flags = np.reshape(table, (-1, 9)).T
    level, noise = float(np.median(levels)), float(np.median(noises))
    in_percent = level > _LIT * noise
    differences, unit = (shares, level / 100) if in_percent else (counts, 1.0)
    low, high = usual_range(differences)
    usual = (low <= differences) & (differences <= high)
    sides = {"less": (-np.inf, 0), "greater": (0, np.inf)}
    sizes = np.abs(differences.clip(*sides.get(lot.settings["alternative"], (-np.inf, np.inf))))
    failed, of_mean, of_others, of_spots = (usual & (column > 0) for column in flags)
    largest, count = float(sizes[usual].max()), int(usual.sum())
    small = max(_SMALL_SHARE * level, _SMALL_NOISES * noise) / unit
    if not (0 < largest <= small and _many(failed.sum(), count, lot)):
        return None
    return _Differences(
        in_percent=in_percent,
        largest=largest,
        small=small,
        noise=noise / unit,
        failures=indices[failed].astype(int),
        sizes=sizes[failed],
        mean_fails=_many(of_mean.sum(), count, lot),
        only_mean_fails=not of_others.any(),
        has_spots=_many(of_spots.sum(), count, lot) and bool(2 * of_spots.sum() > of_others.sum()),
    )


def _many(failures: int, files: int, lot: Lot) -> bool:
    return bool(failures >= max(_FEWEST_FAILURES, max(_FAILING_SHARE, 2 * lot.stated_rate) * files))


def _some_failures(found: _Differences) -> list[int]:
    """Where only means fail, those furthest off speak for all."""
    by_size = found.failures[np.argsort(found.sizes)]
    others = np.sort(by_size[: 0 if found.only_mean_fails else -_EXTREMES])
    places = np.linspace(0, len(others) - 1, min(_SPREAD_OUT, len(others))).round().astype(int)
    return [*by_size[-_EXTREMES:].tolist(), *others[places].tolist()]


def _round_values(least: float, most: float) -> list[float]:
    """Round numbers in rising order, from the first that reaches ``least`` up to ``most``."""
    decades = range(math.floor(math.log10(least)), math.floor(math.log10(max(least, most))) + 2)
    values = (float(f"{digits}e{decade}") for decade in decades for digits in _ROUND_VALUES)
    first, *rest = (value for value in values if value >= least)
    return [first, *(value for value in rest if value <= most)]
