"""The ℓ1-penalised Gaussian censored likelihood, by a proximal Newton method.

In Olsen's parameters δ = β/σ and γ = 1/σ, with r_i = γ·y_i − x_i·δ, the objective is convex:

    (1/n)·[ Σ_uncensored (r_i²/2 − log γ + log √(2π))  −  Σ_censored log Φ(r_i) ]  +  Σ_j λ_j |δ_j|

Below, θ = (γ, δ) and the rows of Z are (y, −Xᵀ), so that r = θ·Z.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.linalg.lapack import dposv
from scipy.special import erfcx, log_ndtr

from cens_sim.model.arrays import Flags, Floats
from cens_sim.solvers.result import SolverError

TOLERANCE = 1e-9  # on the optimality conditions, with y and each column at unit size
MAX_STEPS = 200
LARGEST_PRECISION = 1e7  # a γ beyond this is on its way to infinity
DAMPING = 1e-13  # keeps Newton's system solvable where columns are dependent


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

    def __init__(self, X: Floats, y: Floats, censored: Flags, fit_intercept: bool) -> None:
        self.n, self.p = X.shape
        self.uncensored = self.n - int(censored.sum())
        if not self.uncensored:
            raise SolverError("every row is censored, so the Tobit likelihood has no maximum")
        order = np.argsort(censored, kind="stable")  # uncensored rows first
        Z = np.vstack([y[order], -X[order].T])
        self.centre = np.zeros(1 + self.p)
        if fit_intercept:
            self.centre = np.median(Z[:, : self.uncensored], axis=1)
            Z = np.vstack([Z - self.centre[:, None], -np.ones(self.n)])
        self.size = np.sqrt(np.square(Z).mean(axis=1))
        # A limit far above the responses says nothing of their size.
        self.size[0] = np.sqrt(np.square(Z[0, : self.uncensored]).mean()) or self.size[0]
        self.size[self.size == 0] = 1.0
        self.Z = np.ascontiguousarray(Z / self.size[:, None])
        self.restart()

    def restart(self) -> None:
        self.theta = 1.0 * (np.arange(len(self.Z)) == 0)

    def fit(self, penalty: Floats) -> TobitFit:
        """Fit with a λ for each column; an infinite λ leaves its column out.

        Raises:
            SolverError: The likelihood has no maximum, or the optimality conditions were not met.
        """
        weight = np.zeros(len(self.Z))
        weight[1 : 1 + self.p] = penalty / self.size[1 : 1 + self.p]
        self.theta[np.isinf(weight)] = 0.0
        for _ in range(MAX_STEPS):
            if self._newton_step(weight):
                return self._report(weight)
            if self.theta[0] > LARGEST_PRECISION:
                break
        self.restart()
        raise SolverError(
            "the Tobit likelihood has no maximum, because the uncensored rows can be fitted "
            "exactly: they are all equal, or there are too many predictors for so small a penalty"
        )

    def pulls(self) -> Floats:
        """For each column, the least λ that would keep it out of the last fit."""
        gradient = self._derivatives(self.theta @ self.Z)[0]
        return (np.abs(gradient) * self.size)[1 : 1 + self.p]

    def _loss(self, gamma: float, r: Floats) -> float:
        m = self.uncensored
        return float(r[:m] @ r[:m] / 2 - m * math.log(gamma) - log_ndtr(r[m:]).sum()) / self.n

    def _derivatives(self, r: Floats) -> tuple[Floats, Floats]:
        """The loss's gradient in θ, and each row's curvature in r."""
        m, slope, curvature = self.uncensored, r.copy(), np.ones(self.n)
        slope[m:], curvature[m:] = censored_derivatives(r[m:])
        gradient = self.Z @ slope
        gradient[0] -= m / self.theta[0]
        return gradient / self.n, curvature / self.n

    def _newton_step(self, weight: Floats) -> bool:
        """Improve θ on a working set of columns. True if it is optimal already."""
        theta, r = self.theta, self.theta @ self.Z
        gradient, curvature = self._derivatives(r)
        violation = np.abs(gradient) - weight
        active = theta.nonzero()[0]
        violation[active] = np.abs(gradient[active] + weight[active] * np.sign(theta[active]))
        violation[0] *= max(theta[0], 1.0)  # on the scale of log γ, which may run off
        if violation.max() <= TOLERANCE * max(theta[0], 1.0) and violation[0] <= 1e-4:
            return True

        violation[active] = np.inf
        wanted = max(2 * len(active), len(active) + 10, np.count_nonzero(weight == 0))
        chosen = np.argsort(-violation, kind="stable")[:wanted]  # γ comes first
        chosen = chosen[violation[chosen] > 0]
        Z, start, gradient, weight = self.Z[chosen], theta[chosen], gradient[chosen], weight[chosen]
        hessian = (Z * curvature) @ Z.T
        hessian[0, 0] += self.uncensored / self.n / start[0] ** 2
        step = _minimise_quadratic(hessian, gradient, weight, start) - start

        # Armijo's rule, less what rounding hides.
        before, change = self._loss(start[0], r) + weight @ np.abs(start), step @ Z
        promised = gradient @ step + weight @ (np.abs(start + step) - np.abs(start))
        rounding = 1e-14 * (abs(before) + start[0])
        for halvings in range(50):
            length = 0.5**halvings
            trial = start + length * step
            if trial[0] > 0:
                after = self._loss(trial[0], r + length * change) + weight @ np.abs(trial)
                if after <= before + 1e-4 * length * promised + rounding:
                    theta[chosen] = trial
                    break
        return False

    def _report(self, weight: Floats) -> TobitFit:
        active = self.theta.nonzero()[0]
        unscaled = self.theta / self.size
        sigma = float(1 / unscaled[0])
        coef, intercept = sigma * unscaled[1 : 1 + self.p], 0.0
        if len(unscaled) > 1 + self.p:
            intercept = float(sigma * unscaled[-1] + self.centre[0] + self.centre[1:] @ coef)
        constant = self.uncensored / self.n * math.log(2 * math.pi) / 2
        loss = self._loss(unscaled[0], self.theta @ self.Z) + constant
        objective = loss + float(weight[active] @ np.abs(self.theta[active]))
        return TobitFit(coef, intercept, sigma, -self.n * loss, objective)


def unbounded_columns(X: Floats, censored: Flags) -> Flags:
    """The columns of a direction that lowers some censored rows and moves no other row.

    Along it the unpenalised likelihood rises for ever, though ever more slowly.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    free = null_space(np.linalg.qr(X[~censored]).R, rcond=1e-10)
    if not (free.size and censored.any()):
        return np.zeros(X.shape[1], bool)
    moves = X[censored] @ free
    best = milp(moves.sum(axis=0), constraints=LinearConstraint(moves, -1, 0), bounds=Bounds())
    if not best.success or best.fun > -0.5:  # such a direction can be stretched until a row moves 1
        return np.zeros(X.shape[1], bool)
    direction = np.abs(free @ best.x)
    return direction > 1e-6 * direction.max()


def _minimise_quadratic(hessian: Floats, gradient: Floats, weight: Floats, start: Floats) -> Floats:
    """Minimise g·d + dᵀHd/2 + Σ weight·|start + d| by an active-set method. Returns start + d."""
    hessian[np.diag_indices_from(hessian)] += DAMPING * hessian.diagonal().max()
    x, sign = start.copy(), np.sign(start)
    free = (x != 0) | (weight == 0)
    slope = gradient
    for _ in range(10 * len(x)):
        active = free.nonzero()[0]
        pull = slope[active] + weight[active] * sign[active]
        _, step, failed = dposv(hessian[active][:, active], -pull)
        if failed:
            break
        crossing = (weight[active] > 0) & (sign[active] * (x[active] + step) < 0)
        if blocked := crossing.any():  # stop where the first coefficient reaches zero, and drop it
            lengths = -x[active[crossing]] / step[crossing]
            dropped = active[crossing][lengths.argmin()]
            x[active] += lengths.min() * step
            x[dropped], free[dropped] = 0.0, False
        else:
            x[active] += step
        slope = gradient + hessian @ (x - start)
        if not blocked:
            excess = np.where(free, 0.0, np.abs(slope) - weight)
            entering = excess.argmax()
            if excess[entering] <= TOLERANCE / 10:
                break
            free[entering], sign[entering] = True, -np.sign(slope[entering])
    return x
