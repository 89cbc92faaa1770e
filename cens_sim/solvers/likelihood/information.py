"""What the data say about a likelihood's maximum: whether it exists, and how precise it is."""

import numpy as np
from scipy.linalg import null_space

from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.model.likelihood import Latent
from cens_sim.model.outliers import hidden_cells
from cens_sim.model.response import Response
from cens_sim.solvers.likelihood.tobit import weighted_gram


def row_scores(law: Latent, response: Response) -> tuple[Floats, Floats]:
    """Return the derivatives of each row's log-likelihood in its x·β, and in its log σ."""
    rows, residual = law.row_loss(response), (response.values - law.centre) / law.sigma
    return rows.z / law.sigma, residual * rows.z + rows.u


def observed_information(X: Floats, S: Floats, law: Latent, response: Response) -> Floats:
    """Return the observed information of a censored regression: minus the log-likelihood's Hessian.

    The parameters are (β, α), where the latent response has location X·β and log scale S·α.
    """
    rows, residual = law.row_loss(response), (response.values - law.centre) / law.sigma
    weights = response.weights
    in_z = residual * rows.zz + rows.z + rows.zu  # the derivative in z of the score of log σ
    in_centre = weighted_gram(X.T, weights * rows.zz / law.sigma**2)
    mixed = (S.T * (weights * in_z / law.sigma)) @ X
    in_scale = weighted_gram(S.T, weights * (residual * (in_z + rows.zu) + rows.uu))
    return np.block([[in_centre, mixed.T], [mixed, in_scale]])


def likelihood_covariance(
    X: Floats, scale_X: Floats, law: Latent, response: Response, robust: bool
) -> Floats:
    """Return the covariance matrix of a censored regression's maximum-likelihood estimates.

    They are β, and then the intercept and slopes of log σ on `scale_X`. It is the inverse of the
    observed information; or the sandwich estimator if `robust`, or with clusters or sampling
    weights.
    """
    centre = scale_X.mean(axis=0)
    S = np.column_stack([np.ones(len(X)), scale_X - centre])
    information = observed_information(X, S, law, response)
    is_free = np.ones(len(information), bool)
    is_free[X.shape[1]] = not law.distribution.fixed_scale  # a known log σ has no variance
    size = np.sqrt(np.abs(information.diagonal()))
    unit = np.outer(*[is_free / np.where(size > 0, size, 1.0)] * 2)
    covariance = np.linalg.pinv(information * unit, rtol=1e-13, hermitian=True) * unit
    if robust or response.sampling_weights or response.clusters is not None:
        in_centre, in_scale = row_scores(law, response)
        scores = np.hstack([X * in_centre[:, None], S * in_scale[:, None]])
        covariance = covariance @ sum_of_squares(scores, response) @ covariance
    uncentring = np.eye(len(covariance))
    uncentring[X.shape[1], X.shape[1] + 1 :] = -centre
    return uncentring @ covariance @ uncentring.T


def sum_of_squares(scores: Floats, response: Response) -> Floats:
    """Estimate the covariance of the weighted sum of the rows' scores: the middle of a sandwich.

    The scores must have mean zero. Any clusters and sampling weights are allowed for.
    """
    weights = response.weights
    if response.clusters is None:
        return weighted_gram(scores.T, weights**2 if response.sampling_weights else weights)
    totals = np.array([np.bincount(response.clusters, weights * score) for score in scores.T])
    return totals @ totals.T if len(totals) else np.empty((0, 0))


def dependent_columns(X: Floats, fit_intercept: bool) -> Flags:
    """Return which columns are linear combinations of the others and of any intercept."""
    if _plainly_full_rank(X, fit_intercept, np.arange(len(X))):
        return np.zeros(X.shape[1], bool)
    null = _null_directions(_unit_columns(X, fit_intercept))[: X.shape[1]]
    return np.abs(null).max(axis=1, initial=0.0) > 1e-6


def unbounded_columns(X: Floats, response: Response, fit_intercept: bool) -> Flags:
    """Mark the columns whose maximum-likelihood coefficients are infinite, as in separation.

    They form a direction that moves only censored rows, each further past its limit, so that the
    likelihood rises for ever along it.
    """
    p, none = X.shape[1], np.zeros(X.shape[1], bool)
    if response.bounded.all() or _plainly_full_rank(
        X, fit_intercept, response.bounded.nonzero()[0]
    ):
        return none
    X = _unit_columns(X, fit_intercept)
    free = _null_directions(X[response.bounded])
    if not free.size:
        return none
    from scipy.optimize import Bounds, LinearConstraint, milp

    moves = np.vstack([X[response.below], -X[response.above]]) @ free
    moves[np.abs(moves) < 1e-9] = 0.0
    best = milp(moves.sum(axis=0), constraints=LinearConstraint(moves, -1, 0), bounds=Bounds())
    if not best.success or best.fun > -0.5:  # such a direction can be stretched until a row moves 1
        return none
    direction = np.abs(free @ best.x)
    return direction[:p] > 1e-6 * direction.max()


def free_directions(X: Floats, rows: Flags) -> Floats:
    """Return a basis, as columns, for the changes of β that leave these rows' fitted values alone.

    That is the null space of X[rows]. It is scaled so that other rows' fits change by about 1.
    """
    if _plainly_full_rank(X, False, rows.nonzero()[0]):
        return np.empty((X.shape[1], 0))
    size = np.sqrt(np.square(X).mean(axis=0))
    size[size == 0] = 1.0
    return _null_directions(X[rows] / size) / size[:, None]


def _plainly_full_rank(X: Floats, fit_intercept: bool, rows: Ints) -> bool:
    """Return True if a quick look at some of these rows shows that X has full column rank.

    False means only that the full check is needed.
    """
    size = X.shape[1] + fit_intercept
    if not 0 < size <= len(rows):
        return not size
    few = _unit_columns(X[rows[:: max(len(rows) // (100 * size), 1)]], fit_intercept)
    return bool(np.linalg.eigvalsh(few.T @ few)[0] > 1e-8 * len(few))


def _unit_columns(X: Floats, fit_intercept: bool) -> Floats:
    """Scale X's columns to a mean square of 1, and append a column of ones for any intercept.

    A column with a few huge cells is scaled by its ordinary ones, and the rows that hold the huge
    ones are then shrunk, which changes neither the rank nor any separation.
    """
    size = np.sqrt(np.square(X).mean(axis=0))
    hidden = list(hidden_cells(X, X.std(axis=0)))
    for column, centre, width in hidden:
        size[column] = abs(centre) + width
    X = np.hstack([X / np.where(size > 0, size, 1.0), np.ones((len(X), int(fit_intercept)))])
    return X / np.abs(X).max(axis=1, keepdims=True, initial=1.0) if hidden else X


def _null_directions(X: Floats) -> Floats:
    return null_space(np.linalg.qr(X, mode="r"), rcond=1e-10) if len(X) else np.eye(X.shape[1])
