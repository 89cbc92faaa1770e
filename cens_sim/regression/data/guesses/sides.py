"""Rules about the side on which an indicator's rows are censored.

No data can prove the side: non-detects under widely varying limits have the same law as follow-up
times. So each rule asks for a pattern that is usual on one side and rare on the other, and yields
to anything that the user or the file has said.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from cens_sim.messages import Message, Option
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.response import Response
from cens_sim.regression.data.flags import Flag, marks_of
from cens_sim.regression.data.guesses.evidence import (
    ENOUGH_ROWS,
    MANY_ROWS,
    RowEvidence,
    TableEvidence,
    means_detected,
    means_duration,
    means_event,
    means_left_side,
)
from cens_sim.tables.spelling import Kind

MAJORITY = 0.5
NEARLY_ALL = 0.9
EXTRA_TIES = 2  # scattered limits are tied at most this many times as often as measured values
RARE_TIES = 0.02  # or with about this chance, if the measured values are never tied
NEAR_ZERO = 0.1, 0.35  # values reach towards 0 if this quantile is under this share of the median
NEAREST_ZERO = 0.02, 0.2  # the same for the very lowest values
AMONG_THE_REST = 0.25  # the share of measured times that are below a typical end of follow-up
NEAR_THE_CAP = 0.75  # values that a cap has cut off still occur this far along their range


@dataclass(frozen=True, eq=False)
class _Marked:
    """The values of a response that one indicator has censored on one side.

    Attributes:
        limits: The values of the censored rows.
        is_assumed: Whether the side is only the default, with no option or name to support it.
    """

    flag: Flag
    is_left: bool
    measured: Floats
    limits: Floats
    is_assumed: bool

    @classmethod
    def of(cls, evidence: RowEvidence) -> Self | None:
        """Return the values, or None if the response is of another kind or proves its side."""
        censoring, response, choices = evidence.censoring, evidence.response, evidence.choices
        flag, censored = censoring.flag, response.censored
        if not flag or response.side == "both" or response.interval.any():
            return None
        if censored.all() or not censored.any() or _side_is_shown(evidence):
            return None
        is_left = response.side == "left"
        # Early drop-outs can be as low and as tied as any non-detect, so their names settle it.
        if not is_left and (means_duration(censoring.response) or means_event(flag.column)):
            return None
        is_said = choices.side or censoring.has_limit or (is_left and means_left_side(flag.column))
        return cls(
            flag, is_left, response.values[~censored], response.values[censored], not is_said
        )

    def doubt(self, reason: str, advice: str) -> Message:
        return Message(
            "the rows that '{name}' marks are taken as {side}-censored, but {reason}. {advice}",
            terms=[self.flag.column],
            name=self.flag.column,
            side="left" if self.is_left else "right",
            reason=reason,
            advice=advice,
        )


def _side_is_shown(evidence: RowEvidence) -> bool:
    """Say whether the file shows the side, wherever the censored rows lie among the rest.

    It does if most of them are written like <5 or ND, or if most measured values are strictly
    inside a limit of their own.
    """
    table, censoring, response = evidence.table, evidence.censoring, evidence.response
    signs = [table.columns[name].where(Kind.MARKED)[evidence.kept] for name in censoring.outcomes]
    if np.logical_or.reduce(signs)[response.censored].mean() > MAJORITY:
        return True
    given = censoring.lower if response.side == "left" else censoring.upper
    if not isinstance(given, str):
        return False
    limits, y = table.numbers_among_words(given)[evidence.kept], response.values
    inside = y > limits if response.side == "left" else y < limits
    return bool(inside[response.measured].mean() > MAJORITY)


def _chance_of_a_tie(response: Response, rows: Flags) -> float:
    """Return the chance that two observations from these rows have the same value."""
    groups = np.unique(response.values[rows], return_inverse=True)[1]
    counts = np.bincount(groups, response.copies[rows])
    return float(counts @ (counts - 1) / (counts.sum() * (counts.sum() - 1)))


def _reach_towards_zero(values: Floats, tail: tuple[float, float] = NEAR_ZERO) -> bool:
    """Say whether values spread down to near 0, as times do and a laboratory's limits do not."""
    quantile, share = tail
    return bool(0 <= np.quantile(values, quantile) < share * np.median(values))


def detects_as_events(evidence: TableEvidence) -> Iterator[Message]:
    """Find an indicator of detects that is taken for one of deaths, and so for the right side."""
    censoring, choices = evidence.censoring, evidence.choices
    flag, is_given = censoring.flag, choices.side or choices.upper is not None
    if flag and censoring.side == "right" and not is_given and means_detected(flag.column):
        yield Message(
            "{given} takes the other rows as right-censored. If '{name}' marks the results that "
            "were detected, give {left}.",
            terms=[flag.column],
            given=flag.option(),
            name=flag.column,
            left=Option(side="left"),
        )


def all_on_the_wrong_side(evidence: RowEvidence) -> Iterator[Message]:
    """Find measured values that all stop at the censored rows' limit, but on its censored side."""
    if not (marked := _Marked.of(evidence)):
        return
    sign = 1 if marked.is_left else -1
    measured, limit = sign * marked.measured, sign * marked.limits[0]
    censored = evidence.response.copies @ evidence.response.censored
    is_enough = len(measured) >= ENOUGH_ROWS and censored >= ENOUGH_ROWS
    are_beyond = measured.max() <= limit and np.mean(measured < limit) > NEARLY_ALL
    if is_enough and are_beyond and not np.ptp(marked.limits):
        word, other = ("above", "right") if marked.is_left else ("below", "left")
        advice = Message("Should it be {other}?", other=Option(side=other))
        yield marked.doubt(f"no measured value is {word} them", advice)


def like_follow_up(evidence: RowEvidence) -> Iterator[Message]:
    """Find rows that are taken as left-censored, but look like the ends of follow-up."""
    if not (marked := _Marked.of(evidence)) or not marked.is_left:
        return
    measured, limits, flag = marked.measured, marked.limits, marked.flag
    is_duration = means_duration(evidence.censoring.response)
    # A lower limit implies the left side even beside --event, which may not have been meant.
    if is_duration and flag.is_event and means_event(flag.column) and not evidence.choices.side:
        advice = Message("For follow-up times, leave out {option.lower}.")
        yield marked.doubt("its name suggests deaths or failures", advice)
    if not marked.is_assumed:
        return
    is_named = is_duration and limits.max() > measured.min()
    is_enough = min(len(measured), len(limits)) >= ENOUGH_ROWS
    if is_named or (is_enough and (_end_late(marked) or _end_anywhere(marked, evidence.response))):
        advice = Message(
            "If they are, give {right}; if not, {left}.",
            right=Option(side="right"),
            left=Option(side="left"),
        )
        yield marked.doubt("they look like follow-up times", advice)


def _end_late(marked: _Marked) -> bool:
    """Say whether there are several limits, each above many measured values and one above all."""
    measured, limits = marked.measured, marked.limits
    many = AMONG_THE_REST if _reach_towards_zero(measured) else MAJORITY
    are_high = measured.max() <= limits.max() and np.mean(measured < limits.min()) > many
    return bool(are_high and np.ptp(limits))


def _end_anywhere(marked: _Marked, response: Response) -> bool:
    """Say whether each censored row has a value of its own, on a scale that starts at 0."""
    most_ties = EXTRA_TIES * _chance_of_a_tie(response, response.measured) + RARE_TIES
    if response.values.min() < 0 or _chance_of_a_tie(response, response.censored) > most_ties:
        return False
    if len(marked.limits) >= MANY_ROWS and _reach_towards_zero(marked.limits):
        return True
    are_among = np.mean(marked.measured < np.median(marked.limits)) > AMONG_THE_REST
    return bool(are_among and _reach_towards_zero(response.values, NEAREST_ZERO))


def at_both_extremes(evidence: RowEvidence) -> Iterator[Message]:
    """Find marked rows at a floor and at a cap, with all the measured values between the two."""
    if not (marked := _Marked.of(evidence)) or len(np.unique(marked.measured)) < MANY_ROWS:
        return
    y, censored, measured = evidence.response.values, evidence.response.censored, marked.measured
    low, high = censored & (y <= measured.min()), censored & (y >= measured.max())
    if not (low.any() and high.any() and np.array_equal(low | high, censored)):
        return
    name = marked.flag.column
    codes, texts = marks_of(evidence.table.columns[name])
    low_marks, high_marks = (
        {texts[code] for code in np.unique(codes[evidence.kept][rows])} for rows in (low, high)
    )
    if low_marks.isdisjoint(high_marks):
        below, above = (f"{name}={','.join(sorted(marks))}" for marks in (low_marks, high_marks))
        options = Message("{both}", both=Option(below=below, above=above))
    elif marked.is_assumed and _fill_the_range(measured, y[low], y[high]):
        options = Message("{option.lower} and {option.upper}, or {option.below} and {option.above}")
    else:
        return
    yield marked.doubt(
        f"{low.sum():,} are among the lowest values and {high.sum():,} among the highest",
        "If there are two limits, give " + options + ".",
    )


def _fill_the_range(measured: Floats, floors: Floats, caps: Floats) -> bool:
    """Say whether the measured values run from one floor right up to one cap.

    Values thin out long before they reach the high detection limit of an older method.
    """
    if np.ptp(floors) or np.ptp(caps) or min(len(floors), len(caps)) < ENOUGH_ROWS:
        return False
    values = np.concatenate([floors[:1], caps[:1], measured])
    floor, cap, *others = np.log(values) if floors[0] > 0 else values
    return bool(np.quantile(others, NEARLY_ALL) > floor + NEAR_THE_CAP * (cap - floor))
