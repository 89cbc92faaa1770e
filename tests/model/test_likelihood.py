"""Each distribution's likelihood, against SciPy's distributions and numerical derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from cens_sim.errors import InputError
from cens_sim.model.distributions import find_distribution
from cens_sim.model.likelihood import Latent, RowLikelihood
from cens_sim.model.response import Response

SCIPY = {
    "normal": stats.norm,
    "logistic": stats.logistic,
    "extreme": stats.gumbel_l,
    "t": stats.t(4),
    "t:2.5": stats.t(2.5),
}
every_law = pytest.mark.parametrize("name", SCIPY)


def log_likelihood(name, low, high):
    response = Response.between(np.array(low, float), np.array(high, float))
    return -RowLikelihood(find_distribution(name), response)(response.values, 0.0).value


@every_law
def test_densities_tails_and_quantiles_are_scipys(name):
    z, law, peer = np.array([-40.0, -9, -1, 0, 0.5, 3, 40]), find_distribution(name), SCIPY[name]
    unbounded = np.full(7, np.inf)
    assert_allclose(log_likelihood(name, z, z), peer.logpdf(z), rtol=1e-12)
    assert_allclose(log_likelihood(name, -unbounded, z), peer.logcdf(z), rtol=1e-11, atol=1e-14)
    assert_allclose(log_likelihood(name, z, unbounded), peer.logsf(z), rtol=1e-11, atol=1e-14)
    assert_allclose([law.quantile(0.1), law.mean], [peer.ppf(0.1), peer.mean()], atol=1e-9)
    assert_allclose(law.cdf(z), peer.cdf(z))
    assert law.name == name


@every_law
@pytest.mark.parametrize("width", [1e-13, 1e-7, 1e-3, 0.09, 0.3, 5])
def test_an_interval_is_accurate_however_narrow_and_far(name, width):
    far = 5 if name == "extreme" else 40
    low = np.array([-40.0, -3, -0.01, 1, far])
    high, peer, expected = low + width, SCIPY[name], []
    for a, b in zip(low, high, strict=True):
        peak = peer.logpdf([a, b]).max()
        share = integrate.fixed_quad(
            lambda t: np.exp(peer.logpdf(a + t * (b - a)) - peak),  # noqa: B023
            *(0, 1),
            n=300,
        )[0]
        expected.append(peak + np.log(share * (b - a)))
    assert_allclose(log_likelihood(name, low, high), expected, rtol=1e-9)


@every_law
@pytest.mark.parametrize(
    "bounds", [(0, 0), (-np.inf, 0), (0, np.inf), (0, 1e-9), (0, 0.01), (0, 0.5), (0, 4)]
)
def test_the_derivatives_are_those_of_the_loss(name, bounds):
    z, step = np.array([-40.0, -5, -0.3, 0.2, 2, 40]), 1e-5
    response = Response.between(*np.outer(bounds, np.ones(6)))
    loss = RowLikelihood(find_distribution(name), response)
    at, u = loss(z, 0.3), 0.3
    in_z = (np.array(loss(z + step, u)) - loss(z - step, u)) / (2 * step)
    in_u = (np.array(loss(z, u + step)) - loss(z, u - step)) / (2 * step)
    found, expected = [at.z, at.zz, at.zu, at.u, at.uu], [*in_z[[0, 1, 3]], *in_u[[0, 3]]]
    rounding = 1e-8 * (1 + np.abs(at.value))
    assert_allclose(found / rounding, expected / rounding, rtol=1e-5, atol=30)


def test_the_normal_tail_keeps_its_curvature_far_out():
    tail = find_distribution("normal").lower_tail(np.array([-1e8, -1e4, -500.0]))
    assert_allclose(tail.slope, [-1e8, -1e4 - 1e-4, -500 - 1 / 500], rtol=1e-10)
    assert_allclose(tail.curvature, [1, 1 - 1e-8, 1 - 4e-6], rtol=1e-9)


@every_law
@pytest.mark.parametrize("limits", [(0, np.inf), (-np.inf, 1), (-1, 2), (-1e99, np.inf)])
def test_expectations_match_integration(name, limits):
    centre, peer = np.array([-3.0, 0.5, 4]), SCIPY[name]
    law = Latent(find_distribution(name), centre, 1.5, 0.3)
    grid = peer.ppf((np.arange(20_000) + 0.5) / 20_000)
    draws = centre[:, None] + 1.5 * (grid - peer.ppf(0.3))
    recorded, expected = np.clip(draws, *limits), law.expected_response(*limits)
    assert_allclose(expected, recorded.mean(axis=1), atol=2e-3 if "t" in name[0] else 1e-4)
    assert_allclose(law.censoring_chance(*limits), (recorded != draws).mean(axis=1), atol=1e-4)
    assert_allclose(law.quantile_at(0.9), np.quantile(draws, 0.9, axis=1), atol=1e-3)
    shifted = Latent(law.distribution, centre + 1e-6, 1.5, 0.3).expected_response(*limits)
    assert_allclose(1 - law.censoring_chance(*limits), (shifted - expected) / 1e-6, atol=1e-5)


def test_the_mean_after_a_log_is_that_of_the_named_distribution():
    for name, peer in (
        ("normal", stats.lognorm(0.4)),
        ("logistic", stats.fisk(2.5)),
        ("extreme", stats.weibull_min(2.5)),
    ):
        law = Latent(find_distribution(name), np.log([3 * peer.median()]), 0.4)
        assert_allclose(law.expected_exp(), 3 * peer.mean())
    assert Latent(find_distribution("t"), np.zeros(1), 0.4).expected_exp() == np.inf
    assert np.isnan(Latent(find_distribution("t:1"), np.zeros(1), 1.0).expected_response(0.0))


@every_law
def test_residuals_are_standard_normal_under_heavy_censoring(name):
    latent = 2 * SCIPY[name].rvs(size=4000, random_state=1)
    low, high = np.where(latent < 1, -np.inf, np.floor(latent)), np.maximum(np.ceil(latent), 1)
    law = Latent(find_distribution(name), np.zeros(4000), 2.0, SCIPY[name].cdf(0))
    assert stats.kstest(law.residuals(Response.between(low, high)), "norm").pvalue > 0.01


def test_a_measured_rows_residual_is_exact_far_into_either_tail():
    z = np.array([-40.0, -1, 0, 2, 40])
    law = Latent(find_distribution("normal"), np.zeros(5), 1.0)
    assert_allclose(law.residuals(Response.at_limits(z)), z, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("normall", "did you mean 'normal'"),
        ("t:0", "degrees"),
        ("t:x", "degrees"),
        ("normal:2", ""),
    ],
)
def test_a_bad_name_is_refused(name, message):
    with pytest.raises(InputError, match=message or "unknown"):
        find_distribution(name)


@pytest.mark.parametrize("seed", range(2))
def test_the_draws_for_residuals_do_not_echo_a_users_data_of_the_same_seed(seed):
    x = np.random.default_rng(seed).uniform(size=1000)
    law = Latent(find_distribution("normal"), np.zeros(1000), 1.0)
    residuals = law.residuals(Response.at_limits(np.zeros(1000), 0.0), seed)
    assert abs(np.corrcoef(x, residuals)[0, 1]) < 0.1
