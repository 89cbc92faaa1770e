"""Checks of both solvers on one problem. Each asserts that the answers are right."""

import numpy as np

from benchmarks import enumeration, reference

ENUMERABLE = 5  # limits that a fit could pass
BUDGET = 3e8  # a tenth of the default, to keep the unprovable problems short


def _check(problem, fit, best, rounding):
    actual = enumeration.objective(problem, problem.coefficients(fit))
    assert abs(fit.objective - actual) <= 1e-9 * actual + rounding
    assert fit.lower_bound <= best * (1 + 1e-9) + rounding
    if fit.status == "optimal":
        assert actual <= best * (1 + 1e-7) + rounding


def check_against_highs(problem):
    """With few open limits CL is compared with one LP for each choice of those to pass. With more,
    its bound must not exceed the objective at HiGHS's points for two choices, one of them its own.
    """
    rounding = 1e-11 * np.abs(problem.y).mean() + 1e-300
    convex = problem.without_limits()
    fit = convex.fit_lad()
    assert fit.status == "optimal"
    _check(convex, fit, reference.best_with_limits_passed(convex), rounding)

    fit, local = problem.fit(budget=BUDGET), problem.fit(local=True)
    assert fit.objective <= local.objective * (1 + 1e-12) + rounding
    if len(reference.open_limits(problem)) <= ENUMERABLE:
        assert fit.status == "optimal"
        _check(problem, fit, reference.best_over_all_choices(problem), rounding)
        return fit
    latent = problem.design @ problem.coefficients(fit)
    for passed in ((False, False), (latent < problem.c, latent > problem.upper)):
        _check(problem, fit, reference.best_with_limits_passed(problem, *passed), rounding)
    return fit


def check_against_vertices(problem, budget=BUDGET):
    """For few columns, where every vertex can be tried."""
    fit = problem.fit(budget=budget)
    _check(problem, fit, enumeration.optimum(problem), 1e-10 * np.abs(problem.y).mean())
    return fit


def check_exactly(problem):
    """For data on which floating point cannot be the judge. A fit may go unproved, but no more."""
    # Whatever the outlying cells and shifts, the rest of the data are near 1. If no response is,
    # and no two differ by so little, then y is only in other units, and so is its rounding.
    unit = np.diff(np.unique([0, *problem.y[problem.sample_weight > 0]]))
    rounding = max(1e-10, 1e-12 * unit.min()) if len(unit) else 1e-10
    convex = problem.without_limits()
    for one, fit in ((convex, convex.fit_lad()), (problem, problem.fit(budget=BUDGET))):
        best = float(enumeration.exact_optimum(one))
        actual = float(enumeration.exact_objective(one, one.coefficients(fit)))
        assert abs(fit.objective - actual) <= 1e-12 * actual + 1e-15
        assert fit.lower_bound <= best * (1 + 1e-9) + rounding
        if fit.status == "optimal":
            assert actual <= best * (1 + 1e-7) + rounding
    return fit
