"""What `evaluate` returns."""

from dataclasses import dataclass, field
from typing import Any

from imgtest.errors import Notice
from imgtest.results.common import SCHEMA_VERSION, JsonObject


@dataclass(frozen=True, kw_only=True)
class Share:
    """How many of a group of images failed.

    Attributes
    ----------
    count, failed : int
        The images that have a verdict, and those of them that failed.
    rate : float or None
        ``failed / count``. None without any image.
    interval : (low, high) or None
        Holds the true rate with 95% confidence (Clopper-Pearson).
    errors : int
        The images without a verdict, which are not in ``count``.
    """

    count: int
    failed: int
    rate: float | None
    interval: tuple[float, float] | None
    errors: int


@dataclass(frozen=True, kw_only=True)
class AtLevels:
    """What one choice of the levels gives.

    Attributes
    ----------
    level, scan_level : float or None
        None for a test that was not run.
    good, bad : Share
    """

    level: float | None
    scan_level: float | None
    good: Share
    bad: Share


@dataclass(frozen=True, kw_only=True, eq=False)
class EvaluationResult(JsonObject):
    """How a gate does on images whose labels are known.

    Attributes
    ----------
    schema_version : int
        That of the JSON object.
    reference : str
        The name of the reference or baseline.
    good, bad : Share
        The false alarms and the rejects that were caught. Each has ``count``, ``failed``,
        ``rate``, ``interval`` (Clopper-Pearson, 95%) and ``errors``.
    auroc : float or None
        The chance that a reject has a higher ``score`` than a good image. None without rejects.
    kinds : dict of Share
        By kind of reject. Empty if no reject has a kind; otherwise those without one are "bad".
    levels : tuple of AtLevels
        ``good`` and ``bad`` at other values of ``level`` and ``scan_level``, and at those in use.
    stated_rate : float
        The false-alarm rate that the levels promise: their sum.
    borne_out : bool or None
        False if the interval of ``good`` lies above ``stated_rate``, and else True if it ends
        below 1.5 times that rate. None while it does neither, or if the baseline has learnt from
        some of the good images.
    images_needed : int or None
        About how many good images would settle that, if the same share of them fails.
    conclusion : str
        The same in a sentence.
    false_alarms, misses : tuple of str
        The names of the good images that failed, and of the rejects that passed.
    settings : dict
        The options that were used.
    warnings : tuple of Notice
        What is worth knowing about the result.

    See Also
    --------
    evaluate : Makes it.
    """

    schema_version: int = SCHEMA_VERSION
    reference: str
    good: Share
    bad: Share
    auroc: float | None
    kinds: dict[str, Share]
    levels: tuple[AtLevels, ...] = field(repr=False)
    stated_rate: float
    borne_out: bool | None
    images_needed: int | None
    conclusion: str
    false_alarms: tuple[str, ...] = field(repr=False)
    misses: tuple[str, ...] = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    warnings: tuple[Notice, ...]
