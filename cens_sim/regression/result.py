"""The result of a fit: a description of the data, and the estimate with its terms' names."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from cens_sim.estimators.estimate import INTERCEPT, ChiSquaredTest, Estimate, Intervals
from cens_sim.messages import Messages
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.response import Response, Side
from cens_sim.regression.data.censoring import Censoring
from cens_sim.regression.data.dataset import Dataset
from cens_sim.regression.data.design import Formula, MatrixSpec, Predictor

if TYPE_CHECKING:
    from cens_sim.model.likelihood import Latent

INTERCEPT_NAME = "(intercept)"
MOST_LIMITS_SHOWN = 6


@dataclass(frozen=True)
class Limits:
    """The censoring limits on one side, after any log.

    Attributes:
        censored: The number of rows that are censored on this side.
        distinct: The number of different limits among those rows.
        shown: Those limits, or only the lowest and the highest if there are many.
        outermost: The most extreme limit, which stands in for a row that has none of its own.
    """

    censored: int
    distinct: int
    shown: tuple[float, ...]
    outermost: float | None

    @classmethod
    def of(cls, limits: Floats, censored: Flags, is_lower: bool) -> Self:
        distinct, finite = np.unique(limits[censored]), limits[np.isfinite(limits)]
        shown = distinct if len(distinct) <= MOST_LIMITS_SHOWN else distinct[[0, -1]]
        outermost = float(finite.min() if is_lower else finite.max()) if len(finite) else None
        return cls(int(censored.sum()), len(distinct), tuple(shown.tolist()), outermost)


@dataclass(frozen=True)
class DataSummary:
    """How the data were read: enough to describe them, and to read new rows in the same way.

    Attributes:
        limits_known: Whether the measured rows' limits were given, as well as the censored rows'.
        weights: The name of the column of weights.
        scale: The terms of log σ, if it has a model.
        in_intervals: The number of rows that are only known to lie between two finite bounds.
    """

    censoring: Censoring
    predictors: tuple[Predictor, ...]
    rows: int
    side: Side
    lower: Limits
    upper: Limits
    limits_known: bool
    weights: str | None
    formula: Formula | None = None
    scale: MatrixSpec | None = None
    in_intervals: int = 0
    sampling_weights: bool = False
    cluster: str | None = None

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        response = dataset.response
        unlimited = np.isinf(response.lower).all() and np.isinf(response.upper).all()
        return cls(
            dataset.censoring,
            dataset.design.predictors,
            len(response),
            dataset.censoring.side if unlimited else response.side,
            Limits.of(response.lower, response.below, is_lower=True),
            Limits.of(response.upper, response.above, is_lower=False),
            response.limits_known,
            dataset.weights,
            dataset.design.formula,
            dataset.scale,
            int(response.interval.sum()),
            response.sampling_weights,
            dataset.cluster,
        )

    @property
    def censored(self) -> int:
        return self.lower.censored + self.upper.censored + self.in_intervals

    @cached_property
    def design(self) -> MatrixSpec:
        return MatrixSpec(self.predictors, self.formula)

    @property
    def terms(self) -> list[str]:
        return self.design.names


@dataclass(frozen=True, eq=False)
class FittedRows:
    """What residuals need to know of the rows that were fitted. A saved model leaves it out."""

    labels: Any  # a file's row numbers, or part of a DataFrame's index
    response: Response
    law: "Latent | None"  # the fitted distribution of each row's latent response


@dataclass(frozen=True)
class Interval:
    """A coefficient with its confidence interval and p-value. What is not available is None."""

    estimate: float | None
    se: float | None
    low: float | None
    high: float | None
    p: float | None = None


@dataclass(frozen=True)
class IntervalTable:
    """The intervals by name, with how they were computed and what they assume."""

    method: str
    level: float
    terms: dict[str, Interval]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, intervals: Intervals, names: Sequence[str]) -> Self:
        """Name the intervals after the columns, and put the intercept's first."""
        columns = intervals.estimate, intervals.se, intervals.low, intervals.high, intervals.p
        terms = {
            _term_name(term, names): Interval(*map(finite, numbers))
            for term, *numbers in sorted(zip(intervals.terms, *columns, strict=True))
        }
        return cls(intervals.method, intervals.level, terms, intervals.notes)


@dataclass(frozen=True)
class LocalFit:
    """A local minimum of CL's objective, to compare with the global one."""

    objective: float | None
    intercept: float
    coefficients: dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An `Estimate`, seen through the names of the data's columns.

    `FittedModel` documents the attributes, and adds the methods that users call.
    """

    data: DataSummary
    method: str
    quantile: float
    estimate: Estimate
    messages: Messages  # the notes and warnings, with options named by their flags
    cross_validated: bool = False
    distribution: str | None = None
    meaning: str | None = None  # what a coefficient is a change in, such as "the median"
    marginal_effects: dict[str, float] | None = None
    aic: float | None = None
    bic: float | None = None
    fitted_rows: FittedRows | None = None

    @property
    def intercept(self) -> float:
        return float(self.estimate.intercept)

    @cached_property
    def coefficients(self) -> dict[str, float]:
        return self._by_name(self.estimate.coef)

    @property
    def estimates(self) -> dict[str, float]:
        """The intercept, if the model has one, and then the coefficients."""
        intercept = {INTERCEPT_NAME: self.intercept} if self.data.design.intercept else {}
        return intercept | self.coefficients

    @property
    def lam(self) -> float | None:
        return finite(self.estimate.lam)

    @property
    def objective(self) -> float | None:
        return finite(self.estimate.objective)

    @property
    def status(self) -> str:
        return self.estimate.status

    @property
    def gap(self) -> float | None:
        return finite(self.estimate.gap)

    @property
    def starts(self) -> tuple[int, int] | None:
        starts = self.estimate.starts
        return starts and (int(starts[0]), int(starts[1]))

    @property
    def sigma(self) -> float | None:
        return finite(self.estimate.sigma)

    @property
    def loglik(self) -> float | None:
        return finite(self.estimate.loglik)

    @property
    def t_noise(self) -> tuple[float, float] | None:
        noise = self.estimate.t_noise
        return noise and (float(noise[0]), float(noise[1]))

    @cached_property
    def inclusion(self) -> dict[str, float] | None:
        return None if self.estimate.inclusion is None else self._by_name(self.estimate.inclusion)

    @cached_property
    def local_fit(self) -> LocalFit | None:
        if not (local := self.estimate.local):
            return None
        return LocalFit(finite(local.objective), float(local.intercept), self._by_name(local.coef))

    @cached_property
    def intervals(self) -> IntervalTable | None:
        intervals = self.estimate.intervals
        return IntervalTable.of(intervals, self.data.terms) if intervals else None

    @cached_property
    def scale_intervals(self) -> IntervalTable | None:
        intervals, scale = self.estimate.intervals, self.data.scale
        if not (intervals and intervals.scale and scale):
            return None
        return IntervalTable.of(intervals.scale, scale.names)

    @property
    def covariance_matrix(self) -> Floats | None:
        """The covariance of the estimates in `intervals`, in the same order."""
        intervals = self.estimate.intervals
        if intervals is None or intervals.covariance is None:
            return None
        order = np.argsort(np.array(intervals.terms, int))
        return intervals.covariance[np.ix_(order, order)]

    @property
    def likelihood_ratio(self) -> ChiSquaredTest | None:
        fit = self.estimate
        if fit.loglik is None or fit.null_loglik is None:
            return None
        return ChiSquaredTest.of(2 * (fit.loglik - fit.null_loglik), len(fit.coef))

    @cached_property
    def term_tests(self) -> dict[str, ChiSquaredTest]:
        if not (intervals := self.estimate.intervals):
            return {}
        groups = self.data.design.groups.items()
        tests = {label: intervals.wald(columns) for label, columns in groups if len(columns) > 1}
        return {label: test for label, test in tests.items() if test}

    def _by_name(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.data.terms, values.tolist(), strict=True))


def _term_name(term: int, names: Sequence[str]) -> str:
    return INTERCEPT_NAME if term == INTERCEPT else names[term]


def finite(value: float | None) -> float | None:
    """Return the value as a plain float, or None if it is NaN or infinite, which JSON lacks."""
    return float(value) if value is not None and math.isfinite(value) else None
