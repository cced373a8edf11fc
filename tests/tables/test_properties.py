"""Any input gives a table or a DataError, and an ordinary file gives back its numbers."""

from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st

from popfit import DataError
from popfit.tables import TimeAxis, choose_time, choose_values, numbers, tidy_ledger

CELLS = st.sampled_from(
    [
        *("", " ", "year", "date", "group", "count", "deaths", "deaths_a", "count_a", "value", "a"),
        *("Total", "NA", "-", "#", '"', "(head)", "0", "5", "-1", "1,5", "1.234", "1e999", "[2]"),
        *("1990", "1991", "1994/95", "2020-01-05", "01/02/2020", "0000-00-00", "25:00:00", "\0"),
    ]
) | st.text(max_size=4)
GRIDS = st.lists(st.lists(CELLS, max_size=5), max_size=7)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "header_row": st.sampled_from([0, 1, 2, (1, 2)]),
        "years_across": st.booleans(),
        "decimal": st.sampled_from(".,"),
        "date_order": st.sampled_from(["dmy", "ymd"]),
    },
)


def use(frame):
    with suppress(DataError):
        tidy_ledger(frame)
    time = choose_time(frame)
    axis, times = TimeAxis.of(frame, time)
    axis.from_numbers(times)
    numbers(frame, choose_values(frame, [time]))


@settings(max_examples=250)
@given(GRIDS, st.sampled_from(",;\t "), OPTIONS)
def test_any_table_raises_only_data_errors(parse, grid, separator, options):
    with suppress(DataError):
        use(parse("\n".join(map(separator.join, grid)), **options))


@settings(max_examples=100)
@given(st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"]), st.binary())
def test_any_bytes_raise_only_data_errors(parse, start, rest):
    with suppress(DataError):
        use(parse(start + rest))


@settings(max_examples=100)
@given(
    st.lists(st.integers(0, 10**9).map(lambda n: n / 100), min_size=2, max_size=8),
    st.sampled_from([(",", ".", ""), (";", ",", "."), ("\t", ".", ","), (" ", ",", "\xa0")]),
    st.sampled_from(["", "Deer survey\n\n", "# 2020-01-05\n"]),
    st.sampled_from(["", "Total{0}5\n", "\nSource: a survey\n"]),
)
def test_numbers_survive_any_way_of_saving(parse, values, marks, title, foot):
    separator, decimal, thousands = marks
    spelled = [f"{v:,.2f}".translate({ord(","): thousands, ord("."): decimal}) for v in values]
    rows = "".join(f"{1990 + i}{separator}{text}\n" for i, text in enumerate(spelled))
    frame = parse(f"{title}year{separator}count\n{rows}{foot.format(separator)}")
    assert frame.to_dict("list") == {"year": list(range(1990, 1990 + len(values))), "count": values}
