import numpy as np
import pytest
from scipy import fft

from imgtest.detectors.reference.bands import profile_bands, split_into_bands
from imgtest.detectors.reference.line_noise import is_banded, means_by_line
from imgtest.detectors.reference.spectrum import Spectrum
from imgtest.detectors.reference.tile_sums import log_pvalue_of_sum
from imgtest.detectors.reference.tiles import Places, sample_tiles


def tiles_of(residual, reference):
    return sample_tiles(residual[None], reference[None], None, spikes=True)[0]


def test_bands_are_those_of_a_plain_loop(lab):
    residual, reference = lab.field(0.7), lab.texture()
    tiles = tiles_of(residual, reference)
    bands = split_into_bands(tiles)
    for index in (0, 70, 143):
        top, left = 16 * tiles.places.rows[index], 16 * tiles.places.columns[index]
        box = np.s_[top : top + 16, left : left + 16]
        d, y = (fft.dctn(plane[box], norm="ortho") for plane in (residual, reference))
        products = np.zeros((3, 4))
        for down, across in list(np.ndindex(16, 16))[1:]:
            band = sum(np.hypot(down, across) < limit for limit in (8, 4, 2))
            direction = 1 if across == 0 else 2 if down == 0 else 0
            products[direction, band] += d[down, across] * y[down, across] / 256
        assert bands.by_direction.dy[..., index] == pytest.approx(products, abs=1e-3)
        assert bands.dd[:, index].sum() == pytest.approx(residual[box].var(), rel=1e-4)


def test_smooth_is_the_covariance_a_knights_move_apart(lab):
    residual = lab.field(1)
    smooth = split_into_bands(tiles_of(residual, lab.texture())).smooth.mean()
    in_the_means = residual.reshape(12, 16, 12, 16).mean(axis=(1, 3)).var()
    assert smooth + in_the_means == pytest.approx(np.exp(-5 / 4), abs=0.06)


def test_a_profiles_bands_add_up_to_its_variance(lab):
    profiles = lab.rng.normal(size=(16, 5))
    assert profile_bands(profiles).sum(axis=0) == pytest.approx(profiles.var(axis=0), rel=1e-5)


def test_the_sample_lies_in_the_tested_area(lab):
    residual = np.full((2000, 2000), np.nan, "float32")
    residual[1500:1600, 200:300] = lab.rng.normal(size=(100, 100))
    tiles = tiles_of(residual, residual)
    assert len(tiles.places) > 100 and np.isfinite(tiles.difference).all()
    assert np.isfinite(residual[tiles.middle(128)]).mean() > 0.8


def test_means_by_line():
    means = means_by_line(np.array([[1.0, 2, 3, 8]]), np.array([5, 0, 5, 0]))
    assert means.tolist() == [[5, 2]]


def test_row_noise_is_seen_in_rows_alone(lab):
    residual = lab.rng.normal(size=lab.shape) + lab.rng.normal(0, 0.2, (192, 1))
    tiles = tiles_of(residual, residual)
    assert is_banded(tiles, 0) and not is_banded(tiles, 1)


def test_the_sum_keeps_its_level_when_rows_share_noise(lab):
    places = Places(*np.divmod(np.arange(144), 12))
    fields = lab.rng.normal(size=(600, 144)) + lab.rng.normal(size=(600, 12))[:, places.rows]
    plain, shared = (
        np.mean([log_pvalue_of_sum(field, at) < np.log(0.05) for field in fields])
        for at in (None, places)
    )
    assert plain > 0.2 and 0.02 < shared < 0.07


def test_a_peaks_height_is_its_power_over_the_highest_line_beside_it(lab):
    sample = lab.rng.normal(size=(64, 64)) + lab.rng.normal(size=(64, 1))
    spectrum = Spectrum.of(sample, np.ones(sample.shape, bool))
    power = np.abs(np.fft.fft2(spectrum.tapered)) ** 2
    steps = np.array([step for step in range(-12, 13) if abs(step) > 2])
    for down, across, towards in ((20, 0, (1, 0)), (-18, 18, (-1, 1))):
        ways = ((1, 0), (0, 1), towards)
        beside = max(power[down + y * steps, across + x * steps].mean() for y, x in ways)
        height = spectrum.heights(np.array([[down], [across]]))
        assert height == pytest.approx(power[down, across] / beside, rel=1e-3)
