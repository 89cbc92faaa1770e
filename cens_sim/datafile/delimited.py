"""Text with commas, semicolons, tabs, bars or runs of blanks between its cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

from cens_sim.datafile.layout import SNIFFED_ROWS, Row, arrange, has_header, header_index
from cens_sim.datafile.remarks import Remarks, listing
from cens_sim.datafile.size import check_shape
from cens_sim.datafile.spelling import fold, is_number
from cens_sim.datafile.table import Table
from cens_sim.errors import InputError

DELIMITERS = "\t;,| "  # the last stands for any run of spaces and tabs
COMMENT = ("#", "//", "%")
_LINE = re.compile(r".*\n|.+")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")


@dataclass(eq=False)
class _Splitter:
    """Splits a text at one delimiter. Until the table's width is known, it is lenient."""

    source: str
    text: str
    delimiter: str
    width: int = 0
    labelled: bool = False  # the first column holds text, so a row of data may start with #
    header_line: int = 0  # which is no comment, whatever it starts with
    commented_rows: list[int] = field(default_factory=list)

    def rows(self) -> Iterator[Row]:
        record: list[str] = []  # the lines of the row that is being read
        number = 0

        def lines() -> Iterator[str]:
            nonlocal number
            for number, match in enumerate(_LINE.finditer(self.text), 1):
                line = match[0].replace("\t", " ") if self.delimiter == " " else match[0]
                if not record and line.lstrip().startswith(COMMENT):
                    if number == self.header_line:
                        line = _uncomment(line, self.delimiter)
                    elif self._is_comment(number, line):
                        continue
                record.append(line)
                yield line
            if record and self.width and (len(record) > 1 or record[0].count('"') % 2):
                raise self._fault(number - len(record) + 1, "a quote is never closed")

        try:
            for cells in csv.reader(lines(), delimiter=self.delimiter, skipinitialspace=True):
                if len(record) > 1 and self.width:
                    self._refuse_swallowed(number, record)
                record.clear()
                if self.delimiter == " ":
                    cells = _before_comment(cells)
                if any(cells := list(map(str.strip, cells))):
                    yield number, cells
        except csv.Error as error:
            if self.width:
                cause = f"{error}; look here for a quote that is never closed"
                raise self._fault(number - len(record) + 1, cause) from None

    def sniff(self) -> list[Row]:
        return list(islice(self.rows(), SNIFFED_ROWS))

    def split(self, line: str) -> list[str]:
        """With no regard for quotes."""
        return line.split() if self.delimiter == " " else line.rstrip("\n").split(self.delimiter)

    def _is_comment(self, number: int, line: str) -> bool:
        if _SPREADSHEET_ERROR.match(line):
            return False
        if number > self.header_line and self._looks_like_a_row(line):
            if self.labelled and not line.startswith(("# ", "//", "% ")):
                return False
            self.commented_rows.append(number)
        return True

    def _looks_like_a_row(self, line: str) -> bool:
        cells = self.split(line)
        if self.delimiter == " " and len(cells) > self.width + 1:
            return False
        return len(cells) >= self.width > 0 and any(is_number(cell.strip('" ')) for cell in cells)

    def _refuse_swallowed(self, last: int, record: list[str]) -> None:
        if sum(map(self._looks_like_a_row, record)) > 1:
            first = last - len(record) + 1
            raise InputError(
                f"{self.source}, rows {first} to {last}: a quote opens in row {first} and closes "
                f"in row {last}, which makes one cell of {len(record)} lines that look like rows. "
                "Delete the stray quotes"
            )

    def _fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}, row {row}: {cause}")


def read_delimited(source: str, text: str, known_column: str, remarks: Remarks) -> Table:
    candidates = [_prepare(source, text, delimiter, known_column) for delimiter in DELIMITERS]
    splitter, first = max(candidates, key=lambda pair: _plausibility(pair[1], known_column))
    rows = splitter.rows()
    if first:
        start = header_index(first, known_column)
        (header_line, header), body = first[start], first[start + 1 :]
        splitter.width, splitter.header_line = len(header), header_line
        splitter.labelled = not any(is_number(cells[0]) for _, cells in body)
        check_shape(source, len(re.findall(r"\n(?=[^\n#])", text)), len(header))
        if _has_row_names(header, body, splitter.delimiter):
            splitter.width += 1
            rows = ((row, ["", *cells] if row == header_line else cells) for row, cells in rows)
    table = arrange(source, rows, known_column, remarks)
    if splitter.commented_rows:
        remarks.note(f"Skipped as a comment: row {listing(splitter.commented_rows)}.")
    return replace(table, delimiter=splitter.delimiter)


def _prepare(
    source: str, text: str, delimiter: str, known_column: str
) -> tuple[_Splitter, list[Row]]:
    """A splitter and its first rows. The header may be written as a comment, as NumPy does."""
    splitter = _Splitter(source, text, delimiter)
    rows = splitter.sniff()
    if len(rows) > 1 and has_header(rows, known_column):
        return splitter, rows
    lines = [match[0] for match in islice(_LINE.finditer(text), 10 * SNIFFED_ROWS)]
    above = lines[: rows[0][0]] if rows else lines
    for number, line in reversed(list(enumerate(above, 1))):
        names = [fold(name.strip('" ')) for name in splitter.split(_uncomment(line, delimiter))]
        starts_a_column = line.startswith(f"#{delimiter}") and delimiter != " "
        if (fold(known_column) in names and known_column) or starts_a_column:
            splitter.header_line = number
            if len(rows := splitter.sniff()) == 1:  # every row starts with #1, #2 and so on
                splitter.width, splitter.labelled = len(names), True
                rows = splitter.sniff()
            break
    return splitter, rows


def _plausibility(rows: list[Row], known_column: str) -> tuple[bool, bool, float]:
    width, count = Counter([len(cells) for _, cells in reversed(rows)] or [0]).most_common(1)[0]
    return has_header(rows, known_column), width > 1, count / max(len(rows), 1)


def _uncomment(header: str, delimiter: str) -> str:
    """A lone # before the delimiter is a column's name, and so is the % of `% clay`."""
    if header.startswith("%") and delimiter != " ":
        return header
    bare = header.lstrip().lstrip("#/%").lstrip(" ")
    return header if bare.startswith(delimiter) else bare


def _before_comment(cells: list[str]) -> list[str]:
    """Between blanks, a row ends at a lone #, and has no empty last cell."""
    if "#" in cells:
        return cells[: cells.index("#")]
    return cells[:-1] if cells[-1:] == [""] else cells


def _has_row_names(header: list[str], body: list[Row], delimiter: str) -> bool:
    """R's write.table gives them no heading. With commas, the extra cell may be a decimal."""
    longer = all(len(cells) == len(header) + 1 for _, cells in body)
    distinct = len({cells[0] for _, cells in body}) == len(body) > 1
    labels = not any("." in cells[0] and is_number(cells[0]) for _, cells in body)
    return delimiter != "," and longer and distinct and labels and any(c[-1] for _, c in body)
