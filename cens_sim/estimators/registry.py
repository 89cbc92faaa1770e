"""The built-in estimators by name, and the estimator that any other `method` stands for."""

from typing import Any

from cens_sim.errors import InputError, suggest
from cens_sim.estimators import quantile, selectors, tobit
from cens_sim.estimators.adapters import Function, LinearModel, r_estimator
from cens_sim.estimators.protocol import Estimator

ESTIMATORS: dict[str, Estimator] = {
    estimator.name: estimator
    for estimator in (
        quantile.Powell(),
        quantile.LocalPowell(),
        quantile.TunedPowell(),
        quantile.Naive(),
        quantile.Restricted(),
        selectors.AdaptivePowell(),
        quantile.PengHuang(),
        quantile.ThreeStep(),
        selectors.TSelect(),
        tobit.Tobit(),
        tobit.TobitLasso(),
        tobit.TobitScad(),
        selectors.TobitSelect(),
        tobit.Oracle(),
    )
}


def as_estimator(method: Any) -> Estimator:
    """Return the estimator that a name, a function, a class or an object stands for.

    Raises:
        InputError: It is none of those, or an unknown name.
    """
    if isinstance(method, str):
        if function := r_estimator(method):
            return function
        wanted = method.strip().casefold().replace("–", "-").replace("_", "-")
        for name, estimator in ESTIMATORS.items():
            if name.casefold() == wanted:
                return estimator
        usable = [
            name for name, estimator in ESTIMATORS.items() if not estimator.traits.needs_truth
        ]
        raise InputError(f"unknown name '{method}'; {suggest(method, usable)}")
    if isinstance(method, type) and hasattr(method, "fit"):
        method = method()
    if isinstance(method, Estimator):
        return method
    if hasattr(method, "fit"):
        return LinearModel(method)
    if callable(method):
        return Function(method)
    raise InputError(
        "expected a method's name, an Estimator, a function f(X, y, c, lam) or a scikit-learn "
        f"linear model, not {method!r}"
    )
