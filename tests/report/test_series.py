from dataclasses import replace
from pathlib import Path

import pytest
import tifffile

import imgtest
from imgtest.report.lot import Lot, Row
from imgtest.report.series import Series


def series_of(*results):
    with Lot("golden.tif", {}) as lot:
        for result in results:
            lot.add(Row("a.tif", "golden.tif", result))
        return Series.of(lot)


def test_a_step_within_the_tolerance_is_named_and_charted(cli, rng):
    tifffile.imwrite("golden.tif", rng.normal(1000, 10, (32, 32)))
    for number in range(1, 31):
        tifffile.imwrite(f"f{number}.tif", rng.normal(1000 - 5 * (number > 18), 10, (32, 32)))
    Path("f2.tif").write_bytes(b"")  # has no mean, and must not shift the name
    options = ("--ref", "golden.tif", "--tolerance", "2%", "--no-scan", "--html", "r.html")
    done = cli("batch", ".", *options)
    page = Path("r.html").read_text("utf-8")
    for text in " ".join(done.err.split()), page:
        assert "from f19.tif on, the images are 5" in text and "%) darker than before" in text
    assert "29 passed" in done.out and 'class="chart"' in page


@pytest.mark.parametrize("options", [{}, {"tolerance": 2}, {"alternative": "greater"}])
def test_the_limit_of_the_mean_is_where_the_verdict_turns(rng, options):
    golden, frame = rng.normal(1000, 10, (2, 32, 32))
    frame -= (frame - golden).mean()
    limit = series_of(imgtest.check(frame + 0.1, golden, **options)).mean_limits[-1]
    verdicts = [imgtest.check(frame + limit * near, golden, **options) for near in (0.99, 1.01)]
    assert ["sum" in result.failed for result in verdicts] == [False, True]


def test_brightness_that_was_fitted_away_still_counts(rng):
    golden, frame = rng.normal(1000, 10, (2, 32, 32))
    (mean,) = series_of(imgtest.check(1.1 * frame, golden, normalize="gain")).means
    assert mean == pytest.approx(100, abs=2)


def test_the_score_of_a_baseline_has_no_limit_for_the_mean(results):
    assert set(series_of(results["pass"]).score_limits) == {"level", "scan_level"}
    of_baseline = replace(results["pass"], compared_with="baseline")
    assert set(series_of(of_baseline).score_limits) == {"scan_level"}
