"""The noise ε of a simulated response: its distribution, its centre and its scale."""

import numpy as np
from numpy.random import Generator
from pydantic import Field

from cens_sim.model.arrays import Floats, Shape
from cens_sim.studies.simulation.distributions import ClosedForm
from cens_sim.studies.simulation.groups import Group
from cens_sim.studies.simulation.notation import Sentences, numeral
from cens_sim.studies.simulation.row_functions import (
    Columns,
    NotNegativeOrExpression,
    as_formula,
    evaluate_expression,
)


class Noise(Group):
    """The noise's distribution, and how it is shifted and scaled.

    Attributes:
        scale: A number, an expression, or None for `snr` to set.
        centre: The quantile of the noise that is 0. By default it is the one that is estimated.
    """

    EXPRESSIONS = KEEP_CASE = ("scale",)

    scale: NotNegativeOrExpression | None = None
    centre: float | None = Field(None, gt=0, lt=1)

    @property
    def needs_a_scale(self) -> bool:
        """Whether the config names only a shape, such as `laplace`, and not the noise's size."""
        is_bare = self.distribution.as_dict().keys() <= {"distribution", "df"}
        return is_bare and isinstance(self.distribution, ClosedForm)

    def draw(self, rng: Generator, shape: Shape, tau: float) -> Floats:
        """Draw the unscaled noise, shifted so that its centre, or else its τ quantile, is zero."""
        return self.distribution.draw(rng, shape) - self.distribution.quantile(self.centre or tau)

    def quantile(self, tau: float) -> float:
        """Return the τ quantile of what `draw` gives for this τ."""
        if self.centre is None:
            return 0.0
        return self.distribution.quantile(tau) - self.distribution.quantile(self.centre)

    def linear_scale(self) -> tuple[float, dict[int, float]]:
        """Return a and γ, by position, such that `row_scales` is a + x·γ if it is linear at all."""
        columns = sorted(self.columns_read)
        corners = np.eye(len(columns) + 1)  # x = 0 first, and then each unit vector
        values = np.atleast_1d(self.row_scales(dict(zip(columns, corners[1:], strict=True))))
        return values.item(0), dict(zip(columns, (values[1:] - values[0]).tolist(), strict=True))

    def row_scales(self, x: Columns) -> Floats:
        """Return each row's factor of the noise's scale: a function of its predictors, or 1."""
        return evaluate_expression(self.scale if isinstance(self.scale, str) else 1.0, x)

    @property
    def sigma(self) -> float | None:
        """The noise's σ when `common_scale` is 1, or None if the rows do not share one."""
        own = None if self.columns_read else self.distribution.sigma
        return own and own * self.row_scales({}).item()

    @property
    def common_scale(self) -> float | None:
        """The noise's scale as a constant, or None if the config gives none.

        It is 1 if the scale is an expression in the predictors, since that is applied row by row.
        """
        return 1.0 if isinstance(self.scale, str) else self.scale

    def describe(self) -> Sentences:
        scale = "κ" if self.scale is None else as_formula(self.scale, as_factor=True)
        factors = [*([] if scale == "1" else [scale]), *self._own_factors]
        noise = " · ".join([*factors, "(e − q)"]) if factors else "e − q"
        centre = f"${numeral(self.centre)}$" if self.centre else "$τ$"
        sentences = [
            f"The noise is $ε = {noise}$, where $q$ is the {centre} quantile of $e$"
            + (", whatever $τ$ is." if self.centre else "."),
            f"The variable $e$ is drawn from {self.distribution.describe()}, independently of $x$.",
        ]
        if self.scale is None:
            sentences.append(
                "The factor $κ$ is set in each replicate so that the signal-to-noise ratio "
                "$‖max(Xβ, 0)‖_{2} / ‖ε‖_{2}$, over its $n$ rows, is exactly the design’s SNR."
            )
        return sentences

    def describe_truth(self) -> Sentences:
        """Say what the true coefficients of the τ quantile are."""
        if self.centre is None:
            return ["The true values are each replicate’s own $α$ and $β$."]
        return [
            "Where $q$ does not follow $τ$, write $ε$ as $(a + x·γ)(e − q)$. If $q(τ)$ is the "
            "$τ$ quantile of $e$, each replicate’s true intercept is then $α + a·(q(τ) − q)$, and "
            "its true coefficients are $β + γ·(q(τ) − q)$."
        ]

    @property
    def _own_factors(self) -> list[str]:
        return []


class Heteroscedastic(Noise):
    """Normal noise times exp(x₁/2 − 1/4), which has variance 1 overall if x₁ is standard normal."""

    NAME = "heteroscedastic"

    @property
    def columns_read(self) -> set[int]:
        return super().columns_read | {0}

    def row_scales(self, x: Columns) -> Floats:
        return super().row_scales(x) * np.exp(x[0] / 2 - 1 / 4)

    @property
    def _own_factors(self) -> list[str]:
        return ["exp(x_{1}/2 − 1/4)"]
