"""What an estimator is given, what it returns, and the table of those that are built in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cens_sim.settings import Setting
from cens_sim.solvers.jit import Floats
from cens_sim.solvers.result import Fit


@dataclass(frozen=True, eq=False)
class Data:
    """Left-censored data, with columns of about unit variance."""

    X: Floats
    y: Floats
    c: Floats
    fit_intercept: bool = False
    summed_loss: bool = False  # the design's λ stood beside the summed loss
    true_support: NDArray[np.bool_] | None = None  # given only to methods that ask for it

    @property
    def censored(self) -> NDArray[np.bool_]:
        return self.y <= self.c

    def rows(self, chosen: NDArray[np.bool_]) -> Self:
        return replace(self, X=self.X[chosen], y=self.y[chosen], c=self.c[chosen])


@dataclass(frozen=True, eq=False)
class Estimate:
    """`lam` and `objective` are on the mean loss. What a method does not have is None."""

    coef: Floats
    status: str
    intercept: float = 0.0
    lam: float | None = None
    objective: float | None = None
    gap: float | None = None
    likelihood: dict[str, float] = field(default_factory=dict)  # sigma and loglik, for Tobit fits
    unbounded: tuple[int, ...] = ()  # columns whose coefficients would grow without end
    curve: "Curve | None" = None

    @classmethod
    def of(cls, fit: Fit, lam: float) -> Self:
        gap = None if fit.status == "local" else fit.gap
        return cls(fit.coef, fit.status, fit.intercept, lam, fit.objective, gap)

    def latent(self, X: Floats) -> Floats:
        support = self.coef.nonzero()[0]
        return np.einsum("ij,j", X[:, support], self.coef[support]) + self.intercept


@dataclass(frozen=True, eq=False)
class Curve:
    """A cross-validation curve: the held-out loss, and its standard error, at each λ."""

    lams: Floats
    loss: Floats
    error: Floats


@dataclass(frozen=True)
class Family:
    """A penalised method, as cross-validation sees it."""

    grid: Callable[[Data], Floats]  # from large to small
    path: Callable[[Data, Floats], Sequence[Estimate]]


class NoOptions(Setting):
    pass


@dataclass(frozen=True)
class Method:
    """A built-in estimator, called as `fit(data, lam, **options)`.

    One with a `family` takes a λ, which cross-validation can choose; the others are given None.
    One that is `self_tuning` ignores a design's penalty.
    """

    name: str
    summary: str
    fit: Callable[..., Estimate]
    family: Family | None = None
    self_tuning: bool = False
    options: type[Setting] = NoOptions
    needs_truth: bool = False


METHODS: dict[str, Method] = {}


def method(name: str, summary: str, **traits: Any) -> Callable[[Callable[..., Estimate]], Any]:
    def register(fit: Callable[..., Estimate]) -> Callable[..., Estimate]:
        METHODS[name] = Method(name, summary, fit, **traits)
        return fit

    return register
