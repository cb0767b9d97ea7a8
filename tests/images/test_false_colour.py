"""The picture of a module is read as one light, whatever colours it was saved in."""

import cv2
import numpy as np
import PIL.Image
import pytest
from matplotlib import colormaps

import imgtest
from imgtest.images import open_source
from imgtest.residual.preparation import open_like
from imgtest.settings import Settings
from imgtest.simulate import el_module
from tests.helpers import codes

GRID = (3, 4)


@pytest.fixture(scope="module")
def grey():
    light = el_module((230, 300), grid=GRID, rng=0).pixels
    return np.rint(light * (230 / light.max())).astype("uint8")


def saved(name, pixels):
    PIL.Image.fromarray(pixels).save(name, quality=90, subsampling=0)
    return name


def mapped(grey, name):
    return colormaps[name](grey, bytes=True)[..., :3]


def as_light(name, **options):
    source = open_source(name, one_light=True, **options)
    return next(source.frames()).pixels.squeeze(), [notice.code for notice in source.notices]


@pytest.mark.parametrize(("name", "error"), [("a.png", 0.2), ("a.jpg", 6)])
@pytest.mark.parametrize("colours", ["jet", "jet_r", "turbo", "viridis", "inferno"])
def test_a_known_map_is_undone(grey, colours, name, error):
    pixels, warned = as_light(saved(name, mapped(grey, colours)))
    assert "false-colour" in warned and np.abs(pixels - grey.astype(int)).mean() < error


def test_opencvs_jet_is_undone_and_a_white_margin_is_dark(grey):
    colours = cv2.applyColorMap(grey, cv2.COLORMAP_JET)[..., ::-1]
    page = np.pad(colours, ((20, 20), (20, 20), (0, 0)), constant_values=255)
    assert np.array_equal(as_light(saved("a.png", page))[0], np.pad(grey, 20))


def test_an_unknown_map_is_refused(grey):
    with pytest.raises(imgtest.InputError, match=r"a\.png looks like false colour"):
        as_light(saved("a.png", mapped(grey, "terrain")))
    assert as_light("a.png", channel="grey")[1] == []


@pytest.mark.parametrize("tint", [(1, 0.5, 1.1), (1.6, 0.7, 0.9), (2, 0.6, 0.2)])
def test_the_tint_of_a_colour_camera_is_left_alone(grey, rng, tint):
    picture = rng.normal(grey[..., None] * tint, 8).clip(0, 255).astype("uint8")
    pixels, warned = as_light(saved("a.png", picture))
    assert np.array_equal(pixels, picture) and not warned


def test_a_cell_at_half_its_light_fails_in_false_colour(grey):
    after = grey.copy()
    corners = imgtest.cells(grey, grid=GRID).cells[6].corners
    inside = cv2.fillConvexPoly(np.zeros_like(grey), np.rint(corners).astype("int32"), 1)
    after[inside > 0] //= 2
    files = [saved(name, mapped(g, "jet")) for name, g in (("a.png", after), ("b.png", grey))]
    result = imgtest.check(*files, grid=GRID)
    assert [cell.name for cell in result.cells if cell.verdict == "fail"] == ["B3"]
    assert "false-colour" in codes(result)
    assert open_like(files, Settings(), "").channels == 3  # a render is compared in its own colours


@pytest.mark.parametrize("name", ["a.png", "a.jpg"])
def test_a_grey_module_with_a_caption_in_colour_is_grey(grey, rng, name):
    picture = (grey[..., None] + rng.integers(0, 3, (*grey.shape, 3))).astype("uint8")
    cv2.putText(picture, "A17", (3, 14), cv2.FONT_HERSHEY_PLAIN, 1, (255, 0, 0))
    assert open_like(saved(name, picture), Settings(grid=GRID), name).channels == 1
    assert imgtest.read(name).pixels.shape[-1] == 3


def test_a_baseline_in_colour_gets_the_colours(grey, monkeypatch):
    """As one that was learnt before false colour was undone."""
    files = [saved("a.png", mapped(grey, "viridis"))]
    with monkeypatch.context() as earlier:
        earlier.setattr("imgtest.images.inputs.undo_false_colour", lambda part, **_: part)
        baseline = imgtest.calibrate(files, grid=GRID)
    result = imgtest.check(files[0], baseline=baseline)
    assert result.channels == 3 and "false-colour" not in codes(result)
