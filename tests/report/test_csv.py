import csv

import numpy as np
import pytest

from imgtest.report.spreadsheet import save_csv
from imgtest.results import Noise


@pytest.fixture
def table(make_lot, tmp_path):
    def write(files):
        save_csv(tmp_path / "r.csv", make_lot(files))
        assert (tmp_path / "r.csv").read_bytes().startswith(b"\xef\xbb\xbfinput,")
        with open(tmp_path / "r.csv", encoding="utf-8-sig", newline="") as stream:
            return list(csv.DictReader(stream))

    return write


def test_numbers_stay_numbers(table, results):
    failed, error = table([("a.tif", "fail"), ("b.tif", "error")])
    assert float(failed["mean_difference"]) == results["fail"].mean_difference < 0
    assert float(failed["pvalue"]) == results["fail"].pvalue
    assert [failed[key] for key in ("failed", "region_x", "region_y")] == ["sum scan", "20", "10"]
    assert (error["pvalue"], error["message"]) == ("", "b.tif is damaged.")


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        *((f"{sign}1.tif", f"'{sign}1.tif") for sign in ("=", "+", "-", "@", " =", "\uff1d")),
        ("a;=1.tif", "a;'=1.tif"),
        ("\t=1\r\n.tif", r"\t=1\r\n.tif"),
        ("bad\udcff.tif", r"bad\udcff.tif"),
        ('größe, "a"-1.tif', 'größe, "a"-1.tif'),
    ],
)
def test_names_stay_text(table, name, cell):
    (row,) = table([(name, "error")])
    assert (row["input"], row["message"]) == (cell, f"{cell} is damaged.")


def test_colour_shows_the_channel_that_differs_most(table):
    colour = {"mean_difference": np.array([1.0, -3, 2]), "sigma2": np.diag([4.0, 5, 6])}
    colour["noise"] = Noise(input=np.array([7.0, 8, 9]), reference=None)
    (row,) = table([("a.tif", "fail", colour | {"statistic": np.inf})])
    assert (row["mean_difference"], row["sigma2"], row["statistic"]) == ("-3.0", "5.0", "")
    assert (row["noise_input"], row["noise_reference"]) == ("8.0", "")


def test_semicolons_come_with_decimal_commas(make_lot, tmp_path):
    lot = make_lot([("a;b,=1.5.tif", "fail", {"score": 1.5e-7, "mean_difference": -2.5})])
    save_csv(tmp_path / "r.csv", lot, "semicolon")
    lines = (tmp_path / "r.csv").read_text("utf-8-sig").splitlines()
    (row,) = csv.DictReader(lines, delimiter=";")
    assert (row["input"], row["frames"]) == ("a;b,'=1.5.tif", "1")
    assert (row["score"], row["mean_difference"]) == ("1,5e-07", "-2,5")
