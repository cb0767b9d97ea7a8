"""The rejects of a calibration: opened like the good images, and prepared or cut like them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from imgtest.baseline.good import GoodImages
from imgtest.baseline.prepared import frame_name
from imgtest.baseline.seen import fingerprints
from imgtest.detectors.features.learning import Reject
from imgtest.errors import InputError
from imgtest.images import Source, in_colour_like, require_comparable
from imgtest.images.labels import Example
from imgtest.pipeline.against_baseline import OTHER_SIZE
from imgtest.pipeline.module.good_cells import GoodCells
from imgtest.residual.preparation import ALIGNS_ANY_SIZE, open_like
from imgtest.settings import Settings

Cutting = Callable[[Source], GoodCells]


@dataclass(frozen=True, eq=False)
class RejectFile:
    """Each frame of ``source`` is a reject."""

    source: Source
    kind: str | None


def open_rejects(examples: Sequence[Example], good: Source, settings: Settings) -> list[RejectFile]:
    """Refuse what the headers alone show to be unlike the ``good`` images."""
    files = []
    for example in examples:
        source = in_colour_like(open_like(example.image, settings, example.name), good)
        require_comparable(source, good, same_size=not _size_fits(source, good, settings))
        files.append(RejectFile(source, example.kind))
    return files


def in_order_of_content(
    files: Sequence[RejectFile], good: frozenset[str]
) -> tuple[list[RejectFile], frozenset[str]]:
    """The files without copies, and their fingerprints. ``good`` has those of the good images."""
    distinct: dict[frozenset[str], RejectFile] = {}
    for file in files:
        if (own := fingerprints(file.source)) & good:
            raise InputError(
                f"{file.source.name} is given as a reject, but a good image has the same pixels. "
                "Keep one of the two."
            )
        if own not in distinct or distinct[own].kind is None:
            distinct[own] = file
    return [distinct[own] for own in sorted(distinct, key=sorted)], frozenset().union(*distinct)


def rejects_of(files: Sequence[RejectFile], good: GoodImages, cut: Cutting | None) -> list[Reject]:
    """With ``cut``, each frame is a module. The views are read only when they are needed."""
    rejects = []
    for file in files:
        cells = cut(file.source) if cut else None
        source = cells.source if cells else file.source
        owners = np.array(cells.modules if cells else range(source.count))
        for frame in np.unique(owners).tolist():
            name = frame_name(file.source, frame) if file.source.count > 1 else file.source.name
            views = _views(good, source, np.flatnonzero(owners == frame).tolist())
            rejects.append(Reject(name, file.kind, views))
    return rejects


def _views(good: GoodImages, source: Source, indices: list[int]) -> Iterator[np.ndarray]:
    """A dead cell has nothing to align by, so it is enough if some cells of a module can be."""
    errors = []
    for index in indices:
        try:
            yield from good.prepared_alike(source).each([index])
        except InputError as error:
            errors.append(error)
    if len(errors) == len(indices):
        raise errors[0]


def _size_fits(source: Source, good: Source, settings: Settings) -> bool:
    """Whether a check against the baseline would take this size, if it is another."""
    if len(source.shape) != 2:
        return False
    if settings.grid is not None or settings.align in ALIGNS_ANY_SIZE:
        return True
    factors = np.divide(source.shape, good.shape)
    fitted = {settings.align, settings.normalize} - {None, "none"}
    return not fitted and settings.dark is None and max(*factors, *1 / factors) <= OTHER_SIZE
