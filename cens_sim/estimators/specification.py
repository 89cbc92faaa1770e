"""Tests of what a likelihood assumes: that σ is constant, and that the errors have its shape.

A censored likelihood's estimates are biased when either is wrong, which robust standard errors do
not mend. The tests share a level of 5%. Each is valid under censoring, as it compares likelihoods
or uses randomised quantile residuals.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from cens_sim.estimators.estimate import Check, ChiSquaredTest, Data, Estimate
from cens_sim.messages import Message, Option
from cens_sim.model.arrays import Floats, own_stream
from cens_sim.model.distributions import DISTRIBUTIONS, Distribution, find_distribution
from cens_sim.model.likelihood import Latent
from cens_sim.model.response import Response
from cens_sim.solvers.likelihood.information import row_scores, sum_of_squares
from cens_sim.solvers.likelihood.tobit import TobitProblem
from cens_sim.solvers.result import SolverError

# These count the informative rows. A fault that the most of them cannot show matters little.
FEWEST_ROWS, FEWEST_PER_PARAMETER = 15, 4
MOST_ROWS, MOST_PER_PARAMETER = 2000, 20
MOST_COPIES = 200_000  # of rows whose weights are counts
SCALE_LEVEL = 0.015
NAMED_FIRST = 0.9  # the fitted values' evidence is discounted, as a predictor makes a better remedy
# A wrong distribution beats the right one by this much log-likelihood with a chance of at most
# Φ(−√(2·3.5)) = 0.4%, in large samples, however alike or unlike the two are.
CLEAR_GAIN = 3.5
NEAR = 0.6  # times the best rival's gain
ANDERSON_DARLING = 1.159  # its 0.5% point, for a normal sample with an estimated mean and variance
LEAST_BOUNDED = 0.2  # share of the rows; with fewer, the residuals are mostly our own random draws


class CheckResult(NamedTuple):
    """A test's result and, if it failed, the log-likelihood that its remedy would gain."""

    result: Literal["passed", "failed", "skipped"]
    message: str
    gain: float = 0.0


def _skipped(reason: str) -> CheckResult:
    return CheckResult("skipped", reason)


def with_checks(data: Data, fit: Estimate) -> Estimate:
    """Return a likelihood's fit with the result of each test, and a warning if any failed.

    The tests refit the columns that are in the model, with no penalty. Each fault can pass for
    another, so the warning is only of the one that explains the most.
    """
    findings = _findings(data, fit)
    checks = (
        Check(name, one.result, one.message) for name, one in zip(TESTS, findings, strict=True)
    )
    fit = replace(fit, checks=tuple(checks))
    if failures := [finding for finding in findings if finding.result == "failed"]:
        worst = max(failures, key=lambda finding: finding.gain)
        return fit.warning(worst.message + _quantile_method(data, fit))
    return fit


def _findings(data: Data, fit: Estimate) -> list[CheckResult]:
    columns = fit.fitted_columns()
    parameters = len(columns) + 2 + len(data.scale_names)
    count, needed = _informative(data.response), max(FEWEST_ROWS, FEWEST_PER_PARAMETER * parameters)
    if count >= needed:
        data = _observations(data, max(MOST_ROWS, MOST_PER_PARAMETER * parameters)).columns(columns)
        count = _informative(data.response)
    if count < needed:
        reason = f"too few rows are informative ({count:,.0f}, where {needed:,} are needed)"
        return [_skipped(reason)] * len(TESTS)
    try:
        law = _fitted(data, find_distribution(fit.distribution or "normal"), restart=True)
    except SolverError:
        return [_skipped("the likelihood of the rows tested has no maximum")] * len(TESTS)
    return [test(data, law, not fit.keeps_all_columns) for test in TESTS.values()]


def _informative(response: Response) -> float:
    return float(response.copies @ response.informative)


def _observations(data: Data, most: int) -> Data:
    """Return the data with a row of count k repeated k times, subsampled if that makes many.

    About `most` informative rows are kept, however many others come with them.
    """
    ends = data.response.copies.cumsum()
    total = int(ends[-1])
    size = min(
        total, round(total * most / _informative(data.response)), max(len(ends), MOST_COPIES)
    )
    chosen = own_stream().choice(total, size, replace=False)
    rows = ends.searchsorted(np.sort(chosen), side="right")
    weights = (data.response.weights / data.response.copies)[rows]
    response = replace(data.response, sampling_weights=bool(np.ptp(weights)))
    return replace(data, response=response).rows(rows).weighted(weights / weights.mean())


def _fitted(data: Data, distribution: Distribution, restart: bool = False) -> Latent:
    """Fit an unpenalised Tobit model with an intercept and this distribution of the errors.

    Return the fitted distribution of each row's latent response.
    """
    fit = TobitProblem(data.X, data.response, 0.5, True, distribution, data.scale_X).fit(
        np.zeros(data.X.shape[1]), 1e-4, restart
    )
    sigma: Floats | float = fit.sigma
    if data.scale_X is not None:
        sigma *= np.exp(np.clip((data.scale_X - fit.scale_centre) @ fit.scale_coef, -300, 300))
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
    spare = 1 - 2 * (data.X.shape[1] + 2) / _informative(response)
    return float(response.weights @ gains) * spare / max(design_effect, 1.0)


def _constant_scale(data: Data, law: Latent, is_penalised: bool) -> CheckResult:
    """Test whether log σ varies with a predictor, or with the fitted values.

    Score tests pick the likeliest of those. Its likelihood ratio is then tested, with Bonferroni's
    correction for that choice.
    """
    if law.distribution.fixed_scale:
        return _skipped("this distribution has no scale to estimate")
    (n, p), weights = data.X.shape, data.response.weights
    if not p:
        return _skipped("there is no predictor for it to vary with")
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
        return _skipped("no predictor could add anything to the model for the scale")
    evidence = np.abs(np.sqrt(weights) @ new) / sizes
    evidence[p:] *= NAMED_FIRST
    best = int(evidence.argmax())
    cause = data.name(best) if best < p else "the fitted values"
    try:
        wider = replace(data, scale_X=np.column_stack([present, candidates[:, best]]))
        rival = _fitted(wider, law.distribution).log_likelihood(data.response)
    except SolverError:
        return _skipped(f"too few rows bear on {cause}, the likeliest cause of a varying scale")
    gain = _gain(data, law, rival)
    chance = min(len(sizes) * ChiSquaredTest.of(2 * gain, 1).p, 1.0)
    if chance >= SCALE_LEVEL:
        return CheckResult("passed", f"no predictor clearly changes it ({_p_value(chance)})")

    name = data.name(int(evidence[:p].argmax()))  # the cause, or the likeliest part of it
    remedy = Message("Model it with {scale}.", scale=Option(scale=name))
    if data.scale_X is not None:
        remedy = Message("Add '{name}' to {option.scale}.", name=name)
    elif is_penalised:
        use = Option(method="Tobit", scale=name)
        remedy = Message("Fit the predictors that matter with {use}.", use=use)
    message = Message(
        "the scale of the errors varies with {cause} ({p}), which biases Tobit's estimates and "
        "intervals.",
        code="varying-scale",
        remedy=remedy,
        cause=cause,
        p=_p_value(chance),
    )
    return CheckResult("failed", message, gain)


class Rival(NamedTuple):
    """Another model for the same rows, and the log of the slope that takes them to its scale."""

    distribution: Distribution
    data: Data
    change: Literal["none", "log", "no log", "mirror"]
    log_slope: Floats | float = 0.0


def _rivals(data: Data, fitted: Distribution) -> Iterator[Rival]:
    """Yield each distribution, on the response as it was fitted and with a log put on or off."""
    response, laws = data.response, [law for law in DISTRIBUTIONS.values() if not law.fixed_scale]
    yield from (Rival(law, data, "none") for law in laws if law.name != fitted.name)
    mirrored = replace(data, response=response.mirrored())
    yield from (Rival(law, mirrored, "mirror") for law in laws if law.mean < 0)

    with np.errstate(divide="ignore", over="ignore"):
        if data.took_log and response.values.max() < 300:
            low, high = (
                np.where(response.below, -np.inf, np.exp(response.low)),
                np.exp(response.high),
            )
            other = Rival(fitted, data, "no log", np.where(response.measured, response.high, 0.0))
        elif not data.is_log and _can_be_logged(response):
            low, high = np.log(np.maximum(response.low, 0.0)), np.log(response.high)
            other = Rival(fitted, data, "log", np.where(response.measured, -high, 0.0))
        else:
            return
    changed = replace(data, response=replace(response, low=low, high=high))
    yield from (other._replace(distribution=law, data=changed) for law in laws)


def _can_be_logged(response: Response) -> bool:
    """Return whether every value and limit is positive. An interval may begin at 0."""
    limits = response.lower[np.isfinite(response.lower)]
    return bool(
        (response.values > 0).all()
        and (response.low[response.bounded] >= 0).all()
        and (limits > 0).all()
    )


def _best_distribution(data: Data, law: Latent, is_penalised: bool) -> CheckResult:
    """Test whether another distribution fits clearly better, with or without a log."""
    gains = []
    for rival in _rivals(data, law.distribution):
        try:
            fitted = _fitted(rival.data, rival.distribution).log_likelihood(rival.data.response)
        except SolverError:
            continue
        gains.append((_gain(data, law, fitted + rival.log_slope), rival))
    if not gains:
        return _skipped("no other distribution has a fit to these rows")
    # The user cannot fit right-skewed errors, so they are named only if no rival comes near them.
    gain, best = max(gains, key=lambda one: one[0])
    usable = max(
        (one for one in gains if one[1].change != "mirror"),
        key=lambda one: one[0],
        default=(0.0, best),
    )
    if usable[0] > max(CLEAR_GAIN, NEAR * gain):
        gain, best = usable
    if gain <= CLEAR_GAIN:
        return CheckResult("passed", f"none of {len(gains)} other models fits clearly better")

    errors = "right-skewed" if best.change == "mirror" else best.distribution.label
    where = {"log": " in the log of the response", "no log": " with no log"}.get(best.change, "")
    message = Message(
        "{errors} errors{where} fit clearly better than {fitted} ones{here}, and the wrong "
        "distribution biases Tobit's estimates.",
        code="wrong-distribution",
        remedy=_way_to(best, law.distribution, is_penalised),
        errors=errors,
        where=where,
        fitted=law.distribution.label,
        here={"log": " in the response itself", "no log": " in the log"}.get(best.change, ""),
    )
    return CheckResult("failed", message, gain)


def _way_to(rival: Rival, fitted: Distribution, is_penalised: bool) -> Message:
    """Return the advice that leads to a rival model. A penalty needs a concave likelihood."""
    if rival.change == "mirror":
        return Message("Plot the residuals with {option.diagnostics}.")
    options: dict[str, object] = {}
    if rival.change == "log" or (rival.change == "none" and rival.data.took_log):
        options["log"] = True
    if rival.distribution.name != fitted.name or rival.change == "no log":
        options["distribution"] = rival.distribution.name
    if is_penalised and not rival.distribution.log_concave:
        return Message(
            "Fit the predictors that matter with {use}.", use=Option(method="Tobit", **options)
        )
    if rival.change == "no log":
        return Message("Leave out the log, and use {use}.", use=Option(**options))
    return Message("Use {use}.", use=Option(**options))


def _shape_of_residuals(data: Data, law: Latent, is_penalised: bool) -> CheckResult:
    """Test the randomised quantile residuals for normality, by Anderson and Darling's statistic."""
    response = data.response
    if response.clusters is not None or response.sampling_weights:
        return _skipped("the test does not allow for clusters or unequal weights")
    if response.bounded.mean() < LEAST_BOUNDED:
        return _skipped("too few of the rows are measured for their residuals to show a shape")
    residuals = np.sort(law.residuals(response))
    z, n = (residuals - residuals.mean()) / residuals.std(ddof=1), len(residuals)
    statistic = -n - np.arange(1, 2 * n, 2) @ (log_ndtr(z) + log_ndtr(-z[::-1])) / n
    if statistic * (1 + 0.75 / n + 2.25 / n**2) <= ANDERSON_DARLING:
        return CheckResult("passed", f"they are like those of {law.distribution.label} errors")
    message = Message(
        "the residuals do not have the shape of {fitted} errors (p < 0.005), which biases Tobit's "
        "estimates.",
        code="misshapen-residuals",
        remedy=Message("Plot them with {option.diagnostics}."),
        fitted=law.distribution.label,
    )
    return CheckResult("failed", message)


TESTS = {
    "constant scale": _constant_scale,
    "distribution": _best_distribution,
    "shape of the residuals": _shape_of_residuals,
}


def _quantile_method(data: Data, fit: Estimate) -> Message:
    """Return advice to use a quantile method, if one can fit the median of these data."""
    response = data.response
    hides_median = np.average(response.censored, weights=response.weights) >= 0.5
    two_sided = response.censored_on_both_sides and not response.limits_known
    if response.interval.any() or two_sided or hides_median:
        return Message("")
    method = "CL" if response.limits_known else "Peng-Huang"
    options: dict[str, object] = {"method": method} | ({"log": True} if data.took_log else {})
    use = Option(**options, lam=0, intervals=True) if fit.keeps_all_columns else Option(**options)
    if fit.distribution != "normal" or data.scale_X is not None:
        remedy = Message(
            "Or use {use}, which does not assume this, and takes no {option.distribution} or "
            "{option.scale}.",
            use=use,
        )
    else:
        remedy = Message("Or use {use}, which does not assume this.", use=use)
    return Message("", remedy=remedy)


def _p_value(chance: float) -> str:
    return "p < 0.001" if chance < 0.001 else f"p = {chance:.3f}"
