"""Censored regressions as scikit-learn estimators."""

import warnings
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.metrics import d2_pinball_score, r2_score
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'this needs the sklearn extra: in a clone, pip install ".[sklearn]"'
    ) from error

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.fitting import estimate
from cens_sim.estimators.protocol import accepts
from cens_sim.estimators.registry import as_estimator
from cens_sim.estimators.tobit import VANISHING
from cens_sim.messages import Voice, as_keywords, message_in
from cens_sim.model.arrays import Floats
from cens_sim.model.response import Response, clip
from cens_sim.regression.method import with_distribution
from cens_sim.regression.options import find_method
from cens_sim.regression.summary import describe_status
from cens_sim.regression.voices import python_messages
from cens_sim.solvers import checks
from cens_sim.solvers.result import DEFAULT_BUDGET, SolverError

__all__ = ["CensoredLasso", "SelectRegressor", "TobitRegressor"]

_LIMITS = {"limit": True, "lower": True, "upper": True}


class _CensoredRegressor(RegressorMixin, BaseEstimator):
    """What the classes share: their limits, fitting, predicting and scoring.

    A subclass has the parameters `limit`, `side`, `lower`, `upper` and `fit_intercept`.
    """

    # Where metadata are routed, the limits go wherever they are needed without being asked for.
    __metadata_request__fit: ClassVar = _LIMITS
    __metadata_request__predict: ClassVar = _LIMITS
    __metadata_request__score: ClassVar = _LIMITS

    _fewest_rows = 2

    @property
    def _voice(self) -> Voice:
        """Spells options as this class's parameters, so that no other is advised."""
        return as_keywords(dict.fromkeys(self.get_params(deep=False)))

    def _estimate(self, data: Data) -> Estimate:
        """Fit the data, and set the attributes that only this class has."""
        raise NotImplementedError

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        limit: ArrayLike | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Fit the model. A row whose y equals its limit is censored.

        Args:
            X: Predictors, of shape (n, p).
            y: Responses, of shape (n,).
            limit: One limit on `side`, or one for each row, in place of the estimator's own.
            lower: Lower limits, likewise. A row with none has −inf.
            upper: Upper limits, likewise. A row with none has inf.
            sample_weight: Of shape (n,). A row of weight 2 counts as two rows.

        Raises:
            ValueError: An argument has the wrong shape or sign, or y is beyond its limit.

        Warns:
            ConvergenceWarning: CL's budget ran out, or Tobit's likelihood has no maximum.
        """
        matrix, values = validate_data(
            self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=self._fewest_rows
        )
        # In the layout that `fit_data` uses, so that the two round alike.
        matrix, values = np.asfortranarray(matrix), values.astype(np.float64)
        limits = self._limits(len(values), limit, lower, upper)
        floor, cap = (checks.as_stored(side, y) for side in limits)
        _check_within(values, floor, cap)
        response = Response.at_limits(values, floor, cap, _weights(sample_weight, len(values)))
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(matrix.shape[1])])
        data = Data(matrix, response, fit_intercept=bool(self.fit_intercept), names=tuple(names))
        with python_messages(voice=self._voice) as messages:
            fit = self._estimate(data.weighted(response.weights))
            for warning in fit.warnings:
                messages.warn(warning)
        self.coef_, self.intercept_ = fit.coef, float(fit.intercept)
        self._sides_given_to_fit = self._sides_given(limit, lower, upper)
        return self

    def predict_latent(self, X: ArrayLike) -> Floats:
        """Return b + Xβ, the fitted quantile of the response before censoring."""
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False) @ self.coef_ + self.intercept_

    def predict(
        self,
        X: ArrayLike,
        limit: ArrayLike | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> Floats:
        """Return the fitted quantile of the recorded response: `predict_latent` within the limits.

        Args:
            X: Predictors, of shape (n, p).
            limit: As in `fit`.
            lower: As in `fit`.
            upper: As in `fit`.

        Warns:
            UserWarning: `fit` was given limits, and this call is not.
        """
        latent = self.predict_latent(X)
        if getattr(self, "_sides_given_to_fit", set()) - self._sides_given(limit, lower, upper):
            warnings.warn(
                f"{type(self).__name__} was fitted with limits that this call was not given, so a "
                "score is wrong, and a search would choose the wrong lam. In a search, call "
                "sklearn.set_config(enable_metadata_routing=True) and keep the default scoring; or "
                "use lam='cv'. For predictions with no limit, call predict_latent.",
                stacklevel=2,
            )
        return clip(latent, *self._limits(len(latent), limit, lower, upper))

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        limit: ArrayLike | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> float:
        """Return the R² of `predict`, or for another `quantile` the share of its loss explained.

        Args:
            X: Predictors, of shape (n, p).
            y: Responses, of shape (n,).
            sample_weight: Of shape (n,).
            limit: As in `fit`.
            lower: As in `fit`.
            upper: As in `fit`.
        """
        predicted = self.predict(X, limit, lower=lower, upper=upper)
        if (quantile := getattr(self, "quantile", 0.5)) == 0.5:
            return float(r2_score(y, predicted, sample_weight=sample_weight))
        return float(d2_pinball_score(y, predicted, sample_weight=sample_weight, alpha=quantile))

    def _sides_given(self, limit: object, lower: object, upper: object) -> set[str]:
        """Return the sides, "left" or "right", for which a call was passed limits."""
        given = [(self.side, limit), ("left", lower), ("right", upper)]
        return {side for side, limits in given if limits is not None}

    def _limits(self, rows: int, limit: Any, lower: Any, upper: Any) -> tuple[Floats, Floats]:
        """Return each row's lower and upper censoring limit.

        On each side, a limit that is passed here replaces the one that the estimator was made with.
        """
        if self.side not in ("left", "right"):
            raise ValueError(f"side must be 'left' or 'right', not {self.side!r}")
        chosen: dict[str, tuple[str, Any]] = {"left": ("", -np.inf), "right": ("", np.inf)}
        for one, low, high in ((self.limit, self.lower, self.upper), (limit, lower, upper)):
            if one is not None and (low if self.side == "left" else high) is not None:
                raise ValueError(f"limit, and lower or upper, are both given for the {self.side}")
            named = [(self.side, "limit", one), ("left", "lower", low), ("right", "upper", high)]
            chosen |= {side: (name, given) for side, name, given in named if given is not None}
        floor = checks.spread(*chosen["left"], rows, or_else=-np.inf)
        return floor, checks.spread(*chosen["right"], rows, or_else=np.inf)


class CensoredLasso(_CensoredRegressor):
    """The ℓ1-penalised Powell estimator, with the defaults of `cens-sim fit`.

    It minimises the weighted mean of 2·ρ_τ(y − clip(b + Xβ, lower, upper)), plus
    lam·Σ_j sd_j |β_j|. At τ = 0.5 a row's loss is its absolute error. With no limit, nothing is
    censored.

    Limits that differ by row go to `fit`, `predict` and `score`. A search passes them to `score`
    only under `sklearn.set_config(enable_metadata_routing=True)` and the default scoring. A model
    that was fitted with them warns whenever it predicts or is scored without.

    Args:
        lam: The penalty added to the mean loss, or "cv" to choose it by cross-validation.
        limit: The censoring limit, or None for none.
        side: "left" or "right": the side of `limit`.
        lower: A lower limit, in place of `limit` and `side`.
        upper: An upper limit, likewise.
        quantile: τ, the quantile of the latent response to fit.
        fit_intercept: Whether to fit an unpenalised b.
        standardize: Whether the penalty weighs each coefficient by its column's sd_j.
        budget: The work allowed for the global search, as in `censored_lasso`.
        method: Another estimator to fit in place of CL, in any form that `fit_data` takes.

    Attributes:
        coef_: β, in the data's own units.
        intercept_: b.
        lam_: The penalty used.
        objective_: As in `Fit`.
        gap_: As in `Fit`.
        status_: As in `Fit`.
        starts_: As in `Fit`.
    """

    _fewest_rows = 1

    def __init__(
        self,
        lam: float | str = "cv",
        *,
        limit: float | None = None,
        side: str = "left",
        lower: float | None = None,
        upper: float | None = None,
        quantile: float = 0.5,
        fit_intercept: bool = True,
        standardize: bool = True,
        budget: float = DEFAULT_BUDGET,
        method: Any = "CL",
    ) -> None:
        self.lam = lam
        self.limit = limit
        self.side = side
        self.lower = lower
        self.upper = upper
        self.quantile = quantile
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.budget = budget
        self.method = method

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give defaults to the parameters that an older version did not pickle."""
        defaults = {"lower": None, "upper": None, "quantile": 0.5, "method": "CL"}
        super().__setstate__(defaults | state)

    def _estimate(self, data: Data) -> Estimate:
        estimator, budget = find_method("method", self.method), checks.check_budget(self.budget)
        if accepts(estimator, "budget"):
            estimator = estimator.with_options(budget=budget)
        data = replace(data, quantile=checks.check_quantile(self.quantile))
        fit = estimate(estimator, data, _penalty(self.lam), standardise=bool(self.standardize))
        self.lam_, self.objective_, self.gap_ = fit.lam, fit.objective, fit.gap
        self.status_, self.starts_ = fit.status, fit.starts
        if fit.status == "budget":
            message = f"The status is {describe_status(fit)}. A larger budget may prove it."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return fit


class TobitRegressor(_CensoredRegressor):
    """The censored likelihood for latent values b + Xβ + σ·error, with an optional ℓ1 penalty.

    Limits are given as to `CensoredLasso`, whose methods it shares. With no limit, nothing is
    censored. If there is no penalty and the likelihood has no single maximum, as with collinear
    columns, it warns and uses a penalty of 0.0001.

    Args:
        lam: The penalty on the standardised β/σ, or "cv" to choose it by cross-validation.
        distribution: The errors': "normal", "logistic" or "extreme"; or with no penalty, "t" or one
            like "t:2.5".
        limit: The censoring limit, or None for none.
        side: "left" or "right": the side of `limit`.
        lower: A lower limit, in place of `limit` and `side`.
        upper: An upper limit, likewise.
        fit_intercept: Whether to fit an unpenalised b.

    Attributes:
        coef_: β, in the data's own units.
        intercept_: b.
        sigma_: σ, the scale of the errors.
        loglik_: The log-likelihood.
        lam_: The penalty used.
    """

    def __init__(
        self,
        lam: float | str = 0.0,
        *,
        distribution: str = "normal",
        limit: float | None = None,
        side: str = "left",
        lower: float | None = None,
        upper: float | None = None,
        fit_intercept: bool = True,
    ) -> None:
        self.lam = lam
        self.distribution = distribution
        self.limit = limit
        self.side = side
        self.lower = lower
        self.upper = upper
        self.fit_intercept = fit_intercept

    def _estimate(self, data: Data) -> Estimate:
        from cens_sim.model.distributions import find_distribution

        errors, lam = find_distribution(str(self.distribution)), _penalty(self.lam)

        def fit_at(lam: float | None) -> Estimate:
            method = as_estimator("Tobit" if lam == 0 else "Tobit-lasso")
            method = with_distribution(method, errors.name)
            rows = replace(data, quantile=method.natural_quantile)
            return estimate(method, rows, lam, standardise=True)

        try:
            fit = fit_at(lam)
        except SolverError as error:
            if lam != 0 or not errors.log_concave:
                raise
            cause = message_in(error).worded(self._voice)
            message = f"{cause.rstrip('.')}. A penalty of {VANISHING:g} is used instead."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
            fit = fit_at(VANISHING)
        self.sigma_, self.loglik_, self.lam_ = fit.sigma, fit.loglik, fit.lam
        return fit


class SelectRegressor(_CensoredRegressor):
    """The method `t-select`: a Bayesian choice of predictors, with t errors and nothing to tune.

    Limits are given as to `CensoredLasso`, whose methods it shares. With no limit, nothing is
    censored. Its sampler has a fixed seed, so the same data give the same fit.

    Args:
        limit: The censoring limit, or None for none.
        side: "left" or "right": the side of `limit`.
        lower: A lower limit, in place of `limit` and `side`.
        upper: An upper limit, likewise.
        fit_intercept: Whether to fit an unpenalised b.

    Attributes:
        coef_: β, in the data's own units. It is zero for the columns that were not chosen.
        intercept_: b.
        inclusion_: Each column's posterior probability of being in the model.
    """

    def __init__(
        self,
        *,
        limit: float | None = None,
        side: str = "left",
        lower: float | None = None,
        upper: float | None = None,
        fit_intercept: bool = True,
    ) -> None:
        self.limit = limit
        self.side = side
        self.lower = lower
        self.upper = upper
        self.fit_intercept = fit_intercept

    def _estimate(self, data: Data) -> Estimate:
        fit = estimate(as_estimator("t-select"), data, standardise=True)
        self.inclusion_ = np.zeros(len(fit.coef)) if fit.inclusion is None else fit.inclusion
        return fit


def _penalty(lam: Any) -> float | None:
    """Return λ, or None for cross-validation."""
    return None if isinstance(lam, str) and lam == "cv" else checks.check_amount("lam", lam)


def _weights(sample_weight: ArrayLike | None, rows: int) -> Floats:
    """Return each row's weight. As elsewhere in scikit-learn, one number may stand for all."""
    given = None if sample_weight is None else checks.spread("sample_weight", sample_weight, rows)
    return checks.check_sample_weight(given, rows)


def _check_within(y: Floats, lower: Floats, upper: Floats) -> None:
    """Raise an error if a row's limits cross, or its response is beyond one of them."""
    if (lower >= upper).any():
        raise ValueError("lower must be less than upper")
    for side, limits, beyond in (("left", lower, y < lower), ("right", upper, y > upper)):
        if beyond.any():
            row = int(beyond.argmax())
            raise ValueError(f"y[{row}] = {y[row]} is beyond its {side} limit, {limits[row]}")
