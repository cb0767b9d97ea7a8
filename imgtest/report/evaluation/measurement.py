"""From a lot of labelled rows to the figures of an evaluation."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from imgtest.errors import InputError, Notice
from imgtest.images.label_table import BAD, GOOD
from imgtest.inference.rates import auroc, clopper_pearson
from imgtest.report.evaluation import wording
from imgtest.report.lot import Lot, Row
from imgtest.report.series import Series
from imgtest.report.text import counted
from imgtest.results import AtLevels, EvaluationResult, Share

FALSE_ALARM, MISS = "false alarm", "miss"

_LEVEL_FACTORS = (2, 1, 0.5, 0.2, 0.1, 0.02)  # of the levels in use
_HIGHEST_LEVEL = 0.5
# A gate that is exactly right never shows a rate below the stated one, however many images it
# gets. So the rate counts as borne out once it is shown to be under this many times that.
_CLOSE_ENOUGH = 1.5


def mistake_of(row: Row) -> str | None:
    return {(True, "fail"): FALSE_ALARM, (False, "pass"): MISS}.get(
        (row.label == GOOD, row.verdict)
    )


@dataclass(frozen=True, eq=False)
class Measurement:
    """The result, and for its plot the scores of the good images and the rejects."""

    result: EvaluationResult
    good_scores: np.ndarray
    bad_scores: np.ndarray
    score_limits: dict[str, float]

    @classmethod
    def of(cls, lot: Lot) -> "Measurement":
        """Adds its warnings to ``lot``."""
        groups = _Groups(lot)
        good, rejects = groups.share([GOOD]), [label for label in groups.labels if label != GOOD]
        if not good.count:
            raise InputError(f"No good image has a verdict. {groups.first_error}")
        for notice in groups.notices():
            lot.note(notice, instead_of=notice.code)
        series, stated = Series.of(lot), lot.stated_rate
        is_good = series.indices < good.count + good.errors  # they come first
        good_scores, bad_scores = series.scores[is_good], series.scores[~is_good]
        borne_out = _borne_out(good.failed, good.count, stated)
        if borne_out and groups.seen[GOOD]:
            borne_out = None
        is_open = borne_out is None and not groups.seen[GOOD]
        needed = _images_needed(good, stated) if is_open else None
        result = EvaluationResult(
            reference=lot.against,
            good=good,
            bad=groups.share(rejects),
            auroc=auroc(good_scores, bad_scores) if len(bad_scores) else None,
            kinds={} if rejects == [BAD] else {kind: groups.share([kind]) for kind in rejects},
            levels=tuple(_at_other_levels(lot, groups, rejects)),
            stated_rate=stated,
            borne_out=borne_out,
            images_needed=needed,
            conclusion=wording.conclusion(good, stated, borne_out, needed),
            false_alarms=tuple(groups.mistakes[FALSE_ALARM]),
            misses=tuple(groups.mistakes[MISS]),
            settings=lot.settings,
            warnings=tuple(lot.notices),
        )
        return cls(result, good_scores, bad_scores, series.score_limits)


class _Groups:
    """What the rows of each label come to, in a few bytes a row."""

    def __init__(self, lot: Lot) -> None:
        self._factors: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._errors: Counter[str] = Counter()
        self.seen: Counter[str] = Counter()  # as good or bad
        self.mistakes: dict[str, list[str]] = {FALSE_ALARM: [], MISS: []}
        self.first_error = self._first_seen = ""
        for row in lot:
            assert row.label is not None
            factors = self._factors[row.label]
            if row.message:
                self._errors[row.label] += 1
                self.first_error = self.first_error or row.message
                continue
            factors.append(_failing_factor(row))
            if mistake := mistake_of(row):
                self.mistakes[mistake].append(row.input)
            if row.seen:
                self.seen[GOOD if row.label == GOOD else BAD] += 1
                self._first_seen = self._first_seen or row.input

    @property
    def labels(self) -> list[str]:
        return list(self._factors)

    def share(self, labels: list[str], factor: float = 1) -> Share:
        """With the levels times ``factor``."""
        count = sum(len(self._factors[label]) for label in labels)
        failed = sum(int(np.sum(np.asarray(self._factors[label]) < factor)) for label in labels)
        return Share(
            count=count,
            failed=failed,
            rate=failed / count if count else None,
            interval=clopper_pearson(failed, count) if count else None,
            errors=sum(self._errors[label] for label in labels),
        )

    def notices(self) -> Iterator[Notice]:
        if self.seen:
            nouns = {GOOD: "good image", BAD: "reject"}
            which = " and ".join(counted(count, nouns[label]) for label, count in self.seen.items())
            yield Notice(
                "seen-in-calibration",
                f"The baseline has learnt from {which} of these, such as {self._first_seen}. They "
                "are counted, and make it look better than it is. Evaluate on other images.",
            )
        if errors := self._errors.total():
            yield Notice(
                "not-counted",
                f"{counted(errors, 'image')} got no verdict, and no rate includes "
                f"{'it' if errors == 1 else 'them'}. {self.first_error}",
            )


def _failing_factor(row: Row) -> float:
    """The row fails once all levels are multiplied by more than this. A rule fails at any level."""
    assert row.result is not None
    log10 = row.log10_adjusted or row.log10_pvalues
    if any(test not in log10 for test in row.result.failed):
        return 0.0
    ratios = (10 ** log10[test.name] / test.level for test in row.result.tests if test.level)
    least = min(ratios, default=math.inf)
    return min(least, math.nextafter(1, 0)) if row.result.failed else max(least, 1)


def _at_other_levels(lot: Lot, groups: _Groups, rejects: list[str]) -> Iterator[AtLevels]:
    for factor in _LEVEL_FACTORS:
        levels = {name: float(f"{factor * level:.12g}") for name, level in lot.levels.items()}
        if factor <= 1 or max(levels.values(), default=0) <= _HIGHEST_LEVEL:
            yield AtLevels(
                level=levels.get("level"),
                scan_level=levels.get("scan_level"),
                good=groups.share([GOOD], factor),
                bad=groups.share(rejects, factor),
            )


def _borne_out(failed: float, count: int, stated: float) -> bool | None:
    low, high = clopper_pearson(failed, count)
    if low > stated:
        return False
    return True if high <= _CLOSE_ENOUGH * stated else None


def _images_needed(good: Share, stated: float) -> int:
    """The first number of two digits at which the measured share would decide."""
    count = good.count
    while _borne_out(good.failed / good.count * count, count, stated) is None:
        step = 10 ** max(len(str(count)) - 2, 0)
        count += step - count % step
    return count
