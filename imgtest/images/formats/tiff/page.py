"""What the samples of one TIFF page mean: palette, white-is-zero, alpha and orientation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TIFF, TiffPage

from imgtest.images.formats import orientation
from imgtest.images.formats.common import Request, damaged, unsupported
from imgtest.images.formats.tiff.segments import JPEG, require_all_segments
from imgtest.images.frame import Frame, with_alpha, working_dtype

_PLAIN = (
    PHOTOMETRIC.MINISWHITE,
    PHOTOMETRIC.MINISBLACK,
    PHOTOMETRIC.RGB,
    PHOTOMETRIC.PALETTE,
    PHOTOMETRIC.CFA,
    PHOTOMETRIC.LINEAR_RAW,
)
_SPACES = {5: "CMYK", 6: "YCbCr", 8: "Lab", 9: "Lab", 10: "Lab"}
_PHOTOMETRIC_TAG = 262


@dataclass(frozen=True)
class PageKind:
    """What a page decodes to. All frames of a file must agree in it."""

    shape: tuple[int, int]
    channels: int
    dtype: np.dtype[Any]
    bits: int | None


def page_kind(request: Request, page: TiffPage, *, raw: bool) -> PageKind:
    """Check a page from its tags. ``raw`` takes the samples as they are, without colours."""
    _require_readable(request, page)
    shape = orientation.upright_shape(page.imagelength, page.imagewidth, _orientation(page))
    palette = None if raw else _palette(page)
    if palette is not None:
        return PageKind(shape, 3, palette.dtype, 8 * palette.itemsize)
    assert page.dtype is not None
    bits = None if page.dtype.kind == "f" else page.bitspersample
    channels = page.samplesperpixel - (not raw and _alpha(page) is not None)
    return PageKind(shape, channels, working_dtype(page.dtype), bits)


def page_frame(page: TiffPage, samples: NDArray[Any], *, raw: bool) -> Frame:
    """Turn rows x columns x samples into a frame."""
    samples = samples.astype(working_dtype(samples.dtype), copy=False)
    frame = Frame(samples)
    if not raw and (alpha := _alpha(page)) is not None:
        index, premultiplied = alpha
        colours, opacity = np.delete(samples, index, axis=-1), samples[..., index]
        opaque = _full_scale(samples.dtype, page.bitspersample)
        if premultiplied:
            colours = _unmultiply(colours, opacity, opaque)
        frame = with_alpha(colours, opacity, opaque)
    if not raw and (palette := _palette(page)) is not None:
        frame = replace(frame, pixels=palette[frame.pixels[..., 0]])
    elif is_white_zero(page) and samples.dtype.kind != "f":
        white = -1 if samples.dtype.kind == "i" else 2**page.bitspersample - 1
        frame = replace(frame, pixels=white - frame.pixels)
    return orientation.upright(frame, _orientation(page))


def is_white_zero(page: TiffPage) -> bool:
    # tifffile reports a missing tag as white-is-zero, which only fax writers mean by it.
    declared = _PHOTOMETRIC_TAG in page.tags or page.bitspersample == 1
    # ImageJ means an inverted display table by it, and stores the counts as they are.
    return declared and page.photometric == PHOTOMETRIC.MINISWHITE and not page.parent.is_imagej


def is_boolean_array(page: TiffPage) -> bool:
    """tifffile tags a boolean array white-is-zero, so that its True is shown, and read, as 0."""
    return page.bitspersample == 1 and is_white_zero(page) and page.software.startswith("tifffile")


def _shows_counts(page: TiffPage) -> bool:
    """Whether a palette is a mere display table, as in the formats of microscopy."""
    file = page.parent
    return bool(file.is_imagej or file.is_ome or file.is_stk or file.is_lsm or file.is_nih)


def _require_readable(request: Request, page: TiffPage) -> None:
    request.require_size((page.imagelength, page.imagewidth))
    if page.imagedepth > 1:  # a volume is decoded in one piece
        request.require_size((page.imagedepth, page.imagelength, page.imagewidth))
    if page.is_tiled:  # a tile is decoded in one piece, also where it overhangs the picture
        request.require_size(page.tile or (), "has tiles of")
    if page.dtype is None or page.dtype.kind not in "biuf" or np.ndim(page.bitspersample):
        raise unsupported(request.name, f"has {page.bitspersample}-bit samples of a rare type")
    if page.dtype.kind == "i" and page.bitspersample != 8 * page.dtype.itemsize:
        raise unsupported(request.name, f"has packed signed {page.bitspersample}-bit samples")
    if page.compression not in TIFF.DECOMPRESSORS:
        scheme = getattr(page.compression, "name", page.compression)
        raise unsupported(request.name, f"uses the compression {scheme}")
    # The JPEG codec turns YCbCr into RGB, but only if the samples are interleaved.
    converted = page.compression in JPEG and page.shaped[0] == 1 and not page.extrasamples
    if page.photometric not in _PLAIN and not (page.photometric == PHOTOMETRIC.YCBCR and converted):
        space = _SPACES.get(page.photometric, f"number {int(page.photometric)}")
        raise unsupported(request.name, f"uses the colour space {space}")
    if page.photometric == PHOTOMETRIC.PALETTE and getattr(page.colormap, "ndim", 0) != 2:
        raise damaged(request.name, "its palette is missing")
    require_all_segments(page)


def _orientation(page: TiffPage) -> int:
    value = page.tags.valueof(orientation.TAG, 1)
    return int(value) if isinstance(value, int) else 1


def _alpha(page: TiffPage) -> tuple[int, bool] | None:
    """Which sample is alpha, and whether the others were multiplied by it."""
    first = page.samplesperpixel - len(page.extrasamples)
    for index, meaning in enumerate(page.extrasamples, first):
        if index > 0 and meaning in (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA):
            return index, meaning == EXTRASAMPLE.ASSOCALPHA
    if page.photometric == PHOTOMETRIC.RGB and first == 4:  # OpenCV leaves alpha undeclared
        return 3, False
    return None


def _full_scale(dtype: np.dtype[Any], bits: int) -> int:
    return 1 if dtype.kind == "f" else int(2 ** (bits - (dtype.kind == "i")) - 1)


def _unmultiply(colours: NDArray[Any], alpha: NDArray[Any], full: int) -> NDArray[Any]:
    """Undo premultiplied alpha in place, which gives the counts that a PNG would hold."""
    floating = colours.dtype.kind == "f"
    partly = (alpha > 0) & (alpha < full)
    restored = colours[partly] * (full / alpha[partly].astype(np.float64))[:, None]
    colours[partly] = restored if floating else np.minimum(np.rint(restored), full)
    return colours


def _palette(page: TiffPage) -> NDArray[Any] | None:
    """The colours as entries x 3, at the depth that their writer had."""
    if page.photometric != PHOTOMETRIC.PALETTE or page.colormap is None or _shows_counts(page):
        return None
    colours = page.colormap.T
    # TIFF palettes have 16 bits; writers fit 8 in as they are, or times 256 or 257.
    for factor in (1, 256, 257):
        if colours.max() <= 255 * factor and not (colours % factor).any():
            return (colours // factor).astype(np.uint8)
    return colours.astype(np.uint16)
