"""Learning from rejects, from `calibrate` to the regions. The network is tiny and random."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

import imgtest
from imgtest import InputError
from tests.baseline.conftest import Camera
from tests.helpers import codes, messages

SHAPE = (32, 40)


def part(camera, kind=None):
    cell = camera.cell()[: SHAPE[0], : SHAPE[1]].astype(float)
    y, x = camera.rng.integers(4, 16), camera.rng.integers(2, 8)
    flaw = cell[y : y + 10, x : x + 10]
    if kind == "ridges":
        flaw[::2] *= 0.5
    elif kind:
        flaw *= {"hole": 0.1, "glow": 2.0}[kind]
    return cell.astype(np.uint16)


@pytest.fixture(scope="module")
def good():
    camera = Camera()
    return [part(camera) for _ in range(16)]


@pytest.fixture(scope="module")
def rejects():
    camera = Camera(2)
    return {kind: [part(camera, kind) for _ in range(3)] for kind in ("hole", "ridges")}


@pytest.fixture(scope="module")
def baseline(good, rejects, model_folder):
    return imgtest.calibrate(good, bad=rejects, model=model_folder)


@pytest.mark.parametrize("kind", ["hole", "ridges"])
def test_a_stored_baseline_names_the_kinds(baseline, camera, kind):
    baseline.save("line.npz")
    image = part(camera, kind)
    fresh, stored = (imgtest.check(image, baseline=each) for each in (baseline, "line.npz"))
    assert fresh.regions[0].kind == kind
    assert (stored.score, stored.regions) == (fresh.score, fresh.regions)


def test_a_new_kind_fails_under_its_form_and_good_parts_pass(baseline, camera):
    assert imgtest.check(part(camera, "glow"), baseline=baseline).regions[0].kind in (
        "spot",
        "area",
    )
    assert sum(imgtest.check(part(camera), baseline=baseline).passed for _ in range(20)) >= 17
    assert "rejects-look-good" not in codes(baseline)


def test_the_command_takes_a_table_and_names_a_reject_that_looks_good(
    cli, good, rejects, model_folder, camera
):
    rows = [*(("good", each) for each in good), *(("Hole", each) for each in rejects["hole"])]
    lines = ["file,label"]
    for number, (label, image) in enumerate([*rows, ("bad", part(camera))]):
        tifffile.imwrite(f"{number}.tif", image)
        lines.append(f"{number}.tif,{label}")
    Path("labels.csv").write_text("\n".join(lines))
    done = cli("calibrate", "--labels", "labels.csv", "--model", model_folder, "-o", "line.npz")
    assert done.code == 0 and "4 (3 Hole)" in done.out
    assert "pass 1 of the 4 rejects: 19.tif." in " ".join(done.err.split())
    assert cli("calibrate", "--labels", "labels.csv", "-o", "labels.csv").code == 2
    plain = json.loads(cli("calibrate", "--labels", "labels.csv", "-o", "plain.npz", "--json").out)
    assert "rejects-unused" in [notice["code"] for notice in plain["warnings"]]


def test_one_reject_is_learnt_with_a_warning(good, rejects, model_folder):
    baseline = imgtest.calibrate(good[:6], bad=rejects["hole"][:1] * 3, model=model_folder)
    assert "1 reject cannot show" in messages(baseline)["few-rejects"]


def test_what_cannot_be_learnt_from_is_refused(good, rejects, model_folder):
    for options, message in [
        ({"bad": rejects, "model": None}, "give --model"),
        ({"bad": [good[3].astype(">u2")]}, "a good image has the same pixels"),
        ({"bad": [good[0][:, :20]]}, "20 x 32 pixels"),
        ({"bad": rejects, "images": None}, "nothing to learn from"),
    ]:
        with pytest.raises(InputError, match=message):
            imgtest.calibrate(**{"images": good, "model": model_folder} | options)
