"""Folders and globs."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from imgtest.errors import InputError
from imgtest.images import AllExcludedError, list_images, natural_key, skipped_files


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def listed(pattern, **options):
    return [path.as_posix() for path in list_images(pattern, **options)[0]]


def test_natural_order():
    names = ["1.tif", "c.tif", "c1.tif", "C2.TIF", "c010.tif", "c²1.tif", "d2/z.tif", "d10/a.tif"]
    assert sorted(names[1::2] + names[::2], key=natural_key) == names


def test_a_folder_keeps_broken_images_and_drops_the_rest():
    touch("d/c10.PNG", "d/c2.tif", "d/._c2.tif", "d/.c3.tif", "d/Thumbs.db", "d/notes.txt")
    touch("d/below/c1.tif")
    tifffile.imwrite("d/c5.dat", np.zeros((4, 4)))
    assert listed("d") == ["d/c2.tif", "d/c5.dat", "d/c10.PNG"]
    assert listed("d", recursive=True)[0] == "d/below/c1.tif"


@pytest.mark.parametrize(
    "pattern, expected",
    [
        ("run [1]/*.tif", ["a[1].tif", "a1.tif", "a2.TIF", "\u00e4.tif"]),
        ("run [1]/a[1].tif", ["a[1].tif"]),
        ("run [1]/a[1]*", ["a[1].tif"]),
        ("run*/a[12].tif", ["a1.tif", "a2.TIF"]),
        ("**/a?.tif", ["a1.tif", "a2.TIF"]),
        ("run [1]/a\u0308*", ["\u00e4.tif"]),
    ],
)
def test_globs(pattern, expected):
    touch(*(f"run [1]/{name}" for name in ("a1.tif", "a2.TIF", "a[1].tif", "\u00e4.tif", ".a.tif")))
    assert set(listed(pattern)) == {f"run [1]/{name}" for name in expected}


def test_the_reference_is_left_out_however_it_is_spelled(tmp_path):
    touch("d/a.tif", "d/golden.tif", "d/refs/a.tif")
    exclude = [tmp_path / "d/refs/../golden.tif", "d/refs", "absent.tif"]
    paths, (notice,) = list_images("d", recursive=True, exclude=exclude)
    assert paths == [Path("d/a.tif")]
    assert notice.code == "left-out" and "golden.tif" in notice.message


def test_what_is_asked_for_by_name_is_not_left_out():
    touch("d/golden.tif")
    assert listed("d/golden.tif", exclude=["d/golden.tif"]) == ["d/golden.tif"]
    assert listed("d", exclude=["d"]) == ["d/golden.tif"]


def test_a_loop_of_links_ends():
    touch("d/a.tif")
    Path("d/again").symlink_to(".")
    assert listed("d", recursive=True) == ["d/a.tif"]


@pytest.mark.parametrize(
    "pattern, cause",
    [
        ("absent.tif", "absent.tif: no such file"),
        ("", "empty"),
        ("text", "text: the folder holds no images"),
        ("nested", "--recursive"),
        ("text/*.tif", "no image matches"),
        ("nested/only", "besides the reference"),
    ],
)
def test_finding_nothing_is_an_error(pattern, cause):
    touch("text/notes.txt", "nested/only/golden.tif")
    with pytest.raises(InputError, match=cause):
        list_images(pattern, exclude=["nested/only/golden.tif"])


def test_what_a_listing_passes_over_can_be_asked_for(tmp_path):
    for name in ("1.tif", "10.raw", "2.raw", ".hidden"):
        (tmp_path / name).touch()
    assert [path.name for path in skipped_files(tmp_path)] == ["2.raw", "10.raw"]
    assert skipped_files(tmp_path / "2.raw") == []
    with pytest.raises(AllExcludedError):
        list_images(tmp_path, exclude=[tmp_path / "1.tif"])
