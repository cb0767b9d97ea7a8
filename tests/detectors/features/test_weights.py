import errno
import hashlib
import json
import os
import shutil
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from safetensors.numpy import load_file, save_file

import imgtest
from imgtest.detectors.features import hub
from imgtest.detectors.features.telemetry import disable_telemetry
from imgtest.detectors.features.weights import load_network
from imgtest.errors import InputError
from tests.helpers import run_python

# Exits when the library is first looked for, before any of it can run.
BEFORE_IT_LOADS = """import os, sys
class Stop:
    def find_spec(self, name, *_):
        if name == "{library}":
            os._exit(0 if os.environ.get("{switch}") == "1" else 3)
os.environ["{switch}"] = "0"
sys.meta_path.insert(0, Stop())
from imgtest.detectors.features import hub, runtime
{call}
sys.exit(4)
"""


@pytest.fixture
def copy(model_folder, tmp_path):
    return shutil.copytree(model_folder, tmp_path / "copy")


@pytest.fixture
def cache(copy, monkeypatch):
    """The tiny model stands in for the hub's, with its own hashes pinned."""

    def fetch(repository, name, revision, tqdm_class):
        assert len(revision) == 40
        with tqdm_class(total=10, initial=0, unit="B", desc=name) as bar:
            bar.update(10)
        return copy / name

    monkeypatch.setattr("huggingface_hub.hf_hub_download", fetch)
    for name in hub.FILES:
        monkeypatch.setitem(
            hub.SHA256, name, hashlib.sha256((copy / name).read_bytes()).hexdigest()
        )
    return copy


@pytest.mark.parametrize(
    ("library", "switch", "call"),
    [
        ("onnxruntime", "ORT_DISABLE_TELEMETRY", "runtime.Runtime().session(bytes)"),
        ("huggingface_hub", "HF_HUB_DISABLE_TELEMETRY", "hub.download()"),
    ],
)
def test_telemetry_is_off_before_a_library_loads(library, switch, call):
    script = BEFORE_IT_LOADS.format(library=library, switch=switch, call=call)
    assert run_python("-c", script).returncode == 0


def test_telemetry_is_turned_off_in_libraries_that_the_caller_has_loaded(monkeypatch):
    calls = []
    runtime = SimpleNamespace(disable_telemetry_events=lambda: calls.append("off"))
    monkeypatch.setitem(sys.modules, "onnxruntime", runtime)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_DISABLE_TELEMETRY", False)
    disable_telemetry()
    assert calls == ["off"] and sys.modules["huggingface_hub.constants"].HF_HUB_DISABLE_TELEMETRY


def test_a_folder_without_a_model_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"config\.json and model\.safetensors"):
        load_network(str(tmp_path))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"model_type": "vit"}, "of type vit"),
        ({"use_swiglu_ffn": True}, "use SwiGLU"),
        ({"hidden_act": "relu"}, "use relu"),
    ],
)
def test_another_architecture_is_named(copy, change, cause):
    config = copy / "config.json"
    config.write_text(json.dumps(json.loads(config.read_text()) | change))
    with pytest.raises(InputError, match=f"copy holds no DINOv2 model.*{cause}"):
        load_network(str(copy))


@pytest.mark.parametrize("name", hub.FILES)
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-10], "is damaged or cut off"),
        (lambda data: b"version https://git-lfs.github.com/spec/v1\n", "is a Git LFS pointer"),
    ],
)
def test_a_damaged_file_is_named(copy, name, damage, cause):
    (copy / name).write_bytes(damage((copy / name).read_bytes()))
    with pytest.raises(InputError, match=f"{name} {cause}"):
        load_network(str(copy))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda weight: None, "is missing"),
        (lambda weight: weight[:3], "does not fit|broadcast"),
        (lambda weight: weight * np.nan, "does not fit"),
        (lambda weight: np.concatenate([0 * weight[:6], weight[6:]]), "is zeroed"),
    ],
)
def test_broken_weights_are_refused(copy, change, cause):
    tensors = load_file(copy / "model.safetensors")
    name = "embeddings.patch_embeddings.projection.weight"
    tensors[name] = change(tensors[name])
    save_file({k: v for k, v in tensors.items() if v is not None}, copy / "model.safetensors")
    with pytest.raises(InputError, match=f"copy holds no DINOv2 model.*({cause})"):
        load_network(str(copy))


def test_bfloat16_is_named(copy):
    header = json.dumps({"a": {"dtype": "BF16", "shape": [1], "data_offsets": [0, 2]}}).encode()
    (copy / "model.safetensors").write_bytes(len(header).to_bytes(8, "little") + header + b"\0\0")
    with pytest.raises(InputError, match="its weights are bfloat16"):
        load_network(str(copy))


def test_the_error_without_the_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(InputError, match=r"imgtest\[model\].*onnxruntime"):
        load_network("dinov2")


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (ConnectionRefusedError(errno.ECONNREFUSED, ""), "Connect to the network.*--model FOLDER"),
        (OSError(errno.ENOSPC, ""), f"cache .*{os.strerror(errno.ENOSPC)}.*HF_HUB_CACHE"),
        (OSError(errno.EROFS, ""), "cannot be kept in the cache"),
        (
            RuntimeError(f"IO Error: denied (os error {errno.EACCES})"),
            "cannot be kept in the cache",
        ),
    ],
)
def test_a_failed_download_names_its_cause(monkeypatch, error, message):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("huggingface_hub.hf_hub_download", fail)
    with pytest.raises(InputError, match=message):
        load_network("dinov2")


def test_the_download_is_pinned_and_shows_progress(cache, capsys):
    shares = []
    assert load_network("dinov2", lambda _, share: shares.append(share)).blocks == (2, 3)
    assert (shares[0], shares[-1], capsys.readouterr().err) == (0, 1, "")


@pytest.mark.parametrize("damage", [lambda data: data[:-4], lambda data: data[:-4] + bytes(4)])
def test_a_damaged_cache_is_refused(cache, damage):
    stored = cache / "model.safetensors"
    stored.write_bytes(damage(stored.read_bytes()))
    with pytest.raises(InputError, match=r"in the cache is damaged.*--force-download"):
        load_network("dinov2")


def test_the_real_weights_find_a_crack(samples):
    try:
        hub.download()
    except InputError as error:
        if error.__cause__ is None:  # a wrong hash is a failure
            raise
        pytest.skip(f"The real DINOv2 weights are not tested: {error}")
    *good, cell = imgtest.read(samples / "good").pixels[:9, ..., 0]
    baseline = imgtest.calibrate(good, model="dinov2")
    cracked, along = cell.copy(), np.arange(len(cell) // 4, 3 * len(cell) // 4)
    for beside in range(2):
        cracked[along, along + beside] //= 2
    assert imgtest.check(cell, baseline=baseline)
    found = imgtest.check(cracked, baseline=baseline)
    assert not found
    assert 0 < len(cell) / 2 - found.regions[0].x < found.regions[0].width
