"""Probability distributions, as a config writes them.

A distribution is a name with its parameters, such as `{distribution: truncnorm, a: -2, b: 2}`.
The name is one that is defined here, or any univariate distribution in `scipy.stats`. Those that
are defined here draw straight from NumPy, so most studies never wait for SciPy to be imported.
"""

import math
import re
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, ValidationInfo, field_validator, model_validator

from cens_sim.model.arrays import Floats, Shape
from cens_sim.settings import Setting
from cens_sim.studies.simulation.notation import numeral
from cens_sim.studies.simulation.renamed import renamed_class
from cens_sim.wording import in_a_sentence

RARE = 1e-9  # a chance so small that even a long study is unlikely to meet it

Number = Annotated[float, Field(ge=-1e30, le=1e30)]
NotNegative = Annotated[float, Field(ge=0, le=1e30)]


class Law(Setting):
    """The distribution of `loc` + `scale` × a standard variable, which each subclass defines."""

    TAG = "distribution"

    loc: Number | None = None
    scale: NotNegative | None = None

    @classmethod
    def from_dict(cls, keys: dict[str, Any]) -> Any:
        if keys[cls.TAG] in Law.forms():
            return super().from_dict(keys)
        shapes = dict(keys)
        name, loc, scale = (shapes.pop(key, None) for key in (cls.TAG, "loc", "scale"))
        return SciPyLaw(name=name, shapes=tuple(shapes.items()), loc=loc, scale=scale)

    @property
    def is_standard(self) -> bool:
        """Whether the distribution has location 0 and scale 1."""
        return self._location_and_scale() == (0, 1)

    @property
    def sigma(self) -> float | None:
        """The factor that multiplies the standard variable, such as a normal's SD."""
        return self._location_and_scale()[1]

    def draw(self, rng: Generator, shape: Shape) -> Floats:
        location, scale = self._location_and_scale()
        standard = self._standard_draw(rng, shape)
        return standard if (location, scale) == (0, 1) else location + scale * standard

    def cdf(self, x: Floats) -> Floats:
        location, scale = self._location_and_scale()
        if scale == 0:
            return np.where(x >= location, 1.0, 0.0)
        return self._standard_cdf((x - location) / scale)

    def ppf(self, u: Floats) -> Floats:
        """Return the quantile at each of these probabilities."""
        location, scale = self._location_and_scale()
        return location + scale * self._standard_ppf(u)

    def quantile(self, tau: float) -> float:
        """Return one quantile, quickly enough to be called in every replicate."""
        location, scale = self._location_and_scale()
        return location + scale * self._standard_quantile(tau)

    def excess_loss(self, z: Floats, tau: float) -> Floats:
        """Return how much the expected loss 2·ρ_τ grows when the τ quantile q is missed by z.

        That is the integral of 2·(F − τ) from q to q + z, which is finite even where the expected
        loss itself is not.
        """
        scale = self._location_and_scale()[1]
        if scale == 0:
            return 2 * z * ((z > 0) - tau)
        return scale * self._standard_excess_loss(z / scale, tau)

    def describe(self) -> str:
        """Name the distribution with its parameters, to complete "it is drawn from …"."""
        location, scale = self._location_and_scale()
        steps = [f"multiplied by ${numeral(scale)}$"] if scale != 1 else []
        steps += [f"shifted by ${numeral(location)}$"] if location else []
        return ", then ".join([self._standard_words(), *steps])

    def _standard_words(self) -> str:
        raise NotImplementedError

    def _location_and_scale(self) -> tuple[float, float]:
        location, scale = self._own_location_and_scale()
        factor = 1.0 if self.scale is None else self.scale
        return (self.loc or 0.0) + factor * location, factor * scale

    def _own_location_and_scale(self) -> tuple[float, float]:
        """Return the location and scale that parameters such as `mean` and `sd` imply."""
        return 0.0, 1.0

    def _in_scipy(self) -> Any:
        """Return this distribution, at location 0 and scale 1, as a `scipy.stats` object."""
        raise NotImplementedError

    def _standard_draw(self, rng: Generator, shape: Shape) -> Floats:
        return np.asarray(self._in_scipy().rvs(shape, random_state=rng), float)

    def _standard_cdf(self, x: Floats) -> Floats:
        return self._in_scipy().cdf(x)

    def _standard_ppf(self, u: Floats) -> Floats:
        return self._in_scipy().ppf(u)

    def _standard_quantile(self, tau: float) -> float:
        return _cached_quantile(self, tau)

    def _standard_excess_loss(self, z: Floats, tau: float) -> Floats:
        above, below = _tables_around_quantile(self, tau)
        return _area(*above, np.maximum(z, 0)) + _area(*below, np.maximum(-z, 0))


class ClosedForm(Law):
    """A distribution whose standard variable has median 0 and formulas for its quantile loss."""

    def _standard_quantile(self, tau: float) -> float:
        return 0.0 if tau == 0.5 else self._quantile_formula(tau)

    def _standard_excess_loss(self, z: Floats, tau: float) -> Floats:
        q = np.array(self._standard_quantile(tau))
        return self._excess_distance(q + z) - self._excess_distance(q) + (1 - 2 * tau) * z

    def _quantile_formula(self, tau: float) -> float:
        raise NotImplementedError

    def _excess_distance(self, z: Floats) -> Floats:
        """Return E|e − z| − E|e|, where e has this distribution with location 0 and scale 1.

        It equals the integral of 2F − 1 from 0 to z.
        """
        raise NotImplementedError


class NormalLaw(ClosedForm):
    NAME = "normal"

    mean: Number | None = None
    sd: NotNegative | None = None

    def _own_location_and_scale(self) -> tuple[float, float]:
        return self.mean or 0.0, 1.0 if self.sd is None else self.sd

    def _in_scipy(self) -> Any:
        return _frozen("norm")

    def _standard_draw(self, rng: Generator, shape: Shape) -> Floats:
        return rng.standard_normal(shape)

    def _quantile_formula(self, tau: float) -> float:
        from scipy.special import ndtri

        return float(ndtri(tau))

    def _excess_distance(self, z: Floats) -> Floats:
        from scipy.special import erf

        return z * erf(z / math.sqrt(2)) + math.sqrt(2 / math.pi) * np.expm1(-(z**2) / 2)

    def describe(self) -> str:
        mean, sd = map(numeral, self._location_and_scale())
        return f"the normal distribution with mean ${mean}$ and standard deviation ${sd}$"


class StudentLaw(ClosedForm):
    NAME = "t"

    df: float = Field(ge=0.25, le=1e6)

    def _in_scipy(self) -> Any:
        return _frozen("t", self.df)

    def _standard_draw(self, rng: Generator, shape: Shape) -> Floats:
        return rng.standard_t(self.df, shape)

    def _quantile_formula(self, tau: float) -> float:
        from scipy.special import stdtrit

        return float(stdtrit(self.df, tau))

    def _excess_distance(self, z: Floats) -> Floats:
        from scipy.special import beta, exprel, stdtr

        df, log = self.df, np.log1p(z**2 / self.df)
        first_moment = math.sqrt(df) / beta(0.5, df / 2) * log * exprel((1 - df) / 2 * log)
        return z * (2 * stdtr(df, z) - 1) - first_moment

    def _standard_words(self) -> str:
        return f"Student’s $t$ distribution with ${numeral(self.df)}$ degrees of freedom"


class LaplaceLaw(ClosedForm):
    NAME = "laplace"

    def _in_scipy(self) -> Any:
        return _frozen("laplace")

    def _standard_draw(self, rng: Generator, shape: Shape) -> Floats:
        return rng.laplace(size=shape)

    def _quantile_formula(self, tau: float) -> float:
        return math.log(2 * tau) if tau < 0.5 else -math.log(2 * (1 - tau))

    def _excess_distance(self, z: Floats) -> Floats:
        return np.abs(z) + np.expm1(-np.abs(z))

    def _standard_words(self) -> str:
        return "the Laplace distribution with density $exp(−|v|)/2$"


class CauchyLaw(ClosedForm):
    NAME = "cauchy"

    def _in_scipy(self) -> Any:
        return _frozen("cauchy")

    def _standard_draw(self, rng: Generator, shape: Shape) -> Floats:
        return rng.standard_cauchy(shape)

    def _quantile_formula(self, tau: float) -> float:
        return math.tan(math.pi * (tau - 0.5))

    def _excess_distance(self, z: Floats) -> Floats:
        return (2 * z * np.arctan(z) - np.log1p(z**2)) / math.pi

    def _standard_words(self) -> str:
        return "the standard Cauchy distribution"


class SkewedLaw(ClosedForm):
    """A standard exponential variable, less its median."""

    NAME = "skewed"

    def _in_scipy(self) -> Any:
        return _frozen("expon", -math.log(2))

    def _standard_draw(self, rng: Generator, shape: Shape) -> Floats:
        return rng.standard_exponential(shape) - math.log(2)

    def _quantile_formula(self, tau: float) -> float:
        return -math.log(2 * (1 - tau))

    def _excess_distance(self, z: Floats) -> Floats:
        inside = np.maximum(z, -math.log(2))
        return inside + np.expm1(-inside) + (inside - z)

    def _standard_words(self) -> str:
        return "the standard exponential distribution less its median, $log 2$"


class UniformLaw(Law):
    """Uniform between `low` and `high`, which are 0 and 1 by default, as in SciPy."""

    NAME = "uniform"

    low: Number | None = None
    high: Number | None = None

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if (self.low is None) != (self.high is None):
            raise ValueError("needs both low and high, or neither")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError(f"low ({self.low:g}) must not exceed high ({self.high:g})")
        return self

    def _own_location_and_scale(self) -> tuple[float, float]:
        if self.low is None or self.high is None:
            return 0.0, 1.0
        return self.low, self.high - self.low

    def _in_scipy(self) -> Any:
        return _frozen("uniform")

    def _standard_draw(self, rng: Generator, shape: Shape) -> Floats:
        return rng.random(shape)

    def describe(self) -> str:
        low, width = self._location_and_scale()
        return f"the uniform distribution from ${numeral(low)}$ to ${numeral(low + width)}$"


class RademacherLaw(Law):
    """−1 or 1, with equal chances."""

    NAME = "rademacher"

    def _standard_draw(self, rng: Generator, shape: Shape) -> Floats:
        return 2.0 * rng.integers(2, size=shape) - 1

    def _standard_cdf(self, x: Floats) -> Floats:
        return 0.5 * (x >= -1) + 0.5 * (x >= 1)

    def _standard_ppf(self, u: Floats) -> Floats:
        return np.where(u > 0.5, 1.0, -1.0)

    def _standard_words(self) -> str:
        return "the Rademacher distribution ($−1$ or $1$, with equal chances)"


class ConstantLaw(Law):
    NAME = "constant"

    value: Number

    def _own_location_and_scale(self) -> tuple[float, float]:
        return self.value, 0.0

    def _standard_draw(self, rng: Generator, shape: Shape) -> Floats:
        return np.zeros(shape)

    def _standard_ppf(self, u: Floats) -> Floats:
        return np.zeros_like(u)

    def describe(self) -> str:
        return f"a point mass at ${numeral(self._location_and_scale()[0])}$"


class MixtureLaw(Law):
    """Each value comes from one of the distributions in `of`, chosen with these `weights`."""

    NAME, OWN_KEY = "mixture", "of"

    of: tuple[Law, ...] = Field(min_length=1)
    weights: tuple[Annotated[float, Field(ge=0, le=1)], ...] | None = None  # equal by default

    @field_validator("of", mode="before")
    @classmethod
    def _read_components(cls, components: Any) -> Any:
        return [as_distribution(component) for component in components or ()]

    @field_validator("weights")
    @classmethod
    def _are_chances(cls, weights: tuple[float, ...] | None, info: ValidationInfo) -> Any:
        if weights is None or "of" not in info.data:
            return weights
        if len(weights) != len(info.data["of"]):
            raise ValueError(f"there are {len(weights)}, but `of` lists {len(info.data['of'])}")
        if abs(sum(weights) - 1) > 0.002:  # so that 0.333 will do for a third
            raise ValueError(f"must add up to 1, not {sum(weights):g}")
        return weights

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        keys = super().as_dict(defaults=defaults)
        return keys | {"of": tuple(component.as_dict() for component in self.of)}

    @property
    def sigma(self) -> None:
        return None  # each component has its own

    @property
    def _chances(self) -> Floats:
        weights = np.array(self.weights or [1.0] * len(self.of))
        return weights / weights.sum()

    def _standard_draw(self, rng: Generator, shape: Shape) -> Floats:
        chosen, values = rng.choice(len(self.of), shape, p=self._chances), np.empty(shape)
        for number, component in enumerate(self.of):
            if count := int((its_own := chosen == number).sum()):
                values[its_own] = component.draw(rng, (count,))
        return values

    def _standard_cdf(self, x: Floats) -> Floats:
        return np.tensordot(self._chances, [component.cdf(x) for component in self.of], 1)

    def _standard_ppf(self, u: Floats) -> Floats:
        """Find the quantiles by bisection. Each lies between those of the components."""
        bounds = np.array([component.ppf(u) for component in self.of])
        low, high = bounds.min(axis=0), bounds.max(axis=0)
        high = np.where(self._standard_cdf(low) >= u, low, high)
        for _ in range(100):
            middle = low / 2 + high / 2
            if np.all((middle == low) | (middle == high)):
                break
            is_enough = self._standard_cdf(middle) >= u
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        return high

    def _standard_words(self) -> str:
        parts = "; ".join(component.describe() for component in self.of)
        if self.weights is None:
            return f"an equal mixture of {len(self.of)} components ({parts})"
        weights = in_a_sentence(f"${numeral(weight)}$" for weight in self.weights)
        return f"a mixture with the weights {weights} on its components ({parts})"


class SciPyLaw(Law):
    """A distribution of `scipy.stats`, with its shape parameters in SciPy's order."""

    name: str
    shapes: tuple[tuple[str, Annotated[float, Field(allow_inf_nan=True)]], ...]

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        position = self.model_dump(include={"loc", "scale"}, exclude_none=True)
        return {self.TAG: self.name} | dict(self.shapes) | position

    def is_valid(self) -> bool:
        """Say whether SciPy accepts the shape parameters, and can draw with them."""
        try:
            with np.errstate(all="ignore"):
                trial = self._standard_draw(np.random.default_rng(0), (2,))
                return not np.isnan([*self._in_scipy().support(), *trial]).any()
        except (ValueError, TypeError, LookupError, ArithmeticError, RuntimeError):
            return False

    def _in_scipy(self) -> Any:
        return _frozen(self.name, *(value for _, value in self.shapes))

    def _standard_words(self) -> str:
        summary = scipy_families()[self.name].__doc__ or ""
        named = re.match(r"\s*An? ([\w ’'/-]+?) (continuous|discrete) random variable", summary)
        words = f"the {named[1] if named else self.name} distribution"
        if self.shapes:  # SciPy's own letters, such as p and n, have other meanings in a design
            kind = "parameter" if hasattr(self._in_scipy(), "pmf") else "shape parameter"
            values = in_a_sentence(f"${numeral(value)}$" for _, value in self.shapes)
            words += f" with {kind}{'s' * (len(self.shapes) > 1)} {values}"
        return f"{words} (SciPy’s {self.name})"


def as_distribution(value: Any) -> Any:
    """Turn a mapping that `as_dict` wrote back into a distribution. Leave anything else alone."""
    return Law.from_dict(value) if isinstance(value, dict) else value


def scipy_families() -> dict[str, Any]:
    """Return the univariate distributions of `scipy.stats`, by name."""
    from scipy import stats

    kinds = stats.rv_continuous, stats.rv_discrete
    return {name: family for name, family in vars(stats).items() if isinstance(family, kinds)}


@lru_cache(maxsize=256)
def _frozen(name: str, *shapes: float) -> Any:
    """Return SciPy's distribution of this name with these parameters, which is slow to make."""
    whole = (int(shape) if abs(shape) < 2**53 and shape % 1 == 0 else shape for shape in shapes)
    family = scipy_families()[name]
    return family(*(whole if hasattr(family, "pmf") else shapes))  # counts must be integers


@lru_cache(maxsize=256)
def _cached_quantile(distribution: Law, tau: float) -> float:
    return float(distribution._standard_ppf(np.array(tau)))


@lru_cache(maxsize=64)
def _tables_around_quantile(distribution: Law, tau: float) -> list[tuple[Floats, Floats]]:
    """Tabulate 2·|F − τ| against the distance from the τ quantile: above it, and then below it."""
    logits = math.log(tau / (1 - tau)) + np.linspace(0, 14, 700) * [[1], [-1]]
    tables = []
    for levels in 1 / (1 + np.exp(-logits)):
        levels[0] = tau
        quantiles = distribution._standard_ppf(levels)
        distances = np.maximum.accumulate(np.abs(quantiles - quantiles[0]))
        tables.append((distances, 2 * np.abs(levels - tau)))
    return tables


def _area(knots: Floats, heights: Floats, ends: Floats) -> Floats:
    """Integrate, from 0 to each end, the function that is linear between these knots."""
    areas = np.append(0, np.cumsum(np.diff(knots) * (heights[1:] + heights[:-1]) / 2))
    last = np.searchsorted(knots, ends, side="right") - 1
    rest = (ends - knots[last]) * (heights[last] + np.interp(ends, knots, heights)) / 2
    return areas[last] + rest


__getattr__ = renamed_class
