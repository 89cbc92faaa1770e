"""The `Estimator` class, through which cross-validation, intervals and studies use any method.

Its defaults for cross-validation, a grid of λ and a held-out loss, suit a quantile regression.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field

from cens_sim.estimators import identification
from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.preparation import Units
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.loss import powell_loss
from cens_sim.model.response import Response
from cens_sim.settings import Setting
from cens_sim.solvers.result import SolverError
from cens_sim.threads import Workers

Score = Callable[[Data, Estimate], Floats]  # the loss of each held-out row
Path = Callable[[float], Estimate]  # fits at one λ after another

STEPS = 25  # values of λ in the default grid


class Resampling(Setting):
    """The options of an estimator whose intervals come from the bootstrap."""

    resamples: int | None = Field(None, ge=20, le=10**6)


class Estimator(ABC):
    """A method of censored regression. Subclass it, and write `fit`.

    That is enough for `fit_data`, studies, the bootstrap and the scikit-learn classes. Set
    `takes_lam = True` if `fit` takes a penalty, and cross-validation will choose it. It tries the
    values from `penalties`, fits them with `path`, and compares them with `scorer`; each of those
    has a default that suits a quantile regression. `covariance` can replace the bootstrap.
    """

    takes_lam: ClassVar[bool] = False

    # The rest of the class attributes are for the built-in estimators.
    summary = "a user's estimator"
    revision = 0  # raise it when the fits change, so that stored ones are not reused
    intervals_revision = 0  # or this, when only the intervals change
    self_tuning = False  # it chooses its own λ, even in a study that sets one
    selects = False  # it leaves columns out without being given a λ
    thread_safe = False  # its folds and resamples may be fitted on several threads at once
    needs_limits = False  # of the measured rows too, as Powell's loss does
    needs_truth = False  # it is given the true support, which only a study knows
    score_label = "Held-out quantile loss"
    assumption = "Assumes that the estimates are unbiased and roughly normal."  # of the intervals
    informative_rows = "in the data"  # completes "too few rows are …"
    Options: ClassVar[type[Setting]] = Resampling
    workers = Workers()

    @cached_property
    def name(self) -> str:
        return type(self).__name__

    @abstractmethod
    def fit(self, data: Data, lam: float) -> Estimate:
        """Fit the data, with a penalty of strength `lam` added to the mean loss.

        `lam` is 0 unless the estimator's `takes_lam` is true.

        Raises:
            SolverError: These data have no fit. A fold or a resample that raises it is counted.
        """

    def penalties(self, data: Data) -> Floats:
        """Return the values of λ for cross-validation to try, from the largest to the smallest."""
        return _quantile_grid(data)

    def path(self, data: Data) -> Path:
        """Return a function that fits these data at a λ. It may start from its last fit."""
        return partial(self.fit, data)

    def scorer(self, data: Data) -> Score:
        """Return a function from held-out rows and a fit to the loss in each of those rows."""
        return _quantile_scorer(data)

    def covariance(self, data: Data, fit: Estimate, robust: bool) -> Floats | None:
        """Return the covariance of an unpenalised fit, or None to have it bootstrapped.

        Its order is the coefficients, any intercept, and then any parameters of log σ.
        """
        return None

    def objection(self, data: Data) -> str | None:
        """Return why these data cannot be fitted, naming a method that can; or else None."""
        if data.response.interval.any():
            return (
                f"{self.name} cannot use rows that are only known to lie in an interval; "
                "use Tobit or Tobit-lasso"
            )
        if data.scale_X is not None:
            return f"{self.name} has no model for the scale; use Tobit"
        return None

    # What follows lets the built-in estimators refine their options, intervals and warnings.

    @cached_property
    def options(self) -> Any:
        return self.Options()

    def accepts(self, option: str) -> bool:
        return option in self.Options.model_fields

    def with_options(self, **options: Any) -> Self:
        """Return a copy of the estimator with these options changed."""
        changed = copy(self)
        changed.options = self.Options(**self.options.as_dict() | options)
        return changed

    def using(self, workers: Workers) -> Self:
        """Return a copy that runs its own long steps on these workers."""
        changed = copy(self)
        changed.workers = workers
        return changed

    @property
    def takes_design_lam(self) -> bool:
        """True if a simulation study fits this estimator at the λ that its config sets."""
        return self.takes_lam and not self.self_tuning

    @property
    def natural_quantile(self) -> float:
        """The quantile to fit when the user asks for none."""
        return 0.5

    @property
    def fit_name(self) -> str:
        """What reports call the fit that confidence intervals are centred on, as "Tobit fit"."""
        return f"{self.name} fit"

    def meaning(self, data: Data) -> str:
        """Return the words that complete "a coefficient is a change in …", such as "the median"."""
        return "the median" if data.quantile == 0.5 else f"the {data.quantile:g} quantile"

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

    def cautions(self, data: Data, fit: Estimate) -> list[str]:
        """Return warnings that cost nothing to find, which a study records too."""
        return []

    def review(self, data: Data, fit: Estimate, units: Units) -> Estimate:
        """Return the fit with diagnostic warnings added, such as of collinear predictors.

        `units` holds the centres and scales by which the predictors in `data` and `fit` were
        standardised. Simulation studies skip this step, as it may fit again.
        """
        rows = self.informative(data, fit)
        return fit.warning(
            *identification.collinearity(data, fit),
            *identification.unidentified(data, fit, units, rows, self.informative_rows),
        )


def checked(fit: Any, estimator: Estimator, p: int) -> Estimate:
    """Return what an estimator's `fit` returned, or raise an error if that is no fit of p terms."""
    if not isinstance(fit, Estimate) or getattr(fit.coef, "shape", None) != (p,):
        raise TypeError(f"{estimator.name}.fit must return an Estimate with a `coef` array of {p}")
    if not (np.isfinite(fit.coef).all() and math.isfinite(fit.intercept)):
        raise SolverError(f"{estimator.name} gave a coefficient that is not finite")
    return fit


def _quantile_grid(data: Data) -> Floats:
    """Return a decreasing grid of λ for cross-validating a lasso quantile regression.

    It is evenly spaced in log λ. The first value makes every coefficient zero. The last is about a
    twentieth of the standard error of a coefficient's score, so it hardly penalises at all.
    """
    weights = data.response.weights / data.response.weights.sum()
    centre = np.einsum("i,ij", weights, data.X) if data.fit_intercept else 0.0
    spread = np.einsum("i,ij", weights, np.abs(data.X - centre)).max(initial=0.0) or 1.0
    steepest = 2 * max(data.quantile, 1 - data.quantile)
    noise = np.sqrt(4 * data.quantile * (1 - data.quantile) / data.response.copies.sum())
    return spread * np.geomspace(steepest, 0.05 * noise, STEPS)


def _quantile_scorer(data: Data) -> Score:
    """Return a function that gives Powell's censored quantile loss in each held-out row.

    If the uncensored rows' limits are unknown, the loss is averaged over their Kaplan–Meier
    distribution, as by Honoré, Khan and Powell. That takes the limits as independent of the
    predictors, which only the choice of λ relies on.
    """
    if data.response.limits_known or data.response.censored_on_both_sides:
        return lambda rows, fit: powell_loss(rows.response, fit.latent(rows.X), data.quantile)
    mirror = not data.response.faces_right
    quantile = 1 - data.quantile if mirror else data.quantile
    times, reaching, area = _limit_distribution(
        data.response.mirrored() if mirror else data.response
    )

    def area_to(time: Floats) -> Floats:
        return np.interp(time, times, area) + reaching[-1] * np.maximum(time - times[-1], 0)

    def score(rows: Data, fit: Estimate) -> Floats:
        response, latent = rows.response, fit.latent(rows.X)
        if mirror:
            response, latent = response.mirrored(), -latent
        y = response.values
        # E[min(latent, limit) − y | limit ≥ y], where the latent value is above a measurement.
        over = (area_to(np.maximum(latent, y)) - area_to(y)) / reaching[times.searchsorted(y)]
        under = np.maximum(y - latent, 0)
        return 2 * (quantile * under + (1 - quantile) * over * response.measured)

    return score


def _limit_distribution(response: Response) -> tuple[Floats, Floats, Floats]:
    """Return Kaplan and Meier's estimate of the distribution of right-censoring limits.

    Its parts are the distinct values; P(limit ≥ each), and then P(limit > the last); and the area
    under that curve from the first value to each.
    """
    times, place = np.unique(response.values, return_inverse=True)
    censored = np.bincount(place, response.weights * response.censored)
    later = np.bincount(place, response.weights)[:0:-1].cumsum()[::-1]
    at_risk = censored + np.append(later, 0.0)  # a measurement precedes a limit that equals it
    hazard = np.divide(censored, at_risk, out=np.zeros(len(times)), where=censored > 0)
    reaching = np.append(1.0, np.cumprod(1 - hazard))
    return times, reaching, np.append(0.0, np.cumsum(reaching[1:-1] * np.diff(times)))
