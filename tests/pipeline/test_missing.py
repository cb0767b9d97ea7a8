"""What only one image has is a difference."""

import numpy as np
import pytest
from PIL import Image

import imgtest
from tests.helpers import codes


@pytest.fixture
def frames(cell, rng):
    return rng.poisson(3000 * cell + 100, (10, *cell.shape)).astype("float32")


def saved_shape(path, right=60, opacity=255, hidden=0):
    pixels = np.full((64, 128, 4), (hidden, 0, 0, 0), "uint8")
    pixels[10:50, 20:right] = 200, 30, 30, opacity
    Image.fromarray(pixels).save(path)
    return path


@pytest.mark.parametrize("change", [{"right": 110}, {"right": 59}, {"opacity": 128}])
def test_changed_transparency_fails_either_way(tmp_path, change):
    pair = saved_shape(tmp_path / "a.png"), saved_shape(tmp_path / "b.png", **change)
    for result in (imgtest.check(*pair), imgtest.check(*pair[::-1])):
        assert result.failed == ("missing",) and not result.identical
        assert "transparency" in result.findings[0].message and result.score > 2


def test_colour_under_a_transparent_ground_is_no_difference(tmp_path):
    pair = saved_shape(tmp_path / "a.png"), saved_shape(tmp_path / "b.png", hidden=99)
    assert imgtest.check(*pair).identical


def test_transparency_outside_the_tested_area_is_no_difference(tmp_path):
    pair = saved_shape(tmp_path / "a.png"), saved_shape(tmp_path / "b.png", right=110)
    assert imgtest.check(*pair, roi=(0, 0, 55, 64))


@pytest.mark.parametrize("options", [{}, {"align": "shift"}])
@pytest.mark.parametrize("against", ["ref", "baseline"])
def test_a_few_nan_are_left_out_but_not_a_real_share(frames, against, options):
    frame, good = frames[0], list(frames[1:])
    if against == "ref":
        options = options | {"ref": good[0]}
    else:
        options = {"baseline": imgtest.calibrate(good, **options)}
    frame[50:55, 50:55] = np.nan
    few = imgtest.check(frame, level=1e-4, **options)
    assert few.passed and "pixels-left-out" in codes(few)
    frame[40:70, 40:80] = np.nan
    many = imgtest.check(frame, level=1e-4, **options)
    assert many.failed == ("missing",) and "4.7%" in many.findings[0].message


def test_one_nan_is_not_identical_unless_both_have_it(frames):
    holed = frames[0].copy()
    holed[3, 4] = np.nan
    one_sided = imgtest.check(holed, frames[0])
    assert one_sided.passed and not one_sided.identical
    holed[:80] = np.nan
    assert imgtest.check(holed, holed.copy()).identical


def test_a_missing_frame_of_a_stack_fails(frames):
    frames[3] = np.nan
    assert "missing" in imgtest.check(frames[1:], frames[0]).failed


def test_a_masked_array_and_a_residual_lack_nothing(frames):
    hidden = np.zeros(frames[0].shape, bool)
    hidden[:60] = True
    assert imgtest.check(np.ma.array(frames[0], mask=hidden), frames[1], level=1e-4)
    assert imgtest.check(np.where(hidden, np.nan, frames[0] - frames[1]), 0, level=1e-4)
