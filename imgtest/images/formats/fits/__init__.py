"""FITS. Rows stay in the file's order, as cameras' programs write them.

Extensions that are amplifiers or chips become channels, so that each meets its counterpart.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from imgtest.errors import InputError, Notice
from imgtest.images.arrays import Layout, find_layout
from imgtest.images.formats.common import Request
from imgtest.images.formats.fits.extensions import Label, labels_of
from imgtest.images.formats.fits.units import Unit, quiet_astropy, stored_values, walk_units
from imgtest.images.formats.packed import open_unpacked
from imgtest.images.frame import Frame, Part
from imgtest.images.mismatch import size_text
from imgtest.images.names import natural_key


@dataclass(frozen=True)
class _Image:
    """One image of the file. Its counts are ``zero + scale * stored``."""

    unit: Unit
    label: Label
    shape: tuple[int, ...]
    scale: float
    zero: float
    blank: int | None

    @classmethod
    def of(cls, unit: Unit, label: Label) -> "_Image":
        header, shape = unit.header, unit.shape
        while len(shape) > 2 and shape[0] == 1:  # many programs add such axes
            shape = shape[1:]
        scale, zero = float(header.get("BSCALE", 1)), float(header.get("BZERO", 0))
        if not (scale and math.isfinite(scale) and math.isfinite(zero)):
            raise ValueError(f"its header gives BSCALE {scale:g} and BZERO {zero:g}")
        blank = header.get("BLANK", header.get("ZBLANK"))
        has_blank = isinstance(blank, int) and unit.stored.kind != "f"
        return cls(unit, label, shape, scale, zero, blank if has_blank else None)

    @property
    def dtype(self) -> np.dtype[Any]:
        stored = self.unit.stored
        if (self.scale, self.zero) == (1, 0):
            return stored
        # FITS has no unsigned 16 bits, and no signed 8: they are shifted by half their range.
        half = {"i": 1, "u": -1}.get(stored.kind, 0) * 2 ** (8 * stored.itemsize - 1)
        if (self.scale, self.zero) == (1, half):
            return np.dtype(f"{'u' if stored.kind == 'i' else 'i'}{stored.itemsize}")
        return np.dtype(np.float64)

    def follows(self, first: "_Image") -> bool:
        """Whether this is a further frame. Each may have its own scaling; a mask has its type."""
        scaled = np.float64 in (self.dtype, first.dtype) and self.unit.stored == first.unit.stored
        return self.shape == first.shape and (scaled or self.dtype == first.dtype)

    def frames(self, file: BinaryIO, layout: Layout) -> Iterator[Frame]:
        pieces = layout.count if layout.stacked and layout.channel_axis != 0 else 1
        for values in stored_values(file, self.unit, self.shape, pieces):
            yield from map(self._frame, layout.arrange(values))

    def _frame(self, values: NDArray[Any]) -> Frame:
        values, dtype = values.astype(self.unit.stored), self.dtype
        valid = None if self.blank is None else (values != self.blank).all(axis=-1)
        counts = values.astype(dtype, copy=False)
        if (self.scale, self.zero) != (1, 0):
            # Integers wrap around here, which is the shift that is meant.
            counts = counts * dtype.type(self.scale) + dtype.type(self.zero)
        return Frame(counts, None if valid is None or np.all(valid) else np.asarray(valid))


def describe(request: Request) -> Part:
    with open_unpacked(request.path) as file, quiet_astropy():
        everything = list(walk_units(file))
        units = [unit for unit in everything if unit.is_image]
        if not units:
            raise InputError(f"{request.name} is a FITS file without an image. Give pixels.")
        images = list(map(_Image.of, units, labels_of([unit.header for unit in units])))
        sensors = _by_sensor(request.name, images)
        chosen = [image for frames in sensors.values() for image in frames]
        lossy = any(image.unit.is_lossy for image in chosen)
        dtype = np.result_type(*{image.dtype for image in chosen})
    if not all(image.unit.data_intact for image in chosen):
        raise InputError(
            f"{request.name} is damaged (its pixels do not match its DATASUM). Copy or save it "
            "again. If the pixels were changed on purpose, renew or remove that keyword."
        )
    layout = find_layout(request.name, chosen[0].shape, dtype, request.channel_axis)
    request.require_size(layout.shape)
    notices = _notices(request.name, layout, chosen, everything, len(images) - len(chosen))
    exposures = list(zip(*sensors.values(), strict=True))
    return replace(
        layout.part(partial(_decode, request, exposures, layout), request.path),
        channels=layout.channels * len(sensors),
        count=layout.count * len(exposures),
        lossy=lossy,
        notices=(*layout.notices, *notices),
        sensors=tuple(filter(None, sensors)),
    )


def _by_sensor(name: str, images: Sequence[_Image]) -> dict[str, list[_Image]]:
    """The images that are tested: each sensor's frames, in the natural order of the sensors."""
    first = images[0]
    alike = [image for image in images if image.label.role == first.label.role]
    if not first.label.sensor:
        return {"": [image for image in alike if not image.label.sensor and image.follows(first)]}
    sensors = defaultdict(list)
    for image in alike:
        if image.label.sensor:
            sensors[image.label.sensor].append(image)
    count = len(sensors[first.label.sensor])
    for sensor, frames in sensors.items():
        if other := next((image for image in frames if image.shape != first.shape), None):
            raise InputError(
                f"{name}: {sensor} is {size_text(other.shape)} pixels but {first.label.sensor} is "
                f"{size_text(first.shape)}. Save those of each size in a file of their own."
            )
        if len(frames) != count:
            raise ValueError(
                f"it has {count} of {first.label.sensor} but {len(frames)} of {sensor}"
            )
    return {sensor: sensors[sensor] for sensor in sorted(sensors, key=natural_key)}


def _notices(
    name: str, layout: Layout, chosen: Sequence[_Image], units: Sequence[Unit], unread: int
) -> Iterator[Notice]:
    if unread:
        yield Notice(
            "fits-extensions",
            f"{name} holds further images of another name, size or type ({unread}), which were "
            "not read. To test one, save it in a file of its own.",
        )
    if not all(unit.header_intact for unit in units):
        yield Notice(
            "damaged-metadata",
            f"{name} has a header that does not match its CHECKSUM, so it was edited or damaged. "
            "The pixels that were read are whole.",
        )
    if len(chosen) > 1 and chosen[-1].label.may_be_sensor:
        yield Notice(
            "axes-assumed",
            f"The numbered images of {name} were read as frames in time. If they are amplifiers or "
            "chips, name them AMP1, AMP2 and so on.",
        )
    if layout.count == 3 and layout.channel_axis is None:
        yield Notice(
            "axes-assumed",
            f"{name} has three planes and was read as grey frames. If they are colours, say so "
            "with --channel-axis -3 (channel_axis=-3 in Python).",
        )


def _decode(
    request: Request, exposures: Sequence[Sequence[_Image]], layout: Layout
) -> Iterator[Frame]:
    with open_unpacked(request.path) as file:
        for images in exposures:
            # A gzipped file is quick to read only forwards.
            stored = sorted(range(len(images)), key=lambda index: images[index].unit.start)
            for frames in zip(*(images[i].frames(file, layout) for i in stored), strict=True):
                yield _as_channels([frames[index] for index in np.argsort(stored)])


def _as_channels(frames: Sequence[Frame]) -> Frame:
    if len(frames) == 1:
        return frames[0]
    masks = [frame.valid for frame in frames if frame.valid is not None]
    pixels = np.concatenate([frame.pixels for frame in frames], axis=-1)
    return Frame(pixels, np.logical_and.reduce(masks) if masks else None)
