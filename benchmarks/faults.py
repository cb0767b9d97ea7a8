"""Scenes against ordinary camera and pipeline faults, beside SSIM, and good pairs.

    pip install -e ".[bench]"
    python benchmarks/faults.py faults
    python benchmarks/faults.py good --pairs 102
    python benchmarks/faults.py noise

Prints the tables of docs/validation/pairs.md. The tests were designed on the scenes that
`--design` selects; the default ones were set aside.

ELPV is by Buerhop-Lutz, Deitsch and others, under CC BY-NC-SA 4.0.
"""

import argparse
from collections import Counter

import numpy as np
from fault_models import COLOUR_FAULTS, FAULTS, GOOD_PAIRS, expose, scenes
from skimage.metrics import structural_similarity

import imgtest

LEVEL = 0.001  # for the mean, so that its own false alarms do not count as finds
SSIM_PAIRS = 5  # good pairs of the same scene, which set SSIM's threshold
SSIM_DEVIATIONS = 8  # Student's prediction limit for five pairs at about 0.1%
USUAL_SSIM = 0.95  # the threshold of a script that has no good pairs to learn from
SMALLEST = 0.5  # a fault that changes a scene by less of the noise's deviation is left out
TESTS = {"sum": "Mean", "scan": "Scan", "detail": "Detail", "noise": "Noise"}


def channel_axis(image):
    return -1 if image.ndim == 3 else None


def ssim(frame, ref):
    axis = channel_axis(ref)
    return structural_similarity(frame, ref, data_range=np.ptp(ref), channel_axis=axis)


def outcomes(rng, changed, ref, ssim_limit):
    """The names of the columns in which one pair counts."""
    frame = expose(rng, changed)
    options = {"level": LEVEL, "channel_axis": channel_axis(ref)}
    result, similarity = imgtest.check(frame, ref, **options), ssim(frame, ref)
    facts = {
        "Pairs": True,
        "Failed": not result,
        "Failed with 1.2x": not (result and imgtest.check(frame, ref, max_noise="1.2x", **options)),
        "SSIM 0.95": similarity < USUAL_SSIM,
        "SSIM learnt": similarity < ssim_limit,
    }
    return [name for name, holds in facts.items() if holds] + [
        TESTS[test] for test in result.failed
    ]


def faults(design):
    rng, counts = np.random.default_rng(1), {name: Counter() for name in FAULTS | COLOUR_FAULTS}
    missed = {name: [] for name in counts}
    for scene, light in scenes(design).items():
        ref = expose(rng, light)
        good = [ssim(expose(rng, light), ref) for _ in range(SSIM_PAIRS)]
        limit = np.mean(good) - SSIM_DEVIATIONS * np.std(good, ddof=1)
        for name, fault in (FAULTS | COLOUR_FAULTS if light.ndim == 3 else FAULTS).items():
            changed = fault(light)
            if name != "No fault" and np.mean((changed - light) ** 2) < SMALLEST**2 * light.mean():
                continue
            found = outcomes(rng, changed, ref, limit)
            counts[name].update(found)
            if "Failed" not in found and name != "No fault":
                missed[name].append(scene)
    counts["All faults"] = sum((c for name, c in counts.items() if name != "No fault"), Counter())
    columns = ["Pairs", "Failed", *TESTS.values(), "Failed with 1.2x", "SSIM 0.95", "SSIM learnt"]
    print("|", " | ".join(["Fault", *columns, "Missed"]), "|")
    print("|---|" + "--:|" * len(columns) + "---|")
    for name, count in counts.items():
        cells = (str(count[column]) for column in columns)
        print("|", " | ".join([name, *cells, ", ".join(missed.get(name, []))]), "|")


def good(design, pairs):
    lights = [light for light in scenes(design).values() if light.ndim == 2]
    print("| Good pair | Scan | Detail | Noise | Any of the three |\n|---|--:|--:|--:|--:|")
    for name, (make, options) in GOOD_PAIRS.items():
        rng, count = np.random.default_rng(2), Counter()
        for index in range(pairs):
            failed = set(imgtest.check(*make(rng, lights[index % len(lights)]), **options).failed)
            count.update(failed, any=bool(failed - {"sum"}))
        rates = (f"{count[test] / pairs:.1%}" for test in ("scan", "detail", "noise", "any"))
        print("|", " | ".join([name, *rates]), "|", flush=True)


def noise(design):
    print("| Input's noise | Told | Input, stated / true | Reference, stated / true | Over 1.5x |")
    print("|---|--:|--:|--:|--:|")
    lights = [light for light in scenes(design).values() if light.ndim == 2]
    for factor in (0.25, 1, 1.5, 2, 3, 10):
        rng, ratios, over = np.random.default_rng(3), [], 0
        for light in lights:
            frame, ref = expose(rng, light, factor), expose(rng, light)
            result = imgtest.check(frame, ref, max_noise="1.5x")
            over += "noise" in result.failed
            if result.noise.input is not None:
                true = [np.std(image - light) for image in (frame, ref)]
                ratios.append(np.divide([result.noise.input, result.noise.reference], true))
        ranges = [f"{part.min():.2f} to {part.max():.2f}" for part in np.transpose(ratios)]
        told = f"{len(ratios)} of {len(lights)}"
        print("|", " | ".join([f"{factor:g}x", told, *ranges, str(over)]), "|")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", choices=["faults", "good", "noise"])
    parser.add_argument("--pairs", type=int, default=102, help="good pairs of each kind")
    parser.add_argument("--design", action="store_true", help="use the scenes of the design")
    arguments = parser.parse_args()
    if arguments.table == "good":
        good(arguments.design, arguments.pairs)
    else:
        {"faults": faults, "noise": noise}[arguments.table](arguments.design)
