import cv2
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import imgtest
from imgtest.inference.optical_flow import EdgeTiles
from imgtest.residual.align import _is_plausible
from imgtest.residual.resample import warp
from tests.helpers import messages

STRICT = {"level": 1e-4, "scan_level": 1e-4}
CORNERS = np.float32([[0, 0], [160, 0], [160, 140], [0, 140]])
ASKEW = np.float32([[2, 1], [-3, 3], [1, -1], [2, -3]])


@pytest.fixture
def light(rng):
    field = ndimage.gaussian_filter(rng.normal(size=(140, 160)), 2)
    return 5000 * (1 + 0.15 * field / field.std())


def tilted(light, steepness=1):
    """The scene with its corners moved, and the homography that does it."""
    matrix = cv2.getPerspectiveTransform(CORNERS, CORNERS + steepness * ASKEW)
    y, x = np.indices(light.shape).reshape(2, -1)
    x, y, w = np.linalg.solve(matrix, [x, y, np.ones(len(x))])
    seen = ndimage.map_coordinates(light, [y / w, x / w], mode="reflect")
    return seen.reshape(light.shape), matrix


@pytest.mark.parametrize("steepness", [1, 8], ids=["slight", "found by keypoints"])
def test_a_tilt_is_found_to_a_twentieth_of_a_pixel(steepness, rng, light):
    seen, matrix = tilted(light, steepness)
    result = imgtest.check(rng.poisson(seen), rng.poisson(light), align="perspective", **STRICT)
    found, true = (
        cv2.perspectiveTransform(CORNERS[None], m) for m in (result.fitted.matrix, matrix)
    )
    np.testing.assert_allclose(found, true, atol=0.05)
    assert result.passed and "edges-unmatched" not in messages(result)


def test_a_tilted_defect_is_reported_in_the_references_frame(rng, light, cli, tmp_path):
    broken = light.copy()
    broken[30:50, 110:140] *= 0.7
    for name, image in ("a.tif", tilted(broken)[0]), ("b.tif", light):
        tifffile.imwrite(tmp_path / name, rng.poisson(image).astype("uint16"))
    (region,) = imgtest.check(tmp_path / "a.tif", tmp_path / "b.tif", align="perspective").regions
    box = (region.x, region.y, region.width, region.height)
    assert box == pytest.approx((110, 30, 30, 20), abs=2)
    shown = cli("check", tmp_path / "a.tif", "--ref", tmp_path / "b.tif", "--align", "perspective")
    across, down = -1e4 * tilted(light)[1][2, :2]
    (tilt,) = (line for line in shown.out.splitlines() if "the scale changes by" in line)
    percents = [float(word.strip("%,")) for word in tilt.split() if "%" in word]
    assert percents == pytest.approx([across, down], abs=0.05) and len(tilt) <= 80


def test_a_stack_may_hold_the_reference_itself(rng, light):
    ref = rng.poisson(light)
    fit = imgtest.check([ref, rng.poisson(light)], ref, align="perspective").fitted
    np.testing.assert_allclose(fit.matrix, np.eye(3), atol=0.03)


def test_what_lies_beyond_the_references_view_raises_no_alarm(rng, light):
    padded = ndimage.shift(light, (0, 6.5), mode="reflect")
    padded[:, :7] = light.mean()
    assert imgtest.check(rng.poisson(padded), rng.poisson(light), align="shift", **STRICT)


def test_warping_in_perspective_agrees_with_one_plain_call(rng):
    plane, matrix = rng.normal(size=(300, 40)), np.array([[1, 0.01, 1], [0, 1, -2], [0, 1e-4, 1]])

    def source(place):
        x, y, w = matrix @ [place[1], place[0], 1]
        return y / w, x / w

    moved = warp(plane, matrix, plane.shape)
    covered = np.isfinite(moved)
    expected = ndimage.geometric_transform(plane, source, mode="mirror")
    assert covered.mean() > 0.8
    np.testing.assert_allclose(moved[covered], expected[covered], atol=1e-9)


def test_a_fit_that_folds_or_squeezes_the_scene_is_refused():
    bends = (0.001, 0.02, -0.02)
    fits = [_is_plausible(np.array([[1, 0, 0], [0, 1, 0], [b, 0, 1]]), (100, 100)) for b in bends]
    assert fits == [True, False, False]


@pytest.mark.parametrize("align, better", [("shift", "affine or"), ("affine", "perspective")])
def test_unmatched_edges_name_a_freer_alignment(align, better, rng, light):
    result = imgtest.check(rng.poisson(tilted(light)[0]), rng.poisson(light), align=align)
    assert f"Try --align {better}" in messages(result)["edges-unmatched"]


@pytest.mark.parametrize("shift", [0.15, 0.6])
def test_the_misfit_of_a_known_shift(shift, light):
    assert misfit(ndimage.shift(light, (0, shift), mode="reflect"), light) == pytest.approx(
        shift, rel=0.25
    )


@pytest.mark.parametrize("quick", [False, True])
def test_the_motion_of_a_known_shift_and_turn(quick, light):
    moved = ndimage.shift(ndimage.rotate(light, -0.05, reshape=False, mode="reflect"), (-0.1, 0.2))
    moved[[0, -1]] = moved[:, [0, -1]] = np.nan
    motion = EdgeTiles.of(moved - light, light, quick=quick).motion()
    found = motion.right, motion.down, np.degrees(motion.turn)
    assert found == pytest.approx((0.2, -0.1, 0.05), rel=0.3)


def test_noise_shows_no_motion(rng, light):
    frame, reference = rng.poisson([light, light]) * 1.0
    assert EdgeTiles.of(frame - reference, reference).motion() is None


def test_noise_light_focus_and_one_moved_part_are_no_misfit(rng, cell, light):
    y, x = np.indices(cell.shape)
    dark_corner, shaded = cell * np.where(x + y < 150, 0.5, 1), cell * (1 - x / 500)
    for changed in (cell, dark_corner, shaded, cell**1.2, ndimage.gaussian_filter(cell, 1.5)):
        assert misfit(*(rng.poisson(5000 * image) * 1.0 for image in (changed, cell))) == 0
    moved = light.copy()
    moved[:24, :24] = light[:24, 1:25]
    assert misfit(moved, light) == misfit(*rng.normal(size=(2, 150, 150))) == 0


@pytest.mark.parametrize("shape", [(1, 200), (200, 1), (2, 200)])
@pytest.mark.parametrize("align", ["shift", "perspective"])
def test_one_row_cannot_be_aligned(shape, align, rng):
    frame, ref = rng.normal(size=(2, *shape))
    for data in (frame, ref)[: 1 + (1 in shape)]:
        with pytest.raises(imgtest.InputError, match="Leave out --align"):
            imgtest.check(data, ref, align=align)


@pytest.mark.parametrize("align", ["affine", "perspective"])
def test_a_baseline_takes_good_images_of_other_crops(align, rng, light, tmp_path):
    crops = [rng.poisson(light[i % 2 : 70 - i % 3, : 80 - i % 4]) for i in range(8)]
    imgtest.calibrate(crops, align=align).save(tmp_path / "crops.npz")
    good = rng.poisson(light[:67, 2:80])
    broken = good.copy()
    broken[20:30, 20:30] //= 2
    passed = [
        bool(imgtest.check(x, baseline=tmp_path / "crops.npz", **STRICT)) for x in (good, broken)
    ]
    assert passed == [True, False]


def misfit(moved, reference):
    return EdgeTiles.of(moved - reference, reference).misfit()
