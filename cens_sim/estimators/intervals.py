"""Confidence intervals for any estimator, centred on a refit with no penalty.

Their standard errors come from the estimator's own formula, or else from the bootstrap.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cens_sim.estimators.bootstrap import bootstrap, bootstrap_covariance
from cens_sim.estimators.estimate import (
    INTERCEPT,
    Data,
    Estimate,
    IntervalRequest,
    Intervals,
)
from cens_sim.estimators.precision import Allowance, Precision
from cens_sim.estimators.preparation import Units, distinct_rows
from cens_sim.estimators.protocol import Estimator, accepts
from cens_sim.estimators.references import Reference
from cens_sim.estimators.submodels import Submodel, double_selection
from cens_sim.messages import Message
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.distributions import find_distribution
from cens_sim.solvers.result import SolverError
from cens_sim.threads import Workers
from cens_sim.wording import listed

AMPLE = 10  # uncensored rows for each coefficient, with which no column need be left out
FEWEST_ROWS, ROWS_PER_COEFFICIENT = 10, 2  # that are informative; with fewer there is no interval
RESAMPLES, RESAMPLES_IF_LARGE, LARGE = 1000, 200, 100_000  # cells in a resample's fits

AS_COUNTS = Message(
    "The weights are taken as numbers of rows.",
    code="weights-as-counts",
    remedy=Message("If they are a survey's, give them as {option.sampling_weights}."),
)
FEW_ROWS = Message(
    "few rows are uncensored, so the intervals and p-values are rough. The intervals tend to be "
    "too narrow.",
    code="few-uncensored",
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
ON_TIES = Message(
    "the fit passes through many tied responses, as happens when they are rounded. Its quantiles "
    "then move in steps, so the bootstrap's intervals are unreliable, and may miss the unrounded "
    "effect.",
    code="tied-responses",
    remedy=Message("Give each value's range with {option.between}, and use Tobit."),
)
NAMED_IN_ADVANCE = "These intervals hold for targets that were named before looking at the fit."


def with_intervals(
    estimator: Estimator,
    data: Data,
    units: Units | None,
    fit: Estimate,
    request: IntervalRequest,
    workers: Workers,
) -> Estimate:
    """Return the fit with confidence intervals: those of an unpenalised refit.

    If the predictors in `data` and `fit` are standardised, `units` holds their centres and scales,
    and the data come from `distinct_rows`. The intervals are always in the original units.
    """
    workers = replace(workers, jobs=request.jobs if estimator.traits.thread_safe else 1)
    inference = _Inference(estimator, data, units, fit, request, workers)
    try:
        inference.run()
    except SolverError as error:
        inference.notes.append(f"No intervals: {str(error).rstrip('.')}.")
    return inference.result()


def with_likelihood_ratio(
    estimator: Estimator, data: Data, fit: Estimate, robust: bool
) -> Estimate:
    """Return an unpenalised likelihood's fit with its test against the model with no predictors."""
    assert fit.loglik is not None
    assert fit.null_loglik is not None
    model = Submodel.of(estimator, data, Units.as_given(data), tuple(range(len(fit.coef))), [])
    test = Precision(model, fit, None, robust).likelihood_ratio(2 * (fit.loglik - fit.null_loglik))
    return replace(fit, likelihood_ratio=test)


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
        self.cross: Floats | None = None
        self.draws = math.inf  # the number of resamples behind the covariance
        self.precisions: dict[int, Precision] = {}  # by term
        self.warnings: list[Message] = []
        is_picked = self.selected and request.terms is None
        self.picked = tuple(
            t for t in self.terms if is_picked and t != INTERCEPT and data.penalised[t]
        )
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
            if not response.clusters.any():
                raise SolverError("all rows are in one cluster")
        elif not (response.weights_are_counts or response.sampling_weights):
            self.notes.append(AS_SAMPLED if self.resamples else AS_COUNTS)
        if self.selected:
            self.notes.append(ALL_COLUMNS if self.keeps_all else DOUBLE_SELECTION)
            self.notes += [] if self.picked else [NAMED_IN_ADVANCE]
        self._check_uncensored(data, data.X.shape[1] + data.fit_intercept if self.keeps_all else 0)

        fitted = [(model, fit) for model in self._submodels() if (fit := self._fit(model))]
        robust = self.request.robust
        formulas = [self.refit.covariance(model.data, fit, robust) for model, fit in fitted]
        self.resamples |= any(covariance is None for covariance in formulas)
        if self.resamples:
            self._resample([model for model, _ in fitted])
            for model, fit in fitted:
                rows = self.refit.informative(model.data, fit)
                self.precisions |= dict.fromkeys(model.terms, Precision(model, fit, rows, robust))
            self.warnings += [ON_TIES for pair in fitted if _rests_on_ties(*pair)]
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
        inflation = 1.0
        if self.selected and (uncensored := _count(model.data, model.data.response.bounded)) > size:
            inflation /= 1 - size / uncensored  # with many columns, σ² is too small by about this
        precision = Precision(model, fit, None, self.request.robust, inflation)
        self.precisions |= dict.fromkeys(model.terms, precision)
        covariance = inflation * covariance
        contrasts = model.contrasts
        self.covariance[np.ix_(places, places)] = contrasts @ covariance[:size, :size] @ contrasts.T
        if self.keeps_all and fit.sigma and len(covariance) > size:
            slopes: Floats = np.empty(0) if fit.scale_coef is None else fit.scale_coef
            terms, values = range(INTERCEPT, len(slopes)), np.append(fit.scale_intercept, slopes)
            self.cross = np.full((len(self.terms), len(values)), np.nan)
            self.cross[places] = contrasts @ covariance[:size, size:]
            errors = np.sqrt(np.abs(covariance.diagonal()[size:]))
            references = [one.unless_negligible() for one in precision.of_scale(errors)]
            self.scale = Intervals.normal(
                self.name(), self.request.level, terms, values, covariance[size:, size:], references
            )

    def result(self) -> Estimate:
        """Return the fit with its intervals and joint tests, and the warnings that go with them."""
        data, has_error = self.data, np.isfinite(self.covariance.diagonal())
        known = [term for term, has in zip(self.terms, has_error, strict=True) if has]
        groups = {
            label: columns
            for label, columns in self.request.groups.items()
            if len(columns) > 1 and set(columns) <= set(known)
        }
        single = {term: self._reference([term]) for term in known}
        joint = {label: self._reference(columns) for label, columns in groups.items()}
        references = [single.get(term, Allowance()).reference for term in self.terms]
        intervals = Intervals.normal(
            self.name(), self.request.level, self.terms, self.estimates, self.covariance, references
        )
        intervals = replace(intervals, picked=self.picked, candidates=int(data.penalised.sum()))
        found = {label: intervals.wald(groups[label], joint[label].reference) for label in groups}
        tests = {label: test for label, test in found.items() if test}

        claims = [(data.name(t), one) for t, one in single.items()] + [(t, joint[t]) for t in tests]
        if widened := [name for name, one in claims if one.reference != Reference()]:
            self.notes.append(
                f"For {listed(widened, 8)}, the intervals and p-values allow for the few rows or "
                "clusters behind the standard errors, by Student's t or F in place of z or χ²."
            )
        if thin := [name for name, one in claims if one.is_doubtful]:
            self.warnings.append(self._thin(thin))
        self.warnings += self._about_picked([term for term in self.picked if term in known])
        notes = tuple(dict.fromkeys(self.notes))
        intervals = replace(intervals, notes=notes, scale=self.scale, cross=self.cross, tests=tests)
        return replace(self.fit, intervals=intervals).warning(*dict.fromkeys(self.warnings))

    def _reference(self, terms: Sequence[int]) -> Allowance:
        """Return the allowance for a test of these terms. Across refits, it is the greatest."""
        if len({self.precisions[term] for term in terms}) == 1:
            return self.precisions[terms[0]].of_terms(terms, self.draws)
        each = [self._reference([term]) for term in terms]
        return max(each, key=lambda one: (one.is_doubtful, one.reference.critical(0.95)))

    def _thin(self, names: list[str]) -> Message:
        return Message(
            "very few {units} bear on {names}, so {its} standard error and p-value cannot "
            "be trusted.",
            code="few-units",
            terms=names,
            units="rows" if self.data.response.clusters is None else "clusters",
            names=listed(names, 8),
            its="its" if len(names) == 1 else "each one's",
        )

    def _about_picked(self, picked: list[int]) -> Iterator[Message]:
        if picked:
            yield Message(
                "the data picked {names}, and what is picked tends to look larger than it is. Such "
                "intervals cover too seldom, and an ordinary p-value would mislead.",
                code="picked",
                terms=map(self.data.name, picked),
                remedy=Message("For ordinary ones, name terms in advance with {option.targets}."),
                names=self.data.list_names(picked),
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
        covariance, notes, warnings = bootstrap_covariance(
            draws[:, known], failed, terms, rounding, self.data
        )
        self.covariance[np.ix_(places, places)] = covariance
        self.notes += notes
        self.warnings += warnings
        self.draws = resamples - failed

    def _places(self, model: Submodel) -> list[int]:
        return [self.terms.index(term) for term in model.terms]

    def _check_uncensored(self, data: Data, coefficients: int) -> None:
        if self.resamples or not data.response.censored_on_both_sides:
            self._check_rows(data, data.response.bounded, coefficients, "uncensored")
        else:  # a likelihood can also rest on censored rows alone
            described = "uncensored, or censored on the rarer side"
            self._check_rows(data, data.response.informative, coefficients, described)

    def _check_rows(self, data: Data, rows: Flags, coefficients: int, described: str) -> None:
        """Raise an error if the rows that inform a fit are too few for confidence intervals.

        If intervals were requested even with few rows, add a warning instead.
        """
        count, needed = _count(data, rows), max(FEWEST_ROWS, ROWS_PER_COEFFICIENT * coefficients)
        if count >= needed:
            return
        if not (self.request.even_if_few and self.is_own_refit):
            raise SolverError(
                f"too few rows are {described} ({count:,.0f}, where at least {needed:,} are needed)"
            )
        self.warnings.append(FEW_ROWS)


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
