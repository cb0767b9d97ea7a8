"""What a baseline learns of a line: its fixed marks, and how dim a cell may be."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import imgtest
from imgtest.baseline.line import LightRule, ProductionLine
from imgtest.baseline.public import contents_of
from imgtest.detectors.features.tiling import plan_cell_scale
from imgtest.pipeline.module.marks import repeated_marks
from tests.helpers import codes, messages

pytestmark = pytest.mark.usefixtures("placed")
Y, X = np.ogrid[:230, :300]


def dusty(pixels, moved=0):
    """With a speck in B2."""
    speck = 1 - 0.8 * np.exp(-((Y - 105 - moved) ** 2 + (X - 118 + moved) ** 2) / 36)
    return np.rint(pixels * speck).astype(np.uint16)


@pytest.fixture
def good(module):
    return [dusty(module(number), number - 2) for number in range(1, 5)]


def test_dust_is_named_and_fails_no_module(good, module, model_folder, findings, tmp_path):
    learnt = imgtest.calibrate(good, grid=(3, 4), model=model_folder)
    assert "(1) in B2 at x=11" in messages(learnt)["fixed-marks"]
    learnt.save(tmp_path / "line.npz")
    baseline = imgtest.Baseline.load(tmp_path / "line.npz")
    result = imgtest.check(dusty(module(), -3), baseline=baseline)
    assert result and result.score == imgtest.check(dusty(module(), -3), baseline=learnt).score
    assert "4 good modules cannot show" in messages(result)["level-extrapolated"]
    damaged = imgtest.check(dusty(module(B2="inactive-corner")), baseline=baseline)
    assert list(findings(damaged)) == ["B2"]


def test_calibrate_draws_the_marks(good, save, cli):
    files = [save(f"good/{number}.tif", pixels) for number, pixels in enumerate(good)]
    said = cli("calibrate", *files, "--grid", "3x4", "-o", "line.npz", "--plot", "marks.svg")
    assert ". # . ." in said.out and "1 fixed mark" in Path("marks.svg").read_text()
    said = cli("calibrate", *files, "--grid", "3x4", "-o", "line.npz", "--json")
    assert json.loads(said.out)["fixed_marks"]["cells"] == [["B2"]]
    assert "Give --grid" in cli("calibrate", *files, "-o", "x.npz", "--plot", "x.png").err


@pytest.mark.parametrize(
    "wrong",
    [
        {"reach": 0},
        {"reach": 10**9},
        {"marks": [[-1, 0]]},
        {"marks": [[0, 10**6]]},
        {"marks": [[0.5, 0]]},
        {"light": {"share": 2, "least_module": 1}},
        {"light": {"x": 1}},
    ],
)
def test_a_line_that_does_not_fit_is_refused(wrong):
    header = {"light": vars(LightRule()), "reach": 4, "marks": [[0, 0]]}
    others = (lambda *_: np.ones((3, 3)), (3, 4), (60, 60))
    assert ProductionLine.from_arrays(header, *others).marks.share > 0
    with pytest.raises((ValueError, TypeError)):
        ProductionLine.from_arrays(header | wrong, *others)


def test_half_the_light_fails_whatever_the_levels(good, module, true_grid):
    baseline, pixels = imgtest.calibrate(good, grid=(3, 4)), module()
    (left, top), (right, bottom) = true_grid.corners[2, 2, ::2].astype(int)
    pixels[top:bottom, left:right] //= 2

    def dim_cells(pixels, baseline=baseline, **options):
        result = imgtest.check(pixels, baseline=baseline, scan=False, level=1e-200, **options)
        assert result.failed in ((), ("dim",))
        return [cell.name for cell in result.cells if cell.verdict == "fail"]

    assert dim_cells(pixels) == ["C3"] and len(dim_cells(module() // 2)) == 12
    assert not dim_cells(pixels, tolerance="60%") and not dim_cells(module())
    assert not dim_cells(
        pixels, imgtest.Baseline(replace(contents_of(baseline), line=None, version=2))
    )


@pytest.mark.parametrize(("dimmest", "share"), [(90, 0.65), (75, 0.6), (10, 0.55)])
def test_dim_good_cells_lower_the_limit_but_never_to_half(dimmest, share):
    modules = [np.array([100.0, 100, dimmest]), np.full(3, 100.0), np.full(3, 20.0)]
    rule = LightRule.learn(modules)
    assert (rule.share, rule.least_module) == pytest.approx((share, 67.5))


def test_a_mark_that_appears_in_a_lot_is_pointed_out(module):
    baseline = imgtest.calibrate([module(number) for number in range(1, 5)], grid=(3, 4))
    assert "fixed-marks" not in codes(baseline)
    lot = module(), dusty(module(), -2), dusty(module(5), 2)
    clean, *marked = (
        replace(imgtest.check(pixels, baseline=baseline), input=name)
        for name, pixels in zip("abc", lot, strict=True)
    )
    (notice,) = repeated_marks(iter([clean, *marked, clean, marked[0]]))
    assert "in B2 at x=1" in notice.message and "in 3 modules from b on" in notice.message
    assert not list(repeated_marks([*marked, *[clean] * 5] * 3))


@pytest.mark.parametrize(
    ("shape", "patches"),
    [((336, 149), (18, 8)), ((336, 336), (12, 12)), ((140, 140), (10, 10)), ((40, 40), (8, 8))],
)
def test_only_tiny_cells_are_enlarged(shape, patches):
    scale = plan_cell_scale(shape, 14)
    assert (scale.rows, scale.columns) == patches
