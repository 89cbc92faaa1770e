"""What an estimator is given, and what it returns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.model.response import Response
from cens_sim.solvers.result import Fit

INTERCEPT = -1  # among terms, which are otherwise the numbers of columns

Progress = Callable[[str, int, int], None]  # the stage, how much of it is done, and its total


@dataclass(frozen=True, eq=False)
class Data:
    X: Floats
    response: Response
    quantile: float = 0.5
    fit_intercept: bool = False
    summed_loss: bool = False  # the design's λ was added to the summed loss
    true_support: Flags | None = None  # given only to methods that ask for it
    names: tuple[str, ...] | None = None  # of the columns, for warnings

    def rows(self, chosen: Flags | Ints) -> Self:
        return replace(self, X=self.X[chosen], response=self.response.rows(chosen))

    def weighted(self, weights: Floats) -> Self:
        """With these weights in place of its own, and without the rows that then have none."""
        reweighted = replace(self, response=replace(self.response, weights=weights))
        return reweighted if weights.all() else reweighted.rows(weights.nonzero()[0])

    def design_matrix(self) -> Floats:
        """X, then the intercept's column if there is one."""
        return np.hstack([self.X, np.ones((len(self.X), int(self.fit_intercept)))])

    def name(self, term: int) -> str:
        if term == INTERCEPT:
            return "the intercept"
        return self.names[term] if self.names else f"x{term + 1}"

    def list_names(self, terms: Iterable[int], most: int = 8) -> str:
        names = [self.name(term) for term in terms]
        more = f" and {len(names) - most} more" if len(names) > most else ""
        return ", ".join(names[:most]) + more


@dataclass(frozen=True, eq=False)
class Curve:
    """A cross-validation curve: the held-out loss, and its standard error, at each λ."""

    lams: Floats
    loss: Floats
    error: Floats
    label: str = "Held-out loss"
    warnings: tuple[str, ...] = ()  # of the fits that failed


@dataclass(frozen=True, eq=False)
class IntervalRequest:
    level: float = 0.95
    terms: tuple[int, ...] | None = None  # by default all, or those that a selecting method chose
    clusters: Ints | None = None  # a label for each row
    seed: int = 0
    jobs: int = 1  # for the bootstrap; −1 is all cores
    resamples: int | None = None  # by default 1,000, or 200 where there is much to refit


@dataclass(frozen=True, eq=False)
class Intervals:
    """Confidence intervals, by term. Where none would mean anything it is NaN, with a note."""

    method: str
    level: float
    terms: tuple[int, ...]
    estimate: Floats  # what each is centred on, which after selection is not the coefficient
    se: Floats
    low: Floats
    high: Floats
    notes: tuple[str, ...] = ()  # what they assume, and which resamples failed


@dataclass(frozen=True, eq=False)
class Estimate:
    """`lam` and `objective` are on the mean loss. What a method does not have is None."""

    coef: Floats
    status: str
    intercept: float = 0.0
    lam: float | None = None
    objective: float | None = None
    gap: float | None = None
    starts: tuple[int, int] | None = None  # as in `Fit`
    sigma: float | None = None
    loglik: float | None = None
    t_noise: tuple[float, float] | None = None  # the scale and degrees of freedom of t errors
    inclusion: Floats | None = None  # each column's posterior probability of being in the model
    curve: Curve | None = None
    intervals: Intervals | None = None
    warnings: tuple[str, ...] = ()
    seconds: float | None = None

    @classmethod
    def of(cls, fit: Fit, lam: float) -> Self:
        gap = None if fit.status == "local" else fit.gap
        return cls(fit.coef, fit.status, fit.intercept, lam, fit.objective, gap, fit.starts)

    def warning(self, *warnings: str) -> Self:
        return replace(self, warnings=self.warnings + warnings)

    def latent(self, X: Floats) -> Floats:
        support = self.coef.nonzero()[0]
        return np.einsum("ij,j", X[:, support], self.coef[support]) + self.intercept
