import multiprocessing
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np
import pytest

import imgtest
from imgtest.batch import pool, worker
from imgtest.batch.plan import Job
from imgtest.batch.pool import Pool
from imgtest.settings import Settings

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses fork and POSIX signals")


def obey(setup, job):
    if job.input == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    if job.input == "slow":
        time.sleep(0.3)
    return job.input, os.getpid()


@pytest.mark.parametrize("size", [1, 3])
def test_a_worker_that_dies_costs_only_its_own_file(size):
    names = ["slow", "a", "die", "b", "die", "die", "c"]
    with Pool(None, size) as workers:
        results = list(workers.map(obey, map(Job, names)))
    for name, result in zip(names, results, strict=True):
        assert "died (Killed)" in result.message if name == "die" else result[0] == name
    assert not multiprocessing.active_children()


def test_a_worker_that_dies_between_jobs_costs_nothing():
    with Pool(None, 1) as workers:
        ((_, pid),) = workers.map(obey, [Job("a")])
        os.kill(pid, signal.SIGKILL)
        os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
        assert [name for name, _ in workers.map(obey, [Job("b")])] == ["b"]


def test_opencv_has_no_threads_while_a_worker_is_forked():
    """One that held the pool's lock at that moment would hang the worker."""
    cv2.setNumThreads(3)
    try:
        cv2.GaussianBlur(np.ones((1000, 1000), np.uint8), (5, 5), 1)
        threads = len(os.listdir("/proc/self/task"))
        with Pool(None, 1) as workers:
            list(workers.map(obey, [Job("a")]))
        assert len(os.listdir("/proc/self/task")) <= threads - 2 and cv2.getNumThreads() == 3
    finally:
        cv2.setNumThreads(-1)


def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert Pool(None, 128)._size == 61


def test_results_do_not_pile_up_behind_a_slow_file():
    jobs = iter([Job("slow"), *[Job("a")] * 1000])
    with Pool(None, 2) as workers:
        assert next(workers.map(obey, jobs))[0] == "slow"
    assert len(list(jobs)) > 800


def test_the_reference_is_loaded_once(batch, lot, monkeypatch):
    def make_checker(*arguments, make=worker.make_checker):
        with open("loads.txt", "a") as log:
            log.write("x")
        return make(*arguments)

    monkeypatch.setattr(worker, "make_checker", make_checker)
    assert batch(*lot, "--no-scan", "--jobs", 2).code == 1
    assert Path("loads.txt").read_text() == "x"


def test_spawned_workers_give_the_same_rows(lot, monkeypatch):
    setup, job = worker.Setup("golden.tif", None, Settings()), Job("lot/c3.tif")
    monkeypatch.setattr(pool, "START_METHOD", "spawn")
    with Pool(setup, 1) as workers:
        (row,) = workers.map(worker.judge, [job])
    assert row.to_dict({}) == worker.judge(setup, job).to_dict({})


@pytest.fixture
def start(lot):
    """Start the real command in a process group of its own."""
    started = []

    def launch(*arguments, **streams):
        command = [sys.executable, "-m", "imgtest", "batch", *map(str, arguments)]
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
        # A suite that was started in the background ignores SIGINT, and would pass that on.
        streams["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        started.append(subprocess.Popen(command, text=True, start_new_session=True, **streams))
        return started[-1]

    yield launch
    for process in started:
        with process, suppress(ProcessLookupError):
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize(
    ("send", "number", "code"),
    [(os.killpg, signal.SIGINT, 130), (os.kill, signal.SIGTERM, 143), (os.kill, 9, -9)],
    ids=["ctrl-c", "terminated", "killed"],
)
def test_an_interrupted_run_leaves_nothing_behind(start, lot, send, number, code):
    # More rows than a pipe holds, so the run cannot end before it is interrupted.
    for copy in range(200):
        os.link("lot/c1.tif", f"lot/d{copy}.tif")
    Path("r.csv").write_text("earlier")
    process = start(*lot, "--no-scan", "--json", "--jobs", 2, "--csv", "r.csv", "--html", "r.html")
    process.stdout.readline()
    send(process.pid, number)
    _, errors = process.communicate(timeout=30)  # the workers share the pipes, so all have ended
    assert process.returncode == code and "Traceback" not in errors
    assert sorted(os.listdir()) == ["golden.tif", "lot", "r.csv"]
    assert Path("r.csv").read_text() == "earlier"


def test_a_closed_pipe_is_no_rejection(start, lot):
    process = start("lot/c[12].tif", *lot[1:], "--no-scan", "--json", "--csv", "r.csv")
    process.stdout.close()
    assert process.wait(60) == 0 and "Error" not in process.stderr.read()
    assert Path("r.csv").read_text("utf-8").count(",pass,") == 2


def test_a_terminal_gets_a_bar_that_stays_out_of_the_results(start, lot, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = os.openpty()
    process = start(*lot, "--no-scan", "--json", stderr=terminal)
    os.close(terminal)
    shown = b""
    with open(screen, "rb", buffering=0) as stream, suppress(OSError):
        while piece := stream.read(4096):
            shown += piece
    assert b"Checking" in shown and b"/12" in shown and b"schema_version" not in shown
    assert [line[0] for line in process.stdout] == ["{"] * 12


@pytest.fixture
def pool_size(lot, monkeypatch):
    """On eight cores with so many bytes free."""

    def size(free, jobs=None, baseline=None):
        monkeypatch.setattr("imgtest.batch.pool.core_count", lambda: 8)
        monkeypatch.setattr("imgtest.batch.pool.available_memory", lambda: int(free))
        return Pool.fitting(
            worker.Setup(None, baseline, Settings()), [Job("lot/c1.tif")], jobs
        )._size

    return size


@pytest.mark.parametrize(
    "frames, jobs, size", [(0.5, None, 1), (7, None, 2), (1000, None, 8), (0.5, 4, 4)]
)
def test_only_as_many_workers_start_as_fit_into_memory(pool_size, frames, jobs, size):
    assert pool_size(frames * 12 * 48**2, jobs) == size


def test_each_worker_needs_room_for_the_network(pool_size, model_folder):
    imgtest.calibrate("lot/c[4-9].tif", model=model_folder).save("model.npz")
    assert pool_size(400 * 2**20, baseline="model.npz") == 3
