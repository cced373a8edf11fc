"""The one reader of files."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from popfit._errors import DataError
from popfit.tables._places import remember_rows


def read(source: Any, *, sheet: str | int | None = None) -> pd.DataFrame:
    """Read a clean CSV file."""
    try:
        if source == "-" or hasattr(source, "read"):
            frame = pd.read_csv(sys.stdin if source == "-" else source)
        else:
            with open(source, "rb") as file:
                frame = pd.read_csv(file)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {source}: {error}") from error
    frame.attrs["notes"] = ()
    remember_rows(frame, np.arange(len(frame)) + 2, str(source))
    return frame
