"""Titles, headers, units, totals, footnotes, and years across."""

import pytest

from popfit import DataError
from popfit.tables import choose_time, choose_values, name_rows, numbers

HEAD, BODY = "year,count\n", "1990,10\n1991,12\n1992,15\n"
TABLE = {"year": [1990, 1991, 1992], "count": [10, 12, 15]}


@pytest.mark.parametrize(
    "text",
    [
        "Deer,\n,\n" + HEAD + BODY,
        "Deer counts, 1990\n" + HEAD + BODY,
        "Source,Census\nExported,2024-01-05\n\n" + HEAD + BODY,
        "Date,2024-01-05\nRows,3\n" + HEAD + BODY,
        "# Source: a survey\n" + HEAD + "# checked\n" + BODY,
        "Details,Values\n" + HEAD + BODY,
        HEAD + "AD,deer\n" + BODY,
        HEAD + "(yr),(x1000)\n" + BODY,
        HEAD + "year,individuals\n" + BODY,
        HEAD + ",thousands\n" + BODY,
        HEAD + ",-\n" + BODY,
        HEAD + BODY + "Total,37\nMean,12.3\n",
        HEAD + "Total,37\n" + BODY,
        HEAD + BODY + "\nSource: Smith et al., 2005\n* provisional\n",
        HEAD + "1990,10\n" + HEAD + "1991,12\n1992,15\n",
    ],
)
def test_what_is_not_data_is_skipped_and_noted(parse, text):
    frame = parse(text)
    assert frame.to_dict("list") == TABLE
    assert frame.attrs["notes"][0].startswith("Skipped")


@pytest.mark.parametrize(
    ("text", "column", "row"),
    [
        (HEAD + "1989,many\n" + BODY, "count", 2),
        (HEAD + "l989,5\n" + BODY, "year", 2),
        (HEAD + BODY + "1993,many\n", "count", 5),
        (HEAD + BODY + "199A,5\n", "year", 5),
        ("Title\n\n" + HEAD + BODY + "\n1993,#DIV/0!\n1994,5\n", "count", 8),
        ("site,count\nA,many\nB,5\nC,6\n", "count", 2),
        ("site,count\nB,5\nC,6\nD,many\n", "count", 4),
        ("site,1990,1991\nA,5,6\nB,7,lost\n", "value", 3),
    ],
)
def test_a_row_with_a_stray_word_stays_and_is_named(parse, text, column, row):
    with pytest.raises(DataError, match=f"in row {row} of the file"):
        numbers(parse(text), column)


def test_total_is_a_sum_only_without_a_time_of_its_own(parse):
    sums = parse("year,site,count\n1990,A,5\n1990,B,6\n1990,Total,11\n,Grand total,11\n")
    assert sums["count"].tolist() == [5, 6]
    methods = parse("year,method,count\n1990,total,5\n1991,sample,6\n")
    assert methods["count"].tolist() == [5, 6]


def test_two_tables_need_their_rows(parse):
    text = HEAD + BODY + "\nsite,area\nA,5\nB,6\n"
    with pytest.raises(DataError, match=r"last_row=4.*header_row=6"):
        parse(text)
    assert parse(text, last_row=4).to_dict("list") == TABLE
    assert parse(text, header_row="6")["area"].tolist() == [5, 6]
    with pytest.raises(DataError, match="second table"):
        parse("Site A\n" + HEAD + BODY + "\nSite B\n" + HEAD + BODY)


def test_no_header(parse):
    assert parse(BODY)["column 2"].tolist() == [10, 12, 15]
    with pytest.raises(DataError, match="header_row="):
        parse("A,1\nB,2\n")
    assert len(parse("A,1\nB,2\n", header_row=0)) == 2


def test_group_labels_join_only_where_names_repeat(parse):
    frame = parse(",Females,,Males,\nReturn Year,Age 4,Age 5,Age 4,Age 5\n1984,1,2,3,4\n")
    assert list(frame)[:4] == ["Return Year", "Females Age 4", "Females Age 5", "Males Age 4"]
    text = ",WOLVES,MOOSE,\nyear,packs,calves,\n1959,N/A yet,20,\n1960,3,NA,\n,,,\n"
    assert list(parse(text)) == ["year", "packs", "calves"]
    assert list(parse(text, header_row=[1, 2]))[:3] == ["year", "WOLVES packs", "MOOSE calves"]


def test_units_above_repeated_names(parse):
    frame = parse("CC,,,,\n,,,,\ndays,#/ml,days,#/ml,\ntime,prey,time,hunter,\n0,1.5,0,5.7,\n")
    assert frame.to_dict("list") == {"time": [0], "prey": [1.5], "time (2)": [0], "hunter": [5.7]}


def test_numbered_wells(parse):
    frame = parse('Label,"",""\nInfo,"",""\nTime,1,2\n00:01:07,0.1,0.2\n24:00:06,0.3,0.4\n')
    assert list(frame) == ["Time", "1", "2"]
    assert frame["Time"].dt.total_seconds().tolist() == [67, 86406]


@pytest.mark.parametrize("years", ["1990,1991", "X1990,X1991", "1990/91,1991/92", "1990*,[1991]"])
def test_years_across(parse, years):
    text = f"Updated,2020-05-19,\n\nsite,code,{years},Total\nA,7,5,6,11\nB,8,,2,2\nTotal,,5,8,13\n"
    frame = parse(text)
    assert frame.fillna(-1).to_dict("list") == {
        "site": ["A", "A", "B", "B"],
        "code": [7, 7, 8, 8],
        "year": [1990, 1991, 1990, 1991],
        "value": [5, 6, -1, 2],
    }
    assert (choose_time(frame), choose_values(frame, ["year"])) == ("year", "value")
    assert name_rows(frame, [2, 3]) == "row 5 of the file"
    assert len(parse(text, years_across=False)) == 2


def test_counts_that_look_like_years_are_data(parse):
    assert parse("site,a,b\nA,1990,2001\nB,3,4\n")["a"].tolist() == [1990, 3]
    assert parse("year,1990,1991\ncount,1900,2000\n")["value"].tolist() == [1900, 2000]
    assert list(parse("year,1990,1991\n1995,3,4\n")) == ["year", "1990", "1991"]


def test_other_times_across(parse):
    frame = parse("dish,0,2,4\nA,1,2,3\n", header_row=1, years_across=True)
    assert frame["time"].tolist() == [0, 2, 4]
    assert parse("dish,2020-01-05,2020-01-07\nA,1,2\n")["date"].dt.day.tolist() == [5, 7]
    with pytest.raises(DataError, match="'199O'"):
        parse("site,1988,1989,199O\nA,1,2,3\n")
