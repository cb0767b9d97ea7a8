"""Wrote the baselines, probes and results beside this file, when format version 2 was made.

    python -m tests.baseline.version2.record

Never run it again to make a test pass: the files stand for those that users hold.
"""

import contextlib
import json
import math
import tempfile
from pathlib import Path

import cv2
import numpy as np

import imgtest
from imgtest.simulate import el_module
from tests.baseline.version1.record import exposed, rng, scene
from tests.tiny_model import write_tiny_model

FOLDER = Path(__file__).parent
# Each multiplies a box of the probe: top, bottom, left and right as shares of its size, and factor.
FAULTS = {
    "none": [],
    "faint": [[0.42, 0.56, 0.3, 0.45, 0.8]],
    "patch": [[0.42, 0.56, 0.3, 0.45, 0.4]],
    "dead": [[0.4, 0.6, 0.52, 0.67, 0.02]],
    "dim": [[0, 1, 0, 1, 0.5]],
}
# A verdict this close to its level, in powers of ten, may differ on another processor.
CLOSE = 0.3


def part(shape, channels=()):
    grain = cv2.GaussianBlur(rng.normal(0, 0.6, shape + channels), (0, 0), 2)
    return exposed(1000 * np.exp(grain), 0.04)


def sets():
    """The name, the images (of which the last is the probe) and the options of `calibrate`."""
    model = {"model": "tiny"}
    yield "model", [part((48 + index % 2, 60)) for index in range(13)], model
    dark, mask = rng.integers(90, 130, (40, 48, 3)).astype(np.uint16), np.ones((40, 48), bool)
    mask[:3] = mask[28:, 38:] = False
    options = model | {"channel_axis": -1, "dark": dark, "mask": mask}
    yield "model_colour", [part((40, 48), (3,)) + dark for _ in range(17)], options
    blocks = np.ones((4, 4), np.uint16)  # they keep the probe's file small
    yield "model_tiles", [np.kron(part((80, 120)), blocks) for _ in range(9)], model
    moved = [exposed(scene((48, 56), *rng.normal(0, 1, 2)), 0.02) for _ in range(11)]
    yield "model_shift", moved, model | {"align": "shift"}
    modules = [el_module((170, 220), grid=(3, 4), module=n, pose=n, rng=n).pixels for n in range(8)]
    yield "model_grid", modules, model | {"grid": (3, 4)}
    yield "grid", modules, {"grid": (3, 4)}
    mosaic = scene((40, 48)) * np.tile([[0.6, 1], [1, 0.4]], (20, 24))
    yield "bayer", [exposed(mosaic) for _ in range(15)], {"bayer": "RGGB"}
    turned = [exposed(scene((64, 72), *rng.normal(0, [1, 1, 0.01]))) for _ in range(11)]
    yield "perspective", turned, {"align": "perspective"}


def judge(folder, name, fault):
    with np.load(folder / "probes.npz") as probes:
        probe = probes[name].astype(np.float32)
    for *shares, factor in fault:
        top, bottom, left, right = np.rint(np.repeat(probe.shape[:2], 2) * shares).astype(int)
        probe[top:bottom, left:right] *= factor
    axis = {"channel_axis": -1} if probe.ndim == 3 else {}
    return imgtest.check(probe, baseline=folder / f"{name}.npz", **axis)


def figures(result):
    return {
        "failed": list(result.failed),
        "cells": [cell.name for cell in result.cells or () if cell.verdict == "fail"],
        "cell_scores": [round(cell.score, 4) for cell in result.cells or ()],
        "kinds": [region.kind for region in result.regions[:1]],
        "scores": [result.score, result.log10_pvalue, result.log10_scan_pvalue],
        "region": [[r.x, r.y, r.width, r.height] for r in result.regions[:1]],
    }


def is_close(result):
    pairs = (("level", result.log10_pvalue), ("scan_level", result.log10_scan_pvalue))
    return any(
        found is not None and abs(found - math.log10(result.settings[level])) < CLOSE
        for level, found in pairs
    )


def record(folder, sets):
    probes, lines = {}, []
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_tiny_model("tiny")  # by a relative path, since the baselines store it
        for name, images, options in sets:
            imgtest.calibrate(images[:-1], **options).save(folder / f"{name}.npz")
            probes[name] = images[-1]
    np.savez_compressed(folder / "probes.npz", **probes)
    for name in probes:
        for fault in FAULTS.values():
            if not is_close(result := judge(folder, name, fault)):
                lines.append(json.dumps({"baseline": name, "fault": fault, **figures(result)}))
    (folder / "results.jsonl").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    record(FOLDER, sets())
