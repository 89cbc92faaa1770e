"""Vectors of eight floats for Numba, and the operations on arrays that are built from them.

The tableau's rows are too short for LLVM's loop vectoriser, which spends its time in remainder
loops. Spelling the lanes out also fixes the order of every sum, whatever the CPU's vector width.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from cens_sim.model.arrays import Floats, Ints
from cens_sim.solvers.compiled.jit import keep_compact, step

LANES = 8
BLOCK_CELLS = 50_000  # of X, that NumPy is given at once
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    """Numba's type for a vector of eight floats, or of eight outcomes of a comparison."""


_numbers, _mask = _Lanes("lanes"), _Lanes("mask")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        element = ir.IntType(1) if kind == _mask else ir.DoubleType()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


def _shuffle(builder: Any, order: list[int], *vectors: Any) -> Any:
    return builder.shuffle_vector(vectors[0], vectors[-1], ir.VectorType(_INDEX, LANES)(order))


def _spread(builder: Any, value: Any) -> Any:
    """Emit code that copies a float into every entry of a SIMD vector. A vector is unchanged."""
    if isinstance(value.type, ir.VectorType):
        return value
    return _shuffle(builder, [0] * LANES, builder.insert_element(_VECTOR(None), value, _INDEX(0)))


def _call(builder: Any, name: str, *args: Any) -> Any:
    kind = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _lane_by_lane(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda _, builder, __, args: emit(builder, *(_spread(builder, arg) for arg in args))


def _define(operation: Any, result: _Lanes, emit: Callable[..., Any]) -> None:
    """Teach Numba a binary operator on SIMD vectors, of which one side may be a single float.

    `emit` generates its machine instruction, and `result` is the type that it returns.
    """
    sides = [(_Lanes, _Lanes), (_Lanes, types.float64), (types.float64, _Lanes)]
    for side in sides:
        lower_builtin(operation, *side)(_lane_by_lane(emit))

    def typer(a: Any, b: Any) -> Any:
        return result if isinstance(a, _Lanes) or isinstance(b, _Lanes) else None

    type_callable(operation)(lambda _: typer)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _choice(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


_define(operator.add, _numbers, ir.IRBuilder.fadd)
_define(operator.sub, _numbers, ir.IRBuilder.fsub)
_define(operator.mul, _numbers, ir.IRBuilder.fmul)
_define(operator.truediv, _numbers, ir.IRBuilder.fdiv)
_define(operator.lt, _mask, _comparison("<"))
_define(operator.le, _mask, _comparison("<="))
_define(operator.gt, _mask, _comparison(">"))
_define(operator.ge, _mask, _comparison(">="))
_define(operator.and_, _mask, ir.IRBuilder.and_)
_define(operator.xor, _mask, ir.IRBuilder.xor)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    keep_compact(builder)
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Read array[start : start + 8] from a contiguous array, as one SIMD vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _numbers(array, types.intp), emit


@intrinsic
def load_column(_: Any, matrix: Any, start: Any, column: Any) -> Any:
    """Read matrix[start : start + 8, column] as a SIMD vector, repeating the last row if short."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, (_, start, column) = context.make_array(matrix)(context, builder, args[0]), args
        rows, width = cgutils.unpack_tuple(builder, array.shape)
        vector, last = _VECTOR(None), builder.sub(rows, rows.type(1))
        for lane in range(LANES):
            row = builder.add(start, start.type(lane))
            row = builder.select(builder.icmp_signed("<", row, last), row, last)
            cell = builder.gep(array.data, [builder.add(builder.mul(row, width), column)])
            vector = builder.insert_element(vector, builder.load(cell), _INDEX(lane))
        return vector

    return _numbers(matrix, types.intp, types.intp), emit


@intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """Write a SIMD vector of eight floats to array[start : start + 8] in a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, types.intp, _numbers), emit


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Return a vector in which every entry is this number."""
    return _numbers(types.float64), _lane_by_lane(lambda builder, vector: vector)


@intrinsic
def lane_numbers(_: Any) -> Any:
    """Return the SIMD vector of the eight floats 0, 1, … 7."""
    return _numbers(), _lane_by_lane(lambda _: _VECTOR([float(i) for i in range(LANES)]))


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a·b + c for each entry, in one instruction where the processor has it."""
    name = f"llvm.fmuladd.v{LANES}f64"
    return _numbers(a, b, c), _lane_by_lane(lambda builder, *args: _call(builder, name, *args))


@intrinsic
def product_error(_: Any, a: Any, b: Any) -> Any:
    """Return the exact rounding error in the floating-point product a·b, for each entry."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return _call(builder, f"llvm.fma.v{LANES}f64", a, b, builder.fneg(builder.fmul(a, b)))

    return _numbers(a, b), _lane_by_lane(emit)


@intrinsic
def magnitude(_: Any, vector: Any) -> Any:
    """Return the absolute value of each entry."""
    name = f"llvm.fabs.v{LANES}f64"
    return _numbers(_numbers), _lane_by_lane(lambda builder, x: _call(builder, name, x))


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    return _numbers(_mask, a, b), _lane_by_lane(ir.IRBuilder.select)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return _numbers(a, b), _lane_by_lane(_choice(">"))


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _numbers(a, b), _lane_by_lane(_choice("<"))


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    """Return whether any entry of a SIMD vector of comparisons is true."""

    def emit(builder: Any, mask: Any) -> Any:
        bits = builder.bitcast(mask, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_mask), _lane_by_lane(emit)


def _fold(builder: Any, combine: Any, vector: Any, halves: tuple[int, ...] = (4, 2, 1)) -> Any:
    """Emit code that reduces a SIMD vector by `combine`, pairwise and in a fixed order."""
    for half in halves:
        other = _shuffle(builder, [i ^ half for i in range(LANES)], vector)
        vector = combine(builder, vector, other)
    return vector


def _reduction(combine: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        return builder.extract_element(_fold(builder, combine, vector), _INDEX(0))

    return types.float64(_numbers), _lane_by_lane(emit)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    return _reduction(ir.IRBuilder.fadd)


@intrinsic
def greatest(_: Any, vector: Any) -> Any:
    return _reduction(_choice(">"))


@intrinsic
def least(_: Any, vector: Any) -> Any:
    return _reduction(_choice("<"))


@intrinsic
def totals(_: Any, a: Any, b: Any) -> Any:
    """Return the sum of a's entries and the sum of b's, in the time that one sum takes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        low, high = [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]
        sums = builder.fadd(_shuffle(builder, low, *args), _shuffle(builder, high, *args))
        sums = _fold(builder, ir.IRBuilder.fadd, sums, halves=(2, 1))
        pair = [builder.extract_element(sums, _INDEX(lane)) for lane in (0, 4)]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(types.float64, 2)(_numbers, _numbers), emit


@step
def dot(a: Floats, b: Floats) -> float:
    sums = splat(0.0)
    for i in range(0, len(a), LANES):
        sums = fma(load(a, i), load(b, i), sums)
    return total(sums)


@step
def absolute_dot(a: Floats, b: Floats) -> float:
    """Return Σ |a_i·b_i|, to which the rounding error of a dot product is proportional."""
    sums = splat(0.0)
    for i in range(0, len(a), LANES):
        sums = sums + magnitude(load(a, i) * load(b, i))
    return total(sums)


@step
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    """Add factor·source to the target, in place."""
    for i in range(0, len(target), LANES):
        store(target, i, fma(factor, load(source, i), load(target, i)))


@step
def add_combination(target: Floats, factors: Floats, matrix: Floats, rows: Ints) -> None:
    """Add Σ_k factors[k]·matrix[rows[k]] to the target, four rows in each pass over it."""
    whole = len(rows) - len(rows) % 4
    for k in range(0, whole, 4):
        a, b, c, d = matrix[rows[k]], matrix[rows[k + 1]], matrix[rows[k + 2]], matrix[rows[k + 3]]
        fa, fb, fc, fd = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
        for i in range(0, len(target), LANES):
            sums = fma(fb, load(b, i), fma(fa, load(a, i), load(target, i)))
            store(target, i, fma(fd, load(d, i), fma(fc, load(c, i), sums)))
    for k in range(whole, len(rows)):
        add_multiple(target, factors[k], matrix[rows[k]])


@step
def first_greatest(values: Floats, count: int, floor: float) -> int:
    """Return the index of the greatest of the first `count` values, or −1 if it is ≤ `floor`."""
    best, places = splat(floor), splat(-1.0)
    for i in range(0, count, LANES):
        value, place = load(values, i), lane_numbers() + float(i)
        better = (value > best) & (place < float(count))
        best, places = where(better, value, best), where(better, place, places)
    return int(least(where(best >= greatest(best), places, np.inf)))


@step
def assign(target: Floats, source: Floats) -> None:
    """Copy one vector of floats into another."""
    for i in range(0, len(target), LANES):
        store(target, i, load(source, i))


@step
def fill(target: Any, value: Any) -> None:
    """Set every entry of an array of any length or type. Numba's own version compiles slowly."""
    for i in range(len(target)):
        target[i] = value


@step
def copy(target: Any, source: Any) -> None:
    """Copy into an array of any length or type. Numba's own version may allocate."""
    for i in range(len(target)):
        target[i] = source[i]


def padded(length: int) -> int:
    """Round a length up to a multiple of 8, the number of floats in a SIMD vector."""
    return -(-length // LANES) * LANES


def pad(values: Floats, at_least: int = 0) -> Floats:
    """Return a copy with at least `at_least` zeros appended, to a length that 8 divides."""
    longer = np.zeros(padded(len(values) + at_least))
    longer[: len(values)] = values
    return longer


def column_blocks(p: int, n: int) -> list[slice]:
    """Split p columns of n cells into blocks, so that work on one needs little memory."""
    width = 1 + BLOCK_CELLS // n
    return [slice(first, min(first + width, p)) for first in range(0, p, width)]


def aligned_empty(*shape: int) -> Floats:
    """Return an uninitialised float array that starts on a 64-byte boundary, for quick access."""
    size = math.prod(shape)
    buffer = np.empty(size + LANES)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(buffer.data)) // 8 % LANES
    return buffer[start : start + size].reshape(shape)
