from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from cens_sim.estimators.estimate import Data
from cens_sim.estimators.fitting import coefficient_path
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.model.response import Response
from tests.samples import fit, linear, mirrored, terms, tied

TUNED = ["CL", "CL-cv", "NL", "RL", "Peng-Huang", "adaptive-CL", "Tobit-lasso", "Tobit-SCAD"]
SAMPLED = ["Tobit-select", "t-select"]


@pytest.mark.parametrize("seed", range(3))
def test_tobit_lasso_stays_tame_on_wide_and_heavily_censored_data(seed):
    data = linear(n=1060, p=200, seed=seed, lower=2.0, df=3)
    train, test = data.rows(np.arange(60)), data.rows(np.arange(60, 1060))

    def held_out_loss(result):
        noise, y = norm(result.latent(test.X), result.sigma), test.response.values
        return -np.where(test.response.below, noise.logcdf(y), noise.logpdf(y)).mean()

    result = fit("Tobit-lasso", train)
    assert held_out_loss(result) < held_out_loss(fit("Tobit-lasso", train, 1e9)) + 0.05


@pytest.mark.parametrize("name", TUNED + SAMPLED)
def test_a_tuned_fit_ignores_order_units_side_and_how_repeats_are_written(name):
    rng, data = np.random.default_rng(1), replace(tied(n=50), quantile=0.75)
    counts = rng.integers(0, 3, 50)
    repeated = data.rows(rng.permutation(np.arange(50).repeat(counts)))
    expected = fit(name, repeated)
    assert expected.coef.any()

    weighted = replace(data, response=replace(data.response, weights=counts.astype(float)))
    assert_array_equal(terms(fit(name, weighted)), terms(expected))
    assert_allclose(terms(fit(name, mirrored(repeated))), -terms(expected), atol=1e-7)

    units = np.array([1000, 0.01, 3, 7])
    response = Response.at_limits(5 * repeated.response.values - 32, -32)
    rescaled = fit(name, replace(repeated, X=repeated.X * units + 11, response=response))
    assert_allclose(rescaled.coef * units / 5, expected.coef, atol=1e-6)


def test_sorting_affairs_changes_nothing(public_data):
    table = np.genfromtxt(public_data("affairs.csv"), delimiter=",", names=True)
    names = ["age", "yearsmarried", "religiousness", "education", "occupation", "rating"]
    X = np.column_stack([table[name] for name in names])
    data = Data(X, Response.at_limits(table["affairs"], 0.0), fit_intercept=True)
    shuffled = data.rows(X[:, 0].argsort())
    assert_array_equal(terms(fit("Tobit-lasso", data)), terms(fit("Tobit-lasso", shuffled)))


LASSOS = ["CL", "CL-local", "NL", "RL", "Peng-Huang", "Tobit-lasso", "Tobit-SCAD"]


@pytest.mark.parametrize("name", LASSOS)
def test_under_a_huge_penalty_the_unpenalised_columns_are_fitted_alone(name):
    data = linear(names=("a", "b", "c", "d"), unpenalised=frozenset("bd"))
    alone = fit(name, data.columns([1, 3]), 0.0)
    result = fit(name, data, 100.0)
    assert result.lam == 100
    assert_allclose(terms(result), np.insert(terms(alone), [1, 2], 0), atol=1e-7)


@pytest.mark.parametrize("name", ["CL-local", "Peng-Huang", "Tobit-lasso"])
def test_every_fit_of_a_path_spares_the_unpenalised_column(name):
    data = linear(p=6, unpenalised=frozenset(["x5"]))
    coefs = coefficient_path(ESTIMATORS[name], data, fit(name, data))[1]
    assert coefs[:, 4].all()
    assert not coefs[0, [2, 3, 5]].any()


def test_an_unpenalised_group_that_is_wholly_censored_is_not_called_optimal():
    data = linear(unpenalised=frozenset(["x3"]))
    data.X[:, 2] = data.response.below & (np.arange(80) < 40)
    result = fit("Tobit-lasso", data, 0.05)
    assert result.status == "local"
    assert (result.warnings[0].code, result.warnings[0].terms) == ("no-maximum", ("x3",))


@pytest.mark.parametrize("name", ["Tobit-lasso", "Tobit-SCAD"])
@pytest.mark.parametrize("huge", [300, 10_000])
def test_a_coefficient_of_one_sigma_is_kept_beside_a_huge_one(name, huge):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 5))
    response = Response.at_limits(huge * X[:, 0] + X[:, 1] + rng.standard_normal(100), 0.0)
    data = Data(X, response, fit_intercept=True)
    result, oracle = fit(name, data), fit("Tobit", data.columns([0, 1]))
    assert_allclose([*result.coef[:2], result.sigma], [*oracle.coef, oracle.sigma], atol=0.2)


def test_scad_keeps_under_one_predictor_of_pure_noise():
    kept = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X, response = rng.standard_normal((200, 15)), Response.at_limits(rng.normal(size=200), 0.0)
        kept.append(np.count_nonzero(fit("Tobit-SCAD", Data(X, response, fit_intercept=True)).coef))
    assert np.mean(kept) < 1
