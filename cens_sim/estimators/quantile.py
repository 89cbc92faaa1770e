"""The quantile regressions: the paper's CL, NL and RL, CL's other forms, and their rivals.

The rivals are Peng and Huang's estimator, and the three-step one of Chernozhukov and Hong.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np
from pydantic import Field

from cens_sim.estimators import descriptions, identification
from cens_sim.estimators.adaptive import Solver, reweighted_fit
from cens_sim.estimators.estimate import INTERCEPT, Data, Estimate
from cens_sim.estimators.preparation import Units, facing_left, standard_columns
from cens_sim.estimators.protocol import Estimator, Path, Resampling, Traits
from cens_sim.messages import Message, Option
from cens_sim.model.arrays import Flags, Floats
from cens_sim.solvers.censored import CensoredProblem
from cens_sim.solvers.lad import LadProblem
from cens_sim.solvers.result import DEFAULT_BUDGET, Fit, NotIdentifiedError

# Each control that is kept by chance absorbs noise, and some of a weak target's effect. So controls
# are selected with a penalty this many times adaptive-CL's, and never by a plain lasso.
STRICTNESS = 1.5
AMPLE_ROWS = 500  # inside the limits, for each coefficient; no global fit with so many is extreme

# Of the three-step estimator
FIRST_TRIM, SECOND_TRIM = 0.1, 0.03  # the shares of the rows, nearest the limit, that are dropped
RIDGE = 1e-6  # on the logit's mean loss; it keeps a logit that separates the rows finite


class QuantileLasso(Estimator):
    """An ℓ1-penalised quantile regression. A subclass says what it does about the censoring."""

    takes_lam = True
    traits = Traits(intervals_revision=1, thread_safe=True, takes_unpenalised=True)

    @abstractmethod
    def problem(self, data: Data) -> Callable[[Floats], Fit]:
        """Set up the solver, and return a function that fits the data given a λ for each column.

        A right-censored response has already been negated, if the method needs that.
        """

    def oriented(self, data: Data) -> Data:
        """Return the data with a right-censored response negated, so that y and −y fit alike."""
        return facing_left(data)

    def solver(self, data: Data) -> Solver:
        """Return a function that fits with a λ for each column, starting from its last fit.

        The data's unpenalised columns are spared, whatever their λ.
        """
        left, p, penalised = self.oriented(data), data.X.shape[1], data.penalised
        sign = 1.0 if left is data else -1.0
        # The solvers need a column, even for a model with only an intercept.
        fit = self.problem(left if p else replace(left, X=np.zeros((len(left.X), 1))))

        def solve(penalty: Floats) -> Estimate:
            lams = np.where(penalised, penalty, 0.0) if p else np.zeros(1)
            found = Estimate.of(fit(lams), float(penalty.max(initial=0)))
            coef, intercept = sign * found.coef[:p] + 0.0, sign * found.intercept + 0.0
            return replace(found, coef=coef, intercept=intercept)

        return solve

    def fit(self, data: Data, lam: float) -> Estimate:
        return self.solver(data)(np.full(data.X.shape[1], lam))

    def path(self, data: Data) -> Path:
        order, signs = standard_columns(data)
        X = data.X.take(order, axis=1)
        X *= signs
        names = tuple(map(data.name, order)) if data.unpenalised else None
        # The solver copies X again, so it waits until the caller has let go of its own copy.
        solver, places = (
            cache(partial(self.solver, replace(data, X=X, names=names))),
            order.argsort(),
        )

        def fit_at(lam: float) -> Estimate:
            fit = solver()(np.full(len(order), lam))
            return replace(fit, coef=(signs * fit.coef + 0.0)[places])

        return fit_at

    def controls(self, data: Data, fit: Estimate) -> Callable[[int], Flags]:
        """Return a function from a coefficient's index to a mask of its control variables.

        Those are the predictors to refit with it for its confidence interval. An adaptive lasso
        selects them, with that coefficient unpenalised so that no other column stands in for it.
        """

        def selected(term: int) -> Flags:
            factors = np.where(np.arange(data.X.shape[1]) == term, 0, STRICTNESS)
            solve = self.solver(data)
            coef = reweighted_fit(data, lambda penalty: solve(factors * penalty)).coef
            return (coef != 0) | ~data.penalised

        shared = selected(INTERCEPT)
        return lambda term: shared if term == INTERCEPT or shared[term] else selected(term)


class Naive(QuantileLasso):
    name = "NL"
    description = descriptions.NAIVE

    def problem(self, data: Data) -> Callable[[Floats], Fit]:
        response = data.response.ignoring_limits()
        return LadProblem(data.X, response, data.quantile, data.fit_intercept).fit


class Restricted(Naive):
    name = "RL"
    description = descriptions.RESTRICTED

    def solver(self, data: Data) -> Solver:
        if data.response.measured.any():
            return super().solver(data.rows(data.response.measured))
        # With no measured row only the penalty is left, and its minimiser is zero.
        return lambda penalty: Estimate(
            np.zeros(len(penalty)), "optimal", lam=float(penalty.max()), objective=0.0, gap=0.0
        )

    def fit(self, data: Data, lam: float) -> Estimate:
        weights, measured = data.response.weights, data.response.measured
        if data.summed_loss and measured.any():  # the same λ is added to a sum of fewer terms
            lam *= weights.sum() / weights[measured].sum()
        return super().fit(data, lam)

    def informative(self, data: Data, fit: Estimate) -> Flags:
        return data.response.measured


class CensoredQuantile(Estimator):
    """A quantile regression that allows for censoring, and so learns only inside the limits."""

    def informative(self, data: Data, fit: Estimate) -> Flags:
        return identification.within_limits(data, fit)

    def review(self, data: Data, fit: Estimate, units: Units) -> Estimate:
        return super().review(data, fit.warning(*identification.few_inside(data, fit)), units)


class LocalPowell(QuantileLasso, CensoredQuantile):
    name = "CL-local"
    description = descriptions.LOCAL_POWELL
    traits = replace(QuantileLasso.traits, revision=1, needs_limits=True)

    def problem(self, data: Data) -> Callable[[Floats], Fit]:
        return partial(_powell_problem(data).fit, budget=None)

    def refit(self, data: Data) -> Estimator:
        return LocalPowell()


def _powell_problem(data: Data) -> CensoredProblem:
    return CensoredProblem(data.X, data.response, data.quantile, data.fit_intercept)


class Budget(Resampling):
    budget: float = Field(DEFAULT_BUDGET, ge=0, allow_inf_nan=True)


class SmallBudget(Budget):
    budget: float = Field(DEFAULT_BUDGET / 5, ge=0, allow_inf_nan=True)


class Powell(LocalPowell):
    """The paper's estimator. Its folds and its resamples are fitted locally."""

    name = "CL"
    description = descriptions.POWELL
    traits = replace(LocalPowell.traits, revision=0, intervals_revision=2)
    Options = Budget

    def problem(self, data: Data) -> Callable[[Floats], Fit]:
        return partial(_powell_problem(data).fit, budget=self.options.budget)

    def path(self, data: Data) -> Path:
        return LocalPowell().path(data)

    def controls(self, data: Data, fit: Estimate) -> Callable[[int], Flags]:
        return LocalPowell().controls(data, fit)

    def review(self, data: Data, fit: Estimate, units: Units) -> Estimate:
        """Return the fit, a global minimum of Powell's loss, with diagnostic warnings added.

        If few rows are fitted inside the censoring limits, a local minimum is found too. If the two
        are far apart, it is attached with a warning.
        """
        fit = super().review(data, fit, units)
        fit = fit.warning(*_outside_intervals(data, units.restore(fit)))
        inside = data.response.copies @ self.informative(data, fit)
        if fit.lam is None or inside >= AMPLE_ROWS * (np.count_nonzero(fit.coef) + 1):
            return fit
        local = LocalPowell().fit(data, fit.lam)
        ours, theirs, weights = fit.latent(data.X), local.latent(data.X), data.response.weights
        spread = max(
            np.cov(values, aweights=weights, ddof=0) for values in (theirs, data.response.values)
        )
        if not np.average(np.square(ours - theirs), weights=weights) > spread > 0:
            return fit
        return replace(fit, local=local).warning(
            Message(
                "the global fit is far from the local one, and the report shows both. With few "
                "rows inside the limits it is often the global fit that is wrong.",
                code="far-from-local",
                remedy=Message("Use {method} for the other.", method=Option(method="CL-local")),
            )
        )


def _outside_intervals(data: Data, fit: Estimate) -> Iterator[Message]:
    """Yield a warning if an unpenalised estimate lies outside its own confidence interval.

    That can happen because the estimate is the global minimum of Powell's loss, while the interval
    is centred on a local minimum.
    """
    if fit.lam != 0 or fit.intervals is None:
        return
    terms = np.array(fit.intervals.terms, int)
    coef = np.append(fit.coef, fit.intercept)[terms]
    if (outside := (coef < fit.intervals.low) | (coef > fit.intervals.high)).any():
        yield Message(
            "the global fit is outside the interval for {names}, which is centred on the local "
            "fit. The loss has minima far apart, so either the interval is too narrow or the "
            "global fit is an extreme estimate.",
            code="outside-interval",
            terms=map(data.name, terms[outside]),
            names=data.list_names(terms[outside]),
        )


class TunedPowell(Powell):
    name = "CL-cv"
    description = descriptions.TUNED_POWELL
    traits = replace(Powell.traits, revision=4, self_tuning=True)
    Options = SmallBudget


class PengHuang(QuantileLasso, CensoredQuantile):
    name = "Peng-Huang"
    description = descriptions.PENG_HUANG
    traits = replace(QuantileLasso.traits, revision=1, takes_two_sides=False)

    def oriented(self, data: Data) -> Data:
        """Return the data unchanged, since this method's solver negates y itself where it must."""
        return data

    def problem(self, data: Data) -> Callable[[Floats], Fit]:
        from cens_sim.solvers.peng_huang import PengHuangProblem

        return PengHuangProblem(data.X, data.response, data.quantile, data.fit_intercept).fit

    def informative(self, data: Data, fit: Estimate) -> Flags:
        return data.response.measured


class ThreeStep(CensoredQuantile):
    """An ordinary quantile regression on the rows whose quantile is surely inside the limits.

    A logit finds the first such rows, and their fit finds a larger set for the final one.
    """

    name = "Three-step"
    description = descriptions.THREE_STEP
    traits = Traits(intervals_revision=1, needs_limits=True, thread_safe=True)

    def fit(self, data: Data, lam: float) -> Estimate:
        response, margin = data.response, np.full(len(data.X), np.inf)
        for censored, limits, most in (
            (response.below, response.lower, data.quantile),
            (response.above, response.upper, 1 - data.quantile),
        ):
            # The quantile is inside this limit wherever censoring is rarer than `most`.
            if censored.any():
                margin = np.minimum(margin, most - _censoring_chance(data, censored, limits))
        first = _quantile_fit(data, margin, FIRST_TRIM)
        latent = first.latent(data.X)
        margin = np.minimum(latent - response.lower, response.upper - latent)
        final = _quantile_fit(data, margin * self.informative(data, first), SECOND_TRIM)
        return Estimate(final.coef, "local", final.intercept, 0.0)


def _quantile_fit(data: Data, margin: Floats, trim: float) -> Estimate:
    """Fit an ordinary quantile regression to the rows that are safely inside the limits.

    `margin` says how far inside each row is. Of the rows where it is positive, the share `trim`
    with the least is dropped. Rows that tie at the cut all stay, so that no group is lost whole.
    """
    weights, kept = data.response.weights, margin > 0
    if kept.any():
        cut = np.quantile(margin[kept], trim, weights=weights[kept], method="inverted_cdf")
        kept = margin >= cut * (1 - 1e-9)
    if (count := data.response.copies @ kept) < max(data.X.shape[1] + data.fit_intercept, 1):
        raise NotIdentifiedError(
            f"Three-step found {count:,.0f} rows whose quantile is inside the limits, fewer than "
            "it has coefficients; use another quantile, fewer predictors or a penalised method"
        )
    return _completed(data, kept, Naive().fit(data.rows(kept), 0.0))


def _completed(data: Data, kept: Flags, fit: Estimate) -> Estimate:
    """Return the fit, completed for coefficients that the `kept` rows do not identify.

    Those are estimated by Powell's method from the other rows. If a whole group was dropped, its
    coefficient would otherwise be arbitrary. Its rows could then seem to be inside the censoring
    limits, and bias the next step of the three-step estimator.
    """
    from cens_sim.solvers.likelihood.information import free_directions

    X, p = data.design_matrix(), data.X.shape[1]
    free = free_directions(X, kept)
    moves = X @ free
    moves[np.abs(moves) < 1e-9] = 0.0
    if not len(moved := np.flatnonzero(moves.any(axis=1))):
        return fit
    response, latent = data.response, fit.latent(data.X)
    parts = {name: getattr(response, name) - latent for name in ("low", "high", "lower", "upper")}
    rest = Data(moves, replace(response, **parts), data.quantile).rows(moved)
    change = free @ LocalPowell().fit(rest, 0.0).coef
    return replace(fit, coef=fit.coef + change[:p], intercept=fit.intercept + change[p:].sum())


def _censoring_chance(data: Data, censored: Flags, limits: Floats) -> Floats:
    """Return each row's chance of being censored, by a logit on the predictors and its limit."""
    from scipy.special import expit

    limited, chance = np.isfinite(limits), np.zeros(len(limits))
    rows = replace(data, X=np.column_stack([data.X, limits]), fit_intercept=True).rows(limited)
    X = Units.standard(rows).apply(rows).design_matrix()
    weights, sign = rows.response.weights / rows.response.weights.sum(), 2.0 * censored[limited] - 1

    def loss(coef: Floats) -> float:
        return weights @ np.logaddexp(0, -sign * (X @ coef)) + RIDGE * coef @ coef / 2

    coef = np.zeros(X.shape[1])
    for _ in range(100):  # Newton's method, with the step halved until it descends
        wrong = expit(-sign * (X @ coef))
        hessian = (X.T * (weights * wrong * (1 - wrong))) @ X + RIDGE * np.eye(len(coef))
        step = np.linalg.solve(hessian, (weights * sign * wrong) @ X - RIDGE * coef)
        while loss(coef + step) > loss(coef) + 1e-14:
            step /= 2
        coef += step
        if np.abs(step).max() < 1e-8:
            break
    chance[limited] = expit(X @ coef)
    return chance
