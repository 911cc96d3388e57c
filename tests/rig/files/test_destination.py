"""Where commands write."""

import os

import pytest

from rig.errors import InputError
from rig.files.destination import check_output, replacing
from tests.support import require


def write(path, text):
    check_output(path, [], [".csv"])
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


@pytest.mark.parametrize("name", ["a" * 250 + ".csv", "OUT.CSV", "out.txt", "out"])
def test_any_name_that_promises_no_other_format_is_written(tmp_path, name):
    write(tmp_path / name, "new")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [(name, b"new")]


def test_a_link_is_written_through_and_a_loop_is_replaced(tmp_path):
    require(os.name == "posix", "needs symbolic links")
    (tmp_path / "link.csv").symlink_to("real.csv")
    (tmp_path / "loop.csv").symlink_to("loop.csv")
    write(tmp_path / "link.csv", "through")
    write(tmp_path / "loop.csv", "over")
    assert (tmp_path / "real.csv").read_bytes() == b"through"
    assert (tmp_path / "loop.csv").read_bytes() == b"over"


def test_an_unwritable_folder_is_refused_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    with pytest.raises(InputError, match="not writable"):
        check_output(tmp_path / "out.csv", [], [".csv"])
