"""The bootstrap of rows or of clusters, for estimators that have no formula for their errors."""

import numpy as np

from cens_sim.estimators.estimate import Data
from cens_sim.estimators.submodels import Submodel
from cens_sim.messages import Message
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.response import Response
from cens_sim.solvers.result import NotIdentifiedError, SolverError
from cens_sim.threads import Advance, Workers

SOME_LOST, MOST_LOST = 0.05, 0.25  # shares of the resamples: for a caution, and for no interval


def bootstrap(
    models: list[Submodel], resamples: int, seed: int, workers: Workers
) -> tuple[Floats, int]:
    """Refit each regression in `models` to bootstrap resamples, and return the coefficients.

    They come as an array of resamples by coefficients, with the number of resamples in which a fit
    failed. A coefficient is NaN where its fit failed or did not identify it. Each resample has its
    own random numbers, so the number of threads does not affect the result.
    """

    def refit(number: int, advance: Advance) -> tuple[Floats, bool]:
        rng = np.random.default_rng([number, seed % 2**64])
        weights, values, failed = _resampled_weights(models[0].data.response, rng), [], False
        for model in models:
            model = model.weighted(weights)
            try:
                fit = model.fit()
                values.append(model.values(fit, model.estimator.informative(model.data, fit)))
            except SolverError as error:
                values.append(np.full(len(model.terms), np.nan))
                failed |= not isinstance(error, NotIdentifiedError)
        advance(1)
        return np.concatenate(values), failed

    results = workers.map("Bootstrap", resamples, refit, range(resamples))
    return np.array([values for values, _ in results]), sum(failed for _, failed in results)


def _resampled_weights(response: Response, rng: np.random.Generator) -> Floats:
    """Draw one bootstrap resample, of clusters if there are any, and return it as row weights."""
    weights = response.weights
    if response.clusters is None and response.weights_are_counts:
        return rng.multinomial(round(weights.sum()), weights / weights.sum()).astype(float)
    units = np.arange(len(weights)) if response.clusters is None else response.clusters
    count = units.max() + 1
    return weights * np.bincount(rng.integers(count, size=count), minlength=count)[units]


def bootstrap_covariance(
    draws: Floats, failed: int, terms: list[int], rounding: Floats, data: Data
) -> tuple[Floats, list[str], list[Message]]:
    """Return the covariance of bootstrap estimates, and notes and warnings on lost resamples.

    `draws` is resamples by coefficients. The covariance is NaN for a coefficient that too few
    resamples estimated, or whose SD is no more than its `rounding` error.
    """
    given = ~np.isnan(draws)
    lost = len(draws) - given.sum(axis=0)
    usable = lost <= MOST_LOST * len(draws)
    # Each variance is from the resamples that gave its term, and the matrix stays semi-definite.
    deviations = np.full(draws.shape, np.nan)
    deviations[:, usable] = np.nan_to_num(draws[:, usable] - np.nanmean(draws[:, usable], axis=0))
    deviations[:, usable] /= np.sqrt(len(draws) - lost[usable] - 1)
    stuck = np.linalg.norm(deviations, axis=0) <= rounding
    deviations[:, stuck] = np.nan

    def names(chosen: Flags) -> str:
        return data.list_names(np.array(terms)[chosen])

    unidentified = int((~given).any(axis=1).sum()) - failed
    notes = [
        f"Of {len(draws):,} resamples, {failed:,} failed and {unidentified:,} were not identified."
    ]
    if lost.any():
        notes[0] += " Each standard error is from those that gave an estimate of its term."
    warnings = []
    if (doubtful := usable & ~stuck & (lost > SOME_LOST * len(draws))).any():
        warnings.append(
            Message(
                "up to {share:.0%} of the bootstrap's resamples gave no estimate of {names}. Those "
                "are the extreme ones, so the interval may be too narrow.",
                code="lost-resamples",
                terms=map(data.name, np.array(terms)[doubtful]),
                share=lost[doubtful].max() / len(draws),
                names=names(doubtful),
            )
        )
    if not usable.all():
        notes.append(
            f"No interval for {names(~usable)}: at least {lost[~usable].min():,} resamples gave "
            "no estimate, as too few rows within the limits bear on it."
        )
    if stuck.any():
        notes.append(
            f"No interval for {names(stuck)}: every resample gave the same estimate, as happens "
            "when many responses are tied."
        )
    return np.einsum("ij,ik->jk", deviations, deviations), notes, warnings
