"""Every option, with its default and its limits. Imports nothing heavy: ``--help`` reads it."""

import math
import operator
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, NoReturn

from imgtest.errors import InputError, Notice

DEFAULT_MAX_PIXELS = 500_000_000

CHOICES = {
    "alternative": ("two-sided", "less", "greater"),
    "estimator": ("cutoff", "soft", "truncated"),
    "rule": ("euclidean", "max", "constant"),
    "kernel": ("constant", "bartlett", "tukey-hanning", "qs"),
    "align": ("none", "shift", "affine", "perspective"),
    "normalize": ("none", "gain", "linear"),
    "bayer": ("RGGB", "BGGR", "GRBG", "GBRG"),
}

CORRECTIONS = ("none", "holm", "fdr")  # over a lot
CSV_STYLES = ("comma", "semicolon")

# The options by what they steer. A command takes whole groups, and its help keeps their order.
READING = ("channel", "bayer", "channel_axis", "max_pixels")
AREA = ("mask", "roi", "ignore", "dark")  # the preparation that needs no reference
PREPARATION = (*AREA, "align", "normalize")
ESTIMATOR = ("alpha", "delta", "lags", "estimator", "rule", "kernel", "bandwidth", "paper")
TUNING = ("tune", "block", "stride", "tune_tolerance")
TEST = (
    "tolerance",
    "level",
    "scan_level",
    "min_size",
    "max_noise",
    "alternative",
    "scan_tolerance",
    "scan",
)
MODULE = ("grid", "corners")
LEARNING = ("model",)
CHECKING = (TEST, MODULE, PREPARATION, READING, ESTIMATOR, TUNING)

# Their defaults depend on the kind of check, so it matters whether the user gave them.
VARYING_DEFAULTS = ("level", "scan_level", "tolerance", "alternative")
MOST_CELLS_PER_SIDE = 100  # no module has more; a larger number is a size in pixels, by mistake

Rectangle = tuple[int, int, int, int]


@dataclass(frozen=True)
class Settings:
    """The options of a run. Text as typed on the command line is accepted, checked and parsed.

    ``None`` means "not given": for the preparation options a baseline then supplies its own.
    ``unset`` names those of `VARYING_DEFAULTS` that were not given; see `with_defaults`.
    """

    level: float = 0.05
    alternative: str = "two-sided"
    tolerance: float | str = 0.0
    scan: bool = True
    scan_level: float = 0.01
    scan_tolerance: float | str | None = None
    min_size: int = 1
    max_noise: float | str | None = None

    grid: tuple[int, int] | str | None = None
    corners: tuple[float, ...] | None = None
    model: str | None = None

    alpha: float = 3.6
    delta: float = 0.0001
    lags: tuple[int, ...] | str = "auto"
    estimator: str = "cutoff"
    rule: str = "euclidean"
    kernel: str = "constant"
    bandwidth: float = 0.0
    paper: bool = False

    tune: bool = False
    block: tuple[int, ...] | None = None
    stride: tuple[int, ...] | None = None
    tune_tolerance: float = 0.01

    mask: object = None  # a path or an image
    roi: Rectangle | None = None
    ignore: tuple[Rectangle, ...] = ()
    dark: object = None
    align: str | None = None
    normalize: str | None = None

    channel: int | str | None = None
    channel_axis: int | None = None
    bayer: str | None = None
    max_pixels: int = DEFAULT_MAX_PIXELS

    unset: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        if isinstance(self.bayer, str):
            object.__setattr__(self, "bayer", self.bayer.upper())
        for name, allowed in CHOICES.items():
            value = getattr(self, name)
            if value not in allowed and not (value is None and name in (*PREPARATION, *READING)):
                _refuse(name, value, "one of " + ", ".join(allowed))
        for name in ("scan", "paper", "tune"):
            if getattr(self, name) not in (True, False):
                _refuse(name, getattr(self, name), "True or False")
        parsed: dict[str, Any] = {
            "level": _level("level", self.level),
            "scan_level": _level("scan_level", self.scan_level),
            "tolerance": _margin("tolerance", self.tolerance),
            "min_size": _integers("min_size", self.min_size, least=1, count=1)[0],
            "max_pixels": _integers("max_pixels", self.max_pixels, least=1, count=1)[0],
            "ignore": tuple(_rectangle("ignore", area) for area in _several(self.ignore)),
            "scan": bool(self.scan) and not self.paper,
        }
        for name in ("alpha", "delta", "bandwidth", "tune_tolerance"):
            parsed[name] = _number(name, getattr(self, name))
        for name in ("block", "stride"):
            if getattr(self, name) is not None:
                parsed[name] = _integers(name, getattr(self, name), least=1)
                if not self.tune:
                    raise InputError(f"--{name} steers subsampling. Add --tune, or leave it out.")
        if not (isinstance(self.lags, str) and self.lags == "auto"):
            parsed["lags"] = _integers("lags", self.lags, least=0)
        if self.scan_tolerance is not None:
            parsed["scan_tolerance"] = _margin("scan_tolerance", self.scan_tolerance)
        if self.max_noise is not None:
            parsed["max_noise"] = _noise_limit(self.max_noise)
        if self.grid is not None:
            parsed["grid"] = _grid(self.grid)
        if self.corners is not None:
            parsed["corners"] = _corners(self.corners)
        if self.model is not None:
            parsed["model"] = _model(self.model)
        if self.roi is not None:
            parsed["roi"] = _rectangle("roi", self.roi)
        if isinstance(self.channel, str) and self.channel.isdecimal():
            parsed["channel"] = int(self.channel)
        for name, value in parsed.items():
            object.__setattr__(self, name, value)
        if self.tune and (self.kernel != "constant" or self.estimator == "soft"):
            raise InputError(
                "--tune subsamples the estimator with constant weights and a hard cut-off or none. "
                "Leave out --kernel and --estimator soft, or --tune."
            )

    @classmethod
    def pick(cls, arguments: Mapping[str, Any]) -> "Settings":
        """The settings among a function's arguments."""
        unset = frozenset(name for name in VARYING_DEFAULTS if arguments.get(name) is None)
        given = arguments.keys() & {f.name for f in fields(cls)} - unset
        return cls(**{name: arguments[name] for name in given}, unset=unset)

    def with_defaults(self, **defaults: float | str) -> "Settings":
        """These settings with other defaults for the options that were not given."""
        chosen: dict[str, Any] = {name: defaults[name] for name in self.unset & defaults.keys()}
        return replace(self, **chosen)

    @property
    def scan_margin(self) -> float | str:
        return self.tolerance if self.scan_tolerance is None else self.scan_tolerance

    def notices(self) -> list[Notice]:
        notices = []
        if not self.scan and (unused := self._scan_options()):
            message = f"The scan is off, so {' and '.join(unused)} can have no effect."
            notices.append(Notice("scan-options-unused", message))
        if self.alpha < 1:
            message = (
                f"--alpha {self.alpha:g} sets the cut-off exponent of the estimator, usually 3.6. "
                "For the false-alarm rate use --level."
            )
            notices.append(Notice("alpha-is-not-level", message))
        for flag, level in (("--level", self.level), ("--scan-level", self.scan_level)):
            if level > 0.5:
                message = (
                    f"{flag} {level:g} fails most good images. It is the false-alarm rate: for "
                    f"{level:.0%} confidence give {1 - level:.3g}."
                )
                notices.append(Notice("level-is-not-confidence", message))
        return notices

    def _scan_options(self) -> list[str]:
        """The flags given that only the scan reads. The limit on noise shares its level."""
        names = {"min_size", "scan_tolerance", *["scan_level"] * (not self.max_noise)} - self.unset
        return [flag_of(n) for n in sorted(names) if getattr(self, n) != getattr(Settings, n)]

    def describe(self, *groups: Iterable[str]) -> dict[str, Any]:
        """The options of ``groups`` as JSON values."""
        described = {name: _plain(getattr(self, name)) for group in groups for name in group}
        unset = [name for name in ("align", "normalize") if described.get(name, "") is None]
        return described | dict.fromkeys(unset, "none")


def margins_in_counts(margin: float | str, reference_means: Sequence[float]) -> list[float]:
    """A tolerance in counts for each channel; a percentage refers to the reference's mean."""
    if not isinstance(margin, str):
        return [margin] * len(reference_means)
    if not any(reference_means):
        raise InputError(
            f"A tolerance of {margin} refers to the reference's mean, which is 0. "
            "Give the tolerance in counts."
        )
    return [float(margin[:-1]) / 100 * abs(mean) for mean in reference_means]


def require_csv_style(style: str, *, has_table: bool) -> None:
    if style not in CSV_STYLES:
        _refuse("csv_style", style, "one of " + ", ".join(CSV_STYLES))
    if style != "comma" and not has_table:
        raise InputError("--csv-style concerns a table. Add --csv, or leave it out.")


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _refuse(name: str, value: object, wanted: str) -> NoReturn:
    raise InputError(f"{flag_of(name)} is {value!r}, but must be {wanted}.")


def _number(name: str, value: Any, wanted: str = "a number, 0 or more") -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 <= number < 1e100:
        _refuse(name, value, wanted)
    return number


def _level(name: str, value: Any) -> float:
    wanted = "a false-alarm rate between 0 and 1, such as 0.05"
    if not 0 < _number(name, value, wanted) < 1:
        _refuse(name, value, wanted)
    return float(value)


def _margin(name: str, value: Any) -> float | str:
    wanted = "counts (12.5) or a percentage (0.2%), 0 or more"
    if isinstance(value, str) and value.strip().endswith("%"):
        percent = _number(name, value.strip()[:-1], wanted)
        return f"{percent:.12g}%" if percent else 0.0
    return _number(name, value, wanted)


def _noise_limit(value: object) -> float | str:
    wanted = "counts (40) or a multiple of the reference's noise (1.5x), above 0"
    relative = isinstance(value, str) and value.strip().lower().endswith(("x", "×"))
    limit = _number("max_noise", str(value).strip()[:-1] if relative else value, wanted)
    if not limit:
        _refuse("max_noise", value, wanted)
    return f"{limit:.12g}x" if relative else limit


def _grid(value: object) -> tuple[int, ...] | str:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    wanted = f"ROWSxCOLUMNS such as 6x10, each from 1 to {MOST_CELLS_PER_SIDE}, or auto"
    parts = re.split("[xX×,]", value) if isinstance(value, str) else value
    try:
        shape = _integers("grid", parts, least=1, count=2)
    except InputError:
        _refuse("grid", value, wanted)
    if max(shape) > MOST_CELLS_PER_SIDE:
        _refuse("grid", value, wanted)
    return shape


def _corners(value: Any) -> tuple[float, ...]:
    """Eight numbers, or four pairs."""
    try:
        parts = value.split(",") if isinstance(value, str) else list(value)
        flat = (
            [number for pair in parts for number in pair]
            if len(parts) == 4 and not isinstance(value, str)
            else parts
        )
        numbers = tuple(map(float, flat))
    except (TypeError, ValueError):
        numbers = ()
    if len(numbers) != 8 or not all(map(math.isfinite, numbers)):
        _refuse("corners", value, "X,Y of four corners in pixels, top left and then clockwise")
    return numbers


def _model(value: object) -> str:
    if not isinstance(value, str | os.PathLike) or not value:
        _refuse("model", value, "dinov2, or a folder with its files")
    return os.fspath(value)


def _integers(
    name: str, value: Any, *, least: int, count: int | None = None, wanted: str = ""
) -> tuple[int, ...]:
    parts = value.split(",") if isinstance(value, str) else value
    try:
        numbers = tuple(
            int(part) if isinstance(part, str) else operator.index(part)
            for part in (parts if isinstance(parts, Iterable) else [parts])
        )
    except (TypeError, ValueError):
        numbers = ()
    if not numbers or min(numbers) < least or count not in (None, len(numbers)):
        per_axis = "" if count else ", or one per axis such as 2,3"
        _refuse(name, value, wanted or f"a whole number, {least} or more{per_axis}")
    return numbers


def _rectangle(name: str, value: Any) -> tuple[int, ...]:
    wanted = "X,Y,W,H in whole pixels from the top left, with W and H above 0"
    area = _integers(name, value, least=0, count=4, wanted=wanted)
    if 0 in area[2:]:
        _refuse(name, value, wanted)
    return area


def _several(areas: Any) -> list[Any]:
    if areas is None:
        return []
    if isinstance(areas, str) or not isinstance(areas, Iterable):
        return [areas]
    listed = list(areas)
    return [listed] if listed and isinstance(listed[0], Real) else listed


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(part) for part in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return value.item() if getattr(value, "ndim", 1) == 0 else "array"
