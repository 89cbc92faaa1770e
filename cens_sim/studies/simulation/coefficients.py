"""The rules by which a design sets its true coefficients."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import Discriminator, Field, Tag, field_validator

from cens_sim.model.arrays import Floats, Shape
from cens_sim.settings import Setting
from cens_sim.studies.simulation.distributions import Law, Number, as_distribution

# The size of the non-zero coefficients: a number, or a distribution to draw each one from.
_CoefficientSize = Annotated[
    Annotated[float, Field(ge=1e-30, le=1e30), Tag("number")] | Annotated[Law, Tag("random")],
    Discriminator(lambda size: "random" if isinstance(size, Law) else "number"),
]


class Coefficients(Setting):
    """A rule for the true coefficients of a design with p predictors, s of which matter."""

    TAG = "pattern"

    @property
    def has_random_signs(self) -> bool:
        return False

    def reach(self, s: int, p: int) -> int:
        """Return the k such that only the first k of the p coefficients can be non-zero."""
        raise NotImplementedError

    def draw(self, rng: Generator, stack: Shape, s: int, p: int) -> Floats:
        """Draw true coefficients for an array of replicates whose shape is `stack`.

        The last axis holds only the first `reach(s, p)` coefficients, since the rest are zero.
        """
        raise NotImplementedError

    def placed_first(self) -> Self:
        """Return the same rule with the non-zero coefficients first, not in random positions."""
        return self


class Patterned(Coefficients):
    """s non-zero coefficients, each the product of a size, a sign and the pattern's profile."""

    size: _CoefficientSize = 1.0
    signs: Literal["random", "positive", "alternating"] | None = None  # None is random
    positions: Literal["first", "random"] | None = None  # None is first

    _read_size = field_validator("size", mode="before")(as_distribution)

    @field_validator("signs")
    @classmethod
    def _random_is_the_default(cls, signs: str | None) -> str | None:
        return None if signs == "random" else signs

    @field_validator("positions")
    @classmethod
    def _first_is_the_default(cls, positions: str | None) -> str | None:
        return None if positions == "first" else positions

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        keys = super().as_dict(defaults=defaults)
        return keys | {"size": self.size.as_dict()} if isinstance(self.size, Law) else keys

    @property
    def has_random_signs(self) -> bool:
        return self.signs is None

    def profile(self, j: Floats) -> Floats:
        """Return the relative sizes of the true non-zero coefficients, at positions j = 1 … s.

        They are multiplied by the setting `size` to give the absolute coefficients.
        """
        raise NotImplementedError

    def reach(self, s: int, p: int) -> int:
        return p if self.positions == "random" else s

    def draw(self, rng: Generator, stack: Shape, s: int, p: int) -> Floats:
        shape = (*stack, s)
        if self.signs is None:
            signs = 2.0 * rng.integers(2, size=shape) - 1
        else:
            cycle = [1.0] if self.signs == "positive" else [1.0, -1.0]
            signs = np.broadcast_to(np.resize(cycle, s), shape)
        sizes = self.size.draw(rng, shape) if isinstance(self.size, Law) else self.size
        active = sizes * signs * self.profile(np.arange(1.0, s + 1))
        if self.positions is None:
            return active
        return rng.permuted(np.concatenate([active, np.zeros((*stack, p - s))], axis=-1), axis=-1)

    def placed_first(self) -> Self:
        return self.model_copy(update={"positions": None})


class Signs(Patterned):
    """Non-zero coefficients that all have the same size, before any random factor."""

    NAME = "signs"

    def profile(self, j: Floats) -> Floats:
        return np.ones_like(j)


class Decaying(Patterned):
    """Non-zero coefficients whose sizes fall as 1, 1/2, 1/3 and so on."""

    NAME = "decaying"

    def profile(self, j: Floats) -> Floats:
        return 1 / j


class Given(Coefficients):
    """True coefficients that a config lists as `values`. Any further predictors get 0."""

    NAME, OWN_KEY = "given", "values"

    values: tuple[Number, ...]

    @field_validator("values", mode="before")
    @classmethod
    def _as_list(cls, values: object) -> object:
        values = values if isinstance(values, list | tuple) else [values]
        if any(isinstance(value, bool) for value in values):
            raise ValueError("must be numbers, not true or false")
        return values

    def reach(self, s: int, p: int) -> int:
        return len(self.values)

    def draw(self, rng: Generator, stack: Shape, s: int, p: int) -> Floats:
        return np.broadcast_to(self.values, (*stack, len(self.values)))
