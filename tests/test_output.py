import errno
import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from aeajax._output import write_atomically, write_csv


def test_a_link_and_a_mode_survive(tmp_path):
    (target := tmp_path / "target").touch(0o640)
    (link := tmp_path / "link").symlink_to(target)
    write_atomically(link, b"new")
    assert (link.is_symlink(), target.read_bytes(), stat.S_IMODE(target.stat().st_mode)) == (True, b"new", 0o640)


def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        pool.submit(write_atomically, pipe, b"new")
        assert (pipe.read_bytes(), pipe.is_fifo()) == (b"new", True)


def test_a_full_disk_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "file").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*/file'"):
        write_atomically(path, b"new")
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"old")


def test_csv_holds_no_control_character_and_no_formula(tmp_path):
    write_csv(tmp_path / "out.csv", [{"=a": "x\x1b[2J\ny\0"}, {"=a": " @b", "c": -1.5}])
    assert (tmp_path / "out.csv").read_text().splitlines() == ["'=a,c", r"x\x1b[2J\ny\x00,", "' @b,-1.5"]
