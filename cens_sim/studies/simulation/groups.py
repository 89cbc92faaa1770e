"""The config's sections `noise` and `censoring`, and what they have in common with `predictors`.

Each section holds a distribution, whose name and parameters stand among the section's own keys, as
in `censoring: {distribution: normal, sd: 2, side: right}`. Some of those keys take an expression in
the predictors, such as `1 + 0.5 * x1**2`, in place of a number.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import AfterValidator, Discriminator, Field, Tag, field_validator, model_validator

from cens_sim import expressions
from cens_sim.model.arrays import Floats, Shape
from cens_sim.settings import Setting
from cens_sim.studies.simulation.distributions import (
    ClosedForm,
    Constant,
    Distribution,
    Normal,
    NotNegative,
    Number,
)

Columns = Mapping[int, Floats]  # the values of some predictors, by their position from 0


def _checked_expression(text: str) -> str:
    """Return an expression with its spacing tidied, or raise an error that shows its fault."""
    try:
        return " ".join(_parsed(text).text.split())
    except expressions.ExpressionError as error:
        cause, *caret = str(error).split("\n")
        if cause.startswith("there is no column"):
            cause = f"{cause.partition(';')[0]}; the predictors are x1, x2, … up to p"
        if text.count("(") > text.count(")"):
            cause += "; in YAML, an expression that has a comma needs quotes"
        raise ValueError("\n".join([cause, *caret])) from None


def is_number(value: object) -> bool:
    """Say whether a value is meant as a number, even if it is quoted or has a decimal comma."""
    if not isinstance(value, str):
        return not isinstance(value, dict | Setting)
    return bool(re.fullmatch(r"(?i)\s*[-+]?([\d_.,]+(e[-+]?\d+)?|nan|inf|infinity)\s*", value))


_Expression = Annotated[str, AfterValidator(_checked_expression), Tag("expression")]
_number_or_expression = Discriminator(
    lambda value: "expression" if isinstance(value, str) and not is_number(value) else "number"
)
_NumberOrExpression = Annotated[
    Annotated[Number, Tag("number")] | _Expression, _number_or_expression
]
_NotNegativeOrExpression = Annotated[
    Annotated[NotNegative, Tag("number")] | _Expression, _number_or_expression
]


class Group(Setting):
    """A section of a config, such as `noise`, whose keys include those of a distribution.

    A subclass with a `NAME` is chosen by writing that name in place of a distribution's.
    """

    TAG = "distribution"
    EXPRESSIONS: ClassVar[tuple[str, ...]] = ()  # the keys that may hold an expression
    # The parameters that this group gives a distribution, by its name, where a config gives none.
    DEFAULT_PARAMETERS: ClassVar[dict[str, dict[str, float]]] = {}

    distribution: Distribution = Normal()

    @classmethod
    def from_dict(cls, keys: dict[str, Any]) -> Self:
        if keys[cls.TAG] in cls.forms():
            return super().from_dict(keys)
        own = {key: keys[key] for key in keys.keys() & cls.model_fields.keys() - {cls.TAG}}
        parameters = {key: value for key, value in keys.items() if key not in own}
        parameters = cls.default_parameters(keys[cls.TAG], parameters) | parameters
        return cls(distribution=Distribution.from_dict(parameters), **own)

    @classmethod
    def default_parameters(cls, name: str, given: Mapping[str, object]) -> dict[str, float]:
        """Return the default parameters of the named distribution in this section of a config.

        There are none if `loc` or `scale` is `given`, since SciPy's defaults then hold.
        """
        return {} if given.keys() & {"loc", "scale"} else cls.DEFAULT_PARAMETERS.get(name, {})

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        """Return this section of a config, such as `noise`, as a dict of its keys.

        Without `defaults`, keys at their default are left out and expressions lose their spacing
        and case. That form identifies stored fits, so equal settings must give equal dicts.
        """
        own = self.model_dump(exclude={self.TAG}, exclude_none=True, exclude_defaults=not defaults)
        parameters = {self.TAG: self.NAME} if self.NAME else self.distribution.as_dict()
        name = parameters.pop(self.TAG)
        if not defaults:
            usual = self.default_parameters(name, parameters)
            parameters = {k: value for k, value in parameters.items() if value != usual.get(k)}
            texts = (key for key in self.EXPRESSIONS if isinstance(own.get(key), str))
            own |= {key: own[key].replace(" ", "").lower() for key in texts}
        return {self.TAG: name} | own | parameters

    @property
    def columns_read(self) -> set[int]:
        """The positions of the predictors that this noise scale or censoring limit depends on."""
        return {j for key in self.EXPRESSIONS for j in columns_in(getattr(self, key))}


class Noise(Group):
    """The noise's distribution and scale: a number, an expression, or None for `snr` to set."""

    EXPRESSIONS = KEEP_CASE = ("scale",)

    scale: _NotNegativeOrExpression | None = None

    @property
    def needs_a_scale(self) -> bool:
        """Whether the config names only a shape, such as `laplace`, and not the noise's size."""
        is_bare = self.distribution.as_dict().keys() <= {"distribution", "df"}
        return is_bare and isinstance(self.distribution, ClosedForm)

    def draw(self, rng: Generator, shape: Shape, tau: float) -> Floats:
        """Draw the noise before it is scaled, shifted so that its τ quantile is zero."""
        return self.distribution.draw(rng, shape) - self.distribution.quantile(tau)

    def row_scales(self, x: Columns) -> Floats:
        """Return each row's factor of the noise's scale: a function of its predictors, or 1."""
        return evaluate_expression(self.scale if isinstance(self.scale, str) else 1.0, x)

    @property
    def sigma(self) -> float | None:
        """The noise's σ when `common_scale` is 1, or None if the rows do not share one."""
        own = None if self.columns_read else self.distribution.sigma
        return own and own * self.row_scales({}).item()

    @property
    def common_scale(self) -> float | None:
        """The noise's scale as a constant, or None if the config gives none.

        It is 1 if the scale is an expression in the predictors, since that is applied row by row.
        """
        return 1.0 if isinstance(self.scale, str) else self.scale


class Heteroscedastic(Noise):
    """Normal noise times exp(x₁/2 − 1/4), which has variance 1 overall if x₁ is standard normal."""

    NAME = "heteroscedastic"

    @property
    def columns_read(self) -> set[int]:
        return super().columns_read | {0}

    def row_scales(self, x: Columns) -> Floats:
        return super().row_scales(x) * np.exp(x[0] / 2 - 1 / 4)


class Censoring(Group):
    """How the limits are drawn, on which side they censor, and whether estimators see them all."""

    EXPRESSIONS = KEEP_CASE = ("shift",)
    # Müller and van de Geer's limits are normal with an SD of 2, which the uniform ones match.
    DEFAULT_PARAMETERS: ClassVar = {
        "normal": {"mean": 0.0, "sd": 2.0},
        "uniform": {"low": -(12**0.5), "high": 12**0.5},
        "constant": {"value": 0.0},
    }

    side: Literal["left", "right"] | None = None  # None is the left
    share: float | None = Field(None, gt=0, lt=1)
    redraw_every: int = Field(1, ge=1, le=10**9)
    shift: _NumberOrExpression | None = None
    hidden: bool | None = None  # None is false

    @field_validator("side", "shift", "hidden")
    @classmethod
    def _omit_the_default(cls, value: object) -> object:
        """Replace a default ("left", or 0) by None, so that to spell it out changes no data."""
        return None if value in ("left", 0) else value

    def draw(self, rng: Generator, shape: Shape) -> Floats:
        """Draw random censoring limits, before any shift by the predictors or to a target share."""
        return self.distribution.draw(rng, shape)

    def row_shifts(self, x: Columns) -> Floats:
        """Return the amount added to each row's censoring limit by `shift`, an expression in x."""
        return evaluate_expression(self.shift or 0.0, x)

    def offset_to_share(self, margins: Floats) -> float:
        """Return what must be added to the limits to censor `share` of these rows.

        A row's margin is its latent response less its limit.
        """
        assert self.share is not None
        return float(np.quantile(margins, 1 - self.share if self.side == "right" else self.share))

    @property
    def block(self) -> int:
        """How many successive replicates share one random draw of the limits."""
        return 1 if isinstance(self.distribution, Constant) else self.redraw_every


class SampleQuantile(Censoring):
    """One limit in each replicate, which censors `share` of that replicate's own rows."""

    NAME = "sample_quantile"

    distribution: Distribution = Constant(value=0)
    share: float = Field(gt=0, lt=1)

    @model_validator(mode="after")
    def _is_not_drawn(self) -> Self:
        if self.redraw_every != 1:
            raise ValueError("redraw_every has no meaning for a limit that each replicate sets")
        return self


class Uncensored(Censoring):
    """No row has a limit."""

    NAME = "none"

    distribution: Distribution = Constant(value=0)

    @model_validator(mode="after")
    def _has_no_limits(self) -> Self:
        for key in "share", "shift":
            if getattr(self, key) is not None:
                raise ValueError(f"{key} has no meaning when the distribution is none")
        return self

    def draw(self, rng: Generator, shape: Shape) -> Floats:
        return np.full(shape, np.inf if self.side == "right" else -np.inf)


def columns_in(value: float | str | None) -> set[int]:
    """Return the positions of the predictors that an expression reads. A number reads none."""
    names = _parsed(value).columns if isinstance(value, str) else ()
    return {int(name[1:]) - 1 for name in names}


def evaluate_expression(value: float | str, x: Columns) -> Floats:
    """Return an expression's value in each row. A number is the same in all of them."""
    if not isinstance(value, str):
        return np.array(value)
    return _parsed(value)({f"x{j + 1}": column for j, column in x.items()})


@lru_cache(maxsize=256)
def _parsed(text: str) -> expressions.Expression:
    named = re.findall(r"\bx[1-9][0-9]{0,9}\b", text.lower())
    return expressions.parse(text, ["x1", "x2", "x3", *named])
