"""The estimators that maximise a censored likelihood, with any distribution of the errors.

Their x·β is the quantile that was asked for. With an intercept, only that depends on the quantile.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import field_validator

from cens_sim.errors import suggest
from cens_sim.estimators import descriptions, identification
from cens_sim.estimators.bayesian import likely_columns, sample_posterior
from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.preparation import Units
from cens_sim.estimators.protocol import Estimator, Path, Traits
from cens_sim.estimators.scoring import Score
from cens_sim.messages import Message, Option
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.penalties import Lasso, Penalty, Scad
from cens_sim.settings import Setting
from cens_sim.solvers.result import SolverError

# What needs SciPy is imported where it is used, so that other studies need not wait for it.
if TYPE_CHECKING:
    from cens_sim.model.distributions import Distribution
    from cens_sim.model.likelihood import Latent
    from cens_sim.solvers.likelihood.tobit import TobitFit, TobitProblem

STEPS = 20
TOLERANCE, FOLD_TOLERANCE = 1e-9, 1e-5  # on the optimality conditions; a fold needs far less
VANISHING = 1e-4  # a λ that changes little but gives the likelihood a maximum
MOST_LOG_RATIO = 300.0  # between two values of σ; much more would overflow
NO_MAXIMUM = "no-maximum"  # a warning's code


class Errors(Setting):
    """The options of a likelihood: the distribution of its errors, which is normal by default."""

    distribution: str | None = None

    @field_validator("distribution")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        from cens_sim.model.distributions import find_distribution

        return name and find_distribution(name).name


class ConcaveErrors(Errors):
    @field_validator("distribution")
    @classmethod
    def _concave(cls, name: str | None) -> str | None:
        from cens_sim.model.distributions import find_distribution

        if name and not find_distribution(name).log_concave:
            raise ValueError(
                f"the likelihood of {name} errors is not concave, so it cannot be penalised; "
                "use t-select, or Tobit"
            )
        return name


class ErrorsAndScale(Errors):
    scale: tuple[str, ...] | None = None  # the names of the columns in which log σ is linear

    @field_validator("scale", mode="before")
    @classmethod
    def _listed(cls, names: Any) -> Any:
        return (names,) if isinstance(names, str) else names or None


class Likelihood(Estimator):
    """The censored likelihood with an ℓ1 penalty, on which the named estimators below are built."""

    name = "Tobit"
    description = descriptions.TOBIT
    traits = Traits(thread_safe=True, one_shape=True, takes_intervals=True, intervals_revision=1)
    Options: ClassVar[type[Setting]] = Errors

    @property
    def distribution(self) -> "Distribution":
        from cens_sim.model.distributions import find_distribution

        return find_distribution(self.options.distribution or "normal")

    @property
    def natural_quantile(self) -> float:
        """The quantile at which the errors are zero, so that β is as `survreg` gives it."""
        return float(self.distribution.cdf(np.zeros(1))[0].round(15))

    def solver(
        self, data: Data, tolerance: float = TOLERANCE, problem: "TobitProblem | None" = None
    ) -> Callable[[Floats], Estimate]:
        """Return a function that fits with a λ for each column, starting from its last fit.

        The data's unpenalised columns are spared, whatever their λ. Solvers that are given one
        `problem` share its copy of the data.
        """
        from cens_sim.solvers.likelihood.tobit import VanishingScaleError

        problem = copy(problem) if problem else self._problem(data)
        scale_names, penalised = data.scale_names, data.penalised
        others = data.fit_intercept + (not problem.fixed_scale)  # parameters: an intercept, and σ

        def solve(penalty: Floats) -> Estimate:
            lam = float(penalty[np.isfinite(penalty)].max(initial=0))
            penalty = np.where(penalised, penalty, 0.0)
            try:
                fit = problem.fit(penalty, tolerance, restart=True)
            except VanishingScaleError as error:
                raise SolverError(_no_scale(scale_names[error.column])) from None
            is_free = (fit.coef != 0) | (penalty == 0)
            sigma, origin = _sigma_at_origin(fit)
            return Estimate(
                fit.coef,
                "optimal" if problem.convex else "local",
                fit.intercept,
                lam,
                fit.objective,
                sigma=sigma,
                loglik=fit.loglik,
                distribution=problem.distribution.name,
                scale_coef=fit.scale_coef if len(fit.scale_coef) else None,
                scale_origin=origin,
                parameters=int(is_free.sum()) + others + len(fit.scale_coef),
            )

        return solve

    def _problem(self, data: Data) -> "TobitProblem":
        from cens_sim.solvers.likelihood.tobit import TobitProblem

        return TobitProblem(
            data.X,
            data.response,
            data.quantile,
            data.fit_intercept,
            self.distribution,
            data.scale_X,
        )

    def fit(self, data: Data, lam: float) -> Estimate:
        return self.solver(data)(np.full(data.X.shape[1], lam))

    def fit_support(self, data: Data, support: Flags) -> Estimate:
        """Fit some columns with no penalty, or with a tiny one where there is no maximum."""
        if data.is_blank:
            return Estimate(np.zeros(len(support)))
        solve = self.solver(data)
        try:
            return _marked_if_unbounded(data, solve(np.where(support, 0.0, np.inf)))
        except SolverError:
            fit = solve(np.where(support, VANISHING, np.inf))
            return replace(fit, lam=VANISHING, status="local")

    def scorer(self, data: Data) -> Score:
        return lambda rows, fit: -_law(rows, fit).log_likelihood(rows.response)

    def refit(self, data: Data) -> Estimator:
        return Likelihood().with_options(distribution=self.options.distribution)

    def informative(self, data: Data, fit: Estimate) -> Flags:
        """Return all rows but the censored ones that the fit makes certain to be censored."""
        return data.response.bounded | (_law(data, fit).log_likelihood(data.response) < -1e-4)

    def covariance(self, data: Data, fit: Estimate, robust: bool) -> Floats:
        """Return the inverse of the observed information, or a sandwich estimate if `robust`."""
        from cens_sim.solvers.likelihood.information import likelihood_covariance

        scale_X = np.empty((len(data.X), 0)) if data.scale_X is None else data.scale_X
        law = _law(data, fit)
        return likelihood_covariance(data.design_matrix(), scale_X, law, data.response, robust)

    def review(self, data: Data, fit: Estimate, units: Units) -> Estimate:
        """Warn of terms that are not identified, and test the distribution and the scale."""
        from cens_sim.estimators.specification import with_checks

        if fit.sigma is None:
            return fit
        if fit.lam:  # `fit` has warned of any separation that the penalty does not hold back
            warned = [one for one in map(Message.of, fit.warnings) if one.code == NO_MAXIMUM]
            named = {term for warning in warned for term in warning.terms}
            held = fit.coef * [data.name(j) not in named for j in range(len(fit.coef))]
            fit = fit.warning(*identification.separation(data, replace(fit, coef=held)))
        return with_checks(data, fit.warning(*identification.collinearity(data, fit)))


def _sigma_at_origin(fit: "TobitFit") -> tuple[float, Floats | None]:
    """Return the errors' scale σ at a reference point of the predictors of log σ, and that point.

    The point is normally zero, and is then returned as None. It is the predictors' means if zero is
    so far from the data, as with dates, that σ there would overflow or underflow.
    """
    log_ratio = -fit.scale_centre @ fit.scale_coef
    if abs(log_ratio) > MOST_LOG_RATIO:
        return fit.sigma, fit.scale_centre
    return fit.sigma * float(np.exp(log_ratio)), None


def _law(data: Data, fit: Estimate) -> "Latent":
    law = fit.law(data.X, data.quantile, data.scale_X)
    assert law is not None
    return law


def _no_scale(name: str) -> str:
    return (
        f"the likelihood has no maximum in the scale's term {name}: the rows that it picks out are "
        "all censored, or too few of them are measured. Leave it out of the scale."
    )


def _takes_penalty(data: Data, distribution: "Distribution") -> bool:
    """Return whether Tobit-lasso can fit this model, so that it may be offered as a remedy."""
    return distribution.log_concave and data.scale_X is None


def _why_unbounded(data: Data, fit: Estimate) -> Message | None:
    """Return a warning if the likelihood has no maximum because of separation, or else None.

    Separation means that some predictors tell censored rows from all the rest.
    """
    if not len(columns := identification.separating_columns(data, fit)):
        return None
    if not _takes_penalty(data, _law(data, fit).distribution):
        remedy = Message("Leave them out.")
    elif data.penalised[columns].all():
        remedy = Message("Leave them out, or use a penalty.")
    else:
        remedy = Message("Leave them out. No penalty acts on the terms in {option.unpenalised}.")
    return Message(
        "censored rows can be told from the rest by {names}, so the likelihood has no maximum and "
        "those coefficients mean nothing. This happens when a group, even the reference level, is "
        "wholly censored.",
        code=NO_MAXIMUM,
        remedy=remedy,
        terms=map(data.name, columns),
        names=data.list_names(columns),
    )


def _marked_if_unbounded(data: Data, fit: Estimate, free: Flags | bool = True) -> Estimate:
    """Return the fit, with a warning if the columns that are `free` of a penalty separate rows."""
    reason = _why_unbounded(data, replace(fit, coef=fit.coef * free))
    return replace(fit, status="local").warning(reason) if reason else fit


class Tobit(Likelihood):
    Options = ErrorsAndScale
    traits = replace(Likelihood.traits, revision=1, takes_scale=True)

    def prepare(self, data: Data) -> Data:
        """Return the data with the predictors named in the option `scale` set to model log σ."""
        if not self.options.scale:
            return data
        columns = {data.name(j).casefold(): j for j in range(data.X.shape[1])}
        for name in self.options.scale:
            if name.casefold() not in columns:
                raise SolverError(f"scale: '{name}' is not a predictor; {suggest(name, columns)}")
        scale = data.columns([columns[name.casefold()] for name in self.options.scale])
        return replace(data, scale_X=scale.X, scale_names=scale.names or ())

    def fit(self, data: Data, lam: float) -> Estimate:
        """Fit with no penalty, and refuse data whose likelihood has no single maximum."""
        from cens_sim.solvers.likelihood.information import dependent_columns

        n, size = len(data.X), data.X.shape[1] + data.fit_intercept
        takes_penalty = _takes_penalty(data, self.distribution)
        if n < size:
            remedy = "Tobit-lasso or t-select" if takes_penalty else "fewer predictors"
            raise SolverError(
                f"Tobit cannot fit {size:,} coefficients to {n:,} distinct rows; use {remedy}"
            )
        if len(dependent := dependent_columns(data.X, data.fit_intercept).nonzero()[0]):
            fault = (
                "are collinear: leave one out"
                if dependent[1:].size
                else "is constant: leave it out"
            )
            raise SolverError(
                f"Tobit has no single best fit, because {data.list_names(dependent)} {fault}"
                + (", or use Tobit-lasso" if takes_penalty else "")
            )
        if data.scale_X is not None:
            _check_scale(data, self.distribution)
        fit = super().fit(data, 0.0)
        if reason := _why_unbounded(data, fit):
            raise SolverError(reason)
        return fit

    def review(self, data: Data, fit: Estimate, units: Units) -> Estimate:
        """Add the log-likelihood of the model with only an intercept, for a test against it."""
        if data.fit_intercept and data.X.shape[1] and not data.response.sampling_weights:
            with suppress(SolverError):
                fit = replace(fit, null_loglik=super().fit(data.columns([]), 0.0).loglik)
        return super().review(data, fit, units)


def _check_scale(data: Data, distribution: "Distribution") -> None:
    """Refuse columns of log σ's model that are collinear, in all rows or the uncensored ones."""
    from cens_sim.solvers.likelihood.information import dependent_columns

    assert data.scale_X is not None
    if distribution.fixed_scale:
        raise SolverError(
            Message(
                "this distribution fixes σ at 1, so it can have no model for the scale.",
                remedy=Message("Use {other}.", other=Option(distribution="extreme")),
            )
        )
    centred, bounded = data.scale_X - data.scale_X[0], data.response.bounded
    if len(dependent := dependent_columns(centred, True).nonzero()[0]):
        names = ", ".join(data.scale_names[j] for j in dependent)
        raise SolverError(f"the scale's terms are constant or collinear: {names}. Leave one out.")
    if bounded.any() and len(dependent := dependent_columns(centred[bounded], True).nonzero()[0]):
        raise SolverError(_no_scale(", ".join(data.scale_names[j] for j in dependent)))


class TobitLasso(Likelihood):
    """The likelihood with a penalty on β/σ, which keeps the objective convex."""

    name = "Tobit-lasso"
    description = descriptions.TOBIT_LASSO
    traits = replace(
        Likelihood.traits, revision=4, self_tuning=True, open_grid=True, takes_unpenalised=True
    )
    takes_lam = True
    Options = ConcaveErrors
    penalty: Penalty = Lasso()

    def fit(self, data: Data, lam: float) -> Estimate:
        if data.is_blank:
            return Estimate(np.zeros(data.X.shape[1]))
        fit = self._path(data, TOLERANCE)(lam)
        return _marked_if_unbounded(data, fit, ~data.penalised | (lam == 0))

    def path(self, data: Data) -> Path:
        return self._path(data, FOLD_TOLERANCE)

    def _path(self, data: Data, tolerance: float) -> Path:
        problem, p = self._problem(data), data.X.shape[1]
        lasso, reweighted = (self.solver(data, tolerance, problem) for _ in range(2))

        def fit_at(lam: float) -> Estimate:
            slopes = np.full(p, lam)
            fit = lasso(slopes)
            for _ in range(1, self.penalty.rounds):
                last, slopes = slopes, self.penalty.slopes(lam, np.abs(fit.coef) / (fit.sigma or 1))
                if (slopes == last).all():
                    break
                fit = reweighted(slopes)
            if self.penalty.rounds > 1 and lam:  # a concave penalty has no proof
                fit = replace(fit, lam=lam, status="local", objective=None)
            return fit

        return fit_at

    def penalties(self, data: Data) -> Floats:
        """Return a grid that starts from the λ at which the first column enters."""
        top = 1.0
        with suppress(SolverError):  # the likelihood may have a maximum only once columns enter
            problem = self._problem(data)
            problem.fit(np.where(data.penalised, np.inf, 0.0))
            top = problem.entry_penalties()[data.penalised].max(initial=0.0) or top
        return top * np.geomspace(1, 0.2 / math.sqrt(data.response.copies.sum()), STEPS)

    def controls(self, data: Data, fit: Estimate) -> Callable[[int], Flags]:
        """Return a function from a coefficient's index to a mask of its control variables.

        Those are refitted with it for its confidence interval. The Bayesian method Tobit-select
        chooses them, as a lasso keeps too many.
        """
        if data.is_blank:
            return super().controls(data, fit)
        likely = likely_columns(data, sample_posterior(data, ())[0], 0.5) | ~data.penalised
        return lambda term: likely


class TobitScad(TobitLasso):
    name = "Tobit-SCAD"
    description = descriptions.TOBIT_SCAD
    traits = replace(TobitLasso.traits, revision=2)
    penalty = Scad()

    def scorer(self, data: Data) -> Score:
        """Return the held-out negative log-likelihood, plus 1/n for each predictor in the fit.

        SCAD's curve is flat wherever the true predictors are in and unshrunk. Without that charge,
        chance would often put its lowest point at a fit with a few noise columns too.
        """
        score, rows = super().scorer(data), data.response.copies.sum()
        return lambda held_out, fit: score(held_out, fit) + np.count_nonzero(fit.coef) / rows


class Oracle(Likelihood):
    name = "oracle"
    description = descriptions.ORACLE
    traits = replace(Likelihood.traits, revision=1, selects=True, needs_truth=True)

    def fit(self, data: Data, lam: float) -> Estimate:
        assert data.true_support is not None
        return self.fit_support(data, data.true_support)
