"""What the reports say about a batch and its rows, as plain text for any medium."""

from collections.abc import Iterator

from imgtest.report import noise_wording, wording
from imgtest.report.lot import Lot, Row
from imgtest.report.module import wording as module_wording
from imgtest.report.text import counted, number, pvalue

_TESTS = {"level": "the mean test", "scan_level": "the scan"}  # by setting


def tally(lot: Lot) -> str:
    passed, failed, errors = (lot.counts[verdict] for verdict in ("pass", "fail", "error"))
    return f"{passed:,} passed, {failed:,} failed, {counted(errors, 'error')}"


def chance(lot: Lot) -> str:
    """How many of the failures may be false alarms; empty if no file had a verdict."""
    if not lot.levels:
        return ""
    levels = " and ".join(f"{level:g} for {_TESTS[name]}" for name, level in lot.levels.items())
    rate = f"{100 * lot.stated_rate:.3g}%"
    spared = f" Without it, {lot.acquitted:,} more would fail." * (lot.acquitted > 0)
    if lot.settings["correction"] == "holm":
        return (
            f"With Holm's correction, the chance that any good image of this batch fails is at "
            f"most {rate} (level {levels}).{spared}"
        )
    if lot.settings["correction"] == "fdr":
        return (
            f"With the FDR correction, expect at most {rate} of the failures to be good images "
            f"(level {levels}).{spared}"
        )
    judged = counted(len(lot) - lot.counts["error"], "good image")
    advice = " --correction holm or fdr controls the rate over the whole batch."
    advice *= lot.counts["fail"] > 0 and lot.by_chance >= 0.1
    expected = number(lot.by_chance, 2)
    return (
        f"Even among {judged}, expect up to {expected} to fail by chance (level {levels}).{advice}"
    )


def score(value: float) -> str:
    return number(round(value, 3))  # a plain pass can have 5e-35


def brief_pvalue(row: Row, test: str) -> str:
    """The one that decides. An extrapolated one shows only as far as the verdict rests on it."""
    assert row.result is not None
    floor = row.result.pvalue_floor
    (level,) = (each.level for each in row.result.tests if each.name == test)
    log10 = (row.log10_adjusted or row.log10_pvalues)[test]
    return pvalue(log10, min(floor, level) if floor and level else None)


def remark(row: Row) -> str:
    """Why a file failed or has no verdict; empty for a plain pass."""
    if row.result is None:
        return row.message or ""
    return "It would fail without the correction." if row.acquitted else wording.reason(row.result)


def figures(row: Row) -> Iterator[tuple[str, str]]:
    """The evidence behind a verdict. Under a correction the adjusted p-values decide."""
    if (result := row.result) is None:
        return
    if result.cells:
        yield from module_wording.setting_rows(result)
        for test in row.log10_adjusted:
            yield f"{wording.test_title(test)}, adjusted p", brief_pvalue(row, test)
        return
    yield from wording.test_rows(result, row.log10_adjusted)
    yield from wording.difference_rows(result)
    yield from noise_wording.check_noise_rows(result)
    yield from noise_wording.fit_rows(result.fitted)
