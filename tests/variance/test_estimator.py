"""The default estimator: its bias, its false alarms, and what it warns of."""

import numpy as np
import pytest
from scipy import signal

import imgtest
from imgtest import simulate
from imgtest.variance.autocovariance import undo_temporal_centring
from imgtest.variance.field import Field, summarise
from imgtest.variance.weights import effective_lags
from tests.helpers import codes


def autoregressive(rng, rho, shape):
    return signal.lfilter([1], [1, -rho], rng.normal(size=(shape[0] + 100, *shape[1:])), 0)[100:]


NOISES = {
    "white": lambda rng: rng.normal(size=(24, 24)),
    "m2": lambda rng: simulate.m2((50, 50), rng=rng).pixels,
    "m5": lambda rng: simulate.m5((50, 50), rng=rng).pixels,
    "rows": lambda rng: rng.normal(size=(60, 80)) + rng.normal(0, 0.3, (60, 1)),
    "series": lambda rng: autoregressive(rng, 0.9, (500,)),
    "skewed": lambda rng: rng.exponential(size=(40, 40)) - 1,
}


@pytest.mark.parametrize("noise", NOISES)
def test_false_alarms(noise):
    rng = np.random.default_rng(0)
    alarms = sum(not imgtest.check(NOISES[noise](rng), 0, scan=False) for _ in range(400))
    assert 8 <= alarms <= 34  # 5% and three standard errors


def test_unit_and_offset_change_nothing():
    field = simulate.m2((60, 70), rng=0).pixels
    plain = imgtest.estimate(field, 0)
    for unit in (1e-5, 257):
        scaled = imgtest.estimate(unit * (field + 1000), 0)
        assert scaled.sigma2 == pytest.approx(unit**2 * plain.sigma2, rel=1e-6)


def test_each_channel_is_treated_alike_whatever_its_scale():
    field, scale = simulate.m1((2, 60, 70), rng=0).pixels, np.array([1e-3, 1e3])
    plain, scaled = (
        imgtest.estimate(planes, 0, channel_axis=0).sigma2
        for planes in (field, field * scale[:, None, None])
    )
    np.testing.assert_allclose(scaled, plain * np.outer(scale, scale), rtol=1e-6)


def test_a_larger_alpha_only_cuts_more():
    field = simulate.m5((150, 150), rng=0).pixels
    kept = np.array([imgtest.estimate(field, 0, alpha=a).kept for a in (2, 3.6, 4, 5, 9)])
    assert np.all(kept[1:] <= kept[:-1]) and np.all(np.diff(kept.sum(axis=(1, 2))) < 0)


@pytest.mark.parametrize("frames, trials", [(2, 150), (5, 50)])
def test_centring_in_time_leaves_no_bias(frames, trials):
    rng, scene = np.random.default_rng(0), np.linspace(0, 1e4, 60)
    stacks = (simulate.m1((frames, 60, 60), rng=rng).pixels + scene for _ in range(trials))
    assert np.mean([imgtest.estimate(s).sigma2 for s in stacks]) == pytest.approx(11.56, rel=0.04)


def test_undoing_the_centring_is_exact_in_expectation():
    frames, true = 9, np.array([0.2, 0.5, 1, 0.5, 0.2])
    covariance = sum(g * np.eye(frames, k=j) for j, g in enumerate(true, -2))
    centring = np.eye(frames) - 1 / frames
    seen = [np.diagonal(centring @ covariance @ centring, j).mean() for j in range(-2, 3)]
    np.testing.assert_allclose(undo_temporal_centring(np.array(seen), frames), true)


def test_effective_lags_follow_bartletts_formula():
    gamma, weights = np.array([0.1, 0.6, 1, 0.6, 0.1]), np.array([0.5, 1, 1, 1, 0.5])
    expected = np.sum(np.convolve(weights, gamma * weights) ** 2) / (gamma @ weights) ** 2
    assert effective_lags(gamma[:, None, None], weights[:, None, None]) == pytest.approx(expected)


def test_the_summary_matches_plain_sums():
    planes = np.random.default_rng(0).normal(size=(1, 300, 20))
    planes[0, 5, 3:9] = np.nan
    summary = summarise(Field.of(planes))
    assert summary.pixels == 5994 and summary.mean == pytest.approx(np.nanmean(planes))
    sums = np.nansum(planes[0] - summary.mean, axis=1)
    cosines = np.cos(np.pi * np.outer(np.arange(1, 23), np.arange(300) + 0.5) / 300)
    assert summary.profiles[-2].dof == 22
    assert summary.profiles[-2].sigma2.item() == pytest.approx(
        2 * np.mean((cosines @ sums) ** 2) / 5994
    )


def test_row_noise_adds_to_the_correlation_in_time():
    rng = np.random.default_rng(0)
    stack = autoregressive(rng, 0.5, (40, 64, 50)) + rng.normal(0, 0.3, (40, 64, 1))
    found = imgtest.estimate(stack, 0)
    assert found.banding == ("rows",)
    assert found.sigma2 == pytest.approx(4 + 50 * 0.09, rel=0.15)


def test_faint_correlation_beside_strong_row_noise_does_not_widen_the_window():
    rng = np.random.default_rng(0)
    pattern = 0.1 * np.sin(np.arange(600) + rng.uniform(0, 7, (600, 1)))
    field = rng.normal(size=(600, 600)) + pattern + rng.normal(0, 0.5, (600, 1))
    assert imgtest.estimate(field, 0).lags == (1, 1)


@pytest.mark.parametrize("flicker", [0.1, 100])
def test_flicker_is_reported_and_left_out(flicker):
    rng = np.random.default_rng(0)
    found = imgtest.estimate(rng.normal(size=(12, 60, 60)) + rng.normal(0, flicker, (12, 1, 1)))
    assert "flicker" in codes(found) and found.sigma2 == pytest.approx(1, rel=0.15)


def test_sharpened_noise_falls_back_to_a_positive_variance():
    found = imgtest.estimate(np.diff(np.random.default_rng(0).normal(size=(80, 81))), 0)
    assert "variance-fallback" in codes(found) and 0 < found.sigma2 < 2


@pytest.mark.parametrize(
    "options, code",
    [
        ({"lags": 1}, "lags-too-short"),
        ({"lags": 6, "kernel": "bartlett"}, "weights-too-steep"),
        ({"lags": 30, "estimator": "truncated"}, "correlation-too-long"),
    ],
)
def test_poor_options_warn(options, code):
    assert code in codes(imgtest.estimate(simulate.m2((90, 90), rng=0).pixels, 0, **options))


@pytest.mark.parametrize("lags", [(1, 2, 3), 40, 29])
def test_lags_that_do_not_fit_are_refused(lags):
    with pytest.raises(imgtest.InputError, match="--lags"):
        imgtest.estimate(simulate.m1((30, 40), rng=0).pixels, 0, lags=lags, estimator="truncated")
