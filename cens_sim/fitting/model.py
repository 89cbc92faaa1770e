"""A built-in method on real data: either side censored, an intercept, and the data's own units."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cens_sim.estimators.estimate import Curve, Data, Estimate
from cens_sim.estimators.method import Method
from cens_sim.estimators.tuning import coefficient_path, estimate
from cens_sim.model.arrays import Floats
from cens_sim.model.response import Response

SIGNS = {"left": 1.0, "right": -1.0}  # right-censoring is left-censoring of −y
ROWS_PER_COEFFICIENT = 5  # with fewer fitted beyond the limit, a fit is barely determined


@dataclass(frozen=True, eq=False)
class Model:
    """Data as the methods want them, and the way back to the user's units."""

    method: Method
    data: Data
    sign: float
    centre: Floats
    scale: Floats

    @classmethod
    def prepare(
        cls,
        method: Method,
        X: Floats,
        y: Floats,
        limits: Floats,
        side: str,
        *,
        fit_intercept: bool = True,
        standardise: bool = True,
        names: tuple[str, ...] | None = None,
    ) -> Self:
        X, sign = np.ascontiguousarray(X), SIGNS[side]
        centre, scale = np.zeros(X.shape[1]), np.ones(X.shape[1])
        if fit_intercept:  # a constant column becomes exactly zero
            centre = np.where(np.ptp(X, axis=0) > 0, X.mean(axis=0), X[0])
        if standardise:
            scale = np.sqrt(np.square(X - centre).mean(axis=0))
            scale[scale == 0] = 1.0
        data = Data(
            (X - centre) / scale,
            Response.at_limits(sign * y, sign * limits),
            0.5,
            fit_intercept,
            names=names,
        )
        return cls(method, data, sign, centre, scale)

    def fit(self, lam: float | None, **options: object) -> Estimate:
        """At `lam`, on the standardised coefficients, or else at the method's own choice."""
        checked = self.method.options(**options).as_dict()
        fit = estimate(self.method, self.data, lam, **checked)
        coef = self.sign * fit.coef / self.scale + 0.0
        intercept = self.sign * fit.intercept - float((self.centre * coef).sum()) + 0.0
        return replace(fit, coef=coef, intercept=intercept)

    def path(self, fit: Estimate) -> tuple[Curve, Floats]:
        """The cross-validation curve, and the standardised coefficients at each of its λ."""
        curve, coefs = coefficient_path(self.method, self.data, fit)
        return curve, self.sign * coefs

    def weakness(self, fit: Estimate, latent: Floats) -> str | None:
        """An absolute loss learns nothing from where, past the limit, a fitted value lies."""
        data, count = self.data, int(np.count_nonzero(fit.coef)) + self.data.fit_intercept
        clear = int(
            np.sum(
                self.sign * latent - data.response.lower > 1e-9 * np.abs(data.response.values).max()
            )
        )
        few = max(ROWS_PER_COEFFICIENT * count, len(data.response.values) / 20)
        if fit.sigma or clear >= min(few, np.sum(~data.response.censored) / 2):
            return None
        return (
            f"{clear} of {len(latent)} fitted values clear the limit. With so few the coefficients "
            "are barely determined: very different ones fit almost as well. Compare a Tobit method."
        )
