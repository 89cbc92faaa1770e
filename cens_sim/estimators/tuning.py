"""Choosing λ by cross-validation, for any estimator that takes one."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from cens_sim.estimators.estimate import Curve, Data, Estimate
from cens_sim.estimators.protocol import Estimator, checked
from cens_sim.messages import Message, message_in
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.response import Response
from cens_sim.solvers.result import SolverError
from cens_sim.threads import Advance, Workers

FOLDS, FOLDS_IF_LARGE, LARGE = 10, 5, 100_000  # cells of X
HUGE = 10_000_000  # cells, from which it matters more to save memory than to use every core
TALL_ROWS, TALL_RATIO = 20_000, 200  # rows, and rows for each column
CLEARLY = 3.0  # standard errors of the paired difference between two losses
# A fit is slow if it has more than these few predictors, and rows × predictors² is past this work.
FEW_PREDICTORS, SLOW_WORK = 30, 1e8
CROWDED, SATURATED = 1 / 3, 1 / 2  # shares of the predictors that would interpolate a fold
EXTENSION, EXTENSIONS = 0.5 ** np.arange(1, 7), 2  # multiples of an open grid's last λ; how often
TRIFLE = 1e-4  # of the loss's whole fall: a last step that gains less ends an open grid
LONG_AGO = 3  # steps of a path


def best_lam(curve: Curve) -> float:
    """Return the λ of the least loss, and the largest such λ if losses differ by rounding alone."""
    rounding = 1e-9 * np.abs(curve.loss[0])
    return float(curve.lams[np.argmax(curve.loss <= curve.loss.min() + rounding)])


def cross_validate(estimator: Estimator, data: Data, workers: Workers) -> Curve:
    """Return the cross-validated loss at each of a decreasing sequence of λ.

    The rows must be sorted, as `distinct_rows` leaves them. A fold with no fit at all is left out,
    and then so is any λ at which another fold has none. The sequence may end early, and an open
    grid goes on while the loss is still falling.
    """
    lams, score = np.asarray(estimator.penalties(data), float), estimator.scorer(data)
    if len(data.X) >= max(TALL_ROWS, TALL_RATIO * data.X.shape[1]):
        lams = lams[::3]  # so many rows cannot be overfitted, and the curve is flat near its least
    is_large = data.X.size >= LARGE
    tally = _HeldOut(data, FOLDS_IF_LARGE if is_large else FOLDS)
    if data.X.size >= HUGE and not tally.may_be_slow:
        workers = replace(workers, jobs=1)

    def fold_losses(fold: int, lams: Floats, advance: Advance) -> Iterator[_Scored | SolverError]:
        held_out = tally.held_out(fold)
        rows = cache(lambda: data.weighted(held_out))  # not copied while the solver is set up
        for fit in fit_path(estimator, data.weighted(data.response.weights - held_out), lams):
            advance(1)
            if isinstance(fit, SolverError):
                yield fit
            else:
                yield _Scored(score(rows(), fit), int(np.count_nonzero(fit.coef)))

    def follow(lams: Floats) -> None:
        with workers.stage("Cross-validation", tally.folds * len(lams)) as (run, advance):
            paths = [fold_losses(fold, lams, advance) for fold in range(tally.folds)]
            if is_large and not tally.may_be_slow:
                # Each fold can run to its end, and free its copies of X before the next begins.
                paths = [iter(whole) for whole in run(list, paths)]
            for lam in lams:
                results = list(run(next, paths))
                if any(isinstance(r, SolverError) for r in results) and tally.is_past_the_least():
                    break
                tally.add(lam, results)
                if tally.has_gone_far_enough():
                    break

    follow(lams)
    for _ in range(EXTENSIONS if estimator.traits.open_grid else 0):
        if tally.is_still_falling():
            follow(tally.lams[-1] * EXTENSION)
    return tally.curve(estimator.description.score_label)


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


class _HeldOut:
    """The loss of every held-out observation, at each λ that has been tried so far."""

    def __init__(self, data: Data, folds: int) -> None:
        response, (n, p) = data.response, data.X.shape
        dealt = deal_folds(response, folds)
        self.folds, self.rows = dealt.shape
        self.fold, self.row = dealt.nonzero()
        self.weights = dealt[self.fold, self.row]
        self.copies = self.weights if response.weights_are_counts else np.ones(len(self.row))
        self.lams: list[float] = []
        self.losses: list[Floats] = []  # NaN in a fold that had no fit
        self.reasons: list[list[str]] = []  # for each fold, why it had none
        self.predictors = 0  # in the largest fit at the latest λ

        self.most_if_quick = max(FEW_PREDICTORS, math.sqrt(SLOW_WORK / n))  # predictors
        self.may_be_slow = min(n, p) > self.most_if_quick
        fitted, measured = n * (1 - 1 / folds), response.bounded.mean() or 0.5
        # About how many predictors would interpolate a fold. With fewer columns than rows the path
        # ends in an ordinary regression, which may yet be the best.
        self.capacity = fitted * min(2 * measured, 1) if p >= fitted else math.inf

    def held_out(self, fold: int) -> Floats:
        """Return the weight of each row that this fold holds out."""
        own = self.fold == fold
        return np.bincount(self.row[own], self.weights[own], self.rows).astype(float)

    def add(self, lam: float, results: list[_Scored | SolverError]) -> None:
        losses, self.predictors = np.full(len(self.fold), np.nan), 0
        for fold, result in enumerate(results):
            if isinstance(result, _Scored):
                losses[self.fold == fold] = np.minimum(result.losses, 1e100)  # it will be squared
                self.predictors = max(self.predictors, result.predictors)
        self.lams.append(lam)
        self.losses.append(losses)
        self.reasons.append([message_in(r) if isinstance(r, SolverError) else "" for r in results])

    def has_gone_far_enough(self) -> bool:
        """Say whether the rest of the path would be slow, and is unlikely to hold the least loss.

        A rise alone does not show that, because the loss can fall again: two correlated columns
        whose difference matters may enter after many irrelevant ones. So the loss must have fallen
        first, or else the fits must be well on their way to interpolating the rows.
        """
        fullness = self.predictors / self.capacity if self.may_be_slow else 0.0
        if fullness > SATURATED:
            return bool(self._totals()[-1] > np.fmin.reduce(self._totals()))
        is_slow = self.predictors > self.most_if_quick
        is_late = fullness > CROWDED or (is_slow and self.is_clearly_worse(0))
        return is_late and self.is_clearly_worse(-1)

    def is_past_the_least(self) -> bool:
        """Say whether the least loss is so far behind that a failed fit need not be reported."""
        totals = self._totals()
        is_long_ago = len(totals) > LONG_AGO and totals[-LONG_AGO:].min() > totals.min()
        return is_long_ago or self.is_clearly_worse(-1)

    def is_still_falling(self) -> bool:
        """Say whether the latest λ has the least loss, by more than a trifle of the whole fall."""
        totals = self._totals()
        before = totals[:-1][np.isfinite(totals[:-1])]
        return bool(len(before) and before.min() - totals[-1] > TRIFLE * np.ptp(before))

    def _totals(self) -> Floats:
        return np.array([losses @ self.weights for losses in self.losses])

    def is_clearly_worse(self, step: int) -> bool:
        """Say whether the held-out loss at this step of the path is clearly above the least."""
        if not self.losses or np.isnan(self.losses[step]).any():
            return False
        least = np.nanargmin(self._totals())
        excess, error = self._mean(self.losses[step] - self.losses[least], slice(None))
        return bool(excess > CLEARLY * error)

    def curve(self, label: str) -> Curve:
        lams, reasons = np.array(self.lams), np.array(self.reasons, object).T
        failed = reasons != ""
        used = ~failed.all(axis=1)
        tried = ~failed[used].any(axis=0)
        if not (used.any() and tried.any()):
            warning = Message(
                "cross-validation took the largest λ, as it found none at which the folds have a "
                "fit: {cause}",
                code="untuned",
                cause=reasons[failed][0],
            )
            return Curve(lams[:1], np.zeros(1), np.zeros(1), label, (warning,))

        warnings = []
        if not used.all():
            warnings.append(
                Message(
                    "cross-validation left out {count} of its {total} folds, which had no fit: "
                    "{cause}",
                    code="failed-folds",
                    count=(~used).sum(),
                    total=len(used),
                    cause=reasons[~used][0, 0],
                )
            )
        if not tried.all():
            warnings.append(
                Message(
                    "cross-validation could not try {count} of its {total} values of λ, at which a "
                    "fold had no fit: {cause}",
                    code="failed-penalties",
                    count=(~tried).sum(),
                    total=len(lams),
                    cause=reasons[used][failed[used]][0],
                )
            )
        among = used[self.fold]
        mean, error = np.transpose([self._mean(self.losses[k], among) for k in tried.nonzero()[0]])
        return Curve(lams[tried], mean, error, label, tuple(warnings))

    def _mean(self, losses: Floats, among: Flags | slice) -> tuple[float, float]:
        """Return the weighted mean held-out loss of the rows `among`, and its standard error."""
        losses, weights = losses[among], self.weights[among]
        mean = float(np.average(losses, weights=weights))
        variance = np.average(np.square(losses - mean), weights=weights)
        return mean, math.sqrt(variance / self.copies[among].sum())
