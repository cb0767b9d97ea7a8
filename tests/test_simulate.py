import doctest
import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import imgtest
from imgtest import simulate
from imgtest.grid.layout import Grid

SAMPLES = Path(__file__).parents[1] / "sample_images"


def test_m1_is_the_papers_moving_average():
    white = np.random.default_rng(3).standard_normal((9, 13))
    taps = [[0.3, 0.3, 0.3], [0.3, 1, 0.3], [0.3, 0.3, 0.3]]
    expected = signal.convolve2d(white, taps, "valid")
    np.testing.assert_allclose(simulate.m1((7, 11), rng=3).pixels, expected, atol=1e-12)


def test_true_variances_are_the_papers():
    assert simulate.m1((2, 2)).sigma2 == 11.56
    assert simulate.m2((2, 2)).sigma2 == 148.84
    assert simulate.m4((2, 2, 2)).sigma2 == pytest.approx(13.1225)
    assert simulate.m4((2, 2, 2), rho=0.5).sigma2 == pytest.approx(15.56)


@pytest.mark.parametrize(
    "model, shape, options",
    [
        (simulate.m2, (500, 500), {}),
        (simulate.m4, (40, 120, 120), {"rho": 0.4}),
        (simulate.m5, (600, 600), {"rho": 0.3}),
        (simulate.m5, (200, 200), {"rho": 0}),
    ],
)
def test_the_stated_variance_is_the_one_estimated(model, shape, options):
    made = model(shape, rng=1, **options)
    assert made.pixels.shape == shape
    assert imgtest.estimate(made.pixels, 0).sigma2 == pytest.approx(made.sigma2, rel=0.1)


def test_m4_starts_stationary_or_at_zero():
    first = [simulate.m4((2, 200, 200), rho=0.8, stationary=s, rng=1).pixels[0] for s in (1, 0)]
    assert [frame.var() for frame in first] == pytest.approx([1.72 + 1 / 0.36, 1.72], rel=0.03)


def test_the_cells_frame_sums_vary_as_stated():
    made = simulate.el_cell((600, 48, 48), rng=1)
    assert made.pixels.dtype == np.uint16
    assert made.pixels.mean(axis=(1, 2)).var() * 48**2 == pytest.approx(made.sigma2, rel=0.15)


def test_scene_and_noise_are_seeded_apart():
    def cell(**options):
        return simulate.el_cell((96, 96), **options).pixels

    np.testing.assert_array_equal(cell(rng=1), cell(rng=1))
    assert imgtest.check(cell(rng=2), cell(rng=1), level=0.001, scan=False)
    assert np.std(cell(rng=2, cell=1) - 1.0 * cell(rng=1)) > 2 * np.std(cell(rng=2) - 1.0 * cell())


@pytest.mark.parametrize("defect", ["crack", "dark-area", "darker"])
def test_a_defect_is_rejected(defect):
    good, bad = (simulate.el_cell((128, 128), defects=d, rng=len(d)).pixels for d in ((), defect))
    result = imgtest.check(bad, good)
    assert result.verdict == "fail" and result.mean_difference < 0


@pytest.mark.parametrize(
    "name, options, shape, dtype",
    [
        ("a.tif", ["--shape", "3,100,120"], (3, 100, 120, 1), "float32"),
        ("a.npy", ["--shape", "200,240"], (1, 200, 240, 1), "float32"),
        ("a.png", ["--shape", "200,240"], (1, 200, 240, 1), "uint16"),
        ("a.tif", ["--shape", "200,240", "--dtype", "uint16"], (1, 200, 240, 1), "uint16"),
    ],
)
def test_a_file_has_the_variance_printed(cli, tmp_path, name, options, shape, dtype):
    told = json.loads(cli("simulate", "m1", *options, "-o", tmp_path / name, "--json").out)
    pixels = imgtest.read(tmp_path / name).pixels
    assert (pixels.shape, pixels.dtype) == (shape, dtype)
    assert pixels.mean() == pytest.approx(told["offset"], abs=0.03 * told["sigma2"] ** 0.5)
    found = imgtest.estimate(tmp_path / name, told["offset"], lags=2)
    assert found.sigma2 == pytest.approx(told["sigma2"], rel=0.2)


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
def test_only_a_simulation_is_replaced(cli, tmp_path, name):
    command = ("simulate", "el-cell", "--shape", "40,40", "-o", tmp_path / name)
    assert "True sigma²" in cli(*command).out
    first = (tmp_path / name).read_bytes()
    assert cli(*command).code == 0 and (tmp_path / name).read_bytes() == first
    (tmp_path / name).write_bytes(b"II*\0 a measurement")
    assert cli(*command).code == 2 and (tmp_path / name).read_bytes() == b"II*\0 a measurement"


@pytest.mark.parametrize(
    "arguments, word",
    [
        ("m1 --shape 5 -o a.tif", "--shape"),
        ("m1 --shape 5x5 -o a.tif", "--shape"),
        ("m1 --shape 0,5 -o a.tif", "--shape"),
        ("m1 --shape 99999,99999 -o a.tif", "--shape"),
        ("m4 --shape 5,5 -o a.tif", "T,H,W"),
        ("m5 --rho 1 -o a.tif", "--rho"),
        ("m4 --rho nan -o a.tif", "--rho"),
        ("m1 --defect crack -o a.tif", "el-cell"),
        ("el-cell --defect dent -o a.tif", "crack"),
        ("el-cell --shape 8,8 -o a.tif", "32"),
        ("el-cell --pose 1 -o a.tif", "el-module"),
        ("el-module --defect crack -o a.tif", "B4:crack"),
        ("el-module --defect G1:crack -o a.tif", "F10"),
        ("el-module --defect A1:dent -o a.tif", "inactive-corner"),
        ("el-module --grid auto -o a.tif", "6x10"),
        ("el-module --grid 0x3 -o a.tif", "6x10"),
        ("el-module --shape 100,100 -o a.tif", "112,187"),
        ("m1 --seed -1 -o a.tif", "--seed"),
        ("m1 -o a.jpg", ".tif"),
        ("m1 --shape 2,9,9 -o a.png", ".tif"),
        ("m1 -o missing/a.tif", "folder"),
    ],
)
def test_refusals(cli, tmp_path, arguments, word):
    done = cli("simulate", *arguments.split())
    assert done.code == 2 and word in done.err and "crashed" not in done.err
    assert not list(tmp_path.iterdir())


def test_sample_images_are_small_labelled_and_give_their_verdicts():
    recipes = runpy.run_path(SAMPLES / "generate.py")
    files = [SAMPLES / name for name in recipes["IMAGES"] | recipes["MODULES"]]
    assert sum(file.stat().st_size for file in files) < 3_000_000
    assert all(b"Synthetic" in file.read_bytes()[:1000] for file in files)
    names = ("frame.tif", "stack", "darker.tif", "cracked.tif")
    verdicts = [imgtest.check(SAMPLES / name, SAMPLES / "golden.tif").verdict for name in names]
    assert verdicts == ["pass", "pass", "fail", "fail"]


@pytest.mark.parametrize("name", ["m1", "m2", "m4", "m5", "el_cell", "el_module"])
def test_the_examples_in_the_docstrings_hold(name):
    (example,) = doctest.DocTestFinder().find(getattr(simulate, name))
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


def cell_means(pixels, corners):
    grid = Grid(corners)
    means = grid.cut(pixels, (16, 16)).mean(axis=(1, 2, 3)) - pixels[:4, :4].mean()
    return dict(zip(grid.names, means, strict=True))


def test_a_modules_defects_lie_in_the_named_cells_whatever_the_pose():
    defects = {"A2": "dim", "B1": ["inactive-corner"], "C4": "dead"}
    before = simulate.el_module((200, 260), grid=(3, 4), rng=1)
    after = simulate.el_module((200, 260), grid=(3, 4), pose=1, defects=defects, rng=2)
    assert np.abs(after.corners - before.corners).max() > 2
    old, new = (cell_means(made.pixels, made.corners) for made in (before, after))
    expected = dict.fromkeys(old, 1) | {"A2": 0.7, "B1": 0.82, "C4": 0}
    assert {name: new[name] / old[name] for name in old} == pytest.approx(expected, abs=0.025)


def test_the_command_writes_the_module_that_the_function_gives(cli, tmp_path):
    options = "--shape 90,120 --grid 2x3 --module 4 --pose 5 --seed 6 --defect b2:dim"
    assert cli("simulate", "el-module", *options.split(), "-o", tmp_path / "a.npy").code == 0
    made = simulate.el_module(
        (90, 120), grid=(2, 3), module=4, pose=5, defects={"B2": "dim"}, rng=6
    )
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), made.pixels)
