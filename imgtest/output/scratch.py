"""A temporary file for data that would not fit into memory."""

import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from imgtest.errors import InputError


class ScratchFile(io.FileIO):
    """It has no name and no buffer. A full or unusable temporary folder raises `InputError`."""

    def __init__(self) -> None:
        with _explaining(), tempfile.TemporaryFile(buffering=0) as file:
            super().__init__(os.dup(file.fileno()), "r+")

    def write(self, data: Any) -> int:
        """Write all of ``data``, where the system may take only a part at a time."""
        rest = whole = memoryview(data).cast("B")
        with _explaining():
            while rest:
                rest = rest[super().write(rest) :]
        return len(whole)


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        folder = f" {tempfile.tempdir}" if tempfile.tempdir else ""
        raise InputError(
            f"The temporary folder{folder} cannot be written ({error.strerror or error}). Free "
            "some space there, or set TMPDIR to another folder."
        ) from error
