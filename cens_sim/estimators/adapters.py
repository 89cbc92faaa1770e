"""A user's function or scikit-learn model as an `Estimator`, and reading what it returns."""

import inspect
from collections.abc import Callable, Collection, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from cens_sim import returned
from cens_sim.estimators import descriptions
from cens_sim.estimators.estimate import INTERCEPT, Data, Estimate, Intervals
from cens_sim.estimators.protocol import Estimator, Traits
from cens_sim.model.arrays import Floats, Ints
from cens_sim.returned import ReturnedError
from cens_sim.solvers.result import SolverError

NO_LIMIT = 1e99  # what a function is given for an infinite limit; finite, for its convenience
MOST_CELLS = 2e8  # of X, once its rows are repeated by their weights


class Function(Estimator):
    """A function `f(X, y, c, lam)`, where `c` holds each row's limit, on the censored side.

    If it declares them, it is also given the keywords `side`, `quantile`, `fit_intercept` and
    `weights`. Without `weights`, rows are repeated as often as their weights say.
    """

    takes_lam = True
    traits = Traits(takes_two_sides=False)  # since it is given one limit for each row

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.name = function, getattr(function, "__name__", "the function")
        self.keywords = declared_keywords(function, 4)

    def fit(self, data: Data, lam: float) -> Estimate:
        if "weights" not in self.keywords:
            data = data.rows(_repeated_rows(self.name, data))
        response = data.response
        is_right = response.side == "right" or response.above.any()
        limits = np.clip(response.upper if is_right else response.lower, -NO_LIMIT, NO_LIMIT)
        offered = {
            "side": "right" if is_right else "left",
            "quantile": data.quantile,
            "fit_intercept": data.fit_intercept,
            "weights": response.weights.copy(),
        }
        keywords = {name: value for name, value in offered.items() if name in self.keywords}
        result = self.function(data.X.copy(), response.values.copy(), limits, lam, **keywords)
        return replace(_read(self.name, result, data), lam=lam, intervals=None)


class LinearModel(Estimator):
    """An object with `fit(X, y)` and `coef_`. It sees censored values as if they were measured."""

    description = descriptions.LINEAR_MODEL

    def __init__(self, model: Any) -> None:
        self.model, self.name = model, type(model).__name__

    def fit(self, data: Data, lam: float) -> Estimate:
        model = deepcopy(self.model)
        is_weighted = "sample_weight" in declared_keywords(model.fit)
        if data.response.weights_are_counts or not is_weighted:
            data, is_weighted = data.rows(_repeated_rows(self.name, data)), False
        steps = np.diff(data.response.values[data.response.measured])
        if (steps >= 0).all() or (steps <= 0).all():  # sorted rows would spoil a model's own folds
            data = data.rows(np.random.default_rng(0).permutation(len(data.X)))
        keywords = {"sample_weight": data.response.weights} if is_weighted else {}
        model.fit(data.X.copy(), data.response.values.copy(), **keywords)
        if not hasattr(model, "coef_"):
            raise SolverError(f"{self.name} has no coef_ once fitted, so it is not a linear model")
        result = {"coef": np.ravel(model.coef_), "intercept": getattr(model, "intercept_", None)}
        return _read(self.name, result, data)


def declared_keywords(function: Callable[..., Any], positional: int = 0) -> Collection[str]:
    """Return the parameters that can be given by name, after the first `positional` ones."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # a compiled function may have no signature
        return set()
    either = [p.name for p in parameters[positional:] if p.kind == p.POSITIONAL_OR_KEYWORD]
    return {*either, *(p.name for p in parameters if p.kind == p.KEYWORD_ONLY)}


def _repeated_rows(name: str, data: Data) -> Ints:
    weights = data.response.weights
    if (weights != weights.round()).any() or weights.sum() * data.X.shape[1] > MOST_CELLS:
        raise SolverError(f"{name} takes no weights, and these cannot be given as repeated rows")
    return np.arange(len(weights)).repeat(weights.astype(int))


def _read(name: str, result: Any, data: Data) -> Estimate:
    try:
        return read_estimate(result, data.X.shape[1], data.fit_intercept, None)
    except ReturnedError as error:
        raise SolverError(f"{name} returned {error}") from None


def read_estimate(result: Any, p: int, fit_intercept: bool, level: float | None) -> Estimate:
    """Read what a function returned: p coefficients, or a mapping that has them as `coef`.

    The mapping may also have `intercept`, `sigma`, and the intervals' ends as `low` and `high`.
    """
    result = result if isinstance(result, Mapping) else {"coef": result}
    returned.check_keys(result, ["coef"], ["intercept", "low", "high", "sigma"])
    coef = np.atleast_1d(returned.numbers(result["coef"], f"{p} real numbers"))
    if coef.shape != (p,):
        advice = ""
        if coef.shape == (p + 1,):
            advice = "; return an intercept as {'coef': …, 'intercept': …}"
        raise ReturnedError(f"shape {coef.shape}, not ({p},){advice}")
    fit = Estimate(returned.finite(coef, "a coefficient"), "local")
    if result.get("sigma") is not None:
        fit = replace(fit, sigma=returned.one_number(result["sigma"], "sigma"))
    if result.get("intercept") is not None:
        fit = replace(fit, intercept=returned.one_number(result["intercept"], "the intercept"))
    elif fit_intercept:
        fit = fit.warning("it returned no intercept, so 0 is taken for it")
    if result.get("low") is None and result.get("high") is None:
        return fit
    intervals = _intervals(result.get("low"), result.get("high"), fit, level)
    if np.isinf(intervals.low).any() or np.isinf(intervals.high).any():
        fit = fit.warning("an interval is unbounded: it counts in the coverage, but has no width")
    return replace(fit, intervals=intervals)


def _intervals(lows: Any, highs: Any, fit: Estimate, level: float | None) -> Intervals:
    """Make confidence intervals from the lower and upper ends that a user's function returned.

    Each side has p ends, or p + 1 with the intercept's first. NaN means no interval.
    """
    p = len(fit.coef)
    low, high = (
        np.atleast_1d(returned.numbers(bounds, f"numbers for {name}"))
        for name, bounds in (("low", lows), ("high", highs))
    )
    if low.shape != high.shape or low.shape not in ((p,), (p + 1,)):
        raise ReturnedError(
            f"shapes {low.shape} and {high.shape} for low and high, not both ({p},), or both "
            f"({p + 1},) with the intercept first"
        )
    if (low > high).any():
        raise ReturnedError("a low that is above its high")
    given = ~(np.isnan(low) | np.isnan(high))
    terms = np.array([INTERCEPT, *range(p)])[-len(low) :][given]
    centres: Floats = np.append(fit.intercept, fit.coef)[-len(low) :][given]
    unknown = np.full(len(terms), np.nan)
    numbers = centres, unknown, low[given], high[given]
    return Intervals("the function's own", level or np.nan, tuple(terms.tolist()), *numbers)
