"""The selectors where the truth is known: no signal, a huge one, hard noise, and dependent rows.

python -m benchmarks.selection [--seed N] [null huge spread large hidden dependent]

Every method in a row sees the same data sets. Unless a row says otherwise the noise is standard
normal, and the response is censored at zero.
"""

import argparse
from dataclasses import replace

import numpy as np
from tabulate import tabulate

from cens_sim.estimators.estimate import Data
from cens_sim.estimators.fitting import estimate
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.model.response import Response

SELECTORS = ["t-select", "Tobit-select", "adaptive-CL"]
SLOPES = [1, -1, 0.5, 0.5]


def normal(rng, X):
    return rng.standard_normal(len(X))


def skewed(rng, X):
    return rng.exponential(size=len(X)) - np.log(2)


NOISES = {  # each has a median of zero in every row
    "normal": normal,
    "normal × exp(x1/2)": lambda rng, X: normal(rng, X) * np.exp(X[:, 0] / 2),
    "t₃ × exp(x6/2)": lambda rng, X: rng.standard_t(3, len(X)) * np.exp(X[:, 5] / 2),
    "normal × |x1|": lambda rng, X: normal(rng, X) * np.abs(X[:, 0]),
    "normal × 3 if x1·x2 > 0": lambda rng, X: normal(rng, X) * (1 + 2 * (X[:, 0] * X[:, 1] > 0)),
    "skewed": skewed,
    "skewed × (1 + x1²/2)": lambda rng, X: skewed(rng, X) * (1 + X[:, 0] ** 2 / 2),
    "lognormal × exp(x2/3)": lambda rng, X: np.expm1(normal(rng, X)) * np.exp(X[:, 1] / 3),
}


def draw(rng, n, p, slopes, noise=normal):
    X, truth = rng.standard_normal((n, p)), np.pad(np.array(slopes, float), (0, p - len(slopes)))
    return Data(X, Response.at_limits(X @ truth + noise(rng, X), 0.0), fit_intercept=True), truth


LIMITS = {
    "0": lambda rng, n: 0.0,
    "N(0, 4)": lambda rng, n: 2 * rng.standard_normal(n),
    "none": lambda rng, n: -np.inf,
}


def pure_noise(rng, n, p, limits):
    X = rng.standard_normal((n, p))
    return Data(X, Response.at_limits(normal(rng, X), limits(rng, n)), fit_intercept=True), None


def followed_up(rng, n, p, slopes):
    """A third of the rows are right-censored, and only their limits are known."""
    X, truth = rng.standard_normal((n, p)), np.pad(np.array(slopes, float), (0, p - len(slopes)))
    time, spread = X @ truth + normal(rng, X), np.hypot(np.linalg.norm(truth), 1)
    end = spread * (0.6 + normal(rng, X))
    response = Response.at_limits(time, upper=np.where(end < time, end, np.inf))
    return Data(X, replace(response, limits_known=False), fit_intercept=True), truth


def dependent_rows(rng, sizes, weighted):
    """x1 and x7 matter, and ten others do not. Clusters share x1 to x6 and half of the noise."""
    clusters = np.arange(len(sizes)).repeat(sizes)
    X, truth = rng.standard_normal((len(clusters), 12)), np.isin(np.arange(12), [0, 6]) * 1.0
    X[:, :6] = rng.standard_normal((len(sizes), 6))[clusters]
    noise = (rng.standard_normal(len(sizes))[clusters] + normal(rng, X)) / np.sqrt(2)
    response = replace(
        Response.at_limits(X @ truth + noise, 0.0),
        weights=np.exp(weighted * normal(rng, X)),
        sampling_weights=weighted,
        clusters=clusters if max(sizes) > 1 else None,
    )
    return Data(X, response, fit_intercept=True), truth


def fit(name, data):
    return estimate(ESTIMATORS[name], data, standardise=True)


def race(names, measure, count, seed, make, *arguments):
    """Each method's mean of `measure(fit, truth)` over `count` data sets."""
    samples = (make(np.random.default_rng([seed, k]), *arguments) for k in range(count))
    measures = [[measure(fit(name, data), truth) for name in names] for data, truth in samples]
    return list(np.mean(measures, axis=0))


def error(result, truth):
    return np.linalg.norm(result.coef - truth)


def null(seed, names=SELECTORS):
    def kept(result, _):
        return np.count_nonzero(result.coef)

    yield "Predictors kept from pure noise", "Limits", *names
    for n, p, count in ((100, 200, 20), (400, 100, 4), (5000, 20, 2), (1000, 3000, 1)):
        for label, limits in LIMITS.items():
            yield f"{n:,}×{p:,}", label, *race(names, kept, count, seed, pure_noise, n, p, limits)


def huge(seed, names=SELECTORS):
    yield "Share that keep both of 300·x1 + x2", *names
    for n, p, count in ((100, 5, 12), (100, 200, 8), (20_000, 5, 2)):
        both = race(names, lambda fit, _: fit.coef[:2].all(), count, seed, draw, n, p, [300, 1])
        yield f"{n:,}×{p}", *both


def errors(seed, n, p, count, noises):
    yield f"ℓ2 error at {n:,}×{p}", "t-select", "adaptive-CL", "Ratio"
    for noise in noises:
        ours, powells = race(SELECTORS[::2], error, count, seed, draw, n, p, SLOPES, NOISES[noise])
        yield noise, ours, powells, ours / powells


def spread(seed):
    return errors(seed, 2000, 20, 10, ["normal", "normal × exp(x1/2)", "skewed × (1 + x1²/2)"])


def large(seed):
    return errors(seed, 16_000, 10, 4, NOISES)


def hidden(seed):
    names = ["adaptive-CL", "Peng-Huang"]
    yield "ℓ2 error with unknown limits", *names, "Ratio"
    for label, slopes in (("±1", [1, -1] * 4), ("0.4 to 1.5", np.linspace(0.4, 1.5, 8))):
        ours, lassos = race(names, error, 4, seed, followed_up, 200, 500, slopes)
        yield f"200×500, 8 slopes of {label}", ours, lassos, ours / lassos


def dependent(seed, count=20):
    def claims(result, truth):
        sure = result.coef != 0 if result.inclusion is None else result.inclusion > 0.95
        return sure[truth == 0].any(), result.coef[truth != 0].all()

    yield "Share sure of an idle term / keeping both true ones", *SELECTORS
    for label, sizes, weighted in (
        ("40 clusters of 10", [10] * 40, False),
        ("One cluster of 200, and 40 of 5", [200] + [5] * 40, False),
        ("10 clusters of 40", [40] * 10, False),
        ("400 rows with lognormal weights", [1] * 400, True),
    ):
        shares = race(SELECTORS, claims, count, seed, dependent_rows, sizes, weighted)
        yield label, *("{:.2f} / {:.2f}".format(*pair) for pair in shares)


if __name__ == "__main__":
    tables = {f.__name__: f for f in (null, huge, spread, large, hidden, dependent)}
    parser = argparse.ArgumentParser()
    parser.add_argument("tables", nargs="*", default=tables)
    parser.add_argument("--seed", type=int, default=1)
    chosen = parser.parse_args()
    for name in chosen.tables:
        print(tabulate(tables[name](chosen.seed), "firstrow", "github", ".3g"), "\n", flush=True)
