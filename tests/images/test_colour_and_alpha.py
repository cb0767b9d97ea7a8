"""Transparency, and RGB pages that happen to be grey."""

import doctest

import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from imgtest.images import (
    Image,
    frame,
    in_channels_of,
    in_colour_like,
    inputs,
    open_source,
    read,
)

PAGE = np.full((6, 8, 3), 255, "uint8")
PAGE[1] = 0


def saved(path, pixels, **options):
    PIL.Image.fromarray(pixels).save(path, **options)
    return path


def opacity_of(data, **options):
    return next(open_source(data, **options).frames()).opacity


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_half_transparent_pixels_show_in_the_opacity(name, tmp_path):
    alpha = np.full((6, 8), 255, "uint8")
    assert opacity_of(saved(tmp_path / name, np.dstack([PAGE, alpha]))) is None
    alpha[0, :2] = 51
    path = saved(tmp_path / name, np.dstack([PAGE, alpha]))
    assert read(path).valid is None
    for data in (path, read(path)):
        assert_allclose(opacity_of(data), alpha / 255, rtol=1e-6)
    assert opacity_of(path, bayer="RGGB")[0, :2] == pytest.approx([0.2, 1])


def test_opacity_is_turned_with_the_pixels(tmp_path):
    pixels = np.full((2, 3, 2), 65535, "uint16")
    pixels[0, 0] = 0
    tags = [(274, "H", 1, 6, True)]
    tifffile.imwrite(tmp_path / "a.tif", pixels, extrasamples=["unassalpha"], extratags=tags)
    assert_array_equal(opacity_of(tmp_path / "a.tif"), [[1, 0], [1, 1], [1, 1]])


def test_an_image_is_transparent_where_a_masked_array_is_merely_left_out():
    valid = np.eye(4, dtype=bool)
    assert_array_equal(opacity_of(Image(np.ones((1, 4, 4, 1)), valid[None])), valid)
    assert opacity_of(np.ma.array(np.ones((4, 4)), mask=~valid)) is None


def test_grey_as_rgb_gets_its_channels_back_beside_colour(tmp_path):
    colour = open_source(saved(tmp_path / "red.png", PAGE * np.uint8([1, 0, 0])))
    rgb, grey = saved(tmp_path / "rgb.png", PAGE), saved(tmp_path / "grey.png", PAGE[..., 0])
    assert_array_equal(next(in_colour_like(open_source(rgb), colour).frames()).pixels, PAGE)
    assert in_channels_of(open_source(rgb), np.zeros((3, 6, 8)), "b").channels == 3
    for source in (open_source(grey), open_source(rgb, channel=0)):
        assert in_colour_like(source, colour) is source


def test_against_a_grey_mean_a_coloured_pixel_keeps_its_furthest_channel(tmp_path):
    marked, expected, mean = PAGE.copy(), PAGE[..., 0].copy(), PAGE[None, ..., 0].astype(float)
    marked[:2, 0], expected[:2, 0] = (250, 10, 20), (10, 250)
    source = in_channels_of(open_source(saved(tmp_path / "a.png", marked)), mean, "b")
    assert_array_equal(next(source.frames()).pixels[..., 0], expected)
    assert [notice.code for notice in source.notices] == ["gained-colour"]
    photograph = open_source(saved(tmp_path / "b.png", PAGE * np.uint8([1, 0, 1])))
    assert in_channels_of(photograph, mean, "b") is photograph


@pytest.mark.parametrize("module", [frame, inputs])
def test_the_examples_in_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed
