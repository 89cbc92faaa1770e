"""What an estimator is given, and what it returns."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal, NamedTuple, Self

import numpy as np

from cens_sim.estimators.references import Reference
from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.model.response import Response
from cens_sim.solvers.result import Fit
from cens_sim.threads import Workers
from cens_sim.wording import listed

if TYPE_CHECKING:
    from cens_sim.model.likelihood import Latent

INTERCEPT = -1  # among terms, which are otherwise the numbers of columns
THE_INTERCEPT, LOG_SIGMA = "the intercept", "log σ"  # as messages name them


@dataclass(frozen=True, eq=False)
class Data:
    """Predictors and a censored response, with what is to be estimated from them.

    Attributes:
        X: The predictors, of shape (n, p).
        response: The bounds on each row's latent value, with its limits and its weight.
        quantile: The quantile of the latent response that the fit is to describe.
        fit_intercept: Whether the fit has an unpenalised intercept.
        summed_loss: Whether a study's λ was meant for the sum of the losses, not for their mean.
        true_support: The columns that truly matter, if the estimator has asked for them.
        names: The names of the columns, for messages. By default they are x1, x2 and so on.
        scale_X: Columns in which log σ is linear, if it is not constant.
        scale_names: The names of those columns.
        is_log: Whether the response is already a log, so that no warning advises another.
        took_log: Whether we took that log, so that a warning may advise leaving it out.
        derived: The names of the columns that a formula computes, such as products and powers.
        unpenalised: The names of the columns that stay in the model, with no penalty.
        workers: The threads that a fit may use for its long steps, and where it reports progress.
    """

    X: Floats
    response: Response
    quantile: float = 0.5
    fit_intercept: bool = False
    summed_loss: bool = False
    true_support: Flags | None = None
    names: tuple[str, ...] | None = None
    scale_X: Floats | None = None
    scale_names: tuple[str, ...] = ()
    is_log: bool = False
    derived: frozenset[str] = frozenset()
    unpenalised: frozenset[str] = frozenset()
    took_log: bool = False
    workers: Workers = Workers()  # noqa: RUF009 - it is frozen

    def rows(self, chosen: Flags | Ints) -> Self:
        """Return the data of the chosen rows alone."""
        scale_X = None if self.scale_X is None else self.scale_X[chosen]
        X = self.X
        if X.flags.f_contiguous and chosen.dtype != bool:  # a column at a time is far quicker
            X = X.T.take(chosen, axis=1).T
        else:
            X = X[chosen]
        return replace(self, X=X, response=self.response.rows(chosen), scale_X=scale_X)

    def columns(self, chosen: Sequence[int] | Ints) -> Self:
        """Return the data with the chosen predictors alone, which keep their names."""
        X = np.ascontiguousarray(self.X[:, np.array(chosen, int)])
        return replace(self, X=X, names=tuple(map(self.name, chosen)), true_support=None)

    def weighted(self, weights: Floats) -> Self:
        """Return the data with these weights, and without the rows whose weight is then zero."""
        reweighted = replace(self, response=replace(self.response, weights=weights))
        return reweighted if weights.all() else reweighted.rows(weights.nonzero()[0])

    def design_matrix(self) -> Floats:
        """Return X, followed by a column of ones if there is an intercept."""
        return np.hstack([self.X, np.ones((len(self.X), int(self.fit_intercept)))])

    @property
    def penalised(self) -> Flags:
        """The columns that a penalty may shrink, or a selection leave out."""
        if not self.unpenalised:
            return np.ones(self.X.shape[1], bool)
        return np.array(
            [self.name(j) not in self.unpenalised for j in range(self.X.shape[1])], bool
        )

    @property
    def is_blank(self) -> bool:
        """True if the response leaves nothing to fit, because all rows are censored on one side.

        With no intercept, it is also True if every uncensored value is 0.
        """
        response = self.response
        if response.interval.any() or response.censored_on_both_sides:
            return False
        measured = response.values[response.measured]
        return not (len(measured) if self.fit_intercept else measured.any())

    def name(self, term: int) -> str:
        if term == INTERCEPT:
            return THE_INTERCEPT
        return self.names[term] if self.names else f"x{term + 1}"

    def list_names(self, terms: Iterable[int]) -> str:
        """Return the names of these terms for a message, cut short if they are many."""
        return listed(map(self.name, terms), 8)


@dataclass(frozen=True, eq=False)
class Curve:
    """A cross-validation curve: the held-out loss, and its standard error, at each λ."""

    lams: Floats
    loss: Floats
    error: Floats
    label: str = "Held-out loss"
    warnings: tuple[str, ...] = ()  # about the fits that failed


@dataclass(frozen=True, eq=False)
class IntervalRequest:
    """Which confidence intervals are wanted, and how their standard errors are to be found."""

    level: float = 0.95
    terms: tuple[int, ...] | None = None  # by default all, or those that a selecting method chose
    seed: int = 0
    jobs: int = 1  # for the bootstrap; −1 is all cores
    resamples: int | None = None  # by default 1,000, or 200 where there is much to refit
    robust: bool = False  # a sandwich for a likelihood, as clusters and sampling weights get anyway
    even_if_few: bool = False  # few uncensored rows get a plain likelihood a caution, not a refusal
    groups: Mapping[str, Sequence[int]] = field(default_factory=dict)  # columns to test together


class ChiSquaredTest(NamedTuple):
    statistic: float
    df: int
    p: float

    @classmethod
    def of(cls, statistic: float, df: int) -> "ChiSquaredTest":
        from scipy.special import chdtrc

        return cls(float(statistic), df, float(chdtrc(df, max(statistic, 0.0))))


@dataclass(frozen=True, eq=False)
class Intervals:
    """Confidence intervals, by term. Where none would mean anything it is NaN, with a note."""

    method: str
    level: float
    terms: tuple[int, ...]
    estimate: Floats  # what each is centred on, which after selection is not the coefficient
    se: Floats
    low: Floats
    high: Floats
    notes: tuple[str, ...] = ()  # what they assume, and which resamples failed
    covariance: Floats | None = None  # of the estimates; NaN between terms of separate refits
    scale: "Intervals | None" = None  # of log σ: its intercept, and then each column of the scale
    cross: Floats | None = None  # the covariance of these terms, in rows, with those of `scale`
    references: tuple[Reference, ...] = ()  # of each term; with none, all are normal
    tests: Mapping[str, ChiSquaredTest] | None = None  # of the groups that were asked for
    picked: tuple[int, ...] = ()  # the terms that are here only because the fit selected them
    candidates: int = 1  # the number of columns that those were selected from

    @classmethod
    def normal(
        cls,
        method: str,
        level: float,
        terms: Sequence[int],
        estimate: Floats,
        covariance: Floats,
        references: Sequence[Reference] = (),
    ) -> Self:
        """Return each estimate ± z standard errors, or with `references` their critical values."""
        se = np.sqrt(np.abs(covariance.diagonal()))
        half_width = se * [one.critical(level) for one in references or [Reference()]]
        centre = estimate + np.nan_to_num(se) * [one.shift for one in references or [Reference()]]
        numbers = estimate, se, centre - half_width, centre + half_width
        return cls(
            method,
            level,
            tuple(terms),
            *numbers,
            covariance=covariance,
            references=tuple(references),
        )

    @property
    def p(self) -> Floats:
        """The two-sided p-value of each term's being zero. If picked, it is Bonferroni's."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = self.estimate / self.se
        references = self.references or [Reference()] * len(self.terms)
        p = np.array(
            [one.p((z + one.shift) ** 2) for one, z in zip(references, ratios, strict=True)]
        )
        return np.where(np.isin(self.terms, self.picked), np.minimum(p * self.candidates, 1), p)

    def wald(
        self,
        terms: Sequence[int],
        reference: Reference = Reference(),  # noqa: B008 - it is a tuple
    ) -> ChiSquaredTest | None:
        """Test that these terms are all zero. Return None if their covariance is not known."""
        if self.covariance is None or not set(terms) <= set(self.terms):
            return None
        places = [self.terms.index(term) for term in terms]
        covariance, se = self.covariance[np.ix_(places, places)], self.se[places]
        if not (np.isfinite(covariance).all() and se.all()):
            return None
        correlation, z = covariance / np.outer(se, se), self.estimate[places] / se
        if np.linalg.eigvalsh(correlation)[0] < 1e-12:  # as with fewer clusters than terms
            return None
        statistic = float(z @ np.linalg.solve(correlation, z))
        p = reference.p(statistic, len(places))
        if set(terms) & set(self.picked):
            p = min(p * self.candidates, 1.0)
        return ChiSquaredTest(statistic, len(places), p)


class Check(NamedTuple):
    """A test of one assumption. Its message says what was found, or why it was skipped."""

    name: str
    result: Literal["passed", "failed", "skipped"]
    message: str


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fit. Only `coef` is needed, and what an estimator does not have is None.

    Attributes:
        coef: β, of shape (p,).
        status: `optimal` if the fit is proved to be the best, `budget` if a search for the best
            ran out, and otherwise `local`.
        intercept: 0 unless one was asked for.
        lam: The penalty that was added to the mean loss.
        objective: The mean loss plus the penalty.
        gap: How far above the least possible objective this one may be, as a share of it.
        starts: Of an unproved search, how many starts ended here, and how many were tried.
        sigma: The scale of the errors. If it varies, this is its value at `scale_origin`.
        loglik: The log-likelihood, summed over the rows and without the penalty.
        t_noise: The scale and the degrees of freedom of t errors that were sampled.
        inclusion: Each column's posterior probability of being in the model.
        curve: The cross-validation curve, if that chose λ.
        distribution: The name of the errors' distribution, where there is a `sigma`.
        scale_coef: The slopes of log σ in the columns of the scale.
        scale_origin: The values of those columns at which the scale is `sigma`; by default zeros.
        parameters: The number of parameters that the likelihood fitted, σ included.
        null_loglik: The log-likelihood with only an intercept, and the same model for the scale.
        local: The local fit, if this one is global and the two are far apart.
        notes: What the method decided for itself, such as to model the errors' spread.
        checks: The tests of its assumptions, with those that were skipped.
        extras: Any other numbers, by name, for a study to record.
        likelihood_ratio: The test against the model of `null_loglik`.
    """

    coef: Floats
    status: str = "local"
    intercept: float = 0.0
    lam: float | None = None
    objective: float | None = None
    gap: float | None = None
    starts: tuple[int, int] | None = None
    sigma: float | None = None
    loglik: float | None = None
    t_noise: tuple[float, float] | None = None
    inclusion: Floats | None = None
    curve: Curve | None = None
    intervals: Intervals | None = None
    warnings: tuple[str, ...] = ()
    seconds: float | None = None
    distribution: str | None = None
    scale_coef: Floats | None = None
    parameters: int | None = None
    null_loglik: float | None = None
    local: "Estimate | None" = None
    scale_origin: Floats | None = None
    notes: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    extras: Mapping[str, float] | None = None
    likelihood_ratio: ChiSquaredTest | None = None

    @classmethod
    def of(cls, fit: Fit, lam: float) -> Self:
        """Return a solver's fit as an estimate."""
        gap = None if fit.status == "local" else fit.gap
        return cls(fit.coef, fit.status, fit.intercept, lam, fit.objective, gap, fit.starts)

    def warning(self, *warnings: str) -> Self:
        """Return the same fit with these warnings added."""
        return replace(self, warnings=self.warnings + warnings) if warnings else self

    @property
    def keeps_all_columns(self) -> bool:
        """True if no penalty or selection was at work, so that even a zero was estimated."""
        return self.lam == 0 and self.inclusion is None

    @property
    def scale_intercept(self) -> float:
        """The intercept of the linear model for log σ, where σ is the errors' scale."""
        assert self.sigma
        if self.scale_origin is None or self.scale_coef is None:
            return math.log(self.sigma)
        return math.log(self.sigma) - float(self.scale_origin @ self.scale_coef)

    def fitted_columns(self) -> Ints:
        """Return the columns that are in the model."""
        return np.arange(len(self.coef)) if self.keeps_all_columns else self.coef.nonzero()[0]

    def latent(self, X: Floats) -> Floats:
        """Return the fitted values, before any limit is applied."""
        support = self.coef.nonzero()[0]
        columns = X if len(support) == X.shape[1] else X[:, support]
        return np.einsum("ij,j", columns, self.coef[support]) + self.intercept

    def law(self, X: Floats, quantile: float, scale_X: Floats | None = None) -> "Latent | None":
        """Return the distribution of these rows' latent values, or None if the fit assumes none."""
        from cens_sim.model.distributions import StudentT, find_distribution
        from cens_sim.model.likelihood import Latent

        if self.t_noise:
            return Latent(StudentT(self.t_noise[1]), self.latent(X), self.t_noise[0], quantile)
        if not self.sigma:
            return None
        sigma: Floats | float = self.sigma
        if self.scale_coef is not None:
            assert scale_X is not None
            sigma = np.exp(self.scale_intercept + scale_X @ self.scale_coef)
        distribution = find_distribution(self.distribution or "normal")
        return Latent(distribution, self.latent(X), sigma, quantile)
