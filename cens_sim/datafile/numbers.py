"""Text to numbers, in whichever convention for decimals and thousands a file uses."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cens_sim.datafile.sheet import Sheet

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", ".", "-", "–", "—", "?"})
MARKS = {".": ",", ",": "."}  # each decimal mark, and the thousands separator that goes with it
SIGNS = {"<": "<", "≤": "<", ">": ">", "≥": ">"}
LARGEST = 1e90
_SPACES = " '’\u202f\u2009"


def parse(texts: list[str], mark: str) -> NDArray[np.float64]:
    """NaN for each text that is no number under this decimal mark."""
    separators = MARKS[mark] + _SPACES
    whole = rf"(?:\d++|[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+)"
    pattern = rf"[-+−]?(?:{whole}(?:[{mark}]\d*+)?|[{mark}]\d++)(?:[eE][-+]?\d++)?"
    is_number = re.compile(pattern, re.ASCII).fullmatch
    joined = ";".join(text if is_number(text) else "nan" for text in texts)
    plain = joined.translate(str.maketrans("−" + mark, "-.", separators))
    numbers = np.array(plain.split(";")[: len(texts)], float)
    return np.where(np.abs(numbers) < LARGEST, numbers, np.nan)


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: pd.Series
    true_numbers: frozenset[str] = frozenset()
    missing_words: Collection[str] = MISSING

    @cached_property
    def distinct(self) -> pd.DataFrame:
        """By text that is not missing: its sign of censoring, and its number under each mark."""
        texts = [text for text in self.cells.unique() if text.casefold() not in self.missing_words]
        signs = [SIGNS.get(text[0], "") for text in texts]
        bare = [t[1:].lstrip("= ") if sign else t for t, sign in zip(texts, signs, strict=True)]
        numbers = {mark: parse(bare, mark) for mark in MARKS}
        certain = [text in self.true_numbers for text in texts]
        numbers[","] = np.where(certain, numbers["."], numbers[","])
        return pd.DataFrame(numbers | {"sign": np.array(signs, object)}, pd.Index(texts, object))

    @cached_property
    def missing(self) -> pd.Series:
        return ~self.cells.isin(self.distinct.index)

    @cached_property
    def words(self) -> list[str]:
        return self.distinct.index[self.distinct[list(MARKS)].isna().all(axis=1)].tolist()

    @cached_property
    def signed(self) -> dict[str, str]:
        """The sign of each text like <0.05."""
        return dict(self.distinct["sign"][self.distinct["sign"] != ""])

    @cached_property
    def is_numeric(self) -> bool:
        """Mostly numbers, so that any words in it are strays."""
        numbers = len(self.distinct) - len(self.words)
        rows = 2 * self.cells.isin(self.words).sum() <= (~self.missing).sum()
        return bool(rows) or numbers > max(len(self.words), 2)

    @cached_property
    def decimal_marks(self) -> dict[str, pd.Index]:
        """For each decimal mark, the texts that make sense under it alone, if there are any."""
        valid = self.distinct[list(MARKS)].notna()
        only = {mark: valid.index[valid[mark] & ~valid[other]] for mark, other in MARKS.items()}
        return {mark: texts for mark, texts in only.items() if len(texts)}

    def fault(self, sheet: Sheet, text: str, cause: str) -> Exception:
        return sheet.fault(int((self.cells == text).idxmax()), self.name, f"{text!r:.60} {cause}")


def to_numbers(
    sheet: Sheet,
    column: Column,
    decimal: str | None,
    file_marks: set[str],
    note: Callable[[str], None],
) -> pd.Series:
    """NaN where a cell is missing. `decimal` is the user's word, and `file_marks` the file's."""
    own = column.decimal_marks
    mark = decimal or max(own, key=lambda m: len(own[m]), default=None)
    mark = mark or _infer_mark(sheet, column, file_marks, note)
    if (other := MARKS[mark]) in own:
        cause = f"has '{other}' as its decimal mark, but the column has '{mark}'"
        raise column.fault(sheet, own[other][0], cause)
    return column.cells.map(column.distinct[mark]).astype(float)


def _infer_mark(
    sheet: Sheet, column: Column, file_marks: set[str], note: Callable[[str], None]
) -> str:
    """For a column of numbers like 1,234: the rest of the file's mark, or else the usual one."""
    numbers, evident = column.distinct, len(file_marks) == 1
    mark = min(file_marks) if evident else "," if sheet.delimiter == ";" else "."
    for text in numbers.index[numbers["."] != numbers[","]][:1]:
        ours, other = numbers.at[text, mark], numbers.at[text, MARKS[mark]]
        if mark not in text and not evident:
            low, high = sorted((ours, other), key=abs)
            raise column.fault(sheet, text, f"may be {low:g} or {high:g}; give --decimal")
        if mark not in text or not (evident or sheet.delimiter == ","):
            note(f"In '{column.name}', {text} is read as {ours:g}; --decimal can change that.")
    return mark
