"""From the distances of patches to a heat map and a few regions.

The network says whether an image fails, and about where. What is there is measured on the image.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from imgtest.detectors.features.appearance import Appearance
from imgtest.detectors.features.departure import Departure, Flaw
from imgtest.scan.regions import Box, Components, Patch, Scan, grown
from imgtest.settings import Settings, margins_in_counts

_EDGE = 0.4  # the share of its highest heat at which a hot area ends
_WARM = 0.5  # a flaw may reach as far as the heat is above this
_RING = 8  # pixels around a hot area that give the brightness of its surroundings
_MINOR = 0.2  # of the strongest flaw in a hot area; a weaker one is texture that lies beside it
_STRONGEST = 0.95  # the quantile of an area's differences that counts as its contrast
_ROUNDS = 4  # of passing over flaws; each may bring fainter ones to light, and runs the network


@dataclass(frozen=True, eq=False)
class Sighting:
    """What the network saw. ``log_pvalue_of`` judges only the patches that touch some pixels.

    ``patch`` is the side of the coarsest patches, in pixels of the image.
    """

    log_pvalue: float
    heat: np.ndarray
    log_pvalue_of: Callable[[np.ndarray], float]
    patch: int


@dataclass(frozen=True, eq=False)
class _HotArea:
    """Its ``flaws`` come strongest first. It has none if only its texture is unusual."""

    pixels: np.ndarray
    log_pvalue: float
    flaws: list[Flaw]


def heat_of(
    distances: np.ndarray, usual: float, limit: float, shape: tuple[int, int]
) -> np.ndarray:
    """``distances`` of a grid of patches at ``shape``: 0 for ``usual``, and 1 at ``limit``."""
    import cv2

    heat = np.nan_to_num((distances - usual) / max(limit - usual, 0.1 * limit)).clip(0)
    return cv2.resize(heat.astype(np.float32), shape[::-1], interpolation=cv2.INTER_LINEAR)


def scan_patches(
    planes: np.ndarray,
    look: Callable[[np.ndarray], Sighting],
    appearance: Appearance | None,
    settings: Settings,
) -> tuple[Scan, np.ndarray]:
    """The scan of ``planes``, and its heat. Without an ``appearance`` the regions are hot areas.

    A flaw that the settings accept is retouched, and the network looks again: it sees far beyond
    a patch, so a flaw makes its sound neighbours unusual too.
    """
    sighting, log_level = look(planes), math.log(settings.scan_level)
    accepts = _Acceptance(settings.min_size, settings.scan_tolerance or 0)
    rounds = _ROUNDS if accepts.anything else 0
    retouched, excused = np.zeros((2, *planes.shape[1:]), bool)
    while True:
        log_p = sighting.log_pvalue_of(~excused) if excused.any() else sighting.log_pvalue
        scan, heat = Scan(log_p, -log_p / math.log(10)), sighting.heat * ~excused
        if log_p >= log_level:
            return scan, heat
        hot = _hot(np.where(np.isfinite(planes).all(axis=0), heat, 0))
        if appearance is None and not accepts.anything:
            areas, departure = _hot_areas(hot, heat, sighting, []), None
            break
        suspect = hot | (heat > _WARM)
        departure = (appearance or Appearance.plain(len(planes))).departure(planes, suspect)
        areas = _hot_areas(
            hot, heat * np.square(departure.deviations), sighting, departure.flaws(hot)
        )
        minor = [flaw for area in areas for flaw in area.flaws if accepts.flaw(flaw)]
        vague = [a.pixels for a in areas if not a.flaws and accepts.area(a, departure, retouched)]
        if not rounds or not (minor or vague):
            break
        rounds -= 1
        if minor:
            flawed = np.any([flaw.on(hot.shape) for flaw in minor], axis=0)
            retouched, planes = retouched | flawed, departure.retouched(flawed)
            sighting = look(planes)
        else:
            excused = excused | grown(np.any(vague, axis=0), sighting.patch)
    failing = areas[:1] + [area for area in areas[1:] if area.log_pvalue < log_level]
    failing[:1] = [replace(area, log_pvalue=log_p) for area in failing[:1]]
    patches = list(_patches(failing, planes, departure))
    return scan.with_regions(patches, len(patches), hot.shape), heat


@dataclass(frozen=True)
class _Acceptance:
    """Flaws of fewer than ``min_size`` pixels pass, and those that are fainter than ``margin``."""

    min_size: int
    margin: float | str

    @property
    def anything(self) -> bool:
        return self.min_size > 1 or bool(self.margin)

    def flaw(self, flaw: Flaw) -> bool:
        patch = flaw.patch
        return flaw.pixels < self.min_size or self._faint(patch.difference, patch.brightness or 0)

    def area(self, area: _HotArea, departure: Departure, retouched: np.ndarray) -> bool:
        """For an area without a flaw to measure. It may be what retouching has left."""
        pixels = area.pixels
        if np.count_nonzero(pixels) < self.min_size or (pixels & retouched).any():
            return True
        strongest = float(np.quantile(np.abs(departure.change[pixels]), _STRONGEST))
        return self._faint(strongest, float(departure.planes[:, pixels].mean()))

    def _faint(self, difference: float, brightness: float) -> bool:
        return (
            bool(brightness) and abs(difference) < margins_in_counts(self.margin, [brightness])[0]
        )


def _hot(heat: np.ndarray) -> np.ndarray:
    """Each area above the threshold is cut back by its own peak, so a gross flaw hides no other."""
    warm = heat > min(1, (1 - _EDGE) * float(heat.max()))
    return np.asarray(warm & (heat >= _EDGE * Components(warm).peaks(heat)))


def _hot_areas(
    hot: np.ndarray, weights: np.ndarray, sighting: Sighting, flaws: Iterable[Flaw]
) -> list[_HotArea]:
    """The worst first. ``weights`` tells which of the ``flaws`` in an area have made it hot."""
    parts = Components(hot)
    shares = []
    for flaw in flaws:
        box, own = flaw.patch.box, flaw.extent
        shares.append((flaw, np.bincount(parts.labels[box][own], weights[box][own], parts.count)))
    areas = []
    for label in range(1, parts.count):
        pixels, most = parts.labels == label, max((each[label] for _, each in shares), default=0)
        ranked = sorted(shares, key=lambda share: -share[1][label])
        own_flaws = [flaw for flaw, each in ranked if each[label] > _MINOR * most]
        areas.append(_HotArea(pixels, sighting.log_pvalue_of(pixels), own_flaws))
    return sorted(areas, key=lambda area: area.log_pvalue)


def _patches(
    areas: list[_HotArea], planes: np.ndarray, departure: Departure | None
) -> Iterator[Patch]:
    """A flaw that runs through several areas is listed once, with the p-value of the worst."""
    listed: set[Flaw] = set()
    whole = np.s_[0 : planes.shape[1], 0 : planes.shape[2]]
    for area in areas:
        found = [flaw.patch for flaw in area.flaws if flaw not in listed]
        listed.update(area.flaws)
        if not area.flaws:
            measure = departure.patch if departure else partial(_against_surroundings, planes)
            found = [measure(whole, area.pixels)]
        yield from (replace(patch, log_pvalue=area.log_pvalue) for patch in found)


def _against_surroundings(planes: np.ndarray, box: Box, inside: np.ndarray) -> Patch:
    """As baselines of format 2 measure a hot area."""
    ring = grown(inside, _RING) & ~inside & np.isfinite(planes).all(axis=0)
    own, around = (
        planes[:, part].mean(axis=1) for part in (inside, ring if ring.any() else inside)
    )
    channel = int(np.argmax(np.abs(own - around)))
    difference = float(own[channel] - around[channel])
    return Patch(box, inside, difference, 0.0, channel, float(around[channel]))
