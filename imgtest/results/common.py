"""What the results of `check` and `estimate` share."""

from dataclasses import dataclass, field
from typing import Any

from imgtest.errors import Notice
from imgtest.results.parts import Fit
from imgtest.results.values import PerChannel, plain

SCHEMA_VERSION = 1


class JsonObject:
    """A result whose attributes are the keys of a command's JSON."""

    def to_dict(self) -> dict[str, Any]:
        """Give the object that ``--json`` prints.

        Returns
        -------
        dict
            The attributes in plain types, with None for what is not finite.
        """
        return dict(plain(self))


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(JsonObject):
    """`EstimateResult` describes these attributes."""

    schema_version: int = SCHEMA_VERSION
    input: str
    reference: str | None
    frames: int
    channels: int
    pixels: int
    sigma2: PerChannel
    pixel_variance: PerChannel
    variance_ratio: PerChannel
    effective_pixels: PerChannel
    lags: tuple[int, ...] | None = None
    alpha: float | None = None
    banding: tuple[str, ...] = ()
    rmse: PerChannel = None
    interval: PerChannel = None
    fitted: Fit | None = None
    settings: dict[str, Any] = field(repr=False)
    warnings: tuple[Notice, ...]
