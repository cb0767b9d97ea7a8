"""Several golden frames as the reference."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import imgtest
from imgtest.detectors.template import learner
from imgtest.pipeline.checkers import make_checker
from imgtest.report.terminal import check_report
from imgtest.settings import Settings
from tests.helpers import codes

SCENE = 2000 + 600 * np.sin(np.arange(64) / 5) * np.ones((64, 1))
FLICKER, NOISE = 0.004, 20


def shoot(rng, count, light=SCENE):
    gains = 1 + FLICKER * rng.normal(size=(count, *[1] * light.ndim))
    return np.rint(rng.normal(light * gains, NOISE)).astype("uint16")


def test_flicker_that_fails_a_pair_is_learnt(rng):
    golden, later = shoot(rng, 12), shoot(rng, 30)
    checker = make_checker(golden, None, Settings())
    results = [checker.run(checker.open(frame)).result for frame in later]
    assert sum(not result for result in results) <= 4
    assert sum(not imgtest.check(frame, golden[0], scan=False) for frame in later) >= 24
    first = results[0]
    assert (first.compared_with, first.variation.frames, first.warnings) == ("frames", 12, ())
    assert first.sigma2 == pytest.approx(NOISE**2, rel=0.2)
    assert first.variation.deviation == pytest.approx(golden.mean(axis=(1, 2)).std(ddof=1), 1e-3)
    assert "within a golden frame" in check_report(first).plain


def test_faults_fail(rng):
    golden, (dim, marked) = shoot(rng, 10), shoot(rng, 2)
    marked[20:28, 30:38] -= 2 * NOISE
    assert imgtest.check(0.97 * dim, golden).failed == ("sum",)
    (region,) = imgtest.check(marked, golden).regions
    assert (region.x, region.y) == pytest.approx((30, 20), abs=2)


def test_frames_that_drift_widen_the_limit_by_their_order(rng):
    gains = 1 + FLICKER * np.linspace(-1, 1, 12)[:, None, None]
    golden, frame = rng.normal(SCENE * gains, NOISE), rng.normal(SCENE, NOISE)
    drifting = imgtest.check(frame, golden, scan=False)
    mixed = imgtest.check(frame, golden[[0, 7, 3, 11, 1, 8, 5, 10, 2, 6, 4, 9]], scan=False)
    assert drifting.variation.correlation > 0.6 > 0.3 > mixed.variation.correlation
    assert drifting.detectable_difference > 1.5 * mixed.detectable_difference


def test_four_colour_frames_are_enough(rng):
    *golden, good, dim = shoot(rng, 6, np.dstack([SCENE, SCENE / 2, SCENE + 500]))
    options = {"channel_axis": -1, "scan": False}
    result = imgtest.check(good, golden, **options)
    assert result and "few-images" in codes(result)
    assert not imgtest.check(0.9 * dim, golden, **options)


def test_a_stack_goes_frame_by_frame_or_is_averaged(rng):
    golden = shoot(rng, 8)
    assert imgtest.check(shoot(rng, 8), golden).compared_with == "image"
    assert "stack-averaged" in codes(imgtest.check(shoot(rng, 3), golden))


def test_a_film_that_has_lost_a_frame_gets_no_verdict(rng):
    film = 2000 + ndimage.gaussian_filter(rng.normal(0, 3000, (8, 96, 96)), (0, 5, 5))
    with pytest.raises(imgtest.InputError, match="no repeats of one scene"):
        imgtest.check(film[1:], film)
    with pytest.raises(imgtest.InputError, match="--max-noise needs frames of one scene"):
        imgtest.check(film[0], film[1:], max_noise=0.001)
    assert "golden-frames-differ" in codes(imgtest.check(film[0], film[1:]))


@pytest.mark.parametrize(
    "count, options, remedy",
    [(2, {}, "at least 4"), (3, {}, "at least 4"), (5, {"paper": True}, "Leave out --paper")],
)
def test_what_cannot_be_learnt_is_refused_with_a_remedy(rng, count, options, remedy):
    with pytest.raises(imgtest.InputError, match=f"has {count} frames but .*{remedy}"):
        imgtest.check(shoot(rng, 1)[0], shoot(rng, count), **options)


def test_it_learns_once_and_knows_its_own_frames(rng, tmp_path, monkeypatch):
    for number, frame in enumerate(shoot(rng, 8)):
        tifffile.imwrite(f"{number}.tif", frame)
    fits, fit = [], learner.fit_template
    monkeypatch.setattr(learner, "fit_template", lambda *args: fits.append(1) or fit(*args))
    checker = make_checker(tmp_path, None, Settings())
    own, other = (checker.run(checker.open(data)).result for data in ("3.tif", shoot(rng, 1)[0]))
    assert (len(fits), codes(own), other.warnings) == (1, ["seen-in-calibration"], ())
    copy = tifffile.imread("3.tif")
    assert [checker.has_seen(checker.open(data)) for data in (copy, copy + 1)] == [True, False]
