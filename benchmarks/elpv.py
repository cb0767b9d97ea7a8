"""Both kinds of baseline and AnomalyDINO on ELPV cells. Prints a table of validation/cells.md.

    pip install -e ".[model,bench]"     # for anomalydino also torch and transformers
    python benchmarks/elpv.py

Cells labelled 0 are good, and those labelled 1 are bad. The files are cut into runs of 60, since
neighbours come from one module. Even draws learn from the even runs and test the odd ones, and odd
draws do the reverse.

ELPV is by Buerhop-Lutz, Deitsch and others, under CC BY-NC-SA 4.0.
"""

import argparse
import functools
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import elpv_dataset
import imageio.v3 as iio
import numpy as np
from scipy import stats

import imgtest
from imgtest.detectors.features.exposure import Exposure, quantiles_of
from imgtest.detectors.features.network import Network

DATA = Path(elpv_dataset.__file__).parent / "data"
PATHS, LABELS, WAFERS = np.loadtxt(DATA / "labels.csv", str, unpack=True)
GOOD, BAD = LABELS.astype(float) == 0, LABELS.astype(float) == 1
RUNS = np.arange(len(PATHS)) // 60
SET_ASIDE = RUNS % 2 == 1
FIGURES = {"AUROC": ".3f", "False alarms": ".1%", "p < 0.001": ".1%", "Caught": ".0%"}
SETTINGS = ["model:8", "model:50", "model:50+20", "model:50+spots", "template:50"]
KEPT_PICTURES = 900  # whose features stay in memory, at 2 MB each


def cell(index):
    return iio.imread(DATA / PATHS[index])


def auroc(good, bad):
    return stats.mannwhitneyu(bad, good).statistic / len(good) / len(bad)


def print_row(*values):
    print("|", " | ".join(map(str, values)), "|", flush=True)


def print_heading(*names):
    print_row(*names)
    print("|---" * len(names) + "|")


def remembering(describe):
    """``describe(owner, picture)``, computed once for each picture by the first owner."""
    owners = []

    @functools.lru_cache(KEPT_PICTURES)
    def of_bytes(data, dtype, shape):
        return describe(owners[0], np.frombuffer(data, dtype).reshape(shape))

    def remembered(owner, picture):
        owners[:] = owners or [owner]
        return of_bytes(picture.tobytes(), picture.dtype, picture.shape)

    return remembered


@contextmanager
def shared_features(images):
    """Lets all draws share the forward passes, which take most of the time.

    For that they must share the grey scale of the network's input, so it is learnt from ``images``.
    """
    exposure = Exposure.learn([quantiles_of(image) for image in images])
    with (
        mock.patch.object(Exposure, "learn", return_value=exposure),
        mock.patch.object(Network, "describe", remembering(Network.describe)),
    ):
        yield


def baseline_judge(good, rejects, **options):
    """A function from an image to its score, whether it fails, and whether a p is below 0.001."""
    baseline = imgtest.calibrate(good, bad=rejects or None, **options)

    def judge(image):
        result = imgtest.check(image, baseline=baseline)
        return result.score, not result, min(result.pvalue, result.scan_pvalue) < 0.001

    return judge


@functools.cache
def peer():
    from anomalydino import AnomalyDino

    AnomalyDino.features = remembering(AnomalyDino.features)
    return AnomalyDino()


def peer_judge(cells, rejects):
    """It has no threshold."""
    peer().learn(cells)
    return lambda image: (peer().score(image), np.nan, np.nan)


JUDGES = {
    "model": functools.partial(baseline_judge, model="dinov2"),
    "template": baseline_judge,
    "anomalydino": peer_judge,
}


def with_bright_spot(image, rng):
    """A kind of flaw that no real bad cell has."""
    y, x = np.indices(image.shape) - rng.uniform(50, 250, (2, 1, 1))
    return (image * (1 + 0.7 * np.exp(-(x**2 + y**2) / 200))).clip(0, 255).astype(image.dtype)


def draw(pool, setting, seed):
    """The good cells and rejects of a setting such as "50", "50+20" or "50+spots"."""
    count, _, rejects = setting.partition("+")
    rng = np.random.default_rng(seed)
    good, bad = (rng.permutation(np.flatnonzero(pool & label)) for label in (GOOD, BAD))
    if rejects == "spots":
        flawed = [with_bright_spot(cell(index), rng) for index in good[-5:]]
    else:
        flawed = list(map(cell, bad[: int(rejects or 0)]))
    return list(map(cell, good[: int(count)])), flawed


def measure(judge, good_images, bad_images):
    """The `FIGURES`."""
    good, bad = (np.array(list(map(judge, each))).T for each in (good_images, bad_images))
    return auroc(good[0], bad[0]), good[1].mean(), good[2].mean(), bad[1].mean()


def summary(values, form):
    if np.isnan(values).any():
        return ""
    return f"{values.mean():{form}} ({values.min():{form}} to {values.max():{form}})"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("settings", nargs="*", default=SETTINGS, help="METHOD:GOOD[+REJECTS]")
    parser.add_argument("--wafers", nargs="+", default=["mono", "poly"])
    parser.add_argument("--draws", type=int, default=2, help="of the cells to learn from")
    parser.add_argument("--tested", type=int, default=100, help="good cells, and as many bad")
    options = parser.parse_args()
    print_heading("Wafer", "Setting", *FIGURES)
    for wafer in options.wafers:
        rng, kind = np.random.default_rng(0), wafer == WAFERS
        halves = kind & ~SET_ASIDE, kind & SET_ASIDE
        tested = [
            [
                list(map(cell, rng.permutation(np.flatnonzero(half & label))[: options.tested]))
                for label in (GOOD, BAD)
            ]
            for half in halves[::-1]
        ]
        with shared_features(map(cell, np.flatnonzero(halves[0] & GOOD))):
            for method, setting in (each.split(":") for each in options.settings):
                found = [
                    measure(
                        JUDGES[method](*draw(halves[seed % 2], setting, seed)), *tested[seed % 2]
                    )
                    for seed in range(options.draws)
                ]
                figures = map(summary, np.transpose(found), FIGURES.values())
                print_row(wafer, f"{method}:{setting}", *figures)


if __name__ == "__main__":
    main()
