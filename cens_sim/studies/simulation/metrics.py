"""The metrics that score a fit against the truth. To add one, list its function in `METRICS`."""

import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np

from cens_sim import returned
from cens_sim.errors import BrokenEnvironmentError
from cens_sim.estimators.estimate import Estimate
from cens_sim.model.arrays import Flags, Floats, inner
from cens_sim.model.loss import quantile_loss
from cens_sim.model.response import clip
from cens_sim.studies.plugins.plugin import Plugin
from cens_sim.studies.simulation.predictors import unit_vectors
from cens_sim.studies.simulation.sample import Sample, on_side

RISK_DRAWS = 50_000  # new rows over which the excess risk is averaged
SELECTED = 1e-8  # a coefficient below this multiple of the largest |β⁰| is only rounding error

EXTRAS = "extras."  # begins the name of a further number that an estimator gives

Score = Callable[[Sample, Estimate], float | None]
Best = Literal["lowest", "highest"] | None


@dataclass(frozen=True, eq=False)
class ReplicateData:
    """A replicate's data as a user's metric sees them. The arrays are copies that it may change.

    Attributes:
        latent: The responses before censoring, or None if a generator does not give them.
    """

    X: Floats
    y: Floats
    c: Floats
    censored: Flags
    beta: Floats
    intercept: float
    side: str
    quantile: float
    latent: Floats | None
    _draw_test: Callable[[], Sample] | None = field(repr=False)

    @classmethod
    def of(cls, sample: Sample, test_rows: int = 0) -> Self:
        observed = sample.X.copy(), sample.y.copy(), sample.c, sample.response.censored
        truth = sample.beta.copy(), sample.intercept, sample.side, sample.quantile
        draw_test = partial(sample.test_sample, test_rows) if test_rows else None
        return cls(*observed, *truth, copy.copy(sample.latent), draw_test)

    @cached_property
    def test(self) -> "ReplicateData | None":
        """The test rows in the same form, or None if the config has no `test_rows`."""
        return self.of(self._draw_test()) if self._draw_test else None


@dataclass(frozen=True)
class Metric:
    """A built-in metric, which has a `score`, or a user's, which has a `plugin`.

    Attributes:
        best: Which values are marked as the best in tables, if any.
        revision: Raise it when the metric changes, so that stored fits are scored again.
        on_test_rows: Whether the fit is scored on new rows, and not on those that it was fitted to.
        test_rows: How many new rows there are, which the config says.
    """

    name: str
    heading: str
    best: Best
    score: Score | None = None
    plugin: Plugin | None = None
    revision: int = 0
    on_test_rows: bool = False
    test_rows: int = 0

    @property
    def key(self) -> str:
        """The name under which this metric's values are stored."""
        if self.plugin:
            key = self.plugin.key[:16]
        else:
            key = f"{self.name} {self.revision}" if self.revision else self.name
        return f"{key} on {self.test_rows} rows" if self.test_rows else key

    @property
    def draws_rows(self) -> bool:
        """Whether the metric simulates new rows, which may take longer than the fit did."""
        return self.on_test_rows or self.score is excess_risk

    def with_test_rows(self, rows: int | None) -> Self:
        return replace(self, test_rows=rows or 0) if self.on_test_rows or self.plugin else self

    def evaluate(self, sample: Sample, fit: Estimate) -> float | str | None:
        """Return the metric's value, if this fit has one, or the message of a user's error."""
        if self.score:
            return self.score(
                sample.test_sample(self.test_rows) if self.on_test_rows else sample, fit
            )
        assert self.plugin is not None
        try:
            with warnings.catch_warnings(action="ignore"):  # a NaN that results is reported
                arguments = copy.deepcopy(fit), ReplicateData.of(sample, self.test_rows)
                value = self.plugin.call(*arguments, seed=sample.seed_for("metric"))
            return returned.one_number(value, self.name)
        except BrokenEnvironmentError:
            raise
        except (Exception, SystemExit) as error:
            message = returned.message_of(error, self.plugin.name)
            return f"{message} ({where})" if (where := returned.where_raised(error)) else message


def estimation_l1(sample: Sample, fit: Estimate) -> float:
    return float(np.abs(fit.coef - sample.beta).sum())


def estimation_l2(sample: Sample, fit: Estimate) -> float:
    return math.sqrt(np.square(fit.coef - sample.beta).sum())


def prediction_mse(sample: Sample, fit: Estimate) -> float:
    """Return the mean squared error of the fitted latent values, on the replicate's own rows."""
    errors = inner(sample.X, fit.coef - sample.beta) + (fit.intercept - sample.intercept)
    return float(np.square(errors).mean())


def prediction_rmse(sample: Sample, fit: Estimate) -> float:
    return math.sqrt(prediction_mse(sample, fit))


def test_mse(sample: Sample, fit: Estimate) -> float:
    return float(np.square(_recorded_errors(sample, fit)).mean())


def test_mae(sample: Sample, fit: Estimate) -> float:
    return float(np.abs(_recorded_errors(sample, fit)).mean())


def _recorded_errors(sample: Sample, fit: Estimate) -> Floats:
    """Return each row's observed response minus its prediction, clipped at the censoring limit."""
    return sample.y - sample.response.clip(inner(sample.X, fit.coef) + fit.intercept)


def excess_risk(sample: Sample, fit: Estimate) -> float:
    """Return Powell's expected loss on a new row at the fit, less that at the truth.

    The noise is integrated out, and only the predictors and the limits are simulated. What is
    averaged is then never negative and shrinks with the risk itself, so the relative error stays
    near 1% however small the risk is.
    """
    design, rng = sample.design, sample.stream("risk")
    limits = design.censoring.draw(rng, (RISK_DRAWS,)) + sample.limit_offset
    further = [column for column in design.columns_read if column > 0]
    combinations = [sample.beta, np.arange(design.p) == 0, fit.coef - sample.beta]
    coefs = np.vstack([*combinations, unit_vectors(further, design.p)])
    signal, x1, error, *others = design.predictors.draw_combinations(rng, coefs, RISK_DRAWS)
    x = {0: x1} | dict(zip(further, others, strict=True))
    # No prediction is beyond the limit, so censoring y changes both losses by the same amount.
    limit = on_side(
        limits + design.censoring.row_shifts(x) - signal - sample.intercept, sample.side
    )
    ours = clip(error + (fit.intercept - sample.intercept), **limit)
    best = clip(np.zeros(RISK_DRAWS), **limit)
    scales = sample.noise_scale * design.noise.row_scales(x)

    def loss(miss: Floats) -> Floats:
        excess = design.noise.distribution.excess_loss(
            miss / np.where(scales, scales, 1), design.tau
        )
        return np.where(scales, scales * excess, quantile_loss(-miss, design.tau))

    return float(np.mean(loss(ours) - loss(best)))


def negligible(sample: Sample) -> float:
    """Return the size up to which an estimated coefficient counts as zero."""
    return SELECTED * (float(np.abs(sample.beta).max()) or 1.0)


def _selected(sample: Sample, fit: Estimate) -> Flags:
    """Mark the predictors whose estimated coefficient is not zero."""
    return np.abs(fit.coef) > negligible(sample)


def selected(sample: Sample, fit: Estimate) -> float:
    return float(_selected(sample, fit).sum())


def true_positive_rate(sample: Sample, fit: Estimate) -> float:
    """Return the share of the true predictors that are selected, or 1 if there are none."""
    found = _selected(sample, fit)[sample.beta != 0]
    return float(found.mean()) if len(found) else 1.0


def false_discovery_rate(sample: Sample, fit: Estimate) -> float:
    """Return the share of the selected predictors that are false, or 0 if none is selected."""
    false = sample.beta[_selected(sample, fit)] == 0
    return float(false.mean()) if len(false) else 0.0


def false_positives(sample: Sample, fit: Estimate) -> float:
    """Count the selected predictors whose true coefficient is zero."""
    return float(np.count_nonzero(_selected(sample, fit) & (sample.beta == 0)))


def false_negatives(sample: Sample, fit: Estimate) -> float:
    """Count the predictors that are not selected although their true coefficient is not zero."""
    return float(np.count_nonzero(~_selected(sample, fit) & (sample.beta != 0)))


def exact_support(sample: Sample, fit: Estimate) -> float:
    """Return 1 if exactly the true predictors are selected, and otherwise 0."""
    return float(np.array_equal(_selected(sample, fit), sample.beta != 0))


def _built_in(score: Score, heading: str, best: Best = "lowest", **traits: Any) -> Metric:
    return Metric(score.__name__, heading, best, score, **traits)


METRICS = {
    metric.name: metric
    for metric in (
        _built_in(estimation_l1, "Estimation error (ℓ1)"),
        _built_in(estimation_l2, "Estimation error (ℓ2)"),
        _built_in(prediction_mse, "Prediction MSE"),
        _built_in(prediction_rmse, "Prediction RMSE"),
        _built_in(test_mse, "Test MSE", on_test_rows=True),
        _built_in(test_mae, "Test MAE", on_test_rows=True),
        _built_in(excess_risk, "Excess risk"),
        _built_in(selected, "Selected predictors", best=None, revision=1),
        _built_in(true_positive_rate, "True positive rate", best="highest", revision=1),
        _built_in(false_discovery_rate, "False discovery rate", revision=1),
        _built_in(false_positives, "False positives"),
        _built_in(false_negatives, "False negatives"),
        _built_in(exact_support, "Exact support", best="highest"),
    )
}


def built_in_metric(name: str) -> Metric | None:
    """Return the metric in `METRICS`, or the one for a name such as "extras.steps", or None."""
    if name.startswith(EXTRAS) and (extra := name.removeprefix(EXTRAS)):
        return Metric(name, name, None, partial(_extra, extra))
    return METRICS.get(name)


def _extra(name: str, sample: Sample, fit: Estimate) -> float | None:
    number = (fit.extras or {}).get(name, math.nan)
    return float(number) if abs(number) < returned.LARGEST else None
