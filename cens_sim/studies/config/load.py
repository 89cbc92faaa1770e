"""Loading a study: reading a config, and reporting all that is wrong with it.

The config's parts are also tried on one replicate, to find the faults that only running can show.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
from pydantic import Field

from cens_sim.errors import InputError
from cens_sim.estimators.adapters import declared_keywords
from cens_sim.estimators.estimate import INTERCEPT, Data, Estimate, Intervals
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.model.arrays import inner
from cens_sim.model.response import Response
from cens_sim.settings import Setting
from cens_sim.solvers.result import SolverError
from cens_sim.studies.config.designs import DESIGN_KEYS, read_designs
from cens_sim.studies.config.document import (
    Config,
    Node,
    Place,
    Problems,
    find_config,
    from_python,
    read_config,
)
from cens_sim.studies.config.estimators import (
    FUNCTION_KEYS,
    default_name,
    expand_shorthand,
    read_estimators,
    read_function,
)
from cens_sim.studies.config.labels import TEXT_KEYS, with_text
from cens_sim.studies.config.memory import check_memory, refuse_too_large
from cens_sim.studies.config.study import EstimatorEntry, Study, number_repeats
from cens_sim.studies.config.validation import (
    read_choice,
    read_entries,
    read_list,
    read_name,
    read_setting,
)
from cens_sim.studies.plugins.plugin import Plugin
from cens_sim.studies.simulation.design import Design
from cens_sim.studies.simulation.metrics import METRICS, Metric, built_in_metric
from cens_sim.studies.simulation.predictors import FromFile
from cens_sim.studies.simulation.sample import NO_SIGNAL, SAME_DATA, Sample, column_of, draw_sample

MAX_FITS = 100_000_000
DEFAULT_ESTIMATORS = ["CL", "NL", "RL"]
DEFAULT_METRICS = ["prediction_rmse", "estimation_l1"]
METRIC_KEYS = ["name", *FUNCTION_KEYS, "best"]
# A user's metric becomes a column of replicates.csv, so it cannot have one of these names.
RESERVED_NAMES = {
    *("design", "replicate", "estimator", "status", "lambda", "objective", "gap"),
    *("censored_share", "coef", "seconds", "sigma", "low", "high", "message", "warnings"),
    *DESIGN_KEYS,
    *METRICS,
} - {  # Configs that are older than these built-in metrics may use their names for their own.
    *("test_mse", "test_mae", "false_positives", "false_negatives", "exact_support"),
}
# The terms that are no predictor's coefficient, and why a study may have no true value for each.
_LACKING = {
    "intercept": "no design has an intercept; give `intercept: 0`",
    "sigma": "no design has a true sigma; give noise that is no mixture, with a constant scale",
}


class _Scalars(Setting):
    """The keys that are single numbers and hold for a whole study."""

    seed: int = Field(default=0, ge=0, lt=2**128)
    replicates: int = Field(default=30, ge=1)
    intervals: float | None = Field(default=None, gt=0, lt=1)
    timeout: float | None = Field(default=None, gt=0)
    precision: float | None = Field(default=None, gt=0, lt=1)
    test_rows: int | None = Field(default=None, ge=1, le=10**8)


STUDY_KEYS = [
    *_Scalars.model_fields,
    "estimators",
    "metrics",
    "track",
    "designs",
    "extends",
    *TEXT_KEYS,
    *DESIGN_KEYS,
]


def load_study(
    config: Config,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    warn: Callable[[str], None] = lambda _: None,
) -> Study:
    """Read and check a config. `replicates` and `seed` override its own.

    Raises:
        InputError: The config has faults. The message gives the line and the cause of each.
    """
    problems = Problems()
    source = config if isinstance(config, Mapping) else find_config(config)
    root, files = read_config(source, problems)
    keys = read_entries(root, STUDY_KEYS, "", problems)
    if not isinstance(root.value, dict):
        problems.check()
    keys.setdefault("estimators", from_python(DEFAULT_ESTIMATORS, problems))
    keys.setdefault("metrics", from_python(DEFAULT_METRICS, problems))

    scalars = _read_scalars(keys, problems, replicates=replicates, seed=seed)
    if scalars.intervals and "track" not in keys:
        cause = "needs `track`, to name the terms, such as track: [x1]"
        problems.add(keys["intervals"].place, f"intervals: {cause}")
    estimators = read_estimators(keys["estimators"], bool(scalars.intervals), problems)
    metrics = _read_metrics(keys["metrics"], problems)
    metrics = {name: metric.with_test_rows(scalars.test_rows) for name, metric in metrics.items()}
    _check_test_rows(keys, metrics, problems)
    grids = read_list(keys.get("designs", Node({}, root.place)), "designs", problems)
    for entry_node in grids:
        _refuse_study_keys(entry_node, problems)
    defaults = {key: keys[key] for key in keys if key in DESIGN_KEYS}
    placed = read_designs(defaults, grids, root.place.file, problems)
    if (fits := len(placed) * scalars.replicates * len(estimators)) > MAX_FITS:
        cause = f"replicates: {fits:,} fits are over the limit of {MAX_FITS:,}"
        problems.add(keys.get("replicates", root).place, cause)
    problems.check()

    trial = _Trial(scalars.seed, problems)
    designs = [trial.check_design(design, place) for design, place in placed]
    fallback = keys.get("censoring", root).place  # the default estimators have no line of their own
    for entry, place in estimators:
        trial.check_estimator(entry, designs, place if place.file else fallback)
    if scalars.test_rows and any(metric.on_test_rows for metric in metrics.values()):
        trial.check_test_rows(scalars.test_rows, designs, keys["test_rows"].place)
    trial.check_metrics(metrics.values(), designs, keys["metrics"].place)
    track: tuple[str, ...] = ()
    if "track" in keys:
        track = _read_track(keys["track"], designs, trial, problems)
    files += [d.predictors.matrix.path for d in designs if isinstance(d.predictors, FromFile)]
    study = Study(
        name="study" if isinstance(source, Mapping) else source.stem,
        seed=scalars.seed,
        replicates=scalars.replicates,
        estimators=tuple(entry for entry, _ in estimators),
        metrics=tuple(metrics),
        designs=number_repeats(designs),
        track=track,
        intervals=scalars.intervals,
        timeout=scalars.timeout,
        precision=scalars.precision,
        test_rows=scalars.test_rows,
        definitions=metrics,
        file=None if isinstance(source, Mapping) else source.absolute(),
        files=tuple(dict.fromkeys(files)),
    )
    study = with_text(study, keys, problems)
    problems.check()
    for warning in problems.messages(problems.warnings):
        warn(warning)
    return study


def _read_scalars(keys: dict[str, Node], problems: Problems, **overrides: int | None) -> _Scalars:
    """Read a config's study-wide numbers, such as `seed` and `replicates`.

    Any of the `overrides`, as from the command line, replaces the config's value unless it is None.
    """
    own = {key: keys[key] for key in _Scalars.model_fields if key in keys}
    given = from_python({k: v for k, v in overrides.items() if v is not None}, problems).value
    if read_setting(_Scalars, Node(own, Place()), "", problems) is None:
        return _Scalars()
    return read_setting(_Scalars, Node(own | given), "", problems) or _Scalars()


def _refuse_study_keys(entry: Node, problems: Problems) -> None:
    """Report, and take out, the keys in an entry of `designs` that belong at the top level."""
    if isinstance(entry.value, dict):
        for key in entry.value.keys() & set(STUDY_KEYS) - set(DESIGN_KEYS):
            cause = "holds for the whole study; write it at the top level, not under `designs`"
            problems.add(entry.value.pop(key).place, f"{key}: {cause}")


def _check_test_rows(keys: dict[str, Node], metrics: dict[str, Metric], problems: Problems) -> None:
    """Check that there are test rows if a metric needs them, and warn if none uses them."""
    users = [name for name, metric in metrics.items() if metric.on_test_rows]
    if users and ("test_rows" not in keys or keys["test_rows"].value is None):
        cause = f"{users[0]} needs `test_rows`, the number of new rows, such as test_rows: 5000"
        problems.add(keys["metrics"].place, f"metrics: {cause}")
    elif "test_rows" in keys and not users and not any(one.plugin for one in metrics.values()):
        cause = "is not used; add test_mse or test_mae to `metrics`"
        problems.warn(keys["test_rows"].place, f"test_rows: {cause}")


def _read_metrics(node: Node, problems: Problems) -> dict[str, Metric]:
    found: dict[str, Metric] = {}
    for item in map(expand_shorthand, read_list(node, "metrics", problems)):
        if metric := _read_metric(item, problems):
            if metric.name in found:
                problems.add(item.place, f"metrics: '{metric.name}' is listed twice")
            found[metric.name] = metric
    return found


def _read_metric(item: Node, problems: Problems) -> Metric | None:
    """Read one item of `metrics`: a built-in metric's name, or a user's function."""
    if not isinstance(item.value, dict) or item.value.keys() == {"name"}:
        item = item.value["name"] if isinstance(item.value, dict) else item
        if metric := built_in_metric(str(item.value)):
            return metric
        return METRICS.get(read_choice(item, METRICS, "metrics", problems) or "")
    keys = read_entries(item, METRIC_KEYS, "metrics", problems)
    if "function" not in keys or (named := default_name(keys)) is None:
        problems.add(item.place, "metrics: one of your own needs a name and a function")
        return None
    name = read_name(named, "metrics", problems)
    if name and (name.lower() in RESERVED_NAMES or name.partition(".")[0] in DESIGN_KEYS):
        problems.add(named.place, f"metrics: '{name}' is the name of a built-in column or metric")
    best: Any = None
    if "best" in keys:
        best = read_choice(keys["best"], ["lowest", "highest"], "metrics.best", problems)
    plugin = read_function(keys, ["fit", "data"], "metrics", problems)
    return Metric(name, name, best, plugin=plugin) if name and plugin else None


def _read_track(
    node: Node, designs: Sequence[Design], trial: "_Trial", problems: Problems
) -> tuple[str, ...]:
    """Read the names of the terms to report on, each of which some design must have."""
    terms: list[str] = []
    for item in read_list(node, "track", problems):
        if not (term := read_name(item, "track", problems)):
            continue
        if all(column_of(term, design) is None for design in designs):
            term = term.lower().strip("()").replace("σ", "sigma")
        if term in terms:
            problems.add(item.place, f"track: '{term}' is listed twice")
        elif term in _LACKING and term not in trial.parameters:
            problems.add(item.place, f"track: {_LACKING[term]}, or let the generator return one")
        elif term not in _LACKING and all(column_of(term, design) is None for design in designs):
            p = max(design.p for design in designs)
            cause = "is beyond p" if re.fullmatch(r"x[1-9]\d*", term) else "is no term"
            choices = f"intercept, sigma, or x1 to x{p}"
            if any(isinstance(design.predictors, FromFile) for design in designs):
                choices += ", or a name in the header of the predictors' file"
            problems.add(item.place, f"track: {item} {cause}; choose {choices}")
        terms.append(term)
    return tuple(terms)


@dataclass
class _Trial:
    """Checks a study's parts on its first replicate. Check the designs before the rest.

    Attributes:
        parameters: Which of the intercept and sigma some design that has been checked has.
    """

    seed: int
    problems: Problems
    parameters: set[str] = field(default_factory=set)
    _unusual: set[str] = field(default_factory=set)  # side and quantile, if not left and 0.5

    def check_design(self, design: Design, place: Place) -> Design:
        """Draw one trial data set from a simulation design, to report faults before the run.

        Return the design. If a user's function draws its data, p is filled in from what that
        returned. `place` is the config's line, for messages. Centred built-in predictors need no
        trial.
        """
        side, intercept = str(design.censoring.side or "left"), design.intercept is not None
        sigma = design.noise.sigma is not None or column_of("sigma", design) is not None
        try:
            if design.generator:
                sample = self._try_generator(design, design.generator, place)
                design = replace(sample.design, p=len(sample.beta))
                check_memory(design.n, design.p, place, self.problems)
                side, intercept, sigma = sample.side, sample.fit_intercept, sample.sigma is not None
            elif not design.predictors.centred:
                self._check_uncentred(design, place)
        except InputError as error:
            raise self.problems.fatal(place, str(error)) from None
        self.parameters |= set(compress(["intercept", "sigma"], [intercept, sigma]))
        if side == "right":
            self._unusual.add("side")
        if design.tau != 0.5:
            self._unusual.add("quantile")
        return design

    def _try_generator(self, design: Design, generator: Plugin, place: Place) -> Sample:
        """Draw replicate 1 with a user's data-generating function, and return it.

        It is an error if the same seed gives other data, and a warning if another gives the same.
        """
        design = replace(design, passes_quantile=_needs_quantile(generator, design.tau))
        first, again = (draw_sample(design, self.seed, 1) for _ in range(2))
        advice = "draw every random number from the rng that it is given"
        if abs(first.fingerprint - again.fingerprint) > SAME_DATA:
            cause = f"gave other data when called again with the same rng; {advice}"
            raise InputError(f"generator: {generator.function} {cause}")
        with suppress(InputError):  # the run itself reports a replicate that cannot be drawn
            if part := _repeated_part(first, draw_sample(design, self.seed, 2)):
                cause = f"gives identical {part} in replicates 1 and 2, as if it seeds itself"
                self.problems.warn(place, f"generator: {generator.function} {cause}; {advice}")
        return first

    def _check_uncentred(self, design: Design, place: Place) -> None:
        """Draw trial data with uncentred predictors, to check that `snr` can set the noise's size.

        The signal-to-noise ratio uses the positive part of the true Xβ, so there is no noise if
        that is negative in every row. That, or an overflow, is an error. If it can happen only
        through the coefficients' random signs, it is a warning.
        """
        unshifted = replace(design, censoring=design.censoring.model_copy(update={"share": None}))
        coefficients = design.coefficients
        candidates = coefficients.columns or slice(coefficients.reach(design.s, design.p))
        X = draw_sample(unshifted, self.seed, 1).X[:, candidates]
        one_signed = np.count_nonzero((X >= 0).all(axis=0) | (X <= 0).all(axis=0))
        if design.snr and coefficients.has_random_signs and one_signed >= design.s:
            self.problems.warn(place, f"{NO_SIGNAL}, or the coefficients `signs: positive`")

    def check_estimator(
        self, entry: EstimatorEntry, designs: Sequence[Design], place: Place
    ) -> None:
        """Report an estimator that cannot fit some design, as when it needs unknown limits.

        Also warn if a design has right-censoring or another quantile than the median, and a user's
        function has no argument by which to be told so.
        """
        if (estimator := entry.estimator()) is None:
            if untold := " and ".join(sorted(self._unusual - {*entry.keywords, *entry.options})):
                cause = f"is not told the design's {untold}: it has no such keyword"
                self.problems.warn(place, f"estimators: {entry.function} {cause}")
            return
        if estimator.traits.needs_limits and any(design.censoring.hidden for design in designs):
            others = (name for name, other in ESTIMATORS.items() if not other.traits.needs_limits)
            self.problems.add(
                place,
                f"estimators: {entry.name} needs every row's limit, but `censoring` has "
                f"`hidden: true`; choose from {', '.join(others)}",
            )
        try:  # its options may name columns, which the narrowest design must have
            X = np.zeros((1, min(design.p for design in designs)))
            estimator.prepare(Data(X, Response.at_limits(np.zeros(1))))
        except SolverError as error:
            self.problems.add(place, f"estimators: {entry.name}: {error}")

    def check_test_rows(self, rows: int, designs: Sequence[Design], place: Place) -> None:
        """Check that a test set this large fits in memory, and that users' code can draw it."""
        if refuse_too_large(rows, max(design.p for design in designs), place, self.problems):
            return
        for design in (design for design in designs if design.generator):
            try:
                draw_sample(design, self.seed, 1).test_sample(rows)
            except InputError as error:
                raise self.problems.fatal(place, str(error)) from None

    def check_metrics(self, metrics: Iterable[Metric], designs: list[Design], place: Place) -> None:
        """Check that each metric can be computed in these designs."""
        for metric in metrics:
            if metric.name == "excess_risk" and any(design.generator for design in designs):
                cause = "excess_risk needs the law of the data, which a generator does not give"
                self.problems.add(place, f"metrics: {cause}")
            if metric.plugin:
                self._try_metric(metric, min(designs, key=lambda d: d.n * d.p), place)

    def _try_metric(self, metric: Metric, design: Design, place: Place) -> None:
        """Try a user's metric on a dense and a sparse made-up fit, and report it if both fail."""
        assert metric.plugin is not None
        sample = draw_sample(design, self.seed, 1)
        near = sample.beta + 0.1 * sample.stream("trial").standard_normal(design.p)
        causes = []
        for coef in near, np.where(sample.beta == 0, 0.0, near):
            fit = Estimate(coef, "optimal", sample.intercept + 0.1, 0.1, 1.0, 0.0, sigma=1.0)
            fit = replace(fit, loglik=-1.0, seconds=0.1, inclusion=np.full(design.p, 0.5))
            value = metric.evaluate(sample, _with_made_up_intervals(fit))
            if not isinstance(value, str):
                return
            causes.append(value)
        cause = f"{metric.name} ({metric.plugin.function}) fails on a trial fit: {causes[0]}"
        self.problems.add(place, f"metrics: {cause}")


def _with_made_up_intervals(fit: Estimate) -> Estimate:
    """Give a trial fit intervals of ±1, in case a user's metric reads them."""
    centres = np.append(fit.intercept, fit.coef)
    terms = (INTERCEPT, *range(len(fit.coef)))
    se = np.full(len(terms), 0.5)
    return replace(
        fit, intervals=Intervals("trial", 0.95, terms, centres, se, centres - 1, centres + 1)
    )


def _needs_quantile(generator: Plugin, tau: float) -> bool:
    """Say whether τ must be passed to a user's data-generating function as `quantile`.

    It must if the function has that keyword, no option sets it, and its default is not τ.
    """
    with generator.loaded() as function:
        if "quantile" not in set(declared_keywords(function, 2)) - generator.options.keys():
            return False
        default = inspect.signature(function).parameters["quantile"].default
    return not (isinstance(default, float) and default == tau)


def _repeated_part(first: Sample, second: Sample) -> str | None:
    """Return "data" or "noise" if that is identical in two replicates, and otherwise None."""
    if abs(first.fingerprint - second.fingerprint) <= SAME_DATA:
        return "data"
    measured = first.response.measured & second.response.measured
    noises = [(one.y - inner(one.X, one.beta) - one.intercept)[measured] for one in (first, second)]
    is_varied = len(np.unique(noises[0].round(6))) >= 5
    return (
        "noise" if is_varied and np.allclose(noises[0], noises[1], rtol=1e-9, atol=1e-12) else None
    )
