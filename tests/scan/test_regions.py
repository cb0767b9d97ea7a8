import itertools
import math

import cv2
import numpy as np
import pytest

import imgtest
from imgtest.report.text import describe_region
from imgtest.scan.regions import MOST_REGIONS, Patch, Scan

SHAPE = (200, 200)
WHOLE = np.s_[0:200, 0:200]


def drawn(draw, *where):
    return draw(np.zeros(SHAPE, np.uint8), *where).view(bool)


def measured(inside, **patch):
    (region,) = Scan(-9, 4).with_regions([Patch(WHOLE, inside, -35, -9, **patch)], 1, SHAPE).regions
    return region


@pytest.mark.parametrize(
    "inside, kind",
    [
        (drawn(cv2.line, (20, 30), (110, 100), 1, 2), "line"),
        (drawn(cv2.circle, (90, 90), 60, 1, 1), "line"),
        (drawn(cv2.circle, (90, 90), 4, 1, -1), "spot"),
        (drawn(cv2.circle, (90, 90), 30, 1, -1), "area"),
    ],
    ids=["crack", "ring", "spot", "area"],
)
def test_a_region_has_its_form_and_the_length_of_a_plain_loop(inside, kind):
    region = measured(inside)
    rim = np.argwhere(inside & ~cv2.erode(inside.view(np.uint8), None).view(bool)).tolist()
    assert region.length == pytest.approx(
        1 + max(itertools.starmap(math.dist, itertools.combinations(rim, 2)))
    )
    assert (region.kind, region.pixels) == (kind, inside.sum())


@pytest.mark.parametrize(
    "brightness, depth", [(100, "35%"), (0, "35 counts"), (-5, "35 counts"), (None, "35 counts")]
)
def test_a_contrast_needs_light(brightness, depth):
    region = measured(drawn(cv2.line, (10, 50), (124, 50), 1, 1), brightness=brightness)
    assert describe_region(region) == f"a line of 115 pixels, {depth} darker"


def test_the_contrast_refers_to_the_light_at_the_place(rng):
    light = np.repeat([[1000.0, 4000.0]], 100, axis=1).repeat(200, axis=0)
    marked = light.copy()
    marked[40:70, 30:60] *= 0.8
    (region,) = imgtest.check(rng.normal(marked, 10), rng.normal(light, 10)).regions
    assert region.contrast == pytest.approx(-0.2, abs=0.01)


@pytest.mark.parametrize("golden_frames", [1, 6])
def test_a_wide_window_does_not_dilute_a_thin_line(rng, golden_frames):
    crack = drawn(cv2.line, (20, 30), (170, 150), 1, 1)
    golden = rng.normal(1000, 10, (golden_frames, *SHAPE))
    (region,) = imgtest.check(rng.normal(1000 - 200 * crack, 10), golden).regions
    assert (region.kind, region.contrast) == ("line", pytest.approx(-0.2, abs=0.01))


def test_a_branching_crack_is_a_line(samples):
    (region,) = imgtest.check(samples / "cracked.tif", samples / "stack").regions
    assert region.kind == "line"


def test_regions_are_ordered_and_capped_with_a_warning():
    dot = np.ones((1, 1), bool)
    patches = (Patch(np.s_[n : n + 1, 0:1], dot, -1, -5 - n % 7) for n in range(80))
    scan = Scan(-12, 5).with_regions(patches, 80, SHAPE)
    pvalues = [region.pvalue for region in scan.regions]
    assert pvalues == sorted(pvalues) and len(pvalues) == scan.outline.sum() == MOST_REGIONS
    assert [notice.message for notice in scan.notices] == ["The worst 50 of 80 regions are listed."]
