import numpy as np
import pytest

import imgtest
from imgtest.grid.layout import Grid
from tests.tiny_model import write_tiny_model

pytestmark = pytest.mark.usefixtures("placed")
DAMAGE = {"A2": "dim", "B4": "inactive-corner", "C3": "dead"}


@pytest.fixture(scope="module")
def good(module):
    return np.array([module(number) for number in range(1, 5)])


@pytest.fixture
def single_cells(good, true_grid):
    return np.concatenate([true_grid.cut(each, true_grid.cell_shape)[:, 0] for each in good])


def test_a_template_from_modules_stores_the_counted_grid(good, module, findings, tmp_path):
    imgtest.calibrate(good, grid="auto").save(tmp_path / "line.npz")
    baseline = imgtest.Baseline.load(tmp_path / "line.npz")
    assert baseline.settings["grid"] == [3, 4]
    assert imgtest.check(module(), baseline=baseline)
    result = imgtest.check(module(**DAMAGE), baseline=baseline)
    assert findings(result) == dict.fromkeys(DAMAGE, "is too dark") | {"B4": "has an unusual area"}


def test_sound_cells_pass_where_damage_has_moved_the_grid(good, module, true_grid, monkeypatch):
    baseline = imgtest.calibrate(good, grid=(3, 4))
    moved = Grid(true_grid.corners + 0.3)
    monkeypatch.setattr("imgtest.pipeline.module.picture.find_grid", lambda *_: moved)
    assert imgtest.check(module(), baseline=baseline)


def test_a_model_from_modules(good, module, findings, tmp_path):
    baseline = imgtest.calibrate(good, grid=(3, 4), model=write_tiny_model(tmp_path))
    assert imgtest.check(module(), baseline=baseline)
    assert set(findings(imgtest.check(module(**DAMAGE), baseline=baseline))) == set(DAMAGE)


def test_a_bad_module_needs_no_cell_named(good, module, model_folder):
    bad = {
        "corner": [
            module(5 + n, **{name: "inactive-corner"}) for n, name in enumerate(["A1", "B2", "C4"])
        ]
    }
    baseline = imgtest.calibrate(good, bad=bad, grid=(3, 4), model=model_folder)
    cells = imgtest.check(module(B4="inactive-corner"), baseline=baseline).cells
    assert [(c.name, c.regions[0].kind) for c in cells if c.verdict == "fail"] == [("B4", "corner")]


def test_a_dead_cell_fails_though_it_cannot_be_aligned(single_cells, module, findings):
    baseline = imgtest.calibrate(single_cells[:16], align="shift")
    result = imgtest.check(module(C3="dead"), baseline=baseline, grid=(3, 4))
    assert findings(result)["C3"] == "is too dark"


def test_the_roi_of_single_cells_does_not_steer_the_search(
    single_cells, module, true_grid, findings, monkeypatch
):
    searched = []

    def find_grid(plane, shape):
        searched.append(plane.shape)
        return true_grid

    monkeypatch.setattr("imgtest.pipeline.module.picture.find_grid", find_grid)
    baseline = imgtest.calibrate(single_cells[:16], roi=(4, 4, 40, 40))
    result = imgtest.check(module(A2="dead"), baseline=baseline, grid=(3, 4))
    assert searched == [(230, 300)] and list(findings(result)) == ["A2"]


def test_cells_of_another_form_are_refused(single_cells, module):
    halves = imgtest.calibrate(single_cells[:8, :32])
    with pytest.raises(imgtest.InputError, match="another form"):
        imgtest.check(module(), baseline=halves, grid=(3, 4))


def test_few_good_modules_get_a_warning(good):
    baseline = imgtest.calibrate(good[:2], grid=(3, 4))
    assert "few-modules" in [notice.code for notice in baseline.warnings]


def test_normalising_is_refused_since_it_would_hide_a_dim_cell(good, single_cells, module):
    with pytest.raises(imgtest.InputError, match="dim"):
        imgtest.calibrate(good, grid=(3, 4), normalize="gain")
    baseline = imgtest.calibrate(single_cells[:8], normalize="gain")
    with pytest.raises(imgtest.InputError, match="dim"):
        imgtest.check(module(), baseline=baseline, grid=(3, 4))


def test_a_missing_cell_fails_and_a_mask_is_compared_by_content(
    good, module, true_grid, findings, save
):
    mask = np.ones((230, 300))
    mask[:5] = 0
    baseline = imgtest.calibrate(good[:2], grid=(3, 4), mask=save("mask.tif", mask))
    after = module().astype(np.float32)
    (left, top), (right, bottom) = true_grid.corners[1, 1, ::2].astype(int)
    after[top + 2 : bottom - 2, left + 2 : right - 2] = np.nan
    result = imgtest.check(after, baseline=baseline, mask=save("copy.tif", mask))
    assert findings(result)["B2"] == "is partly missing"
    assert "cells-not-tested" not in [notice.code for notice in result.warnings]
    with pytest.raises(imgtest.InputError, match="conflicts"):
        imgtest.check(after, baseline=baseline, mask=save("mask.tif", mask[::-1]))
