"""BMP."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from imgtest.images.formats.common import Request, damaged, split_alpha, unsupported
from imgtest.images.frame import Frame, Part, with_alpha

_RUN_LENGTH, _BIT_FIELDS = (1, 2), 3
_UNCOMPRESSED = (0, _BIT_FIELDS)
_HEADER_WITH_ALPHA = 56  # bytes; after a shorter header the fourth mask would be the first pixel


def describe(request: Request) -> Part:
    with request.path.open("rb") as file:
        head = file.read(160)
    start, header, columns, rows, depth, compression = struct.unpack_from("<10xIIii2xHI", head)
    if header < 40 or compression not in _RUN_LENGTH + _UNCOMPRESSED:
        raise unsupported(request.name, "is a rare kind of BMP")
    if depth == 16:
        # Machine-vision cameras put grey counts here, where the format means 5-bit colours.
        raise unsupported(request.name, "is a 16-bit BMP, packed colour or grey by its writer")
    top_first, rows = rows < 0, abs(rows)
    request.require_size((rows, columns))
    end = start + rows * ((columns * depth + 31) // 32 * 4)
    if compression in _UNCOMPRESSED and end > request.path.stat().st_size:
        raise damaged(request.name, "it ends early")
    if compression == _BIT_FIELDS:
        masks = struct.unpack_from(f"<{4 if header >= _HEADER_WITH_ALPHA else 3}I", head, 54)
        widths = {mask.bit_count() for mask in masks[:3]}
        if depth != 32 or len(widths) > 1 or not 0 < (bits := widths.pop()) <= 16:
            raise unsupported(request.name, "is a rare kind of BMP")
        decode = partial(_decode_fields, request.path, start, (rows, columns), top_first, masks)
        return request.part((rows, columns), 3, bits, decode)
    palette = head[14 + header :]
    bilevel = depth == 1 and {palette[:3], palette[4:7]} == {b"\0\0\0", b"\xff\xff\xff"}
    decode = partial(_decode, request.path, compression in _RUN_LENGTH, bilevel)
    return request.part((rows, columns), 3, 1 if bilevel else 8, decode)


def _decode(path: Path, run_length: bool, bilevel: bool) -> Iterator[Frame]:
    pixels = _decode_runs(path) if run_length else imagecodecs.bmp_decode(path.read_bytes())
    frame = split_alpha(pixels >> 7 if bilevel else pixels)
    # A grey palette decodes to one channel, but the header promised three.
    yield replace(frame, pixels=np.broadcast_to(frame.pixels, (*pixels.shape[:2], 3)))


def _decode_fields(
    path: Path, start: int, shape: tuple[int, int], top_first: bool, masks: tuple[int, ...]
) -> Iterator[Frame]:
    """Done here because imagecodecs finds an alpha mask where the header has none."""
    words = np.fromfile(path, "<u4", shape[0] * shape[1], offset=start).reshape(shape)
    words = words if top_first else words[::-1]
    fields = [_field(words, mask) for mask in masks if mask]
    pixels = np.stack(fields[:3], axis=-1)
    if len(fields) == 3:
        yield Frame(pixels)
    else:
        yield with_alpha(pixels, fields[3], 2 ** masks[3].bit_count() - 1)


def _field(words: NDArray[np.uint32], mask: int) -> NDArray[Any]:
    shift = (mask & -mask).bit_length() - 1
    if (mask >> shift).bit_length() != mask.bit_count():
        raise ValueError("a colour mask has gaps")
    return ((words & mask) >> shift).astype(np.min_scalar_type(mask >> shift))


def _decode_runs(path: Path) -> NDArray[Any]:
    # The plugin's class, unlike Image.open, does not apply Pillow's global size limit.
    from PIL.BmpImagePlugin import BmpImageFile

    with BmpImageFile(path) as picture:
        return np.array(picture.convert("RGB"))
