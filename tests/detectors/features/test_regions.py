"""Findings are measured on the image. A stand-in for the network sees dark patches."""

import cv2
import numpy as np
import pytest

from imgtest.detectors.features.appearance import Appearance
from imgtest.detectors.features.regions import Sighting, scan_patches
from imgtest.settings import Settings
from tests.helpers import box

Y, X = np.mgrid[:120, :160]
PLAIN = 1000 * np.where(Y % 40 < 3, 0.6, 1) * np.where(X < 4, 0.3, 1)
SPOT = np.where(np.hypot(Y - 95, X - 130) < 5, 0.2, 1)  # 69 pixels
CRACK = 1 - 0.4 * cv2.line(np.zeros(Y.shape, np.uint8), (20, 20), (100, 80), 1, 2)
SHORT_CRACK = np.where(X < 50, CRACK, 1)
FAINT = np.where(np.hypot(Y - 20, X - 130) < 12, 0.85, 1)
STRIP = np.where((abs(Y - 60) < 8) & (abs(X - 80) <= 60), 0.3, 1)
CORNER = np.where(Y - X > 40, 0.3, 1)


def cell(seed, left=1.0):
    rng = np.random.default_rng(seed)
    cloud = cv2.resize(rng.normal(1, 0.02, (3, 3)), (160, 120), interpolation=cv2.INTER_CUBIC)
    return rng.normal(rng.uniform(0.8, 1.2) * PLAIN * cloud * left, 15)[None].astype(np.float32)


def sighting(heat):
    def log_pvalue_of(area):
        return -3.0 * heat.max(where=area, initial=0)

    return Sighting(-3.0 * heat.max(), heat, log_pvalue_of, 10)


def look(planes):
    relative = planes[0] / PLAIN
    dark = (relative < 0.9 * np.median(relative)) & (PLAIN == 1000)
    counts = dark.reshape(12, 10, 16, 10).sum(axis=(1, 3))
    return sighting(np.kron(counts.clip(0, 15) / 5, np.ones((10, 10))))


@pytest.fixture(scope="module")
def scan():
    learnt = Appearance.learn(map(cell, range(8)))

    def run(left, look=look, appearance=learnt, **options):
        settings = Settings(scan_level=0.05, **options)
        return scan_patches(cell(99, left), look, appearance, settings)[0]

    return run


@pytest.mark.parametrize(
    ("left", "kind", "length"),
    [(CRACK, "line", 103), (SPOT, "spot", 10), (CORNER, "area", 106), (STRIP, "area", 121)],
)
def test_a_flaw_is_measured_on_its_own_pixels(scan, left, kind, length):
    (region,) = scan(left).regions
    assert (region.kind, region.length) == (kind, pytest.approx(length, abs=3))
    assert region.pixels == pytest.approx(np.count_nonzero(left < 1), rel=0.2)
    assert region.contrast == pytest.approx(left.min() - 1, abs=0.06)


@pytest.mark.parametrize(
    ("left", "options", "kinds"),
    [
        (SPOT, {"min_size": 90}, []),
        (SPOT, {"min_size": 50}, ["spot"]),
        (SPOT * CRACK, {"min_size": 90}, ["line"]),
        (np.roll(SPOT, (-35, -75), (0, 1)) * CRACK, {"min_size": 90}, ["line"]),
        (FAINT, {"scan_tolerance": "20%"}, []),
        (np.roll(SPOT, (-15, -30), (0, 1)) * CRACK**0.5, {"min_size": 120}, ["line"]),
        (np.where(X + Y < 150, 0.85, 1) * SHORT_CRACK, {"scan_tolerance": "25%"}, ["line"]),
        (FAINT, {"scan_tolerance": 250}, []),
        (FAINT, {"scan_tolerance": "10%"}, ["area"]),
        (FAINT, {"tolerance": "20%"}, ["area"]),
        (FAINT * CRACK * SPOT, {"scan_tolerance": "20%", "min_size": 90}, ["line"]),
    ],
)
def test_small_and_faint_flaws_can_be_accepted(scan, left, options, kinds):
    found = scan(left, **options)
    assert [region.kind for region in found.regions] == kinds
    assert (found.log_pvalue < np.log(0.05)) == bool(kinds)


def test_an_unusual_texture_keeps_the_area_that_the_network_gives_it(scan):
    heat = 4.0 * ((abs(Y - 59.5) < 10) & (abs(X - 79.5) < 20))
    options = {"look": lambda _: sighting(heat), "min_size": 200}
    assert [box(region) for region in scan(1, **options).regions] == [(60, 50, 40, 20)]
    assert not scan(1, **options, scan_tolerance="5%").regions


def test_format_2_lists_hot_areas_and_a_gross_one_hides_no_other(scan):
    heat = np.zeros(Y.shape)
    heat[:12, :12], heat[:10, :10], heat[30:34, 20:26] = 5, 50, 2
    regions = scan(1, lambda _: sighting(heat), None).regions
    assert list(map(box, regions)) == [(0, 0, 10, 10), (20, 30, 6, 4)]


def test_format_2_can_accept_small_flaws_too(scan):
    assert not scan(SPOT, appearance=None, min_size=90).regions
    assert scan(CRACK, appearance=None, min_size=90).regions
