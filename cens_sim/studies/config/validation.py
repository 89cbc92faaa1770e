"""Checking the values in a config, and putting each fault in a user's words.

Every reader here takes a node of the config's tree and its `path`, such as `noise.df`, for its
messages. It reports a fault to `problems` and carries on, so that later faults are found too.
"""

import math
import re
from collections.abc import Collection, Iterable, Iterator
from typing import Any, TypeVar, get_args, get_origin

from pydantic import Field, ValidationError

from cens_sim.errors import suggest
from cens_sim.settings import Setting
from cens_sim.studies.config.document import Node, Problems
from cens_sim.studies.simulation.distributions import Law, SciPyLaw, scipy_families
from cens_sim.studies.simulation.groups import Group
from cens_sim.studies.simulation.row_functions import is_number

S = TypeVar("S", bound=Setting)

# What a value must be, for each type of error that pydantic reports.
_REQUIREMENTS = {
    "greater_than_equal": "must be at least {ge:g}",
    "greater_than": "must be above {gt:g}",
    "less_than_equal": "must be at most {le:g}",
    "less_than": "must be below {lt:g}",
    "finite_number": "must be a finite number",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
    "tuple_type": "must be a list",
    "too_short": "must be a list with at least one item",
    "string_type": "must be text",
    "float_parsing": "must be a number",
    "float_type": "must be a number",
    "int_parsing": "must be a whole number",
    "int_type": "must be a whole number",
    "int_from_float": "must be a whole number",
}


def read_entries(
    node: Node, known: Collection[str], path: str, problems: Problems
) -> dict[str, Node]:
    """Return the entries of a config's mapping that have `known` keys, and report the others."""
    if not isinstance(node.value, dict):
        example = f" such as {{{next(iter(known))}: …}}" if known else ""
        problems.add(node.place, f"{path or 'the config'}: must be a mapping{example}, not {node}")
        return {}
    for key in node.value.keys() - set(known):
        advice = "put a space after the colon" if ":" in key else suggest(key, known)
        problems.add(node.value[key].place, f"{_dotted(path, key)}: unknown key; {advice}")
    return {key: child for key, child in node.value.items() if key in known}


def read_mapping(node: Node | None, path: str, problems: Problems) -> dict[Any, Node] | None:
    """Return a config's mapping as a dict, which is empty if the mapping is absent.

    If the value is no mapping, report that in `problems` and return None.
    """
    if node is None or isinstance(node.value, dict | None):
        return (node and node.value) or {}
    problems.add(node.place, f"{path}: must be a mapping, not {node}")
    return None


def read_list(node: Node, path: str, problems: Problems) -> list[Node]:
    """Return the items of a list, or a lone value as a list of one."""
    if isinstance(node.value, list) and not node.value:
        problems.add(node.place, f"{path}: the list is empty")
    return node.value if isinstance(node.value, list) else [node]


def read_choice(node: Node, choices: Iterable[str], path: str, problems: Problems) -> str | None:
    """Return which of `choices` a config's value names, ignoring case; or report it, and None."""
    by_key = {name.lower(): name for name in choices}
    if isinstance(node.value, str) and node.value.strip().lower() in by_key:
        return by_key[node.value.strip().lower()]
    problems.add(node.place, f"{path}: {_unknown_name(node, by_key.values())}")
    return None


def read_name(node: Node, path: str, problems: Problems) -> str | None:
    """Return a name from a config if it is one printable line, or report it and return None."""
    text = str(node.value).strip()
    if isinstance(node.value, str | int | float) and text and text.isprintable():
        return text
    problems.add(node.place, f"{path}: a name must be a line of text, not {node}")
    return None


def read_setting(kind: type[S], node: Node, path: str, problems: Problems) -> S | None:
    """Validate part of a config as an instance of `kind`, or report its faults and return None.

    The part must hold single values, with no lists of alternatives left in it.
    """
    if not kind.TAG:
        return _read_fields(kind, node, path, problems)
    keys = dict(node.value) if isinstance(node.value, dict) else {kind.TAG: node}  # `noise: t`
    forms, has_distribution = kind.forms(), issubclass(kind, Group | Law)
    choices = (Law.forms() if has_distribution else {}) | forms
    implied = (name for name, form in choices.items() if form.OWN_KEY in keys)
    default = next(implied, next(iter(choices)))
    name = keys.pop(kind.TAG, Node(default, node.place))
    rest = Node(keys, node.place)

    found: Any
    if form := forms.get(_lower_case_name(name)):
        found = _read_fields(form, rest, path, problems)
    elif issubclass(kind, Group):
        found = _read_group(kind, name, rest, path, problems)
    elif has_distribution:
        found = _read_distribution(name, rest, path, problems)
    else:
        found = read_choice(name, forms, _dotted(path, kind.TAG), problems)
    return found


def _lower_case_name(name: Node) -> str:
    return name.value.strip().lower() if isinstance(name.value, str) else ""


def _read_group(kind: type[Group], name: Node, node: Node, path: str, problems: Problems) -> Any:
    """Read a mapping such as `censoring`, which mixes its own keys with a distribution's."""
    own = {key: child for key, child in node.value.items() if key in kind.model_fields}
    given = {key: child for key, child in node.value.items() if key not in own}
    usual = kind.default_parameters(_lower_case_name(name), given)
    for key in (key for key in usual.keys() & given.keys() if given[key].value is None):
        problems.add(given[key].place, f"{_dotted(path, key)}: must be a number, not nothing")
    parameters = Node({key: Node(value) for key, value in usual.items()} | given, node.place)
    distribution = _read_distribution(name, parameters, path, problems, kind)
    ready = {"distribution": distribution} if distribution else {}
    group = _read_fields(kind, Node(own, node.place), path, problems, ready=ready)
    return distribution and group


def _read_distribution(
    name: Node, parameters: Node, path: str, problems: Problems, group: type[Group] | None = None
) -> Law | None:
    """Read a named distribution, built in or SciPy's, or report its faults and return None.

    `group` is the section that holds it, such as `noise`, whose keys are suggested for typos.
    """
    beside = list(group.model_fields) if group else []
    if form := Law.forms().get(_lower_case_name(name)):
        return _read_fields(form, parameters, path, problems, beside)
    if _lower_case_name(name) in scipy_families():
        return _read_from_scipy(_lower_case_name(name), parameters, path, problems, beside)
    ours = [*Law.forms(), *(group.forms() if group else ())]
    cause = _unknown_name(name, [*ours, *scipy_families()])
    if "choose from" in cause:
        cause = f"{_unknown_name(name, ours)}, or any univariate distribution in scipy.stats"
    problems.add(name.place, f"{_dotted(path, Law.TAG)}: {cause}")
    return None


class _Shape(Setting):
    """A shape parameter of a SciPy distribution. It may be infinite, as the end of a range is."""

    value: float = Field(allow_inf_nan=True)


def _read_from_scipy(
    name: str, node: Node, path: str, problems: Problems, beside: Collection[str]
) -> Law | None:
    """Read the parameters of a `scipy.stats` distribution, or report faults and return None."""
    wanted = (scipy_families()[name].shapes or "").replace(",", " ").split()
    spellings = {shape.lower().rstrip("_"): shape for shape in wanted} | {s: s for s in wanted}
    given = {
        spellings.get(key, spellings.get(key.lower(), key)): v for key, v in node.value.items()
    }
    known = [*wanted, "loc", "scale"]
    if unknown := [key for key in given if key not in known]:
        for key in unknown:
            advice = suggest(key, [*known, *beside])
            if not advice.startswith("did you mean"):
                advice = f"the parameters of scipy.stats.{name} are {', '.join(known)}"
            problems.add(given[key].place, f"{_dotted(path, key)}: unknown key; {advice}")
        return None

    shapes = {}
    for key in wanted:
        if key not in given:
            problems.add(node.place, f"{_dotted(path, key)}: is required by scipy.stats.{name}")
            continue
        try:
            shapes[key] = _Shape(value=given[key].plain()).value
        except ValidationError as error:
            cause = _reworded(error.errors()[0], given[key])
            problems.add(given[key].place, f"{_dotted(path, key)}: {cause}")
    position = Node({key: given[key] for key in given if key not in wanted}, node.place)
    ready = {"name": name, "shapes": tuple(shapes.items())}
    distribution = _read_fields(SciPyLaw, position, path, problems, ready=ready)
    if distribution is None or len(shapes) < len(wanted):
        return None
    if not distribution.is_valid():
        values = ", ".join(f"{key} = {value:g}" for key, value in shapes.items())
        place = given[wanted[0]].place if wanted else node.place
        problems.add(place, f"{path}: scipy.stats.{name} does not allow {values}")
        return None
    return distribution


def _read_fields(
    form: type[S],
    node: Node,
    path: str,
    problems: Problems,
    beside: Collection[str] = (),
    ready: dict[str, Any] | None = None,
) -> S | None:
    """Build an instance of the class `form` from a config's mapping, or report faults and None.

    `beside` are other keys that may stand in the same mapping, and `ready` are fields that have
    been read already.
    """
    known = sorted([*form.model_fields, *beside], key=lambda key: key in ("loc", "scale"))
    children = read_entries(node, list(dict.fromkeys(known)), path, problems)
    is_sound = isinstance(node.value, dict) and len(children) == len(node.value)
    values = dict(ready or {})
    for key, child in children.items():
        try:
            annotation = form.model_fields[key].annotation
            values[key] = _read_field(annotation, child, _dotted(path, key), problems)
        except _ReportedError:
            is_sound = False
    try:
        setting = form(**values)
    except ValidationError as error:
        for finding in error.errors():
            key, item = "".join(map(str, finding["loc"][:1])), finding["loc"][1:2]
            if is_sound or key in values:  # a misspelt key would be reported as missing too
                child = children.get(key, node)
                if item and isinstance(item[0], int) and isinstance(child.value, list):
                    child = child.value[item[0]]
                elif item and isinstance(item[0], int) and isinstance(child.value, dict):
                    name, child = list(child.value.items())[item[0]]
                    key = _dotted(key, name)
                problems.add(child.place, f"{_dotted(path, key)}: {_reworded(finding, child)}")
        return None
    return setting if is_sound else None


class _ReportedError(Exception):
    """A setting within another has faults, which have been added to the problems."""


def _read_field(annotation: Any, node: Node, path: str, problems: Problems) -> Any:
    """Read the value of one key in a config, whose expected type is `annotation`.

    A nested section, or a list of them, is validated here. A plain value is returned as it is, for
    pydantic to check later.
    """
    kinds = list(_classes_in(annotation))
    inner = next((kind for kind in kinds if issubclass(kind, Setting)), None)
    if inner is None or node.value is None or (float in kinds and is_number(node.value)):
        return node.plain()
    is_list = get_origin(annotation) is tuple
    items = enumerate(read_list(node, path, problems), 1)
    nodes = {f"{path}[{number}]": item for number, item in items} if is_list else {path: node}
    settings = [read_setting(inner, item, its_path, problems) for its_path, item in nodes.items()]
    if not settings or None in settings:
        raise _ReportedError
    return settings if is_list else settings[0]


def _classes_in(annotation: Any) -> Iterator[type]:
    """Yield every class that a type annotation mentions."""
    if isinstance(annotation, type):
        yield annotation
    for part in get_args(annotation):
        yield from _classes_in(part)


def _reworded(finding: Any, node: Node) -> str:
    """Reword one of pydantic's validation errors as a message about the config's value."""
    kind, context = finding["type"], finding.get("ctx", {})
    if kind == "missing":
        return "is required"
    if kind == "literal_error":
        return _unknown_name(node, re.findall("'(.*?)'", context["expected"]))
    if kind == "value_error":
        return str(context["error"])
    if isinstance(node.value, str) and re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", node.value):
        return f"{node} has a decimal comma or a thousands separator; write 0.5 or 1000"
    if isinstance(node.value, float) and math.isnan(node.value):
        return "must be a finite number, not NaN"
    if kind == "greater_than_equal" and context["ge"] == 0:
        return f"must not be negative, but it is {node}"
    if kind == "greater_than_equal" and 0 < context["ge"] < 1e-9:
        return f"must be positive (at least {context['ge']:g}), not {node}"
    requirement = _REQUIREMENTS[kind].format(**context) if kind in _REQUIREMENTS else finding["msg"]
    return f"{requirement}, not {node}"


def _unknown_name(node: Node, choices: Iterable[str]) -> str:
    """Return the message that a config's value is none of these choices, suggesting the nearest."""
    found = f"unknown name {node}" if isinstance(node.value, str) else f"needs a name, not {node}"
    return f"{found}; {suggest(node.plain(), choices)}"


def _dotted(path: str, key: str) -> str:
    """Join a key to the path of the mapping that holds it, as in `noise.df`."""
    return ".".join(filter(None, [path, key]))
