from pathlib import Path

import pytest

from imgtest.batch.plan import plan
from imgtest.errors import InputError


@pytest.fixture
def pairs():
    """Create ``files`` and give each job's input and reference; "!" marks a problem."""

    def make(files, patterns, ref_dir=None, recursive=False):
        for path in map(Path, files.split()):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
        jobs, _ = plan(patterns.split(), ref_dir, recursive=recursive, exclude=[])
        return [(job.input, "!" if job.problem else job.reference) for job in jobs]

    return make


def test_inputs_keep_their_order_and_count_once(pairs):
    found = pairs("a/1.tif a/2.tif b.tif", "b.tif a ./a/1.tif")
    assert [name for name, _ in found] == ["b.tif", "a/1.tif", "a/2.tif"]


def test_an_input_that_gives_nothing_is_an_error(pairs):
    assert pairs("a.tif e/notes.txt", "e a.tif no.tif") == [
        ("e", "!"),
        ("a.tif", None),
        ("no.tif", "!"),
    ]
    with pytest.raises(InputError, match="holds no images"):
        pairs("", "e")


@pytest.mark.parametrize("patterns", ["new", "new/*.tif", "new/a.tif new/b.tif"])
def test_unpaired_files_on_either_side_are_errors(pairs, patterns):
    assert pairs("new/a.tif new/b.tif old/a.tif old/c.tif", patterns, "old") == [
        ("new/a.tif", "old/a.tif"),
        ("new/b.tif", "!"),
        ("old/c.tif", "!"),
    ]


@pytest.mark.parametrize(
    ("patterns", "recursive"), [("new", True), ("new/**/*.tif", False), ("new/*/a.tif", False)]
)
def test_subfolders_pair_by_their_whole_path(pairs, patterns, recursive):
    assert pairs("new/x/a.tif new/y/a.tif old/x/a.tif old/a.tif", patterns, "old", recursive) == [
        ("new/x/a.tif", "old/x/a.tif"),
        ("new/y/a.tif", "!"),
        ("old/a.tif", "!"),
    ]


@pytest.mark.parametrize(("new", "old"), [("x", "x/old"), ("x/new", "x")])
def test_one_folder_may_lie_in_the_other(pairs, new, old):
    found = pairs(f"{new}/a.tif {old}/a.tif", new, old, recursive=True)
    assert found == [(f"{new}/a.tif", f"{old}/a.tif")]


@pytest.mark.parametrize("patterns", ["new", "new/*.tif", "new/a.tif"])
def test_a_folder_is_not_its_own_reference(pairs, patterns):
    with pytest.raises(InputError, match="compared with itself"):
        pairs("new/a.tif", patterns, "./new/")


def test_each_file_is_checked_against_its_own_reference(batch, save):
    for name, before, after in (("a.tif", 0, 0), ("b.tif", 50, 50), ("c.tif", 0, 50)):
        save(f"old/{name}", before)
        save(f"new/{name}", after)
    done = batch("new", "--ref-dir", "old", "--level", 1e-6, "--scan-level", 1e-6)
    assert list(done.verdicts.values()) == ["pass", "pass", "fail"]
    assert done.rows[1]["reference"] == "old/b.tif"
