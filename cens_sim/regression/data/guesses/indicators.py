"""Rules about censoring indicators (flags): one that was not named, or that is misread."""

import re
from collections.abc import Iterator

import numpy as np

from cens_sim.messages import Message, Option
from cens_sim.model.arrays import Flags, Floats
from cens_sim.regression.data.flags import MOST_MARKS, STATES, YES, Flag, marks_of
from cens_sim.regression.data.guesses.evidence import (
    ENOUGH_ROWS,
    TableEvidence,
    means_censored,
    means_detected,
    means_duration,
    means_event,
)
from cens_sim.tables.spelling import Kind, canonical, fold, is_number
from cens_sim.tables.table import Column, NumberColumn
from cens_sim.wording import counted, quoted

OVERLAP = 0.85  # the share of censored rows that an overlooked indicator must also mark
ROWS_PER_LIMIT = 3  # values that are tied this often on average may be limits
SHARED_VALUES = 0.1  # they are not, if more than this share of the unmarked rows have them too

_UNCLEAR_NAME = re.compile("status|(non|not|un).?cens", re.IGNORECASE)
_INTERVAL = re.compile("interval|between|range", re.IGNORECASE)


def no_censoring(evidence: TableEvidence) -> Iterator[Message]:
    """Find that nothing says which rows are censored, though some seem meant to be.

    A model that the user has stated needs no censored row, so then it takes a further sign.
    """
    censoring, choices = evidence.censoring, evidence.choices
    is_said = censoring.flags or censoring.between or censoring.has_limit
    if is_said or evidence.recorded.censored.any():
        return
    columns = (evidence.table.columns[name] for name in evidence.unnamed)
    named = [column.name for column in columns if _is_named_indicator(column, censoring.response)]
    cause = Message(
        "no value of '{name}' is written like <0.05, so give {option.limit}, or name the column "
        "that says which rows are censored",
        name=censoring.response,
    )
    if named:
        cause += Message(", perhaps {flag}", flag=_option_for(named[0]), terms=named[:1])
        if choices.states_a_model:
            cause += Message(". If none is, give {exclude}", exclude=Option(exclude=named[0]))
        yield cause
    elif choices.side or not choices.states_a_model:
        yield cause + Message(" with {option.censored} or {option.event}")


def _is_named_indicator(column: Column, response: str) -> bool:
    """Say whether a column has the name or the signs of an indicator, and a few values."""
    name = column.name
    # A status may be of anything, so it counts only beside a duration.
    is_event = means_event(name) and ("status" not in fold(name) or means_duration(response))
    if _has_signs(column):
        return _marked_rows(column) is not None
    is_named = is_event or means_censored(name) or means_detected(name)
    return is_named and 1 < len(marks_of(column)[1]) <= STATES


def overlooked(evidence: TableEvidence) -> Iterator[Message]:
    """Find an unnamed column whose name and whose rows both say that it is the indicator."""
    return (message for message, is_sure in _unnamed_indicators(evidence) if is_sure)


def possibly_overlooked(evidence: TableEvidence) -> Iterator[Message]:
    """Find an unnamed column that may be the indicator, by its name or by its rows."""
    return (message + "." for message, is_sure in _unnamed_indicators(evidence) if not is_sure)


def _unnamed_indicators(evidence: TableEvidence) -> Iterator[tuple[Message, bool]]:
    """Find the columns that mark mostly, but not exactly, the rows that are taken as censored.

    Yield a message on each, and whether there can be no doubt.
    """
    recorded, censored = evidence.recorded, evidence.recorded.censored
    if evidence.censoring.flags or evidence.censoring.between:
        return
    expected = int(censored.sum())
    for name in evidence.unnamed:
        marked = _marked_rows(column := evidence.table.columns[name])
        if marked is None or not 0 < np.count_nonzero(marked) < len(marked):
            continue
        is_named = means_censored(name) or _has_signs(column)
        if is_reversed := means_event(name) or means_detected(name):
            marked = ~marked
            # A status may have nothing to do with censoring, so its name alone counts for little.
            side = recorded.left if means_detected(name) else recorded.right
            is_named = bool(side.censored.sum() >= ENOUGH_ROWS and marked[censored].all())
        count, shared = int(np.count_nonzero(marked)), int(np.count_nonzero(marked & censored))
        if count == expected == shared or shared < OVERLAP * min(count, expected):
            continue
        # Ties count only if a name or a censored row backs them, or many a dummy would be suspect.
        is_piled = (is_named or expected > 0) and shared >= OVERLAP * expected
        is_piled = is_piled and _are_piled(recorded.values, marked, censored)
        if is_named or is_piled:
            message = Message(
                "'{name}' looks like a flag that marks {count:,} rows as censored, but "
                "{expected:,} are taken to be. If it is, give {flag}; if not, {exclude}",
                terms=[name],
                name=name,
                count=count,
                expected=expected,
                flag=_option_for(name),
                exclude=Option(exclude=name),
            )
            yield message, is_named and is_piled and not is_reversed


def _marked_rows(column: Column) -> Flags | None:
    """Return the rows that a column would mark as censored, or None if it is no indicator."""
    if isinstance(column, NumberColumn):
        numbers = column.stored
        if numbers[0] not in (0, 1) and not np.isnan(numbers[0]):  # which settles most columns
            return None
        marked = numbers == 1
        return marked if (marked | (numbers == 0) | column.missing).all() else None
    flag = Flag(column.name)
    if not column.missing[0] and flag.means_censored(column.cell(0)) is None:
        return None
    codes, texts = column.factorised
    if len(texts) > MOST_MARKS:
        return None
    meanings = list(map(flag.means_censored, texts))
    if (np.array([meaning is None for meaning in meanings])[codes] & ~column.missing).any():
        return None
    return np.array([bool(meaning) for meaning in meanings])[codes]


def _are_piled(y: Floats, marked: Flags, censored: Flags) -> bool:
    """Say whether the rows that are `marked` but not `censored` have y tied at a few values.

    That suggests censoring limits, provided that the other rows seldom have those values.
    """
    extra, rest = y[marked & ~censored & ~np.isnan(y)], y[~marked & ~censored]
    piles = np.unique(extra)
    least = ROWS_PER_LIMIT * len(piles)
    if len(extra) < max(ENOUGH_ROWS, least) or len(np.unique(rest)) <= least:
        return False
    return bool(np.isin(rest, piles).mean() <= SHARED_VALUES)


def _has_signs(column: Column) -> bool:
    return not column.is_numeric and bool(column.where(Kind.MARKED).any())


def _option_for(name: str) -> Option:
    """Return the option that would make this column the censoring indicator."""
    if means_detected(name):
        return Option(event=name, side="left")
    return Option(event=name) if means_event(name) else Option(censored=name)


def reversed_sense(evidence: TableEvidence) -> Iterator[Message]:
    """Find an indicator whose name suggests that it is being read the wrong way round."""
    flag = evidence.censoring.flag
    if not flag or flag.marks is not None or _UNCLEAR_NAME.search(name := flag.column):
        return
    is_opposite = means_event(name) or means_detected(name)
    if not (means_censored(name) if flag.is_event else is_opposite):
        return
    if any(canonical(text) in YES for text in marks_of(evidence.table.columns[name])[1]):
        yield Message(
            "{given} takes the rows where '{name}' is true as {meaning}, but its name suggests "
            "the opposite. If so, give {other} and the {option.side}.",
            terms=[name],
            given=flag.option(),
            name=name,
            meaning="not censored" if flag.is_event else "censored",
            other=Option(censored=name) if flag.is_event else Option(event=name),
        )


def unnamed_marks(evidence: TableEvidence) -> Iterator[Message]:
    """Find marks that seem to mean censored, but are taken as measured since no option names them.

    Such a mark is a word like ND, or any code of several that are left over: only one of those can
    mean "measured". But if 0 is the censored rows' code, the others are causes of an event.
    """
    censoring, recorded = evidence.censoring, evidence.recorded
    flags = {flag.column: flag for flag in censoring.flags if flag.marks and not flag.is_event}
    for name, flag in flags.items():
        if name == censoring.response:
            continue
        codes, texts = marks_of(column := evidence.table.columns[name])
        measured = (recorded.low == recorded.high) & ~column.missing
        rest = [texts[code] for code in np.unique(codes[measured])]
        plain = Flag(name)
        doubtful = [t for t in rest if not is_number(t) and plain.means_censored(t)]
        doubtful += [text for text in rest if _INTERVAL.search(text)]
        numbers = [text for text in rest if is_number(text)]
        has_causes = not flag.side and set(map(canonical, flag.marks or ())) == {"0"}
        if 1 < len(numbers) <= MOST_MARKS and not has_causes:
            doubtful += [text for text in numbers if canonical(text) != "0"]
        if doubtful:
            rows = measured & np.isin(texts, doubtful)[codes]
            yield Message(
                "no option names {marks} in '{name}', so the response is taken as measured there "
                "({count}). Name every mark of a censored row. If some rows lie in an interval, "
                "give the two ends with {option.between}.",
                terms=[name],
                rows=evidence.table.rows[rows].tolist(),
                marks=quoted(doubtful),
                name=name,
                count=counted(int(rows.sum()), "row"),
            )
