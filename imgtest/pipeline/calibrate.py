"""The one calibration: from the good images, or the cells of good modules, to a baseline."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from imgtest.baseline.contents import STORED_OPTIONS, Contents
from imgtest.baseline.good import GoodImages
from imgtest.baseline.prepared import frame_name
from imgtest.baseline.public import Baseline
from imgtest.baseline.seen import fingerprints
from imgtest.detectors.features.learning import FeatureLearner
from imgtest.detectors.features.weights import load_network
from imgtest.detectors.learnt import FEWEST_IMAGES, Fitted, LearntDetector
from imgtest.detectors.template.learner import fit_template
from imgtest.engine.progress import Progress, no_progress
from imgtest.errors import InputError, Notice
from imgtest.images import Source
from imgtest.images.labels import gather_examples
from imgtest.images.names import StrPath
from imgtest.pipeline.module.good_cells import good_cells
from imgtest.pipeline.rejects import RejectFile, in_order_of_content, open_rejects, rejects_of
from imgtest.pipeline.remedies import blaming, with_remedy
from imgtest.residual.preparation import ALIGNS_ANY_SIZE, Preparation, open_like, preparation_files
from imgtest.settings import Settings

# With fewer images the thresholds are so wide that much damage passes.
_ADVISED_FRAMES, _ADVISED_PARTS = 8, 30
_ADVISED_REJECTS = 3  # fewer teach the chance features of their own flaws
_ADVISED_MODULES = 5  # cells of one module share their wafers, current and exposure


@dataclass(frozen=True, eq=False)
class Material:
    """What there is to learn from, opened. ``files`` are all that no output may replace."""

    good: Source
    rejects: list[RejectFile]
    files: tuple[Path, ...]
    notices: tuple[Notice, ...] = ()


def open_material(
    images: object, bad: object, labels: StrPath | Iterable[StrPath] | None, settings: Settings
) -> Material:
    """Refuse what the tables and the files' headers show to be unusable."""
    own = preparation_files(settings)
    if images is None and labels is None:
        raise InputError("There is nothing to learn from. Give good images, or --labels.")
    if bad is None and labels is None:
        good = _open_good(images, settings)
        return Material(good, [], (*good.files, *own))
    if bad is not None and settings.model is None:
        raise InputError("Only a model can learn from rejects. With --bad, give --model dinov2.")
    if isinstance(images, Iterator):
        images = list(images)  # they are gone through twice
    examples = gather_examples(images, bad, labels, exclude=own, channel_axis=settings.channel_axis)
    if not examples.good:
        raise InputError('No image is labelled "good". Label some, or give good images too.')
    good = _open_good([each.image for each in examples.good] if labels else images, settings)
    files = (*examples.files, *own)
    if examples.bad and settings.model is None:
        message = "Only a model can learn from rejects, so they were not used. Give --model dinov2."
        return Material(good, [], files, (*examples.notices, Notice("rejects-unused", message)))
    return Material(good, open_rejects(examples.bad, good, settings), files, examples.notices)


def _open_good(images: object, settings: Settings) -> Source:
    if settings.corners is not None and settings.grid is None:
        raise InputError("--corners places a module's grid. Give --grid too.")
    if settings.grid is not None and settings.normalize not in (None, "none"):
        raise InputError(
            "--normalize would fit each cell's brightness away, and hide a dim one. Leave it out "
            "with --grid, and take all modules at one exposure."
        )
    any_size = settings.align in ALIGNS_ANY_SIZE or settings.model or settings.grid
    own = (settings.mask, settings.dark)
    source = open_like(images, settings, "the good images", *own, same_size=not any_size)
    if len(source.shape) != 2:
        raise InputError(
            f"{source.name}: a baseline needs images of rows x columns, but these have the shape "
            f"{source.shape}. If one axis is colour, name it with --channel-axis."
        )
    if settings.grid is None:
        _require_enough(source)
    return source


def learn(material: Material, settings: Settings, progress: Progress = no_progress) -> Baseline:
    source = pictures = material.good
    network = load_network(settings.model, progress) if settings.model else None
    seen = fingerprints(pictures)
    reject_files, seen_rejects = in_order_of_content(material.rejects, seen)
    preparation, whole = Preparation.load(settings, source), Preparation()
    cells = modules = cut = None
    if settings.grid is not None:
        # The area and the dark frame belong to the picture; each cell is aligned on its own.
        whole = replace(preparation, align="none", normalize="none")
        preparation = replace(preparation, area=None, dark=None)
        progress("Finding the cells", 0.0)
        cells = good_cells(source, settings, whole)
        source, modules = cells.source, [frame_name(pictures, index) for index in cells.modules]
        settings = replace(settings, grid=cells.grid or settings.grid)
        cut = partial(good_cells, settings=settings, whole=whole, like=cells)
        _require_enough(source)
    good = GoodImages(source, preparation, progress, modules if network else None)
    rejects = rejects_of(reject_files, good, cut)
    learnt: Fitted[LearntDetector]
    with blaming(source.name):
        if network is None:
            learnt = good.fit(fit_template)
        else:
            with FeatureLearner(network, modules, rejects, progress) as learner:
                learnt = good.fit(learner)
    module_count = None if modules is None else len({modules[image] for image in good.chosen})
    mean = learnt.detector.mean
    contents = Contents(
        detector=learnt.detector,
        mean=good.mean() if mean is None and preparation.fits else mean,
        preparation=preparation,
        module_preparation=whole,
        usual_gaps=good.usual_gaps(),
        bits=source.bits,
        settings=settings.describe(STORED_OPTIONS),
        outliers=good.outlier_names,
        warnings=(*good.notices(), *map(with_remedy, learnt.notices)),
        modules=module_count if network else None,
        line=cells.line if cells else None,
        seen=seen | seen_rejects,
    )
    few = _few_images(len(good), of_parts=contents.of_parts)
    warnings = (
        *material.notices,
        *contents.warnings,
        *_few_rejects(len(rejects)),
        *few,
        *_few_modules(module_count),
        *(cells.notices if cells else ()),
    )
    return Baseline(replace(contents, warnings=tuple(dict.fromkeys(warnings))))


def _require_enough(source: Source) -> None:
    needed = FEWEST_IMAGES + source.channels - 1
    if source.count < needed:
        advised = max(_ADVISED_FRAMES, 2 * needed)
        raise InputError(
            f"{source.name}: {source.count} image{'s' * (source.count > 1)} cannot show how much "
            f"good images vary. Give at least {needed}, and better {advised} or more, or compare "
            "with one image by `imgtest check --ref`."
        )


def _few_images(count: int, *, of_parts: bool) -> Iterator[Notice]:
    if of_parts and count < _ADVISED_PARTS:
        yield Notice(
            "few-images",
            f"{count} good parts cannot show how much parts vary: damage will pass, and good "
            "parts from another lot may fail. Give 50 or more, from several lots.",
        )
    elif count < _ADVISED_FRAMES:
        yield Notice(
            "few-images",
            f"With only {count} good images the thresholds are wide and uncertain. "
            f"Give {_ADVISED_FRAMES} or more.",
        )


def _few_rejects(count: int) -> Iterator[Notice]:
    if 0 < count < _ADVISED_REJECTS:
        yield Notice(
            "few-rejects",
            f"{count} reject{'s' * (count > 1)} cannot show what flaws have in common. Give "
            f"{_ADVISED_REJECTS} or more of each kind.",
        )


def _few_modules(count: int | None) -> Iterator[Notice]:
    if count is not None and count < _ADVISED_MODULES:
        yield Notice(
            "few-modules",
            f"{count} good module{'s' * (count > 1)} cannot show how much modules vary, so good "
            f"ones may fail more often than the levels say. Give {_ADVISED_MODULES} or more.",
        )
