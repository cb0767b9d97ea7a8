import pickle
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest
from scipy import stats

import imgtest
from imgtest import InputError
from tests.helpers import box, codes


def with_patch(frame, change):
    frame = frame.astype(float)
    frame[20:30, 40:52] += change
    return frame


def test_the_sum_is_students_prediction_test(camera):
    *good, frame = camera.frames(13)
    means = np.mean(good, axis=(1, 2))
    t = (frame.mean() - means.mean()) / (means.std(ddof=1) * np.sqrt(1 + 1 / 12))
    result = imgtest.check(frame, baseline=imgtest.calibrate(good))
    assert result.statistic == pytest.approx(abs(t), rel=1e-3)
    assert result.pvalue == pytest.approx(2 * stats.t.sf(abs(t), 11), rel=1e-3)
    error = np.sqrt(result.sigma2 / result.pixels)
    assert abs(result.mean_difference) / error == pytest.approx(result.statistic)


@pytest.mark.parametrize("change", [-40, 40])
def test_a_patch_is_boxed(camera, scene_baseline, change):
    result = imgtest.check(with_patch(camera.frame(), change), baseline=scene_baseline)
    (region,) = result.regions
    assert box(region) == (40, 20, 12, 10)
    assert region.mean_difference == pytest.approx(change, rel=0.15)
    assert region.pvalue == pytest.approx(result.scan_pvalue)


def test_a_crack_is_found_among_grains_and_layouts(camera, cell_baseline):
    for layout in (0, 1):
        cell = camera.cell(layout).astype(float)
        assert not imgtest.check(cell, baseline=cell_baseline).regions
        line = cv2.line(np.zeros(cell.shape), (25, 10), (52, 50), 1.0)
        cell *= 1 - 0.5 * cv2.GaussianBlur(line, (0, 0), 0.8)
        region = imgtest.check(cell, baseline=cell_baseline).regions[0]
        assert box(region) == pytest.approx((25, 10, 28, 41), abs=12)


def test_a_dimmer_lamp_fails_the_sum_alone(camera, scene_baseline):
    result = imgtest.check(camera.frame() * 0.97, baseline=scene_baseline)
    assert result.failed == ("sum",)
    assert imgtest.check(camera.frame() * 0.97, baseline=scene_baseline, tolerance="4%")


@pytest.mark.parametrize("value", [0, 1316, 1e30])
def test_a_blank_frame_fails_with_a_finite_score(scene_baseline, cell_baseline, value):
    for baseline in (scene_baseline, cell_baseline):
        result = imgtest.check(np.full((64, 80), value, np.float32), baseline=baseline)
        assert result.verdict == "fail" and np.isfinite(result.score)


def test_the_score_keeps_rising(camera, scene_baseline):
    frame = camera.frame()
    results = [imgtest.check(with_patch(frame, -d), baseline=scene_baseline) for d in (5, 50, 500)]
    assert results[0].score < results[1].score < results[2].score


@pytest.mark.parametrize(
    "options, change, found",
    [
        ({"alternative": "less"}, -40, True),
        ({"alternative": "less"}, 40, False),
        ({"alternative": "greater"}, 40, True),
        ({"alternative": "greater"}, -40, False),
        ({"tolerance": 40}, -40, False),
        ({"tolerance": 40}, -55, True),
        ({"tolerance": 40, "scan_tolerance": 0}, -40, True),
        ({"scan_tolerance": "5%"}, -40, False),
        ({"scan": False}, -40, False),
        ({"scan_level": 1e-200}, -40, False),
        ({"min_size": 50}, -40, True),
        ({"min_size": 1000}, -40, False),
    ],
)
def test_options_of_the_scan(camera, scene_baseline, options, change, found):
    result = imgtest.check(with_patch(camera.frame(), change), baseline=scene_baseline, **options)
    assert bool(result.regions) == ("scan" in result.failed) == found


def test_min_size_passes_over_a_hot_pixel(camera, scene_baseline):
    frame = camera.frame()
    frame[30, 30] += 500
    assert box(imgtest.check(frame, baseline=scene_baseline).regions[0]) == (30, 30, 1, 1)
    assert not imgtest.check(frame, baseline=scene_baseline, min_size=4).regions


@pytest.mark.parametrize("option", [{"paper": True}, {"tune": True}, {"lags": 2}, {"alpha": 3}])
def test_options_of_the_estimator_are_refused(camera, scene_baseline, option):
    with pytest.raises(InputError, match=f"--{next(iter(option))} steers"):
        imgtest.check(camera.frame(), baseline=scene_baseline, **option)


def test_a_level_beyond_the_images_is_named(camera, scene_baseline):
    frame = camera.frame()
    assert codes(imgtest.check(frame, baseline=scene_baseline)) == ["level-extrapolated"]
    assert not codes(imgtest.check(frame, baseline=scene_baseline, scan_level=1 / 26))


def test_a_stack_is_averaged_with_a_warning(camera, scene_baseline):
    stack = np.array(camera.frames(3))
    result, mean = (imgtest.check(d, baseline=scene_baseline) for d in (stack, stack.mean(axis=0)))
    assert result.frames == 3 and "stack-averaged" in codes(result)
    assert result.score == pytest.approx(mean.score, abs=1e-3)


def test_missing_pixels_are_left_out(camera, scene_baseline, cell_baseline):
    for frame, baseline in ((camera.frame(), scene_baseline), (camera.cell(), cell_baseline)):
        frame = with_patch(frame, np.nan)
        frame[0, 0] = np.inf
        result = imgtest.check(frame, baseline=baseline)
        assert result.pixels == 64 * 80 - 121 and "pixels-left-out" in codes(result)
        assert not result.regions
    with pytest.raises(InputError, match="0 usable pixels"):
        imgtest.check(frame * np.nan, baseline=scene_baseline)


@pytest.mark.parametrize(
    "data, options, message",
    [
        (np.ones((64, 81)), {}, "81 x 64 pixels but the baseline is 80 x 64"),
        (np.ones((64, 80), np.uint8), {}, "8-bit but the baseline is 16-bit"),
        (np.ones((64, 80, 3)), {"channel_axis": -1}, "is colour but the baseline is grey"),
    ],
)
def test_other_images_are_refused(scene_baseline, data, options, message):
    with pytest.raises(InputError, match=message):
        imgtest.check(data, baseline=scene_baseline, **options)


def test_an_array_is_no_baseline(camera):
    with pytest.raises(InputError, match="of type ndarray"):
        imgtest.check(camera.frame(), baseline=camera.frame())


def test_colour(camera):
    *good, frame = (np.dstack([*camera.frames(2), np.full((64, 80), 7)]) for _ in range(16))
    baseline = imgtest.calibrate(good, channel_axis=-1)
    assert imgtest.check(frame, baseline=baseline, channel_axis=-1, level=0.01)
    frame[..., 1] = with_patch(frame[..., 1], -40)
    (region,) = imgtest.check(frame, baseline=baseline, channel_axis=-1).regions
    assert (box(region), region.channel) == ((40, 20, 12, 10), 1)
    red = imgtest.calibrate(good, channel_axis=-1, channel=0)
    assert not imgtest.check(frame, baseline=red, channel_axis=-1).regions


@pytest.mark.parametrize("scale", [1, 0.1])
def test_renders_must_be_exact(camera, scale):
    render = camera.frame() * scale
    baseline = imgtest.calibrate([render] * 10)
    result = imgtest.check(render, baseline=baseline)
    assert result and result.identical and codes(baseline) == ["copies"]
    changed = render.copy()
    changed[10, 12] += 9
    result = imgtest.check(changed, baseline=baseline)
    assert box(result.regions[0]) == (12, 10, 1, 1) and np.isfinite(result.score)


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_unit_does_not_matter(camera, unit):
    *good, frame = np.array(camera.frames(11), float)
    frame = with_patch(frame, -8)
    plain = imgtest.check(frame, baseline=imgtest.calibrate(good))
    scaled = imgtest.check(frame * unit, baseline=imgtest.calibrate(np.array(good) * unit))
    assert scaled.score == pytest.approx(plain.score, rel=0.02)


def test_threads_and_pickles_agree(camera, cell_baseline):
    cells, copy = camera.cells(6), pickle.loads(pickle.dumps(cell_baseline))
    with ThreadPoolExecutor(3) as pool:
        scores = list(pool.map(lambda cell: imgtest.check(cell, baseline=copy).score, cells))
    assert scores == [imgtest.check(cell, baseline=cell_baseline).score for cell in cells]
