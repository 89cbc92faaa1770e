"""Rules about predictors that should be none, such as a copy of the response or of its limit."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cens_sim.messages import Message, Option
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.response import Response
from cens_sim.regression.data.design import Predictor
from cens_sim.regression.data.guesses.evidence import ENOUGH_ROWS, MANY_ROWS, RowEvidence
from cens_sim.regression.data.predictors import (
    FEW_LEVELS,
    LABEL_NAME,
    count_codes,
    is_written_with_decimals,
)
from cens_sim.tables.dates import holds_dates
from cens_sim.tables.spelling import spell
from cens_sim.tables.table import LARGEST, Column

SAMPLE = 2000  # censored rows, and as many measured ones, are enough to show a pattern
BLOCK = 500  # predictors are checked this many at a time
ALL_BUT = 0.97  # the share of rows that a predictor's pattern must hold in
SAME = 1e-6  # numbers this near, in relative terms, are equal but for how they were stored
STRAIGHT = 0.9999  # the correlation of points that lie on a line
ROUNDED = 0.01  # and numbers this near may be equal but for their printed digits
IN_PROPORTION = 0.9  # the share of substitutes that must be one multiple of their limit
ON_THE_LIMIT = 0.05  # the share of rows that must equal their limit, if none is marked
VARIED = 0.1  # limits that differ by less than this share could be any steady predictor
COARSEST_COPY = 4  # a rounded copy of the response merges at most this many of its values into one
FINE_COPY = 30  # unless it still has this many values
ROWS_PER_LEVEL = 10  # a category with fewer could separate the censored rows by chance
SHORTEST_CODE = 10_000  # a count from here on is of labels, as is one from 101 or 2,501
YEARS = range(1800, 2100)
CONSECUTIVE = 0.9  # the share of rows whose label is the last row's or the next number
REPEATED = 0.4  # the share whose label is the last row's

_TIME = re.compile(r"year|yr|month|week|day|hour|time|age|period|wave|visit|^t$", re.IGNORECASE)
_SURVEY_WEIGHT = re.compile(
    r"(p|sampl(e|ing)|samp|survey|svy|design)[ _.-]?(wt|wgt)|(p|sampling|survey|svy)[ _.-]?weights?"
    r"|wt(int|mec)\w+|(per|hh|final)wt",
    re.IGNORECASE,
)


class _Block(NamedTuple):
    """Some predictors in a sample of the rows.

    Attributes:
        values: A row for each predictor, and a column for each observation.
        written: The response as the file has it, where a non-detect may be half its limit.
    """

    predictors: list[Predictor]
    values: Floats
    written: Floats
    response: Response
    is_log: bool

    def of_kind(self, kind: str) -> Flags:
        return np.array([predictor.kind == kind for predictor in self.predictors])

    def chosen(self, wanted: Flags, *, copies: bool = False) -> Iterator[tuple[Predictor, Floats]]:
        """Yield the wanted predictors that vary, and that are or are not copies of the response.

        A copy also equals the limit in the censored rows, and so gives those rows away.
        """
        for index in np.flatnonzero(wanted):
            x = self.values[index]
            if np.ptp(x) > 0 and _is_a_copy(x, self.response, self.is_log) == copies:
                yield self.predictors[index], x


def _blocks(evidence: RowEvidence) -> Iterator[_Block]:
    terms, sample = evidence.terms, _sampled_rows(evidence.response)
    rows, response = np.flatnonzero(evidence.kept)[sample], evidence.response.rows(sample)
    # What was clipped is no substitute, and a strong cause may well be in proportion to it.
    written = response.values if evidence.censoring.clip else evidence.recorded.written[rows]
    for start in range(0, len(terms.predictors), BLOCK):
        values = np.array([column[rows] for column in terms.values[start : start + BLOCK]])
        predictors = terms.predictors[start : start + BLOCK]
        yield _Block(predictors, values, written, response, evidence.censoring.log)


def _suspicion(evidence: RowEvidence, name: str, sign: str) -> Message:
    """Return a warning about a predictor that ends by saying how to leave it out."""
    how = Message("with {exclude}", exclude=Option(exclude=name))
    return Message(
        "the predictor '{name}' {sign} leave it out {how}.",
        terms=[name],
        name=name,
        sign=sign,
        how="of the formula" if evidence.choices.formula else how,
    )


def copy_of_the_response(evidence: RowEvidence) -> Iterator[Message]:
    """Find a predictor that is a monotone function of the recorded response."""
    for block in _blocks(evidence):
        screened = block.of_kind("number") & _roughly_monotone(block.values, block.response)
        for predictor, _ in block.chosen(screened, copies=True):
            sign = "rises or falls in step with the response. If it is a copy of it,"
            yield _suspicion(evidence, predictor.column, sign)


def column_of_limits(evidence: RowEvidence) -> Iterator[Message]:
    """Find a predictor that holds each row's censoring limit."""
    for block in _blocks(evidence):
        found = block.of_kind("number") & _are_limits(block.values, block.written, block.response)
        for predictor, _ in block.chosen(found):
            limit = Option(limit=predictor.column)
            sign = Message("looks like each row's limit. If it is, give {it}, or", it=limit)
            yield _suspicion(evidence, predictor.column, sign)


def column_of_marks(evidence: RowEvidence) -> Iterator[Message]:
    """Find a predictor that all but determines which rows are censored."""
    for block in _blocks(evidence):
        censored = block.response.censored
        found = _have_a_value_for_one_kind(block.values, censored)
        for index in np.flatnonzero(block.of_kind("category") & ~found):
            found[index] = _levels_separate(block.values[index], censored)
        for predictor, x in block.chosen(found):
            sign = Message(
                "all but determines which rows are censored. If it is their flag, give {flag}; if "
                "it follows from the response,",
                flag=Option(censored=f"{predictor.column}={_usual_marks(predictor, x[censored])}"),
            )
            yield _suspicion(evidence, predictor.column, sign)


def survey_weights(evidence: RowEvidence) -> Iterator[Message]:
    """Find a default predictor that is named like a survey's weights."""
    for name in filter(_SURVEY_WEIGHT.fullmatch, _default_amounts(evidence)):
        yield Message(
            "'{name}' is fitted as a predictor, but its name suggests survey weights. If so, give "
            "{weights}.",
            terms=[name],
            name=name,
            weights=Option(sampling_weights=name),
        )


def labels_of_groups(evidence: RowEvidence) -> Iterator[Message]:
    """Find a default predictor whose numbers may only label groups of rows."""
    for name in _default_amounts(evidence):
        column = evidence.table.columns[name]
        if count_codes(column) > 2 if LABEL_NAME.fullmatch(name) else _numbers_groups(column):
            yield Message(
                "'{name}' is fitted as an amount, but its numbers may only label groups of rows. "
                "If so, give {cluster} or {categorical}; if not, name the {option.predictors}.",
                terms=[name],
                name=name,
                cluster=Option(cluster=name),
                categorical=Option(categorical=name),
            )


def _default_amounts(evidence: RowEvidence) -> list[str]:
    """Return the columns that are fitted as numbers though the user did not name them."""
    amounts = {each.column for each in evidence.terms.predictors if each.kind == "number"}
    return [name for name in evidence.unnamed if name in amounts]


def _numbers_groups(column: Column) -> bool:
    """Say whether a column's numbers look like labels: very long, or 101, 101, 102, 102, …."""
    if is_written_with_decimals(column):
        return False
    numbers = column.parse(".")
    first, last = float(numbers[0]), float(numbers[-1])
    if 2**53 <= first < LARGEST:
        return bool(np.nanmax(np.abs(numbers - first)) < SAME * first)
    starts_a_count = (first % 100 == 1 and int(first) not in YEARS) or first >= SHORTEST_CODE
    if not (starts_a_count and last - first > FEW_LEVELS) or _TIME.search(column.name):
        return False
    steps = np.diff(numbers)
    in_runs = (steps <= 1).mean() > CONSECUTIVE and (steps == 0).mean() > REPEATED
    return bool(in_runs and (steps >= 0).all() and count_codes(column) and not holds_dates(column))


def _sampled_rows(response: Response) -> Flags:
    """Flag up to `SAMPLE` censored rows and as many measured ones, evenly spaced."""
    chosen = np.zeros(len(response), bool)
    for kind in (response.censored, response.measured):
        rows = np.flatnonzero(kind)
        chosen[rows[:: len(rows) // SAMPLE + 1]] = True
    return chosen


def _usual_marks(predictor: Predictor, in_censored_rows: Floats) -> str:
    """List the values that a predictor usually has in the censored rows, as in "A,B"."""
    values, counts = np.unique(in_censored_rows, return_counts=True)
    usual = values[counts > (1 - ALL_BUT) * counts.sum()]
    if predictor.kind == "category":
        return ",".join(predictor.levels[int(index)] for index in usual)
    return ",".join(map(spell, usual)) or "A,B"


def _roughly_monotone(block: Floats, response: Response) -> Flags:
    """Flag the predictors (rows of `block`) that may be monotone in the response.

    This is a quick screen, which looks at only one observation for each value of the response.
    """
    rows = np.flatnonzero(response.bounded)
    steps = np.diff(block[:, rows[np.unique(response.values[rows], return_index=True)[1]]])
    return (steps > 0).any(axis=1) != (steps < 0).any(axis=1)


def _is_a_copy(x: Floats, response: Response, is_log: bool) -> bool:
    """Say whether x is a monotone function of the recorded response.

    A strong cause may be monotone in the measured values too, but it varies among the rows that are
    censored at one limit.
    """
    y, measured, censored = response.values, response.measured, response.censored
    if not _is_monotone(x[measured], y[measured]):
        return False
    distinct = len(np.unique(x[measured]))
    if distinct < max(MANY_ROWS, min(len(np.unique(y[measured])) / COARSEST_COPY, FINE_COPY)):
        return False
    limits = len(np.unique(y[censored]))
    if limits < censored.sum() / 2:
        return np.unique([y[censored], x[censored]], axis=1).shape[1] == limits
    # With no rows at one limit to compare, a straight line may be a cause with little noise.
    fitted = np.log(y[measured]) if is_log and y[measured].min() > 0 else y[measured]
    is_straight = abs(np.corrcoef(x[measured], fitted)[0, 1]) > STRAIGHT
    return _is_monotone(x, y) and (censored.sum() >= ENOUGH_ROWS or not is_straight)


def _is_monotone(x: Floats, y: Floats) -> bool:
    return any((np.diff(z[np.lexsort((z, y))]) >= 0).all() for z in (x, -x))


def _are_limits(block: Floats, written: Floats, response: Response) -> Flags:
    """Flag the predictors (rows of `block`) that look like a column of censoring limits.

    Such a predictor varies, and in the censored observations it equals the response or is
    proportional to `written`, the response as the file has it.
    """
    y, censored = response.values, response.below | response.above
    on = np.abs(block - y) <= SAME * np.abs(y)
    inside = block < y if response.side == "left" else block > y
    bounds = (on.sum(axis=1) >= ENOUGH_ROWS) & on[:, censored].all(axis=1)
    bounds &= ((on | inside).mean(axis=1) >= ALL_BUT) & (_ranges_within(block, on) > 0)
    if not censored.any():  # then a dummy or a small count may just be the lesser
        bounds &= (on & (block != 0) & (block != 1)).mean(axis=1) >= ON_THE_LIMIT
    elif not y[censored].any():  # then it may be a part of a total that is 0
        bounds[:] = False

    block, written = block[:, censored], written[censored]
    if len(written) < ENOUGH_ROWS or not written.all():
        return bounds
    with np.errstate(all="ignore"):
        shares = written / block
        usual = _medians(shares)
        agree = np.abs(shares - usual) <= ROUNDED * np.abs(usual)
    size = np.abs(block).max(axis=1, where=agree, initial=0)
    in_proportion = block.all(axis=1) & (agree.mean(axis=1) > IN_PROPORTION)
    return bounds | (in_proportion & (_ranges_within(block, agree) > VARIED * size))


def _have_a_value_for_one_kind(block: Floats, censored: Flags) -> Flags:
    """Flag the predictors (rows of `block`) that in effect indicate censoring.

    Such a predictor has one value in nearly all the censored observations and hardly any others, or
    the reverse.
    """
    found = np.zeros(len(block), bool)
    if min(censored.sum(), (~censored).sum()) >= ENOUGH_ROWS:
        for rows in (censored, ~censored):
            is_usual = block == _medians(block[:, rows])
            found |= is_usual[:, rows].mean(axis=1) - is_usual[:, ~rows].mean(axis=1) >= ALL_BUT
    return found


def _levels_separate(x: Floats, censored: Flags) -> bool:
    """Say whether the category x all but determines which rows are censored."""
    levels, codes = np.unique(x, return_inverse=True)
    most_levels = min(FEW_LEVELS, len(x) / ROWS_PER_LEVEL)
    if min(censored.sum(), (~censored).sum()) < ENOUGH_ROWS or len(levels) > most_levels:
        return False
    shares = [
        np.bincount(codes[rows], minlength=len(levels)) / rows.sum()
        for rows in (censored, ~censored)
    ]
    return bool(np.minimum(*shares).sum() <= 1 - ALL_BUT)


def _medians(block: Floats) -> Floats:
    """Return the middle value of each row of `block`, as a column."""
    return np.sort(block, axis=1)[:, [block.shape[1] // 2]]


def _ranges_within(block: Floats, chosen: Flags) -> Floats:
    """Return, for each row of `block`, the greatest less the least of its `chosen` values."""
    most = block.max(axis=1, where=chosen, initial=-np.inf)
    return most - block.min(axis=1, where=chosen, initial=np.inf)
