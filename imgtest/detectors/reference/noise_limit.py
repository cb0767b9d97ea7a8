"""The noise of all channels: its figures for the report, and the user's limit on it."""

import math
from dataclasses import dataclass

import numpy as np

from imgtest.detectors.base import Decision, View
from imgtest.detectors.reference.channel import Channel, counts
from imgtest.detectors.reference.detail import DETAIL_SHARE
from imgtest.detectors.reference.own_variances import Variances, own_variances
from imgtest.detectors.reference.tile_sums import FEWEST_TILES, log_pvalue_of_sum
from imgtest.detectors.reference.tiles import Tiles
from imgtest.errors import Notice, Refusal
from imgtest.results import Noise, per_channel
from imgtest.settings import Settings

_SLACK = 1.2  # the estimate of a smooth noise scatters, so it may exceed a stated one this much
_LEAST_SOUND = 1 / 4  # of the tiles; the few that the scan leaves unmarked are the quietest
_DOUBT_LEVEL = 0.05  # at which a pass must rule out a noise of `_SLACK` times the limit
_TOO_SMALL = Notice(
    "noise-unknown",
    "Too little of the image is tested to measure its noise, so the limit on it was not applied.",
)


@dataclass(frozen=True)
class NoiseLevels:
    """``variances`` are of single frames, and None for a channel that shows no noise."""

    variances: tuple[Variances | None, ...]
    has_reference: bool
    too_small: bool  # too little of the image is tested to measure anything

    def figures(self) -> Noise:
        measured = [each for each in self.variances if each is not None]
        if not measured or not all(each.known for each in measured):
            return Noise(input=None, reference=None)
        own, its = np.transpose([each.deviations() if each else (0, 0) for each in self.variances])
        return Noise(
            input=per_channel(own), reference=per_channel(its) if self.has_reference else None
        )

    def is_stated_normal(self, limit: float | str | None) -> bool:
        """Whether ``limit`` is in counts, and so much noise in both images explains the pair."""
        if limit is None or isinstance(limit, str):
            return False
        return all(each.total <= 2 * (_SLACK * limit) ** 2 for each in self.variances if each)

    def against(self, limit: float | str, scan_level: float) -> tuple[Decision, tuple[Notice, ...]]:
        """Does the input's noise significantly exceed so many counts, or such as "1.5x"?"""
        if isinstance(limit, str) and not self.has_reference:
            raise Refusal(
                "reference-without-noise",
                f"a limit of {limit} refers to the reference's noise, and a number has none.",
            )
        measured = [each for each in self.variances if each is not None]
        level = DETAIL_SHARE * scan_level / max(len(measured), 1)
        for index, each in enumerate(self.variances):
            if each and _is_positive(each.input - _allowed(each, limit), each, level):
                where = f"in channel {index} " * (len(self.variances) > 1)
                return Decision("noise", True, None, where + _finding(each, limit)), ()
        if self.too_small:
            return Decision("noise", False), (_TOO_SMALL,)
        doubts = [_doubt(each, limit) for each in measured if _may_exceed(each, limit)]
        return Decision("noise", False), tuple(doubts[:1])


def measure_noise(
    channels: list[Channel], view: View, settings: Settings, defects: np.ndarray | None
) -> NoiseLevels:
    """A stack's residual is a mean over its frames, which are taken to be independent."""
    reference_frames = view.frames if view.series is not None and not settings.paper else 1
    variances = []
    for channel in channels:
        sound = _sound(channel.tiles, defects)
        found = own_variances(channel.bands, channel.tiles, sound, view.noise_kept)
        if found is not None:
            own, its = found.input * view.frames, found.reference * reference_frames
            # Otherwise the outline of a lit object would count as noise that its rows share.
            banded = settings.max_noise and any(channel.banded)
            found = Variances(own, its, found.places if banded else None, found.known)
        variances.append(found)
    too_small = not channels or len(channels[0].tiles.places) < FEWEST_TILES
    return NoiseLevels(tuple(variances), view.reference is not None, too_small)


def _sound(tiles: Tiles, defects: np.ndarray | None) -> np.ndarray:
    """The tiles without ``defects``, or all if few are left."""
    everything = np.ones(len(tiles.places), bool)
    if defects is None:
        return everything
    sound = np.asarray(~tiles.cut(defects).any(axis=(1, 2)))
    enough = max(FEWEST_TILES, _LEAST_SOUND * len(sound))
    return sound if np.count_nonzero(sound) >= enough else everything


def _allowed(variances: Variances, limit: float | str) -> np.ndarray | float:
    return float(limit[:-1]) ** 2 * variances.reference if isinstance(limit, str) else limit**2


def _is_positive(values: np.ndarray, variances: Variances, level: float) -> bool:
    """Whether the mean of ``values``, one for each tile of ``variances``, is above 0."""
    places = variances.places
    enough_lines = places is not None and min(places.lines) >= FEWEST_TILES
    return log_pvalue_of_sum(values, places if enough_lines else None) < math.log(level)


def _may_exceed(variances: Variances, limit: float | str) -> bool:
    """A strong texture leaves the estimate so uncertain that a noisy input is not significant."""
    if not isinstance(limit, str) and variances.total <= limit**2:
        return False  # even if all the noise is the input's
    allowed = _allowed(variances, limit)
    if not variances.known or np.mean(variances.input - allowed) > 0:
        return True
    return not _is_positive(_SLACK**2 * allowed - variances.input, variances, _DOUBT_LEVEL)


def _doubt(variances: Variances, limit: float | str) -> Notice:
    own, its = map(counts, variances.deviations())
    estimate = f"The input's noise is about {own}"
    if isinstance(limit, str):
        estimate += f" and the reference's about {its}"
    if not variances.known:
        total = counts(math.sqrt(variances.total))
        estimate = f"The two images together have a noise of {total}"
    return Notice(
        "noise-unknown",
        f"{estimate}, but this pair cannot show whether the input exceeds the limit. "
        "A plainer scene or a larger image tells the noise more precisely.",
    )


def _finding(variances: Variances, limit: float | str) -> str:
    own, its = map(counts, variances.deviations())
    if isinstance(limit, str):
        return f"the noise is {own}, more than {limit[:-1]} times the reference's {its}"
    return f"the noise is {own}, more than the limit of {limit:g}"
