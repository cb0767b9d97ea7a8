"""A difference that no camera makes.

A texture that is blank or another one satisfies everything that holds for noise. It can only be
told by what cameras do: their noise is smooth but faint, or strong but rough, and it is alike
wherever the image is equally bright. ``step`` is the size of one count, or 0 for real numbers.
"""

import math
from collections.abc import Sequence

import numpy as np

from imgtest.detectors.base import Decision
from imgtest.detectors.reference.bands import FINEST_SHARE
from imgtest.detectors.reference.channel import Channel, counts
from imgtest.detectors.reference.own_variances import Variances
from imgtest.detectors.reference.tile_sums import FEWEST_TILES
from imgtest.detectors.reference.tiles import Tiles
from imgtest.errors import Notice

_WIDESPREAD = 1 / 3  # of the lit tiles; less is a local defect, for the scan to find
# Noise is smooth above this share of its variance. Demosaicing and resampling give about 0.1.
_SMOOTH_SHARE = 0.25
# Smooth noise is faint below this share of the brightness, or so many counts: compression leaves
# blotches of a count or so in a dark image.
_FAINT, _FAINT_COUNTS = 0.03, 2
# Any noise is strong above this share of the brightness and so many counts. Dim and dark frames
# exceed the first, but not the second.
_STRONG, _STRONG_COUNTS = 0.1, 16
_LINE_NOISE = 3  # times a pixel's own noise; a sensor's rows and columns drift by less
_QUIET_SHARE, _QUIETER = 0.1, 4  # uneven: so many tiles for each strong one are so much quieter
_EQUALLY_BRIGHT = 1.5  # a factor; it changes photon noise far less than `_QUIETER`
_MOST_NEGATIVE = 0.01  # of a tile's pixels; with more it shows a residual and not light
_ROUNDING = 1e-5  # in the tiles' unit; black must not count as negative
_SAME_SCENE = 0.7  # the correlation of the two images' coarse detail
_NOISIER = 4  # a reference that is this much noisier than the input is more likely textured


def foreign_difference(channels: list[Channel], step: float) -> Decision | None:
    """Rejects if the difference cannot be noise."""
    for find, quality in ((_large_and_smooth, "smooth"), (_large_and_uneven, "uneven")):
        if share := max(_share_of_brightness(each, find(each, step)) for each in channels):
            finding = (
                f"the images differ widely, by about {share:.0%} of the brightness, "
                f"which is too large and {quality} for a camera's noise"
            )
            return Decision("noise", True, None, finding)
    return None


def shows_same_scene(channel: Channel) -> bool:
    bands = channel.bands
    xx, xy, yy = (float(part[-2:].sum()) for part in (bands.xx, bands.xy, bands.yy))
    return xy >= _SAME_SCENE * math.sqrt(xx) * math.sqrt(yy)


def doubtful_noise(
    channels: list[Channel], variances: Sequence[Variances | None], step: float
) -> list[Notice]:
    """A warning if what was taken for noise may as well be a texture."""
    for channel, found in zip(channels, variances, strict=True):
        notice = _missing_texture(channel, found, step) or _strong_noise(channel, step)
        if notice := notice or _smooth_without_light(channel, step):
            return [notice]
    return []


def _missing_texture(channel: Channel, found: Variances | None, step: float) -> Notice | None:
    """A grain that only the reference shows. An averaged input looks alike."""
    if found is None or not found.known:
        return None
    own, its = found.deviations()
    brightness, allowed = channel.tiles.brightness.mean(), channel.allowance.amplitude.mean()
    largest = max(_NOISIER * own, _FAINT * brightness, _FAINT_COUNTS * step, allowed)
    if its <= largest or _shows_light(channel.tiles).mean() <= _WIDESPREAD:
        return None
    return Notice(
        "reference-noisier",
        f"The reference has a fine grain of {its / brightness:.0%} of its brightness that the "
        "input lacks. It was taken for noise. If it is a texture, the input has lost it.",
    )


def _strong_noise(channel: Channel, step: float) -> Notice | None:
    strong = _is_strong(channel, step)
    if not (share := _share_of_brightness(channel, strong)):
        return None
    size = counts(math.sqrt(channel.variances[strong].mean()))
    return Notice(
        "doubtful-noise",
        f"The images differ by about {size} a pixel, {share:.0%} of the brightness. That was "
        "taken for noise, but two unrelated fine textures look the same.",
    )


def _smooth_without_light(channel: Channel, step: float) -> Notice | None:
    """For a pair that `foreign_difference` has passed, although it is large and smooth."""
    if np.count_nonzero(_large_and_smooth(channel, step)) < _widespread(channel.tiles):
        return None
    return Notice(
        "doubtful-noise",
        "The images differ smoothly all over, and their negative values leave no brightness to "
        "compare that with. It was taken for noise, but two unrelated textures look the same.",
    )


def _large_and_smooth(channel: Channel, step: float) -> np.ndarray:
    """The tiles with such a difference, beyond what a sensor's rows and columns explain."""
    oblique, *along = channel.bands.by_direction.dd
    in_lines = sum(
        part.sum(axis=0) * is_so for part, is_so in zip(along, channel.banded, strict=True)
    )
    # The noise of a line is as strong in its dark tiles as in its lit ones.
    pixel_noise = np.maximum(oblique[0], oblique[0].mean()) / FINEST_SHARE
    sensors = np.minimum(in_lines, _LINE_NOISE**2 * pixel_noise)
    smooth = channel.bands.smooth - sensors
    faint = np.maximum(_FAINT * _brightness(channel.tiles), _FAINT_COUNTS * step)
    # The noise of rows and columns has few values in a tile, and can look twice as smooth.
    found = smooth > _SMOOTH_SHARE * (channel.variances + in_lines)
    found &= smooth > (faint + _drifted(channel)) ** 2
    return np.asarray(found & (np.sqrt(channel.variances) > channel.allowance.amplitude + faint))


def _large_and_uneven(channel: Channel, step: float) -> np.ndarray:
    """The tiles with a strong difference, if others show that the camera has far less noise.

    Fine print that changed is as rough as noise, but the paper around it is not. Darker tiles show
    nothing: above a high offset, a little light brings much noise.
    """
    strong, brightness = _is_strong(channel, step), channel.tiles.brightness
    if not strong.any():
        return strong
    usual = brightness[strong].mean()
    quiet = channel.variances * _QUIETER**2 < channel.variances[strong].mean()
    quiet &= (brightness >= usual) & (brightness < usual * _EQUALLY_BRIGHT)
    quiet &= channel.variances > 0  # clipped tiles have no noise
    needed = max(_QUIET_SHARE * int(np.count_nonzero(strong)), FEWEST_TILES)
    return strong & (np.count_nonzero(quiet) >= needed)


def _is_strong(channel: Channel, step: float) -> np.ndarray:
    least = np.maximum(_STRONG * _brightness(channel.tiles), _STRONG_COUNTS * step)
    allowed = channel.allowance.amplitude + _drifted(channel)
    return np.asarray(np.sqrt(channel.variances) > least + allowed)


def _drifted(channel: Channel) -> np.ndarray:
    """A change of brightness takes the scene's contrast with it, by so many counts in each tile."""
    contrast = np.sqrt(channel.bands.yy.sum(axis=0)) * shows_same_scene(channel)
    return np.asarray(abs(channel.allowance.drift) * contrast)


def _share_of_brightness(channel: Channel, chosen: np.ndarray) -> float:
    """The difference over the brightness in the ``chosen`` tiles; 0 if those are few."""
    tiles, needed = channel.tiles, _widespread(channel.tiles)
    if np.count_nonzero(chosen) >= needed:
        chosen = chosen & _shows_light(tiles)
    if np.count_nonzero(chosen) < needed:
        return 0.0
    return math.sqrt(channel.variances[chosen].mean()) / float(_brightness(tiles)[chosen].mean())


def _widespread(tiles: Tiles) -> float:
    """The number of tiles from which a difference counts as one of the whole."""
    return max(_WIDESPREAD * int(np.count_nonzero(tiles.lit)), FEWEST_TILES / 2)


def _brightness(tiles: Tiles) -> np.ndarray:
    """A dark tile counts as one of the mean brightness, or its read noise would seem large."""
    return np.asarray(np.maximum(tiles.brightness, tiles.brightness.mean()))


def _shows_light(tiles: Tiles) -> np.ndarray:
    """Which tiles of the reference hold light, so that a share of the brightness has a meaning."""
    negative = tiles.scene < -(tiles.brightness / tiles.unit)[:, None, None] - _ROUNDING
    return np.asarray((negative.mean(axis=(1, 2)) <= _MOST_NEGATIVE) & (_brightness(tiles) > 0))
