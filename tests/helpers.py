"""What the tests of several parts ask of a result, and a way to start a new process."""

import subprocess
import sys


def codes(result):
    """The codes of the warnings of a result, a baseline or an image, in their order."""
    return [notice.code for notice in result.warnings]


def messages(result):
    return {notice.code: notice.message for notice in result.warnings}


def box(region):
    return region.x, region.y, region.width, region.height


def run_python(*arguments, **options):
    """Both streams are captured as text, unless ``options`` send them elsewhere."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.run([sys.executable, *arguments], text=True, **streams | options)
