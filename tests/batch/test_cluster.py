import os
import signal
import socket
import sys
import time
from pathlib import Path

import pytest

from imgtest.batch import cluster, worker
from imgtest.batch.plan import Job
from imgtest.cli.batch_display import Display
from imgtest.settings import Settings

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore:Port 8787 is already in use")


def local_cluster(**options):
    return distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        threads_per_worker=1,
        silence_logs=100,
        **options,
    )


@pytest.fixture(scope="module")
def remote():
    """Two worker processes, which run in another folder than the tests."""
    with local_cluster(n_workers=2) as running:
        yield running


def test_the_same_rows_as_on_this_machine(batch, lot, save, remote):
    Path("lot/c2.tif").write_bytes(b"")
    save("mask.tif")
    options = ("lot/c[1-3].tif", *lot[1:], "--mask", "mask.tif", "--html", "r.html")
    here, page = batch(*options), Path("r.html").read_bytes()
    there = batch(*options, "--scheduler", remote.scheduler_address)
    assert (there.code, there.rows) == (2, here.rows)
    assert Path("r.html").read_bytes() == page


def test_a_changed_reference_is_read_again(batch, lot, save, remote):
    options = ("lot/c1.tif", "lot/c2.tif", *lot[1:], "--scheduler", remote.scheduler_address)
    assert batch(*options).code == 0
    save("golden.tif", offset=30)
    assert set(batch(*options).verdicts.values()) == {"fail"}


def test_few_jobs_are_in_flight(lot, remote):
    jobs = iter([Job("lot/c1.tif")] * 100)
    setup = worker.Setup("golden.tif", None, Settings())
    with cluster.Cluster(setup, remote.scheduler_address, None, 30) as workers:
        assert next(workers.map(worker.judge, jobs)).result is not None
    assert len(list(jobs)) == 100 - 4 * 2


def test_another_version_on_the_workers_is_refused(batch, lot, remote, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "99")
    done = batch(*lot, "--scheduler", remote.scheduler_address)
    assert (done.code, done.rows) == (2, []) and "Install 99 there" in done.err


def test_a_worker_lost_midway_loses_no_file(batch, lot, remote, monkeypatch):
    expected, show = batch(*lot).rows, Display.show

    def show_and_kill(display, row, rows):
        if len(rows) == 2:
            os.kill(remote.workers[0].pid, signal.SIGTERM)
        show(display, row, rows)

    monkeypatch.setattr(Display, "show", show_and_kill)
    assert batch(*lot, "--scheduler", remote.scheduler_address).rows == expected


def test_a_file_that_kills_its_worker_spares_its_neighbours():
    def obey(setup, job):
        if job.input == "die":
            time.sleep(0.2)  # until the next jobs wait on this worker
            os._exit(1)
        return job.input

    setup = worker.Setup(None, None, Settings())
    config = {"scheduler.allowed-failures": 0, "scheduler.worker-saturation": "inf"}
    if sys.platform == "linux":  # so that each new worker need not import Dask again
        config["worker.multiprocessing-method"] = "forkserver"
    with (
        dask.config.set({f"distributed.{key}": value for key, value in config.items()}),
        local_cluster(n_workers=1) as fragile,
        cluster.Cluster(setup, fragile.scheduler_address, None, 60) as workers,
    ):
        first, killer, *rest = workers.map(obey, map(Job, ["a", "die", "b", "c"]))
    assert [first, *rest] == ["a", "b", "c"] and "each worker that checked" in killer.message


@pytest.mark.parametrize("folder", ["/", "/home/el"])
def test_messages_name_files_as_typed(folder):
    setup, job = worker.Setup("/data/lot/a.tif", None, Settings(), folder), Job("lot/a.tif")
    message = "{} is 4 x 4, but /data/lot/a.tif is 8 x 8, and/or damaged."
    located = message.format(setup.locate(job.input))
    assert setup.as_typed(located, job) == message.format(job.input)


def test_a_cluster_without_workers(batch, lot):
    with local_cluster(n_workers=0) as empty:
        done = batch(*lot, "--scheduler", empty.scheduler_address, "--scheduler-wait", 1)
    assert done.code == 2 and "has had no worker for 1 s" in done.err


@pytest.mark.parametrize("listens", [False, True])
def test_an_unreachable_scheduler(batch, lot, monkeypatch, listens):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        if listens:
            unanswered.listen()
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        done = batch(*lot, "--scheduler", address)
    assert done.code == 2 and f"No Dask scheduler answers at {address}" in done.err


def test_the_address_of_a_worker_is_refused(batch, lot, remote):
    done = batch(*lot, "--scheduler", remote.workers[1].worker_address)
    assert done.code == 2 and "that is a worker" in done.err


def test_without_dask_the_extra_is_named(batch, lot, remote, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    done = batch(*lot, "--scheduler", remote.scheduler_address)
    assert done.code == 2 and "imgtest[cluster]" in done.err
