"""A line of modules against a baseline with a model, for docs/validation/line.md.

    pip install -e ".[model,bench]"
    python benchmarks/line.py [sizes] [lots] [--seed 1]

`sizes` shows what ELPV cells lose when the network sees them in fewer patches. `lots` simulates
a tester with dust, and counts verdicts and time.
"""

import argparse
from unittest import mock

import cv2
import numpy as np
from elpv import BAD, GOOD, SET_ASIDE, WAFERS, auroc, cell, print_heading, print_row

import imgtest
from imgtest.detectors.features import tiling

SIDES = (24, 16, 12, 8)  # patches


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
    print_heading("Wafer", "Patches", "Real defects", "Cracks of 2 px", "Cracks of 1 px")
    for wafer in ("mono", "poly"):
        learnt, good, bad = (
            [
                cell(index)
                for index in rng.choice(np.flatnonzero(own & (wafer == WAFERS)), 40, False)
            ]
            for own in (GOOD & ~SET_ASIDE, GOOD & SET_ASIDE, BAD & SET_ASIDE)
        )
        cracked = [[c * crack(rng, c.shape, 0.4, width) for c in good] for width in (2, 1)]
        cracked = np.rint(cracked).astype(np.uint8)
        for side in SIDES:
            with mock.patch.multiple(tiling, TILE=side, MOST_SHRINK=np.inf):
                baseline = imgtest.calibrate(learnt, model="dinov2")
            usual, *others = (
                [-imgtest.check(each, baseline=baseline).log10_scan_pvalue for each in cells]
                for cells in (good, bad, *cracked)
            )
            print_row(wafer, f"{side} x {side}", *(f"{auroc(usual, o):.2f}" for o in others))


if __name__ == "__main__":
    trials = {trial.__name__: trial for trial in (sizes,)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("trials", nargs="*", metavar="TRIAL", help=", ".join(trials))
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for name in arguments.trials or trials:
        trials[name](np.random.default_rng(arguments.seed))
