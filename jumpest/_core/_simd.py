"""Arithmetic on eight doubles at once, for use inside kernels.

The filter's inner loops run over a few dozen numbers. At that length a loop that the
compiler vectorises spends its time in alias checks and scalar remainders, so these
loops name their vectors themselves. LLVM splits a vector into whatever registers the
processor has, which keeps the code portable. Nothing here checks bounds.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, register_model

from jumpest._core._jit import COMPILES, kernel
from jumpest._core._typing import Complexes, Floats

LANES = 8
_DOUBLE_BYTES = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)

# An intrinsic gives its signature and a generator of its code, or None for unsuitable types.
_Definition: TypeAlias = tuple[Signature, Callable[..., ir.Value]] | None


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="jumpest.vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _shuffle(builder: ir.IRBuilder, value: ir.Value, lanes: list[int]) -> ir.Value:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INDEX, LANES), lanes))


def _as_vectors(
    context: BaseContext,
    builder: ir.IRBuilder,
    kinds: Sequence[types.Type],
    values: Sequence[ir.Value],
) -> list[ir.Value]:
    """Pass vectors through, and copy each scalar into every lane."""
    vectors = []
    for kind, value in zip(kinds, values, strict=True):
        if kind != _vector:
            scalar = context.cast(builder, value, kind, types.float64)
            value = builder.insert_element(ir.Constant(_DOUBLES, None), scalar, _INDEX(0))
            value = _shuffle(builder, value, [0] * LANES)
        vectors.append(value)
    return vectors


def _address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _DOUBLES.as_pointer())


def _is_contiguous(array: types.Type) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (types.float64, "C")


def _reduction(combine: Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value]) -> _Definition:
    """An intrinsic that combines all the lanes into one number, by halving the vector."""

    def codegen(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        value = args[0]
        for half in (4, 2, 1):
            other = _shuffle(builder, value, [lane ^ half for lane in range(LANES)])
            value = combine(builder, value, other)
        return builder.extract_element(value, _INDEX(0))

    return types.float64(_vector), codegen


def _vector_intrinsic(in_numpy: Callable[..., Any]) -> Callable[[Any], Any]:
    """Declare an intrinsic, and the NumPy that stands in for it where nothing is compiled."""
    return intrinsic if COMPILES else lambda _: in_numpy


def _lanes(array: Floats, start: int) -> Floats:
    return array.reshape(-1)[start : start + LANES]


@_vector_intrinsic(lambda array, start: _lanes(array, start).copy())
def load(typing: Context, array: types.Type, start: types.Type) -> _Definition:
    """``load(array, start)``: the eight numbers from flat position `start` on."""

    def codegen(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.load(_address(context, builder, signature, args), align=_DOUBLE_BYTES)

    return (_vector(array, types.intp), codegen) if _is_contiguous(array) else None


@_vector_intrinsic(lambda array, start, value: np.copyto(_lanes(array, start), value))
def store(typing: Context, array: types.Type, start: types.Type, value: types.Type) -> _Definition:
    """``store(array, start, value)``: write a vector, or eight copies of a scalar."""

    def codegen(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        (vector,) = _as_vectors(context, builder, signature.args[2:], args[2:])
        builder.store(vector, _address(context, builder, signature, args), align=_DOUBLE_BYTES)
        return context.get_dummy_value()

    return (types.none(array, types.intp, value), codegen) if _is_contiguous(array) else None


@_vector_intrinsic(lambda a, b: np.full(LANES, a * b))
def mul(typing: Context, a: types.Type, b: types.Type) -> _Definition:
    """``mul(a, b)``: a * b by lane. Either may be a scalar."""

    def codegen(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.fmul(*_as_vectors(context, builder, signature.args, args))

    return _vector(a, b), codegen


@_vector_intrinsic(lambda a, b: np.full(LANES, a / b))
def divide(typing: Context, a: types.Type, b: types.Type) -> _Definition:
    """``divide(a, b)``: a / b by lane. Either may be a scalar."""

    def codegen(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.fdiv(*_as_vectors(context, builder, signature.args, args))

    return _vector(a, b), codegen


@_vector_intrinsic(lambda a, b, c: np.full(LANES, a * b + c))
def fma(typing: Context, a: types.Type, b: types.Type, c: types.Type) -> _Definition:
    """``fma(a, b, c)``: a * b + c by lane. Any of them may be a scalar."""

    def codegen(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        return builder.call(fused, _as_vectors(context, builder, signature.args, args))

    return _vector(a, b, c), codegen


@_vector_intrinsic(np.sum)
def total(typing: Context, value: types.Type) -> _Definition:
    """``total(value)``: the sum of the lanes."""
    return _reduction(lambda builder, a, b: builder.fadd(a, b))


@_vector_intrinsic(np.max)
def lane_max(typing: Context, value: types.Type) -> _Definition:
    """``lane_max(value)``: the largest lane."""
    return _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@kernel
def aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(size + LANES)
    skip = (LANES - np.int64(raw.ctypes.data) // _DOUBLE_BYTES % LANES) % LANES
    return raw[skip : skip + size]


def aligned_table(rows: int, columns: int) -> Floats:
    """`aligned_zeros` as a matrix, for `columns` a multiple of `LANES`.

    NumPy allocates it, not numba, because it asks for huge pages. Faulting in small ones
    would take a fifth of an evaluation.
    """
    raw = np.zeros(rows * columns + LANES)
    skip = -raw.ctypes.data // _DOUBLE_BYTES % LANES
    return raw[skip : skip + rows * columns].reshape(rows, columns)


def in_blocks(rows: Complexes) -> Floats:
    """(rows, frequencies) as (blocks, real and imaginary rows, lanes), padded with the last."""
    count = rows.shape[1]
    blocks = math.ceil(count / LANES)
    padded = rows[:, np.minimum(np.arange(blocks * LANES), count - 1)]
    parts = np.ascontiguousarray(padded).view(float).reshape(len(rows), blocks, LANES, 2)
    return np.ascontiguousarray(parts.transpose(1, 0, 3, 2)).reshape(blocks, 2 * len(rows), LANES)


def out_of_blocks(blocks: Floats) -> Complexes:
    """The inverse of `in_blocks`, with its padding."""
    parts = blocks.transpose(1, 0, 2).reshape(blocks.shape[1], len(blocks) * LANES)
    return parts[0::2] + 1j * parts[1::2]
