from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture
def cli(capsys):
    """Run a command line in this process, keeping its two streams apart."""
    from imgtest.cli import run

    def call(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return call


@pytest.fixture(scope="session")
def samples():
    return Path(__file__).parents[1] / "sample_images"


@pytest.fixture(scope="session")
def cell():
    """The brightness of a solar cell from about 0.01 to 1, without noise."""
    from imgtest.simulate import el_cell

    mean = el_cell((64, 160, 160), rng=0).pixels.mean(axis=0)
    return (mean - 0.9 * mean.min()) / mean.max()


@pytest.fixture(scope="session")
def model_folder(tmp_path_factory):
    """A tiny DINOv2 with random weights, for ``model=``."""
    from tests.tiny_model import write_tiny_model

    return write_tiny_model(tmp_path_factory.mktemp("model"))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def rng():
    return np.random.default_rng(2018)


@pytest.fixture(autouse=True)
def no_thread_limit_is_left():
    """A Dask worker in this process sets one."""
    from imgtest.engine import set_thread_count

    yield
    set_thread_count(None)
