"""Reading text that has commas, semicolons, tabs, bars or runs of blanks between its cells.

This reader takes any such file, line by line. `clean` is a faster one for regular files.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from operator import itemgetter

from cens_sim.errors import InputError
from cens_sim.messages import Message, Messages
from cens_sim.tables.layout import SNIFFED_ROWS, Row, has_header, header_index, table_from_rows
from cens_sim.tables.spelling import fold, is_number
from cens_sim.tables.table import MAX_COLUMNS, Table, check_shape
from cens_sim.wording import listed

BLANKS = " "  # as a delimiter, this stands for any run of spaces and tabs
DELIMITERS = "\t;,|" + BLANKS
COMMENT = ("#", "//", "%")
SNIFFED_LINES = 10_000  # the header must be among this many lines, counting comments
NOT_UTF8 = "The file is not UTF-8, so it is read as Windows-1252."

_FILLED_LINE = re.compile(rf"\n(?=[{DELIMITERS}]*+[^\n#])")
_LINE = re.compile(r".*\n|.+")
_WORD = re.compile(r'"[^"]*"|\S+')
_LOOSE_SIGN = re.compile(r"(?<!\S)([<>≤≥]=?) (?=[-+.\d])")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")


def read_delimited(source: str, text: str, known_column: str, messages: Messages) -> Table:
    """Read a file's text into a table whose columns are all text."""
    splitter, rows = split_text(source, text, known_column)
    table = table_from_rows(source, rows, text.count("\n"), known_column, messages)
    _report_unclear_lines(splitter, table)
    return replace(table, delimiter=splitter.delimiter)


def split_text(source: str, text: str, known_column: str) -> tuple["_Splitter", Iterator[Row]]:
    """Detect the delimiter of a text file. Return an object that splits its lines, and the rows."""
    splitters = [_Splitter(source, text, delimiter) for delimiter in DELIMITERS]
    tried = ((splitter, _first_rows(splitter, known_column)) for splitter in splitters)
    splitter, first = max(tried, key=lambda pair: _plausibility(pair[1], known_column))
    rows = splitter.rows()
    if first:
        start = header_index(first, known_column)
        (header_line, header), body = first[start], first[start + 1 :]
        splitter.width, splitter.header_line = len(header), header_line
        splitter.starts_with_text = not any(is_number(cells[0]) for _, cells in body)
        check_shape(source, len(_FILLED_LINE.findall(text)), len(header))
        if _has_row_names(header, body, splitter.delimiter):
            splitter.width += 1
            rows = ((n, ["row names", *cells] if n == header_line else cells) for n, cells in rows)
    return splitter, rows


def _first_rows(splitter: "_Splitter", known_column: str) -> list[Row]:
    """Split the first rows. If they lack a header, look in the comments, where NumPy puts it."""
    rows = splitter.first_rows()
    if len(rows) > 1 and has_header(rows, known_column):
        return rows
    above = list(splitter.lines(rows[0][0] if rows else SNIFFED_LINES))
    for number, line in reversed(list(enumerate(above, 1))):
        names = [fold(name).strip('"') for name in splitter.split(splitter.uncomment(line))]
        numbers_rows = len(names) > 1 and names[0] == "#"
        if numbers_rows or (known_column and fold(known_column) in names):
            splitter.header_line = number
            if len(rows := splitter.first_rows()) == 1:  # every row starts with #1, #2 and so on
                splitter.width, splitter.starts_with_text = len(names), True
                rows = splitter.first_rows()
            break
    return rows


def _plausibility(rows: list[Row], known_column: str) -> tuple[bool, bool, float]:
    """Score how well a delimiter has split these rows. The greatest score is the best.

    It is whether a header was found, whether there are several columns, and the share of the rows
    that have the commonest width.
    """
    width, count = Counter([len(cells) for _, cells in reversed(rows)] or [0]).most_common(1)[0]
    return has_header(rows, known_column), width > 1, count / max(len(rows), 1)


def _has_row_names(header: list[str], body: list[Row], delimiter: str) -> bool:
    """Whether each row starts with a name that has no heading, as R's write.table leaves it.

    This is never assumed between commas, where a decimal comma would also give an extra cell.
    """
    longer = all(len(cells) == len(header) + 1 for _, cells in body)
    distinct = len({cells[0] for _, cells in body}) == len(body) > 1
    labels = not any("." in cells[0] and is_number(cells[0]) for _, cells in body)
    return delimiter != "," and longer and distinct and labels and any(c[-1] for _, c in body)


def _report_unclear_lines(splitter: "_Splitter", table: Table) -> None:
    """Tell the user of lines that may be either comments or data, or that lack a cell."""
    if splitter.skipped:
        table.messages.note(f"Skipped as a comment: row {listed(sorted(set(splitter.skipped)))}.")
    if 0 < len(kept := sorted(set(splitter.kept))) < len(table.rows) / 2:
        table.messages.warn(
            Message(
                "row {listed} may be commented out, but is read as data. Write a space after the # "
                "to skip it.",
                code="commented-rows",
                rows=kept,
                listed=listed(kept),
            )
        )
    if short := [row for row in splitter.short if table.rows[0] <= row <= table.rows[-1]]:
        table.messages.warn(
            Message(
                "row {listed} has too few cells, and the last ones are taken to be missing. "
                "Between blanks, write a missing value as NA.",
                code="short-rows",
                rows=short,
                listed=listed(short),
            )
        )


@dataclass(eq=False)
class _Splitter:
    """Splits a text into rows of cells at one delimiter, minding quotes, comments and alignment.

    Attributes:
        width: The number of columns. While it is 0, meaning unknown, an open quote is no error.
        starts_with_text: Whether the first column holds text, so that data may start with #.
        header_line: The number of a line that is no comment, whatever it starts with.
        skipped: The lines that were taken for comments, though they look like data.
        kept: The lines that were taken for data, though they start like comments.
        short: The lines that have too few cells between blanks, so that some may have shifted.
    """

    source: str
    text: str
    delimiter: str
    width: int = 0
    starts_with_text: bool = False
    header_line: int = 0
    skipped: list[int] = field(default_factory=list)
    kept: list[int] = field(default_factory=list)
    short: list[int] = field(default_factory=list)

    def lines(self, most: int | None = None) -> Iterator[str]:
        return map(itemgetter(0), islice(_LINE.finditer(self.text), most))

    def first_rows(self) -> list[Row]:
        return list(islice(self.rows(SNIFFED_LINES), SNIFFED_ROWS))

    def rows(self, most_lines: int | None = None) -> Iterator[Row]:
        """Yield each row that is neither blank nor a comment."""
        lines, number, header = self.lines(most_lines), 0, ""
        for line in lines:
            number += 1
            if number == self.header_line:
                header = line = self.uncomment(line)
            elif line.lstrip().startswith(COMMENT) and self._is_comment(number, line):
                continue
            if '"' in line:
                cells, count = self._split_quoted(number, chain([line], lines))
                number += count - 1
            else:
                cells = self.split(line)
            if self.delimiter == BLANKS:
                cells = self._between_blanks(number, line, cells, header)
            if any(cells := list(map(str.strip, cells))):
                yield number, cells

    def split(self, line: str) -> list[str]:
        """Split a line at every delimiter, even inside quotes."""
        return line.split(None if self.delimiter == BLANKS else self.delimiter, MAX_COLUMNS)

    def uncomment(self, header: str) -> str:
        """Return a header line without its leading comment sign, such as the # that NumPy writes.

        The sign stays if it is part of a column's name, like `% clay` or `#`.
        """
        bare = header.lstrip(" ").lstrip("#/%").lstrip(" ")
        is_name = header.startswith("%") or bare.startswith((self.delimiter, "of "))
        if not header.lstrip().startswith(COMMENT) or (is_name and self.delimiter != BLANKS):
            return header
        return bare.rjust(len(header))

    def _split_quoted(self, first: int, lines: Iterator[str]) -> tuple[list[str], int]:
        """Split a row that has quotes. Return its cells, and how many lines they take up."""
        record: list[str] = []

        def recording() -> Iterator[str]:
            for line in lines:
                record.append(line)
                yield line.replace("\t", " ") if self.delimiter == BLANKS else line
            raise csv.Error

        try:
            cells = next(csv.reader(recording(), delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:  # the text ran out, or the cell grew past any sensible size
            if self.width:
                raise InputError(f"{self.source}, row {first}: a quote is never closed") from None
            return [], len(record)
        if len(record) > 1 and sum(map(self._looks_like_a_row, record)) > 1:
            last = first + len(record) - 1
            raise InputError(
                f"{self.source}, rows {first} to {last}: a quote opens in row {first} and closes "
                f"in row {last}, which makes one cell of {len(record)} lines that look like rows. "
                "Delete the stray quotes"
            )
        return cells, len(record)

    def _between_blanks(self, number: int, line: str, cells: list[str], header: str) -> list[str]:
        """Correct the cells of a line in a file whose columns are separated by spaces.

        A lone # starts a comment, and `< 0.5` is one cell. If cells are lacking, the alignment with
        the `header` line shows which are empty.
        """
        if "#" in cells:
            cells = cells[: cells.index("#")]
        elif cells[-1:] == [""] and not line.rstrip().endswith('""'):
            cells.pop()
        if len(cells) > self.width > 0 and '"' not in line:
            return _LOOSE_SIGN.sub(r"\1", " ".join(cells)).split()
        if header and 0 < len(cells) < self.width:
            if aligned := _under_headings(line, cells, header):
                return aligned
            self.short.append(number)
        return cells

    def _is_comment(self, number: int, line: str) -> bool:
        """Whether a line that starts with a comment sign is a comment, and not data like #N/A."""
        if _SPREADSHEET_ERROR.match(line):
            return False
        if number > self.header_line and self._looks_like_a_row(line):
            if self.starts_with_text and not line.startswith(("# ", "//", "% ")):
                self.kept.append(number)
                return False
            self.skipped.append(number)
        return True

    def _looks_like_a_row(self, line: str) -> bool:
        """Whether a line has as many cells as the table, with a number among them."""
        cells = self.split(line)
        if self.delimiter == BLANKS and len(cells) > self.width + 1:
            return False
        return len(cells) >= self.width > 0 and any(is_number(c.strip('" \n')) for c in cells)


def _under_headings(line: str, cells: list[str], header: str) -> list[str] | None:
    """Put each cell of an aligned line in the column whose heading is above it, or return None."""
    if "  " not in (line := line.expandtabs()):
        return None
    headings = [word.span() for word in _WORD.finditer(header.expandtabs())]
    placed = [""] * len(headings)
    for cell, word in zip(cells, _WORD.finditer(line), strict=False):
        left, right = word.span()
        over = [
            place for place, (start, end) in enumerate(headings) if start < right and left < end
        ]
        if len(over) != 1 or placed[over[0]]:
            return None
        placed[over[0]] = cell
    return placed
