"""Reading a config's designs, and checking that the settings of each go together."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, replace
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from cens_sim.errors import suggest
from cens_sim.studies.config.document import Node, Place, Problems
from cens_sim.studies.config.estimators import FUNCTION_KEYS, read_function
from cens_sim.studies.config.grid import alternatives, count_alternatives
from cens_sim.studies.config.memory import check_memory, refuse_too_large
from cens_sim.studies.config.predictor_file import read_predictor_file
from cens_sim.studies.config.validation import read_entries, read_setting
from cens_sim.studies.simulation.coefficients import Coefficients, Given
from cens_sim.studies.simulation.design import DEFAULTS, GROUPS, Design, Numbers
from cens_sim.studies.simulation.noise import Noise
from cens_sim.studies.simulation.predictors import FromFile, Predictors
from cens_sim.studies.simulation.row_functions import columns_in, evaluate_expression, position_of

DESIGN_KEYS = [*Numbers.model_fields, *GROUPS, "generator"]
WITH_GENERATOR = ("generator", "n", "p", "quantile", "penalty")  # no other key goes with one
MAX_DESIGNS = 50_000

_DEFAULT_GROUPS: dict[str, Any] = {
    key: GROUPS[key].from_dict(keys) for key, keys in DEFAULTS.items()
}
_by_value = attrgetter("value")


@dataclass(frozen=True)
class _Level:
    """One of the values that a setting takes in a grid, and the node that it was read from."""

    value: Any
    node: Node

    @property
    def place(self) -> Place:
        return self.node.place


_Axes = dict[str, list[_Level]]  # the values of each setting in a grid


def read_designs(
    defaults: dict[str, Node], listed: list[Node], file: str, problems: Problems
) -> list[tuple[Design, Place]]:
    """Cross a config's lists of settings into designs, each with the line that it comes from.

    `listed` are the entries of `designs`, and `defaults` are the design settings at the top level
    of the config `file`. An entry's own lists cross with the top level's, which vary more slowly.
    """
    grids = []
    for entry in listed:
        own = read_entries(entry, DESIGN_KEYS, "designs", problems)
        if isinstance(entry.value, dict):
            grids.append((entry, {key: defaults[key] for key in defaults if key not in own} | own))
    count, shared_counts = 0, [count_alternatives(node, key) for key, node in defaults.items()]
    for entry, grid in grids:
        counts = [count_alternatives(node, key) for key, node in grid.items()]
        count += math.prod(counts)
        if max(count, *shared_counts, *counts, 0) > MAX_DESIGNS:
            cause = f"designs: the axes cross to more than the limit of {MAX_DESIGNS:,} designs"
            raise problems.fatal(entry.place, cause)

    shared = {key: _read_levels(key, node, problems) for key, node in defaults.items()}
    designs, unused = [], {key for key, node in defaults.items() if node.place.file == file}
    for entry, grid in grids:
        axes = {
            key: shared[key] if node is defaults.get(key) else _read_levels(key, node, problems)
            for key, node in grid.items()
        }
        axes = _reconcile(axes, entry, file, problems)
        unused -= {key for key in axes if axes[key] is shared.get(key)}
        if not problems.errors:
            for levels in itertools.product(*axes.values()):
                settings = dict(zip(axes, levels, strict=True))
                place = settings["generator"].place if "generator" in axes else entry.place
                designs.append((_design_of(settings), place))
    for key in unused:
        cause = "is not used, since every design has its own, or a setting that takes its place"
        problems.warn(defaults[key].place, f"{key}: {cause}")
    return designs


def _read_levels(key: str, node: Node, problems: Problems) -> list[_Level]:
    """Read the alternative values of one design setting, leaving out those that are invalid."""
    levels = (
        _Level(_read_level(key, one, problems), one) for one in alternatives(node, key, problems)
    )
    return [level for level in levels if level.value is not None]


def _read_level(key: str, node: Node, problems: Problems) -> Any:
    """Read one value of a design setting, or return None if it has faults."""
    if key == "generator":
        entry = node if isinstance(node.value, dict) else replace(node, value={"function": node})
        keys = read_entries(entry, FUNCTION_KEYS, key, problems)
        if "function" in keys:
            return read_function(keys, ["rng", "n"], key, problems, ["quantile"])
        problems.add(node.place, "generator.function: is required")
        return None
    if key not in GROUPS:
        numbers = read_setting(Numbers, Node({key: node}, node.place), "", problems)
        return numbers and getattr(numbers, key)
    if meant := _intended_mapping(key, node.value):
        problems.add(node.place, f"{key}: must name a form or be a mapping, such as {meant}")
        return None
    setting = read_setting(GROUPS[key], node, key, problems)
    if isinstance(setting, FromFile):
        matrix = read_predictor_file(setting.file, node.place, problems)
        return matrix and setting.holding(matrix)
    return setting


def _intended_mapping(key: str, value: object) -> str | None:
    """Return the mapping that the user probably meant by a bare value, as in `censoring: right`."""
    if key == "coefficients" and isinstance(value, int | float):
        return "{pattern: given, values: [3, 1.5, 0, 2]}"
    if key == "censoring" and value in ("left", "right"):
        return f"{{side: {value}}}"
    if key == "predictors" and isinstance(value, str) and "." in value:
        return f"{{file: {value}}}"
    return None


def _design_of(levels: dict[str, _Level]) -> Design:
    """Make a simulation design from one value of each setting, filling in the defaults.

    If a user's function draws the data, p may be 0 until that function has been called.
    """
    values: dict[str, Any] = _DEFAULT_GROUPS | {"p": 0, "s": 0, "snr": None}
    values |= {key: level.value for key, level in levels.items()}
    values |= _implied_sizes(values["predictors"]) | _implied_sizes(values["coefficients"])
    values["coefficients"] = values["coefficients"].renamed(values["predictors"].numbered)
    if isinstance(values["coefficients"], Given):
        values["p"] = values["p"] or values["coefficients"].reach(0, 0)
    if values["noise"].scale is not None:
        values["snr"] = None
    elif values["snr"] is None and "generator" not in values:
        values["noise"] = values["noise"].model_copy(update={"scale": 1.0})
    return Design(**values)


def _reconcile(axes: _Axes, entry: Node, file: str, problems: Problems) -> _Axes:
    """Check that the settings in one item of a config's `designs` go together, and return them.

    `axes` maps each setting, such as n, to its list of values. A top-level setting that conflicts
    with the item's own is dropped. `file` is the user's config, which may extend others.
    """
    axes = dict(axes)

    def overrules(key: str, other: str) -> bool:
        """Say whether the config's setting `key` silently replaces a conflicting one, `other`.

        It does if only `key` is written in this item of `designs`, or if they come from two files.
        """
        if (key in entry.value) != (other in entry.value):
            return key in entry.value
        return len({level.place.file for level in axes[key] + axes[other]}) > 1

    def clash(key: str, other: str, place: Place, cause: str) -> None:
        """Report that two settings conflict, at a line of the user's own file where possible."""
        if axes[key] and (own := axes[key][0].place).file == file != place.file:
            designs = f"the designs of {Path(place.file).name}, which set {other}"
            problems.add(own, f"{key}: conflicts with {designs}; give `designs` of your own")
        else:
            problems.add(place, f"{other}: {cause}")

    if "generator" in axes:
        for key in [key for key in axes if key not in WITH_GENERATOR or key == "p"]:
            if overrules("generator", key):
                del axes[key]
            elif key != "p" and axes[key]:
                cause = "has no meaning beside a generator, which returns the data whole"
                clash("generator", key, axes[key][0].place, f"{cause}; pass it under its options")
        if "n" not in axes:
            problems.add(entry.place, "n: is required, here or at the top level")
        for n in axes.get("n", ()):
            refuse_too_large(n.value, 1, n.place, problems)
        return axes

    for key, source in ("n", "predictors"), ("p", "predictors"), ("s", "coefficients"):
        implied = [_implied_sizes(level.value).get(key) for level in axes.get(source, ())]
        if source in axes and None not in implied:
            if key in axes and overrules(source, key):
                del axes[key]
            for given in axes.get(key, ()):
                if others := [other for other in implied if other != given.value]:
                    cause = f"is {given.value}, but `{source}` makes it {others[0]}; leave it out"
                    clash(source, key, given.place, cause)
        elif key not in axes and not (key == "p" and _all_list_coefficients(axes)):
            problems.add(entry.place, f"{key}: is required, here or at the top level")
    _check_sizes(axes, problems)
    _check_noise(axes, entry, problems)
    if widths := _widths(axes):
        p = min(widths, key=_by_value).value
        _check_coefficients(axes, p, problems)
        _check_expressions(axes, p, problems)
        _check_centre(axes, problems)
    return axes


def _implied_sizes(setting: object) -> dict[str, int]:
    """Return whichever of n, p and s (the number of non-zero coefficients) a setting fixes.

    A file of predictors fixes n and p, for example, and a list of coefficients fixes s.
    """
    return setting.implied_sizes if isinstance(setting, Predictors | Coefficients) else {}


def _all_list_coefficients(axes: _Axes) -> bool:
    """Say whether every design lists its coefficients, so that p can follow from them."""
    levels = axes.get("coefficients")
    return levels is not None and all(isinstance(level.value, Given) for level in levels)


def _sizes(axes: _Axes, key: str, source: str) -> list[_Level]:
    """Return every value that a config gives to the size `key`, which is n, p or s.

    That includes any implied by the setting `source`, as a file of predictors implies n and p.
    """
    implied = [_Level(_implied_sizes(one.value).get(key), one.node) for one in axes.get(source, ())]
    return axes.get(key, []) + [level for level in implied if level.value is not None]


def _widths(axes: _Axes) -> list[_Level]:
    """Return every value of p, which may follow from the predictors or the coefficients."""
    if (widths := _sizes(axes, "p", "predictors")) or not _all_list_coefficients(axes):
        return widths
    return [_Level(level.value.reach(0, 0), level.node) for level in axes["coefficients"]]


def _all_predictors(axes: _Axes) -> list[Predictors]:
    if "predictors" not in axes:
        return [_DEFAULT_GROUPS["predictors"]]
    return [level.value for level in axes["predictors"]]


def _check_sizes(axes: _Axes, problems: Problems) -> None:
    """Report an s that exceeds p, an n that exceeds a file's rows, and too large an n × p."""
    n, p = _sizes(axes, "n", "predictors"), _widths(axes)
    if not p:
        return
    least = min(p, key=_by_value).value
    if axes.get("s") and (s := max(axes["s"], key=_by_value)).value > least:
        problems.add(s.place, f"s: must not exceed p, but s = {s.value} and p = {least}")
    for predictors, size in itertools.product(_all_predictors(axes), axes.get("n", ())):
        if not isinstance(predictors, FromFile) or predictors.rows != "subsample":
            continue
        if size.value > (rows := len(predictors.matrix.values)):
            cause = f"is {size.value}, but {predictors.file} has only {rows} rows to subsample"
            problems.add(size.place, f"n: {cause}; `rows: resample` draws with replacement")
    if n:
        longest = max(n, key=_by_value)
        check_memory(longest.value, max(p, key=_by_value).value, longest.place, problems)


def _check_coefficients(axes: _Axes, p: int, problems: Problems) -> None:
    """Report coefficients that are given to predictors which some design does not have."""
    for level, predictors in itertools.product(axes.get("coefficients", ()), _all_predictors(axes)):
        rule = level.value.renamed(predictors.numbered)
        path = "coefficients.values" if isinstance(rule, Given) else "coefficients.positions"
        # Without a p, each list of values has its own.
        width = p if _sizes(axes, "p", "predictors") else rule.reach(0, 0)
        if isinstance(rule, Given) and not rule.names and len(rule.values) > width:
            problems.add(level.place, f"{path}: there are {len(rule.values)}, but p = {p}")
        for name, count in Counter(rule.names).items():
            if (position := position_of(name)) is None:
                header = predictors.matrix.names if isinstance(predictors, FromFile) else ()
                advice = suggest(name, header) if header else "write x1, x2, … up to p"
                problems.add(level.place, f"{path}: '{name}' is no predictor; {advice}")
            elif position >= width:
                problems.add(level.place, f"{path}: names {name}, but p = {p}")
            elif count > 1:
                problems.add(level.place, f"{path}: {name} is listed twice")


def _check_noise(axes: _Axes, entry: Node, problems: Problems) -> None:
    """Check that either `snr` or the noise's own keys set its size, and warn if both do."""
    noises = axes.get("noise", [_Level(_DEFAULT_GROUPS["noise"], entry)])
    unscaled = [noise for noise in noises if noise.value.scale is None]
    sizeless = [noise for noise in unscaled if noise.value.needs_a_scale]
    for noise in sizeless if "snr" not in axes else ():
        name = noise.value.as_dict()["distribution"]
        cause = f"is required, unless the {name} noise is given a size, such as scale: 1"
        problems.add(noise.place, f"snr: {cause}")
    if sizeless or (unscaled and "snr" in axes):
        for s in (s for s in _sizes(axes, "s", "coefficients") if s.value == 0):
            cause = "with s = 0 there is no signal to set an snr; give noise a scale"
            problems.add(s.place, f"s: {cause}")
    if noises and not unscaled and (len(axes.get("snr", ())) > 1 or "snr" in entry.value):
        problems.warn(entry.place, "snr: is not used where noise has a scale")
    for noise in unscaled if "snr" in axes else ():
        if "sd" in noise.value.as_dict():
            problems.warn(noise.place, "noise.sd: is not used beside snr; write scale in its place")


def _check_expressions(axes: _Axes, p: int, problems: Problems) -> None:
    """Report any expression, such as `noise.scale`, that can take a value it may not have."""

    def check(path: str, text: str, node: Node, tried: list[Predictors], least: float) -> None:
        if (last := max(columns_in(text), default=0)) >= p:
            problems.add(node.place, f"{path}: uses x{last + 1}, but p = {p}")
            return
        for predictors in tried:
            if cause := _first_fault(text, predictors, least):
                problems.add(node.place, f"{path}: {cause}")

    errors = len(problems.errors)
    for level in axes.get("predictors", ()):
        for j, text in level.value.replacements.items():
            path, node = f"predictors.transform.x{j + 1}", level.node.value["transform"]
            if j >= p:
                problems.add(node.place, f"{path}: there is no such column, since p = {p}")
            check(path, text, node, [level.value.untransformed()], -np.inf)
    sound = _all_predictors(axes) if len(problems.errors) == errors else []
    for group, key, least in ("noise", "scale", 0), ("censoring", "shift", -np.inf):
        nodes = {getattr(level.value, key): level.node for level in axes.get(group, ())}
        for text, node in nodes.items():
            if isinstance(text, str):
                check(f"{group}.{key}", text, node.value[key], sound, least)


def _check_centre(axes: _Axes, problems: Problems) -> None:
    """Check that, around a noise's `centre`, each quantile is a model that estimators can fit."""
    centred = [level for level in axes.get("noise", ()) if level.value.centre]
    taus = [level.value for level in axes.get("quantile", ())] or [0.5]
    for level in [] if problems.errors else centred:
        noise = level.value
        if not all(_has_linear_scale(noise, one) for one in _all_predictors(axes)):
            problems.add(
                level.place,
                "noise.centre: needs a scale that is linear in the predictors, such as 1 + 0.5 * "
                "x1, since other quantiles are otherwise not linear; `predictors.transform` can "
                "make a column of abs(x1) or exp(x1)",
            )
        elif "intercept" not in axes and noise.linear_scale()[0] and any(map(noise.quantile, taus)):
            cause = "the other quantiles have an intercept; give `intercept: 0` to have it fitted"
            problems.add(level.place, f"noise.centre: {cause}")


@np.errstate(all="ignore")
def _has_linear_scale(noise: Noise, predictors: Predictors) -> bool:
    """Say whether the noise's scale is linear in the values that the predictors take."""
    constant, slopes = noise.linear_scale()
    for x in predictors.trial_rows(list(slopes)):
        terms: list[Any] = [constant, *(slope * x[j] for j, slope in slopes.items())]
        misfit = np.abs(noise.row_scales(x) - sum(terms))
        if not np.all(misfit <= 1e-8 * sum(map(abs, terms))):
            return False
    return bool(np.isfinite([constant, *slopes.values()]).all())


def _first_fault(text: str, predictors: Predictors, least: float) -> str | None:
    """Describe a row of predictors at which an expression is undefined, or is below `least`."""
    columns = sorted(columns_in(text) or {0})
    for batch, x in enumerate(predictors.trial_rows(columns)):
        values = np.broadcast_to(evaluate_expression(text, x), x[columns[0]].shape)
        wrong = ~(values >= least)
        if batch == 0:  # in the later batches' extreme rows, even exp(x1) may overflow
            wrong |= np.isinf(values)
        if wrong.any():
            value, row = values[wrong][0], wrong.argmax()
            where = ", ".join(f"x{j + 1} = {x[j][row]:.3g}" for j in sorted(columns_in(text))[:8])
            fault = (
                f"negative: it is {value:.3g}" if np.isfinite(value) else "infinite or undefined"
            )
            advice = "; use abs() or exp(), or bounded predictors" if np.isfinite(value) else ""
            return f"'{text}' can come out {fault}{where and f' at {where}'}{advice}"
    return None
