"""A design: all the settings that decide how data are drawn and what is asked of the estimators.

The rule for λ is defined here. The predictors, the coefficients, the noise and the censoring have
modules of their own.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from cens_sim.settings import Setting
from cens_sim.studies.plugins.plugin import Plugin, as_json, digest
from cens_sim.studies.simulation.censoring import CensoringScheme
from cens_sim.studies.simulation.coefficients import Coefficients
from cens_sim.studies.simulation.noise import Noise
from cens_sim.studies.simulation.notation import Sentences, numeral, verbatim
from cens_sim.studies.simulation.predictors import FromFile, Matrix, Predictors
from cens_sim.studies.simulation.renamed import renamed_class
from cens_sim.wording import in_a_sentence

# What a design has for each group of settings that its config leaves out.
DEFAULTS: dict[str, Any] = {
    "censoring": {"distribution": "normal"},
    "noise": {"distribution": "normal"},
    "predictors": {"distribution": "normal"},
    "coefficients": {"pattern": "signs"},
    "penalty": {"constant": 8, "loss": "sum"},
}


@dataclass(frozen=True)
class Design:
    """One cell of a study's grid, with one value for each setting.

    Attributes:
        snr: The signal-to-noise ratio, or None if the noise has a scale of its own.
        repeat: How many earlier designs have all the same settings. Each gets other data.
        intercept: The true intercept, or None if estimators are to fit none.
        quantile: The quantile that estimators aim at, or None for the median.
        generator: A user's function that draws the data. With one, the only other settings that
            mean anything are n, p, the quantile and the penalty.
        rounding: The step to which the response and the limits are rounded, if they are.
        passes_quantile: Whether the generator is called with the keyword `quantile`.
    """

    n: int
    p: int
    s: int
    snr: float | None
    censoring: CensoringScheme
    noise: Noise
    predictors: Predictors
    coefficients: Coefficients
    penalty: "PenaltyRule"
    repeat: int = 0
    intercept: float | None = None
    quantile: float | None = None
    generator: Plugin | None = None
    rounding: float | None = None
    passes_quantile: bool = False

    @classmethod
    def from_dict(cls, keys: dict[str, Any]) -> Self:
        """Rebuild a design from what `as_record` returned."""
        values: dict[str, Any] = {"s": 0, "snr": None} | DEFAULTS | keys
        values |= {name: group.from_dict(values[name]) for name, group in GROUPS.items()}
        if sha256 := values.pop("predictors_sha256", None):
            values["predictors"] = values["predictors"].holding(Matrix(sha256))
        if "generator" in keys:
            values["generator"] = Plugin.from_dict(keys["generator"])
        return cls(**values)

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        """Return the settings as a config would give them."""
        settings = {name: getattr(self, name) for name in Numbers.model_fields}
        settings |= {name: getattr(self, name).as_dict(defaults=defaults) for name in GROUPS}
        if self.generator:
            settings = {name: settings[name] for name in ("n", "p", "quantile", "penalty")}
            options = _hashable(self.generator.json_options)
            settings["generator"] = {"function": self.generator.function, "options": options}
        return {name: value for name, value in settings.items() if value is not None}

    def as_record(self) -> dict[str, Any]:
        """Return the settings for a study's manifest, with hashes of the files that they name."""
        record = as_json(self.as_dict())
        if self.generator:
            record["generator"] = self.generator.as_dict()
        if self.passes_quantile:
            record["passes_quantile"] = True
        if isinstance(self.predictors, FromFile):
            record["predictors_sha256"] = self.predictors.matrix.sha256
        return record

    def describe(self, quantiles: Iterable[float] = ()) -> dict[str, Sentences]:
        """Say how the data are drawn, part by part. `Numbers` appear as their symbols.

        The text holds at each of `quantiles`, so that designs that differ only in τ can share it.
        """
        if self.generator:
            function, options = verbatim(self.generator.function), self.generator.json_options
            given = [verbatim(f"{key} = {value}") for key, value in options.items()]
            given = ["$n$", *given, *(["$τ$ as its quantile"] if self.passes_quantile else [])]
            return {
                "Generator": [
                    f"The function {function} draws the data, and gives their true coefficients.",
                    f"It is given {in_a_sentence(given)}.",
                ]
            }
        model = ["The latent response is $y^* = α + x·β + ε$."]
        if self.intercept is None:
            model.append("There is no intercept: $α = 0$, and the estimators fit none.")
        else:
            model.append("The estimators fit an intercept.")
        parts = {
            "Model": model,
            "Predictors": self.predictors.describe(),
            "Coefficients": self.coefficients.describe(),
            "Noise": self.noise.describe(quantiles),
            "Censoring": self.censoring.describe(),
        }
        if self.rounding:
            parts["Rounding"] = [
                "Where a design has a step $h$, rounding comes before censoring: $y^*$ and $c$ are "
                "each rounded to the nearest multiple of $h$. If they are then equal, the row "
                "counts as censored."
            ]
            if self.censoring.share and not self.censoring.is_calibrated:
                parts["Censoring"].append(
                    "The sample quantile is found before rounding, and is moved by $h/2$ towards "
                    "less censoring to allow for ties."
                )
        return parts

    @property
    def tau(self) -> float:
        """The quantile that estimators aim at."""
        return 0.5 if self.quantile is None else self.quantile

    @property
    def blocks(self) -> dict[str, int]:
        """How many successive replicates share a draw of the limits, and of the predictors."""
        if self.generator:
            return {}
        return {"levels": self.censoring.block, "predictors": self.predictors.redraw_every or 1}

    @property
    def block(self) -> int:
        """The size of the groups of successive replicates that share draws of X or the limits.

        Different groups are independent. It is 1 if every replicate is drawn afresh.
        """
        return math.lcm(*self.blocks.values())

    @cached_property
    def columns_read(self) -> list[int]:
        """The positions of the predictors on which the noise's scale or the limits depend."""
        return sorted(self.noise.columns_read | self.censoring.columns_read)

    @cached_property
    def data_key(self) -> str:
        """A hash of the settings that decide the data, which seeds their random numbers.

        It leaves out the penalty, whether the limits are hidden, and the quantile if the noise has
        a centre, so designs that differ only in those are compared on the same data. It also
        leaves out a generator's source code, so that a new comment there changes no data.
        """
        if self.generator:
            return digest(self.n, self.generator.name, self.generator.json_options, self.repeat)
        settings: dict[str, Any] = self.as_dict(defaults=False) | {"penalty": None}
        settings["censoring"].pop("hidden", None)
        settings["quantile"] = settings["noise"].pop("centre", self.tau)  # where the noise is 0
        if settings["quantile"] == 0.5:
            del settings["quantile"]
        if not self.rounding:
            settings.pop("rounding", None)
        if isinstance(self.predictors, FromFile):
            keys, numbers = settings["predictors"], self.predictors.matrix.sha256
            others = {key: keys[key] for key in keys if key not in ("distribution", "file")}
            settings["predictors"] = [numbers, others] if others else numbers
        return digest(settings, self.repeat)


def _hashable(value: Any) -> Any:
    """Turn the lists within a value into tuples, so that tables can group by it."""
    if isinstance(value, dict):
        return {key: _hashable(item) for key, item in value.items()}
    if isinstance(value, list):
        return tuple(str(item) if isinstance(item, dict) else _hashable(item) for item in value)
    return value


class Numbers(Setting):
    """The settings of a design that are single numbers, each with its range, symbol and meaning."""

    n: int = Field(1, ge=1, le=10**9, title="n", description="the number of rows")
    p: int = Field(1, ge=1, le=10**9, title="p", description="the number of predictors")
    s: int = Field(0, ge=0, le=10**9, title="s", description="the number of non-zero coefficients")
    snr: float = Field(1.0, ge=1e-30, le=1e30, title="SNR", description="the signal-to-noise ratio")
    intercept: float = Field(0.0, ge=-1e30, le=1e30, title="α", description="the intercept")
    quantile: float = Field(0.5, gt=0, lt=1, title="τ", description="the quantile to estimate")
    rounding: float = Field(0.0, ge=0, le=1e30, title="h", description="the step of the rounding")


class PenaltyRule(Setting):
    """How a design sets λ, and whether the penalty is added to the mean or the summed loss."""

    constant: float | None = Field(default=None, ge=0, le=1e30)
    value: float | None = Field(default=None, ge=0, le=1e30)
    rule: Literal["theorem"] | None = None
    loss: Literal["mean", "sum"] = "mean"

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if [self.constant, self.value, self.rule].count(None) != 2:
            raise ValueError("needs exactly one of constant, value and rule")
        return self

    def on_mean_loss(self, n: int, p: int, bound: float) -> float:
        """Return λ, scaled for a penalty that is added to the mean loss and not to the sum.

        `bound` is a bound on |x_ij|, which only the rule `theorem` uses.
        """
        if self.constant is not None:
            lam = self.constant * math.sqrt(math.log(p) / n)
        else:
            lam = theorem_penalty(n, p, bound) if self.value is None else self.value
        return lam / n if self.loss == "sum" else lam

    def describe(self) -> Sentences:
        if self.value == 0:
            return ["There is no penalty: $λ = 0$."]
        if self.constant is not None:
            lam = f"{numeral(self.constant)}·√{{log(p)/n}}$"
        elif self.value is not None:
            lam = f"{numeral(self.value)}$"
        else:
            lam = (
                "4K·(4√{2 log(2p)/n} + √{16 log(p)/n})$, the least that Müller and van de Geer’s "
                "theorem allows, where $K$ bounds the predictors’ absolute values"
            )
        added = f"The penalty $λ‖β‖_{{1}}$ is added to the {self.loss} of the rows’ losses."
        spared = "No intercept is penalised, and the predictors are not standardised."
        return [added, spared, f"The penalty’s strength is $λ = {lam}."]


def theorem_penalty(n: float, p: int, bound: float) -> float:
    """Return the least λ that Müller and van de Geer's theorem allows, if |x_ij| ≤ `bound`.

    In their notation it is 4·λ(t) at t = 2 log p.
    """
    t = 2 * math.log(p)
    return 4 * bound * (4 * math.sqrt(2 * math.log(2 * p) / n) + math.sqrt(8 * t / n))


# The class that holds each group of settings, by its key in a config.
GROUPS: dict[str, type[Setting]] = {
    "censoring": CensoringScheme,
    "noise": Noise,
    "predictors": Predictors,
    "coefficients": Coefficients,
    "penalty": PenaltyRule,
}


__getattr__ = renamed_class
