import pytest

import popfit as pf


@pytest.mark.parametrize("name", pf.datasets.names())
def test_every_data_set_has_rows_units_and_credit(name):
    frame = pf.datasets.load(name)
    assert len(frame) > 5 and frame.notna().all(axis=None)
    assert frame.attrs["credit"] in pf.datasets.describe(name) and frame.attrs["units"]


def test_a_mistyped_name_gets_a_suggestion():
    with pytest.raises(pf.DataError, match="Did you mean 'us_census'"):
        pf.datasets.load("us-census")
