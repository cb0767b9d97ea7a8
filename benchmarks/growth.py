"""Processor time and memory of `evaluate` and of the page of a batch, at ten times the files.

    python benchmarks/growth.py [FILES]

The frames have 128 x 128 pixels. A tenth are rejects, of which half are too faint to fail. The
time includes that of the workers; the memory is the peak of the largest process. Linux only.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile

COMMANDS = {
    "evaluate": "evaluate --good good --bad bad",
    "evaluate --html": "evaluate --good good --bad bad --html page.html",
    "batch --html": "batch good bad --html page.html",
}


def write_frames(folder: Path, count: int) -> None:
    rng = np.random.default_rng(0)
    tifffile.imwrite(folder / "golden.tif", np.full((128, 128), 1000, np.uint16))
    for number in range(count):
        frame = rng.normal(1000, 10, (128, 128))
        frame[40:48, 60:76] -= 50 * (number % 20 == 0)
        path = folder / ("good" if number % 10 else "bad") / f"{number}.tif"
        path.parent.mkdir(exist_ok=True)
        tifffile.imwrite(path, np.rint(frame).astype(np.uint16))


def measure(command: str, folder: Path) -> tuple[float, float]:
    """Seconds and MiB."""
    arguments = [sys.executable, "-m", "imgtest", *command.split(), "--ref", "golden.tif", "-q"]
    process = subprocess.Popen(arguments, cwd=folder, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode in (0, 1), command
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    fewer = int(sys.argv[1]) if sys.argv[1:] else 300
    print("| Command | Files | Seconds | MiB | Page, MB |")
    for count in fewer, 10 * fewer:
        with tempfile.TemporaryDirectory() as name:
            write_frames(folder := Path(name), count)
            if count == fewer:
                measure(COMMANDS["batch --html"], folder)  # compiles the kernels
            for title, command in COMMANDS.items():
                seconds, memory = measure(command, folder)
                page = (folder / "page.html").stat().st_size / 1e6 if "--html" in command else 0
                print(
                    f"| {title} | {count} | {seconds:.1f} | {memory:.0f} | {page:.1f} |", flush=True
                )


if __name__ == "__main__":
    main()
