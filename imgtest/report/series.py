"""A lot's means and scores in the order of its files, and whether the means drift."""

import math
from array import array
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imgtest.errors import Notice
from imgtest.inference.change_point import Change, find_change
from imgtest.report.lot import Lot, level_setting
from imgtest.report.text import number
from imgtest.results import CheckResult

# A baseline of parts gives the mean test little weight in the score. A test whose -log10 p enters
# with less than this has no limit on the scale of scores.
_FULL_WEIGHT = 0.9


@dataclass(frozen=True, eq=False)
class Series:
    """One entry for each file that has a verdict. Means are input minus reference, in counts."""

    indices: np.ndarray  # in the lot
    means: np.ndarray
    scores: np.ndarray
    failed: np.ndarray
    brightness: float  # of the reference
    mean_limits: tuple[float, ...]  # beyond which the mean test rejects, where that can be said
    score_limits: dict[str, float]  # by the setting that gives the level

    @classmethod
    def of(cls, lot: Lot) -> "Series":
        table, limits, unweighted = array("d"), {}, set()
        for index, result in lot.results():
            table.extend([index, _mean(result), _reach(result), result.score])
            table.extend([not result.passed, float(np.mean(result.reference_mean))])
            if result.compared_with == "baseline":  # of parts, it gives the mean test less weight
                unweighted.add("level")
            for test in result.tests:
                if test.level is not None and test.log10_pvalue is not None:
                    name = level_setting(test.name)
                    limits[name] = -math.log10(test.level / len(result.cells or [result]))
                    if max(result.score, 0) < _FULL_WEIGHT * min(-test.log10_pvalue, limits[name]):
                        unweighted.add(name)
        indices, means, reaches, scores, failed, levels = np.reshape(table, (-1, 6)).T
        brightness = float(np.median(levels)) if table else 0.0
        limits = {name: limit for name, limit in limits.items() if name not in unweighted}
        mean_limits = _mean_limits(means, reaches, lot.settings.get("alternative"))
        return cls(indices.astype(int), means, scores, failed > 0, brightness, mean_limits, limits)

    @cached_property
    def change(self) -> Change | None:
        return find_change(self.means)


def drift_notice(series: Series, lot: Lot) -> Notice | None:
    if (change := series.change) is None:
        return None
    start, size = lot[series.indices[change.start]].input, abs(change.size)
    amount = f"{number(size, 2)} counts"
    if series.brightness > size:
        amount += f" ({number(100 * size / series.brightness, 2)}%)"
    way = "brighter" if change.size > 0 else "darker"
    found = f"are {amount} {way} than before" if change.is_step else f"grow {way}, by {amount}"
    return Notice(
        "drift",
        f"The run drifts: from {start} on, the images {found}. This changes no verdict. Look at "
        "the lamp, the current, the exposure and the sensor's temperature.",
    )


def _mean(result: CheckResult) -> float:
    """Over all channels, and with the brightness that a fit took away put back."""
    level = np.asarray(result.reference_mean)
    difference = np.asarray(result.mean_difference)
    if result.cells is not None:  # the result's own mean is that of the worst cell
        changes = [cell.change for cell in result.cells if math.isfinite(cell.change)]
        difference = level * np.median(changes or [0.0])
    if result.fitted is not None and result.fitted.gain is not None:
        difference = (level + difference) * result.fitted.gain + result.fitted.offset - level
    return float(difference.mean())


def _reach(result: CheckResult) -> float:
    """The mean as a share of its limit. NaN where the test is not of that one number."""
    if result.channels > 1 or result.cells or not (result.threshold and result.statistic):
        return math.nan
    return abs(result.statistic / result.threshold)


def _mean_limits(means: np.ndarray, reaches: np.ndarray, alternative: object) -> tuple[float, ...]:
    """Each file has its own, as its noise is estimated. That of the file nearest to it is drawn."""
    limits = []
    for sign in {"less": [-1], "greater": [1]}.get(str(alternative), [-1, 1]):
        known = np.isfinite(reaches)
        if (on_this_side := known & (sign * means > 0)).any():
            known = on_this_side
        if known.any():
            nearest = np.flatnonzero(known)[np.argmin(np.abs(np.log(reaches[known])))]
            limits.append(sign * float(abs(means[nearest]) / reaches[nearest]))
    return tuple(limits)
