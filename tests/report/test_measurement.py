import pytest
from scipy import stats

from imgtest.report.evaluation.measurement import Measurement
from imgtest.report.lot import Lot, Row


def measured(results, failed, count):
    with Lot("golden.tif", {}) as lot:
        for index in range(count):
            lot.add(Row("a", "b", results["fail" if index < failed else "pass"], label="good"))
        lot.levels = {"level": 0.05, "scan_level": 0.01}
        return Measurement.of(lot).result


@pytest.mark.parametrize(
    ("failed", "count", "borne_out", "words"),
    [
        (0, 40, True, "6% is borne out: the true rate is at most 8.8%"),
        (8, 50, False, "6% is not borne out: the true rate is 7.2% or more"),
        (0, 10, None, "between 0% and 31%. About 40 good images would settle it"),
    ],
)
def test_the_conclusion(results, failed, count, borne_out, words):
    result = measured(results, failed, count)
    assert result.borne_out is borne_out and words in result.conclusion


@pytest.mark.parametrize("failed", [3, 4, 6])
def test_so_many_images_would_settle_it(results, failed):
    needed = measured(results, failed, 50).images_needed

    def is_settled(count):
        low, high = stats.binomtest(round(count * failed / 50), count).proportion_ci()
        return low > 0.06 or high <= 0.09

    assert is_settled(round(1.15 * needed)) and not is_settled(round(0.75 * needed))
