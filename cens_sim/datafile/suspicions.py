"""What the user may not have said: that a column is a flag, a limit or the response again."""

import re
from collections.abc import Sequence

import numpy as np

from cens_sim.datafile.censoring import Censoring, Recorded
from cens_sim.datafile.column import END, Column, factorise
from cens_sim.datafile.encoding import Predictor
from cens_sim.datafile.flags import Flag
from cens_sim.datafile.spelling import Kind, classify
from cens_sim.datafile.table import Table
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.response import Response

ENOUGH_ROWS = 5  # of a kind, for a pattern not to be chance
ALL_BUT = 0.97
SAMPLE = 2000  # rows, which show any of these patterns
_FLAG_NAME = re.compile(
    r"(?i:.*(censor|nondetect|non.detect).*|(.*[\W_])?(cens?|nd|bdl|blq|bql|bloq)"
    r"([\W_].*)?)|.*[a-z\d](ND|BDL|BLQ)|.*Cens?"
)
_EVENT_NAME = re.compile(
    r"(.*[\W_])?(event|status|dead|death|died|fail\w*|detect(ed)?)", re.IGNORECASE
)


def _as_flag(column: Column) -> Flags | None:
    """The rows that it marks, if it has nothing but the marks that `--censored` knows."""
    if column.stored is not None and not column.levels:
        is_binary = np.isin(np.nan_to_num(column.stored), (0, 1)).all()
        return column.stored == 1 if is_binary else None
    if len(set(column.text[:2000].split(END))) > 12:
        return None
    codes, texts = factorise(column.cells())
    meanings = {text: Flag(column.name).means_censored(text) for text in texts}
    if any(classify(text) != Kind.MISSING for text in texts if meanings[text] is None):
        return None
    return np.array([bool(meanings[text]) for text in texts])[codes]


def _is_named_as_flag(column: Column) -> bool:
    signs = not column.is_numeric and column.where(Kind.MARKED).any()
    return bool(signs or _FLAG_NAME.fullmatch(column.name))


def guess_flag(table: Table, names: Sequence[str]) -> str | None:
    """The option that names the first column whose name or signs suggest a flag."""
    for column in map(table.columns.__getitem__, names):
        is_event = _EVENT_NAME.fullmatch(column.name)
        if (is_event or _is_named_as_flag(column)) and _as_flag(column) is not None:
            return f"{'--event' if is_event else '--censored'} '{column.name}'"
    return None


def check_unnamed_flags(table: Table, names: Sequence[str], recorded: Recorded) -> None:
    """A flag that marks the rows on the limit, give or take, but not just those."""
    y, censored = recorded.values, recorded.censored
    for column in map(table.columns.__getitem__, names):
        is_event, is_named = _EVENT_NAME.fullmatch(column.name), _is_named_as_flag(column)
        if (marked := _as_flag(column)) is None or marked.all() or not marked.any():
            continue
        if is_event:
            marked = ~marked
            # A status may have nothing to do with censoring, so its name counts for little.
            is_named = bool(recorded.right.censored.any() and marked[censored].all())
        shared = (marked & censored).sum()
        if (marked == censored).all() or shared < 0.85 * min(censored.sum(), marked.sum()):
            continue
        is_piled = shared >= 0.85 * censored.sum() and _piled(y, marked, censored)
        doubt = (
            f"'{column.name}' looks like a flag that marks {marked.sum():,} rows as censored, but "
            f"{censored.sum():,} are taken to be. If it is, give "
            f"{'--event' if is_event else '--censored'} '{column.name}'; if not, "
            f"--exclude '{column.name}'"
        )
        if is_named and is_piled and not is_event:
            raise table.error(doubt)
        if is_named or is_piled:
            table.remarks.warn(f"{doubt}.")


def _piled(y: Floats, marked: Flags, censored: Flags) -> bool:
    """Whether the marked rows that are taken as measured sit on a few values, unlike the rest."""
    extra, rest = y[marked & ~censored & ~np.isnan(y)], y[~marked & ~censored]
    piles = np.unique(extra)
    if len(extra) < max(ENOUGH_ROWS, 3 * len(piles)) or len(np.unique(rest)) <= 3 * len(piles):
        return False
    return bool(np.isin(rest, piles).mean() < 0.5)


def check_side(table: Table, censoring: Censoring, response: Response) -> None:
    """A flag shows no side. Non-detects lie low among the values, and follow-up times high."""
    measured, flag = response.values[response.measured], censoring.flag
    if not flag or response.side == "both" or min(len(measured), response.censored.sum()) < 5:
        return
    limit = np.median(response.values[response.censored])
    beyond = np.mean(measured < limit if response.side == "left" else measured > limit)
    if beyond > 0.9:
        word, other = ("above", "right") if response.side == "left" else ("below", "left")
        table.remarks.warn(
            f"the rows that '{flag.column}' marks are taken as {response.side}-censored, but most "
            f"lie {word} {beyond:.0%} of the measured values. Should it be --side {other}?"
        )


def check_predictors(
    table: Table,
    predictors: Sequence[Predictor],
    values: Sequence[Floats],
    written: Floats,
    response: Response,
) -> None:
    """`written` is the response as the file has it, with any substitutes."""
    rows = _sample(response)
    response, written = response.rows(rows), written[rows]
    for predictor, column in zip(predictors, values, strict=True):
        name, x, is_number = predictor.column, column[rows], predictor.kind == "number"
        exclude = f"leave it out with --exclude '{name}'."
        if is_number and _is_transform(x, response):
            doubt = f"rises or falls in step with the response. If it is a copy of it, {exclude}"
        elif is_number and _is_limit(x, written, response):
            doubt = f"looks like each row's limit. If it is, give --limit '{name}', or {exclude}"
        elif _determines(x, response.censored, predictor.kind == "category"):
            doubt = (
                "all but determines which rows are censored. If it is their flag, give "
                f"--censored '{name}'; if it follows from the response, {exclude}"
            )
        else:
            continue
        table.remarks.warn(f"the predictor '{name}' {doubt}")


def _sample(response: Response) -> Flags:
    chosen = np.zeros(len(response), bool)
    for kind in (response.censored, response.measured):
        rows = np.flatnonzero(kind)
        chosen[rows[:: len(rows) // SAMPLE + 1]] = True
    return chosen


def _is_transform(x: Floats, response: Response) -> bool:
    """Monotone in the measured values and, unlike a true cause, the same in rows at one limit."""
    y, measured, censored = response.values, response.measured, response.censored
    if not _is_monotone(x[measured], y[measured]):
        return False
    distinct = len(np.unique(x[measured]))
    if distinct < max(2 * ENOUGH_ROWS, min(len(np.unique(y[measured])) / 4, 30)):
        return False
    limits = len(np.unique(y[censored]))
    if limits < censored.sum() / 2:
        return np.unique([y[censored], x[censored]], axis=1).shape[1] == limits
    # With no rows to compare, a straight line may be a cause with no noise.
    is_straight = abs(np.corrcoef(x[measured], y[measured])[0, 1]) > 1 - 1e-6
    return _is_monotone(x, y) and (censored.sum() >= ENOUGH_ROWS or not is_straight)


def _is_monotone(x: Floats, y: Floats) -> bool:
    return any((np.diff(z[np.lexsort((z, y))]) >= 0).all() for z in (x, -x))


def _is_limit(x: Floats, written: Floats, response: Response) -> bool:
    """It varies, bounds the response, and meets it, or its substitute, in the censored rows."""
    y, censored = response.values, response.censored
    on = np.isclose(x, y, rtol=1e-6, atol=0)
    bounds = np.mean(on | (x < y if response.side == "left" else x > y)) >= ALL_BUT
    if bounds and on.sum() >= ENOUGH_ROWS and np.ptp(x[on]) > 0 and on[censored].all():
        return not censored.any() or bool(np.ptp(y[censored]) > 0 or y[censored][0] != 0)
    if censored.sum() < ENOUGH_ROWS or not (x[censored].all() and np.ptp(x[censored]) > 0):
        return False
    shares = written[censored] / x[censored]
    return bool(np.median(shares) and np.isclose(shares, np.median(shares), 0.01, 0).mean() > 0.9)


def _determines(x: Floats, censored: Flags, is_category: bool) -> bool:
    """One value, or some categories, for the censored rows alone or for the measured rows alone."""
    if min(censored.sum(), (~censored).sum()) < ENOUGH_ROWS:
        return False
    levels, places = np.unique(x, return_inverse=True)
    in_censored, in_measured = (
        np.bincount(places[rows], minlength=len(levels)) / rows.sum()
        for rows in (censored, ~censored)
    )
    if is_category and len(levels) <= min(10, len(x) / 10):
        return bool(np.minimum(in_censored, in_measured).sum() <= 1 - ALL_BUT)
    return bool(np.abs(in_censored - in_measured).max() >= ALL_BUT)
