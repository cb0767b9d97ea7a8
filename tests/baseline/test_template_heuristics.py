"""For each rule of thumb in learning a template, the case that needs it."""

from types import SimpleNamespace

import cv2
import numpy as np
import pytest

import imgtest
from imgtest.baseline.public import contents_of
from imgtest.detectors.template import learner, oddness, spreads, variation
from imgtest.detectors.template.maps import Layer

SHAPE = (40, 48)
PIXELS = Layer(0, "plain", 0, SHAPE, ())


def model_of(images):
    return contents_of(imgtest.calibrate(images)).detector.model


def kind_of(images):
    """Whether they are textured, and whether they are banded."""
    expectation = model_of(images).expectation
    return expectation.textured, expectation.banded


def test_flicker_is_no_texture(camera):
    assert kind_of([camera.frame() * camera.rng.normal(1, 0.03) for _ in range(8)]) == (False,) * 2


def test_blotches_in_a_few_images_are_no_texture(camera):
    frames = np.array(camera.frames(12), float)
    for frame in frames[:4]:
        frame += cv2.GaussianBlur(camera.rng.normal(0, 200, frame.shape), (0, 0), 4)
    assert not model_of(frames).expectation.textured


def test_row_noise_is_banding(rng):
    assert kind_of(rng.normal(rng.normal(100, 2, (8, 40, 1)), 3, (8, *SHAPE))) == (False, True)


def test_tiny_images_show_no_bands_by_chance(rng):
    assert not any(any(kind_of(rng.normal(100, 3, (4, 12, 12)))) for _ in range(6))


def test_two_odd_images_are_no_second_layout(rng):
    keys = rng.normal(size=(8, 200))
    keys[:2] += 5 * rng.normal(size=200)
    assert not variation._neighbours_help(keys)


def test_a_few_stars_get_their_own_noise(rng):
    light = np.full((64, 80), 100.0)
    light[::8, ::16] = 10_000
    model = model_of(rng.poisson(light, (12, 64, 80)).astype(float))
    deviations = model.mapper.noise[0, 1] * model.expectation.scale.item()
    assert deviations[[0, -1]] == pytest.approx([10, 100], rel=0.15)


def test_a_rare_count_passes_where_the_good_images_had_none(rng):
    *good, frame = np.full((9, *SHAPE), 20, np.uint8)
    for image in good:
        image[:, :12] += rng.random((40, 12)) < 0.05
    frame[20, 40] += 1
    assert not imgtest.check(frame, baseline=imgtest.calibrate(good)).regions


def test_noise_below_a_count_is_taken_as_half_a_count(rng):
    """Its deviation is tiny, yet each of its rare steps is a whole count."""
    model = model_of(np.rint(rng.normal(20, 0.14, (8, *SHAPE))).astype(np.uint8))
    assert model.mapper.noise[0, 1] * model.expectation.scale.item() == pytest.approx(0.5)


def test_a_blinking_pixel_does_not_blind_the_rest(rng):
    *good, frame = rng.normal(0, 1, (13, *SHAPE))
    for image in good:
        image[20, 20] *= 30
    frame[5, 5] = -9
    assert imgtest.check(frame, baseline=imgtest.calibrate(good)).regions


def test_a_held_out_spot_is_taken_out_of_the_others_too(rng):
    """Through their expected image it stays in the spread, and would hide from the thresholds."""
    frames = rng.normal(100, 3, (15, *SHAPE))
    frames[range(15), rng.integers(40, size=15), rng.integers(48, size=15)] += 200
    baseline = imgtest.calibrate(frames[:5])
    assert not any(imgtest.check(frame, baseline=baseline).regions for frame in frames[5:])


def test_an_image_weighs_by_its_shares_in_the_others():
    neighbours = [np.array(rows) for rows in ([1, 2], [0, 2], [0, 1], [0, 1])]
    assert learner._weights(neighbours).tolist() == [1.75, 1.75, 1.5, 1]


def test_few_squares_are_pooled(rng):
    spread = spreads.bin_spread(PIXELS, 9 * rng.chisquare(4, SHAPE), 4, textured=False)
    assert np.subtract(*np.quantile(spread, [0.9, 0.1])) < 0.15 * 3


def test_texture_may_be_far_quieter_than_usual_but_not_without_bound():
    squares = np.full(SHAPE, 8.0)
    squares[:, :16] = 1e-6
    assert 0.2 < spreads.bin_spread(PIXELS, squares, 8, textured=True)[20, 4] < 0.3


def test_a_mask_does_not_lower_the_spread_beside_it():
    squares = np.full(SHAPE, 8, np.float32)
    squares[:, :16] = 0
    spread = spreads.bin_spread(PIXELS, squares, 8, textured=True)
    assert spread[20, 16] == pytest.approx(spread[20, 40])


def test_a_slightly_dim_image_among_steady_ones_is_named(camera):
    frames = np.array(camera.frames(12), float)
    frames[3] *= 0.96
    assert imgtest.calibrate(frames).outliers == ("the good images, frame 4",)


def test_means_that_were_made_equal_may_differ_by_their_noise(rng):
    frames = rng.normal(0, 3, (12, *SHAPE))
    frames -= frames.mean(axis=(1, 2), keepdims=True)
    frames[0] += 0.01
    assert not imgtest.calibrate(100 + frames).outliers


def test_sound_means_are_seldom_called_odd(rng):
    """Setting the highest aside makes the rest look too steady."""
    sets = (
        SimpleNamespace(means=means, pixel_variance=np.eye(1), pixels=10**6)
        for means in rng.normal(size=(2000, 8, 1))
    )
    assert sum(oddness._odd_brightness(each, 2).max() > 1 for each in sets) <= 8


def test_extremes_that_agree_by_chance_make_no_outlier(rng):
    model = model_of(rng.normal(100, 3, (8, *SHAPE)))
    extremes = np.ones((8, 2, len(model.mapper.layers))) + rng.normal(0, 0.01, (8, 1, 1))
    extremes[0] += 0.3
    odd, spotted = oddness.oddness_of(model, extremes, 2)
    assert odd.max() < 1 and not spotted
