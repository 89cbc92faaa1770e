"""How a study words the options that a fit's warning or error mentions: as keys of its config."""

from typing import Any

from cens_sim.estimators.protocol import accepts
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.messages import Option

_KEYS = {"method": "method", "quantile": "quantile", "lam": "penalty.value"}


def as_keys(option: Option) -> str | None:
    """Spell options as a config would set them, or return None if no config can."""
    spelt = [_as_key(name, value) for name, value in option.values]
    return " and ".join(filter(None, spelt)) if all(spelt) else None


def _as_key(name: str, value: Any) -> str | None:
    is_estimators = any(accepts(estimator, name) for estimator in ESTIMATORS.values())
    key = f"options.{name}" if is_estimators else _KEYS.get(name)
    if key is None or (name == "lam" and isinstance(value, str)):
        return None
    if value is None:
        return f"`{key}`"
    group, _, key = key.rpartition(".")
    setting = f"{key}: {value:g}" if isinstance(value, float) else f"{key}: {value}"
    return f"`{group}: {{{setting}}}`" if group else f"`{setting}`"
