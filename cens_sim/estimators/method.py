"""A built-in estimator, and the table of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.model.arrays import Flags, Floats
from cens_sim.settings import Setting

Solver = Callable[[Floats], Estimate]  # fits at a λ for each column, starting from its last fit
Score = Callable[[Data, Estimate], Floats]  # the loss of each held-out row


@dataclass(frozen=True)
class Family:
    """A penalised method, as cross-validation sees it."""

    grid: Callable[[Data], Floats]  # from large to small
    solver: Callable[[Data], Solver]
    scorer: Callable[[Data], Score]  # given all the rows
    label: str  # of the score


@dataclass(frozen=True)
class Refit:
    """The unpenalised fit that a method's intervals are centred on."""

    name: str
    solver: Callable[[Data], Solver]
    assumption: str
    # The rows that pin the fit down, and what they are called.
    informative: Callable[[Data, Estimate], Flags] = lambda data, _: data.response.measured
    informative_rows: str = "uncensored"


class NoOptions(Setting):
    pass


class Resampling(Setting):
    """The options of a method whose intervals come from the bootstrap."""

    resamples: int | None = Field(None, ge=20, le=10**6)


@dataclass(frozen=True)
class Method:
    """A built-in estimator, called as `fit(data, lam, **options)`.

    One with a `family` takes a λ, which cross-validation can choose; the others are given None.
    One that is `self_tuning` ignores a design's penalty.
    """

    name: str
    summary: str
    fit: Callable[..., Estimate]
    refit: Refit
    family: Family | None = None
    self_tuning: bool = False
    selects: bool = False  # it chooses columns without being given a λ
    samples: bool = False  # it runs Markov chains, and takes `workers` to run them on
    gaussian: bool = False  # it assumes normal noise of one variance
    options: type[Setting] = NoOptions
    needs_limits: bool = False  # of the measured rows too, as Powell's loss does
    needs_truth: bool = False
    revision: int = 0  # raise it when the method's fits change, so that stored ones are not reused


METHODS: dict[str, Method] = {}


def method(name: str, summary: str, **traits: Any) -> Callable[[Callable[..., Estimate]], Any]:
    def register(fit: Callable[..., Estimate]) -> Callable[..., Estimate]:
        METHODS[name] = Method(name, summary, fit, **traits)
        return fit

    return register
