"""One Runge-Kutta step in every lane, written as vector instructions.

Numba's own vectoriser makes this step three times slower, and takes longer to compile it.
"""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from popfit.equations.tableau import ERROR_3, ERROR_5, NODES, SOLUTION, WEIGHTS

LANES = 32
_FUSE = ("contract",)


@intrinsic
def take_step(
    context: Any, address: Any, y: Any, h: Any, t: Any, p: Any, slopes: Any, out: Any
) -> Any:
    """Step `y[entry, lane]` by `h[lane]` from `t[lane]`, with 1 lane or LANES.

    The last row of `p` is the clock that the equations read. `out` receives three arrays like
    `y`: the new values and their errors of order 5 and 3.
    """
    signature = types.void(types.intp, y, h, t, p, slopes, out)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[1:], arguments[1:], strict=True)
        ]
        lanes = arrays[1].nitems
        with builder.if_else(builder.icmp_signed("==", lanes, lanes.type(1))) as branches:
            for branch, width in zip(branches, (1, LANES), strict=True):
                with branch:
                    _Step(builder, width).emit(arguments[0], *arrays)

    return signature, emit


class _Step:
    def __init__(self, builder: Any, lanes: int) -> None:
        self.builder, self.lanes = builder, lanes
        self.vector = ir.VectorType(ir.DoubleType(), lanes)

    def emit(self, address: Any, y: Any, h: Any, t: Any, p: Any, slopes: Any, out: Any) -> None:
        builder = self.builder
        index = address.type
        entries = builder.extract_value(y.shape, 0)
        clock = builder.sub(builder.extract_value(p.shape, 0), index(1))
        step, now = self.load(h, index(0)), self.load(t, index(0))

        def position(block: int, entry: Any) -> Any:
            return builder.add(builder.mul(entries, index(block)), entry)

        def change(row: int, entry: Any) -> Any:
            terms = [
                self.times(float(weight), self.load(slopes, position(stage, entry)))
                for stage, weight in enumerate(WEIGHTS[row])
                if weight
            ]
            return builder.fmul(step, reduce(self.plus, terms), flags=_FUSE)

        pointer = ir.DoubleType().as_pointer()
        rates = builder.inttoptr(
            address, ir.FunctionType(ir.VoidType(), [pointer] * 3).as_pointer()
        )
        for row in range(SOLUTION + 1):
            if row:
                with cgutils.for_range(builder, entries) as loop:
                    value = self.plus(self.load(y, loop.index), change(row, loop.index))
                    self.store(value, out, loop.index)
            if row < SOLUTION:
                self.store(self.plus(now, self.times(float(NODES[row]), step)), p, clock)
                target = self.entry(slopes, position(row, index(0)))
                builder.call(rates, [target, (out if row else y).data, p.data])
        with cgutils.for_range(builder, entries) as loop:
            for block, row in ((1, ERROR_5), (2, ERROR_3)):
                self.store(change(row, loop.index), out, position(block, loop.index))

    def plus(self, left: Any, right: Any) -> Any:
        return self.builder.fadd(left, right, flags=_FUSE)

    def times(self, weight: float, value: Any) -> Any:
        return self.builder.fmul(self.vector([weight] * self.lanes), value, flags=_FUSE)

    def entry(self, array: Any, index: Any) -> Any:
        return self.builder.gep(array.data, [self.builder.mul(index, index.type(self.lanes))])

    def load(self, array: Any, index: Any) -> Any:
        pointer = self.builder.bitcast(self.entry(array, index), self.vector.as_pointer())
        return self.builder.load(pointer, align=8)

    def store(self, value: Any, array: Any, index: Any) -> None:
        pointer = self.builder.bitcast(self.entry(array, index), self.vector.as_pointer())
        self.builder.store(value, pointer, align=8)
