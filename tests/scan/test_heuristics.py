"""Each heuristic of the scan, with a case that goes wrong once it is switched off.

The evidence is minus the decimal logarithm of the scan's p-value, so the default level lies at 2.
"""

import math
from functools import partial

import cv2
import numpy as np
import pytest
from scipy import ndimage

from imgtest.scan.line_noise import LineNoise
from imgtest.scan.noise import PixelNoise, fit_noise
from imgtest.scan.pair import scan_pair
from imgtest.scan.significance import scan_channel
from imgtest.scan.window_model import WindowModel
from imgtest.settings import Settings
from imgtest.simulate import el_cell

SHAPE = (256, 256)
Y, X = np.mgrid[:256, :256]
CELL = el_cell((16, *SHAPE), rng=0).pixels.mean(axis=0)
CELL = (CELL - 0.9 * CELL.min()) / CELL.max()
REJECTS = 2


def evidence(frame, reference, margin=0.0):
    planes = np.atleast_2d(frame).astype(np.float32)[None]
    reference = np.broadcast_to(reference, planes.shape).astype(np.float32)
    return scan_pair(
        planes - reference,
        reference,
        step=float(frame.dtype.kind != "f"),
        resampled=False,
        margin=[margin],
        sum_margin=[0.0],
        alignment_error=None,
        settings=Settings(scan_level=1e-300),
    ).score


def with_and_without(heuristic, case, trials, monkeypatch):
    rng = np.random.default_rng(0)
    pairs = [case(rng) for _ in range(trials)]
    on = np.array([evidence(*pair) for pair in pairs])
    monkeypatch.setattr(f"imgtest.scan.{heuristic[0]}", heuristic[1])
    return on, np.array([evidence(*pair) for pair in pairs])


def giving(value):
    return lambda *arguments: value


def unchanged(first, *rest):
    return first


def model_without(term):
    return "noise.WindowModel", lambda **terms: WindowModel(**terms | {term: 0.0})


def white(rng, shape=SHAPE):
    return rng.normal(size=shape)


def smooth(rng, width, shape=SHAPE):
    field = ndimage.gaussian_filter(white(rng, shape), width, mode="wrap")
    return field / field.std()


def box(top, left, height, width):
    return (top <= Y) & (top + height > Y) & (left <= X) & (left + width > X)


def squares(rng, count, side):
    centres = np.zeros(SHAPE)
    centres[tuple(rng.integers(5, 250, (2, count)))] = 1
    return ndimage.maximum_filter(centres, side)


def counts(light, top=255):
    return np.rint(light).clip(0, top).astype(int)


def residual(make):
    return lambda rng: (make(rng), 0)


def twice(make):
    return lambda rng: (make(rng), make(rng))


def photons(scene):
    return lambda rng: rng.poisson(scene(rng), (2, *SHAPE))


def small_noisy_part(rng):
    """It is too small for an even sample of the tiles to meet it."""
    light = np.full((768, 768), 100.0)
    light[300:316, 100:132], light[500:524, 500:524] = 300, 20000
    return light + np.where(light == 300, 40, 5) * white(rng, (2, *light.shape))


def moved_stars(rng):
    sky = cv2.GaussianBlur(4000 * squares(rng, 100, 1), (0, 0), 2)
    return [counts(rng.poisson(s) + rng.normal(20, 3, SHAPE), 4095) for s in (np.roll(sky, 2), sky)]


def other_letter(rng):
    def label(text):
        page = np.ones((120, 500), np.uint8)
        return 0.7 * cv2.putText(page, text, (20, 60), cv2.FONT_HERSHEY_SIMPLEX, 1, 0, 2)

    return label("Payment accepted"), label("Payment acceptad")


def brighter_features(rng):
    features = squares(rng, 100, 2)
    return [100 + gain * features + 5 * white(rng) for gain in (590, 500)]


def cracks(rng):
    lines = np.zeros(SHAPE, np.uint8)
    for start, end in rng.integers(0, 256, (40, 2, 2)).tolist():
        cv2.line(lines, start, end, 1, 3)
    return white(rng) - 2.5 * lines, 0


def intensified(rng):
    return counts(rng.normal(100 + rng.gamma(rng.poisson(0.3 * CELL), 30), 3), 4095)


def jpeg(frame, quality):
    return cv2.imdecode(cv2.imencode(".jpg", frame, [cv2.IMWRITE_JPEG_QUALITY, quality])[1], 0)


def compressed(rng):
    return jpeg(counts(rng.poisson(9000 * PRINT) / 40).astype(np.uint8), 85)


def trembling(rng):
    return rng.poisson(20_000 * ndimage.shift(CELL, rng.normal(0, 0.05, 2), mode="nearest").clip(0))


def other_stars(rng):
    return counts(rng.poisson(cv2.GaussianBlur(3000 * squares(rng, 90, 1), (0, 0), 1) + 20), 4095)


PRINT = 0.03 + 0.8 * (smooth(np.random.default_rng(0), 3) > 0.5)
ROW_NOISE = residual(lambda rng: white(rng, (64, 256)) + 2 * white(rng, (64, 1)))
SMOOTH_BANDS = residual(lambda rng: white(rng) + 0.5 * smooth(rng, 4, (256, 1)))
TEXTURE = residual(lambda rng: white(rng) + 2 * smooth(rng, 7))
FEW_PHOTONS = photons(lambda rng: np.where(X < 200, 0.6, 200))
ROUNDED_PATCH = twice(lambda rng: counts(100 + 0.5 * box(50, 50, 20, 20) + 0.2 * white(rng)))
CLIPPED_CELL = twice(lambda rng: counts(400 * CELL + 4 * white(rng)))
SATURATED_CELL = twice(lambda rng: counts(6400 * CELL + 64 * white(rng), 4095))

# By name: what switches the heuristic off, good pairs, and how many of them to try.
AGAINST_FALSE_ALARMS = {
    "row noise": (("noise.fit_line_noise", giving((LineNoise(), LineNoise()))), ROW_NOISE, 3),
    "few rows give few degrees of freedom": (
        ("differences._with_bands", lambda dof, family, *_: np.full(len(family.taps), dof)),
        ROW_NOISE,
        3,
    ),
    "bands have a width": (("line_noise._WIDEST", 0), SMOOTH_BANDS, 6),
    "wide bands are no structure": (("structure._WIDE_BAND", math.inf), SMOOTH_BANDS, 20),
    "the reference's own noise": (
        ("brightness.BrightnessScale.corrected", unchanged),
        CLIPPED_CELL,
        3,
    ),
    "narrow classes below saturation": (("brightness._TOP_CLASSES", ()), SATURATED_CELL, 10),
    "clipped pixels": (("sample._clipping_values", giving((math.nan,) * 2)), CLIPPED_CELL, 2),
    "a few very bright pixels": (
        ("brightness._rising_beyond", unchanged),
        photons(lambda rng: 100 + 20000 * squares(rng, 3, 2)),
        2,
    ),
    "tiles of every brightness": (("sample._TILES_PER_CLASS", 0), small_noisy_part, 1),
    "rescaled counts": (
        ("sample.rescaled_step", giving(0.0)),
        twice(lambda rng: counts(200 * CELL + 0.15 * white(rng)) / 255),
        1,
    ),
    "noise by place": (
        ("place._UNEVEN", math.inf),
        residual(lambda rng: white(rng) * (1 + X / 64)),
        3,
    ),
    "a step in the noise": (
        ("place._STEP", math.inf),
        residual(lambda rng: white(rng) * (1 + 1.5 * box(0, 0, 110, 140))),
        2,
    ),
    "heavy tails": (model_without("tails"), residual(lambda rng: rng.laplace(size=SHAPE)), 2),
    "spikes in both images": (("noise.spike_reach", giving(0.0)), twice(intensified), 2),
    "noisy blocks": (("noise.is_blocky", giving(False)), twice(compressed), 4),
    "a tremble": (("pair.without_tremble", giving(None)), twice(trembling), 3),
    "sums in whole counts": (model_without("rounding"), FEW_PHOTONS, 8),
    "the variance of rounding": (model_without("floor"), ROUNDED_PATCH, 3),
    "rounding hides noise": (
        ("noise.PixelNoise", lambda *a, **k: PixelNoise(*a, **k | {"min_factor": 0.0})),
        ROUNDED_PATCH,
        2,
    ),
    "correlated read noise": (
        ("noise.fit_read_noise", giving(None)),
        lambda rng: el_cell((2, *SHAPE), rng=rng).pixels,
        3,
    ),
    "the model's misfit": (
        ("factors._misfit", giving(1.0)),
        twice(lambda rng: np.where(X < 190, 100 + 3 * white(rng), 1000 + 6 * smooth(rng, 0.55))),
        2,
    ),
    "correlation costs degrees of freedom": (
        ("factors._correlation_length", giving(0.0)),
        residual(partial(smooth, width=1.5, shape=(40, 40))),
        12,
    ),
    "the trend for octaves with few windows": (
        ("factors._ENOUGH_DOF", 0),
        residual(partial(smooth, width=3, shape=600)),
        20,
    ),
}

AGAINST_MISSES = {
    "a gradient is no band": (
        ("line_noise._WIDEST", math.inf),
        residual(lambda rng: white(rng) + 0.5 * np.sin(Y / 14)),
        4,
    ),
    "a band reaches both ends": (
        ("line_noise._reaches_both_ends", giving(True)),
        residual(lambda rng: white(rng) + box(0, 58, 256, 140) * smooth(rng, 4, (256, 1))),
        6,
    ),
    "features that changed alike": (
        ("brightness._without_shared_change", unchanged),
        brighter_features,
        3,
    ),
    "features that all moved": (("noise.background_variance", giving(None)), moved_stars, 2),
    "print is no count": (("changed_features._PRINT_GAPS", 0), other_letter, 1),
    "one rough area is a defect": (
        ("place._ROUGHEST", math.inf),
        residual(lambda rng: white(rng) * (1 + X / 256) * (1 + 4 * box(64, 64, 32, 32))),
        2,
    ),
    "rough tiles are no tails": (
        ("heavy_tails._ROUGH_TILE", 1e30),
        residual(lambda rng: white(rng) + 6 * squares(rng, 40, 5)),
        2,
    ),
    "a star is no spike": (("heavy_tails._LONE", 0), twice(other_stars), 2),
    "factors stop growing": (
        ("factors._STEEPEST_GROWTH", math.inf),
        residual(
            lambda rng: white(rng, (128, 128)) + np.kron(white(rng, (4, 4)), np.full((32, 32), 0.6))
        ),
        12,
    ),
    "pixels keep growing": (
        ("structure._pixels_keep_growing", giving(False)),
        residual(lambda rng: (white(rng) + 30 * np.cos(X / 18) * np.cos(Y / 18))[:128, :128]),
        2,
    ),
    "bins keep growing": (
        ("structure._bins_keep_growing", giving(False)),
        residual(lambda rng: white(rng) + 0.25 * smooth(rng, 25)),
        6,
    ),
    "texture": (("structure._is_texture", giving(False)), TEXTURE, 3),
    "a tile's offset is no noise": (("sample._CHANCE_OFFSET", 1e30), TEXTURE, 3),
    "a wide step": (("structure.noise_beside_step", giving(math.inf)), cracks, 3),
}


@pytest.mark.parametrize("name", AGAINST_FALSE_ALARMS)
def test_good_pairs_need(name, monkeypatch):
    on, off = with_and_without(*AGAINST_FALSE_ALARMS[name], monkeypatch)
    assert np.mean(on > REJECTS) <= 0.2
    assert np.mean(off - on) > math.log10(1.5)  # the p-values are a third smaller


@pytest.mark.parametrize("name", AGAINST_MISSES)
def test_defects_need(name, monkeypatch):
    on, off = with_and_without(*AGAINST_MISSES[name], monkeypatch)
    assert np.mean(on > REJECTS) >= 0.5
    assert np.mean(on - off) > math.log10(3)


@pytest.mark.parametrize("camera", [intensified, compressed, trembling])
def test_what_is_forgiven_as_noise_hides_no_crack(camera, rng):
    frame, reference = camera(rng).astype(int), camera(rng)
    frame[100, 40:140] -= round(4 * np.std(frame - reference))
    assert evidence(frame, reference) > REJECTS


def test_spikes_of_one_image_or_beyond_the_reach_of_noise_are_defects(rng):
    salt_and_pepper = 30 * (squares(rng, 300, 1) - squares(rng, 300, 1))
    assert evidence(white(rng) + salt_and_pepper, white(rng)) > REJECTS
    frame, reference = (white(rng) + 12 * squares(rng, 300, 1) for _ in range(2))
    assert evidence(frame, reference) < REJECTS
    frame[9, 9] += 100
    assert evidence(frame, reference) > REJECTS


def test_winsorising_does_not_bring_a_defect_within_the_tolerance(rng):
    frame, reference = (white(rng) + 30 * squares(rng, 300, 1) for _ in range(2))
    assert evidence(frame, reference, margin=10.0) < REJECTS
    assert evidence(frame + 20 * box(50, 50, 16, 16), reference, margin=10.0) > REJECTS


def pixel_noise(frame, reference):
    return fit_noise(np.float32(frame - reference), np.float32(reference), 1.0, 21)


def test_noisy_pixels_do_not_lend_their_variance_to_ordinary_ones(rng, monkeypatch):
    noisy = rng.random(SHAPE) < 0.005
    pairs = counts(rng.normal(100, np.where(noisy, 20, 2), (6, 2, *SHAPE)))

    def worst_variance():
        ordinary = np.flatnonzero(~noisy)
        return max(np.quantile(pixel_noise(*pair).pixels.at(ordinary)[1], 0.75) for pair in pairs)

    assert worst_variance() < 1.5
    monkeypatch.setattr("imgtest.scan.brightness._held_to_own", unchanged)
    assert worst_variance() > 2


def test_coarse_boxes_borrow_from_the_trend_of_finer_ones(rng, monkeypatch):
    noises = [pixel_noise(100 * white(rng), np.zeros(SHAPE)) for _ in range(8)]

    def highest_threshold():
        tests = [
            test for noise in noises for test in scan_channel(noise, (0, 0), 1, "two-sided").tests
        ]
        boxes = [test for test in tests if (test.family.kind, test.family.octave) == ("box", 4)]
        return max(test.critical_scores(0.01)[0] for test in boxes)

    borrowing = highest_threshold()
    monkeypatch.setattr("imgtest.scan.factors._PLENTY_DOF", 0)
    assert highest_threshold() > 1.1 * borrowing


@pytest.mark.parametrize("deviation, least", [(0.8, 1), (4, 0)])
def test_noise_of_about_a_count_is_never_measured_below_its_model(deviation, least, rng):
    assert pixel_noise(*counts(rng.normal(100, deviation, (2, *SHAPE)))).min_factor == least
