"""The files that a page pictures: which they are, and their pictures, kept on disk."""

import bisect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from imgtest.report.lot import Lot, Row
from imgtest.report.spool import Spool

if TYPE_CHECKING:
    from imgtest.report.html import Drawing, Section


class Gallery:
    """The worst rows of each section of a page, at most ``sizes[section]`` of them.

    ``section_of`` gives the section of a row that has a result, or None to leave it out.
    """

    def __init__(self, section_of: Callable[[Row], str | None], sizes: Mapping[str, int]) -> None:
        self._section_of, self._sizes = section_of, sizes
        self._ranked: dict[str, list[tuple[tuple[bool, float], int]]] = {name: [] for name in sizes}
        self._drawings: Spool[Drawing] = Spool()
        self._places: dict[int, int] = {}  # in ``_drawings``, by the index of the row

    def close(self) -> None:
        self._drawings.close()

    def admit(self, index: int, row: Row) -> bool:
        """Whether the row is among the worst so far. It then displaces the mildest."""
        if row.result is None or (section := self._section_of(row)) is None:
            return False
        ranked, entry = self._ranked[section], (row.rank, index)
        bisect.insort(ranked, entry)
        return len(ranked) <= self._sizes[section] or ranked.pop() != entry

    def keep(self, index: int, drawing: "Drawing | None") -> None:
        if drawing is not None:
            self._places[index] = self._drawings.append(drawing)

    def choose(self, lot: Lot) -> list[int]:
        """Choose anew, by the final verdicts. Give the chosen rows that still lack a picture."""
        self._ranked = {name: [] for name in self._sizes}
        for index, row in enumerate(lot):
            self.admit(index, row)
        chosen = (index for ranked in self._ranked.values() for _, index in ranked)
        return [index for index in chosen if index not in self._places]

    def sections(self, lot: Lot) -> dict[str, "Section"]:
        from imgtest.report.html import Card, Section

        def card(index: int) -> Card:
            place = self._places.get(index)
            return Card(
                index, lot.own(lot[index]), None if place is None else self._drawings[place]
            )

        return {
            name: Section([index for _, index in ranked], card)
            for name, ranked in self._ranked.items()
        }
