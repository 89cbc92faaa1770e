"""How far a fit's standard errors can be trusted when few rows or clusters are behind them.

A standard error is too small on average, since the fit has used up part of the noise, and it is
itself uncertain. Both are worked out here for the weighted least squares that the fit resembles
near its optimum. For a sandwich or a bootstrap that follows Bell and McCaffrey, with Pustejovsky
and Tipton's extension to joint tests. The standard errors themselves are never changed.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri_exp

from cens_sim.estimators.estimate import ChiSquaredTest, Estimate
from cens_sim.estimators.references import Reference
from cens_sim.estimators.submodels import Submodel, equilibrated
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.distributions import Normal, find_distribution
from cens_sim.model.response import Response, effective_count

CORRELATION = 0.25  # that two rows of a cluster are supposed to have, in judging its leverage
PLENTY = 0.005  # about 1 / df; below this no reference but the usual one need be worked out
# A reference leans too much on its working model with fewer degrees of freedom than these, or if
# the sandwich can be expected to find less than this share of the variance.
FEWEST_DF, LEAST_FOUND = 1.25, 0.25
AMPLE_DF = 6.0  # with more, a bootstrap of rows errs on the wide side as it is
FEWEST_UNCENSORED = 20  # units, for a sandwich of data in which most units are wholly censored
SCALE_COST = 2  # a slope of log σ shrinks the standard errors as much as this many coefficients do
SQUARES = 4  # a sandwich for log σ has about this many times fewer degrees of freedom


class Allowance(NamedTuple):
    """The reference for one test, and whether even that may be far out."""

    reference: Reference = Reference()
    is_doubtful: bool = False


class Precision:
    """What is known of the standard errors of one unpenalised fit.

    Args:
        informative: The rows that bear on the fit if it is bootstrapped, or else None.
        robust: Whether a sandwich was asked for.
        inflation: The factor by which the covariance has been raised already.
    """

    def __init__(
        self,
        model: Submodel,
        fit: Estimate,
        informative: Flags | None,
        robust: bool,
        inflation: float = 1.0,
    ) -> None:
        self.model, self.fit, self.informative, self.inflation = model, fit, informative, inflation
        self.is_resampled, response = informative is not None, model.data.response
        self.is_complex = response.sampling_weights or response.clusters is not None
        self.is_sandwich = not self.is_resampled and (robust or self.is_complex)

    def of_terms(self, terms: Sequence[int], resamples: float) -> Allowance:
        """Return the allowance for a test that these terms are zero, from so many resamples."""
        contrasts = self.model.contrasts[[self.model.terms.index(term) for term in terms]]
        if self.is_resampled or self.is_sandwich:
            reference, is_doubtful = self._leverage.allowance(contrasts)
            if not (self.is_sandwich or self.is_complex or reference.df < AMPLE_DF):
                reference = Reference()
            if self.is_sandwich and (units := self._units_if_mostly_censored) < math.inf:
                reference = reference._replace(df=min(reference.df, units))
                is_doubtful |= units < FEWEST_UNCENSORED
        else:
            reference, is_doubtful = self._pooled, False
            # The mean of a few errors is far from normal, unless they are normal themselves.
            if self.fit.distribution not in (None, "normal") and self._may_have_few_rows:
                is_doubtful = self._leverage.allowance(contrasts).is_doubtful
        if resamples < math.inf:  # a covariance from so many draws gives Hotelling's T² too
            spare = max(resamples - len(terms), 1)
            stretch = reference.stretch * math.sqrt((resamples - 1) / spare)
            reference = Reference(stretch, 1 / (1 / reference.df + 1 / spare))
        return Allowance(self._deflated(reference).unless_negligible(len(terms)), is_doubtful)

    def of_scale(self, errors: Floats) -> Iterator[Reference]:
        """Yield the references for the intercept of log σ, and its slopes, given their errors."""
        data, pooled = self.model.data, self._pooled
        S = np.column_stack(
            [np.ones(len(data.X)), *([] if data.scale_X is None else [data.scale_X])]
        )
        leverage = self.is_sandwich and Leverage(
            S, self._information, data.response, data.response.sampling_weights
        )
        for term, contrast in enumerate(np.eye(S.shape[1])):
            reference = pooled
            if leverage:  # the scores of log σ are squares, and so have heavy tails
                stretch, df, _ = leverage.allowance(contrast[None]).reference
                rate = 1 / df + SQUARES / pooled.df
                reference = Reference(stretch * pooled.stretch, 1 / rate if rate else math.inf)
            if not term and errors[0]:  # this puts log σ's interval where that of χ² is
                bias = math.log(pooled.stretch) + 1 / pooled.df
                reference = reference._replace(shift=bias / errors[0])
            yield self._deflated(reference)

    def likelihood_ratio(self, statistic: float) -> ChiSquaredTest:
        """Return the test that all slopes are zero, from twice the gain in log-likelihood."""
        data = self.model.data
        slopes = np.eye(data.X.shape[1], self.model.contrasts.shape[1])
        reference, terms, wald = self._pooled, float(len(slopes)), max(statistic, 0.0)
        if self.is_sandwich:
            # Rao and Scott's correction, by the mean and the spread of the design effects.
            plain = replace(data.response, clusters=None)
            ordinary = self.model.estimator.covariance(
                replace(data, response=plain), self.fit, False
            )
            sandwich = self.model.estimator.covariance(data, self.fit, True)
            assert ordinary is not None
            assert sandwich is not None
            own = np.s_[: len(slopes), : len(slopes)]
            correlation, errors = equilibrated(ordinary[own])
            effects = np.linalg.lstsq(correlation, sandwich[own] / np.outer(errors, errors))[0]
            mean, square = np.trace(effects) / terms, np.trace(effects @ effects) / terms
            terms, wald = terms * mean**2 / square, wald * mean / square
            each = [self._leverage.allowance(slope[None]).reference for slope in slopes]
            stretch = max(one.stretch for one in each)
            reference = Reference(stretch, min(one.df for one in each))
        reference = reference.unless_negligible(terms)
        if not self.is_sandwich and reference.df < math.inf:
            rows = reference.df * reference.stretch**2
            wald = rows * math.expm1(min(wald / rows, 500))  # as in least squares
        return ChiSquaredTest(statistic, len(slopes), reference.p(wald, terms))

    def _deflated(self, reference: Reference) -> Reference:
        return reference._replace(stretch=max(reference.stretch / self.inflation**0.5, 1.0))

    @cached_property
    def _pooled(self) -> Reference:
        """The reference for standard errors that rest on one estimate of σ.

        With normal errors and no censoring, it gives the exact t and F tests.
        """
        data, law = self.model.data, self.fit.distribution
        if not law:
            return Reference()
        response = data.response
        weights = response.weights
        if response.sampling_weights:  # scaled to sum to Kish's effective number of rows
            weights = weights * weights.sum() / (weights @ weights)
        size = self.model.contrasts.shape[1] + SCALE_COST * len(data.scale_names)
        if weights @ response.bounded > size / PLENTY * max(size, 20):
            return Reference()
        spare = max(1 - size / (weights @ self._information), 1 / (1 + size))
        if find_distribution(law).fixed_scale:
            return Reference(spare**-0.5)
        # Only the rows that are measured tell much about σ, if there are any.
        rows = weights @ (response.bounded if response.bounded.any() else self._information)
        return Reference(spare**-0.5, max(rows * spare, 1.0))

    @cached_property
    def _may_have_few_rows(self) -> bool:
        """False if a quick look shows that no standardised column rests on a few rows."""
        X, response = self.model.data.X, self.model.data.response
        largest = max(X.max(initial=1.0), -X.min(initial=-1.0))
        return bool(largest**2 * X.shape[1] > 0.1 * (response.copies @ response.bounded))

    @cached_property
    def _units_if_mostly_censored(self) -> float:
        """The effective number of units with informative rows, or ∞ if that is most of them.

        A sandwich then rests on those units alone.
        """
        response = self.model.data.response

        def effective(weights: Floats) -> float:
            if response.clusters is not None:
                weights = np.bincount(response.clusters, weights).astype(float)
            elif not response.sampling_weights:
                return float(weights.sum())
            return effective_count(weights)

        units = effective(response.weights * response.informative)
        return units if units < effective(response.weights) / 4 else math.inf

    @cached_property
    def _information(self) -> Floats:
        """What each row tells of the fit, as a share of what a measured row does."""
        if self.informative is not None:
            return self.informative.astype(float)
        data = self.model.data
        information, law = np.ones(len(data.X)), self.fit.law(data.X, data.quantile, data.scale_X)
        if law is not None:
            # A censored row tells what it would with normal errors and the same probability.
            censored = ~data.response.bounded
            z = ndtri_exp(np.clip(law.log_likelihood(data.response)[censored], -50, -1e-300))
            information[censored] = Normal().lower_tail(z).curvature
        return information

    @cached_property
    def _leverage(self) -> "Leverage":
        data, response = self.model.data, self.model.data.response
        is_sampled = response.sampling_weights
        if self.is_resampled:
            is_sampled = not response.weights_are_counts
        information = self._information
        if data.scale_X is not None and self.fit.scale_coef is not None:
            log_sigma = data.scale_X @ self.fit.scale_coef
            information = information * np.exp(2 * (log_sigma.min() - log_sigma))
        return Leverage(data.design_matrix(), information, response, is_sampled)


class Leverage:
    """How much each independent unit, a row or a cluster, bears on the coefficients of a fit.

    A row's `information` is 1 if it is measured, and less if it is censored. `is_sampled` says that
    a row is one observation whatever its weight.
    """

    def __init__(
        self, X: Floats, information: Floats, response: Response, is_sampled: bool
    ) -> None:
        weights, clusters = response.weights, response.clusters
        gram, lengths = equilibrated((X.T * (weights * information)) @ X)
        sizes, directions = np.linalg.eigh(gram)
        determined = sizes > 1e-12 * sizes[-1]
        self.whitening = directions[:, determined] / np.sqrt(sizes[determined]) / lengths[:, None]
        self.Z = X @ self.whitening * np.sqrt(information)[:, None]

        self.copies: Floats | float = 1.0
        self.members, self.shared = None, None
        if clusters is not None:
            from scipy.sparse import csr_array

            self.members = csr_array((np.ones(len(X)), (clusters, np.arange(len(X)))))
        elif not is_sampled:  # each copy of a row is a unit
            self.copies, weights = weights, np.ones(len(X))
        self.weights, self.variances = weights, weights**2 if is_sampled else weights
        if clusters is not None:
            self.variances = (1 - CORRELATION) * self.variances
            self.shared = math.sqrt(CORRELATION) * self._by_unit(weights[:, None] * self.Z)
        self.covariance = (self.Z.T * (self.copies * self.variances)) @ self.Z  # of the scores' sum
        if self.shared is not None:
            self.covariance += self.shared.T @ self.shared
        self.leverage = self._by_unit(weights * np.einsum("ij,ij->i", self.Z, self.Z))

    def _by_unit(self, rows: Floats) -> Floats:
        return rows if self.members is None else self.members @ rows

    def allowance(self, contrasts: Floats) -> Allowance:
        """Return the allowance for a sandwich's test that these combinations of β are zero."""
        contrasts = contrasts @ self.whitening
        contrasts = contrasts / np.maximum(np.linalg.norm(contrasts, axis=1, keepdims=True), 1e-300)
        sizes, directions = np.linalg.eigh(contrasts @ self.covariance @ contrasts.T)
        if not sizes[0] > 1e-12 * sizes[-1]:
            return Allowance()  # they are not identified, and so have no test
        contrasts, terms = (directions / np.sqrt(sizes)).T @ contrasts, len(contrasts)

        # Each unit's share of the variance of the contrasts, which now have unit covariance.
        share = self._by_unit(self.variances * np.square(self.Z @ contrasts.T).sum(axis=1))
        if self.shared is not None:
            share = share + np.square(self.shared @ contrasts.T).sum(axis=1)
        if np.sum(self.copies * share * (share + self.leverage)) < PLENTY:
            return Allowance()

        # What the sandwich finds of that share, once the fit has been drawn towards the unit.
        found, squares = share.copy(), np.zeros(len(share))
        for contrast in contrasts:
            along = (self.Z @ contrast)[:, None] * self.Z
            pull = self._by_unit(self.weights[:, None] * along)
            own = self._by_unit(self.variances[:, None] * along)
            if self.shared is not None:
                own += (self.shared @ contrast)[:, None] * self.shared
            found += np.einsum("ij,ij->i", pull @ self.covariance - 2 * own, pull)
            squares += np.square(own @ contrasts.T).sum(axis=1)
        found = self.copies * np.maximum(found, 0.0)
        bias = max(float(found.sum()) / terms, 1e-6)
        variability = float(found @ (share + squares / np.maximum(share, 1e-300)))
        wishart = max(terms * (terms + 1) * bias**2 / (variability or 1.0), terms)  # its df
        df = wishart - terms + 1  # Hotelling's T² is a multiple of this F
        is_doubtful = df < FEWEST_DF or bias < LEAST_FOUND
        return Allowance(Reference(math.sqrt(wishart / df / bias), df), is_doubtful)
