"""Tests of what a likelihood assumes: that σ is constant, and that the errors have its shape.

A censored likelihood's estimates are biased when either is wrong, which robust standard errors do
not mend. The tests share a level of 5%. Each is valid under censoring, as it compares likelihoods
or uses randomised quantile residuals.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from cens_sim.estimators.estimate import ChiSquaredTest, Data, Estimate
from cens_sim.model.arrays import Floats
from cens_sim.model.distributions import DISTRIBUTIONS, Distribution, find_distribution
from cens_sim.model.likelihood import Latent
from cens_sim.solvers.likelihood.information import row_scores, sum_of_squares
from cens_sim.solvers.likelihood.tobit import TobitProblem
from cens_sim.solvers.result import SolverError

MOST_ROWS = 2000  # a fault that so many rows cannot show matters little
FEWEST_ROWS, ROWS_PER_PARAMETER = 15, 4  # uncensored; with fewer, nothing is tested
SCALE_LEVEL = 0.02
# A wrong distribution beats the right one by this much log-likelihood with a chance of at most
# Φ(−√(2·3.5)) = 0.4%, in large samples, however alike or unlike the two are.
CLEAR_GAIN = 3.5
ANDERSON_DARLING = 1.159  # its 0.5% point, for a normal sample with an estimated mean and variance


class Rejection(NamedTuple):
    """A test's warning, and the log-likelihood that its remedy would gain."""

    gain: float
    warning: str


def check_assumptions(data: Data, fit: Estimate) -> Iterator[str]:
    """Yield a warning that names the remedy, if a test rejects the unpenalised likelihood."""
    data = _observations(data).columns(fit.fitted_columns())
    parameters = data.X.shape[1] + 2 + len(data.scale_names)
    if data.response.bounded.sum() < max(FEWEST_ROWS, ROWS_PER_PARAMETER * parameters):
        return
    try:
        law = _fitted(data, find_distribution(fit.distribution or "normal"))
    except SolverError:
        return  # these rows alone have no maximum
    # Each fault can pass for another, so only the one that explains the most is reported.
    tests = _varying_scale, _better_distributions, _better_after_log, _misshapen
    if rejections := [rejection for test in tests for rejection in test(data, law)]:
        yield max(rejections).warning + _quantile_method(data)


def _quantile_method(data: Data) -> str:
    """Return advice to use a quantile method, which assumes no distribution for the errors.

    It is empty if no such method can fit the data.
    """
    response = data.response
    two_sided = response.censored_on_both_sides
    if response.interval.any() or (two_sided and not response.limits_known):
        return ""
    method = "CL" if response.limits_known else "Peng-Huang"
    return f" Or use --method {method} --lam 0 --intervals, which does not assume this."


def _observations(data: Data) -> Data:
    """Return the data with a row of count k repeated k times, subsampled if that makes many."""
    ends = data.response.copies.cumsum()
    total = int(ends[-1])
    chosen = np.random.default_rng(0).choice(total, min(total, MOST_ROWS), replace=False)
    rows = ends.searchsorted(np.sort(chosen), side="right")
    weights = (data.response.weights / data.response.copies)[rows]
    response = replace(data.response, sampling_weights=bool(np.ptp(weights)))
    return replace(data, response=response).rows(rows).weighted(weights / weights.mean())


def _fitted(data: Data, distribution: Distribution) -> Latent:
    """Fit an unpenalised Tobit model with an intercept and this distribution of the errors.

    Return the fitted distribution of each row's latent response.
    """
    fit = TobitProblem(data.X, data.response, 0.5, True, distribution, data.scale_X).fit(
        np.zeros(data.X.shape[1]), 1e-5
    )
    sigma: Floats | float = fit.sigma
    if data.scale_X is not None:
        sigma *= np.exp((data.scale_X - fit.scale_centre) @ fit.scale_coef)
    return Latent(distribution, data.X @ fit.coef + fit.intercept, sigma)


def _gain(data: Data, law: Latent, rival: Floats) -> float:
    """Return the adjusted log-likelihood ratio of a rival model to the fitted one, `law`.

    `rival` holds each row's log-likelihood. The ratio is divided by Rao and Scott's design effect,
    for clusters and unequal weights. As in Bartlett's correction, it is also shrunk, by twice the
    share of the rows that the coefficients use up.
    """
    response = data.response
    gains = rival - law.log_likelihood(response)
    deviations = gains - np.average(gains, weights=response.weights)
    independent = response.weights @ deviations**2
    design_effect = sum_of_squares(deviations[:, None], response).item() / (independent or 1.0)
    spare = 1 - 2 * (data.X.shape[1] + 2) / np.count_nonzero(response.bounded)
    return float(response.weights @ gains) * spare / max(design_effect, 1.0)


def _varying_scale(data: Data, law: Latent) -> Iterator[Rejection]:
    """Yield a warning if log σ varies with a predictor, or with the fitted values.

    Score tests pick the likeliest of those. Its likelihood ratio is then tested, with Bonferroni's
    correction for that choice.
    """
    (n, p), weights = data.X.shape, data.response.weights
    if not p:
        return
    candidates = np.column_stack([data.X, law.centre][: 1 + (p > 1)])
    present = np.empty((n, 0)) if data.scale_X is None else data.scale_X
    in_centre, in_scale = (np.sqrt(weights) * score for score in row_scores(law, data.response))
    fitted_scores = np.column_stack(
        [in_centre, in_scale, data.X * in_centre[:, None], present * in_scale[:, None]]
    )
    scores = (candidates - candidates.mean(axis=0)) * in_scale[:, None]
    new = scores - fitted_scores @ np.linalg.lstsq(fitted_scores, scores)[0]
    sizes = np.linalg.norm(new, axis=0)
    sizes[sizes <= 1e-6 * np.linalg.norm(scores, axis=0)] = np.inf  # it is in the scale already
    if np.isinf(sizes).all():
        return
    best = int((np.abs(np.sqrt(weights) @ new) / sizes).argmax())
    try:
        wider = replace(data, scale_X=np.column_stack([present, candidates[:, best]]))
        rival = _fitted(wider, law.distribution).log_likelihood(data.response)
    except SolverError:
        return  # too few rows bear on that column
    gain = _gain(data, law, rival)
    if (chance := len(sizes) * ChiSquaredTest.of(2 * gain, 1).p) < SCALE_LEVEL:
        cause = data.name(best) if best < p else "the fitted values"
        remedy = f"Model it with --scale '{cause}'" if best < p else "Model it with --scale"
        if data.scale_X is not None:
            remedy = f"Add '{cause}' to --scale" if best < p else "Add predictors to --scale"
        yield Rejection(
            gain,
            f"the scale of the errors varies with {cause} ({_p_value(chance)}), which biases "
            f"Tobit's estimates and intervals. {remedy}.",
        )


def _better_distributions(data: Data, law: Latent) -> Iterator[Rejection]:
    """Yield a warning for each other distribution of the errors that fits clearly better."""
    mirrored = replace(data, response=data.response.mirrored())
    rivals = [
        (rival, data, f"{rival.label} errors", f"Use --distribution {name}")
        for name, rival in DISTRIBUTIONS.items()
        if name != law.distribution.name
    ] + [
        (rival, mirrored, "right-skewed errors", "Plot the residuals with --diagnostics")
        for rival in DISTRIBUTIONS.values()
        if rival.mean < 0
    ]
    for rival, rows, errors, remedy in rivals:
        try:
            gain = _gain(data, law, _fitted(rows, rival).log_likelihood(rows.response))
        except SolverError:
            continue
        if gain > CLEAR_GAIN:
            yield Rejection(
                gain,
                f"{errors} fit clearly better than {law.distribution.label} ones, and the wrong "
                f"distribution biases Tobit's estimates. {remedy}.",
            )


def _better_after_log(data: Data, law: Latent) -> Iterator[Rejection]:
    """Yield a warning if the response is positive, and its log fits clearly better."""
    response = data.response
    if data.is_log or (response.values <= 0).any() or (response.low[response.bounded] < 0).any():
        return
    with np.errstate(divide="ignore"):  # a low end of 0 becomes an open one
        low, high = np.log(np.maximum(response.low, 0.0)), np.log(response.high)
    logged = replace(data, response=replace(response, low=low, high=high))
    try:
        rival = _fitted(logged, law.distribution).log_likelihood(logged.response)
    except SolverError:
        return
    # The density of y is that of log y, divided by y.
    if (gain := _gain(data, law, rival - np.where(response.measured, high, 0.0))) > CLEAR_GAIN:
        yield Rejection(
            gain,
            "the log of the response fits clearly better than the response itself, and the wrong "
            "distribution biases Tobit's estimates. Use --log.",
        )


def _misshapen(data: Data, law: Latent) -> Iterator[Rejection]:
    """Yield a warning if the quantile residuals fail Anderson and Darling's test of normality."""
    if data.response.clusters is not None or data.response.sampling_weights:
        return
    residuals = np.sort(law.residuals(data.response))
    z, n = (residuals - residuals.mean()) / residuals.std(ddof=1), len(residuals)
    statistic = -n - np.arange(1, 2 * n, 2) @ (log_ndtr(z) + log_ndtr(-z[::-1])) / n
    if statistic * (1 + 0.75 / n + 2.25 / n**2) > ANDERSON_DARLING:
        yield Rejection(
            0.0,
            f"the residuals do not have the shape of {law.distribution.label} errors (p < 0.005), "
            f"which biases Tobit's estimates. Plot them with --diagnostics.",
        )


def _p_value(chance: float) -> str:
    return "p < 0.001" if chance < 0.001 else f"p = {chance:.3f}"
