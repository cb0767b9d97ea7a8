"""Files that are compressed as a whole, as FITS files often are."""

from importlib import import_module
from pathlib import Path
from typing import BinaryIO

# The first bytes of each kind, and the module of the standard library that opens it.
_MODULES = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\0": "lzma"}


def is_packed(head: bytes) -> bool:
    return head.startswith(tuple(_MODULES))


def open_unpacked(path: Path) -> BinaryIO:
    """The content of a file, compressed or not. Seeking backwards unpacks it again."""
    with path.open("rb") as file:
        head = file.read(max(map(len, _MODULES)))
    for start, module in _MODULES.items():
        if head.startswith(start):
            return import_module(module).open(path)
    return path.open("rb")
