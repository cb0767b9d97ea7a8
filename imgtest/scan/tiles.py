"""Statistics of a residual and its reference in small square tiles, in one pass."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imgtest.engine import kernel, thread_map

SIDE = 8  # pixels
_ROWS_PER_JOB = 64  # of tiles
_THREADED_PIXELS = 2_000_000  # below this, starting threads costs more than it saves


@dataclass(frozen=True)
class Tiles:
    """Maps with one value per tile, over the pixels whose residual is finite."""

    count: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    largest: np.ndarray  # absolute residual
    brightness: np.ndarray  # the mean of the reference
    darkest: np.ndarray
    brightest: np.ndarray

    @cached_property
    def differing(self) -> np.ndarray:
        """The tiles in which the two images are not exactly alike."""
        return self.largest > 0

    @cached_property
    def brightness_range(self) -> tuple[float, float]:
        return float(self.darkest.min()), float(self.brightest.max())

    def clipped(self, low: float, high: float) -> np.ndarray:
        """The tiles that have one of these two values throughout, in both images."""
        blank = ~self.differing & (self.darkest == self.brightest)
        return np.asarray(blank & ((self.darkest == low) | (self.darkest == high)))

    def pixels(self, image: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """A row of pixels for each tile in ``chosen`` (flat indices); NaN beyond the edges."""
        top, left = np.divmod(chosen[:, None], self.count.shape[1])
        down, across = np.divmod(np.arange(SIDE**2), SIDE)
        height, width = image.shape
        indices = (top * width + left) * SIDE + (down * width + across)
        values = image.ravel().take(indices, mode="clip").astype(float)
        if height % SIDE or width % SIDE:
            values[(down >= height - top * SIDE) | (across >= width - left * SIDE)] = np.nan
        return values


def tile_statistics(residual: np.ndarray, reference: np.ndarray) -> Tiles:
    rows, columns = (-(-n // SIDE) for n in residual.shape)
    sums, extremes = np.empty((4, rows, columns)), np.empty((3, rows, columns))

    def add_rows(first: int) -> None:
        sum_lines = np.empty((4, columns * SIDE))
        extreme_lines = np.empty((3, columns * SIDE), np.result_type(residual, reference))
        end = min(first + _ROWS_PER_JOB, rows)
        _accumulate(residual, reference, first, end, sum_lines, extreme_lines, sums, extremes)

    thread_map(add_rows, range(0, rows, _ROWS_PER_JOB), worthwhile=residual.size > _THREADED_PIXELS)
    (count, total, squares, light), (largest, negated_darkest, brightest) = sums, extremes
    some = count.clip(1)
    mean = total / some
    with np.errstate(over="ignore", invalid="ignore"):
        variance = (squares / some - mean**2).clip(0)
    return Tiles(count, mean, variance, largest.clip(0), light / some, -negated_darkest, brightest)


@kernel
def _accumulate(
    residual: np.ndarray,
    reference: np.ndarray,
    first: int,
    end: int,
    sum_lines: np.ndarray,
    extreme_lines: np.ndarray,
    sums: np.ndarray,
    extremes: np.ndarray,
) -> None:
    """For each row of tiles: down the columns into the lines, then across into the maps."""
    count, total, squares, light = sum_lines[0], sum_lines[1], sum_lines[2], sum_lines[3]
    largest, negated_darkest, brightest = extreme_lines[0], extreme_lines[1], extreme_lines[2]
    nothing = np.float32(-np.inf)
    last = len(residual) - 1
    for x in range(residual.shape[1], len(count)):  # beyond the right edge
        count[x] = total[x] = squares[x] = light[x] = 0.0
        largest[x] = negated_darkest[x] = brightest[x] = nothing
    for row in range(first, end):
        top = row * SIDE
        # Two loops, because one that writes to seven arrays is not vectorised.
        for x in range(residual.shape[1]):
            n = first_power = second_power = lit = 0.0
            for down in range(SIDE):
                y = np.uint64(min(top + down, last))
                valid = (abs(residual[y, x]) < np.inf) & (top + down <= last)
                here, there = np.float64(residual[y, x]), np.float64(reference[y, x])
                value = here if valid else 0.0
                n += 1.0 if valid else 0.0
                first_power += value
                second_power += value * value
                lit += there if valid else 0.0
            count[x], total[x], squares[x], light[x] = n, first_power, second_power, lit
        for x in range(residual.shape[1]):
            most = dark = bright = nothing
            for down in range(SIDE):
                y = np.uint64(min(top + down, last))
                size, there = abs(residual[y, x]), reference[y, x]
                most = size if (size < np.inf) & (size > most) else most
                dark = -there if (size < np.inf) & (-there > dark) else dark
                bright = there if (size < np.inf) & (there > bright) else bright
            largest[x], negated_darkest[x], brightest[x] = most, dark, bright
        for index in range(len(sums)):
            line, out = sum_lines[index], sums[index, row]
            for column in range(len(out)):
                result = 0.0
                for x in range(SIDE):
                    result += line[np.uint64(column * SIDE + x)]
                out[column] = result
        for index in range(len(extremes)):
            highs, out = extreme_lines[index], extremes[index, row]
            for column in range(len(out)):
                highest = highs[np.uint64(column * SIDE)]
                for x in range(1, SIDE):
                    highest = max(highest, highs[np.uint64(column * SIDE + x)])
                out[column] = highest
