import math

import numpy as np
import pytest
from scipy import stats

from imgtest.detectors.features.brightness import Brightness
from imgtest.detectors.features.exposure import Exposure, quantiles_of
from imgtest.detectors.features.metric import Moments, fit_metric
from imgtest.detectors.features.shading import Shading, shades_of
from imgtest.detectors.features.tail import ModuleTail, image_tail
from imgtest.detectors.features.tiling import MOST_SHRINK, MOST_TILES, Patches, Scale, plan_scales
from imgtest.inference.partial_sum import partial_sum_test

NO_FLAWS = (np.zeros(0, int), np.zeros((0, 4)))
EVEN = Shading(np.zeros((1, 1)), np.ones((1, 1)))


def distances(metric, features):
    return metric.distances(Patches(features, np.zeros((1, len(features)))))


def test_without_flaws_the_distance_is_that_of_mahalanobis(rng):
    images = rng.normal(size=(30, 20, 4)) @ rng.normal(size=(4, 4)) + rng.normal(size=(20, 4))
    images[:5, :3] = np.nan
    held_out = Moments.of(images, 20, 4) - Moments.of(images[25:], 20, 4)
    metric = fit_metric(held_out, *NO_FLAWS, EVEN)
    residuals = [row for image in images[:25] for row in image - metric.centres]
    covariance = np.nanmean([np.outer(row, row) for row in residuals], axis=0)
    covariance += 1e-3 * np.trace(covariance) / 4 * np.eye(4)
    plain = [row @ np.linalg.solve(covariance, row) for row in images[29] - metric.centres]
    ratios = distances(metric, images[29]) / plain
    assert ratios == pytest.approx(ratios[0], rel=0.01)


def test_directions_that_flaws_move_count_more(rng):
    moments = Moments.of(rng.normal(size=(30, 20, 4)), 20, 4)
    flaws = rng.normal(size=(200, 4)) * [10, 1, 1, 1]
    metric = fit_metric(moments, np.zeros(200, int), flaws, EVEN)
    moved, other, *_ = distances(metric, 5 * np.eye(20, 4))
    assert moved > 2 * other > 0


@pytest.mark.parametrize("layout", [0, 3])
def test_places_get_their_own_centres_only_if_they_differ(rng, layout):
    true = layout * rng.normal(size=(200, 4))
    images = true + rng.normal(size=(4, 200, 4))
    error = (fit_metric(Moments.of(images, 200, 4), *NO_FLAWS, EVEN).centres - true).std()
    assert error < (0.55 if layout else 0.15)  # the plain means are off by 0.5


def test_the_limit_has_the_level_as_its_pvalue(rng):
    tail = image_tail(rng.normal(6, 0.2, 8))
    for level in (0.8, 0.3, 0.05, 1e-4, 1e-12):
        assert tail.log_pvalue(tail.limit(level)) == pytest.approx(math.log(level), rel=1e-6)


@pytest.mark.parametrize(
    "spread, low, high", [(0.15, 0.003, 0.05), (0.2, 0.015, 0.06), (0.3, 0.04, 0.1)]
)
def test_eight_images_give_about_the_level(rng, spread, low, high):
    limits = [image_tail(rng.normal(6, spread, 8)).limit(0.05) for _ in range(300)]
    assert low < stats.norm.sf(limits, 6, spread).mean() < high


def test_a_cell_has_the_level_as_its_pvalue_at_its_limit(rng):
    tail = ModuleTail.learn(rng.normal(6, 0.2, 240), np.arange(240) % 6)
    for level in (0.7, 0.05, 0.0125, 1e-3, 1e-12):
        assert tail.log_pvalue(tail.limit(level)) == pytest.approx(math.log(level), rel=1e-6)


def test_the_level_holds_for_modules_whose_cells_have_rare_flaws(rng):
    def modules(count):
        flaws = rng.uniform(0.3, 1.2, (count, 60)) * (rng.random((count, 60)) < 0.02)
        return rng.normal(6, 0.1, (count, 60)) + rng.normal(0, 0.05, (count, 1)) + flaws

    tails = [ModuleTail.learn(modules(6).ravel(), np.arange(360) // 60) for _ in range(200)]
    new = modules(500)
    assert 0.02 < np.mean([new.max(axis=1) > tail.limit(0.05 / 60) for tail in tails]) < 0.08
    assert np.mean([new > tail.limit(0.05) for tail in tails]) < 0.07


def test_many_images_overrule_the_usual_spread(rng):
    assert 0.035 < stats.norm.sf(image_tail(rng.normal(6, 0.5, 2000)).limit(0.05), 6, 0.5) < 0.075


@pytest.mark.parametrize("law", [stats.gumbel_r(6, 0.2), stats.t(5, 6, 0.2), stats.expon(6, 0.25)])
def test_small_pvalues_hold_for_heavy_tails(rng, law):
    tails = [image_tail(law.rvs(50, random_state=rng)) for _ in range(300)]
    assert law.sf([tail.limit(0.05) for tail in tails]).mean() < 0.07
    assert law.sf([tail.limit(0.001) for tail in tails]).mean() < 0.003


def test_gross_damage_survives_a_correction_over_a_thousand(rng):
    assert image_tail(rng.normal(6, 0.2, 50)).log_pvalue(9) < math.log(0.05 / 1000)


def test_an_area_changes_the_shade_and_a_busbar_does_not():
    picture = np.full((1, 80, 80), 0.8)
    shading = Shading.learn(np.array([shades_of(picture, 8).reshape(1, -1)] * 4))
    picture[:, 8:16] = picture[:, 48:] = 0
    excess = shading.excess(shades_of(picture, 8).reshape(1, -1)).reshape(10, 10)
    assert not excess[:6].any() and excess[6:].min() > 10


def test_two_thin_wires_of_one_brightness_cannot_be_swapped():
    picture = np.full((3, 80, 80), 0.5)
    picture[:, 16:24], picture[:, 32:40] = np.reshape([0.8, 0.2, 0.2, 0.2, 0.8, 0.2], (2, 3, 1, 1))
    shading = Shading.learn(np.array([shades_of(picture, 8).reshape(4, -1)] * 4))
    excess = shading.excess(shades_of(picture[[1, 0, 2]], 8).reshape(4, -1)).reshape(10, 10)
    assert excess[[2, 4]].min() > 5 and not excess[6:].any()


def test_a_place_may_vary_more_than_others_or_be_missing(rng):
    shades = rng.normal(0, 0.01, (20, 500))
    shades[::2, 0], shades[:, 1], shades[1:, 2] = -2, np.nan, np.nan
    assert (Shading.learn(shades[:, None]).excess(np.full((1, 500), -2))[:4] > 0).tolist() == [
        0,
        0,
        0,
        1,
    ]


def brightness_pvalue(means, value):
    mean = Brightness(means[:, None], np.zeros((1, 1))).compare(np.full((1, 4, 4), value))
    test = partial_sum_test(
        mean.difference,
        mean.covariance,
        mean.pixel_variance,
        mean.dof,
        level=0.01,
        alternative="two-sided",
        margin=np.zeros(1),
    )
    return math.exp(test.log_pvalue)


@pytest.mark.parametrize("value", [30.0, 110.0, 250.0])
def test_brightness_is_tested_by_its_logarithm(rng, value):
    means = 100 * rng.lognormal(0, 0.3, 6)
    expected = stats.ttest_ind(np.log(means), [math.log(value)]).pvalue
    assert brightness_pvalue(means, value) == pytest.approx(expected)


def test_the_brightness_holds_its_level_when_images_come_in_lots(rng):
    def alarm():
        *lots, new = 100 * rng.lognormal(0, 0.2, 11)
        return brightness_pvalue(np.repeat(lots, 20), new) < 0.01

    assert np.mean([alarm() for _ in range(1000)]) < 0.015  # 199 degrees of freedom give 0.045


def test_a_black_image_fails_among_eight_of_any_brightness():
    assert brightness_pvalue(np.linspace(50, 200, 8), 0.0) < 1e-4


def test_means_around_zero_are_tested_as_they_are(rng):
    means = rng.normal(size=6)
    assert brightness_pvalue(means, -3.0) == pytest.approx(stats.ttest_ind(means, [-3]).pvalue)


def test_a_dead_area_leaves_the_rest_as_bright_as_it_was(part):
    exposure = Exposure.learn([quantiles_of(part(seed)) for seed in range(5)])
    half_dead = part(9) * (np.arange(96) < 35)
    sound, damaged = (exposure.picture(planes)[..., :35] for planes in (part(9), half_dead))
    assert np.abs(sound - damaged).max() < 0.03


def test_faint_contrast_on_an_offset_is_stretched(part):
    exposure = Exposure.learn([quantiles_of(part(seed) + 20_000) for seed in range(5)])
    ends = np.quantile(exposure.picture(part(9) + 20_000), [0.01, 0.99])
    assert ends == pytest.approx([0.4, 0.9], abs=0.07)


@pytest.mark.parametrize("shape", [(1, 1), (300, 300), (30, 9000), (1024, 1024), (3000, 4000)])
def test_tiles_cover_the_image_once_and_keep_its_detail(shape):
    finest = plan_scales(shape, 14)[-1]
    cover = np.zeros((finest.rows, finest.columns))
    for tile in finest.tiles():
        cover[tile] += 1
    assert (cover == 1).all() and len(finest.tiles()) <= 1.3 * MOST_TILES
    assert shape[1] / (14 * finest.columns) <= 1.05 * MOST_SHRINK


def test_a_gap_is_filled_without_an_edge():
    picture = np.full((1, 64, 64), 0.7, np.float32)
    picture[:, 16:48, :32] = np.nan
    resized, valid = Scale(4, 4).resized(picture, 8)
    assert resized == pytest.approx(0.7, abs=1e-4)
    assert np.argwhere(~valid).tolist() == [[1, 0], [1, 1], [2, 0], [2, 1]]
