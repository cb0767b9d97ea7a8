"""Writing one file whole or not at all, and finding out beforehand whether that can be done."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from imgtest.errors import InputError
from imgtest.images.names import StrPath

_TRIAL_BYTES = 8192  # more than a file system keeps in a folder's entry, so a full disk shows
_REMEDIES = {
    errno.ENOSPC: "Free some space, or choose another place",
    errno.EACCES: "Close it if another program has it open, or choose another place",
}


@contextmanager
def atomic_write(path: StrPath) -> Iterator[BinaryIO]:
    """Open a hidden file beside ``path``, and give it that name once it is complete."""
    target = Path(os.path.realpath(path))
    with _hidden_beside(path) as partial:
        with open(partial, "xb") as stream:
            _copy_permissions(target, partial)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, target)


def require_writable(path: StrPath) -> None:
    """Raise what `atomic_write` would raise now, but leave ``path`` as it is."""
    with _hidden_beside(path) as trial:
        trial.write_bytes(os.urandom(_TRIAL_BYTES))
        with suppress(FileNotFoundError):
            open(path, "r+b").close()  # it may be read-only, or open in Excel


@contextmanager
def _hidden_beside(path: StrPath) -> Iterator[Path]:
    target = Path(os.path.realpath(path))
    hidden = target.parent / f".imgtest-{os.urandom(6).hex()}.partial"
    try:
        if obstacle := _obstacle(target):
            raise InputError(f"{os.fspath(path)}: {obstacle}.")
        yield hidden
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Choose another place")
        raise InputError(
            f"{os.fspath(path)}: cannot be written ({error.strerror or error}). {remedy}."
        ) from error
    finally:
        with suppress(OSError):
            hidden.unlink()


def _obstacle(target: Path) -> str | None:
    if target.exists() and not target.is_file():
        return "is a folder or a device. Give the name of a file"
    if not target.parent.is_dir():
        return "its folder does not exist. Create the folder first"
    if not os.access(target.parent, os.W_OK):
        return "its folder is read-only. Choose another place"
    return None


def _copy_permissions(old: Path, new: Path) -> None:
    """As far as the file system and the user's rights allow."""
    with suppress(OSError):
        status = old.stat()
        if hasattr(os, "chown"):
            for owner in (-1, status.st_uid):  # any member may set the group, only root the owner
                with suppress(OSError):
                    os.chown(new, owner, status.st_gid)
        new.chmod(stat.S_IMODE(status.st_mode))
