"""Refining a selection by maximum likelihood, in the ways that the sampler cannot.

The sampler takes the rows as independent, and their errors as alike. A `Selection` refits the
columns that it kept. That fit can gain a model for the errors' spread, can lose the columns whose
evidence was only apparent, and can be tested against the quantile that it claims to be.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit

from cens_sim.estimators.dependence import design_effects
from cens_sim.estimators.estimate import ChiSquaredTest, Data, Estimate
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.distributions import Distribution
from cens_sim.model.likelihood import Latent
from cens_sim.solvers.likelihood.information import row_scores, sum_of_squares
from cens_sim.solvers.likelihood.spike_slab import SPARSITY_PRIOR
from cens_sim.solvers.likelihood.tobit import TobitProblem
from cens_sim.solvers.result import SolverError

TOLERANCE = 1e-7  # on a fit's optimality conditions
ROWS_PER_PARAMETER = 8  # that are measured or in an interval; with fewer, the spread gains no term
BEYOND_DOUBT = 100.0  # a squared z-score above which a column is not refitted without


@dataclass(frozen=True, eq=False)
class Selection:
    """The unpenalised censored likelihood of some columns, which is maximised on first use.

    Attributes:
        data: The data, with all their columns. Any model for the spread is their `scale_X`.
        kept: The columns that are in the model.
        errors: The distribution of the errors.
    """

    data: Data
    kept: Flags
    errors: Distribution

    @cached_property
    def fit(self) -> Estimate:
        """The fit. It raises a SolverError if the likelihood has no maximum."""
        data, coef = self.data, np.zeros(len(self.kept))
        X = data.X[:, self.kept]
        found = TobitProblem(
            X, data.response, data.quantile, data.fit_intercept, self.errors, data.scale_X
        ).fit(np.zeros(X.shape[1]), TOLERANCE)
        coef[self.kept] = found.coef
        return Estimate(
            coef,
            intercept=found.intercept,
            sigma=found.sigma,
            loglik=found.loglik,
            distribution=self.errors.name,
            scale_coef=None if data.scale_X is None else found.scale_coef,
            scale_origin=found.scale_centre,
        )

    @cached_property
    def law(self) -> Latent:
        law = self.fit.law(self.data.X, self.data.quantile, self.data.scale_X)
        assert law is not None
        return law

    @cached_property
    def design(self) -> Floats:
        """The kept columns, followed by any intercept's."""
        return self.data.columns(self.kept.nonzero()[0]).design_matrix()

    @cached_property
    def scores(self) -> Floats:
        """The derivatives of each row's log-likelihood, in the coefficients and then in log σ's."""
        in_centre, in_scale = row_scores(self.law, self.data.response)
        S = np.ones((len(in_scale), 1))
        if self.data.scale_X is not None:
            S = np.hstack([S, self.data.scale_X])
        return np.hstack([self.design * in_centre[:, None], S * in_scale[:, None]])

    @property
    def can_grow(self) -> bool:
        """True if there are rows enough, with two finite bounds, for one more parameter."""
        response, parameters = self.data.response, self.kept.sum() + len(self.data.scale_names) + 3
        return bool(response.copies @ response.bounded >= ROWS_PER_PARAMETER * parameters)

    def gain_over(self, other: Self) -> float:
        """Return by how much this log-likelihood is above the other's."""
        assert self.fit.loglik is not None
        assert other.fit.loglik is not None
        return self.fit.loglik - other.fit.loglik

    def with_best_errors(self, choices: Sequence[Distribution]) -> Self:
        """Return the likeliest model that steps through neighbouring `choices` lead to."""
        best, place = self, choices.index(self.errors)
        for direction in (choices[place + 1 :], choices[:place][::-1]):
            with suppress(SolverError):
                for errors in direction:
                    if (rival := replace(self, errors=errors)).gain_over(best) <= 0:
                        break
                    best = rival
            if best is not self:
                break
        return best

    def with_spread(self, choices: Sequence[Distribution]) -> Self:
        """Return the model with log σ linear in whichever terms the extended BIC accepts.

        The terms on offer are the columns, the fitted values, and each kept column's distance from
        its mean. Score tests propose one at a time. Errors whose spread varies look heavy-tailed,
        so their distribution is chosen again after each.
        """
        data, response = self.data, self.data.response
        X = np.column_stack([data.X, self.law.centre])
        X -= np.average(X, axis=0, weights=response.weights)
        terms = np.hstack([X, np.abs(X[:, :-1][:, self.kept])])
        names = [*map(data.name, range(len(self.kept))), "the fitted values"]
        names += [names[j] for j in self.kept.nonzero()[0]]
        price = math.log(response.weights.sum() * len(names) ** 2) / 2

        model = self
        while model.can_grow:
            best, effect = model._likeliest_in_spread(terms)
            present = [] if model.data.scale_X is None else [model.data.scale_X]
            wider = replace(
                data,
                scale_X=np.column_stack([*present, terms[:, best]]),
                scale_names=(*model.data.scale_names, names[best]),
            )
            try:
                if (rival := replace(model, data=wider)).gain_over(model) < price * effect:
                    break
            except SolverError:  # too few rows bear on that term
                break
            model = rival.with_best_errors(choices)
        return model

    def _likeliest_in_spread(self, terms: Floats) -> tuple[int, float]:
        """Return the term of log σ that has the largest score statistic, and its design effect."""
        response = self.data.response
        weights, in_scale = response.weights, row_scores(self.law, response)[1]
        scores = terms * in_scale[:, None]
        new = _residuals(scores, self.scores, weights)
        variances = weights @ np.square(new)
        variances[variances <= 1e-9 * (weights @ np.square(scores))] = np.inf  # nothing is new
        effects = design_effects(terms, in_scale, response, self.scores.shape[1])
        best = int((np.square(weights @ new) / (variances * effects)).argmax())
        return best, float(effects[best])

    def pruned(self, threshold: float) -> tuple[Self, Floats]:
        """Leave out the columns that are less likely than `threshold`, from the weakest up.

        Return what remains, and the probability of each column that was in doubt; it is 1 for the
        others. That comes from the sampler's prior odds and the BIC, in which the likelihood ratio
        and the number of rows are both divided by the column's design effect.
        """
        model, optional, chances = self, self.data.penalised, np.ones(len(self.kept))
        rows, p = self.data.response.weights.sum(), optional.sum()
        for j in filter(optional.__getitem__, self._doubtful_columns()):
            rival = replace(model, kept=model.kept & (np.arange(len(optional)) != j))
            try:
                gain, effect = model.gain_over(rival), rival._design_effect(j)
            except SolverError:  # nothing fits without it
                continue
            size = np.count_nonzero(model.kept & optional)
            odds = size / ((1 + SPARSITY_PRIOR) * p - size + 1)
            chances[j] = expit(gain / effect + math.log(odds / math.sqrt(max(rows / effect, 1))))
            if chances[j] <= threshold:
                model = rival
        return model, chances

    def _doubtful_columns(self) -> list[int]:
        """Return the kept columns that are not beyond doubt, in order of their z-scores."""
        response, columns = self.data.response, self.kept.nonzero()[0]
        size = _norms(self.scores, response.weights)
        scores, k = self.scores / size, self.design.shape[1]
        covariance = np.linalg.inv(
            (scores.T * response.weights) @ scores + 1e-10 * np.eye(len(size))
        ) / np.outer(size, size)
        in_centre = row_scores(self.law, response)[0]
        effects = design_effects(self.design @ covariance[:k, :k], in_centre, response, k)
        z = self.fit.coef[columns] ** 2 / (covariance.diagonal()[:k] * effects)[: len(columns)]
        return [columns[j] for j in z.argsort() if z[j] < BEYOND_DOUBT]

    def _design_effect(self, column: int) -> float:
        """Return the design effect of what a column would add to this model."""
        response = self.data.response
        in_centre = row_scores(self.law, response)[0]
        new = _residuals(self.data.X[:, [column]], self.design, response.weights * in_centre**2)
        return design_effects(new, in_centre, response, self.design.shape[1]).item()

    def quantile_test(self, rows: Flags) -> ChiSquaredTest:
        """Test that in these rows the fit is the quantile, whatever the kept columns' values.

        This is Newey and Tauchen's test of the moments that a quantile regression sets to zero. In
        large samples it is Hausman's test of this fit against that one, but it needs neither that
        fit nor the errors' density. A censored row counts by its chance of being under the fit.
        """
        response, law, quantile = self.data.response, self.law, self.data.quantile
        low, high = (self.errors.cdf(law.standardised(y)) for y in (response.low, response.high))
        under = np.clip((quantile - low) / (high - low + 1e-300), 0, 1)
        moments = self.design * (rows * (quantile - under))[:, None]
        moments /= _norms(moments, response.weights)
        moments = _residuals(moments, self.scores, response.weights)
        variances, directions = np.linalg.eigh(sum_of_squares(moments, response))
        sums, varies = response.weights @ moments @ directions, variances > 1e-9
        return ChiSquaredTest.of(
            (sums[varies] ** 2 / variances[varies]).sum(), max(varies.sum(), 1)
        )


def _norms(X: Floats, weights: Floats) -> Floats:
    """Return each column's weighted norm, or 1 for a column of zeros."""
    norms = np.sqrt(weights @ np.square(X))
    return np.where(norms > 0, norms, 1.0)


def _residuals(targets: Floats, X: Floats, weights: Floats) -> Floats:
    """Return what is left of each column of `targets`, after weighted least squares on X."""
    X = X / _norms(X, weights)
    weighted = X.T * weights
    return targets - X @ np.linalg.lstsq(weighted @ X, weighted @ targets, rcond=1e-12)[0]
