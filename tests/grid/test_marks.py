import cv2
import numpy as np
import pytest

from imgtest.grid.marks.finding import find_marks
from imgtest.grid.marks.mark import cut_out
from imgtest.grid.marks.siblings import Siblings, joined, split
from imgtest.inference.robust import nearest_quantiles

GRID, CELL = (3, 4), (96, 64)
Y, X = np.ogrid[: 3 * 96, : 4 * 64]


def speck(y, x, radius=8, depth=0.7):
    return 1 - depth * np.exp(-((Y - y) ** 2 + (X - x) ** 2) / radius**2)


def dust(down, across):
    return speck(140 + down, 100 + across)


def cells_of(seed, mark=None, damage=1.0, grain=0.0):
    """Half cells with chamfers on either side. ``mark`` gets how far the module has moved."""
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[:96, :64]
    rim = np.minimum(np.minimum(x, 63 - x), np.minimum(y, 95 - y))
    cell = (
        (1 - 0.8 * np.exp(-rim / 1.5)) * np.where(y % 24 == 12, 0.6, 1) * (1 - 0.8 * (x + y < 12))
    )
    module = np.block([[cell, cell, cell[:, ::-1], cell[:, ::-1]]] * 3)
    module *= np.kron(rng.normal(100, 5, GRID), np.ones(CELL)) * damage
    module *= 1 + 10 * grain * cv2.GaussianBlur(rng.normal(size=module.shape), (0, 0), 3)
    module *= mark(*rng.integers(-4, 5, 2)) if mark else 1
    return split(rng.normal(module, 1.5).astype(np.float32), GRID)[:, None]


def learnt(modules):
    return find_marks([Siblings.of(cells).whole(3) for cells in modules], GRID, CELL, 0.04)


def left(marks, seed, mark, damage=1.0):
    """The share of the light that remains after covering, against the module without a mark."""
    covered, clean = marks.covered(cells_of(seed, mark, damage), 0), cells_of(seed)
    blurred = (cv2.GaussianBlur(joined(each[:, 0], 3), (0, 0), 1) for each in (covered, clean))
    return np.divide(*(each + 10 for each in blurred))


@pytest.fixture(scope="module")
def dusty():
    return learnt(cells_of(seed, dust) for seed in range(6))


@pytest.mark.parametrize(
    "mark",
    [
        dust,
        lambda down, across: speck(40 + down, 30 + across, radius=2.5),
        lambda down, across: speck(140 + down, 128 + across, radius=7, depth=0.9),
        lambda down, across: speck(240 + down, 200 + across, depth=-0.5),
        lambda down, across: np.where(abs(X - 160 - across) < 2, 0.7, 1),
        lambda *_: np.where((abs(Y - 40) < 12) & (abs(X - 120) < 24), 0.5, 1),
    ],
    ids=["dust", "smaller than its moves", "on a gap", "reflection", "seam", "junction box"],
)
def test_a_mark_is_found_once_and_covered(mark):
    marks = learnt(cells_of(seed, mark) for seed in range(6))
    assert len(marks.marks) == 1 and marks.share < 0.06
    for seed in range(10, 14):
        assert np.abs(left(marks, seed, mark) - 1).max() < 0.16


@pytest.mark.parametrize("grain", [0, 0.1])
def test_chamfers_grains_and_the_flaws_of_a_few_are_no_marks(grain):
    flaws = [dust, dust, None, None, None, None]
    assert not learnt(cells_of(*each, grain=grain) for each in enumerate(flaws)).marks


def test_two_modules_show_no_mark():
    assert not learnt(cells_of(seed, dust) for seed in range(2)).marks


def test_damage_beside_a_mark_and_strong_damage_under_it_stay(dusty):
    beside = left(dusty, 10, dust, np.where((X == 120) & (abs(Y - 140) < 30), 0.3, 1))
    assert beside[115:165, 120].max() < 0.85
    under = left(dusty, 10, dust, np.where((abs(X - 95) < 26) & (abs(Y - 140) < 20), 0.1, 1))
    assert np.mean(under[122:158, 72:118] < 0.6) > 0.75


def test_nothing_is_covered_once_the_lens_is_clean(dusty):
    assert np.array_equal(dusty.covered(cells_of(10), 0), cells_of(10))


def test_a_dim_cell_stays_dim_and_a_dead_or_missing_one_is_no_donor(dusty):
    cells = cells_of(10, dust)
    cells[5] *= 0.5
    cells[:3], cells[4, :, 30:] = 0, np.nan
    covered = dusty.covered(cells, 0)
    assert np.array_equal(np.isnan(covered), np.isnan(cells))
    assert covered[5, 0, 40:48, 32:40].mean() == pytest.approx(np.median(cells[5]), rel=0.06)


def test_quantiles_are_numpys_nearest():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((12, 5, 4)) < 0.2, np.nan, rng.random((12, 5, 4)))
    wanted = np.nanquantile(values, [0.3, 0.75], axis=0, method="nearest")
    assert np.array_equal(nearest_quantiles(values, (0.3, 0.75)), wanted)


@pytest.mark.parametrize("top", [-9, -2, 1, 4, 9])
def test_a_window_has_zeros_beyond_the_module(top):
    module = np.arange(1, 26).reshape(5, 5)
    wanted = np.pad(module, 20)[19 + top : 23 + top, 19:24]
    assert np.array_equal(cut_out(module, np.s_[top : top + 2, 0:3], 1), wanted)
