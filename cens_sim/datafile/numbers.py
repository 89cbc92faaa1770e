"""Text to numbers, in whichever convention for decimals and thousands a file uses."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cens_sim.datafile.sheet import Sheet

MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", ".", "-", "–", "—", "?"}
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

    @cached_property
    def distinct(self) -> pd.DataFrame:
        """By text that is not missing: its sign of censoring, and its number under each mark."""
        texts = [text for text in self.cells.unique() if text.casefold() not in MISSING]
        signs = [SIGNS.get(text[0], "") for text in texts]
        bare = [t[1:].lstrip("= ") if sign else t for t, sign in zip(texts, signs, strict=True)]
        numbers = {mark: parse(bare, mark) for mark in MARKS}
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
    sheet: Sheet, column: Column, decimal: str | None, file_marks: set[str]
) -> pd.Series:
    """NaN where a cell is missing. `decimal` is the user's word, and `file_marks` the file's."""
    if column.words:
        advice = "correct it, or empty the cell. If the column holds categories, give --categorical"
        raise column.fault(sheet, column.words[0], f"is not a number; {advice}")
    own, numbers = column.decimal_marks, column.distinct
    mark = decimal or max(own, key=lambda m: len(own[m]), default=None)
    if mark is None and len(file_marks) == 1:
        (mark,) = file_marks
    if mark is None:  # semicolons go with decimal commas, and all else with decimal points
        mark = "," if sheet.delimiter == ";" else "."
        for text in (text for text in numbers.index if MARKS[mark] in text):
            readings = " or ".join(f"{numbers.at[text, m]:g}" for m in MARKS)
            raise column.fault(sheet, text, f"may be {readings}; give --decimal")
    if (other := MARKS[mark]) in own:
        cause = f"has '{other}' as its decimal mark, but the column has '{mark}'"
        raise column.fault(sheet, own[other][0], cause)
    return column.cells.map(numbers[mark]).astype(float)
