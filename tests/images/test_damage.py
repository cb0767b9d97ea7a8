"""Files that decoders read without complaint, although their pixels are not the camera's."""

import io
import struct

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_array_equal

from imgtest import InputError, read
from tests.helpers import codes

GREY = np.random.default_rng(0).normal(128, 20, (96, 100)).clip(0, 255).astype("uint8")
RGB = np.dstack([GREY, GREY[::-1], ~GREY])


def shorten(path, index, share):
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        page = tiff.pages[0]
        counts = list(page.databytecounts)
        counts[index] = int(share * counts[index])
        page.tags[325 if page.is_tiled else 279].overwrite(counts)


SEGMENTS = {
    "plain": (GREY, {}),
    "bits": (GREY > 128, {"photometric": "minisblack"}),
    "packbits": (GREY, {"compression": "packbits"}),
    "lzw": (GREY, {"compression": "lzw"}),
    "lzw, predictor": (RGB, {"compression": "lzw", "predictor": True}),
    "lzw, floats": (GREY / 7, {"compression": "lzw", "predictor": True}),
    "lzw, no data": (GREY, {"compression": "lzw", "extratags": [(42113, "s", 0, "7")]}),
    "deflate": (GREY, {"compression": "zlib"}),
    "zstd": (GREY, {"compression": "zstd"}),
    "lzma": (GREY, {"compression": "lzma"}),
    "jpeg": (RGB, {"compression": "jpeg"}),
    "jpeg, 12 bits": (GREY * np.uint16(16), {"compression": "jpeg"}),
    "jpeg 2000": (GREY, {"compression": "jpeg2000"}),
    "jpeg xl": (GREY, {"compression": "jpegxl"}),
    "jpeg xr": (GREY, {"compression": "jpegxr"}),
    "webp": (RGB, {"compression": "webp"}),
    "png": (GREY, {"compression": "png"}),
    "lerc": (GREY, {"compression": "lerc"}),
}


@pytest.mark.parametrize("layout", [{"rowsperstrip": 32}, {"tile": (64, 64)}], ids=str)
@pytest.mark.parametrize("kind", SEGMENTS)
def test_a_short_strip_or_tile_is_an_error(path, kind, layout):
    pixels, options = SEGMENTS[kind]
    for index, share in ((0, 0.9), (1, 0.5), (-1, 0.3)):
        tifffile.imwrite(path, pixels, **options, **layout)
        shorten(path, index, share)
        with pytest.raises(InputError, match="damaged"):
            read(path)
    tifffile.imwrite(path, np.zeros_like(pixels), **options, **layout)
    assert not read(path).pixels.any()


@pytest.mark.parametrize("compression", ["group3", "group4", "tiff_ccitt"])
def test_a_short_strip_of_a_fax_is_an_error(path, compression):
    PIL.Image.fromarray(GREY > 128).save(path, "TIFF", compression=compression)
    assert_array_equal(read(path).pixels.squeeze(), GREY > 128)
    shorten(path, 0, 0.5)
    with pytest.raises(InputError, match="damaged"):
        read(path)


def progressive():
    buffer = io.BytesIO()
    PIL.Image.fromarray(RGB).save(buffer, "JPEG", progressive=True, quality=95)
    return buffer.getvalue()


JPEGS = {
    "grey": imagecodecs.jpeg8_encode(GREY, level=95),
    "colour": imagecodecs.jpeg8_encode(RGB, level=95),
    "progressive": progressive(),
    "12 bits": imagecodecs.jpeg8_encode(GREY * np.uint16(16), level=90, bitspersample=12),
    "lossless": imagecodecs.jpeg8_encode(RGB, lossless=True),
    "lossless, 16 bits": imagecodecs.jpeg8_encode(
        GREY * np.uint16(250), lossless=True, bitspersample=16
    ),
}


@pytest.mark.parametrize("kind", JPEGS)
def test_a_jpeg_with_a_hole_or_zeros_is_an_error(path, kind):
    data = JPEGS[kind]
    holed, zeroed = data[:2000] + data[4000:], data[:3000].ljust(len(data) - 2, b"\0") + data[-2:]
    for broken in (holed, zeroed, data[:3000].ljust(len(data), b"\0")):
        path.write_bytes(broken)
        with pytest.raises(InputError, match="damaged"):
            read(path)


@pytest.mark.parametrize("kind", JPEGS)
def test_harmless_faults_of_a_jpeg_are_passed_over(path, kind):
    data = JPEGS[kind]
    first = 4 + int.from_bytes(data[4:6])
    stray, padded = data[:first] + b"\0\0" + data[first:], data[:-2] + bytes(50) + data[-2:]
    for whole in (data, stray, padded, data + b"trailer", data.replace(b"JFIF\0\1", b"JFIF\0\2")):
        path.write_bytes(whole)
        assert_array_equal(read(path).pixels.squeeze(), imagecodecs.jpeg8_decode(data))


def test_zeros_in_a_jpeg_strip_with_shared_tables_are_an_error(path):
    PIL.Image.fromarray(GREY).save(path, "TIFF", compression="jpeg", quality=95)
    assert codes(read(path)) == ["lossy"]
    data = path.read_bytes()
    path.write_bytes(data[:1000] + bytes(2000) + data[3000:])
    with pytest.raises(InputError, match="damaged"):
        read(path)


@pytest.mark.parametrize(
    "compression, lossless, lossy",
    [
        ("jpeg", {"lossless": True}, {"level": 100}),
        ("jpeg2000", {}, {"level": 60}),
        ("jpegxl", {"effort": 8}, {"level": 99}),
        ("jpegxr", {}, {"level": 0.7}),
        ("webp", {}, {"lossless": False, "level": 100}),
        ("lerc", {}, {"level": 1}),
        ("lerc", {"compression": "zstd"}, {"level": 1, "compression": "deflate"}),
    ],
)
def test_a_tiff_warns_if_its_codec_lost_something(path, compression, lossless, lossy):
    pixels = RGB if compression == "webp" else GREY
    for options, expected in ((lossless, []), (lossy, ["lossy"])):
        tifffile.imwrite(path, pixels, compression=compression, compressionargs=options)
        assert codes(read(path)) == expected
        assert np.array_equal(read(path).pixels.squeeze(), pixels) != bool(expected)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_text_pnm_with_a_byte_order_mark_names_it(path, encoding):
    path.write_text("\ufeffP2 2 1 255 3 4", encoding)
    with pytest.raises(InputError, match="byte-order mark"):
        read(path)


def bit_fields(path, words, masks, header):
    sizes = struct.pack("<IiiHHI20x", header, words.shape[1], len(words), 1, 32, 3)
    head = (sizes + struct.pack(f"<{len(masks)}I", *masks)).ljust(header, b"\0")
    start = struct.pack("<2s8xI", b"BM", 14 + len(head))
    path.write_bytes(start + head + words[::-1].astype("<u4").tobytes())


def test_a_bmp_has_alpha_only_if_its_header_says_so(path):
    words, colours = (
        np.array([[0, 0xFF010203], [0xFF0000FF, 0x01020304]]),
        (255 << 16, 255 << 8, 255),
    )
    for header in (40, 52, 108):
        bit_fields(path, words, colours, header)
        image = read(path)
        assert image.valid is None and image.pixels[0, 0].tolist() == [[0, 0, 0], [1, 2, 3]]
    bit_fields(path, words, (*colours, 255 << 24), 124)
    assert read(path).valid.tolist() == [[[False, True], [True, True]]]
    bit_fields(path, np.array([[1000 << 20 | 5]]), (1023 << 20, 1023 << 10, 1023), 40)
    assert (read(path).pixels.ravel().tolist(), read(path).bits) == ([1000, 0, 5], 10)


def test_the_preview_in_a_raw_file_is_not_its_picture(tmp_path):
    with tifffile.TiffWriter(tmp_path / "child.tif") as tiff:
        tiff.write(RGB, subifds=1)
        tiff.write(GREY, photometric="cfa", extratags=[(33421, "H", 2, (2, 2))])
    tifffile.imwrite(tmp_path / "dng.tif", RGB, extratags=[(50706, "B", 4, (1, 4, 0, 0))])
    tifffile.imwrite(tmp_path / "private.IIQ", RGB)
    for file in tmp_path.iterdir():
        with pytest.raises(InputError, match="camera raw"):
            read(file)


def test_display_tables_leave_the_counts_alone(path):
    table = np.tile(np.arange(256, dtype="uint16")[::-1] * 256, (3, 1))
    tifffile.imwrite(path, GREY, imagej=True, colormap=table)
    assert_array_equal(read(path).pixels.squeeze(), GREY)
    inverted = {"photometric": "miniswhite", "description": "ImageJ=1.53t\n", "metadata": None}
    tifffile.imwrite(path, GREY, **inverted)
    assert_array_equal(read(path).pixels.squeeze(), GREY)


def test_the_size_limit_covers_tiles(path):
    tifffile.imwrite(path, GREY, tile=(512, 512), compression="zlib")
    with pytest.raises(InputError, match=r"has tiles of 512 x 512.*--max-pixels"):
        read(path, max_pixels=100_000)
