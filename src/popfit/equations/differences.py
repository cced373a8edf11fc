"""Numerical derivatives, for the few models that have no symbolic form."""

from collections.abc import Callable

import numpy as np

from popfit._types import Array

# Near the cube root of the machine's precision, which suits central differences.
_STEP = 4e-6


def with_differences(values: Callable[[Array], Array], sets: Array, wrt: tuple[int, ...]) -> Array:
    """Extend `values(sets)`, of shape (sets, times, outputs), by an axis of derivatives."""
    blocks = [values(sets)]
    for j in wrt:
        step = np.zeros_like(sets)
        step[:, j] = _STEP * np.where(sets[:, j] != 0, np.abs(sets[:, j]), 1e-3)
        blocks.append((values(sets + step) - values(sets - step)) / (2 * step[:, j, None, None]))
    return np.stack(blocks, axis=2)
