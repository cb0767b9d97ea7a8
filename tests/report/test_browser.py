"""The page of a batch, used as a reader would use it."""

import os
from pathlib import Path

import pytest
import tifffile

from imgtest.images.labels import gather_examples
from tests.report.browser import USABLE, Browser
from tests.report.test_html import MARKUP, save_page

pytestmark = pytest.mark.skipif(not USABLE, reason="needs Chromium or Chrome on the PATH")
NAMES = ["=1+1.tif", 'größe, "a";-2.tif', "<b>3.tif", "4.tif", "5.tif", "6.tif"]  # worst first


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture
def browser(chromium):
    yield chromium
    assert chromium.errors == []


def test_the_table_sorts_filters_and_pages(browser, make_lot):
    good = [(f"c{n}", "pass", {"score": n / 100}) for n in range(999)]
    browser.open(save_page(make_lot([*good, ("cut", "error"), (MARKUP, "fail", {"score": 1e6})])))
    names = "#files td:first-child"
    assert browser.texts(names) == [MARKUP, "cut", *(f"c{n}" for n in range(998, 975, -1))]
    browser.click("#next")
    assert browser.texts("#position") == ["26 to 50 of 1,001"]
    for first in MARKUP, "c0":
        browser.click("#files th:nth-child(3) button")
        assert browser.texts(names)[0] == first
    browser.click("#search")
    browser.type("C99")
    assert browser.texts(names) == ["c99", *(f"c{n}" for n in range(990, 999))]
    widths = browser.value("""Promise.all([...document.images].map(async (image) => {
        image.loading = "eager"; await image.decode(); return image.naturalWidth }))""")
    assert widths[1:] == [128] * 3  # after the run chart


def test_marks_survive_a_reload_and_come_back_as_labels(browser, cli, rng):
    golden = rng.normal(1000, 10, (48, 48))
    tifffile.imwrite("golden.tif", golden)
    for name, offset in zip(NAMES, (90, 60, 30, 9, 8, 7), strict=True):
        tifffile.imwrite(name, golden + rng.normal(offset, 5, golden.shape))
    options = ("--tolerance", 9, "--level", 1e-6, "--no-scan", "--csv-style", "semicolon")
    cli("batch", ".", "--ref", "golden.tif", *options, "--html", "r.html")
    browser.open("r.html")
    assert browser.texts("h2")[1:] == ["Failures, the worst first", "Passes nearest the threshold"]
    assert browser.texts("h3 .badge") == ["fail"] * 3 + ["pass"] * 3

    browser.type("jnbig; crack\n1bkugg")  # the first key only finds the first picture
    browser.click("article:last-of-type button[value=bad]")
    browser.open("r.html")
    marks = browser.texts("[aria-pressed=true]")
    assert marks == ["1 big; crack", "1 big; crack", "good", "good", "bad"]

    browser.download("#save", "downloads/labels.csv")
    found = gather_examples(labels="downloads/labels.csv")
    labels = {Path(each.name).name: each.label for each in (*found.good, *found.bad)}
    expected = ["big; crack", "big; crack", "good", "good", None, "bad"]
    assert [labels.get(name) for name in NAMES] == expected

    # Without a folder the names are relative, and none is a formula.
    browser.value('byId("folder").value = ""')
    browser.download("#save", "labels.csv")
    assert Path("labels.csv").read_text("utf-8-sig").startswith("file;label\n\"'=1+1.tif")
    assert [each.name for each in gather_examples(labels="labels.csv").bad][:2] == NAMES[:2]

    # A new image under an old name starts without a mark.
    os.utime(NAMES[0], (0, 0))
    cli("batch", NAMES[0], NAMES[1], "--ref", "golden.tif", "--html", "r.html")
    browser.open("r.html")
    assert browser.texts("#marked") == ["1 of 2 labelled"]
