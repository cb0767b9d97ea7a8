"""An evaluation in a terminal or a log."""

from rich.text import Text

from imgtest.errors import some_of
from imgtest.report.evaluation import wording
from imgtest.report.terminal import rows, table
from imgtest.report.text import printable, wrapped
from imgtest.results import EvaluationResult

_NAMED = 5  # of the false alarms and of the misses


def evaluation_report(result: EvaluationResult) -> Text:
    mistakes = {"Good, but failed": result.false_alarms, "Bad, but passed": result.misses}
    parts = [
        Text(wrapped(printable(wording.title(result))), "bold"),
        rows(wording.figures(result)),
        table(wording.level_table(result)),
        rows(
            (label, printable(some_of(names, _NAMED))) for label, names in mistakes.items() if names
        ),
        Text(wrapped(result.conclusion)),
    ]
    return Text("\n\n").join(part for part in parts if part)
