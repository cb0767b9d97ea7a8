import errno
import os
from pathlib import Path

import pytest

from imgtest import InputError
from imgtest.output import Reports, ScratchFile, atomic_write, guard_outputs


def test_an_interrupted_write_keeps_the_old_file_and_leaves_nothing(tmp_path):
    target = tmp_path / "report"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(target) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [target] and target.read_text() == "old"


def test_an_input_is_guarded_under_any_name(tmp_path):
    (tmp_path / "input").touch()
    (tmp_path / "link").symlink_to("input")
    with pytest.raises(InputError, match="also an input"):
        guard_outputs([tmp_path / "link"], [tmp_path / "input"])
    with pytest.raises(InputError, match="another output"):
        guard_outputs([tmp_path / "new", tmp_path / "." / "new"], [])


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_has_its_permissions_from_the_first_byte(tmp_path, mode):
    target = tmp_path / "report"
    target.touch()
    target.chmod(mode)
    with atomic_write(target) as stream:
        assert os.fstat(stream.fileno()).st_mode & 0o777 == mode
    assert target.stat().st_mode & 0o777 == mode


def test_a_full_disk_is_found_beforehand_and_nothing_is_left(tmp_path, monkeypatch):
    def full(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(InputError, match=r"report: cannot be written \(No space.*Free some"):
        guard_outputs([tmp_path / "report"], [])
    assert not list(tmp_path.iterdir())


def test_a_report_that_fails_does_not_cost_the_others(tmp_path):
    def write(path):
        with atomic_write(path) as stream:
            stream.write(b"done")

    paths = [tmp_path / "first", None, tmp_path / "second", tmp_path / "third"]
    reports = Reports(paths, [])
    paths[0].mkdir()
    paths[3].mkdir()
    for path in paths:
        reports.save(path, write)
    assert paths[2].read_text() == "done"
    with pytest.raises(InputError, match=r"first: is a folder.*third: is a folder"):
        reports.finish()


def test_an_unusable_temporary_folder_is_named(monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", "missing")
    with pytest.raises(InputError, match=r"temporary folder missing cannot be written.*TMPDIR"):
        ScratchFile()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs Linux's full device")
def test_a_full_temporary_folder_is_named():
    with ScratchFile() as scratch, open("/dev/full", "wb") as full:
        assert scratch.write(b"fits") == 4
        os.dup2(full.fileno(), scratch.fileno())
        with pytest.raises(InputError, match=r"temporary folder.*No space left.*TMPDIR"):
            scratch.write(b"does not")
