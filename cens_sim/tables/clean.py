"""Reading a clean text file quickly, a block of lines at a time.

A file is clean if each line below its header is one row with a cell in every column, and any quotes
enclose whole cells. Then compiled code finds the cells of a whole block at once, and parses its
columns of plain numbers. Other columns are kept as text. The table is the one that the general
reader in `delimited` would give, and any file that is not clean is left to that reader.

A plain number has an optional sign, digits with an optional decimal mark, and an optional exponent.
It is parsed to the same bits as Python's `float` gives, in a tenth of the time.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, partial
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cens_sim.errors import InputError
from cens_sim.files import decode, has_windows_1252, opened
from cens_sim.messages import Messages
from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.solvers.compiled.jit import kernel, step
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

BLOCK_BYTES = 2**18  # a block and its working arrays fit in the processor's cache
ARRAY_CELLS = 2**19  # short columns of numbers share an array of about this many cells
SNIFFED_BYTES = 2**20  # of a very wide file, fewer lines than usual are searched for the header
ENOUGH_EVIDENCE = 100  # the search for the decimal mark stops once this many cells show it
MOST_PASSES = 32  # a file is read at most this often to fetch the text of its numeric columns

_COMMENT_LINE = re.compile(rb"\n[^\n!-~]*+[#/%]")


Letters = NDArray[np.uint8]  # the bytes of some whole lines, the last of which ends with a newline

NEWLINE, RETURN, QUOTE, SPACE, PLUS, MINUS, POINT, ZERO, NINE = b'\n\r" +-.09'
LOWER_A, LOWER_E, LOWER_N = b"aen"
TO_LOWER_CASE = 0x20  # the bit by which an ASCII letter's two cases differ

UNDECIDED = np.inf  # in place of a number that is too large, too small or too hard to round here
MOST_EXPONENT = 250  # within this, no term of a product overflows or loses digits to underflow
PRODUCT_ERROR = 2.0**-96  # a generous bound on the relative error of a product of pairs of floats

# Each power of ten as the sum of two floats, which is right to about 32 digits.
POWERS_OF_TEN = np.array(
    [
        (float(power), float(power - Fraction(float(power))))
        for power in (Fraction(10) ** k for k in range(-MOST_EXPONENT, MOST_EXPONENT + 1))
    ]
)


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
        starts, ends: Where each cell's text lies in the bytes, in arrays of rows by columns.
    """

    def __init__(self, lines: bytes, delimiter: str, width: int) -> None:
        has_comment = any(sign in lines for sign in b"#/%") and _COMMENT_LINE.search(b"\n" + lines)
        if has_comment or b"\0" in lines:
            raise _NotCleanError
        if (rows := _count_newlines(lines)) * width > len(lines):  # some lines are too short
            raise _NotCleanError
        self.letters = np.frombuffer(lines, np.uint8)
        self.starts, self.ends = np.empty((2, rows, width), np.int64)
        if not _find_cells(self.letters, ord(delimiter), self.starts, self.ends):
            raise _NotCleanError

    def numbers(self, is_plain: Flags, mark: str) -> Floats:
        """Parse this block of a file's lines into an array of columns by rows; missing is NaN.

        Only the columns that are true in `is_plain` are parsed. One that turns out to hold anything
        but numbers is set to false there. `mark` is the decimal mark.
        """
        numbers = np.zeros(self.starts.shape[::-1])
        parse_cells(self.letters, self.starts, self.ends, ord(mark or END), is_plain, numbers)
        for undecided in np.flatnonzero(np.abs(numbers) == UNDECIDED).tolist():
            column, row = divmod(undecided, len(self.starts))
            numbers[column, row] = float(self.cell(row, column).replace(b",", b"."))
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


@kernel
def _find_cells(letters: Letters, delimiter: int, starts: Ints, ends: Ints) -> bool:
    """Fill in where each cell's text starts and ends, in arrays of lines by columns.

    Return False if a line has the wrong number of cells, or a quote that does not enclose a cell.
    """
    lines, width = starts.shape
    at = 0
    for line in range(lines):
        for column in range(width):
            is_quoted = letters[at] == QUOTE
            at += is_quoted
            starts[line, column] = at
            stop = QUOTE if is_quoted else delimiter
            while _letter(letters, at) not in (stop, NEWLINE, RETURN, QUOTE):
                at += 1
            ends[line, column] = at
            if is_quoted and letters[at] != QUOTE:
                return False
            at += is_quoted
            is_last = column == width - 1
            at += is_last and letters[at] == RETURN  # Windows ends a line with two bytes
            if letters[at] != (NEWLINE if is_last else delimiter):
                return False
            at += 1
    return True


@kernel
def parse_cells(
    letters: Letters, starts: Ints, ends: Ints, mark: int, is_plain: Flags, numbers: Floats
) -> None:
    """Parse the columns flagged in `is_plain` into `numbers`, an array of columns by lines.

    A missing value becomes NaN, and a few numbers may be left as ±UNDECIDED. A column with any
    other kind of cell loses its flag. `mark` is the decimal mark, or 0 to allow none.
    """
    lines, width = starts.shape
    for column in range(width):
        for line in range(lines if is_plain[column] else 0):
            start, end = starts[line, column], ends[line, column]
            while start < end and letters[start] == SPACE:
                start += 1
            while start < end and letters[end - 1] == SPACE:
                end -= 1
            numbers[column, line] = number = _parse_number(letters, start, end, mark)
            if np.isnan(number) and not _is_missing(letters, start, end):
                is_plain[column] = False
                break


@step
def _letter(letters: Letters, at: int) -> int:
    """Return letters[at]. The unsigned index spares an inner loop the test for a negative one."""
    return np.int64(letters[np.uint64(at)])  # type: ignore[return-value]


@step
def _is_missing(letters: Letters, start: int, end: int) -> bool:
    """Whether a cell is empty, a point, NA or NaN. These are the commonest missing values."""
    size = end - start
    if size < 2:
        return size == 0 or letters[start] == POINT
    first, second = letters[start] | TO_LOWER_CASE, letters[start + 1] | TO_LOWER_CASE
    is_three_letters = size == 3 and letters[start + 2] | TO_LOWER_CASE == LOWER_N
    return first == LOWER_N and second == LOWER_A and (size == 2 or is_three_letters)


@step
def _parse_number(letters: Letters, start: int, end: int, mark: int) -> float:
    """Parse one cell, or return NaN if it is not a plain number."""
    sign, at = _parse_sign(letters, start, end)
    # The number is (whole + tail) × 10^exponent. `whole` has 18 digits at most, and tail < 1.
    whole, tail, tail_unit, exponent = 0, 0.0, 1.0, 0
    has_digit = is_past_mark = False
    while at < end:
        letter = _letter(letters, at)
        if ZERO <= letter <= NINE:
            digit, has_digit = letter - ZERO, True
            if whole < 10**17:
                whole = 10 * whole + digit
                exponent -= is_past_mark
            else:
                tail_unit /= 10
                tail += digit * tail_unit
                exponent += not is_past_mark
        elif letter == mark and not is_past_mark:
            is_past_mark = True
        else:
            break
        at += 1
    power = _parse_exponent(letters, at, end)
    if not has_digit or np.isnan(power):
        return np.nan
    if abs(exponent + power) > MOST_EXPONENT:
        return UNDECIDED
    return sign * _rounded_product(whole, tail, exponent + int(power))


@step
def _parse_sign(letters: Letters, at: int, end: int) -> tuple[float, int]:
    """Read an optional sign. Return ±1, and the position after it."""
    is_minus = at < end and letters[at] == MINUS
    is_plus = at < end and letters[at] == PLUS
    return -1.0 if is_minus else 1.0, at + is_minus + is_plus


@step
def _parse_exponent(letters: Letters, start: int, end: int) -> float:
    """Parse the rest of a cell: 0 if there is none, −5 for e-5, and NaN if it is no exponent."""
    if start == end:
        return 0.0
    sign, first = _parse_sign(letters, start + 1, end)
    if letters[start] | TO_LOWER_CASE != LOWER_E or first == end:
        return np.nan
    power = 0.0
    for at in range(first, end):
        if not ZERO <= letters[at] <= NINE:
            return np.nan
        power = 10 * power + (np.int64(letters[at]) - ZERO)
    return sign * power


@step
def _rounded_product(whole: int, tail: float, exponent: int) -> float:
    """Return the float nearest to (whole + tail) × 10^exponent, or UNDECIDED if two are too close.

    Each factor is held as the sum of two floats, so the product is known to about 30 digits. If
    both ends of its range of error round to the same float, the true value does too.
    """
    high = float(whole)
    low = float(whole - int(high)) + tail
    power_high = POWERS_OF_TEN[MOST_EXPONENT + exponent, 0]
    power_low = POWERS_OF_TEN[MOST_EXPONENT + exponent, 1]
    product = high * power_high
    rest = _rounding_error(high, power_high) + (high * power_low + low * power_high)
    margin = PRODUCT_ERROR * product
    least, most = product + (rest - margin), product + (rest + margin)
    return least if least == most else UNDECIDED


@step
def _rounding_error(a: float, b: float) -> float:
    """Return exactly what is lost in rounding a × b to a float, by Dekker's method."""
    a_high, b_high = _leading_half(a), _leading_half(b)
    a_low, b_low = a - a_high, b - b_high
    return ((a_high * b_high - a * b) + a_high * b_low + a_low * b_high) + a_low * b_low


@step
def _leading_half(number: float) -> float:
    """Round to 26 significant bits, so that the product of two such halves is exact."""
    scaled = (2.0**27 + 1) * number
    return scaled - (scaled - number)
