"""The censored lasso as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.metrics import r2_score
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'this needs the sklearn extra: in a clone, pip install ".[sklearn]"'
    ) from error

from cens_sim.estimators.method import METHODS
from cens_sim.fitting.model import SIGNS, Model
from cens_sim.model.arrays import Floats
from cens_sim.simulation.censoring import NO_LIMIT
from cens_sim.solvers import checks
from cens_sim.solvers.result import DEFAULT_BUDGET

__all__ = ["CensoredLasso"]


class CensoredLasso(RegressorMixin, BaseEstimator):
    """The ℓ1-penalised Powell estimator, with the defaults of `cens-sim fit`.

    For left-censoring it minimises mean|y − max(limit, b + Xβ)| + lam·Σ_j sd_j |β_j|.

    Args:
        lam: The penalty beside the mean loss, or "cv" to choose it by cross-validation.
        limit: The censoring limit, or None for none. Limits by row go to `fit`, `predict`, `score`.
        side: "left" or "right".
        fit_intercept: Whether to fit an unpenalised b.
        standardize: Whether the penalty weighs each coefficient by its column's sd_j.
        budget: The work allowed for the global search, as in `censored_lasso`.

    Attributes:
        coef_, intercept_: In the data's own units.
        lam_: The penalty used.
        objective_, gap_, status_: As in `cens_sim.Fit`.
    """

    def __init__(
        self,
        lam: float | str = "cv",
        *,
        limit: float | None = None,
        side: str = "left",
        fit_intercept: bool = True,
        standardize: bool = True,
        budget: float = DEFAULT_BUDGET,
    ) -> None:
        self.lam = lam
        self.limit = limit
        self.side = side
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.budget = budget

    def fit(self, X: ArrayLike, y: ArrayLike, limit: ArrayLike | None = None) -> Self:
        """A row whose y equals its limit is censored. `limit` overrides the estimator's own."""
        matrix, response = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        response = response.astype(np.float64)
        if self.side not in SIGNS:
            raise ValueError(f"side must be 'left' or 'right', not {self.side!r}")
        lam = None if self.lam == "cv" else checks.check_amount("lam", self.lam)
        limits = checks.as_stored(self._limits(limit, len(response)), y)
        if (beyond := SIGNS[self.side] * (response - limits) < 0).any():
            row = int(beyond.argmax())
            raise ValueError(
                f"y[{row}] = {response[row]} is beyond its {self.side} limit, {limits[row]}"
            )
        model = Model.prepare(
            METHODS["CL"],
            matrix,
            response,
            limits,
            self.side,
            fit_intercept=bool(self.fit_intercept),
            standardise=bool(self.standardize),
        )
        fit = model.fit(lam, budget=checks.check_budget(self.budget))
        self.coef_, self.intercept_, self.lam_ = fit.coef, fit.intercept, fit.lam
        self.objective_, self.gap_, self.status_ = fit.objective, fit.gap, fit.status
        return self

    def predict_latent(self, X: ArrayLike) -> Floats:
        """b + Xβ: the median of the response before censoring."""
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False) @ self.coef_ + self.intercept_

    def predict(self, X: ArrayLike, limit: ArrayLike | None = None) -> Floats:
        """The median of the response as observed. With no limit, that is the latent one."""
        latent = self.predict_latent(X)
        clip = np.maximum if self.side == "left" else np.minimum
        return clip(latent, self._limits(limit, len(latent)))

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: Any = None, limit: ArrayLike | None = None
    ) -> float:
        """R² of `predict`."""
        return float(r2_score(y, self.predict(X, limit), sample_weight=sample_weight))

    def _limits(self, limit: ArrayLike | None, rows: int) -> Floats:
        limit = self.limit if limit is None else limit
        return checks.spread("limit", SIGNS[self.side] * NO_LIMIT if limit is None else limit, rows)
