"""Running a built-in method, with λ chosen by cross-validation where none is given."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cens_sim.estimators.estimate import Curve, Data, Estimate, IntervalRequest, Progress
from cens_sim.estimators.method import Family, Method
from cens_sim.estimators.preparation import Units, copies, distinct_rows
from cens_sim.estimators.workers import Advance, Workers
from cens_sim.model.arrays import Floats
from cens_sim.solvers.result import SolverError

FOLDS, FOLDS_IF_LARGE, LARGE = 10, 5, 100_000  # cells of X
TALL_ROWS, TALL_RATIO = 20_000, 200  # rows, and rows for each column


def estimate(
    method: Method,
    data: Data,
    lam: float | None,
    *,
    standardise: bool = False,
    intervals: IntervalRequest | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Estimate:
    """Fit at `lam`. Where that is None, the method chooses its own.

    `standardise` is for real data. The penalty then applies to standardised columns, no fit depends
    on the order of the rows, and a large one uses all cores. The result is in the data's units.

    Raises:
        SolverError: The method has no fit to these data. The message says why.
    """
    start = time.perf_counter()
    options = method.options(**options).as_dict()
    resamples = options.pop("resamples", None)
    family = method.family if lam is None else None
    prepared = distinct_rows(data)[0] if standardise or family else data
    if standardise:
        units = Units.standard(prepared)
        prepared = units.apply(prepared)
    workers = Workers(-1 if standardise and prepared.X.size >= LARGE else 1, progress)
    if method.samples:
        options["workers"] = workers
    if family:
        curve = cross_validate(family, prepared, workers)
        fit = method.fit(prepared, best_lam(curve), **options)
        fit = replace(fit, curve=curve).warning(*curve.warnings)
    else:
        fit = method.fit(prepared, lam, **options)
    if standardise:
        fit = units.restore(fit)
    fit = fit.warning(*_cautions(method, data, fit))
    if intervals:
        from cens_sim.estimators.intervals.inference import confidence_intervals

        request = replace(intervals, resamples=intervals.resamples or resamples)
        fit = replace(fit, intervals=confidence_intervals(method, data, fit, request, workers))
    return replace(fit, seconds=time.perf_counter() - start)


def _cautions(method: Method, data: Data, fit: Estimate) -> Iterator[str]:
    if (method.gaussian or method.samples) and data.quantile != 0.5:
        yield (
            f"{method.name} assumes noise of the same shape in every row, so its {data.quantile:g} "
            "quantile is its median line shifted. For slopes that vary with the quantile, use CL."
        )
    weights = data.response.weights[data.response.weights > 0]
    counts_rows = method.gaussian or method.selects
    if counts_rows and (weights != weights.round()).any() and not 0.5 < weights.mean() < 2:
        yield (
            f"{method.name} counts these {len(weights):,} rows as {weights.sum():,.6g}, the sum of "
            "their weights, in judging the evidence. If they are not counts, rescale them to a "
            "mean of 1."
        )
    elif fit.curve and np.median(copies(weights)) >= FOLDS:
        yield (
            "the weights count as repeated rows, so most rows are in every fold. If they are "
            "sampling weights, λ is too small: rescale them to a mean of 1."
        )


def coefficient_path(method: Method, data: Data, fit: Estimate) -> tuple[Curve, Floats]:
    """The cross-validation curve of a standardised fit, and the coefficients at each of its λ.

    The coefficients are those of the standardised columns, and NaN where there is no fit.
    """
    assert method.family is not None
    data = distinct_rows(data)[0]
    data = Units.standard(data).apply(data)
    curve = fit.curve or cross_validate(method.family, data, Workers())
    missing = np.full(data.X.shape[1], np.nan)
    path = _path(method.family, data, curve.lams)
    return curve, np.array([step.coef if isinstance(step, Estimate) else missing for step in path])


def best_lam(curve: Curve) -> float:
    """Of losses that differ by rounding alone, the one with the largest λ wins."""
    rounding = 1e-9 * np.abs(curve.loss[0])
    return float(curve.lams[np.argmax(curve.loss <= curve.loss.min() + rounding)])


def cross_validate(family: Family, data: Data, workers: Workers) -> Curve:
    """The held-out loss along a warm-started path in each fold. The rows are `distinct_rows`.

    A fold with no fit at all is left out, and then so is any λ at which another fold has none.
    """
    lams, score, weights = family.grid(data), family.scorer(data), data.response.weights
    if len(data.X) >= max(TALL_ROWS, TALL_RATIO * data.X.shape[1]):
        lams = lams[::3]  # so many rows cannot be overfitted, and the curve is flat near its least
    folds = deal_folds(weights, FOLDS if data.X.size < LARGE else FOLDS_IF_LARGE)

    def run_fold(share: Floats, advance: Advance) -> tuple[Floats, list[str]]:
        """At each λ, the weighted sums of the loss and of its square, or why there is no fit."""
        held_out = data.weighted(weights * share)
        sums, reasons = np.full((len(lams), 2), np.nan), [""] * len(lams)
        for step, fit in enumerate(_path(family, data.weighted(weights * (1 - share)), lams)):
            if isinstance(fit, Estimate):
                loss = score(held_out, fit)
                sums[step] = (held_out.response.weights * [loss, loss**2]).sum(axis=1)
            else:
                reasons[step] = str(fit)
            advance(1)
        return sums, reasons

    results = workers.map("Cross-validation", len(folds) * len(lams), run_fold, folds)
    sums = np.array([sums for sums, _ in results])
    reasons = np.array([reasons for _, reasons in results])
    failed = reasons != ""
    used = ~failed.all(axis=1)
    tried = ~failed[used].any(axis=0)
    if not (used.any() and tried.any()):
        warning = (
            "cross-validation took the largest λ, as it found none at which the folds have a fit: "
            + reasons[failed][0]
        )
        return Curve(lams[:1], np.zeros(1), np.zeros(1), family.label, (warning,))

    warnings = []
    if not used.all():
        warnings.append(
            f"cross-validation left out {(~used).sum()} of its {len(folds)} folds, "
            f"which had no fit: {reasons[~used][0, 0]}"
        )
    if not tried.all():
        warnings.append(
            f"cross-validation could not try {(~tried).sum()} of its {len(lams)} values of λ, "
            f"at which a fold had no fit: {reasons[used][failed[used]][0]}"
        )
    share = folds[used].sum(axis=0)
    mean, square = sums[used][:, tried].sum(axis=0).T / (weights * share).sum()
    error = np.sqrt(np.maximum(square - mean**2, 0) / (copies(weights) * share).sum())
    return Curve(lams[tried], mean, error, family.label, tuple(warnings))


def deal_folds(weights: Floats, count: int) -> Floats:
    """The share of each row that each fold holds out, of shape (folds, rows).

    Rows are dealt in turn like cards, and one of weight 2 is two cards. As they are sorted, each
    fold gets its part of the censored rows, and of the low and the high measurements.
    """
    cards = copies(weights)
    ends = np.append(0, cards.cumsum())
    dealt = np.ceil((ends - np.arange(min(count, ends[-1]))[:, None]) / count)
    return np.diff(dealt) / cards


def _path(family: Family, data: Data, lams: Floats) -> Iterator[Estimate | SolverError]:
    """The fit at each λ, or the reason that there is none."""
    solve = None
    for lam in lams:
        try:
            if not len(data.X):
                raise SolverError("there is only one distinct row")
            if solve is None:
                solve = family.solver(data)
            yield solve(np.full(data.X.shape[1], lam))
        except SolverError as error:
            yield error
