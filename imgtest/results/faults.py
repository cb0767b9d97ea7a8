"""What can be wrong with a solar cell, and how a report says it of one cell and of several."""

from typing import NamedTuple


class Clauses(NamedTuple):
    one: str
    several: str


# By the code in `CheckedCell.fault`.
FAULTS = {
    "": Clauses("", ""),
    "not-tested": Clauses("was not tested", "were not tested"),
    "missing": Clauses("is partly missing", "are partly missing"),
    "darker": Clauses("got darker", "got darker"),
    "brighter": Clauses("got brighter", "got brighter"),
    "crack": Clauses("has a new crack", "have new cracks"),
    "dark-area": Clauses("has a new dark area", "have new dark areas"),
    "bright-area": Clauses("has a new bright area", "have new bright areas"),
    "too-dark": Clauses("is too dark", "are too dark"),
    "too-bright": Clauses("is too bright", "are too bright"),
    "dark-line": Clauses("has a dark line", "have dark lines"),
    "unusual": Clauses("has an unusual area", "have unusual areas"),
}
WHOLE_CELL = ("darker", "brighter", "too-dark", "too-bright")  # the others lie in its regions
