"""The paper's three estimators, and CL's local and cross-validated forms."""

import numpy as np
from pydantic import Field

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.method import Resampling, method
from cens_sim.estimators.quantile import (
    NAIVE,
    NAIVE_REFIT,
    POWELL,
    POWELL_REFIT,
    RESTRICTED,
    RESTRICTED_REFIT,
    powell_solver,
)
from cens_sim.solvers.result import DEFAULT_BUDGET


class Budget(Resampling):
    budget: float = Field(DEFAULT_BUDGET, ge=0, allow_inf_nan=True)


class SmallBudget(Resampling):
    budget: float = Field(DEFAULT_BUDGET / 5, ge=0, allow_inf_nan=True)


@method(
    "CL-cv",
    "CL, with λ chosen by cross-validation",
    family=POWELL,
    refit=POWELL_REFIT,
    needs_limits=True,
    options=SmallBudget,
    self_tuning=True,
    revision=1,
)
@method(
    "CL",
    "the ℓ1-penalised Powell estimator, minimised globally",
    family=POWELL,
    refit=POWELL_REFIT,
    needs_limits=True,
    options=Budget,
)
def censored(data: Data, lam: float, budget: float) -> Estimate:
    return powell_solver(data, budget)(np.full(data.X.shape[1], lam))


@method(
    "CL-local",
    "CL by the usual local iteration, with no proof",
    family=POWELL,
    refit=POWELL_REFIT,
    needs_limits=True,
    options=Resampling,
)
def censored_local(data: Data, lam: float) -> Estimate:
    return POWELL.solver(data)(np.full(data.X.shape[1], lam))


@method(
    "NL",
    "the LAD lasso, with censoring ignored",
    family=NAIVE,
    refit=NAIVE_REFIT,
    options=Resampling,
)
def naive(data: Data, lam: float) -> Estimate:
    return NAIVE.solver(data)(np.full(data.X.shape[1], lam))


@method(
    "RL",
    "the LAD lasso on the uncensored rows",
    family=RESTRICTED,
    refit=RESTRICTED_REFIT,
    options=Resampling,
)
def restricted(data: Data, lam: float) -> Estimate:
    weights, measured = data.response.weights, data.response.measured
    if data.summed_loss and measured.any():  # the same λ is added to a sum of fewer terms
        lam *= weights.sum() / weights[measured].sum()
    return RESTRICTED.solver(data)(np.full(data.X.shape[1], lam))
