"""Baselines with a model, from `calibrate` to the reports. The network is tiny and random."""

import json
import pickle
import zipfile

import numpy as np
import pytest
import tifffile

import imgtest
from imgtest import InputError
from tests.baseline.conftest import Camera
from tests.baseline.test_storage import rewrite
from tests.helpers import codes


def holed(cell):
    cell = cell.copy()
    cell[20:44, 28:52] //= 20
    return cell


def version_of(path):
    with np.load(path, allow_pickle=False) as arrays:
        return json.loads(arrays["header"].item())["version"]


@pytest.fixture(scope="module")
def good():
    camera = Camera()
    return [camera.cell() for _ in range(24)]


@pytest.fixture(scope="module")
def baseline(model_folder, good):
    return imgtest.calibrate(good, model=model_folder)


def test_most_of_the_level_goes_to_damage_unless_it_is_given(baseline, camera):
    def levels(**given):
        settings = imgtest.check(camera.cell(), baseline=baseline, **given).settings
        return settings["level"], settings["scan_level"]

    assert levels() == (0.01, 0.05)
    assert levels(level=0.05, scan_level=0.01) == (0.05, 0.01)
    assert levels(scan_level=0.001) == (0.01, 0.001)


def test_damage_is_located_and_a_dim_cell_fails(baseline, camera):
    cell = camera.cell()
    region = imgtest.check(holed(cell), baseline=baseline).regions[0]
    assert region.x <= 40 < region.x + region.width and region.y <= 32 < region.y + region.height
    for factor in (0, 0.3):
        result = imgtest.check((cell * factor).astype("uint16"), baseline=baseline)
        assert "sum" in result.failed and not result.identical


def test_the_file_and_a_pickle_give_the_same_result(baseline, camera, tmp_path):
    baseline.save(path := tmp_path / "line.npz")
    cell = holed(camera.cell())
    wanted = imgtest.check(cell, baseline=baseline)
    for copy in (imgtest.Baseline.load(path), pickle.loads(pickle.dumps(baseline))):
        found = imgtest.check(cell, baseline=copy)
        assert (found.score, found.regions) == (wanted.score, wanted.regions)
    assert version_of(path) == 3


def test_a_file_without_a_part_of_the_model_is_refused(baseline, tmp_path):
    baseline.save(whole := tmp_path / "whole.npz")
    with zipfile.ZipFile(whole) as old, zipfile.ZipFile(tmp_path / "cut.npz", "w") as new:
        for name in old.namelist()[:3] + old.namelist()[4:]:
            new.writestr(name, old.read(name))
    with pytest.raises(InputError, match=r"cut\.npz: the baseline is cut off or damaged"):
        imgtest.Baseline.load(tmp_path / "cut.npz")


def test_a_size_that_no_array_can_have_is_damage(baseline, tmp_path):
    baseline.save(path := tmp_path / "line.npz")
    with np.load(path) as arrays:
        features = json.loads(arrays["header"].item())["features"]
    rewrite(path, {"features": features | {"shape": [10**400, 80]}})
    with pytest.raises(InputError, match="damaged"):
        imgtest.Baseline.load(path)


def test_sizes_may_differ_a_little_but_not_much(model_folder, good, camera):
    cropped = [cell[: 64 - index % 3, : 80 - index % 2] for index, cell in enumerate(good)]
    baseline = imgtest.calibrate(cropped, model=model_folder)
    assert imgtest.check(camera.cell()[:62, :79], baseline=baseline, level=1e-4, scan_level=1e-4)
    with pytest.raises(InputError, match="40 x 64 pixels but the baseline is"):
        imgtest.check(camera.cell()[:, :40], baseline=baseline)


@pytest.mark.parametrize("options", [{}, {"normalize": "gain", "dark": np.full((64, 80), 5.0)}])
def test_an_ignored_area_is_stored_and_hides_its_damage(
    model_folder, good, camera, tmp_path, options
):
    ignore = [(26, 18, 28, 28)]
    imgtest.calibrate(good[:12], model=model_folder, ignore=ignore, **options).save(
        tmp_path / "line.npz"
    )
    cell = camera.cell()
    scores = [imgtest.check(c, baseline=tmp_path / "line.npz").score for c in (cell, holed(cell))]
    assert scores[1] == pytest.approx(scores[0], abs=0.3)


def test_a_mostly_missing_image_fails(baseline, camera):
    cell = camera.cell().astype("float32")
    cell[:20] = np.nan
    assert "missing" in imgtest.check(cell, baseline=baseline).failed


def test_black_images_are_named_as_outliers(model_folder, good):
    baseline = imgtest.calibrate([good[0] // 100, *good[1:]], model=model_folder)
    assert baseline.outliers == ("the good images, frame 1",) and baseline.count == 23


def test_a_limit_on_noise_is_refused(baseline, camera):
    with pytest.raises(InputError, match="max-noise"):
        imgtest.check(camera.cell(), baseline=baseline, max_noise=40)


def test_the_model_is_suggested_for_texture_only(cell_baseline, scene_baseline, baseline):
    assert "try-model" in codes(cell_baseline)
    assert "try-model" not in codes(scene_baseline) + codes(baseline)


def test_the_commands_show_the_levels_and_a_heat_map(cli, model_folder, good, camera, tmp_path):
    tifffile.imwrite("good.tif", np.array(good))
    tifffile.imwrite("bad.tif", holed(camera.cell()))
    learnt = cli("calibrate", "good.tif", "--model", model_folder, "-o", "line.npz")
    assert learnt.code == 0 and "0.05 for damage, 0.01 for brightness" in learnt.out
    done = cli("check", "bad.tif", "--baseline", "line.npz", "--html", "a.html", "--plot", "a.svg")
    assert done.code == 1 and "failed at level 0.05" in done.out and "sigma²" not in done.out
    assert "times the threshold" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "the threshold" in (tmp_path / "a.svg").read_text(encoding="utf-8")
