"""The chain of a TIFF file's pages: whether it is whole, and whether it holds the real picture."""

import struct
from collections.abc import Iterator

from tifffile import PHOTOMETRIC, TiffFile, TiffPage

from imgtest.images.formats.common import RAW_SUFFIXES

# Tags that give the pixels their meaning: size, depth, description, predictor, palette and so on.
_VITAL_TAGS = frozenset(
    (254, 256, 257, 258, 259, 262, 266, 270, 274, 277, 278, 284, 317, 320, 322, 323, 338, 339, 347)
)
_SENSOR_DATA = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
_DNG_VERSION_TAG = 50706
_MOST_PAGES_OF_A_RAW_FILE = 4


def walk_pages(tiff: TiffFile) -> Iterator[tuple[TiffPage, bool]]:
    """Each page, and whether tifffile had to skip one of its tags. A broken chain raises."""
    seen: set[int] = set()
    following = None
    for listed in tiff.pages:
        page = listed.aspage()
        if page.offset in seen:
            raise ValueError("its pages form a loop")
        seen.add(page.offset)
        codes, following = _directory(tiff, page)
        lost = {code for code in codes if code not in page.tags}
        if lost & _VITAL_TAGS:
            raise ValueError(f"tag {min(lost & _VITAL_TAGS)} of page {len(seen)} cannot be read")
        yield page, bool(lost)
    if following != 0:
        raise ValueError(f"it breaks off after {len(seen)} of its pages")


def is_raw_preview(tiff: TiffFile, page: TiffPage) -> bool:
    """Whether ``page`` is the picture that a camera put beside its sensor's data."""
    if page.photometric in _SENSOR_DATA:
        return False
    # Some makers keep the sensor's data in a private tag, so that only the name tells.
    is_developed = page.samplesperpixel > 1
    if is_developed and tiff.filename.lower().endswith(RAW_SUFFIXES):
        return True
    if _DNG_VERSION_TAG in tiff.pages.first.tags:
        return True
    if len(tiff.pages) > _MOST_PAGES_OF_A_RAW_FILE:
        return False
    area = page.imagelength * page.imagewidth
    children = [child.aspage() for parent in tiff.pages for child in parent.aspage().pages or ()]
    return any(
        child.photometric in _SENSOR_DATA or (is_developed and child.size > 3 * area)
        for child in children
    )


def _directory(tiff: TiffFile, page: TiffPage) -> tuple[set[int], int | None]:
    """The tags that a page lists, and where the next page starts (None if the file ends first)."""
    layout, file = tiff.tiff, tiff.filehandle
    file.seek(page.offset)
    (count,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    entries = struct.iter_unpack(
        f"{layout.byteorder}H{layout.tagsize - 2}x", file.read(count * layout.tagsize)
    )
    link = file.read(layout.offsetsize)
    following = (
        struct.unpack(layout.offsetformat, link)[0] if len(link) == layout.offsetsize else None
    )
    return {code for (code,) in entries}, following
