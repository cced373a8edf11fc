"""Files to tidy DataFrames, and the choosing and checking of their columns."""

from popfit.tables._choosing import choose_time, choose_values
from popfit.tables._columns import find_column, numbers
from popfit.tables._frames import as_table
from popfit.tables._ledger import tidy_ledger
from popfit.tables._places import name_rows
from popfit.tables._reader import read
from popfit.tables._time_axis import TimeAxis
from popfit.tables._writing import write_bytes, write_csv, write_text

__all__ = [
    "TimeAxis",
    "as_table",
    "choose_time",
    "choose_values",
    "find_column",
    "name_rows",
    "numbers",
    "read",
    "tidy_ledger",
    "write_bytes",
    "write_csv",
    "write_text",
]
