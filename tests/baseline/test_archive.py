import io
import zipfile
from pathlib import Path

import numpy as np
import pytest

from imgtest import Baseline, InputError
from imgtest.baseline.archive import Arrays, write_arrays

MEMBERS = {"mean": np.arange(6.0), "area": np.ones(9, bool), "dark": np.arange(3.0)}


def members_of(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        arrays = Arrays(archive)
        kinds = {name: array.dtype.kind for name, array in MEMBERS.items() if name in arrays}
        return {name: arrays.read(name, (None,), kind).tolist() for name, kind in kinds.items()}


def test_no_flipped_bit_in_the_directory_drops_or_changes_a_member():
    write_arrays(stream := io.BytesIO(), MEMBERS)
    whole = stream.getvalue()
    expected = members_of(whole)
    assert expected.keys() == MEMBERS.keys()
    for bit in range(8 * whole.index(b"PK\1\2"), 8 * len(whole)):
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << bit % 8
        try:
            found = members_of(damaged)
        except Exception:  # `read_contents` words these
            continue
        assert found == expected, bit


@pytest.mark.parametrize("name", ["version1/dark_and_mask.npz", "version2/model_colour.npz"])
@pytest.mark.parametrize("hidden", [False, True])
def test_a_released_file_that_lost_its_mask_is_refused(name, hidden, tmp_path):
    data = bytearray((Path(__file__).parent / name).read_bytes())
    at = data.rindex(b"area.npy")
    if hidden:  # in a comment of the entry before it
        at = data.rindex(b"PK\1\2", 0, data.rindex(b"PK\1\2", 0, at)) + 33
    data[at] ^= 2
    (tmp_path / "line.npz").write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        Baseline.load(tmp_path / "line.npz")


def test_an_archive_that_another_tool_has_streamed_is_read():
    class Pipe(io.BytesIO):
        def seek(self, *_):
            raise OSError

    write_arrays(stream := Pipe(), MEMBERS)
    assert b"PK\7\10" in stream.getvalue()  # a data descriptor
    assert members_of(stream.getvalue()).keys() == MEMBERS.keys()


@pytest.mark.parametrize("compression", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_declared_terabytes_are_not_allocated(compression):
    claim, stream = io.BytesIO(), io.BytesIO()
    shape = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(claim, shape)
    with zipfile.ZipFile(stream, "w", compression) as archive:
        archive.writestr("mean.npy", claim.getvalue())
        archive.getinfo("mean.npy").file_size += 8 * 10**12
    with pytest.raises(ValueError, match=r"declares 8,000,000,000,\d+ bytes"):
        members_of(stream.getvalue())


def test_a_member_that_was_taken_out_is_named():
    write_arrays(stream := io.BytesIO(), MEMBERS | {"area": None})
    with pytest.raises(ValueError, match="lacks its area"):
        Arrays(zipfile.ZipFile(stream)).require_members(MEMBERS)


def test_a_git_lfs_pointer_is_named():
    Path("line.npz").write_text("version https://git-lfs.github.com/spec/v1\n")
    with pytest.raises(InputError, match=r"line\.npz is a Git LFS pointer.*git lfs pull"):
        Baseline.load("line.npz")
