"""Expanding the lists in a config's value, which are the axes of a grid, into single values."""

import itertools
import math
from typing import Any

from cens_sim.studies.config.document import Node, Problems

# Under these keys a list is one value, unless its items are whole values themselves.
LIST_VALUED = ("values", "weights", "positions", "of", "blocks")


def _parts_of(node: Node, path: str) -> list[Node] | dict[Any, Node] | None:
    """Take one step in expanding a config's value into a grid of simulation designs.

    Return a list if the value lists alternatives, as `n: [50, 100]` does; a dict if it has parts
    that may each list some; and None if it is a single value.
    """
    if path.startswith("generator.options."):  # each item is one value, even a list or a mapping
        return node.value if isinstance(node.value, list) else None
    if path == "generator.depends":
        return None
    if isinstance(node.value, list) and path.rpartition(".")[2] in LIST_VALUED:
        return node.value if _is_axis(node.plain(), path) else dict(enumerate(node.value, 1))
    return node.value if isinstance(node.value, list | dict) else None


def _is_axis(items: list[Any], path: str) -> bool:
    """Say whether a list holds alternatives, where one value may be a list too."""
    if path.endswith((".of", ".blocks")):
        return all(isinstance(item, list) for item in items)
    if any(isinstance(item, list | dict) for item in items):
        return True
    is_column = (str(item).strip().lower() not in ("first", "random", "none") for item in items)
    return path.endswith(".positions") and not all(is_column)


def count_alternatives(node: Node, path: str) -> int:
    """Count the combinations of the alternatives listed within a config's value."""
    parts = _parts_of(node, path)
    if isinstance(parts, dict):
        return math.prod(count_alternatives(child, f"{path}.{key}") for key, child in parts.items())
    if parts and path.startswith("generator.options."):
        return len(parts)
    return sum(count_alternatives(item, path) for item in parts) if parts else 1


def alternatives(node: Node, path: str, problems: Problems) -> list[Node]:
    """Expand the lists within a config's value into every combination, the last varying fastest."""
    parts = _parts_of(node, path)
    if isinstance(node.value, list) and not node.value:
        problems.add(node.place, f"{path}: the list is empty")
    if parts is None:
        return [node]
    if isinstance(parts, dict):
        axes = [alternatives(child, f"{path}.{key}", problems) for key, child in parts.items()]
        points = itertools.product(*axes)
        if isinstance(node.value, list):
            return [Node(list(point), node.place) for point in points]
        return [Node(dict(zip(parts, point, strict=True)), node.place) for point in points]
    if path.startswith("generator.options."):
        return parts
    return [one for item in parts for one in alternatives(item, path, problems)]
