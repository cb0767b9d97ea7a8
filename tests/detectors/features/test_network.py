import json
import multiprocessing
import pickle
import sys
from dataclasses import replace

import numpy as np
import pytest
from safetensors.numpy import load_file
from scipy import special

from imgtest.detectors.features import weights
from imgtest.detectors.features.network import quantize


def plain_forward(folder, picture, blocks):
    """DINOv2 as in its paper, for a picture of the size that the model was trained on."""
    tensors = load_file(folder / "model.safetensors")
    config = json.loads((folder / "config.json").read_text())
    patch, heads = config["patch_size"], config["num_attention_heads"]

    def linear(x, name):
        weight = tensors[f"{name}.weight"]
        return x @ weight.reshape(len(weight), -1).T + tensors[f"{name}.bias"]

    def norm(x, name):
        x = (x - x.mean(1, keepdims=True)) / np.sqrt(x.var(1, keepdims=True) + 1e-6)
        return x * tensors[f"{name}.weight"] + tensors[f"{name}.bias"]

    pixels = ((picture.T - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]).T
    starts = range(0, picture.shape[1], patch)
    x = np.array([pixels[:, r : r + patch, c : c + patch].ravel() for r in starts for c in starts])
    x = linear(x, "embeddings.patch_embeddings.projection")
    x = np.vstack([tensors["embeddings.cls_token"][0], x])
    x, outputs = x + tensors["embeddings.position_embeddings"][0], []
    for layer in (f"encoder.layer.{block}" for block in range(max(blocks))):
        normed = norm(x, f"{layer}.norm1")
        parts = [
            np.split(linear(normed, f"{layer}.attention.attention.{name}"), heads, axis=1)
            for name in ("query", "key", "value")
        ]
        mixed = [
            special.softmax(q @ k.T / np.sqrt(q.shape[1]), axis=1) @ v
            for q, k, v in zip(*parts, strict=True)
        ]
        attended = linear(np.hstack(mixed), f"{layer}.attention.output.dense")
        x = x + attended * tensors[f"{layer}.layer_scale1.lambda1"]
        hidden = linear(norm(x, f"{layer}.norm2"), f"{layer}.mlp.fc1")
        hidden = linear(hidden * special.ndtr(hidden), f"{layer}.mlp.fc2")
        x = x + hidden * tensors[f"{layer}.layer_scale2.lambda1"]
        outputs.append(x[1:] / np.linalg.norm(x[1:], axis=1, keepdims=True))
    return np.hstack([outputs[block - 1] for block in blocks])


@pytest.mark.parametrize("exact, error", [(True, 1e-5), (False, 0.01)])
def test_the_graph_is_the_transformer(model_folder, rng, exact, error):
    network = weights.read_network(model_folder, name="tiny", exact=exact)
    picture = rng.random((3, 40, 40))
    expected = plain_forward(model_folder, picture, network.blocks)
    assert np.abs(network.describe(picture).reshape(25, -1) - expected).max() < error


def test_no_pair_of_weights_can_saturate_sixteen_bits(rng):
    weight = rng.standard_t(3, (2, 64, 500))
    integers, scale = quantize(weight)
    for sign in (1, -1):  # the bytes of the input are 0 to 255
        assert (
            255 * (sign * integers.astype(int)).clip(0).reshape(2, 32, 2, -1).sum(2).max() < 2**15
        )
    assert np.abs(integers - weight / scale[:, None]).max() <= 0.5


def test_a_network_that_has_run_can_be_pickled(network, rng):
    picture = rng.random((1, 24, 56))
    features = network.describe(picture)
    assert features.shape == (3, 7, network.width)
    assert np.array_equal(pickle.loads(pickle.dumps(network)).describe(picture), features)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_network_that_has_run_on_threads_survives_a_fork(model_folder, rng, monkeypatch):
    monkeypatch.setattr("imgtest.detectors.features.runtime.thread_count", lambda: 3)
    network, picture = weights.load_network(str(model_folder)), rng.random((1, 160, 160))
    features = network.describe(picture)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: np.testing.assert_array_equal(network.describe(picture), features),
        daemon=True,
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0 and np.array_equal(network.describe(picture), features)


def test_the_order_of_a_sum_does_not_change_the_features(network, rng):
    """It varies with BLAS's threads. Mirroring each patch and the weights changes only that."""
    picture, side = rng.random((3, 80, 80), np.float32), network.patch
    mirrored = picture.reshape(3, 80, -1, side)[..., ::-1].reshape(picture.shape)
    arrays = {**network.arrays, "patch_weight": network.arrays["patch_weight"][:, :, ::-1]}
    assert np.array_equal(
        replace(network, arrays=arrays).describe(mirrored), network.describe(picture)
    )
