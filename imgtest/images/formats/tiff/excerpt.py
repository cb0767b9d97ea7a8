"""ImageJ and OME files that hold only a part of the acquisition which their metadata describes.

Their metadata is read here, since tifffile makes up the missing pages or drops the axes.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING

from tifffile import TiffFile, TiffPage

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

# A frame's position in the acquisition, and the page of each of its channels.
_Frames = dict[tuple[int, ...], dict[int, int]]


@dataclass(frozen=True)
class Excerpt:
    """``frames`` holds the pages of each frame that has all its channels, out of ``pages``."""

    frames: list[tuple[int, ...]]
    pages: set[int]
    code: str
    message: str


def find_excerpt(tiff: TiffFile) -> Excerpt | None:
    """What the file holds, or None unless its metadata lists more."""
    if tiff.is_ome:
        return _ome_excerpt(_ome(tiff), len(tiff.pages), tiff.filename)
    return _imagej_excerpt(tiff) if tiff.is_imagej else None


def has_one_ome_channel(tiff: TiffFile) -> bool:
    return all(_ome_sizes(image)["C"] == 1 for image in _ome(tiff).iterfind(".//{*}Pixels"))


def _imagej_excerpt(tiff: TiffFile) -> Excerpt | None:
    metadata, first, held = tiff.imagej_metadata or {}, tiff.pages.first, len(tiff.pages)
    channels = int(metadata.get("channels", 1))
    if channels == first.samplesperpixel:  # Bio-Formats counts the samples of a page as channels
        channels = 1
    planned = channels * int(metadata.get("frames", 1)) * int(metadata.get("slices", 1))
    planned = int(metadata.get("images", 1)) if planned == 1 else planned
    if held >= planned or (held == 1 and _has_unlisted_pixels(first)):
        return None
    if channels < 1 or (channels > 1 and str(metadata.get("order", "c"))[0] not in "cCdD"):
        return None  # only "czt", "ctz" and "default" keep a frame's channels together
    frames: _Frames = defaultdict(dict)
    for page in range(held):
        frames[page // channels,][page % channels] = page
    return _stopped(frames, channels, held, planned)


def _has_unlisted_pixels(page: TiffPage) -> bool:
    """A big ImageJ stack has one page, and its other frames follow that page's pixels."""
    pixels_end = page.dataoffsets[-1] + page.databytecounts[-1]
    return page.offset < pixels_end < page.parent.filehandle.size - 1


def _ome(tiff: TiffFile) -> "Element":
    from xml.etree import ElementTree

    return ElementTree.fromstring(tiff.ome_metadata or "")


def _ome_excerpt(root: "Element", held: int, filename: str) -> Excerpt | None:
    images = root.findall(".//{*}Pixels")
    if not images:
        message = (
            "has its OME metadata in another file. Each of its pages is read as a frame, be it "
            "a point in time or a channel."
        )
        return Excerpt([], set(), "ome-file-set", message)
    frames: _Frames = defaultdict(dict)
    planned, is_split = 0, False
    for number, image in enumerate(images):
        sizes = _ome_sizes(image)
        planned += math.prod(sizes.values())
        for block in image.iterfind("{*}TiffData"):
            if _is_in_this_file(block, root, filename):
                for page, at in _ome_planes(block, sizes, held):
                    frames[number, at["T"], at["Z"]][at["C"]] = page
            else:
                is_split = True
    if is_split and frames:
        message = "is one file of an OME set. Only its own pages are read."
        return _whole_frames(frames, max(map(len, frames.values())), "ome-file-set", message)
    found = sum(map(len, frames.values()))
    if not 0 < found < planned:
        return None
    return _stopped(frames, max(map(len, frames.values())), found, planned)


def _ome_sizes(image: "Element") -> dict[str, int]:
    """The number of planes along each axis, the fastest first."""
    order = image.get("DimensionOrder", "XYCZT").removeprefix("XY")
    sizes = {axis: int(image.get(f"Size{axis}", 1)) for axis in order}
    channel = image.find("{*}Channel")
    sizes["C"] //= 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
    return sizes


def _is_in_this_file(block: "Element", root: "Element", filename: str) -> bool:
    file = block.find("{*}UUID")
    if file is None:
        return True
    return file.text == root.get("UUID") if root.get("UUID") else file.get("FileName") == filename


def _ome_planes(
    block: "Element", sizes: dict[str, int], held: int
) -> list[tuple[int, dict[str, int]]]:
    """The pages of a TiffData element that exist, each with its position along the axes."""
    first = int(block.get("IFD", 0))
    count = int(block.get("PlaneCount", block.get("NumPlanes", 1 if "IFD" in block.attrib else 0)))
    strides = {axis: math.prod(list(sizes.values())[:i]) for i, axis in enumerate(sizes)}
    start = sum(int(block.get(f"First{axis}", 0)) * strides[axis] for axis in sizes)
    count = min(count or held, held - first, math.prod(sizes.values()) - start)
    return [
        (first + step, {axis: (start + step) // strides[axis] % sizes[axis] for axis in sizes})
        for step in range(count if first >= 0 else 0)
    ]


def _stopped(frames: _Frames, channels: int, held: int, planned: int) -> Excerpt:
    message = (
        f"holds {held:,} of the {planned:,} pages that its metadata lists, as when an "
        "acquisition is stopped or split. These are whole and were read."
    )
    return _whole_frames(frames, channels, "stopped-acquisition", message)


def _whole_frames(frames: _Frames, channels: int, code: str, message: str) -> Excerpt:
    whole = [frame for _, frame in sorted(frames.items()) if len(frame) == channels]
    if not whole:
        raise ValueError("none of its frames has all its channels")
    if any(frame.keys() != whole[0].keys() for frame in whole):
        raise ValueError("its frames have different channels")
    if lacking := len(frames) - len(whole):
        message += f" Frames that lack a channel are left out ({lacking} of {len(frames)})."
    pages = {page for frame in frames.values() for page in frame.values()}
    return Excerpt(
        [tuple(frame[c] for c in sorted(frame)) for frame in whole], pages, code, message
    )
