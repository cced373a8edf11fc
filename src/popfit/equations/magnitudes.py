"""Infer the likely size of each name in an equation from the sizes of the others.

This is dimensional analysis with numbers: terms that are added have like sizes, and what goes
into exp() or sin() is near 1. Those conditions are linear in the logarithms of the sizes.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import symengine as se

from popfit._types import Array
from popfit.equations.parser import Expression


def magnitudes(
    targets: Sequence[tuple[Expression, float]],
    known: Mapping[str, float],
    fallback: Mapping[str, float],
) -> dict[str, float]:
    """The size of each name in `fallback`, given that each target expression has its size.

    A name that the equations leave free stays as near its fallback as it can.
    """
    analysis = _Analysis(known, list(fallback))
    for expression, size in targets:
        if expression.free_symbols:
            analysis.conditions.append(analysis.size(expression) - analysis.constant(size))
    logs = np.log(list(fallback.values()))
    if analysis.conditions:
        rows = np.array(analysis.conditions)
        logs += np.linalg.lstsq(rows[:, :-1], -rows[:, -1] - rows[:, :-1] @ logs, rcond=1e-9)[0]
    return dict(zip(fallback, np.exp(np.clip(logs, -300, 300)).tolist(), strict=True))


class _Analysis:
    """A log size is a vector: a coefficient for each unknown name, then a constant."""

    def __init__(self, known: Mapping[str, float], unknown: list[str]) -> None:
        self.known, self.unknown = known, unknown
        self.conditions: list[Array] = []

    def constant(self, value: float) -> Array:
        return np.append(np.zeros(len(self.unknown)), math.log(abs(value) or 1.0))

    def size(self, node: Expression) -> Array:
        if not node.free_symbols:
            return self.constant(abs(complex(node)))
        if node.is_Symbol:
            if node.name in self.unknown:
                return np.eye(len(self.unknown) + 1)[self.unknown.index(node.name)]
            return self.constant(self.known[node.name])
        if node.is_Mul:
            return np.sum([self.size(factor) for factor in node.args], axis=0)
        if node.is_Add or isinstance(node, se.Piecewise):
            terms = node.args if node.is_Add else node.args[::2]
            sizes = [self.size(term) for term in terms if term != 0]
            mean = np.mean(sizes, axis=0)
            self.conditions += [size - mean for size in sizes]
            return np.asarray(mean)
        if node.is_Pow and node.args[1].is_Number:
            return float(node.args[1]) * self.size(node.args[0])
        if node.is_Pow:
            base, exponent = node.args
            self.conditions.append(self.size(exponent))
            return self.size(base) if base.free_symbols else self.constant(1)
        self.conditions.append(self.size(node.args[0]))
        return self.constant(1)
