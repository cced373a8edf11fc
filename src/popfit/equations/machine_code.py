"""Compile expressions to a C function `f(out, x, p)` that works on several lanes at once.

Each argument points to doubles laid out as [entry, lane]. The code is emitted as LLVM vector
instructions, so one call does the work of `lanes` calls, and no C compiler is needed.
"""

import ctypes
import struct
import threading
from collections.abc import Sequence
from functools import cache, reduce
from typing import Any

import llvmlite.binding as llvm
import symengine as se
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from popfit._errors import ModelError
from popfit.equations.parser import Expression

_INTRINSICS = ("exp", "log", "sin", "cos", "sqrt", "pow")
_C_FUNCTIONS = ("tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "expm1", "log1p")
_C_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_COMPILING = threading.Lock()


class MachineCode:
    """A compiled function. Its `address` is valid for as long as this object lives.

    Outputs from `first_derivative` on turn NaN into 0: in a derivative, NaN comes from 0·log 0
    or from overflow in a flat tail, where the true slope is zero.
    """

    def __init__(
        self,
        outputs: Sequence[Expression],
        x: Sequence[Expression],
        p: Sequence[Expression],
        *,
        first_derivative: int,
        lanes: int = 1,
    ) -> None:
        source = _Emitter(lanes).function(outputs, x, p, first_derivative)
        with _COMPILING:
            module = llvm.parse_assembly(source, context=llvm.create_context())
            self._engine = llvm.create_mcjit_compiler(module, _target_machine())
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("equations")
        self.call = _C_SIGNATURE(self.address)


@intrinsic
def call_address(context: Any, address: Any, out: Any, x: Any, p: Any) -> Any:
    """Call machine code from a kernel. All four arguments are integer addresses."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.DoubleType().as_pointer()
        function = ir.FunctionType(ir.VoidType(), [pointer] * 3).as_pointer()
        pointers = [builder.inttoptr(argument, pointer) for argument in arguments[1:]]
        builder.call(builder.inttoptr(arguments[0], function), pointers)

    return types.void(types.intp, types.intp, types.intp, types.intp), emit


@cache
def _host() -> dict[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    # Importing Numba's CPU target makes the C maths library visible to LLVM on every platform.
    from numba.core.codegen import get_host_cpu_features

    return {"cpu": llvm.get_host_cpu_name(), "features": get_host_cpu_features()}


def _target_machine() -> Any:
    """A new machine each time: an engine takes ownership of the one it is given."""
    host = _host()
    return llvm.Target.from_default_triple().create_target_machine(opt=1, jit=True, **host)


class _Emitter:
    """Writes LLVM IR, computing each distinct subexpression once."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.type = f"<{lanes} x double>"
        self.lines: list[str] = []
        self.known: dict[Expression, str] = {}
        self.sources: dict[Expression, tuple[str, int]] = {}

    def function(
        self,
        outputs: Sequence[Expression],
        x: Sequence[Expression],
        p: Sequence[Expression],
        first_derivative: int,
    ) -> str:
        for array, symbols in (("%x", x), ("%p", p)):
            self.sources |= {symbol: (array, i) for i, symbol in enumerate(symbols)}
        for i, output in enumerate(outputs):
            value = self.value(se.sympify(output))
            if i >= first_derivative:
                value = self.select(self.binary("fcmp ord", value, value), value, self.number(0))
            self.lines.append(f"store {self.type} {value}, ptr {self.entry('%out', i)}, align 8")
        declarations = [f"declare double @{name}(double)" for name in _C_FUNCTIONS]
        for name in _INTRINSICS:
            arguments = ", ".join([self.type] * (2 if name == "pow" else 1))
            declarations.append(f"declare {self.type} @llvm.{name}.v{self.lanes}f64({arguments})")
        header = "define void @equations(ptr noalias %out, ptr %x, ptr %p) nounwind {"
        return "\n".join([*declarations, header, *self.lines, "ret void", "}"])

    def emit(self, instruction: str) -> str:
        self.lines.append(f"{(name := f'%v{len(self.lines)}')} = {instruction}")
        return name

    def entry(self, array: str, index: int) -> str:
        return self.emit(f"getelementptr double, ptr {array}, i64 {index * self.lanes}")

    def number(self, value: float) -> str:
        return "<" + ", ".join([f"double 0x{struct.pack('>d', value).hex()}"] * self.lanes) + ">"

    def binary(self, operation: str, left: str, right: str) -> str:
        return self.emit(f"{operation} {self.type} {left}, {right}")

    def fold(self, operation: str, values: Sequence[str]) -> str:
        return reduce(lambda left, right: self.binary(operation, left, right), values)

    def select(self, condition: str, yes: str, no: str) -> str:
        return self.emit(
            f"select <{self.lanes} x i1> {condition}, {self.type} {yes}, {self.type} {no}"
        )

    def call(self, name: str, *arguments: str) -> str:
        if name in _INTRINSICS:
            typed = ", ".join(f"{self.type} {argument}" for argument in arguments)
            return self.emit(f"call {self.type} @llvm.{name}.v{self.lanes}f64({typed})")
        if name not in _C_FUNCTIONS:
            raise ModelError(f"The equation simplifies to {name}(), which popfit cannot compute.")
        result = "undef"
        for lane in range(self.lanes):
            scalar = self.emit(f"extractelement {self.type} {arguments[0]}, i32 {lane}")
            scalar = self.emit(f"call double @{name}(double {scalar})")
            result = self.emit(f"insertelement {self.type} {result}, double {scalar}, i32 {lane}")
        return result

    def value(self, node: Expression) -> str:
        if node not in self.known:
            self.known[node] = self.compute(node)
        return self.known[node]

    def compute(self, node: Expression) -> str:
        if node in self.sources:
            return self.emit(f"load {self.type}, ptr {self.entry(*self.sources[node])}, align 8")
        if not node.args:
            return self.number(_real(node))
        if node.is_Add:
            return self.sum(node.args)
        if node.is_Mul:
            return self.product(node.args)
        if node.is_Pow:
            return self.product([node]) if _divides(node) else self.power(*node.args)
        if isinstance(node, se.Piecewise):
            yes, condition, no, _ = node.args
            if not condition.args:
                return self.value(yes if condition == se.true else no)
            less = self.binary("fcmp olt", *map(self.value, condition.args))
            return self.select(less, self.value(yes), self.value(no))
        if isinstance(node, se.log) and node.args[0].is_Add and node.args[0].args[0] == 1:
            return self.call("log1p", self.value(node.args[0] - 1))
        return self.call(type(node).__name__.lower(), self.value(node.args[0]))

    def sum(self, terms: Sequence[Expression]) -> str:
        if len(terms) == 2 and terms[0] in (1, -1):
            # 1 - exp(x) loses its digits as x nears 0, which is where growth curves start.
            rest = -terms[0] * terms[1]
            if rest.is_Pow and rest.args[0] == se.E:
                change = self.call("expm1", self.value(rest.args[1]))
                return self.binary("fmul", self.number(-float(terms[0])), change)
        return self.fold("fadd", [self.value(term) for term in terms])

    def product(self, factors: Sequence[Expression]) -> str:
        above = [self.value(factor) for factor in factors if not _divides(factor)]
        below = [self.value(1 / factor) for factor in factors if _divides(factor)]
        top = self.fold("fmul", above or [self.number(1)])
        return self.binary("fdiv", top, self.fold("fmul", below)) if below else top

    def power(self, base: Expression, exponent: Expression) -> str:
        if base == se.E:
            return self.call("exp", self.value(exponent))
        if exponent.is_Integer and exponent <= 16:
            return self.fold("fmul", [self.value(base)] * int(exponent))
        if exponent.is_Number and float(exponent) == 0.5:
            return self.call("sqrt", self.value(base))
        return self.call("pow", self.value(base), self.value(exponent))


def _divides(factor: Expression) -> bool:
    return bool(factor.is_Pow and factor.args[1].is_Number and factor.args[1] < 0)


def _real(constant: Expression) -> float:
    try:
        return float(constant)
    except (RuntimeError, TypeError):
        # Such as the log of a negative base, in the derivative of (-1)^b.
        return float("nan")
