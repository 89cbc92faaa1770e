"""A table of named columns, which can name the row and the column of any cell in an error.

A `Table` settles what depends on the whole file, such as the decimal mark. Each subclass of
`Column` holds its cells in the way that its source gives them: as text, numbers, codes or dates.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from cens_sim.errors import InputError, suggest
from cens_sim.messages import Message, Messages, Option
from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.tables.spelling import (
    DECIMAL,
    THOUSANDS,
    Kind,
    classify,
    fold,
    plain,
    spell,
    spell_date,
    split_mark,
    tidy,
)

if TYPE_CHECKING:
    import pandas as pd


MAX_CELLS = 50_000_000
MAX_COLUMNS = 100_000
LARGEST = 1e90  # products of larger numbers may overflow

END = "\0"  # separates the cells of a column's text; no text file holds this character

Kinds: TypeAlias = NDArray[np.uint8]  # a `Kind` for each row
Value = TypeVar("Value", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of a file or a DataFrame.

    Attributes:
        source: What messages call it, such as the file's name.
        rows: Each row's number in the source, as an editor or a spreadsheet shows it.
        delimiter: The character between the cells of a text file, and otherwise "".
        decimal: The decimal mark, if the user gave one.
    """

    source: str
    columns: dict[str, "Column"]
    rows: Ints
    messages: Messages
    delimiter: str = ""
    decimal: str | None = None

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    @cached_property
    def _names_by_fold(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for name in self.columns:
            names.setdefault(fold(name), []).append(name)
        return names

    def has(self, name: str) -> bool:
        """Whether a column has this name, ignoring case and spacing."""
        return name in self.columns or fold(name) in self._names_by_fold

    def find(self, name: str, where: Option | str) -> str:
        """Return the exact name of the column that a user means, ignoring case and spacing.

        `where` is the option or place in which the user wrote the name, for the error if it fails.
        """
        matches = [name] if name in self.columns else self._names_by_fold.get(fold(name), [])
        if not matches and name.startswith("#"):  # a header's leading # is read as a comment sign
            return self.find(name[1:], where)
        if len(matches) == 1:
            return matches[0]
        if matches:
            cause = Message("{by} '{name}' could be any of {all}", by=where, name=name, all=matches)
        else:
            advice = suggest(name, self.columns)
            cause = Message(
                "{by}: there is no column '{name}'; {advice}", by=where, name=name, advice=advice
            )
        raise self.error(cause)

    def error(self, cause: str) -> InputError:
        """Make an error that names the source. A cause that is a `Message` keeps its record."""
        return InputError(f"{self.source}: " + Message.of(cause))

    def fault(self, index: int, name: str, cause: str) -> InputError:
        """Make an error that names the source, the row at this index and the column."""
        return self._fault(self.rows[[index]], name, cause)

    def refuse(self, name: str, wrong: Flags, cause: str) -> None:
        """Raise an error that quotes the first cell flagged as `wrong`, if there is one."""
        if wrong.any():
            cell = self.columns[name].cell(int(wrong.argmax()))
            raise self._fault(self.rows[wrong], name, f"{cell!r:.60} " + Message.of(cause))

    def _fault(self, rows: Ints, name: str, cause: str) -> InputError:
        place = f"{self.source}, row {rows[0]}, column '{name}'"
        return InputError(
            Message("{place}: {cause}", terms=[name], rows=rows.tolist(), place=place, cause=cause)
        )

    def use(self, name: str) -> "Column":
        """Return the named column, or raise an error if it has a cell that could not be read."""
        column = self.columns[name]
        if column.fault:
            raise self.fault(column.fault[0], name, column.fault[1])
        return column

    def numbers(self, name: str, advice: str = "") -> Floats:
        """Return a column's numbers, with NaN where a cell is missing. The array may be read-only.

        A word or a censored value is an error, and `advice` is added to its message.
        """
        if not isinstance(column := self.use(name), NumberColumn):
            self.refuse(name, column.words, "is not a number" + advice)
            cause = "is censored, but only the response may be" + advice
            self.refuse(name, column.where(Kind.MARKED), cause)
        return self.numbers_among_words(name)

    def numbers_among_words(self, name: str) -> Floats:
        """Return the number in each cell that has one, even after a sign such as <, or else NaN."""
        if isinstance(column := self.use(name), NumberColumn):
            numbers = column.stored
        else:
            mark = self.decimal_mark(column)
            other = THOUSANDS[mark]
            cause = f"has '{other}' as its decimal mark, but the column has '{mark}'"
            self.refuse(name, column.needing(other), cause)
            if not self.decimal:
                self._check_ambiguous_numbers(column, mark)
            numbers = column.parse(mark)
        self.refuse(name, np.abs(numbers) >= LARGEST, "is not a number that can be fitted")
        return numbers

    def decimal_mark(self, column: "Column") -> str:
        """Return the decimal mark, "." or ",", with which to read a column's numbers.

        The user's choice comes first, then what the column's cells show, then what the other
        columns show, and last the mark that is usual with the file's delimiter.
        """
        if self.decimal:
            return self.decimal
        if column.evidence_for(commonest := max(DECIMAL, key=column.evidence_for)):
            return commonest
        if not column.where(Kind.AMBIGUOUS).any():
            return "."  # either mark gives the same numbers
        return self.evident_mark or self._usual_mark

    @property
    def _usual_mark(self) -> str:
        return "," if self.delimiter == ";" else "."

    @cached_property
    def evident_mark(self) -> str | None:
        """The decimal mark, "." or ",", that the file's numbers show; None if neither or both.

        A single cell may be a slip, so it takes two to overrule the mark that is usual with the
        file's delimiter.
        """
        numeric = [c for c in self.columns.values() if c.is_numeric or c.where(Kind.MARKED).any()]
        counts = {mark: sum(column.evidence_for(mark) for column in numeric) for mark in DECIMAL}
        shown = [mark for mark in DECIMAL if counts[mark] > (mark != self._usual_mark)]
        return shown[0] if len(shown) == 1 else None

    def _check_ambiguous_numbers(self, column: "Column", mark: str) -> None:
        """Raise an error, or add a note, if a number like 1,234 could be either 1234 or 1.234.

        Nothing is said if the file's other numbers show which it is.
        """
        ambiguous, evidence = column.where(Kind.AMBIGUOUS), column.evidence_for(mark)
        if not ambiguous.any() or evidence >= min(2, ambiguous.sum()):
            return
        is_evident = mark == self.evident_mark
        if evidence and is_evident:
            return
        texts = column.distinct(ambiguous)
        with_thousands = [text for text in texts if THOUSANDS[mark] in text]
        index = column.cells().index(text := (with_thousands or texts)[0])
        number, alternative = column.parse(mark)[index], column.parse(THOUSANDS[mark])[index]
        if with_thousands and not is_evident:
            doubt = f"{text!r} may be {alternative:g} or {number:g}"
            raise self.fault(index, column.name, doubt + Message("; give {option.decimal}"))
        if with_thousands or not (is_evident or evidence or self.delimiter == ","):
            self.messages.note(
                f"In '{column.name}', {text} is read as {number:g}"
                + Message(
                    "; {option.decimal} can change that.", code="decimal", terms=[column.name]
                )
            )


@dataclass(frozen=True, eq=False)
class Column(ABC):
    """A named column, whose cells can be had as text or as numbers.

    Attributes:
        stored: The numbers that need no parsing, with NaN in the other rows. None if there is none.
        levels: The categories in their order, if the source declares the column categorical.
        missing_codes: The codes by which Stata, SPSS or SAS say why a value is missing, such as
            "-9" or ".a", each with its label or "". Such a cell is missing, and its text is the
            code.
        fault: The index of a cell that cannot be read, and why. This becomes an error only if the
            column is used.
    """

    name: str
    _: KW_ONLY
    stored: Floats | None = None
    levels: tuple[str, ...] = ()
    missing_codes: Mapping[str, str] = field(default_factory=dict)
    fault: tuple[int, str] | None = None

    @property
    @abstractmethod
    def kinds(self) -> Kinds:
        """The `Kind` of each cell: missing, a number, a censored value or a word."""

    @property
    @abstractmethod
    def factorised(self) -> tuple[Ints, list[str]]:
        """Each row's index into the distinct texts, and those texts in order of appearance."""

    @abstractmethod
    def parse(self, mark: str) -> Floats:
        """Return each cell's number under this decimal mark: 0.5 for <0.5, and NaN for a word.

        The array may be read-only.
        """

    def __len__(self) -> int:
        return len(self.kinds)

    def cells(self) -> list[str]:
        """Return the text of every cell."""
        codes, texts = self.factorised
        return [texts[code] for code in codes.tolist()]

    def cell(self, index: int) -> str:
        """Return the text of one cell."""
        codes, texts = self.factorised
        return texts[codes[index]]

    def distinct(self, rows: Flags) -> list[str]:
        """Return the distinct texts in these rows, in order of appearance."""
        if not rows.any():
            return []
        codes, texts = self.factorised
        return [texts[code] for code in _factorise_array(codes[rows])[1].tolist()]

    def where(self, kind: Kind) -> Flags:
        """Return a mask of the cells of this kind, such as the missing or the censored ones."""
        return self.kinds & int(kind) != 0

    @property
    def missing(self) -> Flags:
        return self.where(Kind.MISSING)

    @property
    def words(self) -> Flags:
        """The mask of the cells that are not missing and hold no number."""
        return ~self.where(Kind.MISSING | Kind.NUMBER)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether the column is mostly plain numbers, so that any words in it are mistakes."""
        if self.levels:
            return False
        others = self.words | self.where(Kind.MARKED)
        numbers = ~others & ~self.missing
        if others.sum() <= numbers.sum():
            return True
        if not numbers.any():
            return False
        return len(self.distinct(numbers)) > max(len(self.distinct(others)), 2)

    def needing(self, mark: str) -> Flags:
        """Flag the cells that are numbers only if this is the decimal mark, as 1,5 needs ","."""
        return self.where(DECIMAL[mark]) & ~self.where(DECIMAL[THOUSANDS[mark]])

    def evidence_for(self, mark: str) -> int:
        """Count the cells which show that this is the decimal mark."""
        return int(self.needing(mark).sum())

    def without_labels(self) -> "Column":
        """Return the numbers behind a column of labelled codes, and any other column as it is."""
        if self.stored is None or not self.levels:
            return self
        return NumberColumn(self.name, stored=self.stored)


@dataclass(frozen=True, eq=False)
class TextColumn(Column):
    """Cells of text, held as one string to save memory. Some cells may be stored numbers instead.

    Attributes:
        joined: The cells, with END between them. A stored number's cell may be empty.
    """

    joined: str
    _parsed: dict[str, Floats] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, name: str, cells: Iterable[str], stored: Floats | None = None) -> Self:
        return cls(name, END.join(cells), stored=stored)

    def cells(self) -> list[str]:
        cells = self.joined.split(END)
        if self.stored is None:
            return cells
        pairs = zip(cells, self.stored.tolist(), strict=True)
        return [cell or spell(number) for cell, number in pairs]

    def cell(self, index: int) -> str:
        text = self.joined.split(END, index + 1)[index]
        return text if text or self.stored is None else spell(self.stored[index])

    def distinct(self, rows: Flags) -> list[str]:
        return list(dict.fromkeys(compress(self.cells(), rows.tolist()))) if rows.any() else []

    @cached_property
    def factorised(self) -> tuple[Ints, list[str]]:
        return factorise(self.cells())

    @cached_property
    def kinds(self) -> Kinds:
        # A cell's kind hardly depends on its digits, so a million cells need only a few calls.
        codes, patterns = factorise(_with_digits_hidden(self.joined))
        kinds = np.array([classify(pattern.decode()) for pattern in patterns], np.uint8)[codes]
        if self.stored is not None:
            kinds[~np.isnan(self.stored)] = Kind.NUMBER
        return kinds

    def parse(self, mark: str) -> Floats:
        if mark not in self._parsed:
            self._parsed[mark] = self._parse(mark)
            self._parsed[mark].flags.writeable = False
        return self._parsed[mark]

    def _parse(self, mark: str) -> Floats:
        numbers = np.full(len(self), np.nan) if self.stored is None else self.stored.copy()
        written = self.where(DECIMAL[mark]) & np.isnan(numbers)
        if not written.any():
            return numbers
        text = self.joined
        if (marked := self.where(Kind.MARKED) & written).any():
            bare = {cell: split_mark(cell)[1] for cell in self.distinct(marked)}
            text = END.join(bare.get(cell, cell) for cell in text.split(END))
        cells = compress(plain(text, mark).split(END), written.tolist())
        numbers[written] = np.fromiter(map(float, cells), float)
        return numbers


@dataclass(frozen=True, eq=False)
class NumberColumn(Column):
    """A column in which every cell is a stored number, or is missing."""

    stored: Floats = field(kw_only=True)
    is_numeric = True

    def __post_init__(self) -> None:
        self.stored.flags.writeable = False  # it is handed out with no copy

    def __len__(self) -> int:
        return len(self.stored)

    @property
    def missing(self) -> Flags:
        return np.isnan(self.stored)

    @property
    def kinds(self) -> Kinds:
        return np.where(self.missing, np.uint8(Kind.MISSING), np.uint8(Kind.NUMBER))

    @cached_property
    def factorised(self) -> tuple[Ints, list[str]]:
        codes, numbers = _factorise_array(self.stored + 0.0)  # −0.0 is 0.0
        return codes, list(map(spell, numbers.tolist()))

    def cell(self, index: int) -> str:
        return spell(self.stored[index] + 0.0)

    def parse(self, mark: str) -> Floats:
        return self.stored

    def evidence_for(self, mark: str) -> int:
        return 0


@dataclass(frozen=True, eq=False)
class CodedColumn(Column):
    """A column that holds each distinct value once, and an index into those values for each row.

    Attributes:
        codes: The indices. −1 is an empty cell, and −2, −3 and so on are the `missing_codes`.
    """

    codes: Ints
    values: Column

    def __post_init__(self) -> None:
        if self.values.stored is not None:
            object.__setattr__(self, "stored", self._by_row(self.values.stored, np.nan))

    def _by_row(self, by_value: NDArray[Any], if_missing: float) -> NDArray[Any]:
        """Expand an array with an item for each distinct value into one with an item for each row.

        A row whose cell is missing gets `if_missing`.
        """
        padded = np.append(by_value, np.array(if_missing, by_value.dtype))
        return padded[np.maximum(self.codes, -1)]

    @cached_property
    def kinds(self) -> Kinds:
        kinds = self.values.kinds
        if self.levels:  # a declared category is not missing, even if it is called NA
            kinds = np.where(self.values.missing & np.array(self.values.cells(), bool), 0, kinds)
        return self._by_row(kinds, Kind.MISSING)

    @cached_property
    def factorised(self) -> tuple[Ints, list[str]]:
        # Two values may have the same text, and some may be in no row.
        by_value, texts = factorise([*self.values.cells(), *[*self.missing_codes][::-1], ""])
        codes, used = _factorise_array(by_value[self.codes])
        return codes, [texts[index] for index in used.tolist()]

    def parse(self, mark: str) -> Floats:
        return self._by_row(self.values.parse(mark), np.nan)


@dataclass(frozen=True, eq=False)
class DateColumn(Column):
    """A column of pandas' timestamps. Their cells count as words, since they are no numbers."""

    timestamps: "pd.Series"

    @cached_property
    def kinds(self) -> Kinds:
        return self.timestamps.isna().to_numpy() * np.uint8(Kind.MISSING)

    @cached_property
    def factorised(self) -> tuple[Ints, list[str]]:
        codes, distinct = self.timestamps.factorize(use_na_sentinel=False)
        pairs = zip(distinct, distinct.isna(), strict=True)
        return codes, ["" if is_missing else spell_date(moment) for moment, is_missing in pairs]

    def parse(self, mark: str) -> Floats:
        return np.full(len(self), np.nan)


@contextmanager
def reading(source: str, kind: str, advice: str = "") -> Iterator[None]:
    """Report a library's failure to read a file. None of them has one error class for damage."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = tidy(str(error))[:200].rstrip(".") or type(error).__name__
        advice = advice or "It may be damaged or cut short"
        raise InputError(f"{source}: cannot be read as {kind}: {cause}. {advice}") from None


def column_names(place: str, headings: Iterable[str]) -> list[str]:
    """Tidy the headings, name each empty one by its position, and refuse a repeated one."""
    names = [tidy(heading) or f"column {number}" for number, heading in enumerate(headings, 1)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{place}: two columns are named '{repeated[0]}'")
    return names


def check_shape(source: object, rows: int, columns: int, noun: str = "columns") -> None:
    """Refuse a table or a matrix that is too large. Call this before the memory is spent."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{source}: there are more than {MAX_COLUMNS:,} {noun}, which is the limit"
        )
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{source}: {rows:,} rows by {columns:,} {noun} is past the limit of {MAX_CELLS:,} "
            "cells. Keep fewer of either"
        )


def factorise(values: Sequence[Value]) -> tuple[Ints, list[Value]]:
    """Return each value's index among the distinct values, and those in order of appearance."""
    indices = {value: index for index, value in enumerate(dict.fromkeys(values))}
    return np.fromiter(map(indices.__getitem__, values), np.int64, len(values)), list(indices)


def _factorise_array(values: NDArray[Any]) -> tuple[Ints, NDArray[Any]]:
    """Return each value's index among the distinct values, and those. All NaNs are one."""
    distinct, first, codes = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order)[codes], distinct[order]


def _with_digits_hidden(joined: str) -> list[bytes]:
    """Split a column's text into cells with each digit replaced by 9, to show only their format.

    A leading zero stays, because it shows that the comma in 0,123 does not separate thousands.
    """
    letters = np.frombuffer(joined.encode(errors="replace"), np.uint8)
    is_digit = (letters >= ord("0")) & (letters <= ord("9"))
    hidden = is_digit & (letters != ord("0"))
    hidden[1:] |= is_digit[1:] & is_digit[:-1]
    return np.maximum(letters, hidden * np.uint8(ord("9"))).tobytes().split(END.encode())
