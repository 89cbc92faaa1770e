"""Double selection (Belloni, Chernozhukov and Kato): the columns to refit with each target.

They are those that predict the response, and those that predict the target. A column that both
selections miss is weakly related to both, so leaving it out hardly biases the target.
"""

import math
from dataclasses import replace

import numpy as np

from cens_sim.estimators.bayesian import sample_posterior
from cens_sim.estimators.estimate import INTERCEPT, Data, Estimate
from cens_sim.estimators.method import Method, Refit
from cens_sim.estimators.preparation import Units
from cens_sim.estimators.reweighted import reweighted_fit
from cens_sim.estimators.tobit import tobit_problem
from cens_sim.estimators.workers import Advance, Workers
from cens_sim.model.arrays import Flags
from cens_sim.model.response import Response

# Each column kept by chance absorbs noise, and some of a weak target's effect, so the response's
# columns are selected with a penalty this many times adaptive-CL's, and never by a plain lasso.
STRICTNESS = 1.5


def double_selection(
    method: Method,
    refit: Refit,
    data: Data,
    units: Units,
    fit: Estimate,
    terms: tuple[int, ...],
    workers: Workers,
) -> list[tuple[int, ...]]:
    """The columns for each of `terms`. The data are standardised, and `fit` is the method's own."""
    if not method.gaussian:
        chosen = _reweighted_columns(refit, data, INTERCEPT)
    elif method.selects:
        chosen = fit.coef != 0
    else:
        chosen = sample_posterior(data, (), workers)[0].inclusion > 0.5
    measured = data.rows(data.response.measured)

    def columns(term: int, advance: Advance) -> tuple[int, ...]:
        settled = method.gaussian or term == INTERCEPT or chosen[term]
        kept = chosen if settled else _reweighted_columns(refit, data, term)
        kept = kept | _related_columns(measured, units, term)
        advance(1)
        return tuple(kept.nonzero()[0].tolist())

    return workers.map("Selecting controls", len(terms), columns, terms)


def _reweighted_columns(refit: Refit, data: Data, term: int) -> Flags:
    """Those that predict the response, with `term` unpenalised so that none stands in for it."""
    factors, solve = np.where(np.arange(data.X.shape[1]) == term, 0, STRICTNESS), refit.solver(data)
    return reweighted_fit(data, lambda penalty: solve(factors * penalty)).coef != 0


def _related_columns(data: Data, units: Units, term: int) -> Flags:
    """The term's own column, and those that a lasso of it on the others selects."""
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
    data = replace(data, response=response, quantile=0.5)
    # With nothing censored, Tobit's penalty is on β/σ, so this λ suits any size of noise.
    lam = math.sqrt(2 * math.log(max(p, 2)) / np.maximum(response.weights, 1).sum())
    lasso = tobit_problem(Units.standard(data).apply(data)).fit(np.where(own, np.inf, lam), 1e-6)
    return own | (lasso.coef != 0)
