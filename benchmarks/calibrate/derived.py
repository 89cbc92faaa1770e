"""How often the intervals of effects, predictions and σ cover, on correct models with 200 rows.

The true values come from SciPy's distributions and from quadrature, not from our own formulas.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.calibrate.tally import Job, Tally
from cens_sim import fit_data

ROWS, DATA_SETS = 200, 200
MISSES = "The 95% interval of an effect, a prediction or σ misses"
COVERS = "That interval covers, which it must not always do"
ERRORS = {
    "normal": stats.norm,
    "lognormal": stats.norm,
    "logistic": stats.logistic,
    "weibull": stats.gumbel_l,
    "t": stats.t(4),
}
NEW_ROW = pd.DataFrame({"x": [0.8], "g": ["b"]})


@dataclass(frozen=True)
class TrueModel:
    """A model with a product and a category. Its limits and threshold are on the fitted scale."""

    distribution: str
    lower: float = -np.inf
    upper: float = np.inf
    scale_slope: float = 0.0
    options: dict[str, object] = field(default_factory=dict)
    threshold = 1.0

    @property
    def is_log(self) -> bool:
        return self.distribution in ("lognormal", "weibull")

    def law(self, rows: pd.DataFrame):
        x, is_b = rows.x.to_numpy(), (rows.g == "b").to_numpy()
        centre = 0.2 + 0.7 * x + 0.6 * is_b - 0.4 * x * is_b
        return centre, 0.7 * np.exp(self.scale_slope * x)

    def recorded(self, latent):
        return np.clip(latent, self.lower, self.upper)

    def mean(self, rows: pd.DataFrame):
        """Return each row's mean of the recorded response, as an integral of its chances."""
        centre, sigma = self.law(rows)
        low, high = max(self.lower, -40), min(self.upper, 40)
        values = low + (high - low) * (np.arange(4000) + 0.5) / 4000
        above = ERRORS[self.distribution].sf((values[:, None] - centre) / sigma)
        return low + (high - low) * above.mean(axis=0)

    def predictions(self, rows: pd.DataFrame) -> dict[str, float]:
        errors, (centre, sigma) = ERRORS[self.distribution], self.law(rows)
        beyond = errors.cdf((self.lower - centre) / sigma) + errors.sf(
            (self.upper - centre) / sigma
        )
        true = {
            "latent_prediction": centre,
            "expected_response": self.mean(rows),
            "censoring_probability": beyond,
            "quantile_0.9": centre + sigma * errors.ppf(0.9),
            f"exceeds_{self.in_units(self.threshold):.12g}": errors.sf(
                (self.threshold - centre) / sigma
            ),
        }
        if self.is_log:
            growth = errors.expect(lambda z: np.exp(0.7 * z), lb=-40, ub=40)
            true["latent_mean_original"] = np.exp(centre) * growth
        return {name: values.mean() for name, values in true.items()}

    def in_units(self, values):
        return np.exp(values) if self.is_log else values

    def truths(self, rows: pd.DataFrame) -> dict[str, float]:
        def mean(**changed):
            return self.mean(rows.assign(**changed)).mean()

        true = {
            "effect of x": (mean(x=rows.x + 0.01) - mean(x=rows.x - 0.01)) / 0.02,
            "effect of g=b": mean(g="b") - mean(g="a"),
            "σ": 0.7,
            "hazard ratio of x": np.exp(-1.0),
        }
        true |= {f"a row's {name}": value for name, value in self.predictions(NEW_ROW).items()}
        return true | {f"average {name}": value for name, value in self.predictions(rows).items()}

    def intervals(self, rows: pd.DataFrame, rng) -> Iterator[tuple[str, float, float]]:
        """Draw a response for these rows, fit it, and yield each quantity's interval."""
        centre, sigma = self.law(rows)
        errors = ERRORS[self.distribution]
        shares = rng.random(len(rows))
        if "cluster" in self.options:  # a normal copula makes the rows of a cluster dependent
            normal = rng.standard_normal(len(rows))[rows.site] + rng.standard_normal(len(rows))
            shares = stats.norm.cdf(normal / np.sqrt(2))
        frame = rows.assign(y=self.in_units(self.recorded(centre + sigma * errors.ppf(shares))))
        limits = {"lower": self.lower, "upper": self.upper}
        limits = {side: self.in_units(at) for side, at in limits.items() if np.isfinite(at)}
        model = fit_data(
            frame,
            formula="y ~ x * g",
            distribution=self.distribution,
            scale="x" if self.scale_slope else None,
            progress=False,
            **limits | self.options,
        )
        found = {f"effect of {name}": row for name, row in model.marginal_effect_intervals.items()}
        found |= {"σ": model.sigma_interval} if model.sigma_interval else {}
        found |= {"hazard ratio of x": model.hazard_ratios["x"]} if model.hazard_ratios else {}
        yield from ((name, row.low, row.high) for name, row in found.items())
        asked = {"intervals": True, "quantiles": 0.9, "exceeds": self.in_units(self.threshold)}
        for kind, new, average in (("a row's", NEW_ROW, False), ("average", rows, True)):
            row = model.predict(new, average=average, **asked).iloc[0]
            for name in (name.removesuffix("_low") for name in row.index if name.endswith("_low")):
                yield f"{kind} {name}", row[f"{name}_low"], row[f"{name}_high"]


MODELS = [
    TrueModel("normal", lower=0),
    TrueModel("normal", lower=1, options={"robust": True}),
    TrueModel("logistic", lower=-0.5, upper=1.5, scale_slope=0.3),
    TrueModel("lognormal", lower=0.3),
    TrueModel("weibull", upper=0.7),
    TrueModel("t", upper=1.2),
    TrueModel("normal", lower=0, options={"cluster": "site"}),
]


def coverage(model: TrueModel, seed: list[int], data_sets: int) -> Iterator[Tally]:
    rng = np.random.default_rng(seed)
    columns = {"x": rng.standard_normal(ROWS), "g": rng.choice(["a", "b"], ROWS)}
    rows = pd.DataFrame(columns).assign(site=np.arange(ROWS) // 4)
    true, covered = model.truths(rows), defaultdict(list)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for _ in range(data_sets):
            for name, low, high in model.intervals(rows, rng):
                if name in true:
                    covered[name].append(low <= true[name] <= high)
    for name, results in covered.items():
        case = f"{name}, in {model} with seed {seed}"
        yield Tally(MISSES, case, len(results) - sum(results), len(results), 0.07)
        yield Tally(COVERS, case, sum(results), len(results), 0.97)


def jobs(seed: int, effort: float) -> Iterator[Job]:
    for number, model in enumerate(MODELS):
        yield partial(coverage, model, [seed, number], max(2, round(DATA_SETS * effort)))
