"""Pitting among dirt on a ball screw, with and without rejects. For validation/cells.md.

    python benchmarks/ball_screw.py FOLDER

FOLDER has PLACE/good and PLACE/bad for each place of the screw, from github.com/2Obe/BSData
(CC BY-SA 4.0). Frames of one place are alike, so every second place is learnt and the rest tested.
"""

import argparse
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from elpv import FIGURES, JUDGES, measure, print_heading, print_row, shared_features, summary

GOOD, REJECTS, TESTED_BAD = 50, 5, 40


def some(places, label, count, rng):
    paths = [str(path) for place in places for path in sorted(place.glob(f"{label}/*"))]
    return rng.permutation(paths)[:count].tolist()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    places, rng = sorted(options.folder.iterdir()), np.random.default_rng(options.seed)
    halves = [
        (some(half, "good", GOOD, rng), some(half, "bad", TESTED_BAD, rng))
        for half in (places[::2], places[1::2])
    ]
    print_heading("Rejects", *FIGURES)
    with shared_features(map(iio.imread, halves[0][0])):
        for count in (0, REJECTS):
            found = [
                measure(JUDGES["model"](good, bad[:count]), *tested)
                for (good, bad), tested in zip(halves, halves[::-1], strict=True)
            ]
            print_row(count, *map(summary, np.transpose(found), FIGURES.values()))


if __name__ == "__main__":
    main()
