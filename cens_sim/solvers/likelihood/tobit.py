"""The ℓ1-penalised Gaussian censored likelihood, by a proximal Newton method.

In Olsen's parameters δ = β/σ and γ = 1/σ, let r_i = γ·y_i − x_i·δ + Φ⁻¹(τ), so that x·β is the
τ-quantile. With the sign of r changed in right-censored rows, the objective is convex:

    mean[ r_i²/2 − log γ + log √(2π) if measured, −log Φ(r_i) if censored ]  +  Σ_j λ_j |δ_j|

The mean is weighted. Below, θ = (γ, δ) and the rows of Z are ±(y, −Xᵀ), so that r = θ·Z + offset.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, log_ndtr

from cens_sim.model.arrays import Floats
from cens_sim.model.gaussian import normal_quantile
from cens_sim.model.response import Response
from cens_sim.solvers.likelihood.quadratic import minimise_quadratic
from cens_sim.solvers.result import SolverError

TOLERANCE = 1e-9  # on the optimality conditions, with y and each column at unit size
MAX_STEPS = 200
LARGEST_PRECISION = 1e7  # a γ beyond this is on its way to infinity


@dataclass(frozen=True, eq=False)
class TobitFit:
    coef: Floats
    intercept: float
    sigma: float
    loglik: float  # summed, without the penalty
    objective: float


def censored_derivatives(r: Floats) -> tuple[Floats, Floats]:
    """The slope and curvature of −log Φ(r), accurate in both tails."""
    hazard = math.sqrt(2 / math.pi) / erfcx(np.maximum(-r / math.sqrt(2), -25.0))  # φ/Φ
    # Far below zero, hazard + r cancels; there the curvature is 1 − 1/r² + O(1/r⁴).
    curvature = np.where(r < -1e3, 1 - 1 / (1 + r * r), hazard * (hazard + r))
    return -hazard, curvature


class TobitProblem:
    """Data at unit size, ready to be fitted at one penalty after another, each from the last."""

    def __init__(self, X: Floats, response: Response, quantile: float, fit_intercept: bool) -> None:
        self.p, self.measured = X.shape[1], int(response.measured.sum())
        order = np.argsort(response.censored, kind="stable")  # measured rows first
        m, weights = self.measured, response.weights[order]
        self.weights, self.total, self.total_measured = weights, weights.sum(), weights[:m].sum()
        if not self.total_measured:
            raise SolverError("every row is censored, so the Tobit likelihood has no maximum")
        Z = np.vstack([response.values[order], -X[order].T])
        self.centre = np.zeros(1 + self.p)
        if fit_intercept:
            self.centre = np.median(Z[:, :m], axis=1)
            Z = np.vstack([Z - self.centre[:, None], -np.ones(len(X))])
        self.size = np.sqrt((np.square(Z) * weights).sum(axis=1) / self.total)
        # A limit far from the measurements says nothing of their size.
        spread = np.sqrt((np.square(Z[0, :m]) * weights[:m]).sum() / self.total_measured)
        self.size[0] = spread or self.size[0]
        self.size[self.size == 0] = 1.0
        sign = np.where(response.above[order], -1.0, 1.0)
        self.Z = np.ascontiguousarray(Z / self.size[:, None] * sign)
        self.offset = sign * normal_quantile(quantile)
        self._restart()

    def fit(self, penalty: Floats, tolerance: float = TOLERANCE) -> TobitFit:
        """Fit with a λ for each column; an infinite λ leaves its column out.

        Raises:
            SolverError: The likelihood has no maximum, or the optimality conditions were not met.
        """
        scaled = np.zeros(len(self.Z))
        scaled[1 : 1 + self.p] = penalty / self.size[1 : 1 + self.p]
        if self.theta[np.isinf(scaled)].any():
            self._move_to(np.where(np.isinf(scaled), 0.0, self.theta))
        for _ in range(MAX_STEPS):
            if self._newton_step(scaled, tolerance):
                return self._report(scaled)
            if self.theta[0] > LARGEST_PRECISION:
                break
        self._restart()
        raise SolverError(
            "the Tobit likelihood has no maximum, because the uncensored rows can be fitted "
            "exactly: they are all equal, or there are too many predictors for so small a penalty"
        )

    def entry_penalties(self) -> Floats:
        """For each column, the least λ that would keep it out of the last fit."""
        return (np.abs(self.gradient) * self.size)[1 : 1 + self.p]

    def _restart(self) -> None:
        theta = np.zeros(len(self.Z))
        theta[0] = 1.0
        self._move_to(theta)

    def _move_to(self, theta: Floats, loss: float | None = None) -> None:
        """Set θ, the loss, its gradient in θ, and each row's curvature in r."""
        m, r = self.measured, theta @ self.Z + self.offset
        slope, curvature = r.copy(), np.ones(len(r))
        slope[m:], curvature[m:] = censored_derivatives(r[m:])
        gradient = self.Z @ (self.weights * slope)
        gradient[0] -= self.total_measured / theta[0]
        self.theta, self.r = theta, r
        self.loss = self._loss(theta[0], r) if loss is None else loss
        self.gradient, self.curvature = gradient / self.total, self.weights * curvature / self.total

    def _loss(self, gamma: float, r: Floats) -> float:
        m, weights = self.measured, self.weights
        measured = (weights[:m] * r[:m]) @ r[:m] / 2 - self.total_measured * math.log(gamma)
        return float((measured - (weights[m:] * log_ndtr(r[m:])).sum()) / self.total)

    def _newton_step(self, penalty: Floats, tolerance: float) -> bool:
        """Improve θ on a working set of columns. True if it is optimal already."""
        theta, gradient = self.theta, self.gradient
        violation = np.abs(gradient) - penalty
        active = theta.nonzero()[0]
        violation[active] = np.abs(gradient[active] + penalty[active] * np.sign(theta[active]))
        violation[0] *= max(theta[0], 1.0)  # on the scale of log γ, which may run off
        if violation.max() <= tolerance * max(theta[0], 1.0) and violation[0] <= 1e-4:
            return True

        violation[active] = np.inf
        wanted = max(2 * len(active), len(active) + 10, np.count_nonzero(penalty == 0))
        chosen = np.argsort(-violation, kind="stable")[:wanted]  # γ comes first
        chosen = chosen[violation[chosen] > 0]
        Z, start = self.Z[chosen], theta[chosen]
        gradient, penalty = gradient[chosen], penalty[chosen]
        hessian = (Z * self.curvature) @ Z.T
        hessian[0, 0] += self.total_measured / self.total / start[0] ** 2
        step = minimise_quadratic(hessian, gradient, penalty, start) - start

        # Armijo's rule, less what rounding hides.
        before, change = self.loss + penalty @ np.abs(start), step @ Z
        promised = gradient @ step + penalty @ (np.abs(start + step) - np.abs(start))
        rounding = 1e-14 * (abs(before) + start[0])
        for halvings in range(50):
            length = 0.5**halvings
            trial = start + length * step
            if trial[0] > 0:
                loss = self._loss(trial[0], self.r + length * change)
                if loss + penalty @ np.abs(trial) <= before + 1e-4 * length * promised + rounding:
                    theta[chosen] = trial
                    self._move_to(theta, loss)
                    break
        return False

    def _report(self, penalty: Floats) -> TobitFit:
        active = self.theta.nonzero()[0]
        unscaled = self.theta / self.size
        sigma = float(1 / unscaled[0])
        coef, intercept = sigma * unscaled[1 : 1 + self.p], 0.0
        if len(unscaled) > 1 + self.p:
            intercept = float(sigma * unscaled[-1] + self.centre[0] + self.centre[1:] @ coef)
        constant = self.total_measured / self.total * math.log(2 * math.pi) / 2
        loss = float(self._loss(unscaled[0], self.r) + constant)
        objective = loss + float(penalty[active] @ np.abs(self.theta[active]))
        return TobitFit(coef, intercept, sigma, float(-self.total * loss), objective)
