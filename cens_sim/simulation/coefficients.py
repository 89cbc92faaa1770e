"""The s non-zero coefficients of β⁰, which come first and have random signs."""

import numpy as np
from numpy.random import Generator
from pydantic import Field

from cens_sim.model.arrays import Floats, Shape
from cens_sim.settings import Setting


class Coefficients(Setting):
    TAG = "pattern"

    size: float = Field(1.0, ge=1e-30, le=1e30)

    def profile(self, j: Floats) -> Floats:
        """|β⁰_j| / size, for j = 1 … s."""
        raise NotImplementedError

    def draw(self, rng: Generator, shape: Shape) -> Floats:
        signs = 2.0 * rng.integers(2, size=shape) - 1
        return self.size * signs * self.profile(np.arange(1.0, shape[-1] + 1))


class Signs(Coefficients):
    NAME = "signs"

    def profile(self, j: Floats) -> Floats:
        return np.ones_like(j)


class Decaying(Coefficients):
    NAME = "decaying"

    def profile(self, j: Floats) -> Floats:
        return 1 / j
