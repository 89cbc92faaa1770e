"""Confidence intervals for any estimator, centred on a refit with no penalty.

Their standard errors come from the estimator's own formula, or else from the bootstrap.

If there are too many columns to refit them all, double selection (Belloni, Chernozhukov and Kato)
chooses some for each term: those that predict the response, and those that predict the term. A
column that both selections miss is weakly related to both, so leaving it out causes little bias.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cens_sim.estimators.estimate import INTERCEPT, Data, Estimate, IntervalRequest, Intervals
from cens_sim.estimators.preparation import Units, distinct_rows
from cens_sim.estimators.protocol import Estimator, accepts
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.distributions import find_distribution
from cens_sim.model.response import Response
from cens_sim.solvers.likelihood.tobit import TobitProblem
from cens_sim.solvers.result import NotIdentifiedError, SolverError
from cens_sim.threads import Advance, Workers

AMPLE = 10  # uncensored rows for each coefficient, with which no column need be left out
FEWEST_ROWS, ROWS_PER_COEFFICIENT = 10, 2  # that are informative; with fewer there is no interval
FEW_CLUSTERS = 30
RESAMPLES, RESAMPLES_IF_LARGE, LARGE = 1000, 200, 100_000  # cells in a resample's fits
SOME_LOST, MOST_LOST = 0.05, 0.25  # shares of the resamples: for a caution, and for no interval

AS_COUNTS = (
    "The weights are taken as numbers of rows. If they are a survey's, give them as "
    "--sampling-weights."
)
FEW_ROWS = (
    "Few rows are uncensored, so these intervals and p-values are rough. The intervals tend to be "
    "too narrow."
)
AS_SAMPLED = "The weights are not counts, so each row is drawn with its weight."
ALL_COLUMNS = (
    "There are rows enough to refit all the columns with no penalty, so no interval depends on the "
    "selection. Each is centred on that refit."
)
DOUBLE_SELECTION = (
    "Each term is refitted, with no penalty, along with the columns that predict the response and "
    "those that predict the term, and its interval is centred on that refit. This assumes that few "
    "columns matter to either."
)
ON_TIES = (
    "the fit passes through many tied responses, as happens when they are rounded. Its quantiles "
    "then move in steps, so the bootstrap's intervals are unreliable, and may miss the unrounded "
    "effect. Give each value's range with --between, and use Tobit."
)
NAMED_IN_ADVANCE = (
    "Intervals hold for targets named in advance. Choosing targets by looking at the fit, as "
    "taking the selected columns does, weakens them: they cover less often."
)


def with_intervals(
    estimator: Estimator,
    data: Data,
    units: Units | None,
    fit: Estimate,
    request: IntervalRequest,
    workers: Workers,
) -> Estimate:
    """Return the fit with confidence intervals: an unpenalised refit's estimates ± z·SE.

    If the predictors in `data` and `fit` are standardised, `units` holds their centres and scales,
    and the data come from `distinct_rows`. The intervals are always in the original units.
    """
    workers = replace(workers, jobs=request.jobs if estimator.traits.thread_safe else 1)
    inference = _Inference(estimator, data, units, fit, request, workers)
    try:
        inference.run()
    except SolverError as error:
        inference.notes.append(f"No intervals: {str(error).rstrip('.')}.")
    intervals = Intervals.normal(
        inference.name(), request.level, inference.terms, inference.estimates, inference.covariance
    )
    notes = tuple(dict.fromkeys(inference.notes))
    fit = replace(fit, intervals=replace(intervals, notes=notes, scale=inference.scale))
    return fit.warning(ON_TIES) if inference.rests_on_ties else fit


@dataclass(frozen=True, eq=False)
class Submodel:
    """An unpenalised fit on some of the columns, which gives the estimates of some of the terms."""

    estimator: Estimator
    data: Data  # with only these columns, standardised
    terms: tuple[int, ...]
    contrasts: Floats  # (terms, parameters): each term, in the user's units, from the parameters

    @classmethod
    def of(
        cls,
        estimator: Estimator,
        data: Data,
        units: Units,
        columns: tuple[int, ...],
        terms: list[int],
    ) -> Self:
        contrasts = units.contrasts(np.array(columns, int), data.fit_intercept)
        places = {column: place for place, column in enumerate((*columns, INTERCEPT))}
        narrow = data if len(columns) == data.X.shape[1] else data.columns(columns)
        return cls(estimator, narrow, tuple(terms), contrasts[[places[term] for term in terms]])

    def weighted(self, weights: Floats) -> Self:
        return replace(self, data=self.data.weighted(weights))

    def fit(self) -> Estimate:
        return self.estimator.fit(self.data, 0.0)

    def values(self, fit: Estimate, informative: Flags) -> Floats:
        """Return the estimates of the coefficients of interest, in the predictors' original units.

        One is NaN if it is not identified by the `informative` rows, those that bear on the fit.
        """
        values = self.contrasts @ np.append(fit.coef, fit.intercept)[: self.contrasts.shape[1]]
        rows = informative.nonzero()[0]
        for chosen in (rows[:: max(len(rows) // (100 * self.contrasts.shape[1]), 1)], rows):
            X = replace(self.data, X=self.data.X[chosen]).design_matrix()
            sizes, directions = np.linalg.eigh(X.T @ X)
            if sizes[0] > 1e-6 * sizes[-1]:  # a few rows usually settle it
                return values
        movement = np.abs(self.contrasts @ directions[:, sizes <= 1e-12 * sizes[-1]]).sum(axis=1)
        return np.where(movement > 1e-6 * np.abs(self.contrasts).max(axis=1), np.nan, values)


class _Inference:
    """The steps to a fit's intervals. They fill in `estimates` and `covariance`."""

    def __init__(
        self,
        estimator: Estimator,
        data: Data,
        units: Units | None,
        fit: Estimate,
        request: IntervalRequest,
        workers: Workers,
    ) -> None:
        self.estimator, self.fit, self.request, self.workers = estimator, fit, request, workers
        self.selected = estimator.traits.selects or (estimator.takes_lam and fit.lam != 0)
        self.refit = estimator.refit(data)
        # A unique optimum with no penalty is its own refit.
        self.is_own_refit = bool(units and not self.selected and fit.loglik is not None)
        if units is None:
            data = distinct_rows(data)
            units = Units.standard(data)
            data = units.apply(data)
        self.data, self.units = data, units

        p, uncensored = data.X.shape[1], _count(data, data.response.bounded)
        self.keeps_all = not self.selected or uncensored >= AMPLE * (p + data.fit_intercept)
        terms = request.terms
        if terms is None:
            terms = (INTERCEPT, *(fit.coef.nonzero()[0].tolist() if self.selected else range(p)))
        self.terms = tuple(dict.fromkeys(t for t in terms if t != INTERCEPT or data.fit_intercept))
        self.estimates = np.full(len(self.terms), np.nan)
        self.covariance = np.full((len(self.terms),) * 2, np.nan)
        self.scale: Intervals | None = None
        self.rests_on_ties = False
        self.notes = [_assumption(self.refit, data)]
        self.resamples = type(self.refit).covariance is Estimator.covariance

    def name(self) -> str:
        """Name the method of the intervals, as in "double selection, Tobit fit, sandwich"."""
        response = self.data.response
        if self.resamples:
            errors = "bootstrap of rows" if response.clusters is None else "bootstrap of clusters"
        elif response.clusters is not None:
            errors = "clustered sandwich"
        elif response.sampling_weights:
            errors = "survey-weighted sandwich"
        else:
            errors = "sandwich" if self.request.robust else "observed information"
        fit_name = self.refit.description.fit_name.format(name=self.refit.name)
        if not self.selected:
            return f"{fit_name}, {errors}"
        columns = "all columns" if self.keeps_all else "double selection"
        return f"{columns}, {fit_name}, {errors}"

    def run(self) -> None:
        data, response = self.data, self.data.response
        if response.clusters is not None:
            if (count := response.clusters.max() + 1) < 2:
                raise SolverError("all rows are in one cluster")
            if count < FEW_CLUSTERS:
                self.notes.append(f"With only {count} clusters, intervals tend to be too narrow.")
        elif not (response.weights_are_counts or response.sampling_weights):
            self.notes.append(AS_SAMPLED if self.resamples else AS_COUNTS)
        if self.selected:
            self.notes += [ALL_COLUMNS if self.keeps_all else DOUBLE_SELECTION, NAMED_IN_ADVANCE]
        self._check_uncensored(data, data.X.shape[1] + data.fit_intercept if self.keeps_all else 0)

        fitted = [(model, fit) for model in self._submodels() if (fit := self._fit(model))]
        robust = self.request.robust
        formulas = [self.refit.covariance(model.data, fit, robust) for model, fit in fitted]
        self.resamples |= any(covariance is None for covariance in formulas)
        if self.resamples:
            self._resample([model for model, _ in fitted])
            self.rests_on_ties = any(_rests_on_ties(*pair) for pair in fitted)
        else:
            for (model, fit), covariance in zip(fitted, formulas, strict=True):
                assert covariance is not None
                self._use_formula(model, fit, covariance)
        unknown = np.isnan(self.estimates)
        self.covariance[unknown] = self.covariance[:, unknown] = np.nan

    def _submodels(self) -> list[Submodel]:
        data, units, terms = self.data, self.units, self.terms
        if self.keeps_all:
            columns = [tuple(range(data.X.shape[1]))] * len(terms)
        else:
            columns = double_selection(self.estimator, data, units, self.fit, terms, self.workers)
        sharing = defaultdict(list)
        for term, kept in zip(terms, columns, strict=True):
            sharing[kept].append(term)
        return [Submodel.of(self.refit, data, units, *pair) for pair in sharing.items()]

    def _fit(self, model: Submodel) -> Estimate | None:
        """Refit some of the predictors with no penalty, record the estimates, and return the fit.

        If it fails or has too few rows, note why there is no confidence interval and return None.
        """
        data, size, described = (
            model.data,
            model.contrasts.shape[1],
            self.refit.description.informative_rows,
        )
        try:
            self._check_uncensored(data, size)
            fit = self.fit if self.is_own_refit else model.fit()
            informative = self.refit.informative(data, fit)
            self.estimates[self._places(model)] = values = model.values(fit, informative)
            self._check_rows(data, informative, size, described)
        except SolverError as error:
            names = self.data.list_names(model.terms)
            self.notes.append(f"No interval for {names}: {str(error).rstrip('.')}.")
            return None
        if np.isnan(values).any():
            names = self.data.list_names(np.array(model.terms)[np.isnan(values)])
            self.notes.append(
                f"No interval for {names}: constant, or collinear with other columns, among the "
                f"rows that are {described}."
            )
        return fit

    def _use_formula(self, model: Submodel, fit: Estimate, covariance: Floats) -> None:
        """Record an unpenalised refit's covariance by the estimator's formula, not a bootstrap."""
        size, places = model.contrasts.shape[1], self._places(model)
        if self.selected and (uncensored := _count(model.data, model.data.response.bounded)):
            # With many columns, σ² is too small by about this factor.
            covariance = covariance / (1 - size / uncensored)
        contrasts = model.contrasts
        self.covariance[np.ix_(places, places)] = contrasts @ covariance[:size, :size] @ contrasts.T
        if self.keeps_all and fit.sigma and len(covariance) > size:
            slopes: Floats = np.empty(0) if fit.scale_coef is None else fit.scale_coef
            terms, values = range(INTERCEPT, len(slopes)), np.append(fit.scale_intercept, slopes)
            self.scale = Intervals.normal(
                self.name(), self.request.level, terms, values, covariance[size:, size:]
            )

    def _resample(self, models: list[Submodel]) -> None:
        places = np.array([place for model in models for place in self._places(model)], int)
        known = np.isfinite(self.estimates[places])
        if not known.any():
            return
        resamples = self.request.resamples or getattr(self.estimator.options, "resamples", None)
        if not resamples:
            cells = sum(model.data.X.size for model in models)
            resamples = RESAMPLES if cells < LARGE else RESAMPLES_IF_LARGE
        draws, failed = bootstrap(models, resamples, self.request.seed, self.workers)
        sizes = np.concatenate([np.abs(model.contrasts).max(axis=1) for model in models])[known]
        rounding, places = 1e-12 * np.ptp(self.data.response.values) * sizes, places[known]
        terms = [self.terms[place] for place in places]
        covariance, notes = bootstrap_covariance(
            draws[:, known], failed, terms, rounding, self.data
        )
        self.covariance[np.ix_(places, places)] = covariance
        self.notes += notes

    def _places(self, model: Submodel) -> list[int]:
        return [self.terms.index(term) for term in model.terms]

    def _check_uncensored(self, data: Data, coefficients: int) -> None:
        # A likelihood can also rest on censored rows alone, where those are on both sides.
        if self.resamples or not data.response.censored_on_both_sides:
            self._check_rows(data, data.response.bounded, coefficients, "uncensored")

    def _check_rows(self, data: Data, rows: Flags, coefficients: int, described: str) -> None:
        """Raise an error if the rows that inform a fit are too few for confidence intervals.

        If intervals were requested even with few rows, add a note of caution instead.
        """
        count, needed = _count(data, rows), max(FEWEST_ROWS, ROWS_PER_COEFFICIENT * coefficients)
        if count >= needed:
            return
        if not (self.request.even_if_few and self.is_own_refit):
            raise SolverError(
                f"too few rows are {described} ({count:,.0f}, where at least {needed:,} are needed)"
            )
        self.notes.append(FEW_ROWS)


def _assumption(refit: Estimator, data: Data) -> str:
    """Say what the intervals of this unpenalised estimator assume."""
    name = refit.options.distribution if accepts(refit, "distribution") else None
    errors = find_distribution(name or "normal").label if refit.traits.one_shape else ""
    scale = "a constant scale" if data.scale_X is None else "a scale that follows its model"
    return refit.description.assumption.format(name=refit.name, errors=errors, scale=scale)


def _rests_on_ties(model: Submodel, fit: Estimate) -> bool:
    """Return whether the fit is exact in so many rows that resampling can hardly move it.

    A quantile fit passes through as many rows as it has coefficients. Resampling shifts the rank of
    the quantile by about the root of the number of rows, so more ties than that hold it still.
    """
    data, response = model.data, model.data.response
    error = np.abs(response.values - fit.latent(data.X))
    exact = response.measured & (error <= 1e-9 * np.ptp(response.values))
    if response.clusters is not None:  # a cluster's equal rows are drawn together
        ties = float(len(np.unique(response.clusters[exact])))
    else:
        ties = _count(data, exact)
    return ties - model.contrasts.shape[1] > math.sqrt(_count(data, response.measured))


def _count(data: Data, rows: Flags) -> float:
    return float(data.response.copies @ rows)


def double_selection(
    estimator: Estimator,
    data: Data,
    units: Units,
    fit: Estimate,
    terms: tuple[int, ...],
    workers: Workers,
) -> list[tuple[int, ...]]:
    """Choose control variables for each coefficient in `terms`, by double selection.

    Return, for each, the columns of X to refit for its confidence interval: those selected for the
    response, and those that predict its own column. The data are standardised.
    """
    controls = estimator.controls(replace(data, workers=workers), fit)
    # The refit rests on the uncensored rows, and censoring can relate columns among those alone.
    uncensored = data.rows(data.response.bounded) if data.response.bounded.any() else data

    def columns(term: int, advance: Advance) -> tuple[int, ...]:
        kept = controls(term) | _related_columns(uncensored, units, term)
        advance(1)
        return tuple(kept.nonzero()[0].tolist())

    return workers.map("Selecting controls", len(terms), columns, terms)


def _related_columns(data: Data, units: Units, term: int) -> Flags:
    """Return a mask of predictor `term`, and of those that a lasso of it on the others selects."""
    n, p = data.X.shape
    own = np.arange(p) == term
    if term == INTERCEPT:  # its column is constant, and the others are as the user gave them
        target, data = np.ones(n), replace(data, X=data.X + units.centre / units.scale)
        data = replace(data, fit_intercept=False)
    else:
        target = data.X[:, term]
    if not (np.ptp(target) if data.fit_intercept else target.any()):
        return own
    response = Response.at_limits(target, weights=data.response.weights)
    # With nothing censored, Tobit's penalty is on β/σ, so this λ suits any size of noise.
    lam = math.sqrt(2 * math.log(max(p, 2)) / data.response.copies.sum())
    problem = TobitProblem(Units.standard(data).apply(data).X, response, 0.5, data.fit_intercept)
    return own | (problem.fit(np.where(own, np.inf, lam), 1e-6).coef != 0)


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
) -> tuple[Floats, list[str]]:
    """Return the covariance of bootstrap estimates, and notes on the resamples that gave none.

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
    if stuck.any():
        notes.append(
            f"No interval for {names(stuck)}: every resample gave the same estimate, as happens "
            "when many responses are tied."
        )
    return np.einsum("ij,ik->jk", deviations, deviations), notes
