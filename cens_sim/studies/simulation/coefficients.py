"""The rules by which a design sets its true coefficients."""

import re
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import Discriminator, Field, Tag, field_validator

from cens_sim.model.arrays import Floats, Shape
from cens_sim.settings import Setting
from cens_sim.studies.simulation.distributions import Law, Number, as_distribution
from cens_sim.studies.simulation.notation import Sentences, numeral, predictor
from cens_sim.studies.simulation.row_functions import position_of
from cens_sim.wording import in_a_sentence

# The size of the non-zero coefficients: a number, or a distribution to draw each one from.
_CoefficientSize = Annotated[
    Annotated[float, Field(ge=1e-30, le=1e30), Tag("number")] | Annotated[Law, Tag("random")],
    Discriminator(lambda size: "random" if isinstance(size, Law) else "number"),
]

_Positions = Annotated[
    Annotated[Literal["first", "random"], Tag("word")] | Annotated[tuple[str, ...], Tag("names")],
    Discriminator(lambda positions: "names" if isinstance(positions, tuple) else "word"),
]
_GivenValue = Annotated[
    Annotated[Number, Tag("number")] | Annotated[tuple[str, Number], Tag("named")],
    Discriminator(lambda value: "named" if isinstance(value, tuple) else "number"),
]


class Coefficients(Setting):
    """A rule for the true coefficients of a design with p predictors, s of which matter."""

    TAG = "pattern"

    @property
    def has_random_signs(self) -> bool:
        return False

    @property
    def implied_sizes(self) -> dict[str, int]:
        """The value of s, if it follows from this rule."""
        return {}

    @property
    def names(self) -> tuple[str, ...]:
        """The predictors that the rule names, if it does."""
        return ()

    @property
    def columns(self) -> list[int]:
        """The positions of the predictors that the rule names, once they are called x1, x2 …."""
        return [j for j in map(position_of, self.names) if j is not None]

    def renamed(self, rename: Callable[[str], str]) -> Self:
        """Return the same rule with each predictor that it names called otherwise."""
        return self

    def reach(self, s: int, p: int) -> int:
        """Return the k such that only the first k of the p coefficients can be non-zero."""
        raise NotImplementedError

    def draw(self, rng: Generator, stack: Shape, s: int, p: int) -> Floats:
        """Draw true coefficients for an array of replicates whose shape is `stack`.

        The last axis holds only the first `reach(s, p)` coefficients, since the rest are zero.
        """
        raise NotImplementedError

    def placed_first(self) -> Self:
        """Return the same rule with the non-zero coefficients first, wherever they were."""
        return self

    def describe(self) -> Sentences:
        """Say what every key of this rule does, for the written methods."""
        raise NotImplementedError


class Patterned(Coefficients):
    """s non-zero coefficients, each the product of a size, a sign and the pattern's profile."""

    FORMULA: ClassVar[str]  # of the jth coefficient's absolute value, if the size is b

    size: _CoefficientSize = 1.0
    signs: Literal["random", "positive", "alternating"] | None = None  # None is random
    positions: _Positions | None = None  # None is first

    _read_size = field_validator("size", mode="before")(as_distribution)

    @field_validator("signs")
    @classmethod
    def _random_is_the_default(cls, signs: str | None) -> str | None:
        return None if signs == "random" else signs

    @field_validator("positions", mode="before")
    @classmethod
    def _read_positions(cls, positions: object) -> object:
        if isinstance(positions, list | tuple):
            return tuple(str(name).strip().lower() for name in positions)
        word = str(positions).strip().lower()
        if re.match(r"x\d+\W", word):
            raise ValueError("must list every predictor within brackets, as in [x2, x3, x4]")
        return None if word == "first" else (word,) if position_of(word) is not None else positions

    @property
    def implied_sizes(self) -> dict[str, int]:
        return {"s": len(self.names)} if self.names else {}

    @property
    def names(self) -> tuple[str, ...]:
        return self.positions if isinstance(self.positions, tuple) else ()

    def renamed(self, rename: Callable[[str], str]) -> Self:
        names = tuple(map(rename, self.names))
        return self.model_copy(update={"positions": names}) if names else self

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
        return p if self.positions == "random" else max(self.columns, default=s - 1) + 1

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
        placed = np.zeros((*stack, self.reach(s, p)))
        placed[..., self.columns or slice(s)] = active
        return placed if self.columns else rng.permuted(placed, axis=-1)

    def placed_first(self) -> Self:
        return self.model_copy(update={"positions": None})

    def describe(self) -> Sentences:
        places, has_profile = "the first $s$ predictors", "j" in self.FORMULA
        is_ordered = has_profile or self.signs == "alternating"
        if self.columns:
            places = in_a_sentence(f"${predictor(j)}$" for j in self.columns)
            places += ", in this order" * is_ordered
        elif self.positions:
            places = "$s$ predictors that are chosen at random in each replicate"
            places += ", in the order of their draw" * is_ordered
        size = "b" if isinstance(self.size, Law) else numeral(self.size)
        value = "±" * (self.signs != "positive") + self.FORMULA.replace("b", size)
        verb = f"is ${value}$"
        if isinstance(self.size, Law):
            where = "is" if value == "b" else f"{verb}, with its own $b$"
            verb = f"{where} drawn from {self.size.describe()}"
        signs = {
            None: ["Each sign is $+$ or $−$ with equal chances."],
            "alternating": ["The signs alternate, starting with $+$."],
        }
        return [
            f"The non-zero coefficients are those of {places}.",
            f"{'The $j$th' if has_profile else 'Each'} non-zero coefficient {verb}.",
            *signs.get(self.signs, []),
        ]


class Signs(Patterned):
    """Non-zero coefficients that all have the same size, before any random factor."""

    NAME, FORMULA = "signs", "b"

    def profile(self, j: Floats) -> Floats:
        return np.ones_like(j)


class Decaying(Patterned):
    """Non-zero coefficients whose sizes fall as 1, 1/2, 1/3 and so on."""

    NAME, FORMULA = "decaying", "b/j"

    def profile(self, j: Floats) -> Floats:
        return 1 / j


class Given(Coefficients):
    """True coefficients that a config lists as `values`, in order or by name. The others are 0."""

    NAME, OWN_KEY = "given", "values"

    values: tuple[_GivenValue, ...]

    @field_validator("values", mode="before")
    @classmethod
    def _as_list(cls, values: object) -> object:
        values = values if isinstance(values, list | tuple | dict) else [values]
        if not values:
            raise ValueError("must have at least one item")
        numbers = values.values() if isinstance(values, dict) else values
        if any(isinstance(number, bool) for number in numbers):
            raise ValueError("must be numbers, not true or false")
        return list(values.items()) if isinstance(values, dict) else values

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        """Return the keys. Without `defaults` the values are a list, however they were written."""
        values = dict(self._pairs) if self.names and defaults else tuple(self._leading.tolist())
        return {self.TAG: self.NAME, "values": values}

    @property
    def _pairs(self) -> list[tuple[str, float]]:
        """Each value with its predictor's name."""
        listed = enumerate(self.values, 1)
        return [value if isinstance(value, tuple) else (f"x{j}", value) for j, value in listed]

    @property
    def _leading(self) -> Floats:
        """The coefficients up to the last one that is given."""
        if not self.names:
            return np.array(self.values)
        leading = np.zeros(self.reach(0, 0))
        leading[self.columns] = [value + 0.0 for _, value in self._pairs]  # −0.0 is 0.0
        return leading

    @property
    def implied_sizes(self) -> dict[str, int]:
        return {"s": sum(value != 0 for _, value in self._pairs)}

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(value[0] for value in self.values if isinstance(value, tuple))

    def renamed(self, rename: Callable[[str], str]) -> Self:
        if not self.names:
            return self
        return self.model_copy(update={"values": tuple((rename(x), b) for x, b in self._pairs)})

    def reach(self, s: int, p: int) -> int:
        return max(self.columns, default=len(self.values) - 1) + 1

    def draw(self, rng: Generator, stack: Shape, s: int, p: int) -> Floats:
        return np.broadcast_to(self._leading, (*stack, self.reach(s, p)))

    def describe(self) -> Sentences:
        values = (f"$β_{{{name[1:]}}} = {numeral(value)}$" for name, value in self._pairs)
        return [f"The coefficients are fixed at {in_a_sentence(values)}, and any others at 0."]
