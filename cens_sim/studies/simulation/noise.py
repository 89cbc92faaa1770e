"""The noise ε of a simulated response: its distribution, its centre and its scale."""

from collections.abc import Iterable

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

    def describe(self, quantiles: Iterable[float] = ()) -> Sentences:
        """Say how the noise is drawn. Its shift q is left out if it is 0 at all of `quantiles`."""
        law, levels = self.distribution, [self.centre] if self.centre else list(quantiles)
        rounding = 1e-12 * (law.sigma or 1)
        is_shifted = not levels or any(abs(law.quantile(level)) > rounding for level in levels)
        scale = "κ" if self.scale is None else as_formula(self.scale, as_factor=True)
        factors = [*([] if scale == "1" else [scale]), *self._own_factors]

        def scaled(term: str) -> str:
            return " · ".join([*factors, f"({term})" if factors and " " in term else term])

        noise, shift = f"The noise is $ε = {scaled('e − q' if is_shifted else 'e')}$", ""
        if is_shifted:
            level = numeral(self.centre) if self.centre else "τ"
            noise, shift = f"{noise}, where $q$ is the ${level}$ quantile of $e$", " − q"
        sentences = [
            f"{noise}.",
            f"The variable $e$ is drawn from {law.describe()}, independently of $x$.",
        ]
        if self.centre:
            sentences.append(
                f"The $τ$ quantile of $y^*$ given $x$ is thus $α + x·β + {scaled(f'Q(τ){shift}')}$,"
                " where $Q$ is the quantile function of $e$."
            )
        if self.scale is None:
            sentences.append(
                "The factor $κ$ is set in each replicate so that the signal-to-noise ratio "
                "$‖max(Xβ, 0)‖_{2} / ‖ε‖_{2}$, over its $n$ rows, is exactly the design’s SNR."
            )
        return sentences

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
