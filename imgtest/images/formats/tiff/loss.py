"""Whether a TIFF page's compression has altered its values. Most codecs can work either way."""

import struct

import numpy as np
from tifffile import COMPRESSION, TIFF, TiffPage

from imgtest.images.formats.tiff.segments import JPEG, jpeg_of, segment_bytes

_WEBP = (COMPRESSION.WEBP, COMPRESSION.WEBP_DEPRECATED)
_JPEG_2000 = (
    COMPRESSION.JPEG2000,
    COMPRESSION.JPEG_2000_LOSSY,
    COMPRESSION.APERIO_JP2000_RGB,
    COMPRESSION.APERIO_JP2000_YCBC,
)
# The names in imagecodecs of the codecs whose loss no simple header field tells.
_LOSS_UNSTATED = {
    COMPRESSION.JPEGXL: "jpegxl",
    COMPRESSION.JPEGXL_DNG: "jpegxl",
    COMPRESSION.JPEGXR: "jpegxr",
    COMPRESSION.JPEGXR_NDPI: "jpegxr",
}
_BEST_LOSSLESS = 0.95  # of our encoder's size; more effort rarely saves more on a camera's frame
_HEADER_BYTES = 256  # by which the headers of two encoders may differ
_LERC_PARAMETERS_TAG = 50674


def is_lossy(page: TiffPage) -> bool:
    """Judged by the longest strip or tile, which is not a blank one."""
    scheme = page.compression
    if scheme not in (*JPEG, *_WEBP, *_JPEG_2000, *_LOSS_UNSTATED, COMPRESSION.LERC):
        return False
    index = int(np.argmax(page.databytecounts))
    if scheme in JPEG:
        stream = None if scheme == COMPRESSION.OJPEG else jpeg_of(page, index)
        return stream is None or stream[1].is_lossy
    data = segment_bytes(page, index)
    if scheme in _WEBP:
        return not _is_lossless_webp(data)
    if scheme == COMPRESSION.LERC:
        is_float = page.dtype is not None and page.dtype.kind == "f"
        return _lerc_error(page, data) > (0 if is_float else 0.5)
    if scheme in _JPEG_2000:
        return _rounds_its_wavelet(data)
    return _is_too_short_for_lossless(page, data)


def _is_lossless_webp(data: bytes) -> bool:
    at = len(b"RIFF....WEBP")
    while (chunk := data[at : at + 4]) not in (b"VP8L", b"VP8 ", b""):
        length = int.from_bytes(data[at + 4 : at + 8], "little")
        at += 8 + length + length % 2
    return chunk == b"VP8L"


def _lerc_error(page: TiffPage, data: bytes) -> float:
    """The largest error that the encoder was allowed. 0.5 keeps whole numbers exact."""
    _, packing, *_ = page.tags.valueof(_LERC_PARAMETERS_TAG, (0, 0))
    if packing:
        data = TIFF.DECOMPRESSORS[COMPRESSION.ZSTD if packing == 2 else COMPRESSION.DEFLATE](data)
    (version,) = struct.unpack_from("<6xi", data)
    # Versions 3, 4 and 6 each put fields before it.
    at = 34 + 4 * (version >= 3) + 4 * (version >= 4) + 8 * (version >= 6)
    return float(struct.unpack_from("<d", data, at)[0])


def _rounds_its_wavelet(data: bytes) -> bool:
    """Whether the coding style of JPEG 2000 names the irreversible 9-7 wavelet.

    A stream of the reversible wavelet that was cut to a rate is lossy too, but does not say so.
    """
    style = data.find(b"\xff\x52", data.find(b"\xff\x4f\xff\x51"))
    return style >= 0 and data[style + 13] == 0


def _is_too_short_for_lossless(page: TiffPage, data: bytes) -> bool:
    """Encode the pixels again without loss. A stream that is much shorter must have been lossy."""
    import imagecodecs

    pixels = TIFF.DECOMPRESSORS[page.compression](data)
    encode = getattr(imagecodecs, f"{_LOSS_UNSTATED[COMPRESSION(page.compression)]}_encode")
    return len(data) + _HEADER_BYTES < _BEST_LOSSLESS * len(encode(pixels))
