"""The theorem's own constants: its λ, and claim 12, the censoring condition."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from cens_sim.model.arrays import Floats, inner
from cens_sim.paper.rules import Finding, Studies
from cens_sim.report.document import Table
from cens_sim.report.statistics import Estimated, mean_of
from cens_sim.simulation.design import Design
from cens_sim.simulation.penalty import theorem_penalty
from cens_sim.simulation.predictors import Predictors
from cens_sim.simulation.sample import draw_sample

CLAIMED = 1 / 4
DRAWS = 100_000
PAIRS = 40  # of β and β⁰, for each kind of (x, c)
PRECISION = 0.02  # of the least ratio, for a verdict

Levels = Callable[[Generator, Floats], Floats]
SYMMETRIC: dict[str, Levels] = {
    "c = 0": lambda rng, X: np.zeros(len(X)),
    "c normal, SD 2": lambda rng, X: rng.normal(0, 2, len(X)),
    "c = x₁ + noise": lambda rng, X: X[:, 0] + rng.uniform(-1, 1, len(X)),
}
ASYMMETRIC: dict[str, Levels] = {"c = 2 (not symmetric)": lambda rng, X: np.full(len(X), 2.0)}


def when_the_theorem_bites(design: Design) -> str:
    """From which n the theorem's λ lets CL leave zero, on a design with bounded predictors."""
    sample = draw_sample(replace(design, n=4 * DRAWS, p=design.s), seed=0, replicate=1)
    root_n_lam = theorem_penalty(1, design.p, design.predictors.BOUND)
    # The loss is 1-Lipschitz, so zero is optimal while λ ≥ mean|x_j|. It cannot be once λ is
    # below the loss's slope at zero.
    steepest = np.abs(sample.X).mean(axis=0).max()
    pull = np.abs((np.sign(sample.y) * (sample.c < 0)) @ sample.X).max() / len(sample.y)
    first, last = (f"{float(f'{(root_n_lam / size) ** 2:.2g}'):,.0f}" for size in (steepest, pull))
    return (
        f"The theorem's own λ is far larger: {root_n_lam:.0f}/√n at p = {design.p}. It forces β̂ = "
        f"0 whatever the responses until n is about {first}, where it falls to mean|x| = "
        f"{steepest:.2f}. On this design zero stays a local minimum until n is about {last}, where "
        f"λ falls to the loss's slope at zero, {pull:.2f}."
    )


def censoring_ratio(X: Floats, c: Floats, beta: Floats, truth: Floats) -> Estimated:
    """E(max(c, x·β) − max(c, x·β⁰))² / E(x·(β − β⁰))²."""
    u, v = inner(X, beta), inner(X, truth)
    above, below = np.square(np.maximum(c, u) - np.maximum(c, v)), np.square(u - v)
    ratio = float(above.mean() / below.mean())
    influence = mean_of((above - ratio * below) / below.mean(), block=1)
    return Estimated(ratio, influence.error, influence.df)


def _ratios(predictors: Predictors, levels: Levels) -> list[Estimated]:
    """At β = −β⁰, and then at random pairs of all sizes and angles."""
    rng = np.random.default_rng(12)
    X = predictors.draw(rng, (DRAWS, 5))
    c, pairs = levels(rng, X), [(-np.ones(5), np.ones(5))]
    for _ in range(PAIRS):
        truth, other = rng.standard_normal((2, 5)) * 10 ** rng.uniform(-1, 1, (2, 1))
        pairs.append((rng.uniform(-2, 2) * truth + other, truth))
    return [censoring_ratio(X, c, *pair) for pair in pairs]


def censoring_condition(_: Studies, symmetric: dict[str, Levels] = SYMMETRIC) -> Finding:
    cases = {
        (name, kind): _ratios(form(), levels)
        for name, form in Predictors.forms().items()
        for kind, levels in (symmetric | ASYMMETRIC).items()
    }
    judged = [ratio for (_, kind), ratios in cases.items() if kind in symmetric for ratio in ratios]
    level = 1 - 0.01 / len(judged)
    least, tight = min(judged, key=lambda ratio: ratio.value), judged[0]
    violated = any(ratio.value + ratio.margin(level) < CLAIMED for ratio in judged)
    precise = min(ratio.value - ratio.margin(level) for ratio in judged) > CLAIMED - PRECISION
    rows = [
        [*case, f"{ratios[0].value:.3f}", f"{min(ratio.value for ratio in ratios):.3f}"]
        for case, ratios in cases.items()
    ]
    return Finding(
        12,
        "The censoring condition holds with C₂ = 1/4 for symmetric (x, c)",
        "fails" if violated else "holds" if precise else "inconclusive",
        f"The least of {len(judged)} ratios is {least.value:.3f} ± {least.margin():.3f}. The tight "
        f"case β = −β⁰ at c = 0 gives {tight.value:.3f} ± {tight.margin():.3f}, so the constant "
        "cannot be improved.",
        "It fails if any ratio ‖f_β − f₀‖² / ‖x·(β − β⁰)‖² is below 1/4, at the 99% level over all "
        f"cases together, and holds if all are surely above {CLAIMED - PRECISION:g}.",
        [
            "It also has a short proof. Reflecting (x, c) turns a difference of maxima into one of "
            "minima; the two add up to x·(β − β⁰), so their mean square is at least a quarter of "
            "its square.",
            Table(
                f"Each from {DRAWS:,} draws. The cases that are not symmetric are a control.",
                ["Predictors", "Levels", "At β = −β⁰", f"Least of {PAIRS + 1} pairs"],
                rows,
                folded=True,
            ),
        ],
    )
