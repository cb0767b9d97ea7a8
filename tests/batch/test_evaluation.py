import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import imgtest
from tests.helpers import codes

LOOSE = {"level": 0.2, "scan_level": 0.1}


@pytest.fixture
def folders(save):
    """Ten good frames, and five rejects of two kinds, of which the last has no flaw."""
    save("golden.tif")
    for number in range(10):
        save(f"good/{number}.tif", offset=9 * (number == 4))
    for number, spot in enumerate((200, 100, 0)):
        save(f"bad/spot/{number}.tif", spot=spot)
    save("bad/dim/1.tif", offset=-20)
    save("bad/1.tif", offset=30)
    return ("--good", "good", "--bad", "bad", "--ref", "golden.tif", "--level", 1e-3)


def test_the_command_counts_names_and_pictures_the_mistakes(cli, folders):
    Path("bad/dim/2.tif").write_bytes(b"II*\0 cut short")
    outputs = ("--html", "r.html", "--plot", "r.png", "--csv", "r.csv")
    done = cli("evaluate", *folders, *outputs, "--json")
    measured = json.loads(done.out)
    assert done.code == 0 and "2.tif is damaged" in done.err
    assert [measured["bad"][key] for key in ("count", "failed", "rate", "errors")] == [5, 4, 0.8, 1]
    kinds = {kind: (share["failed"], share["count"]) for kind, share in measured["kinds"].items()}
    assert kinds == {"bad": (1, 1), "dim": (1, 1), "spot": (2, 3)}
    mistakes = [str(Path(name)) for name in ("good/4.tif", "bad/spot/2.tif")]
    assert measured["false_alarms"] + measured["misses"] == mistakes
    assert measured["warnings"][0]["code"] == "not-counted"
    page = Path("r.html").read_text("utf-8")
    assert (
        page.count("<article") == 2 and page.count("<img") == 7 and measured["conclusion"] in page
    )
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")

    # The table is one of labels, and gives the same again.
    assert (
        next(csv.DictReader(Path("r.csv").read_text("utf-8-sig").splitlines()))["label"] == "good"
    )
    report = " ".join(cli("evaluate", "--labels", "r.csv", *folders[4:]).out.split())
    assert "False alarms 1 of 10: 10% (95% interval 0.25% to 45%)" in report
    assert measured["conclusion"] in report and "0.001 0.01 1 (10%) 4 (80%) in use" in report


def test_every_figure_agrees_with_checking_each_image(rng):
    golden, *frames = rng.normal(100, 5, (31, 32, 32))
    good, bad = frames[:20], [frame + rng.uniform(0, 1) for frame in frames[20:]]
    bad[0][:16] = np.nan  # fails by a rule, at any level
    measured = imgtest.evaluate(np.array(good), bad, ref=golden, jobs=2, **LOOSE)
    assert len({at.good.failed + at.bad.failed for at in measured.levels}) > 3
    for at in measured.levels[::2]:
        levels = {"level": at.level, "scan_level": at.scan_level}
        for share, images in (at.good, good), (at.bad, bad):
            failed = sum(not imgtest.check(image, golden, **levels) for image in images)
            exact = stats.binomtest(failed, len(images)).proportion_ci()
            assert share.failed == failed and share.interval == pytest.approx(exact)
    low, high = ([imgtest.check(x, golden, **LOOSE).score for x in group] for group in (good, bad))
    assert measured.auroc == pytest.approx(stats.mannwhitneyu(high, low).statistic / 200)
    assert measured.kinds == {} and measured.stated_rate == pytest.approx(0.3)


def test_images_that_the_baseline_has_learnt_from_confirm_nothing(rng):
    frames = rng.normal(100, 5, (24, 32, 32))
    baseline = imgtest.calibrate(frames[:12])
    seen = imgtest.evaluate(frames[:12], baseline=baseline, level=0.3)
    assert "seen-in-calibration" in codes(seen) and seen.borne_out is None
    assert "learnt from" in seen.conclusion and seen.auroc is seen.bad.rate is None
    assert "seen-in-calibration" not in codes(imgtest.evaluate(frames[12:], baseline=baseline))


def test_modules_before_and_after(samples):
    for name, source in [("before/1", ""), ("before/2", ""), ("ok/1", ""), ("box/2", "_after")]:
        Path(name).parent.mkdir(exist_ok=True)
        Path(f"{name}.tif").write_bytes((samples / f"module{source}.tif").read_bytes())
    measured = imgtest.evaluate("box", "ok", ref_dir=Path("before"), grid=(6, 10), html="r.html")
    assert (measured.good.failed, measured.bad.failed, measured.auroc) == (1, 0, 0)
    assert Path("r.html").read_text("utf-8").count('class="module picture"') == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--good", "good"), "Give one of these"),
        (("--bad", "bad", "--ref", "golden.tif"), "no good image"),
        (("--good", "good", "--bad", "good/1.tif", "--ref", "golden.tif"), "Keep one of the two"),
        (("--good", "good", "--ref", "golden.tif", "--html", "good/1.tif"), "is also an input"),
        (("--good", "good", "--ref", "golden.tif", "--plot", "r.doc"), "cannot tell the format"),
        (("--good", "cut.tif", "--ref", "golden.tif"), "No good image has a verdict. cut.tif"),
    ],
)
def test_what_cannot_be_measured(cli, folders, options, message):
    Path("cut.tif").touch()
    done = cli("evaluate", *options)
    assert (done.code, done.out) == (2, "") and message in " ".join(done.err.split())


def test_a_misspelt_option_is_not_ignored():
    with pytest.raises(TypeError, match="levle"):
        imgtest.evaluate("good", ref=0, levle=0.1)
