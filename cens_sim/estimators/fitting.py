"""The whole of one fit: prepare the data, choose λ, fit, find intervals, and look for faults."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cens_sim.estimators import identification
from cens_sim.estimators.estimate import Curve, Data, Estimate, IntervalRequest
from cens_sim.estimators.preparation import Units, distinct_rows, huge_cells
from cens_sim.estimators.protocol import Estimator, checked
from cens_sim.estimators.tuning import FOLDS, LARGE, best_lam, cross_validate, fit_path
from cens_sim.messages import Message, Option
from cens_sim.model.arrays import Floats
from cens_sim.solvers.result import SolverError
from cens_sim.threads import StepProgress, Workers


def estimate(
    estimator: Estimator,
    data: Data,
    lam: float | None = None,
    *,
    standardise: bool = False,
    intervals: IntervalRequest | None = None,
    diagnose: bool = False,
    progress: StepProgress | None = None,
) -> Estimate:
    """Fit an estimator to the data with penalty `lam`, and add any confidence intervals asked for.

    If `lam` is None and the estimator takes a λ, cross-validation chooses it.

    `standardise` is for real data. The penalty then applies to standardised columns, no fit depends
    on the order of the rows, and a large one uses all cores. The result is in the data's units.
    `diagnose` adds warnings about what the data do not identify, or show to be wrongly assumed.

    Raises:
        SolverError: The estimator has no fit to these data. The message says why.
    """
    start = time.perf_counter()
    data = _prepared(estimator, data)
    if not (estimator.takes_lam and data.X.shape[1]):
        lam = 0.0
    rows = distinct_rows(data) if standardise or lam is None else data
    units = Units.standard(rows) if standardise else None
    rows = units.apply(rows) if units else rows
    is_large = standardise and rows.X.size >= LARGE
    workers = Workers(-1 if is_large and estimator.traits.thread_safe else 1, progress)

    curve = cross_validate(estimator, rows, workers) if lam is None else None
    lam = best_lam(curve) if curve else lam or 0.0
    fit = checked(estimator.fit(replace(rows, workers=workers), lam), estimator, rows.X.shape[1])
    if estimator.takes_lam and fit.lam is None:
        fit = replace(fit, lam=lam)
    if curve:
        fit = replace(fit, curve=curve).warning(*curve.warnings)
    fit = fit.warning(*_cautions(estimator, data, fit), *_about_weights(estimator, data, fit))
    if intervals:
        from cens_sim.estimators.intervals import with_intervals

        fit = with_intervals(estimator, rows, units, fit, intervals, workers)
    if diagnose:
        if units and fit.lam and not estimator.traits.selects:  # a selector leaves such rows out
            fit = fit.warning(*huge_cells(rows))
        if not (fit.sigma or fit.t_noise):  # with no distribution to reach further by
            fit = fit.warning(*identification.beyond_reach(rows, fit))
        fit = estimator.review(rows, fit, units or Units.as_given(rows))
    if fit.loglik is not None and fit.null_loglik is not None:
        from cens_sim.estimators.intervals import with_likelihood_ratio

        fit = with_likelihood_ratio(estimator, rows, fit, bool(intervals and intervals.robust))
    return replace(units.restore(fit) if units else fit, seconds=time.perf_counter() - start)


def coefficient_path(estimator: Estimator, data: Data, fit: Estimate) -> tuple[Curve, Floats]:
    """Return the cross-validation curve of a standardised fit, and the coefficients at each λ.

    The coefficients are those of the standardised columns, and NaN where there is no fit.
    """
    data = distinct_rows(_prepared(estimator, data))
    data = Units.standard(data).apply(data)
    curve = fit.curve or cross_validate(estimator, data, Workers())
    missing = np.full(data.X.shape[1], np.nan)
    path = fit_path(estimator, data, curve.lams)
    return curve, np.array([step.coef if isinstance(step, Estimate) else missing for step in path])


def _prepared(estimator: Estimator, data: Data) -> Data:
    """Return the data ready for fitting, or raise an error if the estimator cannot fit them.

    Any predictors of the errors' scale are added, and survey weights are scaled to a mean of 1.
    """
    data = estimator.prepare(data)
    if objection := estimator.objection(data):
        raise SolverError(objection)
    if data.response.sampling_weights:
        weights = data.response.weights
        return data.weighted(weights / np.sort(weights[weights > 0]).mean())
    return data


def _cautions(estimator: Estimator, data: Data, fit: Estimate) -> Iterator[Message]:
    """Yield a warning for each thing that the estimator can do with these data only in part."""
    traits, name = estimator.traits, estimator.name
    if not data.response.limits_known and estimator.refit(data).traits.needs_limits:
        yield Message(
            "{name} needs every row's limit, but the measured rows' are not given. The stand-in "
            "for them biases the fit.",
            code="unknown-limits",
            remedy=Message(
                "Give a column of limits with {option.limit}, or use {other} or Tobit-lasso.",
                other=Option(method="Peng-Huang"),
            ),
            name=name,
        )
    is_shifted = data.quantile not in (0.5, estimator.natural_quantile)
    if traits.one_shape and is_shifted and (fit.sigma or fit.t_noise) and fit.scale_coef is None:
        yield Message(
            "{name} assumes noise of the same shape in every row, so its {quantile:g} quantile is "
            "its median line shifted. For slopes that vary with the quantile, use CL.",
            code="shifted-quantile",
            name=name,
            quantile=data.quantile,
        )


def _about_weights(estimator: Estimator, data: Data, fit: Estimate) -> Iterator[Message]:
    """Yield a warning if the weights are taken as numbers of rows, but look like a survey's."""
    counts_rows = estimator.traits.selects or fit.loglik is not None
    if not (counts_rows or fit.curve) or data.response.sampling_weights:
        return
    weights = data.response.weights[data.response.weights > 0]
    if not data.response.weights_are_counts:
        if counts_rows and not 0.5 < weights.mean() < 2:
            yield Message(
                "{name} counts these {count:,} rows as {total:,.6g}, the sum of their weights, in "
                "judging the evidence.",
                code="weights-as-counts",
                remedy=Message("If they are not counts, give them as {option.sampling_weights}."),
                name=estimator.name,
                count=len(weights),
                total=weights.sum(),
            )
    elif fit.curve and data.response.clusters is None and np.median(weights) >= FOLDS:
        yield Message(
            "the weights count as repeated rows, so most rows are in every fold. If they are a "
            "survey's, λ is too small.",
            code="weights-as-counts",
            remedy=Message("Give such weights as {option.sampling_weights}."),
        )
