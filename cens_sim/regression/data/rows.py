"""Which rows are fitted, and their weights and clusters.

Rows with a missing value are dropped only on request, and not if that would decide the answer.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cens_sim.messages import Message, Option
from cens_sim.model.arrays import Flags, Ints
from cens_sim.regression.data.censoring import Censoring, Recorded
from cens_sim.regression.data.notes import about
from cens_sim.regression.data.predictors import merge_spellings
from cens_sim.tables.dates import holds_dates
from cens_sim.tables.spelling import Kind, classify, direction, fold
from cens_sim.tables.table import Table
from cens_sim.wording import counted

NEARLY_ALL = 0.8  # to drop this share of the censored rows, or of the others, biases a fit
ENOUGH_ROWS = 3  # fewer lost rows than this show no pattern
MAJORITY = 0.5

_ABOUT_A_LIMIT = re.compile(
    r"limit|detect|quantif|censor|threshold|range|trace|\b[lu]?lo[dq]\b|(top|bottom).?cod|[<>≤≥]"
    r"|too (low|high|small|large)",
    re.IGNORECASE,
)
_ROUNDED = re.compile(r"\d([.,]\d+)?[eE]\+?[1-9]\d")  # as a long integer is after being a float
_UPWARD = re.compile(r"above|over|exceed|greater|upper|top|high|large|right|[>≥]", re.IGNORECASE)


def complete_rows(
    table: Table, censoring: Censoring, recorded: Recorded, missing: dict[str, Flags], drop: bool
) -> Flags:
    """Return a mask of the rows with no missing value, given each column's `missing` rows.

    Incomplete rows are an error unless `drop` is true, and even then if to drop them would surely
    bias the fit.
    """
    incomplete = np.logical_or.reduce(list(missing.values()))
    count, size = int(incomplete.sum()), len(incomplete)
    if not count:
        return ~incomplete
    for name, rows, advice, is_sure in _signs_of_bias(
        table, censoring, recorded, missing, incomplete
    ):
        if is_sure or not drop or count == size:
            raise table.fault(int(rows.argmax()), name, "the value is missing. " + advice)
        text = f"rows that lack '{name}' were dropped. " + advice + "."
        table.messages.warn(about(name, "biased-dropping", text, table.rows[rows]))

    index = int(incomplete.argmax())
    name = next(name for name, rows in missing.items() if rows[index])
    written = _how_written(table, name, index, may_be_category=name not in censoring.columns)
    if count == size or not drop:
        advice = f"{count:,} of {size:,} rows are incomplete"
        if count < size:
            advice += Message(", and {drop} leaves them out", drop=Option(drop_incomplete=True))
            if name not in censoring.columns and missing[name].mean() > MAJORITY:
                advice += f". '{name}' is mostly missing; if it is no predictor, "
                advice += Message("{exclude}", exclude=Option(exclude=name))
        raise table.fault(index, name, "the value is missing" + written + ". " + advice)
    dropped = f"Dropped {count:,} incomplete rows of {size:,}. Row {table.rows[index]} lacks"
    table.messages.note(f"{dropped} '{name}'" + written + ".")
    return ~incomplete


def _how_written(table: Table, name: str, index: int, *, may_be_category: bool) -> str:
    """Return a remark such as " (written 'NA')" on a missing cell, or "" if it is empty."""
    column = table.columns[name]
    if not (text := column.cell(index)) or not column.missing[index]:
        return ""
    if label := column.missing_codes.get(text):
        return f" (code {text}, {label!r:.60})"
    if may_be_category and not column.is_numeric and not holds_dates(column):
        return Message(
            " (written {text!r}; if that is a category, give {option.categorical})", text=text
        )
    return f" (written {text!r})"


class _Bias(NamedTuple):
    """A finding that to drop the rows which lack a column would, or might, bias the fit."""

    column: str
    rows: Flags
    advice: str
    is_sure: bool = False


def _signs_of_bias(
    table: Table,
    censoring: Censoring,
    recorded: Recorded,
    missing: dict[str, Flags],
    incomplete: Flags,
) -> Iterator[_Bias]:
    """Yield each sign that dropping the incomplete rows would bias the fit."""
    name = censoring.response
    blank = np.isnan(recorded.values)
    if censoring.between or not blank.any():
        yield from _one_kind_lost(censoring, recorded, missing, incomplete)
        return
    yield from _codes_for_censored(table, name, blank & ~recorded.censored)
    yield from _one_kind_lost(censoring, recorded, missing, incomplete)
    if (rows := blank & recorded.censored).any():
        advice = Message(
            "There is no limit for {count}, and losing censored rows biases the fit. Fill their "
            "limits in, or give {option.limit}",
            count=counted(int(rows.sum()), "censored row"),
        )
        yield _Bias(name, rows, advice)
    if not censoring.flags:
        yield from _blanks_for_non_detects(table, name, recorded, blank)


def _codes_for_censored(table: Table, name: str, blank: Flags) -> Iterator[_Bias]:
    """Yield a finding for each Stata or SPSS missing code with a label like "below limit"."""
    column = table.columns[name]
    for code, label in column.missing_codes.items():
        if not (direction(label) or _ABOUT_A_LIMIT.search(label)):
            continue
        if code not in column.distinct(blank):
            continue
        codes, texts = column.factorised
        is_above = direction(label) == Kind.ABOVE or bool(_UPWARD.search(label))
        option, limit = ("above", "upper") if is_above else ("censored", "limit")
        if any(_UPWARD.search(other) for other in column.missing_codes.values()) and not is_above:
            option, limit = "below", "lower"
        advice = Message(
            "Its code, {mark}, is labelled {label!r:.60}. If those rows are censored, give {flag} "
            "and {limit}",
            mark=code,
            label=label,
            flag=Option.named(option, f"{name}={code}"),
            limit=Option.named(limit),
        )
        yield _Bias(name, codes == texts.index(code), advice, bool(direction(label)))


def _one_kind_lost(
    censoring: Censoring, recorded: Recorded, missing: dict[str, Flags], incomplete: Flags
) -> Iterator[_Bias]:
    """Yield a finding if nearly all the censored rows, or uncensored ones, are incomplete."""
    censored, measured = recorded.censored, recorded.low == recorded.high
    for word, rows, others in (("censored", censored, measured), ("measured", measured, censored)):
        lost = int((rows & incomplete).sum())
        if lost < max(ENOUGH_ROWS, NEARLY_ALL * rows.sum()) or not others.any():
            continue
        if incomplete.all() or (incomplete[others].mean() > MAJORITY and lost < rows.sum()):
            continue  # most rows of both kinds are lost
        name = max(missing, key=lambda name: (missing[name] & rows).sum())
        exclude = Option(exclude=name)
        advice = Message("Leave it out of any formula, or give {exclude}", exclude=exclude)
        if name in censoring.columns:
            advice = Message("Fill it in, or check {option.censored} and {option.limit}")
        elif not censoring.flags and not censoring.between:
            advice = Message(
                "If it says which rows are censored, give {flag}; or else leave it out of any "
                "formula, or give {exclude}",
                flag=Option(censored=name),
                exclude=exclude,
            )
        loss = f"Dropping incomplete rows loses {lost:,} of the {rows.sum():,} {word} rows"
        yield _Bias(
            name, missing[name], f"{loss}, which biases the fit. " + advice, lost == rows.sum()
        )


def _blanks_for_non_detects(
    table: Table, name: str, recorded: Recorded, blank: Flags
) -> Iterator[_Bias]:
    """Yield a finding if the `blank` responses are probably non-detects, not missing values.

    They are if hardly any other row is censored, or if another column has a value like ND in them.
    """
    if table.columns[name].missing_codes and all(table.columns[name].distinct(blank)):
        return  # the file itself says why each one is missing
    marks = _marks_of_rows(table, name, blank)
    signs = [(column, mark) for column, mark in marks if classify(mark) & Kind.MARKED]
    count, censored = int(blank.sum()), int(recorded.censored.sum())
    if signs or (count > 1 and censored <= (1 - NEARLY_ALL) * count):
        column, mark = (signs or marks or [(name, "")])[0]
        advice = Message(
            "That is so in {count}, and {censored} of the others are censored. If those rows are "
            "non-detects, say so with {flag} and {option.limit}",
            count=counted(count, "row"),
            censored=censored or "none",
            flag=Option(censored=f"{column}={mark}"),
        )
        yield _Bias(name, blank, advice)


def _marks_of_rows(table: Table, response: str, rows: Flags) -> list[tuple[str, str]]:
    """Return the (column, value) pairs that occur in these rows and in no others.

    A word such as ND may be in only some of the rows, but any other value must be in all of them.
    """
    marks = []
    for name, column in table.columns.items():
        if name == response or (column.is_numeric and np.ptp(column.parse(".")[rows]) != 0):
            continue
        texts, elsewhere = column.distinct(rows), {"", *column.distinct(~rows)}
        marks_all = len(texts) == 1 and rows.sum() > 1
        marks += [
            (name, text)
            for text in texts
            if text not in elsewhere and (marks_all or (column.words.any() and direction(text)))
        ]
    return marks


def weighted_rows(table: Table, name: str, kept: Flags) -> Flags:
    """Check the column of weights, and return the mask `kept` less the rows of weight 0."""
    weights = table.numbers(name)
    table.refuse(name, weights < 0, "is negative, so it is no weight")
    weighty = kept & (weights > 0)
    if not weighty.any():
        raise table.error(f"every weight in '{name}' is 0")
    if count := int(kept.sum() - weighty.sum()):
        table.messages.note(f"Left out {counted(count, 'row')} of weight 0.")
    return weighty


def read_clusters(table: Table, name: str, kept: Flags) -> Ints:
    """Number the clusters in the order of their names, so that the rows' order does not matter."""
    column = table.use(name)
    codes, texts = column.factorised
    if column.is_numeric:
        if rounded := next(filter(_ROUNDED.fullmatch, texts), None):
            text = (
                f"the numbers in '{name}', such as {rounded}, seem to have lost their last digits, "
                "which merges clusters. Keep them as text or as integers."
            )
            table.messages.warn(about(name, "rounded-clusters", text))
    else:
        merged = merge_spellings(table, column, texts)
        texts = [merged[text] for text in texts]
    names = sorted(set(texts), key=lambda text: (fold(text), text))
    numbers = {text: number for number, text in enumerate(names)}
    clusters = np.unique(
        np.array([numbers[text] for text in texts])[codes[kept]], return_inverse=True
    )[1]
    if clusters.max() == 0:
        cause = "{option.cluster}: '{name}' has one value, and there must be several clusters"
        raise table.error(Message(cause, terms=[name], name=name))
    return clusters
