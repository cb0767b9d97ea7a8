"""Self-contained pages for one check, a batch and an evaluation."""

import hashlib
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
from markupsafe import Markup

from imgtest import __version__
from imgtest.inference.change_point import FEWEST_VALUES
from imgtest.output import atomic_write
from imgtest.pipeline.check import Outcome
from imgtest.report import lot_wording, text, wording
from imgtest.report.evaluation import wording as evaluation_wording
from imgtest.report.lot import VERDICTS, Lot, Row
from imgtest.report.module import wording as module_wording
from imgtest.report.module.panels import ModulePanels
from imgtest.report.panels import HEAT, SCALE, Panels, panels_of
from imgtest.report.series import Series
from imgtest.settings import Settings

if TYPE_CHECKING:
    from imgtest.report.evaluation.measurement import Measurement

Drawing = Panels | ModulePanels

_CHECK_PIXELS = 1024


@dataclass(frozen=True)
class Card:
    """A file shown in full. ``index`` is its place in the lot."""

    index: int
    row: Row
    panels: Drawing | None

    @property
    def learnt_kind(self) -> str:
        """The kind of reject that the baseline takes the worst region for, if any."""
        regions = self.row.result.regions if self.row.result is not None else ()
        return regions[0].kind if regions and regions[0].kind not in text.FORMS else ""

    @property
    def mark_key(self) -> str:
        """Under which a browser keeps this file's label. A new image of the same name has none."""
        path = os.path.abspath(self.row.input)
        try:
            status = os.stat(path)
            identity = (path, status.st_size, status.st_mtime_ns)
        except (OSError, ValueError):
            identity = (path, 0, 0)
        return hashlib.sha256(ascii(identity).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Section:
    """Cards by their index in the lot. Each is made as the page reaches it, to spare memory."""

    indices: Sequence[int]
    card: Callable[[int], Card]

    def __len__(self) -> int:
        return len(self.indices)

    def __iter__(self) -> Iterator[Card]:
        return map(self.card, self.indices)


def save_lot_page(
    path: str | os.PathLike[str],
    lot: Lot,
    series: Series,
    sections: Mapping[str, Section],
    csv_style: str = "comma",
) -> None:
    """``sections`` are by verdict. The labels that a reader saves get ``csv_style``."""
    chart = None
    if len(series.indices) >= FEWEST_VALUES:
        from imgtest.report.charts import data_uri, run_chart

        chart = data_uri(run_chart(series))
    values = {"chart": chart, "folder": os.getcwd(), "csv_style": csv_style}
    _save(path, "lot.html", lot.settings, lot=lot, **_pictures(sections), **values)


def save_evaluation_page(
    path: str | os.PathLike[str],
    lot: Lot,
    measurement: "Measurement",
    sections: Mapping[str, Section],
) -> None:
    from imgtest.report.charts import data_uri
    from imgtest.report.evaluation.figure import evaluation_figure

    values = {"result": measurement.result, "chart": data_uri(evaluation_figure(measurement))}
    _save(path, "evaluation.html", lot.settings, lot=lot, **_pictures(sections), **values)


def _pictures(sections: Mapping[str, Section]) -> dict[str, Any]:
    pictured = {index for section in sections.values() for index in section.indices}
    return {"sections": sections, "pictured": pictured}


def save_check_page(path: str | os.PathLike[str], outcome: Outcome) -> None:
    result = outcome.result
    row = Row(result.input, result.reference, result)
    card = Card(0, row, panels_of(outcome, _CHECK_PIXELS))
    _save(path, "check.html", result.settings, card=card)


def _save(
    path: str | os.PathLike[str], template: str, settings: dict[str, Any], **values: Any
) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        finalize=_printable,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        text=text,
        wording=wording,
        lot_wording=lot_wording,
        evaluation_wording=evaluation_wording,
        module_wording=module_wording,
        scale=SCALE,
        heat=HEAT,
        verdicts=VERDICTS,
    )
    environment.filters.update(largest=_largest, sort_key=_sort_key)
    pieces = environment.get_template(template).generate(
        version=__version__, options=_changed(settings), **values
    )
    with atomic_write(path) as stream:
        stream.writelines(piece.encode() for piece in pieces)


def _changed(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that are not at their default."""
    defaults = Settings().describe([field.name for field in fields(Settings)])
    return {name: value for name, value in settings.items() if value != defaults.get(name, "none")}


def _printable(value: object) -> object:
    is_plain = isinstance(value, str) and not isinstance(value, Markup)
    return text.printable(str(value)) if is_plain else value


def _largest(per_channel: Any) -> float:
    return float(max(np.atleast_1d(per_channel), key=abs))


def _sort_key(value: float) -> str:
    """A number as JavaScript reads it."""
    return f"{value:.6g}" if math.isfinite(value) else f"{value}inity".replace("inf", "Inf")
