"""Does this image differ from its reference by more than noise, and where?

The names in ``__all__`` and the module ``imgtest.simulate`` are the public interface. They load
on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"

if TYPE_CHECKING:
    import imgtest.simulate as simulate
    from imgtest.api import calibrate, check, estimate
    from imgtest.api.cells import cells
    from imgtest.api.evaluating import evaluate
    from imgtest.baseline.public import Baseline
    from imgtest.errors import InputError, Notice
    from imgtest.images import Image, read
    from imgtest.results import CellsResult, CheckResult, EstimateResult, EvaluationResult, Region

__all__ = [
    "Baseline",
    "CellsResult",
    "CheckResult",
    "EstimateResult",
    "EvaluationResult",
    "Image",
    "InputError",
    "Notice",
    "Region",
    "calibrate",
    "cells",
    "check",
    "estimate",
    "evaluate",
    "read",
    "simulate",
]

_MODULES = {
    "api": ("calibrate", "check", "estimate"),
    "api.cells": ("cells",),
    "api.evaluating": ("evaluate",),
    "baseline.public": ("Baseline",),
    "errors": ("InputError", "Notice"),
    "images": ("Image", "read"),
    "results": ("CellsResult", "CheckResult", "EstimateResult", "EvaluationResult", "Region"),
}


def __getattr__(name: str) -> object:
    if name == "simulate":
        return import_module("imgtest.simulate")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"imgtest.{module}"), name)
    raise AttributeError(f"module 'imgtest' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
