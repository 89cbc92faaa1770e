"""Reading a censoring or event indicator. Here it is called a flag, and its values are marks."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from cens_sim.messages import Message, Option
from cens_sim.model.arrays import Flags, Ints
from cens_sim.regression.data.notes import about
from cens_sim.regression.options import split_names
from cens_sim.tables.spelling import Kind, canonical, classify
from cens_sim.tables.table import Column, NumberColumn, Table
from cens_sim.wording import counted, quoted

YES = frozenset({"true", "t", "1", "yes", "y", "wahr", "ja", "vrai", "oui"})
NO = frozenset({"false", "f", "0", "no", "n", "falsch", "nein", "faux", "non"})
CENSORED = frozenset({"censored", "cens", "censor"})
MEASURED = frozenset(
    {"=", "detect", "detected", "measured", "observed", "uncensored", "not censored", "exact"}
)
EVENTS = frozenset({"event", "dead", "death", "died", "deceased", "failed", "failure"})
NO_EVENTS = frozenset({"no event", "alive", "living"})
MOST_MARKS = 12  # a column with more distinct values than this is not only an indicator
STATES = 3  # a row is below its limit, measured or above; a further mark may mean an interval

_SIDES: dict[str, Literal["below", "above"]] = {"below": "below", "above": "above"}


@dataclass(frozen=True, eq=False)
class MarkedRows:
    """What a flag says of each row. A censored row is `below` or `above` if its side is known."""

    censored: Flags
    below: Flags
    above: Flags
    missing: Flags


@dataclass(frozen=True)
class Flag:
    """How to read a column of marks.

    Attributes:
        is_event: Whether the marks are those of the rows that are not censored.
        marks: The marks that the user named. If None, the usual ones such as TRUE are understood.
        side: The side that the marked rows are censored on, if the option says it.
    """

    column: str
    is_event: bool = False
    marks: tuple[str, ...] | None = None
    side: Literal["below", "above"] | None = None

    def option(self, value: str | None = None) -> Option:
        """Return the option that names this indicator, for a message."""
        return Option.named(self.side or ("event" if self.is_event else "censored"), value)

    @classmethod
    def parse(cls, table: Table, option: str, text: str) -> Self:
        """Read an option that names a censoring indicator, as COLUMN or as COLUMN=A,B.

        A and B are the values that mark a row. With nothing after the =, an empty cell marks it.
        """
        flag = cls(text, option == "event", side=_SIDES.get(option))
        if table.has(text) or "=" not in text:
            name = table.find(text, flag.option())
            column = table.columns[name]
            if flag.is_event and _keys(column, with_missing=False) == {"1", "2"}:
                table.messages.note(f"In '{name}', 2 is an event and 1 is censored, as in R.")
                return replace(flag, column=name, marks=("2",))
            return replace(flag, column=name)
        signs = [place for place, letter in enumerate(text) if letter == "="]
        sign = next((place for place in signs if table.has(text[:place])), signs[0])
        name, marks = table.find(text[:sign], flag.option()), split_names(text[sign + 1 :])
        column = table.columns[name]
        codes = {canonical(label): code for code, label in column.missing_codes.items()}
        marks = [codes.get(canonical(mark), mark) for mark in marks]
        if absent := [mark for mark in marks if canonical(mark) not in _keys(column)]:
            held = [*column.missing_codes, *column.distinct(~column.missing)]
            cause = Message("{given}: ", given=flag.option(), code="absent-mark", terms=[name])
            cause += f"no cell of '{name}' is {quoted(absent)}; it holds {quoted(held)}"
            if absent == marks:
                raise table.error(cause)
            table.messages.warn(cause + ".")
        return replace(flag, column=name, marks=tuple(marks))

    def read(self, table: Table) -> MarkedRows:
        column = table.use(self.column)
        codes, texts = marks_of(column)
        if column.levels and not self._understands(texts):  # try the codes behind the labels
            codes, texts = marks_of(column.without_labels())
        is_blank = np.bincount(codes[column.missing], minlength=len(texts)) > 0
        meanings = list(map(self.means_censored, texts, is_blank))
        undecided = np.array([meaning is None for meaning in meanings])
        if (unknown := undecided & ~is_blank).any():
            cause = self._explain_unknown(texts, unknown)
            raise table.fault(int(unknown[codes].argmax()), self.column, cause)

        # A blank stands for the other answer, unless the column has a way of writing that answer.
        censored = np.array([bool(meaning) for meaning in meanings])
        missing = undecided & np.isin(texts, list(column.missing_codes))
        if self.is_event:
            missing |= undecided & censored.any()
            censored |= undecided & ~missing
        elif any(canonical(text) in NO for text in texts):
            empty = np.array(texts) == ""
            missing = undecided & ~empty
            rows = table.rows[(undecided & empty)[codes]]
            if len(rows) and len(texts) <= MOST_MARKS:
                text = (
                    f"'{self.column}' is empty in {counted(len(rows), 'row')}, taken as measured."
                )
                table.messages.warn(about(self.column, "empty-mark", text, rows))
        sides = np.array([self._side_of(text) for text in texts]) * censored
        below, above = sides == Kind.BELOW, sides == Kind.ABOVE
        return MarkedRows(censored[codes], below[codes], above[codes], missing[codes])

    def means_censored(self, text: str, is_blank: bool = False) -> bool | None:
        """Say whether this value of the indicator means censored; None if blank or unknown."""
        key, named = canonical(text), set(map(canonical, self.marks or ()))
        if is_blank and key not in named:
            return not self.is_event if self.marks == () else None
        if self.marks is not None:
            return (key in named) != self.is_event
        if key in YES | NO:
            return (key in YES) != self.is_event
        if key in MEASURED or (self.is_event and key in EVENTS):
            return False
        if key in CENSORED or (self.is_event and key in NO_EVENTS):
            return True
        return True if classify(text) & Kind.MARKED else None

    def _side_of(self, mark: str) -> Kind:
        """Return the side of censoring that a value of the indicator implies, or 0 for none."""
        sign = classify(mark) & Kind.MARKED
        if self.side is None or (sign and self.marks is None):
            return sign
        return Kind.BELOW if self.side == "below" else Kind.ABOVE

    def _understands(self, texts: list[str]) -> bool:
        if self.marks:
            return any(canonical(mark) in map(canonical, texts) for mark in self.marks)
        return all(not text or self.means_censored(text) is not None for text in texts)

    def _explain_unknown(self, texts: list[str], unknown: Flags) -> Message:
        name, keys = self.column, set(map(canonical, texts))
        cause = Message(
            "{given} does not know {marks}. Name all the marks of the rows that {meaning}, as in "
            "{example}",
            given=self.option(),
            marks=quoted(np.array(texts)[unknown], 20),
            meaning="ended in an event" if self.is_event else f"are {self.side or 'censored'}",
            example=self.option(f"{name}=A,B"),
        )
        if {"-1", "1"} <= keys:
            both = Option(below=f"{name}=-1", above=f"{name}=1")
            cause += Message(". If the sign is the side, give {both}", both=both)
        elif not self.is_event and not self.side:
            cause += Message("; if there are both sides, use {option.below} and {option.above}")
        if len(keys) > STATES:
            cause += Message(". Rows that lie in an interval need {option.between}")
        return cause


def marks_of(column: Column) -> tuple[Ints, list[str]]:
    """Return each row's index into an indicator column's distinct values, and those values."""
    if isinstance(column, NumberColumn) and not column.missing.any():
        column = NumberColumn(column.name, stored=column.stored)  # which need not reread a file
    return column.factorised


def _keys(column: Column, *, with_missing: bool = True) -> set[str]:
    """Return the values of a column that a user may name in an option, in normalised spelling.

    A labelled column, as from Stata, gives both its labels and its numeric codes.
    """
    keys = {canonical(text) for text in marks_of(column)[1]}
    if not with_missing:
        return keys - set(map(canonical, column.distinct(column.missing)))
    return keys | set(map(canonical, marks_of(column.without_labels())[1]))
