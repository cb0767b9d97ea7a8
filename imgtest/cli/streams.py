"""Results to standard output, all else to standard error. A closed pipe changes no exit code."""

import errno
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TextIO

from imgtest.engine import on_first_compile
from imgtest.errors import InputError, Notice
from imgtest.report.text import printable, wrapped

if TYPE_CHECKING:
    from rich.text import Text

_SPELLED = {"²": "^2", "°": " deg", "×": "x", "±": "+-"}  # for consoles that lack them


class Finished(BaseException):
    """Carries a command's exit code past typer, which uses 1 for faults of its own."""

    def __init__(self, code: int) -> None:
        self.code = code


def say(report: "Text | str") -> None:
    """Print a result. It is coloured only on a terminal."""
    if not isinstance(report, str):
        report = _coloured(report) if _may_colour(sys.stdout) else report.plain
    _write(sys.stdout, report)


def say_json(result: dict[str, Any]) -> None:
    import json

    say(json.dumps(result, allow_nan=False))


def complain(kind: str, message: str) -> None:
    _write(sys.stderr, wrapped(f"{kind}: {printable(message)}"))


def warn(notices: Iterable[Notice]) -> None:
    for notice in notices:
        complain("Warning", notice.message)


def announce_compiling(quiet: bool) -> None:
    note = "Compiling for this kind of work, once. Later runs are quick."
    on_first_compile(None if quiet else lambda: complain("Note", note))


@contextmanager
def progress_bar(shown: bool) -> Iterator[Callable[[str, float], None]]:
    """A function to call with the current step and the share that is done. Silent in a log."""
    if not (shown and is_terminal(sys.stderr)):
        yield lambda step, share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Reading", total=1)
        yield lambda step, share: bar.update(task, description=printable(step), completed=share)


def is_terminal(stream: TextIO | None) -> bool:
    return bool(stream and stream.isatty())


def _may_colour(stream: TextIO | None) -> bool:
    return bool(stream and (stream.isatty() or os.environ.get("FORCE_COLOR")))


def _coloured(report: "Text") -> str:
    from rich.console import Console

    console = Console(soft_wrap=True)
    with console.capture() as captured:
        console.print(report, end="")
    return captured.get()


def _is_closed_pipe(error: OSError) -> bool:
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL
    return on_windows or isinstance(error, BrokenPipeError)


def encodable(text: str, stream: TextIO | None = None) -> str:
    """``text`` in the characters that ``stream`` has, or else standard output."""
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    for sign, spelled in _SPELLED.items():
        if not sign.encode(encoding, "ignore"):
            text = text.replace(sign, spelled)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        stream.write(encodable(text, stream) + "\n")
        stream.flush()
    except OSError as error:
        # Whatever is still buffered would fail again when Python exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if stream is sys.stdout and not _is_closed_pipe(error):
            raise InputError(
                f"The output cannot be written ({error.strerror}). Send it to another place."
            ) from error
