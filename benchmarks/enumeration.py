"""Powell's optimum by brute force, which shares nothing with the solvers.

The loss is the least of some convex functions, whose kinks are the planes x_i·β = y_i and β_j = 0.
So an optimum lies where as many of those planes meet as there are coefficients.
"""

import itertools
from fractions import Fraction

import numpy as np


def _exact(values):
    """As fractions. An infinity stays a float, and still compares rightly."""
    convert = np.vectorize(lambda x: Fraction(x) if np.isfinite(x) else x, [object])
    return convert(np.asarray(values, float))


def objective(problem, coef, convert=np.asarray):
    """At the coefficients of `problem.design`, or at each row of a stack of them."""
    X, y, lower, upper, weights, penalty, quantile = map(
        convert,
        (
            *(problem.design, problem.y, problem.c, problem.upper),
            *(problem.sample_weight, problem.penalty, problem.quantile),
        ),
    )
    residual = y - np.minimum(np.maximum(coef @ X.T, lower), upper)
    losses = 2 * np.maximum(quantile * residual, (quantile - 1) * residual)
    return losses @ weights / weights.sum() + np.abs(coef) @ penalty


def exact_objective(problem, coef):
    return objective(problem, _exact(coef), _exact)


def _planes(problem):
    k = problem.design.shape[1]
    planes = np.block([[problem.design, problem.y[:, None]], [np.eye(k), np.zeros((k, 1))]])
    planes = np.unique(planes, axis=0)
    return planes, np.array(list(itertools.combinations(range(len(planes)), k)))


def optimum(problem):
    """In floating point, for data of moderate size."""
    planes, choices = _planes(problem)
    matrices, sides = planes[choices, :-1], planes[choices, -1:]
    meet = np.linalg.cond(matrices) < 1e9
    vertices = np.linalg.solve(matrices[meet], sides[meet])[..., 0]
    return min(
        objective(problem, part).min()
        for part in np.array_split(vertices, 1 + meet.sum() // 20_000)
    )


def exact_optimum(problem):
    """In rational arithmetic, for a handful of rows."""
    planes, choices = _planes(problem)
    vertices = [v for v in map(_intersection, _exact(planes)[choices]) if v is not None]
    return objective(problem, np.array(vertices), _exact).min()


def _intersection(rows):
    """Gauss-Jordan elimination on [A | b]."""
    for k in range(len(rows)):
        pivot = next((i for i in range(k, len(rows)) if rows[i, k]), None)
        if pivot is None:
            return None
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k] /= rows[k, k]
        for i in range(len(rows)):
            if i != k:
                rows[i] -= rows[i, k] * rows[k]
    return rows[:, -1]
