"""A censored response: what each row says of its latent value, and how the rows were sampled."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from cens_sim.model.arrays import Flags, Floats, Ints

Side = Literal["left", "right", "both"]
Limit = Floats | float

MOST_COPIES = 1e12  # past this, rounding can make any weight look whole


def clip(latent: Floats, lower: Limit = -np.inf, upper: Limit = np.inf) -> Floats:
    """Return the values that are recorded when latent values meet these limits."""
    return np.minimum(np.maximum(latent, lower), upper)


def effective_count(weights: Floats) -> float:
    """Return Kish's effective number of units: how many of equal weight would be as precise."""
    return float(weights.sum() ** 2 / (weights @ weights))


@dataclass(frozen=True, eq=False)
class Response:
    """Bounds on the latent value of each row.

    Equal bounds are a measurement. An infinite bound makes the row left- or right-censored, and two
    different finite bounds make it interval-censored. Every array has one entry for each row.

    Attributes:
        low: The least that the latent value can be, or −∞.
        high: The most that it can be, or +∞.
        lower: The limit below which the row would have been censored, or −∞.
        upper: The limit above which it would have been censored, or +∞.
        weights: A row of weight 2 counts as two rows, unless they are sampling weights.
        limits_known: False if the measured rows' limits are stand-ins, as with follow-up times.
            Powell's loss needs the true ones; the likelihoods and Peng–Huang need none.
        clusters: A label for each row. Rows with the same label may be dependent.
        sampling_weights: True if the weights are a survey's, so that only their ratios matter and
            each row is one observation.
    """

    low: Floats
    high: Floats
    lower: Floats
    upper: Floats
    weights: Floats
    limits_known: bool = True
    clusters: Ints | None = None
    sampling_weights: bool = False

    @classmethod
    def at_limits(
        cls,
        values: Floats,
        lower: Limit = -np.inf,
        upper: Limit = np.inf,
        weights: Floats | None = None,
    ) -> Self:
        """Clip the values at the limits, and take every value that is then on one as censored."""
        values = clip(values, lower, upper)
        below = values == lower
        return cls.marked(values, below, (values == upper) & ~below, lower, upper, weights)

    @classmethod
    def marked(
        cls,
        values: Floats,
        below: Flags,
        above: Flags,
        lower: Limit,
        upper: Limit,
        weights: Floats | None = None,
        limits_known: bool = True,
    ) -> Self:
        """Take the rows `below` as left-censored at their values, and those `above` as right-.

        A measured value may then equal its limit.
        """
        n = len(values)
        return cls(
            np.where(below, -np.inf, values),
            np.where(above, np.inf, values),
            np.full(n, lower, float),
            np.full(n, upper, float),
            np.ones(n) if weights is None else weights,
            limits_known,
        )

    @classmethod
    def between(cls, low: Floats, high: Floats, weights: Floats | None = None) -> Self:
        """Take each latent value to lie between two bounds, of which at least one is finite."""
        lower = np.where(low == -np.inf, high, -np.inf)
        upper = np.where(high == np.inf, low, np.inf)
        weights = np.ones(len(low)) if weights is None else weights
        return cls(low, high, lower, upper, weights, limits_known=bool((low == high).all()))

    def __len__(self) -> int:
        return len(self.low)

    @cached_property
    def values(self) -> Floats:
        """One number for each row: its measurement, its limit, or the middle of its interval."""
        values = np.where(self.below, self.high, self.low)
        if self.interval.any():
            values[self.interval] = self.low[self.interval] / 2 + self.high[self.interval] / 2
        return values

    @cached_property
    def below(self) -> Flags:
        """The left-censored rows."""
        return self.low == -np.inf

    @cached_property
    def above(self) -> Flags:
        """The right-censored rows."""
        return self.high == np.inf

    @property
    def bounded(self) -> Flags:
        """The rows with two finite bounds: those that are measured or interval-censored."""
        return ~(self.below | self.above)

    @cached_property
    def interval(self) -> Flags:
        """The interval-censored rows."""
        return self.bounded & self.censored

    @property
    def censored(self) -> Flags:
        return self.low != self.high

    @property
    def measured(self) -> Flags:
        return self.low == self.high

    @property
    def censored_on_both_sides(self) -> bool:
        """True if some rows are left-censored and others right-censored."""
        return bool(self.below.any() and self.above.any())

    @property
    def informative(self) -> Flags:
        """The rows with two finite bounds, and the censored ones on the side that has fewer.

        Their number limits what a likelihood can tell, as that of the events does in a logit.
        """
        copies = self.copies
        return self.bounded | min(self.below, self.above, key=lambda side: copies @ side)

    @property
    def weights_are_counts(self) -> bool:
        """True if each weight is a number of equal observations, which needs it to be whole."""
        weights = self.weights
        is_whole = (weights == weights.round()).all() and weights.max(initial=0) < MOST_COPIES
        return bool(is_whole) and not self.sampling_weights

    @property
    def copies(self) -> Floats:
        """The number of observations that each row stands for: its weight if counts, or else 1."""
        return self.weights if self.weights_are_counts else np.ones(len(self))

    @property
    def side(self) -> Side:
        """The side that has limits. With no limits, it is the left."""
        if np.isinf(self.upper).all():
            return "left"
        return "right" if np.isinf(self.lower).all() else "both"

    def clip(self, latent: Floats) -> Floats:
        return clip(latent, self.lower, self.upper)

    def arrays(self) -> dict[str, Any]:
        """Return the fields that have an entry for each row, by name."""
        parts = ((field.name, getattr(self, field.name)) for field in fields(self))
        return {name: part for name, part in parts if isinstance(part, np.ndarray)}

    def rows(self, chosen: Flags | Ints) -> Self:
        """Return the response of the chosen rows alone."""
        return replace(self, **{name: part[chosen] for name, part in self.arrays().items()})

    def mirrored(self) -> Self:
        """Return the response −y, in which left and right change places, as do τ and 1 − τ."""
        return replace(self, low=-self.high, high=-self.low, lower=-self.upper, upper=-self.lower)

    @property
    def faces_right(self) -> bool:
        """True if the response is right-censored rather than left-censored.

        If rows are censored on both sides or on neither, it is True if only the right has limits,
        and failing that if the values are skewed to the left. So it is True for just one of y and
        −y, and a method that negates such a response treats both alike, even in breaking ties.
        """
        for left, right in (
            (self.below, self.above),
            (np.isfinite(self.lower), np.isfinite(self.upper)),
        ):
            if left.any() != right.any():
                return bool(right.any())
        deviation = self.values - np.average(self.values, weights=self.weights)
        skewness = np.average(deviation**3, weights=self.weights)
        return bool(skewness < -1e-9 * np.abs(deviation).max() ** 3)

    def ignoring_limits(self) -> Self:
        """Return the response as it would be if every value had been measured."""
        return self.at_limits(self.values, weights=self.weights)
