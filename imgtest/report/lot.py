"""The rows of a batch, and the counts that its reports share."""

import bisect
import pickle
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from imgtest.errors import InputError, Notice
from imgtest.results import SCHEMA_VERSION, CheckResult
from imgtest.results.check import NAMED_TESTS, pvalue_key

VERDICTS = ("fail", "error", "pass")
_IN_MEMORY = 2**22  # bytes of rows; more go to a temporary file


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
    ``notices`` are known before any file is checked.
    """

    def __init__(
        self, against: str, settings: dict[str, Any], notices: Sequence[Notice] = ()
    ) -> None:
        self.against, self.settings = against, settings
        self.counts: Counter[str] = Counter()
        self.levels: dict[str, float] = {}
        self.tests: dict[str, None] = {}  # that gave a p-value, in order
        self.by_chance = self.seconds = 0.0
        self.acquitted = 0
        self._planned = list(notices)
        self._in_every_row: list[Notice] | None = None
        self._warnings: dict[str, tuple[Notice, str, int]] = {}
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._offsets = [0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with suppress(OSError):
            self._file.close()

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __iter__(self) -> Iterator[Row]:
        for offset in self._offsets[:-1]:
            self._file.seek(offset)
            yield pickle.load(self._file)

    def add(self, row: Row) -> None:
        try:
            self._file.seek(self._offsets[-1])
            pickle.dump(row, self._file)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"The rows of this lot cannot be kept in a temporary file ({error.strerror}). "
                "Free some space, or set TMPDIR to another folder."
            ) from error
        self._offsets.append(self._file.tell())
        self.counts[row.verdict] += 1
        self.seconds += row.seconds
        self.acquitted += row.acquitted
        if row.result is not None:
            levels = {
                "level" if test.name == "sum" else "scan_level": test.level
                for test in row.result.tests
                if test.level is not None
            }
            self.tests |= dict.fromkeys(row.log10_pvalues)
            self.levels |= levels
            self.by_chance += min(sum(levels.values()), 1)
            so_far = row.warnings if self._in_every_row is None else self._in_every_row
            self._in_every_row = [notice for notice in so_far if notice in row.warnings]
        for code, notice in {w.code: w for w in row.warnings}.items():
            first, name, count = self._warnings.get(code, (notice, row.input, 0))
            self._warnings[code] = first, name, count + 1

    def worst(self, count: int) -> list[tuple[int, Row]]:
        """Rows that have a result, with their index: failures first, then by score."""
        ranked: list[tuple[bool, float, int, Row]] = []
        for index, row in enumerate(self):
            if row.result is not None:
                bisect.insort(ranked, (not row.result.failed, -row.result.score, index, row))
                del ranked[count:]
        return [entry[2:] for entry in ranked]

    @property
    def run_notices(self) -> list[Notice]:
        """What concerns the run. That includes a warning that every file has word for word."""
        only_one_judged = len(self) > 1 and len(self) - self.counts["error"] == 1
        return [*self._planned, *([] if only_one_judged else self._in_every_row or [])]

    def own(self, row: Row) -> Row:
        """``row`` without the warnings that concern the run."""
        if row.result is None:
            return row
        shared = self.run_notices
        warnings = tuple(notice for notice in row.warnings if notice not in shared)
        return replace(row, result=replace(row.result, warnings=warnings))

    @property
    def notices(self) -> list[Notice]:
        """Those of the run, and one of each other kind, from the first file that had it."""
        notices = self.run_notices
        for first, name, count in self._warnings.values():
            if first in notices:
                continue
            text = first.message if name in first.message else f"{name}: {first.message}"
            more = f" Likewise {count - 1:,} more." * (count > 1)
            notices.append(Notice(first.code, text + more))
        return notices

    @property
    def verdict(self) -> str:
        """That of the whole lot. A missing verdict outranks a rejection."""
        return next((verdict for verdict in ("error", "fail") if self.counts[verdict]), "pass")
