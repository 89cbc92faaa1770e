"""Means over replicates, with Monte Carlo errors that respect shared censoring levels."""

import math
from dataclasses import dataclass

import numpy as np

from cens_sim.model.arrays import Floats
from cens_sim.study.results import DesignResults

CONDITIONAL = "conditional on the drawn levels"


@dataclass(frozen=True)
class Estimated:
    """A number with a Monte Carlo standard error, itself known to `df` degrees of freedom."""

    value: float
    error: float
    df: float

    def margin(self, level: float = 0.95) -> float:
        """Half the width of Student's interval; NaN where there is no error to go by."""
        from scipy.special import stdtrit

        return float(stdtrit(self.df, (1 + level) / 2)) * self.error

    @property
    def low(self) -> float:
        return self.value - self.margin()

    @property
    def high(self) -> float:
        return self.value + self.margin()

    @property
    def sign(self) -> int:
        """±1 if the whole interval is on that side of zero, and otherwise 0."""
        return (self.low > 0) - (self.high < 0)


@dataclass(frozen=True)
class Mean(Estimated):
    sd: float
    count: int
    basis: str  # what the error is computed over


def mean_of(values: Floats, block: int) -> Mean:
    """Of one value for each replicate, NaN where there is none. Blocks are independent."""
    present = np.flatnonzero(~np.isnan(values))
    count = len(present)
    if count < 2:
        return Mean(
            float(values[present[0]]) if count else math.nan, math.nan, 1, math.nan, count, ""
        )
    mean = float(values[present].mean())
    deviations = values[present] - mean
    sd = math.sqrt(np.square(deviations).sum() / (count - 1))
    blocks = np.unique(present // block, return_inverse=True)[1]
    groups = int(blocks[-1]) + 1
    if block == 1 or groups == 1:
        basis = "replicates" if block == 1 else CONDITIONAL
        return Mean(mean, sd / math.sqrt(count), count - 1, sd, count, basis)
    # The cluster-robust error: with equal blocks, the standard error of the blocks' means.
    spread = np.square(np.bincount(blocks, deviations)).sum() * groups / (groups - 1)
    return Mean(mean, math.sqrt(spread) / count, groups - 1, sd, count, "blocks")


def mean_score(results: DesignResults, estimator: str, metric: str) -> Mean:
    return mean_of(results.of(estimator, metric), results.design.censoring.block)


def paired_difference(results: DesignResults, first: str, second: str, metric: str) -> Mean:
    """first − second, over the replicates where both have a fit."""
    difference = results.of(first, metric) - results.of(second, metric)
    return mean_of(difference, results.design.censoring.block)


def combine(terms: list[Estimated], weights: list[float] | None = None) -> Estimated:
    """A weighted sum of independent estimates, by default their mean, with Welch's df."""
    weights = weights or [1 / len(terms)] * len(terms)
    pairs = list(zip(weights, terms, strict=True))
    variance = sum((weight * term.error) ** 2 for weight, term in pairs)
    wobble = sum((weight * term.error) ** 4 / term.df for weight, term in pairs)
    df = variance**2 / wobble if wobble > 0 else 1.0
    return Estimated(sum(weight * term.value for weight, term in pairs), math.sqrt(variance), df)
