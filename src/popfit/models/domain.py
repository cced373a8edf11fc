"""The values that a parameter may take."""

import math
from typing import NamedTuple


class Domain(NamedTuple):
    """A range. With `log`, a fit works on the logarithm, and can near 0 but never reach it."""

    lower: float
    upper: float
    log: bool = False


REAL = Domain(-math.inf, math.inf)
POSITIVE = Domain(0.0, math.inf, log=True)
NON_NEGATIVE = Domain(0.0, math.inf)
PROBABILITY = Domain(0.0, 1.0)
