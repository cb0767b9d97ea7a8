"""A reference of several frames: repeats of the good scene, or a series to go frame by frame."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from imgtest.baseline.seen import fingerprints
from imgtest.detectors.learnt import FEWEST_IMAGES
from imgtest.engine.progress import Progress, no_progress
from imgtest.errors import InputError, Notice
from imgtest.images import Source
from imgtest.pipeline import advice
from imgtest.pipeline.check import Checker, ImageChecker, Subject
from imgtest.pipeline.remedies import blaming

# Below 8 frames the limits are so wide that faint faults pass, so a warning advises 10.
_ENOUGH_FRAMES, _ADVISED_FRAMES = 8, 10
_NO_REPEATS = Notice(
    "golden-frames-differ",
    "The golden frames differ by more than noise, which can hide a fault. If the scene moves, add "
    "--align shift. If they show different parts, use `imgtest calibrate --model dinov2`.",
)


@dataclass(frozen=True, eq=False)
class GoldenChecker(Checker):
    """An input with as many frames goes to ``frame_by_frame``. For any other, it learns once."""

    frame_by_frame: Checker
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def golden(self) -> Source:
        assert self.comparison.source is not None
        return self.comparison.source

    def warm_up(self) -> None:
        with suppress(InputError), self._lock:  # the inputs may yet go frame by frame
            _ = self._learnt

    def has_seen(self, source: Source) -> bool:
        return not self._fingerprints.isdisjoint(fingerprints(source))

    def subject(self, source: Source, progress: Progress) -> Subject:
        if source.count == self.golden.count:
            return self.frame_by_frame.subject(source, progress)
        self._require_golden_frames(source)
        with self._lock:
            checker, repeats = self._learnt
        if source.count > 1 and not repeats:
            raise InputError(
                f"{self.golden.name} has {self.golden.count} frames but {source.name} has "
                f"{source.count}, and they are no repeats of one scene. To go frame by frame, "
                "give as many as the input has."
            )
        if self.settings.max_noise and not repeats:
            raise InputError(
                f"--max-noise needs frames of one scene, but those of {self.golden.name} differ by "
                "more than noise. Leave it out, or add --align shift if the scene moves."
            )
        if any(file.resolve() in self._golden_files for file in source.files):
            seen = f"{source.name} is one of the golden frames, so its pass says little."
            checker = replace(
                checker, notices=(*checker.notices, Notice("seen-in-calibration", seen))
            )
        return checker.subject(source, progress)

    def _require_golden_frames(self, source: Source) -> None:
        golden = self.golden
        if self.settings.paper:
            cause, remedy = "--paper compares with one image", "Leave out --paper, or give"
        elif len(golden.shape) != 2:
            cause, remedy = "Golden frames need rows and columns", "Give"
        elif golden.count < FEWEST_IMAGES:
            cause = "So few golden frames cannot show how much good ones vary"
            remedy = f"Give at least {FEWEST_IMAGES}, and better {_ADVISED_FRAMES}. Or give"
        else:
            return
        raise InputError(
            f"{golden.name} has {golden.count} frames but {source.name} has {source.count}. "
            f"{cause}. {remedy} one reference image, or as many as the input has."
        )

    @cached_property
    def _fingerprints(self) -> frozenset[str]:
        return fingerprints(self.golden)

    @cached_property
    def _golden_files(self) -> set[Path]:
        return {file.resolve() for file in self.golden.files}

    @cached_property
    def _learnt(self) -> tuple[ImageChecker, bool]:
        """The checker, and whether the frames differ by no more than noise."""
        from imgtest.baseline.good import GoodImages, reference_for  # these load OpenCV
        from imgtest.detectors.golden import GoldenDetector
        from imgtest.detectors.template.learner import fit_template

        golden, pair = self.golden, self.comparison
        self._require_golden_frames(golden)
        assert pair.preparation is not None
        preparation = replace(pair.preparation, of_pair=False)
        good = GoodImages(golden, preparation, no_progress)
        with blaming(golden.name):
            fitted = good.fit(fit_template)
            template = fitted.detector
            detector = GoldenDetector.of(template, good, self.settings)
        comparison = replace(
            pair,
            source=None,
            preparation=preparation,
            stored=reference_for(template.mean, preparation),
            usual_gaps=None if preparation.align == "none" else good.usual_gaps(),
        )
        notices = [*good.notices(), *(n for n in fitted.notices if n.code != "try-model")]
        notices += [_NO_REPEATS] * template.textured
        notices += _few_frames(len(good)) if template.brightness_spread.any() else []
        advise = advice.for_parts if template.textured else advice.for_repeated_frames
        return ImageChecker(comparison, detector, advise, tuple(notices)), not template.textured


def _few_frames(count: int) -> Iterator[Notice]:
    if count < _ENOUGH_FRAMES:
        yield Notice(
            "few-images",
            f"With only {count} golden frames the thresholds are wide. Give {_ADVISED_FRAMES} or "
            "more, taken over as long a time as the checks will span.",
        )
