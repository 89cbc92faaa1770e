"""A user's function or scikit-learn model as an `Estimator`, and reading what it returns."""

import inspect
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from copy import copy, deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from cens_sim import returned
from cens_sim.errors import InputError
from cens_sim.estimators import descriptions
from cens_sim.estimators.estimate import INTERCEPT, Data, Estimate, Intervals
from cens_sim.estimators.protocol import Estimator, Traits
from cens_sim.estimators.r import RError, RFunction, find_r_function, stop_r
from cens_sim.files import user_path
from cens_sim.model.arrays import Floats, Ints
from cens_sim.model.response import clip
from cens_sim.returned import ReturnedError
from cens_sim.solvers.result import SolverError

NO_LIMIT = 1e99  # what a function is given for an infinite limit; finite, for its convenience
KEYWORDS = ("side", "quantile", "fit_intercept", "level", "seed", "weights")
MOST_CELLS = 2e8  # of X, once its rows are repeated by their weights


class Function(Estimator):
    """A user's `f(X, y, c, lam)`, where `c` holds each row's limit, on the censored side.

    It is also given its `fixed` keywords, and those of `KEYWORDS` that it declares. If it takes no
    `weights`, rows are repeated as often as their weights say.
    """

    takes_lam = True
    traits = Traits(takes_two_sides=False)  # since it is given one limit for each row

    def __init__(self, function: Callable[..., Any], fixed: Mapping[str, Any] = {}) -> None:
        self.function, self.name = function, getattr(function, "__name__", "the function")
        self.fixed, self._context = fixed, dict[str, Any](level=0.95, seed=0)
        declared = set(declared_keywords(function, 4)) - fixed.keys()
        if isinstance(function, partial):  # its own seed, or weights of some other kind
            declared -= function.keywords.keys() & {"seed", "weights"}
        self.keywords = tuple(name for name in KEYWORDS if name in declared)

    def given(self, **context: Any) -> Self:
        """Return a copy that knows what the data do not show: the `level`, `seed` or `side`."""
        informed = copy(self)
        informed._context = self._context | context
        return informed

    def fit(self, data: Data, lam: float) -> Estimate:
        # The columns may be standardised, so its own intervals would not be in the user's units.
        with _as_solver_error(self.name):
            return replace(self.call(data, lam), intervals=None)

    def call(self, data: Data, lam: float) -> Estimate:
        """Call the function on copies of the data, and read all that it returns."""
        if "weights" not in self.keywords and (data.response.weights != 1).any():
            data = data.rows(_repeated_rows(self.name, data))
        response, function = data.response, self.function
        offered: dict[str, Any] = {
            "side": "right" if response.side == "right" or response.above.any() else "left",
            "quantile": data.quantile,
            "fit_intercept": data.fit_intercept,
            "weights": response.weights.copy(),
        } | self._context
        offered["seed"] = (offered["seed"] or 0) % 2**31  # R's integers have a sign
        if isinstance(function, RFunction):
            function = replace(function, seed=offered["seed"])
        limits = response.upper if offered["side"] == "right" else response.lower
        arguments = data.X.copy(), response.values.copy(), clip(limits, -NO_LIMIT, NO_LIMIT), lam
        keywords = {name: offered[name] for name in self.keywords if offered[name] is not None}
        keywords |= deepcopy(self.fixed) if self.fixed else {}
        start = time.perf_counter()
        result = function(*arguments, **keywords)
        seconds = time.perf_counter() - start
        return replace(_read_estimate(result, data, lam, offered["level"]), seconds=seconds)


def r_estimator(label: str) -> Function | None:
    """Return the function that a label such as "rival.R:fit" names, or None for any other label."""
    if (found := find_r_function(label, Path())) is None:
        return None
    path, name = found
    stop_r()  # which may hold an older version of a file that this one sources
    try:
        return Function(RFunction.read(user_path(path), name, Path()))
    except (RError, InputError, FileNotFoundError) as error:
        cause = f"there is no file {path}" if isinstance(error, OSError) else error
        raise InputError(f"{label}: {cause}") from None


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
        with _as_solver_error(self.name):
            return _read_estimate(result, data)


def declared_keywords(function: Callable[..., Any], positional: int = 0) -> Collection[str]:
    """Return the parameters that can be given by name, after the first `positional` ones."""
    if isinstance(function, RFunction):
        return function.parameters[positional:]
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


@contextmanager
def _as_solver_error(name: str) -> Iterator[None]:
    try:
        yield
    except ReturnedError as error:
        raise SolverError(f"{name} returned {error}") from None


def _read_estimate(
    result: Any, data: Data, lam: float | None = None, level: float | None = None
) -> Estimate:
    """Read what a function returned: p coefficients, or a mapping that has them as `coef`."""
    result, p = result if isinstance(result, Mapping) else {"coef": result}, data.X.shape[1]
    optional = ["intercept", "se", "low", "high", "sigma", "lam", "extras"]
    returned.check_keys(result, ["coef"], optional)
    coef = np.atleast_1d(returned.numbers(result["coef"], f"{p} real numbers"))
    if coef.shape != (p,):
        advice = ""
        if coef.shape == (p + 1,):
            advice = "; return an intercept as {'coef': …, 'intercept': …}"
        raise ReturnedError(f"shape {coef.shape}, not ({p},){advice}")

    def number(key: str, what: str) -> float | None:
        return None if result.get(key) is None else returned.one_number(result[key], what)

    if "lam" in result:  # R's NA, which arrives as NaN, stands for None
        is_missing = result["lam"] is None or np.isnan(returned.numbers(result["lam"], "lam")).all()
        lam = None if is_missing else number("lam", "lam")
    intercept = number("intercept", "the intercept")
    fit = Estimate(
        returned.finite(coef, "a coefficient"),
        intercept=0.0 if intercept is None else intercept,
        sigma=number("sigma", "sigma"),
        lam=lam,
        extras=returned.named_numbers(result.get("extras"), "extras") or None,
    )
    if intercept is None and data.fit_intercept:
        fit = fit.warning("it returned no intercept, so 0 is taken for it")
    if all(result.get(key) is None for key in ("se", "low", "high")):
        return fit
    intervals = _read_intervals(result, fit, level)
    if np.isinf(intervals.low).any() or np.isinf(intervals.high).any():
        fit = fit.warning("an interval is unbounded: it counts in the coverage, but has no width")
    return replace(fit, intervals=intervals)


def _read_intervals(result: Mapping[str, Any], fit: Estimate, level: float | None) -> Intervals:
    """Read a function's `se`, `low` and `high`. Without the last two, the intervals are normal."""
    p, centres = len(fit.coef), np.append(fit.intercept, fit.coef)
    se = np.full(p + 1, np.nan) if result.get("se") is None else _by_term(result, p, "se")[0]
    if (se < 0).any():
        raise ReturnedError("a negative se")
    if result.get("low") is None and result.get("high") is None:
        half_width = se * (NormalDist().inv_cdf((1 + level) / 2) if level else np.nan)
        low, high = centres - half_width, centres + half_width
    else:
        low, high = _by_term(result, p, "low", "high")
    if (low > high).any():
        raise ReturnedError("a low that is above its high")
    given = ~(np.isnan(low) | np.isnan(high)) | ~np.isnan(se)
    terms = tuple(np.array([INTERCEPT, *range(p)])[given].tolist())
    numbers = centres[given], se[given], low[given], high[given]
    return Intervals("the function's own", level or np.nan, terms, *numbers)


def _by_term(result: Mapping[str, Any], p: int, *keys: str) -> list[Floats]:
    """Return p + 1 numbers for each key. The first is the intercept's, or NaN if there were p."""
    arrays = [np.atleast_1d(returned.numbers(result.get(k), f"numbers for {k}")) for k in keys]
    if {array.shape for array in arrays} not in ({(p,)}, {(p + 1,)}):
        shapes = " and ".join(str(array.shape) for array in arrays)
        plural, both = ("s", "both ") if keys[1:] else ("", "")
        raise ReturnedError(
            f"shape{plural} {shapes} for {' and '.join(keys)}, not {both}({p},), or "
            f"{both}({p + 1},) with the intercept first"
        )
    return [np.append(np.nan, array)[-p - 1 :] for array in arrays]
