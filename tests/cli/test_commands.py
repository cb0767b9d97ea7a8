import json
import os
import shutil

import imagecodecs
import pytest

import imgtest
from imgtest.report.text import number, printable, pvalue
from tests.helpers import run_python

CHECK = ("check", "frame.tif", "--ref", "golden.tif")


@pytest.fixture(autouse=True)
def in_a_copy_of_the_samples(samples, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(samples, tmp_path / "samples"))


@pytest.mark.parametrize(
    "name, code", [("frame.tif", 0), ("stack", 0), ("darker.tif", 1), ("cracked.tif", 1)]
)
def test_the_report_leads_with_the_verdict_and_fits_80_columns(cli, name, code):
    done = cli("check", name, "--ref", "golden.tif")
    assert (done.code, done.out[:4]) == (code, "FAIL" if code else "PASS")
    places = [done.out.index(word) for word in ("statistic", "threshold", "p-value", "sigma²")]
    assert places == sorted(places)
    assert max(map(len, done.out.splitlines())) <= 80 and "\x1b" not in done.out


def test_json_is_the_python_result(cli):
    printed = json.loads(cli("check", "cracked.tif", "--ref", "golden.tif", "--json").out)
    assert printed == imgtest.check("cracked.tif", "golden.tif").to_dict()
    assert len(printed["regions"]) == 1 and printed["schema_version"] == 1
    printed = json.loads(cli("estimate", "stack/", "--alpha", 3.6, "--json").out)
    assert printed == imgtest.estimate("stack/").to_dict()


def test_options_reach_the_settings(cli):
    flags = "--level 0.01 --tolerance 2% --lags 2,3 --ignore 0,0,5,5 --ignore 9,9,2,2 --no-scan"
    settings = json.loads(cli(*CHECK, *flags.split(), "--json").out)["settings"]
    wanted = {"level": 0.01, "tolerance": "2%", "lags": [2, 3], "scan": False}
    assert settings | wanted == settings and settings["ignore"] == [[0, 0, 5, 5], [9, 9, 2, 2]]


def test_warnings_go_to_standard_error_even_when_quiet(cli):
    done = cli(*CHECK, "--alpha", 0.05, "--quiet")
    assert done.out == "" and "--level" in done.err


@pytest.mark.parametrize(
    "arguments, message",
    [
        (("check", "frame.tif"), "--ref"),
        (("check", "nothing.tif", "--ref", "golden.tif"), "nothing.tif"),
        ((*CHECK, "--level", "high"), "--level"),
        ((*CHECK, "--colour"), "--colour"),
        ((*CHECK, "--html", "golden.tif"), "is also an input"),
        (("check", "frame.tif", "golden.tif"), "--ref"),
        ((*CHECK, "--html", "darker.tif"), "would be lost"),
        (("calibrate", "good", "-o", "golden.tif"), "would be lost"),
        (("batch", "--csv", "darker.tif", "frame.tif", "--ref", "golden.tif"), "would be lost"),
        ((*CHECK, "--plot", "missing/figure.png"), "folder does not exist"),
        (("check", "frame.tif", "--ref", "stack/frame_[12].tif"), "at least 4"),
    ],
)
def test_mistakes_exit_with_2(cli, arguments, message):
    done = cli(*arguments)
    assert (done.code, done.out) == (2, "") and message in " ".join(done.err.split())


@pytest.mark.parametrize("fault", [RuntimeError, EOFError, MemoryError, BrokenPipeError])
def test_a_crash_is_no_rejection(cli, monkeypatch, fault):
    def crash(*arguments, **options):
        raise fault

    monkeypatch.setattr("imgtest.api.runs.run_check", crash)
    monkeypatch.delenv("IMGTEST_DEBUG", raising=False)
    done = cli(*CHECK)
    assert done.code == 2 and "Traceback" not in done.err


def test_a_closed_pipe_is_no_rejection():
    reading, writing = os.pipe()
    os.close(reading)
    done = run_python("-m", "imgtest", *CHECK, stdout=writing)
    os.close(writing)
    assert done.returncode == 0 and "Error" not in done.stderr


def test_names_stay_text_in_any_encoding():
    name = "[red]\x1b[2Jä$x$.tif"
    shutil.copy("frame.tif", name)
    arguments = ("-m", "imgtest", "check", name, "--ref", "golden.tif", "--plot", "figure.svg")
    done = run_python(*arguments, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0 and r"[red]\x1b[2J\xe4$x$.tif" in done.stdout
    assert "sigma^2" in done.stdout


def test_help_and_version_load_no_numpy():
    script = (
        "import sys; from imgtest.cli import run\n"
        "assert [run(a) for a in (['--help'], ['check', '-h'], ['--version'])] == [0, 0, 0]\n"
        "assert 'numpy' not in sys.modules"
    )
    done = run_python("-c", script, check=True)
    assert "Examples:" in done.stdout and imgtest.__version__ in done.stdout


def test_the_plot_outlines_the_crack(cli):
    def yellow(name):
        cli("check", name, "--ref", "golden.tif", "--plot", "figure.png")
        red, green, blue, _ = imagecodecs.imread("figure.png").reshape(-1, 4).T
        return ((red > 230) & (green > 190) & (blue < 80)).sum()

    assert yellow("frame.tif") == 0 and yellow("cracked.tif") > 200


@pytest.mark.parametrize(
    "log10, text",
    [(0, "1"), (-2, "0.01"), (-5.3, "5.0e-6"), (-299.0001, "1.0e-299"), (-400, "< 1e-300")],
)
def test_tiny_pvalues_are_not_zero(log10, text):
    assert pvalue(log10) == text


def test_numbers_and_names():
    assert [number(v) for v in (0.012345, 99.96, 12345.6)] == ["0.0123", "100", "12,346"]
    assert printable("a\nb\u202e\udcff ä") == r"a\nb\u202e\udcff ä"
