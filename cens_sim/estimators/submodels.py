"""The unpenalised refits that confidence intervals are centred on, and the columns that each has.

If there are too many columns to refit them all, double selection (Belloni, Chernozhukov and Kato)
chooses some for each term: those that predict the response, and those that predict the term. A
column that both selections miss is weakly related to both, so leaving it out causes little bias.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cens_sim.estimators.estimate import INTERCEPT, Data, Estimate
from cens_sim.estimators.preparation import Units
from cens_sim.estimators.protocol import Estimator
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.response import Response
from cens_sim.solvers.likelihood.tobit import TobitProblem
from cens_sim.threads import Advance, Workers


@dataclass(frozen=True, eq=False)
class Submodel:
    """An unpenalised fit on some of the columns, which gives the estimates of some of the terms."""

    estimator: Estimator
    data: Data  # with only these columns, standardised
    terms: tuple[int, ...]
    contrasts: Floats  # (terms, parameters): each term, in the user's units, from the parameters

    @classmethod
    def of(
        cls,
        estimator: Estimator,
        data: Data,
        units: Units,
        columns: tuple[int, ...],
        terms: list[int],
    ) -> Self:
        contrasts = units.contrasts(np.array(columns, int), data.fit_intercept)
        places = {column: place for place, column in enumerate((*columns, INTERCEPT))}
        narrow = data if len(columns) == data.X.shape[1] else data.columns(columns)
        return cls(estimator, narrow, tuple(terms), contrasts[[places[term] for term in terms]])

    def weighted(self, weights: Floats) -> Self:
        return replace(self, data=self.data.weighted(weights))

    def fit(self) -> Estimate:
        return self.estimator.fit(self.data, 0.0)

    def values(self, fit: Estimate, informative: Flags) -> Floats:
        """Return the estimates of the coefficients of interest, in the predictors' original units.

        One is NaN if it is not identified by the `informative` rows, those that bear on the fit.
        """
        values = self.contrasts @ np.append(fit.coef, fit.intercept)[: self.contrasts.shape[1]]
        rows = informative.nonzero()[0]
        for chosen in (rows[:: max(len(rows) // (100 * self.contrasts.shape[1]), 1)], rows):
            X = replace(self.data, X=self.data.X[chosen]).design_matrix()
            gram, lengths = equilibrated(X.T @ X)
            sizes, directions = np.linalg.eigh(gram)
            if sizes[0] > 1e-6 * sizes[-1]:  # a few rows usually settle it
                return values
        contrasts = self.contrasts / lengths
        movement = np.abs(contrasts @ directions[:, sizes <= 1e-12 * sizes[-1]]).sum(axis=1)
        return np.where(movement > 1e-6 * np.abs(contrasts).max(axis=1), np.nan, values)


def equilibrated(gram: Floats) -> tuple[Floats, Floats]:
    """Return a Gram or covariance matrix scaled to a unit diagonal, and the roots of its diagonal.

    Its rank can then be judged although a column's cells are tiny, as they are beside a huge one.
    """
    lengths = np.sqrt(np.abs(gram.diagonal()))
    lengths[lengths == 0] = 1.0
    return gram / np.outer(lengths, lengths), lengths


def double_selection(
    estimator: Estimator,
    data: Data,
    units: Units,
    fit: Estimate,
    terms: tuple[int, ...],
    workers: Workers,
) -> list[tuple[int, ...]]:
    """Choose control variables for each coefficient in `terms`, by double selection.

    Return, for each, the columns of X to refit for its confidence interval: those selected for the
    response, and those that predict its own column. The data are standardised.
    """
    controls = estimator.controls(replace(data, workers=workers), fit)
    # The refit rests on the uncensored rows, and censoring can relate columns among those alone.
    uncensored = data.rows(data.response.bounded) if data.response.bounded.any() else data

    def columns(term: int, advance: Advance) -> tuple[int, ...]:
        kept = controls(term) | _related_columns(uncensored, units, term)
        advance(1)
        return tuple(kept.nonzero()[0].tolist())

    return workers.map("Selecting controls", len(terms), columns, terms)


def _related_columns(data: Data, units: Units, term: int) -> Flags:
    """Return a mask of predictor `term`, and of those that a lasso of it on the others selects."""
    n, p = data.X.shape
    own = np.arange(p) == term
    if term == INTERCEPT:  # its column is constant, and the others are as the user gave them
        target, data = np.ones(n), replace(data, X=data.X + units.centre / units.scale)
        data = replace(data, fit_intercept=False)
    else:
        target = data.X[:, term]
    if not (np.ptp(target) if data.fit_intercept else target.any()):
        return own
    response = Response.at_limits(target, weights=data.response.weights)
    # With nothing censored, Tobit's penalty is on β/σ, so this λ suits any size of noise.
    lam = math.sqrt(2 * math.log(max(p, 2)) / data.response.copies.sum())
    problem = TobitProblem(Units.standard(data).apply(data).X, response, 0.5, data.fit_intercept)
    return own | (problem.fit(np.where(own, np.inf, lam), 1e-6).coef != 0)
