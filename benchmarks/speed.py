"""Speed and memory beside what a user would run instead, as Markdown tables.

    make bench                      # all tables
    make bench ROWS="peers growth"  # some

Run it on an idle machine. Each pair is timed in turn, and the medians are shown.
The table `modules` needs the extra `model`, and downloads the network once.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from scipy import fft, signal

import imgtest
from imgtest import simulate
from imgtest.engine import core_count
from imgtest.variance.products import sums_by_kernel

IMGTEST = Path(sys.executable).with_name("imgtest")
GOOD_MODULES = 6
FLOP_PER_CELL = 30.6e9  # of DINOv2-small on 336 x 336 pixels
SSIM = """
import sys, tifffile, skimage.metrics
golden, *frames = sys.argv[1:]
golden = tifffile.imread(golden)
for frame in frames:
    skimage.metrics.structural_similarity(golden, tifffile.imread(frame))
"""
SSIM_OF_PHOTOGRAPHS = """
import sys, imageio.v3 as iio, skimage.metrics
skimage.metrics.structural_similarity(*(iio.imread(name, mode="L") for name in sys.argv[1:]))
"""
# A fresh parent, because a child's peak starts from the size of the process that forked it.
MEASURE = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
assert os.waitstatus_to_exitcode(status) in (0, 1)
print(time.perf_counter() - start, usage.ru_maxrss / 1024 ** (1 + (sys.platform == "darwin")))
"""


def command(*arguments, codes=(0, 1), **options):
    def run():
        done = subprocess.run(list(map(str, arguments)), capture_output=True, **options)
        assert done.returncode in codes, done.stderr

    return run


def seconds(*jobs, runs=7):
    def once(job):
        start = time.perf_counter()
        job()
        return time.perf_counter() - start

    return np.median([[once(job) for job in jobs] for _ in range(runs + 1)][1:], axis=0)


def time_and_memory(*arguments):
    line = [sys.executable, "-c", MEASURE, IMGTEST, *map(str, arguments)]
    runs = [subprocess.check_output(line).split() for _ in range(3)]
    return np.median(np.array(runs, float), axis=0)


def compare(work, rival, ours, theirs, runs=7):
    ours, theirs = seconds(ours, theirs, runs=runs)
    print_row(work, ours, rival, theirs)


def print_row(work, ours, rival, theirs):
    print(f"| {work} | {ours:.3f} s | {rival} | {theirs:.3f} s | {ours / theirs:.3f} |", flush=True)


def frames(folder, count, side):
    """Exposures of one cell."""
    folder.mkdir()
    paths = [folder / f"{index}.tif" for index in range(count)]
    for index, path in enumerate(paths):
        tifffile.imwrite(path, simulate.el_cell((side, side), rng=index).pixels)
    return paths


def in_process():
    for side, options in ((2048, {}), (1024, {"tune": True})):
        field = simulate.m1((side, side), rng=0).pixels
        with fft.set_workers(core_count()):
            compare(
                f"`estimate{' --tune' * bool(options)}`, {side} × {side}, in process",
                "`fftconvolve`",
                lambda field=field, options=options: imgtest.estimate(field, 0, **options),
                lambda field=field: signal.fftconvolve(field, field[::-1, ::-1]),
            )


def whole_commands(folder):
    golden, frame = frames(folder / "pair", 2, 2048)
    check = command(IMGTEST, "check", frame, "--ref", golden)
    script = (sys.executable, "-c", SSIM)

    def first_check():
        empty = os.environ | {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
        command(IMGTEST, "check", frame, "--ref", golden, env=empty)()

    ssim = command(*script, golden, frame)
    compare("First `check`, empty cache, 2048 × 2048", "SSIM script", first_check, ssim, 3)
    compare("`check`, warm", "SSIM script", check, ssim)
    if shutil.which("compare"):
        theirs = command("compare", "-metric", "RMSE", frame, golden, "null:")
        compare("The same", "ImageMagick `compare`", check, theirs)
    if shutil.which("odiff"):
        for path in (golden, frame):
            imagecodecs.imwrite(path.with_suffix(".png"), tifffile.imread(path))
        golden, frame = golden.with_suffix(".png"), frame.with_suffix(".png")
        ours = command(IMGTEST, "check", frame, "--ref", golden)
        compare("The same as PNG", "odiff", ours, command("odiff", golden, frame, codes=(0, 22)))
    golden, *lot = frames(folder / "lot", 121, 1024)
    batch = command(IMGTEST, "batch", *lot, "--ref", golden, "--json")
    compare("`batch`, 120 of 1024 × 1024", "SSIM loop", batch, command(*script, golden, *lot), 2)
    golden, lot = lot[0].parent / "golden", lot[10:]
    golden.mkdir()
    for index in range(1, 11):
        shutil.copy(golden.with_name(f"{index}.tif"), golden)
    one, ten = command(*script, golden / "1.tif", lot[0]), ("--ref", golden)
    ours = command(IMGTEST, "check", lot[0], *ten)
    compare("`check`, ten golden frames of 1024 × 1024", "SSIM script", ours, one, 3)
    ours = command(IMGTEST, "batch", *lot, *ten, "--json")
    compare("`batch`, 110 against them", "SSIM loop", ours, command(*script, lot[0], *lot), 1)
    numpy = command(sys.executable, "-c", "import numpy")
    compare("`--help`", "`import numpy`", command(IMGTEST, "--help"), numpy)


def failing_photographs(folder):
    """A module as a 12-megapixel colour JPEG, and again from another position with damage."""
    before, after = folder / "before.jpg", folder / "after.jpg"
    damage = {"pose": 1, "defects": {"B4": "dim", "E2": "crack"}}
    for path, options in ((before, {}), (after, damage)):
        light = simulate.el_module((3000, 4000), rng=len(options), **options).pixels
        colour = light[..., None] * np.array([230, 120, 200]) / light.max()
        imagecodecs.imwrite(path, colour.astype(np.uint8))
    ssim = command(sys.executable, "-c", SSIM_OF_PHOTOGRAPHS, before, after)
    check = (IMGTEST, "check", after, "--ref", before, "--channel", "grey")
    compare("A failing pair of 12 megapixels", "SSIM script", command(*check), ssim, 3)
    compare("The same with `--grid`", "SSIM script", command(*check, "--grid", "6x10"), ssim, 3)


def modules(folder):
    """No program can run DINOv2-small in float32 faster than a bare matrix product of its size."""
    print("\n| Work | imgtest | Against | Its time | Ratio |\n|---|--:|---|--:|--:|")
    module, *good = (folder / f"module{index}.tif" for index in range(1 + GOOD_MODULES))
    for index, path in enumerate([module, *good]):
        light = simulate.el_module((2000, 3000), module=index, pose=index, rng=index).pixels
        tifffile.imwrite(path, light)
    square, baseline = np.ones((2048, 2048), np.float32), folder / "line.npz"
    peak = 2 * 2048**3 / seconds(lambda: square @ square, runs=3)[0]
    learn = ("calibrate", *good, "--grid", "6x10", "--model", "dinov2", "-o", baseline)
    for work, count, arguments in (
        (f"`calibrate`, {GOOD_MODULES} modules of 60 cells", GOOD_MODULES, learn),
        ("`check`, one module against that model", 1, ("check", module, "--baseline", baseline)),
    ):
        (took,) = seconds(command(IMGTEST, *arguments), runs=1)
        print_row(work, took, "DINOv2 at the peak", count * 60 * FLOP_PER_CELL / peak)


def growth(folder):
    print("\n| `check` | Time | Peak memory |\n|---|--:|--:|")
    for side in (1000, 2000, 6325):
        golden, frame = frames(folder / f"side{side}", 2, side)
        took, peak = time_and_memory("check", frame, "--ref", golden)
        print(f"| {side**2 / 1e6:.0f} megapixels | {took:.2f} s | {peak:.0f} MiB |", flush=True)
    print("\n| 1024 × 1024 | 20 frames | 200 frames | Memory ratio |\n|---|--:|--:|--:|")
    golden, *_ = frames(folder / "20", 20, 1024)
    frames(folder / "200", 200, 1024)
    for verb, *more in (("check", "--ref", golden), ("estimate",)):
        few, many = (time_and_memory(verb, folder / name, *more) for name in ("20", "200"))
        cells = " | ".join("{:.1f} s, {:.0f} MiB".format(*run) for run in (few, many))
        print(f"| `{verb}` | {cells} | {many[1] / few[1]:.2f} |", flush=True)


def share_of_peak():
    """A large matrix product stands for what the cores can do in double precision."""
    field, matrix = (np.random.default_rng(0).normal(size=(2048, 2048)) for _ in range(2))
    peak = 2 * 2048**3 / seconds(lambda: matrix @ matrix, runs=3)[0]
    print(f"\n| Lags | Kernel | GFLOP/s | Share of {peak / 1e9:.0f} |\n|--:|--:|--:|--:|")
    for lags in (3, 6, 10):
        (took,) = seconds(lambda m=lags: sums_by_kernel(field, field, (m, m), (0.0, 0.0)))
        rate = field.size * ((2 * lags + 1) ** 2 + 1) / took
        print(f"| {lags} | {1000 * took:.1f} ms | {rate / 1e9:.0f} | {rate / peak:.0%} |")


def peers(folder):
    print("\n| Work | imgtest | Against | Its time | Ratio |\n|---|--:|---|--:|--:|")
    whole_commands(folder)
    failing_photographs(folder)
    in_process()


TABLES = {
    "peers": peers,
    "modules": modules,
    "growth": growth,
    "kernel": lambda folder: share_of_peak(),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="|".join(TABLES))
    for table in parser.parse_args().tables or TABLES:
        with tempfile.TemporaryDirectory() as name:
            TABLES[table](Path(name))
