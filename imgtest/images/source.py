"""A sequence of frames that is checked from its headers and decoded one frame at a time."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from imgtest.errors import InputError, Notice
from imgtest.images import colour, mismatch
from imgtest.images.formats import decoded
from imgtest.images.frame import Frame, Part

_GREEN = 1  # of the channels of a nearly grey picture, compression disturbs this one least


class Source:
    """Frames, read lazily and as often as needed. Made by `open_source`.

    RGB files whose frames all satisfy ``is_grey`` are read as one channel.

    Attributes
    ----------
    name
        The input as the user gave it.
    count, shape, channels
        The number of frames, the shape of one without its channels, and its channels.
    shapes
        The shape of each frame. They differ only if ``same_size=False`` allowed it, and ``shape``
        is then the most common, or of those the largest.
    binning
        Pixels of the file along each side of a frame's pixel: 2 for a split mosaic, otherwise 1.
    sensors
        The amplifiers or chips that the channels come from, if the files name them.
    bits, dtype
        The stored depth (None for floating point) and the type of every frame's pixels.
        ``channel="grey"`` gives floating-point pixels but keeps the stored depth.
    is_grey_as_rgb
        Whether the files hold three (nearly) equal channels, which are read as one.
    files, notices
        The files in order, and what is worth knowing about them.
    """

    def __init__(
        self,
        name: str,
        parts: Sequence[Part],
        channel: colour.Channel | None = None,
        notices: Iterable[Notice] = (),
        *,
        same_size: bool = True,
        is_grey: Callable[[Frame], bool] | None = colour.is_grey,
    ) -> None:
        _require_one_kind(parts, same_size)
        depths = [part.bits for part in parts if part.bits is not None]
        self.name = name
        self.count = sum(part.count for part in parts)
        self.shapes = tuple(part.shape for part in parts for _ in range(part.count))
        sizes = Counter(self.shapes)
        self.shape = max(sizes, key=lambda shape: (sizes[shape], math.prod(shape), shape))
        self.binning, self.sensors = parts[0].binning, parts[0].sensors
        self.bits = max(depths) if len(depths) == len(parts) else None
        self.files: tuple[Path, ...] = tuple(p.path for p in parts if p.path is not None)
        self.notices = list(dict.fromkeys([*notices, *_notices(name, parts)]))
        self.parts = tuple(parts)
        self._kept: Frame | None = None

        first = None
        self.is_grey_as_rgb = False
        if channel is not None:
            for part in parts:
                colour.require_channel(part, channel)
        elif is_grey is not None:
            if self.count == 1 and colour.may_be_grey(parts[0]):
                (first,) = decoded(parts[0])
            if is_grey(first) if first else _is_grey_throughout(parts, is_grey):
                channel, self.is_grey_as_rgb = _GREEN, all(map(colour.may_be_grey, parts))
        self._channel = channel
        self.channels = parts[0].channels if channel is None else 1
        self.dtype: np.dtype[Any] = np.result_type(
            *{colour.reduced_dtype(part, channel) for part in parts}
        )
        if first is not None:
            self._kept = self._finish(first, parts[0])

    def __repr__(self) -> str:
        return f"<Source {self.name!r}: {self.count} x {self.shape} x {self.channels} {self.dtype}>"

    @cached_property
    def in_colour(self) -> "Source":
        """A source of grey saved as RGB, with all three channels."""
        return Source(self.name, self.parts, None, self.notices, same_size=False, is_grey=None)

    def frames(self) -> Iterator[Frame]:
        """Decode the frames in order. A single image is decoded once and kept."""
        if self.count > 1:
            for part in self.parts:
                for frame in decoded(part):
                    yield self._finish(frame, part)
            return
        # Threads that race here decode twice and keep equal frames, so no lock is needed.
        if self._kept is None:
            (frame,) = decoded(self.parts[0])
            self._kept = self._finish(frame, self.parts[0])
        yield self._kept

    def frames_at(self, wanted: Collection[int]) -> Iterator[tuple[int, Frame]]:
        """The frames at these positions, in order. A file that holds none is not decoded."""
        start = 0
        for part in self.parts:
            own = [index for index in range(start, start + part.count) if index in wanted]
            needed = range(start, own[-1] + 1 if own else start)
            for index, frame in zip(needed, decoded(part), strict=False):
                if index in wanted:
                    yield index, self._finish(frame, part)
            start += part.count

    def _finish(self, frame: Frame, part: Part) -> Frame:
        pixels = frame.pixels
        if self._channel is not None:
            pixels = colour.reduce_colour(pixels, self._channel)
        if part.path is None:
            return replace(frame, pixels=pixels.astype(self.dtype, copy=False))
        if self.count == 1 and frame.valid is not None and not frame.valid.any():
            raise InputError(
                f"{part.name}: every pixel is transparent. Save it without the alpha channel."
            )
        return replace(frame, pixels=np.ascontiguousarray(pixels, self.dtype))


def _require_one_kind(parts: Sequence[Part], same_size: bool) -> None:
    # Compatibility is not transitive (10 and 12 bits each fit 16), so keep one part per depth.
    depths: dict[int | None, Part] = {}
    for part in parts:
        mismatch.require_same_sensors(part, parts[0])
        if same_size or not len(part.shape) == len(parts[0].shape) == 2:
            mismatch.require_same_size(
                part, parts[0], "The frames of a sequence need one size; leave the odd one out."
            )
        if part.bits not in depths:
            for earlier in depths.values():
                mismatch.require_same_depth(part, earlier)
            depths[part.bits] = part


def _is_grey_throughout(parts: Sequence[Part], is_grey: Callable[[Frame], bool]) -> bool:
    """Whether every frame is grey. Raises if grey files and colour frames are mixed.

    One black frame does not make a colour sequence grey, so this reads on to the first colour.
    """
    for part in parts:
        if part.channels == 1 or (colour.may_be_grey(part) and all(map(is_grey, decoded(part)))):
            continue
        for other in parts:
            if other.channels != part.channels:
                raise mismatch.channel_mismatch(other, part)
        return False
    return True


def _notices(name: str, parts: Sequence[Part]) -> Iterator[Notice]:
    # One notice of each kind is enough for a folder whose files all share a quirk.
    by_code: dict[str, list[Notice]] = {}
    for part in parts:
        for notice in part.notices:
            by_code.setdefault(notice.code, []).append(notice)
    for code, (first, *more) in by_code.items():
        yield Notice(code, f"{first.message} Likewise {len(more)} more.") if more else first
    if any(part.lossy for part in parts):
        yield Notice(
            "lossy",
            f"{name} is stored with lossy compression such as JPEG, which alters the noise and "
            "can hide small changes or fail a good image. Allow a few counts with "
            "--scan-tolerance, use a baseline, or better save TIFF or PNG.",
        )
    if len({part.bits is None for part in parts}) > 1:
        yield Notice(
            "mixed-types",
            f"{name} mixes integer and floating-point frames. Check that they share one scale.",
        )
