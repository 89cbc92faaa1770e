"""A config file to a study, or to a message that lists all that is wrong with it."""

import os
from collections.abc import Callable
from pathlib import Path

from pydantic import Field

from cens_sim.config import grid, validation
from cens_sim.config.roster import read_estimators
from cens_sim.config.study import Study, number_repeats
from cens_sim.config.yamltree import Node, Problems, parse
from cens_sim.errors import InputError, suggest
from cens_sim.files import SHIPPED_CONFIGS, decode
from cens_sim.settings import Setting
from cens_sim.simulation.metrics import METRICS

MAX_BYTES = 256 * 1024
MAX_FITS = 100_000_000
KEYS = ["seed", "replicates", "estimators", "metrics", "designs", *grid.KEYS]
DEFAULT_ESTIMATORS = ["CL", "NL", "RL"]
DEFAULT_METRICS = ["prediction_rmse", "estimation_l1"]


class Repetition(Setting):
    seed: int = Field(default=0, ge=0, lt=2**128)
    replicates: int = Field(default=30, ge=1)


def find_config(config: str | os.PathLike[str]) -> Path:
    """A path, or the name of a config that ships in the package."""
    path = Path(config)
    if path.exists() and not path.is_dir():
        return path
    shipped = {file.stem: file for file in sorted(SHIPPED_CONFIGS.glob("*.yaml"))}
    if str(path).removesuffix(".yaml") in shipped:
        return shipped[path.stem]
    cause = "is a folder, not a config" if path.is_dir() else "no such file"
    raise InputError(f"{path}: {cause}. For a built-in config, {suggest(path.stem, shipped, 30)}")


def load_study(
    config: str | os.PathLike[str],
    *,
    replicates: int | None = None,
    seed: int | None = None,
    warn: Callable[[str], None] = lambda _: None,
) -> Study:
    path = find_config(config)
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: the file's size is over the limit of {MAX_BYTES // 1024} KiB")
    problems = Problems(str(path))
    root = parse(decode(raw, path), problems)
    keys = validation.entries(root, KEYS, "", problems)
    if not isinstance(root.value, dict):
        problems.check()

    counts = {key: keys[key] for key in Repetition.model_fields if key in keys}
    repetition = validation.setting(Repetition, Node(counts, 1), "", problems) or Repetition()
    names = keys.get("estimators", _nodes(DEFAULT_ESTIMATORS))
    estimators = read_estimators(names, path.parent, problems)
    metrics = _read_metrics(keys.get("metrics", _nodes(DEFAULT_METRICS)), problems)
    entries = validation.listed(keys.get("designs", Node({}, root.line)), "designs", problems)
    designs = grid.expand({key: keys[key] for key in keys if key in grid.KEYS}, entries, problems)

    repetition = _override(repetition, replicates=replicates, seed=seed)
    if (fits := len(designs) * repetition.replicates * len(estimators)) > MAX_FITS:
        cause = f"replicates: {fits:,} fits are over the limit of {MAX_FITS:,}"
        problems.add(keys.get("replicates", root).line, cause)
    problems.check()
    for warning in problems.listed(problems.warnings):
        warn(warning)
    return Study(
        name=path.stem,
        seed=repetition.seed,
        replicates=repetition.replicates,
        estimators=estimators,
        metrics=metrics,
        designs=number_repeats(designs),
    )


def _nodes(names: list[str]) -> Node:
    return Node([Node(name, 1) for name in names], 1)


def _read_metrics(node: Node, problems: Problems) -> tuple[str, ...]:
    metrics = []
    for item in validation.listed(node, "metrics", problems):
        if name := validation.choice(item, METRICS, "metrics", problems):
            if name in metrics:
                problems.add(item.line, f"metrics: '{name}' is listed twice")
            metrics.append(name)
    return tuple(metrics)


def _override(repetition: Repetition, **given: int | None) -> Repetition:
    values = repetition.as_dict() | {
        key: value for key, value in given.items() if value is not None
    }
    problems = Problems("")
    node = Node({key: Node(value, 0) for key, value in values.items()}, 0)
    if checked := validation.setting(Repetition, node, "", problems):
        return checked
    raise InputError(min(problems.errors)[1])
