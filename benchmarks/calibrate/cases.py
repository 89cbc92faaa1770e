"""The cases of the calibration: a cross of methods, options and kinds of data, and their data.

Methods and distributions come from the package's own tables, so a new one enters by itself. A new
option of `fit_data` needs one line in `OPTIONS`, and a test fails until it has that line.
"""

import itertools
import math
import zlib
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

from cens_sim.estimators.protocol import accepts
from cens_sim.estimators.quantile import Naive
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.model.distributions import DISTRIBUTIONS

RESAMPLES, BUDGET = 60, 3e6  # far fewer and less than the defaults, to save time
WITHIN_CLUSTER = 0.3  # the correlation of two errors in a cluster, on the normal scale
SPREAD = 0.3  # the slope of log σ in x, where it has one
SIGNALS = {"none": (0.0, 1.0), "weak": (0.3, 1.0), "300 σ": (3.0, 0.01)}  # x's slope, and σ

OPTIONS = {
    "none": {},
    "robust": {"robust": True},
    "scale": {"scale": "x"},
    "log": {"log": True},
    "no penalty": {"lam": 0},
    "upper quartile": {"quantile": 0.75},
    "far quantile": {"quantile": 0.99},
    "picked terms": {"targets": None},
    "unpenalised": {"unpenalised": "treated"},
    "clip": {"clip": True},
}
FACTORS = {
    "method": [name for name, method in ESTIMATORS.items() if not method.traits.needs_truth],
    "distribution": list(DISTRIBUTIONS),
    "option": list(OPTIONS),
    "censoring": ["left", "right", "two-sided", "interval", "current-status", "hidden", "none"],
    "share": [0.1, 0.35, 0.8, 0.99],
    "weights": ["none", "counts", "sampling"],
    "clusters": ["none", "balanced", "lopsided"],
    "predictors": ["normal", "skewed", "rare level", "many levels", "outlying cell", "huge code"],
    "signal": list(SIGNALS),
    "rows": [30, 200, 2000, 100_000],
}
PLAIN = {  # the values that make ordinary data and options
    "option": [
        name for name in OPTIONS if name not in ("upper quartile", "far quantile", "picked terms")
    ],
    "share": [0.1, 0.35],
    "clusters": ["none", "balanced"],
    "predictors": ["normal", "skewed"],
    "rows": [200, 2000],
}


@dataclass(frozen=True)
class Case:
    method: str
    distribution: str = "normal"  # of the true errors, which a likelihood is told
    option: str = "none"
    censoring: str = "left"
    share: float = 0.35
    weights: str = "none"
    clusters: str = "none"
    predictors: str = "normal"
    signal: str = "weak"
    rows: int = 200

    def __str__(self) -> str:
        return f"Case{astuple(self)}"

    @property
    def is_likelihood(self) -> bool:
        return accepts(ESTIMATORS[self.method], "distribution")

    @property
    def is_in_scope(self) -> bool:
        """False if the method is not meant for such data, or there is nothing to fit."""
        method, law = ESTIMATORS[self.method], DISTRIBUTIONS[self.distribution]
        traits, is_penalised = method.traits, method.takes_lam or method.traits.selects
        has_limits = self.censoring in ("left", "right", "two-sided")
        obstacles = (
            self.censoring == "interval" and not traits.takes_intervals,
            self.censoring == "two-sided" and not traits.takes_two_sides,
            self.censoring == "current-status" and not self.is_likelihood,
            self.censoring == "hidden" and method.traits.needs_limits,
            self.censoring != "none" and isinstance(method, Naive),
            self.censoring not in ("none", "interval") and self.rows * (1 - self.share) < 15,
            self.option == "scale" and not (traits.takes_scale and not law.fixed_scale),
            self.option == "log" and law.fixed_scale and self.signal == "300 σ",  # it overflows
            self.option == "robust" and not self.is_likelihood,
            self.option == "clip" and not has_limits,
            self.predictors == "huge code" and (not has_limits or self.option == "scale"),
            self.option in ("picked terms", "unpenalised") and not is_penalised,
            self.option == "no penalty" and not method.takes_lam,
            self.is_likelihood and method.takes_lam and not law.log_concave,
        )
        return not any(obstacles)

    @property
    def is_plain(self) -> bool:
        """True for ordinary data and options, which should seldom get a warning or a refusal."""
        return (
            self.is_in_scope
            and all(getattr(self, name) in values for name, values in PLAIN.items())
            and (self.weights != "sampling" or self.rows >= 2000)  # 200 would count as 74
            and (self.censoring != "current-status" or self.signal != "300 σ")  # which separates
        )

    @property
    def quantile(self) -> float:
        """The quantile that is fitted."""
        law = DISTRIBUTIONS[self.distribution]
        natural = float(law.cdf(np.zeros(1))[0].round(15)) if self.is_likelihood else 0.5
        return OPTIONS[self.option].get("quantile", natural)

    @property
    def slope(self) -> float:
        return SIGNALS[self.signal][0] / self.sigma_unit

    @property
    def sigma(self) -> float:
        return SIGNALS[self.signal][1] / self.sigma_unit

    @property
    def sigma_unit(self) -> float:
        """What the response is divided by: 1, or σ itself for errors whose scale is fixed."""
        return SIGNALS[self.signal][1] if DISTRIBUTIONS[self.distribution].fixed_scale else 1.0


def cross(seed: int, **narrowed: list) -> list[Case]:
    """Return cases in which every value of each factor meets every value of each other one.

    A pair meets in a case that is in scope if it can, since a refusal tests nothing else.
    """
    factors, rng = FACTORS | narrowed, np.random.default_rng([seed, 1])
    values = [[(name, value) for value in factors[name]] for name in factors]
    unmet = [pair for two in itertools.combinations(values, 2) for pair in itertools.product(*two)]
    waiting, cases = set(unmet), []

    def pairs(case: Case) -> set:
        return set(itertools.combinations(zip(factors, astuple(case), strict=True), 2))

    def with_pair(pair: tuple) -> Iterator[Case]:
        draws = rng.integers([len(own) for own in values], size=(200, len(values)))
        for draw in draws.tolist():
            yield Case(**dict([own[k] for own, k in zip(values, draw, strict=True)] + list(pair)))

    for pair in (unmet[k] for k in rng.permutation(len(unmet))):
        if pair in waiting:
            candidates = list(with_pair(pair))
            usable = [case for case in candidates if case.is_in_scope]
            if usable:
                case = max(usable, key=lambda one: (len(pairs(one) & waiting), one.rows < 1e4))
                waiting -= pairs(case)
            else:
                case = min(candidates, key=lambda one: abs(one.rows - 200))
            cases.append(case)
    return cases


@dataclass(frozen=True, eq=False)
class Sample:
    """One data set of a case, and the keywords that tell `fit_data` how to read and fit it."""

    frame: pd.DataFrame
    keywords: dict


def draw(case: Case, seed: int, replicate: int) -> Sample:
    """Draw one data set. Only x has an effect, and the intercept is 1."""
    rng = np.random.default_rng([seed, zlib.crc32(str(case).encode()), replicate])
    frame, latent = _latent(case, case.rows, rng)
    pilot = _pilot(case)
    frame, keywords = _censored(case, frame, latent, pilot, rng)
    if case.weights == "sampling":
        frame["weight"], keywords["sampling_weights"] = rng.lognormal(size=len(frame)), "weight"
    elif case.weights == "counts":
        frame = frame.value_counts(dropna=False, sort=False).rename("weight").reset_index()
        keywords["weights"] = "weight"
    if case.clusters != "none":
        keywords["cluster"] = "cluster"

    method = ESTIMATORS[case.method]
    cheap = {"resamples": RESAMPLES, "budget": BUDGET}
    method = method.with_options(**{k: v for k, v in cheap.items() if accepts(method, k)})
    terms = [name for name in ("x", "idle", "treated", "level") if name in frame]
    keywords |= {
        "formula": f"{'' if 'between' in keywords else 'y'} ~ {' + '.join(terms)}",
        "method": method,
        "distribution": case.distribution if case.is_likelihood else None,
        "targets": ["intercept", *terms],
        "intervals": True,
    }
    return Sample(frame, keywords | OPTIONS[case.option])


@cache
def _pilot(case: Case) -> np.ndarray:
    """Return many latent values, by which the limits are placed."""
    return _latent(case, 20_000, np.random.default_rng(0))[1]


def _latent(case: Case, n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    x, idle = rng.standard_normal((2, n))
    idle = 0.5 * x + math.sqrt(0.75) * idle
    if case.predictors == "skewed":
        x, idle = np.exp(x / 2) - 1, np.exp(idle)
    if case.weights == "counts":  # so that rows repeat
        x, idle = np.round(2 * x) / 2, idle.round()
    if case.predictors == "outlying cell":
        idle[0] = 100
    if case.predictors == "huge code":  # which puts its row far past the limit, if x matters
        x[0] = 1e10 if case.censoring == "right" else -1e10

    # A treatment is given to whole clusters, and the first ones get it. Lopsided, they are huge.
    count = n if case.clusters == "none" else max(n // 10 if n <= 2000 else 200, 10)
    cluster = np.arange(n) % count
    if case.clusters == "lopsided":
        sizes = 1 / np.arange(1, count + 1)
        cluster = rng.choice(count, n, p=sizes / sizes.sum())
    treated = cluster < rng.integers(1, 4) if case.predictors == "rare level" else cluster % 2 == 0
    frame = pd.DataFrame({"x": x, "idle": idle, "treated": treated.astype(int)})
    if case.predictors == "many levels":
        frame["level"] = [f"L{k:02}" for k in rng.permutation(n) % min(n // 5, 20)]
    normal = rng.standard_normal(n)
    if case.clusters != "none":
        shared = math.sqrt(WITHIN_CLUSTER) * rng.standard_normal(count)[cluster]
        frame["cluster"], normal = cluster, shared + math.sqrt(1 - WITHIN_CLUSTER) * normal

    grid, quantiles = _quantiles(case.distribution)
    errors = np.interp(logit(ndtr(normal)), grid, quantiles)
    errors -= DISTRIBUTIONS[case.distribution].quantile(case.quantile)
    sigma = case.sigma * (np.exp(SPREAD * x.clip(-50, 50)) if case.option == "scale" else 1)
    return frame, 1 + case.slope * x + sigma * errors


@cache
def _quantiles(distribution: str) -> tuple[np.ndarray, list[float]]:
    grid = np.linspace(-16, 16, 3201)  # of log-odds
    return grid, [DISTRIBUTIONS[distribution].quantile(chance) for chance in expit(grid)]


def _censored(case: Case, frame: pd.DataFrame, latent, pilot, rng) -> tuple[pd.DataFrame, dict]:
    """Add the response as a user's file would have it, and return the keywords that describe it."""
    n, share = len(latent), case.share
    shown = (lambda v: np.exp(np.clip(v, -700, 700))) if case.option == "log" else (lambda v: v)
    if case.censoring == "interval":
        width, is_rounded = 1.5 * case.sigma, rng.random(n) < share
        low = np.where(is_rounded, width * np.floor(latent / width), latent)
        bounds = {"low": shown(low), "high": shown(low + width * is_rounded)}
        return frame.assign(**bounds), {"between": "low,high"}
    if case.censoring in ("current-status", "hidden"):
        spread = np.subtract(*np.quantile(pilot, [0.84, 0.16])) / 2
        noise = spread * np.random.default_rng(1).standard_normal(len(pilot))
        limit = np.quantile(pilot - noise, 1 - share) + spread * rng.standard_normal(n)
        is_above = latent > limit
        if case.censoring == "hidden":
            y = shown(np.minimum(latent, limit))
            return frame.assign(y=y, event=(~is_above).astype(int)), {"event": "event"}
        low, high = (
            np.where(is_above, shown(limit), np.nan),
            np.where(is_above, np.nan, shown(limit)),
        )
        return frame.assign(low=low, high=high), {"between": "low,high"}

    shares = {
        "left": {"lower": share},
        "right": {"upper": 1 - share},
        "two-sided": {"lower": share / 2, "upper": 1 - share / 2},
        "none": {},
    }
    limits = {
        side: float(shown(np.quantile(pilot, at))) for side, at in shares[case.censoring].items()
    }
    y = shown(latent)
    if limits and case.option != "clip":
        y = np.clip(y, limits.get("lower"), limits.get("upper"))
    return frame.assign(y=y), limits
