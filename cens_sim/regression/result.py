"""The record of a fit. What is printed, saved and pickled all follows from its fields."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, GetPydanticSchema

from cens_sim.estimators.estimate import (
    Check,
    ChiSquaredTest,
    Estimate,
    Intervals,
)
from cens_sim.messages import Message, as_flags
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.response import Response, Side
from cens_sim.regression.data.censoring import Censoring
from cens_sim.regression.data.dataset import Dataset
from cens_sim.regression.data.design import Formula, MatrixSpec, Predictor
from cens_sim.regression.options import LOG_FORMS

if TYPE_CHECKING:
    from cens_sim.model.likelihood import Latent

INTERCEPT_NAME = "(intercept)"
MOST_LIMITS_SHOWN = 6

# A saved model has a matrix as lists, in which None is NaN.
_LISTS = Annotated[list[list[float | None]], AfterValidator(lambda rows: np.array(rows, float))]
Matrix = Annotated[Floats, GetPydanticSchema(lambda _, schema_of: schema_of(_LISTS))]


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
    def of(cls, limits: Floats, censored: Flags, reached: Floats, is_lower: bool) -> Self:
        """Summarise one side's limits. `reached` has the finite bounds of the other rows."""
        distinct, finite = np.unique(limits[censored]), limits[np.isfinite(limits)]
        shown = distinct if len(distinct) <= MOST_LIMITS_SHOWN else distinct[[0, -1]]
        outermost = float(finite.min() if is_lower else finite.max()) if len(finite) else None
        if (
            outermost is not None
            and (reached < outermost if is_lower else reached > outermost).any()
        ):
            outermost = None  # rows have passed it, so it limits no other row
        return cls(int(censored.sum()), len(distinct), tuple(shown.tolist()), outermost)


@dataclass(frozen=True)
class DataSummary:
    """How the data were read: enough to describe them, and to read new rows in the same way.

    Attributes:
        limits_known: Whether the measured rows' limits were given, as well as the censored rows'.
        weights: The name of the column of weights.
        scale: The terms of log σ, if it has a model.
        in_intervals: The number of rows that are only known to lie between two finite bounds.
        counted: If the weights are counts, their sum over all rows and over the censored ones.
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
    counted: tuple[float, float] | None = None

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        response = dataset.response
        unlimited = np.isinf(response.lower).all() and np.isinf(response.upper).all()
        counted = float(response.weights.sum()), float(response.weights @ response.censored)
        return cls(
            dataset.censoring,
            dataset.design.predictors,
            len(response),
            dataset.censoring.side if unlimited else response.side,
            Limits.of(
                response.lower, response.below, response.low[response.bounded], is_lower=True
            ),
            Limits.of(
                response.upper, response.above, response.high[response.bounded], is_lower=False
            ),
            response.limits_known,
            dataset.weights,
            dataset.design.formula,
            dataset.scale,
            int(response.interval.sum()),
            response.sampling_weights,
            dataset.cluster,
            counted if dataset.weights and not response.sampling_weights else None,
        )

    @property
    def censored(self) -> int:
        return self.lower.censored + self.upper.censored + self.in_intervals

    def recording_limits(self, response: Response) -> tuple[Floats, Floats]:
        """Return the lower and upper limits within which these rows would be recorded.

        Where only the censored rows have limits of their own, using them would give those rows'
        outcomes away. Every row then gets the outermost limit of the fitted data.
        """
        if response.limits_known:
            return response.lower, response.upper
        lower, upper = self.lower.outermost, self.upper.outermost
        return (
            np.full(len(response), -np.inf if lower is None else lower),
            np.full(len(response), np.inf if upper is None else upper),
        )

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
    """An estimate with its confidence interval and p-value. What is not available is None."""

    estimate: float | None
    se: float | None
    low: float | None
    high: float | None
    p: float | None = None


@dataclass(frozen=True)
class IntervalTable:
    """The intervals by name, with how they were computed and what they assume.

    Attributes:
        picked: The terms that are here only because the data selected them.
        references: For each term, the stretch and the degrees of freedom of the t distribution
            that its interval comes from, where None is infinite. Without them, all are normal.
    """

    method: str
    level: float
    terms: dict[str, Interval]
    notes: tuple[str, ...]
    picked: tuple[str, ...] = ()
    references: tuple[tuple[float | None, float | None], ...] = ()

    @classmethod
    def of(cls, intervals: Intervals, names: Sequence[str]) -> Self:
        """Name the intervals after the columns, and put the intercept's first."""
        named, order = (*names, INTERCEPT_NAME), _in_order(intervals)
        columns = intervals.estimate, intervals.se, intervals.low, intervals.high, intervals.p
        numbers = np.array(columns)[:, order].T.tolist()
        terms = [named[intervals.terms[place]] for place in order]
        references = [intervals.references[place] for place in order if intervals.references]
        return cls(
            intervals.method,
            intervals.level,
            {term: Interval(*map(finite, row)) for term, row in zip(terms, numbers, strict=True)},
            intervals.notes,
            tuple(named[term] for term in intervals.picked),
            tuple((finite(stretch), finite(df)) for stretch, df, _ in references),
        )


def _in_order(intervals: Intervals) -> list[int]:
    """Return the places of the intervals in the order of their columns, after the intercept."""
    return sorted(range(len(intervals.terms)), key=intervals.terms.__getitem__)


@dataclass(frozen=True)
class LocalFit:
    """A local minimum of CL's objective, to compare with the global one."""

    objective: float | None
    intercept: float
    coefficients: dict[str, float]


class Starts(NamedTuple):
    """How many of a search's independent starts ended at the best point, of how many."""

    at_best: int
    tried: int


class TNoise(NamedTuple):
    scale: float
    df: float


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A fit, under the names of the data's columns. The fields are the format of a saved model.

    `FittedModel` documents them, and adds the methods that users call. A new field needs a
    default, which older files and pickles then get.
    """

    data: DataSummary
    method: str
    quantile: float
    intercept: float
    coefficients: dict[str, float]
    lam: float | None
    cross_validated: bool
    objective: float | None
    status: str
    gap: float | None = None
    starts: Starts | None = None
    local_fit: LocalFit | None = None
    inclusion: dict[str, float] | None = None
    meaning: str | None = None  # what a coefficient is a change in, such as "the median"

    distribution: str | None = None
    sigma: float | None = None
    t_noise: TNoise | None = None
    scale_coefficients: dict[str, float] | None = None
    scale_origin: dict[str, float] | None = None
    loglik: float | None = None
    null_loglik: float | None = None
    aic: float | None = None
    bic: float | None = None

    intervals: IntervalTable | None = None
    scale_intervals: IntervalTable | None = None
    covariance_matrix: Matrix | None = None  # of `intervals`
    scale_covariance: Matrix | None = None  # of `scale_intervals`, with both kinds of interval
    term_tests: dict[str, ChiSquaredTest] = field(default_factory=dict)
    likelihood_ratio: ChiSquaredTest | None = None

    marginal_effects: dict[str, float] | None = None
    marginal_effect_intervals: dict[str, Interval] | None = None
    effects_are_slopes: bool = False  # of each term alone, as releases up to 79da040 gave them
    sigma_interval: Interval | None = None
    shape: Interval | None = None
    hazard_ratios: dict[str, Interval] | None = None

    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, fit: Estimate, data: DataSummary, **others: Any) -> Self:
        """Record an estimate. `others` add to its fields, or replace them."""
        names, scale_names = data.terms, data.scale.names if data.scale else None
        known: dict[str, Any] = {name: _plain_number(getattr(fit, name)) for name in _SHARED}
        known |= {
            "coefficients": _named(fit.coef, names),
            "cross_validated": fit.curve is not None,
            "starts": fit.starts and Starts(*map(int, fit.starts)),
            "inclusion": _named(fit.inclusion, names),
            "t_noise": fit.t_noise and TNoise(*map(float, fit.t_noise)),
            "scale_coefficients": _named(fit.scale_coef, scale_names),
            "scale_origin": _named(fit.scale_origin, scale_names),
        }
        if local := fit.local:
            numbers = finite(local.objective), float(local.intercept)
            known["local_fit"] = LocalFit(*numbers, _named(local.coef, names) or {})
        if fit.intervals:
            known |= _inference(fit.intervals, names, scale_names or [])
        return cls(data, **known | others)

    @cached_property
    def estimate(self) -> Estimate:
        """The parameters as an estimator returns them, from which the predictions are made."""
        shared = {name: getattr(self, name) for name in _SHARED}
        shared["distribution"] = LOG_FORMS.get(self.distribution or "", self.distribution)
        scale_names = self.data.scale.names if self.data.scale else []
        return Estimate(
            np.array([self.coefficients[name] for name in self.data.terms], float),
            scale_coef=_unnamed(self.scale_coefficients, scale_names),
            scale_origin=_unnamed(self.scale_origin, scale_names),
            **shared,
        )

    @property
    def estimates(self) -> dict[str, float]:
        """The intercept, if the model has one, and then the coefficients."""
        intercept = {INTERCEPT_NAME: self.intercept} if self.data.design.intercept else {}
        return intercept | self.coefficients

    def with_messages(self, change: Callable[[Message], Message]) -> Self:
        """Return the same fit with `change` applied to every message in it."""

        def changed(texts: Iterable[str]) -> tuple[Message, ...]:
            return tuple(change(Message.of(text)) for text in texts)

        texts = changed(check.message for check in self.checks)
        pairs = zip(self.checks, texts, strict=True)
        table = self.intervals
        return replace(
            self,
            intervals=table and replace(table, notes=changed(table.notes)),
            checks=tuple(check._replace(message=text) for check, text in pairs),
            notes=changed(self.notes),
            warnings=changed(self.warnings),
        )


# The fields that an `Estimate` has too, in the same form.
_SHARED = {part.name for part in fields(Result)} & {part.name for part in fields(Estimate)}
_SHARED -= {"inclusion", "intervals", "scale_origin"}


def _inference(intervals: Intervals, names: list[str], scale_names: list[str]) -> dict[str, Any]:
    """Return the fields of a `Result` that hold these intervals, their covariance and tests."""
    order, scale = _in_order(intervals), intervals.scale
    known = {
        "intervals": IntervalTable.of(intervals, names),
        "term_tests": dict(intervals.tests or {}),
    }
    if intervals.covariance is not None:
        known["covariance_matrix"] = intervals.covariance[np.ix_(order, order)]
    if scale:
        known["scale_intervals"] = IntervalTable.of(scale, scale_names)
        if intervals.cross is not None and scale.covariance is not None:
            known["scale_covariance"] = np.hstack([intervals.cross[order].T, scale.covariance])
    return known


def _named(values: Floats | None, names: Sequence[str] | None) -> dict[str, float] | None:
    if values is None or names is None:
        return None
    return dict(zip(names, values.tolist(), strict=True))


def _unnamed(values: dict[str, float] | None, names: Sequence[str]) -> Floats | None:
    return np.array([values[name] for name in names], float) if values else None


def _plain_number(value: Any) -> Any:
    return finite(float(value)) if isinstance(value, Real) else value


def finite(value: float | None) -> float | None:
    """Return the value as a plain float, or None if it is NaN or infinite, which JSON lacks."""
    return float(value) if value is not None and math.isfinite(value) else None


def as_json(value: Any, *, named_tuples: bool = False) -> Any:
    """Return any part of a record in JSON's types, with its messages in the command's words.

    A named tuple becomes a list, or with `named_tuples` a mapping.
    """
    if isinstance(value, float):
        return finite(value)
    if isinstance(value, Message):
        return value.worded(as_flags)
    if is_dataclass(value):
        value = {part.name: getattr(value, part.name) for part in fields(value)}
    elif named_tuples and hasattr(value, "_asdict"):
        value = value._asdict()
    elif isinstance(value, np.ndarray | np.generic):
        return as_json(value.tolist())
    if isinstance(value, dict):
        return {key: as_json(part, named_tuples=named_tuples) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(part, named_tuples=named_tuples) for part in value]
    return value
