"""Intervals for a method's fit, with notes on what they assume and on any that are withheld."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from cens_sim.estimators import peng_huang
from cens_sim.estimators.estimate import INTERCEPT, Data, Estimate, IntervalRequest, Intervals
from cens_sim.estimators.intervals.clusters import Clusters
from cens_sim.estimators.intervals.errors import bootstrap, bootstrap_errors, information_errors
from cens_sim.estimators.intervals.selection import double_selection
from cens_sim.estimators.intervals.submodel import Submodel
from cens_sim.estimators.method import Method, Refit
from cens_sim.estimators.preparation import Units, distinct_rows
from cens_sim.estimators.workers import Workers
from cens_sim.model.arrays import Flags
from cens_sim.model.gaussian import normal_quantile
from cens_sim.solvers.result import SolverError

AMPLE = 10  # measured rows for each coefficient, with which no column need be left out
FEWEST_ROWS, ROWS_PER_COEFFICIENT = 10, 2  # that are informative; with fewer there is no interval
FEW_CLUSTERS = 30
RESAMPLES, RESAMPLES_IF_LARGE, LARGE = 1000, 200, 100_000  # cells in a resample's fits

AS_COUNTS = (
    "The weights are taken as numbers of rows. If they are sampling weights, cluster by a column "
    "that names each row, or each sampling unit."
)
AS_SAMPLED = "The weights are not counts, so each row is drawn with its weight."


def confidence_intervals(
    method: Method, data: Data, fit: Estimate, request: IntervalRequest, workers: Workers
) -> Intervals:
    """Each is an unpenalised refit's estimate ± z standard errors, in the data's units."""
    inference = _Inference(method, data, fit, request, replace(workers, jobs=request.jobs))
    try:
        inference.run()
    except SolverError as error:
        inference.notes.append(f"No intervals: {str(error).rstrip('.')}.")
    terms = inference.terms
    estimate, se = (
        np.array([known.get(term, np.nan) for term in terms])
        for known in (inference.estimates, inference.errors)
    )
    half_width = normal_quantile((1 + request.level) / 2) * se
    low, high = estimate - half_width, estimate + half_width
    notes = tuple(dict.fromkeys(inference.notes))
    return Intervals(inference.name(), request.level, terms, estimate, se, low, high, notes)


class _Inference:
    def __init__(
        self, method: Method, data: Data, fit: Estimate, request: IntervalRequest, workers: Workers
    ) -> None:
        self.method, self.fit, self.request, self.workers = method, fit, request, workers
        self.refit = _refit_for(method, data)
        self.notes = [self.refit.assumption]
        self.estimates: dict[int, float] = {}
        self.errors: dict[int, float] = {}

        distinct, places = distinct_rows(data)
        self.units = Units.standard(distinct)
        self.data = self.units.apply(distinct)
        labels, weights = request.clusters, data.response.weights
        if labels is None and (weights != weights.round()).any():
            self.notes.append(AS_COUNTS if method.gaussian else AS_SAMPLED)
            labels = None if method.gaussian else np.arange(len(weights))
        self.clusters = None if labels is None else Clusters.of(labels, places, weights)

        p, measured = data.X.shape[1], _count(distinct, distinct.response.measured)
        self.selected = method.selects or fit.lam != 0
        self.keeps_all = not self.selected or measured >= AMPLE * (p + data.fit_intercept)
        terms = request.terms
        if terms is None:
            terms = (INTERCEPT, *(fit.coef.nonzero()[0].tolist() if self.selected else range(p)))
        self.terms = tuple(dict.fromkeys(t for t in terms if t != INTERCEPT or data.fit_intercept))

    def name(self) -> str:
        clustered = self.request.clusters is not None
        errors = "bootstrap of clusters" if clustered else "bootstrap of rows"
        if self.method.gaussian:
            errors = "clustered sandwich" if clustered else "observed information"
        if not self.selected:
            return f"{self.refit.name}, {errors}"
        columns = "all columns" if self.keeps_all else "double selection"
        return f"{columns}, {self.refit.name}, {errors}"

    def run(self) -> None:
        if self.clusters and self.request.clusters is not None:
            if self.clusters.count < 2:
                raise SolverError("all rows are in one cluster")
            if self.clusters.count < FEW_CLUSTERS:
                self.notes.append(
                    f"With only {self.clusters.count} clusters, intervals tend to be too narrow."
                )
        if self.selected:
            self._explain_selection()
        coefficients = self.data.X.shape[1] + self.data.fit_intercept if self.keeps_all else 0
        _check_rows(self.data, self.data.response.measured, coefficients, "uncensored")
        fitted = [(model, fit) for model in self._submodels() if (fit := self._fit(model))]
        if not self.method.gaussian:
            self._resample([model for model, _ in fitted])
            return
        for model, fit in fitted:
            errors = information_errors(model, fit, self.clusters) * self._allowance(model)
            self.errors.update(zip(model.terms, errors, strict=True))

    def _explain_selection(self) -> None:
        if self.keeps_all:
            self.notes.append(
                "There are rows enough to refit all the columns with no penalty, so no interval "
                "depends on the selection. Each is centred on that refit."
            )
        else:
            self.notes.append(
                "Each term is refitted, with no penalty, along with the columns that predict the "
                "response and those that predict the term, and its interval is centred on that "
                "refit. This assumes that few columns matter to either."
            )
        self.notes.append(
            "Intervals hold for targets named in advance. Choosing targets by looking at the fit, "
            "as taking the selected columns does, weakens them: they cover less often."
        )

    def _submodels(self) -> list[Submodel]:
        data, units, terms = self.data, self.units, self.terms
        if self.keeps_all:
            columns = [tuple(range(data.X.shape[1]))] * len(terms)
        else:
            columns = double_selection(
                self.method, self.refit, data, units, self.fit, terms, self.workers
            )
        sharing = defaultdict(list)
        for term, kept in zip(terms, columns, strict=True):
            sharing[kept or (0,)].append(term)  # the solvers need a column
        return [Submodel.of(self.refit, data, units, *pair) for pair in sharing.items()]

    def _fit(self, model: Submodel) -> Estimate | None:
        """Record the estimates, or say why there can be no interval."""
        data, size = model.data, model.contrasts.shape[1]
        try:
            _check_rows(data, data.response.measured, size, "uncensored")
            fit = model.fit()
            values = model.values(fit)
            self.estimates.update(zip(model.terms, values, strict=True))
            _check_rows(data, self.refit.informative(data, fit), size, self.refit.informative_rows)
        except SolverError as error:
            names = self.data.list_names(model.terms)
            self.notes.append(f"No interval for {names}: {str(error).rstrip('.')}.")
            return None
        if np.isnan(values).any():
            names = self.data.list_names(np.array(model.terms)[np.isnan(values)])
            self.notes.append(
                f"No interval for {names}: constant, or collinear with other columns, among the "
                f"rows that are {self.refit.informative_rows}."
            )
        return fit

    def _allowance(self, model: Submodel) -> float:
        """After selection a refit may have many columns, and its σ is too small by about this."""
        if not self.selected:
            return 1.0
        measured = _count(model.data, model.data.response.measured)
        return (1 - model.contrasts.shape[1] / measured) ** -0.5

    def _resample(self, models: list[Submodel]) -> None:
        terms = [term for model in models for term in model.terms]
        known = np.isfinite([self.estimates[term] for term in terms])
        if not known.any():
            return
        cells = sum(model.data.X.size for model in models)
        resamples = self.request.resamples or (RESAMPLES if cells < LARGE else RESAMPLES_IF_LARGE)
        draws, failed = bootstrap(models, self.clusters, resamples, self.request.seed, self.workers)
        terms = np.array(terms)[known].tolist()
        sizes = np.concatenate([np.abs(model.contrasts).max(axis=1) for model in models])[known]
        rounding = 1e-12 * np.ptp(self.data.response.values) * sizes
        errors, notes = bootstrap_errors(draws[:, known], failed, terms, rounding, self.data)
        self.errors.update(zip(terms, errors, strict=True))
        self.notes += notes


def _refit_for(method: Method, data: Data) -> Refit:
    """t-select needs no limits for the measured rows, so neither may its intervals."""
    if method.samples and not method.gaussian and not data.response.limits_known:
        return peng_huang.REFIT
    return method.refit


def _count(data: Data, rows: Flags) -> float:
    return float(np.maximum(data.response.weights[rows], 1).sum())


def _check_rows(data: Data, rows: Flags, coefficients: int, described: str) -> None:
    count, needed = _count(data, rows), max(FEWEST_ROWS, ROWS_PER_COEFFICIENT * coefficients)
    if count < needed:
        raise SolverError(
            f"too few rows are {described} ({count:,.0f}, where at least {needed:,} are needed)"
        )
