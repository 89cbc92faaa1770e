"""Vectors of eight floats for Numba.

The tableau's rows are too short for LLVM's loop vectoriser, which spends its time in remainder
loops. Spelling the lanes out also fixes the order of every sum, whatever the CPU's vector width.
All arrays passed here are contiguous, with a length that is a multiple of `LANES`.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from cens_sim.model.arrays import Floats, Ints
from cens_sim.solvers.compiled.jit import step

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _LanesType()


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _shuffle(builder: Any, order: list[int], *vectors: Any) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), order)
    return builder.shuffle_vector(vectors[0], vectors[-1], mask)


def _fold(builder: Any, sums: Any, halves: tuple[int, ...]) -> Any:
    for half in halves:
        sums = builder.fadd(sums, _shuffle(builder, [i ^ half for i in range(LANES)], sums))
    return sums


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """array[start : start + LANES]"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _lanes(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """array[start : start + LANES] = vector"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, types.intp, _lanes), emit


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), args[0], ir.IntType(32)(0))
        return _shuffle(builder, [0] * LANES, first)

    return _lanes(types.float64), emit


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, lane by lane, fused where the CPU can."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        name = f"llvm.fmuladd.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return _lanes(_lanes, _lanes, _lanes), emit


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, by halving."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(_fold(builder, args[0], (4, 2, 1)), ir.IntType(32)(0))

    return types.float64(_lanes), emit


@intrinsic
def totals(_: Any, a: Any, b: Any) -> Any:
    """(total(a), total(b)), for the price of one."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        low, high = [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]
        sums = builder.fadd(_shuffle(builder, low, *args), _shuffle(builder, high, *args))
        sums = _fold(builder, sums, halves=(2, 1))
        pair = [builder.extract_element(sums, ir.IntType(32)(lane)) for lane in (0, 4)]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(types.float64, 2)(_lanes, _lanes), emit


@step
def dot(a: Floats, b: Floats) -> float:
    sums = splat(0.0)
    for i in range(0, len(a), LANES):
        sums = fma(load(a, i), load(b, i), sums)
    return total(sums)


@step
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    """target += factor·source"""
    factors = splat(factor)
    for i in range(0, len(target), LANES):
        store(target, i, fma(factors, load(source, i), load(target, i)))


@step
def add_combination(target: Floats, factors: Floats, matrix: Floats, rows: Ints) -> None:
    """target += Σ_k factors[k]·matrix[rows[k]], four rows to each pass over the target."""
    whole = len(rows) - len(rows) % 4
    for k in range(0, whole, 4):
        a, b, c, d = matrix[rows[k]], matrix[rows[k + 1]], matrix[rows[k + 2]], matrix[rows[k + 3]]
        fa, fb, fc, fd = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
        for i in range(0, len(target), LANES):
            sums = fma(splat(fb), load(b, i), fma(splat(fa), load(a, i), load(target, i)))
            store(target, i, fma(splat(fd), load(d, i), fma(splat(fc), load(c, i), sums)))
    for k in range(whole, len(rows)):
        add_multiple(target, factors[k], matrix[rows[k]])


@step
def copy(target: Any, source: Any) -> None:
    """target[:] = source, for vectors of any length. Numba's own version may allocate."""
    for i in range(len(target)):
        target[i] = source[i]


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


def aligned_empty(*shape: int) -> Floats:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    buffer = np.empty(size + LANES)
    start = -buffer.ctypes.data // 8 % LANES
    return buffer[start : start + size].reshape(shape)
