"""The paper's three estimators, and CL's local and cross-validated forms."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.method import Family, method
from cens_sim.model.arrays import Floats
from cens_sim.settings import Setting
from cens_sim.solvers.censored import censored_lasso, censored_lasso_path
from cens_sim.solvers.lad import lad_lasso_path
from cens_sim.solvers.result import DEFAULT_BUDGET

STEPS = 25


class Budget(Setting):
    budget: float = Field(DEFAULT_BUDGET, ge=0, allow_inf_nan=True)


class SmallBudget(Setting):
    budget: float = Field(DEFAULT_BUDGET / 5, ge=0, allow_inf_nan=True)


def _grid(data: Data) -> Floats:
    """From a λ at which zero must be optimal, to far below the noise in the loss's gradient."""
    centre = np.median(data.X, axis=0) if data.fit_intercept else 0.0
    top = np.abs(data.X - centre).mean(axis=0).max() or 1.0
    return top * np.geomspace(1, 0.05 / len(data.response.values) ** 0.5, STEPS)


def _local_path(data: Data, lams: Floats) -> list[Estimate]:
    fits = censored_lasso_path(
        data.X,
        data.response.values,
        data.response.lower,
        lams,
        fit_intercept=data.fit_intercept,
        local=True,
    )
    return list(map(Estimate.of, fits, lams.tolist()))


def _lad_path(data: Data, lams: Floats) -> list[Estimate]:
    fits = lad_lasso_path(data.X, data.response.values, lams, fit_intercept=data.fit_intercept)
    return list(map(Estimate.of, fits, lams.tolist()))


def _restricted_path(data: Data, lams: Floats) -> list[Estimate]:
    """With no uncensored row only the penalty is left, and its minimiser is zero."""
    if data.response.censored.all():
        zero = Estimate(np.zeros(data.X.shape[1]), "optimal", objective=0.0, gap=0.0)
        return [replace(zero, lam=lam) for lam in lams.tolist()]
    return _lad_path(data.rows(~data.response.censored), lams)


POWELL = Family(_grid, _local_path)


@method(
    "CL-cv",
    "CL, with λ chosen by cross-validation",
    family=POWELL,
    options=SmallBudget,
    self_tuning=True,
)
@method(
    "CL", "the ℓ1-penalised Powell estimator, minimised globally", family=POWELL, options=Budget
)
def censored(data: Data, lam: float, budget: float) -> Estimate:
    fit = censored_lasso(
        data.X,
        data.response.values,
        data.response.lower,
        lam,
        fit_intercept=data.fit_intercept,
        budget=budget,
    )
    return Estimate.of(fit, lam)


@method("CL-local", "CL by the usual local iteration, with no proof", family=POWELL)
def censored_local(data: Data, lam: float) -> Estimate:
    return _local_path(data, np.array([lam]))[0]


@method("NL", "the LAD lasso, with censoring ignored", family=Family(_grid, _lad_path))
def naive(data: Data, lam: float) -> Estimate:
    return _lad_path(data, np.array([lam]))[0]


@method("RL", "the LAD lasso on the uncensored rows", family=Family(_grid, _restricted_path))
def restricted(data: Data, lam: float) -> Estimate:
    if data.summed_loss:  # the same λ beside a sum of fewer terms
        lam *= len(data.response.values) / (
            int(np.count_nonzero(~data.response.censored)) or len(data.response.values)
        )
    return _restricted_path(data, np.array([lam]))[0]
