"""The two passes over a caller's X: into the kernels' units, and back out to an objective."""

import math

from cens_sim.model.arrays import Floats, Ints
from cens_sim.solvers.compiled.jit import kernel


def read_only(array: Floats) -> Floats:
    """A view that no kernel can write to. Each kernel then needs only one compiled form."""
    view = array.view()
    view.setflags(write=False)
    return view


@kernel
def load_columns(X: Floats, columns: Floats, scale: Floats) -> None:
    """Set `columns` to Xᵀ, each scaled to about unit length by a power of two, and padded."""
    n, p = X.shape
    for column in range(p):
        scale[column] = 0.0
    for row in range(n):
        for column in range(p):
            scale[column] += abs(X[row, column])
    for column in range(p):
        exponent = math.frexp(scale[column] / math.sqrt(n))[1]
        scale[column] = factor = math.ldexp(1.0, -max(exponent, -1000))
        for row in range(n):
            columns[column, row] = factor * X[row, column]
        for row in range(n, columns.shape[1]):
            columns[column, row] = 0.0


@kernel
def mean_loss(
    X: Floats, y: Floats, limits: Floats, coef: Floats, support: Ints, intercept: float
) -> tuple[float, float]:
    """mean|y − max(limits, intercept + Xβ)|, and the mean size of the numbers summed in it."""
    loss = size = 0.0
    for row in range(len(y)):
        fitted = intercept
        for column in support:
            part = X[row, column] * coef[column]
            fitted += part
            size += abs(part)
        loss += abs(y[row] - max(limits[row], fitted))
        size += abs(y[row])
    return loss / len(y), size / len(y)
