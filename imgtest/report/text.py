"""Names and numbers as people read them."""

import math
import textwrap
import unicodedata
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the command line needs this file before NumPy
    from imgtest.results import Region

Row = tuple[str, str]  # a label, which may be empty, and its text

_WIDTH = 80
FORMS = {"line": "a line", "spot": "a spot", "area": "an area"}
_SMALLEST_SHOWN = -300  # the exponent of a p-value; further digits tell a reader nothing


def printable(text: str) -> str:
    """``text`` with control characters and stray bytes spelled out, so that it stays text."""
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cf", "Cs", "Zl", "Zp") else char
        for char in text
    )


def number(value: float, digits: int = 3, *, signed: bool = False) -> str:
    """At least ``digits`` significant digits, with an exponent only when it saves room."""
    sign = "+" if signed and value else ""
    if math.isinf(value):
        return "infinite"
    if 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:{sign},.0f}"
    return f"{value + 0.0:{sign}.{digits}g}"


def pvalue(log10: float, floor: float | None = None) -> str:
    """A p-value from its logarithm. Of one below ``floor``, only that is known."""
    if floor and log10 < math.log10(floor):
        return f"< {floor:.2g}"
    if log10 >= -4:
        return f"{10**log10:.2g}"
    if log10 < _SMALLEST_SHOWN:
        return f"< 1e{_SMALLEST_SHOWN}"
    mantissa, exponent = f"{10 ** (log10 % 1):.1e}".split("e")
    return f"{mantissa}e{math.floor(log10) + int(exponent)}"


def in_counts(value: float, level: float, *, signed: bool = False) -> str:
    percent = f" ({number(100 * value / abs(level), 2, signed=signed)}%)" if level else ""
    return f"{number(value, signed=signed)} counts{percent}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def describe_region(region: "Region") -> str:
    """Such as "a line of 115 pixels, 35% darker". A line is given by its length."""
    size = counted(round(region.length) if region.kind == "line" else region.pixels, "pixel")
    if region.contrast is None:
        depth = f"{number(abs(region.mean_difference))} counts"
    else:
        depth = f"{number(100 * abs(region.contrast), 2)}%"
    depth += " brighter" if region.mean_difference > 0 else " darker"
    if region.kind in FORMS:
        return f"{FORMS[region.kind]} of {size}, {depth}"
    return f'a flaw like "{printable(region.kind)}" of {size}, {depth}'


def wrapped(text: str, indent: int = 0) -> str:
    """Lines that fit after ``indent`` columns. File names and flags are never cut."""
    lines = textwrap.wrap(text, _WIDTH - indent, break_long_words=False, break_on_hyphens=False)
    return ("\n" + " " * indent).join(lines)
