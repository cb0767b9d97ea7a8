import tracemalloc

from imgtest import Notice
from imgtest.report import lot_wording
from imgtest.report.lot_terminal import lot_report


def test_failures_rank_above_passes_whatever_their_score(make_lot):
    scores = [("a", "pass", 9), ("b", "fail", 2), ("c", "fail", 5), ("d", "pass", 1)]
    lot = make_lot([(name, verdict, {"score": score}) for name, verdict, score in scores])
    assert [(index, row.input) for index, row in lot.worst(3)] == [(2, "c"), (1, "b"), (0, "a")]


def test_memory_does_not_grow_with_the_rows(make_lot):
    tracemalloc.start()
    try:
        lot = make_lot((f"{index:20000}", "pass") for index in range(1000))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 10e6 and [int(row.input) for row in lot] == list(range(1000))


def test_chance_counts_only_the_tests_that_ran(make_lot, results):
    unscanned = {"tests": results["pass"].tests[:1]}
    lot = make_lot([("a", "pass"), ("b", "pass", unscanned), ("c", "error")])
    assert "Even among 2 good images, expect up to 0.0003 " in lot_wording.chance(lot)


def test_the_summary_is_short_and_names_stay_text(make_lot):
    lot = make_lot([("\x1b[2J[red]", "fail")] * 25 + [("e", "error")] * 12)
    report = lot_report(lot).plain
    assert report.count(r"\x1b[2J[red]") == 10 and "\x1b" not in report
    assert "and 15 more that failed" in report and "and 2 more that have no verdict" in report


def test_the_detail_test_adds_nothing_to_the_chance(make_lot):
    lot = make_lot([("a", "pass")])
    assert "detail" in lot.tests and lot.by_chance == 2e-4


def test_a_warning_of_some_files_is_counted_and_stays_with_them(make_lot):
    everywhere, some = Notice("all", "Everywhere."), Notice("some", "Here.")
    both = {"warnings": (everywhere, some)}
    lot = make_lot(
        [("x", "pass", {"warnings": (everywhere,)}), ("y", "pass", both), ("z", "pass", both)]
    )
    assert [notice.message for notice in lot.notices] == [
        "Everywhere.",
        "y: Here. Likewise 1 more.",
    ]
    assert [lot.own(row).warnings for row in lot] == [(), (some,), (some,)]


def test_an_extrapolated_pvalue_shows_only_as_far_as_it_decides(make_lot):
    passed, failed = make_lot([(v, v, {"pvalue_floor": 0.99}) for v in ("pass", "fail")])
    assert float(lot_wording.brief_pvalue(passed, "sum")) > 1e-4
    assert lot_wording.brief_pvalue(failed, "sum") == "< 0.0001"
