"""Knowing a file's format by its content, and handing it to the module that reads it."""

import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import numpy as np

from imgtest.errors import InputError
from imgtest.images.formats.common import RAW_SUFFIXES, Request, damaged
from imgtest.images.formats.packed import is_packed, open_unpacked
from imgtest.images.frame import Frame, Part

_HEAD_BYTES = 512
_SUPPORTED = "TIFF, PNG, JPEG, BMP, PNM, FITS or .npy"

# Each key is a module of this package with a function ``describe(request) -> Part``.
_SIGNATURES = {
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "png": rb"\x89PNG\r\n\x1a\n",
    "jpeg": rb"\xff\xd8\xff",
    "bmp": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "pnm": rb"P[1-6]\s+(#|\d+\s+[\d#])",
    "fits": rb"SIMPLE  = ",
    "npy": rb"\x93NUMPY",
}
_UNSUPPORTED = {
    "a GIF image": rb"GIF8[79]a",
    "a WebP image": rb"RIFF....WEBP",
    "a JPEG 2000 image": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "a HEIF or AVIF image": rb"....ftyp(hei[cx]|mif1|avif)",
    "a DICOM image": rb".{128}DICM",
    "a camera raw file": rb"II\*\0....CR\x02|IIRO|IIU\0|FUJIFILMCCD|....ftypcrx",
}
# Notepad and PowerShell's ">" write UTF-8 or UTF-16 with a mark in front.
_PNM_AFTER_MARK = rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff\0)P\0?[1-6]"
_EXTENSION = re.compile(
    r"(\.ome)?\.(tiff?|btf|tf8|png|jpe?g|jpe|jfif|bmp|dib|p[bgpnaf]m|fits?|fts|fz|npy"
    r"|gif|webp|jp2|j2k|jxl|hei[cf]|avif|dcm|exr)(\.(fz|gz|bz2|xz|z))?$",
    re.IGNORECASE,
)


def looks_like_image(path: Path) -> bool:
    """Whether a file in a folder is meant as an image, be it readable or not."""
    named = _EXTENSION.search(path.name) or path.suffix.lower() in RAW_SUFFIXES
    return bool(named) or holds_image(path)


def without_extension(name: str) -> str:
    """Only an image's extension goes, so the 2 of "cell.2" stays and all of ".fits.gz" goes."""
    return _EXTENSION.sub("", name)


def holds_image(path: Path) -> bool:
    return bool(_match(_SIGNATURES | _UNSUPPORTED, _head_if_readable(path)))


def refuse_lfs_pointer(path: Path, expected: str) -> None:
    """A clone without Git LFS has a short text in place of each large file."""
    if _head_if_readable(path).startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not the {expected}. Run: git lfs pull")


def open_file(request: Request) -> Part:
    """Read a file's header, but none of its pixels."""
    with decoding(request.name):
        if not stat.S_ISREG(request.path.stat().st_mode):
            raise InputError(f"{request.name} is a pipe or a device. Save the image to a file.")
        kind = _format(request.path)
        if kind == "fits":
            _require_astropy(request.name)
        part: Part = import_module(f"{__name__}.{kind}").describe(request)
    return part


def decoded(part: Part) -> Iterator[Frame]:
    """A part's frames, held to what its header promised."""
    if part.path is None:
        yield from part.decode()
        return
    frames = part.decode()
    for _ in range(part.count):
        with decoding(part.name):
            frame = next(frames, None)
        if (
            frame is None
            or frame.pixels.shape != (*part.shape, part.channels)
            or not np.can_cast(frame.pixels.dtype, part.dtype)
        ):
            raise InputError(
                f"{part.name}: the pixels do not match the header. The file is damaged, or "
                "changed while it was read; copy or save it again."
            )
        yield frame


@contextmanager
def decoding(name: str) -> Iterator[None]:
    """Turn whatever a decoder raises into an `InputError`: each codec has its own exceptions."""
    try:
        yield
    except (InputError, ImportError):
        raise
    except MemoryError as error:
        raise InputError(f"{name} does not fit into memory. Crop or bin the image.") from error
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise InputError(
                f"{name} cannot be opened: {error.strerror}. Check the path and its permissions."
            ) from error
        raise damaged(name, str(error) or type(error).__name__) from error


def _format(path: Path) -> str:
    name, head = str(path), _head(path)
    if not head:
        raise InputError(f"{name} is empty (0 bytes). Copy or save it again.")
    if kind := _match(_UNSUPPORTED, head):
        raise InputError(f"{name} is {kind}, which is not supported. Save it as {_SUPPORTED}.")
    if module := _match(_SIGNATURES, head):
        return module
    refuse_lfs_pointer(path, "image")
    if is_packed(head):
        raise InputError(f"{name} is compressed, and is either damaged or no FITS file. Unpack it.")
    if re.match(_PNM_AFTER_MARK, head):
        raise InputError(
            f"{name} starts with a byte-order mark, which PNM forbids. Save it as ASCII text."
        )
    raise InputError(f"{name} is not an image in a known format. Give {_SUPPORTED}.")


def _require_astropy(name: str) -> None:
    try:
        import_module("astropy.io.fits")
    except ImportError as error:
        raise InputError(
            f"{name} is a FITS file, which needs astropy. Run: pip install 'imgtest[fits]'"
        ) from error


def _head(path: Path) -> bytes:
    """The first bytes of the file, or of the FITS file that is packed in it."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if is_packed(head):
        with open_unpacked(path) as file:
            if re.match(_SIGNATURES["fits"], unpacked := file.read(_HEAD_BYTES)):
                return unpacked
    return head


def _head_if_readable(path: Path) -> bytes:
    try:
        return _head(path) if path.is_file() else b""
    except Exception:  # each kind of packed file has its own errors
        return b""


def _match(signatures: dict[str, bytes], head: bytes) -> str | None:
    return next((key for key, sign in signatures.items() if re.match(sign, head, re.DOTALL)), None)
