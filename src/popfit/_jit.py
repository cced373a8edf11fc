"""Numba settings shared by every compiled kernel."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, cache on disk, release the GIL, and let 1/0 be infinite."""
    return _compile(function)


def leaf(function: Callable[..., Any]) -> Any:
    """A kernel that creates no array, and so can skip Numba's costly reference counting."""
    return _compile(function, _nrt=False)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # Neither the install nor the home folder is writable: compile in each process.
        return numba.njit(**options)(function)
