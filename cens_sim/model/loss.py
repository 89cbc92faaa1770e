"""The quantile loss, with and without limits."""

import numpy as np

from cens_sim.model.arrays import Floats
from cens_sim.model.response import Response


def quantile_loss(residual: Floats, quantile: float) -> Floats:
    """2·ρ_τ(residual), which at the median is |residual|."""
    return 2 * np.maximum(quantile * residual, (quantile - 1) * residual)


def powell_loss(response: Response, latent: Floats, quantile: float) -> Floats:
    """Each row's 2·ρ_τ(y − clip(latent)), before weighting."""
    return quantile_loss(response.values - response.clip(latent), quantile)
