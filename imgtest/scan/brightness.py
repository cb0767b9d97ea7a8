"""A table of the noise's variance by brightness, since photon noise grows with the light."""

from dataclasses import dataclass

import numpy as np

from imgtest.inference.robust import robust_means

TABLE = 1024  # entries, spaced by the square root of the brightness
CLASSES = 32  # runs of entries that are measured together
_FEWEST_PIXELS = 48  # in a class; fewer could all be one defect, which would set its own noise
_TOP_CLASSES = (16, 8, 4, 2)  # entries below a clipped top, where the noise dies away quickly
_EDGE = 6  # deviations; neighbours that differ by more lie on an edge of the scene
_LARGEST_CORRECTION = 4  # deviations; a defect's pixels must not move to a noisier entry
_RARE_CLASS = 20  # a class with under one in so many pixels consists of small features
_SHIFTED_CLASS = 12  # the most variance that such a class gets, over that about its own mean
_OVERRATED = 1.25  # a class's mean in the table over its variance; a smooth curve stays below
_FAR_BRIGHTER = 1.5  # than the last class; beyond that its variance is no safe guide


@dataclass(frozen=True)
class BrightnessScale:
    """From a pixel to its entry of the table.

    A noisy reference is a biased guide to the light: where it is low by chance, the residual is
    high. Adding ``reference_share`` times the residual, up to ``limit``, removes that tie.
    """

    darkest: float
    brightest: float
    reference_share: float = 0.0
    limit: float = 0.0

    @property
    def factor(self) -> float:
        """From brightness above the darkest to the square of the entry; 0 for a flat reference."""
        span = self.brightest - self.darkest
        return (TABLE - 1) ** 2 / span if span else 0.0

    @property
    def brightness(self) -> np.ndarray:
        """The brightness of each entry."""
        return self.darkest + (self.brightest - self.darkest) * np.linspace(0, 1, TABLE) ** 2

    def index(self, reference: np.ndarray, residual: np.ndarray | float = 0.0) -> np.ndarray:
        correction = self.reference_share * np.clip(residual, -self.limit, self.limit)
        light = reference + correction - self.darkest
        return np.sqrt((light * self.factor).clip(0, (TABLE - 1) ** 2)).astype(np.intp)

    def corrected(
        self, noise: np.ndarray, reference: np.ndarray, deviation: float
    ) -> "BrightnessScale":
        """With the share of the variance that is the reference's own, from neighbouring pixels."""
        if not self.factor:
            return self
        noise, reference = np.diff(noise), np.diff(reference)
        flat = (np.abs(noise) < _EDGE * deviation) & (np.abs(reference) < _EDGE * deviation)
        noise, reference = noise[flat], reference[flat]
        share = float(np.clip(-(noise @ reference) / (noise @ noise or 1), 0, 1))
        return BrightnessScale(self.darkest, self.brightest, share, _LARGEST_CORRECTION * deviation)


def variance_table(
    noise: np.ndarray, entries: np.ndarray, step: float, *, saturated: bool
) -> np.ndarray:
    """The variance at each table entry, from pixels' ``noise`` and their ``entries``."""
    bounds = _class_bounds(entries, saturated)
    classes = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds)).take(entries)
    counts = np.bincount(classes)
    variances = robust_means(noise**2, classes, step**2)
    variances = _without_shared_change(variances, noise, classes, counts, step)
    light = np.square(np.arange(TABLE) + 0.5)
    knots = np.bincount(classes, light.take(entries)) / counts
    table = np.interp(light, knots, variances)
    overrated = np.bincount(classes, table.take(entries)) / counts > _OVERRATED * variances
    for index in np.flatnonzero(overrated & (counts >= len(noise) / _RARE_CLASS)):
        own = slice(bounds[index], bounds[index + 1])
        table[own] = _held_to_own(table[own], variances[index], light[own] / knots[index])
    return _rising_beyond(table, light, knots[-1])


def _class_bounds(entries: np.ndarray, saturated: bool) -> list[int]:
    """The first entry of each class, and the end. Small classes join their neighbours."""
    edges = np.arange(0, TABLE + 1, TABLE // CLASSES).tolist()
    if saturated:
        edges[-1:-1] = [TABLE - width for width in _TOP_CLASSES]
    below, bounds = np.concatenate([[0], np.cumsum(np.bincount(entries, minlength=TABLE))]), [0]
    for edge in edges:
        if below[edge] - below[bounds[-1]] >= _FEWEST_PIXELS:
            bounds.append(edge)
    bounds[max(len(bounds) - 1, 1) :] = [TABLE]
    return bounds


def _without_shared_change(
    variances: np.ndarray, noise: np.ndarray, classes: np.ndarray, counts: np.ndarray, step: float
) -> np.ndarray:
    """If the small features of one brightness all changed alike, that offset is not their noise."""
    offsets = np.bincount(classes, noise) / counts
    shifted = (counts < len(noise) / _RARE_CLASS) & (offsets**2 > variances / 2)
    if not shifted.any():
        return variances
    about_mean = robust_means((noise - offsets.take(classes)) ** 2, classes, step**2)
    return np.where(shifted, np.minimum(variances, _SHIFTED_CLASS * about_mean), variances)


def _held_to_own(table: np.ndarray, variance: float, light: np.ndarray) -> np.ndarray:
    """A common class's part of the table, rising no faster than photon noise can.

    On a flat scene the brightest and darkest classes are the sensor's noisy pixels, whose variance
    must not spread to ordinary ones. ``light`` is relative to the mean of the class.
    """
    return np.asarray(np.minimum(table, _OVERRATED * variance * np.maximum(light, 1)))


def _rising_beyond(table: np.ndarray, light: np.ndarray, last_knot: float) -> np.ndarray:
    """A few pixels far brighter than the rest get as steep a rise as photon noise can have."""
    if light[-1] > _FAR_BRIGHTER * last_knot > 1:
        return np.asarray(table * np.maximum(light / last_knot, 1))
    return table
