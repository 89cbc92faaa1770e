"""Finding a config, and reading it into a tree of values that remember their lines.

A config is a YAML file, which may extend another, or a mapping that was given in Python. Its faults
are collected in `Problems`, so that a user hears of them all at once.
"""

import itertools
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from ruamel.yaml import YAML, nodes
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from cens_sim.errors import InputError, suggest
from cens_sim.files import SHIPPED_CONFIGS, decode

MAX_DEPTH = 30  # of values within values
MAX_SHOWN = 40  # errors, or warnings, that are listed at once
MAX_BYTES = 256 * 1024
MAX_VALUES = 200_000  # once aliases are expanded
VERBATIM = ("options", "vary", "labels")  # the keys under these are a user's own, and keep case
_TAG = "tag:yaml.org,2002:"
_COUNTS = {"n", "p", "s", "redraw_every", "replicates", "test_rows", "columns"}  # whole numbers

Config = str | os.PathLike[str] | Mapping[str, Any]


class Place(NamedTuple):
    """A file and a line in it. Both are empty for a config that was given in Python."""

    file: str = ""
    line: int = 0

    @property
    def folder(self) -> Path:
        """The folder of this config file, in which the files that it names are looked for."""
        return Path(self.file).parent.absolute()

    def prefix(self, cause: str) -> str:
        """Return an error's message, prefixed with the config file and line where it was found."""
        return f"{self.file}, line {self.line}: {cause}" if self.file else cause


@dataclass
class Node:
    """A value in a config, and the place where it was written."""

    value: Any  # a scalar, a list of nodes, or a dict of nodes
    place: Place = field(default_factory=Place)

    def plain(self) -> Any:
        """Return this part of a config as plain lists, dicts and scalars, without line numbers."""
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        return [node.plain() for node in self.value] if isinstance(self.value, list) else self.value

    def __str__(self) -> str:
        if isinstance(self.value, dict | list):
            return "a mapping" if isinstance(self.value, dict) else "a list"
        return "nothing" if self.value is None else f"{self.value!r:.60}"


@dataclass
class Problems:
    """The errors and warnings that have been found in a config, each with its place."""

    errors: set[tuple[Place, str]] = field(default_factory=set)
    warnings: set[tuple[Place, str]] = field(default_factory=set)

    def add(self, place: Place, cause: str) -> None:
        self.errors.add((place, cause))

    def warn(self, place: Place, cause: str) -> None:
        self.warnings.add((place, cause))

    def fatal(self, place: Place, cause: str) -> InputError:
        """Add an error after which reading cannot go on, and return all so far as one exception."""
        self.add(place, cause)
        return InputError("\n".join(self.messages(self.errors)))

    def check(self) -> None:
        """Raise an exception that lists the errors, if there are any."""
        if self.errors:
            raise InputError("\n".join(self.messages(self.errors)))

    def messages(self, found: set[tuple[Place, str]]) -> list[str]:
        """Return a config's errors or warnings as messages, in the order of their lines."""
        lines = [place.prefix(cause) for place, cause in sorted(found)]
        more = [f"… and {len(lines) - MAX_SHOWN} more"] if len(lines) > MAX_SHOWN else []
        return lines[:MAX_SHOWN] + more


def find_config(config: str | os.PathLike[str]) -> Path:
    """Return the config file at this path, or else the built-in config with this name."""
    path = Path(config)
    if path.exists() and not path.is_dir():
        return path
    if shipped := _built_in_configs().get(str(path).removesuffix(".yaml")):
        return shipped
    cause = "is a folder, not a config" if path.is_dir() else "no such file"
    advice = suggest(path.stem, _built_in_configs(), 30)
    raise InputError(f"{path}: {cause}. For a built-in config, {advice}")


def _built_in_configs() -> dict[str, Path]:
    """Return the files of the built-in configs, by name."""
    return {file.stem: file for file in sorted(SHIPPED_CONFIGS.glob("*.yaml"))}


def read_config(config: Path | Mapping[str, Any], problems: Problems) -> tuple[Node, list[Path]]:
    """Read a config into a tree, and list the files that were read.

    Its top-level keys replace those of any config that it extends.
    """
    if isinstance(config, Path):
        root, seen = _read_file(config, problems), [config.resolve()]
    else:
        root, seen = from_python(config, problems), []
    while isinstance(root.value, dict) and "extends" in root.value:
        path = _find_base(link := root.value.pop("extends"), seen, problems)
        seen.append(path.resolve())
        base = _read_file(path, problems)
        if not isinstance(base.value, dict):
            raise problems.fatal(link.place, f"extends: {path} must be a mapping, not {base}")
        root.value = base.value | root.value
    return root, seen


def _find_base(link: Node, seen: list[Path], problems: Problems) -> Path:
    """Return the file that `extends` names: one beside the config, or else a built-in config."""
    if not isinstance(link.value, str):
        raise problems.fatal(link.place, f"extends: must name one config, not {link}")
    name = link.value.strip()
    beside = [Path(link.place.file).parent / file for file in (name, f"{name}.yaml")]
    shipped = _built_in_configs().get(name.removesuffix(".yaml"))
    found = [path for path in (*beside, shipped) if path and os.path.isfile(path)]
    for path in found:
        if path.resolve() not in seen:
            return path
    if found:
        raise problems.fatal(link.place, f"extends: {name} leads back to this config")
    advice = suggest(name, _built_in_configs(), 30)
    cause = f"there is no file {beside[0]}. For a built-in config, {advice}"
    raise problems.fatal(link.place, f"extends: {cause}")


def from_python(value: Any, problems: Problems, verbatim: bool = False, depth: int = 0) -> Node:
    """Turn a config that was given in Python into a tree.

    Tuples, ranges and arrays become lists. A `verbatim` value is an option of a user's function,
    and keeps its type and the case of its keys.
    """
    if depth > MAX_DEPTH:
        raise problems.fatal(Place(), f"values are nested over {MAX_DEPTH} deep")
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) is dict or (isinstance(value, Mapping) and not verbatim):
        children = {}
        for name, child in value.items():
            key = name if verbatim else _folded_key(str(name), map(str, value))
            if key in children:
                problems.add(Place(), f"{key}: repeated key")
            children[key] = from_python(child, problems, verbatim or key in VERBATIM, depth + 1)
        return Node(children)
    if not verbatim:
        value = os.fspath(value) if isinstance(value, os.PathLike) else _as_list(value)
    if isinstance(value, list):
        return Node([from_python(item, problems, verbatim, depth + 1) for item in value])
    return Node(value)


def as_list_node(node: Node) -> Node:
    """Turn a node that holds a tuple, a range or an array into one that holds a list of nodes.

    Such values come from an estimator's `vary`, in a config that was written in Python.
    """
    values = _as_list(node.value)
    return node if values is node.value else from_python(values, Problems(), verbatim=True)


def _as_list(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    return list(value) if isinstance(value, tuple | range) else value


def _folded_key(key: str, siblings: Iterable[str]) -> str:
    """Return a config's key in lower case, unless it is a distribution's parameter N.

    SciPy's `hypergeom` has both N and n. `siblings` are the keys of the same mapping.
    """
    is_parameter = key == "N" and "distribution" in map(str.lower, siblings)
    return key if is_parameter else key.strip().lower()


def _read_file(path: Path, problems: Problems) -> Node:
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: the file's size is over the limit of {MAX_BYTES // 1024} KiB")
    return _parse(decode(raw, path), str(path), problems)


def _parse(text: str, file: str, problems: Problems) -> Node:
    """Parse the text of a YAML file into a tree, or raise an error that names the faulty line."""
    for number, line in enumerate(text.split("\n"), 1):
        if re.match(r" *\t\s*[^\s#]", line):
            problems.add(Place(file, number), "a tab indents this line; YAML needs spaces")
    problems.check()
    yaml = YAML(typ="safe", pure=True)
    try:
        root = yaml.compose(text.replace("\t", " "))
    except ReaderError as error:
        line_number = text.count("\n", 0, error.position) + 1
        raise problems.fatal(
            Place(file, line_number), "a control character is not allowed"
        ) from None
    except MarkedYAMLError as error:
        opened = (
            f" ({error.context} on line {error.context_mark.line + 1})"
            if error.context_mark
            else ""
        )
        cause = f"not valid YAML: {error.problem}{opened}"
        raise problems.fatal(Place(file, error.problem_mark.line + 1), cause) from None
    except RecursionError:
        raise problems.fatal(Place(file, 1), f"values are nested over {MAX_DEPTH} deep") from None
    except (YAMLError, AssertionError, ValueError) as error:
        raise problems.fatal(Place(file, 1), f"not valid YAML: {error}") from None
    tree = root and _Converter(yaml, file, problems).convert(root, depth=0, key="")
    if not tree or tree.value is None:
        raise problems.fatal(
            Place(file, 1), "the file is empty; `cens-sim init` writes a config to start from"
        )
    return tree


@dataclass
class _Converter:
    """Turns the YAML library's nodes into ours, and counts them to keep within `MAX_VALUES`."""

    yaml: YAML
    file: str
    problems: Problems
    count: int = 0

    def convert(self, node: Any, depth: int, key: str, verbatim: bool = False) -> Node:
        """Convert parsed YAML, the value of a config's `key`, to a tree that keeps line numbers.

        Keys within it become lower case unless `verbatim`.
        """
        place, self.count = self._place(node), self.count + 1
        if self.count > MAX_VALUES:
            raise self.problems.fatal(
                place, f"aliases expand past the limit of {MAX_VALUES:,} values"
            )
        if depth > MAX_DEPTH:
            cause = f"values are nested over {MAX_DEPTH} deep, or an alias holds itself"
            raise self.problems.fatal(place, cause)
        kind = str(node.tag).removeprefix(_TAG)
        if kind == "map" and isinstance(node, nodes.MappingNode):
            return Node(self._mapping(node, depth + 1, verbatim), place)
        if kind == "seq" and isinstance(node, nodes.SequenceNode):
            self._check_commas(node.value, key)
            return Node(
                [self.convert(item, depth + 1, key, verbatim) for item in node.value], place
            )
        if isinstance(node, nodes.ScalarNode) and kind in ("str", "timestamp", "value", "merge"):
            return Node(node.value, place)
        if (
            kind == "float"
            and key in _COUNTS
            and not verbatim
            and re.fullmatch(r"\d+\.000", node.value)
        ):
            self.problems.add(
                place, f"{key}: {node.value} may have a thousands separator; leave it out"
            )
        if isinstance(node, nodes.ScalarNode) and kind in ("int", "float", "bool", "null"):
            try:
                return Node(self.yaml.constructor.construct_object(node), place)
            except (ValueError, KeyError, IndexError):
                return Node(node.value, place)
        raise self.problems.fatal(place, f"{key}: the tag {node.tag} is not supported")

    def _place(self, node: Any) -> Place:
        return Place(self.file, node.start_mark.line + 1)

    def _mapping(self, node: Any, depth: int, verbatim: bool) -> dict[str, Node]:
        found: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        key, previous = "", None
        for name, value in node.value:
            place = self._place(name)
            if not isinstance(name, nodes.ScalarNode):
                self.problems.add(place, "a key must be a plain word")
                continue
            if previous and not value.value and _comma_between(previous, name):
                self._decimal_comma(key, previous, name)
                continue
            siblings = (str(other.value) for other, _ in node.value)
            key, previous = name.value if verbatim else _folded_key(name.value, siblings), value
            child = self.convert(value, depth, key, verbatim or key in VERBATIM)
            if verbatim and str(name.tag) in (_TAG + "int", _TAG + "float", _TAG + "bool"):
                key = self.convert(name, depth, key).value
            if str(name.tag) == _TAG + "merge":
                for source in child.value if isinstance(child.value, list) else [child]:
                    if not isinstance(source.value, dict):
                        raise self.problems.fatal(place, "<< can merge only mappings")
                    merged = source.value | merged
            elif key in found:
                first = found[key].place.line
                self.problems.add(place, f"{key}: repeated key, first on line {first}")
            else:
                found[key] = Node(child.value, place)
        return {key: child for key, child in merged.items() if key not in found} | found

    def _check_commas(self, items: list[Any], key: str) -> None:
        """Refuse a decimal comma, as in `[0,5, 1]`, and warn of a possible one, as in `[8,2]`."""
        pairs = list(itertools.pairwise(items))
        joined = [pair for pair in pairs if _comma_between(*pair)]
        if not joined or any("." in str(item.value) for item in items):
            return
        spaced = any(b.start_mark.index > a.end_mark.index + 1 for a, b in pairs)
        is_pattern = len(items) > 2 and all(item.value in ("-1", "0", "1") for item in items)
        for whole, fraction in joined:
            below_one = int(whole.value[:9]) == 0 and key not in _COUNTS and len(items) == 2
            if spaced or below_one or re.match(r"0\d", fraction.value):
                self._decimal_comma(key, whole, fraction)
            elif is_pattern:  # such as the coefficients [0,1,0]
                continue
            elif key not in _COUNTS or (len(whole.value), len(fraction.value)) == (1, 3):
                cause = f"{key}: each comma separates two numbers, and is never part of one"
                self.problems.warn(self._place(whole), cause)

    def _decimal_comma(self, key: str, whole: Any, fraction: Any) -> None:
        """Report two values that were probably meant as one number."""
        a, b = whole.value, fraction.value
        one = f"{a}{b}" if key in _COUNTS else f"{a}.{b}"
        cause = f"{key}: {a},{b} looks like a decimal comma; write {one} for one number"
        self.problems.add(self._place(whole), f"{cause}, or [{a}, {b}] for two")


def _comma_between(left: Any, right: Any) -> bool:
    """Say whether two YAML values are digits with only a comma between them, as in `0,5`."""
    return (
        all(isinstance(node, nodes.ScalarNode) and not node.style for node in (left, right))
        and right.start_mark.index == left.end_mark.index + 1
        and bool(re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", f"{left.value},{right.value}"))
    )
