"""Testing every window of one channel against its noise model."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from imgtest.inference.tails import log_t_tail, t_quantile
from imgtest.scan.factors import Factor, exact_factor, measure_factors
from imgtest.scan.noise import PixelNoise
from imgtest.scan.pyramid import sweep_all
from imgtest.scan.structure import find_structure, usual_gap
from imgtest.scan.window_model import WindowModel
from imgtest.scan.windows import Family

_UNREACHABLE = 1e15  # a limit that no window's mean reaches, and single precision still holds


@dataclass(frozen=True)
class FamilyTest:
    """The test of one family's windows. Every family has the same share of the level."""

    family: Family
    factor: Factor
    peaks: np.ndarray  # see `Sweep`
    log_tests: float  # Bonferroni's factor

    def log_bound(self, shape: int, score: float) -> float:
        """The corrected p-value of a score; not capped at 1, so that it ranks."""
        t = math.sqrt(score / self.factor.value[shape])
        return self.log_tests + log_t_tail(t, self.factor.dof[shape])

    @cached_property
    def worst(self) -> tuple[float, int]:
        """The lowest `log_bound`, and the shape that has it."""
        scores = self.peaks[:, 0] / self.factor.value
        # A lower score can be the worst only if it has more degrees of freedom.
        contenders, most_dof = [], 0.0
        for shape in np.argsort(-scores).tolist():
            if self.factor.dof[shape] > most_dof:
                contenders.append(shape)
                most_dof = self.factor.dof[shape]
        return min((self.log_bound(shape, self.peaks[shape, 0]), shape) for shape in contenders)

    @cached_property
    def least_bound(self) -> float:
        """No more than `worst`, and quick: the normal tail is the lightest."""
        score = float(np.max(self.peaks[:, 0] / self.factor.value))
        return self.log_tests + log_t_tail(math.sqrt(score), math.inf)

    def critical_scores(self, level: float) -> np.ndarray:
        """The score at which each shape rejects."""
        distinct, index = np.unique(self.factor.dof, return_inverse=True)
        t = np.array([t_quantile(math.log(level) - self.log_tests, dof) for dof in distinct])
        return t[index] ** 2 * self.factor.value


@dataclass(frozen=True)
class ChannelScan:
    """What the scan made of one channel."""

    noise: PixelNoise
    model: WindowModel
    tests: list[FamilyTest]
    background: float  # what a window's difference is measured from, in counts


def scan_channel(
    noise: PixelNoise, limits: tuple[float, float], channels: int, alternative: str
) -> ChannelScan:
    """``limits`` are the lowest and highest mean, in counts, that a window may have."""
    model = _with_limits(noise, limits, alternative)
    if spikes := noise.pixels.spikes:  # winsorising must not bring a defect within the limits
        margin = max(abs(limit - noise.centre) for limit in limits) / noise.unit
        noise = replace(noise, pixels=replace(noise.pixels, spikes=replace(spikes, margin=margin)))
    pyramid, sweeps = sweep_all(noise.pixels, model)
    if noise.noiseless:
        factors = {family: exact_factor(family) for family in sweeps}
    else:
        structure = find_structure(pyramid, model)
        gap = usual_gap(pyramid.shape())
        pixels = noise.pixels
        # The slack for alignment takes noise away too, so the noise is measured without it.
        whole = (
            sweeps if pixels.allowed is None else sweep_all(replace(pixels, allowed=None), model)[1]
        )
        factors = measure_factors(whole, model, noise.min_factor, gap, structure)
    shares = (2 if alternative == "two-sided" else 1) * channels * len(factors)
    tests = [
        FamilyTest(family, factor, sweeps[family].peaks, math.log(shares * family.count))
        for family, factor in factors.items()
    ]
    return ChannelScan(noise, model, tests, min(max(noise.centre, limits[0]), limits[1]))


def lowest_bound(channels: list[ChannelScan]) -> float:
    """The `log_bound` of the worst window of all; infinite if there is no test."""
    lowest = math.inf
    for test in sorted((t for c in channels for t in c.tests), key=lambda t: t.least_bound):
        if test.least_bound >= lowest:
            break
        lowest = min(lowest, test.worst[0])
    return lowest


def _with_limits(noise: PixelNoise, limits: tuple[float, float], alternative: str) -> WindowModel:
    low, high = ((np.array(limits) - noise.centre) / noise.unit).clip(-_UNREACHABLE, _UNREACHABLE)
    return replace(
        noise.model,
        low=-_UNREACHABLE if alternative == "greater" else low,
        high=_UNREACHABLE if alternative == "less" else high,
    )
