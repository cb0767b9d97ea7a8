"""Judging an image by how unusual its patches are among those of good images."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from imgtest.detectors.base import Evidence, Picture, View
from imgtest.detectors.features.appearance import Appearance
from imgtest.detectors.features.brightness import Brightness
from imgtest.detectors.features.framing import Framing
from imgtest.detectors.features.ground import painted
from imgtest.detectors.features.kinds import nearest_kind
from imgtest.detectors.features.network import Network
from imgtest.detectors.features.regions import Sighting, scan_patches
from imgtest.detectors.features.scale_model import ScaleModel
from imgtest.detectors.features.tiling import Patches
from imgtest.detectors.learnt import ArrayReader, Header
from imgtest.engine.progress import Progress, no_progress
from imgtest.errors import Refusal
from imgtest.results import Region
from imgtest.settings import Settings


@dataclass(frozen=True, eq=False)
class FeatureDetector:
    """A `LearntDetector`. Its scan tests the patches, and its mean the brightness."""

    network: Network
    framing: Framing
    models: tuple[ScaleModel, ...]
    lighting: Brightness
    appearance: Appearance | None = None  # format 2 has none
    ground: float | None = None  # what transparent pixels are painted with, if the parts have any
    rejects: tuple[str | None, ...] = ()  # the kind of each that it has learnt from

    mean = None  # no image is subtracted
    pixel_noise = None  # it takes the good images for different parts

    @property
    def count(self) -> int:
        return len(self.lighting.means)

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of a typical good image. Others are resized to it."""
        return self.framing.shape

    @property
    def brightness(self) -> np.ndarray:
        return self.lighting.usual

    @property
    def brightness_spread(self) -> np.ndarray:
        return np.asarray(self.lighting.means.std(axis=0, ddof=1))

    def description(self) -> Iterator[tuple[str, str]]:
        yield "Model", f"{self.network.name}, stored in the baseline"
        if self.rejects:
            kinds = sorted(Counter(filter(None, self.rejects)).items())
            named = ", ".join(f"{count} {kind}" for kind, count in kinds)
            yield "Rejects", f"{len(self.rejects)}" + f" ({named})" * bool(named)

    def to_arrays(self) -> tuple[Header, dict[str, np.ndarray]]:
        from imgtest.detectors.features import arrays

        features, members = arrays.to_arrays(self)
        return {"count": self.count, "features": features}, members

    @classmethod
    def from_arrays(cls, header: Header, read: ArrayReader) -> "FeatureDetector":
        from imgtest.detectors.features import arrays

        return arrays.from_arrays(header["features"], read)

    def examine(self, view: View, settings: Settings, progress: Progress = no_progress) -> Evidence:
        planes = view.pixels
        box = self.framing.box(planes.shape[1:])
        shown = self.framing.cut(painted(planes, self.ground))
        require_pixels(shown)
        plain = Picture(planes, None, None)
        evidence = Evidence(
            mean=self.lighting.compare(planes), good_images=self.count, picture=plain
        )
        if not settings.scan:
            return evidence
        looks: list[list[Patches]] = []  # the last is what the regions were found in

        def look(planes: np.ndarray) -> Sighting:
            picture = self.framing.exposure.picture(planes)
            looks.append([model.scale.describe(picture, self.network) for model in self.models])
            return self._sighting(looks[-1], settings.scan_level, (shown.shape[1], shown.shape[2]))

        heat = np.zeros(planes.shape[1:], np.float32)
        scan, heat[box] = scan_patches(shown, look, self.appearance, settings)
        if any(self.rejects) and scan.outline is not None:
            scan = replace(scan, regions=tuple(self._named(scan.regions, scan.outline, looks[-1])))
        scan = scan.placed(box, heat.shape)
        return replace(evidence, scan=scan, picture=replace(plain, outline=scan.outline, heat=heat))

    def _sighting(self, patches: list[Patches], level: float, shape: tuple[int, int]) -> Sighting:
        maps = [
            (model, model.distances(own)) for model, own in zip(self.models, patches, strict=True)
        ]

        def log_pvalue_of(area: np.ndarray) -> float:
            return sidak([model.log_pvalue(model.within(each, area)) for model, each in maps])

        return Sighting(
            sidak([model.log_pvalue(each) for model, each in maps]),
            np.max([model.heat(each, level / len(maps), shape) for model, each in maps], axis=0),
            log_pvalue_of,
            patch=math.ceil(max(np.divide(shape, maps[0][1].shape))),
        )

    def _named(
        self, regions: Sequence[Region], outline: np.ndarray, patches: list[Patches]
    ) -> Iterator[Region]:
        """Each region with the kind of the reject that it is like, if there is one."""
        scales = [(m, own, m.distances(own)) for m, own in zip(self.models, patches, strict=True)]
        examples = [model.examples for model in self.models if model.examples]
        for region in regions:
            box = np.s_[region.y : region.y + region.height, region.x : region.x + region.width]
            area = np.zeros_like(outline)
            area[box] = outline[box]
            cosines = np.mean([m.cosines(own, each, area) for m, own, each in scales], axis=0)
            yield replace(region, kind=nearest_kind(cosines, examples, self.rejects) or region.kind)


def require_pixels(planes: np.ndarray) -> None:
    """``planes`` is cut to the box of the framing."""
    if not np.isfinite(planes).all(axis=0).any():
        raise Refusal("no-pixels", "it has no pixels where the good images had theirs.")


def sidak(log_pvalues: Sequence[float]) -> float:
    """The smallest of the scales' log p-values, with Šidák's correction for their number."""
    least = min(log_pvalues)
    passes = -math.expm1(least)
    return min(least + math.log(sum(passes**power for power in range(len(log_pvalues)))), 0.0)
