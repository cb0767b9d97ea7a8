"""False alarms and power against golden frames, also with bad images among the good.

    python benchmarks/baseline_rates.py real flat/ dark/  # series of 40 or more frames, in order
    python benchmarks/baseline_rates.py simulated         # kinds of noise, 96 x 128 pixels
    python benchmarks/baseline_rates.py memory            # means that are correlated in time
    python benchmarks/baseline_rates.py bad [flat/]       # a fifth of the set is bad

Prints the tables of docs/validation/frames.md.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import ndimage, signal, stats

import imgtest
from imgtest.inference.serial import serial_correlation
from imgtest.pipeline.checkers import make_checker
from imgtest.settings import Settings

SHAPE = (96, 128)
SCENE = 1000 + 19000 * np.sin(np.linspace(0, 9, SHAPE[1])) ** 2 * np.ones(SHAPE)
PATCH = np.s_[40:48, 56:64]
DEPTH = 1.25  # of the patch, in deviations of a pixel's noise
GOLDEN, SETS = 10, 30  # frames in a simulated set, and the sets that share the checks
CHECKS = 300  # of a simulated row
STRIDE = 5  # a set of real golden frames starts at every fifth frame
GATE = 0.001  # both levels of the recipes for CI, which Holm's correction divides by the lot
MEAN_SETS = 4000


def spotted(rng, rate):
    frame = rng.normal(100, 3, SHAPE)
    for _ in range(rng.poisson(rate)):
        y, x, side = rng.integers(SHAPE[0]), rng.integers(SHAPE[1]), rng.integers(1, 4)
        frame[y : y + side, x : x + side] += rng.uniform(30, 300)
    return frame


def smooth_bands(rng):
    """Some 14 rows wide, with half the deviation of a pixel's noise."""
    bands = ndimage.gaussian_filter1d(rng.normal(0, 5.6, SHAPE[0]), 4, mode="wrap")
    return rng.normal(100 + bands[:, None], 3, SHAPE)


NOISES = {
    "Photon noise, flicker": lambda rng: rng.poisson(SCENE * rng.normal(1, 0.002)),
    "0.2 counts, rounded": lambda rng: np.rint(rng.normal(20 + SCENE / 2000, 0.2)).astype(np.uint8),
    "Row noise": lambda rng: rng.normal(rng.normal(100, 2, (SHAPE[0], 1)), 3, SHAPE),
    "Smooth bands": smooth_bands,
    "3 bright spots a frame": lambda rng: spotted(rng, 3),
    "A spot in 1 frame of 10": lambda rng: spotted(rng, 0.1),
}


def foreign(rng, frame):
    """Another scene of the same brightness."""
    field = ndimage.gaussian_filter(rng.normal(size=frame.shape), 6)
    return (frame.mean() * (1 + 0.3 * field / field.std())).clip(0)


BAD = {
    "None": lambda rng, frame: frame,
    "Black": lambda rng, frame: rng.poisson(frame / 100),
    "Overexposed": lambda rng, frame: (3.0 * frame).clip(0, 1.5 * frame.max()),
    "Foreign": foreign,
    "Half black": lambda rng, frame: frame * (np.arange(frame.shape[1]) > frame.shape[1] / 2),
}


def patched(frames, others):
    """``frames`` with a darker patch. The ``others`` help to tell the noise there."""
    variances = np.var([frame[PATCH] for frame in (*frames, *others)], axis=0, ddof=1)
    for frame in frames:
        frame = frame.astype(float)
        frame[PATCH] -= DEPTH * np.sqrt(np.median(variances))
        yield frame


def finds_the_patch(result):
    rows, columns = PATCH
    return any(
        columns.start - region.width < region.x < columns.stop
        and rows.start - region.height < region.y < rows.stop
        for region in result.regions
    )


def trial(good, unseen):
    """The shares that fail each test, whether the recipe for CI fails the lot, and the power."""
    checker = make_checker(good if len(good) > 1 else good[0], None, Settings())
    sound, faulty = (
        [checker.run(checker.open(frame)).result for frame in frames]
        for frames in (unseen, patched(unseen[::5], good))
    )
    alarms = np.mean([["sum" in each.failed, "scan" in each.failed] for each in sound], axis=0)
    least = min(test.pvalue for each in sound for test in each.tests if test.level)
    return [*alarms, least < GATE / len(unseen), np.mean(list(map(finds_the_patch, faulty)))]


def trial_with_bad_images(rng, frames, count, spoil):
    """The shares of bad and of sound images that are left out, and of faults that are found."""
    good, unseen, bad = frames[:count], frames[count:][:4], count // 5
    good = [np.rint(spoil(rng, frame)) for frame in good[:bad]] + good[bad:]
    baseline = imgtest.calibrate([frame.astype(np.uint16) for frame in good])
    named = np.array([int(name.split()[-1]) for name in baseline.outliers])
    dim = [not imgtest.check(frame * 0.95, baseline=baseline) for frame in unseen]
    faulty = patched(unseen, good[bad:])
    found = [finds_the_patch(imgtest.check(frame, baseline=baseline)) for frame in faulty]
    left_out = np.sum(named <= bad) / bad, np.sum(named > bad) / (count - bad)
    return *left_out, np.mean(dim), np.mean(found)


def show(name, count, trials):
    rates = " | ".join(f"{rate:.1%}" for rate in np.mean(trials, 0))
    print(f"| {name} | {count} | {rates} |", flush=True)


def read(folder):
    return imgtest.read(folder, channel="grey").pixels[..., 0]


def heading():
    print("| Noise | Golden frames | Mean test | Scan | Lots that the gate fails | Patch found |")
    print("|---|" + "--:|" * 5)


def real(rng, folders):
    """Neighbouring frames are the golden ones, and all others of the series are checked."""
    heading()
    for folder in folders:
        frames = list(read(folder))
        for count in (1, 4, 10, 25):
            starts = range(0, len(frames) - count + 1, STRIDE)
            sets = ((frames[s : s + count], frames[:s] + frames[s + count :]) for s in starts)
            trials = [trial(*each) for each in sets]
            show(folder.name, count, trials)
            print(f"  {len(trials)} sets; the mean test in the worst: {np.max(trials, 0)[0]:.0%}")


def simulated(rng, folders):
    heading()
    for name, draw in NOISES.items():
        sets = ([draw(rng) for _ in range(GOLDEN + CHECKS // SETS)] for _ in range(SETS))
        show(name, GOLDEN, [trial(frames[:GOLDEN], frames[GOLDEN:]) for frames in sets])


def memory(rng, folders):
    """The chance that a later mean fails at 5%, as allowed for and if taken as independent."""
    print("| Correlation | 4 frames | 10 frames | 25 frames |\n|--:|--:|--:|--:|")
    for r in (0, 0.4, 0.7):
        noise = rng.normal(0, np.sqrt(1 - r**2), (MEAN_SETS, 100))
        series, cells = signal.lfilter([1], [1, -r], noise), []
        for count in (4, 10, 25):
            means = series[:, -count:]
            found = [serial_correlation(each[:, None]) for each in means]
            widening, dof = np.transpose([(each.widening, each.dof) for each in found])
            factors = np.sqrt(widening) * stats.t.isf(0.025, dof), stats.t.isf(0.025, count - 1)
            spread, centre = means.std(axis=1, ddof=1) * np.sqrt(1 + 1 / count), means.mean(axis=1)
            rates = [2 * stats.norm.sf(centre + factor * spread).mean() for factor in factors]
            cells.append("{:.1%} ({:.1%})".format(*rates))
        print(f"| {r} | {' | '.join(cells)} |")


def bad(rng, folders):
    """Real frames are cut to the size of the simulated ones."""
    print("| First fifth | Images | Left out | Others left out | 5% dimmer fails | Patch found |")
    print("|---|" + "--:|" * 5)
    drawn = [NOISES["Photon noise, flicker"](rng) for _ in range(50)]
    frames = read(folders[0])[:, : SHAPE[0], : SHAPE[1]] if folders else drawn
    for name, spoil in BAD.items():
        for count in (10, 25):
            orders = [list(rng.permutation(frames)) for _ in range(5)]
            show(name, count, [trial_with_bad_images(rng, order, count, spoil) for order in orders])


if __name__ == "__main__":
    tables = {table.__name__: table for table in (real, simulated, memory, bad)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", choices=tables)
    parser.add_argument("series", nargs="*", type=Path, help="folders of repeated frames")
    arguments = parser.parse_args()
    tables[arguments.table](np.random.default_rng(0), arguments.series)
