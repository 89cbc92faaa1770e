"""The rows to predict: new data, read in the way that a model's own data were."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cens_sim.errors import InputError
from cens_sim.messages import Message, Messages, Option, message_in
from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.model.likelihood import Latent
from cens_sim.model.response import Response
from cens_sim.regression.data.censoring import (
    Censoring,
    Given,
    SideLimits,
    given_limits,
    log_of,
    read_response,
)
from cens_sim.regression.data.dataset import Dataset
from cens_sim.regression.data.notes import folded
from cens_sim.regression.options import PredictOptions
from cens_sim.regression.result import Result
from cens_sim.tables.read import Source, read_table
from cens_sim.tables.spelling import fold
from cens_sim.tables.table import Table
from cens_sim.wording import counted


class RowGroups(NamedTuple):
    """The groups of the rows, in sorted order. With no column, all rows are in one."""

    column: str | None
    labels: NDArray[Any]
    codes: Ints  # each row's place among the labels, or −1 if its cell is missing

    @classmethod
    def read(cls, table: Table, by: str | None, kept: Flags | slice = slice(None)) -> "RowGroups":
        numbers = table.rows[kept]
        if by is None:
            return cls(None, np.array([""]), np.zeros(len(numbers), int))
        column = table.use(name := table.find(by, Option(by=None)))
        is_known = ~column.missing[kept]
        cells = table.numbers(name) if column.is_numeric else np.array(column.cells(), object)
        cells = cells[kept][is_known].tolist()
        declared = {level: place for place, level in enumerate(column.levels or ())}
        key: Any = None if column.is_numeric else lambda s: (declared.get(s, 0), fold(s), s)
        places = {label: place for place, label in enumerate(sorted(set(cells), key=key))}
        codes = np.full(len(numbers), -1)
        codes[is_known] = [places[cell] for cell in cells]
        if len(lacking := numbers[~is_known]):
            table.messages.warn(
                Message(
                    "'{name}' is missing in {count}, from row {first}; those are in no group.",
                    code="no-group",
                    terms=[name],
                    rows=lacking,
                    name=name,
                    count=counted(len(lacking), "row"),
                    first=lacking[0],
                )
            )
        return cls(name, np.array(list(places), float if column.is_numeric else object), codes)


@dataclass(frozen=True, eq=False)
class EncodedRows:
    """Rows to predict, encoded as the fitted ones were. What a row lacks is NaN."""

    numbers: Ints  # each row's number in its file or DataFrame
    X: Floats
    scale_X: Floats | None
    response: Response
    groups: RowGroups | None = None  # within which the predictions are to be averaged

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        return cls(dataset.rows, dataset.X, dataset.scale_X, dataset.response)

    @classmethod
    def read(
        cls, model: Result, source: Source, options: PredictOptions, messages: Messages
    ) -> Self:
        """Read new rows from a file or a DataFrame, in the way that the model's data were read."""
        data = model.data
        known_column = data.predictors[0].column if data.predictors else data.censoring.outcomes[0]
        with folded(messages) as held:
            sheet, decimal = options.sheet, options.decimal
            table = read_table(source, known_column, sheet=sheet, decimal=decimal, messages=held)
            X, scale_X = data.design.matrix(table), data.scale.matrix(table) if data.scale else None
        table = replace(table, messages=messages)
        outermost = data.lower.outermost, data.upper.outermost
        response = new_response(table, data.censoring, *outermost, data.limits_known)
        if not (options.average or options.by is not None):
            return cls(table.rows, X, scale_X, response)
        if data.weights:
            response = replace(response, weights=_weights(table, data.weights))
        return cls(table.rows, X, scale_X, response, RowGroups.read(table, options.by))

    def latent(self, model: Result) -> Floats:
        """Return each row's b + x·β, or NaN if any predictor is missing, even one with β_j = 0."""
        return np.where(np.isnan(self.X).any(axis=1), np.nan, model.estimate.latent(self.X))

    def law(self, model: Result) -> Latent | None:
        """Return the distribution of each row's latent response, if the model has one."""
        law = model.estimate.law(self.X, model.quantile, self.scale_X)
        return law and replace(law, centre=self.latent(model))


def _weights(table: Table, name: str) -> Floats:
    """Return the rows' weights in an average: those of the fit's column, if these data have it."""
    if not table.has(name):
        table.messages.note(f"There is no column '{name}' of weights, so the rows count equally.")
        return np.ones(len(table.rows))
    weights = table.numbers(name := table.find(name, "the weights"))
    table.refuse(name, ~(weights >= 0), "is not a weight of 0 or more")
    table.messages.note(f"The rows are weighted by '{name}', as in the fit.")
    return weights


def new_response(
    table: Table, censoring: Censoring, lower: float | None, upper: float | None, limits_known: bool
) -> Response:
    """Read the response and its censoring limits from new data, logged if the model's were.

    The response is NaN where it cannot be read, and the limits are NaN if their column is absent. A
    row with no limit of its own gets `lower` or `upper`, the lowest and highest limits in the
    fitted data. `limits_known` says whether the fitted rows' limits were all known.
    """
    limits = censoring.lower, censoring.upper
    found = [_find_limit(table, given) for given in limits]
    response = _as_recorded(
        table, replace(censoring, lower=found[0], upper=found[1]), censoring.columns
    )
    if censoring.log:
        unknown = ~(np.where(response.below, response.high, response.low) > 0)
        response = log_of(_blanked(response, unknown))

    sides = (
        SideLimits("left", response.lower, response.below),
        SideLimits("right", response.upper, response.above),
    )
    filled = []
    for side, given, outermost in zip(sides, limits, (lower, upper), strict=True):
        if isinstance(given, str) and not table.has(given):
            table.messages.warn(
                Message(
                    "there is no column '{name}' of limits, so only latent values are given.",
                    code="no-limits",
                    terms=[given],
                    name=given,
                )
            )
            filled.append(side.limits)
        else:
            limits_known |= isinstance(given, str) and not np.isnan(side.limits).any()
            filled.append(side.filled(response.values, outermost))
    if not limits_known:
        table.messages.note(
            "Rows' own limits are not all known, so predictions use the outermost one."
        )
    return replace(response, lower=filled[0], upper=filled[1], limits_known=limits_known)


def _find_limit(table: Table, given: Given) -> Given:
    """Return a constant limit as it is, and a column of limits by its name here, or else None."""
    if not isinstance(given, str):
        return given
    return table.find(given, "the limit") if table.has(given) else None


def _as_recorded(table: Table, censoring: Censoring, needed: list[str]) -> Response:
    """Read the response and its limits in new data. A response that is unreadable is NaN.

    `needed` names the columns from which the fitted response was read.
    """
    ones = np.ones(len(table.rows))
    if table.has(censoring.outcomes[0]):
        try:
            # The new table may spell a name in another case, so its columns take the old names.
            columns = {
                name: table.use(table.find(name, "the model's limit or flag")) for name in needed
            }
            quiet = replace(table, columns=table.columns | columns, messages=Messages())
            recorded = read_response(quiet, censoring)
        except InputError as error:
            table.messages.note("The response is left blank. " + message_in(error))
        else:
            limits = recorded.left.limits, recorded.right.limits
            unknown = np.logical_or.reduce(list(recorded.missing.values()))
            return _blanked(Response(recorded.low, recorded.high, *limits, ones), unknown)
    limits = given_limits(table, censoring.lower), given_limits(table, censoring.upper)
    return Response(ones * np.nan, ones * np.nan, *limits, ones)


def _blanked(response: Response, rows: Flags) -> Response:
    """Return the response with NaN for its bounds in these rows."""
    low, high = np.where(rows, np.nan, response.low), np.where(rows, np.nan, response.high)
    return replace(response, low=low, high=high)
