"""Rules about values that are taken as measured, but look like a limit or a code."""

import re
from collections.abc import Iterator

import numpy as np

from cens_sim.messages import Message, Option
from cens_sim.model.arrays import Floats
from cens_sim.model.response import Response
from cens_sim.regression.data.guesses.evidence import (
    ENOUGH_ROWS,
    MANY_ROWS,
    RowEvidence,
    means_duration,
)
from cens_sim.tables.spelling import spell
from cens_sim.wording import counted

NEXT_TO = 1e-3  # a value is next to its limit if it is within this share of the values' reach
REACH = 0.95  # the quantile of the distances from the limit that measures that reach
GAP = 10  # a cluster stands apart if it has few neighbours within this many times its width
APART = 5  # it must outnumber those neighbours by this factor
NOTICEABLE = 0.05  # the least share of the measured rows that a cluster or a pile must hold
PILE = 3  # a pile has this many times as many rows as any other value
CODE_GAP = 0.5  # a code of nines is beyond the other values by this share of their range
HUGE_GAP = 100  # and any other stand-in for infinity by this many times their range

_NINES = re.compile(r"-9+(\.9+)?|99+(\.9+)?")


def next_to_a_limit(evidence: RowEvidence) -> Iterator[Message]:
    """Find values that cluster just inside their limit, as if the limit was mistyped or rounded."""
    censoring, response = evidence.censoring, evidence.response
    y = response.values[response.measured]
    for word, given, sign, limits in (
        ("lower", censoring.lower, 1, response.lower),
        ("upper", censoring.upper, -1, response.upper),
    ):
        if given is not None and (near := _just_inside(sign * (y - limits[response.measured]))):
            yield Message(
                "{near:,} responses are next to their {word} limit but not on it, so they are "
                "taken as measured. The {extreme} is {end:.15g}: should that be {limit}?",
                terms=[censoring.response],
                near=near,
                word=word,
                extreme="least" if sign > 0 else "greatest",
                end=sign * (sign * y).min(),
                limit=Option.named(word),
            )


def _just_inside(distances: Floats) -> int:
    """Count the values that cluster just inside their limits, given their distances to them.

    The count is 0 unless a clear gap separates that cluster from the other values.
    """
    distances = distances[np.isfinite(distances) & (distances > 0)]
    if len(distances) < ENOUGH_ROWS:
        return 0
    width = NEXT_TO * np.quantile(distances, REACH)
    near = int(np.count_nonzero(distances <= width))
    further = int(np.count_nonzero(distances <= GAP * width)) - near
    return near if near >= max(ENOUGH_ROWS, NOTICEABLE * len(distances), APART * further) else 0


def piled_at_an_end(evidence: RowEvidence) -> Iterator[Message]:
    """Find many measured values at the least or the greatest, where no row is censored."""
    censoring, response = evidence.censoring, evidence.response
    y = response.values[response.measured]
    if censoring.between or response.interval.any() or not len(y):
        return
    # Lifetimes are often tied at their start, as are the deaths on the day of an operation.
    are_times = means_duration(censoring.response) or (censoring.flag and response.above.any())
    may_start_tied = are_times and censoring.lower is None and (y.min() or response.above.any())
    # Where some rows are censored, the user has thought of limits, so it takes a larger pile.
    least = max(MANY_ROWS, NOTICEABLE * len(y)) if response.censored.any() else ENOUGH_ROWS
    for word, end, limits, is_exempt in (
        ("lower", y.min(), response.lower, response.below.any() or may_start_tied),
        ("upper", y.max(), response.upper, response.above.any()),
    ):
        if is_exempt or (ties := np.count_nonzero(y == end)) < least or end in limits:
            continue
        counts = np.unique(y, return_counts=True)[1]
        if len(counts) > MANY_ROWS and ties >= PILE * counts[1:-1].max():
            yield Message(
                "{ties:,} responses equal {end:.15g}, and {none}. If that is a limit, give it as "
                "{limit}.",
                terms=[censoring.response],
                ties=ties,
                end=end,
                none="none is censored there" if response.censored.any() else "no row is censored",
                limit=Option.named(word),
            )


def code_as_number(evidence: RowEvidence) -> Iterator[Message]:
    """Find a value like 999 or −9 that stands for an open end or a missing value."""
    response = evidence.response
    if not (bounded := response.bounded).any():
        return
    for own_ends, extreme in ((response.low, np.min), (response.high, np.max)):
        rows = bounded & (own_ends == (value := extreme(own_ends[bounded])))
        ends_intervals = bool(response.interval[rows].all())
        if not _is_a_code(value, response, ends_intervals):
            continue
        yield Message(
            "'{name}' has {value} in {count}, far from its other values. It is taken as a number, "
            "but may be a code for {meaning}.",
            terms=evidence.censoring.outcomes[:1],
            rows=evidence.table.rows[evidence.kept][rows].tolist(),
            remedy="If it is, leave it empty.",
            name=evidence.censoring.response,
            value=spell(value),
            count=counted(int(rows.sum()), "row"),
            meaning="an open end" if ends_intervals else "a missing value",
        )


def _is_a_code(value: float, response: Response, ends_intervals: bool) -> bool:
    """Say whether the least or the greatest of the response's bounds looks like a code."""
    is_nines = _NINES.fullmatch(spell(value))
    if not (is_nines or ends_intervals):
        return False
    ends = np.concatenate([response.low, response.high])
    others = np.unique(ends[np.isfinite(ends) & (ends != value)])
    if len(others) < 2 or others[0] < value < others[-1]:
        return False
    gap, span = np.abs(others - value).min(), others[-1] - others[0]
    if not is_nines:
        return bool(gap > HUGE_GAP * span)
    # Classes such as 100-499 and 500-999 all end in a nine.
    if ends_intervals and others[-1] % 10 == 0 and others[-2] == others[-1] - 1:
        return False
    return bool(gap > CODE_GAP * span or value < 0 <= others[0])
