"""A line of modules against a baseline with a model, for docs/validation/line.md.

    pip install -e ".[model,bench]"
    python benchmarks/line.py [sizes] [lots] [--seed 1]

`sizes` shows what ELPV cells lose when the network sees them in fewer patches. `lots` simulates
a tester with dust, and counts verdicts and time.
"""

import argparse
import time
from collections import Counter
from unittest import mock

import cv2
import numpy as np
from elpv import BAD, GOOD, SET_ASIDE, WAFERS, auroc, cell, print_heading, print_row

import imgtest
from imgtest.baseline.public import contents_of
from imgtest.detectors.features import tiling

GRID, HALF_CELL = (4, 12), (360, 160)
LOTS, LEARNT, TESTED = 4, 6, 6  # for each tester; the last two count modules
SIDES = (24, 12, 8, 5)  # patches


def crack(rng, shape, depth, width=2, length=115):
    """The share of the light that a winding crack leaves."""
    angles = rng.uniform(0, np.pi) + np.cumsum(rng.normal(0, 0.15, 12))
    path = np.cumsum(np.column_stack([np.cos(angles), np.sin(angles)]), axis=0) * length / 11
    path += rng.uniform(0.4, 0.6, 2) * shape[::-1] - path.mean(axis=0)
    fine = np.zeros(np.multiply(shape, 4), np.float32)
    cv2.polylines(fine, [np.int32(4 * path)], False, 1, 4 * width - 1)
    sharp = cv2.resize(fine, shape[::-1], interpolation=cv2.INTER_AREA)
    return 1 - depth * cv2.GaussianBlur(sharp, (0, 0), 0.6)


def sizes(rng):
    """AUROC against 40 good cells, from 40 others. The cracks are drawn on the tested good ones."""
    print_heading("Wafer", "Patches", "Real defects", "2 px, 20% deep", "1 px, 20% deep")
    for wafer in ("mono", "poly"):
        learnt, good, bad = (
            [
                cell(index)
                for index in rng.choice(np.flatnonzero(own & (wafer == WAFERS)), 40, False)
            ]
            for own in (GOOD & ~SET_ASIDE, GOOD & SET_ASIDE, BAD & SET_ASIDE)
        )
        cracked = [[c * crack(rng, c.shape, 0.2, width) for c in good] for width in (2, 1)]
        cracked = np.rint(cracked).astype(np.uint8)
        for side in SIDES:
            with mock.patch.multiple(tiling, TILE=side, MOST_SHRINK=np.inf):
                baseline = imgtest.calibrate(learnt, model="dinov2")
            usual, *others = (
                [-imgtest.check(each, baseline=baseline).log10_scan_pvalue for each in cells]
                for cells in (good, bad, *cracked)
            )
            print_row(wafer, f"{side} x {side}", *(f"{auroc(usual, o):.2f}" for o in others))


def half_cell(rng, mirrored):
    """Nine busbars, two chamfers, clouds and fine grain. One in 50 has a minor spot."""
    y, x = np.indices(HALF_CELL)
    rim = np.minimum(np.minimum(x, x[:, ::-1]), np.minimum(y, y[::-1]))
    busbars = (abs(y % 40 - 20) < 2) * (0.1 + 0.2 * rng.random() * (x % 40 < 10))
    light = (
        (1 - busbars)
        * (1 - 0.7 * np.exp(-rim / 3))
        * (1 - 0.85 * (x + np.minimum(y, y[::-1]) < 14))
    )
    light *= cv2.resize(rng.normal(1, 0.03, (5, 3)), HALF_CELL[::-1], interpolation=cv2.INTER_CUBIC)
    light *= 1 + cv2.GaussianBlur(rng.normal(0, 0.2, HALF_CELL), (0, 0), 3)
    if rng.random() < 0.02:
        light *= 1 - rng.uniform(0.15, 0.35) * blob(y, x, *rng.uniform(20, (340, 140)), 6)
    return rng.normal(130, 7) * (light[:, ::-1] if mirrored else light)


def blob(y, x, row, column, radius):
    return np.exp(-((y - row) ** 2 + (x - column) ** 2) / radius**2)


def tester(rng):
    """The share of the light that three specks of dust and the seam between two cameras leave."""
    y, x = np.ogrid[:1540, :2020]
    left = np.where(abs(x - rng.integers(900, 1100)) < 2, 0.75, 1) * np.ones_like(y)
    for radius in (5, 15, 30):
        left *= 1 - rng.uniform(0.3, 0.8) * blob(y, x, *rng.uniform(100, (1440, 1920)), radius)
    return left


def module(rng, marks, damage=()):
    """It lies up to 10 pixels off its place. ``damage`` pairs cells with the light left in them."""
    cells = [half_cell(rng, index % GRID[1] < GRID[1] // 2) for index in range(np.prod(GRID))]
    for index, left in damage:
        cells[index] = cells[index] * left
    flat = np.block([cells[first : first + GRID[1]] for first in range(0, len(cells), GRID[1])])
    top, left = 50 + rng.integers(-10, 11, 2)
    light = np.pad(flat * rng.normal(1, 0.03), [(top, 100 - top), (left, 100 - left)])
    light = cv2.GaussianBlur(light * marks, (0, 0), 0.6) + 10
    return np.rint(rng.normal(light, 3)).clip(0, 255).astype(np.uint8)


DAMAGE = {
    "Cracks of 2 px, 40% deep": lambda rng: crack(rng, HALF_CELL, 0.4),
    "Cracks of 2 px, 20% deep": lambda rng: crack(rng, HALF_CELL, 0.2),
    "Cracks of 1 px, 30% deep": lambda rng: crack(rng, HALF_CELL, 0.3, 1),
    "Cells at half their light": lambda rng: 0.5,
}


def timed(job, *arguments, **options):
    start = time.process_time()
    return job(*arguments, **options), time.process_time() - start


def lots(rng):
    """Each lot has its own tester and baseline. One module of each has 8 cells of each damage."""
    failed, tried, lengths, shares, seconds = Counter(), Counter(), [], [], []
    square = np.ones((2000, 2000), np.float32)
    for _ in range(LOTS):
        marks = tester(rng)
        good = [module(rng, marks) for _ in range(LEARNT)]
        baseline, learning = timed(imgtest.calibrate, good, grid=GRID, model="dinov2")
        shares.append(contents_of(baseline).line.marks.share)
        for _ in range(TESTED):
            result, checking = timed(imgtest.check, module(rng, marks), baseline=baseline)
            failed["Good modules"] += not result
            tried["Good modules"] += 1
            # In float32 the whole network takes 30.6 GFLOP for a cell, and this product 16.
            peak = np.prod(GRID) * 30.6 / 16 * timed(np.matmul, square, square)[1]
            seconds.append((learning, checking, checking / peak))
        kinds = rng.permutation([*DAMAGE] * 8 + ["Sound cells among those"] * 16).tolist()
        damage = [(i, DAMAGE[kind](rng)) for i, kind in enumerate(kinds) if kind in DAMAGE]
        cells = imgtest.check(module(rng, marks, damage), baseline=baseline).cells
        for kind, checked in zip(kinds, cells, strict=True):
            failed[kind] += checked.verdict == "fail"
            tried[kind] += 1
            if kind.startswith("Cracks") and checked.verdict == "fail":
                lengths.append(checked.regions[0].length * (checked.regions[0].kind == "line"))
    print_heading("What", "Fail")
    for kind in sorted(tried):
        print_row(kind, f"{failed[kind]} of {tried[kind]}")
    right = np.count_nonzero(np.abs(np.array(lengths) / 115 - 1) < 0.15)
    print(f"\n{right} of {len(lengths)} cracks are lines of their length, within 15%.")
    print(f"Covered: {min(shares):.1%} to {max(shares):.1%}.")
    learning, checking, ratio = np.median(seconds, axis=0)
    print(f"CPU: calibrate {learning:.0f} s, a module {checking:.1f} s, {ratio:.2f} of float32.")


if __name__ == "__main__":
    trials = {trial.__name__: trial for trial in (sizes, lots)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("trials", nargs="*", metavar="TRIAL", help=", ".join(trials))
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for name in arguments.trials or trials:
        trials[name](np.random.default_rng(arguments.seed))
