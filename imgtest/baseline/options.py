"""How the options of a check go together with those that a baseline has stored."""

from dataclasses import dataclass, replace

import numpy as np

from imgtest.baseline.contents import STORED_OPTIONS, Contents
from imgtest.errors import InputError
from imgtest.residual.preparation import Preparation
from imgtest.settings import ESTIMATOR, MODULE, TUNING, Settings, flag_of

# With a model, brightness says little about damage. So the scan gets the larger level.
_MODEL_LEVELS = {"level": 0.01, "scan_level": 0.05}


@dataclass(frozen=True)
class _Picture:
    """What a mask or dark frame has to fit: an image, or a module before it is cut."""

    name: str
    shape: tuple[int, ...]
    channels: int
    bits: int | None


def applied_settings(given: Settings, contents: Contents) -> Settings:
    """``given`` with the stored options filled in. One that cannot be honoured is refused."""
    for name in (*ESTIMATOR, *TUNING):
        if getattr(given, name) != getattr(Settings, name):
            raise InputError(
                f"{flag_of(name)} steers how the noise is estimated from one image, but a baseline "
                "has measured it on good images. Leave it out, or use --ref."
            )
    applied = replace(given, **contents.settings)
    _refuse_conflicts(given, applied, contents)
    if applied.normalize != "none" and not applied.scan:
        raise InputError(
            f"{contents.name} was calibrated with --normalize, which leaves the decision to the "
            "scan. Leave out --no-scan."
        )
    applied = _with_given_grid(applied, given)
    if applied.grid is not None and applied.normalize != "none":
        raise InputError(
            f"{contents.name} was calibrated with --normalize, which would hide a dim cell of a "
            "module. For --grid, calibrate without it."
        )
    if applied.max_noise and (contents.of_parts or applied.grid):
        raise InputError(
            f"--max-noise needs frames of one scene, but {contents.name} shows parts whose texture "
            "would count as noise. Leave it out, or use --ref."
        )
    return applied if applied.model is None else applied.with_defaults(**_MODEL_LEVELS)


def _refuse_conflicts(given: Settings, applied: Settings, contents: Contents) -> None:
    for name in STORED_OPTIONS:
        value = getattr(given, name)
        unset = value is None or (name == "ignore" and not value)
        if not (unset or name in MODULE or _agrees(name, given, applied, contents)):
            stored, flag = getattr(applied, name), flag_of(name)
            had = f"no {flag}" if stored in (None, ()) else f"{flag} {_text(stored)}"
            raise InputError(
                f"{flag} conflicts with {contents.name}, which was calibrated with {had}. "
                "A baseline applies its own preparation: leave the option out, or calibrate again."
            )


def _with_given_grid(applied: Settings, given: Settings) -> Settings:
    """A baseline knows cells, and these may come in a module of another size or place."""
    if given.grid not in (None, applied.grid):
        return replace(applied, grid=given.grid, corners=given.corners)
    if given.corners is not None and applied.grid is None:
        raise InputError("--corners places a module's grid. Give --grid too.")
    return replace(applied, corners=given.corners or applied.corners)


def _agrees(name: str, given: Settings, applied: Settings, contents: Contents) -> bool:
    """Files are compared by what they hold, since they may have moved or changed."""
    value, stored = getattr(given, name), getattr(applied, name)
    if name == "ignore":
        return set(value) == set(stored)
    if name not in ("mask", "dark"):
        return bool(value == stored)
    own = contents.preparation if applied.grid is None else contents.module_preparation
    old = own.area if name == "mask" else own.dark
    if old is None:
        return False
    like = _Picture(contents.name, old.shape[-2:], contents.channels, contents.bits)
    alone = replace(applied, mask=value if name == "mask" else None, dark=given.dark)
    loaded = Preparation.load(alone, like)
    new = loaded.area if name == "mask" else loaded.dark
    return new is not None and np.array_equal(new, old, equal_nan=True)


def _text(value: object) -> str:
    if not isinstance(value, tuple):
        return str(value)
    return (" " if isinstance(value[0], tuple) else ",").join(map(_text, value))
