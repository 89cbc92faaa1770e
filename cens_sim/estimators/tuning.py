"""Choosing λ by cross-validation, and running a built-in method with or without it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cens_sim.estimators.estimate import Curve, Data, Estimate
from cens_sim.estimators.method import Family, Method

FOLDS, FOLDS_IF_LARGE, LARGE = 10, 5, 100_000  # cells of X


def estimate(method: Method, data: Data, lam: float | None, **options: object) -> Estimate:
    """Fit at `lam`. Where that is None, the method chooses its own."""
    if method.family is None or lam is not None:
        return method.fit(data, lam, **options)
    curve = cross_validate(method.family, data)
    # Of losses that differ by rounding alone, the one with the largest λ wins.
    best = np.argmax(curve.loss <= curve.loss.min() + 1e-9 * curve.loss.max())
    return replace(method.fit(data, float(curve.lams[best]), **options), curve=curve)


def cross_validate(family: Family, data: Data) -> Curve:
    """The held-out censored absolute loss, along a warm-started path in each fold."""
    lams, folds = family.grid(data), _deal_folds(data)
    losses = np.zeros((len(lams), len(folds)))
    for fold in np.unique(folds) if len(folds) > 1 else ():
        held_out = data.rows(folds == fold)
        for step, fit in enumerate(family.path(data.rows(folds != fold), lams)):
            predicted = np.maximum(held_out.response.lower, fit.latent(held_out.X))
            losses[step, folds == fold] = np.abs(held_out.response.values - predicted)
    return Curve(lams, losses.mean(axis=1), losses.std(axis=1) / len(folds) ** 0.5)


def _deal_folds(data: Data) -> NDArray[np.int64]:
    """Shuffle the rows with a fixed seed, and deal censored and uncensored ones evenly."""
    shuffled = np.random.default_rng(0).permutation(len(data.response.values))
    order = shuffled[np.argsort(data.response.censored[shuffled], kind="stable")]
    return np.argsort(order) % (FOLDS if data.X.size < LARGE else FOLDS_IF_LARGE)
