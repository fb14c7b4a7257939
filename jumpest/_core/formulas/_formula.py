"""A formula as an argument of a kernel, which runs it by `forward` and `backward`.

A formula takes `shared` numbers, which are the same in every lane, and `own` ones, which are rows
of `width` lanes. Arrays are contiguous doubles, and are read flat. Nothing here checks bounds.
"""

import functools
import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from jumpest._core._jit import COMPILES
from jumpest._core._simd import LANES
from jumpest._core.formulas._expressions import Expression, cotangents, evaluate
from jumpest._core.formulas._registers import Register

Inputs = Iterator[Expression]


class Recording(NamedTuple):
    """A formula's inputs and `results`. `slopes` are the inputs' cotangents, given `bars`."""

    shared: list[Expression]
    own: list[Expression]
    results: list[Any]
    bars: list[Expression]
    slopes: list[Any]


@dataclass(frozen=True)
class Formula:
    """``function(form, shared, own)``, which takes inputs from two iterators and gives a list.

    `form` is all that is known before compiling. A kernel is compiled once for each formula.
    """

    function: Callable[[Any, Inputs, Inputs], list[Any]]
    form: Any
    width: int = LANES

    @property
    def recording(self) -> Recording:
        """What the function does."""
        return _record(self)

    @property
    def _numba_type_(self) -> Any:
        return _type_of(self)


@functools.cache
def _record(formula: Formula) -> Recording:
    def inputs(taken: list[Expression]) -> Inputs:
        while True:
            taken.append(Expression())
            yield taken[-1]

    shared: list[Expression] = []
    own: list[Expression] = []
    results = formula.function(formula.form, inputs(shared), inputs(own))
    bars = [Expression() for _ in results]
    return Recording(shared, own, results, bars, cotangents(results, bars, shared + own))


class _FormulaType(types.Dummy):
    """The type holds the whole formula, so no value is passed at run time."""

    def __init__(self, formula: Formula) -> None:
        self.formula = formula
        text = f"{formula.function.__qualname__} {formula.form} {formula.width}"
        super().__init__(f"formula_{hashlib.sha256(text.encode()).hexdigest()[:16]}")


register_model(_FormulaType)(models.OpaqueModel)
unbox(_FormulaType)(lambda kind, value, call: NativeValue(call.context.get_dummy_value()))
_type_of = functools.cache(_FormulaType)


class _Arrays:
    """Reads and writes rows with NumPy, where nothing is compiled."""

    def __init__(self, width: int) -> None:
        self.width = width

    def number(self, array: Any, place: int) -> Any:
        return array.reshape(-1)[place]

    def row(self, array: Any, row: int, start: int = 0) -> Any:
        return array.reshape(-1)[start + row * self.width :][: self.width]

    def write(self, value: Any, array: Any, row: int, start: int = 0) -> None:
        self.row(array, row, start)[:] = value


class _Memory:
    """The same as LLVM instructions. An array is a pointer to its first number."""

    def __init__(self, builder: Any, width: int) -> None:
        self.builder = builder
        self.kind = ir.VectorType(ir.DoubleType(), width)
        self.nothing = Register(builder, ir.Constant(self.kind, None))

    def _pointer(self, array: Any, place: int, start: Any = None) -> Any:
        array = array if start is None else self.builder.gep(array, [start])
        return self.builder.gep(array, [ir.IntType(64)(place)])

    def _vector(self, array: Any, row: int, start: Any) -> Any:
        pointer = self._pointer(array, row * self.kind.count, start)
        return self.builder.bitcast(pointer, self.kind.as_pointer())

    def number(self, array: Any, place: int) -> Register:
        builder = self.builder
        index = ir.IntType(32)
        value = builder.load(self._pointer(array, place))
        value = builder.insert_element(self.nothing.value, value, index(0))
        first = ir.Constant(ir.VectorType(index, self.kind.count), None)
        return Register(builder, builder.shuffle_vector(value, value, first))

    def row(self, array: Any, row: int, start: Any = None) -> Register:
        return Register(self.builder, self.builder.load(self._vector(array, row, start), align=8))

    def write(self, value: Any, array: Any, row: int, start: Any = None) -> None:
        self.builder.store(self.nothing.like(value).value, self._vector(array, row, start), align=8)


def _reader(memory: Any, record: Recording, shared: Any, own: Any, at: Any, bars: Any) -> Any:
    places = {node: (memory.number, shared, i) for i, node in enumerate(record.shared)}
    places |= {node: (memory.row, bars, i) for i, node in enumerate(record.bars)}
    places |= {node: (memory.row, own, i, at) for i, node in enumerate(record.own)}  # type: ignore[misc]
    return lambda node: places[node][0](*places[node][1:])


def _forward(memory: Any, record: Recording, shared: Any, own: Any, at: Any, out: Any) -> None:
    values = evaluate(record.results, _reader(memory, record, shared, own, at, None))
    for row, value in enumerate(values):
        memory.write(value, out, row)


def _backward(
    memory: Any, record: Recording, shared: Any, own: Any, at: Any, bars: Any,
    shared_bars: Any, own_bars: Any,
) -> None:  # fmt: skip
    values = evaluate(record.slopes, _reader(memory, record, shared, own, at, bars))
    places: list[Any] = [(shared_bars, row) for row in range(len(record.shared))]
    places += [(own_bars, row, at) for row in range(len(record.own))]
    for value, place in zip(values, places, strict=True):
        memory.write(memory.row(*place) + value, *place)


def _in_kernels(run: Any) -> Callable[[Any], Any]:
    """Make the declared function call `run` on the formula's record and its other arguments."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args[1:], args[1:], strict=True)
        ]
        formula = signature.args[0].formula
        run(_Memory(builder, formula.width), formula.recording, *values)
        return context.get_dummy_value()

    def declare(typed: Any) -> Any:
        if not COMPILES:
            return lambda formula, *rest: run(_Arrays(formula.width), formula.recording, *rest)
        return intrinsic(functools.wraps(typed)(lambda *kinds: (typed(*kinds), build)))

    return declare


@_in_kernels(_forward)
def forward(typing: Any, formula: Any, shared: Any, own: Any, at: Any, out: Any) -> Any:
    """Write the results to the rows of `out`. The rows of `own` start at the flat place `at`."""
    return types.none(formula, shared, own, types.intp, out)


@_in_kernels(_backward)
def backward(
    typing: Any, formula: Any, shared: Any, own: Any, at: Any, bars: Any,
    shared_bars: Any, own_bars: Any,
) -> Any:  # fmt: skip
    """Add the inputs' cotangents, given the results' `bars`, to the last two arrays.

    `shared_bars` has a row of lanes for each shared input, and `own_bars` is laid out as `own` is.
    """
    return types.none(formula, shared, own, types.intp, bars, shared_bars, own_bars)
