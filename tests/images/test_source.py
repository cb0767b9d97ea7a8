"""Sequences, arrays, channels, and which images may be compared."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from imgtest.errors import InputError
from imgtest.images import open_source, read, require_comparable

STACK = np.random.default_rng(0).integers(0, 256, (5, 12, 18), dtype="uint8")
GREY, COLOUR, GREY_AS_RGB = STACK[0], np.dstack(STACK[:3]), np.dstack([STACK[0]] * 3)


def folder(path, *frames):
    for number, frame in enumerate(frames, 1):
        tifffile.imwrite(path / f"f{number}.tif", frame)
    return path


def stacked(source):
    return np.stack([frame.pixels for frame in source.frames()])


@pytest.mark.parametrize(
    "shape, axis, expected",
    [
        ((30,), None, (1, (30,), 1)),
        ((30, 3), None, (1, (30, 3), 1)),
        ((30, 3), -1, (1, (30,), 3)),
        ((30, 40), -1, (1, (30, 40), 1)),
        ((30, 40), 2, (1, (30, 40), 1)),
        ((30, 40, 1), None, (1, (30, 40), 1)),
        ((1, 30, 40), None, (1, (30, 40), 1)),
        ((3, 30, 40), None, (3, (30, 40), 1)),
        ((3, 30, 40), 0, (1, (30, 40), 3)),
        ((5, 30, 40, 3), -1, (5, (30, 40), 3)),
        ((5, 6, 7, 8), None, (5, (6, 7, 8), 1)),
    ],
)
def test_axes_of_arrays(shape, axis, expected):
    array = np.zeros(shape)
    source = open_source(array, channel_axis=axis)
    assert (source.count, source.shape, source.channels) == expected
    assert stacked(source).shape == (source.count, *source.shape, source.channels)
    assert all(np.shares_memory(frame.pixels, array) for frame in source.frames())


def test_a_short_last_axis_is_never_silently_a_row():
    with pytest.raises(InputError, match="channel_axis=-1"):
        open_source(COLOUR)
    assert [notice.code for notice in open_source(np.zeros((5, 4, 3))).notices] == ["axes-assumed"]


@pytest.mark.parametrize("data", [None, 3.0, [], [[1], [1, 2]], np.zeros((0, 4)), np.array(["a"])])
def test_what_is_no_image_is_refused_under_its_label(data):
    with pytest.raises(InputError, match=r"^mask "):
        open_source(data, label="mask")


def test_types_become_native_numbers():
    assert_array_equal(stacked(open_source(GREY.astype(">u2")))[0, ..., 0], GREY)
    assert stacked(open_source(GREY.astype(">u2"))).dtype == np.uint16
    assert stacked(open_source(GREY > 9)).dtype == np.uint8
    assert open_source(GREY.tolist()).shape == GREY.shape


def test_masked_arrays_give_valid():
    (frame,) = open_source(np.ma.masked_less(COLOUR, 20), channel_axis=-1).frames()
    assert_array_equal(frame.valid, (COLOUR >= 20).all(axis=-1))
    assert type(frame.pixels) is np.ndarray


def test_lists_keep_their_order(tmp_path):
    folder(tmp_path, *STACK)
    source = open_source([tmp_path / "f3.tif", STACK[4], read(tmp_path / "f[12].tif")])
    assert_array_equal(stacked(source)[..., 0], STACK[[2, 4, 0, 1]])
    assert open_source(source) is source


@pytest.mark.parametrize(
    "frames, channels",
    [
        ([GREY_AS_RGB, GREY_AS_RGB], 1),
        ([GREY, GREY_AS_RGB], 1),
        ([GREY_AS_RGB, COLOUR], 3),
        ([COLOUR, GREY_AS_RGB], 3),
    ],
)
def test_a_sequence_is_grey_only_if_every_frame_is(tmp_path, frames, channels):
    expected = [np.atleast_3d(frame)[..., :channels] for frame in frames]
    assert_array_equal(read(folder(tmp_path, *frames)).pixels, expected)


def test_one_coloured_pixel_makes_colour_and_arrays_stay_as_they_are(tmp_path):
    nearly = GREY_AS_RGB.copy()
    nearly[7, 7, 2] ^= 1
    assert open_source(folder(tmp_path, nearly)).channels == 3
    assert open_source(GREY_AS_RGB, channel_axis=-1).channels == 3


@pytest.mark.parametrize(
    "odd, cause", [(GREY[1:], "18 x 11"), (GREY.astype("uint16"), "16-bit"), (COLOUR, "--channel")]
)
def test_the_odd_frame_is_named(tmp_path, odd, cause):
    with pytest.raises(InputError, match=rf"f2\.tif.*{cause}"):
        open_source(folder(tmp_path, GREY, odd, GREY))


def test_integer_and_float_frames_share_a_type_and_warn(tmp_path):
    image = read(folder(tmp_path, GREY, GREY + 0.5))
    assert_array_equal(image.pixels[..., 0], [GREY, GREY + 0.5])
    assert (image.bits, [notice.code for notice in image.warnings]) == (None, ["mixed-types"])


def test_choosing_a_channel(tmp_path):
    folder(tmp_path, COLOUR, GREY, GREY_AS_RGB)
    assert_array_equal(read(tmp_path, channel="2").pixels[..., 0], STACK[[2, 0, 0]])
    grey = read(tmp_path, channel="Gray")
    assert_allclose(grey.pixels[0, ..., 0], PIL.Image.fromarray(COLOUR).convert("F"), atol=1e-3)
    assert_array_equal(grey.pixels[1:, ..., 0], [GREY, GREY])
    assert grey.bits == 8
    for channel in (3, -1, "red"):
        with pytest.raises(InputError, match="--channel"):
            read(tmp_path, channel=channel)


def test_a_single_image_is_kept_and_a_changed_sequence_is_noticed(tmp_path):
    both, one = open_source(folder(tmp_path, GREY, GREY)), open_source(tmp_path / "f2.tif")
    (first,) = one.frames()
    folder(tmp_path, GREY, GREY[1:])
    assert next(one.frames()) is first
    with pytest.raises(InputError, match=r"f2\.tif"):
        stacked(both)


def test_a_source_can_be_shared_by_threads_and_sent_to_processes(tmp_path):
    tifffile.imwrite(tmp_path / "s.tif", STACK, compression="zlib")
    source = open_source(tmp_path / "s.tif")
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(stacked, [source] * 8 + [pickle.loads(pickle.dumps(source))]):
            assert_array_equal(result[..., 0], STACK)


@pytest.mark.parametrize("name, save", [("s.tif", tifffile.imwrite), ("s.npy", np.save)])
def test_memory_does_not_grow_with_the_frames(tmp_path, name, save):
    stack = np.ones((100, 200, 200), "uint16")
    save(tmp_path / name, stack)
    source = open_source(tmp_path / name)
    tracemalloc.start()
    try:
        total = sum(int(frame.pixels.sum()) for frame in source.frames())
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert total == stack.size and peak < stack.nbytes / 10


def described(name, shape=(10, 20), channels=1, bits=16):
    return SimpleNamespace(binning=1, name=name, shape=shape, channels=channels, bits=bits)


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"shape": (10, 30)}, "a is 30 x 10 pixels but b is 20 x 10"),
        ({"shape": (20, 10)}, "turned"),
        ({"channels": 3}, "a is colour but b is grey.*--channel"),
        ({"bits": 8}, "a is 8-bit but b is 16-bit"),
    ],
)
def test_images_that_cannot_be_compared(change, cause):
    with pytest.raises(InputError, match=cause):
        require_comparable(described("a", **change), described("b"))


@pytest.mark.parametrize("bits", [12, 16, 32, 64, None])
def test_images_that_can(bits):
    data = described("a", shape=(5, 5), bits=bits)
    assert require_comparable(data, described("b"), same_size=False) is None


def test_chosen_frames_are_read_without_the_other_files(tmp_path):
    source = open_source(folder(tmp_path, STACK, GREY, ~STACK))
    (tmp_path / "f2.tif").unlink()
    found = dict(source.frames_at({7, 1}))
    assert list(found) == [1, 7]
    assert_array_equal([frame.pixels[..., 0] for frame in found.values()], [STACK[1], ~STACK[1]])
