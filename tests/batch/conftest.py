import json
from pathlib import Path

import numpy as np
import pytest
import tifffile


@pytest.fixture
def save():
    """Write a noisy frame below the working folder: good, shifted in level, or with a spot."""
    rng = np.random.default_rng(7)

    def write(name, offset=0, spot=0):
        pixels = rng.normal(1000 + offset, 10, (48, 48))
        pixels[10:16, 20:28] += spot
        pixels[30:36, 8:16] -= spot
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(name, np.rint(pixels).astype(np.uint16))

    return write


@pytest.fixture
def lot(save):
    """golden.tif, and lot/c1.tif to lot/c12.tif of which c3 has spots and c10 is darker."""
    save("golden.tif")
    for number in range(1, 13):
        save(f"lot/c{number}.tif", offset=-20 * (number == 10), spot=200 * (number == 3))
    return ("lot", "--ref", "golden.tif", "--level", 1e-6, "--scan-level", 1e-6)


@pytest.fixture
def batch(cli):
    """Run the command with --json, and add its ``rows`` and their ``verdicts`` by input."""

    def run(*arguments):
        done = cli("batch", *arguments, "--json")
        done.rows = [json.loads(line) for line in done.out.splitlines()]
        done.verdicts = {Path(row["input"]).as_posix(): row["verdict"] for row in done.rows}
        done.err = " ".join(done.err.split())
        return done

    return run
