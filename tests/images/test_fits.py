import bz2
import gzip
import io
import lzma
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import imgtest
from imgtest import InputError, read
from imgtest.images.formats import fits as reader
from tests.images.conftest import assert_read

STACK = np.random.default_rng(0).integers(0, 65536, (5, 12, 18), dtype="uint16")
STRICT = {"level": 1e-4, "scan": False}


def write(path, frames, headers, kind=fits.ImageHDU, **options):
    """An extension for each frame. A header may be just its name."""
    headers = [{"EXTNAME": each} if isinstance(each, str) else each for each in headers]
    units = [kind(frame.copy()) for frame in frames]
    for unit, header in zip(units, headers, strict=True):
        unit.header.update(header)
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(path, overwrite=True, **options)
    return path


@pytest.fixture
def exposure(rng):
    def save(path, **gains):
        return write(
            path, [rng.poisson(2000 * g, (64, 64)).astype("uint16") for g in gains.values()], gains
        )

    return save


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "f4", "f8"])
def test_fits_keeps_type_and_counts(path, dtype):
    fits.writeto(path, STACK.astype(dtype))
    assert_read(path, STACK.astype(dtype))


def test_fits_scaling_and_blank_pixels(path):
    unit = fits.PrimaryHDU(np.int16([[1, 2, -9]]))
    unit.header.update(BSCALE=0.5, BZERO=10, BLANK=-9)
    unit.writeto(path)
    image = read(path)
    assert image.pixels[image.valid].ravel().tolist() == [10.5, 11]


def test_fits_extensions_like_the_first_image_are_frames(path):
    units = [fits.CompImageHDU(frame, name="SCI") for frame in STACK]
    fits.HDUList([fits.PrimaryHDU(), *units, fits.ImageHDU(STACK[0], name="ERR")]).writeto(path)
    assert_read(path, STACK, "fits-extensions")


def test_three_planes_of_fits_may_be_colour(path):
    fits.writeto(path, STACK[None, :3])
    assert_read(path, STACK[:3], "axes-assumed")
    assert_read(path, np.dstack(STACK[:3]), channel_axis=-3)


@pytest.mark.parametrize(
    "pixels, options, lossy",
    [
        (STACK[0] / 7, {}, True),
        (STACK[0] / 7, {"compression_type": "GZIP_2", "quantize_level": 0}, False),
        (STACK[0] // 9, {"compression_type": "HCOMPRESS_1", "hcomp_scale": 4}, True),
        (STACK[0] // 9, {"compression_type": "HCOMPRESS_1"}, False),
    ],
)
def test_lossy_fits_warns(path, pixels, options, lossy):
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(pixels, **options)]).writeto(path)
    image = read(path)
    assert bool(image.warnings) == lossy != np.array_equal(image.pixels.squeeze(), pixels)


def test_a_cut_off_fits_file_is_an_error(path, recwarn):
    fits.HDUList([fits.PrimaryHDU(STACK[0]), fits.ImageHDU(STACK[1])]).writeto(path)
    content = path.read_bytes()
    for length in (100, 2880, 3000, 2 * 2880 + 100, 3 * 2880 + 100):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match="damaged"):
            read(path)
    assert not recwarn


def test_fits_names_its_extra(path, monkeypatch):
    path.write_bytes(b"SIMPLE  =                    T")
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    with pytest.raises(InputError, match=r"imgtest\[fits\]"):
        read(path)


@pytest.mark.parametrize(
    "headers",
    [
        ["AMP1", "AMP2", "AMP10"],
        ["im1", "im2", "im3"],
        ["AMP_A", "AMP_B", "AMP_C"],
        ["CCDA", "CCDB", "CCDC"],
        ["CHIP1.INT1", "CHIP2.INT1", "CHIP3.INT1"],
        ["N1", "N2", "S1"],
        ["LL", "LR", "UL"],
        [{"EXTNAME": "SCI", "CCDCHIP": chip} for chip in (1, 2, 3)],
        [{"DETSEC": f"[{x + 1}:{x + 18},1:12]"} for x in (0, 18, 36)],
        [{"EXTNAME": "CCD1", "AMPNAME": amplifier} for amplifier in "ABC"],
    ],
)
def test_amplifiers_are_channels_in_the_order_of_their_names(path, headers):
    write(path, STACK[[1, 2, 0]], [headers[index] for index in (1, 2, 0)])
    assert_read(path, np.dstack(STACK[:3]))


@pytest.mark.parametrize(
    ("names", "warned"),
    [(["FRAME1", "FRAME2"], ()), (["T_1", "T_2"], ()), (["IMG1", "IMG2"], ["axes-assumed"])],
)
def test_frames_may_be_numbered(path, names, warned):
    assert_read(write(path, STACK[:2], names), STACK[:2], *warned)


def test_amplifiers_may_have_frames_and_error_planes(path):
    expected = np.moveaxis(STACK[:4].reshape(2, 2, 12, 18), 1, -1)
    write(path, STACK, ["AMP1", "AMP2", "AMP1", "AMP2", "AMP1_ERR"])
    assert_read(path, expected, "fits-extensions")
    assert_read(write(path, [STACK[0:4:2], STACK[1:4:2]], ["AMP1", "AMP2"]), expected)
    with pytest.raises(InputError, match="2 of AMP1 but 1 of AMP2"):
        read(write(path, STACK[:3], ["AMP1", "AMP2", "AMP1"]))
    with pytest.raises(InputError, match="AMP2 is 9 x 12 pixels but AMP1 is 18 x 12"):
        read(write(path, [STACK[0], STACK[1, :, :9]], ["AMP1", "AMP2"]))


def test_the_faults_of_two_amplifiers_do_not_cancel(exposure):
    golden = exposure("golden.fits", AMP1=1, AMP2=1.2, AMP3=1)
    assert imgtest.check(exposure("good.fits", AMP2=1.2, AMP3=1, AMP1=1), golden, **STRICT)
    result = imgtest.check(exposure("bad.fits", AMP1=1.1, AMP2=1.2, AMP3=0.9), golden, **STRICT)
    assert not result and result.mean_difference == pytest.approx([200, 0, -200], abs=5)


@pytest.mark.parametrize("channel", [None, 0])
@pytest.mark.parametrize("kept", [{"AMP1": 1}, {"AMP1": 1, "AMP3": 1}])
def test_a_file_that_lacks_an_amplifier_gets_no_verdict(exposure, kept, channel):
    golden, short = exposure("golden.fits", AMP1=1, AMP2=1), exposure("short.fits", **kept)
    for data in (short, [short, golden]):
        with pytest.raises(InputError, match=r"fits lacks AMP[23], which \w+.fits has"):
            imgtest.check(data, golden, channel=channel)
    with pytest.raises(InputError, match=r"holds 2 amplifiers or chips \(AMP1, AMP2\) but"):
        imgtest.check(np.ones((64, 64)), golden)


def test_each_frame_may_have_its_own_scaling(path):
    stored = (STACK[:3] // 2).astype("int16")
    scalings = [{}, {"BSCALE": 0.5, "BZERO": 7}, {"BSCALE": 2}]
    assert_read(
        write(path, stored, scalings), np.array([stored[0], stored[1] / 2 + 7, stored[2] * 2.0])
    )
    assert_read(write(path, [STACK[0], stored[0]], [{}, {}]), STACK[0], "fits-extensions")


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_a_cube_is_a_stack_with_its_blank_pixels(path, kind):
    cube = (STACK // 2).astype("int16")
    cube[3, 4, 5] = -9
    image = read(write(path, [cube], [{"BLANK": -9}], kind))
    assert np.array_equal(image.valid, cube != -9)
    assert np.array_equal(image.pixels[image.valid, 0], cube[cube != -9])


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_a_packed_file_is_read_unless_it_is_damaged(path, packer):
    packed = packer.compress(write(path, STACK, ["SCI"] * 5).read_bytes())
    path.write_bytes(packed)
    assert_read(path, STACK)
    for damaged in (packed[:-9], packed[:-200] + bytes(4) + packed[-196:]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            read(path)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("b.fits.gz", b"", "empty"),
        ("b.FIT.GZ", b"\x1f\x8b\x08", "damaged"),
        ("b.tif.gz", gzip.compress(b"II*\0"), "Unpack it"),
    ],
)
def test_a_bad_packed_file_is_not_skipped(cli, tmp_path, name, content, cause):
    fits.writeto("a.fits.gz", STACK[0])
    Path(name).write_bytes(content)
    Path("log.txt.gz").write_bytes(gzip.compress(b"no image"))
    done = cli("batch", ".", "--ref", 0, "--json")
    assert done.code == 2 and done.out.count("\n") == 2 and cause in done.out


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_checksums_are_verified(path, kind):
    whole = write(path, STACK[:2], [{"OBSERVER": "A"}] * 2, kind, checksum=True).read_bytes()
    assert_read(path, STACK[:2])
    path.write_bytes(whole.replace(b"'A   ", b"'B   "))
    assert_read(path, STACK[:2], "damaged-metadata")
    damaged = bytearray(whole)
    damaged[-2880 + 300] ^= 4
    path.write_bytes(damaged)
    with pytest.raises(InputError, match="do not match its DATASUM"):
        read(path)


def test_a_frame_that_is_lost_to_a_damaged_header_gives_a_warning(path):
    whole = write(path, STACK[:2], ["SCI"] * 2, checksum=True).read_bytes()
    path.write_bytes(whole.replace(b"'IMAGE", b"'IMAGF", 1))
    assert_read(path, STACK[1], "damaged-metadata")


def test_threads_leave_the_warning_filters_as_they_were(path):
    write(path, STACK, ["SCI"] * 5, fits.CompImageHDU)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as threads:
        assert all(len(image.pixels) == 5 for image in threads.map(read, [path] * 8))
    assert warnings.filters == before


def test_many_extensions_are_read_in_two_forward_passes(path, monkeypatch):
    class Counting(io.BytesIO):
        def read(self, size=-1):
            sizes.append(size)
            return super().read(size)

    sizes, content = [], write(path, [STACK[0]] * 30, ["SCI"] * 30).read_bytes()
    monkeypatch.setattr(reader, "open_unpacked", lambda _: Counting(content))
    assert len(read(path).pixels) == 30 and sum(sizes) < len(content)
