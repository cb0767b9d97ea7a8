"""PBM, PGM and PPM. Read here because Pillow rescales counts by the file's maximum value."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from imgtest.errors import InputError
from imgtest.images.formats.common import Request, damaged
from imgtest.images.frame import Frame, Part, working_dtype

_FIELD = rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)"
_BITMAP_HEADER = re.compile(rb"\s*P([14])" + _FIELD * 2 + rb"()\s")
_HEADER = re.compile(rb"\s*P([2356])" + _FIELD * 3 + rb"\s")
_LONGEST_HEADER = 1 << 14


@dataclass(frozen=True)
class _Header:
    kind: int
    shape: tuple[int, int, int]
    maximum: int

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(">u2" if self.maximum > 255 else "u1")

    @property
    def is_text(self) -> bool:
        return self.kind <= 3

    @property
    def nbytes(self) -> int:
        if self.kind == 4:
            return self.shape[0] * ((self.shape[1] + 7) // 8)
        return math.prod(self.shape) * self.dtype.itemsize


def describe(request: Request) -> Part:
    size = request.path.stat().st_size
    with request.path.open("rb") as file:
        header = _read_header(file)
        if header is None or not 0 < header.maximum < 65536:
            raise damaged(request.name, "its header cannot be read")
        request.require_size(header.shape[:2])
        starts = [file.tell()]
        # Binary files may hold one image after another.
        while not header.is_text:
            if file.seek(starts[-1] + header.nbytes) > size:
                raise damaged(request.name, "it ends early")
            following = _read_header(file)
            if following is None:
                _require_end(request.name, file, starts[-1])
                break
            if following != header:
                raise InputError(
                    f"{request.name}: image {len(starts) + 1} differs from the first in size or "
                    "depth. Save the images as separate files."
                )
            starts.append(file.tell())
    bits, decode = header.maximum.bit_length(), partial(_decode, request, header, starts)
    return request.part(header.shape[:2], header.shape[2], bits, decode, count=len(starts))


def _read_header(file: BinaryIO) -> _Header | None:
    """The header at the file's position, which moves on to the pixels if there is one."""
    start = file.tell()
    text = file.read(_LONGEST_HEADER)
    match = _HEADER.match(text) or _BITMAP_HEADER.match(text)
    file.seek(start + (match.end() if match else 0))
    if match is None:
        return None
    kind, columns, rows, maximum = (int(field or 1) for field in match.groups())
    return _Header(kind, (rows, columns, 3 if kind in (3, 6) else 1), maximum)


def _require_end(name: str, file: BinaryIO, start: int) -> None:
    rest = file.read(_LONGEST_HEADER)
    file.seek(start - 1)
    # A header that ends in CR LF leaves a byte over, and would shift every pixel by it.
    if rest.strip() or (rest and file.read(2) == b"\r\n"):
        raise damaged(name, "it holds more bytes than its header accounts for")


def _decode(request: Request, header: _Header, starts: list[int]) -> Iterator[Frame]:
    with request.path.open("rb") as file:
        for start in starts:
            file.seek(start)
            values = _text_values(file, header) if header.is_text else _binary_values(file, header)
            if values.min() < 0 or values.max() > header.maximum:
                raise damaged(request.name, f"it holds values beyond its maximum {header.maximum}")
            pixels = values.astype(working_dtype(header.dtype)).reshape(header.shape)
            yield Frame(1 - pixels if header.kind in (1, 4) else pixels)  # in a bitmap 1 is black


def _text_values(file: BinaryIO, header: _Header) -> NDArray[Any]:
    text = re.sub(rb"#[^\r\n]*", b"", file.read())
    if header.kind == 1:  # bits need no space between them
        return np.frombuffer(b"".join(text.split()), np.uint8) - ord("0")
    return np.fromiter((int(word[0]) for word in re.finditer(rb"\S+", text)), np.int64)


def _binary_values(file: BinaryIO, header: _Header) -> NDArray[Any]:
    values = np.frombuffer(file.read(header.nbytes), header.dtype)
    if header.kind == 4:
        return np.unpackbits(values.reshape(header.shape[0], -1), axis=1, count=header.shape[1])
    return values
