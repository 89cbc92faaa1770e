"""The limits at which a simulated response is censored."""

from typing import ClassVar, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, field_validator, model_validator

from cens_sim.errors import InputError
from cens_sim.model.arrays import Floats, Shape
from cens_sim.studies.simulation.distributions import RARE, ConstantLaw, Law
from cens_sim.studies.simulation.groups import Group, describe_redrawing
from cens_sim.studies.simulation.notation import Sentences, numeral
from cens_sim.studies.simulation.row_functions import (
    Columns,
    NumberOrExpression,
    as_formula,
    evaluate_expression,
)

_NO_LOG = "log needs a distribution of positive values"


class CensoringScheme(Group):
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
    shift: NumberOrExpression | None = None
    hidden: bool | None = None  # None is false
    log: bool | None = None  # whether the limit is the log of the value that is drawn

    @field_validator("side", "shift", "hidden", "log")
    @classmethod
    def _omit_the_default(cls, value: object) -> object:
        """Replace a default ("left", or 0) by None, so that to spell it out changes no data."""
        return None if value in ("left", 0) else value

    @model_validator(mode="after")
    def _has_a_log(self) -> Self:
        if self.log and self.NAME:
            raise ValueError(f"log has no meaning when the distribution is {self.NAME}")
        # A distribution that could not be read has been reported, and is absent here.
        is_read = "distribution" in self.model_fields_set
        if self.log and is_read and self.distribution.cdf(np.array(0.0)) > RARE:
            raise ValueError(f"{_NO_LOG}, such as uniform with low: 0 and high: 9")
        return self

    def draw(self, rng: Generator, shape: Shape) -> Floats:
        """Draw random censoring limits, before any shift by the predictors or to a target share."""
        values = self.distribution.draw(rng, shape)
        if self.log and not (values > 0).all():
            raise InputError(f"censoring: {_NO_LOG}, but {values.min():g} was drawn")
        return np.log(values) if self.log else values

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
    def is_calibrated(self) -> bool:
        """Whether a pilot simulation finds a constant to add to the limits of all replicates."""
        return self.share is not None and not self.NAME

    @property
    def block(self) -> int:
        """How many successive replicates share one random draw of the limits."""
        return 1 if isinstance(self.distribution, ConstantLaw) else self.redraw_every

    def describe(self) -> Sentences:
        law, sentences = self.distribution, [self._describe_side()]
        others = [*self._shift_terms, *(["d"] if self.share else [])]
        is_constant = isinstance(law, ConstantLaw)
        first = "log " * bool(self.log) + (numeral(law.quantile(0.5)) if is_constant else "u")
        terms = others if first == "0" and others else [first, *others]
        drawn = "c" if terms == ["u"] else "u"
        if drawn == "u":
            sentences.append(f"Each row’s limit is $c = {' + '.join(terms)}$.")
        if not is_constant:
            what = "its limit $c$" if drawn == "c" else "$u$"
            sentences.append(
                f"Each row draws {what} from {law.describe()}, independently of $x$ and $ε$."
            )
            sentences += describe_redrawing(f"the $n$ values of ${drawn}$", self.redraw_every)
        if self.share:
            sentences.append(
                f"The constant $d$ is calibrated so that ${numeral(100 * self.share)}$% of the "
                "rows are censored on average."
            )
        return [*sentences, self._describe_knowledge()]

    @property
    def _shift_terms(self) -> list[str]:
        text = as_formula(self.shift or 0)
        return [f"({text})" if text.startswith("−") else text] if self.shift else []

    def _describe_side(self) -> str:
        side, function = ("right", "min") if self.side else ("left", "max")
        return f"The response is censored on the {side}, and $y = {function}(y^*, c)$ is recorded."

    def _describe_knowledge(self) -> str:
        if self.hidden:
            return "The limits of the uncensored rows are hidden from the estimators."
        return "The estimators are given every row’s limit."


class SampleQuantile(CensoringScheme):
    """One limit in each replicate, which censors `share` of that replicate's own rows."""

    NAME = "sample_quantile"

    distribution: Law = ConstantLaw(value=0)
    share: float = Field(gt=0, lt=1)

    @model_validator(mode="after")
    def _is_not_drawn(self) -> Self:
        if self.redraw_every != 1:
            raise ValueError("redraw_every has no meaning for a limit that each replicate sets")
        return self

    def describe(self) -> Sentences:
        limit = "All rows have the same limit $c$, the sample quantile of $y^*$"
        if self.shift:
            (shift,) = self._shift_terms
            limit = f"Each row’s limit is $c = {shift} + v$, where $v$ is the sample quantile"
        return [
            self._describe_side(),
            f"{limit} that censors ${numeral(100 * self.share)}$% of that replicate’s rows.",
            self._describe_knowledge(),
        ]


class Uncensored(CensoringScheme):
    """No row has a limit."""

    NAME = "none"

    distribution: Law = ConstantLaw(value=0)

    @model_validator(mode="after")
    def _has_no_limits(self) -> Self:
        for key in "share", "shift":
            if getattr(self, key) is not None:
                raise ValueError(f"{key} has no meaning when the distribution is none")
        return self

    def draw(self, rng: Generator, shape: Shape) -> Floats:
        return np.full(shape, np.inf if self.side == "right" else -np.inf)

    def describe(self) -> Sentences:
        return ["No row is censored, and $y = y^*$ is recorded."]
