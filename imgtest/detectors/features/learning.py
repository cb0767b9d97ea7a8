"""From good images, and any rejects, to a `FeatureDetector`."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from imgtest.detectors.features.appearance import Appearance
from imgtest.detectors.features.brightness import Brightness, pixel_moments
from imgtest.detectors.features.detector import FeatureDetector, require_pixels, sidak
from imgtest.detectors.features.framing import Framing, Glance
from imgtest.detectors.features.ground import ground_of, painted
from imgtest.detectors.features.groups import folds_of
from imgtest.detectors.features.network import Network
from imgtest.detectors.features.sample import Sample
from imgtest.detectors.features.scale_model import ScaleFit, fit_scale
from imgtest.detectors.features.tail import worst_of_each
from imgtest.detectors.features.tiling import MOST_SHRINK
from imgtest.detectors.learnt import Fitted, Images, listed
from imgtest.engine import thread_count, thread_map
from imgtest.engine.progress import Progress, no_progress
from imgtest.errors import Notice, Refusal
from imgtest.inference.robust import mad_deviation
from imgtest.residual.planes import keep_only

_GROUND_SHARE = (
    0.01  # good images that lack more of their pixels show parts on a transparent ground
)
_LOOKS_GOOD = 0.05  # a reject with a larger p-value would pass at the default level
# An outlier lies so many robust deviations above the median, and at so many times its distance.
# A lower bar would trim the tail of the good images, and with it the threshold.
_ODD_DEVIATIONS, _ODD_FACTOR = 3.5, 4.0
_BAD_MODULE_FACTOR = 12.0  # on very even cells, a spot that a line accepts reaches 10


@dataclass(frozen=True, eq=False)
class Reject:
    """``views`` are prepared like the good images: the reject itself, or the cells of a module."""

    name: str
    kind: str | None
    views: Iterable[np.ndarray]


class FeatureLearner:
    """A `Learner` for use in a ``with`` block. The network sees each image once for all fits.

    If the images are cells, ``modules`` names the module of each, by the image's number.
    """

    def __init__(
        self,
        network: Network,
        modules: Sequence[str] | None = None,
        rejects: Sequence[Reject] = (),
        progress: Progress = no_progress,
    ) -> None:
        self._network, self._modules, self._rejects = network, modules, rejects
        self._progress, self._files = progress, ExitStack()
        self._numbers: dict[int, int] = {}  # of each good image, in the glances and the samples
        self._reject_numbers: list[list[int]] = []  # of each reject's views, in the samples
        self._ground: float | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._files.close()

    def __call__(self, good: Images, suspects: int) -> Fitted[FeatureDetector]:
        if not self._numbers:
            self._settle_framing(good)
            self._run_network(good)
        numbers = np.array([self._numbers[image] for image in good.chosen])
        modules = None
        if self._modules is not None:
            modules = np.unique([self._modules[i] for i in good.chosen], return_inverse=True)[1]
        folds = folds_of(self._samples[0].summaries[numbers], modules)
        fits = [
            fit_scale(sample, numbers, folds, modules, self._reject_numbers, partial(self._show, i))
            for i, sample in enumerate(self._samples)
        ]
        detector = self._detector(good, numbers, fits)
        oddness = np.max([_oddness(fit.unusual, modules) for fit in fits], axis=0)
        notices = [*_shrink_notices(detector), *self._reject_notices(fits)]
        notices += _odd_cell_notices(good, oddness) if modules is not None else ()
        return Fitted(detector, oddness, tuple(notices))

    def _settle_framing(self, good: Images) -> None:
        if self._modules is None and good.usual_gaps() > _GROUND_SHARE:
            self._ground = ground_of(good.each("Looking at the ground"))
        self._numbers = {image: number for number, image in enumerate(good.chosen)}
        self._glances = [self._glance(each, good.area) for each in good.each("Measuring exposure")]
        self._framing = Framing.learn(self._glances)

    def _glance(self, planes: np.ndarray, area: np.ndarray | None) -> Glance:
        """The framing takes in the ground within the tested area, but the brightness does not."""
        if self._ground is None:
            return Glance.at(planes)
        mean, variance, _ = pixel_moments(planes)
        whole = Glance.at(keep_only(painted(planes, self._ground), area))
        return replace(whole, mean=mean, pixel_variance=variance)

    def _run_network(self, good: Images) -> None:
        scales = self._framing.scales(self._network.patch, of_modules=self._modules is not None)
        self._samples = [
            self._files.enter_context(closing(Sample(scale, self._network, len(good))))
            for scale in scales
        ]

        def add(numbered: tuple[int, np.ndarray]) -> None:
            picture = self._framing.exposure.picture(numbered[1])
            for sample in self._samples:
                sample.add(numbered[0], picture)

        at_once = thread_count() if len(scales) == 1 else 1  # tiles have threads of their own
        images = map(self._shown, good.each("Running the network"))
        numbered = enumerate(itertools.chain(images, self._reject_views(len(good))))
        while chunk := list(itertools.islice(numbered, at_once)):
            thread_map(add, chunk)

    def _reject_views(self, first_number: int) -> Iterator[np.ndarray]:
        """Notes the number that each view gets as it goes by."""
        numbers = itertools.count(first_number)
        for done, reject in enumerate(self._rejects):
            self._progress("Running the network on rejects", done / len(self._rejects))
            self._reject_numbers.append(own := [])
            for planes in map(self._shown, reject.views):
                try:
                    require_pixels(planes)
                except Refusal as error:
                    raise Refusal(error.code, f"the reject {reject.name}: {error}") from None
                own.append(next(numbers))
                yield planes

    def _shown(self, planes: np.ndarray) -> np.ndarray:
        return self._framing.cut(painted(planes, self._ground))

    def _show(self, scale: int, done: float) -> None:
        self._progress("Setting the threshold", (scale + done) / len(self._samples))

    def _detector(self, good: Images, numbers: np.ndarray, fits: list[ScaleFit]) -> FeatureDetector:
        kinds = tuple(reject.kind for reject in self._rejects)
        models = (fit.model if any(kinds) else replace(fit.model, examples=None) for fit in fits)
        lighting = Brightness(
            np.array([self._glances[number].mean for number in numbers]),
            np.mean([self._glances[number].pixel_variance for number in numbers], axis=0),
        )
        appearance = Appearance.learn(map(self._shown, good.each("Finding the typical image")))
        return FeatureDetector(
            self._network, self._framing, tuple(models), lighting, appearance, self._ground, kinds
        )

    def _reject_notices(self, fits: list[ScaleFit]) -> Iterator[Notice]:
        names = []
        for index, reject in enumerate(self._rejects):
            views = len(self._reject_numbers[index])
            if views * math.exp(sidak([fit.of_rejects[index] for fit in fits])) > _LOOKS_GOOD:
                names.append(reject.name)
        if names:
            yield Notice(
                "rejects-look-good",
                f"Had the baseline not learnt from them, its scan would pass {len(names)} of the "
                f"{len(self._rejects)} rejects: {listed(sorted(names))}. If one is good, move it. "
                "Otherwise give more rejects like it.",
            )


def _oddness(held_out: np.ndarray, modules: np.ndarray | None) -> np.ndarray:
    """Above 1 for an outlier. A cell is held to the worst cells of the modules."""
    if modules is not None:
        usual = np.median(worst_of_each(held_out, modules))
        return np.asarray((held_out - usual) / math.log(_BAD_MODULE_FACTOR))
    limit = max(_ODD_DEVIATIONS * mad_deviation(held_out), math.log(_ODD_FACTOR))
    return np.asarray((held_out - np.median(held_out)) / limit)


def _odd_cell_notices(good: Images, oddness: np.ndarray) -> Iterator[Notice]:
    """Too little to leave their modules out, but enough to widen the threshold."""
    odd = np.flatnonzero(oddness > math.log(_ODD_FACTOR) / math.log(_BAD_MODULE_FACTOR))
    if len(odd):
        yield Notice(
            "odd-cells",
            "Far more unusual than the worst cell of most good modules: "
            f"{good.names(good.chosen[row] for row in odd)}. They count as good, so flaws like "
            "theirs may pass. If the line does not accept them, take those modules out.",
        )


def _shrink_notices(detector: FeatureDetector) -> tuple[Notice, ...]:
    rows = detector.framing.box(detector.shape)[0]
    shrink = (rows.stop - rows.start) / (detector.models[-1].scale.rows * detector.network.patch)
    if round(shrink) <= MOST_SHRINK:
        return ()
    message = (
        f"The network sees these large images shrunk {shrink:.1f} times, so it may miss a flaw "
        f"that is less than {shrink:.0f} pixels wide."
    )
    return (Notice("images-shrunk", message),)
