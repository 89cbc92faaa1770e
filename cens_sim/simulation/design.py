"""A design: everything that sets how data are drawn and how strongly fits are penalised."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from pydantic import Field

from cens_sim.settings import Setting
from cens_sim.simulation.censoring import Censoring
from cens_sim.simulation.coefficients import Coefficients
from cens_sim.simulation.noise import Noise
from cens_sim.simulation.penalty import Penalty
from cens_sim.simulation.predictors import Predictors

GROUPS: dict[str, type[Setting]] = {
    "censoring": Censoring,
    "noise": Noise,
    "predictors": Predictors,
    "coefficients": Coefficients,
    "penalty": Penalty,
}
DEFAULTS: dict[str, Any] = {
    "censoring": {"distribution": "normal"},
    "noise": {"distribution": "normal"},
    "predictors": {"distribution": "normal"},
    "coefficients": {"pattern": "signs"},
    "penalty": {"constant": 8, "loss": "sum"},
}


class Sizes(Setting):
    """The ranges of a design's plain numbers."""

    n: int = Field(1, ge=1, le=10**9)
    p: int = Field(1, ge=1, le=10**9)
    s: int = Field(0, ge=0, le=10**9)
    snr: float = Field(1.0, ge=1e-30, le=1e30)


def digest(*content: object) -> str:
    """A name for JSON-like content that ignores the order of its keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class Design:
    n: int
    p: int
    s: int
    snr: float | None  # None where the noise has a scale of its own
    censoring: Censoring
    noise: Noise
    predictors: Predictors
    coefficients: Coefficients
    penalty: Penalty
    repeat: int = 0  # how many earlier designs have all the same settings

    @classmethod
    def from_dict(cls, keys: dict[str, Any]) -> Self:
        groups = {name: group.from_dict(keys[name]) for name, group in GROUPS.items()}
        values: dict[str, Any] = {"snr": None} | keys | groups
        return cls(**values)

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        """The settings, as a config would give them."""
        sizes = {name: getattr(self, name) for name in Sizes.model_fields}
        groups = {name: getattr(self, name).as_dict(defaults=defaults) for name in GROUPS}
        return {name: size for name, size in sizes.items() if size is not None} | groups

    @property
    def block(self) -> int:
        """How many successive replicates share draws, of the levels or of X."""
        return self.censoring.block

    @cached_property
    def data_key(self) -> str:
        """Names the data. Designs that differ only in their penalty share it."""
        return digest(self.as_dict(defaults=False) | {"penalty": None}, self.repeat)
