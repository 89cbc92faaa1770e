"""Which columns serve as predictors, and text columns as dummies."""

import re
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from cens_sim.datafile.numbers import Column
from cens_sim.datafile.sheet import Sheet, fold, tidy
from cens_sim.errors import InputError

FEW_LEVELS = 10  # up to this many, any text is taken for categories
MAX_DUMMY_CELLS = 200_000_000
_IDENTIFIER = re.compile(
    r"(?i:(.*[ _.-])?(id|uuid|identifier)|row ?(names?)?|unnamed: \d+)|.*[a-z]I[Dd]"
)
_WITH_UNIT = re.compile(r"[-+(]?\W{0,2}\s?[-+]?\d[\d., ]*\D{1,8}|[-+]?[^\w\s]\s?[-+]?\d[\d., ]*")


def reason_to_skip(column: Column) -> str | None:
    """Why a column that the user did not ask for is no predictor."""
    rows, distinct = len(column.cells), len(column.distinct)
    if not distinct:
        return "it is empty"
    if _IDENTIFIER.fullmatch(column.name):
        return "its name suggests an identifier"
    if column.is_numeric:
        counting = (list(map(str, range(first, first + rows))) for first in (0, 1))
        unnamed = re.fullmatch(r"column \d+", column.name) and column.cells.str.isdigit().all()
        if distinct == rows > 4 and (unnamed or column.cells.tolist() in counting):
            return "it numbers the rows, like an identifier"
    elif (distinct == rows > 4 or distinct > max(FEW_LEVELS, rows / 2)) and not _has_units(column):
        return "most rows have a value of their own, like an identifier"
    return None


def _has_units(column: Column) -> bool:
    with_unit = sum(bool(_WITH_UNIT.fullmatch(word)) for word in column.words)
    return len(column.distinct) > FEW_LEVELS and 2 * with_unit > len(column.distinct)


def categories(
    sheet: Sheet, column: Column, declared: bool, note: Callable[[str], None]
) -> pd.Series:
    """Each cell's level, None where it is missing. Spellings that differ in case are one level."""
    if not declared and _has_units(column):
        text = next(filter(_WITH_UNIT.fullmatch, column.words))
        cause = "looks like a number with a unit; remove the units, or give --categorical"
        raise column.fault(sheet, text, cause)
    if declared and not column.is_numeric:  # NA may be North America, and - the opposite of +
        for text in set(column.cells[column.missing]) - {""}:
            note(
                f"In '{column.name}', {text!r} is taken as a category; only an empty cell is "
                "missing."
            )
        column = replace(column, missing_words={""})
    spellings: dict[str, str] = {}
    levels = {
        text: spellings.setdefault(fold(text), tidy(text))
        for text in column.cells[~column.missing].value_counts().index
    }
    if len(spellings) < len(levels):
        note(f"In '{column.name}', values that differ only in case or spacing are taken as one.")
    if len(spellings) * len(column.cells) > MAX_DUMMY_CELLS:
        raise InputError(f"{sheet.path}: '{column.name}' has too many levels, {len(spellings):,}")
    return column.cells.map(levels.get)


def dummies(name: str, levels: pd.Series, note: Callable[[str], None]) -> list[pd.Series]:
    """One for each level but the first in alphabetical order, named `column=level`."""
    baseline, *others = sorted(levels.unique(), key=str.casefold)
    note(f"'{name}' has {len(others) + 1} categories; its dummies compare with '{baseline}'.")
    if lone := [f"'{level}'" for level in levels.drop_duplicates(keep=False)]:
        note(f"Only one row has {', '.join(lone[:5])}{' …' * (len(lone) > 5)}; check for a typo.")
    return [(levels == level).astype(float).rename(f"{name}={level}") for level in others]
