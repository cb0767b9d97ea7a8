"""Wrote the baselines, probes and results beside this file, when format version 3 was made.

    python -m tests.baseline.version3.record

Never run it again to make a test pass: the files stand for those that users hold.
"""

from pathlib import Path

import numpy as np

from imgtest.simulate import el_module
from tests.baseline.version1.record import exposed, rng, scene
from tests.baseline.version2.record import part, record


def flawed(image, factor):
    top, left = rng.integers(5, 25, 2)
    image[top : top + 7, left : left + 8] = image[top : top + 7, left : left + 8] * factor
    return image


def dusty_module(number):
    y, x = np.ogrid[:170, :220]
    speck = 1 - 0.8 * np.exp(-((y - 62) ** 2 + (x - 90 - number % 2) ** 2) / 25)
    pixels = el_module((170, 220), grid=(3, 4), module=number, pose=0, rng=number).pixels
    return np.rint(pixels * speck).astype(np.uint16)


def sets():
    """The name, the images (of which the last is the probe) and the options of `calibrate`."""
    model = {"model": "tiny"}
    yield "frames", [exposed(scene((40, 48))) for _ in range(13)], {}
    factors = {"hole": 0.4, "tint": np.array([1.6, 1, 0.5])}
    bad = {
        kind: [flawed(part((48, 56), (3,)), factor) for _ in range(3)]
        for kind, factor in factors.items()
    }
    parts = [part((48, 56), (3,)) for _ in range(21)]
    yield "model_rejects", parts, model | {"bad": bad, "channel_axis": -1}
    disc = np.hypot(*np.mgrid[-24:24, -28:28]) < 21
    discs = [np.where(disc, part((48, 56)), np.nan).astype(np.float32) for _ in range(17)]
    yield "model_ground", discs, model
    yield "model_line", [dusty_module(number) for number in range(7)], model | {"grid": (3, 4)}


if __name__ == "__main__":
    record(Path(__file__).parent, sets())
