"""`cells`, and modules in `check` and `batch`, down to their reports."""

import csv
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile

import imgtest

SENTENCE = "A2 and C3 got darker, and C1 has a new crack."


def rows_of(path):
    with open(path, encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture
def lot(module, save, placed):
    save("before/m1.tif", module())
    save("before/m2.tif", module(1))
    save("after/m1.tif", module(A2="dim", C1="crack", C3="dead"))
    save("after/m2.tif", module(1, A1=()))


def test_cells_counts_measures_and_writes_its_files(cli, module, save, true_grid):
    save("m.tif", module(A2="dim", C3="dead"))
    done = cli("cells", "m.tif", "--json", "-o", "cells", "--csv", "c.csv", "--plot", "map.svg")
    result = json.loads(done.out)
    assert done.code == 0 and "verdict" not in result
    assert result["grid"] == {"rows": 3, "columns": 4}
    corners = [cell["corners"] for cell in result["cells"]]
    np.testing.assert_allclose(corners, true_grid.corners.reshape(-1, 4, 2), atol=2.5)
    table = {row["name"]: row for row in rows_of("c.csv")}
    assert float(table["A2"]["brightness"]) == pytest.approx(0.7, abs=0.06)
    assert float(table["C3"]["inactive_area"]) == 1
    assert len(list(Path("cells").iterdir())) == 12
    sound, dead = (tifffile.imread(f"cells/m_{name}.tif") for name in ("B2", "C3"))
    assert sound.dtype == np.uint16 and dead.mean() < sound.mean() / 3
    assert "3 x 4 cells" in Path("map.svg").read_text()


def test_cells_lists_the_weak_ones(cli, lot):
    listing = cli("cells", "after/m1.tif").out.split("inactive area\n")[1]
    assert [line.split()[0] for line in listing.splitlines()] == ["C3", "A2"]


def test_cells_replaces_only_its_own_files(cli, lot, save):
    assert [cli("cells", "after/m1.tif", "-o", "cut").code for _ in range(2)] == [0, 0]
    theirs = Path(save("cut/m1_B2.tif", np.ones((5, 5)))).read_bytes()
    assert cli("cells", "after/m1.tif", "-o", "cut").code == 2
    assert Path("cut/m1_B2.tif").read_bytes() == theirs


def test_a_wrong_grid_names_the_file_and_the_right_one(cli, module, save):
    done = cli("cells", save("m.tif", module()), "--grid", "4x3")
    message = " ".join(done.err.split())
    assert done.code == 2 and "m.tif" in message and "Give --grid 3x4" in message


def test_a_roi_chooses_one_of_two_modules(module):
    both = np.hstack([module(), module(1, B2="dead")])
    with pytest.raises(imgtest.InputError, match="--roi"):
        imgtest.cells(both, grid=(3, 4))
    cell = imgtest.cells(both, grid=(3, 4), roi=(300, 0, 300, 230)).cells[5]
    assert cell.inactive_area == 1 and cell.corners[0][0] > 300


def test_a_mosaic_has_its_corners_in_the_pixels_of_the_file(module, true_grid, placed):
    mosaic = np.kron(module(), np.ones((2, 2), np.uint16))
    corners = imgtest.cells(mosaic, bayer="RGGB").cells[0].corners
    np.testing.assert_allclose(corners, 2 * true_grid.corners[0, 0] + 0.5, atol=0.01)


def test_check_draws_the_grid_and_names_the_cells(cli, lot):
    pair = ("after/m1.tif", "--ref", "before/m1.tif", "--grid", "3x4")
    done = cli("check", *pair, "--html", "m.html", "--plot", "m.svg")
    assert done.code == 1 and SENTENCE in done.out and "10% darker" in done.out
    assert "A   .  X  .  .\nB   .  .  .  .\nC   X  .  X  .\n" in done.out
    page = Path("m.html").read_text(encoding="utf-8")
    assert SENTENCE in page and page.count('class="cell-fail"') == 3
    assert "Cell C1 before" in page
    for report in done.out, page, Path("m.svg").read_text():
        assert re.search(r"a line of \d\d pixels, \d\d% darker", report) and "30% darker" in report


def test_a_batch_names_the_cells_in_every_report(cli, lot):
    reports = ("--csv", "lot.csv", "--junit", "lot.xml", "--html", "lot.html", "--json")
    done = cli("batch", "after", "--ref-dir", "before", "--grid", "3x4", "--jobs", 1, *reports)
    first, second = map(json.loads, done.out.splitlines())
    assert (done.code, first["verdict"], second["verdict"]) == (1, "fail", "pass")
    assert [c["name"] for c in first["cells"] if c["verdict"] == "fail"] == ["A2", "C1", "C3"]
    assert [row["failed_cells"] for row in rows_of("lot.csv")] == ["A2 C1 C3", ""]
    assert SENTENCE in ElementTree.parse("lot.xml").find(".//failure").get("message")
    assert SENTENCE in Path("lot.html").read_text(encoding="utf-8")


def test_a_batch_points_out_a_mark_that_module_after_module_has(cli, module, save):
    save("golden.tif", module())
    for number in range(4):
        save(f"lot/m{number}.tif", module(C1="crack"))
    done = cli("batch", "lot", "--ref", "golden.tif", "--grid", "3x4", "--html", "lot.html")
    for text in " ".join(done.err.split()), Path("lot.html").read_text(encoding="utf-8"):
        assert text.count("in module after module: in C1") == 1


def test_dask_gives_the_same_rows(cli, lot):
    distributed = pytest.importorskip("distributed")
    command = ("batch", "after", "--ref-dir", "before", "--grid", "3x4", "--json")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        there = cli(*command, "--scheduler", cluster.scheduler_address)
    assert (there.code, there.out) == (1, cli(*command, "--jobs", 1).out)
