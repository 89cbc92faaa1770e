"""A CSV, TSV or xlsx file to named columns of text, indexed by the file's own row numbers."""

import csv
import io
import re
import unicodedata
import warnings
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pandas as pd

from cens_sim.errors import InputError, suggest
from cens_sim.files import decode

DELIMITERS = "\t;,| "
SNIFFED_ROWS = 100
FOOTER_ROWS = 8
_TOTAL = re.compile(r"(grand |sub-?)?totals?\W*", re.IGNORECASE)
_FOOTER = re.compile(
    r"(grand )?totals?\b.*|(sum|mean|average|median|sd|std\.? ?dev|summe|gesamt)\W*(\(.*\))?",
    re.IGNORECASE,
)

Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True, eq=False)
class Sheet:
    path: Path
    cells: pd.DataFrame
    delimiter: str  # empty for a workbook
    true_numbers: frozenset[str]  # the text of a workbook's numeric cells, which is never in doubt

    def find(self, name: str, option: str) -> str:
        """The column that a user means, whatever the case and spacing."""
        names = list(self.cells)
        matches = [n for n in names if n == name] or [n for n in names if fold(n) == fold(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"{self.path}: {option} '{name}' could be any of {matches}")
        raise InputError(
            f"{self.path}: {option}: there is no column '{name}'; {suggest(name, names)}"
        )

    def has(self, name: str) -> bool:
        return fold(name) in map(fold, self.cells)

    def fault(self, row: int, column: str, cause: str) -> InputError:
        return InputError(f"{self.path}, row {row}, column '{column}': {cause}")


def tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").split())


def fold(text: str) -> str:
    """What is left to compare once case, spacing and the width of letters are set aside."""
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def read_sheet(path: Path, known_column: str, sheet_name: str | None = None) -> Sheet:
    """`known_column` tells the header from any titles above it."""
    raw, delimiter, true_numbers = path.read_bytes(), "", frozenset[str]()
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or encrypted workbook; save it as xlsx or CSV")
    if raw.startswith(b"PK\x03\x04"):
        rows, true_numbers = _workbook_rows(raw, path, known_column, sheet_name)
    else:
        rows, delimiter = _text_rows(decode(raw, path), path, known_column)
    if not rows:
        raise InputError(f"{path}: the file is empty")
    start = _header_index(rows, known_column)
    (header_row, header), body = rows[start], rows[start + 1 :]
    if not body:
        raise InputError(f"{path}: there are no rows below the header in row {header_row}")
    for row, cells in body:
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, row {row}: {len(cells)} cells, but the header in row {header_row} has "
                f"{len(header)}. Look for a decimal comma, a missing quote or a missing column name"
            )
    if row := _row_of_totals(body):
        cause = "this looks like a row of totals or means; delete it, or relabel it if it is data"
        raise InputError(f"{path}, row {row}: {cause}")

    names = [tidy(name) or f"column {place}" for place, name in enumerate(header, 1)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{path}, row {header_row}: two columns are named '{repeated[0]}'")
    padded = [(cells + [""] * (len(names) - len(cells)))[: len(names)] for _, cells in body]
    frame = pd.DataFrame(padded, [row for row, _ in body], names, dtype=object)
    used = [name for name, given in zip(names, header, strict=True) if given or frame[name].any()]
    return Sheet(path, frame[used], delimiter, true_numbers)


def _row_of_totals(body: Rows) -> int:
    """A row labelled Total, or near the end Mean and the like, unless that is a category; or 0."""
    labelled = [
        (row, place, cell)
        for index, (row, cells) in enumerate(body)
        for place, cell in enumerate(cells)
        if cell[:1].isalpha()
        and (_FOOTER if index >= len(body) - FOOTER_ROWS else _TOTAL).fullmatch(cell)
    ]
    for row, place, cell in labelled[-FOOTER_ROWS:]:
        column = [cells[place] for _, cells in body if len(cells) > place]
        if column.count(cell) <= max(1, len(body) // 10):
            return row
    return 0


def _header_index(rows: Rows, known_column: str) -> int:
    """The first row that is about as full as the data, and for choice names the known column."""
    filled = [sum(map(bool, cells)) for _, cells in rows[:SNIFFED_ROWS]]
    usual = Counter(reversed(filled)).most_common(1)[0][0]
    full = [index for index, count in enumerate(filled) if count >= min(usual, max(2, usual / 2))]
    naming = [index for index in full if fold(known_column) in map(fold, rows[index][1])]
    if naming:
        return min(naming, key=lambda index: abs(filled[index] - usual))
    return next(index for index in full if filled[index] >= usual - 1)


def _names(rows: Rows, column: str) -> bool:
    return bool(rows) and fold(column) in map(fold, rows[_header_index(rows, column)][1])


def _text_rows(text: str, path: Path, known_column: str) -> tuple[Rows, str]:
    def split(delimiter: str, limit: int | None) -> Rows:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        stripped = ((reader.line_num, list(map(str.strip, cells))) for cells in reader)
        try:
            return list(islice(((row, cells) for row, cells in stripped if any(cells)), limit))
        except csv.Error as error:
            if limit:
                return []
            cause = f"{error}; look above it for a quote that is never closed"
            raise InputError(f"{path}, row {reader.line_num}: {cause}") from None

    def plausibility(delimiter: str) -> tuple[bool, bool, float]:
        rows = split(delimiter, SNIFFED_ROWS)
        width, count = Counter([len(c) for _, c in reversed(rows)] or [0]).most_common(1)[0]
        return width > 1, _names(rows, known_column), count / max(len(rows), 1)

    delimiter = max(DELIMITERS, key=plausibility)
    rows = split(delimiter, None)
    if text.count('"') % 2:  # an open quote swallows the rows below it
        for row, cells in rows[-1:]:
            if swallowed := sum(cell.count("\n") for cell in cells):
                raise InputError(f"{path}, row {row - swallowed}: a quote is never closed")
    return rows, delimiter


def _workbook_rows(
    raw: bytes, path: Path, known_column: str, sheet_name: str | None
) -> tuple[Rows, frozenset[str]]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            frames = pd.read_excel(
                io.BytesIO(raw), None, header=None, dtype=object, na_filter=False, engine="openpyxl"
            )
    except Exception as error:
        raise InputError(f"{path}: cannot be read as an xlsx workbook: {error}") from None
    sheets: dict[str, Rows] = {}
    for name, frame in frames.items():
        rows = enumerate(([str(v).strip() for v in values] for values in frame.to_numpy()), 1)
        sheets[name] = [(row, cells) for row, cells in rows if any(cells)]
    if sheet_name is None:
        candidates = [name for name, rows in sheets.items() if _names(rows, known_column)]
    elif not (candidates := [name for name in sheets if fold(name) == fold(sheet_name)]):
        raise InputError(f"{path}: there is no sheet '{sheet_name}'; {suggest(sheet_name, sheets)}")
    if len(candidates) > 1:
        raise InputError(f"{path}: the sheets {candidates} all have '{known_column}'; give --sheet")
    name = candidates[0] if candidates else max(sheets, key=lambda name: len(sheets[name]))
    values = frames[name].to_numpy().ravel()
    return sheets[name], frozenset(str(value) for value in values if isinstance(value, float))
