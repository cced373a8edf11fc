import os

import pandas as pd
import pytest

from popfit import DataError
from popfit.tables import read, write_bytes, write_csv, write_text


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    frame = pd.DataFrame({"@n": [-1.5, 2], "mixed": ["-3", "-A1"]}, index=["=1+1", "+é"])
    write_csv(frame.rename_axis("site"), tmp_path / "a.csv")
    lines = (tmp_path / "a.csv").read_text("utf-8-sig").splitlines()
    assert lines == ["site,'@n,mixed", "'=1+1,-1.5,-3", "'+é,2.0,'-A1"]
    assert read(tmp_path / "a.csv")["site"].tolist() == ["=1+1", "+é"]


def test_row_numbers_are_not_written(tmp_path):
    write_csv(pd.DataFrame({"n": [1, 2, 3]}).iloc[[2, 0]], tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().split() == ["n", "3", "1"]


def test_inputs_are_never_replaced(tmp_path):
    source, other = tmp_path / "in.csv", tmp_path / "other.csv"
    source.write_text("a,b\n1,2\n")
    other.write_text("kept")
    read(source)
    (tmp_path / "soft").symlink_to(source)
    os.link(source, tmp_path / "hard")
    for name in ("in.csv", "soft", "hard", "other.csv"):
        with pytest.raises(DataError, match="is an input"):
            write_text(tmp_path / name, "lost", inputs=[other, "-"])
    assert (source.read_text(), other.read_text()) == ("a,b\n1,2\n", "kept")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    write_bytes(tmp_path / "a", b"first")
    write_bytes(tmp_path / "a", b"old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(DataError, match="No space left"):
        write_bytes(tmp_path / "a", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_places_that_cannot_be_written(tmp_path):
    with pytest.raises(DataError, match="folder does not exist"):
        write_text(tmp_path / "no" / "a", "")
    with pytest.raises(DataError, match="is a folder"):
        write_text(tmp_path, "")
