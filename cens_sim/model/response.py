"""A censored response: what was recorded in each row, and what that says of the latent value."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from cens_sim.model.arrays import Flags, Floats, Ints

Side = Literal["left", "right", "both"]
Limit = Floats | float


def clip(latent: Floats, lower: Limit = -np.inf, upper: Limit = np.inf) -> Floats:
    """What is recorded of a latent value."""
    return np.minimum(np.maximum(latent, lower), upper)


@dataclass(frozen=True, eq=False)
class Response:
    """Every array has one entry for each row, and lower ≤ values ≤ upper.

    Attributes:
        values: The measurement or, in a censored row, its limit.
        lower: The lower limit, or −∞.
        upper: The upper limit, or +∞.
        below: The left-censored rows. A measured value may equal its limit without being one.
        above: The right-censored rows.
        weights: A row of weight 2 counts as two rows.
        limits_known: False if the measured rows' limits are stand-ins, as with follow-up times.
            Powell's loss needs the true ones; the likelihoods and Peng–Huang need none.
    """

    values: Floats
    lower: Floats
    upper: Floats
    below: Flags
    above: Flags
    weights: Floats
    limits_known: bool = True

    @classmethod
    def at_limits(
        cls,
        values: Floats,
        lower: Limit = -np.inf,
        upper: Limit = np.inf,
        weights: Floats | None = None,
    ) -> Self:
        """Clip at the limits, and take every value that is then on one as censored."""
        lower, upper = np.full(len(values), lower, float), np.full(len(values), upper, float)
        values = clip(values, lower, upper)
        weights = np.ones(len(values)) if weights is None else weights
        below = values == lower
        return cls(values, lower, upper, below, (values == upper) & ~below, weights)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def censored(self) -> Flags:
        return self.below | self.above

    @property
    def measured(self) -> Flags:
        return ~self.censored

    @property
    def side(self) -> Side:
        """Where the limits are. With none, the side is left."""
        if np.isinf(self.upper).all():
            return "left"
        return "right" if np.isinf(self.lower).all() else "both"

    def clip(self, latent: Floats) -> Floats:
        return clip(latent, self.lower, self.upper)

    def rows(self, chosen: Flags | Ints) -> Self:
        arrays = {name: array for name, array in vars(self).items() if name != "limits_known"}
        return replace(self, **{name: array[chosen] for name, array in arrays.items()})

    def mirrored(self) -> Self:
        """The response −y, in which left and right change places, as do τ and 1 − τ."""
        return replace(
            self,
            values=-self.values,
            lower=-self.upper,
            upper=-self.lower,
            below=self.above,
            above=self.below,
        )

    def ignoring_limits(self) -> Self:
        """As if every value had been measured."""
        return self.at_limits(self.values, weights=self.weights)
