"""Checks of the solvers' arguments. Each returns a clean value, or raises a ValueError."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from cens_sim.model.arrays import Floats
from cens_sim.model.response import Response


def _finite(name: str, values: ArrayLike, or_else: float | None = None) -> Floats:
    """Return the values as floats. Refuse NaN, and any infinity other than `or_else`."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; drop or fill them first")
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        array = array.astype(np.float64, order="C", copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a dense array of real numbers: {error}") from None
    finite = np.isfinite(array) if or_else is None else np.isfinite(array) | (array == or_else)
    if np.count_nonzero(finite) < finite.size:
        place = np.unravel_index(np.argmin(finite), array.shape)
        where = f"{name}[{', '.join(map(str, place))}]" if place else name
        kind = "NaN" if np.isnan(array[place]) else "infinite"
        raise ValueError(f"{name} must be finite, but {where} is {kind}")
    return array


def _one_each(name: str, array: Floats, count: int, of: str) -> Floats:
    """Return the array if it has one entry for each of X's `count` rows or columns."""
    if array.shape != (count,):
        raise ValueError(f"{name} has shape {array.shape}, but X has {count} {of}")
    return array


def check_data(X: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    matrix = _finite("X", X)
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(f"X must have shape (n, p) with n, p ≥ 1, not {matrix.shape}")
    return matrix, _one_each("y", _finite("y", y), len(matrix), "rows")


def spread(name: str, values: ArrayLike, rows: int, or_else: float | None = None) -> Floats:
    """Return one value for each row, given either that or a single number for all rows."""
    array = _finite(name, values, or_else)
    return _one_each(name, array, rows, "rows") if array.ndim else np.full(rows, array)


def as_stored(limits: Floats, y: ArrayLike) -> Floats:
    """Return the censoring limits, each replaced by its row's y if they differ only by y's dtype.

    A float32 response at a limit of 0.1 then still counts as censored.
    """
    response = np.asarray(y)
    if response.dtype not in (np.float16, np.float32):
        return limits
    with np.errstate(over="ignore"):
        return np.where(response.ravel() == limits.astype(response.dtype), response.ravel(), limits)


def check_response(
    y: Floats,
    y_as_given: ArrayLike,
    c: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
) -> Response:
    """Return the censored response for these limits. Refuse a y that is beyond its limit."""
    limits = []
    for name, given, none, side in (("c", c, -np.inf, "below"), ("upper", upper, np.inf, "above")):
        if given is None:
            limits.append(np.array(none))
            continue
        limits.append(limit := as_stored(spread(name, given, len(y), none), y_as_given))
        if (beyond := y < limit if side == "below" else y > limit).any():
            row = int(np.argmax(beyond))
            raise ValueError(
                f"y[{row}] = {y[row]} is {side} its censoring limit {name} = {limit[row]}"
            )
    weights = check_sample_weight(sample_weight, len(y))
    if c is None and upper is None:
        response = Response(y, y, limits[0].repeat(len(y)), limits[1].repeat(len(y)), weights)
    else:
        response = Response.at_limits(y, limits[0], limits[1], weights)
    vars(response)["values"] = y  # to work them out again would add a twentieth to a small fit
    return response


def check_sample_weight(sample_weight: ArrayLike | None, rows: int) -> Floats:
    """Return a weight for each row. Refuse any that is negative, and weights that are all zero."""
    weights = check_weights(sample_weight, rows, "sample_weight", "rows")
    if not np.count_nonzero(weights):
        raise ValueError("sample_weight is zero in every row")
    return weights


def check_weights(
    weights: ArrayLike | None, count: int, name: str = "penalty_weights", of: str = "columns"
) -> Floats:
    """Return `count` weights that are not negative. They are all 1 if none are given."""
    if weights is None:
        return np.ones(count)
    array = _one_each(name, _finite(name, weights), count, of)
    if (array < 0).any():
        raise ValueError(f"{name}[{np.argmin(array)}] is negative")
    return array


def check_quantile(quantile: object) -> float:
    if not 0 < (number := check_amount("quantile", quantile)) < 1:
        raise ValueError(f"quantile must lie strictly between 0 and 1, not {quantile}")
    return number


def check_amount(name: str, value: object) -> float:
    """Return the value as a float. Refuse it unless it is a finite number, 0 or more."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if float(value) < 0:
        raise ValueError(f"{name} must not be negative, but it is {value}")
    return float(value)


def check_budget(budget: object) -> float:
    unlimited = isinstance(budget, float) and budget == math.inf
    return math.inf if unlimited else check_amount("budget", budget)


def check_path(lams: ArrayLike) -> list[float]:
    array = _finite("lams", lams)
    if array.ndim != 1:
        raise ValueError(f"lams must be a sequence of numbers, not of shape {array.shape}")
    return [check_amount("lam", lam) for lam in array]
