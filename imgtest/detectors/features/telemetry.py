"""Keeping ONNX Runtime and huggingface-hub from reporting to their makers, as both do by default.

ONNX Runtime's reporting also writes a device ID, and hangs a forked child at its exit.
"""

import os
import sys

_SWITCHES = {
    "ORT_DISABLE_TELEMETRY": "1",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "HF_XET_TELEMETRY_ENABLED": "0",  # the hub's download client
}


def disable_telemetry() -> None:
    """Call this before either library is imported or used. Child processes inherit the setting.

    The libraries read the environment when they load. One that the calling program has loaded
    already is told through its own interface, which cannot take back what it has sent.
    """
    for name, value in _SWITCHES.items():
        if os.environ.get(name) != value:  # writing is not safe while other threads read
            os.environ[name] = value
    if disable := getattr(sys.modules.get("onnxruntime"), "disable_telemetry_events", None):
        disable()
    if constants := sys.modules.get("huggingface_hub.constants"):
        vars(constants)["HF_HUB_DISABLE_TELEMETRY"] = True
