import csv
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests

import imgtest
from imgtest.batch.correction import adjust, corrected
from imgtest.report.lot import Lot, Row
from imgtest.results import Finding

METHODS = {"holm": "holm", "fdr": "fdr_bh"}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [1, 2, 200])
def test_against_statsmodels(method, count):
    pvalues = np.random.default_rng(count).uniform(0.05, 1, count).round(2) ** 4  # with ties
    expected = multipletests(pvalues, method=METHODS[method])[1]
    assert 10 ** adjust(np.log10(pvalues), method) == pytest.approx(expected)


@pytest.mark.parametrize("method", METHODS)
def test_missing_tests_do_not_count_and_tiny_pvalues_survive(method):
    adjusted = adjust(np.array([np.nan, -5000, -np.inf, np.nan]), method)
    np.testing.assert_array_equal(adjusted, [np.nan, -5000, -np.inf, np.nan])
    assert np.isnan(adjust(np.array([np.nan]), method)).all()


@pytest.mark.parametrize("method", METHODS)
def test_every_report_follows_the_adjusted_pvalues(batch, lot, save, method):
    for number in range(13, 21):
        save(f"lot/c{number}.tif", spot=number - 8)
    Path("lot/c40.tif").touch()
    loose = (*lot[:3], "--level", 0.3, "--scan-level", 0.2)
    reports = ("--csv", "r.csv", "--junit", "r.xml", "--html", "r.html")
    done = batch(*loose, "--correction", method, *reports)
    plain, rows = batch(*loose).rows[:-1], done.rows
    assert rows.pop()["verdict"] == "error"

    for test, key, level in (("sum", "pvalue", 0.3), ("scan", "scan_pvalue", 0.2)):
        rejects, adjusted, *_ = multipletests([r[key] for r in plain], level, METHODS[method])
        assert [row[f"adjusted_{key}"] for row in rows] == pytest.approx(adjusted)
        assert [test in row["failed"] for row in rows] == list(rejects)
        assert 0 < sum(rejects) < sum(test in row["failed"] for row in plain)
    for row in rows:
        assert row["verdict"] == ("fail" if row["failed"] else "pass")
        assert bool(row["regions"]) == ("scan" in row["failed"])
        assert "sum" in row["failed"] or "tiny-difference" not in str(row["warnings"])

    failures = [row["input"] for row in rows if row["failed"]]
    spared = sum(row["verdict"] == "fail" for row in plain) - len(failures)
    assert f"Without it, {spared} more would fail." in done.err
    table = csv.DictReader(Path("r.csv").read_text("utf-8-sig").splitlines())
    assert [line["input"] for line in table if line["verdict"] == "fail"] == failures
    cases = ElementTree.parse("r.xml").findall(".//testcase[failure]")
    assert [case.get("name") for case in cases] == failures
    assert "adjusted" in cases[0].findtext("failure")
    assert Path("r.html").read_text("utf-8").count('<h3><span class="badge fail') == len(failures)


def test_a_test_that_did_not_run_has_no_adjusted_pvalue(batch, lot):
    row = batch(*lot, "--no-scan", "--correction", "holm").rows[9]
    assert row["failed"] == ["sum"] and row["adjusted_scan_pvalue"] is None


def with_pvalues(result, **log10):
    """``result`` with these logarithms of p-values, by test."""
    tests = (replace(t, log10_pvalue=log10.get(t.name, t.log10_pvalue)) for t in result.tests)
    return replace(result, tests=tuple(tests))


def among_a_hundred(result):
    """The first row after Holm's correction, if all the others are beyond doubt."""
    sound = with_pvalues(replace(result, failed=()), sum=0, scan=0, detail=0)
    with Lot("golden.tif", {}) as lot:
        for each in [result] + [sound] * 99:
            lot.add(Row("a.tif", "golden.tif", each))
        return next(corrected(lot, "holm"))


@pytest.mark.parametrize(
    "failed, log10_detail, kept",
    [
        (("detail",), -3, ()),
        (("detail",), -5, ("detail",)),
        (("detail", "noise", "missing"), -3, ("noise", "missing")),
    ],
)
def test_the_detail_test_is_corrected_and_a_rule_is_not(rng, failed, log10_detail, kept):
    result = imgtest.check(*rng.normal(100, 1, (2, 48, 48)))
    findings = tuple(Finding(test=test, message=test) for test in failed)
    result = with_pvalues(replace(result, failed=failed, findings=findings), detail=log10_detail)
    row = among_a_hundred(result)
    assert row.result.failed == tuple(finding.test for finding in row.result.findings) == kept
    assert row.acquitted == (not kept)
    assert row.adjusted("detail") == pytest.approx(100 * 10**log10_detail)


def test_a_module_that_is_cleared_has_no_failing_cell(samples):
    result = imgtest.check(samples / "module_after.tif", samples / "module.tif", grid=(6, 10))
    row = among_a_hundred(with_pvalues(result, sum=-2, scan=-2.5))
    verdicts = {
        (old.verdict, new.verdict) for old, new in zip(result.cells, row.result.cells, strict=True)
    }
    assert row.verdict == "pass" and verdicts - {("suspect",) * 2} == {
        ("fail", "suspect"),
        ("pass",) * 2,
    }


@pytest.mark.parametrize("difference, warned", [(-50.0, True), (-5.0, False)])
def test_a_plainly_dim_image_is_not_cleared_in_silence(rng, difference, warned):
    result = imgtest.check(*rng.normal(100, 1, (2, 48, 48)))
    dim = replace(result, failed=("sum",), mean_difference=difference, compared_with="baseline")
    dim = with_pvalues(dim, sum=-1.5)
    with Lot("line.npz", result.settings) as lot:
        for each in (dim, result, result):
            lot.add(Row("cell.tif", "line.npz", each))
        row = next(corrected(lot, "holm"))
    assert row.acquitted
    assert ("correction-beyond-baseline" in [w.code for w in row.result.warnings]) == warned
