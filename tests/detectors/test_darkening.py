import math

import cv2
import numpy as np
import pytest

from imgtest.detectors.base import View
from imgtest.detectors.darkening import DarkeningDetector
from imgtest.detectors.darkening.noise import window_noise
from imgtest.detectors.darkening.scores import surrounding_loss
from imgtest.detectors.darkening.windows import BOX, HALF_LINES, octaves, window_means
from imgtest.residual.preparation import Reference
from imgtest.settings import Settings

Y, X = np.indices((64, 64))
FLAT = np.full((64, 64), 1000.0)
CRACK = (X == Y // 2 + 16) & (np.abs(Y - 32) < 18)
AREA = (np.abs(X - 20) < 8) & (np.abs(Y - 40) < 8)


def busbar(place=30.0, depth=0.7):
    return FLAT * (1 - depth * np.exp(-(((X - place) / 1.5) ** 2)))


def examine(after, before, rng, noise=5, **options):
    after, before = (np.float32(rng.normal(each, noise))[None] for each in (after, before))
    view = View(
        residual=after - before,
        reference=Reference(before, before),
        reference_mean=before.mean(axis=(1, 2)),
    )
    settings = Settings(**{"tolerance": "10%", "alternative": "less"} | options)
    return DarkeningDetector().examine(view, settings)


@pytest.mark.parametrize("shape", [CRACK, AREA], ids=["crack", "area"])
def test_a_loss_beyond_the_tolerance_is_outlined(shape, rng):
    assert not examine(FLAT * (1 - 0.07 * shape), FLAT, rng).scan.regions
    scan = examine(FLAT * (1 - 0.3 * shape), FLAT, rng).scan
    (region,) = scan.regions
    assert region.mean_difference == pytest.approx(-300, rel=0.05)
    assert (scan.outline ^ shape).sum() <= 0.1 * shape.sum()
    assert (region.kind == "line") == (shape is CRACK)


@pytest.mark.parametrize("after", [busbar(place=30.7), busbar(depth=0.85)], ids=["moved", "deeper"])
def test_a_busbar_may_lie_a_little_off_or_look_deeper(after, rng):
    assert ((busbar() - after) > 120).any()
    assert not examine(after, busbar(), rng).scan.regions


def test_a_crack_shows_in_a_cell_that_got_brighter_around_it(rng):
    wide = CRACK | np.roll(CRACK, 1, axis=1)
    assert examine(FLAT * np.where(wide, 0.92, 1.08), FLAT, rng).scan.regions


def test_a_change_along_the_rim_counts_once_it_reaches_further_in(rng):
    face = np.where(np.minimum(np.minimum(X, Y), 63 - np.maximum(X, Y)) < 2, np.nan, FLAT)
    strip = Y < 4
    for shape, counts in (strip, False), (Y < 8, True), (strip | (X == 30) & (Y < 18), True):
        scan = examine(face * np.where(shape, 0.6, 1), FLAT, rng).scan
        assert bool(scan.regions) == (scan.log_pvalue < 0) == counts


def test_the_loss_around_a_corner_is_not_diluted_by_the_rim():
    loss = np.pad(np.full((16, 16), 100.0), 1, constant_values=np.nan)
    (octave,) = octaves(loss, np.ones_like(loss))
    np.testing.assert_allclose(surrounding_loss(octave), 100, rtol=1e-5)


def test_a_faint_area_is_outlined_whole(rng):
    area = (np.abs(X - 32) < 10) & (np.abs(Y - 32) < 10)
    (region,) = examine(FLAT * (1 - 0.21 * area), FLAT, rng, noise=30).scan.regions
    assert region.kind == "area" and region.pixels == pytest.approx(area.sum(), rel=0.05)


def test_a_gain_counts_only_on_request(rng):
    after = FLAT * (1 + 0.3 * AREA)
    assert not examine(after, FLAT, rng).scan.regions
    (region,) = examine(after, FLAT, rng, alternative="two-sided").scan.regions
    assert region.mean_difference > 0


def test_an_area_too_narrow_to_compare_windows_in_is_still_scanned(rng):
    after = np.where(np.abs(Y - 40) < 4, FLAT * (1 - 0.5 * AREA), np.nan)
    assert examine(after, FLAT, rng).scan.regions


def test_min_size_drops_a_spot(rng):
    after = FLAT * (1 - 0.6 * (np.hypot(X - 32, Y - 32) < 3))
    assert examine(after, FLAT, rng).scan.regions
    assert not examine(after, FLAT, rng, min_size=60).scan.regions


def test_noise_alone_keeps_the_level_without_a_tolerance(rng):
    scans = [examine(FLAT, FLAT, rng, noise=100, tolerance=0).scan for _ in range(30)]
    assert sum(scan.log_pvalue < math.log(0.1) for scan in scans) <= 5


def test_the_noise_of_a_window_allows_for_correlation(rng):
    noise = cv2.GaussianBlur(rng.normal(size=(400, 400)), (0, 0), 0.8)
    octave = octaves(noise, np.ones_like(noise))[1]
    true = window_means(octave.loss, BOX)[1:-1, 1:-1].std()
    assert window_noise(octave, BOX).deviation == pytest.approx(true, rel=0.07)


def test_window_means_against_a_plain_loop(rng):
    bins, window = rng.random((12, 13), np.float32), HALF_LINES[3]
    framed, side = np.pad(bins, len(window) // 2), len(window)
    plain = [(framed[y : y + side, x : x + side] * window).sum() for y, x in np.ndindex(bins.shape)]
    np.testing.assert_allclose(window_means(bins, window).ravel(), plain, atol=1e-5)
