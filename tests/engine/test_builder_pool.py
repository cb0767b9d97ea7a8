import subprocess
import sys
from pathlib import Path

import pytest

from imgtest.engine import builder_pool, cache
from imgtest.engine.variant import Variant

LOOPS = """
from imgtest.engine import kernel

@kernel
def clear(values):
    values[0] = 0
"""


@pytest.fixture
def variants(tmp_path, monkeypatch):
    """Two variants that stand for the usual ones, and an empty cache."""
    (tmp_path / "loops.py").write_text(LOOPS)
    lines = ["loops clear <f4:1", "loops clear <f8:1"]
    (tmp_path / "usual.txt").write_text("\n".join([*lines, "loops renamed <f4:1"]))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(builder_pool, "USUAL", tmp_path / "usual.txt")
    monkeypatch.setattr(builder_pool, "_built", {})
    monkeypatch.setattr(builder_pool, "_built_here", [])
    return [Variant.parse(line) for line in lines]


def test_the_usual_kernels_are_built_together_whatever_numbas_settings(variants, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setenv("NUMBA_NUM_THREADS", "0")
    assert builder_pool.build(variants[0]) == cache.load(variants[0].symbol)
    assert cache.load(variants[1].symbol) and not builder_pool._built_here


def test_without_a_second_process_this_one_compiles(variants, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    assert builder_pool.build(variants[0]) == cache.load(variants[0].symbol)
    assert builder_pool._built_here == variants[:1]


def test_the_list_of_usual_kernels_is_current():
    script = Path(__file__).parents[2] / "benchmarks" / "usual_kernels.py"
    used = subprocess.check_output([sys.executable, script], text=True).splitlines()
    assert set(used) == set(builder_pool.USUAL.read_text().splitlines()), "Run `make kernels`."
