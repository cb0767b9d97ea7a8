import os
import subprocess
import sys

import numpy as np
import pytest

from imgtest.engine import cache, inline, kernel, thread_map

SCRIPT = """
import sys
import numpy as np
from imgtest.engine import kernel

@kernel
def double(values):
    for index in range(len(values)):
        values[index] *= 2

values = np.arange(3.0)
double(values)
print(values.sum(), "numba" in sys.modules)
"""


def test_a_kernel_is_compiled_once_and_a_damaged_copy_again(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, tmp_path / "script.py"]
        return subprocess.check_output(command, env=environment, text=True).split()

    assert [run(), run()] == [["6.0", "True"], ["6.0", "False"]]
    (stored,) = tmp_path.glob("imgtest/*.kernel")
    stored.write_bytes(stored.read_bytes()[:-9])
    assert run() == ["6.0", "True"]


def test_a_kernel_is_compiled_for_the_processor_that_numba_is_told(tmp_path):
    script = (
        "import sys, numpy, imgtest.scan.windows as windows\n"
        "print(windows.coarsen(numpy.ones((1, 2, 2))).item(), 'numba' in sys.modules)"
    )
    for setting in ({}, {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)} | setting
        printed = subprocess.check_output([sys.executable, "-c", script], env=environment)
        assert printed.split() == [b"4.0", b"False"]
    assert len(list(tmp_path.glob("imgtest/*.kernel"))) == 2


def test_every_kernel_runs_without_numba(samples):
    """A kernel that can raise or allocate cannot be cached, and would cost seconds in each run."""
    script = (
        "import sys, imgtest\n"
        "imgtest.check('cracked.tif', 'golden.tif', tune=True)\n"
        "imgtest.check('cracked.tif', baseline=imgtest.calibrate('good'))\n"
        "imgtest.estimate('stack')\n"
        "print('numba' in sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=samples, text=True)
    assert loaded.strip() == "False"


def test_a_cache_that_cannot_be_written_is_no_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    cache.store("name", b"code")
    assert cache.load("name") is None


@kernel
def add_up(values, total):
    for index in range(len(values)):
        total[0] += values[index]


@pytest.mark.parametrize("writeable", [True, False])
@pytest.mark.parametrize(("part", "expected"), [(slice(None), 10), (slice(3, 5), 7), (slice(0), 0)])
def test_a_kernel_reads_any_array_without_gaps(writeable, part, expected):
    values, total = np.arange(5.0)[part], np.zeros(1)
    values.flags.writeable = writeable
    add_up(values, total)
    assert total[0] == expected


def test_a_kernel_refuses_an_array_with_gaps():
    with pytest.raises(TypeError, match="C-contiguous"):
        kernel(lambda values: None)(np.zeros(9)[::2])


def test_thread_map_keeps_the_order_and_raises_a_jobs_error():
    assert thread_map(lambda n: n * n, range(50)) == [n * n for n in range(50)]
    with pytest.raises(ZeroDivisionError):
        thread_map(lambda n: 1 / n, [3, 2, 0, 1])


@inline
def _twice(value):
    return 2 * value


@pytest.mark.parametrize("broken", ["loader", "private options"])
def test_plain_numba_takes_over(monkeypatch, tmp_path, broken):
    from imgtest.engine import compiler

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    if broken == "loader":
        monkeypatch.setattr("llvmlite.binding.ObjectFileRef.from_data", None)
    else:
        monkeypatch.setitem(compiler._INNER, "_withdrawn", True)

    @kernel
    def double(values):
        for index in range(len(values)):
            values[index] = _twice(values[index])

    values = np.arange(3.0)
    double(values)
    assert values.tolist() == [0, 2, 4]
