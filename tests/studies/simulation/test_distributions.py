"""Distributions, wherever a config writes one, against SciPy's."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import brentq

from cens_sim.studies.config.load import load_study
from cens_sim.studies.simulation.distributions import Law
from cens_sim.studies.simulation.noise import Noise
from cens_sim.studies.simulation.sample import draw_sample
from tests.studies.simulation.helpers import (
    NOISES,
    NONE,
    config,
    errors,
    noise,
    paper_sample,
    sample,
)


@pytest.mark.parametrize("name", [*NOISES, "heteroscedastic"])
def test_noise_has_its_distribution_its_scale_and_median_zero(name):
    drawn = paper_sample(n=40_000, snr=None, noise=noise(name, scale=3), censoring=NONE)
    errors = (drawn.y - drawn.X @ drawn.beta) / 3
    assert abs(np.mean(errors > 0) - 0.5) < 0.01
    if name == "heteroscedastic":
        errors /= np.exp(drawn.X[:, 0] / 2 - 1 / 4)
    assert stats.kstest(errors, NOISES.get(name, stats.norm()).cdf).statistic < 0.01


@pytest.mark.parametrize("name", NOISES)
def test_the_excess_loss_is_the_integral_of_the_distribution_function(name):
    z = np.array([-7, -0.3, 0, 1e-3, 2])
    expected = [quad(lambda t: 2 * NOISES[name].cdf(t) - 1, 0, end)[0] for end in z]
    assert_allclose(
        Noise.from_dict(noise(name)).distribution.excess_loss(z, 0.5), expected, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ({"distribution": "normal", "mean": 1, "sd": 3}, stats.norm(1, 3)),
        ({"distribution": "uniform", "low": -1, "high": 3}, stats.uniform(-1, 4)),
    ],
)
def test_levels_have_their_distribution(keys, law):
    assert stats.kstest(paper_sample(n=40_000, censoring=keys).c, law.cdf).statistic < 0.01


@pytest.mark.parametrize("name", ["normal", "t", "laplace", "cauchy", "skewed", "heteroscedastic"])
@pytest.mark.parametrize("quantile", [0.2, 0.9])
def test_the_noise_has_the_designs_quantile_at_zero(name, quantile):
    noise = {"distribution": name, "scale": 2} | ({"df": 2} if name == "t" else {})
    drawn = sample(n=30_000, p=3, noise=noise, quantile=quantile, censoring="none")
    assert np.mean(drawn.y < drawn.X @ drawn.beta) == pytest.approx(quantile, abs=0.01)


def mixed_cdf(x):
    return 0.75 * stats.norm.cdf(x) + 0.25 * stats.expon.cdf(x, 1, 3)


MIXTURE = {
    "distribution": "mixture",
    "of": [{"distribution": "normal"}, {"distribution": "expon", "loc": 1, "scale": 3}],
    "weights": [0.75, 0.25],
}
CONTINUOUS = [
    ({"distribution": "truncnorm", "a": -2, "b": 1}, stats.truncnorm(-2, 1).cdf),
    ({"distribution": "gamma", "a": 2, "loc": 1, "scale": 3}, stats.gamma(2, 1, 3).cdf),
    ({"distribution": "uniform", "loc": 1, "scale": 2}, stats.uniform(1, 2).cdf),
    ({"distribution": "normal", "loc": 1, "scale": 3}, stats.norm(1, 3).cdf),
    ({"distribution": "normal", "mean": 1, "sd": 3}, stats.norm(1, 3).cdf),
    ({"distribution": "t", "df": 3, "scale": 2}, stats.t(3, 0, 2).cdf),
    ({"distribution": "skewed"}, NOISES["skewed"].cdf),
    (MIXTURE, mixed_cdf),
]


@pytest.mark.parametrize(("keys", "cdf"), CONTINUOUS)
def test_a_distribution_is_written_alike_under_every_key(keys, cdf):
    limits = sample(n=8000, censoring=keys).c
    predictors = sample(n=1500, predictors=keys).X.ravel()
    sizes = sample(n=1, p=8000, s=8000, coefficients={"size": keys, "signs": "positive"}).beta
    noise = errors(sample(n=8000, noise={"scale": 1} | keys, censoring="none", quantile=0.3))
    shift = brentq(lambda x: cdf(x) - 0.3, -20, 20)
    for values in limits, predictors, sizes, noise + shift:
        assert stats.kstest(values, cdf).statistic < 0.022  # exceeded by chance once in 1,000


@pytest.mark.parametrize(("keys", "cdf"), CONTINUOUS)
@pytest.mark.parametrize("tau", [0.2, 0.5])
def test_quantiles_and_the_excess_loss_follow_from_the_distribution_function(keys, cdf, tau):
    distribution, z = Law.from_dict(keys), np.array([-9, -0.4, -1e-4, 0, 1e-4, 0.7, 30])
    q = distribution.quantile(tau)
    assert cdf(q) == pytest.approx(tau)
    assert_allclose(distribution.cdf(z), cdf(z))
    assert_allclose(cdf(distribution.ppf(np.array([0.01, 0.9]))), [0.01, 0.9])
    grids = (np.linspace(q, q + end, 20_001) for end in z)
    expected = [np.trapezoid(2 * (cdf(grid) - tau), grid) for grid in grids]
    assert_allclose(distribution.excess_loss(z, tau), expected, rtol=0.01)


def test_a_mixture_may_have_atoms():
    zero, signs = {"distribution": "constant", "value": 0}, {"distribution": "rademacher"}
    distribution = Law.from_dict({"distribution": "mixture", "of": [zero, signs]})
    assert_allclose(distribution.ppf(np.array([0.2, 0.3, 0.7, 0.8])), [-1, 0, 0, 1], atol=1e-20)
    values = distribution.draw(np.random.default_rng(0), (100, 100))
    assert_allclose(np.unique(values, return_counts=True)[1] / 10_000, [0.25, 0.5, 0.25], atol=0.02)
    expected = [np.mean(np.abs([-1, 0, 0, 1] - z)) - 0.5 for z in np.array([0.5, -3])]
    assert_allclose(distribution.excess_loss(np.array([0.5, -3]), 0.5), expected, rtol=0.02)


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("{distribution: hypergeom, M: 20, n: 5, N: 12}", 3),
        ("{Distribution: Binom, N: 10, p: 0.2}", 2),
        ("{distribution: exponnorm, K: 1.5}", 1.5),
        ("{distribution: planck, lambda: 0.5}", 1 / math.expm1(0.5)),
        ("{distribution: truncnorm, a: 0, b: .inf}", math.sqrt(2 / math.pi)),
    ],
)
def test_scipys_parameters_are_found_however_scipy_spells_them(write, text, mean):
    study = load_study(write(f"n: 9000\np: 1\ns: 1\nsnr: 1\ncensoring: {text}"))
    assert draw_sample(study.designs[0], 0, 1).c.mean() == pytest.approx(mean, rel=0.05)


@pytest.mark.parametrize(
    ("keys", "bound"),
    [({}, math.sqrt(3)), ({"low": -4, "high": 1}, 4), ({"correlation": {"rho": 0.5}}, 2.5)],
)
def test_only_independent_uniform_predictors_have_a_known_bound(keys, bound):
    (design,) = load_study(config(predictors={"distribution": "uniform"} | keys)).designs
    assert design.predictors.bound(np.array([[0.5, -2.5]])) == pytest.approx(bound)
