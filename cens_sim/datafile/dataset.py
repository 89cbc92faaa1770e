"""A file and a user's choices to the arrays of a fit. Whatever is assumed on the way is said."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cens_sim.datafile import limits, predictors
from cens_sim.datafile.numbers import MARKS, Column, parse, to_numbers
from cens_sim.datafile.sheet import Sheet, read_sheet
from cens_sim.errors import InputError

Note = Callable[[str], None]


@dataclass(frozen=True)
class Choices:
    response: str
    limit: str | None = None  # a number or a column
    side: str | None = None
    predictors: Sequence[str] | None = None
    categorical: Sequence[str] = ()
    drop_incomplete: bool = False
    decimal: str | None = None
    sheet: str | None = None


@dataclass(frozen=True, eq=False)
class Dataset:
    names: list[str]
    X: NDArray[np.float64]
    y: NDArray[np.float64]
    limits: NDArray[np.float64]
    side: str
    rows: list[int]  # as the file numbers them


def load_dataset(path: Path, choices: Choices, note: Note) -> Dataset:
    sheet = read_sheet(path, choices.response, choices.sheet)
    columns = {name: Column(name, cells, sheet.true_numbers) for name, cells in sheet.cells.items()}
    response = sheet.find(choices.response, "--response")
    limit = _limit(sheet, choices)
    if limit == response:
        raise InputError(f"{path}: --limit and --response name the same column, '{response}'")
    outcomes = [response, limit] if isinstance(limit, str) else [response]
    declared = {sheet.find(name, "--categorical") for name in choices.categorical}
    if clash := declared & set(outcomes):
        raise InputError(f"--categorical: '{min(clash)}' is the response or its limit")
    chosen = _choose(sheet, columns, choices, outcomes, declared, note)

    categorical = {name for name in chosen if name in declared or not columns[name].is_numeric}
    numeric = [columns[name] for name in outcomes + chosen if name not in categorical]
    _check_numeric(sheet, numeric, outcomes)
    marks = {mark for column in numeric for mark in column.decimal_marks}
    values = {c.name: to_numbers(sheet, c, choices.decimal, marks, note) for c in numeric}
    for name in (name for name in chosen if name in categorical):
        values[name] = predictors.categories(sheet, columns[name], name in declared, note)
    frame = _complete_rows(sheet, pd.DataFrame(values), choices.drop_incomplete, note)

    side = limits.censored_side(sheet, columns[response], choices.side)
    given = frame[limit] if isinstance(limit, str) else limit
    given = None if given is None else pd.Series(given, frame.index)
    bounds = limits.resolve(sheet, columns[response], frame[response], given, side, note)
    X = _design_matrix(sheet, frame[chosen], categorical, note)
    y = frame[response].to_numpy(float)
    return Dataset(
        list(X), X.to_numpy(float), y, bounds.to_numpy(float), side, frame.index.tolist()
    )


def _limit(sheet: Sheet, choices: Choices) -> str | float | None:
    """A column's name, or a number."""
    if choices.limit is None:
        return None
    readings = {mark: float(parse([choices.limit.strip()], mark)[0]) for mark in MARKS}
    numbers = {mark: number for mark, number in readings.items() if not np.isnan(number)}
    if sheet.has(choices.limit) or not numbers:
        return sheet.find(choices.limit, "--limit")
    if choices.decimal in numbers:
        return numbers[str(choices.decimal)]
    if "," in choices.limit and len(numbers) > 1:
        raise InputError(
            f"--limit {choices.limit} may be {numbers['.']:g} or {numbers[',']:g}; write one"
        )
    return next(iter(numbers.values()))


def _choose(
    sheet: Sheet,
    columns: dict[str, Column],
    choices: Choices,
    outcomes: list[str],
    categorical: set[str],
    note: Note,
) -> list[str]:
    if choices.predictors is not None:
        chosen = list(
            dict.fromkeys(sheet.find(name, "--predictors") for name in choices.predictors)
        )
        if clash := set(chosen) & set(outcomes):
            raise InputError(f"--predictors: '{min(clash)}' is the response or its limit")
        return chosen
    others, chosen = [name for name in columns if name not in outcomes], []
    for name in others:
        wanted = name in categorical or (len(others) == 1 and columns[name].is_numeric)
        if not wanted and (reason := predictors.reason_to_skip(columns[name])):
            note(f"'{name}' is left out: {reason}. --predictors can name it.")
        else:
            chosen.append(name)
    return chosen


def _check_numeric(sheet: Sheet, columns: list[Column], outcomes: list[str]) -> None:
    for column in columns:
        is_response = column.name == outcomes[0]
        advice = "; write a censored value as its limit, or like <0.05" * is_response
        advice += "; if the column holds categories, give --categorical" * (
            column.name not in outcomes
        )
        if column.words:
            raise column.fault(sheet, column.words[0], f"is not a number{advice}")
        if column.signed and not is_response:
            cause = f"is censored, but only the response may be{advice}"
            raise column.fault(sheet, next(iter(column.signed)), cause)


def _complete_rows(sheet: Sheet, frame: pd.DataFrame, drop: bool, note: Note) -> pd.DataFrame:
    missing = frame.isna()
    incomplete = missing.any(axis=1)
    if incomplete.any():
        row, count = int(incomplete.idxmax()), int(incomplete.sum())
        name = missing.loc[row].idxmax()
        text = sheet.cells.at[row, name]
        written = f" (written {text!r}; if that is a category, give --categorical)" * bool(text)
        if not drop or incomplete.all():
            advice = f"{count} of {len(frame)} rows are incomplete"
            advice += ", and --drop-incomplete leaves them out" * (not incomplete.all())
            raise sheet.fault(row, name, f"the value is missing{written}. {advice}")
        note(f"Dropped {count} incomplete rows of {len(frame)}. Row {row} lacks '{name}'{written}.")
    return frame[~incomplete]


def _design_matrix(
    sheet: Sheet, frame: pd.DataFrame, categorical: set[str], note: Note
) -> pd.DataFrame:
    parts, constant = [], []
    for name, values in frame.items():
        if values.nunique() == 1:
            constant.append(f"'{name}'")
        else:
            parts += predictors.dummies(name, values, note) if name in categorical else [values]
    if constant:
        note(f"Left out as constant: {', '.join(constant)}.")
    if not parts:
        raise InputError(f"{sheet.path}: no column is left to serve as a predictor")
    X = pd.concat(parts, axis=1)
    if X.columns.has_duplicates:
        name = X.columns[X.columns.duplicated()][0]
        raise InputError(f"{sheet.path}: a dummy and a column are both named '{name}'; rename one")
    return X
