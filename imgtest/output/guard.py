"""Refusing outputs that would fail or do harm, before any work is done."""

import os
from collections.abc import Iterable
from pathlib import Path

from imgtest.errors import InputError
from imgtest.output.atomic import StrPath, require_writable
from imgtest.output.identity import file_identity


def guard_outputs(
    outputs: Iterable[StrPath | None],
    inputs: Iterable[StrPath | None],
    own: bytes = b"Matplotlib",
) -> None:
    """Refuse, before any work is done, outputs that cannot be written or would replace a file
    in ``inputs``, one another, or any image that does not carry the mark ``own``."""
    wanted = [path for path in outputs if path is not None]
    if not wanted:
        return
    taken = {file_identity(path): "an input" for path in inputs if path is not None}
    for path in wanted:
        key = file_identity(path)
        if key in taken:
            raise InputError(f"{os.fspath(path)}: is also {taken[key]}. Choose another name.")
        taken[key] = "another output"
        require_writable(path)
        _require_no_image(Path(path), own)


def _require_no_image(path: Path, own: bytes) -> None:
    """In ``-o *.tif`` the output's name was forgotten, and the first image would be replaced."""
    from imgtest.images.formats import holds_image

    if holds_image(path):
        with open(path, "rb") as file:
            if own not in file.read(4096):
                raise InputError(f"{path}: is an image, which would be lost. Choose another name.")
