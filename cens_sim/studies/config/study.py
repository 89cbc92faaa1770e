"""A study with every design and default spelt out, and the keys that its fits are stored under."""

import io
import platform
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, Self

from cens_sim.estimators.protocol import Estimator
from cens_sim.estimators.registry import ESTIMATORS, as_estimator
from cens_sim.studies.plugins.callables import Pickled, ReleaseUnpickler
from cens_sim.studies.plugins.plugin import Plugin, Source, as_json, digest
from cens_sim.studies.simulation.design import Design
from cens_sim.studies.simulation.metrics import Metric, built_in_metric
from cens_sim.studies.simulation.predictors import FromFile, Matrix
from cens_sim.studies.simulation.sample import calibrated_offset

FORMAT_VERSION = 2  # of a study's folder and its store
RESULTS_VERSION = 1  # raise it when the data change; a method or a metric has its own `revision`


@dataclass(frozen=True)
class EstimatorEntry:
    """One of a study's estimators: a built-in `method` or a user's `plugin`, and its options.

    Attributes:
        name: What the tables call it.
        options: A plug-in's are in their JSON form here.
        revision: The built-in method's revision when the study was read, or run.
        keywords: Those of side, quantile, fit_intercept and level that a user's function takes.
        family: The name in the config, if `vary` made several estimators of that entry.
        intervals_revision: The revision of the built-in method's intervals, if the study has any.
        subclasses_estimator: Whether the plug-in is an `Estimator`, whose intervals we compute.
    """

    name: str
    method: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    revision: int = 0
    plugin: Plugin | None = None
    keywords: tuple[str, ...] = ()
    family: str | None = None
    intervals_revision: int = 0
    subclasses_estimator: bool = False

    def estimator(self) -> Estimator | None:
        """Return the estimator with its options, or None for a user's plain function."""
        if self.plugin is None:
            built_in = ESTIMATORS[str(self.method)]
            return built_in.with_options(**self.options) if self.options else built_in
        return as_estimator(self.plugin.model()) if self.plugin.is_model else None

    @property
    def computes_intervals(self) -> bool:
        """Whether cens-sim computes this estimator's confidence intervals.

        It does for a built-in method or a subclass of `Estimator`, but not for a user's plain
        function.
        """
        return self.plugin is None or self.subclasses_estimator

    @property
    def function(self) -> str | None:
        return self.plugin.function if self.plugin else None

    @property
    def summary(self) -> str:
        return (
            ESTIMATORS[self.method].description.summary
            if self.method
            else f"the function {self.function}"
        )

    @property
    def attainable(self) -> bool:
        """Whether this estimator could be used on real data, unlike an oracle told the truth."""
        return not (self.method and ESTIMATORS[self.method].traits.needs_truth)

    def as_dict(self) -> dict[str, Any]:
        keys = {name: as_json(value) for name, value in vars(self).items() if name != "plugin"}
        keys |= self.plugin.as_dict() if self.plugin else {}
        return {name: value for name, value in keys.items() if value}

    @classmethod
    def from_dict(cls, keys: dict[str, Any]) -> Self:
        own = {key: keys[key] for key in keys.keys() & cls.__dataclass_fields__.keys()}
        plugin = Plugin.from_dict(keys) if "function" in keys else None
        return replace(cls(**own), plugin=plugin, keywords=tuple(keys.get("keywords", ())))


@dataclass(frozen=True)
class Study:
    """Everything that a config asks for, checked and with its grid expanded into designs.

    Attributes:
        track: The terms whose estimates are summarised: intercept, sigma, x1, …
        intervals: The level of those terms' confidence intervals.
        timeout: The seconds that one fit may take.
        definitions: The metrics by name. A name that is not here is a built-in metric's.
        file: The config, if it was a file.
        files: That file, the configs that it extends, and the predictors' files.
        limit_offsets: `limit_offset` by design number, as the manifest recorded it. To find it
            again takes a pilot simulation, and the predictors' file if there is one.
        extras: The names of the extra numbers that its fits gave, once they are known.
        precision: The Monte Carlo error, as a share of the mean, at which a design stops.
        replicate_counts: Each design's number of replicates, once `precision` has decided them.
        test_rows: How many new rows each replicate draws for the metrics that need them.
        title, aims: The user's words for the report, which change no fit.
        labels: The user's headings for settings, estimators, metrics and terms, by their names.
    """

    name: str
    seed: int
    replicates: int
    estimators: tuple[EstimatorEntry, ...]
    metrics: tuple[str, ...]
    designs: tuple[Design, ...]
    results_version: int = RESULTS_VERSION
    track: tuple[str, ...] = ()
    intervals: float | None = None
    timeout: float | None = None
    definitions: dict[str, Metric] = field(default_factory=dict)
    file: Path | None = None
    precision: float | None = None
    replicate_counts: tuple[int, ...] = ()
    test_rows: int | None = None
    title: str = ""
    aims: str = ""
    labels: dict[str, str] = field(default_factory=dict)
    files: tuple[Path, ...] = ()
    limit_offsets: tuple[tuple[int, float], ...] = ()
    extras: tuple[str, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"labels": {}} | state)  # an earlier release's pickle has none

    def label(self, name: str, default: str | None = None) -> str:
        """Return the user's heading for what has this name, or else `default`, or else the name."""
        return self.labels.get(name) or default or name

    @property
    def heading(self) -> str:
        """The title of the report and of the written methods."""
        return self.title or f"Simulation study: {self.name}"

    @property
    def fits(self) -> int:
        """The number of fits in the whole study."""
        replicates = sum(self.replicate_counts) or len(self.designs) * self.replicates
        return replicates * len(self.estimators)

    def replicates_of(self, number: int) -> int:
        """Return how many replicates a design has. Designs are numbered from 1."""
        return self.replicate_counts[number - 1] if self.replicate_counts else self.replicates

    @property
    def plugins(self) -> list[Plugin]:
        """The user's own estimators, metrics and generators."""
        plugins = [estimator.plugin for estimator in self.estimators]
        plugins += [self.metric(name).plugin for name in self.metrics]
        return list(filter(None, plugins + [design.generator for design in self.designs]))

    @cached_property
    def runs_users_code(self) -> bool:
        return bool(self.plugins)

    def metric(self, name: str) -> Metric:
        return self.definitions.get(name) or _built_in(name)

    def limit_offset(self, number: int) -> float | None:
        """Return the constant that a design's `share` adds to its limits, if that can be known."""
        design, recorded = self.designs[number - 1], dict(self.limit_offsets).get(number)
        predictors = design.predictors
        lacks_file = isinstance(predictors, FromFile) and not predictors.matrix.values.size
        if recorded is not None or lacks_file or not design.censoring.is_calibrated:
            return recorded
        return float(f"{calibrated_offset(design):.6g}")

    def series(self, design: Design) -> list[bytes]:
        """Return the key under which each estimator's fits to a design's replicates are stored."""
        penalty = design.penalty.as_dict(defaults=False)
        shared = self.results_version, self.seed, design.data_key, penalty
        keys = [digest(*shared, *self._determinants(design, e)) for e in self.estimators]
        return [bytes.fromhex(key[:32]) for key in keys]

    def _determinants(self, design: Design, estimator: EstimatorEntry) -> list[object]:
        """List the settings that affect an estimator's fits, to be hashed into their storage key.

        The data and the penalty are hashed separately. A feature that is not in use adds nothing,
        so that a new one leaves old keys as they were.
        """
        plugin = estimator.plugin
        code = (plugin.source_sha256, plugin.name) if plugin else (None, "")
        has_intervals = self.intervals and estimator.computes_intervals
        features = {
            "revision": estimator.revision,
            "intervals_revision": estimator.intervals_revision,
            "depends": plugin and plugin.depends,
            "keywords": estimator.keywords,
            "level": "level" in estimator.keywords and self.intervals,
            "intervals": has_intervals and [self.intervals, sorted(self.track)],
            "generator": design.generator and [design.generator.key, design.tau],
            "passes_quantile": design.passes_quantile,
            "hidden": design.censoring.hidden,
            "quantile": design.noise.centre and design.tau,  # which is then not in the data's key
        }
        used = {name: value for name, value in features.items() if value}
        always = [estimator.method, *code, as_json(estimator.options)]
        return [*always, used] if used else always

    def config(self) -> dict[str, Any]:
        """Return the config as JSON, with every default filled in and every design listed."""
        config = {
            "seed": self.seed,
            "replicates": self.replicates,
            "estimators": [estimator.as_dict() for estimator in self.estimators],
            "metrics": [_metric_to_manifest(self.metric(name)) for name in self.metrics],
            "designs": [design.as_record() for design in self.designs],
        }
        extras = {"track": list(self.track), "intervals": self.intervals, "timeout": self.timeout}
        extras |= {"precision": self.precision, "test_rows": self.test_rows}
        words = {"title": self.title, "aims": self.aims, "labels": self.labels}
        return config | {key: value for key, value in (extras | words).items() if value}

    def manifest(self) -> dict[str, Any]:
        """Return the contents of manifest.json, with this installation's package versions."""
        revisions = {name: self.metric(name).revision for name in self.metrics}
        offsets = [
            [number, self.limit_offset(number)]
            for number, design in enumerate(self.designs, 1)
            if design.censoring.is_calibrated
        ]
        return {
            "format_version": FORMAT_VERSION,
            "results_version": self.results_version,
            "name": self.name,
            "config": self.config(),
            "metric_revisions": {name: number for name, number in revisions.items() if number},
            **({"replicate_counts": list(self.replicate_counts)} if self.replicate_counts else {}),
            **({"limit_offsets": offsets} if offsets else {}),
            **({"extras": list(self.extras)} if self.extras else {}),
        } | environment()

    @classmethod
    def from_manifest(cls, manifest: dict[str, Any]) -> Self:
        """Rebuild a study from its manifest. Users' functions are named there, but not loaded."""
        config, revisions = manifest["config"], manifest.get("metric_revisions", {})
        metrics = [_metric_from_manifest(entry, revisions) for entry in config["metrics"]]
        metrics = [metric.with_test_rows(config.get("test_rows")) for metric in metrics]
        return cls(
            name=manifest["name"],
            seed=config["seed"],
            replicates=config["replicates"],
            estimators=tuple(map(EstimatorEntry.from_dict, config["estimators"])),
            metrics=tuple(metric.name for metric in metrics),
            designs=number_repeats(map(Design.from_dict, config["designs"])),
            results_version=manifest["results_version"],
            track=tuple(config.get("track", ())),
            intervals=config.get("intervals"),
            timeout=config.get("timeout"),
            precision=config.get("precision"),
            test_rows=config.get("test_rows"),
            title=config.get("title", ""),
            aims=config.get("aims", ""),
            labels=config.get("labels", {}),
            replicate_counts=tuple(manifest.get("replicate_counts", ())),
            limit_offsets=tuple(map(tuple, manifest.get("limit_offsets", ()))),
            extras=tuple(manifest.get("extras", ())),
            definitions={metric.name: metric for metric in metrics},
        )


def _built_in(name: str) -> Metric:
    if (metric := built_in_metric(name)) is None:
        raise KeyError(name)
    return metric


def _metric_to_manifest(metric: Metric) -> str | dict[str, Any]:
    """Return a metric as the manifest lists it."""
    if metric.plugin is None:
        return metric.name
    return {"name": metric.name, "best": metric.best} | metric.plugin.as_dict()


def _metric_from_manifest(entry: str | dict[str, Any], revisions: dict[str, int]) -> Metric:
    """Rebuild a metric from its entry in a manifest."""
    if isinstance(entry, str):
        return replace(_built_in(entry), revision=revisions.get(entry, 0))
    return Metric(entry["name"], entry["name"], entry["best"], plugin=Plugin.from_dict(entry))


def number_repeats(designs: Iterable[Design]) -> tuple[Design, ...]:
    """Set each design's `repeat` to the number of identical designs that come before it.

    Designs that are listed twice then draw different data.
    """
    seen: Counter[object] = Counter()
    numbered = []
    for design in designs:
        quantiles = design.tau, design.noise.centre
        settings = design.data_key, design.penalty, quantiles, design.censoring.hidden
        numbered.append(replace(design, repeat=seen[settings]) if seen[settings] else design)
        seen[settings] += 1
    return tuple(numbered)


@cache
def environment() -> dict[str, Any]:
    """Return the package versions and the platform, which may change a fit's last digits."""
    packages = ["cens_sim", "numpy", "scipy", "numba", "joblib"]
    versions = {name.replace("_", "-"): import_module(name).__version__ for name in packages}
    return {
        "versions": {"python": platform.python_version()} | versions,
        "platform": f"{platform.system()} {platform.machine()}",
    }


def environments_in(manifest: dict[str, Any]) -> list[dict[str, Any]]:
    """List each platform and set of package versions that made some fit, the oldest first."""
    return [manifest, *manifest.get("also_fitted_with", ())]


def unpickle_study(pickled: bytes, manifest: dict[str, Any]) -> Study:
    """Load a study that was run from Python, together with its functions, from its store.

    The pickle may be an earlier release's, whose classes have since changed. So the settings come
    from the manifest, and only the user's functions and predictors come from the pickle.
    """
    study = Study.from_manifest(manifest)
    pickled_study = _StudyUnpickler(io.BytesIO(pickled)).load()
    estimators = zip(study.estimators, pickled_study.estimators, strict=True)
    designs = []
    for design, old in zip(study.designs, pickled_study.designs, strict=True):
        if isinstance(design.predictors, FromFile):
            matrix = old.predictors.__pydantic_private__["_matrix"]
            design = replace(design, predictors=design.predictors.holding(matrix))
        designs.append(replace(design, generator=old.generator))
    return replace(
        study,
        estimators=tuple(replace(new, plugin=old.plugin) for new, old in estimators),
        designs=tuple(designs),
        definitions={
            name: replace(metric, plugin=pickled_study.definitions[name].plugin)
            for name, metric in study.definitions.items()
        },
    )


class _Attributes:
    """Holds the attributes of a pickled object whose own class is not needed."""


class _StudyUnpickler(ReleaseUnpickler):
    """Recovers the user's functions and files from a study that any release pickled.

    The study's own settings are loaded as bare attributes, since their classes may have changed.
    """

    def find_class(self, module: str, name: str) -> Any:
        kept = {kind.__name__: kind for kind in (Plugin, Pickled, Source, Matrix)}
        if module.startswith("cens_sim.") and name in kept:
            return kept[name]
        is_setting = re.match(r"cens_sim\.(studies\.)?(config|simulation)\.", module)
        return _Attributes if is_setting else super().find_class(module, name)
