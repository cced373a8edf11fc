import pickle
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from popfit import DataError
from popfit.tables import TimeAxis


def axis_of(times):
    return TimeAxis.of(pd.DataFrame({"t": times}), "t")


DAYS = ["1978-01-25", None, "1978-01-22"]


@pytest.mark.parametrize(
    ("times", "unit", "expected"),
    [
        ([1990.5, None, 3], "", [1990.5, np.nan, 3]),
        (["1994/95", "n/a", "1996"], "", [1994, np.nan, 1996]),
        (DAYS, "day", [3, np.nan, 0]),
        (pd.to_datetime(DAYS), "day", [3, np.nan, 0]),
        (pd.to_datetime(DAYS).tz_localize("Europe/Paris"), "day", [3, np.nan, 0]),
        ([date(1629, 1, 1), date(1700, 1, 1)], "year", [1629, 1700]),
        (pd.period_range("1990", periods=2, freq="Y"), "year", [1990, 1991]),
        (["0:30:00", "25:00:00"], "hour", [0.5, 25]),
        (pd.to_timedelta([30, None], unit="m"), "hour", [0.5, np.nan]),
    ],
)
def test_kinds_of_time(times, unit, expected):
    axis, values = axis_of(times)
    assert axis.unit == unit
    assert bool(axis.describe()) == bool(unit)
    np.testing.assert_array_equal(values, expected)
    np.testing.assert_array_equal(axis.to_numbers(times), expected)
    np.testing.assert_array_equal(axis.to_numbers(axis.from_numbers(values)), expected)
    assert pickle.loads(pickle.dumps(axis)) == axis


def test_years_begin_at_a_gap_of_28_days():
    assert axis_of(pd.date_range("2020", periods=4, freq="27D"))[0].unit == "day"
    assert axis_of(pd.date_range("2020", periods=4, freq="28D"))[0].unit == "year"


@settings(max_examples=40)
@given(st.dates(date(2001, 1, 1), date(2001, 12, 31)))
def test_anniversaries_are_whole_years_apart(day):
    days = [day.replace(year=year) for year in (1790, 1900, 2000, 2051)]
    axis, years = axis_of(days)
    assert np.diff(years).tolist() == [110, 100, 51]
    assert axis.from_numbers(years).astype("datetime64[D]").tolist() == days


def test_leap_day_keeps_its_place():
    axis, days = TimeAxis("year"), pd.date_range("2020-02-27", periods=4)
    assert (np.diff(axis.to_numbers(days)) > 0).all()
    assert list(axis.from_numbers(axis.to_numbers(days))) == list(days)


def test_times_given_by_the_user():
    axis = axis_of(DAYS)[0]
    assert axis.to_numbers([2, "5", "1978-02-01", date(1978, 1, 21)]).tolist() == [2, 5, 10, -1]
    assert axis.to_numbers(np.datetime64("1978-01-23")).tolist() == [1]
    assert TimeAxis().to_numbers(range(2)).tolist() == [0, 1]
    assert TimeAxis().to_numbers(np.array(3)).tolist() == [3]
    for other, time in [(axis, "soon"), (axis, timedelta(1)), (TimeAxis(), "2020-01-05")]:
        with pytest.raises(DataError, match="does not fit"):
            other.to_numbers(time)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2020-01-05", "2020-02-31"], "row 1, which is not a date"),
        (["2020-01-05", "2020-01-06", "2021"], "row 2"),
        ([1990, "spring", 1992], "row 1"),
        (["01/02/2020", "02/02/2020"], "date_order="),
    ],
)
def test_bad_times_are_named(times, message):
    with pytest.raises(DataError, match=message):
        axis_of(times)
