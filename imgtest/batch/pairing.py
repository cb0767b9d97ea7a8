"""Which reference in ``--ref-dir`` belongs to which input."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

from imgtest.images.formats import without_extension
from imgtest.images.names import composed, folded


class Pairing:
    """Of names, which are paths below the folder of the inputs or of the references.

    Equal names pair first. The rest pair by stem in any letter case, if just one of them on each
    side has that stem.
    """

    def __init__(self, inputs: Iterable[Path], references: Iterable[Path]) -> None:
        inputs, references = list(dict.fromkeys(inputs)), list(references)
        self.reference_of: dict[Path, Path] = {}
        for key in (_name, _stem):
            taken = set(self.reference_of.values())
            free = _grouped((name for name in references if name not in taken), key)
            unpaired = _grouped((name for name in inputs if name not in self.reference_of), key)
            for shared, names in unpaired.items():
                if len(names) == len(free[shared]) == 1:
                    self.reference_of[names[0]] = free[shared][0]
        self._near_references = _grouped(references, _loose_stem)

    def near_matches(self, name: Path) -> list[Path]:
        """The references that may have been meant for an input that got none."""
        return self._near_references[_loose_stem(name)]


def _grouped(names: Iterable[Path], key: Callable[[Path], str]) -> dict[str, list[Path]]:
    groups = defaultdict(list)
    for name in names:
        groups[key(name)].append(name)
    return groups


def _name(name: Path) -> str:
    return composed(str(name))


def _stem(name: Path) -> str:
    return folded(without_extension(str(name)))


def _loose_stem(name: Path) -> str:
    """Without separators and leading zeros, so that m_01 is near m1."""
    return re.sub(r"[ _-]|(?<!\d)0+(?=\d)", "", _stem(name))
