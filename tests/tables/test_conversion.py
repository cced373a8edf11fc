"""Numbers, missing values, dates, seasons and durations."""

import numpy as np
import pandas as pd
import pytest

from popfit import DataError


@pytest.fixture
def column(parse):
    def column(*cells, separator=";", name="x", **options):
        rows = "".join(f'{i}{separator}"{cell}"\n' for i, cell in enumerate(cells))
        return parse(f"i{separator}{name}\n{rows}", **options)[name]

    return column


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "17,1"], [1.234, 17.1]),
        (["1,234", "3,929,214"], [1234, 3929214]),
        (["1.234", "3.929.214"], [1234, 3929214]),
        (["1.234", "0.125"], [1.234, 0.125]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1\u00a0234,5", "1'000", "12\u202f000"], [1234.5, 1000, 12000]),
        (["1,23,456", "5"], [123456, 5]),
        (["1,5", "2.5"], [1.5, 2.5]),
        (["−3", "+4", "1,5E-11"], [-3, 4, 1.5e-11]),
        (["2008", "[2023]", "2024*"], [2008, 2023, 2024]),
        (["1994/95", "1999-00", "2000-01", "2001/2002", "2003"], [1994, 1999, 2000, 2001, 2003]),
    ],
)
def test_numbers(column, cells, expected):
    assert column(*cells).tolist() == expected


@pytest.mark.parametrize(
    ("cells", "separator"),
    [
        (["1.234", "2.345"], ";"),
        (["1,234", "2,345"], ";"),
        (["1,234", "2,345"], "\t"),
        (["987", "2.345"], "\t"),
        (["0.5", "1.234", "3,456"], ","),
    ],
)
def test_a_doubtful_mark_needs_the_option(column, cells, separator):
    with pytest.raises(DataError, match=r"row \d.*decimal="):
        column(*cells, separator=separator)


def test_what_settles_a_doubtful_mark(column, parse):
    assert column("1.234", decimal=",").tolist() == [1234]
    assert column("1.234", decimal=".").tolist() == [1.234]
    assert column("987", "2,345", separator=",").tolist() == [987, 2345]
    assert parse("a;b\n0,5;1.234\n")["b"].tolist() == [1234]
    with pytest.raises(DataError, match="does not fit decimal"):
        column("1.5", decimal=",")


def test_missing_values(column, parse):
    words = ["", "NA", "n/a", "#N/A", "NaN", "-", "..", "?", "n.d.", "NA yet", "no data"]
    assert column("5", *words).isna().tolist() == [False] + [True] * len(words)
    assert column("5", "-999.0", "lost", missing=[-999, "Lost"]).isna().sum() == 2
    assert "missing=-999" in parse("t,n\n1,5\n2,-999\n").attrs["notes"][0]
    assert column("NA", "ZA", "BW").tolist() == ["NA", "ZA", "BW"]


def test_truth_values(column):
    assert column("TRUE", "False").tolist() == [True, False]


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%y/%m/%d"),
        *("%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%A, %B %d, %Y", "%d%b%Y", "%Y%m%d"),
        *("%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p"),
    ],
)
def test_dates(column, form):
    days = pd.to_datetime(["1978-01-22", "1978-02-03"])
    assert column(*days.strftime(form), name="date").tolist() == list(days)


def test_months_and_old_dates(column):
    for cells in (["2001-02", "2001-03"], ["févr. 2001", "mars 2001"], ["02/2001", "03/2001"]):
        assert column(*cells).dt.month.tolist() == [2, 3]
    assert column("01/01/1629", "01/01/1630").dt.year.tolist() == [1629, 1630]


def test_an_order_that_cannot_be_told(column):
    with pytest.raises(DataError, match=r"'01/02/2020'.*row 2.*date_order="):
        column("01/02/2020", "02/02/2020")
    assert column("01/02/2020", date_order="dmy")[0].month == 2
    assert column("01/02/2020", date_order="mdy")[0].month == 1
    with pytest.raises(DataError, match="mix two orders"):
        column("13/01/2020", "01/14/2020")
    with pytest.raises(DataError, match="year first or last"):
        column("21/01/22", "21/02/04")
    with pytest.raises(DataError, match="day or a year"):
        column("Jan-22", "Jan-23")


def test_durations(column):
    seconds = column("0:20", "24:00:06", "100:00:00.5", "").dt.total_seconds()
    np.testing.assert_array_equal(seconds, [1200, 86406, 360000.5, np.nan])
