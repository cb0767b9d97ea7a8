"""A `FeatureDetector` as JSON values and plain arrays, for the baseline file."""

import math
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from imgtest.detectors.features.appearance import Appearance
from imgtest.detectors.features.brightness import Brightness
from imgtest.detectors.features.detector import FeatureDetector
from imgtest.detectors.features.exposure import Exposure
from imgtest.detectors.features.framing import Framing
from imgtest.detectors.features.kinds import Examples
from imgtest.detectors.features.metric import Metric
from imgtest.detectors.features.network import Network, array_shapes
from imgtest.detectors.features.rejects import Likeness
from imgtest.detectors.features.scale_model import ScaleModel
from imgtest.detectors.features.shading import Shading
from imgtest.detectors.features.tail import ModuleTail, StudentTail, Tail
from imgtest.detectors.features.tiling import TILE, Scale
from imgtest.detectors.learnt import ArrayReader, Header, require
from imgtest.inference.peaks import PeaksOverThreshold

_LARGEST_TILE = 16 * TILE**2  # patches; attention needs their square in memory
_LARGEST_COUNT = 2**31 - 1  # JSON admits integers that no array can hold


def to_arrays(detector: FeatureDetector) -> tuple[Header, dict[str, np.ndarray]]:
    network = detector.network
    arrays = {f"network_{name}": array for name, array in network.arrays.items()}
    arrays["means"] = detector.lighting.means
    arrays["pixel_variance"] = detector.lighting.pixel_variance
    arrays |= detector.appearance.to_arrays() if detector.appearance else {}
    scales = []
    for index, model in enumerate(detector.models):
        entry, own = _scale_arrays(model)
        scales.append(entry)
        arrays |= {f"{name}_{index}": array for name, array in own.items()}
    header = {
        "network": {
            "name": network.name,
            "heads": network.heads,
            "epsilon": network.epsilon,
            "blocks": list(network.blocks),
        },
        "typical": detector.appearance is not None,
        "ground": detector.ground,
        "rejects": list(detector.rejects),
        "shape": list(detector.shape),
        "bounds": list(detector.framing.bounds),
        "exposure": asdict(detector.framing.exposure),
        "scales": scales,
    }
    return header, arrays


def from_arrays(header: Header, read: ArrayReader) -> FeatureDetector:
    """Raises ValueError for anything that does not fit. Format 2 lacks the optional keys."""
    try:
        network, rejects = _network(header["network"], read), tuple(header.get("rejects", ()))
        require(all(kind is None or isinstance(kind, str) for kind in rejects), "header")
        models = tuple(
            _model(entry, _numbered(read, index), network.width, rejects)
            for index, entry in enumerate(header["scales"])
        )
        require(models, "scales")
        lighting, appearance = _lighting(read), None
        require(isinstance(typical := header.get("typical", False), bool), "header")
        if typical:
            appearance = Appearance.from_arrays(read, len(lighting.usual))
        ground = None if header.get("ground") is None else _number(header["ground"])
        framing = _framing(header)
        return FeatureDetector(network, framing, models, lighting, appearance, ground, rejects)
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


def _scale_arrays(model: ScaleModel) -> tuple[Header, dict[str, np.ndarray]]:
    metric, tail = model.metric, model.tail
    entry = asdict(model.scale) | {"worst": model.worst, "usual": model.usual}
    arrays = {
        "centres": metric.centres,
        "projection": metric.projection,
        "shades": metric.shading.centres[0],
        "shade_spreads": metric.shading.spreads[0],
    }
    if tinted := len(metric.shading.centres) > 1:
        arrays |= {"tints": metric.shading.centres[1:], "tint_spreads": metric.shading.spreads[1:]}
    entry["tinted"] = tinted
    if isinstance(tail, ModuleTail):
        entry |= asdict(tail.worst) | {"cells": tail.cells, "median": tail.median}
    else:
        entry |= asdict(tail)
        arrays |= {"held_out": entry.pop("scores")} if "scores" in entry else {}
    if model.likeness is not None:
        entry["intercept"], arrays["direction"] = model.likeness.intercept, model.likeness.direction
    if model.examples is not None:
        arrays |= {"flaws": model.examples.flaws, "whitening": model.examples.whitening}
    return entry, arrays


def _numbered(read: ArrayReader, index: int) -> ArrayReader:
    """Reads the arrays of one scale."""
    return lambda name, shape, kind, gaps=False: read(f"{name}_{index}", shape, kind)


def _model(
    entry: Header, read: ArrayReader, width: int, rejects: tuple[str | None, ...]
) -> ScaleModel:
    scale = Scale(*(_count(entry[each.name]) for each in fields(Scale)))
    places = scale.rows * scale.columns
    require(scale.down <= scale.rows and scale.across <= scale.columns, "tiling")
    require(places <= _LARGEST_TILE * scale.down * scale.across, "tiling")
    metric = Metric(
        read("centres", (places, width), "f"),
        read("projection", (width, None), "f"),
        _shading(entry, read, places),
    )
    likeness = examples = None
    if rejects:
        likeness = Likeness(read("direction", (width,), "f"), _number(entry["intercept"]))
    if any(rejects):
        flaws = read("flaws", (len(rejects), width), "f")
        examples = Examples(flaws, read("whitening", (width, width), "f"))
    worst, usual = _count(entry["worst"]), _number(entry["usual"])
    return ScaleModel(scale, metric, _tail(entry, read), worst, usual, likeness, examples)


def _shading(entry: Header, read: ArrayReader, places: int) -> Shading:
    centres, spreads = (read(name, (places,), "f")[None] for name in ("shades", "shade_spreads"))
    require(isinstance(tinted := entry.get("tinted", False), bool), "header")
    if tinted:
        centres = np.vstack([centres, read("tints", (3, places), "f")])
        spreads = np.vstack([spreads, read("tint_spreads", (3, places), "f")])
    require((spreads > 0).all(), "shading")
    return Shading(centres, spreads)


def _tail(entry: Header, read: ArrayReader) -> Tail:
    if "peaks" in entry:
        scores, peaks = read("held_out", (None,), "f"), _count(entry["peaks"])
        prior = [_number(entry[name]) for name in ("prior_count", "prior_excess", "largest_excess")]
        require(
            peaks < len(scores) and min(prior) > 0 and (np.diff(scores) >= 0).all(), "threshold"
        )
        return PeaksOverThreshold(scores, peaks, *prior)
    tail = StudentTail(*(_number(entry[each.name]) for each in fields(StudentTail)))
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
