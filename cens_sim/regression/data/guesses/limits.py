"""Rules about values that are taken as measured, but look like a limit or a code."""

import re
from collections.abc import Iterator

import numpy as np

from cens_sim.messages import Message, Option
from cens_sim.model.arrays import Floats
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
    values, counts = np.unique(response.values[response.measured], return_counts=True)
    if censoring.between or response.interval.any() or len(values) <= MANY_ROWS:
        return
    # Lifetimes are often tied at their start, as are the deaths on the day of an operation.
    are_times = means_duration(censoring.response) or (censoring.flag and response.above.any())
    may_start_tied = are_times and censoring.lower is None and (values[0] or response.above.any())
    # Where some rows are censored, the user has thought of limits, so it takes a larger pile.
    least = max(MANY_ROWS, NOTICEABLE * counts.sum()) if response.censored.any() else ENOUGH_ROWS
    for word, end, limits, is_exempt in (
        ("lower", 0, response.lower, response.below.any() or may_start_tied),
        ("upper", -1, response.upper, response.above.any()),
    ):
        is_pile = counts[end] >= max(least, PILE * counts[1:-1].max())
        if is_pile and not is_exempt and values[end] not in limits:
            yield Message(
                "{ties:,} responses equal {value:.15g}, and {none}. If that is a limit, give it "
                "as {limit}.",
                ties=counts[end],
                value=values[end],
                none="none is censored there" if response.censored.any() else "no row is censored",
                limit=Option.named(word),
            )


def code_as_number(evidence: RowEvidence) -> Iterator[Message]:
    """Find a value like 999 or −9 that stands for an open end or a missing value."""
    response = evidence.response
    bounded, ends = response.bounded, np.concatenate([response.low, response.high])
    values = np.unique(ends[np.isfinite(ends)])
    if len(values) <= 2:
        return
    for value, others, own_ends in (
        (values[0], values[1:], response.low),
        (values[-1], values[:-1], response.high),
    ):
        rows = bounded & (own_ends == value)
        ends_intervals = bool(response.interval[rows].all())
        if not rows.any() or not _is_a_code(value, others, ends_intervals):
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


def _is_a_code(value: float, others: Floats, ends_intervals: bool) -> bool:
    """Say whether the least or the greatest value looks like a code, given the sorted `others`."""
    gap, span = np.abs(others - value).min(), others[-1] - others[0]
    if not _NINES.fullmatch(spell(value)):
        return ends_intervals and gap > HUGE_GAP * span
    # Classes such as 100-499 and 500-999 all end in a nine.
    if ends_intervals and others[-1] % 10 == 0 and others[-2] == others[-1] - 1:
        return False
    return bool(gap > CODE_GAP * span or value < 0 <= others[0])
