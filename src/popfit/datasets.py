"""The data sets that ship with popfit, each with its credit and units."""

import tomllib
from pathlib import Path

import pandas as pd

from popfit._errors import DataError, unknown

__all__ = ["describe", "load", "names"]


def _folder() -> Path:
    """Inside the package when it is installed; at the top of the project in a checkout."""
    here = Path(__file__).resolve()
    packaged = here.with_name("_datasets")
    return packaged if packaged.is_dir() else here.parents[2] / "datasets"


def _catalogue() -> dict[str, dict[str, str]]:
    return tomllib.loads((_folder() / "catalogue.toml").read_text(encoding="utf-8"))


def _entry(name: str) -> dict[str, str]:
    if name not in (catalogue := _catalogue()):
        raise DataError(unknown("data set", name, catalogue))
    return catalogue[name]


def names() -> tuple[str, ...]:
    """Return the names of the bundled data sets."""
    return tuple(_catalogue())


def describe(name: str) -> str:
    """Return what a data set holds, its units and its credit."""
    return "{description} Units: {units} Credit: {credit}".format(**_entry(name))


def load(name: str) -> pd.DataFrame:
    """Return a bundled data set, with ``description``, ``units`` and ``credit`` in its ``attrs``.

    Examples
    --------
    >>> load("us_census").columns.tolist()
    ['year', 'population']
    """
    entry = _entry(name)
    frame = pd.read_csv(_folder() / f"{name}.csv")
    frame.attrs.update(entry)
    return frame
