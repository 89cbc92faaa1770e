"""A model's predictions and residuals, for the rows that it was fitted to or for new ones."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cens_sim.errors import InputError
from cens_sim.messages import Message, Messages, Option
from cens_sim.model.arrays import Floats
from cens_sim.model.likelihood import Latent
from cens_sim.model.response import Limit, Response, clip
from cens_sim.regression.derived import RowValues, Uncertainty, probability, within
from cens_sim.regression.options import PredictOptions
from cens_sim.regression.result import Result
from cens_sim.regression.rows import EncodedRows
from cens_sim.wording import quoted

Columns = dict[str, NDArray[Any]]

# The order of the first columns, where the rows have them.
LEADING = (
    *("row", "response", "limit", "censored", "latent_prediction", "censored_prediction"),
    *("lower", "upper", "expected_response", "censoring_probability", "low", "high"),
)


class Quantity(NamedTuple):
    """Something to predict, as a function of the rows' centres and scales.

    Attributes:
        bounds: The range that it cannot leave, or None for a probability.
        follows_centre: Whether it only rises with the centre, whose interval then gives its own.
    """

    at: Callable[[Floats, Limit], Floats]
    bounds: tuple[Limit, Limit] | None = (-np.inf, np.inf)
    follows_centre: bool = False

    def exponentiated(self) -> "Quantity":
        assert self.bounds
        return self._replace(
            at=lambda centre, sigma: np.exp(self.at(centre, sigma)),
            bounds=(np.exp(self.bounds[0]), np.exp(self.bounds[1])),
        )


def predictions(
    model: Result, rows: EncodedRows, options: PredictOptions, messages: Messages
) -> Columns:
    """Return the columns that `cens-sim predict` writes, by name."""
    uncertainty = None
    if options.intervals or options.level:
        uncertainty = Uncertainty.of(model, options.level)
        for warning in _cautions(model):
            messages.warn(warning)
    centre, law = rows.latent(model), rows.law(model)
    # Without a σ, the size of the centres sets the step of their derivatives.
    sigma = law.sigma if law else float(np.median(np.abs(np.nan_to_num(centre)))) or 1.0
    S = rows.X[:, :0] if rows.scale_X is None else rows.scale_X
    columns, shares = _groups(rows, centre) if rows.groups else (_as_read(model, rows), None)

    def pooled(values: Limit) -> Any:
        return values if shares is None else shares @ np.broadcast_to(values, centre.shape)

    errors: Columns = {}
    with np.errstate(all="ignore"):  # the rows with no prediction are NaN throughout
        for name, quantity in _quantities(model, rows.response, law, options).items():
            columns[name] = pooled(quantity.at(centre, sigma))
            if not uncertainty:
                continue
            values, bounds = RowValues.of(quantity.at, centre, sigma), quantity.bounds
            found = uncertainty.intervals(
                values.each(rows.X, S) if shares is None else values.averaged(shares, rows.X, S),
                within(*map(pooled, bounds)) if bounds else probability,
            )
            ends = {"low": found.low, "high": found.high}
            if quantity.follows_centre and shares is None:
                ends = {end: quantity.at(errors[f"latent_prediction_{end}"], sigma) for end in ends}
            errors |= {f"{name}_{part}": x for part, x in ({"se": found.se} | ends).items()}
    leading = {name: columns[name] for name in LEADING if name in columns and shares is None}
    return leading | columns | errors


def _cautions(model: Result) -> Iterator[str]:
    """Yield the warnings that go with the intervals of predictions: first, the fit's own."""
    assert model.intervals
    yield from model.warnings
    if lacking := [name for name, row in model.intervals.terms.items() if row.se is None]:
        yield Message(
            "the fit has no interval for {names}, so nor has any prediction that depends on them.",
            code="no-interval",
            terms=lacking,
            names=quoted(lacking),
        )


def _as_read(model: Result, rows: EncodedRows) -> Columns:
    """Return the columns that show each row as it was read."""
    data, response = model.data, rows.response
    unknown = np.isnan(response.low) | np.isnan(response.high)
    own_limit = np.where(response.bounded, np.nan, response.values)
    side = None if data.in_intervals or data.censoring.between else data.side
    limits = {"left": response.lower, "right": response.upper, "both": own_limit, None: own_limit}
    columns: Columns = {
        "row": rows.numbers,
        "response": np.where(response.interval, np.nan, response.values),
        "limit": limits[side],
        "censored": np.where(unknown, np.nan, response.censored),
    }
    if side == "both":
        columns |= {"lower": response.lower, "upper": response.upper}
    if side is None:
        columns |= {"low": response.low, "high": response.high}
    return columns


def _groups(rows: EncodedRows, centre: Floats) -> tuple[Columns, Any]:
    """Return the columns that name and count the groups, and a matrix that averages within them.

    A row with no prediction or no group is in no average.
    """
    from scipy.sparse import csr_array

    assert rows.groups
    weights = rows.response.weights
    (used,) = np.nonzero(~np.isnan(centre) & (rows.groups.codes >= 0) & (weights > 0))
    if not len(used):
        raise InputError("no row has a prediction, so there is nothing to average")
    present, group = np.unique(rows.groups.codes[used], return_inverse=True)
    shares = weights[used] / np.bincount(group, weights[used])[group]
    columns: Columns = (
        {rows.groups.column: rows.groups.labels[present]} if rows.groups.column else {}
    )
    columns.setdefault("rows", np.bincount(group))
    return columns, csr_array((shares, (group, used)), shape=(len(present), len(centre)))


def _quantities(
    model: Result, response: Response, law: Latent | None, options: PredictOptions
) -> dict[str, Quantity]:
    """Return all that is to be predicted, by the name of its column."""
    limits, is_log = model.data.recording_limits(response), model.data.censoring.log

    def of_law(function: Callable[..., Floats], *arguments: Limit) -> Any:
        assert law
        return lambda centre, sigma: function(replace(law, centre=centre, sigma=sigma), *arguments)

    latent = Quantity(lambda centre, _: centre)
    quantities = {
        "latent_prediction": latent,
        "censored_prediction": Quantity(lambda centre, _: clip(centre, *limits), limits, True),
    }
    in_units = list(quantities)
    if model.sigma:
        quantities["expected_response"] = Quantity(
            of_law(Latent.expected_response, *limits), limits
        )
        quantities["censoring_probability"] = Quantity(
            of_law(Latent.censoring_chance, *limits), None
        )
    for quantile in options.quantiles:
        if quantile != model.quantile and not law:
            raise _no_distribution(model, Option(quantiles=None), Option(quantile=quantile))
        is_own = quantile == model.quantile
        in_units.append(f"quantile_{quantile:.12g}")
        quantities[in_units[-1]] = (
            latent if is_own else Quantity(of_law(Latent.quantile_at, quantile))
        )
    if is_log:  # a quantile of log y is the log of that quantile of y, unlike a mean
        quantities |= {f"{name}_original": quantities[name].exponentiated() for name in in_units}
        if model.sigma:
            quantities["latent_mean_original"] = Quantity(
                of_law(Latent.expected_exp), (0.0, np.inf)
            )
    for value in options.exceeds:
        if not law:
            raise _no_distribution(model, Option(exceeds=None), Option(method="Tobit"))
        level = np.log(max(value, 0.0)) if is_log else value
        quantities[f"exceeds_{value:.12g}"] = Quantity(of_law(_chance_above, level), None)
    return quantities


def _chance_above(law: Latent, value: float) -> Floats:
    return np.exp(-law.distribution.upper_tail(law.standardised(value)).value)


def _no_distribution(model: Result, asked: Option, instead: Option) -> InputError:
    return InputError(
        Message(
            "{asked}: {method} assumes no distribution, so it predicts only the {quantile:g} "
            "quantile, which it fitted. Fit again with {instead}",
            asked=asked,
            method=model.method,
            quantile=model.quantile,
            instead=instead,
        )
    )


def residuals(model: Result, law: Latent | None, response: Response) -> Floats:
    """Return randomised quantile residuals, and NaN for the rows that lack a value."""
    if law is None:
        raise InputError(
            Message(
                "quantile residuals need a distribution of the errors, and {method} assumes none. "
                "Use {other}, or compare the response with the predictions",
                method=model.method,
                other=Option(method="Tobit"),
            )
        )
    with np.errstate(invalid="ignore"):
        return law.residuals(response)
