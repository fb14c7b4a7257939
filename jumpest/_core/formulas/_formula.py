"""A formula as an argument of a kernel, which runs it by `forward` and `backward`.

A formula has two kinds of input. The `shared` ones are single numbers, the same in every lane. The
`varying` ones are rows of `width` lanes. Arrays are contiguous doubles, and are read flat. Nothing
here checks bounds. An array that is written must not overlap one that is read.

The adjoint of a variable is the derivative of the final scalar by it, as in reverse-mode automatic
differentiation.
"""

import functools
import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from jumpest._core._jit import COMPILES
from jumpest._core._simd import LANES
from jumpest._core._typing import Floats
from jumpest._core.formulas._expressions import (
    Expression,
    Operand,
    QuadratureNodes,
    adjoints,
    evaluate,
)
from jumpest._core.formulas._registers import Register

# The names of an array's rows, in order.
Layout = tuple[Hashable, ...]


class Inputs:
    """The inputs that one array holds, by the names of its `layout`."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._by_name = {name: Expression() for name in layout}
        self.in_order = list(self._by_name.values())

    def __getitem__(self, name: Hashable) -> Expression:
        return self._by_name[name]


class Recording(NamedTuple):
    """A formula's inputs and results, and the inputs' adjoints in terms of the results'."""

    shared: list[Expression]
    varying: list[Expression]
    results: list[Operand]
    result_adjoints: list[Expression]
    input_adjoints: list[Operand]


@dataclass(frozen=True)
class Formula:
    """``function(form, shared, varying)``, which reads two `Inputs` and gives a list of results.

    `form` is all that is known before compiling. It determines both layouts, and its repr must be
    the same in every process. A kernel is compiled once for each formula.
    """

    function: Callable[[Any, Inputs, Inputs], list[Operand]]
    form: Hashable
    width: int = LANES
    shared: Layout = field(default=(), compare=False)
    varying: Layout = field(default=(), compare=False)

    @property
    def recording(self) -> Recording:
        """What the function does."""
        return _record(self)

    @property
    def _numba_type_(self) -> "_FormulaType":
        return _type_of(self)


@functools.cache
def _record(formula: Formula) -> Recording:
    shared = Inputs(formula.shared)
    varying = Inputs(formula.varying)
    results = formula.function(formula.form, shared, varying)
    result_adjoints = [Expression() for _ in results]
    input_adjoints = adjoints(results, result_adjoints, shared.in_order + varying.in_order)
    return Recording(shared.in_order, varying.in_order, results, result_adjoints, input_adjoints)


class _FormulaType(types.Dummy):
    """The type's name identifies the formula, so no value is passed at run time."""


register_model(_FormulaType)(models.OpaqueModel)
unbox(_FormulaType)(lambda kind, value, call: NativeValue(call.context.get_dummy_value()))

# numba pickles types into its cache. They hold a name alone, so reading that imports nothing.
_FORMULAS_BY_TYPE_NAME: dict[str, Formula] = {}


@functools.cache
def _type_of(formula: Formula) -> _FormulaType:
    function = formula.function
    text = f"{function.__module__}.{function.__qualname__} {formula.form} {formula.width}"
    name = f"formula_{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    _FORMULAS_BY_TYPE_NAME[name] = formula
    return _FormulaType(name)


class _NumpyMemory:
    """Reads and writes rows with NumPy, where nothing is compiled."""

    def __init__(self, width: int) -> None:
        self.width = width

    def constants(self, values: Floats) -> Floats:
        return values

    def number(self, array: Floats, position: int) -> float:
        return array.reshape(-1)[position]

    def row(self, array: Floats, row: int, offset: int = 0) -> Floats:
        return array.reshape(-1)[offset + row * self.width :][: self.width]

    def write(self, value: Operand, array: Floats, row: int, offset: int = 0) -> None:
        self.row(array, row, offset)[:] = value


class _LLVMMemory:
    """The same as LLVM instructions. An array is a pointer to its first number."""

    def __init__(self, builder: ir.IRBuilder, width: int) -> None:
        self.builder = builder
        self.vector_type = ir.VectorType(ir.DoubleType(), width)
        self.zero = Register(builder, ir.Constant(self.vector_type, None))

    def _pointer(self, array: ir.Value, position: int, offset: ir.Value = None) -> ir.Value:
        array = array if offset is None else self.builder.gep(array, [offset])
        return self.builder.gep(array, [ir.IntType(64)(position)])

    def _row_pointer(self, array: ir.Value, row: int, offset: ir.Value) -> ir.Value:
        pointer = self._pointer(array, row * self.vector_type.count, offset)
        return self.builder.bitcast(pointer, self.vector_type.as_pointer())

    def constants(self, values: Floats) -> Register:
        vector_type = ir.VectorType(ir.DoubleType(), len(values))
        return Register(self.builder, ir.Constant(vector_type, values.tolist()))

    def number(self, array: ir.Value, position: int) -> Register:
        builder = self.builder
        index = ir.IntType(32)
        value = builder.load(self._pointer(array, position))
        value = builder.insert_element(self.zero.value, value, index(0))
        first_lane = ir.Constant(ir.VectorType(index, self.vector_type.count), None)
        return Register(builder, builder.shuffle_vector(value, value, first_lane))

    def row(self, array: ir.Value, row: int, offset: ir.Value = None) -> Register:
        pointer = self._row_pointer(array, row, offset)
        return Register(self.builder, self.builder.load(pointer, align=8))

    def write(self, value: Operand, array: ir.Value, row: int, offset: ir.Value = None) -> None:
        pointer = self._row_pointer(array, row, offset)
        self.builder.store(self.zero.like(value).value, pointer, align=8)


_Memory = _NumpyMemory | _LLVMMemory
# An argument of a kernel: a NumPy array or an int, or the LLVM value of one, which has no type.
_Argument = Any


def _input_reader(
    memory: _Memory, record: Recording, shared: _Argument, varying: _Argument, offset: _Argument,
    result_adjoints: _Argument = None,
) -> Callable[[Expression], Operand]:  # fmt: skip
    """A function that loads an input."""
    loaders: dict[Expression, Callable[[], Operand]] = {}
    for position, node in enumerate(record.shared):
        loaders[node] = functools.partial(memory.number, shared, position)
    for row, node in enumerate(record.varying):
        loaders[node] = functools.partial(memory.row, varying, row, offset)
    for row, node in enumerate(record.result_adjoints):
        loaders[node] = functools.partial(memory.row, result_adjoints, row)

    def read(node: Expression) -> Operand:
        return (
            memory.constants(node.values) if isinstance(node, QuadratureNodes) else loaders[node]()
        )

    return read


def _forward(
    memory: _Memory, record: Recording, shared: _Argument, varying: _Argument, offset: _Argument,
    out: _Argument,
) -> None:  # fmt: skip
    read = _input_reader(memory, record, shared, varying, offset)
    for row, value in evaluate(record.results, read):
        memory.write(value, out, row)


def _backward(
    memory: _Memory, record: Recording, shared: _Argument, varying: _Argument, offset: _Argument,
    result_adjoints: _Argument, shared_adjoints: _Argument, varying_adjoints: _Argument,
) -> None:  # fmt: skip
    read = _input_reader(memory, record, shared, varying, offset, result_adjoints)
    for position, value in evaluate(record.input_adjoints, read):
        if not isinstance(record.input_adjoints[position], Expression):
            # No result depends on this input.
            continue
        if (row := position - len(record.shared)) < 0:
            memory.write(memory.row(shared_adjoints, position) + value, shared_adjoints, position)
        else:
            total = memory.row(varying_adjoints, row, offset) + value
            memory.write(total, varying_adjoints, row, offset)


def _intrinsic_of(run: Callable[..., None]) -> Callable[[Callable[..., Any]], Any]:
    """Make the declared function call `run` on the formula's record and its other arguments."""

    def generate(
        context: Any, builder: ir.IRBuilder, signature: Any, args: Sequence[ir.Value]
    ) -> ir.Value:
        values = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args[1:], args[1:], strict=True)
        ]
        formula = _FORMULAS_BY_TYPE_NAME[signature.args[0].name]
        run(_LLVMMemory(builder, formula.width), formula.recording, *values)
        return context.get_dummy_value()

    def interpret(formula: Formula, *arguments: _Argument) -> None:
        run(_NumpyMemory(formula.width), formula.recording, *arguments)

    def declare(signature_of: Callable[..., Any]) -> Any:
        if not COMPILES:
            return interpret
        wraps = functools.wraps(signature_of)
        return intrinsic(wraps(lambda *kinds: (signature_of(*kinds), generate)))

    return declare


# These two declare the intrinsics to numba, which calls them with the types of their arguments.


@_intrinsic_of(_forward)
def forward(typing: Any, formula: Any, shared: Any, varying: Any, offset: Any, out: Any) -> Any:
    """Write the results to the rows of `out`. The rows of `varying` start at the flat `offset`."""
    return types.none(formula, shared, varying, types.intp, out)


@_intrinsic_of(_backward)
def backward(
    typing: Any, formula: Any, shared: Any, varying: Any, offset: Any, result_adjoints: Any,
    shared_adjoints: Any, varying_adjoints: Any,
) -> Any:  # fmt: skip
    """Add the inputs' adjoints, given the results', to the last two arrays.

    `shared_adjoints` has a row of lanes for each shared input. `varying_adjoints` is laid out as
    `varying` is.
    """
    return types.none(
        formula, shared, varying, types.intp, result_adjoints, shared_adjoints, varying_adjoints
    )
