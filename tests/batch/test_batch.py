import csv
import json
import re
import sys
from pathlib import Path

import pytest

from imgtest.batch import worker
from imgtest.batch.batch import PICTURES
from imgtest.cli import batch_display

ONLY_IN_BATCH = ("adjusted_pvalue", "adjusted_scan_pvalue", "adjusted_detail_pvalue", "message")


def test_one_verdict_per_file_in_natural_order(batch, lot):
    done = batch(*lot)
    assert done.code == 1
    assert list(done.verdicts.items()) == [
        (f"lot/c{n}.tif", "fail" if n in (3, 10) else "pass") for n in range(1, 13)
    ]


def test_a_row_is_what_check_prints(batch, cli, lot):
    (row,) = batch("lot/c3.tif", *lot[1:]).rows
    assert [row.pop(key) for key in ONLY_IN_BATCH] == [None] * 4
    assert row["settings"].pop("correction") == "none"
    assert row == json.loads(cli("check", "lot/c3.tif", *lot[1:], "--json").out)


def test_against_a_baseline(batch, cli, lot, save):
    for number in range(10):
        save(f"good/{number}.tif")
    assert cli("calibrate", "good", "-o", "lot/good.npz").code == 0
    done = batch("lot", "--baseline", "lot/good.npz", "--level", 0.001, "--scan-level", 0.001)
    assert [row["input"] for row in done.rows if row["failed"]] == ["lot/c3.tif", "lot/c10.tif"]

    # At this level the spots only just fail, so the correction clears them and has to say so.
    level = 2 * done.rows[2]["scan_pvalue"]
    done = batch("lot", "--baseline", "lot/good.npz", "--scan-level", level, "--correction", "holm")
    assert done.rows[2]["regions"] == [] and "lot/c3.tif: The image has a region" in done.err


def test_the_number_of_workers_changes_nothing(batch, lot):
    assert batch(*lot, "--jobs", 1).out == batch(*lot, "--jobs", 3).out


def test_a_bad_file_is_reported_and_outranks_a_rejection(batch, lot):
    Path("lot/c2.tif").write_bytes(b"II*\0 cut short")
    done = batch(*lot, "--no-scan")
    good, bad = done.rows[:2]
    assert (done.code, len(done.rows), bad["verdict"]) == (2, 12, "error")
    assert bad.keys() == good.keys() and bad["settings"] == good["settings"]
    assert bad["pvalue"] is bad["score"] is None
    assert "c2.tif is damaged" in bad["message"] and bad["message"] in done.err


def test_a_crash_costs_one_file(lot, monkeypatch):
    monkeypatch.setattr(worker, "opened", lambda setup, job: 1 / 0)
    row = worker.judge(None, worker.Job("a.tif"))
    assert row.verdict == "error" and "a.tif: imgtest crashed (ZeroDivisionError" in row.message


def test_the_summary_has_the_worst_first_and_the_rate_of_chance(cli, lot):
    done = cli("batch", *lot[:3], "--level", 0.001, "--scan-level", 0.002)
    lines, summary = done.out.split("\n\n", 1)
    assert lines.splitlines()[1:3] == ["PASS   lot/c2.tif", "FAIL   lot/c3.tif"]
    verdicts = [line.split() for line in summary.splitlines() if line.endswith(".tif")]
    scores = [float(score.replace(",", "")) for _, score, _ in verdicts]
    assert [verdict for verdict, _, _ in verdicts] == ["FAIL"] * 2 + ["PASS"] * 8
    assert scores == sorted(scores, reverse=True)
    assert "Even among 12 good images, expect up to 0.036 to fail by chance" in summary
    assert summary.endswith("FAIL   12 files against golden.tif: 10 passed, 2 failed, 0 errors\n")


def test_a_log_gets_plain_progress_and_quiet_gets_none(cli, lot, monkeypatch):
    monkeypatch.setattr(batch_display, "LOG_SECONDS", 0)
    done = cli("batch", *lot, "--no-scan")
    assert "Checking: 12 of 12\n" in done.err and "\x1b" not in done.out + done.err
    done = cli("batch", *lot, "--no-scan", "--quiet")
    assert (done.code, done.out) == (1, "") and "Checking" not in done.err


def test_what_concerns_the_run_is_shown_once(batch, lot):
    done = batch(*lot, "--alpha", 0.9, "--html", "r.html", "--junit", "r.xml", "--csv", "r.csv")
    page = Path("r.html").read_text("utf-8")
    for text in (done.err, page, Path("r.xml").read_text("utf-8")):
        assert text.count("--alpha 0.9") == 1 and "tif: --alpha" not in text
    assert "alpha-is-not-level" not in page
    table = Path("r.csv").read_text("utf-8-sig")
    assert table.count("alpha-is-not-level") == 1
    assert next(csv.DictReader(table.splitlines()))["run_warnings"] == "alpha-is-not-level"
    assert all("alpha-is-not-level" in str(row["warnings"]) for row in done.rows)


def test_skipped_files_and_folders_are_named(batch, lot, save):
    save("lot/night/c1.tif")
    for name in (*(f"{number}.json" for number in range(9)), "z.raw", "r.csv"):
        Path("lot", name).write_text("{}")
    done = batch("lot/c1.tif", *lot, "--csv", "lot/r.csv", "--html", "r.html")
    for text in (done.err, Path("r.html").read_text("utf-8")):
        assert "10 files" in text and "2.json and 6 more; lot/z.raw." in text
        assert "1 subfolder: lot/night" in text and "r.csv" not in text


def test_a_report_that_fails_late_costs_neither_the_others_nor_the_summary(cli, lot, monkeypatch):
    monkeypatch.setattr(
        batch_display.Display, "show", lambda *_: Path("r.csv").mkdir(exist_ok=True)
    )
    done = cli("batch", *lot, "--csv", "r.csv", "--junit", "r.xml")
    assert done.code == 2 and "10 passed" in done.out and "r.csv: is a folder" in done.err
    assert Path("r.xml").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "Give one of these"),
        (("--ref", "golden.tif", "--ref-dir", "lot"), "Give one of these"),
        (("--ref", "none.tif"), "none.tif: no such file"),
        (("--ref-dir", "golden.tif"), "is no folder"),
        (("--ref", "golden.tif", "--csv-style", "tab"), "one of comma, semicolon"),
        (("--ref", "golden.tif", "--csv-style", "semicolon"), "Add --csv"),
        (("--ref", "golden.tif", "--jobs", 0), "--jobs is 0"),
        (("--ref", "golden.tif", "--correction", "sidak"), "one of none, holm, fdr"),
        (("--ref", "golden.tif", "--csv", "lot/c1.tif"), "is also an input"),
        (("--ref", "golden.tif", "--html", "golden.tif"), "is also an input"),
        (("--ref", "golden.tif", "--csv", "r", "--junit", "r"), "is also another output"),
        (("--ref", "golden.tif", "--junit", "none/r.xml"), "its folder does not exist"),
    ],
)
def test_refusals_come_before_any_work(batch, lot, options, message):
    done = batch("lot", *options)
    assert (done.code, done.out) == (2, "") and message in done.err


def test_reports_and_the_reference_may_lie_among_the_inputs(batch, save):
    for name in ("golden.tif", "a.tif"):
        save(name)
    for _ in range(2):
        done = batch(".", "--ref", "golden.tif", "--csv", "r.csv", "--html", "r.html")
        assert list(done.verdicts) == ["a.tif"]


@pytest.mark.skipif(sys.platform != "linux", reason="counts within forked workers")
@pytest.mark.parametrize("model", [False, True])
def test_the_page_pictures_the_worst_and_runs_no_network_again(
    batch, cli, lot, save, model, model_folder, monkeypatch
):
    def opened(setup, job, opened=worker.opened):
        with open("checks.txt", "a") as log:
            log.write("x")
        return opened(setup, job)

    for number in range(12 * model):
        save(f"good/{number}.tif")
    if model:
        cli("calibrate", "good", "--model", model_folder, "-o", "line.npz")
    monkeypatch.setattr(worker, "opened", opened)
    monkeypatch.setitem(PICTURES, "fail", 1)
    monkeypatch.setitem(PICTURES, "pass", 3)
    rows = batch(*(("lot", "--baseline", "line.npz") if model else lot), "--html", "r.html").rows
    rows.sort(key=lambda row: -row["score"])
    failed, passed = ([row["input"] for row in rows if row["verdict"] == v] for v in PICTURES)
    page = Path("r.html").read_text("utf-8")
    assert re.findall('data-file="([^"]*)', page) == failed[:1] + passed[:3]
    assert page.count('class="panels"') == 4
    assert len(Path("checks.txt").read_text()) == (12 if model else 16)
