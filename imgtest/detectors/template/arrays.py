"""A template as the arrays of a baseline file. docs/baseline-file.md describes them.

Every later release must give the same scores from format 1. A change to the windows, the maps or
their constants therefore needs a new format, with the old way kept for old files.
"""

from dataclasses import replace

import numpy as np

from imgtest.detectors.learnt import FEWEST_IMAGES, ArrayReader, Header, require
from imgtest.detectors.template.expectation import Expectation
from imgtest.detectors.template.maps import SIGNS, Mapper
from imgtest.detectors.template.model import Model
from imgtest.detectors.template.spreads import KNOTS
from imgtest.detectors.template.thumbnails import binned, thumbnail

_LARGEST_CODE = 1500  # of a stored spread; one from a damaged file would overflow single precision


def model_arrays(model: Model) -> tuple[Header, dict[str, np.ndarray]]:
    """The entries of the header, and the arrays by name."""
    expectation = model.expectation
    header = {
        "count": len(model.means),
        "textured": expectation.textured,
        "banded": expectation.banded,
    }
    arrays = {
        "mean": model.mean,
        "noise": model.mapper.noise,
        "peaks": model.peaks,
        "means": model.means,
        "pixel_variance": model.pixel_variance,
        **{f"spread_{index}": spread for index, spread in enumerate(model.spreads)},
    }
    if len(expectation.keys):
        arrays |= {"examples": expectation.examples, "keys": expectation.keys}
    return header, arrays


def read_model(header: Header, read: ArrayReader) -> Model:
    """Raises KeyError or ValueError if a part is missing or does not fit the others."""
    expectation = _read_expectation(header, read)
    channels, count = len(expectation.mean), header["count"]
    require(isinstance(count, int) and count >= FEWEST_IMAGES, "count")
    mapper = Mapper(expectation, read("noise", (channels, 2, KNOTS), "f"))
    require((mapper.noise[:, 1] > 0).all(), "noise")
    spreads = tuple(
        read(f"spread_{index}", layer.shape, "i") for index, layer in enumerate(mapper.layers)
    )
    for codes in spreads:
        within = -_LARGEST_CODE < codes.min() <= codes.max() < _LARGEST_CODE
        require(codes.dtype == np.int16 and within, "spreads")
    shapes = sum(len(family.taps) for _, family in mapper.families)
    variance = read("pixel_variance", (channels, channels), "f")
    require((np.diagonal(variance) >= 0).all(), "pixel_variance")
    peaks = read("peaks", (count, len(SIGNS), shapes), "f")
    return Model(mapper, spreads, peaks, read("means", (count, channels), "f"), variance)


def _read_expectation(header: Header, read: ArrayReader) -> Expectation:
    mean = read("mean", (None,) * 3, "f", gaps=True)
    require(mean.dtype in (np.float32, np.float64) and np.isfinite(mean).all(axis=0).any(), "mean")
    plain = Expectation(mean, bool(header["textured"]), bool(header["banded"]))
    keys = _optional(read, "keys", (None, thumbnail(mean).size))
    examples = _optional(read, "examples", (None, *binned(mean).shape))
    require(len(keys) == len(examples), "examples")
    return replace(plain, examples=examples, keys=keys)


def _optional(read: ArrayReader, name: str, shape: tuple[int | None, ...]) -> np.ndarray:
    try:
        return read(name, shape, "f")
    except KeyError:
        return np.zeros(0)
