"""Getting machine code that is not in the cache, from processes that compile side by side."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from imgtest.engine import cache
from imgtest.engine.threads import thread_count, thread_map
from imgtest.engine.variant import Variant

# What a plain check runs, the slowest to compile first. `make kernels` writes this list.
USUAL = Path(__file__).with_name("usual_kernels.txt")
_MOST_PROCESSES = 4  # each takes 200 MiB, and with more the largest kernel sets the time

_built: dict[str, bytes] = {}  # by symbol, since the cache may be read-only
_built_here: list[Variant] = []  # after one, numba is loaded and builders may not work


def build(wanted: Variant) -> bytes:
    """The object file of ``wanted``. If a plain check needs it, the others are made with it."""
    if wanted.symbol not in _built and not _built_here and _can_start_python():
        usual = list(_usual())
        group = usual if wanted in usual else [wanted]
        missing = [v for v in group if v.symbol not in _built and cache.load(v.symbol) is None]
        count = min(thread_count(), len(missing), _MOST_PROCESSES)
        thread_map(_build_elsewhere, [iter(missing)] * count)
    code = _built.get(wanted.symbol) or cache.load(wanted.symbol)
    if code is None:
        from imgtest.engine import compiler

        _built_here.append(wanted)
        code = compiler.object_code(wanted)
        cache.store(wanted.symbol, code)
    return code


def _usual() -> Iterator[Variant]:
    with suppress(OSError):
        for line in USUAL.read_text().splitlines():
            with suppress(ImportError, AttributeError):  # a list out of date costs only time
                yield Variant.parse(line)


def _can_start_python() -> bool:
    """In a program that embeds Python or is frozen, ``sys.executable`` is that program."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and not getattr(sys, "frozen", False)


def _build_elsewhere(todo: Iterator[Variant]) -> None:
    """Feed one `builder` from ``todo``, which others share. What it cannot make stays missing."""
    # Settings such as NUMBA_DISABLE_JIT are meant for the user's own code.
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("NUMBA_") or name.startswith("NUMBA_CPU_")
    }
    environment |= {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    with (
        suppress(OSError, ValueError),
        subprocess.Popen(
            [sys.executable, "-P", "-m", "imgtest.engine.builder"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if os.environ.get("IMGTEST_DEBUG") else subprocess.DEVNULL,
            env=environment,
            text=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        ) as process,
    ):
        assert process.stdin and process.stdout
        try:
            for variant in todo:
                print(variant, file=process.stdin, flush=True)
                symbol, code, _end = process.stdout.readline().split()
                _built[symbol] = bytes.fromhex(code)
                cache.store(symbol, _built[symbol])
        finally:
            process.kill()
