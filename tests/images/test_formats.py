"""The traps of each format, and files that must be refused."""

import logging
import struct
import subprocess
import sys

import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import tifffile
from numpy.testing import assert_array_equal

from imgtest.errors import InputError
from imgtest.images import open_source, read
from tests.helpers import codes

STACK = np.random.default_rng(0).integers(300, 4000, (5, 12, 18), dtype="uint16")
GREY = STACK[0]
BYTES = (GREY // 16).astype("uint8")


def pixels(path):
    return read(path).pixels.squeeze()


def save_npy(path, array):
    with path.open("ab") as file:
        np.save(file, array)


@pytest.mark.parametrize("kind", ["TIFF", "PNG", "JPEG"])
@pytest.mark.parametrize("orientation", range(10))
def test_pictures_are_turned_as_a_viewer_shows_them(path, kind, orientation):
    exif = PIL.Image.Exif()
    exif[274] = orientation
    PIL.Image.fromarray(BYTES).save(path, kind)
    stored = PIL.Image.fromarray(pixels(path))
    stored.getexif()[274] = orientation
    PIL.Image.fromarray(BYTES).save(path, kind, exif=exif)
    assert_array_equal(pixels(path), PIL.ImageOps.exif_transpose(stored))


@pytest.mark.parametrize("kind", ["TIFF", "PNG", "BMP"])
def test_palettes_are_applied_at_eight_bits(path, kind):
    picture = PIL.Image.fromarray(BYTES)
    picture.putpalette(np.repeat(np.arange(255, -1, -1), 3).tolist())
    picture.save(path, kind)
    assert_array_equal(pixels(path), 255 - BYTES, strict=True)


def test_run_length_bmp(path):
    palette, runs = b"\7\7\7\0\x63\x63\x63\0", b"\3\0\1\1\0\0" + b"\4\1\0\1"
    header = struct.pack("<IiiHHIIiiII", 40, 4, 2, 1, 8, 1, len(runs), 0, 0, 2, 0)
    path.write_bytes(struct.pack("<2sI4xI", b"BM", 62 + len(runs), 62) + header + palette + runs)
    assert pixels(path).tolist() == [[99, 99, 99, 99], [7, 7, 7, 99]]


def test_white_is_zero(path):
    tifffile.imwrite(path, 65535 - GREY, photometric="miniswhite")
    assert_array_equal(pixels(path), GREY)
    tifffile.imwrite(path, GREY / 2, photometric="miniswhite")
    assert codes(read(path)) == ["white-is-zero"]


def test_a_missing_photometric_tag_does_not_invert(path):
    tifffile.imwrite(path, GREY)
    path.write_bytes(path.read_bytes().replace(b"\6\1\3\0\1\0", b"\7\1\3\0\1\0", 1))
    with tifffile.TiffFile(path) as tiff:
        assert 262 not in tiff.pages[0].tags
    assert_array_equal(pixels(path), GREY)


@pytest.mark.parametrize("saved", ["png", "unassalpha", "assocalpha"])
def test_transparent_pixels_are_marked_and_the_others_keep_their_counts(path, saved):
    grey, alpha = GREY * 3, np.full_like(GREY, 65535)
    alpha[0], alpha[1] = 0, 65535 // 3
    if saved == "png":
        path.write_bytes(imagecodecs.png_encode(np.dstack([grey, alpha])))
    else:
        stored = np.rint(grey * (alpha / 65535)).astype("uint16") if saved == "assocalpha" else grey
        tifffile.imwrite(
            path, np.dstack([stored, alpha]), photometric="minisblack", extrasamples=[saved]
        )
    image = read(path)
    assert_array_equal(image.valid[0], alpha > 0)
    assert_array_equal(image.pixels[0, 1:, :, 0], grey[1:])


def test_previews_and_pyramid_levels_are_not_frames(path):
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(BYTES[::2, ::2], subfiletype=1)
        tiff.write(STACK, subifds=1)
        tiff.write(STACK[:, ::2, ::2], subfiletype=1)
    assert_array_equal(pixels(path), STACK)


def test_three_frames_in_one_rgb_page(path):
    planar = {"photometric": "rgb", "planarconfig": "separate"}
    tifffile.imwrite(path, STACK[:3], metadata={"axes": "TYX"}, **planar)
    assert read(path).pixels.shape == (3, 12, 18, 1)
    tifffile.imwrite(path, STACK[:3], **planar)
    assert (read(path).pixels.shape, codes(read(path))) == ((1, 12, 18, 3), ["axes-assumed"])
    tifffile.imwrite(path, STACK[:3], metadata=None, **planar)
    assert codes(read(path)) == []


def test_a_volume_in_one_page_is_a_stack(path):
    tifffile.imwrite(path, STACK, volumetric=True, tile=(16, 16))
    assert_array_equal(pixels(path), STACK)


def test_time_and_depth_are_merged_with_a_warning(path):
    data = STACK[:4].reshape(2, 2, 12, 18)
    tifffile.imwrite(path, data, imagej=True, metadata={"axes": "TZYX"})
    assert_array_equal(pixels(path), STACK[:4])
    assert codes(read(path)) == ["axes-merged"]


def test_a_description_left_over_from_before_a_crop_is_ignored(path):
    tifffile.imwrite(path, GREY[:6], description='{"shape": [12, 18]}', metadata=None)
    assert_array_equal(pixels(path), GREY[:6])


def test_each_file_of_an_ome_set_gives_its_own_frames(tmp_path):
    planes = "".join(
        f'<TiffData FirstT="{t}" IFD="0" PlaneCount="1"><UUID FileName="{t}.ome.tif">u{t}</UUID>'
        "</TiffData>"
        for t in range(2)
    )
    for t in range(2):
        xml = (
            f'<?xml version="1.0"?><OME UUID="u{t}"><Image><Pixels DimensionOrder="XYCZT" '
            'Type="uint16" SizeX="18" SizeY="12" SizeC="1" SizeZ="1" SizeT="2">'
            f"<Channel/>{planes}</Pixels></Image></OME>"
        )
        tifffile.imwrite(tmp_path / f"{t}.ome.tif", STACK[t], description=xml, metadata=None)
    assert_array_equal(pixels(tmp_path), STACK[:2])
    assert codes(read(tmp_path)) == ["ome-file-set"]


def test_only_lossy_files_warn(path):
    PIL.Image.fromarray(BYTES).convert("RGB").save(path, "JPEG")
    assert (codes(read(path)), read(path).pixels.shape[-1]) == (["lossy"], 1)
    tifffile.imwrite(path, BYTES, compression="jpeg")
    assert codes(read(path)) == ["lossy"]
    path.write_bytes(imagecodecs.jpeg8_encode(GREY, lossless=True, bitspersample=12))
    assert (codes(read(path)), read(path).bits) == ([], 12)
    assert_array_equal(pixels(path), GREY)


WRITERS = {
    "pages": lambda path: tifffile.imwrite(path, STACK, metadata=None),
    "deflate": lambda path: tifffile.imwrite(path, STACK, compression="zlib", metadata=None),
    "imagej": lambda path: tifffile.imwrite(path, STACK, imagej=True, truncate=True),
    "ome": lambda path: tifffile.imwrite(path, STACK, ome=True),
    "jpeg in tiff": lambda path: tifffile.imwrite(path, BYTES, compression="jpeg"),
    "libtiff": lambda path: PIL.Image.fromarray(GREY).save(path, "TIFF", compression="tiff_lzw"),
    "npy": lambda path: save_npy(path, STACK),
    **{
        kind: lambda path, kind=kind: PIL.Image.fromarray(BYTES).save(path, kind)
        for kind in ("PNG", "JPEG", "BMP", "PPM")
    },
}


@pytest.mark.parametrize("logging_off", [False, True])
@pytest.mark.parametrize("kind", WRITERS)
def test_a_cut_off_file_is_named_or_still_whole(path, kind, logging_off, caplog):
    WRITERS[kind](path)
    whole, content = pixels(path), path.read_bytes()
    with caplog.at_level(logging.CRITICAL if logging_off else logging.WARNING, "tifffile"):
        for length in np.linspace(0, len(content) - 1, 60, dtype=int):
            path.write_bytes(content[:length])
            try:
                assert_array_equal(pixels(path), whole)
            except InputError as error:
                assert str(path) in str(error)
    assert not caplog.records


@pytest.mark.parametrize("kind", WRITERS)
def test_the_size_limit_applies_before_decoding(path, kind):
    WRITERS[kind](path)
    assert open_source(path, max_pixels=GREY.size).shape == GREY.shape
    with pytest.raises(InputError, match="--max-pixels"):
        open_source(path, max_pixels=GREY.size - 1)


def animation(path):
    first, second = (PIL.Image.fromarray(frame) for frame in (BYTES, ~BYTES))
    first.save(path, "PNG", save_all=True, append_images=[second])


REFUSED = {
    "is empty": lambda path: path.touch(),
    "git lfs pull": lambda path: path.write_text("version https://git-lfs.github.com/spec/v1\n"),
    "not an image": lambda path: path.write_text("BMW and P5 are no signatures"),
    "GIF": lambda path: PIL.Image.fromarray(BYTES).save(path, "GIF"),
    "CMYK": lambda path: PIL.Image.fromarray(BYTES).convert("CMYK").save(path, "TIFF"),
    "animation": animation,
    "pickled": lambda path: save_npy(path, np.array([{}])),
    "complex": lambda path: save_npy(path, GREY * 1j),
    "more than the one array": lambda path: [save_npy(path, frame) for frame in STACK],
    "--channel-axis": lambda path: save_npy(path, np.dstack(STACK[:3])),
    "2 pixels wide": lambda path: tifffile.imwrite(path, np.dstack(STACK[:2])),
    "only previews": lambda path: tifffile.imwrite(path, GREY, subfiletype=1),
    "page 2 is 18 x 6": lambda path: [
        tifffile.imwrite(path, GREY[::n], append=True) for n in (1, 2)
    ],
    "every pixel is transparent": lambda path: PIL.Image.new("LA", (4, 4)).save(path, "PNG"),
    "more bytes": lambda path: path.write_bytes(b"P5\r\n2 1\r\n255\r\n\1\n"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_unusable_files_are_named_with_the_cause(path, cause):
    REFUSED[cause](path)
    with pytest.raises(InputError) as error:
        read(path)
    name, _, message = str(error.value).partition(path.name)
    assert name and cause in message


def test_other_users_of_tifffile_still_get_its_log(path, caplog):
    tifffile.imwrite(path, GREY)
    read(path)
    logging.disable(logging.NOTSET)
    logging.getLogger("tifffile").warning("not ours")
    assert caplog.messages == ["not ours"]


def test_importing_loads_no_decoder():
    code = "import sys, imgtest.images; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"tifffile", "imagecodecs", "imageio", "PIL", "scipy", "numba"} & set(loaded)


def test_a_faulty_private_tag_only_warns(path):
    tifffile.imwrite(path, GREY, extratags=[(65000, "s", 0, "a camera's own note")])
    with tifffile.TiffFile(path) as tiff:
        at = tiff.pages[0].tags[65000].offset + 8
    content = path.read_bytes()
    path.write_bytes(content[:at] + b"\xff" * 4 + content[at + 4 :])
    assert_array_equal(pixels(path), GREY)
    assert codes(read(path)) == ["damaged-metadata"]
