import pandas as pd
import pytest

from popfit import DataError
from popfit.tables import name_rows, tidy_ledger

HEAD = "year,group,count,births,harvested\n"
BODY = "1990,young,50,0,4\n1990,adult,80,30,6\n1991,young,55,0,5\n1991,adult,85,35,7\n"
WIDE = "1990,50,0,4,80,30,6\n1991,55,0,5,85,35,7\n"
TIDY = {
    "time": [1990, 1990, 1991, 1991],
    "group": ["young", "adult", "young", "adult"],
    "count": [50, 80, 55, 85],
    "births": [0, 30, 0, 35],
    "harvested": [4, 6, 5, 7],
}
SHAPES = {
    "long": HEAD + BODY,
    "synonyms": "Année,Age class,Number,No. born,Culled (head)\n" + BODY,
    "unnamed groups": "year,kind,total,number of births,sold\n" + BODY,
    "unsorted": HEAD
    + "1991,young,55,0,5\n1990,adult,80,30,6\n1990,young,50,0,4\n1991,adult,85,35,7",
    "seasons": HEAD + BODY.replace("1991", "1991/92").replace("1990", "1990/91"),
    "totals": HEAD + BODY + "1990,Total,130,30,10\n1991,All,140,35,12\nTotal,,270,65,22\n",
    "merged years": HEAD + BODY.replace("1990,a", ",a").replace("1991,a", ",a"),
    "kind first": "year,count_young,births_young,harvested_young,count_adult,births_adult,"
    "harvested_adult\n" + WIDE,
    "group first": "year,young,young born,young sold,adult,adult born,adult sold\n" + WIDE,
    "two rows": "year,young,,,adult,,\n,count,births,culled,count,births,culled\n" + WIDE,
    "absent column": "year,n (young),sold (young),n (adult),born (adult),sold (adult),n total\n"
    "1990,50,4,80,30,6,130\n1991,55,5,85,35,7,140\n",
    "years across": "group,item,1990,1991\nyoung,count,50,55\nyoung,births,0,0\nyoung,sold,4,5\n"
    "adult,count,80,85\nadult,births,30,35\nadult,sold,6,7\n",
    "years across, merged groups": "group,item,1990,1991\nyoung,count,50,55\n,births,0,0\n"
    ",sold,4,5\nadult,count,80,85\n,births,30,35\n,sold,6,7\n",
    "years across, one label": "year,1990,1991\ncount_young,50,55\ncount_adult,80,85\n"
    "births_adult,30,35\nsold_young,4,5\nsold_adult,6,7\n",
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_one_ledger(parse, shape):
    frame = parse(SHAPES[shape])
    before = frame.copy()
    assert tidy_ledger(frame).to_dict("list") == TIDY
    pd.testing.assert_frame_equal(frame, before)


def test_notes_and_rows(parse):
    assert tidy_ledger(parse(HEAD + BODY)).attrs["notes"] == ()
    tidy = tidy_ledger(parse("Herd\nstep,total,culled,sold,eggs\n2,9,1,,0\n1,12,1,2,0\n"))
    assert tidy["group"].tolist() == ["N", "N"]
    assert tidy["harvested"].fillna(-1).tolist() == [3, -1]
    assert tidy.attrs["notes"] == (
        "Skipped row 1, above the header.",
        "Read 'total' as count, 'culled' as harvested, 'sold' as harvested.",
        "Added 'culled' and 'sold' to give harvested.",
        "Ignored 'eggs'.",
    )
    assert name_rows(tidy, [0]) == "row 4 of the file"


def test_sums_and_rates_are_not_added_to_their_parts(parse):
    text = (
        "year,opening stock,closing stock,culled,sold,total removed,death rate\n1,9,6,1,2,3,0.1\n"
    )
    tidy = tidy_ledger(parse(text))
    assert tidy.to_dict("list") == {"time": [1], "group": ["N"], "count": [9], "harvested": [3]}


def test_a_frame_with_text_dates_numbered_groups_and_totals():
    frame = pd.DataFrame(
        {
            "date": ["5 Feb 2020"] * 2 + ["5 Jan 2020"] * 2 + ["Total"],
            "stage": [2, 1, 2, 1, None],
            "count": [1, 2, 3, 4, 10],
            "deaths": 0,
        }
    )
    tidy = tidy_ledger(frame)
    assert tidy["count"].tolist() == [3, 4, 1, 2]
    assert tidy["group"].tolist() == ["2", "1", "2", "1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + BODY.replace(",30,", ",-30,"), "'births' is negative .* row 3"),
        (HEAD + BODY.replace(",30,", ",some,"), "'some' in row 3"),
        (HEAD + BODY + "1991,adult,1,1,1\n", "'adult' at time 1991 is repeated, in rows 5, 6"),
        (HEAD + BODY + "1992,young,1,1,1\n", "'adult' .* no row at time 1992"),
        (HEAD + BODY.replace("1991,young", ",young"), "'year' is blank in row 4"),
        (HEAD + BODY.replace("1991,adult", "1991,"), "'group' is blank in row 5"),
        ("year,deaths\n1,2\n", "no column of counts"),
        ("year,count\n1,2\n", "no column of events"),
        ("year,population,number,deaths\n1,2,3,1\n", "could be the count"),
        ("year,count,deaths,deaths\n1,9,3,1\n", "Two columns are named 'deaths'"),
        ("year,count_a,count_b,deaths_a,births\n1,2,3,1,1\n", "'births' names none"),
        ("year,count_a,deaths_a,deaths_b\n1,2,1,1\n", "'b' has events but no counts"),
        ("year,month,count,deaths\n1,1,2,1\n", "time column 'time'"),
    ],
)
def test_faults_name_their_place(parse, text, message):
    with pytest.raises(DataError, match=message):
        tidy_ledger(parse(text))
