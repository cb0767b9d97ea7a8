import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import imgtest
from imgtest.residual.planes import block_means, time_average
from tests.helpers import codes

STRICT = {"level": 1e-4, "scan_level": 1e-4}


def test_left_out_pixels_touch_nothing(rng):
    clean = rng.normal(size=(120, 150))
    dirty, mask = clean.copy(), np.ones(clean.shape, "uint8")
    dirty[20:60, 30:50], mask[20:60, 30:50] = 1e6, 0
    expected = imgtest.check(clean, 0, ignore=[(30, 20, 20, 40)])
    assert expected.pixels == 120 * 150 - 800
    for options in ({"mask": mask}, {"ignore": [(30, 20, 20, 15), (30, 35, 20, 25)]}):
        result = imgtest.check(dirty, 0, **options)
        assert (result.pvalue, result.sigma2, result.regions) == (
            expected.pvalue,
            expected.sigma2,
            (),
        )
    inside = imgtest.check(dirty, 0, roi=(60, 10, 80, 100))
    assert inside.mean_difference == pytest.approx(clean[10:110, 60:140].mean())


@pytest.mark.parametrize(
    "options, message",
    [
        ({"roi": (100, 0, 60, 10)}, "reaches outside"),
        ({"ignore": [(150, 0, 5, 5)]}, "lies outside"),
        ({"mask": np.zeros((120, 150))}, "no pixel"),
        ({"mask": np.ones((12, 15))}, "15 x 12"),
        ({"dark": np.ones((12, 15))}, "15 x 12"),
        ({"align": "shift"}, "need an image"),
        ({"normalize": "gain", "scan": False}, "--no-scan"),
    ],
)
def test_preparation_that_cannot_work_is_refused(options, message, rng):
    with pytest.raises(imgtest.InputError, match=message):
        imgtest.check(rng.normal(size=(120, 150)), 0, **options)


def test_the_dark_frame_sets_what_percent_and_gain_refer_to(rng, cell):
    dark = rng.normal(500, 20, cell.shape)
    frame, ref = (dark + rng.poisson(light * cell) for light in (4000, 5000))
    assert imgtest.check(frame, ref, normalize="gain").verdict == "fail"
    result = imgtest.check(frame, ref, normalize="gain", dark=dark, **STRICT)
    assert result.passed and result.fitted.gain == pytest.approx(0.8, abs=1e-3)
    assert result.reference_mean == pytest.approx(5000 * cell.mean(), rel=1e-3)


@pytest.mark.parametrize("normalize, offset", [("gain", 0), ("linear", 300)])
def test_a_large_defect_does_not_steer_the_fit(normalize, offset, rng, cell):
    light = 5000 * cell
    light[:92, :92] *= 0.8
    frame, ref = rng.poisson(1.2 * light) + offset, rng.poisson(5000 * cell)
    result = imgtest.check(frame, ref, normalize=normalize)
    assert result.fitted.gain == pytest.approx(1.2, abs=0.01)
    assert result.fitted.offset == pytest.approx(offset, abs=30)
    assert (result.failed, result.pvalue, result.statistic) == (("scan",), None, None)
    region, *others = result.regions
    assert region.x + region.width == pytest.approx(92, abs=2)
    # The defect's darkest blocks pull an offset a little, which can show in other dark places.
    assert all(offset and abs(other.mean_difference) < 30 for other in others)


def test_normalising_hides_neither_a_blank_frame_nor_a_large_gain(rng, cell):
    ref = rng.poisson(5000 * cell)
    assert not imgtest.check(rng.normal(100, 5, cell.shape), ref, normalize="linear")
    assert "large-gain" in codes(imgtest.check(rng.poisson(500 * cell), ref, normalize="gain"))


def test_clipping_at_another_gain_is_no_defect(rng, cell):
    frame, ref = (rng.poisson(light * cell).clip(0, 4095) for light in (5000, 4000))
    assert imgtest.check(frame, ref, normalize="gain", **STRICT).passed


@pytest.mark.parametrize("shift", [(0.3, -0.4), (-2.5, 3.7), (14.2, -19.9)])
def test_a_shift_is_found_to_a_fiftieth_of_a_pixel(shift, rng, cell):
    moved = ndimage.shift(cell, shift[::-1], order=5, mode="nearest").clip(0)
    frame, ref = rng.poisson(5000 * moved), rng.poisson(5000 * cell)
    assert "looks-shifted" in codes(imgtest.check(frame, ref))
    result = imgtest.check(frame, ref, align="shift", **STRICT)
    assert result.fitted.shift == pytest.approx(shift, abs=0.02)
    assert result.passed and set(codes(result)) <= {"partly-covered"} and result.pixels < cell.size


def test_affine_takes_another_crop_and_reports_in_the_references_frame(rng, cell):
    broken = cell.copy()
    broken[60:90, 40:70] *= 0.5
    turned = ndimage.rotate(broken, 1.5, reshape=False, mode="nearest").clip(0)
    frame, ref = rng.poisson(5000 * turned)[3:, :-4], rng.poisson(5000 * cell)
    (region,) = imgtest.check(frame, ref, align="affine", **STRICT).regions
    assert (region.x, region.y, region.width, region.height) == pytest.approx(
        (40, 60, 30, 30), abs=2
    )
    with pytest.raises(imgtest.InputError, match="156 x 157"):
        imgtest.check(frame, ref, align="shift")


def test_failed_alignment_is_an_error(rng):
    with pytest.raises(imgtest.InputError, match="alignment failed"):
        imgtest.check(*rng.normal(size=(2, 128, 128)), align="shift")


def test_a_defect_does_not_look_like_a_shift(samples):
    assert codes(imgtest.check(samples / "cracked.tif", samples / "golden.tif")) == []


def test_time_average_drops_pixels_that_few_frames_cover(rng):
    frames = rng.normal(size=(10, 1, 4, 5))
    frames[0, 0, 0, 0] = frames[:5, 0, 1, 1] = np.nan
    expected = np.nanmean(frames, axis=0)
    expected[0, 1, 1] = np.nan
    np.testing.assert_allclose(time_average(frames), expected)


def test_block_means(rng):
    plane = rng.normal(size=(7, 10))
    expected = [[plane[y : y + 3, x : x + 3].mean() for x in (0, 3, 6)] for y in (0, 3)]
    np.testing.assert_allclose(block_means(plane, 3), expected)


@pytest.mark.parametrize("normalize", ["gain", "linear"])
def test_normalising_does_not_hide_a_missing_part_on_a_clipped_background(normalize, rng):
    light = np.full((9, 200, 200), 300.0)
    light[1:, 60:140, 50:150] = 60
    empty, *parts = (light + rng.normal(0, 3, light.shape)).clip(0, 255).round().astype("uint8")
    assert not imgtest.check(empty, parts[0], normalize=normalize)
    assert not imgtest.check(empty * 0, parts[0], normalize=normalize)
    baseline, stained = imgtest.calibrate(parts[1:], normalize=normalize), parts[0].copy()
    stained[10:20, 10:20] = 100
    passed = [
        bool(imgtest.check(x, baseline=baseline)) for x in (parts[0], empty, empty * 0, stained)
    ]
    assert passed == [True, False, False, False]


def test_an_input_that_covers_little_of_the_reference_is_named(rng, cell):
    frame, ref = rng.poisson(5000 * cell, (2, *cell.shape))
    result = imgtest.check(frame[:, :100], ref, align="affine")
    assert result.fitted.coverage == pytest.approx(0.6, abs=0.03)
    assert "partly-covered" in codes(result)


def test_a_mask_means_the_same_however_it_was_saved(tmp_path, rng):
    field, mask = rng.normal(size=(40, 50)), np.zeros((40, 50), bool)
    mask[:10] = True
    tifffile.imwrite(tmp_path / "boolean.tif", mask)
    tifffile.imwrite(tmp_path / "bytes.tif", mask.astype("uint8"))
    np.save(tmp_path / "array.npy", mask)
    for name in ("pillow.tif", "pillow.png"):
        Image.fromarray(mask).save(tmp_path / name)
    assert {imgtest.check(field, 0, mask=path).pixels for path in tmp_path.iterdir()} == {500}
