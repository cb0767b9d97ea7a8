"""Comparing an RGB image that happens to be grey with one that has colour.

Grey saved as RGB is read as one channel. A page that gains or loses its only colour must still get
a verdict, and not an error about channels.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgtest.errors import Notice
from imgtest.images.colour import may_be_grey
from imgtest.images.formats import decoded
from imgtest.images.frame import Frame, Part
from imgtest.images.mismatch import Described
from imgtest.images.source import Source

_RGB = 3
_MOSTLY_GREY = 0.5  # the share of grey pixels; a colour camera's frame has fewer


def in_colour_like(source: Source, other: Described) -> Source:
    """``source`` with its three stored channels if ``other`` is colour; otherwise as it is."""
    return source.in_colour if other.channels == _RGB and source.is_grey_as_rgb else source


def in_channels_of(source: Source, mean: NDArray[Any], name: str) -> Source:
    """``source`` with the channels of the planes ``mean``, where only grey as RGB parts them.

    This is for a baseline, which cannot be read again in colour. Against a grey one, each pixel of
    a grey page with some colour keeps the channel that lies furthest from the mean.
    """
    if len(mean) == _RGB and source.is_grey_as_rgb:
        return source.in_colour
    stored_rgb = source.channels == _RGB and all(map(may_be_grey, source.parts))
    if len(mean) != 1 or not stored_rgb or _grey_share(next(source.frames())) <= _MOSTLY_GREY:
        return source
    parts = [
        replace(part, channels=1, decode=partial(_furthest_channel, part, mean[0]))
        for part in source.parts
    ]
    message = (
        f"{source.name} has colour, but {name} is grey. Each pixel was tested by the channel that "
        "differs most."
    )
    grey = Source(source.name, parts, same_size=False)
    grey.notices = [*source.notices, Notice("gained-colour", message)]
    return grey


def _grey_share(frame: Frame) -> float:
    return float((frame.pixels == frame.pixels[..., :1]).all(axis=-1).mean())


def _furthest_channel(part: Part, mean: NDArray[Any]) -> Iterator[Frame]:
    expected = mean[..., None] if mean.shape == part.shape else np.nanmean(mean)
    for frame in decoded(part):
        furthest = np.abs(frame.pixels - expected).argmax(axis=-1, keepdims=True)
        yield replace(frame, pixels=np.take_along_axis(frame.pixels, furthest, axis=-1))
