"""The designs of Koenker (2008), Censored quantile regression redux, Tables 2 to 4."""

import numpy as np


def draw(rng, n, table):
    """A median line of 5 + x, censored from the right."""
    x = rng.uniform(0, 2, n)
    u, v = rng.standard_normal((2, n))
    spread = 0.09 + 0.3 * x**2 if table == 4 else 0.39
    c = 5.5 + 0.75 * x + 0.3 * v if table == 3 else np.full(n, 6.5)
    y = np.minimum(5 + x + spread * u, c)
    return {"X": x[:, None], "y": y, "c": c, "beta": [1.0], "intercept": 5.0, "side": "right"}
