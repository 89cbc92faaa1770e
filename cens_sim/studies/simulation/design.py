"""A design: all the settings that decide how data are drawn and what is asked of the estimators.

The rules for the true coefficients and for λ are defined here. Those for the predictors, the noise
and the censoring have modules of their own.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from cens_sim.model.arrays import Floats, Shape
from cens_sim.settings import Setting
from cens_sim.studies.plugins.plugin import Plugin, as_json, digest
from cens_sim.studies.simulation.distributions import Distribution, Number, as_distribution
from cens_sim.studies.simulation.groups import Censoring, Noise
from cens_sim.studies.simulation.predictors import FromFile, Matrix, Predictors

# The size of the non-zero coefficients: a number, or a distribution to draw each one from.
_CoefficientSize = Annotated[
    Annotated[float, Field(ge=1e-30, le=1e30), Tag("number")]
    | Annotated[Distribution, Tag("random")],
    Discriminator(lambda size: "random" if isinstance(size, Distribution) else "number"),
]
# What a design has for each group of settings that its config leaves out.
DEFAULTS: dict[str, Any] = {
    "censoring": {"distribution": "normal"},
    "noise": {"distribution": "normal"},
    "predictors": {"distribution": "normal"},
    "coefficients": {"pattern": "signs"},
    "penalty": {"constant": 8, "loss": "sum"},
}


@dataclass(frozen=True)
class Design:
    """One cell of a study's grid, with one value for each setting.

    Attributes:
        snr: The signal-to-noise ratio, or None if the noise has a scale of its own.
        repeat: How many earlier designs have all the same settings. Each gets other data.
        intercept: The true intercept, or None if estimators are to fit none.
        quantile: The quantile that estimators aim at, or None for the median.
        generator: A user's function that draws the data. With one, the only other settings that
            mean anything are n, p, the quantile and the penalty.
        rounding: The step to which the response and the limits are rounded, if they are.
        passes_quantile: Whether the generator is called with the keyword `quantile`.
    """

    n: int
    p: int
    s: int
    snr: float | None
    censoring: Censoring
    noise: Noise
    predictors: Predictors
    coefficients: "Coefficients"
    penalty: "Penalty"
    repeat: int = 0
    intercept: float | None = None
    quantile: float | None = None
    generator: Plugin | None = None
    rounding: float | None = None
    passes_quantile: bool = False

    @classmethod
    def from_dict(cls, keys: dict[str, Any]) -> Self:
        """Rebuild a design from what `as_record` returned."""
        values: dict[str, Any] = {"s": 0, "snr": None} | DEFAULTS | keys
        values |= {name: group.from_dict(values[name]) for name, group in GROUPS.items()}
        if sha256 := values.pop("predictors_sha256", None):
            values["predictors"] = values["predictors"].holding(Matrix(sha256))
        if "generator" in keys:
            values["generator"] = Plugin.from_dict(keys["generator"])
        return cls(**values)

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        """Return the settings as a config would give them."""
        settings = {name: getattr(self, name) for name in Numbers.model_fields}
        settings |= {name: getattr(self, name).as_dict(defaults=defaults) for name in GROUPS}
        if self.generator:
            settings = {name: settings[name] for name in ("n", "p", "quantile", "penalty")}
            options = _hashable(self.generator.json_options)
            settings["generator"] = {"function": self.generator.function, "options": options}
        return {name: value for name, value in settings.items() if value is not None}

    def as_record(self) -> dict[str, Any]:
        """Return the settings for a study's manifest, with hashes of the files that they name."""
        record = as_json(self.as_dict())
        if self.generator:
            record["generator"] = self.generator.as_dict()
        if self.passes_quantile:
            record["passes_quantile"] = True
        if isinstance(self.predictors, FromFile):
            record["predictors_sha256"] = self.predictors.matrix.sha256
        return record

    @property
    def tau(self) -> float:
        """The quantile that estimators aim at."""
        return 0.5 if self.quantile is None else self.quantile

    @property
    def blocks(self) -> dict[str, int]:
        """How many successive replicates share a draw of the limits, and of the predictors."""
        if self.generator:
            return {}
        return {"levels": self.censoring.block, "predictors": self.predictors.redraw_every or 1}

    @property
    def block(self) -> int:
        """The size of the groups of successive replicates that share draws of X or the limits.

        Different groups are independent. It is 1 if every replicate is drawn afresh.
        """
        return math.lcm(*self.blocks.values())

    @cached_property
    def columns_read(self) -> list[int]:
        """The positions of the predictors on which the noise's scale or the limits depend."""
        return sorted(self.noise.columns_read | self.censoring.columns_read)

    @cached_property
    def data_key(self) -> str:
        """A hash of the settings that decide the data, which seeds their random numbers.

        It leaves out the penalty and whether the limits are hidden, so designs that differ only
        in those are compared on the same data. It also leaves out a generator's source code, so
        that a new comment there changes no data.
        """
        if self.generator:
            return digest(self.n, self.generator.name, self.generator.json_options, self.repeat)
        settings: dict[str, Any] = self.as_dict(defaults=False) | {"penalty": None}
        settings["censoring"].pop("hidden", None)
        if self.tau == 0.5:
            settings.pop("quantile", None)
        if not self.rounding:
            settings.pop("rounding", None)
        if isinstance(self.predictors, FromFile):
            settings["predictors"] = self.predictors.matrix.sha256
        return digest(settings, self.repeat)


def _hashable(value: Any) -> Any:
    """Turn the lists within a value into tuples, so that tables can group by it."""
    if isinstance(value, dict):
        return {key: _hashable(item) for key, item in value.items()}
    if isinstance(value, list):
        return tuple(str(item) if isinstance(item, dict) else _hashable(item) for item in value)
    return value


class Numbers(Setting):
    """The settings of a design that are single numbers, with the range that each may have."""

    n: int = Field(1, ge=1, le=10**9)
    p: int = Field(1, ge=1, le=10**9)
    s: int = Field(0, ge=0, le=10**9)
    snr: float = Field(1.0, ge=1e-30, le=1e30)
    intercept: float = Field(0.0, ge=-1e30, le=1e30)
    quantile: float = Field(0.5, gt=0, lt=1)
    rounding: float = Field(0.0, ge=0, le=1e30)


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
        return keys | {"size": self.size.as_dict()} if isinstance(self.size, Distribution) else keys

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
        sizes = self.size.draw(rng, shape) if isinstance(self.size, Distribution) else self.size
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


class Penalty(Setting):
    """How a design sets λ, and whether the penalty is added to the mean or the summed loss."""

    constant: float | None = Field(default=None, ge=0, le=1e30)
    value: float | None = Field(default=None, ge=0, le=1e30)
    rule: Literal["theorem"] | None = None
    loss: Literal["mean", "sum"] = "mean"

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if [self.constant, self.value, self.rule].count(None) != 2:
            raise ValueError("needs exactly one of constant, value and rule")
        return self

    def on_mean_loss(self, n: int, p: int, bound: float) -> float:
        """Return λ, scaled for a penalty that is added to the mean loss and not to the sum.

        `bound` is a bound on |x_ij|, which only the rule `theorem` uses.
        """
        if self.constant is not None:
            lam = self.constant * math.sqrt(math.log(p) / n)
        else:
            lam = theorem_penalty(n, p, bound) if self.value is None else self.value
        return lam / n if self.loss == "sum" else lam


def theorem_penalty(n: float, p: int, bound: float) -> float:
    """Return the least λ that Müller and van de Geer's theorem allows, if |x_ij| ≤ `bound`.

    In their notation it is 4·λ(t) at t = 2 log p.
    """
    t = 2 * math.log(p)
    return 4 * bound * (4 * math.sqrt(2 * math.log(2 * p) / n) + math.sqrt(8 * t / n))


# The class that holds each group of settings, by its key in a config.
GROUPS: dict[str, type[Setting]] = {
    "censoring": Censoring,
    "noise": Noise,
    "predictors": Predictors,
    "coefficients": Coefficients,
    "penalty": Penalty,
}
