"""PNG, through imagecodecs because Pillow cuts 16-bit colour to 8 bits."""

import os
import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import imagecodecs

from imgtest.images.formats.common import Request, damaged, split_alpha, unsupported
from imgtest.images.formats.logs import silenced
from imgtest.images.formats.orientation import exif_orientation, upright, upright_shape
from imgtest.images.frame import Frame, Part

_COLOUR, _PALETTE = 2, 3


def describe(request: Request) -> Part:
    with request.path.open("rb") as file:
        columns, rows, depth, kind = struct.unpack(">16xIIBB", file.read(26))
        request.require_size((rows, columns))
        orientation = _orientation(request.name, file)
    bits = 8 if kind == _PALETTE else depth
    shape, channels = upright_shape(rows, columns, orientation), 3 if kind & _COLOUR else 1
    return request.part(shape, channels, bits, partial(_decode, request.path, bits, orientation))


def _orientation(name: str, file: BinaryIO) -> int:
    """Walk the chunks to the end, which also shows up animations and cut-off files."""
    orientation = 1
    file.seek(8)
    while len(head := file.read(8)) == 8:
        length, chunk = struct.unpack(">I4s", head)
        if chunk == b"IEND":
            return orientation
        content = file.read(min(length, 1 << 20)) if chunk in (b"eXIf", b"acTL") else b""
        if chunk == b"eXIf":
            orientation = exif_orientation(content)
        elif chunk == b"acTL" and int.from_bytes(content[:4]) > 1:
            raise unsupported(name, "is an animation")
        file.seek(length - len(content) + 4, os.SEEK_CUR)
    raise damaged(name, "it ends early")


def _decode(path: Path, bits: int, orientation: int) -> Iterator[Frame]:
    with silenced():
        frame = split_alpha(imagecodecs.png_decode(path.read_bytes()))
    if bits < 8:
        # libpng stretches 1, 2 and 4 bits to 0-255.
        frame = replace(frame, pixels=frame.pixels >> (8 - bits))
    yield upright(frame, orientation)
