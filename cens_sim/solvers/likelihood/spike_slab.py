"""Which predictors belong in a Tobit model: a Gibbs sampler for a spike-and-slab prior.

    latent = Xβ + N(0, σ²),   β_j = 0 with probability 1 − π, and otherwise N(0, τ²)

π, τ and σ are sampled too, and so is the latent response of each censored row.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cens_sim.model.arrays import Flags, Floats
from cens_sim.solvers.compiled.jit import kernel, scalars, step
from cens_sim.solvers.compiled.vectors import add_multiple, aligned_empty, dot, padded

CHAINS = 4
SWEEPS = 4000  # in each chain, unless WORK allows fewer
FEWEST_SWEEPS = 200
WORK = 4e8  # cells of X visited in each chain
SLICE = 1e8  # and between returns to Python, where Ctrl-C is heard

# The priors, for y and columns of unit mean square.
NOISE_PRIOR = 0.01  # σ² ~ InverseGamma(1, NOISE_PRIOR / 2)
SLAB_PRIOR = 0.2  # τ² ~ InverseGamma(1, SLAB_PRIOR / 2)
SPARSITY_PRIOR = 0.1  # π ~ Beta(1, 1 + SPARSITY_PRIOR·p)

_new_state = scalars(
    random=np.uint64,
    variance=np.float64,  # σ²
    slab=np.float64,  # τ²
    log_odds=np.float64,  # of π
)


class Chain(NamedTuple):
    columns: Floats  # (p, n) of unit mean square; the last is the intercept, if there is one
    y: Floats  # (rows,) of unit mean square
    censored: Flags  # (rows,)
    latent: Floats  # (rows,)
    residual: Floats  # (n,) latent − Xβ
    coef: Floats  # (p,)
    inclusion: Floats  # (penalised,) sums of the conditional chance that β_j ≠ 0
    state: Any


def inclusion_probabilities(X: Floats, y: Floats, censored: Flags, fit_intercept: bool) -> Floats:
    """P(β_j ≠ 0 | data), of shape (p,). The draws are seeded."""
    rows, p = X.shape
    if fit_intercept:
        X, y = np.column_stack([X - X.mean(axis=0), np.ones(rows)]), y - y[~censored].mean()
    sizes = np.sqrt(np.square(X).mean(axis=0))
    columns = aligned_empty(X.shape[1], padded(rows))
    columns[:, :rows], columns[:, rows:] = X.T / np.where(sizes, sizes, np.inf)[:, None], 0.0
    y = np.maximum(y / (np.sqrt(np.square(y[~censored]).mean()) or 1.0), -1e6)
    cost = rows * (p + 100)  # of a sweep; a censored row's draw costs about 100 cells
    sweeps, at_once = int(np.clip(WORK / cost, FEWEST_SWEEPS, SWEEPS)), max(1, int(SLICE / cost))

    inclusion = np.zeros((CHAINS, p))
    for number, sums in enumerate(inclusion):
        state, residual = _new_state(), np.append(y, np.zeros(padded(rows) - rows))
        state.random, state.variance, state.slab, state.log_odds = number, 1.0, 1.0, -math.log(p)
        chain = Chain(columns, y, censored, y.copy(), residual, np.zeros(len(columns)), sums, state)
        for length in (sweeps // 4, sweeps):  # the first stretch is burn-in
            sums[:] = 0.0
            for done in range(0, length, at_once):
                sample(chain, min(at_once, length - done))
    return inclusion.mean(axis=0) / sweeps


@step
def _uniform(state: Any) -> float:
    """SplitMix64, on (0, 1). Numba's own generator is shared with the caller's code."""
    state.random += np.uint64(0x9E3779B97F4A7C15)
    z = state.random
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@step
def _normal(state: Any) -> float:
    return math.sqrt(-2 * math.log(_uniform(state))) * math.cos(2 * math.pi * _uniform(state))


@step
def _normal_above(state: Any, floor: float) -> float:
    """By plain rejection, or in the tail by Robert's exponential proposal."""
    rate = (floor + math.sqrt(floor**2 + 4)) / 2
    while True:
        if floor < 0:
            z = _normal(state)
            if z > floor:
                return z
        else:
            z = floor - math.log(_uniform(state)) / rate
            if not math.log(_uniform(state)) > -((z - rate) ** 2) / 2:
                return z


@step
def _gamma(state: Any, shape: float) -> float:
    """Marsaglia and Tsang's method, for a shape of 1 or more."""
    d = shape - 1 / 3
    while True:
        z = _normal(state)
        v = (1 + z / math.sqrt(9 * d)) ** 3
        if v > 0 and math.log(_uniform(state)) < z * z / 2 + d * (1 - v + math.log(v)):
            return d * v


@step
def _draw_coefficients(chain: Chain) -> None:
    """Each β_j given the rest: first whether it is zero, then its value."""
    state, rows, penalised = chain.state, len(chain.y), len(chain.inclusion)
    precision = rows / state.variance + 1 / state.slab
    base_odds = state.log_odds - math.log(state.slab * precision) / 2
    for j in range(len(chain.coef)):
        old, new = chain.coef[j], 0.0
        pull = dot(chain.columns[j], chain.residual) + rows * old
        if j < penalised:
            mean = pull / state.variance / precision
            chance = 1 / (1 + math.exp(-base_odds - precision * mean**2 / 2))
            chain.inclusion[j] += chance
            if _uniform(state) < chance:
                new = mean + _normal(state) / math.sqrt(precision)
        else:
            new = pull / rows + _normal(state) * math.sqrt(state.variance / rows)
        if new != old:
            chain.coef[j] = new
            add_multiple(chain.residual, old - new, chain.columns[j])


@step
def _draw_latent(chain: Chain) -> None:
    sigma = math.sqrt(chain.state.variance)
    for row in range(len(chain.y)):
        if chain.censored[row]:
            fitted = chain.latent[row] - chain.residual[row]
            chain.residual[row] = -sigma * _normal_above(
                chain.state, (fitted - chain.y[row]) / sigma
            )
            chain.latent[row] = fitted + chain.residual[row]


@step
def _draw_scales(chain: Chain) -> None:
    """σ², τ² and π from their conjugate conditionals."""
    state, rows, p = chain.state, len(chain.y), len(chain.inclusion)
    size, squares = 0, 0.0
    for j in range(p):
        size += chain.coef[j] != 0
        squares += chain.coef[j] ** 2
    misfit = dot(chain.residual, chain.residual) + NOISE_PRIOR
    state.variance = misfit / 2 / _gamma(state, rows / 2 + 1)
    state.slab = (squares + SLAB_PRIOR) / 2 / _gamma(state, size / 2 + 1)
    excluded = p - size + SPARSITY_PRIOR * p
    state.log_odds = math.log(_gamma(state, size + 1.0) / _gamma(state, excluded + 1))


@kernel
def sample(chain: Chain, sweeps: int) -> None:
    for _ in range(sweeps):
        _draw_coefficients(chain)
        _draw_latent(chain)
        _draw_scales(chain)
