"""From a table, and the options that say what it means, to the arrays that are fitted.

What is assumed on the way is said in a note, and what may make the answer wrong in a warning.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from cens_sim.errors import InputError
from cens_sim.messages import Message, Messages, Option
from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.model.response import Response
from cens_sim.regression.data.censoring import (
    Censoring,
    Given,
    kept_response,
    logged,
    read_response,
)
from cens_sim.regression.data.design import MatrixSpec, Predictor
from cens_sim.regression.data.flags import Flag
from cens_sim.regression.data.formula import ParsedFormula, first_column
from cens_sim.regression.data.guesses.evidence import RowEvidence, TableEvidence
from cens_sim.regression.data.guesses.rules import ABOUT_THE_ROWS, ABOUT_THE_TABLE, apply_rules
from cens_sim.regression.data.notes import folded
from cens_sim.regression.data.predictors import as_predictor, default_predictors
from cens_sim.regression.data.rows import complete_rows, read_clusters, weighted_rows
from cens_sim.regression.data.terms import ColumnTerms, FormulaTerms
from cens_sim.regression.options import LOG_FORMS, FitOptions
from cens_sim.tables.read import Source, read_table
from cens_sim.tables.spelling import DECIMAL, Kind, classify, plain
from cens_sim.tables.table import Table
from cens_sim.wording import quoted


@dataclass(frozen=True, eq=False)
class Dataset:
    """The arrays of a fit, and how they were made from a table.

    Attributes:
        response: On the scale of the fit, with its weights and clusters.
        rows: The number that each fitted row has in the source. A DataFrame's are counted from 1.
        table: What is left of the source: the columns that X cannot stand in for, in all rows.
        kept: Which of its rows are fitted.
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
    table: Table
    kept: Flags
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


def load_dataset(source: Source, choices: FitOptions, messages: Messages) -> Dataset:
    """Read a file or a DataFrame, and make the arrays that the options ask for."""
    # A column that the data must have tells the file's header row from any titles above it.
    known = choices.between[0] if choices.between else choices.response
    with folded(messages) as held:
        table = read_table(
            source,
            known or first_column(choices.formula or ""),
            sheet=choices.sheet,
            decimal=choices.decimal,
            messages=held,
        )
        return _as_dataset(table, choices)


def _as_dataset(table: Table, choices: FitOptions) -> Dataset:
    formula = None if choices.formula is None else ParsedFormula(choices.formula, table.columns)
    censoring = _censoring(table, choices, formula)
    weights = _weights_column(table, choices, censoring)
    cluster, by = (
        None if name is None else table.find(name, Option.named(option))
        for option, name in (("cluster", choices.cluster), ("by", choices.by))
    )
    excluded = {table.find(name, Option(exclude=None)) for name in choices.exclude}
    categorical = _find_columns(table, "categorical", choices.categorical, censoring)
    claimed = {*excluded, *censoring.columns, weights, cluster}
    others = [name for name in table.columns if name not in claimed]
    recorded = read_response(table, censoring)

    by_default = formula.has_dot if formula else choices.predictors is None
    defaults = default_predictors(table, others, set(categorical)) if by_default else []
    terms: ColumnTerms
    if formula:
        terms = FormulaTerms(table, formula, censoring.outcomes, defaults, set(categorical))
    else:
        names = _find_columns(table, "predictors", choices.predictors or (), censoring)
        terms = _column_terms(table, defaults + _less_excluded(table, names, excluded), categorical)
    scale_terms = _scale_terms(table, choices, censoring, categorical)
    scale_predictors = scale_terms.predictors if scale_terms else []
    _refuse_excluded(table, terms.predictors, excluded)
    _warn_of_idle_categorical(table, [*terms.predictors, *scale_predictors], categorical)

    named = {predictor.column for predictor in terms.predictors}.difference(defaults)
    facts = table, choices, censoring, recorded, terms, [n for n in others if n not in named]
    apply_rules(ABOUT_THE_TABLE, TableEvidence(*facts))
    missing = recorded.missing | terms.missing | (scale_terms.missing if scale_terms else {})
    missing |= {name: table.use(name).missing for name in (weights, cluster) if name}
    kept = complete_rows(table, censoring, recorded, missing, choices.drop_incomplete)
    if weights:
        kept = weighted_rows(table, weights, kept)
    response = kept_response(table, censoring, recorded, kept)
    if weights:
        sizes, is_survey = table.numbers(weights)[kept], choices.sampling_weights is not None
        sizes /= sizes.mean() if is_survey else 1
        response = replace(response, weights=sizes, sampling_weights=is_survey)
    apply_rules(ABOUT_THE_ROWS, RowEvidence(*facts, kept, response))
    if not response.censored.any():
        _note_no_censoring(table, censoring)
    if censoring.log:
        response = logged(table, censoring, response, kept)
    response = replace(response, clusters=read_clusters(table, cluster, kept) if cluster else None)

    # Now only the terms hold the plain predictors' numbers, and they free each as X takes it.
    del recorded, missing, facts
    needed = {by, *(predictor.column for predictor in scale_predictors)}
    needed |= _columns_behind(formula, defaults, terms.predictors) if formula else set()
    for name in table.columns.keys() - needed:
        del table.columns[name]
    design, X = terms.fit(kept)
    if not formula and not design.names:
        cause = "no column is left to serve as a predictor; {empty} fits none"
        raise table.error(Message(cause, empty=Option(formula="~ 1")))
    scale, scale_X = scale_terms.fit(kept) if scale_terms else (None, None)
    if scale and not (scale.names and scale.intercept):
        raise _error("{option.scale} needs a column that varies, and always has an intercept")
    rows = table.rows if kept.all() else table.rows[kept]
    return Dataset(
        design, censoring, X, response, rows, table, kept, weights, cluster, scale, scale_X
    )


def _error(template: str, **values: Any) -> InputError:
    return InputError(Message(template, **values))


def _censoring(table: Table, choices: FitOptions, formula: ParsedFormula | None) -> Censoring:
    """Work out from the options which columns hold the response, its limits and indicators.

    The side of censoring is settled too.
    """
    log = choices.log or bool(formula and formula.log)
    name = _response_name(choices, formula)
    if choices.log and formula and formula.log:
        note = "The log of '{name}' is taken once, though both the formula and {given} ask for it."
        is_implied = choices.distribution in LOG_FORMS
        given = Option(distribution=choices.distribution) if is_implied else Option(log=True)
        table.messages.note(Message(note, name=name, given=given))
    if choices.between:
        low, high = (table.find(end, Option(between=None)) for end in choices.between)
        if low == high:
            raise _error("{option.between} needs two different columns, not '{low}' twice", low=low)
        return Censoring(f"{low} to {high}", log=log, between=(low, high))
    response = table.find(name, Option(response=None))
    limit, lower, upper = (
        _parse_limit(table, Option.named(option), getattr(choices, option), response)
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
    flag = censored or event
    return Censoring(response, side, lower, upper, flag, log, below, above, clip=choices.clip)


def _response_name(choices: FitOptions, formula: ParsedFormula | None) -> str:
    """Return the response's name, having checked that it is given in exactly one way."""
    left_side = formula.response if formula else None
    if left_side is not None and choices.between:
        raise _error("with {option.between}, a formula has no left side, as in '~ depth + ph'")
    if left_side is not None and choices.response is not None:
        raise _error("the formula's left side is the response, so leave out {option.response}")
    if left_side is None and choices.response is None and not choices.between:
        raise _error("{option.formula} needs the response on its left side, as in 'lead ~ depth'")
    return left_side or choices.response or ""


def _find_flag(table: Table, option: str, text: str | None, response: str) -> Flag | None:
    """Return the censoring indicator that an option such as `censored` names, if it is given."""
    if text is None:
        return None
    flag = Flag.parse(table, option, text)
    if flag.column == response and flag.marks is None:
        cause = "{given} names the response itself; give its marks too, as in '{name}=ND'"
        raise table.error(Message(cause, given=flag.option(), name=response))
    return flag


def _censored_side(
    table: Table, choices: FitOptions, response: str, flag: Flag | None
) -> Literal["left", "right"]:
    """Return the side of censoring: as the options say, or else as cells like <0.05 show.

    Failing both, it is the right if `event` is given, and otherwise the left.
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
    if choices.side or choices.limit is not None:
        side, other = ("right", "left") if is_right else ("left", "right")
        cause = f"is censored on the {other}, but the fit's side is {side}. For both sides, "
        if choices.limit is not None:
            sided = Option.named("upper" if is_right else "lower")
            cause += Message("give {sided} in place of {option.limit}", sided=sided)
            cause += ", and " if choices.side else ""
        if choices.side:
            cause += Message("leave out {option.side}")
        for name, below, above in marks:
            table.refuse(name, below if is_right else above, cause)
    return "right" if is_right else "left"


def _parse_limit(table: Table, option: Option, given: Given, response: str) -> Given:
    """Read the value of an option such as `limit`, as a column's name or else a number."""
    if given is None:
        return None
    if isinstance(given, str):
        kind = classify(text := given.strip())
        marks = [mark for mark in DECIMAL if kind & DECIMAL[mark] and not kind & Kind.MARKED]
        if table.has(given) or not marks:
            if (name := table.find(given, option)) == response:
                cause = "{limit} and {option.response} name the same column, '{name}'"
                raise table.error(Message(cause, limit=option, name=name))
            return name
        numbers = {mark: float(plain(text, mark)) for mark in marks}
        if table.decimal not in numbers and "," in text and len(numbers) > 1:
            readings = f"{text} may be {numbers['.']:g} or {numbers[',']:g}"
            raise _error("{limit} {readings}; write one", limit=option, readings=readings)
        given = numbers.get(table.decimal or "", numbers[marks[0]])
    if not math.isfinite(given):
        cause = "{limit} must be a finite number or a column, not {given}"
        raise _error(cause, limit=option, given=given)
    return float(given)


def _note_no_censoring(table: Table, censoring: Censoring) -> None:
    note = Message("No row is censored.", code="uncensored")
    if not (censoring.flags or censoring.between or censoring.has_limit):
        note += Message(" If there is a floor or a cap, give {option.lower} or {option.upper}.")
    table.messages.note(note)


def _find_columns(
    table: Table, option: str, names: Iterable[str], censoring: Censoring
) -> list[str]:
    """Find the columns that an option names, none of which may belong to the response."""
    given = Option.named(option)
    found, reserved = [table.find(name, given) for name in names], censoring.columns
    if clashes := [name for name in found if name in reserved]:
        cause = "{given}: '{name}' is the response, its limit or its flag"
        raise _error(cause, given=given, name=clashes[0])
    return list(dict.fromkeys(found))


def _weights_column(table: Table, choices: FitOptions, censoring: Censoring) -> str | None:
    options = {"weights": choices.weights, "sampling_weights": choices.sampling_weights}
    for option, name in options.items():
        if name is not None:
            return _find_columns(table, option, [name], censoring)[0]
    return None


def _column_terms(table: Table, names: Iterable[str], categorical: Iterable[str]) -> ColumnTerms:
    declared = set(categorical)
    return ColumnTerms(table, [as_predictor(table, name, name in declared) for name in names])


def _scale_terms(
    table: Table, choices: FitOptions, censoring: Censoring, categorical: list[str]
) -> ColumnTerms | None:
    """Return the predictors of the errors' log scale, or None if it has no model."""
    if not choices.scale:
        return None
    text = ", ".join(choices.scale)
    if all(map(table.has, choices.scale)) or not any(sign in text for sign in "~(+*:"):
        names = _find_columns(table, "scale", choices.scale, censoring)
        return _column_terms(table, names, categorical)
    right_side = text.removeprefix("~").strip()
    formula = ParsedFormula(f"~ {right_side}", table.columns, Option(scale=None))
    if formula.has_dot:
        table.messages.warn(
            Message("in {option.scale}, '.' stands for no column.", code="idle-dot")
        )
    return FormulaTerms(table, formula, censoring.outcomes, (), set(categorical))


def _less_excluded(table: Table, names: Sequence[str], excluded: set[str]) -> list[str]:
    """Return the predictors that were named, less any that were also excluded."""
    if both := [name for name in names if name in excluded]:
        note = "{option.exclude} leaves out {names}, though {option.predictors} names {them} too."
        them = "them" if both[1:] else "it"
        table.messages.note(Message(note, terms=both, names=quoted(both), them=them))
    return [name for name in names if name not in excluded]


def _refuse_excluded(table: Table, predictors: Iterable[Predictor], excluded: set[str]) -> None:
    """Raise an error if a formula uses an excluded column."""
    if both := [predictor.column for predictor in predictors if predictor.column in excluded]:
        cause = (
            "{option.exclude} names {names}, which the formula uses. Leave it out of one of them"
        )
        raise table.error(Message(cause, terms=both, names=quoted(both)))


def _warn_of_idle_categorical(
    table: Table, predictors: Iterable[Predictor], categorical: Iterable[str]
) -> None:
    """Warn of columns that were declared categorical, but are not fitted so."""
    kinds = [(predictor.column, predictor.kind == "category") for predictor in predictors]
    used, categories = {name for name, _ in kinds}, {name for name, is_so in kinds if is_so}
    for name in categorical:
        if name not in categories:
            warning = Message(
                "{option.categorical} has no effect on '{name}', {reason}.",
                code="idle-categorical",
                terms=[name],
                name=name,
                reason="which the formula uses as a number"
                if name in used
                else "which is not fitted",
            )
            table.messages.warn(warning)


def _columns_behind(
    formula: ParsedFormula, dot: Sequence[str], predictors: Iterable[Predictor]
) -> set[str]:
    """Return the columns that a formula's X could not be built again without.

    If it only adds columns up, X has their numbers as they are.
    """
    is_a_sum = all(
        first.column and not first.encoding and not rest for first, *rest in formula.terms(dot)
    )
    return {each.column for each in predictors if not (is_a_sum and each.kind == "number")}
