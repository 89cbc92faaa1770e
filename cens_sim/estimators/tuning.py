"""Running a built-in method, with λ chosen by cross-validation where none is given."""

import time
from collections.abc import Iterator
from contextlib import suppress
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
    options.pop("resamples", None)
    family = method.family if lam is None else None
    prepared = distinct_rows(data)[0] if standardise or family else data
    if standardise:
        units = Units.standard(prepared)
        prepared = units.apply(prepared)
    workers = Workers(-1 if standardise and prepared.X.size >= LARGE else 1, progress)
    if family:
        curve = cross_validate(family, prepared, workers)
        fit = method.fit(prepared, best_lam(curve), **options)
        fit = replace(fit, curve=curve).warning(*curve.warnings)
    else:
        fit = method.fit(prepared, lam, **options)
    if standardise:
        fit = units.restore(fit)
    return replace(fit, seconds=time.perf_counter() - start)


def coefficient_path(method: Method, data: Data, fit: Estimate) -> tuple[Curve, Floats]:
    """The cross-validation curve of a standardised fit, and the coefficients at each of its λ.

    The coefficients are those of the standardised columns, and NaN where there is no fit.
    """
    assert method.family is not None
    data = distinct_rows(data)[0]
    data = Units.standard(data).apply(data)
    curve = fit.curve or cross_validate(method.family, data)
    missing = np.full(data.X.shape[1], np.nan)
    path = _path(method.family, data, curve.lams)
    return curve, np.array([step.coef if step else missing for step in path])


def best_lam(curve: Curve) -> float:
    """Of losses that differ by rounding alone, the one with the largest λ wins."""
    rounding = 1e-9 * np.abs(curve.loss[0])
    return float(curve.lams[np.argmax(curve.loss <= curve.loss.min() + rounding)])


def cross_validate(family: Family, data: Data, workers: Workers | None = None) -> Curve:
    """The held-out loss along a warm-started path in each fold. The rows are `distinct_rows`.

    A fold with no fit at all is left out, and then so is any λ at which another fold has none.
    """
    lams, score, weights = family.grid(data), family.scorer(data), data.response.weights
    folds = deal_folds(weights, FOLDS if data.X.size < LARGE else FOLDS_IF_LARGE)

    def held_out_moments(share: Floats, advance: Advance) -> Floats:
        """The weighted sums of the loss and of its square, at each λ."""
        held_out, moments = data.weighted(weights * share), np.full((len(lams), 2), np.nan)
        for step, fit in enumerate(_path(family, data.weighted(weights * (1 - share)), lams)):
            if fit:
                loss = score(held_out, fit)
                moments[step] = (held_out.response.weights * [loss, loss**2]).sum(axis=1)
            advance(1)
        return moments

    steps = len(folds) * len(lams)
    moments = np.array(
        (workers or Workers()).map("Cross-validation", steps, held_out_moments, folds)
    )
    fitted = np.isfinite(moments[:, :, 0])
    used = fitted.any(axis=1)
    scored = fitted[used].all(axis=0)
    if not (used.any() and scored.any()):
        warning = (
            "cross-validation found no λ at which the folds have a fit, so it took the largest"
        )
        return Curve(lams[:1], np.zeros(1), np.zeros(1), family.label, (warning,))

    share = folds[used].sum(axis=0)
    mean, square = moments[used][:, scored].sum(axis=0).T / (weights * share).sum()
    error = np.sqrt(np.maximum(square - mean**2, 0) / (copies(weights) * share).sum())
    warnings = []
    if not used.all():
        warnings.append(f"cross-validation left out {(~used).sum()} of its folds, which had no fit")
    if not scored.all():
        warnings.append(
            f"cross-validation left out {(~scored).sum()} of its {len(lams)} values of λ, "
            "at which a fold had no fit"
        )
    return Curve(lams[scored], mean, error, family.label, tuple(warnings))


def deal_folds(weights: Floats, count: int) -> Floats:
    """The share of each row that each fold holds out, of shape (folds, rows).

    Rows are dealt in turn like cards, and one of weight 2 is two cards. As they are sorted, each
    fold gets its part of the censored rows, and of the low and the high measurements.
    """
    cards = copies(weights)
    ends = np.append(0, cards.cumsum())
    dealt = np.ceil((ends - np.arange(min(count, ends[-1]))[:, None]) / count)
    return np.diff(dealt) / cards


def _path(family: Family, data: Data, lams: Floats) -> Iterator[Estimate | None]:
    """The fit at each λ, or None where there is none."""
    solve = None
    for lam in lams:
        fit = None
        if len(data.X):
            with suppress(SolverError):
                solve = solve or family.solver(data)
                fit = solve(np.full(data.X.shape[1], lam))
        yield fit
