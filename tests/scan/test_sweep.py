"""The scan's kernels against plain loops."""

from dataclasses import asdict
from itertools import combinations

import numpy as np
import pytest

import imgtest
from imgtest.inference.robust import robust_means, robust_variance
from imgtest.scan.brightness import TABLE, BrightnessScale
from imgtest.scan.differences import _trimmed_differences
from imgtest.scan.line_noise import LineNoise, fit_line_noise
from imgtest.scan.pixels import PixelBins
from imgtest.scan.pyramid import sweep_all
from imgtest.scan.steps import _remove_step
from imgtest.scan.sweep import sweep, window_sums
from imgtest.scan.tiles import SIDE, tile_statistics
from imgtest.scan.window_model import WindowModel
from imgtest.scan.windows import coarsen, coarsen_rows, families

SHAPES = [(1, 40), (13, 5), (37, 50), (20, 141)]


def plain_sums(bins, family):
    image = bins.T if family.transposed else bins
    sums = np.zeros((len(family.taps), family.strips, image.shape[1]))
    for shape, strip in np.ndindex(sums.shape[:2]):
        for row, column in family.taps[shape]:
            y = strip * family.stride + row
            if row < family.height and y < len(image):
                for x in range(max(-column, 0), image.shape[1] - max(column, 0)):
                    sums[shape, strip, x] += image[y, x + column]
    return sums


def plain_pixels(field):
    """With the variance 1."""
    tiles = np.ones([-(-n // SIDE) for n in field.shape])
    field = field.astype(np.float32)
    return PixelBins(field, 0 * field, 0.0, 1.0, BrightnessScale(0.0, 0.0), np.ones(TABLE), tiles)


def finest(shape):
    return [family for family in families(*shape) if family.octave == 0]


@pytest.mark.parametrize("shape", SHAPES)
def test_window_sums(shape):
    bins = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    for family in finest(shape):
        np.testing.assert_allclose(window_sums(bins, family), plain_sums(bins, family), atol=1e-5)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_sweep_finds_the_highest_score(shape, gaps):
    rng = np.random.default_rng(1)
    alive = np.ones(shape)
    alive[shape[0] // 2 :, 3:9] = not gaps
    variance = rng.uniform(0.2, 2, shape) if gaps else 1
    bins = np.array([rng.normal(size=shape) * alive, variance * alive, alive], np.float32)
    model = WindowModel(-0.1, 0.05, 0.9, 2, 0.3, LineNoise(0.1), LineNoise(0.02))
    for family in finest(shape):
        s, v, n = (plain_sums(layer, family) for layer in bins)
        excess = np.maximum(s - 0.05 * n, -0.1 * n - s).clip(0)
        band = model.band_variances(family).sum(axis=1)[:, None, None]
        scores = excess**2 / (np.maximum(v, 0.9 * n) * (1 + 2 / n.clip(1)) + 0.3 + band * n)
        peaks = sweep(bins, family, model).peaks
        np.testing.assert_allclose(peaks[:, 0], scores.max(axis=(1, 2)), rtol=1e-4)
        at_peaks = scores[np.arange(len(peaks)), *peaks[:, 1:].T.astype(int)]
        np.testing.assert_allclose(at_peaks, peaks[:, 0], rtol=1e-4)


@pytest.mark.parametrize("slab", [8, 256])
def test_pixel_bins(slab, monkeypatch):
    monkeypatch.setattr("imgtest.scan.pixels._SLAB_PIXELS", 1)
    monkeypatch.setattr("imgtest.scan.pixels._SLAB_STEP", slab)
    rng = np.random.default_rng(7)
    residual, reference = rng.integers(-2, 3, (21, 30)), rng.integers(10, 20, (21, 30))
    residual, reference = residual.astype(np.float32), reference.astype(np.float32)
    residual[3, 4] = np.nan
    table, place = rng.uniform(1, 2, TABLE), rng.integers(0, 3, (3, 4))
    scale = BrightnessScale(10.0, 19.0, 0.4, 1.0)
    pixels = PixelBins(residual, reference, 0.5, 2.0, scale, table, place, (10.0, 19.0))
    expected = np.zeros((3, 21, 30))
    for (y, x), value in np.ndenumerate(residual):
        factor, light = place[y // SIDE, x // SIDE], float(reference[y, x])
        if np.isfinite(value) and factor and not (value == 0 and light in (10, 19)):
            variance = table[scale.index(light, float(value) - 0.5)] * factor
            expected[:, y, x] = (value - 0.5) / 2, variance, 1
    np.testing.assert_allclose(pixels.slab(range(21)).bins, expected[:2], rtol=1e-6)
    np.testing.assert_allclose(pixels.slab(range(16, 21), 8).bins, expected[:2, 8:], rtol=1e-6)
    np.testing.assert_allclose(pixels.at(np.arange(630)), expected.reshape(3, -1), rtol=1e-6)


def test_slabs_give_what_the_whole_image_gives(monkeypatch):
    field = np.random.default_rng(8).normal(size=(531, 90)).astype(np.float32)
    field[250:262, 10:14] += 3
    field[np.arange(200, 300), np.arange(200, 300) // 4] -= 3
    field[np.arange(90) // 6 + 505, np.arange(90)] += 3

    def results():
        pyramid, sweeps = sweep_all(plain_pixels(field), WindowModel())
        arrays = [part for found in sweeps.values() for part in (found.peaks, found.samples)]
        return arrays + pyramid.coarse, imgtest.check(field, 0).regions

    whole, regions = results()
    monkeypatch.setattr("imgtest.scan.pixels._SLAB_PIXELS", 1)
    assert len(plain_pixels(field).slabs) == 3
    in_slabs, regions_in_slabs = results()
    for one, other in zip(whole, in_slabs, strict=True):
        np.testing.assert_allclose(other, one, rtol=1e-5, atol=1e-6)
    assert len(regions) == 3
    for one, other in zip(regions, regions_in_slabs, strict=True):
        for name, value in asdict(one).items():
            expected = pytest.approx(value, rel=1e-3) if isinstance(value, float) else value
            assert getattr(other, name) == expected


def test_coarsen():
    bins = np.random.default_rng(2).normal(size=(3, 7, 9)).astype(np.float32)
    coarse = coarsen(bins)
    assert coarse.shape == (3, 4, 5)
    for y, x in np.ndindex(4, 5):
        block = bins[:, 2 * y : 2 * y + 2, 2 * x : 2 * x + 2]
        np.testing.assert_allclose(coarse[:, y, x], block.sum(axis=(1, 2)), atol=1e-5)
    bins[2], counted = bins[1] > 0, np.empty_like(coarse)
    coarsen_rows(bins[:2], 0, range(7), counted)
    np.testing.assert_array_equal(counted, coarsen(bins))


def test_tile_statistics():
    residual, reference = np.random.default_rng(3).normal(size=(2, 21, 30)).astype(np.float32)
    residual[2:5, 3:20] = np.nan
    tiles = tile_statistics(residual, reference)
    for y, x in np.ndindex(tiles.count.shape):
        tile = np.s_[y * SIDE : (y + 1) * SIDE, x * SIDE : (x + 1) * SIDE]
        valid = np.isfinite(residual[tile])
        values, brightness = residual[tile][valid], reference[tile][valid]
        expected = (len(values), values.mean(), values.var(), abs(values).max())
        expected += (brightness.mean(), brightness.min(), brightness.max())
        assert [layer[y, x] for layer in vars(tiles).values()] == pytest.approx(expected, abs=1e-5)


def test_the_best_rectangle_is_removed():
    rng = np.random.default_rng(4)
    values, weights = rng.normal(size=(5, 6)), rng.uniform(0.5, 2, (5, 6))

    def rest(top, bottom, left, right):
        inside = np.zeros(values.shape, bool)
        inside[top:bottom, left:right] = True
        inner, outer = (np.average(values[m], weights=weights[m]) for m in (inside, ~inside))
        return values - np.where(inside, inner, outer)

    boxes = [(*y, *x) for y in combinations(range(6), 2) for x in combinations(range(7), 2)]
    boxes.remove((0, 5, 0, 6))
    expected = min((rest(*box) for box in boxes), key=lambda r: np.sum(weights * r**2))
    _remove_step(values, weights, np.zeros((2, 6)), np.zeros(4))
    np.testing.assert_allclose(values, expected)


def test_row_and_column_noise_is_measured():
    rng = np.random.default_rng(5)
    field = rng.normal(size=(600, 400)) + rng.normal(0, 0.5, (600, 1))
    rows, columns = fit_line_noise(plain_pixels(field), 0.0, 24)
    assert rows.variance == pytest.approx(0.25, rel=0.2) and rows.width < 1.5
    assert columns.variance == 0


def test_robust_means():
    rng = np.random.default_rng(9)
    groups = rng.integers(3, size=9000)
    values = np.where(rng.random(9000) < 0.02, 500, rng.normal(0, 1 + groups))
    expected = [robust_variance(values[groups == group]) for group in range(3)]
    assert robust_means(values**2, groups) == pytest.approx(expected, rel=0.01)


def test_trimmed_differences():
    rng = np.random.default_rng(6)
    means, variances = rng.normal(0, 2, (30, 40)), rng.uniform(0.5, 2, (30, 40))
    means[4, 5] = 500
    samples, out = np.array([[means, variances]], np.float32), np.zeros((1, 2))
    _trimmed_differences(samples, 2, 3, 3, np.empty((2, 2400), np.float32), out)
    scores = [
        (means[y, a] - means[y + 2, b]) / np.sqrt(variances[y, a] + variances[y + 2, b])
        for y, x in np.ndindex(28, 37)
        for a, b in ((x, x + 3), (x + 3, x))
    ]
    assert out[0] == pytest.approx([robust_variance(np.array(scores)), len(scores)], rel=0.01)
