"""The recipes in docs/ci.md, run as printed."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "ci.md").read_text("utf-8")


@pytest.fixture(autouse=True)
def golden_frames(save):
    for number in range(10):
        save(f"golden/{number}.tif")


def recipes(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")
def test_the_shell_script(lot, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    done = subprocess.run(["sh", "-c", *recipes("sh")], capture_output=True, text=True)
    assert done.returncode == 1 and "Some images were rejected" in done.stderr
    assert Path("lot.html").exists()


def test_the_workflows_write_the_files_that_they_publish(cli, lot):
    yaml = pytest.importorskip("yaml")
    github, gitlab = map(yaml.safe_load, recipes("yaml"))
    *_, run, junit, page = github["jobs"]["imgtest"]["steps"]
    assert gitlab["imgtest"]["script"][-1] == run["run"]
    assert cli(*shlex.split(run["run"])[1:]).code == 1
    artifacts = gitlab["imgtest"]["artifacts"]
    published = [junit["with"]["report_paths"], page["with"]["path"], artifacts["reports"]["junit"]]
    assert all(map(os.path.isfile, [*published, *artifacts["paths"]]))


def test_the_pytest_assertion(lot, tmp_path):
    scope = {}
    exec(*recipes("python"), scope)
    scope["test_frame_matches_the_reference"](Path("lot/c1.tif"), tmp_path)
    with pytest.raises(AssertionError, match=r"c3\.tif differs"):
        scope["test_frame_matches_the_reference"](Path("lot/c3.tif"), tmp_path)
