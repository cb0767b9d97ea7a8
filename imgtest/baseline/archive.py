"""Named arrays in a zip archive, as in NumPy's ``.npz``.

``np.load`` would allocate whatever a damaged header asks for, and ``np.savez`` stores the date.
"""

import math
import struct
import zipfile
from collections.abc import Iterable, Mapping
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from imgtest.detectors.learnt import require

_PACKED = ("area", "module_area", "spread")  # the others shrink little, and would load more slowly
_LOCAL_HEADER = struct.Struct("<26xHH")  # it ends in the lengths of the name and the extra field
_BEST_DEFLATE = 1032  # the highest ratio of compression that deflate can reach


def write_arrays(stream: BinaryIO, arrays: Mapping[str, np.ndarray | None]) -> None:
    with zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            if array is not None:
                entry = zipfile.ZipInfo(f"{name}.npy")  # without a date, so that files repeat
                if name.startswith(_PACKED):
                    entry.compress_type = zipfile.ZIP_DEFLATED
                with archive.open(entry, "w", force_zip64=True) as member:
                    npy.write_array(member, array, allow_pickle=False)


class Arrays:
    """The members of an open archive. Raises ValueError if its directory is damaged."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        _require_true_directory(archive)
        self._archive = archive

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._archive.namelist()

    def require_members(self, names: Iterable[str]) -> None:
        """Notices a member that was taken out of a sound archive, as by a zip tool."""
        for name in names:
            if name not in self:
                raise ValueError(f"it lacks its {name}")

    def read(
        self, name: str, shape: tuple[int | None, ...], kind: str, *, gaps: bool = False
    ) -> np.ndarray:
        """Read a member only once its header has this shape and kind of type.

        None fits any length, and ``gaps`` allows NaN. Raises KeyError if there is no such member,
        and ValueError if it does not fit.
        """
        with self._archive.open(f"{name}.npy") as member:
            require(npy.read_magic(member) == (1, 0), name)
            try:
                found, _, dtype = npy.read_array_header_1_0(member)
            except Exception as error:  # NumPy parses it as Python, which can raise anything
                raise ValueError(f"the header of its {name} is unreadable") from error
            fits = len(found) == len(shape) and all(
                length > 0 and wanted in (None, length)
                for length, wanted in zip(found, shape, strict=True)
            )
            size = self._archive.getinfo(f"{name}.npy").file_size - member.tell()
            require(fits and dtype.kind == kind and math.prod(found) * dtype.itemsize == size, name)
            member.seek(0)
            try:
                array = npy.read_array(member, allow_pickle=False)
            except MemoryError as error:
                raise ValueError(f"its {name} declares {size:,} bytes, beyond memory") from error
        require(kind != "f" or gaps or np.isfinite(array).all(), name)
        return np.require(array, dtype.newbyteorder("="), "C")


def _require_true_directory(archive: zipfile.ZipFile) -> None:
    """Hold the zip directory, which has no checksum, to the members that the file really has.

    One flipped bit there can rename a member, or hide all that follow. An optional one, such as the
    mask, would then seem never to have been stored.
    """
    assert archive.fp is not None
    entries = sorted(archive.infolist(), key=lambda entry: entry.header_offset)
    starts = [*(entry.header_offset for entry in entries), archive.start_dir]
    ends = [0]
    for entry in entries:
        archive.open(entry).close()  # which compares the name with that in the member's own header
        archive.fp.seek(entry.header_offset)
        lengths = _LOCAL_HEADER.unpack(archive.fp.read(_LOCAL_HEADER.size))
        ends.append(archive.fp.tell() + sum(lengths) + entry.compress_size)
        ratio = 1 if entry.compress_type == zipfile.ZIP_STORED else _BEST_DEFLATE
        if ends[-1] > archive.start_dir or entry.file_size > ratio * entry.compress_size:
            raise ValueError(
                f"{entry.filename} declares {entry.file_size:,} bytes, more than the file holds"
            )
    # Some tools put a data descriptor after each member. That is shorter than any member.
    if not all(
        0 <= start - end < _LOCAL_HEADER.size for start, end in zip(starts, ends, strict=True)
    ):
        raise ValueError("its directory does not list all its members")
