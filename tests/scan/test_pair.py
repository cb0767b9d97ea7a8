"""The scan as `check` runs it. benchmarks/scan.py measures the rates more closely."""

from unittest.mock import patch

import cv2
import numpy as np
import pytest

import imgtest
from imgtest import simulate
from tests.helpers import box

SHAPE = (160, 160)


def counts(values, top=65535):
    return np.rint(values).clip(0, top).astype("uint8" if top == 255 else "uint16")


NOISES = {
    "correlated": lambda rng, cell: simulate.m2(SHAPE, rng=rng).pixels,
    "rows": lambda rng, cell: rng.normal(size=SHAPE) + rng.normal(0, 0.5, (160, 1)),
    "shot and read": lambda rng, cell: simulate.el_cell(SHAPE, rng=rng).pixels,
    "few photons": lambda rng, cell: rng.poisson(8 * cell),
    "under one count": lambda rng, cell: counts(200 * cell + rng.normal(0, 0.2, SHAPE), 255),
    "clipped": lambda rng, cell: counts(rng.poisson(4095 * cell / np.median(cell)), 4095),
}


@pytest.mark.parametrize("kind", NOISES)
def test_noise_alone_has_no_regions(kind, rng, cell):
    pairs = ((NOISES[kind](rng, cell), NOISES[kind](rng, cell)) for _ in range(50))
    assert sum(bool(imgtest.check(*pair).regions) for pair in pairs) <= 2


def test_patches_that_cancel_in_the_sum_are_located(rng):
    field = rng.normal(size=SHAPE)
    field[20:30, 40:60] -= 6
    field[100:120, 110:120] += 6
    result = imgtest.check(field - field.mean(), 0)
    assert result.failed == ("scan",)
    dark, bright = sorted(result.regions, key=lambda region: region.mean_difference)
    assert (box(dark), box(bright)) == ((40, 20, 20, 10), (110, 100, 10, 20))
    assert dark.mean_difference == pytest.approx(-6, abs=0.5)
    assert [r.log10_pvalue for r in result.regions] == sorted(
        r.log10_pvalue for r in result.regions
    )
    assert result.regions[0].log10_pvalue == pytest.approx(result.log10_scan_pvalue)


@pytest.mark.parametrize("degrees", range(0, 180, 19))
def test_a_hairline_is_one_region(degrees, rng):
    field, along = rng.normal(size=SHAPE), np.arange(-40, 41)
    y, x = (np.rint(80 + along * f(np.radians(degrees))).astype(int) for f in (np.sin, np.cos))
    field[y, x] -= 3.5
    (region,) = imgtest.check(field, 0).regions
    assert np.hypot(region.width, region.height) == pytest.approx(81, abs=16)


@pytest.mark.parametrize("depth", [1, 3, 20, 1000])
def test_a_third_of_the_image_does_not_pass_for_noise(depth, rng):
    field = rng.normal(size=SHAPE)
    field[30:122, 30:122] -= depth
    result = imgtest.check(field, 0)
    assert box(result.regions[0]) == pytest.approx((30, 30, 92, 92), abs=16 / depth)
    assert result.sigma2 < 2


def test_structure_everywhere_does_not_pass_for_noise(rng):
    y, x = np.mgrid[:160, :160]
    field = rng.normal(size=SHAPE) + 30 * np.cos(x / 18) * np.cos(y / 18)
    assert "scan" in imgtest.check(field, 0, tolerance=20).failed


def test_a_render_allows_only_rounding(cell):
    golden = counts(200 * cell, 255)
    rounded, spot, block = golden.copy(), golden.copy(), golden.copy()
    rounded[50, 70] += 1
    spot[50, 70] += 3
    block[50:60, 70:90] += 1
    assert imgtest.check(rounded, golden).passed
    assert [box(r) for r in imgtest.check(spot, golden).regions] == [(70, 50, 1, 1)]
    assert [box(r) for r in imgtest.check(block, golden).regions] == [(70, 50, 20, 10)]


@pytest.mark.parametrize("unit, offset", [(1e-20, 0), (1e20, 0), (1, 1e9)])
def test_the_unit_does_not_matter(unit, offset, rng):
    frame, ref = rng.normal(size=(2, *SHAPE))
    frame[30:40, 30:40] += 6
    plain, other = (
        imgtest.check(frame, ref),
        imgtest.check(frame * unit + offset, ref * unit + offset),
    )
    assert [box(r) for r in other.regions] == [box(r) for r in plain.regions]


def test_min_size_takes_hot_pixels_out_of_both_tests(rng, cell):
    frame, ref = rng.poisson(5000 * cell, (2, *SHAPE))
    frame[10::20, 10::20] += 5000
    assert imgtest.check(frame, ref).failed == ("sum", "scan")
    cleaned = imgtest.check(frame, ref, min_size=4, level=0.001)
    assert cleaned.passed and [w.code for w in cleaned.warnings] == ["small-spots"]
    frame[100:103, 60:63] += 2000
    assert [box(r) for r in imgtest.check(frame, ref, min_size=9).regions] == [(60, 100, 3, 3)]
    assert not imgtest.check(frame, ref, min_size=10).regions


def test_tolerance_and_direction(rng):
    field = rng.normal(size=SHAPE)
    field[40:60, 40:60] += 5
    assert not imgtest.check(field, 0, tolerance=5).regions
    assert imgtest.check(field, 0, tolerance=4).regions
    assert imgtest.check(field, 0, tolerance=5, scan_tolerance=0).regions
    assert not imgtest.check(field, 0, alternative="less").regions
    assert imgtest.check(field, 0, alternative="greater").regions


def test_most_of_an_image_beyond_the_margin_fails_though_its_mean_is_within(rng):
    field = rng.normal(size=SHAPE)
    field[:, :128] += 9
    assert imgtest.check(field, 0, tolerance=8).failed == ("scan",)


def test_a_small_roi_is_scanned_and_reported_in_the_whole_frame(rng):
    field = rng.normal(size=SHAPE)
    field[104:108, 54:58] += 20
    assert [box(r) for r in imgtest.check(field, 0, roi=(50, 100, 20, 20)).regions] == [
        (54, 104, 4, 4)
    ]


def test_every_channel_the_mean_of_a_stack_and_a_line_are_scanned(rng):
    colour, stack, line = (rng.normal(size=s) for s in ((*SHAPE, 3), (16, *SHAPE), 1000))
    colour[20:30, 20:30, 2] += 3
    stack[:, 20:30, 20:30] += 0.6
    line[500:520] += 5
    assert [r.channel for r in imgtest.check(colour, 0, channel_axis=-1).regions] == [2]
    assert box(imgtest.check(stack, 0).regions[0]) == pytest.approx((20, 20, 10, 10), abs=2)
    assert box(imgtest.check(line, 0).regions[0]) == pytest.approx((500, 0, 20, 1), abs=2)


def test_a_wide_step_is_not_taken_for_correlated_noise(rng):
    for _ in range(5):
        field = simulate.m2(SHAPE, rng=rng).pixels
        field[30:122, 50:142] -= 5
        assert imgtest.check(field, 0).failed == ("sum", "scan")


def test_the_grain_of_another_cell_is_no_noise(samples):
    for other in sorted((samples / "good").iterdir())[:6]:
        assert imgtest.check(other, samples / "golden.tif").regions
    unscanned = imgtest.check(other, samples / "golden.tif", scan=False)
    assert "texture-as-noise" in [notice.code for notice in unscanned.warnings]


def label(text, paper=245, ink=30, line=cv2.LINE_AA):
    page = np.full((120, 500), paper, np.uint8)
    return cv2.putText(page, text, (20, 60), cv2.FONT_HERSHEY_SIMPLEX, 1, ink, 2, line)


@pytest.mark.parametrize("noise", [0, 3])
@pytest.mark.parametrize("paper, ink", [(245, 30), (255, 0), (0, 200), (128, 90)])
def test_other_print_is_no_noise(paper, ink, noise, rng):
    def shot(text):
        light = label(text, paper, ink) * (1.2 if paper == 255 else 1)
        return counts(light + rng.normal(0, noise, light.shape), 255)

    assert imgtest.check(shot("Error: card declined"), shot("Payment accepted")).regions
    assert not imgtest.check(shot("Payment accepted"), shot("Payment accepted")).regions


@pytest.mark.parametrize("stars", [10, 40, 160])
def test_another_field_of_stars_is_no_noise(stars, rng):
    def sky():
        points = np.zeros((300, 300))
        points[tuple(rng.integers(10, 290, (2, stars)))] = 4000
        return cv2.GaussianBlur(points, (0, 0), 2)

    def shot(light):
        return counts(rng.poisson(light) + rng.normal(20, 3, light.shape))

    one, other = sky(), sky()
    assert imgtest.check(shot(one), shot(other)).regions
    assert imgtest.check(shot(np.roll(one, 2, axis=1)), shot(one)).regions
    assert not imgtest.check(shot(one), shot(one)).regions


@pytest.mark.parametrize("scale", [np.float32(1), 1 / 255, np.uint16(16)])
def test_rescaled_counts_are_still_counts(scale, rng, cell):
    for scene in (200 * cell, 0.3 + 0 * cell):
        frame, ref = (counts(scene + rng.normal(0, 0.15, SHAPE), 255) * scale for _ in range(2))
        assert not imgtest.check(frame, ref).regions
        frame[50:60, 50:60] += scale
        assert imgtest.check(frame, ref).regions


def page_of_text(seed, paper, ink):
    """Print from edge to edge, so that no tile is blank."""
    words, page = np.random.default_rng(seed), np.full((160, 240), paper, np.uint8)
    for line in range(8, 170, 11):
        text = "".join(words.choice(list("abcdefghkmnopqrstuvwxyz"), 50))
        cv2.putText(page, text, (0, line), cv2.FONT_HERSHEY_SIMPLEX, 0.5, ink, 1, cv2.LINE_AA)
    return page


@pytest.mark.parametrize("paper, ink", [(255, 20), (30, 220), (0, 255), (170, 70)])
def test_a_render_has_no_noise_however_much_of_it_changed(paper, ink):
    golden = page_of_text(0, paper, ink)
    for other in (np.roll(golden, 4, axis=0), page_of_text(1, paper, ink)):
        other[:2, :2] = golden[:2, :2] = [[0, 0], [255, 255]]
        assert imgtest.check(other, golden).regions


def test_another_photograph_on_a_white_page_is_no_noise(rng):
    pages = np.full((2, *SHAPE), 255, np.uint8)
    for page in pages:
        photograph = cv2.GaussianBlur(rng.normal(size=(48, 48)), (0, 0), 1.5)
        page[40:88, 40:88] = counts(150 + 60 * photograph / photograph.std(), 250)
    assert imgtest.check(*pages).regions


@pytest.mark.parametrize(
    "light, border, top",
    [(30, 0, 255), (0, 0, 255), (46, 16, 255), (225, 255, 255), (999, 999, 999)],
)
def test_a_dim_object_beside_a_blank_border_is_no_render(light, border, top, rng):
    def shot():
        noise = cv2.GaussianBlur(rng.normal(size=SHAPE), (0, 0), 0.6)
        frame = counts(light + 10 * noise / noise.std(), top).clip(border if border < light else 0)
        frame[:, :24] = border
        return frame

    assert not any(imgtest.check(shot(), shot()).regions for _ in range(3))


def test_min_size_holds_the_level_on_a_sensor_with_noisy_pixels(rng):
    spread = np.where(rng.random(SHAPE) < 0.005, rng.uniform(5, 25, SHAPE), 2)
    pairs = counts(rng.normal(100, spread, (20, 2, *SHAPE)))
    assert sum(bool(imgtest.check(*pair, min_size=5).regions) for pair in pairs) <= 1


def test_a_hot_pixel_does_not_make_a_line_of_faint_noise_a_defect(rng):
    field = rng.normal(size=SHAPE)
    field[40:56, 70] = 1.25
    field[47, 70] = 5.4
    assert [box(r) for r in imgtest.check(field, 0).regions] == [(70, 40, 1, 16)]
    assert not imgtest.check(field, 0, min_size=5).regions
    field[40:56, 70] += 1
    assert imgtest.check(field, 0, min_size=5).regions


def test_a_channel_too_small_to_test_does_not_stop_the_others(rng):
    line = np.dstack([rng.normal(size=(1, 200)), np.zeros((1, 200))])
    line[0, 2, 1] = 50
    with patch("imgtest.scan.significance.measure_factors", return_value={}):
        assert [r.channel for r in imgtest.check(line, 0, channel_axis=-1).regions] == [1]


def disc(shift=(0, 0), light=6000, ground=20):
    y, x = np.indices(SHAPE) - np.reshape(shift, (2, 1, 1))
    return ground + light / 2 * (1 - np.tanh(np.hypot(y - 80, x - 80) - 40))


def test_whole_counts_stored_as_real_numbers_keep_their_dark_noise(rng):
    for _ in range(3):
        assert not imgtest.check(*rng.poisson(disc(ground=2), (2, *SHAPE)).astype(float)).regions


def test_a_mostly_clipped_area_does_not_lower_the_noise_beside_it(rng):
    light = np.full(SHAPE, 10.0)
    light[:96, 64:156] = 0.05
    for _ in range(3):
        assert not imgtest.check(*rng.poisson(light, (2, *SHAPE))).regions


def test_what_alignment_leaves_at_an_edge_is_no_changed_feature(rng):
    for shift in ((1.3, -0.6), (0.5, 0.5), (-1.6, 0.4)):
        frame, ref = rng.poisson([disc(shift), disc()])
        assert not imgtest.check(frame, ref, align="shift").regions


def test_equal_counts_beside_a_centre_above_zero_are_no_changed_feature():
    rng, light = np.random.default_rng(0), np.where(np.arange(256) < 200, 1, 200)
    assert not any(imgtest.check(*rng.poisson(light, (2, 256, 256))).regions for _ in range(10))


def test_spots_that_leave_nothing_to_scan_give_a_warning():
    frame = np.full((64, 64), np.nan)
    frame[::8, ::8] = np.resize([-1000.0, 1000.0], (8, 8))
    result = imgtest.check(frame, 0, min_size=5)
    assert "no-scan" in [warning.code for warning in result.warnings]
