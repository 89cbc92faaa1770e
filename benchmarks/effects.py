"""The CPU time that marginal effects add to a Tobit fit of 20 terms on 200,000 rows.

python -m benchmarks.effects
"""

import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.timing import timed
from cens_sim import fit_data
from cens_sim.regression.effects import marginal_effects

ROWS = 200_000


def numbers(count):
    return " + ".join(f"x{j}" for j in range(count))


FORMULAS = {
    "20 numbers": numbers(20),
    "16 numbers and 4 categories of 4 levels": f"{numbers(16)} + g0 + g1 + g2 + g3",
    "20 categories of 2 levels": " + ".join(f"b{j}" for j in range(20)),
    "with products, a log and a spline": (
        f"{numbers(12)} + g0 + g1 + x0:g0 + x1:x2 + I(x3^2) + g0:g1 + log(dose) + bs(x19, df=4)"
    ),
}


def seconds(frame, terms):
    """Return the time of one fit apart from its effects, and the time of those."""
    own = []

    def timed_effects(*arguments):
        own[:] = timed(marginal_effects, *arguments)
        return own[1]

    with patch("cens_sim.regression.fit.marginal_effects", timed_effects):
        whole, _ = timed(fit_data, frame, formula=f"y ~ {terms}", lower=0, progress=False)
    return whole - own[0], own[0]


def main():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((ROWS, 20))).add_prefix("x")
    frame["y"] = np.maximum(0, 0.2 * frame.sum(axis=1) + rng.standard_normal(ROWS))
    frame["dose"] = rng.lognormal(size=ROWS)
    for j in range(4):
        frame[f"g{j}"] = pd.Categorical.from_codes(rng.integers(4, size=ROWS), list("abcd"))
    for j in range(20):
        frame[f"b{j}"] = pd.Categorical.from_codes(rng.integers(2, size=ROWS), ["no", "yes"])

    for name, terms in FORMULAS.items():
        rest, effects = np.min([seconds(frame, terms) for _ in range(3)], axis=0)
        print(f"{name}: effects add {effects / rest:.0%} to {rest:.2f} s")


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
