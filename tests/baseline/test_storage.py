import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import imgtest
from imgtest import Baseline, InputError
from imgtest.pipeline.against_baseline import baseline_checker
from imgtest.settings import Settings


@pytest.fixture
def stored(cell_baseline, tmp_path):
    cell_baseline.save(tmp_path / "line.npz")
    return tmp_path / "line.npz"


def rewrite(path, header=None, **changes):
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    merged = json.loads(arrays["header"].item()) | (header or {})
    arrays["header"] = np.array(json.dumps(merged).encode())
    arrays |= {name: change(arrays[name]) for name, change in changes.items()}
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})


def test_a_loaded_baseline_gives_the_same_result(camera, cell_baseline, stored):
    cell, loaded = camera.cell(), Baseline.load(stored)
    cell[20:30, 30:40] //= 2
    one, other = (imgtest.check(cell, baseline=b).to_dict() for b in (cell_baseline, loaded))
    assert one | {"reference": str(stored)} == other
    assert (loaded.count, loaded.shape, loaded.settings) == (40, (64, 80), cell_baseline.settings)


def test_saving_repeats_exactly_and_keeps_the_name(stored, tmp_path):
    Baseline.load(stored).save(tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == stored.read_bytes()


@pytest.mark.parametrize("share", [0.0001, 0.1, 0.5, 0.9999])
def test_a_cut_off_file(stored, share):
    data = stored.read_bytes()
    stored.write_bytes(data[: int(len(data) * share)])
    with pytest.raises(InputError, match=r"line\.npz: the baseline is cut off or damaged"):
        Baseline.load(stored)


def test_changed_bytes_are_refused_or_harmless(camera, tmp_path):
    path, frame = tmp_path / "b.npz", camera.frame()[:16, :16]
    imgtest.calibrate([frame[:16, :16] for frame in camera.frames(5)], roi="1,1,14,14").save(path)
    data, score, refused = path.read_bytes(), imgtest.check(frame, baseline=path).score, 0
    for position in camera.rng.choice(len(data), 300):
        damaged = bytearray(data)
        damaged[position] ^= 1 << camera.rng.integers(8)
        path.write_bytes(damaged)
        try:
            assert imgtest.check(frame, baseline=path).score == score
        except InputError:
            refused += 1
    assert refused > 200


def test_an_old_file_is_saved_in_its_own_version(tmp_path):
    Baseline.load(Path(__file__).parent / "version1/frames.npz").save(tmp_path / "copy.npz")
    with np.load(tmp_path / "copy.npz") as arrays:
        assert json.loads(arrays["header"].item())["version"] == 1


def test_a_mask_that_was_taken_out_is_missed(camera, tmp_path):
    imgtest.calibrate(camera.frames(5), roi="1,1,30,30").save(path := tmp_path / "b.npz")
    rewrite(path, area=lambda _: None)
    with pytest.raises(InputError, match="lacks its area"):
        Baseline.load(path)


def test_the_file_knows_the_images_that_it_was_given_in_any_format(camera, tmp_path):
    *good, new = camera.frames(6)
    imgtest.calibrate(good).save(tmp_path / "b.npz")
    checker = baseline_checker(tmp_path / "b.npz", Settings())
    np.save(tmp_path / "copy.npy", good[2].astype(">f4"))
    seen = [checker.has_seen(checker.open(each)) for each in (good[0], tmp_path / "copy.npy", new)]
    assert seen == [True, True, False]


def test_a_newer_version(stored):
    rewrite(stored, {"version": 4}, mean=lambda _: None)
    with pytest.raises(InputError, match=r"format version 4.*Update imgtest"):
        Baseline.load(stored)


@pytest.mark.parametrize(
    "changes",
    [
        {"mean": lambda a: a[0]},
        {"mean": lambda a: a * np.nan},
        {"mean": lambda a: a.astype(object)},
        {"spread_0": lambda a: a[1:]},
        {"spread_3": lambda a: None},
        {"spread_1": lambda a: a + 30000},
        {"peaks": lambda a: a * np.nan},
        {"noise": lambda a: -a},
        {"keys": lambda a: a[1:]},
        {"keys": lambda a: None},
        {"header": {"count": 3}},
        {"header": {"version": "1"}},
        {"header": {"textured": False}},
        {"header": {"settings": {}}},
        {"header": {"warnings": [1]}},
    ],
)
def test_contents_that_do_not_fit(stored, changes):
    rewrite(stored, **changes)
    with pytest.raises(InputError, match="damaged"):
        Baseline.load(stored)


def test_a_huge_array_is_not_allocated(stored):
    rewrite(stored, mean=lambda _: None)
    claim = io.BytesIO()
    shape = {"descr": "<f4", "fortran_order": False, "shape": (1, 10**7, 10**7)}
    np.lib.format.write_array_header_1_0(claim, shape)
    with zipfile.ZipFile(stored, "a") as archive:
        archive.writestr("mean.npy", claim.getvalue())
    with pytest.raises(InputError, match="mean does not fit"):
        Baseline.load(stored)


@pytest.mark.parametrize("text", [b"{'descr': '<f4', 'shape': (1, ", b"{[]: 1}", b"(" * 300])
def test_an_array_header_that_is_no_header(stored, text):
    rewrite(stored, mean=lambda _: None)
    with zipfile.ZipFile(stored, "a") as archive:
        archive.writestr("mean.npy", b"\x93NUMPY\1\0" + len(text).to_bytes(2, "little") + text)
    with pytest.raises(InputError, match="the header of its mean is unreadable"):
        Baseline.load(stored)


def test_other_files(tmp_path):
    np.savez(tmp_path / "arrays.npz", a=np.ones(3))
    np.savez(tmp_path / "header.npz", header=np.ones(3))
    np.save(tmp_path / "image.npy", np.ones((9, 9)))
    (tmp_path / "empty.npz").touch()
    for name in ("arrays.npz", "header.npz", "image.npy", "empty.npz"):
        with pytest.raises(InputError, match="baseline"):
            Baseline.load(tmp_path / name)
    for path in (tmp_path, tmp_path / "missing.npz"):
        with pytest.raises(InputError, match="the baseline cannot be read"):
            Baseline.load(path)
