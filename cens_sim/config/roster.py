"""The `estimators` of a config: built-in names, and users' functions."""

import inspect
import traceback
from pathlib import Path

from cens_sim.config import validation
from cens_sim.config.study import Estimator
from cens_sim.config.yamltree import Node, Problems
from cens_sim.estimators.method import METHODS
from cens_sim.estimators.plugin import Source

KEYS = ["name", "method", "function", "options"]


def read_estimators(node: Node, folder: Path, problems: Problems) -> tuple[Estimator, ...]:
    found: dict[str, Estimator] = {}
    for item in validation.listed(node, "estimators", problems):
        if estimator := _estimator(item, folder, problems):
            if estimator.name in found:
                problems.add(item.line, f"estimators: '{estimator.name}' is listed twice")
            found[estimator.name] = estimator
    return tuple(found.values())


def _estimator(item: Node, folder: Path, problems: Problems) -> Estimator | None:
    node = item if isinstance(item.value, dict) else Node({"name": item}, item.line)
    keys = validation.entries(node, KEYS, "estimators", problems)
    if len(keys) < len(node.value):
        return None
    if "name" not in keys or ("method" in keys and "function" in keys):
        problems.add(node.line, "estimators: needs a name, and at most one of method and function")
        return None
    name = str(keys["name"].value).strip()
    if isinstance(keys["name"].value, dict | list | None) or not (name and name.isprintable()):
        problems.add(node.line, f"estimators: a name must be a line of text, not {keys['name']}")
        return None
    options = keys.get("options", Node(None, node.line))
    if not isinstance(options.value, dict | None):
        problems.add(options.line, f"estimators.options: must be a mapping, not {options}")
        return None
    options = Node(options.value or {}, options.line)
    if "function" in keys:
        return _plugin(name, keys["function"], options, folder, problems)

    method = validation.choice(keys.get("method", keys["name"]), METHODS, "estimators", problems)
    if method is None:
        return None
    options.value = {str(key).lower(): child for key, child in options.value.items()}
    checked = validation.setting(METHODS[method].options, options, f"{method}.options", problems)
    if checked is None:
        return None
    return Estimator(name if "method" in keys else method, method, options=checked.as_dict())


def _plugin(
    name: str, node: Node, options: Node, folder: Path, problems: Problems
) -> Estimator | None:
    """Import the function now, so that a slip in it is heard of before any work."""
    file, _, function = (part.strip() for part in str(node.value).rpartition(":"))
    path = (folder / file).absolute()
    try:
        if not file or not function.isidentifier():
            raise LookupError(f"must look like my_methods.py:fit, not {node}")
        if not path.is_file():
            raise LookupError(f"there is no file {path}")
        source = _import_and_check(path, function, options)
    except LookupError as error:
        problems.add(node.line, f"estimators.function: {error}")
        return None
    return Estimator(name, None, f"{file}:{function}", options.plain(), source.sha256, source)


def _import_and_check(path: Path, function: str, options: Node) -> Source:
    try:
        source = Source.read(path)
        with source.imported() as module:
            found = getattr(module, function, None)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        where = "".join([f", line {f.lineno}," for f in frames if f.filename == str(path)][-1:])
        raise LookupError(f"{path.name}{where} raised {type(error).__name__}: {error}") from None
    if not callable(found):
        raise LookupError(f"{path.name} has no function '{function}'")
    try:
        inspect.signature(found).bind("X", "y", "c", "lam", **options.value)
    except TypeError as error:
        raise LookupError(f"cannot call {function}(X, y, c, lam, **options): {error}") from None
    except ValueError:  # a compiled function may have no signature
        pass
    return source
