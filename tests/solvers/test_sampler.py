from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from benchmarks.problems import paper_problem
from cens_sim import SolverError
from cens_sim.estimators import bayesian
from cens_sim.estimators.estimate import Data
from cens_sim.model.response import Response
from cens_sim.solvers.likelihood import spike_slab
from cens_sim.solvers.likelihood.spike_slab import Posterior, SpikeSlab
from tests.samples import fit, linear, terms


@pytest.mark.parametrize("degrees", [(), (1.5, 8.0)])
@pytest.mark.parametrize("binned", [False, True])
def test_the_posterior_of_one_column_matches_quadrature(degrees, binned, monkeypatch):
    monkeypatch.setattr(spike_slab, "SLAB_RANGE", (0.0, np.inf))
    rng = np.random.default_rng(4)
    x, weights = rng.standard_normal(14), np.array([1.0, 2] * 7)
    latent = 0.45 * x + rng.standard_t(3, 14)
    response = Response.at_limits(latent, -0.7, 1.2, weights)
    if binned:  # bins both narrow and wide beside σ, and no measured row
        edges = np.array([-np.inf, -2.5, -0.7, -0.5, 1.2, 4.0, np.inf])
        place = edges.searchsorted(latent)
        response = Response.between(edges[place - 1], edges[place], weights)
    sampler = SpikeSlab(x[:, None], response, False, degrees, np.ones(1, bool))
    sampler.sweeps = 60_000
    posterior = sampler.run(seed=0)

    x = x / sampler.x_size
    beta, variance = np.linspace(-3, 3, 121), np.geomspace(0.02, 40, 80)
    sigma = np.sqrt(variance)[:, None, None]
    z, low, high = (
        (y / sampler.y_size - beta[:, None] * x) / sigma
        for y in (response.values, response.low, response.high)
    )
    rows = [
        np.select(
            [response.below, response.above, response.interval],
            [noise.logcdf(z), noise.logsf(z), np.log(noise.cdf(high) - noise.cdf(low) + 1e-300)],
            noise.logpdf(z) - np.log(sigma),
        )
        for noise in [stats.t(df) for df in degrees] or [stats.norm]
    ]
    # With its gamma scale integrated out, the inverse gamma prior of σ² is a beta prime.
    prior = stats.betaprime(3, 1, scale=(0.1 if degrees else 0.01) / 6).logpdf(variance)
    prior += np.log(variance)
    joint = np.array(rows) @ weights + prior[:, None]  # by ν, σ and β
    joint = np.exp(joint - logsumexp(joint))
    # With τ² integrated out the slab is t with 2 degrees of freedom; π has a mean of 1 / 2.1.
    slab = joint * stats.t(2, scale=0.1**0.5).pdf(beta) * 0.05
    spike = joint[:, :, 60] * 1.1
    total = slab.sum() + spike.sum()
    assert posterior.inclusion[0] == pytest.approx(slab.sum() / total, abs=0.01)
    mean = (slab @ beta).sum() / total * sampler.y_size / sampler.x_size[0]
    assert posterior.coef[0] == pytest.approx(mean, abs=0.01)
    by_noise = (slab.sum(axis=2) + spike) / total
    assert_allclose(posterior.scale, by_noise @ sigma.ravel() * sampler.y_size, atol=0.03)
    if degrees:
        assert_allclose(posterior.degrees, by_noise.sum(axis=1), atol=0.02)


@pytest.mark.parametrize(
    ("low", "high"), [(-1, 1.4), (-3, 0.5), (0.2, 1.3), (1, 2), (-30.02, -30), (-np.inf, 1)]
)
def test_draws_between_two_bounds_are_truncated_normal(low, high, monkeypatch):
    monkeypatch.setattr(spike_slab, "uniform", lambda state: state.random())
    monkeypatch.setattr(spike_slab, "normal", lambda state: state.normal())
    monkeypatch.setattr(spike_slab, "normal_above", spike_slab.normal_above.py_func)
    rng = np.random.default_rng(0)
    draws = [spike_slab.normal_between.py_func(rng, low, high) for _ in range(3000)]
    assert stats.kstest(draws, stats.truncnorm(low, high).cdf).pvalue > 0.001


def test_the_series_for_the_cosine_is_exact_to_rounding():
    turns = np.linspace(0, 1, 1001)
    assert_allclose(
        spike_slab._cosine_of_turns.py_func(turns), np.cos(2 * np.pi * turns), atol=2e-15
    )


def test_a_chain_that_is_run_again_carries_on():
    X, y, c, _ = paper_problem(20, 10, 2, 2, 0)
    response, optional = Response.at_limits(y, c), np.ones(10, bool)
    twice, once = (SpikeSlab(X, response, True, (4.0,), optional) for _ in range(2))
    once.burn_in += once.sweeps
    twice.run(seed=1)
    assert_allclose(twice.run(seed=1).coef, once.run(seed=1).coef)


def test_t_select_shrugs_off_cauchy_noise_and_a_missing_value_code():
    data = linear(n=100, p=30, df=1, lower=-1.0)
    largest = data.response.low.argmax()
    data.response.low[largest] = data.response.high[largest] = 1e12
    result = fit("t-select", data)
    assert_allclose(terms(result), [0.5, 2, -1] + [0] * 28, atol=0.45)
    assert result.inclusion[:2].min() > 0.95
    assert result.inclusion[2:].mean() < 0.1
    assert result.t_noise[1] <= 1.5


@pytest.mark.parametrize("name", ["t-select", "Tobit-select"])
def test_the_samplers_take_two_limits_fractional_weights_and_a_quantile(name):
    data = linear(n=400, p=3, upper=2.5, quantile=0.25)
    rng, kept = np.random.default_rng(0), np.arange(400) < 300
    values = np.where(kept, data.response.values, rng.uniform(0, 2.5, 400))
    response = Response.at_limits(values, 0, 2.5, np.where(kept, 0.9, 1e-3))
    result = fit(name, replace(data, response=response))
    assert_allclose(terms(result), [0.5 - 0.674, 2, -1, 0], atol=0.25)


def test_a_dropped_columns_share_goes_to_the_kept_ones():
    X = np.array([[1.0, 2], [1, 2], [0, 1], [1, 0]])
    data = Data(X, Response.at_limits(np.arange(1.0, 5), weights=np.array([1.0, 1, 1, 6])))
    posterior = Posterior(np.array([1.0, 0.1]), np.array([1.0, 0.1]), 0.0, np.ones(1), np.ones(1))
    result = bayesian.projected_fit(data, posterior, np.array([True, False]), (4.0,))
    assert_allclose(result.coef, [1 + 0.1 * 4 / 8, 0])


def test_chains_that_disagree_are_reported():
    assert not fit("t-select", linear()).warnings
    X, y, c, _ = paper_problem(30, 100, 6, 50, 1)  # some chains find the six, and some never do
    (warning,) = fit("t-select", Data(X, Response.at_limits(y, c))).warnings
    assert warning.startswith("the chains disagree on whether to include x1, x2")


def test_weights_too_large_to_sample_are_refused_at_once():
    with pytest.raises(SolverError, match="80,000,000,000 rows"):
        fit("t-select", linear().weighted(np.full(80, 1e9)))
