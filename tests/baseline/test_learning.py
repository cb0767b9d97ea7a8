import numpy as np
import pytest

import imgtest
from imgtest import InputError
from imgtest.baseline import prepared
from imgtest.baseline.public import contents_of
from imgtest.detectors.template import thumbnails, variation
from tests.helpers import codes

SHAPE = (40, 48)
RAMP = np.linspace(20, 30, SHAPE[1])


def spotted(rng):
    frame = rng.normal(100, 3, SHAPE)
    for _ in range(rng.poisson(2)):
        frame[rng.integers(SHAPE[0]), rng.integers(SHAPE[1])] += rng.uniform(20, 300)
    return frame


NOISES = {
    "white": lambda rng: rng.normal(0, 3, SHAPE),
    "below a count": lambda rng: np.rint(rng.normal(RAMP, 0.2, SHAPE)).astype(np.uint8),
    "below a count, 0 to 1": lambda rng: np.rint(rng.normal(RAMP, 0.2, SHAPE)) / 255,
    "rows": lambda rng: rng.normal(rng.normal(100, 2, (SHAPE[0], 1)), 3, SHAPE),
    "spots": spotted,
}


@pytest.mark.parametrize("noise", NOISES)
def test_false_alarms_with_eight_images(noise):
    rng, results = np.random.default_rng(0), []
    for _ in range(10):
        baseline = imgtest.calibrate([NOISES[noise](rng) for _ in range(8)])
        results += [imgtest.check(NOISES[noise](rng), baseline=baseline) for _ in range(10)]
    # Each is the level plus three standard errors.
    assert np.mean(["scan" in result.failed for result in results]) <= 0.04
    assert np.mean(["sum" in result.failed for result in results]) <= 0.12


@pytest.mark.parametrize("kind", ["frames", "cells"])
def test_held_out_peaks_are_those_of_a_baseline_without_the_image(camera, kind):
    images = getattr(camera, kind)(24)
    whole = contents_of(imgtest.calibrate(images)).detector.model
    row = np.argmin(np.abs(whole.means[:, 0] - np.mean(images[5] - whole.mean)))
    held_out = whole.peaks[row]
    model = contents_of(imgtest.calibrate(images[:5] + images[6:])).detector.model
    planes, expect = images[5][None].astype(np.float32), model.expectation
    matched, gains = expect.matched(expect.expected(expect.nearest(planes)), planes)
    fresh = model.mapper.peaks(model.scores(model.mapper.maps(planes, matched, gains)))
    # Scored by a fit that includes it, an image has peaks that are 15% lower or more.
    assert np.median(held_out / fresh) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("count, flawed", [(8, [0]), (8, [2, 5]), (25, [0, 24])])
@pytest.mark.parametrize("flaw", [np.s_[20:24, 40:44], np.s_[10:50, 30], np.s_[:]])
def test_outliers_are_named_and_do_not_blind(camera, count, flawed, flaw):
    frames = camera.frames(count + 1)
    for index in (*flawed, count):
        frames[index][flaw] -= 100
    baseline = imgtest.calibrate(frames[:count])
    assert baseline.outliers == tuple(f"the good images, frame {i + 1}" for i in flawed)
    assert baseline.count == count - len(flawed) and "outliers" in codes(baseline)
    assert not imgtest.check(frames[count], baseline=baseline)


def test_sound_sets_give_no_warning(scene_baseline, cell_baseline):
    assert not scene_baseline.warnings and codes(cell_baseline) == ["try-model"]


def test_a_bright_spot_is_kept_and_leaves_wide_windows_sharp(camera):
    *frames, frame = camera.frames(21)
    frames[3][10:12, 10:12] += 2000
    baseline = imgtest.calibrate(frames)
    assert codes(baseline) == ["bright-spots"] and baseline.count == 20
    for change in (-4, 4):
        changed = frame.astype(float)
        changed[16:48, 32:64] += change
        assert imgtest.check(changed, baseline=baseline).regions


def test_a_flickering_place_is_learnt(camera):
    def frame():
        blinking = camera.frame().astype(float)
        blinking[5:8, 5:8] += camera.rng.normal(0, 100)
        return blinking

    baseline = imgtest.calibrate([frame() for _ in range(30)])
    assert not any(imgtest.check(frame(), baseline=baseline).regions for _ in range(8))
    faint = frame()
    faint[40:48, 40:48] -= 10
    assert imgtest.check(faint, baseline=baseline).regions


def test_copies_are_left_out(camera):
    baseline = imgtest.calibrate(camera.frames(6) * 2)
    assert baseline.count == 6 and set(codes(baseline)) == {"copies", "few-images"}


def test_examples_are_kept_for_mixed_layouts_within_a_budget(camera, scene_baseline, monkeypatch):
    monkeypatch.setattr(variation, "_EXAMPLE_BYTES", 150_000)
    found = contents_of(imgtest.calibrate(camera.cells(30))).detector.model.expectation
    assert found.textured and 100_000 < found.examples.nbytes + found.keys.nbytes <= 150_000
    found = contents_of(scene_baseline).detector.model.expectation
    assert not (found.textured or found.banded or len(found.keys))


def test_large_cells_are_compared_binned(camera, monkeypatch):
    monkeypatch.setattr(thumbnails, "_WORKING_SIDE", 40)
    *cells, cell = (cell[:63, :79] for cell in camera.cells(25))
    baseline = imgtest.calibrate(cells)
    assert contents_of(baseline).detector.model.expectation.examples.shape == (
        24,
        1,
        32,
        40,
    )
    assert not imgtest.check(cell, baseline=baseline).regions
    cell[30:40, 30:50] //= 2
    assert imgtest.check(cell, baseline=baseline).regions


def test_a_set_too_large_to_keep_gives_the_same_baseline(camera, monkeypatch):
    frames = camera.frames(9)
    frames[4][20:30, 20:30] = 0
    kept = contents_of(imgtest.calibrate(frames)).detector.model
    monkeypatch.setattr(prepared, "_KEPT_BYTES", 0)
    np.testing.assert_array_equal(
        contents_of(imgtest.calibrate(frames)).detector.model.peaks, kept.peaks
    )


@pytest.mark.parametrize("shape", [(1, 100), (100, 1), (8, 8), (3, 700)])
def test_narrow_images(shape):
    *frames, frame = np.random.default_rng(0).normal(50, 1, (13, *shape))
    frame[0, 0] = 0
    region = imgtest.check(frame, baseline=imgtest.calibrate(frames)).regions[0]
    assert (region.x, region.y) == (0, 0)


@pytest.mark.parametrize(
    "images, message",
    [
        (np.ones((3, 20, 20)), "3 images cannot show"),
        (np.ones((20, 20)), "1 image cannot show"),
        (np.ones((8, 6, 6)), "36 usable pixels"),
        (np.ones((8, 9, 9, 9)), "rows x columns"),
        ([np.ones((20, 20))] * 7 + [np.ones((20, 21))], "one size"),
        ([np.ones((20, 20))] * 7 + [np.full((20, 20), np.nan)], "frame 8 has 0 usable"),
    ],
)
def test_unusable_sets(images, message):
    with pytest.raises(InputError, match=message):
        imgtest.calibrate(images)


def test_changing_text_in_a_render_leaves_the_rest_exact():
    rng = np.random.default_rng(0)
    pages = np.full((11, 64, 80), 240, np.uint8)
    pages[:, 50:60, 50:70] = rng.choice([0, 255], (11, 10, 20))
    baseline = imgtest.calibrate(pages[1:])
    assert not imgtest.check(pages[0], baseline=baseline).regions
    pages[0, 10:20, 10:20] -= 3
    assert imgtest.check(pages[0], baseline=baseline).regions[0].pixels == 100


@pytest.mark.parametrize("offset, marker, dtype", [(1e9, 1e9, float), (100, -3e38, np.float32)])
def test_huge_values_do_not_blind_the_scan(offset, marker, dtype):
    frames = np.random.default_rng(0).normal(offset, 1, (13, 64, 80)).astype(dtype)
    frames[:, 3, 3] = marker
    baseline = imgtest.calibrate(frames[1:])
    assert not imgtest.check(frames[0], baseline=baseline).regions
    frames[0, 30:40, 30:40] -= 3
    assert imgtest.check(frames[0], baseline=baseline).regions
