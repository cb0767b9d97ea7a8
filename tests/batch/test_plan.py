import os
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


@pytest.mark.parametrize(
    ("new", "old"),
    [
        ("m1.tif", "m1.TIF"),
        ("m1.tif", "m1.tiff"),
        ("M1.png", "m1.ome.tif"),
        ("a/m1.fits.gz", "a/m1.fits"),
        ("m1.fits.fz", "m1.fit"),
        ("\u00e4.tif", "a\u0308.tif"),
    ],
)
def test_a_stem_pairs_whatever_the_extension(pairs, new, old):
    assert pairs(f"new/{new} old/{old}", "new", "old", True) == [(f"new/{new}", f"old/{old}")]


@pytest.mark.parametrize(
    ("files", "paired", "near"),
    [
        ("new/m.tif old/m.tiff old/m.png", [], "old/m.png or old/m.tiff"),
        ("new/m.png new/m.tif old/m.tiff", [], "old/m.tiff"),
        ("new/m.png new/m.tif old/m.tif", [("new/m.tif", "old/m.tif")], "old/m.tif"),
        ("new/m1.tif old/m_01.tif old/m10.tif", [], "old/m_01.tif"),
    ],
)
def test_a_doubtful_match_is_named_and_not_used(pairs, files, paired, near):
    assert [job for job in pairs(files, "new", "old") if job[1] != "!"] == paired
    (first, *_), _ = plan(["new"], "old", recursive=False, exclude=[])
    assert f"If {near} is meant" in first.problem


@pytest.mark.parametrize("inode", [0, 2**64 - 1])
def test_a_drive_that_gives_all_files_one_inode(batch, save, monkeypatch, inode):
    def stat(*arguments, real=os.stat, **options):
        mode, _, *rest = real(*arguments, **options)
        return os.stat_result((mode, inode, *rest))

    save("old/a.tif")
    save("new/a.tif")
    Path("lot.csv").touch()
    monkeypatch.setattr(os, "stat", stat)
    line = ("new", "--level", 1e-6, "--scan-level", 1e-6, "--ref-dir")
    assert batch(*line, "old", "--csv", "lot.csv").code == 0
    assert "is also an input" in batch(*line, "old", "--csv", "old/../new/a.tif").err
    assert "compared with itself" in batch(*line, "./new").err


def test_each_file_is_checked_against_its_own_reference(batch, save):
    for name, before, after in (("a.tif", 0, 0), ("b.tif", 50, 50), ("c.tif", 0, 50)):
        save(f"old/{name}", before)
        save(f"new/{name}", after)
    done = batch("new", "--ref-dir", "old", "--level", 1e-6, "--scan-level", 1e-6)
    assert list(done.verdicts.values()) == ["pass", "pass", "fail"]
    assert done.rows[1]["reference"] == "old/b.tif"
