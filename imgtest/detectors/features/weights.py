"""Reading a DINOv2 model from Hugging Face or a folder."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from imgtest.detectors.features.hub import FILES, REPOSITORY, download
from imgtest.detectors.features.network import Network, array_shapes, quantize
from imgtest.detectors.features.runtime import require_runtime
from imgtest.engine.progress import Progress, no_progress
from imgtest.errors import InputError
from imgtest.images.formats import refuse_lfs_pointer

# An interrupted copy leaves pages of zeros. No trained matrix has so many zeros in a row.
_HOLE = 512
# Where features are taken, as shares of the depth. Earlier blocks see little but edges, and later
# ones little but the kind of object.
_DEPTHS = (1 / 2, 2 / 3)
# Each linear layer: its name in the file, and the layer scale that follows it.
_LINEAR = {
    "query": ("attention.attention.query", None),
    "key": ("attention.attention.key", None),
    "value": ("attention.attention.value", None),
    "projection": ("attention.output.dense", "layer_scale1"),
    "expand": ("mlp.fc1", None),
    "contract": ("mlp.fc2", "layer_scale2"),
}


def load_network(model: str, progress: Progress = no_progress) -> Network:
    """``model`` is "dinov2", or a folder that holds `FILES`."""
    require_runtime("safetensors")
    if model == "dinov2":
        return read_network(download(progress), name="dinov2-small")
    folder = Path(model)
    if not all((folder / name).is_file() for name in FILES):
        raise InputError(
            f"--model is {model!r}, but must be dinov2, or a folder with {' and '.join(FILES)} of "
            f"a model such as {REPOSITORY}."
        )
    return read_network(folder, name=folder.resolve().name)


def read_network(folder: Path, *, name: str, exact: bool = False) -> Network:
    """``exact`` keeps the weights as floats. Such a network is slower, and cannot be stored."""
    for file in FILES:
        refuse_lfs_pointer(folder / file, "model")
    try:
        config = _read_config(folder / FILES[0])
        depth, heads = int(config["num_hidden_layers"]), int(config["num_attention_heads"])
        blocks = tuple(sorted({math.ceil(share * depth) for share in _DEPTHS}))
        tensors = _read_tensors(folder / FILES[1])
        arrays = _embeddings(tensors) | _blocks(tensors, max(blocks), exact)
        _require_sound(arrays, heads)
        return Network(name, heads, float(config.get("layer_norm_eps", 1e-6)), blocks, arrays)
    except (OSError, LookupError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"{folder} holds no DINOv2 model that can be used: {cause}. Give --model dinov2, or a "
            f"folder with {' and '.join(FILES)} of {REPOSITORY}."
        ) from error


def _read_config(path: Path) -> dict[str, Any]:
    try:
        config = dict(json.loads(path.read_bytes()))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path.name} is damaged or cut off ({error})") from error
    if config["model_type"] != "dinov2":
        raise ValueError(f"it is of type {config['model_type']}")
    activation = "SwiGLU" if config.get("use_swiglu_ffn") else config.get("hidden_act", "gelu")
    if activation != "gelu":
        raise ValueError(f"its layers use {activation}, and only GELU is supported")
    return config


def _read_tensors(path: Path) -> dict[str, np.ndarray]:
    from safetensors import SafetensorError, safe_open

    tensors = {}
    try:
        with safe_open(path, "numpy") as file:
            for key in file.keys():  # noqa: SIM118 (it is no mapping)
                if (kind := file.get_slice(key).get_dtype()).startswith(("BF", "F8")):
                    kind = "bfloat16" if kind == "BF16" else "float8"
                    raise ValueError(f"its weights are {kind}, and must be float32 or float16")
                tensor = file.get_tensor(key).astype(np.float32)
                if _has_hole(tensor):
                    raise ValueError(f"{path.name} is damaged (a stretch of {key} is zeroed)")
                tensors[key.removeprefix("dinov2.")] = tensor
    except SafetensorError as error:
        raise ValueError(f"{path.name} is damaged or cut off ({error})") from error
    return tensors


def _has_hole(tensor: np.ndarray) -> bool:
    """Whether a part of it is zeroed. A tensor that was never trained may be all zeros."""
    stretches = tensor.ravel()[: tensor.size - tensor.size % _HOLE].reshape(-1, _HOLE)
    return bool(tensor.any() and not stretches.any(axis=1).all())


def _embeddings(tensors: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    positions = tensors["embeddings.position_embeddings"][0]
    weight, bias = (
        tensors[f"embeddings.patch_embeddings.projection.{part}"] for part in ("weight", "bias")
    )
    grid = math.isqrt(len(positions) - 1)
    return {
        "patch_weight": np.ascontiguousarray(np.moveaxis(weight, 0, -1)),
        "positions": positions[1:].reshape(grid, grid, -1) + bias,
        "class_token": tensors["embeddings.cls_token"][0, 0] + positions[0],
    }


def _blocks(tensors: Mapping[str, np.ndarray], depth: int, exact: bool) -> dict[str, np.ndarray]:
    def stacked(name: str) -> np.ndarray:
        return np.stack([tensors[f"encoder.layer.{block}.{name}"] for block in range(depth)])

    arrays = {}
    for layer in ("norm1", "norm2"):
        arrays[f"{layer}_scale"] = stacked(f"{layer}.weight")
        arrays[f"{layer}_bias"] = stacked(f"{layer}.bias")
    for layer, (source, following) in _LINEAR.items():
        weight = np.ascontiguousarray(stacked(f"{source}.weight").swapaxes(1, 2))
        bias = stacked(f"{source}.bias")
        weight, scale = (weight, np.ones_like(bias)) if exact else quantize(weight)
        factor = stacked(f"{following}.lambda1") if following else np.float32(1)
        arrays[f"{layer}_weight"] = weight
        arrays[f"{layer}_scale"], arrays[f"{layer}_bias"] = scale * factor, bias * factor
    return arrays


def _require_sound(arrays: Mapping[str, np.ndarray], heads: int) -> None:
    depth, width, hidden = arrays["expand_weight"].shape
    patch, grid = arrays["patch_weight"].shape[1], len(arrays["positions"])
    wanted = array_shapes(depth=depth, width=width, hidden=hidden, patch=patch, grid=grid)
    for name, shape in wanted.items():
        if arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
            raise ValueError(f"its {name} does not fit")
    if heads < 1 or width % heads:
        raise ValueError("its number of heads does not fit")
