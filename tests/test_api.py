import inspect
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile

import imgtest
from imgtest import settings, simulate
from tests.helpers import codes


def test_every_public_name_loads():
    assert all(getattr(imgtest, name) for name in imgtest.__all__)


def test_check_takes_every_setting_with_its_default():
    parameters = inspect.signature(imgtest.check).parameters
    for name in (name for group in settings.CHECKING for name in group):
        default = None if name in settings.VARYING_DEFAULTS else getattr(settings.Settings, name)
        assert parameters[name].default == default


def test_identical_images_pass_and_an_offset_fails(cell):
    golden = (200 * cell).astype("uint8")
    same = imgtest.check(golden, golden)
    assert same.identical and same.passed and same.pvalue == 1
    one, two = (imgtest.check(golden + offset, golden) for offset in (1, 2))
    assert not one and not one.identical and one.pvalue == 0
    assert one.score < two.score < np.inf
    assert json.loads(json.dumps(one.to_dict(), allow_nan=False))["statistic"] is None
    assert imgtest.check(golden + 1, golden, tolerance=1).passed


def test_frames_that_cancel_are_not_identical(rng):
    noise = rng.normal(size=(40, 40))
    assert not imgtest.check(np.array([noise, -noise]), noise * 0).identical


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "uint32", "int16", "float16"])
def test_pixels_never_wrap(dtype, rng):
    frame, ref = (rng.integers(low, low + 5, (40, 40)).astype(dtype) for low in (0, 100))
    assert imgtest.check(frame, ref).mean_difference == pytest.approx(-100, abs=0.3)


def test_the_statistic_is_the_standardised_sum(rng):
    field = simulate.m1((80, 90), rng=rng).pixels + 0.05
    result = imgtest.check(field, 0)
    assert result.statistic == pytest.approx(abs(field.sum()) / np.sqrt(field.size * result.sigma2))
    low, high = result.mean_interval
    assert (low < 0 < high) == result.passed == (result.pvalue >= 0.05)
    assert result.effective_pixels == pytest.approx(field.size / result.variance_ratio)


def test_a_stack_is_averaged_against_one_image_and_kept_whole_against_a_series(rng):
    stack, series = rng.normal(size=(2, 6, 30, 40))
    against_one, against_series = imgtest.check(stack, series[0]), imgtest.check(stack, series)
    assert (against_one.frames, against_one.pixels, len(against_one.lags)) == (6, 1200, 2)
    assert (against_series.pixels, len(against_series.lags)) == (7200, 3)
    assert against_series.mean_difference == pytest.approx((stack - series).mean())
    with pytest.raises(imgtest.InputError, match="as many as the input"):
        imgtest.check(stack, series[:3])


def test_estimate_removes_the_scene_of_a_stack_but_not_of_one_image(rng, cell):
    stack = simulate.m1((6, *cell.shape), rng=rng).pixels + 1000 * cell
    assert imgtest.estimate(stack).sigma2 == pytest.approx(11.56, rel=0.15)
    assert "scene-as-noise" in codes(imgtest.estimate(stack[0]))
    result = imgtest.estimate(stack[0], stack[1])
    assert result.sigma2 == pytest.approx(2 * 11.56, rel=0.15) and not result.warnings
    assert (
        result.autocovariances.shape == result.kept.shape == tuple(2 * m + 1 for m in result.lags)
    )


def test_missing_pixels_are_counted_in_every_channel(rng):
    frame = rng.normal(size=(40, 50, 3))
    frame[3, :7, 1], frame[9, 9, 0] = np.nan, np.inf
    result = imgtest.check(frame, 0, channel_axis=-1)
    assert result.pixels == 2000 - 8 and result.warnings[0].message.startswith("8 pixels")


def test_a_tiny_uniform_difference_points_to_golden_frames_and_guesses_no_tolerance(rng, cell):
    frame, ref = rng.poisson(5000 * cell * 1.001), rng.poisson(5000 * cell)
    (notice,) = imgtest.check(frame, ref).warnings
    assert notice.code == "tiny-difference" and "--tolerance" not in notice.message
    assert "good frames as --ref" in notice.message


@pytest.mark.parametrize(
    "data, options, message",
    [
        (np.ones((7, 7)), {}, "49 usable pixels"),
        (np.full((20, 20), np.nan), {}, "0 usable pixels"),
        (np.arange(400.0).reshape(20, 20) * 1e160, {}, "too large"),
        (np.ones((20, 20)), {"level": 5}, "--level"),
        (np.ones((20, 20)), {"tolerance": "2%"}, "in counts"),
        (np.ones((20, 20)), {"lags": 10**6}, "--lags"),
        (np.ones((20, 20)), {"baseline": "line.npz"}, "either"),
        (np.ones((20, 20)), {"plot": "figure.doc"}, ".png"),
    ],
)
def test_no_verdict_from_unusable_input(data, options, message):
    with pytest.raises(imgtest.InputError, match=message):
        imgtest.check(data, 0, **options)


def test_inputs_are_never_changed(rng, cell):
    frame, ref = rng.poisson(5000 * cell, (2, *cell.shape)).astype("float32")
    frame[50:60, 50:60] = 0
    frame.flags.writeable = ref.flags.writeable = False
    for options in ({}, {"ignore": [(0, 0, 9, 9)], "min_size": 4}, {"normalize": "linear"}):
        assert not imgtest.check(frame, ref, **options)


def test_a_reference_in_the_folder_is_left_out_unless_it_is_the_folder(tmp_path, rng):
    for name in ("a", "b", "golden"):
        tifffile.imwrite(tmp_path / f"{name}.tif", rng.poisson(100, (30, 30)).astype("uint16"))
    result = imgtest.check(tmp_path, tmp_path / "golden.tif")
    assert result.frames == 2 and "golden.tif" in result.warnings[0].message
    assert imgtest.check(tmp_path, tmp_path).identical


def test_threads_give_the_same_results(rng):
    fields = rng.normal(size=(6, 500, 500))
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(lambda field: imgtest.check(field, 0).to_dict(), fields))
    assert together == [imgtest.check(field, 0).to_dict() for field in fields]


def test_frames_that_cancel_in_the_mean_over_time_are_named(rng):
    stack, ref = rng.normal(1000, 10, (6, 64, 64)), rng.normal(1000, 10, (64, 64))
    assert "odd-frame" not in codes(imgtest.check(stack, ref))
    stack[1] -= 300
    stack[4] += 200
    assert "Frame 2 lies -300" in imgtest.check(stack, ref).warnings[0].message


def test_without_the_scan_a_crack_is_not_called_uniform(samples):
    result = imgtest.check(samples / "cracked.tif", samples / "golden.tif", scan=False)
    assert not any("uniform" in notice.message for notice in result.warnings)


def test_a_confidence_given_as_the_level_warns_and_a_huge_margin_works(rng):
    field = rng.normal(size=(30, 30))
    assert "level-is-not-confidence" in codes(imgtest.check(field, 0, level=0.95))
    assert imgtest.check(field, 0, tolerance=1e90).passed
