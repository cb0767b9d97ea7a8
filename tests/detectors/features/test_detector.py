import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from imgtest.detectors.features.arrays import from_arrays, to_arrays
from imgtest.errors import Refusal


def stained(planes, x=50, y=20, side=14):
    planes = planes.copy()
    planes[:, y : y + side, x : x + side] *= 0.1
    return planes


def assert_found(evidence, x=50, y=20, side=14):
    region = evidence.scan.regions[0]
    assert region.x <= x + side / 2 <= region.x + region.width
    assert region.y <= y + side / 2 <= region.y + region.height
    assert max(region.width, region.height) <= 2.5 * side


def test_good_images_fail_at_about_the_level(detector, part, examine):
    scans = [examine(detector, part(seed), scan_level=0.1).scan for seed in range(100, 200)]
    failed = [scan.log_pvalue < math.log(0.1) for scan in scans]
    assert 2 <= sum(failed) <= 18
    assert failed == [bool(scan.regions) for scan in scans]


def test_a_stain_is_marked(detector, part, examine):
    evidence = examine(detector, stained(part(99)))
    assert_found(evidence)
    region, heat = evidence.scan.regions[0], evidence.picture.heat
    assert region.mean_difference < -300 and region.pvalue == math.exp(evidence.scan.log_pvalue)
    assert evidence.scan.outline.sum() == region.pixels
    assert heat[20:34, 50:64].max() > 1 > heat[60:].max()


def test_two_stains_are_two_regions(detector, part, examine):
    scan = examine(detector, stained(stained(part(99)), 10, 70)).scan
    assert sorted(region.y > 48 for region in scan.regions) == [False, True]


def test_a_dead_area_gets_a_small_pvalue_from_eight_images(learn, part, examine):
    detector = learn([part(seed) for seed in range(8)])
    assert examine(detector, part(99) * (np.arange(96) > 32)).scan.score > 4


def test_a_very_dim_image_gets_a_small_pvalue(detector, part, examine):
    assert examine(detector, 0.2 * part(99)).scan.score > 4


def test_the_scan_can_be_left_out(detector, part, examine):
    assert examine(detector, part(99), scan=False).scan is None


def test_the_exposure_does_not_move_the_scan(detector, part, examine):
    usual, dim = (examine(detector, gain * part(99)).scan.score for gain in (1, 0.6))
    assert dim == pytest.approx(usual, abs=0.02)


@pytest.mark.parametrize("channels", [2, 3, 4])
def test_channels_and_sizes_that_differ_a_little(learn, part, examine, channels):
    good = [part(seed, (60 + seed % 3, 110 - seed % 4), channels) for seed in range(6)]
    detector = learn(good)
    assert detector.brightness == pytest.approx([1000] * channels, rel=0.1)
    assert_found(examine(detector, stained(part(99, (62, 108), channels))))


def test_masked_pixels_are_neither_seen_nor_marked(learn, part, examine):
    def masked(planes):
        planes[:, :10] = planes[:, :, :30] = planes[:, 60:80, 50:70] = np.nan
        return planes

    detector = learn(np.ma.masked_invalid(masked(part(seed))) for seed in range(8))
    evidence = examine(detector, masked(stained(part(99))))
    assert_found(evidence)
    assert not evidence.picture.heat[:, :30].any()
    assert not examine(detector, masked(stained(part(99), 52, 62))).scan.regions
    elsewhere = np.where(np.arange(96) < 30, part(99), np.nan)
    with pytest.raises(Refusal, match="no pixels"):
        examine(detector, elsewhere)


@pytest.mark.parametrize(
    "flaw", [np.s_[:, 24:36, 48:60], np.s_[:, 24:36, 12:24]], ids=["burr", "notch"]
)
def test_the_outline_of_a_part_on_a_transparent_ground_counts(learn, part, examine, flaw):
    inside = np.zeros((1, 64, 64), bool)
    inside[:, 12:48, 12:48] = True
    detector = learn(np.where(inside, part(seed, (64, 64)), np.nan) for seed in range(8))
    assert not examine(detector, np.where(inside, part(99, (64, 64)), np.nan)).scan.regions
    inside[flaw] ^= True
    assert_found(
        examine(detector, np.where(inside, part(99, (64, 64)), np.nan)), flaw[2].start, 24, 12
    )


def test_a_small_flaw_in_a_large_image_is_seen_in_tiles(learn, part, examine):
    detector = learn([part(seed, (700, 800)) for seed in range(5)])
    assert [len(model.scale.tiles()) > 1 for model in detector.models] == [False, True]
    assert_found(examine(detector, stained(part(99, (700, 800)), 600, 500, 24)), 600, 500, 24)


def test_threads_and_pickles_give_the_same_score(detector, part, examine):
    copy = pickle.loads(pickle.dumps(detector))
    with ThreadPoolExecutor(3) as pool:
        scores = set(pool.map(lambda _: examine(copy, part(99)).scan.score, range(6)))
    assert scores == {examine(detector, part(99)).scan.score}


def restored(header, arrays):
    def read(name, shape, kind):
        array = arrays[name]
        pairs = zip(array.shape, shape, strict=True)
        if array.dtype.kind != kind or any(wanted not in (None, found) for found, wanted in pairs):
            raise ValueError(name)
        return array

    return from_arrays(json.loads(json.dumps(header)), read)


def test_the_arrays_are_the_whole_detector(detector, part, examine):
    copy, planes = restored(*to_arrays(detector)), stained(part(99))
    before, after = examine(detector, planes), examine(copy, planes)
    assert before.scan.regions == after.scan.regions
    assert np.array_equal(before.mean.covariance, after.mean.covariance)


def numbers_in(value):
    """Each number in nested JSON, as its container and its key."""
    for key, part in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(part, dict | list):
            yield from numbers_in(part)
        elif not isinstance(part, str | None):
            yield value, key


@pytest.mark.parametrize("wrong", [None, "3", math.nan, []])
def test_each_number_of_the_header_is_checked(detector, wrong):
    header, arrays = to_arrays(detector)
    for container, key in list(numbers_in(header)):
        right, container[key] = container[key], wrong
        with pytest.raises(ValueError, match="does not fit"):
            restored(header, arrays)
        container[key] = right


def test_each_array_is_checked(detector):
    header, arrays = to_arrays(detector)
    for name, array in arrays.items():
        cut = {"pixel_variance": -array, "typical": array[0], "typical_spread": -array}.get(name)
        cut = array[:1] if cut is None else cut
        for changed in (arrays | {name: cut}, {key: arrays[key] for key in arrays.keys() - {name}}):
            with pytest.raises(ValueError):
                restored(header, changed)
