"""Real files, as their authors saved them."""

import pandas as pd
import pytest

from popfit.tables import TimeAxis, choose_time, choose_values, read, tidy_ledger


@pytest.mark.parametrize(
    ("name", "length", "row", "cells"),
    [
        ("nbloupsestime.csv", 26, 0, {"an": 1995, "cmr": 17.1}),
        ("isle_royale_June2019.csv", 61, 0, {"year": 1959, "wolves": 20, "moose": 538}),
        ("bioscreen_data.csv", 73, -1, {"Time": pd.Timedelta("24:00:06"), "1": 0.076}),
        ("VeilleuxMS_fig11a.csv", 71, 0, {"paramecium": 15.65, "didinium": 5.76}),
        ("kitsumkalum*.xlsx", 37, 0, {"Females Age 4": 10, "Males Age 4": 1549}),
        ("grandtab_detail_10.csv", 74, -3, {"YEAR": 2023, "Cosumnes River": 987}),
        ("API_SP*.csv", 264 * 60, 0, {"Country Name": "Aruba", "year": 1960, "value": 54211}),
    ],
)
def test_as_saved(reference, name, length, row, cells):
    frame = read(next((reference / "as_saved").glob(name)))
    assert len(frame) == length
    assert {column: frame[column].iloc[row] for column in cells} == cells


def test_the_world_bank_export_needs_no_column_names(reference):
    frame = read(next((reference / "as_saved").glob("API_SP*.csv")))
    assert choose_time(frame, ["Country Name"]) == "year"
    assert choose_values(frame, ["Country Name", "year"]) == "value"


def test_blowflies_are_a_ledger(reference):
    tidy = tidy_ledger(read(reference / "series" / "blowfly_events.csv"))
    assert tidy.iloc[1].tolist() == [1, "N", 942, 4, 10]


def test_clean_series_read_as_pandas_reads_them(reference):
    for path in (reference / "series").glob("*.csv"):
        frame, expected = read(path), pd.read_csv(path)
        assert frame.attrs["notes"] == ()
        if "date" in frame:
            assert TimeAxis.of(frame, "date")[1].tolist() == list(range(len(frame)))
        else:
            pd.testing.assert_frame_equal(frame, expected, check_dtype=False)
