"""From the distances of patches to a heat map and a few regions.

The network says whether an image fails, and about where. What is there is measured on the image.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from imgtest.detectors.features.appearance import Appearance
from imgtest.detectors.features.departure import Departure, Flaw
from imgtest.results import Region
from imgtest.scan.regions import Box, Components, Patch, Scan, grown
from imgtest.settings import Settings, margins_in_counts

_EDGE = 0.4  # the share of its highest heat at which a hot area ends
_WARM = 0.5  # a flaw may reach as far as the heat is above this
_RING = 8  # pixels around a hot area that give the brightness of its surroundings
_MINOR = 0.2  # of the strongest flaw in a hot area; a weaker one is texture that lies beside it
_STRONGEST = 0.95  # the quantile of an area's differences that counts as its contrast
_WIDEST_LINE, _WIDEST_SHARE = 10, 0.03  # its mean width, in pixels or of the image's longer side
_COOLED = 0.7  # of its heat; a place that keeps more after retouching has another cause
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
    """Its ``flaws`` come strongest first. It has none if only its texture is unusual.

    ``lesser`` are those that lie in it too, but have hardly added to its heat.
    """

    pixels: np.ndarray
    log_pvalue: float
    flaws: list[Flaw]
    lesser: list[Flaw]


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

    A flaw that the settings accept is retouched for a second look, since the network sees far
    beyond a patch and would find its neighbours unusual. The traces of retouching are left out.
    """
    sighting, log_level = look(planes), math.log(settings.scan_level)
    accepts = _Acceptance(settings.min_size, settings.scan_tolerance or 0)
    if accepts.anything:
        appearance = appearance or Appearance.plain(planes)
    excused, rounds = np.zeros(planes.shape[1:], bool), _ROUNDS * accepts.anything
    while True:
        log_p = sighting.log_pvalue_of(~excused) if excused.any() else sighting.log_pvalue
        spots = excused if accepts.min_size > 1 and excused.any() else None
        scan, heat = Scan(log_p, -log_p / math.log(10), spots=spots), sighting.heat * ~excused
        if log_p >= log_level:
            return scan, heat
        areas, departure = _hot_areas(planes, heat, sighting, appearance)
        if not rounds or departure is None:
            break
        minor, vague, major = accepts.sort(areas, departure)
        if not (minor | vague).any():
            break
        rounds, passed = rounds - 1, grown(vague, sighting.patch)
        if minor.any():
            planes = departure.retouched(minor)
            sighting = look(planes)
            passed |= grown(minor, sighting.patch) & (sighting.heat < _COOLED * heat[minor].max())
        excused = (excused | passed) & ~grown(major, sighting.patch)
    failing = [replace(area, log_pvalue=log_p) for area in areas[:1]]
    # Around a measured flaw, further areas without one are only its echo in the network.
    others = (area for area in areas[1:] if area.flaws or not areas[0].flaws)
    failing += [area for area in others if area.log_pvalue < log_level]
    patches = list(_patches(failing, planes, departure))
    scan = scan.with_regions(patches, len(patches), heat.shape)
    return replace(scan, regions=tuple(_of_kind(each, heat.shape) for each in scan.regions)), heat


@dataclass(frozen=True)
class _Acceptance:
    """Flaws of fewer than ``min_size`` pixels pass, and those that are fainter than ``margin``."""

    min_size: int
    margin: float | str

    @property
    def anything(self) -> bool:
        return self.min_size > 1 or bool(self.margin)

    def sort(self, areas: list[_HotArea], departure: Departure) -> np.ndarray:
        """Three masks: accepted flaws, accepted areas without a flaw to measure, and the rest."""
        minor, vague, major = masks = np.zeros((3, *departure.change.shape), bool)
        for area in areas:
            for flaw in (*area.flaws, *area.lesser):
                if not self._flaw(flaw.patch):
                    major[flaw.patch.box] |= flaw.extent
                elif flaw in area.flaws:
                    minor[flaw.patch.box] |= flaw.extent
            if not area.flaws:
                (vague if self._area(area.pixels, departure) else major)[area.pixels] = True
        return masks

    def _flaw(self, patch: Patch) -> bool:
        small = np.count_nonzero(patch.inside) < self.min_size
        return bool(small) or self._faint(patch.difference, patch.brightness or 0)

    def _area(self, pixels: np.ndarray, departure: Departure) -> bool:
        strongest = float(np.quantile(np.abs(departure.change[pixels]), _STRONGEST))
        faint = self._faint(strongest, float(departure.planes[:, pixels].mean()))
        return faint or bool(np.count_nonzero(pixels) < self.min_size)

    def _faint(self, difference: float, brightness: float) -> bool:
        return (
            bool(brightness) and abs(difference) < margins_in_counts(self.margin, [brightness])[0]
        )


def _hot(heat: np.ndarray) -> np.ndarray:
    """Each area above the threshold is cut back by its own peak, so a gross flaw hides no other."""
    warm = heat > min(1, (1 - _EDGE) * float(heat.max()))
    return np.asarray(warm & (heat >= _EDGE * Components(warm).peaks(heat)))


def _hot_areas(
    planes: np.ndarray, heat: np.ndarray, sighting: Sighting, appearance: Appearance | None
) -> tuple[list[_HotArea], Departure | None]:
    """The worst first, each with the flaws that have made it hot."""
    hot = _hot(np.where(np.isfinite(planes).all(axis=0), heat, 0))
    parts, departure, weighed = Components(hot), None, []
    if appearance is not None:
        departure = appearance.departure(planes, suspect=hot | (heat > _WARM))
        weights = heat * np.square(departure.deviations)
        for flaw in departure.flaws(hot):
            labels, own = (each[flaw.patch.box][flaw.extent] for each in (parts.labels, weights))
            weighed.append((flaw, np.bincount(labels, own, parts.count)))
    areas = []
    for label in parts.heaviest_first(np.square(heat), hot):
        ranked = sorted(weighed, key=lambda pair: -pair[1][label])
        flaws = [flaw for flaw, sums in ranked if sums[label] > _MINOR * ranked[0][1][label]]
        lesser = [flaw for flaw, sums in ranked[len(flaws) :] if sums[label] > 0]
        pixels = parts.labels == label
        areas.append(_HotArea(pixels, sighting.log_pvalue_of(pixels), flaws, lesser))
    return sorted(areas, key=lambda area: area.log_pvalue), departure


def _of_kind(region: Region, shape: tuple[int, ...]) -> Region:
    """A dead strip of a cell is long too, but no line."""
    wide = region.pixels > max(_WIDEST_LINE, _WIDEST_SHARE * max(shape)) * region.length
    return replace(region, kind="area") if region.kind == "line" and wide else region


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
            found = [replace(measure(whole, area.pixels), kind="area" if departure else None)]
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
