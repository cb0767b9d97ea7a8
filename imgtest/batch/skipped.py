"""What a folder holds besides images, so that a lot cannot pass with part of it unseen."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from imgtest.errors import InputError, Notice, some_of
from imgtest.images import skipped_files
from imgtest.report.text import counted


def skipped_notices(
    patterns: Sequence[str], *, recursive: bool, accounted: Iterable[str | Path]
) -> Iterator[Notice]:
    """``accounted`` are the run's other inputs and its outputs, which need no mention."""
    skipped: dict[str, Path] = {}
    for pattern in patterns:
        with suppress(InputError, OSError):  # such an input gets an error of its own
            skipped |= {os.path.abspath(p): p for p in skipped_files(pattern, recursive=recursive)}
    for path in accounted:
        skipped.pop(os.path.abspath(path), None)
    folders = [path for path in skipped.values() if path.is_dir()]
    by_extension = defaultdict(list)  # so that many side files cannot hide one of another kind
    for path in skipped.values():
        if not path.is_dir():
            by_extension[path.suffix.lower()].append(path)
    if by_extension:
        files = counted(len(skipped) - len(folders), "file")
        names = "; ".join(map(some_of, by_extension.values()))
        yield Notice(
            "files-skipped",
            f"Skipped {files} in no known image format: {names}. "
            "Convert any that belong to the lot.",
        )
    if folders:
        yield Notice(
            "folders-skipped",
            f"Skipped {counted(len(folders), 'subfolder')}: {some_of(folders)}. "
            "--recursive includes subfolders.",
        )
