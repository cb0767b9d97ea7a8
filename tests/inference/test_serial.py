import numpy as np
import pytest
from scipy import signal, stats

from imgtest.inference.serial import serial_correlation


def ar1(rng, correlation, shape):
    noise = rng.normal(0, np.sqrt(1 - correlation**2), (shape[0], shape[1] + 50))
    return signal.lfilter([1], [1, -correlation], noise)[:, 50:]


def matrix(correlation, count):
    return correlation ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))


@pytest.mark.parametrize("count", [4, 17])
def test_against_whole_matrices(rng, count):
    (x,), grid, likelihoods = ar1(rng, 0.6, (1, count)), np.linspace(0, 0.9, 46), []
    for r in grid:
        inverse = np.linalg.inv(matrix(r, count))
        rest = x - inverse.sum(axis=0) @ x / inverse.sum()
        scale = np.sqrt(np.linalg.det(inverse) / inverse.sum())
        likelihoods.append(scale * (rest @ inverse @ rest) ** (-(count - 1) / 2))
    found = serial_correlation(x[:, None])
    assert found.correlation == pytest.approx(np.average(grid, weights=likelihoods))
    correlations = matrix(found.correlation, count)
    centred = (np.eye(count) - 1 / count) @ correlations
    assert found.dof == pytest.approx(np.trace(centred) ** 2 / np.trace(centred @ centred))
    expected = (1 + correlations.mean()) / (np.trace(centred) / (count - 1)) / (1 + 1 / count)
    assert found.widening == pytest.approx(expected)


@pytest.mark.parametrize("count", [4, 10, 40])
def test_the_level_holds_at_the_correlation_of_real_cameras(rng, count):
    series = ar1(rng, 0.4, (600, count))
    found = [serial_correlation(x[:, None]) for x in series]
    widening, dof = np.transpose([(each.widening, each.dof) for each in found])
    half = (
        series.std(axis=1, ddof=1) * np.sqrt(widening * (1 + 1 / count)) * stats.t.isf(0.025, dof)
    )
    means = series.mean(axis=1)
    assert 0.025 < np.mean(stats.norm.sf(means + half) + stats.norm.cdf(means - half)) < 0.06


def test_a_constant_series_changes_nothing():
    found = serial_correlation(np.ones((5, 2)))
    assert (found.correlation, found.widening, found.dof) == (0, 1, 4)
