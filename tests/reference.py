"""The same problems posed to HiGHS, which shares no code with the solvers."""

import itertools

import numpy as np
import scipy.sparse as sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp


def objective(X, y, c, penalty, coef, intercept=0.0):
    fitted = X @ coef + intercept
    return np.mean(np.abs(y - np.maximum(c, fitted))) + np.sum(penalty * np.abs(coef))


def linear_programme(X, y, penalty, below=1.0):
    """The arguments of `linprog` for Xβ⁺ − Xβ⁻ + r⁺ − r⁻ = y, on the summed loss.

    `below` is what a unit of fitting below y costs in each row.
    """
    n, p = X.shape
    X, eye = sparse.csc_array(X), sparse.eye_array(n)
    penalty = n * np.broadcast_to(penalty, p)
    return {
        "c": np.concatenate([penalty, penalty, np.broadcast_to(below, n), np.ones(n)]),
        "A_eq": sparse.hstack([X, -X, eye, -eye], format="csc"),
        "b_eq": y,
    }


def highs_lad(X, y, penalty, below=1.0):
    """HiGHS's coefficients. Its tolerances are absolute, so it is handed unit scales."""
    p = X.shape[1]
    x_scale, y_scale = np.abs(X).max(axis=0), np.abs(y).max() or 1.0
    x_scale[x_scale == 0] = 1.0
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    problem = linear_programme(X / x_scale, y / y_scale, penalty / x_scale, below)
    result = linprog(**problem, options=tight)
    if not result.success:
        result = linprog(**problem)
    assert result.success, result.message
    return (result.x[:p] - result.x[p : 2 * p]) * y_scale / x_scale


def enumerate_censored(X, y, c, penalty):
    """The global optimum, from one LP for each set of uncensored rows to ignore."""
    uncensored = np.flatnonzero(y > c)
    best = objective(X, y, c, penalty, np.zeros(X.shape[1]))
    for ignored in itertools.product([False, True], repeat=len(uncensored)):
        rows = uncensored[list(ignored)]
        if np.sum(y[rows] - c[rows]) < best * len(y):
            kink = y.copy()
            kink[rows] = c[rows]
            coef = highs_lad(X, kink, penalty, below=1.0 * (kink > c))
            best = min(best, objective(X, y, c, penalty, coef))
    return best


def big_m_model(X, y, c, lam):
    """The arguments of `milp`, on the summed loss. A binary z_i gives up uncensored row i."""
    n, p = X.shape
    uncensored = np.flatnonzero(y > c)
    # lam·‖β‖₁ is at most the objective at zero, which bounds how far below y a fit can be.
    radius = objective(X, y, c, 0.0, np.zeros(p)) / lam
    big_m = np.maximum(y + radius * np.abs(X).max(axis=1), 0)[uncensored]
    m = len(uncensored)
    pick = sparse.eye_array(n, format="csr")[uncensored]
    design = sparse.csr_array(np.hstack([X, -X]))
    margin = sparse.diags_array((y - c)[uncensored])
    blocks = [  # over β⁺ and β⁻, the losses t, and z
        [-design, sparse.eye_array(n), None],  # t ≥ u − y
        [pick @ design, pick, sparse.diags_array(big_m)],  # t ≥ y − u − M·z
        [None, pick, -margin],  # t ≥ (y − c)·z
    ]
    lower = np.concatenate([-y, y[uncensored], np.zeros(m)])
    binary = np.concatenate([np.zeros(2 * p + n), np.ones(m)])
    return {
        "c": np.concatenate([np.full(2 * p, n * lam), np.ones(n), np.zeros(m)]),
        "constraints": LinearConstraint(sparse.block_array(blocks, format="csc"), lower),
        "integrality": binary,
        "bounds": Bounds(0, np.where(binary, 1, np.inf)),
        "options": {"mip_rel_gap": 1e-7},
    }


def highs_censored(X, y, c, lam):
    """The objective at the big-M model's solution."""
    result, p = milp(**big_m_model(X, y, c, lam)), X.shape[1]
    assert result.success, result.message
    return objective(X, y, c, lam, result.x[:p] - result.x[p : 2 * p])
