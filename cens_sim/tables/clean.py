"""Reading a clean text file quickly, a block of lines at a time.

A file is clean if each line below its header is one row with a cell in every column, and any quotes
enclose whole cells. Then NumPy finds the cells of a whole block at once, and pandas parses its
columns of plain numbers, to the same bits as Python's `float`. Other columns are kept as text. The
table is the one that the general reader in `delimited` would give, and any file that is not clean
is left to that reader.
"""

import io
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from cens_sim.errors import InputError
from cens_sim.files import decode, has_windows_1252, opened
from cens_sim.messages import Messages
from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.tables.delimited import BLANKS, NOT_UTF8, split_text
from cens_sim.tables.layout import SNIFFED_ROWS, Row, split_header
from cens_sim.tables.spelling import DECIMAL, Kind, classify, narrow
from cens_sim.tables.table import (
    END,
    Column,
    NumberColumn,
    Table,
    TextColumn,
    check_shape,
    column_names,
    factorise,
)

BLOCK_BYTES = 2**20  # enough that the cost of a call to pandas does not show
ARRAY_CELLS = 2**19  # short columns of numbers share an array of about this many cells
SNIFFED_BYTES = 2**20  # of a very wide file, fewer lines than usual are searched for the header
ENOUGH_EVIDENCE = 100  # the search for the decimal mark stops once this many cells show it
MOST_PASSES = 32  # a file is read at most this often to fetch the text of its numeric columns

NEWLINE, QUOTE = b'\n"'
MISSING = ("", ".", "NA", "NaN", "nan")  # a column with a rarer spelling is read as text
NO_MARK = "\r"  # no cell of a block holds this, so with it only whole numbers are parsed

# Since version 3.1, pandas rounds correctly by default, and warns if it is asked to.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_FULL_PRECISION = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}

_COMMENT_LINE = re.compile(rb"\n[^\n!-~]*+[#/%]")


class _NotCleanError(Exception):
    """The file needs the general reader."""


def read_clean(
    source: str, content: bytes | Path, known_column: str, decimal: str | None, messages: Messages
) -> Table | None:
    """Read a text file quickly, given its bytes or its path.

    Return None if it needs the slower, general reader: if some line below the header is not one
    full row, say, or a quote does not enclose a whole cell.
    """
    try:
        return _read_table(source, content, known_column, decimal, messages)
    except (_NotCleanError, InputError):  # the general reader words each error, with its place
        return None


def _read_table(
    source: str, content: bytes | Path, known_column: str, decimal: str | None, messages: Messages
) -> Table:
    """Read a text file a block at a time, or raise _NotCleanError if it is too irregular."""
    # The general reader finds the delimiter and the header in the first lines. Its notes are held
    # back until the whole file is known to be clean.
    lines, held = _first_lines(content), Messages()
    text = decode(raw := b"".join(lines), source)
    if b"\0" in raw or text.count("\n") != raw.count(b"\n"):  # UTF-16, or lines that end in CR
        raise _NotCleanError
    splitter, rows = split_text(source, text, known_column)
    (_, headings), data = split_header(source, rows, known_column, held)
    first_rows, names = list(data), column_names(source, headings)
    if splitter.delimiter == BLANKS or splitter.skipped or splitter.kept or len(names) < 2:
        raise _NotCleanError

    first_line, _ = first_rows[0]
    start = sum(map(len, lines[: first_line - 1]))
    body = _Body(source, content, start, splitter.delimiter, len(names), messages)
    mark, evidence = (decimal, Counter[int]()) if decimal else _likely_mark(first_rows)
    columns = _read_columns(body, names, mark, evidence)
    if _has_blank_row_or_footnote(columns):
        raise _NotCleanError

    pairs = zip(columns, headings, strict=True)
    by_name = {column.name: column for column, heading in pairs if heading or _is_filled(column)}
    table = Table(
        source, by_name, first_line + np.arange(len(columns[0])), messages, body.delimiter
    )
    if evidence and table.evident_mark != mark:  # the columns of text contradict the mark
        raise _NotCleanError
    if body.has_windows_1252 or has_windows_1252(raw):
        messages.note(NOT_UTF8)
    for note in held.notes:
        messages.note(note)
    return table


def _first_lines(content: bytes | Path) -> list[bytes]:
    """Return enough lines to find the header, the delimiter and the decimal mark."""
    lines, size = [], 0
    with opened(content) as file:
        for line in islice(file, 2 * SNIFFED_ROWS):
            lines.append(line)
            if (size := size + len(line)) > SNIFFED_BYTES and len(lines) > 4:
                break
    return lines


def _likely_mark(rows: list[Row]) -> tuple[str, Counter[int]]:
    """Guess the decimal mark from the cells that are numbers under only one of "." and ",".

    Return the commoner mark, or "" if no cell shows one, and how many cells in each column show it.
    """

    def columns_needing(mark: str) -> Iterator[int]:
        for _, cells in rows:
            for column, cell in enumerate(cells):
                if mark in cell and classify(cell) & Kind.NUMBER == DECIMAL[mark]:
                    yield column

    counts = {mark: Counter(islice(columns_needing(mark), ENOUGH_EVIDENCE)) for mark in DECIMAL}
    mark = max(counts, key=lambda mark: counts[mark].total())
    return mark if counts[mark] else "", counts[mark]


def _read_columns(
    body: "_Body", names: list[str], mark: str, evidence: Counter[int]
) -> list[Column]:
    """Read every column: as numbers if each cell is a plain number or missing, or else as text.

    `mark` is the decimal mark. If it is empty, it is not known, and only whole numbers are parsed.
    `evidence` counts the cells in each column that show it to be the mark.
    """
    lines = body.count_lines()
    check_shape(body.source, lines - 1, body.width)
    # With several arrays and not one, a column's memory can be freed once it has been used.
    size, is_plain = math.ceil(ARRAY_CELLS / lines), np.ones(body.width, bool)
    arrays = {j: np.empty((min(size, body.width - j), lines)) for j in range(0, body.width, size)}
    rows, text_columns, by_block = 0, [], []
    for block in body.blocks():
        parsed = block.numbers(is_plain, mark)
        for first, array in arrays.items():
            array[:, rows : rows + len(block.starts)] = parsed[first : first + size]
        if not rows:
            text_columns = np.flatnonzero(~is_plain).tolist()
        by_block.append(block.texts(text_columns))
        rows += len(block.starts)
    check_shape(body.source, rows, body.width)

    texts = body.joined(text_columns, by_block)
    # A column whose first word came after the first block takes a second pass.
    if late := [j for j in np.flatnonzero(~is_plain).tolist() if j not in texts]:
        texts |= body.texts(late)
    numbers = [column[:rows] for array in arrays.values() for column in array]
    return [
        TextColumn(name, texts[j])
        if j in texts
        else ParsedColumn(name, body, j, mark, evidence[j], stored=numbers[j])
        for j, name in enumerate(names)
    ]


def _has_blank_row_or_footnote(columns: list[Column]) -> bool:
    """Whether some row has no value at all, or the last row has one only in its first cell."""
    first, *others = columns
    suspects = first.missing
    suspects[-1] = True
    for column in others:
        suspects &= column.missing
        if not suspects.any():
            break
    return bool(suspects.any())


def _is_filled(column: Column) -> bool:
    """Whether any cell has anything written in it."""
    return not column.missing.all() or any(column.factorised[1])


class Block:
    """Some whole lines of a file, split into cells.

    Attributes:
        stops: Where the delimiter or newline after each cell lies, in an array of rows by columns.
        starts, ends: Where each cell's text lies, within any quotes.
    """

    def __init__(self, lines: bytes, delimiter: str, width: int) -> None:
        if b"\r" in lines:
            lines = lines.replace(b"\r\n", b"\n")
        has_comment = any(sign in lines for sign in b"#/%") and _COMMENT_LINE.search(b"\n" + lines)
        if has_comment or b"\0" in lines or b"\r" in lines:
            raise _NotCleanError
        self.delimiter = delimiter
        self.letters = letters = np.frombuffer(lines, np.uint8)
        is_newline = letters == NEWLINE
        stops = np.flatnonzero(is_newline | (letters == ord(delimiter)))
        quotes = np.flatnonzero(letters == QUOTE) if QUOTE in lines else stops[:0]
        if len(quotes):
            stops = stops[np.searchsorted(quotes, stops) % 2 == 0]
        rows = np.count_nonzero(is_newline)
        if len(stops) != rows * width or not is_newline[stops[width - 1 :: width]].all():
            raise _NotCleanError
        self.stops = self.ends = stops.reshape(rows, width)
        self.starts = np.append(0, stops[:-1] + 1).reshape(rows, width)
        if len(quotes):
            is_quoted = letters[self.starts] == QUOTE
            around = np.column_stack([self.starts[is_quoted], self.stops[is_quoted] - 1])
            if not np.array_equal(around.ravel(), quotes):
                raise _NotCleanError
            self.starts, self.ends = self.starts + is_quoted, self.stops - is_quoted

    def numbers(self, is_plain: Flags, mark: str) -> Floats:
        """Parse this block of a file's lines into an array of columns by rows; missing is NaN.

        Only the columns that are true in `is_plain` are parsed. One that turns out to hold anything
        but numbers is set to false there. `mark` is the decimal mark.
        """
        mark = mark or NO_MARK
        if (parsed := self._parsed(is_plain, mark)) is None:
            columns, plain = np.flatnonzero(is_plain).tolist(), _plain_cells(mark)
            for column, text in zip(columns, self.texts(columns), strict=True):
                is_plain[column] = bool(plain.fullmatch(text))
            if (parsed := self._parsed(is_plain, mark)) is None:
                raise _NotCleanError
        numbers = np.zeros(self.stops.shape[::-1])
        numbers[is_plain] = parsed.reshape(len(self.stops), -1).T
        return numbers

    def _parsed(self, columns: Flags, mark: str) -> Floats | None:
        """Return the numbers in these columns, row after row, or None if some cell holds none.

        pandas is given them as one long column, since it is slow to set up each of many.
        """
        letters = self.letters.copy()
        letters[self.stops] = NEWLINE
        if not columns.all():
            sizes = np.diff(self.stops.ravel(), prepend=-1)
            letters = letters[np.repeat(np.tile(columns, len(self.stops)), sizes)]
        # The first line stops pandas from reading the rest as integers, or as True and False.
        cells = pd.read_csv(
            io.BytesIO(b"0e0\n" + letters.tobytes()),
            sep=self.delimiter,
            header=None,
            decimal=mark,
            na_values=MISSING,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            encoding="latin-1",
            **_FULL_PRECISION,
        )[0]
        if cells.dtype != float or np.isinf(numbers := cells.to_numpy()[1:]).any():
            return None
        return numbers

    def cell(self, row: int, column: int) -> bytes:
        return self.letters[self.starts[row, column] : self.ends[row, column]].tobytes()

    def texts(self, columns: Sequence[int]) -> list[bytes]:
        """Return the bytes of each of these columns, with a newline after each cell."""
        if not columns:
            return []
        starts, ends = self.starts[:, columns].T.ravel(), self.ends[:, columns].T.ravel()
        sizes = ends + 1 - starts
        stops = np.cumsum(sizes)
        letters = self.letters[np.arange(stops[-1]) + np.repeat(ends + 1 - stops, sizes)]
        letters[stops - 1] = NEWLINE
        text, rows = letters.tobytes(), len(self.ends)
        cuts = [0, *stops[rows - 1 :: rows].tolist()]
        return [text[start:stop] for start, stop in pairwise(cuts)]


def _plain_cells(mark: str) -> re.Pattern[bytes]:
    """Compile the pattern of lines that each hold a plain number, or a missing value."""
    number = rf"[-+]?+(?:\d++[{mark}]?+\d*+|[{mark}]\d++)(?:[eE][-+]?+\d{{1,2}}+)?+ *+"
    cell = "|".join([number, *map(re.escape, MISSING)])
    return re.compile(rf"(?: *+(?:{cell})\n)*+".encode())


def _count_newlines(text: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == NEWLINE))  # text.count is slower


@dataclass(eq=False)
class _Body:
    """The lines below a file's header, which can be read again and again.

    Attributes:
        start: The position of their first byte in the file.
        content: The file's bytes, or its path.
        has_windows_1252: Whether some byte that has been read was not UTF-8.
    """

    source: str
    content: bytes | Path
    start: int
    delimiter: str
    width: int
    messages: Messages
    has_windows_1252: bool = False
    _first_size_and_time: tuple[int, int] = field(init=False)
    _fetched: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._first_size_and_time = self._size_and_time()

    def _size_and_time(self) -> tuple[int, int]:
        """Return the file's size and the time of its last change."""
        if isinstance(self.content, bytes):
            return len(self.content), 0
        status = self.content.stat()
        return status.st_size, status.st_mtime_ns

    @property
    def size(self) -> int:
        """The length of the whole file, in bytes."""
        return self._first_size_and_time[0]

    def count_lines(self) -> int:
        """Return an upper bound on the number of rows."""
        with opened(self.content) as file:
            file.seek(self.start)
            return 1 + sum(map(_count_newlines, iter(partial(file.read, BLOCK_BYTES), b"")))

    def blocks(self) -> Iterator[Block]:
        """Read the file's lines of data, and yield them a block at a time, split into cells."""
        with opened(self.content) as file:
            file.seek(self.start)
            while lines := file.read(max(BLOCK_BYTES, 64 * self.width)) + file.readline():
                if self._size_and_time() != self._first_size_and_time:
                    raise InputError(f"{self.source}: the file changed while it was being read")
                if file.tell() == self.size:
                    lines = lines.rstrip(b"\x1a").rstrip(b"\r\n") + b"\n"  # DOS ends a file with 1A
                self.messages.on_progress("Reading", file.tell(), self.size)
                yield Block(lines, self.delimiter, self.width)

    def texts(self, columns: Sequence[int]) -> dict[int, str]:
        """Read the text of these columns, in one pass over the file."""
        return self.joined(columns, [block.texts(columns) for block in self.blocks()])

    def joined(self, columns: Sequence[int], by_block: list[list[bytes]]) -> dict[int, str]:
        """Decode columns that were read as bytes, a block of lines at a time, into one string each.

        Return the strings by column number. A NUL character, `END`, separates the cells.
        """
        texts = {}
        for column, parts in zip(columns, zip(*by_block, strict=True), strict=True):
            raw = b"".join([b"\n", *parts])  # so that no cell is taken for a byte-order mark
            self.has_windows_1252 |= has_windows_1252(raw)
            text = decode(raw, self.source)[1:-1].replace("\n", END)
            if re.search(r"\s", text):
                text = END.join(map(str.strip, text.split(END)))
            texts[column] = narrow(text)
        return texts

    def text(self, column: int) -> str:
        """Return a column of the file as one string, with a NUL character, `END`, between cells.

        The neighbouring columns are read and kept too, so that the file is read only a few times.
        """
        if column not in self._fetched:
            size = math.ceil(self.width / MOST_PASSES)
            first = column - column % size
            self._fetched |= self.texts(range(first, min(first + size, self.width)))
        return self._fetched[column]

    def cell(self, row: int, column: int) -> str:
        """Return the text of one number, reading the file only as far as its row."""
        for block in self.blocks():
            if row < len(block.starts):
                return block.cell(row, column).decode().strip()
            row -= len(block.starts)
        raise IndexError("there is no such row")


@dataclass(frozen=True, eq=False)
class ParsedColumn(NumberColumn):
    """Numbers parsed from a file, whose text is fetched from the file if it is asked for.

    The text matters for identifiers and categories, where 007 is not 7 and 18 digits do not fit in
    a float. Keeping it for every column would take more memory than the numbers do.

    Attributes:
        position: The column's index in the lines of `body`.
        mark: The decimal mark with which the numbers were parsed.
        evidence: How many cells in the first rows need that mark.
    """

    body: _Body
    position: int
    mark: str
    evidence: int

    @cached_property
    def factorised(self) -> tuple[Ints, list[str]]:
        return factorise(self.body.text(self.position).split(END))

    def cell(self, index: int) -> str:
        return self.body.cell(index, self.position)

    def evidence_for(self, mark: str) -> int:
        return self.evidence if mark == self.mark else 0
