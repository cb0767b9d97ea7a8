"""Writing files so that nothing is lost: whole or not at all, and never over an input."""

from imgtest.output.atomic import atomic_write
from imgtest.output.guard import guard_outputs
from imgtest.output.reports import Reports
from imgtest.output.scratch import ScratchFile

__all__ = ["Reports", "ScratchFile", "atomic_write", "guard_outputs"]
