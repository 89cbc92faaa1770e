"""Which settings vary in a study, and how a design reads in columns and in words."""

from collections.abc import Iterable, Sequence
from typing import Any

from cens_sim.simulation.design import GROUPS, Design, Sizes

LABELS = {"snr": "SNR"}


def flatten(keys: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested keys as dotted ones: censoring.sd."""
    flat: dict[str, Any] = {}
    for key, value in keys.items():
        flat |= (
            flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def setting_columns(designs: Sequence[Design]) -> dict[str, list[Any]]:
    """n, p, s, snr and every other setting that varies, each with its value in every design."""
    flat = [flatten(design.as_dict()) for design in designs]
    names = dict.fromkeys([*Sizes.model_fields, *(name for keys in flat for name in keys)])
    order = [*Sizes.model_fields, *GROUPS]
    columns = {
        name: [keys.get(name) for keys in flat]
        for name in sorted(names, key=lambda name: order.index(name.partition(".")[0]))
    }
    shown = {
        *Sizes.model_fields,
        *(name for name, values in columns.items() if len(set(values)) > 1),
    }
    if any(name.startswith("censoring.") for name in shown):
        shown.add("censoring.share")  # without it, shifted levels would be misread
    return {name: values for name, values in columns.items() if name in shown}


def display_columns(designs: Sequence[Design]) -> dict[str, list[Any]]:
    """As `setting_columns`, but a group whose keys come and go shares one column."""
    columns, shown = setting_columns(designs), {}
    for group in [*Sizes.model_fields, *GROUPS]:
        own = {name: values for name, values in columns.items() if name.partition(".")[0] == group}
        if len(own) > 1 and any(None in values for values in own.values()):
            rows = zip(*own.values(), strict=True)
            shown[group] = [_phrase(dict(zip(own, row, strict=True))) for row in rows]
        else:
            shown |= own
    return {LABELS.get(k, k): v for k, v in shown.items() if set(v) != {None}}


def setting_rows(designs: Sequence[Design]) -> tuple[list[str], list[list[str]]]:
    """The headers and rows with which every table of designs begins."""
    columns = {"Design": range(1, len(designs) + 1)} | display_columns(designs)
    return list(columns), [list(map(as_text, row)) for row in zip(*columns.values(), strict=True)]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def as_text(value: Any) -> str:
    return "–" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _phrase(keys: dict[str, Any]) -> str:
    parts = [
        value if isinstance(value, str) else f"{name.rpartition('.')[2]} {as_text(value)}"
        for name, value in keys.items()
        if value is not None
    ]
    return ", ".join(parts) or "–"


def in_words(designs: Sequence[Design]) -> dict[str, str]:
    """A phrase for each part of the model."""

    sizes = [
        f"{name} = {_either(map(str, sorted(getattr(d, name) for d in designs)), ' or ')}"
        for name in ("n", "p", "s")
    ]
    parts = {
        "Predictors": _predictors,
        "Coefficients": lambda d: _form(d.coefficients.as_dict()),
        "Noise": _noise,
        "Censoring levels": _censoring,
        "Penalty": _penalty,
    }
    words = {name: _either(map(describe, designs), "; or ") for name, describe in parts.items()}
    return {"Sizes": "; ".join(sizes)} | words


def _either(phrases: Iterable[str], joint: str, most: int = 12) -> str:
    distinct = list(dict.fromkeys(phrases))
    return joint.join(distinct[:most]) + f", and {len(distinct) - most} more" * (
        len(distinct) > most
    )


def _form(keys: dict[str, Any], *but: str) -> str:
    return _phrase({name: value for name, value in flatten(keys).items() if name not in but})


def _predictors(design: Design) -> str:
    correlation = design.predictors.correlation
    link = f"{correlation.kind} correlation {correlation.rho:g}" if correlation else "independent"
    return f"{design.predictors.NAME}, of unit variance, {link}"


def _noise(design: Design) -> str:
    snr = "" if design.snr is None else f", scaled to an SNR of {design.snr:g}"
    return _form(design.noise.as_dict()) + snr


def _censoring(design: Design) -> str:
    censoring = design.censoring
    words = _form(censoring.as_dict(), "share", "redraw_every")
    if censoring.share is not None:
        words += f", shifted to censor {100 * censoring.share:g}%"
    return words + (f", drawn once for every {censoring.block} replicates" * (censoring.block > 1))


def _penalty(design: Design) -> str:
    penalty = design.penalty
    lam = "the theorem's" if penalty.rule else as_text(penalty.value)
    if penalty.constant is not None:
        lam = f"{penalty.constant:g}·sqrt(log p / n)"
    return f"λ = {lam} beside the {'summed' if penalty.loss == 'sum' else 'mean'} loss"
