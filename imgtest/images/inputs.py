"""From whatever the user passed to a `Source`."""

import os
from collections.abc import Iterable

import numpy as np

from imgtest.errors import InputError, Notice, some_of
from imgtest.images.arrays import array_part, image_part
from imgtest.images.colour import is_grey, is_nearly_grey, parse_channel
from imgtest.images.false_colour import undo_false_colour
from imgtest.images.folders import list_images
from imgtest.images.formats import open_file
from imgtest.images.formats.common import Request
from imgtest.images.frame import Image, Part
from imgtest.images.mosaic import parse_pattern, split_mosaic
from imgtest.images.names import StrPath
from imgtest.images.source import Source
from imgtest.settings import DEFAULT_MAX_PIXELS


def open_source(
    data: object,
    *,
    channel: int | str | None = None,
    channel_axis: int | None = None,
    bayer: str | None = None,
    max_pixels: int = DEFAULT_MAX_PIXELS,
    same_size: bool = True,
    exclude: Iterable[StrPath] = (),
    label: str = "array",
    one_light: bool = False,
) -> Source:
    """Open a file, folder, glob, array or `Image`, or a list of them, as a sequence of frames.

    Each array in a list is one frame. ``exclude`` is left out of folders and globs, and ``label``
    names arrays in messages. With ``same_size=False`` pictures may differ in size. ``one_light`` is
    for the picture of a module, whose light has one colour: false colour is undone, and nearly grey
    is grey. A `Source` is returned as it is.
    """
    if isinstance(data, Source):
        return data
    chosen, pattern = parse_channel(channel), parse_pattern(bayer)
    exclude = tuple(exclude)
    listed = isinstance(data, list | tuple) and any(map(_is_input, data))
    items = list(data) if listed and isinstance(data, list | tuple) else [data]
    parts: list[Part] = []
    notices: list[Notice] = []
    names: list[str] = []
    for index, item in enumerate(items):
        name = f"{label}[{index}]" if listed else label
        if isinstance(item, str | os.PathLike):
            names.append(os.fspath(item))
            paths, left_out = list_images(item, exclude=exclude)
            parts += [open_file(Request(path, max_pixels, channel_axis)) for path in paths]
            notices += left_out
        elif isinstance(item, Image):
            parts.append(image_part(item, name))
        else:
            parts.append(array_part(item, name, channel_axis, one_frame=listed))
    if pattern is not None:
        parts = [split_mosaic(part, pattern) for part in parts]
    elif one_light:
        options = {"keep_frame": len(parts) == 1, "refuse_unknown": chosen is None}
        parts = [undo_false_colour(part, **options) for part in parts]
    name = some_of(names, 2 if len(names) == 2 else 1) if len(names) == len(items) else label
    grey_test = is_nearly_grey if one_light else is_grey
    return Source(name, parts, chosen, notices, same_size=same_size, is_grey=grey_test)


def read(
    path: StrPath,
    *,
    channel: int | str | None = None,
    channel_axis: int | None = None,
    bayer: str | None = None,
    max_pixels: int = DEFAULT_MAX_PIXELS,
) -> Image:
    """Read an image, a multi-page file, a folder or a glob into memory, as raw counts.

    These are the pixels that `check` compares: nothing is rescaled, orientation tags are applied,
    and grey saved as RGB has one channel.

    Parameters
    ----------
    path : str or path-like
        TIFF, PNG, JPEG, BMP, PNM, FITS or ``.npy``, known by content; or a folder or glob of
        such files, which are taken in natural order.
    channel : int or "grey", optional
        Reduces colour to the channel with this index from 0, or to its unrounded grey value.
    channel_axis : int, optional
        The axis of a ``.npy`` or FITS file that holds colour.
    bayer : {"RGGB", "BGGR", "GRBG", "GBRG"}, optional
        The file is a colour mosaic with this top left block. It is read at half the size, with
        the channels red, green of red's rows, green of blue's rows, and blue.
    max_pixels : int, default 500 million
        Larger frames are refused before they are decoded.

    Returns
    -------
    Image
        Its ``pixels`` are frames x rows x columns x channels.

    Raises
    ------
    InputError
        If a file cannot be read, or could be read in more than one way.

    Examples
    --------
    >>> import pathlib
    >>> import tempfile
    >>> import imgtest
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "frame.pgm")
    ...     _ = path.write_text("P2  4 2  1023   10 20 11 21   30 40 31 41")
    ...     image, mosaic = imgtest.read(path), imgtest.read(path, bayer="RGGB")
    >>> image.pixels.shape, image.bits
    ((1, 2, 4, 1), 10)
    >>> mosaic.pixels[0].tolist()
    [[[10, 20, 30, 40], [11, 21, 31, 41]]]
    """
    source = open_source(
        path, channel=channel, channel_axis=channel_axis, bayer=bayer, max_pixels=max_pixels
    )
    if len(source.shape) > 2:
        raise InputError(
            f"{source.name} has frames of the shape {source.shape}, not rows x columns. Mark "
            "colour with channel_axis=, or pass the path straight to check or estimate."
        )
    shape = (source.count, *(1, *source.shape)[-2:])
    pixels = np.empty((*shape, source.channels), source.dtype) if source.count > 1 else None
    valid = opacity = None
    for index, frame in enumerate(source.frames()):
        if pixels is None:
            pixels = frame.pixels.reshape(*shape, source.channels)
        else:
            pixels[index] = frame.pixels
        if frame.valid is not None:
            if valid is None:
                valid = np.ones(shape, bool)
            valid[index] = frame.valid
        if frame.opacity is not None:
            if opacity is None:
                opacity = np.ones(shape, np.float32)
            opacity[index] = frame.opacity
    assert pixels is not None
    return Image(pixels, valid, source.bits, tuple(source.notices), opacity)


def _is_input(item: object) -> bool:
    """Tells a list of inputs from an array that is written as nested lists of numbers."""
    return isinstance(item, str | os.PathLike | Image) or getattr(item, "ndim", 0) > 0
