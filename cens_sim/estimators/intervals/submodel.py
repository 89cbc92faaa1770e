"""An unpenalised fit on some of the columns, and what it says about some of the terms."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cens_sim.estimators.estimate import INTERCEPT, Data, Estimate
from cens_sim.estimators.method import Refit
from cens_sim.estimators.preparation import Units
from cens_sim.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Submodel:
    refit: Refit
    data: Data  # with only these columns, standardised
    terms: tuple[int, ...]
    contrasts: Floats  # (terms, parameters): each term, in the data's units, from the parameters

    @classmethod
    def of(
        cls, refit: Refit, data: Data, units: Units, columns: tuple[int, ...], terms: list[int]
    ) -> Self:
        kept = np.array(columns, int)
        scale, centre = units.scale[kept], units.centre[kept]
        contrasts = np.zeros((len(terms), len(kept) + data.fit_intercept))
        for contrast, term in zip(contrasts, terms, strict=True):
            if term == INTERCEPT:
                contrast[:] = np.append(-centre / scale, 1.0)
            else:
                contrast[: len(kept)] = (kept == term) / scale
        narrow = replace(data, X=np.ascontiguousarray(data.X[:, kept]), names=None)
        return cls(refit, narrow, tuple(terms), contrasts)

    def weighted(self, weights: Floats) -> Self:
        return replace(self, data=self.data.weighted(weights))

    def fit(self) -> Estimate:
        return self.refit.solver(self.data)(np.zeros(self.data.X.shape[1]))

    def values(self, fit: Estimate) -> Floats:
        """Each term's estimate, or NaN where the informative rows leave it free to move."""
        X = self.data.design_matrix()[self.refit.informative(self.data, fit)]
        sizes, directions = np.linalg.eigh(X.T @ X)
        free = directions[:, sizes <= 1e-12 * sizes[-1]]
        movement = np.abs(self.contrasts @ free).sum(axis=1)
        values = self.contrasts @ np.append(fit.coef, fit.intercept)[: X.shape[1]]
        return np.where(movement > 1e-6 * np.abs(self.contrasts).max(axis=1), np.nan, values)
