"""One replicate's data: y = max(c, Xβ⁰ + ε)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from cens_sim.model.arrays import Floats, inner
from cens_sim.simulation.design import Design, digest

PILOT_ROWS = 400_000  # these put an expected censored share within about 0.001
PILOT_CELLS = 20_000_000
CHUNK_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class Sample:
    design: Design
    seed: int
    replicate: int
    X: Floats
    y: Floats
    c: Floats
    beta: Floats
    noise_scale: float

    @property
    def lam(self) -> float:
        """The design's λ beside the mean loss."""
        design = self.design
        bound = design.predictors.bound(self.X) if design.penalty.rule else 0.0
        return design.penalty.on_mean_loss(design.n, design.p, bound)

    def stream(self, purpose: str) -> Generator:
        """Random numbers of this replicate's own, independent of its data."""
        return _stream(self.seed, self.design, purpose, self.replicate)


def _stream(seed: int, design: Design, purpose: str, number: int) -> Generator:
    return np.random.default_rng(int(digest(seed, design.data_key, purpose, number)[:32], 16))


def draw_sample(design: Design, seed: int, replicate: int) -> Sample:
    """The data of a replicate, counted from 1."""
    rng = _stream(seed, design, "data", replicate)
    X = design.predictors.draw(rng, (design.n, design.p))
    active, latent, scale = _draw_latent(design, rng, X)
    block = (replicate - 1) // design.censoring.block
    c = draw_levels(design, _stream(seed, design, "levels", block), design.n)
    beta = np.concatenate([active, np.zeros(design.p - design.s)])
    return Sample(design, seed, replicate, X, np.maximum(c, latent), c, beta, scale.item())


def draw_levels(design: Design, rng: Generator, count: int) -> Floats:
    levels = design.censoring.draw(rng, (count,))
    return levels if design.censoring.share is None else levels + _shift_to_share(design)


def _draw_latent(design: Design, rng: Generator, X: Floats) -> tuple[Floats, Floats, Floats]:
    """The active coefficients, Xβ⁰ + ε and the scale of ε, for one X or a stack of them."""
    active = design.coefficients.draw(rng, (*X.shape[:-2], design.s))
    signal = inner(X[..., : design.s], active)
    noise = design.noise.standard(rng, signal.shape) * design.noise.spread(X[..., 0])
    if design.snr is None:
        scale = np.array(design.noise.scale)
    else:  # the paper's SNR is ‖max(Xβ⁰, 0)‖ / ‖ε‖, and holds exactly in each replicate
        scale = _length(np.maximum(signal, 0)) / _length(noise) / design.snr
    return active, signal + scale * noise, scale


def _length(vectors: Floats) -> Floats:
    return np.sqrt(np.square(vectors).sum(axis=-1, keepdims=True))


@lru_cache(maxsize=256)
def _shift_to_share(design: Design) -> float:
    """The `share` quantile of Xβ⁰ + ε − c, from a pilot run that no study's seed affects."""
    assert design.censoring.share is not None
    rng, n, columns = _stream(0, design, "pilot", 0), design.n, max(design.s, 1)
    stack = max(1, min(PILOT_ROWS, CHUNK_CELLS // columns) // n)
    margins: list[Floats] = []
    while len(margins) * stack * n < min(PILOT_ROWS, PILOT_CELLS / columns):
        latent = _draw_latent(design, rng, design.predictors.draw(rng, (stack, n, columns)))[1]
        margins.append(latent - design.censoring.draw(rng, latent.shape))
    return float(np.quantile(margins, design.censoring.share))
