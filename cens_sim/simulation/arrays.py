"""Array types and arithmetic shared by the generators."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Shape = tuple[int, ...]


def inner(X: Floats, beta: Floats) -> Floats:
    """Xβ over the last axis, without BLAS, whose rounding varies with its thread count."""
    return np.einsum("...ij,...j->...i", X, beta)
