import base64
import html
import re
from pathlib import Path

import cv2
import numpy as np
import pytest

import imgtest
from imgtest.detectors.base import Picture
from imgtest.report.html import Card, Section, save_lot_page
from imgtest.report.panels import Panels
from imgtest.report.series import Series

MARKUP = '"></script><img src=x>&{{ 1 }}.tif'


def panels(size=64):
    residual = np.zeros((1, size, 2 * size), np.float32)
    residual[:, size // 4 : size // 2, size : size + size // 2] = -50
    return Panels.of(Picture(residual, np.full_like(residual, 100), residual[0] < 0))


def save_page(lot):
    """With a picture of the worst failure."""
    ((index, row),) = lot.worst(1)
    pictured = Section([index], lambda _: Card(index, row, panels()))
    save_lot_page("r.html", lot, Series.of(lot), {"fail": pictured, "pass": Section([], None)})
    return Path("r.html")


def images(page):
    sources = re.findall(r'src="data:image/\w+;base64,([^"]+)"', page)
    return [cv2.imdecode(np.frombuffer(base64.b64decode(s), np.uint8), 1) for s in sources]


@pytest.mark.parametrize("size", [64, 1000])
def test_the_outline_and_the_colour_lie_on_the_region(size):
    drawn = panels(size)
    x, y = np.array(drawn.outline.strip("MZ").split(), float).reshape(-1, 2).T / size
    assert [x.min(), x.max(), y.min(), y.max()] == pytest.approx([1, 1.5, 0.25, 0.5], abs=0.03)
    (difference,) = images(f'src="{drawn.difference}"')
    height, width = difference.shape[:2]
    blue, _, red = difference[3 * height // 8, 5 * width // 8].tolist()
    assert blue > red + 50 and difference[0, 0].min() > 240


def test_names_stay_text_and_nothing_is_fetched(make_lot):
    lot = make_lot([(MARKUP + "\udcff", "fail"), (MARKUP, "error"), ("b", "fail")])
    page = save_page(lot).read_text("utf-8")
    assert "<img src=x>" not in page and MARKUP + r"\udcff" in html.unescape(page)
    assert set(re.findall(r'(?:src|href)="(data:|.)', page)) == {"data:", "#"}
    assert "Of 2 failures, the 1 with" in page


@pytest.mark.parametrize(
    ("shape", "options", "count"),
    [
        ((40, 40), {}, 3),
        ((40, 40), {"ignore": [(0, 0, 9, 9)], "normalize": "gain"}, 3),
        ((40, 40), {"ref": 0}, 1),
        ((40, 40, 3), {"channel_axis": -1}, 3),
        ((400,), {}, 3),
        ((2, 6, 6, 6), {"ref": 0}, 0),
    ],
)
def test_the_page_of_one_check(tmp_path, shape, options, count):
    golden, frame = np.random.default_rng(0).normal(100, 1, (2, *shape))
    result = imgtest.check(frame, **{"ref": golden} | options, html=tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert f'<h1><span class="badge {result.verdict}">' in page and "p-value" in page
    assert len(images(page)) == count
