"""The design settings of a config, with their axes crossed, as designs."""

import itertools
import math
from typing import Any

from cens_sim.config import validation
from cens_sim.config.yamltree import Node, Problems
from cens_sim.simulation.design import DEFAULTS, GROUPS, Design, Sizes

KEYS = [*Sizes.model_fields, *GROUPS]
MAX_DESIGNS = 50_000
MAX_CELLS = 200_000_000  # of X; a fit needs up to five times its 8 bytes a cell

Level = tuple[Any, int]  # a validated value, and its line


def expand(defaults: dict[str, Node], entries: list[Node], problems: Problems) -> list[Design]:
    """Each entry's axes cross with the top level's, which vary slowest."""
    grids = []
    for entry in entries:
        own = validation.entries(entry, KEYS, "designs", problems)
        if isinstance(entry.value, dict):
            grids.append((entry, {key: defaults[key] for key in defaults if key not in own} | own))
    count = 0
    for entry, grid in grids:
        count += math.prod(map(_count, grid.values()))
        if (
            max(count, *map(_count, defaults.values()), *map(_count, grid.values()), 0)
            > MAX_DESIGNS
        ):
            cause = f"designs: the axes cross to more than the limit of {MAX_DESIGNS:,} designs"
            raise problems.fatal(entry.line, cause)

    shared = {key: _levels(key, node, problems) for key, node in defaults.items()}
    fallback = {key: GROUPS[key].from_dict(keys) for key, keys in DEFAULTS.items()}
    designs = []
    for entry, grid in grids:
        axes = {
            key: shared[key] if node is defaults.get(key) else _levels(key, node, problems)
            for key, node in grid.items()
        }
        _check_together(axes, entry, problems)
        if not problems.errors:
            for levels in itertools.product(*axes.values()):
                values: dict[str, Any] = fallback | {
                    k: v for k, (v, _) in zip(axes, levels, strict=True)
                }
                if values["noise"].scale is not None:
                    values["snr"] = None
                designs.append(Design(**values))
    return designs


def _count(node: Node) -> int:
    if isinstance(node.value, dict):
        return math.prod(map(_count, node.value.values()))
    return max(1, sum(map(_count, node.value))) if isinstance(node.value, list) else 1


def _alternatives(node: Node, path: str, problems: Problems) -> list[Node]:
    """A node once for each point on the axes within it, the last written varying fastest."""
    if isinstance(node.value, list):
        items = validation.listed(node, path, problems)
        return [one for item in items for one in _alternatives(item, path, problems)]
    if isinstance(node.value, dict):
        axes = [
            _alternatives(child, f"{path}.{key}", problems) for key, child in node.value.items()
        ]
        points = itertools.product(*axes)
        return [Node(dict(zip(node.value, point, strict=True)), node.line) for point in points]
    return [node]


def _levels(key: str, node: Node, problems: Problems) -> list[Level]:
    """The valid values along one setting's axis."""
    levels: list[Level] = []
    for one in _alternatives(node, key, problems):
        if key in GROUPS:
            levels.append((validation.setting(GROUPS[key], one, key, problems), one.line))
        else:
            sizes = validation.setting(Sizes, Node({key: one}, one.line), "", problems)
            levels.append((sizes and getattr(sizes, key), one.line))
    return [level for level in levels if level[0] is not None]


def _check_together(axes: dict[str, list[Level]], entry: Node, problems: Problems) -> None:
    for key in ("n", "p", "s"):
        if key not in axes:
            problems.add(entry.line, f"{key}: is required, here or at the top level")
    n, p, s = (axes.get(key) for key in ("n", "p", "s"))
    if s and p and max(s)[0] > min(p)[0]:
        problems.add(max(s)[1], f"s: must not exceed p, but s = {max(s)[0]} and p = {min(p)[0]}")
    if n and p and max(n)[0] * max(p)[0] > MAX_CELLS:
        cause = f"n × p = {max(n)[0]:,} × {max(p)[0]:,} needs too much memory for one fit"
        problems.add(max(n)[1], f"{cause}; the limit is {MAX_CELLS:,} cells, about 8 GB")

    scales = [noise.scale for noise, _ in axes["noise"]] if "noise" in axes else [None]
    if None in scales and "snr" not in axes:
        problems.add(entry.line, "snr: is required, unless noise has a scale")
    if None in scales and s and min(s)[0] == 0:
        problems.add(
            min(s)[1], "s: with s = 0 there is no signal to set an snr; give noise a scale"
        )
    if scales and None not in scales and (len(axes.get("snr", ())) > 1 or "snr" in entry.value):
        problems.warnings.add((entry.line, "snr: is not used where noise has a scale"))
