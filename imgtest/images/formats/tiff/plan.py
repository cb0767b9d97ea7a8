"""Which pages of a TIFF file make up which frame."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from tifffile import TiffFile, TiffPage

from imgtest.errors import InputError, Notice
from imgtest.images.formats.common import Request, damaged, unsupported
from imgtest.images.formats.tiff.directory import is_raw_preview, walk_pages
from imgtest.images.formats.tiff.excerpt import find_excerpt, has_one_ome_channel
from imgtest.images.formats.tiff.loss import is_lossy
from imgtest.images.formats.tiff.page import PageKind, is_white_zero, page_kind

# Formats whose metadata says more about the axes than their pages do.
_DESCRIBED = ("ome", "imagej", "stk", "fluoview", "sis", "nih")


class Plane(NamedTuple):
    """A page, or the ``shift``-th block of its size after its pixels, as in big ImageJ stacks."""

    page: int
    shift: int = 0


class Step(NamedTuple):
    """The planes that are decoded together, one for each channel."""

    planes: tuple[Plane, ...]
    samples_are_frames: bool = False

    @property
    def raw(self) -> bool:
        """Whether palette and alpha are mere display settings here."""
        return self.samples_are_frames or len(self.planes) > 1


class _Page(NamedTuple):
    """The little that is kept of a page, so that long files need little memory."""

    coloured: PageKind
    raw: PageKind
    depth: int
    shape: tuple[int, ...]
    description: str | None


@dataclass
class Plan:
    """Reads all headers of a file, and lists the steps that decode it."""

    request: Request
    steps: list[Step] = field(default_factory=list)
    count: int = 0
    kind: PageKind | None = None
    lossy: bool = False
    notices: dict[str, Notice] = field(default_factory=dict)
    _pages: dict[int, _Page] = field(default_factory=dict)
    _indices: dict[int, int] = field(default_factory=dict)
    _compressions: set[int] = field(default_factory=set)

    def build(self, tiff: TiffFile) -> None:
        self._read_pages(tiff)
        if excerpt := find_excerpt(tiff):
            self.warn(excerpt.code, excerpt.message)
            steps, used = (
                [Step(tuple(map(Plane, pages))) for pages in excerpt.frames],
                excerpt.pages,
            )
        else:
            steps = list(self._described_steps(tiff))
            used = {plane.page for step in steps for plane in step.planes}
        steps += self._plain_steps([index for index in self._pages if index not in used])
        for step in steps:
            self._add(step)

    def warn(self, code: str, message: str) -> None:
        self.notices.setdefault(code, Notice(code, f"{self.request.name} {message}"))

    def _read_pages(self, tiff: TiffFile) -> None:
        for index, (page, lost_a_tag) in enumerate(walk_pages(tiff)):
            self._indices[page.offset] = index
            if lost_a_tag:
                self.warn(
                    "damaged-metadata", "has faulty tags, which were skipped. Its pixels are whole."
                )
            if page.is_mask:
                self.warn("mask-page", "has a mask page, which is not applied. Use --mask.")
            elif not page.is_reduced:
                self._keep(index, page)
        if not self._pages or is_raw_preview(tiff, tiff.pages[min(self._pages)].aspage()):
            raise unsupported(
                self.request.name, "has only previews as its pages, like a camera raw file"
            )

    def _keep(self, index: int, page: TiffPage) -> None:
        coloured = page_kind(self.request, page, raw=False)
        raw = page_kind(self.request, page, raw=True)
        self._pages[index] = _Page(
            coloured, raw, page.imagedepth, page.shape, page.shaped_description
        )
        if page.compression not in self._compressions:  # one page tells, and may cost a decode
            self._compressions.add(page.compression)
            self.lossy |= is_lossy(page)
        if is_white_zero(page) and raw.bits is None:
            self.warn(
                "white-is-zero",
                "is marked white-is-zero, but floating point has no white to subtract from. "
                "The values are used as stored.",
            )

    def _described_steps(self, tiff: TiffFile) -> Iterator[Step]:
        kinds = [kind for kind in _DESCRIBED if getattr(tiff, f"is_{kind}")]
        for series in tiff.series if kinds else ():
            if series.kind not in kinds:
                self._require_plain_pages(tiff)
                return
            first = self._indices.get(series.keyframe.offset)
            if first is None or first not in self._pages:
                continue
            count = series.size // series.keyframe.size
            if series.is_truncated:
                planes = self._blocks_after(first, count)
            else:
                offsets = [page.offset if page is not None else -1 for page in series]
                planes = [Plane(self._indices.get(offset, -1)) for offset in offsets]
            if len(planes) != count or any(plane.page not in self._pages for plane in planes):
                raise self._frames_missing()
            yield from self._arrange(planes, series.shape, series.axes)

    def _require_plain_pages(self, tiff: TiffFile) -> None:
        """Where tifffile gave up on the metadata, go on only if no channel can pass for time."""
        if not tiff.is_ome:
            raise self._frames_missing()
        if len(self._pages) > 1 and not has_one_ome_channel(tiff):
            raise unsupported(self.request.name, "has OME channels that match none of its pages")
        self.warn(
            "ome-file-set",
            "has OME metadata that does not describe it alone. Only its own pages are read.",
        )

    def _plain_steps(self, indices: list[int]) -> Iterator[Step]:
        """One frame a page, unless tifffile noted the shape of the array that it saved."""
        at = 0
        while at < len(indices):
            page = self._pages[indices[at]]
            shape, axes, truncated = _saved_array(page)
            count = math.prod(shape) // math.prod(page.shape)
            if truncated:
                planes = self._blocks_after(indices[at], count)
            else:
                planes = [Plane(index) for index in indices[at : at + count]]
            if len(planes) != count:
                raise self._frames_missing()
            yield from self._arrange(planes, shape, axes)
            at += 1 if truncated else count

    def _blocks_after(self, index: int, count: int) -> list[Plane]:
        if count * math.prod(self._pages[index].shape) > self.request.path.stat().st_size:
            raise self._frames_missing()
        return [Plane(index, shift) for shift in range(count)]

    def _arrange(self, planes: list[Plane], shape: tuple[int, ...], axes: str) -> Iterator[Step]:
        """Group the planes of an array with named axes (Q if unknown) into frames."""
        sizes = [size for size in shape if size > 1]
        axes = "".join(axis for axis, size in zip(axes, shape, strict=True) if size > 1)
        split = next(k for k in range(len(sizes) + 1) if math.prod(sizes[:k]) >= len(planes))
        outer, inner = axes[:split], axes[split:]
        page = self._pages[planes[0].page]
        if math.prod(sizes[:split]) != len(planes) or "X" in outer or "Y" in outer:
            raise unsupported(self.request.name, f"has pages that cut across its axes {axes}")
        channels = [i for i, axis in enumerate(outer) if axis in "CS"]
        if split - len(channels) > 1:
            self.warn(
                "axes-merged",
                f"has several axes besides rows, columns and channels (shape {tuple(sizes)}). "
                "All their planes are read as one series of frames.",
            )
        if page.description and set(axes) == {"Q"} and len(sizes) >= 3:
            self._doubt_unnamed_axes(sizes, page)
        order = np.arange(len(planes)).reshape(sizes[:split])
        order = np.moveaxis(order, channels, range(split - len(channels), split))
        # tifffile stores three or four grey frames as one RGB page, unless told otherwise.
        as_frames = page.raw.channels > 1 and page.depth == 1 and inner[:1] in ("T", "Z", "I")
        for group in order.reshape(-1, math.prod(sizes[i] for i in channels)):
            yield Step(tuple(planes[i] for i in group), as_frames)

    def _doubt_unnamed_axes(self, sizes: list[int], page: _Page) -> None:
        """tifffile guesses what a bare array's axes are, and these two guesses are often wrong."""
        if page.raw.channels == 1 and sizes[-1] == 2 and min(sizes[-3:-1]) > 4:
            raise InputError(
                f"{self.request.name} was saved from an array of the shape {tuple(sizes)}, as "
                "pages 2 pixels wide. If the last axis holds channels, save it with "
                'planarconfig="contig".'
            )
        if page.raw.channels in (3, 4) and sizes[-3] == page.raw.channels != sizes[-1]:
            self.warn(
                "axes-assumed",
                f"holds an array of the shape {tuple(sizes)} as colour planes and is read as "
                'colour. If they are grey frames, save them with photometric="minisblack".',
            )

    def _add(self, step: Step) -> None:
        for plane in step.planes:
            if plane.page not in self._pages:
                raise self._frames_missing()
            page = self._pages[plane.page]
            own = page.raw if step.raw else page.coloured
            channels = len(step.planes) * (1 if step.samples_are_frames else own.channels)
            kind = PageKind(own.shape, channels, own.dtype, own.bits)
            self.kind = self.kind or kind
            if kind != self.kind:
                raise InputError(
                    f"{self.request.name}: page {plane.page + 1} is {_text(kind)} but the first "
                    f"is {_text(self.kind)}. Save the frames to test in a file of their own."
                )
        self.count += own.channels if step.samples_are_frames else page.depth
        self.steps.append(step)

    def _frames_missing(self) -> InputError:
        return damaged(self.request.name, "its metadata lists frames that it does not hold")


def _saved_array(page: _Page) -> tuple[tuple[int, ...], str, bool]:
    """Shape and axes of the array that starts on a page, and whether it has just this page."""
    alone = page.shape, "Q" * len(page.shape), False
    try:
        noted = json.loads(page.description or "")
        shape = tuple(int(size) for size in noted["shape"])
    except (ValueError, KeyError, TypeError):
        return alone
    # Editors crop and resize a picture but keep its description.
    own = [size for size in page.shape if size != 1]
    sizes = [size for size in shape if size != 1]
    if sizes[len(sizes) - len(own) :] != own or 0 in sizes:
        return alone
    axes = str(noted.get("axes", "")).upper()
    return (
        shape,
        axes if len(axes) == len(shape) else "Q" * len(shape),
        bool(noted.get("truncated")),
    )


def _text(kind: PageKind) -> str:
    depth = f"{kind.bits}-bit" if kind.dtype.kind == "u" else kind.dtype.name
    colour = "grey" if kind.channels == 1 else f"{kind.channels} channels"
    return f"{kind.shape[1]} x {kind.shape[0]} ({depth}, {colour})"
