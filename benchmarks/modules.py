"""False alarms and detections of `check --grid`, for docs/validation/modules.md.

    python benchmarks/modules.py [TRIAL...] [--modules 40] [--seed 1] [--real FOLDER]

Modules are tiled from real cells (`pip install elpv-dataset`), and photographed twice by a
simulated camera. FOLDER holds the real pictures that docs/validation/modules.md names.
"""

import argparse
import time
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import elpv_dataset
import numpy as np

import imgtest

ROWS, COLUMNS, SIDE = 6, 10, 120
GOOD_MODULES = 6  # for a baseline
ELPV = Path(elpv_dataset.__file__).parent / "data"
NUMBERS = [(5, 6), (5, 10), (6, 10), (10, 5), (3, 4), (4, 3), (5, 16), (6, 16), (10, 16)]
REAL_PAIRS = [(f"picture_{a:02}", f"picture_{b:02}") for a, b in NUMBERS]
REAL_PAIRS += [("EL_mod_pos1", "EL_mod_pos2"), ("EL_mod_pos2", "EL_mod_pos1")]


@dataclass(frozen=True)
class Camera:
    photons: float = 4000  # in a pixel of a bright cell
    blur: float = 0.6  # pixels
    offset: float = 200
    jpeg: bool = False

    def picture(self, flat: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """From a new position, with another lens and exposure."""
        size = np.array(flat.shape[::-1])
        frame, unit = (1.25 * size).astype(int), np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
        seen = (unit + 0.125 + rng.uniform(-0.03, 0.03, (4, 2))) * size
        back = cv2.getPerspectiveTransform(np.float32(seen), np.float32(unit * size))
        outwards = np.float32(np.dstack(np.meshgrid(*map(np.arange, frame))) - frame / 2)
        radius2 = (outwards**2).sum(axis=-1, keepdims=True) / float(frame @ frame / 4)
        straight = np.float32(frame / 2) + outwards * (1 + rng.uniform(0, 0.08) * radius2)
        light = cv2.remap(flat, cv2.perspectiveTransform(straight, back), None, cv2.INTER_CUBIC)
        light = cv2.GaussianBlur(light.clip(0), (0, 0), self.blur)
        light *= rng.uniform(0.7, 1.3) / (1 + rng.uniform(0.1, 0.4) * radius2[..., 0]) ** 2
        counts = rng.poisson(self.photons * light) + rng.normal(0, 3, light.shape)
        if not self.jpeg:
            return np.rint(counts + self.offset).astype("uint16")
        grey = np.rint(200 * (counts / self.photons).clip(0, 1.7) ** (1 / 2.2)).astype("uint8")
        return cv2.imdecode(cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, 85])[1], 0)


GOOD = Camera()
CAMERAS = {
    "4,000 photons": (GOOD, GOOD),
    "100 photons": (Camera(100), Camera(100)),
    "25 photons": (Camera(25), Camera(25)),
    "JPEG with gamma, 1,000 photons": (Camera(1000, jpeg=True),) * 2,
    "input blurred by 1.5 pixels": (GOOD, replace(GOOD, blur=1.5)),
    "reference blurred by 1.5 pixels": (replace(GOOD, blur=1.5), GOOD),
}


def dim(share):
    return lambda rng: np.full((SIDE, SIDE), 1 - share)


def corner(rng):
    """A twentieth of the cell keeps 60% of its light."""
    inside = np.add.outer(np.arange(SIDE), np.arange(SIDE)) < 0.32 * SIDE
    return np.rot90(np.where(inside, 0.6, 1), rng.integers(4))


def crack(width, depth):
    """A winding line of half the cell's side. Its depth is that before the lens's blur."""

    def draw(rng):
        angles = rng.uniform(0, np.pi) + np.cumsum(rng.normal(0, 0.15, 12))
        path = np.cumsum(np.column_stack([np.cos(angles), np.sin(angles)]), axis=0) * SIDE / 22
        path += rng.uniform(0.35, 0.65, 2) * SIDE - path.mean(axis=0)
        fine = np.zeros((8 * SIDE,) * 2, np.float32)
        cv2.polylines(fine, [np.int32(8 * path)], False, 1, 8 * width - 1)
        return 1 - depth * cv2.resize(fine, (SIDE, SIDE), interpolation=cv2.INTER_AREA)

    return draw


DEFECTS = {
    "7% dimmer": dim(0.07),
    "15% dimmer": dim(0.15),
    "dead": dim(0.98),
    "dark corner": corner,
    "crack 2 px, 30%": crack(2, 0.3),
    "crack 2 px, 60%": crack(2, 0.6),
    "crack 1 px, 60%": crack(1, 0.6),
}


def real_cells(rng):
    """Sixty neighbours in the data set, which mostly come from one module, whatever their state."""
    paths = np.loadtxt(ELPV / "labels.csv", str)[:, 0]
    first = 60 * rng.integers(len(paths) // 60)
    read = (cv2.imread(str(ELPV / path), 0) for path in paths[first : first + ROWS * COLUMNS])
    cells = np.float32([cv2.resize(c, (SIDE, SIDE), interpolation=cv2.INTER_AREA) for c in read])
    return cells / np.quantile(cells, 0.75)


def checked(before, after, cameras, rng, **options):
    """The result, or None if there is no verdict."""
    flats = (
        np.block([list(row) for row in c.reshape(ROWS, -1, SIDE, SIDE)]) for c in (before, after)
    )
    earlier, later = (c.picture(np.float32(f), rng) for c, f in zip(cameras, flats, strict=True))
    try:
        return imgtest.check(later, earlier, grid=(ROWS, COLUMNS), **options)
    except imgtest.InputError:
        return None


def failing(*pair, **options):
    """Which cells fail, or None if there is no verdict."""
    result = checked(*pair, **options)
    return None if result is None else np.array([cell.verdict == "fail" for cell in result.cells])


def unchanged(pairs, rng):
    print("| Camera | Tolerance | Unchanged modules that fail | No verdict |\n|---|---|---|---|")
    trials = [(name, "10%") for name in CAMERAS] + [(name, 0) for name in list(CAMERAS)[:2]]
    for name, tolerance in trials:
        modules = (real_cells(rng) for _ in range(pairs))
        found = [failing(c, c, CAMERAS[name], rng, tolerance=tolerance) for c in modules]
        judged = [cells.any() for cells in found if cells is not None]
        print(f"| {name} | {tolerance} | {sum(judged)} of {len(judged)} | {pairs - len(judged)} |")


def damaged(pairs, rng):
    """Each defect goes into three cells of every module."""
    print("| Camera |", " | ".join(DEFECTS), "| other cells |\n|" + "---|" * (len(DEFECTS) + 2))
    for name, cameras in CAMERAS.items():
        failed, judged = Counter(), Counter()
        for _ in range(pairs):
            before, kinds = real_cells(rng), np.array([*DEFECTS] * 3 + [""] * 60)[:60]
            rng.shuffle(kinds)
            after = before * [DEFECTS.get(kind, dim(0))(rng) for kind in kinds]
            if (found := failing(before, after, cameras, rng)) is not None:
                failed.update(kinds[found])
                judged.update(kinds)
        shares = (f"{failed[kind] / judged[kind]:.0%}" for kind in DEFECTS)
        print(f"| {name} |", " | ".join(shares), f"| {failed['']} of {judged['']:,} |")


def widespread(pairs, rng):
    """Many cells keep 70% of their light, which a fit of shading or exposure could hide."""
    print("| Cells that got darker | Modules with every cell right | No verdict |\n|---|---|---|")
    row, column = np.divmod(np.arange(ROWS * COLUMNS), COLUMNS)
    patterns = {
        "two rows": lambda: row < 2,
        "the left half": lambda: column < COLUMNS / 2,
        "all along the frame": lambda: (row % (ROWS - 1) == 0) | (column % (COLUMNS - 1) == 0),
        "50 of 60 at random": lambda: rng.permutation(60) < 50,
    }
    for name, pattern in patterns.items():
        right = []
        for _ in range(pairs):
            before, darker = real_cells(rng), pattern()
            after = before * np.where(darker, 0.7, 1)[:, None, None]
            if (found := failing(before, after, (GOOD, GOOD), rng)) is not None:
                right.append(np.array_equal(found, darker))
        print(f"| {name} | {sum(right)} of {len(right)} | {pairs - len(right)} |")


def identity(pairs, rng):
    """Over all cameras. The worst case of the same module has new damage in every cell."""
    print("| After | `turned` | `another-module` | Neither | No verdict |\n" + "|---" * 5 + "|")
    changes = {
        "turned": lambda cells: cells[::-1, ::-1, ::-1],
        "another module": lambda cells: real_cells(rng),
        "a crack and a dark corner in every cell": lambda cells: (
            cells * [crack(2, 0.6)(rng) * corner(rng) for _ in cells]
        ),
    }
    for name, change in changes.items():
        found = Counter()
        for cameras in [*CAMERAS.values()] * pairs:
            result = checked(before := real_cells(rng), change(before), cameras, rng)
            codes = ["refused"] if result is None else [w.code for w in result.warnings]
            found.update({*codes} & {"turned", "another-module", "refused"} or ["neither"])
        counts = (found[key] for key in ("turned", "another-module", "neither", "refused"))
        print(f"| {name} |", " | ".join(map(str, counts)), "|")


def baselines(modules, rng):
    """Mono cells at random. A module has 4 x 6 of them, and a bad module has two bad ones."""
    paths, grades, wafers = np.loadtxt(ELPV / "labels.csv", str, unpack=True)
    good, bad = (rng.permutation(paths[(wafers == "mono") & (grades == g)]) for g in ("0.0", "1.0"))
    learnt, others = good[: 24 * GOOD_MODULES].reshape(-1, 24), good[24 * GOOD_MODULES :]

    def picture(names):
        cells = np.float32([cv2.imread(str(ELPV / name), 0) for name in names]) / 160
        flat = np.block([list(row) for row in cells.reshape(4, 6, *cells.shape[1:])])
        return GOOD.picture(
            cv2.resize(flat, None, fx=0.6, fy=0.6, interpolation=cv2.INTER_AREA), rng
        )

    def verdicts(names, baseline):
        try:
            return [cell.verdict for cell in imgtest.check(picture(names), baseline=baseline).cells]
        except imgtest.InputError:
            return None

    print(
        "| Baseline | Good modules that fail | Their suspect cells | Bad modules that fail |",
        end="",
    )
    print(" Bad cells that fail | or are suspect | No verdict |\n" + "|---" * 7 + "|")
    pictures = np.array([picture(names) for names in learnt])
    sound = others[: 24 * modules].reshape(-1, 24)
    flawed = [[*bad[2 * n : 2 * n + 2], *names[2:]] for n, names in enumerate(sound)]
    for name, model in ("template", None), ("dinov2", "dinov2"):
        baseline = imgtest.calibrate(pictures, grid=(4, 6), model=model)
        of_good, of_bad = (
            np.array([found for names in lot if (found := verdicts(names, baseline))])
            for lot in (sound, flawed)
        )
        marks = (
            (of_good == "fail").any(axis=1),
            of_good == "suspect",
            (of_bad == "fail").any(axis=1),
            of_bad[:, :2] == "fail",
            of_bad[:, :2] != "pass",
        )
        shares = " | ".join(f"{mark.sum()} of {mark.size}" for mark in marks)
        print(f"| {name} | {shares} | {2 * len(sound) - len(of_good) - len(of_bad)} |")


def real(folder):
    print("| Before | After | Failing cells | Suspect | CPU seconds |\n|---|---|---|---|---|")
    for before, after in REAL_PAIRS:
        start = time.process_time()
        result = imgtest.check(folder / f"{after}.jpg", folder / f"{before}.jpg", grid="auto")
        seconds = time.process_time() - start
        names = (
            ", ".join(cell.name for cell in result.cells if cell.verdict == verdict) or "none"
            for verdict in ("fail", "suspect")
        )
        print(f"| {before} | {after} |", " | ".join(names), f"| {seconds:.1f} |")


# Each divides --modules by this.
TRIALS = {unchanged: 1, damaged: 4, widespread: 4, baselines: 1, identity: 4}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "trials", nargs="*", metavar="TRIAL", help=", ".join(trial.__name__ for trial in TRIALS)
    )
    parser.add_argument("--modules", type=int, default=40, help="unchanged, for each camera")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--real", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    for index, (trial, share) in enumerate(TRIALS.items()):
        if trial.__name__ in arguments.trials or not arguments.trials:
            trial(
                max(arguments.modules // share, 1), np.random.default_rng([arguments.seed, index])
            )
            print(flush=True)
    if arguments.real:
        real(arguments.real)
