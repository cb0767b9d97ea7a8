import re
from pathlib import Path

import numpy as np
import pytest
import tifffile

Y, X = np.ogrid[:64, :64]
SCENE = 200 + 20000 * np.exp(-((X - 32) ** 2 + (Y - 32) ** 2) / 700)


def write(frames):
    """The first is golden.tif, and the rest are lot/1.tif and so on."""
    Path("lot").mkdir()
    for number, frame in enumerate(frames):
        name = f"lot/{number}.tif" if number else "golden.tif"
        tifffile.imwrite(name, np.rint(frame).clip(0).astype(np.uint16))


def advice(batch, *options):
    done = batch("lot", "--ref", "golden.tif", *options)
    found = re.findall(r"give (--tolerance [\d.]+%?(?: --min-size \d+)?) \(", done.err)
    assert len(found) == done.err.count("--tolerance") or not found
    return done, found[0].split() if found else None


def flats(rng):
    return [rng.normal(5000 * gain, 50, (64, 64)) for gain in rng.normal(1, 0.002, 13)]


def scenes(rng):
    return [rng.poisson(SCENE * gain) for gain in rng.normal(1, 0.006, 13)]


def darks(rng):
    return [rng.normal(level, 1, (64, 64)) for level in rng.normal(3, 0.15, 13)]


def darks_with_blinking_pixels(rng):
    frames = darks(rng)
    for frame in frames[1:]:
        frame[tuple(rng.integers(64, size=2))] += 40
    return frames


@pytest.mark.parametrize(
    ("make", "unit", "most", "test"),
    [
        (flats, "%", 1, "sum"),
        (scenes, "%", 5, "scan"),
        (darks, "", 1, "sum"),
        (darks_with_blinking_pixels, "", 1, "scan"),
    ],
)
def test_the_advice_passes_the_good_frames_and_no_gross_one(batch, rng, make, unit, most, test):
    frames = make(rng)
    frames[3] = 2 * frames[3]
    frames[7][20:30, 20:30] *= 3
    write(frames)
    done, flags = advice(batch)
    assert sum(test in row["failed"] for row in done.rows) > 5
    assert flags[1].lstrip("0123456789.") == unit and float(flags[1].rstrip("%")) <= most
    again, more = advice(batch, *flags)
    assert [row["input"] for row in again.rows if row["failed"]] == ["lot/3.tif", "lot/7.tif"]
    assert more is None


def test_it_stands_once_in_the_summary_and_on_the_page(batch, rng):
    write(flats(rng))
    done, flags = advice(batch, "--html", "r.html", "--csv", "r.csv")
    assert done.code == 1 and "tiny" not in done.err
    page = Path("r.html").read_text("utf-8")
    assert " ".join(flags) in page and page.count("drifting lamp") == 1
    assert Path("r.csv").read_text("utf-8").count("lot-tolerance") == 1


@pytest.mark.parametrize("fault", ["none", "large", "local", "local in a drift"])
def test_no_advice_for_chance_or_for_real_faults(batch, rng, fault):
    frames = flats(rng)[:7] if "drift" in fault else list(rng.normal(5000, 50, (7, 64, 64)))
    for frame in frames[1:]:
        frame *= 0.8 if fault == "large" else 1
        frame[20:26, 20:26] -= 200 * ("local" in fault)
    write(frames)
    assert advice(batch)[1] is None
