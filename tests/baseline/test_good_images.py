"""Which good images are used, in what order, and what is said of them."""

import cv2
import numpy as np
import pytest

import imgtest
from imgtest.baseline import prepared
from imgtest.baseline.screening import gross_outliers, summarise
from tests.helpers import codes

BAD = {
    "zero": lambda camera: np.zeros((64, 80), np.uint16),
    "dim": lambda camera: np.rint(camera.rng.normal(100 + camera.scene / 100, 5)).astype(np.uint16),
    "overexposed": lambda camera: (camera.frame() * 50.0).clip(0, 65535).astype(np.uint16),
    "foreign": lambda camera: camera.cell() // 3 * 2,
}


def too_wide(baseline):
    return next(each.message for each in baseline.warnings if each.code == "wide-baseline")


def screened(images):
    summaries = [summarise(np.asarray(image, float)[None]) for image in images]
    return sorted(gross_outliers(summaries, len(images) // 4))


@pytest.mark.parametrize("options", [{}, {"align": "shift"}, {"normalize": "gain"}], ids=str)
@pytest.mark.parametrize("kind", BAD)
def test_a_fifth_may_be_bad_and_come_first(camera, kind, options):
    *good, frame = camera.frames(13)
    baseline = imgtest.calibrate([BAD[kind](camera) for _ in range(3)] + good, **options)
    assert baseline.outliers == tuple(f"the good images, frame {n}" for n in (1, 2, 3))
    assert baseline.count == 12 and codes(baseline) == ["outliers"]
    frame[24:32, 36:44] -= 25
    assert imgtest.check(frame, baseline=baseline).regions


@pytest.mark.parametrize("kind", ["zero", "dim", "overexposed"])
def test_bad_images_are_found_among_cells(camera, kind):
    assert screened([BAD[kind](camera) for _ in range(4)] + camera.cells(16)) == [0, 1, 2, 3]


def test_clipping_gives_away_cells_whose_brightness_varies_widely(camera):
    cells = [cell * camera.rng.uniform(0.04, 0.09) for cell in camera.cells(20)]
    cells[:4] = [cell * 270 / np.median(cell) for cell in cells[:4]]
    assert screened(np.rint(cells).clip(0, 255)) == [0, 1, 2, 3]


def test_drift_spots_and_a_second_layout_are_not_screened_out(camera):
    frames = np.array(camera.frames(20), float)
    frames[:4] *= 1.05
    assert not screened(frames)
    darks = camera.rng.normal(100, 3, (20, 64, 80))
    darks[:4, 10:12, 10:12] += 5000
    assert not screened(darks)
    assert not screened([camera.cell(index < 6) for index in range(20)])


def test_an_offset_alone_or_a_scene_among_darks_gives_an_image_away(camera):
    frames = np.array(camera.frames(12), float)
    frames[:3] += 500
    assert screened(frames) == [0, 1, 2]
    darks = camera.rng.normal(100, 3, (12, 64, 80))
    darks[:3] += (camera.scene - camera.scene.mean()) / 10
    assert screened(darks) == [0, 1, 2]


def test_small_sound_sets_are_seldom_screened(camera):
    sets = (camera.scene * camera.rng.normal(1, 0.1, (4, 1, 1)) for _ in range(100))
    assert sum(bool(screened(images)) for images in sets) <= 3


def test_darks_need_no_common_pattern(camera):
    assert not screened(camera.rng.normal(100, 3, (150, 32, 32)))


def test_slight_shading_or_clipping_is_drift(camera):
    frames = np.array(camera.frames(12), float)
    frames[:3] *= np.linspace(0.98, 1.02, 64)[:, None]
    assert not screened(frames)
    frames = np.array(camera.frames(12), float)
    frames[:3] *= 1.02
    assert not screened(frames.clip(0, 1850))


def test_too_many_that_cannot_be_aligned_are_an_error(camera):
    images = camera.frames(7) + [camera.rng.normal(1000, 5, (64, 80)) for _ in range(5)]
    with pytest.raises(imgtest.InputError, match=r"frame \d+ against the others: alignment failed"):
        imgtest.calibrate([image.astype(float) for image in images], align="shift")


@pytest.mark.parametrize(
    "kind, options", [("frames", {}), ("cells", {}), ("frames", {"align": "shift"})], ids=str
)
def test_order_and_memory_change_nothing(camera, kind, options, tmp_path, monkeypatch):
    images = getattr(camera, kind)(14)
    imgtest.calibrate(images, **options).save(tmp_path / "a.npz")
    monkeypatch.setattr(prepared, "_KEPT_BYTES", 5 * 4 * images[0].size)
    monkeypatch.setattr(prepared, "_READ_BYTES", 4 * images[0].nbytes)
    imgtest.calibrate(camera.rng.permutation(images), **options).save(tmp_path / "b.npz")
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()


def test_a_copy_in_first_place_does_not_hide_the_size_of_a_count():
    rng = np.random.default_rng(0)
    *good, frame = np.rint(rng.normal(np.linspace(20, 30, 80), 0.1, (13, 64, 80))) / 255
    baseline = imgtest.calibrate(good[:1] + good)
    assert not imgtest.check(frame, baseline=baseline).regions
    frame[20:28, 30:38] -= 1 / 255
    assert imgtest.check(frame, baseline=baseline).regions


def test_other_crops_are_aligned(camera):
    crops = [camera.frame()[index % 3 :, : 80 - index % 2] for index in range(9)]
    baseline = imgtest.calibrate(crops[:8], align="affine")
    assert baseline.count == 8 and not imgtest.check(crops[8], baseline=baseline).regions


def test_a_set_that_is_half_black_is_called_too_wide(camera):
    baseline = imgtest.calibrate(camera.frames(6) + [BAD["dim"](camera) for _ in range(6)])
    assert "half as bright" in too_wide(baseline)


def test_unrelated_images_are_called_too_wide(camera):
    blotches = (cv2.resize(camera.rng.random((5, 6)) ** 3, (80, 64)) for _ in range(12))
    baseline = imgtest.calibrate([image / image.mean() for image in blotches])
    assert "is black" in too_wide(baseline)


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: cv2.GaussianBlur(frame, (0, 0), 1),
        lambda frame: frame[::-1],
        lambda frame: np.full_like(frame, frame.mean()),
        lambda frame: frame.mean() + 0.95 * (frame - frame.mean()),
    ],
    ids=["blur", "flip", "blank", "contrast"],
)
def test_a_change_all_over_the_frame_fails(camera, scene_baseline, change):
    assert "scan" in imgtest.check(change(camera.frame()), baseline=scene_baseline).failed
