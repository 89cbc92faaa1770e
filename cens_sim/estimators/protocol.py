"""The `Estimator` class, through which cross-validation, intervals and studies use any method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field

from cens_sim.estimators import identification
from cens_sim.estimators.descriptions import Description
from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.preparation import Units
from cens_sim.estimators.scoring import Score, quantile_grid, quantile_scorer
from cens_sim.model.arrays import Flags, Floats
from cens_sim.settings import Setting
from cens_sim.solvers.result import SolverError

Path = Callable[[float], Estimate]  # fits at one λ after another


class Resampling(Setting):
    """The options of an estimator whose intervals come from the bootstrap."""

    resamples: int | None = Field(None, ge=20, le=10**6)


@dataclass(frozen=True)
class Traits:
    """What an estimator needs and what it can do."""

    revision: int = 0  # raise it when the fits change, so that stored ones are not reused
    intervals_revision: int = 0  # or this, when only the intervals change
    self_tuning: bool = False  # it chooses its own λ, even in a study that sets one
    selects: bool = False  # it leaves columns out without being given a λ
    thread_safe: bool = False  # its folds and resamples may be fitted on several threads at once
    one_shape: bool = False  # its errors have one shape, so all quantiles have the same slopes
    open_grid: bool = False  # cross-validation goes on below its grid while the last λ is best
    needs_limits: bool = False  # of the measured rows too, as Powell's loss does
    needs_truth: bool = False  # it is given the true support, which only a study knows
    takes_intervals: bool = False  # rows that are only known to lie between two bounds
    takes_two_sides: bool = True  # left- and right-censored rows together
    takes_scale: bool = False  # a model for the errors' scale
    takes_unpenalised: bool = False  # columns that must stay in the model, unshrunk


class _Default:
    """An attribute that is computed on each use, unless a subclass or an object has its own."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self.compute = compute

    def __get__(self, estimator: object, kind: type) -> Any:
        return self if estimator is None else self.compute(estimator)


class Estimator(ABC):
    """A method of censored regression. Subclass it, and write `fit`.

    That is enough for `fit_data`, studies, the bootstrap and the scikit-learn classes. Set
    `takes_lam = True` if `fit` takes a penalty, and cross-validation will choose it. It tries the
    values from `penalties`, fits them with `path`, and compares them with `scorer`; each of those
    has a default that suits a quantile regression. `covariance` can replace the bootstrap.
    """

    takes_lam: ClassVar[bool] = False
    traits: ClassVar[Traits] = Traits()
    description: ClassVar[Description] = Description()
    Options: ClassVar[type[Setting]] = Resampling
    options: Any = _Default(lambda self: self.Options())
    name: Any = _Default(lambda self: type(self).__name__)

    def __init_subclass__(cls, **keywords: Any) -> None:
        """Let a subclass declare a trait, or a part of its description, as `revision = 2` does."""
        super().__init_subclass__(**keywords)
        for record in ("traits", "description"):
            inherited = getattr(cls, record)
            names = {field.name for field in fields(inherited)} & vars(cls).keys()
            setattr(cls, record, replace(inherited, **{name: vars(cls)[name] for name in names}))

    @abstractmethod
    def fit(self, data: Data, lam: float) -> Estimate:
        """Fit the data, with a penalty of strength `lam` added to the mean loss.

        `lam` is 0 unless the estimator's `takes_lam` is true.

        Raises:
            SolverError: These data have no fit. A fold or a resample that raises it is counted.
        """

    def penalties(self, data: Data) -> Floats:
        """Return the values of λ for cross-validation to try, from the largest to the smallest."""
        return quantile_grid(data)

    def path(self, data: Data) -> Path:
        """Return a function that fits these data at a λ. It may start from its last fit."""
        return partial(self.fit, data)

    def scorer(self, data: Data) -> Score:
        """Return a function from held-out rows and a fit to the loss in each of those rows."""
        return quantile_scorer(data)

    def covariance(self, data: Data, fit: Estimate, robust: bool) -> Floats | None:
        """Return the covariance of an unpenalised fit, or None to have it bootstrapped.

        Its order is the coefficients, any intercept, and then any parameters of log σ.
        """
        return None

    def objection(self, data: Data) -> str | None:
        """Return why these data cannot be fitted, naming a method that can; or else None."""
        traits, response = self.traits, data.response
        is_penalised = self.takes_lam or traits.selects
        for is_beyond, cause in (
            (
                response.interval.any() and not traits.takes_intervals,
                "cannot use rows that are only known to lie in an interval; "
                "use Tobit or Tobit-lasso",
            ),
            (
                not traits.takes_two_sides and response.censored_on_both_sides,
                "takes censoring on one side only, and these data have it on both; "
                "use CL or a Tobit method",
            ),
            (
                data.scale_X is not None and not traits.takes_scale,
                "has no model for the scale; use Tobit",
            ),
            (
                data.unpenalised and is_penalised and not traits.takes_unpenalised,
                "cannot spare some terms its penalty; use a built-in method, such as Tobit-lasso",
            ),
            (
                traits.selects and not data.X.shape[1],
                "has no predictors to select from; use Tobit or CL",
            ),
        ):
            if is_beyond:
                return f"{self.name} {cause}"
        return None

    # What follows lets the built-in estimators refine their options, intervals and warnings.

    def with_options(self, **options: Any) -> Self:
        """Return a copy of the estimator with these options changed."""
        changed = copy(self)
        vars(changed)["options"] = self.Options(**self.options.as_dict() | options)
        return changed

    @property
    def natural_quantile(self) -> float:
        """The quantile to fit when the user asks for none."""
        return 0.5

    def prepare(self, data: Data) -> Data:
        """Return the data with anything added that the options ask for, such as a scale model."""
        return data

    def refit(self, data: Data) -> "Estimator":
        """Return the estimator whose fit at λ = 0 the intervals are centred on."""
        return self

    def informative(self, data: Data, fit: Estimate) -> Flags:
        """Return a mask of the rows that carry information about the coefficients at this fit.

        By default all do. A row that is fitted far beyond its censoring limit may not.
        """
        return np.ones(len(data.X), bool)

    def controls(self, data: Data, fit: Estimate) -> Callable[[int], Flags]:
        """Return a function from a coefficient's index to a mask of its control variables.

        Those are the predictors that are refitted with it, unpenalised, for its confidence
        interval. By default they are the ones that `fit` selected.
        """
        return lambda term: fit.coef != 0

    def review(self, data: Data, fit: Estimate, units: Units) -> Estimate:
        """Return the fit with diagnostic warnings added, such as of collinear predictors.

        `units` holds the centres and scales by which the predictors in `data` and `fit` were
        standardised. Simulation studies skip this step, as it may fit again.
        """
        rows = self.informative(data, fit)
        return fit.warning(
            *identification.collinearity(data, fit),
            *identification.unidentified(data, fit, units, rows, self.description.informative_rows),
        )


def accepts(estimator: Estimator, option: str) -> bool:
    """Return whether the estimator has an option of this name, such as `budget`."""
    return option in estimator.Options.model_fields


def takes_design_lam(estimator: Estimator) -> bool:
    """Return whether a simulation study fits the estimator at the λ that its config sets."""
    return estimator.takes_lam and not estimator.traits.self_tuning


def checked(fit: Any, estimator: Estimator, p: int) -> Estimate:
    """Return what an estimator's `fit` returned, or raise an error if that is no fit of p terms."""
    if not isinstance(fit, Estimate) or getattr(fit.coef, "shape", None) != (p,):
        raise TypeError(f"{estimator.name}.fit must return an Estimate with a `coef` array of {p}")
    if not (np.isfinite(fit.coef).all() and math.isfinite(fit.intercept)):
        raise SolverError(f"{estimator.name} gave a coefficient that is not finite")
    return fit
