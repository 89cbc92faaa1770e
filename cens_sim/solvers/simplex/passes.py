"""Compiled passes over the caller's data: centring and scaling them, and exact residuals."""

import math
from typing import Any

import numpy as np

from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.model.loss import Terms
from cens_sim.solvers.compiled.jit import kernel, step
from cens_sim.solvers.compiled.vectors import (
    LANES,
    load,
    load_column,
    magnitude,
    product_error,
    splat,
    store,
    total,
    where,
)

SMALL = 1e-4  # of a column's mean size: if an eighth of its cells are below it, it has outliers
DUST = 1e-9  # a minority of small cells below this are zeros but for rounding, like cos(π/2)
NEARLY_CONSTANT = 1e-13, 1e-8  # a column's relative spread: more than rounding, but barely
HUGE = 1e100  # stands in for overflow
BLOCK = 64  # rows transposed at once, so that they stay in the cache


@step
def normalise(x: Floats) -> tuple[float, bool]:
    """Scale a column in place to Σ|x_i| ≈ √n. Return the factor, and whether it is ill-scaled.

    The factor is a power of two. A column is ill-scaled if a few huge entries dwarf the others, or
    if it is constant to eight digits or more without being constant.
    """
    sizes = nonzero = small = dust = spread = splat(0.0)
    first = splat(abs(x[0]))
    for i in range(0, len(x), LANES):
        size = magnitude(load(x, i))
        sizes, nonzero = sizes + size, nonzero + where(size > 0.0, 1.0, 0.0)
    factor = math.ldexp(1.0, -max(math.frexp(total(sizes) / math.sqrt(len(x)))[1], -1000))
    threshold = SMALL * total(sizes) / total(nonzero)
    for i in range(0, len(x), LANES):
        size = magnitude(load(x, i))
        is_small = where((size > 0.0) & (size < threshold), 1.0, 0.0)
        small, dust = small + is_small, dust + where(size < DUST, is_small, 0.0)
        spread = spread + where(size > 0.0, magnitude(size - first), 0.0)
        store(x, i, factor * load(x, i))
    excused = total(dust) if 2 * total(dust) <= total(nonzero) else 0.0
    shifted = NEARLY_CONSTANT[0] * total(sizes) < total(spread) < NEARLY_CONSTANT[1] * total(sizes)
    return factor, shifted or 8 * (total(small) - excused) > total(nonzero)


def keeps_digits(value: Any, centre: float) -> Any:
    """Return whether `value − centre` can be computed without losing the value's own digits."""
    size, scale = abs(value), abs(centre)
    is_exact = (value - centre + centre == value) & ((size == 0) | (size > 1e-6 * scale))
    return is_exact | (size >= scale / 16)


_keeps_digits = step(keeps_digits)


@kernel
def drop_harmful_centres(X: Floats, stride: int, centres: Floats) -> None:
    """Set to 0, in place, each of the `centres` that cannot safely be subtracted from its column.

    It is unsafe if rounding would lose the digits of an entry of X, or those of the centre itself.
    Only every `stride`-th row is looked at.
    """
    for row in range(0, len(X), stride):
        for column in range(len(centres)):
            value, centre = X[row, column], centres[column]
            is_safe = _keeps_digits(value, centre) & (1e-9 * abs(value) < abs(centre))
            centres[column] = centre if is_safe else 0.0


@kernel
def load_terms(terms: Terms, weights: Floats, centre: float, scale: float, out: Floats) -> None:
    """Fill the four rows of `out` with the response's side of Powell's loss, for the solver.

    They are y and the censoring limit, both centred and scaled, and then the weights of a positive
    and of a negative residual, each times its observation's weight.
    """
    for i in range(len(terms.row)):
        shift, weight = terms.sign[i] * centre, weights[terms.row[i]]
        out[0, i] = min(max((terms.y[i] - shift) * scale, -HUGE), HUGE)
        out[1, i] = (terms.limit[i] - shift) * scale
        out[2, i], out[3, i] = weight * terms.under[i], weight * terms.over[i]


@kernel
def load_columns(
    X: Floats,
    rows: Ints,
    sign: Floats,
    centre: Floats,
    columns: Floats,
    scale: Floats,
    outlying: Flags,
) -> bool:
    """Fill `columns` with the centred and scaled Xᵀ, and return whether any column has outliers.

    Before scaling its entries are sign·(X[rows] − centre). If it has one more row than X has
    columns, that is the intercept. Each scale factor goes in `scale`, and each column's flag for
    outliers in `outlying`.
    """
    n, p = len(rows), X.shape[1]
    for first in range(0, n, BLOCK):
        for column in range(p):
            source, target, middle = X[:, column], columns[column], centre[column]
            # Unsigned, so that no index is checked for counting from the end.
            for i in range(np.uint64(first), np.uint64(min(first + BLOCK, n))):
                target[i] = sign[i] * (source[np.uint64(rows[i])] - middle)
    found = False
    for column in range(len(columns)):
        for i in range(n if column < p else 0, columns.shape[1]):
            columns[column, i] = sign[i] if i < n else 0.0
        scale[column], outlying[column] = normalise(columns[column])
        found |= outlying[column]
    return found


@step
def _subtract(a: Any, b: Any) -> tuple[Any, Any]:
    """Return a − b and the exact rounding error in it, by Knuth's two-sum."""
    difference = a - b
    part = difference - a
    return difference, (a - (difference - part)) - (b + part)


@kernel
def exact_residuals(X: Floats, coef: Floats, support: Ints, intercept: float, y: Floats) -> None:
    """Overwrite y with the residuals y − intercept − Xβ, in thrice the working precision.

    `support` lists the non-zero coefficients. y must be padded to a length that 8 divides.
    """
    for i in range(0, len(y), LANES):
        residual, lost = _subtract(load(y, i), splat(intercept))
        lost_again = splat(0.0)
        for column in support:
            x, beta = load_column(X, i, column), coef[column]
            residual, error = _subtract(residual, x * beta)
            lost, first = _subtract(lost, 0.0 - error)
            lost, second = _subtract(lost, product_error(x, beta))
            lost_again = lost_again + (first + second)
        store(y, i, residual + lost + lost_again)
