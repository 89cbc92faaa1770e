"""Warnings about coefficients that the data do not determine, although a fit has converged."""

import math
from collections.abc import Iterator

import numpy as np

from cens_sim.estimators.estimate import INTERCEPT, Data, Estimate
from cens_sim.estimators.preparation import Units
from cens_sim.messages import Message
from cens_sim.model.arrays import Flags, Ints
from cens_sim.model.response import effective_count
from cens_sim.solvers.result import SolverError
from cens_sim.wording import quoted

COLLINEAR = 1e-6  # of a combination's variance; a change of units, rounded, leaves about this
# Products and powers of a column far from zero, such as years, are nearly collinear by nature. That
# matters only where it costs the fit its digits.
COLLINEAR_IF_DERIVED = 1e-11
ROWS_PER_COEFFICIENT = 5  # with fewer fitted inside the limits, a fit is barely determined
# A term is barely identified if censoring multiplies its variance by this much, and if one
# observation then accounts for this share of that variance.
INFLATION, INFLUENCE = 10.0, 0.1
FEWEST_IN_TAIL, IN_TAIL_PER_COEFFICIENT = 5, 3  # rows expected beyond a quantile that is in reach


def within_limits(data: Data, fit: Estimate) -> Flags:
    """Return the rows that are fitted strictly inside their limits.

    A censored quantile regression learns nothing from how far past its limit a fitted value lies.
    """
    response, latent = data.response, fit.latent(data.X)
    size = max(np.ptp(latent), np.abs(response.values - response.clip(latent)).mean())
    rounding = 1e-9 * size + 1e-14 * np.abs(latent)
    return (latent > response.lower + rounding) & (latent < response.upper - rounding)


def collinearity(data: Data, fit: Estimate) -> Iterator[Message]:
    """Yield a warning if there is no penalty to decide how dependent columns share their effect."""
    n, p = data.X.shape
    if not fit.keeps_all_columns or p < 2:
        return
    if p + data.fit_intercept > n:
        yield Message(
            "there are {p:,} predictors for {n:,} rows, so with no penalty many fits are equally "
            "good. Use a penalty, or fewer predictors.",
            code="too-many-predictors",
            p=p,
            n=n,
        )
        return
    for X in (data.X[:: max(n // (100 * p), 1)], data.X):  # a few rows usually settle it
        centred = X - X.mean(axis=0) if data.fit_intercept else X
        gram = centred.T @ centred
        scale = np.sqrt(np.diag(gram))
        scale[scale == 0] = 1.0
        variances, directions = np.linalg.eigh(gram / np.outer(scale, scale))
        if variances[0] > 1e-2:
            return
    is_derived = np.array([data.name(j) in data.derived for j in range(p)])
    has_derived = np.linalg.norm(directions[is_derived], axis=0) > 0.02
    is_flat = variances < np.where(has_derived, COLLINEAR_IF_DERIVED, COLLINEAR)
    involved = np.linalg.norm(directions[:, is_flat], axis=1) > 0.02
    if involved.sum() >= 2:
        names = [data.name(j) for j in involved.nonzero()[0]]
        remedy = "Leave one out."
        if (involved & is_derived).any():
            remedy = "Leave one out. Or centre any column that is far from zero, as poly() does."
        yield Message(
            "{names} are collinear, or all but, so with no penalty their coefficients are not "
            "determined.",
            code="collinear",
            terms=names,
            remedy=remedy,
            names=quoted(names, 12),
        )


def beyond_reach(data: Data, fit: Estimate) -> Iterator[Message]:
    """Yield a warning if too few rows can be expected beyond the quantile to locate it."""
    response, tail = data.response, min(data.quantile, 1 - data.quantile)
    rows, weights = response.copies.sum(), response.weights
    if response.sampling_weights:
        rows = effective_count(weights)
    refitted = len(fit.intervals.terms) if fit.intervals else 0  # which a penalty does not thin
    coefficients = max(len(fit.fitted_columns()) + data.fit_intercept, refitted)
    if tail < 0.5 and rows * tail < max(FEWEST_IN_TAIL, IN_TAIL_PER_COEFFICIENT * coefficients):
        yield Message(
            "the data do not reach the {quantile:g} quantile: only about {count:.2g} of the rows "
            "can be expected beyond it. The fit is then that of a less extreme quantile, and "
            "intervals are too narrow. Use a quantile nearer the median, or a Tobit method.",
            code="quantile-out-of-reach",
            quantile=data.quantile,
            count=rows * tail,
        )


def few_inside(data: Data, fit: Estimate) -> Iterator[Message]:
    """Yield a warning if too few rows are fitted inside the limits to determine a quantile fit."""
    response = data.response
    rows, inside = response.copies.sum(), response.copies @ within_limits(data, fit)
    coefficients = int(np.count_nonzero(fit.coef)) + data.fit_intercept
    few = max(ROWS_PER_COEFFICIENT * coefficients, rows / 20)
    if inside >= min(few, response.copies @ response.measured / 2):
        return
    place = {"left": "above the limit", "right": "below the limit", "both": "between the limits"}
    other = {"left": "a higher", "right": "a lower", "both": "another"}
    yield Message(
        "{inside:,.0f} of {count:,.0f} fitted values are {place}. With so few the coefficients are "
        "barely determined: very different ones fit almost as well.",
        code="few-within-limits",
        remedy=Message(
            "Compare {other} {option.quantile}, or a Tobit method.", other=other[response.side]
        ),
        inside=inside,
        count=rows,
        place=place[response.side],
    )


def unidentified(
    data: Data, fit: Estimate, units: Units, informative: Flags, described: str
) -> Iterator[Message]:
    """Yield a warning that names the coefficients which censoring leaves (nearly) unidentified.

    Only the `informative` rows bear on the fit, and these coefficients would be determined if all
    rows did. `described` completes "the rows that are …" in the warning.
    """
    columns = fit.fitted_columns()
    if informative.all() or not 0 < len(columns) + data.fit_intercept <= len(data.X):
        return
    if fit.lam and len(columns) > (rows := data.response.copies @ informative) > 0:
        yield Message(
            "the fit has {kept:,} predictors for {count:,.0f} rows that are {described}, so it "
            "rests on the penalty, and many of them are probably noise. t-select keeps fewer.",
            code="too-many-predictors",
            kept=len(columns),
            count=rows,
            described=described,
        )
        return
    X, copies = data.columns(columns).design_matrix(), data.response.copies
    # In these coordinates, all rows together have unit information in every direction.
    sizes, directions = np.linalg.eigh((X.T * copies) @ X)
    determined = sizes > 1e-12 * sizes[-1]
    whitening = directions[:, determined] / np.sqrt(sizes[determined])
    contrasts = units.contrasts(columns, data.fit_intercept) @ whitening
    X, copies = X[informative] @ whitening, copies[informative]
    solved = np.linalg.solve((X.T * copies) @ X + 1e-10 * np.eye(X.shape[1]), contrasts.T)

    variance, uncensored = (contrasts * solved.T).sum(axis=1), np.square(contrasts).sum(axis=1)
    lost = variance > 1e6 * uncensored
    if copies.sum() >= ROWS_PER_COEFFICIENT * X.shape[1]:  # otherwise every row is influential
        influence = np.square(X @ solved).max(axis=0)
        lost |= (variance > INFLATION * uncensored) & (influence > INFLUENCE * variance)
    if lost.any():
        terms = np.append(columns, INTERCEPT)[: len(lost)][lost]
        yield Message(
            "the data do not identify {names}. Few or none of the rows that are {described} bear "
            "on {them}, as when a group's quantile is censored, so what is printed is at best a "
            "bound.",
            code="not-identified",
            terms=map(data.name, terms),
            remedy=Message("Compare another {option.quantile}, or a Tobit method."),
            names=data.list_names(terms),
            described=described,
            them="it" if len(terms) == 1 else "them",
        )


def separating_columns(data: Data, fit: Estimate) -> Ints:
    """Return the fit's columns along which the likelihood rises for ever.

    They tell some censored rows from all the rest, as the dummy of a wholly censored group does.
    """
    from cens_sim.solvers.likelihood.information import unbounded_columns

    used = fit.coef.nonzero()[0]
    if not len(used):
        return used
    narrow = data if len(used) == len(fit.coef) else data.columns(used)
    return used[unbounded_columns(narrow.X, data.response, data.fit_intercept)]


def separation(data: Data, fit: Estimate) -> Iterator[Message]:
    """Yield a warning if only a penalty or a prior keeps some coefficients finite."""
    if 2 * np.count_nonzero(fit.coef) > data.response.bounded.sum():
        return  # among so many columns, only the penalty was ever meant to choose
    if len(columns := separating_columns(data, fit)):
        yield Message(
            "the data do not identify {names}, which can tell censored rows from all the rest, as "
            "when a group is wholly censored. The data give the direction of the effect, but its "
            "size is set by the penalty or the prior.",
            code="separation",
            terms=map(data.name, columns),
            names=data.list_names(columns),
        )


def quantile_is_hidden(data: Data) -> bool:
    """Return whether the quantile is censored in so many rows that Powell's loss says little.

    That is so if well over the quantile's share of the rows are censored on one side, and a quick
    Tobit fit puts the quantile inside the limits in under half as many rows as are measured.
    """
    response = data.response
    below, above, measured = (
        np.average(rows, weights=response.weights)
        for rows in (response.below, response.above, response.measured)
    )
    if 1 - below > 0.8 * (1 - data.quantile) and 1 - above > 0.8 * data.quantile:
        return False
    from cens_sim.solvers.likelihood.tobit import TobitProblem

    data, p = Units.standard(data).apply(data), data.X.shape[1]
    lam = math.sqrt(2 * measured * math.log(max(p, 2)) / response.copies.sum())
    try:
        problem = TobitProblem(data.X, response, data.quantile, data.fit_intercept)
        selected = problem.fit(np.full(p, lam)).coef != 0
        refit = problem.fit(np.where(selected, lam / 100, np.inf))
    except SolverError:
        return False  # the likelihood can say no more than Powell's loss
    inside = within_limits(data, Estimate(refit.coef, intercept=refit.intercept))
    return bool(np.average(inside, weights=response.weights) < measured / 2)
