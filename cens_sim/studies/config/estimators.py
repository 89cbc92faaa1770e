"""Reading a config's `estimators`, and loading the user's functions and models that it names.

A user's metrics and data generators are loaded in the same way. The code is imported and its
arguments are checked at once, so that a slip stops a study before any work is done.
"""

import importlib
import inspect
import itertools
import math
import os
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from cens_sim.errors import InputError, suggest
from cens_sim.estimators.adapters import Function, declared_keywords
from cens_sim.estimators.protocol import Estimator
from cens_sim.estimators.r import RError, RFunction, find_r_function, stop_r
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.returned import message_of, text_of, where_raised
from cens_sim.studies.config.document import Node, Place, Problems, as_list_node
from cens_sim.studies.config.study import EstimatorEntry
from cens_sim.studies.config.validation import (
    read_choice,
    read_entries,
    read_list,
    read_mapping,
    read_name,
    read_setting,
)
from cens_sim.studies.plugins.callables import Pickled
from cens_sim.studies.plugins.plugin import Plugin, Source, as_json, file_hash, is_model

FUNCTION_KEYS = ["function", "options", "depends"]
ESTIMATOR_KEYS = ["name", "method", *FUNCTION_KEYS, "vary"]
MAX_VARIANTS = 1000  # estimators that one `vary` may make


def read_estimators(
    node: Node, intervals: bool, problems: Problems
) -> list[tuple[EstimatorEntry, Place]]:
    """Read a config's list of estimators, each with the file and line where it is written.

    `intervals` says whether the study asks for confidence intervals.
    """
    found: dict[str, tuple[EstimatorEntry, Place]] = {}
    for item in read_list(node, "estimators", problems):
        for entry in _read_item(expand_shorthand(item), intervals, problems):
            if entry.name in found:
                problems.add(item.place, f"estimators: '{entry.name}' is listed twice")
            found[entry.name] = entry, item.place
    stop_r()  # the workers start their own
    return list(found.values())


def _read_item(item: Node, intervals: bool, problems: Problems) -> Iterator[EstimatorEntry]:
    """Read one item of `estimators`, and yield an estimator for each combination under `vary`."""
    node = item if isinstance(item.value, dict) else Node({"name": item}, item.place)
    keys = read_entries(node, ESTIMATOR_KEYS, "estimators", problems)
    if len(keys) < len(node.value):
        return
    named = default_name(keys)
    if named is None or ("method" in keys and "function" in keys):
        problems.add(node.place, "estimators: needs a name, and at most one of method and function")
        return
    name = read_name(named, "estimators", problems)
    options = read_mapping(keys.get("options"), "estimators.options", problems)
    vary = read_mapping(keys.get("vary"), "estimators.vary", problems)
    if name is None or options is None or vary is None:
        return

    source: Plugin | str | None
    if "function" in keys:
        source = _load_plugin(keys, "estimators", problems)
    else:
        source = read_choice(keys.get("method", named), ESTIMATORS, "estimators", problems)
        name = name if "method" in keys else str(source)
        options, vary = ({str(k).lower(): v for k, v in keys.items()} for keys in (options, vary))
        if "depends" in keys:
            problems.add(keys["depends"].place, "estimators.depends: is only for a function")
    if source is None:
        return
    for point in _combinations(vary, options, problems):
        chosen = Node(options | point, keys.get("function", node).place)
        if not (estimator := _checked_estimator(name, source, chosen, intervals, problems)):
            return
        if point:
            values = ", ".join(
                f"{key}={_option_text(value.plain())}" for key, value in point.items()
            )
            estimator = replace(estimator, name=f"{name} ({values})", family=name)
        yield estimator


def _combinations(
    vary: dict[str, Node], fixed: dict[str, Node], problems: Problems
) -> list[dict[str, Node]]:
    """Return every combination of the options' values under `vary`.

    An option that is also among the `fixed` ones is reported as an error.
    """
    axes = []
    for key, node in vary.items():
        axes.append(read_list(as_list_node(node), f"estimators.vary.{key}", problems))
        if key in fixed:
            problems.add(node.place, f"estimators.vary.{key}: is under options too")
        if math.prod(map(len, axes)) > MAX_VARIANTS:
            cause = f"crosses to more than the limit of {MAX_VARIANTS:,} estimators"
            raise problems.fatal(node.place, f"estimators.vary: {cause}")
    return [dict(zip(vary, point, strict=True)) for point in itertools.product(*axes)]


def _option_text(value: Any) -> str:
    """Write an option's value for an estimator's name: briefly, but without losing a digit."""
    value = as_json(value)
    if isinstance(value, float) and float(short := f"{value:g}") == value:
        return short
    return str(value) if str(value).isprintable() else repr(value)


def _checked_estimator(
    name: str, source: Plugin | str, options: Node, intervals: bool, problems: Problems
) -> EstimatorEntry | None:
    """Check an estimator that a config lists, built in or the user's, together with its options.

    Return its description for the study, or None after reporting its faults in `problems`.
    """
    if isinstance(source, str):
        method = ESTIMATORS[source]
        for key in options.value.keys() & {"lam", "lambda", "penalty"}:
            cause = "λ is a design setting; to vary it, write penalty: {value: [0.1, 0.2]}"
            problems.add(options.value[key].place, f"{source}.{key}: {cause}")
            return None
        checked = read_setting(method.Options, options, f"{source}.options", problems)
        if checked is None:
            return None
        entry = EstimatorEntry(name, source, checked.as_dict(), method.traits.revision)
        return (
            replace(entry, intervals_revision=method.traits.intervals_revision)
            if intervals
            else entry
        )
    if (plugin := _with_options(source, options, "estimators", problems)) is None:
        return None
    entry = EstimatorEntry(name, options=plugin.json_options, plugin=plugin)
    if not plugin.is_model:
        with plugin.loaded() as function:
            declared = Function(function, plugin.options).keywords
        keywords = [key for key in declared if intervals or key != "level"]
        if fault := _fault_of_call(plugin, ["X", "y", "c", "lam"], keywords):
            problems.add(options.place, f"estimators.function: {fault}")
            return None
        # A study's weights are all 1, so they have no part in the key of its stored fits.
        return replace(entry, keywords=tuple(key for key in keywords if key != "weights"))
    try:
        model = plugin.model()
    except (Exception, SystemExit) as error:
        cause = f"it cannot be made with these options: {message_of(error, plugin.name)}"
        problems.add(options.place, f"estimators: {name}: {cause}")
        return None
    if isinstance(model, Estimator):
        return replace(entry, subclasses_estimator=True)
    if fault := _fault_of_model(plugin, model):
        problems.add(options.place, f"estimators: {name}: {fault}")
    return entry


def _fault_of_model(plugin: Plugin, model: Any) -> str | None:
    """Fit a scikit-learn model to made-up data, and say if it has a bad option or is not linear."""
    X = np.cos(np.arange(120.0) ** 2).reshape(40, 3)
    try:
        with plugin.running(seed=0), warnings.catch_warnings(action="ignore"):
            model.fit(X, 5 + X[:, 0] + np.sin(np.arange(40.0)))
    except (Exception, SystemExit) as error:
        # Any other error may be due to these data, so it is left for the real fits to show.
        is_bad_option = type(error).__name__ == "InvalidParameterError"
        return message_of(error, plugin.name) if is_bad_option else None
    if not hasattr(model, "coef_"):
        return "it has no coef_ once it is fitted, so it is not a linear model"
    return None


def read_function(
    keys: dict[str, Node],
    arguments: Sequence[str],
    path: str,
    problems: Problems,
    offered: Collection[str] = (),
) -> Plugin | None:
    """Load the user's function that a config's entry names, with its options, or return None.

    It must be callable as function(*arguments, **options), and may accept the `offered` keywords.
    """
    options = read_mapping(keys.get("options"), f"{path}.options", problems)
    plugin = _load_plugin(keys, path, problems)
    if options is None or plugin is None:
        return None
    place, call = keys["function"].place, f"function({', '.join(arguments)})"
    if (plugin := _with_options(plugin, Node(options, place), path, problems)) is None:
        return None
    fault: str | None
    if plugin.is_model:
        fault = f"{plugin.name} is a model, not a {call}"
    elif isinstance(plugin.code, RFunction):
        fault = f"only an estimator may be in R; write this {call} in Python"
    elif not (fault := _fault_of_call(plugin, arguments, offered)):
        return plugin
    problems.add(place, f"{path}.function: {fault}")
    return None


def expand_shorthand(item: Node) -> Node:
    """Expand a config's shorthand `mine.py:fit` into the mapping `{function: mine.py:fit}`."""
    is_named = isinstance(item.value, str) and re.search(r"\.(py|R|r):|^[\w.]+:\w+$", item.value)
    is_function = is_named or _is_function_or_model(item.value)
    return Node({"function": item}, item.place) if is_function else item


def default_name(keys: dict[str, Node]) -> Node | None:
    """Return the name of an estimator or metric in a config: its `name`, or else its function's.

    `keys` are its keys in the config. Return None if neither gives a usable name.
    """
    if "name" in keys or "function" not in keys:
        return keys.get("name")
    function = keys["function"]
    if r_function := find_r_function(str(function.value), Path()):  # its name may have dots
        return Node(r_function[1], function.place)
    name = getattr(function.value, "__name__", re.split("[:.]", str(function.value))[-1].strip())
    if is_model(function.value) and not inspect.isclass(function.value):
        name = type(function.value).__name__
    return Node(name, function.place) if name.isidentifier() else None


def _load_plugin(keys: dict[str, Node], path: str, problems: Problems) -> Plugin | None:
    """Import the user's function that a config names, or report why that fails and return None.

    The files that it lists under `depends` are hashed. Its options are not yet attached.
    """
    node = keys["function"]
    try:
        plugin = (
            _plugin_from_object(node.value)
            if _is_function_or_model(node.value)
            else _plugin_from_name(node)
        )
    except _UnusableError as error:
        problems.add(node.place, f"{path}.function: {error}")
        return None
    depends = dict(plugin.depends)
    for item in read_list(keys["depends"], "depends", problems) if "depends" in keys else ():
        try:
            depends[str(item.value)] = file_hash(item.place.folder / str(item.value))
        except (OSError, ValueError):
            cause = f"there is no file {item.place.folder / str(item.plain())} that can be read"
            problems.add(item.place, f"{path}.depends: {cause}")
    return replace(plugin, depends=depends, folder=node.place.folder)


def _with_options(plugin: Plugin, options: Node, path: str, problems: Problems) -> Plugin | None:
    """Return a user's function or model with its options, or None if no worker could get them."""
    try:
        plugin = replace(plugin, options=options.plain())
        cloudpickle.dumps(plugin.options)
    except Exception as error:
        problems.add(options.place, f"{path}.options: cannot be sent to a worker: {text_of(error)}")
        return None
    return plugin


def _fault_of_call(
    plugin: Plugin, arguments: Sequence[str], offered: Collection[str]
) -> str | None:
    """Say why a function cannot be given these arguments, its options and what it is offered."""
    parameters: Collection[str] = ()
    with plugin.loaded() as function:
        declared = declared_keywords(function, len(arguments))
        named = {name: None for name in offered if name in declared} | plugin.options
        try:
            if isinstance(function, RFunction):
                parameters = function.parameters
                function.check_call(len(arguments), named)
            else:
                parameters = (signature := inspect.signature(function)).parameters
                signature.bind(*arguments, **named)
        except ValueError:  # a compiled function may have no signature
            pass
        except TypeError as error:
            call = f"{plugin.name}({', '.join(arguments)}, **options)"
            defined = f"{plugin.name}({', '.join(parameters)})"
            return f"cannot call {call}, since it is defined as {defined}: {error}"
    return None


class _UnusableError(Exception):
    """The function cannot be found, imported or sent to a worker. The message says why."""


def _is_function_or_model(value: object) -> bool:
    """Say whether a config holds a function or a model itself, and not the name of one."""
    return callable(value) or is_model(value)


def _plugin_from_object(function: object) -> Plugin:
    """Pickle a function or a model that is in memory, so that workers can use it."""
    name = re.sub(r"\W", "", getattr(function, "__name__", type(function).__name__))
    try:
        code = Pickled.of(function)
        code.load()
    except Exception as error:
        raise _UnusableError(
            f"{name} cannot be sent to a worker: {message_of(error, name)}. Make what cannot be "
            "pickled inside the function"
        ) from None
    return Plugin(name, code.sha256, code=code, is_model=is_model(function))


def _plugin_from_name(node: Node) -> Plugin:
    """Load `FILE.py:NAME` from beside the config, or `MODULE:NAME` from an installed package."""
    if r_function := find_r_function(str(node.value), node.place.folder):
        return _plugin_from_r(*r_function, label=str(node.value).strip(), folder=node.place.folder)
    home, _, name = (part.strip() for part in str(node.value).rpartition(":"))
    if not home or not name.isidentifier():
        forms = "my_methods.py:fit, rival.R:fit or sklearn.linear_model:LassoCV"
        raise _UnusableError(f"must look like {forms}, not {node}")
    for file in home, f"{home}.py":
        if (path := node.place.folder / file).is_file():
            return _plugin_from_file(path, f"{file}:{name}")
    if home.lower().endswith(".py") or not all(map(str.isidentifier, home.split("."))):
        raise _UnusableError(f"there is no file {node.place.folder / home}")
    try:
        module = importlib.import_module(home)
    except (Exception, SystemExit) as error:
        advice = "; install scikit-learn" if getattr(error, "name", "") == "sklearn" else ""
        raise _UnusableError(f"cannot import {home}: {message_of(error, name)}{advice}") from None
    if not _is_function_or_model(function := getattr(module, name, None)):
        advice = suggest(name, (other for other in dir(module) if not other.startswith("_")))
        raise _UnusableError(f"{home} has no function or class '{name}'; {advice}")
    return replace(_plugin_from_object(function), function=f"{home}:{name}")


def _plugin_from_file(path: Path, label: str) -> Plugin:
    """Import a Python file, and find the function or model that `label`, `FILE:NAME`, names."""
    name = label.rpartition(":")[2]
    try:
        source = Source.read(path)
        plugin = Plugin(label, source.sha256, code=source)
        with plugin.loaded() as function:
            is_found, plugin = (
                _is_function_or_model(function),
                replace(plugin, is_model=is_model(function)),
            )
    except (Exception, SystemExit) as error:
        where = where_raised(error) or path.name
        raise _UnusableError(f"{where}, raised {message_of(error, name)}") from None
    if not is_found:
        raise _UnusableError(f"{path.name} has no function '{name}'")
    return plugin


def _plugin_from_r(path: Path, name: str, label: str, folder: Path) -> Plugin:
    """Load a function from an R file. It depends on the other files that this one sources."""
    if not path.is_file():
        raise _UnusableError(f"there is no file {path}")
    try:
        function = RFunction.read(path, name, folder)
    except (RError, InputError) as error:
        raise _UnusableError(f"{label}: {' '.join(str(error).split())}") from None
    sourced = {
        Path(os.path.relpath(file, folder.resolve())).as_posix(): file_hash(file)
        for file in function.sourced
        if file.is_file()
    }
    return Plugin(label, function.sha256, depends=sourced, code=function)
