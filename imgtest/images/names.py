"""File names as people order and compare them."""

import os
import re
import unicodedata
from pathlib import Path

StrPath = str | os.PathLike[str]

_DIGITS = re.compile(r"(\d+)")


def natural_key(path: StrPath) -> tuple[list[list[str | int]], str]:
    """A sort key that puts ``c2.tif`` before ``C10.tif``, folder by folder."""
    path = Path(path)
    words = (*path.parent.parts, path.stem, path.suffix)
    pieces = (enumerate(_DIGITS.split(folded(word))) for word in words)
    return [[int(text) if i % 2 else text for i, text in word] for word in pieces], str(path)


def composed(name: str) -> str:
    """macOS hands out an accented letter as two code points, where other systems use one."""
    return unicodedata.normalize("NFC", name)


def folded(name: str) -> str:
    return composed(name).casefold()
