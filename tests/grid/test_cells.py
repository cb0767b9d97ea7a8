import numpy as np
import pytest

from imgtest.grid.cells import measure_cells
from imgtest.grid.layout import Grid
from imgtest.grid.names import listed
from imgtest.grid.shading import brightest_group, finite_median, largest_group

SIDE, MARGIN, BLACK = 40, 30, 500
Y, X = np.indices((SIDE, SIDE)) + 0.5
FROM_EDGE = np.minimum(X, SIDE - X), np.minimum(Y, SIDE - Y)
# With a gap, cut-off corners and two busbars.
SOUND = (np.minimum(*FROM_EDGE) > 1) * (sum(FROM_EDGE) > 8) * np.where(Y % 14 == 13.5, 0.2, 1)


def measured(changes, rows=4, columns=6, vignetting=0.4, area=None):
    cells = [SOUND * changes.get(index, 1) for index in range(rows * columns)]
    tiled = np.block([cells[row * columns : (row + 1) * columns] for row in range(rows)])
    light = np.pad(tiled, MARGIN)
    half = np.array(light.shape)[:, None, None] / 2
    radius2 = ((np.indices(light.shape) - half) ** 2).sum(axis=0) / (half**2).sum()
    grid = Grid(Grid.of_squares(rows, columns).corners * SIDE + MARGIN - 0.5)
    return measure_cells(BLACK + 1000 * light * np.exp(-vignetting * radius2), grid, area)


def test_shading_gaps_corners_and_busbars_are_no_damage():
    measures = measured({})
    np.testing.assert_allclose(measures.brightness, 1, atol=0.01)
    assert not measures.inactive_area.any() and measures.black == BLACK


def test_a_dim_cell_is_active_and_a_dead_one_is_not():
    measures = measured({0: 0.6, 9: 0.02})
    np.testing.assert_allclose(measures.brightness[[0, 9]], [0.6, 0.02], atol=0.01)
    assert measures.inactive_area[[0, 9]].tolist() == [0, 1]


def test_an_area_counts_and_a_crack_does_not():
    measures = measured({3: np.where(X < SIDE / 2, 0.1, 1), 4: np.where(X == Y, 0.1, 1)})
    assert measures.inactive_area[3] == pytest.approx(0.5, abs=0.02)
    assert measures.inactive_area[4] <= 0.01


def test_a_dead_corner_counts_up_to_the_chamfer_though_other_cells_are_dim_there():
    dim_ends = dict.fromkeys(range(6), np.interp(X, [0, 14], [0.55, 1]))
    measures = measured(dim_ends | {9: np.where(X + Y < 20, 0.1, 1)})
    dead = (SOUND > 0) & (X + Y < 20)
    assert measures.inactive_area[9] == pytest.approx(dead.sum() / (SOUND > 0).sum(), abs=0.03)


@pytest.mark.parametrize(
    "dim", [range(18), [i for i in range(24) if i // 6 in (0, 3) or i % 6 in (0, 5)]],
    ids=["most", "along the frame"],
)  # fmt: skip
def test_the_sound_cells_set_the_scale_even_if_they_are_few(dim):
    measures = measured(dict.fromkeys(dim, 0.5), vignetting=0.2)
    np.testing.assert_allclose(measures.brightness[list(dim)], 0.5, atol=0.04)


def test_a_mini_module_is_not_flattened():
    measures = measured({0: 0.75, 2: 0.75}, rows=2, columns=2, vignetting=0)
    np.testing.assert_allclose(measures.brightness, [0.75, 1, 0.75, 1], atol=0.01)


def test_a_masked_cell_has_no_figures():
    area = np.ones((4 * SIDE + 2 * MARGIN, 6 * SIDE + 2 * MARGIN), bool)
    area[: MARGIN + SIDE, : MARGIN + SIDE] = False
    assert np.isnan(measured({}, area=area).brightness).tolist() == [True] + [False] * 23


def test_one_bright_cell_is_not_the_brightest_group():
    offsets = np.array([1.0, *[0.0] * 5, *[-1.0] * 14])
    assert np.flatnonzero(brightest_group(offsets, 0.1)).tolist() == [1, 2, 3, 4, 5]
    assert largest_group(offsets, 0.1).sum() == 14


def test_the_finite_median_is_numpy_s(rng):
    values = np.where(rng.random((20, 9)) < 0.3, np.nan, rng.random((20, 9)))
    np.testing.assert_allclose(finite_median(values), np.nanmedian(values, axis=1))
    assert np.isnan(finite_median(np.full(3, np.nan)))


def test_names_in_a_sentence():
    assert [listed("ABCDE"[:n], most=3) for n in (1, 3, 5)] == [
        "A",
        "A, B and C",
        "A, B and 3 more",
    ]
