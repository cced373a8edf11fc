"""Let threads share the rows of one batch from inside a kernel, as each becomes free.

A thread can take half a millisecond to wake, which is as long as a thousand solves. So no rows
are set aside for it, and the caller does not go to sleep to wait for it.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from popfit._jit import leaf
from popfit._types import Array

# The entries of a tally: rows that threads have claimed, and rows that they have finished.
CLAIMED, FINISHED = range(2)
# About a millisecond. A longer wait is worth sleeping through.
_MOST_LOOKS = 1_000_000


def new_tally() -> Array:
    """The counters of a batch that no thread has begun."""
    return np.zeros(2, np.int64)


@intrinsic
def add_to(context: Any, tally: Any, entry: Any, amount: Any) -> Any:
    """Add to an entry atomically, and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments)
        return builder.atomic_rmw("add", pointer, arguments[2], "acq_rel")

    return types.int64(tally, types.intp, types.int64), emit


@intrinsic
def _read(context: Any, tally: Any, entry: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_pointer(context, builder, signature, arguments), "acquire", 8)

    return types.int64(tally, types.intp), emit


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


@leaf
def finishes_soon(tally: Array, count: int) -> bool:
    """Watch for a moment for all `count` rows to be finished."""
    looks = 0
    while looks < _MOST_LOOKS and _read(tally, FINISHED) < count:
        looks += 1
    return looks < _MOST_LOOKS
