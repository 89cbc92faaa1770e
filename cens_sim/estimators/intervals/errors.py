"""Standard errors: from the Tobit likelihood's curvature, or from the bootstrap."""

import numpy as np

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.intervals.clusters import Clusters
from cens_sim.estimators.intervals.submodel import Submodel
from cens_sim.estimators.workers import Advance, Workers
from cens_sim.model.arrays import Flags, Floats
from cens_sim.solvers.result import NotIdentifiedError, SolverError

SOME_LOST, MOST_LOST = 0.05, 0.25  # shares of the resamples: for a caution, and for no interval


def information_errors(model: Submodel, fit: Estimate, clusters: Clusters | None) -> Floats:
    """From the observed information. With clusters, a sandwich with no small-sample factor."""
    from cens_sim.solvers.likelihood.information import observed_information

    data = model.data
    assert fit.sigma is not None
    information, scores = observed_information(
        data.design_matrix() * fit.sigma,  # in units of σ, whatever those of y
        data.response,
        data.quantile,
        fit.latent(data.X),
        fit.sigma,
    )
    inverse = np.linalg.pinv(information, rtol=1e-13, hermitian=True)
    contrasts = fit.sigma * np.pad(model.contrasts, ((0, 0), (0, 1)))  # none involves σ
    if clusters:
        return np.linalg.norm(clusters.totals(scores) @ inverse @ contrasts.T, axis=0)
    return np.sqrt(np.abs(np.einsum("ij,jk,ik->i", contrasts, inverse, contrasts)))


def bootstrap(
    models: list[Submodel], clusters: Clusters | None, resamples: int, seed: int, workers: Workers
) -> tuple[Floats, int]:
    """The terms of all the models in each resample, and how many resamples had a fit fail.

    A term is NaN where its fit failed or did not identify it. Each resample has its own random
    numbers, so the workers do not affect the result.
    """
    weights = models[0].data.response.weights
    total, chances = round(weights.sum()), weights / weights.sum()

    def refit(number: int, advance: Advance) -> tuple[Floats, bool]:
        rng = np.random.default_rng([number, seed % 2**64])
        drawn = (
            clusters.resample(rng) if clusters else rng.multinomial(total, chances).astype(float)
        )
        values, failed = [], False
        for model in models:
            resampled = model.weighted(drawn)
            try:
                values.append(resampled.values(resampled.fit()))
            except SolverError as error:
                values.append(np.full(len(model.terms), np.nan))
                failed |= not isinstance(error, NotIdentifiedError)
        advance(1)
        return np.concatenate(values), failed

    draws, failures = zip(
        *workers.map("Bootstrap", resamples, refit, range(resamples)), strict=True
    )
    return np.array(draws), sum(failures)


def bootstrap_errors(
    draws: Floats, failed: int, terms: list[int], rounding: Floats, data: Data
) -> tuple[Floats, list[str]]:
    """The standard deviation of each column of `draws`, and notes that count what is missing."""
    lost = np.isnan(draws).sum(axis=0)
    usable = lost <= MOST_LOST * len(draws)
    errors = np.full(len(terms), np.nan)
    errors[usable] = np.nanstd(draws[:, usable], axis=0, ddof=1)

    def names(chosen: Flags) -> str:
        return data.list_names(np.array(terms)[chosen])

    unidentified = int(np.isnan(draws).any(axis=1).sum()) - failed
    notes = [
        f"Of {len(draws):,} resamples, {failed:,} failed and {unidentified:,} were not identified."
    ]
    if lost.any():
        notes[0] += " Each standard error is from those that gave an estimate of its term."
    if (doubtful := usable & (lost > SOME_LOST * len(draws))).any():
        notes.append(
            "The resamples that were lost are extreme ones, so the interval may be too narrow "
            f"for {names(doubtful)}."
        )
    if not usable.all():
        notes.append(
            f"No interval for {names(~usable)}: at least {lost[~usable].min():,} resamples gave "
            "no estimate, as too few rows within the limits bear on it."
        )
    if (stuck := errors <= rounding).any():
        errors[stuck] = np.nan
        notes.append(
            f"No interval for {names(stuck)}: every resample gave the same estimate, as happens "
            "when many responses are tied."
        )
    return errors, notes
