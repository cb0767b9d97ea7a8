"""Reference, frame and difference as small images that a page can embed."""

from dataclasses import dataclass

import numpy as np

from imgtest.detectors.base import Picture
from imgtest.pipeline.check import Outcome
from imgtest.pipeline.module.subject import ModuleOutcome
from imgtest.report.embedding import encoded, loops, svg_path
from imgtest.report.module.panels import ModulePanels
from imgtest.report.scaled import HOTTEST, ScaledPicture

Colours = tuple[tuple[int, int, int], ...]

# From darker than the reference to brighter.
SCALE: Colours = ((16, 62, 140), (96, 160, 214), (247, 247, 247), (232, 128, 98), (140, 12, 36))
# From usual to far beyond the threshold.
HEAT: Colours = ((0, 0, 4), (87, 16, 110), (188, 55, 84), (249, 142, 9), (252, 255, 164))


@dataclass(frozen=True)
class Panels:
    """The images are data URIs. ``outline`` is an SVG path in the pixels of the full image."""

    reference: str | None
    frame: str | None
    difference: str
    limit: float
    outline: str
    width: int
    height: int
    is_heat: bool = False  # ``difference`` is a heat map from 0 to ``limit``

    @classmethod
    def of(cls, picture: Picture, longest: int = 384) -> "Panels":
        scaled = ScaledPicture.of(picture, longest)
        height, width = picture.residual.shape[1:]
        values, scale, low, high = scaled.difference, SCALE, -scaled.limit, scaled.limit
        if scaled.heat is not None:
            values, scale, low, high = scaled.heat, HEAT, 0.0, HOTTEST
        stops = np.linspace(low, high, len(scale))
        colours = [np.interp(values, stops, part) for part in np.transpose(scale)]
        reference, frame = (
            None if image is None else encoded(255 * image)
            for image in (scaled.reference, scaled.frame)
        )
        lines = [] if scaled.outline is None else loops(scaled.outline)
        outline = svg_path((line * (width, height) for line in lines), decimals=1)
        difference = encoded(np.dstack(colours))
        return cls(reference, frame, difference, high, outline, width, height, scale is HEAT)


def panels_of(outcome: Outcome, longest: int = 384) -> Panels | ModulePanels | None:
    """None for a field that has too many axes to draw."""
    if isinstance(outcome, ModuleOutcome):
        return ModulePanels.of(outcome, longest)
    return None if outcome.picture is None else Panels.of(outcome.picture, longest)
