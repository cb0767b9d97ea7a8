"""The smaller records within a result."""

from dataclasses import dataclass

import numpy as np

from imgtest.results.values import PerChannel


@dataclass(frozen=True, kw_only=True)
class Region:
    """A place that differs.

    Attributes
    ----------
    x, y, width, height : int
        Its box, in pixels from the top left of the reference; for a module, of the input.
    mean_difference : float
        Over the pixels that stand out, in counts.
    pvalue, log10_pvalue : float
        Corrected for all the places that were tried.
    pixels : int
        How many pixels within the box stand out.
    channel : int
        The channel that differs most.
    kind : str
        A kind of reject that the baseline has learnt; otherwise "line", "spot" or "area".
    length : float
        Its longest extent, in pixels.
    contrast : float or None
        The difference within half its depth, over the brightness expected there: -0.35 is 35%
        darker. None where that brightness is not above 0.
    """

    x: int
    y: int
    width: int
    height: int
    mean_difference: float
    pvalue: float
    log10_pvalue: float
    pixels: int
    channel: int
    kind: str = "area"
    length: float = 0.0
    contrast: float | None = None


@dataclass(frozen=True, kw_only=True)
class Criterion:
    """One test that an input was held to.

    Attributes
    ----------
    name : str
        As in `CheckResult.failed`.
    level, pvalue, log10_pvalue : float or None
        It rejects if the p-value is below the level. None for a rule, such as "missing".
    """

    name: str
    level: float | None
    pvalue: float | None
    log10_pvalue: float | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """What ``align`` and ``normalize`` found; for a stack, the mean over its frames.

    Attributes
    ----------
    matrix : ndarray or None
        Takes (x, y, 1) in the reference to the input: 2 x 3, or 3 x 3 for "perspective".
    shift : (x, y) or None
        How far it moves the centre, in pixels.
    gain, offset : float, ndarray or None
        The input was about ``gain * reference + offset``.
    coverage : float or None
        The share of the tested area that the aligned input covers.
    misfit : float or None
        How far edges still lie from their place in the worst part of the image, in pixels. It is
        0 where noise hides it, and too low beyond the width of the edges.
    """

    matrix: np.ndarray | None = None
    shift: tuple[float, float] | None = None
    gain: PerChannel = None
    offset: PerChannel = None
    coverage: float | None = None
    misfit: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Noise:
    """Each image's own noise: the standard deviation of a pixel, in counts.

    Attributes
    ----------
    input, reference : float, ndarray or None
        One value for each channel. None where the pair cannot tell it.
    """

    input: PerChannel | None
    reference: PerChannel | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Variation:
    """How golden frames vary from one to the next.

    Attributes
    ----------
    frames : int
        How many were learnt from.
    deviation : float or ndarray
        The standard deviation of their means, in counts. Noise alone would give
        ``sqrt(sigma2 / pixels)``.
    correlation : float
        That of neighbouring means, as the test allows for it. Few frames cannot rule one out.
    """

    frames: int
    deviation: PerChannel
    correlation: float


@dataclass(frozen=True, kw_only=True)
class Finding:
    """What a test found, in plain words, where no figure of the result says it.

    Attributes
    ----------
    test : str
        The name of the test in `CheckResult.failed`.
    message : str
        A clause such as "fine detail is 38% weaker than in the reference".
    """

    test: str
    message: str
