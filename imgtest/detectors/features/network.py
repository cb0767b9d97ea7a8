"""A pretrained vision transformer that describes each patch of a picture."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from imgtest.detectors.features.graph import build_graph
from imgtest.detectors.features.runtime import Runtime

# DINOv2 was trained on ImageNet's mean and deviation of red, green and blue.
_MEAN = np.array([0.485, 0.456, 0.406], np.float32)[:, None, None]
_DEVIATION = np.array([0.229, 0.224, 0.225], np.float32)[:, None, None]


@dataclass(frozen=True, eq=False)
class Network:
    """DINOv2 up to the last of ``blocks``, whose outputs are the features. Blocks count from 1.

    ``arrays`` has the names and shapes of `array_shapes`.
    """

    name: str
    heads: int
    epsilon: float
    blocks: tuple[int, ...]
    arrays: Mapping[str, np.ndarray]
    _runtime: Runtime = field(default_factory=Runtime, init=False, repr=False)
    _resized: dict[tuple[int, int], np.ndarray] = field(
        default_factory=dict, init=False, repr=False
    )

    @property
    def patch(self) -> int:
        """The side of a patch in pixels."""
        return int(self.arrays["patch_weight"].shape[1])

    @property
    def width(self) -> int:
        """The number of features of a patch."""
        return len(self.blocks) * len(self.arrays["class_token"])

    def describe(self, picture: np.ndarray) -> np.ndarray:
        """Features, rows x columns x `width`. Those of each block have unit length.

        ``picture`` is red, green and blue from about 0 to 1, in whole patches.
        """
        rows, columns = (side // self.patch for side in picture.shape[1:])
        # BLAS rounds differently for each number of threads, and the 8-bit layers would magnify
        # that. In double precision the difference is gone when the tokens are rounded to single.
        pixels = ((picture - _MEAN) / _DEVIATION).astype(np.float64)
        pixels = pixels.reshape(3, rows, self.patch, columns, self.patch).transpose(1, 3, 0, 2, 4)
        patches = np.tensordot(pixels, self.arrays["patch_weight"], 3)
        if (positions := self._resized.get((rows, columns))) is None:
            positions = self._resized[rows, columns] = self._positions(rows, columns)
        patches += positions
        patches = patches.reshape(rows * columns, -1)
        tokens = np.vstack([self.arrays["class_token"], patches], dtype=np.float32)
        session = self._runtime.session(self._graph)
        features = np.stack(session.run(None, {"tokens": tokens[None]}), axis=2)[0, 1:]
        features /= np.linalg.norm(features, axis=-1, keepdims=True).clip(1e-12)
        return features.reshape(rows, columns, -1)

    def _positions(self, rows: int, columns: int) -> np.ndarray:
        """The position embeddings, resized to this grid by bicubic interpolation."""
        import cv2

        trained = self.arrays["positions"]
        identity = np.eye(len(trained))
        down, across = (
            cv2.resize(identity, (len(trained), count), interpolation=cv2.INTER_CUBIC)
            for count in (rows, columns)
        )
        return np.asarray(across @ np.tensordot(down, trained, 1))

    def _graph(self) -> bytes:
        return build_graph(self.arrays, self.heads, self.epsilon, self.blocks)


def array_shapes(
    *, depth: int, width: int, hidden: int, patch: int, grid: int
) -> dict[str, tuple[int, ...]]:
    """The arrays of a network of ``depth`` blocks that was trained on ``grid`` patches a side.

    A linear layer gives ``(input @ weight) * scale + bias``.
    """
    shapes: dict[str, tuple[int, ...]] = {
        "patch_weight": (3, patch, patch, width),
        "positions": (grid, grid, width),
        "class_token": (width,),
    }
    linear = dict.fromkeys(("query", "key", "value", "projection"), (width, width))
    linear |= {"expand": (width, hidden), "contract": (hidden, width)}
    for layer, shape in linear.items():
        shapes[f"{layer}_weight"] = (depth, *shape)
    outputs = {layer: shape[1] for layer, shape in linear.items()}
    for layer, count in (outputs | {"norm1": width, "norm2": width}).items():
        shapes[f"{layer}_scale"] = shapes[f"{layer}_bias"] = (depth, count)
    return shapes


def quantize(weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``weight`` (... x inputs x outputs) as 8-bit integers, and a scale for each output.

    An x86 processor without VNNI multiplies the weights of inputs 2k and 2k + 1 by bytes and adds
    the two in 16 bits, which saturate. No such pair exceeds 128 in sum here, so every processor
    computes the exact product.
    """
    pairs = weight.reshape(*weight.shape[:-2], -1, 2, weight.shape[-1])
    largest = np.maximum(np.abs(pairs.sum(axis=-2)).max(axis=-2), np.abs(weight).max(axis=-2))
    scale = largest.clip(math.ulp(1.0)) / 127  # rounding adds at most 1 to a pair
    return np.rint(weight / scale[..., None, :]).astype(np.int8), scale
