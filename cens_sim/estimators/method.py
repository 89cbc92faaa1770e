"""A built-in estimator, and the table of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.model.arrays import Floats
from cens_sim.settings import Setting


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
    revision: int = 0  # raise it when the method's fits change, so that stored ones are not reused


METHODS: dict[str, Method] = {}


def method(name: str, summary: str, **traits: Any) -> Callable[[Callable[..., Estimate]], Any]:
    def register(fit: Callable[..., Estimate]) -> Callable[..., Estimate]:
        METHODS[name] = Method(name, summary, fit, **traits)
        return fit

    return register
