import pickle

import numpy as np
import pytest

from imgtest.grid.errors import GridError
from imgtest.grid.layout import Grid, project, row_name


def even_grid(rows, columns, homography):
    return Grid(project(np.array(homography), Grid.of_squares(rows, columns).corners))


UPRIGHT = even_grid(2, 3, [[60, 0, -0.5], [0, 40, -0.5], [0, 0, 1]])
ASKEW = even_grid(2, 3, [[60, 5, 10], [-3, 40, 20], [0.02, 0.01, 1]])


def test_cells_are_named_row_by_row():
    assert UPRIGHT.names == ("A1", "A2", "A3", "B1", "B2", "B3")
    assert [row_name(row) for row in (25, 26, 27, 52, 702)] == ["Z", "AA", "AB", "BA", "AAA"]


def test_an_upright_cell_is_cut_pixel_for_pixel():
    planes = np.random.default_rng(0).integers(0, 65535, (2, 80, 180)).astype(">u2")
    cells = UPRIGHT.cut(planes, UPRIGHT.cell_shape)
    assert cells.shape == (6, 2, 40, 60) and cells.dtype == np.float32
    np.testing.assert_allclose(cells[5], planes[:, 40:, 120:], atol=1)


@pytest.mark.parametrize("shape", [(40, 60), (9, 13), (90, 100)])
def test_to_image_says_where_a_cut_pixel_came_from(shape):
    ramps = np.array(np.meshgrid(np.arange(220.0), np.arange(120.0)))
    pixels = np.dstack(np.meshgrid(np.arange(shape[1]), np.arange(shape[0])))
    came_from = ASKEW.cut(ramps, shape)[4].transpose(1, 2, 0)
    np.testing.assert_allclose(came_from, ASKEW.to_image(4, pixels, shape), atol=0.05)


def test_fine_stripes_do_not_alias_in_a_small_cell():
    stripes = np.tile(np.cos(np.arange(220) * 2 * np.pi / 5), (120, 1))
    assert np.abs(ASKEW.cut(stripes, (8, 11))).max() < 0.15


def test_missing_pixels_and_those_outside_the_picture_are_nan():
    plane = np.ones((80, 110))
    plane[10, 10] = np.nan
    cells = UPRIGHT.cut(plane, (10, 15))[:, 0]
    assert np.isnan(cells[0, 2, 2]) and np.isnan(cells[0]).sum() == 1
    assert np.isnan(cells[1, :, 13:]).all() and (cells[1, :, :12] == 1).all()
    assert np.isnan(cells[2]).all()


def test_a_turned_grid_cuts_a_turned_picture_as_if_it_were_upright(rng):
    plane = rng.random((80, 180))
    turned = UPRIGHT.turned().cut(plane[::-1, ::-1], (40, 60))
    np.testing.assert_allclose(turned, UPRIGHT.cut(plane, (40, 60)), atol=1e-4)


def test_scaling_keeps_the_edges_of_the_picture():
    assert UPRIGHT.scaled(0.5).outline[[0, 2]].tolist() == [[-0.5, -0.5], [89.5, 39.5]]


def test_an_error_survives_the_way_back_from_a_worker():
    error = pickle.loads(pickle.dumps(GridError("it shows 6x10 cells", "other-shape", (6, 10))))
    assert (str(error), error.kind, error.found) == ("it shows 6x10 cells", "other-shape", (6, 10))
