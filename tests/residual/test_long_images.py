"""Line-scan cameras give images with sides beyond the 16 bits of OpenCV 4."""

import cv2
import numpy as np
import pytest
from scipy import ndimage

import imgtest
from imgtest.residual import align, motion


@pytest.fixture
def short_limit(monkeypatch):
    """OpenCV refuses sides beyond 200 pixels, whichever version is installed."""

    def limited(function):
        def call(image, *arguments, **options):
            if max(image.shape) > 200:
                raise cv2.error("dst.cols < SHRT_MAX")
            return function(image, *arguments, **options)

        return call

    for name in ("warpAffine", "warpPerspective", "findTransformECC"):
        monkeypatch.setattr(cv2, name, limited(getattr(cv2, name)))
    for module in (align, motion):
        monkeypatch.setattr(module, "LONGEST_SIDE", 200)
    monkeypatch.setattr(motion, "_TILE", 64)


@pytest.mark.parametrize("flags", [cv2.INTER_LINEAR, cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP])
@pytest.mark.parametrize("rows", [2, 3])
def test_tiles_give_what_one_call_gives(rng, request, flags, rows):
    image = ndimage.gaussian_filter(rng.normal(size=(90, 300)), 3).astype(np.float32)
    matrix = np.array([[1.1, 0.05, 70.3], [-0.02, 0.9, 4.6], [1e-4, 0, 1]])[:rows]
    whole = motion.warped(image, matrix, (100, 330), flags, border=0.1)
    request.getfixturevalue("short_limit")
    assert motion.warped(image, matrix, (100, 330), flags, 0.1) == pytest.approx(whole, abs=0.02)


def test_a_long_strip_is_aligned(rng, short_limit):
    scene = 1000 + 3000 * ndimage.gaussian_filter(rng.normal(size=(40, 500)), 2)
    frame, reference = (rng.normal(light, 5) for light in (np.roll(scene, 2, axis=1), scene))
    result = imgtest.check(frame, reference, align="shift", level=1e-4, scan_level=1e-4)
    assert result and np.abs(result.fitted.shift) == pytest.approx([2, 0], abs=0.02)
