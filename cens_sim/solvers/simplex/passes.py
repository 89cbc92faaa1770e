"""The passes over a caller's data: into the kernels' units, and back out to residuals."""

import math

import numpy as np

from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.model.loss import Terms
from cens_sim.solvers.compiled.jit import kernel, step
from cens_sim.solvers.compiled.lanes import (
    LANES,
    load,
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
    """Scale by a power of two to Σ|x_i| ≈ √n. Returns the factor, and if x is outlying.

    It is where a few cells, or a shift that all of them share, drown what tells the rows apart.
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


@kernel
def load_terms(terms: Terms, weights: Floats, centre: float, scale: float, out: Floats) -> None:
    """Set the rows of `out` to y and the limit, centred and scaled, and to the weighted slopes."""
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
    """Set `columns` to (sign·(X[rows] − centre))ᵀ, then the intercept if there is room, normalised.

    Marks the columns that are outlying, and returns whether any is.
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
def _subtract(a: float, b: float) -> tuple[float, float]:
    """a − b, and what rounding took from it (Knuth's two-sum)."""
    difference = a - b
    part = difference - a
    return difference, (a - (difference - part)) - (b + part)


@kernel
def exact_residuals(X: Floats, coef: Floats, support: Ints, intercept: float, y: Floats) -> None:
    """y −= intercept + Xβ, in thrice the working precision, so that no cancellation shows."""
    for row in range(len(y)):
        residual, lost = _subtract(y[row], intercept)
        lost_again = 0.0
        for column in support:
            x, beta = X[row, column], coef[column]
            residual, error = _subtract(residual, x * beta)
            lost, first = _subtract(lost, -error)
            lost, second = _subtract(lost, product_error(x, beta))
            lost_again += first + second
        y[row] = residual + lost + lost_again
