"""Reports for a terminal or a log, 80 columns wide."""

from collections.abc import Iterable

from rich.text import Text

from imgtest.pipeline.advice import TINY_DIFFERENCE
from imgtest.report import noise_wording, wording
from imgtest.report.text import Row, printable, wrapped
from imgtest.results import CheckResult, EstimateResult

VERDICT_STYLES = {"pass": "bold green", "fail": "bold red", "error": "bold yellow"}
_LABEL = 18
REGIONS_SHOWN = 10


def headline(result: CheckResult) -> Text:
    """The verdict, and the reason for a failure."""
    words = [printable(result.input), wording.finding(result), printable(str(result.reference))]
    lines = Text.assemble((result.verdict.upper(), VERDICT_STYLES[result.verdict]), "  ")
    lines.append(wrapped(" ".join(words), indent=6))
    if result.failed:
        lines.append("\n      " + wrapped(wording.reason(result), indent=6))
    return lines


def check_report(result: CheckResult) -> Text:
    parts = [
        headline(result),
        rows(wording.test_rows(result)),
        first_rows(wording.region_table(result)),
        rows(wording.difference_rows(result)),
        rows([*noise_wording.check_noise_rows(result), *noise_wording.fit_rows(result.fitted)]),
        *(Text(wrapped(w.message)) for w in result.warnings if w.code == TINY_DIFFERENCE),
    ]
    return Text("\n\n").join(part for part in parts if part)


def estimate_report(result: EstimateResult) -> Text:
    against = f" minus {result.reference}" if result.reference not in (None, "0") else ""
    title = Text(wrapped(printable(f"Noise of {result.input}{against}")), "bold")
    figures = rows([*noise_wording.noise_rows(result), *noise_wording.fit_rows(result.fitted)])
    return Text("\n\n").join([title, figures])


def rows(labelled: Iterable[Row]) -> Text:
    """Labels in a column, with their text beside them."""
    lines = []
    for label, text in labelled:
        line = Text.assemble((f"{label} ".ljust(_LABEL), "" if label[:1] == " " else "bold"))
        lines.append(line.append(wrapped(text, indent=_LABEL)))
    return Text("\n").join(lines)


def table(cells: list[list[str]]) -> Text:
    """Right-aligned columns under a bold header."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in cells]
    return Text("\n").join([Text(lines[0], "bold"), *map(Text, lines[1:])])


def first_rows(cells: list[list[str]]) -> Text:
    """The start of a `table`; nothing if there is only the header."""
    if len(cells) == 1:
        return Text()
    shown = table(cells[: REGIONS_SHOWN + 1])
    if (more := len(cells) - 1 - REGIONS_SHOWN) > 0:
        shown.append(f"\nand {more} more; --json lists them")
    return shown
