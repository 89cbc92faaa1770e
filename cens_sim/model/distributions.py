"""The distributions that the errors of a censored regression may have.

Each is in its standard form, as in R's `survreg`: the latent response is x·β + σ·Z. To add one,
write a class like those below and list it in `DISTRIBUTIONS`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from cens_sim.errors import InputError, suggest
from cens_sim.model.arrays import Floats

FAR_TAIL = 10.0  # standard deviations, beyond which log φ − log Φ loses digits


class NegativeLog(NamedTuple):
    """Minus the log of a density or a probability, and its first two derivatives in z."""

    value: Floats
    slope: Floats
    curvature: Floats


class Distribution(ABC):
    """The distribution of Z. The defaults suit one that is symmetric about zero."""

    name: str
    mean = 0.0
    log_concave = True  # then the likelihood has no maximum but the global one
    fixed_scale = False  # σ is then 1, and is not a parameter

    @abstractmethod
    def density(self, z: Floats) -> NegativeLog:
        """Return −log f(z), where f is the density."""

    @abstractmethod
    def lower_tail(self, z: Floats) -> NegativeLog:
        """Return −log P(Z ≤ z), which must stay accurate far into the tail."""

    def upper_tail(self, z: Floats) -> NegativeLog:
        """Return −log P(Z > z)."""
        value, slope, curvature = self.lower_tail(-z)
        return NegativeLog(value, -slope, curvature)

    @abstractmethod
    def cdf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def quantile(self, probability: float) -> float: ...

    @abstractmethod
    def overshoot(self, z: Floats) -> Floats:
        """Return E(Z − z)₊ where z is above the mean, and E(z − Z)₊ where it is below."""

    @abstractmethod
    def log_mgf(self, s: Floats) -> Floats:
        """Return log E exp(s·Z), the log of the moment generating function, for s > 0."""

    @property
    def label(self) -> str:
        """The name as it reads in a sentence, before the word "errors"."""
        return self.name


class Normal(Distribution):
    name = "normal"

    def density(self, z: Floats) -> NegativeLog:
        return NegativeLog((z * z + math.log(2 * math.pi)) / 2, z, np.ones_like(z))

    def lower_tail(self, z: Floats) -> NegativeLog:
        value = -special.log_ndtr(z)
        near = np.clip(z, -FAR_TAIL, 35.0)
        ratio = np.exp(np.minimum(value, FAR_TAIL**2) - near * near / 2) / math.sqrt(2 * math.pi)
        curvature = ratio * (ratio + near)  # where the ratio is φ/Φ
        if (is_far := z < -FAR_TAIL).any():
            far = z[is_far]
            ratio[is_far] = exact = math.sqrt(2 / math.pi) / special.erfcx(-far / math.sqrt(2))
            # Further still, ratio + z cancels; there the curvature is 1 − 1/z² + O(1/z⁴).
            curvature[is_far] = np.where(far < -1e3, 1 - 1 / (1 + far * far), exact * (exact + far))
        return NegativeLog(value, -ratio, curvature)

    def cdf(self, z: Floats) -> Floats:
        return special.ndtr(z)

    def quantile(self, probability: float) -> float:
        return float(special.ndtri(probability))

    def overshoot(self, z: Floats) -> Floats:
        distance = np.abs(z)
        return np.exp(-z * z / 2) / math.sqrt(2 * math.pi) - distance * special.ndtr(-distance)

    def log_mgf(self, s: Floats) -> Floats:
        return s * s / 2


class Logistic(Distribution):
    name = "logistic"

    def density(self, z: Floats) -> NegativeLog:
        value = np.abs(z) + 2 * np.log1p(np.exp(-np.abs(z)))
        return NegativeLog(value, np.tanh(z / 2), 2 * np.exp(-value))

    def lower_tail(self, z: Floats) -> NegativeLog:
        above = special.expit(-z)
        return NegativeLog(-special.log_expit(z), -above, above * special.expit(z))

    def cdf(self, z: Floats) -> Floats:
        return special.expit(z)

    def quantile(self, probability: float) -> float:
        return float(special.logit(probability))

    def overshoot(self, z: Floats) -> Floats:
        return np.log1p(np.exp(-np.abs(z)))

    def log_mgf(self, s: Floats) -> Floats:
        return np.where(s < 1, -np.log(np.sinc(np.where(s < 1, s, 0.0))), np.inf)


class Extreme(Distribution):
    """The smallest extreme value distribution, which is that of the log of a Weibull time."""

    name = "extreme"
    label = "extreme-value"
    mean = -np.euler_gamma

    @staticmethod
    def _hazard(z: Floats) -> Floats:
        return np.exp(np.minimum(z, 300.0))  # so that its square does not overflow

    def density(self, z: Floats) -> NegativeLog:
        hazard = self._hazard(z)
        return NegativeLog(hazard - np.minimum(z, 300.0), hazard - 1, hazard)

    def lower_tail(self, z: Floats) -> NegativeLog:
        z = np.minimum(z, 6.0)  # beyond this the probability is 1 to 175 digits
        hazard = np.exp(z)
        ratio = 1 / special.exprel(hazard)  # f/F
        value = np.maximum(-z - np.log(special.exprel(-hazard)), 0.0)
        return NegativeLog(value, -ratio, ratio * np.maximum(ratio + hazard - 1, 0.0))

    def upper_tail(self, z: Floats) -> NegativeLog:
        hazard = self._hazard(z)
        return NegativeLog(hazard, hazard, hazard)

    def quantile(self, probability: float) -> float:
        return math.log(-math.log1p(-probability))

    def cdf(self, z: Floats) -> Floats:
        return -np.expm1(-self._hazard(z))

    def overshoot(self, z: Floats) -> Floats:
        z = np.maximum(z, -40.0)
        return special.exp1(self._hazard(z)) + np.minimum(z - self.mean, 0.0)

    def log_mgf(self, s: Floats) -> Floats:
        return special.gammaln(1 + s)


class StandardExtreme(Extreme):
    """The extreme value distribution with σ = 1: that of the log of an exponential time."""

    name = "standard-extreme"
    label = "standard extreme-value"
    fixed_scale = True


@dataclass
class StudentT(Distribution):
    df: float = 4.0
    log_concave = False

    def __post_init__(self) -> None:
        self.name = "t" if self.df == 4 else f"t:{self.df:.12g}"
        self.mean = 0.0 if self.df > 1 else math.nan

    def density(self, z: Floats) -> NegativeLog:
        df, total = self.df, self.df + z * z
        constant = math.log(df) / 2 + special.betaln(df / 2, 0.5)
        value = constant + (df + 1) / 2 * np.log1p(z * z / df)
        return NegativeLog(value, (df + 1) * z / total, (df + 1) * (2 * df / total - 1) / total)

    def lower_tail(self, z: Floats) -> NegativeLog:
        density = self.density(z)
        value = -np.log(np.maximum(special.stdtr(self.df, z), 1e-300))
        ratio = np.exp(value - density.value)  # f/F
        return NegativeLog(value, -ratio, ratio * (ratio + density.slope))

    def cdf(self, z: Floats) -> Floats:
        return special.stdtr(self.df, z)

    def quantile(self, probability: float) -> float:
        return float(special.stdtrit(self.df, probability)) if probability != 0.5 else 0.0

    def overshoot(self, z: Floats) -> Floats:
        if self.df <= 1:
            return np.full_like(z, np.nan)
        beyond = (self.df + z * z) / (self.df - 1) * np.exp(-self.density(z).value)
        return beyond - np.abs(z) * special.stdtr(self.df, -np.abs(z))

    def log_mgf(self, s: Floats) -> Floats:
        return np.full_like(s, np.inf)


DISTRIBUTIONS = {
    law.name: law for law in (Normal(), Logistic(), Extreme(), StandardExtreme(), StudentT())
}


def find_distribution(name: str) -> Distribution:
    """Return the distribution of this name. `t:2.5` is t with 2.5 degrees of freedom."""
    family, colon, df = (part.strip() for part in name.lower().partition(":"))
    if family == "t" and colon:
        try:
            if 0.5 <= float(df) <= 1000:
                return StudentT(float(df))
        except ValueError:
            pass
        raise InputError(f"t needs from 0.5 to 1000 degrees of freedom, as in t:2.5, not '{name}'")
    if colon or family not in DISTRIBUTIONS:
        raise InputError(f"unknown distribution '{name}'; {suggest(family, DISTRIBUTIONS)}")
    return DISTRIBUTIONS[family]
