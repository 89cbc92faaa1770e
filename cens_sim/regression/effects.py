"""Average marginal effects: how the mean of the recorded response changes with each predictor.

For a number it is the slope, and for a category the change from the reference level to another.
Either is found for every row, through all the terms that use the predictor, and then averaged.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cens_sim.messages import Message, Messages
from cens_sim.model.arrays import Floats
from cens_sim.model.likelihood import Latent
from cens_sim.model.response import Limit
from cens_sim.regression.data.dataset import Dataset
from cens_sim.regression.data.design import MatrixSpec
from cens_sim.regression.derived import STEP, Derived, RowValues, Uncertainty, why_no_uncertainty
from cens_sim.regression.result import Result
from cens_sim.wording import quoted

JUMP = 0.01  # a term is not smooth if a tiny step moves it by this share of its range


class Effect(NamedTuple):
    value: float
    gradient: Floats  # in θ; it is empty if no standard error is wanted


class Involvement(NamedTuple):
    """The terms through which one predictor acts, on the centre or else on log σ."""

    spec: MatrixSpec
    on_scale: bool
    columns: list[int]  # in X, or in the matrix of the scale
    coef: Floats
    places: list[int]  # in θ


def marginal_effects(
    model: Result, dataset: Dataset, law: Latent | None, messages: Messages
) -> dict[str, Any]:
    """Return the fields of a `Result` for the effects, and for their intervals if it has any.

    Responses that are recorded as intervals, or never measured, have no mean and so no effects.
    """
    response = dataset.response
    if not (law and model.sigma) or response.interval.any() or not response.measured.any():
        return {}
    uncertainty = None if why_no_uncertainty(model) else Uncertainty.of(model)
    with np.errstate(all="ignore"):  # an effect that is not defined is NaN
        found = dict(_Averages(model, dataset, law, has_errors=bool(uncertainty)).effects())
    effects = {name: effect for name, effect in found.items() if math.isfinite(effect.value)}
    if undefined := [name for name in found if name not in effects]:
        messages.note(
            Message(
                "There is no marginal effect of {names}: it would need the slope of a step, a mean "
                "that does not exist, or levels that no row has together.",
                code="no-marginal-effect",
                terms=undefined,
                names=quoted(undefined),
            )
        )
    fields: dict[str, Any] = {"marginal_effects": {n: float(e.value) for n, e in effects.items()}}
    if uncertainty and effects:
        derived = Derived(*map(np.array, zip(*effects.values(), strict=True)))
        intervals = uncertainty.intervals(derived).listed()
        fields["marginal_effect_intervals"] = dict(zip(effects, intervals, strict=True))
    return fields


def recorded_mean(law: Latent, lower: Floats, upper: Floats) -> RowValues:
    """Return each row's E[y], where y is the latent response moved within its limits.

    Its slope in the centre is the chance of being within them. Its slope in log σ then follows by
    Euler's theorem, since E[y] − centre is proportional to σ and to the limits' distances together.
    """
    mean = law.expected_response(lower, upper)
    within, by_log_scale = np.ones(len(mean)), mean - law.centre
    for limit, chance in _chances_beyond(law, lower, upper):
        within -= chance
        by_log_scale -= np.where(np.isinf(limit), 0.0, (limit - law.centre) * chance)
    return RowValues(mean, within, by_log_scale)


def _chances_beyond(law: Latent, lower: Floats, upper: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield the limits on each side that has any, with each row's chance of being beyond them."""
    if not np.isinf(lower).all():
        yield lower, law.distribution.cdf(law.standardised(lower))
    if not np.isinf(upper).all():
        yield upper, 1 - law.distribution.cdf(law.standardised(upper))


@dataclass(eq=False)
class _Averages:
    """Averages over the fitted rows, with their weights, as one predictor is changed."""

    model: Result
    dataset: Dataset
    law: Latent
    has_errors: bool

    def __post_init__(self) -> None:
        weights, X, S = self.dataset.response.weights, self.dataset.X, self.dataset.scale_X
        self.shares = weights / weights.sum()
        self.limits = self.model.data.recording_limits(self.dataset.response)
        self.matrices = X, X[:, :0] if S is None else S

    def effects(self) -> Iterator[tuple[str, Effect]]:
        design, coefficients = self.dataset.design, self.model.coefficients
        if self.model.lam and not design.formula:  # of very many predictors, few have any effect
            yield from dict.fromkeys(design.names, Effect(0.0, np.empty(0))).items()
            used = (p for p in design.predictors if any(map(coefficients.get, p.names())))
            design = MatrixSpec(tuple(used))
        for column, parts in self._involvements(design).items():
            own = [p for part in parts for p in part.spec.predictors if p.column == column]
            if len({predictor.kind == "category" for predictor in own}) > 1:
                yield column, Effect(np.nan, np.empty(0))  # as in dose + C(dose):time
            elif own[0].kind != "category":
                yield column, self._slope(column, parts)
            else:
                first, *others = self._means_at(column, own[0].levels, parts)
                for name, mean in zip(own[0].names(), others, strict=True):
                    yield name, Effect(mean.value - first.value, mean.gradient - first.gradient)

    def _involvements(self, design: MatrixSpec) -> dict[str, list[Involvement]]:
        """Return the terms of this design, and of the scale, that use each column of the table."""
        model, found = self.model, defaultdict(list)
        for on_scale, spec, coefficients, first in (
            (False, design, model.coefficients, 1),
            (True, self.dataset.scale, model.scale_coefficients, 2 + len(model.coefficients)),
        ):
            if not (spec and coefficients):
                continue
            places = {name: place for place, name in enumerate(coefficients)}
            for column, own in spec.by_column.items():
                if columns := [places[name] for name in own.names]:
                    coef = np.array([coefficients[name] for name in own.names])
                    in_theta = [first + place for place in columns]
                    found[column].append(Involvement(own, on_scale, columns, coef, in_theta))
        return found

    def _means_at(
        self, column: str, levels: tuple[str, ...], parts: list[Involvement]
    ) -> Iterator[Effect]:
        """Yield the average of E[y] with every row moved to each level in turn."""
        without = [self.law.centre, np.log(self.law.sigma)]
        for part in parts:
            own = self.matrices[part.on_scale][:, part.columns] @ part.coef
            without[part.on_scale] = without[part.on_scale] - own
        inputs = [self._inputs(part.spec, column) for part in parts]
        for level in levels:
            indices, terms = list(without), []
            for part, values in zip(parts, inputs, strict=True):
                moved = [
                    np.full(len(x), float(p.index(level))) if p.column == column else x
                    for p, x in zip(part.spec.predictors, values, strict=True)
                ]
                terms.append(part.spec.encode(moved))
                indices[part.on_scale] = indices[part.on_scale] + terms[-1] @ part.coef
            law = replace(self.law, centre=indices[0], sigma=np.exp(indices[1]))
            rows = recorded_mean(law, *self.limits)
            mean = self._average(rows, self.shares)
            for part, Z in zip(parts, terms, strict=True) if self.has_errors else ():
                slopes = rows.by_log_scale if part.on_scale else rows.by_centre
                mean.gradient[part.places] = _weighted_sum(self.shares * slopes, Z)
            yield mean

    def _slope(self, column: str, parts: list[Involvement]) -> Effect:
        """Return the average slope of E[y] in a number, by the chain rule through its terms."""
        slopes = []
        for part in parts:
            rows = self._slopes_in_scale if part.on_scale else self._slopes_in_centre
            if part.spec.names == [column] and not part.on_scale:
                mean = self._mean_slope_in_centre  # which all plain terms share
                slope = Effect(mean.value * part.coef[0], mean.gradient * part.coef[0])
                in_coef: Floats | float = mean.value
            else:
                dZ = self._derivatives(part.spec, column)
                slope = self._average(rows, self.shares * (dZ @ part.coef))
                in_coef = _weighted_sum(self.shares * rows.value, dZ)
            if self.has_errors:
                slope.gradient[part.places] += in_coef
            slopes.append(slope)
        return Effect(sum(s.value for s in slopes), np.sum([s.gradient for s in slopes], axis=0))

    def _derivatives(self, spec: MatrixSpec, column: str) -> Floats:
        """Return the derivatives of some terms in a number, or NaN if one of them has steps."""
        if spec.names == [column]:
            return np.ones((1, 1))
        place = [predictor.column for predictor in spec.predictors].index(column)
        values = self._inputs(spec)
        x, step = values[place], _steps(values[place])
        above, below = (
            spec.encode([*values[:place], moved, *values[place + 1 :]])
            for moved in (x + step, x - step)
        )
        change = above - below
        largest = np.abs(change).max(axis=0)
        is_smooth = (largest > 0) & (largest < JUMP * np.ptp(above, axis=0))
        return change / ((x + step) - (x - step))[:, None] * np.where(is_smooth, 1.0, np.nan)

    def _inputs(self, spec: MatrixSpec, replaced: str | None = None) -> list[Floats]:
        """Read the predictors of some terms. One row will do if the only one is to be replaced."""
        if all(predictor.column == replaced for predictor in spec.predictors):
            return [np.zeros(1)]
        return [p.read(self.dataset.table)[self.dataset.kept] for p in spec.predictors]

    def _average(self, rows: RowValues, weights: Floats) -> Effect:
        if not self.has_errors:
            return Effect(float(weights @ rows.value), np.empty(0))
        value, gradient = rows.averaged(weights[None], *self.matrices)
        return Effect(value[0], gradient[0])

    @cached_property
    def _mean_slope_in_centre(self) -> Effect:
        return self._average(self._slopes_in_centre, self.shares)

    @cached_property
    def _slopes_in_centre(self) -> RowValues:
        def within(centre: Floats, sigma: Limit) -> Floats:
            law = replace(self.law, centre=centre, sigma=sigma)
            chances = (chance for _, chance in _chances_beyond(law, *self.limits))
            return 1 - sum(chances, np.zeros(len(centre)))

        return RowValues.of(within, self.law.centre, self.law.sigma)

    @cached_property
    def _slopes_in_scale(self) -> RowValues:
        def by_log_scale(centre: Floats, sigma: Limit) -> Floats:
            law = replace(self.law, centre=centre, sigma=sigma)
            return recorded_mean(law, *self.limits).by_log_scale

        return RowValues.of(by_log_scale, self.law.centre, self.law.sigma)


def _weighted_sum(weights: Floats, Z: Floats) -> Floats:
    """Return weights · Z, where a single row of Z stands for all rows."""
    return weights.sum() * Z[0] if len(Z) == 1 else weights @ Z


def _steps(x: Floats) -> Floats:
    """Return a small step for each value: small beside the spread, and beside a log's argument."""
    distances = np.abs(x - np.median(x))
    size: Floats | float = np.median(distances[distances > 0]) if distances.any() else 1.0
    if x.min() >= 0 and x.any():
        size = np.minimum(size, np.maximum(x, x[x > 0].min()))
    return STEP * np.maximum(size, STEP * np.abs(x))
