"""Text to numbers, in whichever convention for decimals and thousands a file uses."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cens_sim.datafile.sheet import Sheet

MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", ".", "-", "–", "—", "?"}
LARGEST = 1e90
_MARKED = re.compile(r"([<>≤≥]?)=?\s*(.*)", re.DOTALL)
_SPACES = " '’\u202f\u2009"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+)"
    return re.compile(
        rf"[-+−]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    ".": str.maketrans("−", "-", "," + _SPACES),
    ",": str.maketrans("−,", "-.", "." + _SPACES),
}


def readings(text: str) -> dict[str, float]:
    """What a cell's number is, under each decimal mark that makes sense of it."""
    found = {m: float(text.translate(_PLAIN[m])) for m, p in _PATTERNS.items() if p.fullmatch(text)}
    return {mark: number for mark, number in found.items() if abs(number) < LARGEST}


@dataclass(frozen=True, eq=False)
class Column:
    """A column's distinct cells, each split into a sign of censoring and the rest."""

    name: str
    cells: pd.Series

    @cached_property
    def parsed(self) -> dict[str, tuple[str, dict[str, float]]]:
        parts = {text: _MARKED.fullmatch(text) for text in self.cells.unique()}
        return {
            text: (
                part[1].replace("≤", "<").replace("≥", ">"),
                readings(part[2] if part[1] else text),
            )
            for text, part in parts.items()
            if part and text.casefold() not in MISSING
        }

    @cached_property
    def missing(self) -> pd.Series:
        return ~self.cells.isin(self.parsed.keys())

    @cached_property
    def words(self) -> list[str]:
        return [text for text, (_, numbers) in self.parsed.items() if not numbers]

    @property
    def is_numeric(self) -> bool:
        """Mostly numbers, so that any words in it are strays."""
        numbers = len(self.parsed) - len(self.words)
        rows = 2 * self.cells.isin(self.words).sum() <= (~self.missing).sum()
        return bool(rows) or numbers > max(len(self.words), 2)

    @cached_property
    def decimal_marks(self) -> dict[str, list[str]]:
        """The cells that make sense under one decimal mark only."""
        marks: dict[str, list[str]] = {}
        for text, (_, numbers) in self.parsed.items():
            if len(numbers) == 1:
                marks.setdefault(next(iter(numbers)), []).append(text)
        return marks

    @property
    def signs(self) -> pd.Series:
        return self.cells.map(lambda text: self.parsed.get(text, ("",))[0])

    def row_of(self, text: str) -> int:
        return int((self.cells == text).idxmax())


def to_numbers(
    sheet: Sheet, column: Column, decimal: str | None, file_marks: set[str]
) -> pd.Series:
    """NaN where a cell is missing. `decimal` is the user's word, and `file_marks` the file's."""

    def fault(text: str, cause: str) -> Exception:
        return sheet.fault(column.row_of(text), column.name, f"{text!r:.60} {cause}")

    if column.words:
        advice = "correct it, or empty the cell. If the column holds categories, give --categorical"
        raise fault(column.words[0], f"is not a number; {advice}")
    own = column.decimal_marks
    mark = decimal or max(own, key=lambda m: len(own[m]), default=None)
    if mark is None and len(file_marks) == 1:
        (mark,) = file_marks
    for other in own.keys() - {mark}:
        raise fault(
            own[other][0], f"has '{other}' as its decimal mark, but the column has '{mark}'"
        )
    # With no other evidence, semicolons go with decimal commas and all else with decimal points.
    usual, unusual = ",." if sheet.delimiter == ";" else ".,"
    values = {}
    for text, (_, numbers) in column.parsed.items():
        if mark is None and unusual in text:
            raise fault(text, f"may be {numbers['.']:g} or {numbers[',']:g}; give --decimal")
        values[text] = numbers[mark or usual]
    return column.cells.map(lambda text: values.get(text, np.nan)).astype(float)
