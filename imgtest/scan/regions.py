"""The one step from marked pixels to regions: group, measure, order and cap them.

Every scan ends here, whether it sums windows or runs a network.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from imgtest.errors import Notice
from imgtest.results import Region

Box = tuple[slice, slice]

MOST_REGIONS = 50  # more would bury the worst, and each costs a pass over its box
FRINGE = 6  # pixels; so far beyond its outline a defect may still show faintly
_ELONGATED = 4  # a line is at least so many times as long as its thickest part
_SHORTEST_LINE = 10  # pixels; a shorter row of pixels may be a chance pair of spots
_UNBROKEN = 0.5  # pixels per pixel of length; with fewer, a line is only a row of spots
_SPOT_SHARE = 0.1  # of the image's longer side; a compact region up to this length is a spot
_SPOT_LENGTHS = (10, 60)  # pixels; the bounds of that length, for tiny and for large images
_THICKNESS_SIDE = 512  # a larger box is sampled, since its thickness need only be rough


@dataclass(frozen=True, eq=False)
class Patch:
    """The pixels ``inside`` a ``box`` that differ by ``difference`` counts in a ``channel``.

    ``brightness`` is what they would have had. Without it, the reference is asked later.
    """

    box: Box
    inside: np.ndarray
    difference: float
    log_pvalue: float
    channel: int = 0
    brightness: float | None = None
    kind: str | None = None  # for pixels whose outline is not that of the flaw


@dataclass(frozen=True)
class Scan:
    """``log_pvalue`` is corrected for all the places that were tried.

    ``outline`` marks the regions' pixels, and ``spots`` what was passed over as too small.
    """

    log_pvalue: float
    score: float
    regions: tuple[Region, ...] = ()
    outline: np.ndarray | None = None
    notices: tuple[Notice, ...] = ()
    spots: np.ndarray | None = None

    def with_regions(self, patches: Iterable[Patch], marked: int, shape: tuple[int, ...]) -> "Scan":
        """``patches`` come most important first, and are read only as far as they can be listed.

        ``marked`` is how many there are at most, and ``shape`` is that of the image.
        """
        read = list(itertools.islice(patches, MOST_REGIONS + 1))
        outline, regions = np.zeros(shape, bool), []
        for patch in read[:MOST_REGIONS]:
            outline[patch.box] |= patch.inside
            regions.append(_measured(patch, shape))
        notices = (*self.notices, *_cap_notices(marked if len(read) > MOST_REGIONS else 0))
        return replace(self, regions=_worst_first(regions), outline=outline, notices=notices)

    def listing(self, regions: Sequence[Region]) -> "Scan":
        """With the worst of ``regions``, which several scans have found."""
        notices = _cap_notices(len(regions)) or self.notices
        return replace(self, regions=_worst_first(regions)[:MOST_REGIONS], notices=notices)

    def surroundings(self) -> np.ndarray | None:
        """The regions with their faint edges."""
        return None if self.outline is None else grown(self.outline, FRINGE)

    def placed(self, box: Box, shape: tuple[int, ...]) -> "Scan":
        """This scan of the part ``box`` of an image, in the frame of the whole."""

        def whole(part: np.ndarray | None) -> np.ndarray | None:
            if part is None or part.shape == shape:
                return part
            marked = np.zeros(shape, bool)
            marked[box] = part
            return marked

        moved = (replace(r, x=r.x + box[1].start, y=r.y + box[0].start) for r in self.regions)
        return replace(
            self, regions=tuple(moved), outline=whole(self.outline), spots=whole(self.spots)
        )


class Components:
    """The connected components of a mask, labelled from 1. ``count`` includes the background."""

    def __init__(self, mask: np.ndarray) -> None:
        import cv2

        self.count, labels, self._stats, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
        self.labels = np.asarray(labels, np.int32)
        self.areas = self._stats[:, cv2.CC_STAT_AREA]

    def at(self, label: int) -> tuple[Box, np.ndarray]:
        """A component's box, and its pixels within that."""
        left, top, width, height = self._stats[label, :4].tolist()
        box = np.s_[top : top + height, left : left + width]
        return box, self.labels[box] == label

    def heaviest_first(self, weights: np.ndarray, pixels: np.ndarray) -> list[int]:
        """The labels, by the sum of ``weights`` over the marked ``pixels``."""
        sums = np.bincount(self.labels[pixels], weights[pixels], self.count)[1:]
        return list((np.argsort(-sums, kind="stable") + 1).tolist())

    def peaks(self, values: np.ndarray) -> np.ndarray:
        """At each pixel, the largest of ``values`` in its component; 0 in the background."""
        inside, peaks = self.labels > 0, np.zeros(self.count, values.dtype)
        np.maximum.at(peaks, self.labels[inside], values[inside])
        return np.asarray(peaks[self.labels])


def grown(mask: np.ndarray, reach: int) -> np.ndarray:
    """The dilation of a mask by ``reach`` pixels along both axes."""
    import cv2

    return cv2.dilate(mask.view(np.uint8), np.ones((2 * reach + 1,) * 2, np.uint8)).view(bool)


def corrected_for(region: Region, scans: int) -> Region:
    """With its p-value multiplied by the number of ``scans`` that were made (Bonferroni)."""
    log10_pvalue = min(region.log10_pvalue + math.log10(scans), 0.0)
    return replace(region, pvalue=10**log10_pvalue, log10_pvalue=log10_pvalue)


def contrast_of(difference: float, brightness: float | None) -> float | None:
    """Weber's contrast, which has no meaning where there is no light."""
    return difference / brightness if brightness is not None and brightness > 0 else None


def is_line(inside: np.ndarray) -> bool:
    length = _feret_diameter(inside)
    return _form(inside, length, int(np.count_nonzero(inside)), 0) == "line"


def _worst_first(regions: Iterable[Region]) -> tuple[Region, ...]:
    return tuple(sorted(regions, key=lambda region: region.log10_pvalue))


def _cap_notices(found: int) -> tuple[Notice, ...]:
    message = f"The worst {MOST_REGIONS} of {found} regions are listed."
    return (Notice("many-regions", message),) if found > MOST_REGIONS else ()


def _measured(patch: Patch, shape: tuple[int, ...]) -> Region:
    y, x = (np.flatnonzero(patch.inside.any(axis=axis)) for axis in (1, 0))
    inside = patch.inside[y[0] : y[-1] + 1, x[0] : x[-1] + 1]
    length, pixels = _feret_diameter(inside), int(np.count_nonzero(inside))
    return Region(
        x=int(patch.box[1].start + x[0]),
        y=int(patch.box[0].start + y[0]),
        width=inside.shape[1],
        height=inside.shape[0],
        mean_difference=patch.difference,
        pvalue=math.exp(patch.log_pvalue),
        log10_pvalue=float(patch.log_pvalue) / math.log(10),
        pixels=pixels,
        channel=patch.channel,
        kind=patch.kind or _form(inside, length, pixels, max(shape)),
        length=length,
        contrast=contrast_of(patch.difference, patch.brightness),
    )


def _feret_diameter(inside: np.ndarray) -> float:
    """The longest extent: between the centres of the two furthest pixels, plus one pixel."""
    import cv2

    rows = np.flatnonzero(inside.any(axis=1))
    first, last = inside.argmax(axis=1), inside.shape[1] - 1 - inside[:, ::-1].argmax(axis=1)
    ends = np.concatenate([np.column_stack([x[rows], rows]) for x in (first, last)])
    hull = cv2.convexHull(ends.astype(np.int32))[:, 0].astype(float)
    return math.sqrt(np.square(hull[:, None] - hull).sum(axis=2).max()) + 1


def _form(inside: np.ndarray, length: float, pixels: int, image_side: int) -> str:
    if length >= max(_SHORTEST_LINE, _ELONGATED * _thickness(inside)):
        return "line" if pixels >= _UNBROKEN * length else "spot"
    return "spot" if length <= np.clip(_SPOT_SHARE * image_side, *_SPOT_LENGTHS) else "area"


def _thickness(inside: np.ndarray) -> float:
    """The diameter of the largest disc that fits in."""
    import cv2

    step = -(-max(inside.shape) // _THICKNESS_SIDE)
    framed = np.pad(inside[::step, ::step], 1).view(np.uint8)
    return step * (2 * float(cv2.distanceTransform(framed, cv2.DIST_L2, 3).max()) - 1)
