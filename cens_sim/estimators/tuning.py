"""Choosing λ by cross-validation, for any estimator that takes one."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cens_sim.estimators.estimate import Curve, Data, Estimate
from cens_sim.estimators.protocol import Estimator, checked
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.response import Response
from cens_sim.solvers.result import SolverError
from cens_sim.threads import Workers

FOLDS, FOLDS_IF_LARGE, LARGE = 10, 5, 100_000  # cells of X
TALL_ROWS, TALL_RATIO = 20_000, 200  # rows, and rows for each column
CLEARLY = 3.0  # standard errors of the paired difference between two losses
# A fit is slow if it has more than these few predictors, and rows × predictors² is past this work.
FEW_PREDICTORS, SLOW_WORK = 30, 1e8


def best_lam(curve: Curve) -> float:
    """Return the λ of the least loss, and the largest such λ if losses differ by rounding alone."""
    rounding = 1e-9 * np.abs(curve.loss[0])
    return float(curve.lams[np.argmax(curve.loss <= curve.loss.min() + rounding)])


def cross_validate(estimator: Estimator, data: Data, workers: Workers) -> Curve:
    """Return the cross-validated loss at each of a decreasing sequence of λ.

    The rows must be sorted, as `distinct_rows` leaves them. A fold with no fit at all is left out,
    and then so is any λ at which another fold has none.

    The path stops early if the loss has clearly risen and a fit then fails, or if the fits are slow
    and the loss has clearly fallen and risen. Otherwise it goes on, because the loss can fall
    again: two correlated columns whose difference matters may enter after many irrelevant ones.
    """
    lams, score = np.asarray(estimator.penalties(data), float), estimator.scorer(data)
    if len(data.X) >= max(TALL_ROWS, TALL_RATIO * data.X.shape[1]):
        lams = lams[::3]  # so many rows cannot be overfitted, and the curve is flat near its least
    is_large = data.X.size >= LARGE
    folds = deal_folds(data.response, FOLDS_IF_LARGE if is_large else FOLDS)

    def fold_losses(held_out: Floats) -> Iterator[_Scored | SolverError]:
        rows = data.weighted(held_out)
        for fit in fit_path(estimator, data.weighted(data.response.weights - held_out), lams):
            advance(1)
            if isinstance(fit, SolverError):
                yield fit
            else:
                yield _Scored(score(rows, fit), int(np.count_nonzero(fit.coef)))

    tally = _Tally(data.response, folds)
    most_if_quick = max(FEW_PREDICTORS, math.sqrt(SLOW_WORK / len(data.X)))  # predictors
    with workers.stage("Cross-validation", len(folds) * len(lams)) as (run, advance):
        paths = [fold_losses(fold) for fold in folds]
        if is_large and min(data.X.shape) <= most_if_quick:
            # No fit will be slow, so each fold can run to its end and free its copies of X.
            paths = [iter(whole) for whole in run(list, paths)]
        for _ in lams:
            results = list(run(next, paths))
            if any(isinstance(r, SolverError) for r in results) and tally.is_clearly_worse(-1):
                break
            tally.add(results)
            is_slow = tally.predictors > most_if_quick
            if is_slow and tally.is_clearly_worse(0) and tally.is_clearly_worse(-1):
                break
    return tally.curve(lams, estimator.description.score_label)


def deal_folds(response: Response, count: int) -> Floats:
    """Return the weight of each row that each fold holds out, of shape (folds, rows).

    Observations are dealt in turn like cards. As the rows are sorted, each fold gets its part of
    the censored ones, and of the low and the high measurements. A cluster is one card. A row whose
    weight is a count is that many cards, and a row with any other weight is one.
    """
    if response.clusters is not None:
        folds = np.arange(min(count, response.clusters.max() + 1))[:, None]
        return response.weights * (response.clusters % count == folds)
    ends = np.append(0, response.copies.cumsum())
    dealt = np.ceil((ends - np.arange(min(count, ends[-1]))[:, None]) / count)
    return np.diff(dealt) * (response.weights / response.copies)


def fit_path(estimator: Estimator, data: Data, lams: Floats) -> Iterator[Estimate | SolverError]:
    """Yield the estimator's fit at each λ, or the reason that there is none."""
    fit_at, (n, p) = None, data.X.shape
    for lam in lams:
        try:
            if fit_at is None:
                if not n:
                    raise SolverError("there is only one cluster, or only one distinct row")
                fit_at = estimator.path(data)
                del data  # the solver has its own copy, and every fold's path is alive at once
            yield checked(fit_at(float(lam)), estimator, p)
        except SolverError as error:
            yield error


class _Scored(NamedTuple):
    """What one fold gives at one λ."""

    losses: Floats  # of its held-out rows
    predictors: int  # in its fit


class _Tally:
    """The loss of every held-out observation, at each λ that has been tried so far."""

    def __init__(self, response: Response, folds: Floats) -> None:
        self.fold, row = folds.nonzero()
        self.weights = folds[self.fold, row]
        self.copies = self.weights if response.weights_are_counts else np.ones(len(row))
        self.losses: list[Floats] = []  # NaN in a fold that had no fit
        self.reasons: list[list[str]] = []  # for each fold, why it had none
        self.predictors = 0  # in the largest fit at the latest λ

    def add(self, results: list[_Scored | SolverError]) -> None:
        losses, self.predictors = np.full(len(self.fold), np.nan), 0
        for fold, result in enumerate(results):
            if isinstance(result, _Scored):
                losses[self.fold == fold] = np.minimum(result.losses, 1e100)  # it will be squared
                self.predictors = max(self.predictors, result.predictors)
        self.losses.append(losses)
        self.reasons.append([str(r) if isinstance(r, SolverError) else "" for r in results])

    def is_clearly_worse(self, step: int) -> bool:
        """Say whether the held-out loss at this step of the path is clearly above the least."""
        if not self.losses or np.isnan(self.losses[step]).any():
            return False
        least = np.nanargmin([losses @ self.weights for losses in self.losses])
        excess, error = self._mean(self.losses[step] - self.losses[least], slice(None))
        return bool(excess > CLEARLY * error)

    def curve(self, lams: Floats, label: str) -> Curve:
        reasons = np.array(self.reasons).T
        failed = reasons != ""
        used = ~failed.all(axis=1)
        tried = ~failed[used].any(axis=0)
        if not (used.any() and tried.any()):
            warning = (
                "cross-validation took the largest λ, as it found none at which the folds have a "
                f"fit: {reasons[failed][0]}"
            )
            return Curve(lams[:1], np.zeros(1), np.zeros(1), label, (warning,))

        warnings = []
        if not used.all():
            warnings.append(
                f"cross-validation left out {(~used).sum()} of its {len(used)} folds, "
                f"which had no fit: {reasons[~used][0, 0]}"
            )
        if not tried.all():
            warnings.append(
                f"cross-validation could not try {(~tried).sum()} of its {len(lams)} values of λ, "
                f"at which a fold had no fit: {reasons[used][failed[used]][0]}"
            )
        mean, error = self._mean(np.array(self.losses)[tried], used[self.fold])
        return Curve(lams[: len(tried)][tried], mean, error, label, tuple(warnings))

    def _mean(self, losses: Floats, among: Flags | slice) -> tuple[Floats, Floats]:
        """Return the weighted mean held-out loss of the rows `among`, and its standard error."""
        losses, weights = losses[..., among], self.weights[among]
        mean = np.average(losses, axis=-1, weights=weights)
        variance = np.average(np.square(losses - mean[..., None]), axis=-1, weights=weights)
        return mean, np.sqrt(variance / self.copies[among].sum())
