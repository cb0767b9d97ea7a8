"""The figures about the noise that the results of `check` and `estimate` share."""

from typing import TypedDict

import numpy as np

from imgtest.results import PerChannel, per_channel
from imgtest.variance.measurement import Measurement


class NoiseFigures(TypedDict):
    channels: int
    pixels: int
    sigma2: PerChannel
    pixel_variance: PerChannel
    variance_ratio: PerChannel
    effective_pixels: PerChannel
    lags: tuple[int, ...] | None
    alpha: float | None
    banding: tuple[str, ...]
    rmse: PerChannel | None
    interval: PerChannel | None


def noise_figures(
    sigma2: np.ndarray, pixel_variance: np.ndarray, pixels: int, estimated: Measurement | None
) -> NoiseFigures:
    """From two channels x channels matrices, and the estimator's work if it found them."""
    own, single = np.diagonal(sigma2), np.diagonal(pixel_variance)
    ratio = np.divide(own, single, out=np.ones(len(own)), where=single > 0)
    effective = np.divide(pixels, ratio, out=np.full(len(own), np.nan), where=ratio > 0)
    tuning = estimated.tuning if estimated else None
    return NoiseFigures(
        channels=len(own),
        pixels=pixels,
        sigma2=per_channel(sigma2),
        pixel_variance=per_channel(pixel_variance),
        variance_ratio=per_channel(ratio),
        effective_pixels=per_channel(effective),
        lags=estimated.variance.lags if estimated else None,
        alpha=estimated.alpha if estimated else None,
        banding=estimated.variance.banding if estimated else (),
        rmse=per_channel(tuning.rmse) if tuning else None,
        interval=per_channel(tuning.interval) if tuning else None,
    )
