"""The command line: parse, call, print, exit. Nothing here loads NumPy until a command runs."""

import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from imgtest import __version__
from imgtest.cli import process, streams
from imgtest.cli.command import Command, Group
from imgtest.errors import InputError

# Each is a module of this package with a function of the same name.
COMMANDS = ("check", "calibrate", "batch", "evaluate", "cells", "estimate", "simulate")


def _show_version(wanted: bool) -> None:
    if wanted:
        streams.say(f"imgtest {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Does this image differ from its reference by more than noise, and where?

    \b
    Examples:
      imgtest check frame.tif --ref golden.tif
      imgtest calibrate good_cells/ --model dinov2 -o line.npz
      imgtest batch lot/ --baseline line.npz --html lot.html
      imgtest evaluate --good unseen/ --bad rejects/ --baseline line.npz
      imgtest check after.tif --ref before.tif --grid 6x10
      imgtest estimate stack/ --alpha 3.6

    Exit code 0: passed or done. 1: an image was rejected. 2: no verdict.
    """


def _app(arguments: list[str]) -> typer.Typer:
    """With only the command that ``arguments`` name, if they name one."""
    app = typer.Typer(
        cls=Group,
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # typer's rich help takes longer to load than a check to run
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for name in set(arguments[:1]).intersection(COMMANDS) or COMMANDS:
        function = getattr(import_module(f"imgtest.cli.{name}"), name)
        app.command(cls=Command, no_args_is_help=True)(function)
    return app


def run(arguments: list[str]) -> int:
    """Run a command line and return its exit code. Only a rejected image gives 1."""
    try:
        command = typer.main.get_command(_app(arguments))
        command.main(arguments, "imgtest", windows_expand_args=False)
    except streams.Finished as finished:
        return finished.code
    except SystemExit as leaving:
        return 2 if leaving.code == 1 else int(leaving.code or 0)
    except InputError as error:
        streams.complain("Error", str(error))
    except Exception as error:
        if os.environ.get("IMGTEST_DEBUG"):
            sys.excepthook(type(error), error, error.__traceback__)
        streams.complain("Error", process.explain_crash(error))
    return 2


def main() -> None:
    with process.command_process() as ending:
        ending.code = run(sys.argv[1:])
