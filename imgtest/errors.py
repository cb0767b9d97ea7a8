"""The ways of telling a user that something is wrong."""

from collections.abc import Sequence
from dataclasses import dataclass


class InputError(ValueError):
    """No result can be given. The message names the file, the cause and the remedy.

    It is raised wherever the command line exits with 2.

    Examples
    --------
    >>> import imgtest
    >>> try:
    ...     imgtest.check("frame.tif", "golden.tif", level=95)
    ... except imgtest.InputError as error:
    ...     print(error)
    --level is 95, but must be a false-alarm rate between 0 and 1, such as 0.05.
    """


class Refusal(InputError):
    """A cause as the statistics see it. The pipeline adds the file, and a remedy for ``code``."""

    def __init__(self, code: str, cause: str) -> None:
        super().__init__(code, cause)
        self.code, self.cause = code, cause

    def __str__(self) -> str:
        return self.cause


@dataclass(frozen=True)
class Notice:
    """A warning that goes with a result.

    Attributes
    ----------
    code : str
        For programs, such as "looks-shifted". It stays the same in later releases.
    message : str
        For people: what was found, and what to do about it.
    """

    code: str
    message: str


def some_of(names: Sequence[object], most: int = 3, separator: str = ", ") -> str:
    """The first names and the number of the others, as in "a, b, c and 4 more"."""
    more = f" and {len(names) - most:,} more" * (len(names) > most)
    return separator.join(map(str, names[:most])) + more
