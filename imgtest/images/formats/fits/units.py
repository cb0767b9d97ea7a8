"""The header and data units (HDUs) of a FITS file: where they lie, and whether they are whole.

astropy parses the headers and decompresses tiles. The file is walked here, forwards and once,
because astropy only warns of a cut-off file and cannot seek quickly in a gzipped one.
"""

import io
import math
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from numpy.typing import NDArray

_BLOCK = 2880  # bytes; headers and data are padded to whole blocks
_END_CARD = re.compile(rb"(?:.{80})*?END[ \0]{5}", re.DOTALL)
_LONGEST_HEADER = 10_000  # blocks; without a limit, a header that lost its END would fill memory
_SUMMED_AT_ONCE = 2**22  # bytes
_ALL_ONES = 2**32 - 1
_STORED = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}

_filtering = threading.Lock()


@contextmanager
def quiet_astropy() -> Iterator[None]:
    """For one thread at a time: two would restore each other's filters, and leave one set."""
    with _filtering, warnings.catch_warnings(action="ignore", category=AstropyWarning):
        yield


@dataclass(frozen=True, eq=False)
class Unit:
    """``start``, ``data_start`` and ``end`` are places in the file. ``end`` has no padding."""

    header: fits.Header
    start: int
    data_start: int
    end: int
    data_intact: bool = True  # as far as DATASUM tells
    header_intact: bool = True  # as far as CHECKSUM tells

    @property
    def is_tiled(self) -> bool:
        """Whether this is a table that holds an image as compressed tiles."""
        return self.header.get("ZIMAGE") is True

    @property
    def is_image(self) -> bool:
        plain = self.header.get("XTENSION", "IMAGE") == "IMAGE" and self.end > self.data_start
        return self.is_tiled or (plain and not self.header.get("GROUPS"))

    @property
    def shape(self) -> tuple[int, ...]:
        return _shape(self.header, "Z" * self.is_tiled)

    @property
    def stored(self) -> np.dtype[Any]:
        return np.dtype(_STORED[self.header["ZBITPIX" if self.is_tiled else "BITPIX"]])

    @property
    def is_lossy(self) -> bool:
        """Compressed tiles lose detail if floating point is quantised, or H-compress is scaled."""
        if not self.is_tiled:
            return False
        header = self.header
        quantised = "ZSCALE" in header or "ZSCALE" in header["TTYPE*"].values()
        names = (key for key in header["ZNAME*"] if header[key] == "SCALE")
        return quantised or any(header.get(key.replace("ZNAME", "ZVAL")) for key in names)


def walk_units(file: BinaryIO) -> Iterator[Unit]:
    """Raises ValueError if the file is cut off. Padding after the last pixel may be absent."""
    start = 0
    while text := _header_text(file, start):
        header = fits.Header.fromstring(text)
        data_start = start + len(text)
        end = data_start + _data_bytes(header)
        data_intact = header_intact = True
        # By the standard a blank DATASUM is unknown, and CFITSIO takes 0 to be so too.
        if (stated := str(header.get("DATASUM", "")).strip()).isdecimal() and int(stated):
            total = _data_sum(file, _padded(end) - data_start)
            data_intact = total == int(stated)
            if str(header.get("CHECKSUM", "")).strip(" 0"):
                header_intact = _checksum(text, total) == _ALL_ONES
        else:
            file.seek(end - 1)
            if not file.read(1):
                raise ValueError("it ends early")
        if file.tell() < end:
            raise ValueError("it ends early")
        yield Unit(header, start, data_start, end, data_intact, header_intact)
        start = _padded(end)
    file.seek(0, io.SEEK_END)  # where a compressed file verifies its own checksum


def stored_values(
    file: BinaryIO, unit: Unit, shape: tuple[int, ...], pieces: int
) -> Iterator[NDArray[Any]]:
    """The image as an array of ``shape``, whole or in as many pieces as its first axis is long."""
    piece = (shape[0] // pieces, *shape[1:])
    if not unit.is_tiled:
        size = (unit.end - unit.data_start) // pieces
        for index in range(pieces):
            file.seek(unit.data_start + index * size)
            yield np.frombuffer(file.read(size), unit.stored.newbyteorder(">")).reshape(piece)
        return
    file.seek(unit.start)
    table = file.read(unit.end - unit.start).ljust(_padded(unit.end) - unit.start, b"\0")
    alone = io.BytesIO(fits.PrimaryHDU().header.tostring().encode() + table)
    leading = (0,) * (len(unit.shape) - len(shape))
    with quiet_astropy():
        section = fits.open(alone, do_not_scale_image_data=True)[1].section
    for index in range(pieces):
        with quiet_astropy():
            values = section[*leading, index * piece[0] : (index + 1) * piece[0]]
        yield values


def _header_text(file: BinaryIO, start: int) -> bytes | None:
    """None at the end of the file, or where what follows is no further unit."""
    file.seek(start)
    blocks = [file.read(_BLOCK)]
    if start and not _opens_a_unit(blocks[0]):
        return None
    while len(blocks[-1]) == _BLOCK and len(blocks) < _LONGEST_HEADER:
        if _END_CARD.match(blocks[-1]):
            return b"".join(blocks)
        blocks.append(file.read(_BLOCK))
    raise ValueError("one of its headers has no end")


def _opens_a_unit(block: bytes) -> bool:
    """The second card tells too, or a damaged first one would hide all the units from there on."""
    return block.startswith(b"X") or block.startswith(b"BITPIX", 80)


def _shape(header: fits.Header, prefix: str = "") -> tuple[int, ...]:
    axes = range(header[f"{prefix}NAXIS"], 0, -1)
    return tuple(int(header[f"{prefix}NAXIS{axis}"]) for axis in axes)


def _data_bytes(header: fits.Header) -> int:
    shape = _shape(header)[:-1] if header.get("GROUPS") else _shape(header)
    sizes = (header.get("GCOUNT", 1), header.get("PCOUNT", 0), *shape)
    if min(sizes) < 0:
        raise ValueError("a header gives a negative size")
    values = sizes[0] * (sizes[1] + math.prod(shape)) if shape else 0
    return int(values * np.dtype(_STORED[header["BITPIX"]]).itemsize)


def _padded(place: int) -> int:
    return place + -place % _BLOCK


def _data_sum(file: BinaryIO, size: int) -> int:
    total = 0
    while size and (data := file.read(min(size, _SUMMED_AT_ONCE))):
        total, size = _checksum(data, total), size - len(data)
    return total


def _checksum(data: bytes, total: int) -> int:
    """The ones' complement sum of ``total`` and the 32-bit words of ``data``."""
    words = np.frombuffer(data + bytes(-len(data) % 4), ">u4")
    total += int(words.sum(dtype=np.uint64))
    return total and (total - 1) % _ALL_ONES + 1
