"""How often the test behind the warning `drift` fires on steady and on changing series.

    python benchmarks/drift.py

The series are Gaussian AR(1) with a deviation of 1. A step lies at 60% of the run, and counts as
found if it is placed within 6 files. A trend rises evenly over the whole run.
"""

import numpy as np
from scipy import signal

from imgtest.inference.change_point import find_change

RUNS = 2000


def flicker(rng: np.random.Generator, count: int, correlation: float) -> np.ndarray:
    noise = rng.normal(size=(RUNS, count + 50))
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[:, 50:]


def share(runs: np.ndarray, start: int | None = None) -> str:
    changes = filter(None, map(find_change, runs))
    found = sum(start is None or abs(change.start - start) <= 6 for change in changes)
    return f"{found / len(runs):.1%}"


def main() -> None:
    rng = np.random.default_rng(1)
    print("| Files | Steady, r = 0 | 0.4 | 0.7 | 5% rejects | Step of 2.5 | of 5 | Trend of 4 |")
    for count in (20, 30, 50, 100, 1000):
        steady = [share(flicker(rng, count, correlation)) for correlation in (0, 0.4, 0.7)]
        noise, start = flicker(rng, count, 0.4), round(0.6 * count)
        rejects = share(noise - 50 * (rng.random(noise.shape) < 0.05))
        steps = [share(noise + size * (np.arange(count) >= start), start) for size in (2.5, 5)]
        trend = share(noise + np.linspace(0, 4, count))
        print("", count, *steady, rejects, *steps, trend, "", sep=" | ")


if __name__ == "__main__":
    main()
