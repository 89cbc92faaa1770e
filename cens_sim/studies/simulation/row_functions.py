"""Settings that are functions of a row's predictors, written as in `1 + 0.5 * x1**2`."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Discriminator, Tag

from cens_sim import expressions
from cens_sim.model.arrays import Floats
from cens_sim.settings import Setting
from cens_sim.studies.simulation.distributions import NotNegative, Number
from cens_sim.studies.simulation.notation import formula, numeral

Columns = Mapping[int, Floats]  # the values of some predictors, by their position from 0
_PREDICTOR = "x[1-9][0-9]{0,9}"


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


RowFunction = Annotated[str, AfterValidator(_checked_expression)]
_Expression = Annotated[RowFunction, Tag("expression")]
_number_or_expression = Discriminator(
    lambda value: "expression" if isinstance(value, str) and not is_number(value) else "number"
)
NumberOrExpression = Annotated[
    Annotated[Number, Tag("number")] | _Expression, _number_or_expression
]
NotNegativeOrExpression = Annotated[
    Annotated[NotNegative, Tag("number")] | _Expression, _number_or_expression
]


def position_of(name: str) -> int | None:
    """Return the position from 0 of the predictor x1, x2 …, or None if that is no such name."""
    return int(name[1:]) - 1 if re.fullmatch(_PREDICTOR, name) else None


def columns_in(value: float | str | None) -> set[int]:
    """Return the positions of the predictors that an expression reads. A number reads none."""
    names = _parsed(value).columns if isinstance(value, str) else ()
    return {int(name[1:]) - 1 for name in names}


def evaluate_expression(value: float | str, x: Columns) -> Floats:
    """Return an expression's value in each row. A number is the same in all of them."""
    if not isinstance(value, str):
        return np.array(value)
    return _parsed(value)({f"x{j + 1}": column for j, column in x.items()})


def as_formula(value: float | str, as_factor: bool = False) -> str:
    """Write a number or an expression as a formula, for a description."""
    return formula(_parsed(value), as_factor) if isinstance(value, str) else numeral(value)


def without_spacing(text: str) -> str:
    """Return an expression in the form that is hashed, so that to respace it changes no data."""
    return text.replace(" ", "").lower()


@lru_cache(maxsize=1024)
def _parsed(text: str) -> expressions.Expression:
    named = re.findall(rf"\b{_PREDICTOR}\b", text.lower())
    return expressions.parse(text, ["x1", "x2", "x3", *named])
