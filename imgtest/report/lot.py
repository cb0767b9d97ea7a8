"""The rows of a batch, and the counts that its reports share."""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from imgtest.errors import Notice
from imgtest.report.spool import Spool
from imgtest.results import SCHEMA_VERSION, CheckResult
from imgtest.results.check import NAMED_TESTS, pvalue_key

VERDICTS = ("fail", "error", "pass")


def level_setting(test: str) -> str:
    """The option that sets this test's level. All but the mean test share that of the scan."""
    return "level" if test == "sum" else "scan_level"


@dataclass(frozen=True)
class Row:
    """A file's result, or the ``message`` that says why it has none."""

    input: str
    reference: str | None
    result: CheckResult | None = None
    message: str | None = None
    seconds: float = 0.0
    log10_adjusted: dict[str, float] = field(default_factory=dict)  # by test, under a correction
    acquitted: bool = False  # it would fail without the correction
    label: str | None = None  # in an evaluation: "good", "bad" or a kind of reject
    seen: bool = False  # in an evaluation: the baseline has learnt from this image

    @property
    def verdict(self) -> str:
        return "error" if self.result is None else self.result.verdict

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return () if self.result is None else self.result.warnings

    @property
    def log10_pvalues(self) -> dict[str, float]:
        """By test, for those that have one."""
        tests = () if self.result is None else self.result.tests
        return {test.name: test.log10_pvalue for test in tests if test.log10_pvalue is not None}

    @property
    def rank(self) -> tuple[bool, float]:
        """Sorts rows that have a result: failures first, then by falling score."""
        assert self.result is not None
        return not self.result.failed, -self.result.score

    def adjusted(self, test: str) -> float | None:
        return 10 ** self.log10_adjusted[test] if test in self.log10_adjusted else None

    def to_dict(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The JSON object. ``settings`` are the batch's; a result has its own as well."""
        if self.result is not None:
            shown = self.result.to_dict()
            shown["settings"] = settings | shown["settings"]
        else:
            keys = (f.name for f in fields(CheckResult) if f.metadata.get("json", True))
            shown = dict.fromkeys(keys) | {
                "schema_version": SCHEMA_VERSION,
                "input": self.input,
                "reference": self.reference,
                "settings": settings,
                "warnings": [],
                "verdict": self.verdict,
            }
        tests = (*NAMED_TESTS, *self.log10_adjusted)
        adjusted = {f"adjusted_{pvalue_key(test)}": self.adjusted(test) for test in tests}
        return shown | adjusted | {"message": self.message}


class Lot:
    """Rows in input order. They are kept on disk, so that memory does not grow with their number.

    ``against`` names the reference. ``by_chance`` is how many would fail, at most and on average,
    if all images were good and no correction were made. ``levels`` are those in use, by setting.
    ``notices`` are known before any file is checked, and `note` adds what the rows showed.
    """

    def __init__(
        self, against: str, settings: dict[str, Any], notices: Sequence[Notice] = ()
    ) -> None:
        self.against, self.settings = against, settings
        self.counts: Counter[str] = Counter()
        self.levels: dict[str, float] = {}
        self.tests: dict[str, None] = {}  # that gave a p-value, in order
        self.by_chance = self.seconds = self.pvalue_floor = 0.0
        self.acquitted = 0
        self._of_run = list(notices)
        self._superseded: set[str] = set()
        self._in_every_row: list[Notice] | None = None
        self._warnings: dict[str, tuple[Notice, str, int]] = {}
        self._rows: Spool[Row] = Spool()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._rows.close()

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: int) -> Row:
        return self._rows[index]

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def add(self, row: Row) -> None:
        self._rows.append(row)
        self.counts[row.verdict] += 1
        self.seconds += row.seconds
        self.acquitted += row.acquitted
        if row.result is not None:
            levels = {
                level_setting(test.name): test.level
                for test in row.result.tests
                if test.level is not None
            }
            self.tests |= dict.fromkeys(row.log10_pvalues)
            self.levels |= levels
            self.pvalue_floor = row.result.pvalue_floor or self.pvalue_floor
            self.by_chance += min(sum(levels.values()), 1)
            so_far = row.warnings if self._in_every_row is None else self._in_every_row
            self._in_every_row = [notice for notice in so_far if notice in row.warnings]
        for code, notice in {w.code: w for w in row.warnings}.items():
            first, name, count = self._warnings.get(code, (notice, row.input, 0))
            self._warnings[code] = first, name, count + 1

    def note(self, notice: Notice, instead_of: str = "") -> None:
        """Add a warning about the run. The files' warnings ``instead_of`` are then not repeated."""
        self._of_run.append(notice)
        self._superseded.add(instead_of)

    def results(self) -> Iterator[tuple[int, CheckResult]]:
        """With the index of their row."""
        return ((index, row.result) for index, row in enumerate(self) if row.result is not None)

    def worst(self, count: int) -> list[tuple[int, Row]]:
        """Rows that have a result, with their index, by `Row.rank`."""
        judged = ((index, row) for index, row in enumerate(self) if row.result is not None)
        return heapq.nsmallest(count, judged, key=lambda entry: entry[1].rank)

    @property
    def stated_rate(self) -> float:
        """The chance that a good image fails, as the levels have it."""
        return min(sum(self.levels.values()), 1)

    @property
    def run_notices(self) -> list[Notice]:
        """What concerns the run. That includes a warning that every file has word for word."""
        only_one_judged = len(self) > 1 and len(self) - self.counts["error"] == 1
        shared = [] if only_one_judged else self._in_every_row or []
        return [*self._of_run, *(each for each in shared if each.code not in self._superseded)]

    def own(self, row: Row) -> Row:
        """``row`` without the warnings that concern the run, or that one of those replaces."""
        if row.result is None:
            return row
        shared = self.run_notices
        warnings = tuple(
            w for w in row.warnings if w not in shared and w.code not in self._superseded
        )
        return replace(row, result=replace(row.result, warnings=warnings))

    @property
    def notices(self) -> list[Notice]:
        """Those of the run, and one of each other kind, from the first file that had it."""
        notices = self.run_notices
        for first, name, count in self._warnings.values():
            if first in notices or first.code in self._superseded:
                continue
            text = first.message if name in first.message else f"{name}: {first.message}"
            more = f" Likewise {count - 1:,} more." * (count > 1)
            notices.append(Notice(first.code, text + more))
        return notices

    @property
    def verdict(self) -> str:
        """That of the whole lot. A missing verdict outranks a rejection."""
        return next((verdict for verdict in ("error", "fail") if self.counts[verdict]), "pass")
