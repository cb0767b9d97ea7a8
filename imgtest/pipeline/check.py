"""The one check: prepare the views, let a detector examine each, judge them all, conclude."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from imgtest.baseline.seen import fingerprints
from imgtest.detectors.base import Detector, Picture, View
from imgtest.engine import thread_count, thread_map
from imgtest.engine.progress import Progress, no_progress
from imgtest.errors import InputError, Notice
from imgtest.images import Source
from imgtest.pipeline.advice import Adviser
from imgtest.pipeline.bonferroni import Judged, combine, judge_among
from imgtest.pipeline.remedies import blaming
from imgtest.pipeline.verdict import conclude
from imgtest.pipeline.view import Facts, prepare
from imgtest.residual.comparison import Comparison
from imgtest.results import CheckedCell, CheckResult
from imgtest.settings import Settings

_VIEWS_PER_THREAD = 8  # between two reports of progress


@dataclass(frozen=True)
class Outcome:
    """A result, and apart from it the large arrays. Frames of over two axes have no picture."""

    result: CheckResult
    picture: Picture | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Subject(ABC):
    """An input that is ready to be judged. An image gives one view, and a module one per cell.

    The methods get the views that were judged, by their index.
    """

    views: Sequence[View | None]  # None for a cell that is left out
    facts: Facts
    detector: Detector

    @abstractmethod
    def advice(self, judged: Mapping[int, Judged], settings: Settings) -> Iterable[Notice]: ...

    @abstractmethod
    def outcome(self, result: CheckResult, judged: Mapping[int, Judged]) -> Outcome: ...

    def checked_cells(
        self, judged: Mapping[int, Judged], settings: Settings
    ) -> tuple[CheckedCell, ...] | None:
        return None


def check_views(subject: Subject, settings: Settings, progress: Progress = no_progress) -> Outcome:
    with blaming(subject.facts.input):
        judged = _judge_each(subject, settings, progress)
    verdict, evidence = combine(list(judged.values()))
    result = conclude(
        subject.facts,
        verdict,
        evidence,
        settings,
        advice=subject.advice(judged, settings),
        cells=subject.checked_cells(judged, settings),
    )
    return subject.outcome(result, judged)


def _judge_each(subject: Subject, settings: Settings, progress: Progress) -> dict[int, Judged]:
    views = {index: view for index, view in enumerate(subject.views) if view}
    if not views:
        raise InputError("--mask, --roi and --ignore leave no cell of it to test.")

    def judge(index: int, shown: Progress = no_progress) -> Judged:
        evidence = subject.detector.examine(views[index], settings, shown)
        return judge_among(len(views), views[index], evidence, settings)

    if len(views) == 1:  # the detector has the threads and the progress bar to itself
        return {index: judge(index, progress) for index in views}
    judged: dict[int, Judged] = {}
    at_once = _VIEWS_PER_THREAD * thread_count()
    for start in range(0, len(views), at_once):
        progress("Checking cells", start / len(views))
        indices = list(views)[start : start + at_once]
        judged.update(zip(indices, thread_map(judge, indices), strict=True))
    return judged


@dataclass(frozen=True, eq=False)
class Checker(ABC):
    """Has read its reference or baseline once, and judges any number of inputs."""

    comparison: Comparison

    @property
    def settings(self) -> Settings:
        """As they are applied: with a baseline's own, and the defaults of this kind of check."""
        return self.comparison.settings

    @property
    def files(self) -> tuple[Path, ...]:
        """What it has read, which no output may replace."""
        return self.comparison.files

    def open(self, data: object) -> Source:
        return self.comparison.open(data)

    def warm_up(self) -> None:  # noqa: B027
        """Do now what is done once for all inputs, so that forked workers inherit it."""

    def has_seen(self, source: Source) -> bool:
        """Whether the baseline was calibrated with a frame of ``source``, as far as it knows."""
        seen = self.comparison.seen
        return bool(seen) and not seen.isdisjoint(fingerprints(source))

    def run(self, source: Source, progress: Progress = no_progress) -> Outcome:
        return check_views(self.subject(source, progress), self.settings, progress)

    @abstractmethod
    def subject(self, source: Source, progress: Progress) -> Subject: ...


@dataclass(frozen=True)
class ImageChecker(Checker):
    """Takes an input as one view. ``notices`` concern the run, and go with every result."""

    detector: Detector
    advise: Adviser
    notices: tuple[Notice, ...] = ()

    def subject(self, source: Source, progress: Progress) -> Subject:
        view, facts = prepare(source, self.comparison, self.notices)
        return _Image(views=[view], facts=facts, detector=self.detector, advise=self.advise)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Image(Subject):
    advise: Adviser

    def advice(self, judged: Mapping[int, Judged], settings: Settings) -> Iterable[Notice]:
        only = judged[0]
        return self.advise(only.view, self.facts, only.evidence, only.alone, settings)

    def outcome(self, result: CheckResult, judged: Mapping[int, Judged]) -> Outcome:
        evidence = judged[0].evidence
        if result.failed == ("sum",) and evidence.picture_of_mean:
            return Outcome(result, evidence.picture_of_mean)
        return Outcome(result, evidence.picture)
