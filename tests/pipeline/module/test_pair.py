import re

import cv2
import numpy as np
import pytest

import imgtest
from imgtest.grid.errors import GridError
from imgtest.report.module.wording import reason
from tests.helpers import codes, messages


def check(after, before, **options):
    return imgtest.check(after, before, grid=(3, 4), **options)


def dimmed(pixels, grid, cells, share):
    gain = np.ones(pixels.shape, np.float32)
    for quad in grid.corners.reshape(-1, 4, 2)[cells]:
        cv2.fillConvexPoly(gain, np.rint(quad).astype(np.int32), share)
    black = np.quantile(pixels, 0.02)
    return (pixels - black) * gain + black


def test_each_kind_of_damage_is_named_and_placed(module, findings):
    after = module(pose=1, A2="dim", B4="inactive-corner", C1="crack", C3="dead")
    result = check(after, module())
    assert findings(result) == {
        "A2": "got darker",
        "B4": "has a new dark area",
        "C1": "has a new crack",
        "C3": "got darker",
    }
    assert result.settings["tolerance"] == "10%" and not result
    assert result.cells[1].change == pytest.approx(-0.3, abs=0.02)
    crack = result.cells[8]
    low, high = np.min(crack.corners, axis=0), np.max(crack.corners, axis=0)
    for region in crack.regions:
        assert (low < (region.x, region.y)).all()
        assert ((region.x + region.width, region.y + region.height) < high).all()


def test_another_position_exposure_lens_and_focus_fail_no_cell(module):
    after = cv2.GaussianBlur(module(pose=2).astype(np.float32), (0, 0), 0.7)
    after *= 1.4 * np.linspace(0.85, 1, after.shape[1])
    result = check(cv2.resize(after, None, fx=1.3, fy=1.3), module())
    assert result and {cell.verdict for cell in result.cells} == {"pass"}


@pytest.mark.usefixtures("placed")
class TestInOnePlace:
    def test_the_tolerance_decides(self, module):
        after = module(B2="darker")  # by 8%
        assert check(after, module())
        assert re.fullmatch(
            r"B2 is (8|7\.\d|8\.\d)% darker\.", reason(check(after, module(), tolerance="5%"))
        )

    def test_most_cells_getting_darker_is_not_taken_for_exposure(self, module, true_grid, findings):
        darker = [0, 1, 2, 4, 5, 7, 8, 10, 11]
        result = check(dimmed(module(), true_grid, darker, 0.7), module(A1=()))
        assert list(findings(result)) == [true_grid.names[index] for index in darker]
        assert "most-cells-fail" in codes(result)

    def test_an_even_loss_is_exposure_unless_told_otherwise(self, module, findings):
        after = 0.7 * module(A1=())
        fitted = check(after, module())
        assert fitted and "exposure-fitted" in codes(fitted)
        assert fitted.fitted.gain == pytest.approx(0.7, abs=0.01)
        assert len(findings(check(after, module(), normalize="none"))) == 12

    def test_a_cell_that_got_brighter_fails_only_on_request(self, module, findings):
        before, after = module(B2="dim"), module()
        result = check(after, before)
        assert result and "cells-got-brighter" in codes(result)
        assert findings(check(after, before, alternative="two-sided")) == {"B2": "got brighter"}

    def test_an_ignored_cell_is_said_to_be_untested(self, module, true_grid):
        box = cv2.boundingRect(true_grid.corners[1, 1].astype(np.float32))
        result = check(module(B2="dead"), module(), ignore=[box])
        assert result and result.cells[5].finding == "was not tested"
        assert "cells-not-tested" in codes(result)

    def test_pixels_that_only_one_picture_lacks_fail_their_cell(self, module, true_grid, findings):
        holed = module(A1=()).astype(np.float32)
        x, y = true_grid.corners[1, 2].mean(axis=0).astype(int)
        holed[y - 15 : y + 15, x - 15 : x + 15] = np.nan
        for result in check(holed, module()), check(module(), holed):
            assert "missing" in result.failed and findings(result) == {"B3": "is partly missing"}
        masked = check(module(), np.ma.masked_invalid(holed), align="none")
        assert masked and "in the reference are" in messages(masked)["pixels-left-out"]

    def test_what_is_ignored_sets_neither_gain_nor_figures(self, module, true_grid):
        glare = dimmed(module(B2="inactive-corner"), true_grid, [0, 1, 2, 3], 1.5)
        areas = (true_grid.corners[0], true_grid.corners[1, 1])
        boxes = [cv2.boundingRect(np.float32(area).reshape(-1, 2)) for area in areas]
        result = check(glare, module(), ignore=boxes)
        assert result and np.isnan(result.cells[5].inactive_area)

    def test_small_holes_warn_and_many_fail_above_every_pass(self, module, true_grid):
        after = module(A1=()).astype(np.float32)
        centres = true_grid.corners.mean(axis=2).astype(int).reshape(-1, 2)
        results = []
        for holes in centres[:1], centres:
            for x, y in holes:
                after[y : y + 9, x : x + 9] = np.nan
            results.append(check(after, module()))
        assert [result.failed for result in results] == [(), ("missing",)]
        assert all("pixels-left-out" in codes(result) for result in results)
        assert results[1].score > -np.log10(0.01 / 12)

    def test_a_strip_of_a_cell_is_said_to_be_untested(self, module, true_grid):
        x, y, width, height = cv2.boundingRect(true_grid.corners[1, 1].astype(np.float32))
        result = check(
            module(A1=()), module(), ignore=[(x, y, width, 30), (x, y + 34, width, height - 34)]
        )
        assert result.cells[5].finding == "was not tested"

    def test_a_large_gain_gets_a_warning_even_if_it_was_asked_for(self, module):
        assert "large-gain" in codes(check(0.05 * module(A1=()), module(), normalize="gain"))

    def test_dead_pixels_are_no_damage(self, module):
        after = module(A1=())
        after[5::17, 7::19] = 0
        assert check(after, module())


def test_a_module_that_is_out_fails_in_every_cell(module, findings, rng):
    before = module()
    result = check(rng.normal(np.quantile(before, 0.02), 10, before.shape), before)
    assert len(findings(result)) == 12 and "module-dark" in codes(result)


def test_a_dead_outer_row_is_cut_as_in_the_reference(module, findings):
    dead = {f"A{column}": "dead" for column in range(1, 5)}
    assert set(findings(check(module(**dead), module()))) == set(dead)


def test_cells_are_not_taken_from_the_reference_if_one_end_has_moved(module):
    dead = {f"A{column}": "dead" for column in range(1, 5)}
    shear = np.array([[1, 0.12, -10], [0, 1, 0]])
    moved = cv2.warpAffine(module(**dead), shear, (300, 230), borderMode=cv2.BORDER_REPLICATE)
    with pytest.raises(imgtest.InputError):
        check(moved, module())


@pytest.mark.parametrize("dead", [[], ["A1", "A2", "A3", "A4"]], ids=["found", "dead string"])
def test_a_turned_module_is_turned_back(module, findings, dead):
    upright = module(C2="crack", **dict.fromkeys(dead, "dead"))
    result = check(upright[::-1, ::-1], module())
    assert set(findings(result)) == {"C2", *dead} and "turned" in codes(result)
    region = result.cells[9].regions[0]  # in the input, where C2 is now in the top row
    assert region.y + region.height < 230 / 2 < result.cells[1].corners[0][1]


def test_another_module_is_called_that(module):
    result = check(module(1, B2="dim"), module())
    assert "another-module" in codes(result) and "another module" in reason(result)


def test_a_module_with_damage_in_every_cell_is_still_itself(module, true_grid):
    damage = dict.fromkeys(true_grid.names, ("crack", "dark-area"))
    assert codes(check(module(pose=1, **damage), module())) == ["most-cells-fail"]


def test_corners_around_a_part_of_the_module_are_kept(module, true_grid):
    corners = true_grid.corners[[0, 0, 2, 2], [0, 2, 2, 0], range(4)]
    result = imgtest.check(module(A4="dead"), module(), grid="auto", corners=corners)
    assert result and result.grid.columns == 3


def test_a_module_on_its_side_is_refused(module):
    with pytest.raises(imgtest.InputError, match=r"4x3 cells, but .* 3x4.*same way up"):
        check(np.rot90(module()), module())


def test_a_reference_without_a_module_is_named_with_a_remedy(module, save):
    flat = save("flat.tif", np.full((230, 300), 900))
    with pytest.raises(GridError, match=r"flat\.tif: .*--corners"):
        check(module(), flat)


@pytest.mark.parametrize("option", [{"align": "affine"}, {"max_noise": 40}, {"tune": True}])
def test_options_that_cannot_apply_are_refused(module, option):
    with pytest.raises(imgtest.InputError, match="does not go with --grid"):
        check(module(), module(), **option)
