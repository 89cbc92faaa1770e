"""The options of fitting and of predicting, each declared once with its type, check and help.

The command's flags and the arguments in the Python docstrings are made from these declarations.
`--help` imports this file, so a check that needs NumPy imports it only when it runs.
"""

# ruff: noqa: RUF009 - each default below is a dataclass field, made by a declaration

import csv
import math
import os
import textwrap
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

from cens_sim.errors import InputError, suggest
from cens_sim.files import user_path
from cens_sim.messages import Message, Option, as_keywords

if TYPE_CHECKING:
    from cens_sim.estimators.protocol import Estimator

# Distributions of a positive response, each with the distribution of the errors after a log.
LOG_FORMS = {
    "lognormal": "normal",
    "loglogistic": "logistic",
    "weibull": "extreme",
    "exponential": "standard-extreme",
}

KEPT_COMMA = "\x1f"  # stands for a comma in brackets while a list is split

Function = TypeVar("Function", bound=Callable[..., Any])


def split_names(text: str) -> list[str]:
    """Split a list such as `A,B`, but not at a comma in double quotes or in `bs(a, df=4)`."""
    text, opened = text.replace("\n", " "), []
    for place, sign in enumerate(text):
        if sign == "(":
            opened.append(place)
        elif sign == ")" and opened:
            start = opened.pop()
            text = text[:start] + text[start:place].replace(",", KEPT_COMMA) + text[place:]
    names = next(csv.reader([text], skipinitialspace=True), [])
    return [name.replace(KEPT_COMMA, ",").strip() for name in names if name.strip()]


# A check takes the option's name, and its value from Python or its text from the command line. It
# returns the value in the option's own type, or raises an error.


def _must_be(name: str, wanted: str, given: object) -> InputError:
    shown = repr(given) if isinstance(given, str | Real) else type(given).__name__
    template = "{named} must be {wanted}, not {shown:.60}"
    return InputError(Message(template, named=Option.named(name), wanted=wanted, shown=shown))


def _number(wanted: str, allows: Callable[[float], bool]) -> Callable[[str, Any], float]:
    def check(name: str, given: Any) -> float:
        try:
            number = float(given)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not allows(number):
            raise _must_be(name, wanted, given)
        return number

    return check


_probability = _number("between 0 and 1, like 0.9", lambda number: 0 < number < 1)
_amount = _number("a number, 0 or more", lambda number: number >= 0)
_finite = _number("a number", math.isfinite)
_strength = _number(
    "cv, or a number that is not negative such as 0.05", lambda number: 0 <= number < math.inf
)


def _several(check: Callable[[str, Any], float]) -> Callable[[str, Any], tuple[float, ...]]:
    def check_each(name: str, given: Any) -> tuple[float, ...]:
        values = given.split(",") if isinstance(given, str) else given
        values = values if isinstance(values, Iterable) else [values]
        return tuple(dict.fromkeys(check(name, value) for value in values))

    return check_each


def _one_of(wanted: str, *words: str) -> Callable[[str, Any], str]:
    def check(name: str, given: Any) -> str:
        if not isinstance(given, str) or given.lower() not in words:
            raise _must_be(name, wanted, given)
        return given.lower()

    return check


def _text(name: str, given: Any) -> str:
    if not isinstance(given, str):
        raise _must_be(name, "a string", given)
    return given


def _column(name: str, label: Any) -> str:
    """Return a column's name. A DataFrame's label may be a number, a date or a tuple."""
    if not isinstance(label, Hashable):
        raise _must_be(name, "the name of a column", label)
    if isinstance(label, tuple):  # NumPy's numbers are spelt with their type there
        label = tuple(part.item() if hasattr(part, "item") else part for part in label)
    return str(label)


def _columns(name: str, given: Any) -> list[str]:
    if isinstance(given, str):
        return split_names(given)
    if not isinstance(given, Iterable):
        raise _must_be(name, "a list of names", given)
    return [_column(name, label) for label in given]


def _limit(name: str, given: Any) -> float | str:
    if not isinstance(given, str | tuple | Real):
        raise _must_be(name, "a number or a column's name", given)
    return float(given) if isinstance(given, Real) else _column(name, given)


def _path(name: str, given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise _must_be(name, "the name of a file", given)
    return user_path(given)


def _seed(name: str, given: Any) -> int:
    if not str(given).isdecimal():
        raise _must_be(name, "a whole number, 0 or more", given)
    return int(given)


def _penalty(name: str, given: Any) -> float | str:
    return "cv" if str(given).strip().lower() == "cv" else _strength(name, given)


def _distribution(name: str, given: Any) -> str:
    from cens_sim.model.distributions import DISTRIBUTIONS, find_distribution

    spelling = str(given).strip().lower().replace("log-", "log")
    if spelling in LOG_FORMS:
        return spelling
    if spelling.partition(":")[0].strip() not in DISTRIBUTIONS:
        advice = suggest(given, [*DISTRIBUTIONS, *LOG_FORMS])
        raise InputError(Message("{option.distribution}: ") + f"unknown name '{given}'; {advice}")
    return find_distribution(spelling).name


def find_method(name: str, method: Any) -> "Estimator":
    """Return the estimator that a name, an object or a function stands for."""
    from cens_sim.estimators.registry import as_estimator

    try:
        estimator = as_estimator(method)
    except InputError as error:
        raise InputError(Message("{option.method}: ") + error.args[0]) from None
    if estimator.traits.needs_truth:
        cause = "{chosen} needs the true support, which only a study has"
        raise InputError(Message(cause, chosen=Option.named(name, estimator.name)))
    return estimator


class ValueKind(NamedTuple):
    """What an option takes: its placeholder in `--help`, and its check. A switch has none."""

    placeholder: str | None
    check: Callable[[str, Any], Any]
    default: Any = None


SWITCH = ValueKind(None, lambda _, given: bool(given), False)
COLUMN = ValueKind("COLUMN", _column)
COLUMNS = ValueKind("A,B", _columns)
MARKS = ValueKind("COLUMN[=A,B]", _column)
LIMIT = ValueKind("NUMBER|COLUMN", _limit)
FILE = ValueKind("FILE", _path)
LEVEL = ValueKind("L", _probability)
QUANTILES = ValueKind("P,Q", _several(_probability), ())
DECIMAL_MARK = ValueKind("[.|,]", _one_of("a point or a comma", ".", ","))
SHEET = ValueKind("NAME", lambda _, given: str(given))


class Declaration(NamedTuple):
    """One option: the section of `--help` that lists it, its kind of value, and its help."""

    section: str
    kind: ValueKind
    help: Message
    alias: str | None


def _section(heading: str) -> Callable[..., Any]:
    """Return a function that declares the options which `--help` lists under this heading."""

    def declare(kind: ValueKind, words: str, alias: str | None = None) -> Any:
        declaration = Declaration(heading, kind, Message(words), alias)
        return field(default=kind.default, metadata={"declaration": declaration})

    return declare


terms = _section("The response and the predictors")
censoring = _section("Which rows are censored (results like <0.05 need none of these)")
rows = _section("The rows and the file")
model = _section("The model")
inference = _section("Standard errors")
predicted = _section("What to predict")
output = _section("Output")


@dataclass(frozen=True)
class DeclaredOptions:
    """Options by their Python keywords. One that was not given is None, False or empty."""

    @classmethod
    def declarations(cls) -> dict[str, Declaration]:
        return {option.name: option.metadata["declaration"] for option in fields(cls)}

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        return {option.name: option.default for option in fields(cls)}

    @classmethod
    def of(cls, /, **given: Any) -> Self:
        """Check and convert the options as a user gave them. No data are needed for this."""
        checked = {}
        for name, declared in cls.declarations().items():
            if (value := given.get(name)) is not None:
                checked[name] = declared.kind.check(name, value)
            if declared.alias and (value := given.get(declared.alias)) is not None:
                if name in checked:
                    raise _not_both(name, declared.alias, "they are one option")
                checked[name] = declared.kind.check(name, value)
        return cls(**checked)

    @classmethod
    def documenting(cls, function: Function) -> Function:
        """Put the help of a function's options in place of `{options}` in its docstring."""
        code, voice = function.__code__, as_keywords(cls.defaults())
        helps = {name: option.help.worded(voice) for name, option in cls.declarations().items()}
        helps |= {d.alias: f"The same as `{n}`." for n, d in cls.declarations().items() if d.alias}
        keywords = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        entries = "\n".join(f"{name}: {helps[name]}" for name in keywords if name in helps)
        if function.__doc__:
            before, _, after = function.__doc__.partition("{options}")
            indent = before.rpartition("\n")[2]
            function.__doc__ = before + textwrap.indent(entries, indent).lstrip() + after
        return function


def _not_both(first: str, second: str, reason: str) -> InputError:
    return InputError(
        Message(
            "give {first} or {second}, not both: {reason}",
            first=Option.named(first),
            second=Option.named(second),
            reason=reason,
        )
    )


# Each entry is an option, the options that cannot be given with it, and the reason.
_EXCLUSIVE = (
    ("censored", ["event"], "each is the other's opposite"),
    (
        "below",
        ["censored", "event", "side"],
        "the first says which rows are censored, and the side",
    ),
    (
        "above",
        ["censored", "event", "side"],
        "the first says which rows are censored, and the side",
    ),
    ("weights", ["sampling_weights"], "the first counts rows, and the second is a survey's"),
    ("formula", ["predictors"], "the formula names the predictors"),
    (
        "between",
        ["response", "limit", "side", "lower", "upper", "censored", "event", "below", "above"],
        "the two ends say all that is known of each value",
    ),
)


@dataclass(frozen=True)
class FitOptions(DeclaredOptions):
    """The options of `cens-sim fit` and of `fit_data`."""

    response: str | None = terms(COLUMN, "The censored column. Its cells may read like <0.05.")
    limit: float | str | None = censoring(
        LIMIT, "A number or a column. Unless rows are marked, those equal to it are censored."
    )
    side: str | None = censoring(
        ValueKind("[left|right]", _one_of("left or right", "left", "right")),
        "The side that is censored. By default the marks decide, and otherwise it is the left.",
    )
    lower: float | str | None = censoring(
        LIMIT, "A floor, in place of {option.limit} and {option.side}."
    )
    upper: float | str | None = censoring(LIMIT, "A cap, with or without {option.lower}.")
    clip: bool = censoring(SWITCH, "Censor the values that lie beyond a limit, at that limit.")
    censored: str | None = censoring(
        MARKS, "The column that marks the censored rows, or column=A,B to name its marks."
    )
    event: str | None = censoring(MARKS, "Marks the rows that are not right-censored.")
    below: str | None = censoring(
        MARKS, "Marks the left-censored rows, where both sides have some."
    )
    above: str | None = censoring(MARKS, "Marks the right-censored rows, likewise.")

    formula: str | None = terms(
        ValueKind("FORMULA", _text),
        'The response and the terms at once, like "log(y) ~ a * b + bs(c, df=4)".',
    )
    between: Sequence[str] | None = terms(
        ValueKind("LOW,HIGH", _columns),
        "Two columns between which each value lies, in place of {option.response}.",
    )
    log: bool = terms(SWITCH, "Take natural logs of the response and its limits.")
    predictors: Sequence[str] | None = terms(
        COLUMNS, "The columns to fit. By default, all others but identifiers."
    )
    exclude: Sequence[str] = terms(COLUMNS._replace(default=()), "Columns that are not predictors.")
    categorical: Sequence[str] = terms(
        COLUMNS._replace(default=()), "Columns of codes, not amounts. Text needs no mention."
    )

    weights: str | None = rows(COLUMN, "Counts: a row of weight 2 counts as two rows.")
    sampling_weights: str | None = rows(COLUMN, "Survey weights. Standard errors are then robust.")
    drop_incomplete: bool = rows(SWITCH, "Leave out the rows with a missing value.")
    decimal: str | None = rows(DECIMAL_MARK, "The decimal mark, where the file leaves it open.")
    sheet: str | None = rows(SHEET, "The sheet, in a workbook with several.")

    method: "Estimator | None" = model(
        ValueKind("NAME", find_method),
        "Tobit, Tobit-lasso, Tobit-SCAD, Tobit-select, t-select, CL, CL-local, CL-cv, adaptive-CL, "
        "Peng-Huang, Three-step, NL or RL.",
    )
    distribution: str | None = model(
        ValueKind("NAME", _distribution),
        "Of a Tobit's errors: normal, logistic, extreme, or t (4 degrees of freedom, or like "
        "t:2.5). lognormal, loglogistic and weibull are the first three after a log, and "
        "exponential is the Weibull with σ = 1.",
    )
    scale: Sequence[str] | None = model(
        COLUMNS, "Let the log of the errors' scale be linear in these columns."
    )
    quantile: Sequence[float] = model(
        QUANTILES._replace(placeholder="T[,U]"),
        "The quantile to fit, or several for a fit at each. By default it is the median, or for a "
        "likelihood the quantile at which its errors are zero.",
    )
    lam: float | str | None = model(
        ValueKind("NUMBER|cv", _penalty),
        "The penalty, or cv to choose it by cross-validation, as a penalised method does unasked.",
    )
    unpenalised: Sequence[str] | None = model(
        COLUMNS, "Terms that a penalised or selecting method keeps, unshrunk.", alias="unpenalized"
    )
    budget: float | None = model(
        ValueKind("WORK", _amount), "The work allowed for CL's search; 3e9 by default."
    )

    intervals: bool = inference(SWITCH, "Add standard errors, p-values and confidence intervals.")
    level: float | None = inference(LEVEL, "The confidence level; 0.95 by default.")
    robust: bool = inference(SWITCH, "Use sandwich standard errors for a Tobit.")
    cluster: str | None = inference(COLUMN, "Groups the rows that are not independent.")
    targets: Sequence[str] | None = inference(
        COLUMNS, "The terms to give intervals for. By default all, or those that were selected."
    )
    seed: int | None = inference(ValueKind("S", _seed), "The seed of the bootstrap; 0 by default.")

    table: Path | None = output(FILE, "Write the coefficients as .tex, .md, .html or .csv.")
    plot: Path | None = output(
        FILE, "Draw the intervals, or else the path of λ. Figures are PNG, PDF or SVG."
    )
    diagnostics: Path | None = output(FILE, "Draw the residuals.")
    curves: Path | None = output(
        FILE,
        "Draw the fitted distribution beside an estimate that assumes none, or write them as .csv.",
    )
    by: str | None = output(COLUMN, "Give each group in this column its own {option.curves}.")
    fitted: Path | None = output(FILE, "Write each row's predictions as CSV or Parquet.")
    save: Path | None = output(FILE, "Write the model as JSON, to predict from later.")

    def __post_init__(self) -> None:
        if self.distribution in LOG_FORMS:
            object.__setattr__(self, "log", True)
        for option, others, reason in _EXCLUSIVE:
            for other in others:
                if getattr(self, option) is not None and getattr(self, other) is not None:
                    raise _not_both(option, other, reason)
        for is_wrong, cause in self._conflicts():
            if is_wrong:
                raise InputError(Message(cause))
        for name in ("save", "fitted", "diagnostics", "curves") if self.quantile[1:] else ():
            if getattr(self, name):
                cause = "{named} is for one fit, so give {option.quantile} one value"
                raise InputError(Message(cause, named=Option.named(name)))

    def _conflicts(self) -> list[tuple[object, str]]:
        """Return each rule that several options may break together: whether they do, and why."""
        has_limit, has_lower, has_upper = (
            limit is not None for limit in (self.limit, self.lower, self.upper)
        )
        return [
            (
                self.between is not None and len(self.between) != 2,
                "{option.between} needs two columns, the low end and then the high end",
            ),
            (
                has_limit and (has_lower or has_upper),
                "give {option.limit} and {option.side}, or else {option.lower} and {option.upper}",
            ),
            (
                has_limit and self.below is not None and self.above is not None,
                "with both {option.below} and {option.above}, the limits are {option.lower} and "
                "{option.upper}",
            ),
            (
                self.side and (has_upper if self.side == "left" else has_lower),
                "{option.lower} and {option.upper} say the side, so leave out {option.side}",
            ),
            (
                self.response is None and self.between is None and self.formula is None,
                "name the response with {option.response}, {option.formula} or {option.between}",
            ),
            (
                self.clip and not (has_limit or has_lower or has_upper),
                "{option.clip} needs a limit to clip at; give {option.lower} or {option.upper}",
            ),
            (
                self.by is not None and not self.curves,
                "{option.by} groups the rows of {option.curves}, so give that too. For a slope in "
                "each group, write an interaction such as a * group",
            ),
            (
                self.scale and self.distribution == "exponential",
                "the exponential's scale is fixed at 1, so {option.scale} needs the Weibull",
            ),
        ]

    @property
    def states_a_model(self) -> bool:
        """Whether an option such as `formula` specifies the model, so that λ is 0 by default."""
        return bool(self.formula or self.distribution or self.between or self.scale or self.robust)


@dataclass(frozen=True)
class PredictOptions(DeclaredOptions):
    """The options of `cens-sim predict` and of `FittedModel.predict`."""

    quantiles: Sequence[float] = predicted(
        QUANTILES, "Also predict these quantiles of the response before censoring, like 0.1,0.9."
    )
    exceeds: Sequence[float] = predicted(
        ValueKind("A,B", _several(_finite), ()),
        "Also predict the chance that it is above each of these values, in its own units.",
    )
    average: bool = predicted(SWITCH, "Give one row, of the predictions averaged over the rows.")
    by: str | None = predicted(COLUMN, "Give such a row for each group in this column.")
    intervals: bool = inference(SWITCH, "Add each prediction's standard error and interval.")
    level: float | None = inference(LEVEL, "The confidence level; by default that of the fit.")
    decimal: str | None = rows(DECIMAL_MARK, "The decimal mark, where the file leaves it open.")
    sheet: str | None = rows(SHEET, "The sheet, in a workbook with several.")
    out: Path | None = output(FILE, "The CSV or Parquet file to write, not standard output.")
