"""Reading the words that a config gives to its reports: `title`, `aims` and `labels`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from cens_sim.errors import suggest
from cens_sim.studies.config.document import Node, Problems
from cens_sim.studies.config.study import Study
from cens_sim.studies.config.validation import read_mapping
from cens_sim.studies.simulation.design import Numbers
from cens_sim.studies.simulation.metrics import METRICS

TEXT_KEYS = ("title", "aims", "labels")
# What reports compute for a tracked term, and the axis of its true value.
MEASURES = (
    *("bias", "sd", "rmse", "median_abs_error", "median_bias", "mean", "selection_rate", "truth"),
    *("coverage", "width", "rejection_rate", "mean_se", "bias_eliminated_coverage", "se_error"),
)


def with_text(study: Study, keys: dict[str, Node], problems: Problems) -> Study:
    """Return the study with the title, aims and labels that are among a config's `keys`."""
    title, aims = (_read_text(keys.get(key, Node("")), key, problems) for key in ("title", "aims"))
    labels = _read_labels(keys["labels"], study, problems) if "labels" in keys else {}
    return replace(study, title=" ".join(title.split()), aims=aims, labels=labels)


def _read_text(node: Node, path: str, problems: Problems) -> str:
    """Read a user's words. The items of a list become paragraphs."""
    if isinstance(node.value, list):
        return "\n\n".join(_read_text(item, path, problems) for item in node.value)
    if not isinstance(node.value, str | int | float | None):
        advice = "put quotes around text that has a colon"
        problems.add(node.place, f"{path}: must be text, not {node}; {advice}")
    return "" if node.value is None else str(node.value).strip()


def _read_labels(node: Node, study: Study, problems: Problems) -> dict[str, str]:
    """Read the headings, each under the full name of what it is for, as the study spells that."""
    known = list(dict.fromkeys(_names_in(study)))
    labels: dict[str, str] = {}
    for key, child in _dotted_items(read_mapping(node, "labels", problems) or {}):
        text = " ".join(_read_text(child, f"labels.{key}", problems).split())
        if not (names := _meant_by(key, known)):
            cause = f"the study has no '{key}'; {suggest(key, known)}"
            if not text:  # YAML takes what follows a comma within braces for another key
                cause = f"'{key}' has no heading; put quotes around a heading that has a comma"
            problems.warn(child.place, f"labels: {cause}")
        labels |= dict.fromkeys(names, text)
    _refuse_shared_headings(labels, study, node, problems)
    return labels


def _refuse_shared_headings(
    labels: dict[str, str], study: Study, node: Node, problems: Problems
) -> None:
    """Refuse one heading for two estimators, whose results a figure would join in one line."""
    owners: dict[str, str] = {}
    for name in dict.fromkeys(n for e in study.estimators for n in (e.family or e.name, e.name)):
        if (owner := owners.setdefault(heading := labels.get(name) or name, name)) != name:
            problems.add(node.place, f"labels: {owner} and {name} would both be headed '{heading}'")


def _meant_by(key: str, known: list[str]) -> list[str]:
    """Find a name as it is spelt, or else in any case, or else as the end of a dotted one."""
    word = key.casefold()
    return (
        [name for name in known if name == key]
        or [name for name in known if name.casefold() == word]
        or [name for name in known if name.casefold().endswith(f".{word}")]
    )


def _names_in(study: Study) -> Iterator[str]:
    """Yield the name of everything in a study that can have a heading."""
    yield from Numbers.model_fields
    for estimator in study.estimators:
        yield from (estimator.name, estimator.family or estimator.name, *estimator.options)
    yield from (*study.metrics, *METRICS, *study.track, *MEASURES)
    for design in study.designs:
        yield from _dotted_names(design.as_dict())


def _dotted_names(settings: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in settings.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from _dotted_names(value, f"{prefix}{key}.")


def _dotted_items(entries: dict[Any, Node], prefix: str = "") -> Iterator[tuple[str, Node]]:
    """Yield a mapping's values, so that `censoring: {share: …}` is read as `censoring.share: …`."""
    for key, child in entries.items():
        if isinstance(child.value, dict):
            yield from _dotted_items(child.value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}".strip(), child
