"""The ℓ1-penalised censored likelihood, by a proximal Newton method.

Olsen's parameters are δ = β/σ and γ = 1/σ. A model for the scale adds α, so that row i has
σ_i = σ·exp(s_i·α). With q the τ-quantile of the errors, which makes x·β that of the latent value,

    z_i = (γ·y_i − x_i·δ)·exp(−s_i·α) + q        u_i = log γ − s_i·α

and the objective is the weighted mean of each row's loss at (z_i, u_i), plus Σ_j λ_j·|δ_j|.
It is convex if the density of the errors is log-concave and there is no α.

A distribution with a fixed scale holds γ at 1. Below, θ = (γ, δ, α). The rows of Z are y and −Xᵀ,
and those of S are the columns of the scale.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.model.distributions import Distribution, Normal
from cens_sim.model.likelihood import RowLikelihood, RowLoss
from cens_sim.model.outliers import hidden_cells
from cens_sim.model.response import Response
from cens_sim.solvers.result import SolverError

TOLERANCE = 1e-9  # on the optimality conditions, with y and each column at unit size
MAX_STEPS = 200
LARGEST_PRECISION = 1e7  # a 1/σ beyond this is on its way to infinity
CERTAIN = 0.01  # minus the log of a row's probability
PILOT_ROWS = 5000  # with four times as many, a fit to about this many gives the start
BLOCK = 2**16  # cells that are multiplied at a time, so that they stay in the processor's cache
SLOPE_TOLERANCE = 1e-10  # on a slope's excess over its penalty, within one Newton step
DAMPING = 1e-13  # keeps Newton's equations solvable where columns are dependent
ROUNDING = 1e-15  # of the size of the terms in a sum
BLURRED = 1e-4  # a smaller error in the gradient costs the objective about its square

# Of the other starts, for a likelihood that is not concave
ROUGH = 1e-3  # their tolerance, which is enough to tell one maximum from another
CENTRAL = 0.75  # the share of the rows, those with the least extreme predictors, that give one


@dataclass(frozen=True, eq=False)
class TobitFit:
    coef: Floats
    intercept: float
    sigma: float  # where the columns of the scale equal `scale_centre`
    scale_coef: Floats
    scale_centre: Floats
    loglik: float  # summed, without the penalty
    objective: float


class VanishingScaleError(SolverError):
    """The likelihood rises for ever as σ goes to zero, or to infinity, along this scale column."""

    def __init__(self, column: int) -> None:
        super().__init__("the model for the scale has no maximum")
        self.column = column


class _Point(NamedTuple):
    """A value of θ, with what the rows give there."""

    theta: Floats
    stretch: Floats | float  # exp(−s·α)
    residual: Floats  # z − q
    rows: RowLoss
    loss: float


class TobitProblem:
    """Data at unit size, ready to be fitted at one penalty after another, each from the last."""

    def __init__(
        self,
        X: Floats,
        response: Response,
        quantile: float,
        fit_intercept: bool,
        distribution: Distribution | None = None,
        scale_X: Floats | None = None,
    ) -> None:
        (n, self.p), y = X.shape, response.values
        self.distribution, self.fit_intercept = distribution or Normal(), fit_intercept
        self.total, self.weights = response.weights.sum(), response.weights / response.weights.sum()
        self.measured_share = float(self.weights @ response.measured)
        self.fixed_scale = self.distribution.fixed_scale
        # A limit far from the measurements says nothing of their centre or their size.
        typical = response.bounded
        if not typical.any():
            if not (response.censored_on_both_sides and (np.ptp(y) or self.fixed_scale)):
                raise SolverError("every row is censored, so the Tobit likelihood has no maximum")
            typical = response.censored

        self.centre = np.zeros(1 + self.p)
        if fit_intercept:
            self.centre = np.append(np.median(y[typical]), self.weights @ X)
        self.Z = np.empty((1 + self.p + fit_intercept, n))
        self.Z[0], self.Z[1 + self.p :] = y - self.centre[0], -1.0
        for rows in _blocks(n, self.p):
            np.subtract(self.centre[1:, None], X[rows].T, out=self.Z[1 : 1 + self.p, rows])
        size = np.sqrt(np.einsum("ji,ji,i->j", self.Z, self.Z, self.weights))
        size[1 : 1 + self.p] *= size[1 : 1 + self.p] > 1e-14 * np.abs(self.centre[1:])
        size[0] = self._spread(self.Z[0, typical], self.weights[typical]) or size[0] or 1.0
        if self.fixed_scale:
            size[0] = 1.0
        self.outlying = np.zeros(len(self.Z), bool)  # which rows of Z have huge cells
        for column, centre, width in hidden_cells(X, size[1 : 1 + self.p]):
            j = 1 + column
            self.centre[j], size[j], self.outlying[j] = centre * fit_intercept, width, True
            self.Z[j] = self.centre[j] - X[:, column]
        self.Z *= np.divide(1.0, size, out=np.zeros(len(size)), where=size > 0)[:, None]

        scale_X = np.empty((n, 0)) if scale_X is None else scale_X
        self.scale_centre = self.weights @ scale_X
        scale_size = np.sqrt(self.weights @ np.square(scale_X - self.scale_centre))
        self.size = np.append(size, scale_size)
        self.size[self.size == 0] = 1.0
        self.S = np.ascontiguousarray(((scale_X - self.scale_centre) / self.size[len(size) :]).T)

        self.convex = self.distribution.log_concave and not len(self.S)
        self.offset = self.distribution.quantile(quantile)
        self.likelihood = RowLikelihood(self.distribution, response)
        self._response = response
        self._last: tuple[_Point, Floats] | None = None  # the last optimum, and its gradient

    def fit(self, penalty: Floats, tolerance: float = TOLERANCE, restart: bool = False) -> TobitFit:
        """Fit with a λ for each column; an infinite λ leaves its column out.

        With `restart`, a likelihood that is not concave is climbed from several starts.

        Raises:
            SolverError: The likelihood has no maximum, or the optimality conditions were not met.
        """
        scaled = np.zeros(len(self.size))
        scaled[1 : 1 + self.p] = penalty / self.size[1 : 1 + self.p]
        last, self._last = self._last, None  # after a failure, the next fit starts afresh
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # in rejected steps
            best = self._minimise(scaled, tolerance, last)
            for rows in self._subsets(best[0].theta) if restart and not self.convex else ():
                with suppress(SolverError):
                    rival = self._minimise(scaled, ROUGH, self._at(self._pilot(rows, scaled)))
                    if _objective(rival[0], scaled) < _objective(best[0], scaled) - 1e-9:
                        best = self._minimise(scaled, tolerance, rival)
        self._last = best
        return self._report(best[0], scaled)

    def entry_penalties(self) -> Floats:
        """Return, for each column, the λ below which it would enter the latest lasso fit.

        That is the absolute gradient of the mean negative log-likelihood in its coefficient over σ.
        """
        assert self._last is not None
        return (np.abs(self._last[1]) * self.size)[1 : 1 + self.p]

    def _spread(self, deviations: Floats, weights: Floats) -> float:
        """Return a scale for the deviations: their RMS, or under heavy tails their median size."""
        robust = 0.0 if self.distribution.log_concave else float(np.median(np.abs(deviations)))
        return robust or math.sqrt(np.average(np.square(deviations), weights=weights))

    def _minimise(
        self, penalty: Floats, tolerance: float, last: tuple[_Point, Floats] | None
    ) -> tuple[_Point, Floats]:
        """Minimise the penalised negative log-likelihood, and return the optimum and its gradient.

        `last` is the same pair from the previous fit, to start from.
        """
        if last is None or last[0].theta[np.isinf(penalty)].any():
            start = (
                np.where(np.isinf(penalty), 0.0, last[0].theta) if last else self._start(penalty)
            )
            last = self._at(start)
        point, gradient = last
        steps = MAX_STEPS
        every = np.arange(len(penalty))
        while (violation := self._violation(point, every, gradient, penalty, tolerance)).max() > 0:
            chosen = _working_set(point.theta, violation, penalty)
            located = chosen[chosen < len(self.Z)]
            Z = self.Z if len(located) == len(self.Z) else self.Z[located]
            gradient = gradient[chosen]
            # Newton's steps on the working set alone, until that is optimal.
            while self._violation(point, chosen, gradient, penalty[chosen], tolerance).max() > 0:
                point = self._newton_step(point, chosen, Z, gradient, penalty[chosen])
                gradient, steps = self._gradient(point, Z), steps - 1
                if not steps or self._runs_off(point):
                    raise self._no_maximum(point)
            if Z is not self.Z:
                gradient = self._gradient(point, self.Z)
        if self._is_certain(point, penalty) or self._leaves_sigma_free(point):
            raise self._no_maximum(point)
        return point, gradient

    def _start(self, penalty: Floats) -> Floats:
        """Return starting parameters for Newton's method, from a subsample if rows are many."""
        theta = np.zeros(len(self.size))
        theta[0] = 1.0
        if (stride := len(self.weights) // PILOT_ROWS) >= 4 and self.convex:
            with suppress(SolverError):
                start = self._pilot(np.arange(0, len(self.weights), stride), penalty)
                if self._evaluate(start).loss < self._evaluate(theta).loss:
                    return start
        # A light tail makes a far row so costly that steps from γ = 1 would crawl, or overflow.
        wide = theta.copy()
        if not self.fixed_scale:
            wide[0] = min(1.0, 10 / np.abs(self.Z[0]).max(initial=1.0))
        elif self.fit_intercept:
            wide[len(self.Z) - 1] = self.Z[0].max()
        return min(theta, wide, key=lambda start: self._evaluate(start).loss)

    def _pilot(self, rows: Ints, penalty: Floats) -> Floats:
        """Return the parameters of a rough fit to these rows alone."""
        pilot = copy(self)
        pilot.Z, pilot.S = self.Z.take(rows, axis=1), self.S.take(rows, axis=1)
        pilot.weights = self.weights[rows] / self.weights[rows].sum()
        pilot.likelihood = RowLikelihood(self.distribution, self._response.rows(rows))
        penalty = penalty.copy()
        penalty[1 : len(self.Z)] += 1e-4  # keeps a column finite that only these rows leave free
        return pilot._minimise(penalty, 1e-4, None)[0].theta

    def _subsets(self, theta: Floats) -> Iterator[Ints]:
        """Yield sets of rows whose fits may lie near other maxima than the one at θ.

        Rows with extreme predictors can hold a fit at a lower maximum, so one set leaves them out.
        A model for the scale can write off rows as noisy, so another has the noisier half alone.
        """
        rows = np.arange(0, len(self.weights), 1 + len(self.weights) // PILOT_ROWS)
        cells = np.vstack([self.Z[1:, rows], self.S[:, rows]])
        distances = np.abs(cells - np.median(cells, axis=1, keepdims=True))
        typical = np.quantile(distances, CENTRAL, axis=1, keepdims=True)
        extremity = (distances / np.where(typical > 0, typical, 1.0)).max(axis=0, initial=0.0)
        yield rows[extremity <= np.quantile(extremity, CENTRAL)]
        if len(self.S):
            log_sigma = theta[len(self.Z) :] @ self.S[:, rows]
            yield rows[log_sigma >= np.median(log_sigma)]

    def _at(self, theta: Floats) -> tuple[_Point, Floats]:
        point = self._evaluate(theta)
        return point, self._gradient(point, self.Z)

    def _evaluate(self, theta: Floats) -> _Point:
        location, alpha = np.split(theta, [len(self.Z)])
        active = location.nonzero()[0]
        is_sparse = 4 * len(active) < len(location)
        residual = location[active] @ self.Z[active] if is_sparse else location @ self.Z
        log_stretch = -(alpha @ self.S) if len(alpha) else 0.0
        stretch = np.exp(log_stretch)
        residual *= stretch
        # The likelihood has the widths of the intervals in the response's own units.
        rows = self.likelihood(
            residual + self.offset, math.log(theta[0] / self.size[0]) + log_stretch
        )
        loss = float((self.weights * rows.value).sum())  # pairwise, to keep its digits
        return _Point(theta, stretch, residual, rows, loss if math.isfinite(loss) else math.inf)

    def _gradient(self, point: _Point, Z: Floats) -> Floats:
        """Return the gradient of the mean negative Tobit log-likelihood, in Olsen's parameters.

        They are 1/σ, then β_j/σ for the predictors that Z holds, and then any slopes of log σ. The
        rows of Z are y and minus those predictors.
        """
        weights, rows = self.weights, point.rows
        gradient = Z @ (weights * point.stretch * rows.z)
        gradient[0] = 0.0 if self.fixed_scale else gradient[0] + weights @ rows.u / point.theta[0]
        if len(self.S):
            in_alpha = -self.S @ (weights * (point.residual * rows.z + rows.u))
            gradient = np.append(gradient, in_alpha)
        return gradient

    def _hessian(self, point: _Point, Z: Floats) -> Floats:
        """Return the Hessian of the mean negative Tobit log-likelihood, in Olsen's parameters.

        They are 1/σ, then β_j/σ for the predictors that Z holds, and then any slopes of log σ.
        """
        weights, (theta, stretch, residual, rows, _) = self.weights, point
        hessian = weighted_gram(Z, weights * stretch**2 * rows.zz)
        if rows.zu.any():
            through_width = Z @ (weights * stretch * rows.zu) / theta[0]
            hessian[0] += through_width
            hessian[:, 0] += through_width
        hessian[0, 0] += weights @ (rows.uu - rows.u) / theta[0] ** 2
        if len(self.S):
            # The derivatives, in z and in u, of the loss's derivative in −log σ_i.
            in_z = weights * (residual * rows.zz + rows.z + rows.zu)
            in_u = weights * (residual * rows.zu + rows.uu)
            mixed = -(self.S * (stretch * in_z)) @ Z.T
            mixed[:, 0] -= self.S @ in_u / theta[0]
            in_alpha = weighted_gram(self.S, residual * in_z + in_u)
            hessian = np.block([[hessian, mixed.T], [mixed, in_alpha]])
        if self.fixed_scale:  # so that no step moves γ
            hessian[0, 1:] = hessian[1:, 0] = 0.0
            hessian[0, 0] = 1.0
        return hessian

    def _violation(
        self, point: _Point, chosen: Ints, gradient: Floats, penalty: Floats, tolerance: float
    ) -> Floats:
        """Return by how much each chosen parameter violates the lasso's optimality condition.

        The tolerance is subtracted, so the fit has converged when no entry is positive.
        """
        theta, violation = point.theta[chosen], np.abs(gradient) - penalty
        active = theta.nonzero()[0]
        violation[active] = np.abs(gradient[active] + penalty[active] * np.sign(theta[active]))
        size = max(theta[0], 1.0)
        in_log_gamma = violation[0] * size  # γ may run off, and its own slope then vanishes
        tolerance = max(tolerance, min(tolerance, TOLERANCE) * size)  # rounding grows with γ
        violation -= tolerance
        violation[0] = in_log_gamma - min(tolerance, 1e-4)
        if self.outlying.any():
            violation -= self._rounding(point)[chosen]
        violation[np.isnan(violation)] = np.inf
        return violation

    def _rounding(self, point: _Point) -> Floats:
        """Return the allowance for rounding in the gradient of each column that has huge cells.

        It is the error in a row's residual, times the cell. A row that blurs two columns' gradients
        gets none, since it could hide a slope along their difference, where it is not felt.
        """
        theta, stretch, _, rows, _ = point
        used, allowance = theta[: len(self.Z)].nonzero()[0], np.zeros(len(theta))
        terms = stretch * (np.abs(theta[used]) @ np.abs(self.Z[used]))
        by_row = ROUNDING * self.weights * stretch * (np.abs(rows.z) + np.abs(rows.zz) * terms)
        errors = np.abs(self.Z[self.outlying]) * by_row
        allowance[self.outlying.nonzero()] = errors @ ((errors > BLURRED).sum(axis=0) < 2)
        return allowance

    def _newton_step(
        self, point: _Point, chosen: Ints, Z: Floats, gradient: Floats, penalty: Floats
    ) -> _Point:
        hessian, start = self._hessian(point, Z), point.theta[chosen]
        if not np.isfinite(hessian).all():
            raise self._no_maximum(point)
        if not self.convex:  # where the loss curves downward, go down it
            sizes = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1.0))[:, None]
            curvatures, directions = np.linalg.eigh(hessian / sizes / sizes.T)
            hessian = (sizes * directions * np.abs(curvatures)) @ (sizes * directions).T
        step = _minimise_quadratic(hessian, gradient, penalty, start) - start

        # Armijo's rule, less what rounding hides.
        before = point.loss + penalty @ np.abs(start)
        promised = gradient @ step + penalty @ (np.abs(start + step) - np.abs(start))
        rounding = 1e-13 * (self.weights @ np.abs(point.rows.value) + abs(before) + start[0])
        for length in 0.5 ** np.arange(100):
            theta = point.theta.copy()
            theta[chosen] += length * step
            if theta[0] > 0:
                trial = self._evaluate(theta)
                after = trial.loss + penalty @ np.abs(theta[chosen])
                if after <= before + 1e-4 * length * promised + rounding:
                    return trial
        raise self._no_maximum(point)

    def _runs_off(self, point: _Point) -> bool:
        """Return whether σ is on its way to zero or, if no row is measured, to infinity."""
        vanishes = point.theta[0] * np.max(point.stretch) > LARGEST_PRECISION
        return vanishes or (not self.measured_share and point.theta[0] * LARGEST_PRECISION < 1)

    def _is_certain(self, point: _Point, penalty: Floats) -> bool:
        """Return whether an unpenalised fit makes every row all but certain to be where it is.

        The likelihood is then so near its bound of 1 that the slope vanishes short of any maximum.
        """
        is_penalised = penalty[point.theta != 0].any()
        return not (self.measured_share or is_penalised) and point.rows.value.max() < CERTAIN

    def _leaves_sigma_free(self, point: _Point) -> bool:
        """Return whether the likelihood is flat in log σ here, so that σ is not identified.

        That happens when every row is censored, and a fitted line touches every row's interval.
        """
        if self.measured_share or self.fixed_scale:
            return False
        hessian = self._hessian(point, self.Z[point.theta[: len(self.Z)].nonzero()[0]])
        hessian[np.diag_indices_from(hessian)] += 1e-14 * (1 + hessian.diagonal())
        return not 0 < np.linalg.inv(hessian)[0, 0] < 1e5 * point.theta[0] ** 2

    def _no_maximum(self, point: _Point) -> SolverError:
        alpha = point.theta[len(self.Z) :]
        if len(alpha) and np.ptp(alpha @ self.S) > math.log(1e3):
            return VanishingScaleError(int((np.abs(alpha) * np.ptp(self.S, axis=1)).argmax()))
        if self.outlying.any() and point.theta[0] <= LARGEST_PRECISION:
            return SolverError(
                "the likelihood's maximum is lost in rounding, because a few cells of the "
                "predictors are vastly larger than the rest. Are they codes for missing values?"
            )
        if self.fixed_scale:
            return SolverError(
                "no maximum of the likelihood was found with σ fixed at 1; let σ be estimated"
            )
        if not self.measured_share:
            return SolverError(
                "the Tobit likelihood has no maximum: no row is measured, and the bounds of the "
                "others do not determine σ"
            )
        return SolverError(
            "the Tobit likelihood has no maximum, because the uncensored rows can be fitted "
            "exactly: they are all equal, or there are too many predictors for so small a penalty"
        )

    def _report(self, point: _Point, penalty: Floats) -> TobitFit:
        location, alpha = np.split(point.theta / self.size, [len(self.Z)])
        sigma = float(1 / location[0])
        coef, intercept = sigma * location[1 : 1 + self.p], 0.0
        if self.fit_intercept:
            intercept = float(sigma * location[-1] + self.centre[0] - self.centre[1:] @ coef)
        loglik, objective = float(-self.total * point.loss), _objective(point, penalty)
        return TobitFit(coef, intercept, sigma, alpha, self.scale_centre, loglik, objective)


def _objective(point: _Point, penalty: Floats) -> float:
    active = point.theta.nonzero()[0]
    return point.loss + float(penalty[active] @ np.abs(point.theta[active]))


def _working_set(theta: Floats, violation: Floats, penalty: Floats) -> Ints:
    """Choose the parameters for the next Newton steps, and return their indices.

    They are the non-zero and the unpenalised ones, and the zeros that most violate optimality.
    """
    kept = (theta != 0) | (penalty == 0)
    waiting = (~kept & (violation > 0)).nonzero()[0]
    room = max(np.count_nonzero(kept), 10)
    kept[waiting[np.argsort(-violation[waiting], kind="stable")[:room]]] = True
    return kept.nonzero()[0]


def weighted_gram(Z: Floats, weights: Floats) -> Floats:
    """Return Z·diag(weights)·Zᵀ."""
    gram, roots = np.zeros((len(Z), len(Z))), np.sqrt(weights) if (weights >= 0).all() else None
    for rows in _blocks(len(weights), len(Z)):
        if roots is None:
            gram += (Z[:, rows] * weights[rows]) @ Z[:, rows].T
        else:  # a matrix times its own transpose takes half the work
            block = Z[:, rows] * roots[rows]
            gram += block @ block.T
    return gram


def _blocks(rows: int, columns: int) -> list[slice]:
    length = max(BLOCK // max(columns, 1), 1024)
    return [slice(start, start + length) for start in range(0, rows, length)]


def _minimise_quadratic(
    hessian: Floats, gradient: Floats, penalty: Floats, start: Floats
) -> Floats:
    """Return the x that minimises g·d + dᵀHd/2 + Σ penalty·|x|, where d = x − start.

    g is the gradient and H the Hessian, to whose diagonal a tiny ridge is added in place. It uses
    an active-set method.
    """
    diagonal = hessian.diagonal()
    np.fill_diagonal(hessian, diagonal + DAMPING * (diagonal + min(diagonal.max(), 1.0)))
    x, sign = start.copy(), np.sign(start)
    free = (x != 0) | (penalty == 0)
    slope = gradient

    def value(x: Floats) -> float:
        return float((x - start) @ (gradient + hessian @ (x - start) / 2) + penalty @ np.abs(x))

    def stop(length: float, at_zero: Flags) -> tuple[Floats, Ints]:
        moved = x.copy()
        moved[active] = np.where(at_zero, 0.0, x[active] + length * step)
        return moved, active[at_zero]

    for _ in range(10 * len(x)):
        active = free.nonzero()[0]
        descent = -(slope[active] + penalty[active] * sign[active])
        _, step, failed = dposv(hessian[active].take(active, axis=1).T, descent, 1, True)
        if failed:
            break
        crossing = (penalty[active] > 0) & (sign[active] * (x[active] + step) < 0)
        if blocked := crossing.any():
            # Stop where the first of them reach zero; or drop them all, if that is lower.
            lengths = np.where(crossing, -x[active] / step, np.inf)
            stops = stop(lengths.min(), lengths == lengths.min()), stop(1.0, crossing)
            x, dropped = min(stops, key=lambda stop: value(stop[0]))
            free[dropped] = False
        else:
            x[active] += step
        slope = gradient + hessian @ (x - start)
        if not blocked:
            # All that would lower the objective enter together, and at least one of them stays.
            entering = ~free & (np.abs(slope) - penalty > SLOPE_TOLERANCE)
            if not entering.any():
                break
            free[entering], sign[entering] = True, -np.sign(slope[entering])
    return x
