"""The estimators that choose their own predictors, with no λ to tune."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cens_sim.estimators import descriptions, identification
from cens_sim.estimators.adaptive import selected_fit
from cens_sim.estimators.bayesian import likely_columns, projected_fit, sample_posterior
from cens_sim.estimators.dependence import has_design_effects
from cens_sim.estimators.estimate import Check, Data, Estimate
from cens_sim.estimators.preparation import Units
from cens_sim.estimators.protocol import Estimator, Traits
from cens_sim.estimators.quantile import LocalPowell, PengHuang, QuantileLasso
from cens_sim.estimators.tobit import Likelihood
from cens_sim.messages import Message, Option, message_in
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.outliers import HIDDEN, hidden_cells
from cens_sim.solvers.likelihood.spike_slab import Posterior
from cens_sim.solvers.result import SolverError
from cens_sim.wording import listed

# What needs SciPy is imported where it is used, so that other studies need not wait for it.
if TYPE_CHECKING:
    from cens_sim.estimators.stepwise import Selection
    from cens_sim.model.distributions import StudentT

DEGREES = (1.0, 1.5, 2.5, 4.0, 8.0, 30.0)  # of freedom, that sampled t errors may have
NEARLY_NORMAL = 1000.0  # and that refitted ones may have too
T_KEPT, TOBIT_KEPT = 0.25, 0.5  # the inclusion probabilities above which a column is kept
MANY_ROWS = 5000  # from which the chains are too short to be trusted alone
ROWS_TO_TEST = 25  # for each coefficient, that are measured and fitted inside the limits
TEST_LEVEL = 0.01
TEST = "t errors"  # the name of t-select's check


def _quantile_method(data: Data) -> QuantileLasso:
    """Return Powell's method, or Peng and Huang's if that is needed and can fit the data."""
    if data.response.limits_known or data.response.censored_on_both_sides:
        return LocalPowell()
    return PengHuang()


def _suits_quantile_method(data: Data) -> bool:
    """Return whether Powell's method, or else Peng and Huang's, can fit these data."""
    response = data.response
    has_limits = response.limits_known or not response.censored_on_both_sides
    return has_limits and not response.interval.any()


def _t_errors() -> list["StudentT"]:
    from cens_sim.model.distributions import StudentT

    return [StudentT(df) for df in (*DEGREES, NEARLY_NORMAL)]


class TLikelihood(Likelihood):
    """The likelihood of t errors, with the degrees of freedom that fit best."""

    description = replace(
        descriptions.TOBIT,
        fit_name="t likelihood",
        assumption="Assumes t errors with {scale}, and takes their degrees of freedom as known. No "
        "quantile regression can fit these data. Under skewed errors the intervals may miss.",
    )

    def fit(self, data: Data, lam: float) -> Estimate:
        from cens_sim.estimators.stepwise import Selection

        choices = _t_errors()
        model = Selection(data, np.ones(data.X.shape[1], bool), choices[DEGREES.index(4.0)])
        errors = model.with_best_errors(choices).errors
        return Likelihood().with_options(distribution=errors.name).fit(data, lam)

    def covariance(self, data: Data, fit: Estimate, robust: bool) -> Floats:
        """Leave out σ, which means something else at each number of degrees of freedom."""
        return super().covariance(data, fit, robust)[:-1, :-1]


class Selector(Estimator):
    """An estimator that weighs each column by its size, which a few huge cells must not set."""

    @abstractmethod
    def select(self, data: Data) -> Estimate:
        """Choose columns and fit them, in data that have no huge cells."""

    def fit(self, data: Data, lam: float) -> Estimate:
        """Select without the rows that have huge cells. Choosing rows by X adds no bias."""
        ordinary, sizes = np.ones(len(data.X), bool), np.ones(data.X.shape[1])
        columns = []
        for column, centre, size in hidden_cells(data.X, data.X.std(axis=0)):
            near = np.abs(data.X[:, column] - centre) < size / HIDDEN
            ordinary &= near
            sizes[column] = data.X[near, column].std()
            columns.append(column)
        if not columns or data.response.copies @ ordinary < data.response.copies.sum() / 2:
            return self.select(data)
        fit = self.select(replace(data, X=data.X / sizes).rows(ordinary))
        warning = Message(
            "the fit leaves out {count:,.0f} of the rows, as their huge values of {names} would "
            "hide the effect of the others. If those values are codes, mark them as missing.",
            code="huge-cells",
            terms=map(data.name, columns),
            count=data.response.copies @ ~ordinary,
            names=data.list_names(columns),
        )
        return replace(fit, coef=fit.coef / sizes).warning(warning)


class AdaptivePowell(Selector):
    name = "adaptive-CL"
    description = descriptions.ADAPTIVE_POWELL
    traits = replace(LocalPowell.traits, revision=2, selects=True, needs_limits=False)

    def select(self, data: Data) -> Estimate:
        method = _quantile_method(data)
        fit = replace(selected_fit(data, method.solver), status="local")
        if isinstance(method, PengHuang):
            note = Message(
                "The measured rows' limits are not known, so Peng and Huang's loss was used.",
                code="unknown-limits",
            )
            fit = replace(fit, gap=None, notes=(note,))
        return fit

    def refit(self, data: Data) -> Estimator:
        return _quantile_method(data)

    def controls(self, data: Data, fit: Estimate) -> Callable[[int], Flags]:
        return self.refit(data).controls(data, fit)

    def review(self, data: Data, fit: Estimate, units: Units) -> Estimate:
        return self.refit(data).review(data, fit, units)


class TSelect(Selector):
    """A posterior under t errors, which gives way where there are rows enough to show it wrong.

    A model for the errors' spread comes first, as it keeps the likelihood's precision. If the fit
    still fails as a quantile, a quantile regression replaces it, which is right under any noise.
    """

    name = "t-select"
    description = descriptions.T_SELECT
    traits = Traits(
        revision=2,
        selects=True,
        thread_safe=True,
        one_shape=True,
        takes_intervals=True,
        takes_unpenalised=True,
    )

    def select(self, data: Data) -> Estimate:
        if data.is_blank:
            return Estimate(np.zeros(data.X.shape[1]))
        posterior, warnings = sample_posterior(data, DEGREES)
        kept = likely_columns(data, posterior, T_KEPT)
        try:
            fit = _tested(data, *_refined(data, posterior, kept))
        except SolverError as error:
            fit = projected_fit(data, posterior, kept, DEGREES)
            fit = _skipped(fit, "the kept predictors have no maximum-likelihood fit")
            warnings += _as_if_independent(data, error)
        return fit.warning(*warnings)

    def refit(self, data: Data) -> Estimator:
        return _quantile_method(data) if _suits_quantile_method(data) else TLikelihood()

    def controls(self, data: Data, fit: Estimate) -> Callable[[int], Flags]:
        return self.refit(data).controls(data, fit)

    def review(self, data: Data, fit: Estimate, units: Units) -> Estimate:
        if fit.t_noise is None and fit.inclusion is not None:  # a quantile regression replaced it
            return self.refit(data).review(data, fit, units)
        if not _suits_quantile_method(data):
            fit = fit.warning(*_faults_of_t_errors(data.columns(fit.coef.nonzero()[0])))
        return fit.warning(*identification.separation(data, fit))


def _faults_of_t_errors(data: Data) -> Iterator[Message]:
    """Yield what is wrong with the kept columns' likelihood, where nothing can replace it."""
    from cens_sim.estimators.specification import with_checks

    try:
        refit = TLikelihood().fit(data, 0.0)
    except SolverError:
        if not data.response.measured.any():
            yield Message(
                "no row is measured, and the bounds do not determine the errors' scale. The prior "
                "sets it, and may set the coefficients' sizes too.",
                code="scale-from-prior",
            )
        return
    if any(check.result == "failed" for check in with_checks(data, refit).checks):
        yield Message(
            "t errors with one spread do not fit these data, and no quantile regression can take "
            "them, so the estimates and intervals may be biased.",
            code="biased-errors",
            remedy=Message(
                "Fit the predictors that matter with {tobit}, whose tests name the fault.",
                tobit=Option(method="Tobit"),
            ),
        )


def _is_large(data: Data) -> bool:
    return bool(data.response.copies.sum() >= MANY_ROWS)


def _refined(data: Data, posterior: Posterior, kept: Flags) -> tuple[Estimate, "Selection"]:
    """Return t-select's fit under t errors, and the likelihood of the columns that it has.

    The fit is the posterior's, unless the errors' spread varies or the chains were short. It is
    then the likelihood's maximum, if that is finite.
    """
    from cens_sim.estimators.stepwise import Selection
    from cens_sim.model.distributions import StudentT

    choices = _t_errors()
    model = Selection(data, kept, choices[posterior.degrees.argmax()])
    if model.can_grow or _is_large(data):
        model = model.with_best_errors(choices)
    if model.can_grow and data.quantile == 0.5:  # no other quantile is linear if the median is
        model = model.with_spread(choices)

    inclusion, is_refitted = posterior.inclusion, _is_large(data) or bool(model.data.scale_names)
    if is_refitted or has_design_effects(data.response):
        model, chances = model.pruned(T_KEPT)
        inclusion = np.minimum(inclusion, chances)
    fit = replace(projected_fit(data, posterior, model.kept, DEGREES), inclusion=inclusion)
    if not is_refitted or len(identification.separating_columns(data, fit)):
        return fit, model

    fit = replace(fit, coef=model.fit.coef, intercept=model.fit.intercept)
    if not (names := model.data.scale_names):
        assert isinstance(model.errors, StudentT)
        return replace(fit, t_noise=(float(model.law.sigma), model.errors.df)), model
    note = Message(
        "The errors fit better with a spread that varies with {names}, and the coefficients allow "
        "for that. Predicted means and chances take one spread for all rows.",
        code="spread-modelled",
        names=listed(dict.fromkeys(names), 8),
    )
    return replace(fit, notes=(note,)), model


def _tested(data: Data, fit: Estimate, model: "Selection") -> Estimate:
    """Return the fit if it passes as the quantile, and otherwise adaptive-CL's on its columns."""
    response, columns = data.response, model.kept.nonzero()[0]
    if not _suits_quantile_method(data):
        kind = "rows that lie in an interval" if response.interval.any() else "such limits"
        return _skipped(fit, f"none takes {kind}")
    if not (size := len(columns) + data.fit_intercept):
        return _skipped(fit, "it has no terms")
    # Powell's loss learns from the rows fitted inside the limits, and Peng and Huang's from all.
    inside = identification.within_limits(data, fit) | (not response.limits_known)
    needed = ROWS_TO_TEST * size
    if response.copies @ (inside & response.measured) < needed:
        return _skipped(fit, f"it needs {needed:,} measured rows that are fitted inside the limits")
    chance = model.quantile_test(inside).p
    if chance >= TEST_LEVEL:
        message = f"the fit agrees with a quantile regression (p = {chance:.2g})"
        return replace(fit, checks=(Check(TEST, "passed", message),))

    message = f"the fit under t errors differs from a quantile regression (p = {chance:.2g})"
    checks = (Check(TEST, "failed", message),)
    try:
        found = AdaptivePowell().select(data.columns(columns))
    except SolverError as error:
        warning = Message(
            "{finding}, so it is biased. That regression cannot replace it, as {cause}.",
            code="biased-errors",
            finding=message,
            cause=message_in(error),
        )
        return replace(fit, checks=checks).warning(warning)
    coef = np.zeros(len(fit.coef))
    coef[columns] = found.coef
    note = Message(
        "The errors are far from t, so this is {loss} fit of the likely predictors, as adaptive-CL "
        "makes it. It assumes only that the quantile is linear.",
        code="quantile-fit",
        loss="Powell's" if response.limits_known else "Peng and Huang's",
    )
    assert fit.inclusion is not None
    inclusion = np.where(model.kept & (coef == 0), 0.0, fit.inclusion)
    return Estimate(
        coef, "local", found.intercept, inclusion=inclusion, notes=(note,), checks=checks
    )


def _skipped(fit: Estimate, reason: str) -> Estimate:
    message = f"the fit was not compared with a quantile regression, as {reason}"
    return replace(fit, checks=(Check(TEST, "skipped", message),))


def _as_if_independent(data: Data, error: SolverError) -> tuple[Message, ...]:
    """Return a warning if the selection should have allowed for dependent rows, but could not."""
    if not has_design_effects(data.response):
        return ()
    warning = Message(
        "the selection takes the rows as independent, so its inclusion probabilities are too high. "
        "To allow for clusters or sampling weights it must refit the kept predictors, but {cause}.",
        code="independent-rows",
        cause=message_in(error),
    )
    return (warning,)


class TobitSelect(Selector, Likelihood):
    """The columns are selected under normal errors, and refitted under the chosen distribution."""

    name = "Tobit-select"
    description = descriptions.TOBIT_SELECT
    traits = replace(Likelihood.traits, revision=2, selects=True, takes_unpenalised=True)

    def select(self, data: Data) -> Estimate:
        from cens_sim.estimators.stepwise import Selection

        if data.is_blank:
            return Estimate(np.zeros(data.X.shape[1]))
        posterior, warnings = sample_posterior(data, ())
        kept, inclusion = likely_columns(data, posterior, TOBIT_KEPT), posterior.inclusion
        if _is_large(data) or has_design_effects(data.response):
            try:
                model, chances = Selection(data, kept, self.distribution).pruned(TOBIT_KEPT)
                kept, inclusion = model.kept, np.minimum(inclusion, chances)
            except SolverError as error:
                warnings += _as_if_independent(data, error)
        fit = self.fit_support(data, kept)
        return replace(fit, status="local", inclusion=inclusion).warning(*warnings)
