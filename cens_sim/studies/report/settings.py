"""The settings of a study's designs and estimators, as reports show them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from cens_sim.render.table import PrintedColumn
from cens_sim.studies.config.study import Study
from cens_sim.studies.simulation.design import GROUPS, Design
from cens_sim.tables.spelling import fold
from cens_sim.wording import listed

SIZES = ("n", "p", "s", "snr")
NAMED_TEXTS = ("scale", "shift", "weights")  # text that a phrase does not explain without its key
LABELS = {"snr": "SNR"}
SAME_SETTING = 1e-5  # relative; our own tables print a setting to six digits
# Settings that a design leaves out when they have their default. Each comes with another key, by
# which the designs that have the setting are recognised, and with the default.
UNWRITTEN = {
    "quantile": ("n", 0.5),
    "censoring.side": ("censoring.distribution", "left"),
    "coefficients.signs": ("coefficients.size", "random"),
    "coefficients.positions": ("coefficients.size", "first"),
    "predictors.rows": ("predictors.file", "all"),
    "predictors.redraw_every": ("predictors.distribution", 1),
}

Columns = dict[str, list[Any]]  # each setting's value in every design


def all_settings(designs: Sequence[Design]) -> Columns:
    """Return every setting's value in each design, with None where a design lacks the setting."""
    flat = [_flatten(design.as_dict()) for design in designs]
    for name, (companion, default) in UNWRITTEN.items():
        if any(name in keys for keys in flat):
            flat = [
                keys | {name: keys.get(name, default)} if companion in keys else keys
                for keys in flat
            ]
    names = dict.fromkeys([*SIZES, *(name for keys in flat for name in keys)])
    order = list(dict.fromkeys([*SIZES, *GROUPS, *map(_group_of, names)]))
    ordered = sorted(names, key=lambda name: order.index(_group_of(name)))
    return {name: [keys.get(name) for keys in flat] for name in ordered}


def setting_columns(designs: Sequence[Design]) -> Columns:
    """Return the settings that CSV files show: n, p, s, snr, and every other one that varies."""
    columns = all_settings(designs)
    shown = {*SIZES, *varying(columns)}
    if any(name.startswith("censoring.") for name in shown):
        shown.add("censoring.share")  # without it, shifted limits would be misread
    return {name: values for name, values in columns.items() if name in shown}


def varying(columns: Columns) -> Columns:
    """Keep the settings that differ between designs."""
    return {name: values for name, values in columns.items() if len(set(values)) > 1}


def display_columns(designs: Sequence[Design]) -> Columns:
    """Return the settings that tables and figures show.

    Related settings that only some designs have are joined in one column, as in "t, df 3".
    """
    columns, shown = setting_columns(designs), {}
    for group in dict.fromkeys(map(_group_of, columns)):
        own = {name: values for name, values in columns.items() if _group_of(name) == group}
        if len(own) > 1 and any(None in values for values in own.values()):
            rows = zip(*own.values(), strict=True)
            shown[group] = [_phrase(dict(zip(own, row, strict=True))) for row in rows]
        else:
            shown |= own
    return {_label(name, shown): values for name, values in shown.items() if set(values) != {None}}


def _label(name: str, columns: Columns) -> str:
    """Return the column heading for a simulation setting.

    The prefix "generator.options." is dropped, unless another of the `columns` has the short name.
    """
    short = name.removeprefix("generator.options.")
    return name if short != name and short in columns else LABELS.get(name, short)


def setting_heading(study: Study, name: str) -> str:
    """Return the heading of one of the `display_columns`, which the config's `labels` may give."""
    spellings = name, name.lower(), f"generator.options.{name}", f"{name}.distribution"
    return next((study.labels[key] for key in spellings if key in study.labels), name)


def estimator_heading(study: Study, name: str) -> str:
    """Return an estimator's heading. A label for an entry with `vary` serves all that it makes."""
    family = next(estimator.family for estimator in study.estimators if estimator.name == name)
    return study.label(name, family and study.label(family) + name.removeprefix(family))


def varied_options(study: Study) -> dict[str, dict[str, Any]]:
    """Return, for each estimator, its values of the options that its entry's `vary` varies."""
    families: dict[str, dict[str, dict[str, Any]]] = defaultdict(dict)
    for estimator in study.estimators:
        families[estimator.family or estimator.name][estimator.name] = _flatten(estimator.options)
    return {
        name: {k: v for k, v in own.items() if any(one.get(k) != v for one in family.values())}
        for family in families.values()
        for name, own in family.items()
    }


def setting_rows(designs: Sequence[Design]) -> tuple[list[str], list[list[str]]]:
    """Return the headers and rows of a table of each design's number and settings."""
    labels = design_labels(designs)
    rows = zip(*(label.cells for label in labels), strict=True)
    return [label.name for label in labels], [[cell.text for cell in row] for row in rows]


def design_labels(designs: Sequence[Design], only_varying: bool = False) -> list[PrintedColumn]:
    """Return the columns with which a table of designs begins: their numbers, then settings."""
    settings = display_columns(designs)
    numbers = PrintedColumn.of("Design", map(str, range(1, len(designs) + 1)))._replace(role="key")
    return [numbers] + [
        PrintedColumn.of(name, map(setting_text, values))._replace(role="attribute")
        for name, values in (varying(settings) if only_varying else settings).items()
    ]


def settings_named(word: str, columns: Columns) -> list[str]:
    """List the settings that a user's word may mean: a whole dotted name, or the end of one.

    If several names have that ending, those that vary in the study are preferred.
    """
    word = word.strip().casefold()
    if exact := [name for name in columns if name.casefold() == word]:
        return exact
    ending = {name: v for name, v in columns.items() if name.casefold().endswith(f".{word}")}
    return list(varying(ending) or ending)


def is_same_setting(given: Any, ours: Any) -> bool:
    """Say whether a value that a user gave for a setting, perhaps as text, is one of ours."""
    with suppress(TypeError, ValueError):
        return math.isclose(float(given), ours, rel_tol=SAME_SETTING)
    return fold(setting_text(given)).lstrip("'") == fold(setting_text(ours))


def setting_text(value: Any) -> str:
    return "–" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def name_designs(numbers: Sequence[int]) -> str:
    return f"design {numbers[0]}" if len(numbers) == 1 else f"designs {listed(numbers)}"


def _phrase(keys: dict[str, Any]) -> str:
    """Write a group of settings as a short phrase, such as "normal, sd 2"."""
    parts = []
    for name, value in keys.items():
        word = name.rpartition(".")[2]
        if value is True:
            parts.append(word)
        elif isinstance(value, str) and word not in NAMED_TEXTS:
            parts.append(value)
        elif value is not None:
            parts.append(f"{word} {setting_text(value)}")
    return ", ".join(parts) or "–"


def _flatten(keys: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested keys into dotted ones, such as censoring.sd. A list of values becomes text."""
    flat: dict[str, Any] = {}
    for key, value in keys.items():
        if isinstance(value, dict):
            flat |= _flatten(value, f"{prefix}{key}.")
        elif isinstance(value, list | tuple):
            names = f"{prefix}{key}" == "coefficients.positions"
            flat[f"{prefix}{key}"] = f"[{', '.join(value)}]" if names else _list_text(value)
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _list_text(values: Sequence[Any]) -> str:
    """Write a list as text. A mixture's parts, or blocks of predictors, become a sum of phrases."""
    if any(isinstance(value, dict) for value in values):
        return " + ".join(f"({_phrase(_flatten(value))})" for value in values)
    return str(list(values))


def _group_of(name: str) -> str:
    return name.partition(".")[0]
