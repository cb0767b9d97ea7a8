from functools import cache

import numpy as np
import pytest
import tifffile

from imgtest.grid.layout import Grid
from imgtest.simulate import el_module

GRID = (3, 4)


@cache
def _simulated(number, pose, defects, rng):
    options = {"module": number, "pose": pose, "defects": dict(defects), "rng": rng}
    return el_module((230, 300), grid=GRID, **options)


@pytest.fixture(scope="session")
def module():
    """The pixels of a module of 3 x 4 cells. Keywords such as B2="dim" are its defects."""

    def pixels(number=0, pose=0, **defects):
        seed = 100 * number + 10 * pose + len(defects)
        return _simulated(number, pose, tuple(defects.items()), seed).pixels.copy()

    return pixels


@pytest.fixture(scope="session")
def true_grid():
    return Grid(_simulated(0, 0, (), 0).corners)


@pytest.fixture
def placed(monkeypatch, true_grid):
    """Skip the search, which has its own tests: the cells are where pose 0 has them."""
    monkeypatch.setattr("imgtest.pipeline.module.picture.find_grid", lambda *_: true_grid)


@pytest.fixture
def save(tmp_path):
    def write(name, pixels):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(name, np.asarray(pixels, np.uint16))
        return name

    return write


@pytest.fixture(scope="session")
def findings():
    def of(result, verdict="fail"):
        return {cell.name: cell.finding for cell in result.cells if cell.verdict == verdict}

    return of
