"""Array types, and products and random numbers that give the same digits on every run."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Shape = tuple[int, ...]


def inner(X: Floats, beta: Floats) -> Floats:
    """Return Xβ over the last axis without BLAS, whose rounding varies with its thread count."""
    return np.einsum("...ij,...j->...i", X, beta)


def own_stream(seed: int = 0) -> np.random.Generator:
    """Return repeatable random numbers that are independent of any that a user has drawn.

    The user's data may well come from `default_rng(0)`, whose numbers would then echo them.
    """
    return np.random.default_rng([seed, *b"cens-sim"])
