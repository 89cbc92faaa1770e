import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import norm

from benchmarks.problems import paper_problem
from cens_sim import lad_lasso, run_study
from cens_sim.estimators.bayesian import likely_columns
from cens_sim.estimators.estimate import Data
from cens_sim.estimators.fitting import estimate
from cens_sim.estimators.protocol import takes_design_lam
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.model.response import Response
from cens_sim.solvers.likelihood.spike_slab import Posterior
from tests import samples

REFUSING = ["Tobit", "Peng-Huang", "Three-step"]  # where the data cannot bear them
SELF_TUNING = [n for n, e in ESTIMATORS.items() if not takes_design_lam(e) and n not in REFUSING]


def fit(name, X, y, c, lam=None, **traits):
    data = Data(X, Response.at_limits(y, c), true_support=np.arange(X.shape[1]) < 3, **traits)
    return estimate(ESTIMATORS[name], data, lam)


@pytest.mark.parametrize("name", SELF_TUNING)
def test_self_tuning_estimators_scale_with_y(name):
    X, y, c, _ = paper_problem(40, 50, 3, 4, 0)
    coef = fit(name, X, y, c).coef
    assert coef.any()
    assert_allclose(fit(name, X, 1000 * y, 1000 * c).coef, 1000 * coef, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name not in REFUSING])
@pytest.mark.parametrize("uncensored", [0, 1, 2])
def test_almost_no_uncensored_row_still_gives_a_fit(name, uncensored):
    X, _, c, _ = paper_problem(12, 20, 3, 4, 0)
    y = c + (np.arange(12) < uncensored)
    result = fit(name, X, y, c, 0.1 if takes_design_lam(ESTIMATORS[name]) else None)
    assert np.isfinite(result.coef).all()
    if name == "RL" and not uncensored:
        assert (result.coef.any(), result.objective, result.status) == (False, 0, "optimal")


def test_rl_shares_a_summed_penalty_among_its_own_rows():
    X, y, c, lam = paper_problem(40, 50, 3, 4, 0)
    kept = y > c
    for summed, expected in ((True, lam * 40 / kept.sum()), (False, lam)):
        result = fit("RL", X, y, c, lam, summed_loss=summed)
        assert result.lam == pytest.approx(expected)
        assert_allclose(result.coef, lad_lasso(X[kept], y[kept], expected).coef, atol=1e-10)


def test_tobit_select_finds_a_clear_support_and_then_equals_the_oracle():
    X, y, c, _ = paper_problem(70, 100, 3, 8, 0)
    assert_allclose(fit("Tobit-select", X, y, c).coef, fit("oracle", X, y, c).coef)


@pytest.mark.filterwarnings("ignore:Tobit-select gave")
def test_our_estimators_are_far_ahead_of_cl_on_the_papers_designs():
    config = {
        "seed": 1,
        "replicates": 3,
        "estimators": ["CL", "adaptive-CL", "Tobit-select", "t-select"],
        "snr": [8, 2],
        "designs": [{"n": 70, "p": 100, "s": 5}, {"n": 40, "p": 50, "s": [5, 3]}],
    }
    summary = run_study(config, jobs=1).summary

    def relative(name, metric):
        means = [
            [row["mean"] for row in summary if (row["estimator"], row["metric"]) == (which, metric)]
            for which in (name, "CL")
        ]
        return np.exp(np.log(np.divide(*means)).mean())

    assert relative("adaptive-CL", "prediction_rmse") < 0.65
    assert relative("adaptive-CL", "estimation_l1") < 0.50
    for name in ("Tobit-select", "t-select"):
        assert relative(name, "prediction_rmse") < 0.50
        assert relative(name, "estimation_l1") < 0.30


@pytest.mark.parametrize("name", SELF_TUNING)
@pytest.mark.parametrize("size", [1e-8, 0])
def test_a_signal_that_is_tiny_beside_the_limits_is_still_fitted(name, size):
    X, _, c, _ = paper_problem(60, 5, 3, 4, 0)
    y = np.maximum(c, size * (X[:, 0] + 0.1 * np.random.default_rng(1).standard_normal(60)))
    assert fit(name, X, y, c).coef[0] == pytest.approx(size, rel=0.2, abs=1e-300)


@pytest.mark.parametrize(
    "name", ["CL", "CL-local", "adaptive-CL", "Three-step", "Tobit", "Tobit-lasso"]
)
@pytest.mark.parametrize("quantile", [0.2, 0.7])
def test_a_quantile_between_two_limits_is_recovered(name, quantile):
    data = samples.linear(n=1500, lower=-1.0, upper=3.0, quantile=quantile)
    result = samples.fit(name, data, 0.0 if name in ("CL", "CL-local") else None)
    assert_allclose(samples.terms(result), [0.5 + norm.ppf(quantile), 2, -1, 0, 0], atol=0.22)


@pytest.mark.parametrize("name", ["Tobit", "Tobit-select", "t-select"])
def test_a_quantile_is_honoured_with_no_intercept_too(name):
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 2, (300, 3))
    latent = X[:, 0] + rng.standard_normal(300) - norm.ppf(0.25)
    result = fit(name, X, np.maximum(latent, 1), 1.0, quantile=0.25)
    assert_allclose(samples.terms(result), [0, 1, 0, 0], atol=0.2)


def floored(X, latent):
    return Data(X, Response.at_limits(latent, 0.0), fit_intercept=True)


@pytest.mark.parametrize("name", ["CL-local", "adaptive-CL"])
def test_a_slope_is_found_when_most_rows_are_censored(name):
    found = 0
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((3000, 2))
        data = floored(X, -0.586 + 0.5 * X[:, 0] + rng.standard_normal(3000))
        found += 0.2 < samples.fit(name, data).coef[0] < 1.3
    assert found >= 4


@pytest.mark.parametrize("name", ["Tobit-select", "t-select"])
@pytest.mark.parametrize("seed", range(2))
def test_one_of_many_near_duplicates_stands_in_for_their_signal(name, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((100, 30))
    X[:, :25] = rng.standard_normal((100, 1)) + 0.02 * X[:, :25]
    result = samples.fit(name, floored(X, 2 * X[:, :25].mean(axis=1) + rng.standard_normal(100)))
    assert result.inclusion[:25].max() < 0.5
    assert result.coef[:25].sum() == pytest.approx(2, abs=0.5)


def test_stand_ins_are_added_only_for_a_clear_signal_of_a_likely_group():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 3)).repeat([1, 10, 10], axis=1) + 0.01 * rng.random((200, 21))

    def kept(inclusion, effects):
        coef = np.repeat(effects, [1, 10, 10]) / np.repeat([1, 10, 10], [1, 10, 10])
        posterior = Posterior(np.repeat(inclusion, [1, 10, 10]), coef, 0, np.ones(0), np.ones(1))
        data = floored(X, 5 + X @ coef + np.random.default_rng(1).standard_normal(200))
        return np.add.reduceat(
            likely_columns(data, posterior, 0.25), [0, 1, 11], dtype=int
        ).tolist()

    assert kept([1, 0.1, 0.1], [3, 2, 1]) == [1, 1, 1]
    assert kept([1, 0.1, 0.01], [3, 2, 1]) == [1, 1, 0]
    # A column costs log(200·21²) = 11.4 variances, which is an effect of about 0.24.
    assert kept([1, 0.1, 0.1], [3, 0.17, 0.32]) == [1, 0, 1]


def test_three_step_approaches_the_truth_where_tobit_does_not():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((20_000, 2))
    data = floored(X, X[:, 0] + np.exp(X[:, 0] / 2) * rng.standard_normal(20_000))
    assert_allclose(samples.terms(samples.fit("Three-step", data)), [0, 1, 0], atol=0.1)
    assert samples.fit("Tobit", data).coef[0] > 1.3


@pytest.mark.parametrize("quantile", [0.5, 0.75])
def test_three_step_follows_its_recipe(quantile):
    data = samples.linear(n=300, p=2, quantile=quantile)
    X, y, measured = data.design_matrix(), data.response.values, data.response.measured
    logit = minimize(lambda b: np.logaddexp(0, (1 - 2.0 * measured) * (X @ b)).sum(), np.zeros(3))
    margin = expit(X @ logit.x) - (1 - quantile)
    for trim in (0.1, 0.03):
        kept = margin >= np.quantile(margin[margin > 0], trim, method="inverted_cdf")
        step = lad_lasso(data.X[kept], y[kept], 0, quantile=quantile, fit_intercept=True)
        margin = step.intercept + data.X @ step.coef
    for sign, rows in ((1, data), (-1, samples.mirrored(data))):
        assert_allclose(sign * samples.terms(samples.fit("Three-step", rows)), samples.terms(step))


@pytest.mark.parametrize("quantile", [0.1, 0.5])
def test_adaptive_cls_unit_is_the_noise_in_the_gradient(quantile):
    # At the truth, each measured row adds x·2(τ − 1[noise < 0]) to the summed loss's gradient.
    rng, data = np.random.default_rng(0), samples.linear(n=400, p=50, quantile=quantile)
    rows = data.X[data.response.measured]
    gradients = 2 * (quantile - (rng.random((200, len(rows))) < quantile)) @ rows / 400
    expected = gradients.std() * np.sqrt(2 * np.log(50))
    assert samples.fit("adaptive-CL", data).lam == pytest.approx(1.1 * expected, rel=0.04)


@pytest.mark.parametrize("name", ["CL", "NL", "RL", "Peng-Huang", "Three-step", "Tobit"])
def test_a_model_with_only_an_intercept_is_fitted(name):
    data = Data(np.empty((5, 0)), Response.at_limits(np.arange(5.0), -1), fit_intercept=True)
    assert samples.fit(name, data).intercept == pytest.approx(2)
