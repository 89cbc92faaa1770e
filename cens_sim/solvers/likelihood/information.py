"""What the data say about an unpenalised Tobit fit: whether it exists, and how precise it is."""

import numpy as np
from scipy.linalg import null_space

from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.gaussian import normal_quantile
from cens_sim.model.response import Response
from cens_sim.solvers.likelihood.tobit import censored_derivatives


def observed_information(
    X: Floats, response: Response, quantile: float, latent: Floats, sigma: float
) -> tuple[Floats, Floats]:
    """Minus the log-likelihood's Hessian in (β, log σ), and each row's score before weighting."""
    residual = (response.values - latent) / sigma
    slope, curvature = residual + normal_quantile(quantile), np.ones(len(X))
    for rows, sign in ((response.below, 1), (response.above, -1)):
        slope[rows], curvature[rows] = censored_derivatives(sign * slope[rows])
        slope[rows] *= sign
    fall = np.column_stack([X / sigma, residual])  # of the residual, as each parameter rises
    scores = fall * slope[:, None]
    information = (fall.T * (response.weights * curvature)) @ fall
    bend = response.weights @ scores  # the residual is not linear in log σ
    information[-1] += bend
    information[:-1, -1] += bend[:-1]
    scores[:, -1] -= response.measured
    return information, scores


def dependent_columns(X: Floats) -> Flags:
    """The columns that are linear combinations of the others."""
    return np.abs(_null_directions(_unit_columns(X))).max(axis=1, initial=0.0) > 1e-6


def unbounded_columns(X: Floats, response: Response) -> Flags:
    """The columns of a direction that moves only censored rows, each further past its limit.

    Along it the unpenalised likelihood rises for ever, though ever more slowly.
    """
    X, none = _unit_columns(X), np.zeros(X.shape[1], bool)
    free = _null_directions(X[response.measured])
    if not (free.size and response.censored.any()):
        return none
    from scipy.optimize import Bounds, LinearConstraint, milp

    moves = np.vstack([X[response.below], -X[response.above]]) @ free
    moves[np.abs(moves) < 1e-9] = 0.0
    best = milp(moves.sum(axis=0), constraints=LinearConstraint(moves, -1, 0), bounds=Bounds())
    if not best.success or best.fun > -0.5:  # such a direction can be stretched until a row moves 1
        return none
    direction = np.abs(free @ best.x)
    return direction > 1e-6 * direction.max()


def _unit_columns(X: Floats) -> Floats:
    size = np.sqrt(np.square(X).mean(axis=0))
    return X / np.where(size > 0, size, 1.0)


def _null_directions(X: Floats) -> Floats:
    return null_space(np.linalg.qr(X, mode="r"), rcond=1e-10)
