"""The detail test: changes that cover the whole image, which the scan would take for noise."""

import math
from dataclasses import dataclass

from imgtest.detectors.base import Decision
from imgtest.detectors.reference.channel import Channel
from imgtest.detectors.reference.contrast import contrast_changes
from imgtest.detectors.reference.foreign_difference import shows_same_scene
from imgtest.detectors.reference.motion import motion_change
from imgtest.detectors.reference.periodic import periodic_changes
from imgtest.detectors.reference.rearrangement import rearrangement
from imgtest.detectors.reference.tile_sums import Change

# Of the scan's level. The scan uses well under the rest, since its windows overlap.
DETAIL_SHARE = 0.1


@dataclass(frozen=True)
class Detail:
    """``explains_all`` if the finding accounts for the difference, however large that is."""

    decision: Decision
    explains_all: bool = False


def decide_on_detail(channels: list[Channel], scan_level: float) -> Detail:
    """The p-value is corrected for all kinds of change, all channels and `DETAIL_SHARE`."""
    kinds = list(zip(*map(_changes, channels), strict=True))
    correction = math.log(len(kinds) * len(channels) / DETAIL_SHARE)
    log_p = min(min(change.log_pvalue for kind in kinds for change in kind) + correction, 0.0)
    limit = math.log(scan_level) - correction
    for rank, kind in enumerate(kinds):
        if found := [index for index, change in enumerate(kind) if change.log_pvalue < limit]:
            where = f"in channel {found[0]} " * (len(found) == 1 < len(channels))
            decision = Decision("detail", True, log_p, where + kind[found[0]].describe())
            is_rearranged = rank == 0
            return Detail(decision, is_rearranged or all(map(shows_same_scene, channels)))
    return Detail(Decision("detail", False, log_p))


def _changes(channel: Channel) -> list[Change]:
    """The first that is significant names the fault, so a cause comes before its side effects."""
    return [
        rearrangement(channel),
        motion_change(channel),
        *contrast_changes(channel),
        *periodic_changes(channel),
    ]
