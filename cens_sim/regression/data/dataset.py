"""From a table, and the options that say what it means, to the arrays that are fitted.

What is assumed on the way is said in a note, and what may make the answer wrong in a warning.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from cens_sim.errors import InputError
from cens_sim.messages import Messages
from cens_sim.model.arrays import Floats, Ints
from cens_sim.model.response import Response
from cens_sim.regression.data import checks
from cens_sim.regression.data.censoring import (
    Censoring,
    Given,
    kept_response,
    logged,
    read_response,
)
from cens_sim.regression.data.choices import Choices as Choices
from cens_sim.regression.data.design import MatrixSpec, Predictor
from cens_sim.regression.data.flags import Flag
from cens_sim.regression.data.formula import ParsedFormula
from cens_sim.regression.data.predictors import as_predictor, default_predictors
from cens_sim.regression.data.rows import complete_rows, read_clusters, weighted_rows
from cens_sim.regression.data.terms import ColumnTerms, FormulaTerms
from cens_sim.tables.read import Source, read_table
from cens_sim.tables.spelling import DECIMAL, Kind, classify, plain
from cens_sim.tables.table import Table


@dataclass(frozen=True, eq=False)
class Dataset:
    """The arrays of a fit, and how they were made from a table.

    Attributes:
        response: On the scale of the fit, with its weights and clusters.
        rows: The number that each fitted row has in the source. A DataFrame's are counted from 1.
        weights: The name of the column of weights, of either kind.
        cluster: The name of the column of clusters.
        scale: How to build the model matrix of log σ, if that has a model.
        scale_X: Its matrix. Like X, it has no column for the intercept.
    """

    design: MatrixSpec
    censoring: Censoring
    X: Floats
    response: Response
    rows: Ints
    weights: str | None = None
    cluster: str | None = None
    scale: MatrixSpec | None = None
    scale_X: Floats | None = None

    @property
    def names(self) -> list[str]:
        """The names of the columns of X."""
        return self.design.names

    @property
    def predictors(self) -> tuple[Predictor, ...]:
        return self.design.predictors


def load_dataset(source: Source, choices: Choices, messages: Messages) -> Dataset:
    """Read a file or a DataFrame, and make the arrays that the options ask for."""
    table = read_table(
        source,
        choices.known_column,
        sheet=choices.sheet,
        decimal=choices.decimal,
        messages=messages,
    )
    formula = None if choices.formula is None else ParsedFormula(choices.formula, table.columns)
    censoring = _censoring(table, choices, formula)
    weights = _weights_column(table, choices, censoring)
    cluster = None if choices.cluster is None else table.find(choices.cluster, "--cluster")
    excluded = {table.find(name, "--exclude") for name in choices.exclude}
    claimed = excluded.union(censoring.columns)
    unclaimed = [name for name in table.columns if name not in claimed]

    recorded = read_response(table, censoring)
    checks.check_flags(table, censoring, recorded, unclaimed, choices.states_a_model)
    others = [name for name in unclaimed if name not in (weights, cluster)]
    categorical = _find_columns(table, "--categorical", choices.categorical, censoring)
    if formula:
        terms = _formula_terms(table, formula, censoring, others, categorical)
    else:
        terms = _column_terms(table, choices, censoring, others, categorical, excluded)
    scale_terms = _scale_terms(table, choices, censoring, categorical)

    missing = recorded.missing | terms.missing | (scale_terms.missing if scale_terms else {})
    missing |= {name: table.use(name).missing for name in (weights, cluster) if name}
    kept = complete_rows(table, censoring, recorded, missing, choices.drop_incomplete)
    if weights:
        kept = weighted_rows(table, weights, kept)
    response = kept_response(table, censoring, recorded, kept)
    side_is_given = not (choices.side is None and choices.lower is None and choices.upper is None)
    checks.check_response(table, censoring, response, kept, side_is_given=side_is_given)
    checks.check_predictors(table, terms, recorded.written, response, kept)

    if censoring.log:
        response = logged(table, censoring, response, kept)
    if weights:
        sizes, is_survey = table.numbers(weights)[kept], choices.sampling_weights is not None
        sizes /= sizes.mean() if is_survey else 1
        response = replace(response, weights=sizes, sampling_weights=is_survey)
    response = replace(response, clusters=read_clusters(table, cluster, kept) if cluster else None)

    # Now only the terms hold the predictors' numbers, and they free each column as X takes it.
    del recorded, missing
    table.columns.clear()
    design, X = terms.fit(kept)
    if not formula and not design.names:
        raise table.error("no column is left to serve as a predictor; --formula '~ 1' fits none")
    scale, scale_X = scale_terms.fit(kept) if scale_terms else (None, None)
    if scale and not (scale.names and scale.intercept):
        raise InputError("--scale needs a column that varies, and always has an intercept")
    rows = table.rows if kept.all() else table.rows[kept]
    return Dataset(design, censoring, X, response, rows, weights, cluster, scale, scale_X)


def _censoring(table: Table, choices: Choices, formula: ParsedFormula | None) -> Censoring:
    """Work out from the options which columns hold the response, its limits and indicators.

    The side of censoring is settled too.
    """
    log = choices.log or bool(formula and formula.log)
    name = _response_name(choices, formula)
    if choices.between:
        low, high = (table.find(end, "--between") for end in choices.between)
        if low == high:
            raise InputError(f"--between needs two different columns, not '{low}' twice")
        return Censoring(f"{low} to {high}", log=log, between=(low, high))
    response = table.find(name, "--response")
    limit, lower, upper = (
        _parse_limit(table, f"--{option}", getattr(choices, option), response)
        for option in ("limit", "lower", "upper")
    )
    censored, event, below, above = (
        _find_flag(table, option, getattr(choices, option), response)
        for option in ("censored", "event", "below", "above")
    )
    side: Literal["left", "right", "both"]
    if lower is not None or upper is not None:
        side = "left" if upper is None else "right" if lower is None else "both"
    else:
        side = _censored_side(table, choices, response, censored or event)
        lower, upper = (limit, None) if side == "left" else (None, limit)
    return Censoring(response, side, lower, upper, censored or event, log, below, above)


def _response_name(choices: Choices, formula: ParsedFormula | None) -> str:
    """Return the response's name, having checked that it is given in exactly one way."""
    left_side = formula.response if formula else None
    if left_side is not None and choices.between:
        raise InputError("with --between, a formula has no left side, as in '~ depth + ph'")
    if left_side is not None and choices.response is not None:
        raise InputError("the formula's left side is the response, so leave out --response")
    if left_side is None and choices.response is None and not choices.between:
        raise InputError("--formula needs the response on its left side, as in 'lead ~ depth'")
    return left_side or choices.response or ""


def _find_flag(table: Table, option: str, text: str | None, response: str) -> Flag | None:
    """Return the censoring indicator that an option such as `--censored` names, if it is given."""
    if text is None:
        return None
    flag = Flag.parse(table, option, text)
    if flag.column == response and flag.marks is None:
        raise table.error(
            f"{flag.option} names the response itself; give its marks too, as in '{response}=ND'"
        )
    return flag


def _censored_side(
    table: Table, choices: Choices, response: str, flag: Flag | None
) -> Literal["left", "right"]:
    """Return the side of censoring: as the options say, or else as cells like <0.05 show.

    Failing both, it is the right if `--event` is given, and otherwise the left.
    """
    column = table.columns[response]
    marks = [(response, column.where(Kind.BELOW), column.where(Kind.ABOVE))]
    if flag:
        flagged = flag.read(table)
        marks.append((flag.column, flagged.below, flagged.above))
    any_below = any(below.any() for _, below, _ in marks)
    any_above = any(above.any() for _, _, above in marks)
    if choices.side:
        is_right = choices.side == "right"
    elif choices.below or choices.above:
        is_right = not choices.below
    else:
        is_right = not any_below and (any_above or choices.event is not None)
        if flag and is_right and not any_above and checks.is_named_as_detect(flag.column):
            table.messages.warn(
                f"--event takes the other rows as right-censored. If '{flag.column}' marks the "
                "results that were detected, give --side left."
            )
    if choices.side or choices.limit is not None:
        side, other = ("right", "left") if is_right else ("left", "right")
        cause = f"is censored on the {other}, but the fit's side is {side}. For both sides, "
        if choices.limit is None:
            cause += "leave out --side"
        else:
            cause += f"give {'--upper' if is_right else '--lower'} in place of --limit"
            cause += ", and leave out --side" if choices.side else ""
        for name, below, above in marks:
            table.refuse(name, below if is_right else above, cause)
    return "right" if is_right else "left"


def _parse_limit(table: Table, option: str, given: Given, response: str) -> Given:
    """Read the value of an option such as `--limit`, as a column's name or else a number."""
    if given is None:
        return None
    if isinstance(given, str):
        kind = classify(text := given.strip())
        marks = [mark for mark in DECIMAL if kind & DECIMAL[mark] and not kind & Kind.MARKED]
        if table.has(given) or not marks:
            if (name := table.find(given, option)) == response:
                raise table.error(f"{option} and --response name the same column, '{response}'")
            return name
        numbers = {mark: float(plain(text, mark)) for mark in marks}
        if table.decimal not in numbers and "," in text and len(numbers) > 1:
            raise InputError(
                f"{option} {text} may be {numbers['.']:g} or {numbers[',']:g}; write one"
            )
        given = numbers.get(table.decimal or "", numbers[marks[0]])
    if not math.isfinite(given):
        raise InputError(f"{option} must be a finite number or a column, not {given}")
    return float(given)


def _find_columns(
    table: Table, option: str, names: Iterable[str], censoring: Censoring
) -> list[str]:
    """Find the columns that an option names, none of which may belong to the response."""
    found, reserved = [table.find(name, option) for name in names], censoring.columns
    if clashes := [name for name in found if name in reserved]:
        raise InputError(f"{option}: '{clashes[0]}' is the response, its limit or its flag")
    return list(dict.fromkeys(found))


def _weights_column(table: Table, choices: Choices, censoring: Censoring) -> str | None:
    options = {"--weights": choices.weights, "--sampling-weights": choices.sampling_weights}
    for option, name in options.items():
        if name is not None:
            return _find_columns(table, option, [name], censoring)[0]
    return None


def _column_terms(
    table: Table,
    choices: Choices,
    censoring: Censoring,
    others: list[str],
    categorical: list[str],
    excluded: set[str],
) -> ColumnTerms:
    """Return the predictors that `--predictors` names, or else those of `others` that suit."""
    declared = set(categorical)
    if choices.predictors is None:
        names = default_predictors(table, others, declared)
    else:
        names = _find_columns(table, "--predictors", choices.predictors, censoring)
    chosen = (name for name in names if name not in excluded)
    return ColumnTerms(table, [as_predictor(table, name, name in declared) for name in chosen])


def _formula_terms(
    table: Table,
    formula: ParsedFormula,
    censoring: Censoring,
    others: list[str],
    categorical: list[str],
) -> ColumnTerms:
    """Return the formula's terms, in which a `.` stands for the columns of `others` that suit."""
    dot = default_predictors(table, others, set(categorical)) if formula.has_dot else []
    return FormulaTerms(table, formula, censoring.outcomes, dot, set(categorical))


def _scale_terms(
    table: Table, choices: Choices, censoring: Censoring, categorical: list[str]
) -> ColumnTerms | None:
    """Return the predictors of the errors' log scale, from `--scale`, or None without it."""
    if not choices.scale:
        return None
    text = ", ".join(choices.scale)  # a list is split at commas, also at those of bs(x, df=4)
    if all(map(table.has, choices.scale)) or not any(sign in text for sign in "~(+*:"):
        names = _find_columns(table, "--scale", choices.scale, censoring)
        return ColumnTerms(
            table, [as_predictor(table, name, name in categorical) for name in names]
        )
    formula = ParsedFormula(f"~ {text.removeprefix('~').strip()}", table.columns, "--scale")
    return FormulaTerms(table, formula, censoring.outcomes, (), set(categorical))
