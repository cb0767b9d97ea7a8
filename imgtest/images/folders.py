"""Expanding folders and globs to image files in natural order."""

import os
import re
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from imgtest.errors import InputError, Notice, some_of
from imgtest.images.formats import looks_like_image
from imgtest.images.names import StrPath, folded, natural_key

_WILDCARD = re.compile(r"[*?\[]")


class AllExcludedError(InputError):
    """A folder or glob holds images, but only such as were to be left out."""


def list_images(
    pattern: StrPath, *, recursive: bool = False, exclude: Iterable[StrPath] = ()
) -> tuple[list[Path], list[Notice]]:
    """The image files that one file name, folder or glob stands for, in natural order.

    Broken files with an image's extension stay in the list, so that they get an error. The files
    and subfolders in ``exclude`` are left out of folders and globs, each with a notice.
    """
    name = os.fspath(pattern)
    path = _path_of(name)
    if _is_file(path):
        return [path], []
    found = _files(name, path, recursive)
    images = sorted({file for file in found if looks_like_image(file)}, key=natural_key)
    if not images:
        raise InputError(_nothing_found(name, path, recursive))
    kept, left_out = _without(images, exclude, path)
    if not kept:
        raise AllExcludedError(
            f"{name} holds no image besides the reference, mask or dark frame. "
            "Give the images to test."
        )
    message = f"Left out of {name}, being the reference, mask or dark frame: {some_of(left_out)}."
    return kept, [Notice("left-out", message)] if left_out else []


def skipped_files(pattern: StrPath, *, recursive: bool = False) -> list[Path]:
    """The files and subfolders that `list_images` passes over, hidden ones aside."""
    name = os.fspath(pattern)
    path = _path_of(name)
    found = set() if _is_file(path) else set(_files(name, path, recursive))
    if path.is_dir() and not recursive:
        found |= {entry for entry in _entries(path) if not entry.name.startswith(("__", "@"))}
    return sorted((p for p in found if p.is_dir() or not looks_like_image(p)), key=natural_key)


def root_of(pattern: str) -> Path:
    """The folder from which names count: the one given, a file's own, or where a glob starts."""
    path = _path_of(pattern)
    return next(folder for folder in (path, *path.parents) if os.path.isdir(folder))


def spans_folders(pattern: str) -> bool:
    """Whether this is a glob that can match in more than one folder."""
    path = Path(pattern).expanduser()
    return bool(_WILDCARD.search(pattern)) and (path.name == "**" or not path.parent.is_dir())


def _path_of(name: str) -> Path:
    if not name:
        raise InputError("The path is empty. Give an image, a folder or a quoted glob.")
    return Path(name if os.path.lexists(name) else os.path.expanduser(name))


def _is_file(path: Path) -> bool:
    """A broken link and a device count too, so that they get an error of their own."""
    return os.path.lexists(path) and not os.path.isdir(path)


def _files(name: str, path: Path, recursive: bool) -> list[Path]:
    try:
        return _expand(name, path, recursive)
    except OSError as error:
        raise InputError(
            f"{error.filename or name} cannot be listed: {error.strerror}. Check its permissions."
        ) from error


def _expand(name: str, path: Path, recursive: bool) -> list[Path]:
    if path.is_dir():
        matches = [path]
    elif _WILDCARD.search(name):
        # A folder that a glob happens to match is entered only on request.
        matches = [match for match in _glob(path) if recursive or not match.is_dir()]
    else:
        raise InputError(f"{name}: no such file or folder. Check the path and its spelling.")
    files = []
    for match in matches:
        if not match.is_dir():
            files.append(match)
            continue
        for folder in _tree(match, set()) if recursive else [match]:
            files += [entry for entry in _entries(folder) if not entry.is_dir()]
    return files


def _glob(pattern: Path) -> list[Path]:
    """Like the shell's expansion, but the same on every system and safe for brackets in names."""
    matches = [Path()]
    parts = (*pattern.parts, "*") if pattern.name == "**" else pattern.parts
    for part in parts:
        folders = [match for match in matches if match.is_dir()]
        matches = [match for folder in folders for match in _matches(folder, part)]
    return matches


def _matches(folder: Path, part: str) -> list[Path]:
    if part == "**":
        return list(_tree(folder, set()))
    if os.path.lexists(folder / part):
        return [folder / part]
    if not _WILDCARD.search(part):
        return []
    entries = _entries(folder)
    # Brackets are first taken as part of the name, and only then as a set of characters.
    for wanted in (folded(part).replace("[", "[[]"), folded(part)):
        if matches := [entry for entry in entries if fnmatchcase(folded(entry.name), wanted)]:
            return matches
    return []


def _tree(folder: Path, seen: set[str]) -> Iterator[Path]:
    """A folder and those below it; ``seen`` ends loops of symbolic links."""
    real = os.path.realpath(folder)
    if real not in seen:
        seen.add(real)
        yield folder
        for entry in sorted(filter(Path.is_dir, _entries(folder)), key=natural_key):
            yield from _tree(entry, seen)


def _entries(folder: Path) -> list[Path]:
    return [
        folder / name
        for name in os.listdir(folder)
        if not name.startswith(".") and name.lower() not in ("thumbs.db", "__macosx", "@eadir")
    ]


def _without(
    images: list[Path], exclude: Iterable[StrPath], root: Path
) -> tuple[list[Path], list[Path]]:
    """Split into the images that stay and those that are excluded, however they are spelled."""
    unwanted = {_entry(Path(os.path.expanduser(path))) for path in exclude} - {None}
    if not unwanted:
        return images, []
    # If the input lies inside an excluded folder, that folder does not exclude it.
    asked = {root, *root.parents}
    folders = {folder for image in images for folder in image.parents} - asked
    barred = {folder for folder in folders if _entry(folder) in unwanted}
    kept: list[Path] = []
    left_out: list[Path] = []
    for image in images:
        excluded = _entry(image) in unwanted or not barred.isdisjoint(image.parents)
        (left_out if excluded else kept).append(image)
    return kept, left_out


def _entry(path: Path) -> tuple[int, str] | None:
    """Equal for all spellings of one entry in a folder. A hard link to the file is another one."""
    try:
        return path.stat().st_ino, folded(os.path.realpath(path))
    except OSError:
        return None


def _nothing_found(name: str, path: Path, recursive: bool) -> str:
    if not path.is_dir():
        return f"{name}: no such file, and no image matches it as a glob. Check the path."
    if not recursive and any(map(Path.is_dir, _entries(path))):
        return (
            f"{name}: the folder holds no images, only subfolders. Name one of them, or use "
            "batch with --recursive."
        )
    return f"{name}: the folder holds no images. Give a folder of TIFF, PNG or other image files."
