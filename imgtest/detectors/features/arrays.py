"""A `FeatureDetector` as JSON values and plain arrays, for the baseline file."""

import math
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from imgtest.detectors.features.appearance import Appearance
from imgtest.detectors.features.brightness import Brightness
from imgtest.detectors.features.detector import FeatureDetector, ScaleModel
from imgtest.detectors.features.exposure import Exposure
from imgtest.detectors.features.framing import Framing
from imgtest.detectors.features.metric import Metric
from imgtest.detectors.features.network import Network, array_shapes
from imgtest.detectors.features.shading import Shading
from imgtest.detectors.features.tail import ModuleTail, Tail
from imgtest.detectors.features.tiling import TILE, Scale
from imgtest.detectors.learnt import ArrayReader, Header, require

_LARGEST_TILE = 16 * TILE**2  # patches; attention needs their square in memory
_LARGEST_COUNT = 2**31 - 1  # JSON admits integers that no array can hold


def to_arrays(detector: FeatureDetector) -> tuple[Header, dict[str, np.ndarray]]:
    network = detector.network
    arrays = {f"network_{name}": array for name, array in network.arrays.items()}
    arrays["means"] = detector.lighting.means
    arrays["pixel_variance"] = detector.lighting.pixel_variance
    arrays |= detector.appearance.to_arrays() if detector.appearance else {}
    for index, model in enumerate(detector.models):
        arrays[f"centres_{index}"] = model.metric.centres
        arrays[f"projection_{index}"] = model.metric.projection
        arrays[f"shades_{index}"] = model.metric.shading.centres
        arrays[f"shade_spreads_{index}"] = model.metric.shading.spreads
    header = {
        "network": {
            "name": network.name,
            "heads": network.heads,
            "epsilon": network.epsilon,
            "blocks": list(network.blocks),
        },
        "typical": detector.appearance is not None,
        "shape": list(detector.shape),
        "bounds": list(detector.framing.bounds),
        "exposure": asdict(detector.framing.exposure),
        "scales": [
            asdict(model.scale)
            | _tail_entry(model.tail)
            | {"worst": model.worst, "usual": model.usual}
            for model in detector.models
        ],
    }
    return header, arrays


def from_arrays(header: Header, read: ArrayReader) -> FeatureDetector:
    """Raises ValueError for anything that does not fit."""
    try:
        network = _network(header["network"], read)
        models = tuple(
            _model(entry, index, network.width, read)
            for index, entry in enumerate(header["scales"])
        )
        require(models, "scales")
        lighting, appearance = _lighting(read), None
        require(isinstance(typical := header.get("typical", False), bool), "header")
        if typical:
            appearance = Appearance.from_arrays(read, len(lighting.usual))
        return FeatureDetector(network, _framing(header), models, lighting, appearance)
    except (TypeError, OverflowError) as error:
        raise ValueError("its header does not fit") from error
    except KeyError as error:
        raise ValueError(f"it lacks {error}") from error


def _network(header: Header, read: ArrayReader) -> Network:
    depth, width, hidden = read("network_expand_weight", (None,) * 3, "i").shape
    patch = read("network_patch_weight", (3, None, None, width), "f").shape[1]
    grid = len(read("network_positions", (None, None, width), "f"))
    shapes = array_shapes(depth=depth, width=width, hidden=hidden, patch=patch, grid=grid)
    arrays = {}
    for name, shape in shapes.items():
        dtype = np.dtype(np.int8 if name.endswith("weight") and len(shape) == 3 else np.float32)
        arrays[name] = read(f"network_{name}", shape, dtype.kind)
        require(arrays[name].dtype == dtype, name)
    heads, epsilon = _count(header["heads"]), _number(header["epsilon"])
    blocks = tuple(map(_count, header["blocks"]))
    require(blocks and list(blocks) == sorted(set(blocks)) and blocks[-1] == depth, "blocks")
    require(width % heads == 0 and epsilon > 0, "network")
    return Network(str(header["name"]), heads, epsilon, blocks, arrays)


def _framing(header: Header) -> Framing:
    rows, columns = map(_count, header["shape"])
    top, bottom, left, right = bounds = tuple(map(_number, header["bounds"]))
    require(0 <= top < bottom <= 1 and 0 <= left < right <= 1, "bounds")
    exposure = Exposure(*(_number(header["exposure"][each.name]) for each in fields(Exposure)))
    require(exposure.lit > 0 and exposure.slope > 0, "exposure")
    return Framing((rows, columns), bounds, exposure)


def _model(entry: Header, index: int, width: int, read: ArrayReader) -> ScaleModel:
    scale = Scale(*(_count(entry[each.name]) for each in fields(Scale)))
    places = scale.rows * scale.columns
    require(scale.down <= scale.rows and scale.across <= scale.columns, "tiling")
    require(places <= _LARGEST_TILE * scale.down * scale.across, "tiling")
    shading = Shading(
        read(f"shades_{index}", (places,), "f"), read(f"shade_spreads_{index}", (places,), "f")
    )
    require((shading.spreads > 0).all(), "shading")
    metric = Metric(
        read(f"centres_{index}", (places, width), "f"),
        read(f"projection_{index}", (width, None), "f"),
        shading,
    )
    return ScaleModel(scale, metric, _tail(entry), _count(entry["worst"]), _number(entry["usual"]))


def _tail_entry(tail: Tail | ModuleTail) -> dict[str, float]:
    if isinstance(tail, Tail):
        return asdict(tail)
    return asdict(tail.worst) | {"cells": tail.cells, "median": tail.median}


def _tail(entry: Header) -> Tail | ModuleTail:
    tail = Tail(*(_number(entry[each.name]) for each in fields(Tail)))
    require(tail.spread > 0 and tail.dof >= 1, "threshold")
    if "cells" not in entry:
        return tail
    cells, median = _number(entry["cells"]), _number(entry["median"])
    require(cells > 1 and tail.centre > 0 and median < 2 * math.log(tail.centre), "threshold")
    return ModuleTail(tail, cells, median)


def _lighting(read: ArrayReader) -> Brightness:
    means = read("means", (None, None), "f")
    variance = read("pixel_variance", (means.shape[1],) * 2, "f")
    require(len(means) > 1 and (np.diagonal(variance) >= 0).all(), "brightness")
    return Brightness(means, variance)


def _count(value: Any) -> int:
    require(isinstance(value, int) and 0 < value <= _LARGEST_COUNT, "header")
    return int(value)


def _number(value: Any) -> float:
    require(isinstance(value, int | float) and math.isfinite(value), "header")
    return float(value)
