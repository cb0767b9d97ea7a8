"""What concerns the whole of a pair, besides its mean: the detail and the noise."""

import math
from dataclasses import dataclass

from imgtest.detectors.base import Decision, View
from imgtest.detectors.reference.channel import channels_of
from imgtest.detectors.reference.detail import decide_on_detail
from imgtest.detectors.reference.foreign_difference import doubtful_noise, foreign_difference
from imgtest.detectors.reference.noise_limit import measure_noise
from imgtest.errors import Notice
from imgtest.results import Noise
from imgtest.scan.regions import Scan
from imgtest.settings import Settings

_UNKNOWN = Noise(input=None, reference=None)
_LARGEST_LOT = 1e9  # files


@dataclass(frozen=True)
class Whole:
    """The parts of `Evidence` that come from here."""

    decisions: tuple[Decision, ...]
    noise: Noise
    notices: tuple[Notice, ...] = ()


def examine_whole(view: View, settings: Settings, scan: Scan | None = None) -> Whole:
    """Without a ``scan`` the noise is stated and held to its limit, and nothing else is judged."""
    channels = channels_of(view, settings, scan.spots if scan else None)
    noise = measure_noise(channels, view, settings, scan.outline if scan else None)
    figures, limit = noise.figures(), settings.max_noise
    decisions: list[Decision] = []
    notices: list[Notice] = []
    if scan is not None and view.reference is not None and channels:
        detail = decide_on_detail(channels, settings.scan_level)
        decisions.append(detail.decision)
        if not noise.is_stated_normal(settings.max_noise):
            if not detail.explains_all and (foreign := foreign_difference(channels, view.step)):
                return Whole((detail.decision, foreign), _UNKNOWN)
            notices += doubtful_noise(channels, noise.variances, view.step)
        if detail.decision.rejects:  # changed detail distorts the estimate of the noise
            figures, notices = _UNKNOWN, []
            if _survives_any_correction(detail.decision, settings.scan_level):
                limit = None
    if limit is not None:
        decision, doubts = noise.against(limit, settings.scan_level)
        decisions.append(decision)
        notices += doubts
    return Whole(tuple(decisions), figures, tuple(notices))


def _survives_any_correction(decision: Decision, level: float) -> bool:
    """Otherwise a batch may clear it, and the image must not pass with its noise unchecked."""
    return (decision.log_pvalue or 0.0) < math.log(level / _LARGEST_LOT)
