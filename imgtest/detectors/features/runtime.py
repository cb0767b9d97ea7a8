"""A session of ONNX Runtime that is built on first use, and is safe to share, pickle and fork."""

import importlib.util
import os
import threading
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING

from imgtest.detectors.features.telemetry import disable_telemetry
from imgtest.engine import thread_count
from imgtest.errors import InputError

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

_MOST_THREADS = 4  # for one tile; further cores do more good on other tiles and images
_LOCK = threading.Lock()
_SESSIONS: "weakref.WeakKeyDictionary[Runtime, InferenceSession]" = weakref.WeakKeyDictionary()


def require_runtime(*others: str) -> None:
    """Refuse to go on without the packages that run a network, and ``others``."""
    disable_telemetry()
    missing = [
        name for name in ("onnx", "onnxruntime", *others) if not importlib.util.find_spec(name)
    ]
    if missing:
        raise InputError(
            f"A baseline with a model needs the extra imgtest[model]; {', '.join(missing)} cannot "
            'be imported. In the folder of imgtest, run: pip install ".[model]"'
        )


class Runtime:
    """Stands for the session of one graph in this process."""

    def session(self, graph: Callable[[], bytes]) -> "InferenceSession":
        with _LOCK:
            if self not in _SESSIONS:
                _SESSIONS[self] = _start(graph())
            return _SESSIONS[self]


def _start(graph: bytes) -> "InferenceSession":
    disable_telemetry()  # a Dask worker may get here first
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # some builds for Windows ignore the environment
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = min(thread_count(), _MOST_THREADS)
    # Idle threads that spin would take the cores from NumPy and from other workers.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.log_severity_level = 3  # errors only
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])


def _before_fork() -> None:
    """A child would inherit the sessions without their threads, and wait for those forever."""
    _LOCK.acquire()
    _SESSIONS.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_LOCK.release, after_in_child=_LOCK.release
    )
