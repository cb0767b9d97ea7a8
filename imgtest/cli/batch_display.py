"""What ``imgtest batch`` prints: a bar on a terminal, plain lines in a log, then the summary."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING

from imgtest.cli import streams
from imgtest.report import lot_wording
from imgtest.report.lot import Lot, Row

if TYPE_CHECKING:
    from rich.progress import Progress

Advance = Callable[[], None]

LOG_SECONDS = 10.0
_REDRAW_SECONDS = 0.1


class Display:
    """Without ``rows`` it shows only the progress and the errors."""

    def __init__(self, *, json: bool, quiet: bool, rows: bool = True) -> None:
        self._json, self._quiet, self._rows = json, quiet, rows
        self._bar: Progress | None = None

    def counting(self, step: str, total: int) -> AbstractContextManager[Advance]:
        if self._quiet:
            return nullcontext(lambda: None)
        if streams.is_terminal(sys.stderr):
            return self._drawn(step, total)
        return nullcontext(
            _counter(LOG_SECONDS, lambda done: streams.complain(step, f"{done:,} of {total:,}"))
        )

    def show(self, row: Row, lot: Lot) -> None:
        on_terminal = streams.is_terminal(sys.stdout)
        # Thousands of passes would scroll the failures off a screen; a log keeps them all.
        listed = self._rows and not (self._quiet or (on_terminal and row.verdict == "pass"))
        with self._paused(bool(row.message) or (on_terminal and (self._json or listed))):
            if self._json:
                streams.say_json(row.to_dict(lot.settings))
            elif listed:
                from imgtest.report.lot_terminal import row_line

                streams.say(row_line(row))
            if row.message:
                streams.complain("Error", row.message)

    def summarise(self, lot: Lot) -> None:
        streams.warn(lot.notices)
        if self._quiet:
            return
        if self._json:
            streams.complain("Summary", f"{lot_wording.tally(lot)}. {lot_wording.chance(lot)}")
        else:
            from imgtest.report.lot_terminal import lot_report

            streams.say("")
            streams.say(lot_report(lot))

    @contextmanager
    def _drawn(self, step: str, total: int) -> Iterator[Advance]:
        from rich import progress
        from rich.console import Console

        # No thread redraws it, since workers are forked while it shows.
        bar = progress.Progress(
            step,
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        task = bar.add_task(step, total=total)
        with bar:
            self._bar = bar
            yield _counter(
                _REDRAW_SECONDS, lambda done: bar.update(task, completed=done, refresh=True)
            )
        self._bar = None

    @contextmanager
    def _paused(self, needed: bool) -> Iterator[None]:
        """Take the bar off the screen while lines are printed."""
        bar = self._bar if needed else None
        if bar is not None:
            bar.stop()
        yield
        if bar is not None:
            bar.start()


def _counter(seconds: float, report: Callable[[int], None]) -> Advance:
    """Counts its calls, and reports the count at most every so many ``seconds``."""
    done, reported = 0, time.monotonic()

    def advance() -> None:
        nonlocal done, reported
        done += 1
        if time.monotonic() - reported >= seconds:
            report(done)
            reported = time.monotonic()

    return advance
