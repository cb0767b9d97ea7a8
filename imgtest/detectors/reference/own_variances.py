"""Each image's own noise, from one pair.

The difference gives the sum of the two variances. X·(X − Y) and Y·(Y − X) say how it is shared,
best in the fine bands and the flat tiles, where little of the scene disturbs them.
"""

import math
from dataclasses import dataclass

import numpy as np

from imgtest.detectors.reference.allowance import LEAST_GAIN
from imgtest.detectors.reference.bands import FINEST_SHARE, Bands
from imgtest.detectors.reference.tile_sums import FEWEST_TILES, ratio
from imgtest.detectors.reference.tiles import Places, Tiles

_OUTLIER = 6  # times the upper quartile of the lit or the dark tiles: a defect, not shot noise
_PRECISE = 0.03  # coarser bands are used while the smaller share's relative error stays below this
_VAGUEST = 0.15  # with a larger standard error of the share, the pair cannot tell the noises apart
_COMMON_SCENE = 0.5  # the correlation of the two images below which a gain would be chance


@dataclass(frozen=True, eq=False)
class Variances:
    """Each tile's estimate of the two variances, in counts squared. Only their means are exact."""

    input: np.ndarray
    reference: np.ndarray
    places: Places | None  # None if the tiles are independent, as without noise in rows or columns
    known: bool  # whether the two can be told apart

    @property
    def total(self) -> float:
        return max(float(self.input.mean() + self.reference.mean()), 0.0)

    def deviations(self) -> tuple[float, float]:
        own, its = (max(float(part.mean()), 0.0) for part in (self.input, self.reference))
        return math.sqrt(own), math.sqrt(its)


def own_variances(
    bands: Bands, tiles: Tiles, sound: np.ndarray, noise_kept: float
) -> Variances | None:
    """From the tiles that are ``sound``. None if those are too few, or copies of each other.

    Resampling has left the share ``noise_kept`` of a white noise in the input. It took the rest
    from the finest band, where it is put back.
    """
    gains, steady = _gains(bands, sound)
    of_input = bands.dd + (2 - gains) * bands.dy + (1 - gains) * bands.yy  # x·(x − gain y)
    both = of_input + (1 - 1 / gains) * bands.yy - bands.dy / gains  # plus y·(y − x / gain)
    totals = _with_tile_means(both, bands.sizes)
    lit, dark = (_upper_quartile(totals[sound & part]) for part in (tiles.lit, ~tiles.lit))
    kept = sound & (totals <= _OUTLIER * np.where(tiles.lit, lit, dark))
    if np.count_nonzero(kept) < FEWEST_TILES or not totals[kept].sum() > 0:
        return None
    lost = of_input[0] * (1 - noise_kept) / (FINEST_SHARE - (1 - noise_kept))
    for part in (of_input[0], both[0], totals):
        part += lost
    parts = (of_input, both, bands.xx + bands.yy)
    share, pull = _share(*(part[: max(steady, 1), kept] for part in parts))
    totals = totals[kept]
    own = share * totals + totals.mean() * pull
    known = steady > 0 and pull.std() / math.sqrt(len(totals)) < _VAGUEST
    return Variances(own, totals - own, tiles.places[kept], bool(known))


def _gains(bands: Bands, sound: np.ndarray) -> tuple[np.ndarray, int]:
    """The scene's gain in each band, and how many of the finest bands have that of the coarsest.

    A gain is as near to the coarsest band's as it can be without leaving an image a negative
    variance. A lamp that flickers, or a blur within the tolerance, would otherwise count as noise.
    """
    xx, xy, yy = ((part @ sound).tolist() for part in (bands.xx, bands.xy, bands.yy))

    def nearest(wanted: float, band: int) -> float:
        most = math.sqrt(xx[band]) * math.sqrt(yy[band])
        if not most or xy[band] <= _COMMON_SCENE * most:
            return wanted
        return min(max(wanted, xy[band] / yy[band]), xx[band] / xy[band])

    overall = nearest(1.0, _slowest(bands.sizes))
    gains = np.array([nearest(overall, band) for band in range(len(xx))])
    changed = np.flatnonzero(np.abs(gains / overall - 1) > LEAST_GAIN / 4)
    return gains[:, None], int(changed.min(initial=len(gains)))


def _slowest(sizes: np.ndarray) -> int:
    """The coarsest band that a tile is large enough for."""
    return int(np.flatnonzero(sizes).max(initial=0))


def _with_tile_means(variances: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each tile's variance. Its mean, which may hold shading, counts like its slowest cosines."""
    band = _slowest(sizes)
    return np.asarray(variances.sum(axis=0) + variances[band] / max(sizes[band], 1))


def _upper_quartile(totals: np.ndarray) -> float:
    """Among the tiles that differ at all: a black border or a clipped area has no noise."""
    ordered = np.sort(totals[totals > 0])
    return float(ordered[3 * len(ordered) // 4]) if len(ordered) else 0.0


def _share(of_input: np.ndarray, both: np.ndarray, energy: np.ndarray) -> tuple[float, np.ndarray]:
    """The input's share of the variance, and each tile's pull on it. Arrays are bands x tiles."""
    energy = energy.cumsum(axis=0)
    of_input, both = (ratio(part.cumsum(axis=0), energy) for part in (of_input, both))
    usual = both.mean(axis=1)
    shares = ratio(of_input.mean(axis=1), usual)
    pulls = ratio(of_input - shares[:, None] * both, usual[:, None])
    errors = np.where(usual > 0, pulls.std(axis=1) / math.sqrt(both.shape[1]), np.inf)
    enough = np.maximum(errors.min(), _PRECISE * np.minimum(shares, 1 - shares))
    chosen = int(np.flatnonzero(errors <= enough)[-1])
    return float(shares[chosen]), pulls[chosen]
