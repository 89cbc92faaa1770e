"""A model's predictions and residuals, for the rows that it was fitted to or for new ones."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from cens_sim.errors import InputError
from cens_sim.files import writing_csv
from cens_sim.messages import Messages
from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.model.response import Response, clip
from cens_sim.regression.data.censoring import (
    Censoring,
    Given,
    SideLimits,
    given_limits,
    log_of,
    read_response,
)
from cens_sim.regression.data.dataset import Dataset
from cens_sim.regression.result import Result
from cens_sim.tables.read import Source, read_table
from cens_sim.tables.table import Table

if TYPE_CHECKING:
    from cens_sim.model.likelihood import Latent

ROWS_AT_A_TIME = 10_000  # when predictions are written

Columns = dict[str, NDArray[np.float64 | np.int64]]


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows to predict, encoded as the fitted ones were. What a row lacks is NaN."""

    numbers: Ints  # each row's number in its file or DataFrame
    X: Floats
    scale_X: Floats | None
    response: Response

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        return cls(dataset.rows, dataset.X, dataset.scale_X, dataset.response)

    @classmethod
    def read(
        cls,
        model: Result,
        source: Source,
        messages: Messages,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> Self:
        """Read new rows from a file or a DataFrame, in the way that the model's data were read."""
        data = model.data
        known_column = data.predictors[0].column if data.predictors else data.censoring.outcomes[0]
        table = read_table(source, known_column, sheet=sheet, decimal=decimal, messages=messages)
        X, scale_X = data.design.matrix(table), data.scale.matrix(table) if data.scale else None
        outermost = data.lower.outermost, data.upper.outermost
        response = _new_response(table, data.censoring, *outermost, data.limits_known)
        return cls(table.rows, X, scale_X, response)

    def latent(self, model: Result) -> Floats:
        """Return each row's b + x·β, or NaN if any predictor is missing, even one with β_j = 0."""
        return np.where(np.isnan(self.X).any(axis=1), np.nan, model.estimate.latent(self.X))

    def law(self, model: Result) -> "Latent | None":
        """Return the distribution of each row's latent response, if the model has one."""
        law = model.estimate.law(self.X, model.quantile, self.scale_X)
        return law and replace(law, centre=self.latent(model))


def predictions(model: Result, rows: Rows, quantiles: Sequence[float] = ()) -> Columns:
    """Return the columns that `cens-sim predict` writes, by name."""
    data, response = model.data, rows.response
    latent, law = rows.latent(model), rows.law(model)
    lower, upper = _prediction_limits(model, response)
    unknown = np.isnan(response.low) | np.isnan(response.high)
    own_limit = np.where(response.bounded, np.nan, response.values)
    side = None if data.in_intervals or data.censoring.between else data.side
    limits = {"left": response.lower, "right": response.upper, "both": own_limit, None: own_limit}
    columns: Columns = {
        "row": rows.numbers,
        "response": np.where(response.interval, np.nan, response.values),
        "limit": limits[side],
        "censored": np.where(unknown, np.nan, response.censored),
        "latent_prediction": latent,
        "censored_prediction": clip(latent, lower, upper),
    }
    if side == "both":
        columns |= {"lower": response.lower, "upper": response.upper}
    with np.errstate(invalid="ignore"):  # the rows with no prediction are NaN throughout
        if law and model.sigma:
            columns["expected_response"] = law.expected_response(lower, upper)
            columns["censoring_probability"] = law.censoring_chance(lower, upper)
    if side is None:
        columns |= {"low": response.low, "high": response.high}

    at_quantiles = {f"quantile_{q:.12g}": _quantile(model, latent, law, q) for q in quantiles}
    columns |= at_quantiles
    if data.censoring.log:  # a quantile of log y is the log of that quantile of y, unlike a mean
        with np.errstate(over="ignore"):
            names = "latent_prediction", "censored_prediction", *at_quantiles
            columns |= {f"{name}_original": np.exp(columns[name]) for name in names}
        if law and model.sigma:
            columns["latent_mean_original"] = law.expected_exp()
    return columns


def _prediction_limits(model: Result, response: Response) -> tuple[Floats, Floats]:
    """Return the lower and upper limits at which to censor the predictions.

    Where only the censored rows have limits of their own, using them would give those rows'
    outcomes away. Every row then gets the outermost limit of the fitted data.
    """
    if response.limits_known:
        return response.lower, response.upper
    lower, upper = model.data.lower.outermost, model.data.upper.outermost
    return (
        np.full(len(response), -np.inf if lower is None else lower),
        np.full(len(response), np.inf if upper is None else upper),
    )


def _quantile(model: Result, latent: Floats, law: "Latent | None", quantile: float) -> Floats:
    """Return a quantile of each row's latent response. Only a likelihood has more than one."""
    if quantile == model.quantile:
        return latent
    if law is None:
        raise InputError(
            f"--quantiles: {model.method} assumes no distribution, so it predicts only the "
            f"{model.quantile:g} quantile, which it fitted. Fit again with --quantile "
            f"{quantile:g}, or use --method Tobit"
        )
    return law.quantile_at(quantile)


def residuals(model: Result, law: "Latent | None", response: Response) -> Floats:
    """Return randomised quantile residuals, and NaN for the rows that lack a value."""
    if law is None:
        raise InputError(
            f"quantile residuals need a distribution of the errors, and {model.method} assumes "
            "none. Use --method Tobit, or compare the response with the predictions"
        )
    with np.errstate(invalid="ignore"):
        return law.residuals(response)


def write_predictions(path: Path, columns: Columns, messages: Messages) -> None:
    """Write the columns that `predictions` returned as a CSV file."""
    with writing_csv(path, columns) as add_row:
        for row in csv_rows(columns, messages):
            add_row(row)


def csv_rows(columns: Columns, messages: Messages) -> Iterator[Iterable[object]]:
    """Yield the columns row by row as Python's numbers, which are much quicker to write."""
    rows = len(columns["row"])
    for start in range(0, rows, ROWS_AT_A_TIME):
        stop = start + ROWS_AT_A_TIME
        yield from zip(*(column[start:stop].tolist() for column in columns.values()), strict=True)
        messages.on_progress("Writing the predictions", min(stop, rows), rows)


def _new_response(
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
                f"there is no column '{given}' of limits, so only latent values are given."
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
            table.messages.note(f"The response is left blank. {error}")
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
