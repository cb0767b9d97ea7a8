import numpy as np
import pytest

from imgtest.detectors.features.arrays import to_arrays
from imgtest.detectors.features.groups import MOST_FOLDS, folds_of


def test_the_order_of_the_images_does_not_matter(learn, part):
    good, modules = [part(seed, (48, 48)) for seed in range(12)], list("abcdef" * 2)
    first, second = (to_arrays(learn(good[::step], modules[::step])) for step in (1, -1))
    assert first[0] == second[0]
    assert all(np.array_equal(first[1][name], second[1][name]) for name in first[1])


def test_wrong_images_are_left_out(learn, part):
    good = [part(seed, (48, 48)) for seed in range(20)]
    good[3] *= 0
    good[7] = np.full_like(good[7], 4095)
    good[11][:, 10:25, 10:25] = 0
    good[12] = 2000 * (np.indices((1, 48, 48)).sum(axis=0) // 6 % 2).astype(np.float32)
    assert learn(good).count == 16


def test_a_module_goes_whole_and_only_if_it_is_plainly_bad(fit, part):
    cells, modules = [part(seed, (48, 48)) for seed in range(36)], list("abcdef" * 6)
    cells[0][:, 10:16, 10:16] *= 0.4
    fitted = fit(cells, modules)
    assert fitted.detector.count == 36 and "modules: array, frame 1." in fitted.notices[0].message
    cells[5][:, :30] = 0
    assert fit(cells, modules).detector.count == 30


@pytest.mark.parametrize("offset", [-1000, 0, 50_000])
def test_any_offset_leaves_the_texture_visible(learn, part, examine, offset):
    detector = learn([part(s, (48, 48)) + offset for s in range(8)])
    flawed = part(99, (48, 48))
    flawed[:, 10:20, 10:20] = 0
    assert examine(detector, flawed + offset).scan.regions


def test_flat_and_tiny_images_give_finite_scores(learn, examine):
    good = [np.full((1, 2, 35), value, np.float32) for value in (0, 0, 0, 1)]
    assert np.isfinite(examine(learn(good), good[0]).scan.score)


@pytest.mark.parametrize("count", [4, 6, MOST_FOLDS])
def test_similar_images_are_held_out_together(rng, count):
    modules = np.arange(60) % count
    folds = folds_of(np.eye(count, 30)[modules] + rng.normal(0, 0.01, (60, 30)), None)
    assert np.array_equal(folds[:, None] == folds, modules[:, None] == modules)


def test_known_groups_stay_whole(rng):
    groups = rng.integers(100, 130, 200)
    folds = folds_of(rng.normal(size=(200, 8)), groups)
    assert len(set(folds)) == MOST_FOLDS
    assert all(len(set(folds[groups == group])) == 1 for group in groups)


@pytest.mark.parametrize("others", [0, 2])
def test_a_known_group_of_nearly_all_images_is_split(rng, others):
    assert len(set(folds_of(rng.normal(size=(30, 50)), np.arange(30) < others))) == MOST_FOLDS


def test_few_unrelated_images_are_held_out_one_by_one(rng):
    assert len(set(folds_of(rng.normal(size=(8, 50)), None))) == 8
