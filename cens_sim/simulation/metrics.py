"""How far a fit is from the truth. To add a metric, add a function here."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cens_sim.model.arrays import Floats, inner
from cens_sim.simulation.sample import Sample, draw_levels

RISK_DRAWS = 50_000

Score = Callable[[Sample, Floats], float]
Best = Literal["lowest", "highest"] | None


@dataclass(frozen=True)
class Metric:
    heading: str
    best: Best
    score: Score


METRICS: dict[str, Metric] = {}


def metric(heading: str, best: Best = "lowest") -> Callable[[Score], Score]:
    def register(score: Score) -> Score:
        METRICS[score.__name__] = Metric(heading, best, score)
        return score

    return register


@metric("Estimation error (ℓ1)")
def estimation_l1(sample: Sample, coef: Floats) -> float:
    return float(np.abs(coef - sample.beta).sum())


@metric("Estimation error (ℓ2)")
def estimation_l2(sample: Sample, coef: Floats) -> float:
    return math.sqrt(np.square(coef - sample.beta).sum())


@metric("Prediction MSE")
def prediction_mse(sample: Sample, coef: Floats) -> float:
    return float(np.square(inner(sample.X, coef - sample.beta)).mean())


@metric("Prediction RMSE")
def prediction_rmse(sample: Sample, coef: Floats) -> float:
    return math.sqrt(prediction_mse(sample, coef))


@metric("Excess risk")
def excess_risk(sample: Sample, coef: Floats) -> float:
    """E|y − max(c, x·β)| − E|y − max(c, x·β⁰)| over new (x, c, ε).

    ε is integrated out exactly. What is left to sample is never negative and shrinks with the
    risk itself, so the relative error stays near 1% however small the risk is.
    """
    design, rng = sample.design, sample.stream("risk")
    c = draw_levels(design, rng, RISK_DRAWS)
    combinations = np.array([sample.beta, np.arange(design.p) == 0, coef - sample.beta])
    truth, x1, error = design.predictors.draw_combinations(rng, combinations, RISK_DRAWS)
    # Predictions are at least c, so censoring y at c moves both losses by the same amount.
    ours, best = np.maximum(c - truth, error), np.maximum(c - truth, 0)
    if sample.noise_scale == 0:
        return float(np.mean(np.abs(ours) - best))
    scale, regret = sample.noise_scale * design.noise.spread(x1), design.noise.regret
    return float(np.mean(scale * (regret(ours / scale) - regret(best / scale))))


@metric("Selected predictors", best=None)
def selected(sample: Sample, coef: Floats) -> float:
    return float(np.count_nonzero(coef))


@metric("True positive rate", best="highest")
def true_positive_rate(sample: Sample, coef: Floats) -> float:
    """1 where there is nothing to find."""
    s = sample.design.s
    return float(np.count_nonzero(coef[:s]) / s) if s else 1.0


@metric("False discovery rate")
def false_discovery_rate(sample: Sample, coef: Floats) -> float:
    """0 where nothing is selected."""
    return float(np.count_nonzero(coef[sample.design.s :]) / max(selected(sample, coef), 1))
