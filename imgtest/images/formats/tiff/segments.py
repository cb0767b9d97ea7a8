"""Whether the strips or tiles of a TIFF page are whole. tifffile and its codecs fill the gaps."""

import io
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, FILLORDER, PREDICTOR, TIFF, TiffPage

from imgtest.images.formats import jpeg_stream

JPEG = (COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
# These decoders make up what the data lack, and do not tell.
_READ_PAST_THE_END = (
    COMPRESSION.CCITTRLE,
    COMPRESSION.CCITTFAX3,
    COMPRESSION.CCITTFAX4,
    COMPRESSION.JPEGXR,
    COMPRESSION.JPEGXR_NDPI,
)
_FURTHER_BYTES = b"\x5a\xff" * 32
# These decode a cut-off stream to fewer bytes, without an error. All others raise one.
_BYTE_STREAMS = (
    COMPRESSION.NONE,
    COMPRESSION.LZW,
    COMPRESSION.ADOBE_DEFLATE,
    COMPRESSION.DEFLATE,
    COMPRESSION.PIXTIFF,
    COMPRESSION.PACKBITS,
    COMPRESSION.LZMA,
    COMPRESSION.ZSTD,
    COMPRESSION.ZSTD_DEPRECATED,
)


def require_all_segments(page: TiffPage) -> None:
    """Check from the tags alone that every segment lies in the file."""
    needed = math.prod(page.chunked)
    offsets, counts = page.dataoffsets[:needed], page.databytecounts[:needed]
    if min(len(offsets), len(counts)) < needed or 0 in offsets or 0 in counts:
        raise ValueError("some of its strips or tiles are missing")
    if page.is_contiguous:
        end = offsets[0] + page.nbytes  # the byte counts of such files are often overstated
    else:
        end = max(map(sum, zip(offsets, counts, strict=True)))
    if end > page.parent.filehandle.size:
        raise ValueError("it ends early")


def read_samples(page: TiffPage) -> NDArray[Any]:
    """The page as planar samples x depth x rows x columns x interleaved samples."""
    if page.compression == COMPRESSION.NONE:
        page.predictor = PREDICTOR.NONE  # as libtiff and newer tifffile have it
    if page.is_contiguous:
        return page.asarray(squeeze=False)
    segments = range(math.prod(page.chunked))
    for index in segments:
        if page.compression in JPEG:
            _require_whole_jpeg(page, index)
        elif page.compression in _READ_PAST_THE_END:
            _require_self_contained(page, index)
    # One thread, since only this thread's log is silenced. Lots are spread over processes.
    samples = page.asarray(squeeze=False, maxworkers=1)
    if page.compression in _BYTE_STREAMS:
        for index in segments:
            _require_long_enough(page, index, samples)
    return samples


def segment_bytes(page: TiffPage, index: int) -> bytes:
    file = page.parent.filehandle
    file.seek(page.dataoffsets[index])
    return file.read(page.databytecounts[index])


def jpeg_of(page: TiffPage, index: int) -> tuple[bytes, jpeg_stream.Header] | None:
    """A segment as a JPEG stream of its own. Those of old-style JPEG are mere fragments."""
    data = segment_bytes(page, index)
    if not data.startswith(jpeg_stream.START):
        return None
    if page.jpegtables:
        data = page.jpegtables.removesuffix(jpeg_stream.END) + data[len(jpeg_stream.START) :]
    return data, jpeg_stream.read_header(io.BytesIO(data))


def _require_whole_jpeg(page: TiffPage, index: int) -> None:
    if page.compression == COMPRESSION.OJPEG or (stream := jpeg_of(page, index)) is None:
        return
    data, header = stream
    # Some writers round a strip up to whole blocks, but none doubles it.
    if header.rows * header.columns > 2 * max(math.prod(page.chunks), 16 * page.imagewidth):
        raise ValueError(f"strip or tile {index + 1} is larger than its page allows")
    if not data.rstrip(b"\0").endswith(jpeg_stream.END):
        data += jpeg_stream.END  # optional, where the byte count marks the end
    jpeg_stream.decode_strictly(data, header, small=True)


def _require_self_contained(page: TiffPage, index: int) -> None:
    """A whole segment gives the same pixels whatever follows it."""
    data = segment_bytes(page, index)
    alone, followed = (page.decode(data + more, index)[0] for more in (b"", _FURTHER_BYTES))
    if alone is None or followed is None or alone.tobytes() != followed.tobytes():
        raise ValueError(f"strip or tile {index + 1} ends early")


def _require_long_enough(page: TiffPage, index: int, samples: NDArray[Any]) -> None:
    _, (plane, front, top, left, _), (depth, rows, columns, channels) = page.decode(None, index)
    shown = samples[plane, front : front + depth, top : top + rows, left : left + columns]
    if not _may_be_padded(page, shown[-1, -1, -2:, -1]):
        return
    data = segment_bytes(page, index)
    if page.fillorder == FILLORDER.LSB2MSB:
        import imagecodecs

        data = bytes(imagecodecs.bitorder_decode(data))
    full_rows = page.tilelength if page.is_tiled else page.rowsperstrip
    room = depth * full_rows * columns * channels * samples.itemsize
    length = len(TIFF.DECOMPRESSORS[page.compression](data, out=room))
    # A tile at the edge may be stored without the part that lies outside the picture.
    row_bytes, cropped_row_bytes = (
        -(-width * channels * page.bitspersample // 8) for width in (columns, shown.shape[2])
    )
    needed = ((len(shown) - 1) * rows + shown.shape[1]) * row_bytes
    if length < needed and length != math.prod(shown.shape[:2]) * cropped_row_bytes:
        raise ValueError(f"strip or tile {index + 1} ends early")


def _may_be_padded(page: TiffPage, last: NDArray[Any]) -> bool:
    """Whether tifffile may have padded a short segment, which is then decoded again to measure it.

    Padding leaves 0 in the ``last`` two pixels, or after a predictor two equal values.
    """
    if page.nodata or page.predictor > PREDICTOR.HORIZONTAL:
        return True
    repeats = page.predictor == PREDICTOR.HORIZONTAL and last[0] == last[-1]
    return bool(repeats or last[-1] == 0 or np.isnan(last[-1]))
