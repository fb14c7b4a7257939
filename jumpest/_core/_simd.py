"""Arithmetic on eight doubles at once, for use inside kernels.

The filter's inner loops run over a few dozen numbers. At that length a loop that the
compiler vectorises spends its time in alias checks and scalar remainders, so these
loops name their vectors themselves. LLVM splits a vector into whatever registers the
processor has, which keeps the code portable. Nothing here checks bounds.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from jumpest._core._jit import COMPILES, kernel
from jumpest._core._typing import Complexes, Floats

LANES = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="jumpest.vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _shuffle(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INDEX, LANES), lanes))


def _as_vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """Pass vectors through, and copy each scalar into every lane."""
    vectors = []
    for kind, value in zip(kinds, values, strict=True):
        if kind != _vector:
            scalar = context.cast(builder, value, kind, types.float64)
            value = builder.insert_element(ir.Constant(_DOUBLES, None), scalar, _INDEX(0))
            value = _shuffle(builder, value, [0] * LANES)
        vectors.append(value)
    return vectors


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _DOUBLES.as_pointer())


def _is_contiguous(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (types.float64, "C")


def _reduction(combine: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        for half in (4, 2, 1):
            other = _shuffle(builder, value, [lane ^ half for lane in range(LANES)])
            value = combine(builder, value, other)
        return builder.extract_element(value, _INDEX(0))

    return types.float64(_vector), build


def _operation(in_numpy: Callable[..., Any]) -> Callable[[Any], Any]:
    """Declare an intrinsic, and the NumPy that stands in for it where nothing is compiled."""
    return intrinsic if COMPILES else lambda _: in_numpy


def _lanes(array: Floats, start: int) -> Floats:
    return array.reshape(-1)[start : start + LANES]


@_operation(lambda array, start: _lanes(array, start).copy())
def load(typing: Any, array: Any, start: Any) -> Any:
    """``load(array, start)``: the eight numbers from flat position `start` on."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return (_vector(array, types.intp), build) if _is_contiguous(array) else None


@_operation(lambda array, start, value: np.copyto(_lanes(array, start), value))
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """``store(array, start, value)``: write a vector, or eight copies of a scalar."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (vector,) = _as_vectors(context, builder, signature.args[2:], args[2:])
        builder.store(vector, _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return (types.none(array, types.intp, value), build) if _is_contiguous(array) else None


@_operation(lambda a, b: np.full(LANES, a * b))
def mul(typing: Any, a: Any, b: Any) -> Any:
    """``mul(a, b)``: a * b by lane. Either may be a scalar."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(*_as_vectors(context, builder, signature.args, args))

    return _vector(a, b), build


@_operation(lambda a, b: np.full(LANES, a / b))
def divide(typing: Any, a: Any, b: Any) -> Any:
    """``divide(a, b)``: a / b by lane. Either may be a scalar."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fdiv(*_as_vectors(context, builder, signature.args, args))

    return _vector(a, b), build


@_operation(lambda a, b, c: np.full(LANES, a * b + c))
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """``fma(a, b, c)``: a * b + c by lane. Any of them may be a scalar."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        return builder.call(fused, _as_vectors(context, builder, signature.args, args))

    return _vector(a, b, c), build


@_operation(np.sum)
def total(typing: Any, value: Any) -> Any:
    """``total(value)``: the sum of the lanes."""
    return _reduction(lambda builder, a, b: builder.fadd(a, b))


@_operation(np.max)
def peak(typing: Any, value: Any) -> Any:
    """``peak(value)``: the largest lane."""
    return _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@kernel
def aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(size + LANES)
    skip = (LANES - np.int64(raw.ctypes.data) // 8 % LANES) % LANES
    return raw[skip : skip + size]


def aligned_table(rows: int, columns: int) -> Floats:
    """`aligned_zeros` as a matrix, for `columns` a multiple of `LANES`.

    NumPy allocates it, not numba, because it asks for huge pages. Faulting in small ones
    would take a fifth of an evaluation.
    """
    raw = np.zeros(rows * columns + LANES)
    skip = -raw.ctypes.data // 8 % LANES
    return raw[skip : skip + rows * columns].reshape(rows, columns)


def in_blocks(rows: Complexes) -> Floats:
    """(rows, frequencies) as (blocks, real and imaginary rows, lanes), padded with the last."""
    count, blocks = rows.shape[1], -(-rows.shape[1] // LANES)
    padded = rows[:, np.minimum(np.arange(blocks * LANES), count - 1)]
    parts = np.ascontiguousarray(padded).view(float).reshape(len(rows), blocks, LANES, 2)
    return np.ascontiguousarray(parts.transpose(1, 0, 3, 2)).reshape(blocks, 2 * len(rows), LANES)


def out_of_blocks(blocks: Floats) -> Complexes:
    """The inverse of `in_blocks`, with its padding."""
    parts = blocks.transpose(1, 0, 2).reshape(blocks.shape[1], len(blocks) * LANES)
    return parts[0::2] + 1j * parts[1::2]
