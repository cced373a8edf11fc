import os
from pathlib import Path

import pytest
from hypothesis import settings

import popfit as pf

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("popfit", derandomize=True, deadline=None, database=None)
settings.load_profile("popfit")


@pytest.fixture(scope="session")
def reference():
    """The folder of public reference data, which the project does not ship."""
    folder = os.environ.get("POPFIT_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("POPFIT_REFERENCE_DATA does not name a folder")
    return Path(folder)


@pytest.fixture(scope="session")
def series(reference):
    """Load one of the public series by name."""
    return lambda name: pf.read(reference / "series" / f"{name}.csv")


@pytest.fixture(scope="session")
def census():
    return pf.datasets.load("us_census")


@pytest.fixture(scope="session")
def ledger():
    return pf.datasets.load("cattle_herd")


@pytest.fixture(scope="session")
def herd(ledger):
    return pf.vital_rates(ledger)
