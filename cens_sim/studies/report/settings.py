"""The settings of a study's designs and estimators, as reports show them.

Tables and figures show the settings that vary as columns. The HTML report also describes the whole
study in words.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from cens_sim.render.document import Block
from cens_sim.render.table import PrintedColumn, PrintedTable
from cens_sim.studies.config.study import Study
from cens_sim.studies.simulation.design import GROUPS, Design
from cens_sim.wording import listed

SIZES = ("n", "p", "s", "snr")
NAMED_TEXTS = ("scale", "shift", "weights")  # text that a phrase does not explain without its key
LABELS = {"snr": "SNR"}
# Settings that a design leaves out when they have their default. Each comes with another key, by
# which the designs that have the setting are recognised, and with the default.
UNWRITTEN = {
    "quantile": ("n", 0.5),
    "censoring.side": ("censoring.distribution", "left"),
    "coefficients.signs": ("coefficients.size", "random"),
    "coefficients.positions": ("coefficients.size", "first"),
    "predictors.redraw_every": ("predictors.distribution", 1),
}

Columns = dict[str, list[Any]]  # each setting's value in every design
_Keys = dict[str, Any]  # some settings, nested as in a config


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
            flat[f"{prefix}{key}"] = _list_text(value)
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


def describe_study(study: Study) -> Iterator[Block]:
    """Yield the paragraphs and tables that say how data are drawn and what is fitted to them."""
    designs = [design.as_dict() for design in study.designs]
    if not any("generator" in keys for keys in designs):
        yield (
            "Each replicate has n rows of x·β⁰ + ε, censored at a limit c, with p predictors of "
            "which s matter. Every estimator sees the same data."
        )
    settings = all_settings(study.designs)
    sizes = {name: sorted(set(settings[name]) - {None}) for name in ("n", "p", "s")}
    rows = [("Sizes", "; ".join(f"{k} = {listed(v, 12, ' or ')}" for k, v in sizes.items() if v))]
    for part, (key, in_words) in _PARTS.items():
        if phrases := [in_words(keys) for keys in designs if key in keys]:
            rows.append((part, listed(phrases, 12, "; or ")))
    yield PrintedTable.of_rows("", ["Part", "Setting"], rows)
    estimators = [(e.name, e.summary, _options_text(e.options)) for e in study.estimators]
    yield PrintedTable.of_rows("", ["Estimator", "What it is", "Options"], estimators)
    for estimator in study.estimators:
        if not estimator.attainable:
            yield (
                f"{estimator.name} is told which predictors matter. Other estimators can still "
                "beat it, since it assumes normal noise."
            )


def _options_text(options: _Keys) -> str:
    return ", ".join(f"{key} = {setting_text(value)}" for key, value in _flatten(options).items())


def _phrase_without(keys: _Keys, *but: str) -> str:
    """Write a group of settings as a phrase, leaving out those named in `but`."""
    return _phrase({name: value for name, value in _flatten(keys).items() if name not in but})


def _redraw_text(group: _Keys) -> str:
    """Return a phrase like ", drawn once for every 30 replicates", for predictors or limits.

    `group` holds their settings. The phrase is empty if they are drawn afresh in each replicate.
    """
    every = group.get("redraw_every", 1)
    return f", drawn once for every {every:,} replicates" if every > 1 else ""


def _generator_text(keys: _Keys) -> str:
    generator = keys["generator"]
    return f"{generator['function']}({_options_text(generator.get('options', {}))})"


def _predictors_text(keys: _Keys) -> str:
    predictors = keys["predictors"]
    if "file" in predictors:
        return f"from {predictors['file']}"
    words = _phrase_without(predictors, "redraw_every", "correlation.kind", "correlation.rho")
    if "blocks" in predictors:
        return f"independent {words}{_redraw_text(predictors)}"
    correlation = predictors.get("correlation")
    link = "{kind} correlation {rho:g}".format(**correlation) if correlation else "independent"
    return f"{words}, {link}{_redraw_text(predictors)}"


def _noise_text(keys: _Keys) -> str:
    words = _phrase_without(keys["noise"])
    return f"{words}, scaled to an SNR of {keys['snr']:g}" if "snr" in keys else words


def _censoring_text(keys: _Keys) -> str:
    censoring = keys["censoring"]
    words = _phrase_without(censoring, "share", "redraw_every", "side")
    if censoring.get("share") is not None:
        how = "censoring" if censoring["distribution"] == "sample_quantile" else "shifted to censor"
        words += f", {how} {100 * censoring['share']:g}%"
    if censoring["distribution"] == "none":
        return words
    return f"{words}{_redraw_text(censoring)}, from the {censoring.get('side', 'left')}"


def _penalty_text(keys: _Keys) -> str:
    penalty = keys["penalty"]
    if penalty.get("value") == 0:
        return "none"
    lam = "the theorem's" if penalty.get("rule") else setting_text(penalty.get("value"))
    if penalty.get("constant") is not None:
        lam = f"{penalty['constant']:g}·sqrt(log p / n)"
    loss = "summed" if penalty["loss"] == "sum" else "mean"
    return f"λ‖β‖₁ is added to the {loss} loss, with λ = {lam}"


# The rows of the table that describes a study: each one's key in a design, and its wording.
_PARTS = {
    "Generator": ("generator", _generator_text),
    "Predictors": ("predictors", _predictors_text),
    "Intercept": ("intercept", lambda keys: setting_text(keys["intercept"])),
    "Coefficients": ("coefficients", lambda keys: _phrase_without(keys["coefficients"])),
    "Noise": ("noise", _noise_text),
    "Censoring limits": ("censoring", _censoring_text),
    "Rounding": ("rounding", lambda keys: f"to steps of {setting_text(keys['rounding'])}"),
    "Quantile": ("quantile", lambda keys: setting_text(keys["quantile"])),
    "Penalty": ("penalty", _penalty_text),
}
