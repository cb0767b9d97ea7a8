import cv2
import numpy as np
import pytest

from imgtest.grid.identity import recognise
from imgtest.grid.layout import Grid
from imgtest.grid.registration import register
from imgtest.grid.sharpness import blurred, compare_optics
from imgtest.simulate import el_module


def test_registration_corrects_the_grids_and_is_not_pulled_by_damage(rng):
    before = el_module((230, 300), grid=(3, 4), rng=1)
    damage = {"B2": "inactive-corner", "B3": "dark-area", "A1": "dead"}
    after = el_module((230, 300), grid=(3, 4), pose=1, defects=damage, rng=2)
    rough = Grid(after.corners + np.array([2.0, -1.5]) + rng.normal(0, 0.5, after.corners.shape))
    registration = register(before.pixels, Grid(before.corners), after.pixels, rough)
    errors = np.linalg.norm(registration(before.corners) - after.corners, axis=-1)
    assert np.median(errors) < 0.15 and errors[1, 1:3].max() < 0.5
    assert registration.agreement > 0.9


@pytest.mark.parametrize("sign", [1, -1], ids=["later", "earlier"])
def test_blur_along_each_axis_and_the_offset_are_recovered(cell, sign):
    sharp = np.float32(1000 * cell)
    soft = cv2.GaussianBlur(sharp, (0, 0), 1.2, sigmaY=0.7)
    before, after = (sharp, soft)[::sign]
    optics = compare_optics(before[None], 0.8 * after[None] + 50, rows=1)
    np.testing.assert_allclose(optics.blur[0], sign * np.array([1.2, 0.7]) ** 2, atol=0.12)
    assert optics.offset == pytest.approx(50, abs=3)


def test_cells_without_a_texture_are_neither_turned_nor_another_module(rng):
    recognition = recognise(*rng.normal(1, 0.05, (2, 24, 50, 50)))
    assert not recognition.is_turned and not recognition.is_another


def test_a_pattern_of_the_camera_does_not_hide_a_turn(rng):
    grain, camera = (
        np.kron(rng.normal(0, depth, (24, 10, 10)), np.ones((5, 5))) for depth in (0.05, 0.035)
    )
    assert recognise(1 + grain + camera, 1 + grain[::-1, ::-1, ::-1] + camera).is_turned


def test_blurring_does_not_spread_missing_pixels():
    cell = np.full((9, 9), 7, np.float32)
    cell[4, 4] = np.nan
    np.testing.assert_allclose(blurred(cell, np.array([2.0, 0.3])), cell, rtol=1e-5)
