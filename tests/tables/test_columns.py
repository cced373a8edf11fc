import numpy as np
import pandas as pd
import pytest

from popfit import DataError
from popfit.tables import as_table, choose_time, choose_values, find_column, name_rows, numbers


def test_as_table_makes_columns_of_meaningful_indexes():
    frame = pd.DataFrame({"year": [1990, 1991], "n": [5, 6]})
    assert as_table(frame) is frame
    indexed = frame.set_index("year")
    for data in (indexed, indexed["n"], frame.to_dict("list"), frame.set_index("year", drop=False)):
        assert as_table(data).to_dict("list") == frame.to_dict("list")
    assert list(indexed) == ["n"]
    assert list(as_table(pd.Series([5, 6], pd.date_range("2020", periods=2)))) == ["time", "value"]
    assert list(as_table(frame["n"])) == ["n"]


@pytest.mark.parametrize(
    ("data", "message"), [({"a": [1], "b": [1, 2]}, "'b' has 2"), ([1], "list")]
)
def test_as_table_refuses(data, message):
    with pytest.raises(DataError, match=message):
        as_table(data)


def test_find_column():
    frame = pd.DataFrame(columns=[" Année", "Country Name", "count (head)", 7, "N", "n"])
    names = ["annee", "country_name", "Count", "7", "n"]
    assert [find_column(frame, n) for n in names] == [
        " Année",
        "Country Name",
        "count (head)",
        7,
        "n",
    ]
    with pytest.raises(DataError, match="Did you mean 'Country Name'"):
        find_column(frame, "contry name")
    with pytest.raises(DataError, match="2 columns"):
        find_column(frame, "n ")


@pytest.mark.parametrize("dtype", ["float64", "Int64", "object", "category", "string"])
def test_numbers(dtype):
    frame = pd.DataFrame({"n": pd.Series([1, None, 3]).astype(dtype)})
    values = numbers(frame, "n")
    np.testing.assert_array_equal(values, [1, np.nan, 3])
    values[0] = 9
    assert float(frame["n"][0]) == 1


@pytest.mark.parametrize("cell", ["many", "1,234", np.inf, "inf", ["a"], pd.Timestamp("2020")])
def test_numbers_names_the_row(cell):
    with pytest.raises(DataError, match="in row 1,"):
        numbers(pd.DataFrame({"n": [1, cell]}), "n")


def test_file_rows_follow_the_index_until_it_is_reset(parse):
    frame = parse("Title\nyear,n\n1992,1\n\n1991,2\n1990,3\n")
    assert name_rows(frame, [0, 1]) == "rows 3, 5 of the file"
    assert name_rows(frame.sort_values("year"), [0]) == "row 6 of the file"
    assert name_rows(frame[frame["n"] > 1], [0]) == "row 5 of the file"
    assert name_rows(frame.sort_values("year", ignore_index=True), [0]) == "row 0"


@pytest.mark.parametrize(
    ("table", "time", "values"),
    [
        ({"n": [1, 2, 3], "Return Year": [7, 3, 5]}, "Return Year", "n"),
        ({"time (h)": [0, 1, 5], "births per year": [1, 2, 3]}, "time (h)", "births per year"),
        ({"when": ["1994/95", "1995/96", None], "n": [1, "many", 3]}, "when", "n"),
        ({"a": [0, 2, 4], "b": [1, 2, 9]}, "a", "b"),
        (
            {"age": [1, 2, 5], "mass": [1, 2, 3], "se": [1, 1, 1], "site": list("ABC")},
            "age",
            "mass",
        ),
        ({"Unnamed: 0": [0, 1, 2], "t": [0, 1, 5], "n": [3, 4, 9], "x": [None] * 3}, "t", "n"),
    ],
)
def test_the_only_choice(table, time, values):
    frame = pd.DataFrame(table)
    assert (choose_time(frame), choose_values(frame, [time])) == (time, values)


def test_no_guess_between_two():
    with pytest.raises(DataError, match=r"'year', 'month'.*time="):
        choose_time(pd.DataFrame({"year": [1, 1], "month": [1, 2], "n": [3, 4]}))
    with pytest.raises(DataError, match="time="):
        choose_time(pd.DataFrame({"a": [1, 5, 2], "b": [3, 1, 4]}))
    with pytest.raises(DataError, match=r"'lynx', 'hare'.*y="):
        choose_values(pd.DataFrame({"year": [1, 2], "lynx": [1, "many"], "hare": [3, 4]}), ["year"])
    with pytest.raises(DataError, match="y="):
        choose_values(pd.DataFrame({"year": [1, 2]}), ["year"])
