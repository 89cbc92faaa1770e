"""A study, fully resolved, and the manifest that records it."""

import math
import platform
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, Self

from cens_sim.estimators.method import METHODS
from cens_sim.estimators.plugin import Source
from cens_sim.simulation.design import Design, digest
from cens_sim.simulation.metrics import METRICS, Metric

FORMAT_VERSION = 1  # of a study's folder and its store
RESULTS_VERSION = 1  # raise it whenever the data, a built-in fit or a metric changes


@dataclass(frozen=True)
class Estimator:
    """A built-in `method`, or a user's `function`, under the name that the tables show."""

    name: str
    method: str | None = None
    function: str | None = None  # FILE:NAME
    options: dict[str, Any] = field(default_factory=dict)
    source_sha256: str | None = None
    source: Source | None = None  # absent when a study is read back: a report runs no user code

    @property
    def function_name(self) -> str:
        return (self.function or "").rpartition(":")[2].strip()

    @property
    def summary(self) -> str:
        return METHODS[self.method].summary if self.method else f"the function {self.function}"

    @property
    def attainable(self) -> bool:
        return not (self.method and METHODS[self.method].needs_truth)

    def as_dict(self) -> dict[str, Any]:
        return {
            key: _as_json(value) for key, value in vars(self).items() if value and key != "source"
        }


def _as_json(value: Any) -> Any:
    """JSON has no infinity, and no keys but text."""
    if isinstance(value, dict):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_as_json, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def number_repeats(designs: Iterable[Design]) -> tuple[Design, ...]:
    """Give a design that is listed again a stream of its own."""
    seen: Counter[Design] = Counter()
    numbered = []
    for design in designs:
        numbered.append(replace(design, repeat=seen[design]))
        seen[design] += 1
    return tuple(numbered)


@dataclass(frozen=True)
class Study:
    name: str
    seed: int
    replicates: int
    estimators: tuple[Estimator, ...]
    metrics: tuple[str, ...]
    designs: tuple[Design, ...]
    results_version: int = RESULTS_VERSION
    track: tuple[str, ...] = ()  # terms: intercept, x1, …
    intervals: float | None = None  # their level

    def metric(self, name: str) -> Metric:
        return METRICS[name]

    @property
    def fits(self) -> int:
        return len(self.designs) * self.replicates * len(self.estimators)

    def series(self, design: Design) -> list[bytes]:
        """For each estimator, a key made of all that determines its fits but the replicate."""
        shared = (
            self.results_version,
            self.seed,
            design.data_key,
            design.penalty.as_dict(defaults=False),
        )
        keys = [
            digest(*shared, e.method, e.source_sha256, e.function_name, _as_json(e.options))
            for e in self.estimators
        ]
        return [bytes.fromhex(key[:32]) for key in keys]

    def manifest(self) -> dict[str, Any]:
        packages = ["cens_sim", "numpy", "scipy", "numba", "joblib"]
        return {
            "format_version": FORMAT_VERSION,
            "results_version": self.results_version,
            "name": self.name,
            "config": {
                "seed": self.seed,
                "replicates": self.replicates,
                "estimators": [estimator.as_dict() for estimator in self.estimators],
                "metrics": list(self.metrics),
                "designs": [design.as_dict() for design in self.designs],
            },
            "versions": {"python": platform.python_version()}
            | {name.replace("_", "-"): import_module(name).__version__ for name in packages},
            "platform": f"{platform.system()} {platform.machine()}",
        }

    @classmethod
    def from_manifest(cls, manifest: dict[str, Any]) -> Self:
        config = manifest["config"]
        return cls(
            name=manifest["name"],
            seed=config["seed"],
            replicates=config["replicates"],
            estimators=tuple(Estimator(**keys) for keys in config["estimators"]),
            metrics=tuple(config["metrics"]),
            designs=number_repeats(map(Design.from_dict, config["designs"])),
            results_version=manifest["results_version"],
        )
