"""Any quantity that is derived from a fit, with its confidence interval by the delta method.

The parameters θ are, in order, the intercept b, the coefficients β, and then the intercept a and
the slopes α of log σ. A row depends on them only through its centre b + x·β and its log scale
a + s·α. So whatever is predicted for a row needs derivatives in those two numbers alone, and the
chain rule gives its gradient in θ. Its variance is then gradient · covariance · gradient.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from cens_sim.errors import InputError
from cens_sim.messages import Message
from cens_sim.model.arrays import Floats
from cens_sim.model.response import Limit
from cens_sim.regression.result import INTERCEPT_NAME, Interval, Result, finite

STEP = 1e-5  # of a central difference, relative to the scale of what is varied


class Derived(NamedTuple):
    """The values of some quantities, with a row of derivatives in θ for each."""

    value: Floats
    gradient: Floats


class RowValues(NamedTuple):
    """A number for each row, with its derivatives in that row's centre and in its log σ."""

    value: Floats
    by_centre: Floats
    by_log_scale: Floats

    @classmethod
    def of(cls, quantity: Callable[[Floats, Limit], Floats], centre: Floats, sigma: Limit) -> Self:
        """Differentiate a function of the rows' centres and scales numerically."""
        up, down = centre + STEP * sigma, centre - STEP * sigma
        wider, narrower = sigma * math.exp(STEP), sigma * math.exp(-STEP)
        return cls(
            quantity(centre, sigma),
            (quantity(up, sigma) - quantity(down, sigma)) / (up - down),
            (quantity(centre, wider) - quantity(centre, narrower)) / (2 * STEP),
        )

    def each(self, X: Floats, S: Floats) -> Derived:
        """Return each row's own value. X and S are the rows' terms of the centre and of log σ."""
        centre, scale = self.by_centre[:, None], self.by_log_scale[:, None]
        return Derived(self.value, np.hstack([centre, centre * X, scale, scale * S]))

    def averaged(self, shares: Any, X: Floats, S: Floats) -> Derived:
        """Return weighted sums. `shares` has a row of weights for each, and may be sparse."""
        parts = [
            shares @ self.by_centre,
            (shares * self.by_centre) @ X,
            shares @ self.by_log_scale,
            (shares * self.by_log_scale) @ S,
        ]
        return Derived(shares @ self.value, np.column_stack(parts))


End = Callable[[Floats, Floats], Floats]  # an interval's end, from the value and ± its half-width


def unbounded(value: Floats, step: Floats) -> Floats:
    return value + step


def within(lower: Limit, upper: Limit) -> End:
    """Return the ends of intervals that stay between two bounds.

    They are symmetric in the log of the distance from one bound, or in the logit between two.
    """

    def end(value: Floats, step: Floats) -> Floats:
        above, below = value - lower, upper - value
        rate = 1 / above + 1 / below  # the slope of the link
        growth = np.expm1(np.clip(step * rate, -700, 700))
        share = np.where(np.isinf(above), 1.0, above / (above + below))
        moved = np.where(rate > 0, growth / rate / (1 + share * growth), step)
        return np.clip(value + np.where(np.isinf(rate), 0.0, moved), lower, upper)

    return end


def probability(value: Floats, step: Floats) -> Floats:
    """Return the ends of intervals that are symmetric in the probit."""
    z = special.ndtri(np.minimum(value, 1.0))  # an average may be rounded past it
    moved = special.ndtr(z + step * np.exp(z * z / 2) * math.sqrt(2 * math.pi))
    return np.where(np.abs(z) < 37, moved, value)  # beyond that, the density underflows


class Estimates(NamedTuple):
    """The columns of some `Interval`s, with NaN for what is not known."""

    value: Floats
    se: Floats
    low: Floats
    high: Floats
    p: Floats

    def listed(self) -> list[Interval]:
        return [Interval(*map(finite, row)) for row in np.array(self).T.tolist()]


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The covariance of θ, and the t distribution that each parameter's interval comes from.

    A parameter that the model lacks or fixes has a variance of 0. One with no interval has NaN.
    """

    covariance: Floats
    stretch: Floats
    df: Floats
    level: float

    @classmethod
    def of(cls, model: Result, level: float | None = None) -> Self:
        """Return a model's uncertainty, or raise an error that says how to fit one that has it."""
        if reason := why_no_uncertainty(model):
            raise InputError(reason)
        assert model.intervals
        assert model.covariance_matrix is not None
        p, k = len(model.coefficients), len(model.scale_coefficients or ())
        places = list(range(not model.data.design.intercept, 1 + p))
        tables, covariance = [model.intervals], np.zeros((2 + p + k,) * 2)
        covariance[np.ix_(places, places)] = model.covariance_matrix
        if model.scale_intervals and model.scale_covariance is not None:
            tables.append(model.scale_intervals)
            places += range(1 + p, 2 + p + k)
            covariance[1 + p :, places] = model.scale_covariance
            covariance[places, 1 + p :] = model.scale_covariance.T
        stretch, df = np.ones(len(covariance)), np.full(len(covariance), np.inf)
        references = [pair for t in tables for pair in t.references or [(1, None)] * len(t.terms)]
        for place, (own_stretch, own_df) in zip(places, references, strict=True):
            stretch[place], df[place] = own_stretch or np.nan, own_df or np.inf
        return cls(covariance, stretch, df, level or model.intervals.level)

    def intervals(self, derived: Derived, end: End = unbounded) -> Estimates:
        """Return the quantities with their standard errors, intervals and p-values of being 0."""
        value, gradient = derived
        variances = self.covariance.diagonal()
        with np.errstate(all="ignore"):  # what is not finite has no interval
            variance = np.einsum("ij,ij->i", gradient @ np.nan_to_num(self.covariance), gradient)
            is_known = np.isfinite(value) & ~gradient[:, np.isnan(variances)].any(axis=1)
            se = np.where(is_known, np.sqrt(np.maximum(variance, 0)), np.nan)
            stretch, df = self._reference(gradient)
            half_width = se * stretch * special.stdtrit(df, (1 + self.level) / 2)
            p = 2 * special.stdtr(df, -np.abs(value / (se * stretch)))
            low, high = np.where(
                is_known, [end(value, -half_width), end(value, half_width)], np.nan
            )
            return Estimates(value, se, low, high, p)

    def _reference(self, gradient: Floats) -> tuple[Floats | float, Floats | float]:
        """Blend the parameters' t distributions, by their shares of each quantity's variance."""
        if (self.stretch == 1).all() and np.isinf(self.df).all():
            return 1.0, np.inf
        parts = gradient**2 * np.nan_to_num(self.covariance.diagonal()) + 1e-300
        stretched = parts * np.nan_to_num(self.stretch, nan=1.0) ** 2
        total = stretched.sum(axis=1)
        return np.sqrt(total / parts.sum(axis=1)), total / (stretched @ (1 / self.df))


def why_no_uncertainty(model: Result) -> Message | None:
    """Return why the covariance of all of a model's parameters is not known, or None if it is."""
    intervals = model.intervals
    if model.lam or model.inclusion or (intervals and intervals.picked):
        return Message(
            "{method} has shrunk or selected its coefficients, so they have no covariance to give "
            "intervals from. Fit the model again with no penalty, naming its terms in a "
            "{option.formula}",
            method=model.method,
        )
    if not intervals:
        return Message("the model has no covariance; fit it again with {option.intervals}")
    if intervals.terms.keys() != model.estimates.keys():
        return Message("some terms have no covariance; fit again without {option.targets}")
    if model.covariance_matrix is None or (model.sigma and model.scale_covariance is None):
        return Message(
            "the model lacks the covariance of some parameters. If an older release stored it, fit "
            "it again"
        )
    return None


def scale_figures(model: Result) -> dict[str, Any]:
    """Return the fields of a `Result` for a constant σ, and a Weibull's shape and hazard ratios."""
    if not (model.sigma and model.scale_intervals) or model.data.scale:
        return {}
    errors, figures = model.estimate.distribution, {}
    is_weibull = model.data.censoring.log and errors in ("extreme", "standard-extreme")
    if (log_sigma := model.scale_intervals.terms[INTERCEPT_NAME]).se:
        figures["sigma_interval"] = replace(_exponentiated(log_sigma), p=None)
        if is_weibull:
            figures["shape"] = _exponentiated(log_sigma, -1)
    if not is_weibull or why_no_uncertainty(model):
        return figures
    logs, p = -model.estimate.coef / model.sigma, len(model.coefficients)
    gradient = np.column_stack([np.zeros(p), -np.eye(p) / model.sigma, -logs])
    ratios = map(_exponentiated, Uncertainty.of(model).intervals(Derived(logs, gradient)).listed())
    return figures | {"hazard_ratios": dict(zip(model.data.terms, ratios, strict=True))}


def _exponentiated(log: Interval, sign: int = 1) -> Interval:
    """Return the interval of exp(±x) from that of x. Its p-value is that of being 1."""
    estimate, se, *ends = np.array([log.estimate, log.se, log.low, log.high], float)
    with np.errstate(all="ignore"):
        value, low, high = np.exp(sign * np.array([estimate, *ends[::sign]]))
        return Interval(finite(value), finite(value * se), finite(low), finite(high), log.p)
