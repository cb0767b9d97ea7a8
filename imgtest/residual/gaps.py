"""Pixels that an image lacks, being NaN, infinite or transparent, and which image lacks them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from imgtest.images import Frame

_OPACITY_ROUNDING = 1.5 / 255  # a renderer may round an 8-bit alpha either way


@dataclass(frozen=True)
class Gaps:
    """Counts of pixels within the tested area, summed over the frames."""

    tested: int = 0
    in_input: int = 0
    in_reference: int = 0
    one_sided: int = 0  # that one image has and the other lacks
    opacity_changed: int = 0

    def __add__(self, other: "Gaps") -> "Gaps":
        return Gaps(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def own_gaps(frame: Frame, area: np.ndarray | None, usual_share: float = 1.0) -> Gaps:
    """Of a frame alone. What it lacks beyond the ``usual_share`` counts as one-sided."""
    shape = frame.pixels.shape[:-1]
    area = area if area is not None and area.shape == shape else None
    tested = math.prod(shape) if area is None else int(np.count_nonzero(area))
    lacking = _lacking(frame)
    excess = _count(_not_masked(lacking, frame), area) - round(usual_share * tested)
    return Gaps(tested, _count(lacking, area), one_sided=max(excess, 0))


def gaps_by_place(frame: Frame, reference: Frame, area: np.ndarray | None) -> Gaps:
    """Of two frames whose pixels correspond."""
    own, its = _lacking(frame), _lacking(reference)
    only = (_only(_not_masked(own, frame), its), _only(_not_masked(its, reference), own))
    return Gaps(
        tested=math.prod(frame.pixels.shape[:-1]) if area is None else int(np.count_nonzero(area)),
        in_input=_count(own, area),
        in_reference=_count(its, area),
        one_sided=sum(_count(pixels, area) for pixels in only),
        opacity_changed=_count(_opacity_changes(frame, reference), area),
    )


def gaps_by_share(frame: Frame, reference: Frame, area: np.ndarray | None) -> Gaps:
    """Of two frames that are yet to be aligned, so that only the amounts can be compared."""
    area = area if frame.pixels.shape == reference.pixels.shape else None
    own, its = (own_gaps(image, area, usual_share=0) for image in (frame, reference))
    one_sided = abs(own.one_sided - round(its.one_sided * own.tested / its.tested))
    return replace(own, in_reference=its.in_input, one_sided=one_sided)


def _lacking(frame: Frame) -> np.ndarray | None:
    """None stands for no pixel, which spares most images an array."""
    lacking = None if frame.valid is None else ~frame.valid
    if frame.pixels.dtype.kind == "f" and not (finite := np.isfinite(frame.pixels)).all():
        unusable = ~finite.all(axis=-1)
        lacking = unusable if lacking is None else lacking | unusable
    return lacking


def _not_masked(lacking: np.ndarray | None, frame: Frame) -> np.ndarray | None:
    """Without what a masked array hides: its user chose that, as with a mask."""
    if lacking is None or frame.valid is None or frame.opacity is not None:
        return lacking
    return np.asarray(lacking & frame.valid)


def _only(here: np.ndarray | None, there: np.ndarray | None) -> np.ndarray | None:
    return here if here is None or there is None else here & ~there


def _opacity_changes(frame: Frame, reference: Frame) -> np.ndarray | None:
    if frame.opacity is None and reference.opacity is None:
        return None
    own, its = (1.0 if image.opacity is None else image.opacity for image in (frame, reference))
    return np.asarray(np.abs(own - its) > _OPACITY_ROUNDING)


def _count(pixels: np.ndarray | None, area: np.ndarray | None) -> int:
    return 0 if pixels is None else int(np.count_nonzero(pixels if area is None else pixels & area))
