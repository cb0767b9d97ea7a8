import numpy as np
import pytest
from scipy import signal

from imgtest.inference.change_point import find_change, usual_range


def flicker(rng, runs, count):
    """A deviation of 1, and a correlation of 0.4 between neighbours."""
    return signal.lfilter([0.84**0.5], [1, -0.4], rng.normal(size=(runs, count + 20)))[:, 20:]


@pytest.mark.parametrize("count", [20, 100])
@pytest.mark.parametrize("rejects", [0, 0.05])
def test_flicker_and_scattered_rejects_are_no_drift(rng, count, rejects):
    runs = flicker(rng, 400, count) - 50 * (rng.random((400, count)) < rejects)
    assert sum(find_change(run) is not None for run in runs) <= 8


def test_a_step_is_placed_and_measured(rng):
    changes = list(map(find_change, flicker(rng, 50, 100) - 3 * (np.arange(100) >= 60)))
    assert sum(abs(change.start - 60) <= 4 and change.is_step for change in changes) >= 45
    assert np.mean([change.size for change in changes]) == pytest.approx(-3, abs=0.2)


def test_a_trend_is_told_from_a_step(rng):
    change = find_change(flicker(rng, 1, 100)[0] + (np.arange(100) - 39).clip(0) / 3)
    assert not change.is_step and abs(change.start - 40) < 6
    assert change.size == pytest.approx(20, abs=2)


def test_a_short_or_constant_series_has_no_change():
    assert find_change(np.arange(19.0)) is find_change(np.ones(50)) is None


def test_a_few_gross_values_do_not_widen_the_usual_range():
    low, high = usual_range(np.array([-1, 0, 1, 0.5, 1000]))
    assert -10 < low < -1 and 1 < high < 10
