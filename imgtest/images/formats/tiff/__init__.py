"""TIFF in all its forms, a page at a time."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import TiffFile, TiffPage

from imgtest.images.formats.common import Request
from imgtest.images.formats.logs import silenced
from imgtest.images.formats.tiff.page import is_boolean_array, page_frame
from imgtest.images.formats.tiff.plan import Plan, Plane, Step
from imgtest.images.formats.tiff.segments import read_samples
from imgtest.images.frame import Frame, Part


def describe(request: Request) -> Part:
    plan = Plan(request)
    with silenced(), _open(request) as tiff:
        plan.build(tiff)
        true_is_zero = is_boolean_array(tiff.pages.first)
    assert plan.kind is not None
    return Part(
        request.name,
        plan.kind.shape,
        plan.kind.channels,
        plan.kind.dtype,
        plan.kind.bits,
        partial(_decode, request, plan.steps),
        count=plan.count,
        lossy=plan.lossy,
        path=request.path,
        notices=tuple(plan.notices.values()),
        true_is_zero=true_is_zero,
    )


def _open(request: Request) -> TiffFile:
    # Never follow metadata into other files: a folder would then yield their frames twice.
    # Nor guess ScanImage's page positions, since each page is visited anyway.
    return TiffFile(
        request.path, _multifile=False, is_mmstack=False, is_ndtiff=False, is_scanimage=False
    )


def _decode(request: Request, steps: list[Step]) -> Iterator[Frame]:
    with silenced():
        tiff = _open(request)
    with tiff:
        for step in steps:
            with silenced():
                layers = [_plane_frames(tiff, plane, step) for plane in step.planes]
            for channels in zip(*layers, strict=True):
                if len(channels) == 1:
                    yield channels[0]
                else:
                    yield Frame(np.concatenate([channel.pixels for channel in channels], axis=-1))


def _plane_frames(tiff: TiffFile, plane: Plane, step: Step) -> list[Frame]:
    page = tiff.pages[plane.page].aspage()
    block = _samples(tiff, page, plane.shift)
    # Samples lie either before depth, rows and columns (planar) or after them.
    block = np.moveaxis(block[..., 0], 0, -1) if len(block) > 1 else block[0]
    if step.samples_are_frames:
        block = block.swapaxes(0, -1)
    return [page_frame(page, samples, raw=step.raw) for samples in block]


def _samples(tiff: TiffFile, page: TiffPage, shift: int) -> NDArray[Any]:
    if shift == 0:
        return read_samples(page)
    if not page.is_final or page.dtype is None:
        raise ValueError("its frames after the first have no pages")
    tiff.filehandle.seek(page.dataoffsets[0] + shift * page.nbytes)
    stored = page.dtype.newbyteorder(tiff.byteorder)
    return tiff.filehandle.read_array(stored, page.size).reshape(page.shaped)
