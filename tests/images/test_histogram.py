"""Warnings about clipping and scale: they fire when they should, and only then."""

import numpy as np
import PIL.Image
import PIL.ImageDraw
import PIL.ImageFont
import pytest

from imgtest.images import open_source, value_notices

SHAPE = (120, 160)


def exposure(seed, mean=2000, noise=50):
    counts = np.random.default_rng(seed).normal(mean, noise, SHAPE)
    return np.clip(np.rint(counts), 0, 4095).astype("uint16")


def codes(data, ref=None):
    source, ref_source = open_source(data), None if ref is None else open_source(ref, label="ref")
    ref_frame = next(ref_source.frames()) if ref_source else None
    return [n.code for n in value_notices(next(source.frames()), ref_frame, source, ref_source)]


CLIPPED = {
    "12 bits in 16": exposure(1, 4050),
    "shifted": exposure(1, 4050) << 4,
    "unit range": exposure(1, 4050) / 4095,
    "8 bits": (exposure(1, 4050) // 16).astype("uint8"),
    "backlit": np.where(np.arange(160) < 40, exposure(1, 600) // 16, 255).astype("uint8"),
    "all white": np.full(SHAPE, 255, "uint8"),
    "black level too low": exposure(1, 0, 10),
}


@pytest.mark.parametrize("case", CLIPPED)
def test_clipping(case):
    assert codes(CLIPPED[case]) == ["clipped"]


@pytest.mark.parametrize("size", [9, 14, 40])
@pytest.mark.parametrize("paper, ink", [("white", "black"), ("black", "white"), ("white", "grey")])
def test_the_background_of_a_page_is_not_clipping(paper, ink, size):
    page = PIL.Image.new("L", (400, 300), paper)
    text = "total price of the order in the basket, next page\n" * 20
    PIL.ImageDraw.Draw(page).text((5, 5), text, ink, PIL.ImageFont.load_default(size))
    assert codes(np.asarray(page)) == codes(np.asarray(page) / 255) == []


RESCALED = {
    "unit range": exposure(1) / 4095,
    "unit range of 16 bits": exposure(1) / 65535,
    "shifted": exposure(1) << 4,
    "14 bits shifted": exposure(1) << 2,
    "stretched": np.rint(exposure(1) * (65535 / 4095)),
}


@pytest.mark.parametrize("case", RESCALED)
def test_different_scales(case):
    averaged = (exposure(2) + exposure(3)) / 2
    for other in (exposure(2), averaged):
        assert codes(RESCALED[case], other) == codes(other, RESCALED[case]) == ["scale-mismatch"]


@pytest.mark.parametrize("seed", range(10))
def test_ordinary_images_are_left_in_peace(seed):
    rng = np.random.default_rng(seed)
    frame, ref = exposure(seed), exposure(seed + 100)
    pairs = [
        (frame, ref),
        (frame << 4, ref << 4),
        (frame / 4095, ref / 4095),
        (frame // 16, ref),
        (frame / 16, ref),
        (exposure(seed, 125, 12) << 4, ref << 4),
        (frame[:9, :9] // 4, ref[:9, :9]),
        (rng.normal(0, 0.1, SHAPE), rng.normal(0, 50, SHAPE)),
        (frame.astype(int) - ref, np.zeros(SHAPE)),
        (rng.poisson(0.2, SHAPE), rng.poisson(1, SHAPE)),
        (rng.integers(0, 256, SHAPE, "uint8"), np.full(SHAPE, 128, "uint8")),
        (np.full(SHAPE, np.nan), ref),
        (np.ma.masked_equal(exposure(seed, 4050), 4095), ref),
    ]
    assert [codes(*pair) for pair in pairs] == [[]] * len(pairs)
