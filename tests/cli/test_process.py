import errno
import io
import os
import subprocess
import sys

import pytest

from imgtest.cli import process, streams
from tests.helpers import run_python


def command(prelude, *arguments, **options):
    script = f"import ctypes, imgtest.cli as cli\n{prelude}\ncli.main()"
    return run_python("-c", script, *arguments, **options)


@pytest.mark.skipif(sys.platform == "win32", reason="needs the C library's exit handlers")
def test_a_library_that_exits_is_no_rejection():
    done = command("cli.run = lambda arguments: ctypes.CDLL(None).exit(1)")
    assert done.returncode == 2 and "out of memory" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's limits")
def test_a_memory_cap_at_which_openblas_would_spin_is_an_error():
    prelude = """
import resource
from imgtest.engine.limits import room_under_ulimit
resource.setrlimit(resource.RLIMIT_AS, (2**34, 2**34))
def load(arguments):
    import numpy
    resource.setrlimit(resource.RLIMIT_AS, (2**34 - room_under_ulimit() + 60 * 2**20, 2**34))
    import scipy.special
cli._app = load
"""
    done = command(prelude, timeout=60)
    assert done.returncode == 2 and "Out of memory, so there is no verdict" in done.stderr


def test_the_quick_exit_keeps_the_code_the_output_and_other_handlers():
    prelude = "import atexit\ncli.run = lambda _: atexit.register(print, 'tidy', end='') and 1"
    done = command(prelude, env=os.environ | {"PYTHONUNBUFFERED": ""})
    assert (done.returncode, done.stdout, done.stderr) == (1, "tidy", "")


@pytest.mark.parametrize("room, words", [(2**20, "Out of memory"), (2**33, "crashed")])
def test_a_crash_with_little_memory_names_that(monkeypatch, room, words):
    monkeypatch.setattr(process, "available_memory", lambda: room)
    assert words in process.explain_crash(ImportError("failed to map segment"))


def test_help_suits_a_console_without_superscripts():
    done = command("", "estimate", "-h", env=os.environ | {"PYTHONIOENCODING": "cp932"})
    assert done.returncode == 0 and "sigma^2" in done.stdout


def test_a_closed_pipe_on_windows_is_no_error(monkeypatch, tmp_path):
    class Closed(io.TextIOWrapper):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    with Closed(open(tmp_path / "pipe", "wb")) as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        with pytest.raises(streams.InputError, match="cannot be written"):
            patch.setattr(sys, "platform", "linux")
            streams.say("PASS")
        patch.setattr(sys, "platform", "win32")
        streams.say("PASS")


def test_a_passing_check_loads_nothing_slow(samples):
    script = (
        "import sys; from imgtest.cli import run\n"
        "assert run(['check', 'frame.tif', '--ref', 'golden.tif', '-q']) == 0\n"
        "print({'cv2', 'pydantic', 'scipy', 'matplotlib', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=samples).strip() == b"set()"


@pytest.mark.parametrize("flags", [[], ["--quiet"]])
def test_the_note_on_compiling_is_not_for_a_quiet_run(flags, cli, samples, capsys):
    done = cli("check", samples / "frame.tif", "--ref", samples / "golden.tif", *flags)
    for listener in sys.modules["imgtest.engine.kernel"]._listeners:  # if nothing was compiled
        listener()
    assert ("Compiling" in done.err + capsys.readouterr().err) != bool(flags)
