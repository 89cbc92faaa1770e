"""What a fit says when the data do not identify it, or contradict what it assumes."""

from dataclasses import replace

import numpy as np
import pytest

from cens_sim.estimators.estimate import Data
from cens_sim.estimators.identification import quantile_is_hidden
from cens_sim.model.response import Response
from tests.samples import fit, linear, mirrored, with_response


def floored(X, latent, limit=0.0):
    return Data(X, Response.at_limits(latent, limit), fit_intercept=True)


def warnings(name, data, lam=None, **options):
    return " ".join(fit(name, data, lam, diagnose=True, **options).warnings)


def trial(control, seed=0, n=1000):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.random(n) < 0.5, rng.standard_normal(n)])
    return floored(X, control + (1 - control) * X[:, 0] + rng.standard_normal(n))


@pytest.mark.parametrize(
    ("name", "lam"), [("CL", 0), ("CL-local", 0.01), ("adaptive-CL", None), ("Three-step", None)]
)
@pytest.mark.parametrize("seed", range(3))
def test_an_effect_on_a_group_whose_median_is_censored_is_named(name, lam, seed):
    for data in (trial(-1.5, seed), mirrored(trial(-1.5, seed)).columns([0])):
        assert "do not identify x1, the intercept." in warnings(name, data, lam)
    assert warnings(name, trial(0.4, seed), lam) == ""


def test_a_rare_level_is_not_blamed_on_the_censoring():
    data = linear(n=300)
    data.X[:, 3] = np.arange(300) == data.X[:, 0].argmax()
    assert warnings("CL-local", data, 0) == ""


@pytest.mark.parametrize("name", ["Tobit-lasso", "Tobit-SCAD", "t-select"])
def test_a_wholly_censored_group_is_named_although_a_penalty_keeps_it_finite(name):
    assert "do not identify x1," in warnings(name, trial(-9, n=200))
    assert warnings(name, trial(-1, n=200)) == ""


def test_a_quantile_is_hidden_only_if_the_predictors_cannot_lift_it_inside_the_limits():
    rng = np.random.default_rng(0)
    X, noise = rng.standard_normal((600, 5)), rng.standard_normal(600)
    weak, strong = floored(X, 0.3 * X[:, 0] + noise, 0.7), floored(X, 3 * X[:, 0] + noise, 2.2)
    assert 0.7 < strong.response.below.mean() == pytest.approx(weak.response.below.mean(), abs=0.05)
    assert quantile_is_hidden(weak)
    assert quantile_is_hidden(mirrored(weak))
    assert not quantile_is_hidden(strong)
    assert not quantile_is_hidden(replace(weak, quantile=0.9))
    assert not quantile_is_hidden(floored(X, noise, 0.1))


@pytest.mark.parametrize("shift", [-9, -2.5])
def test_a_group_that_three_step_drops_whole_is_named_and_biases_no_other_term(shift):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.uniform(-1, 1, 900), rng.random(900) < 0.4])
    data = floored(X, 1 + X @ [1, shift] + rng.standard_normal(900))
    result = fit("Three-step", data, diagnose=True)
    assert "do not identify x2." in result.warnings[0]
    assert result.coef[0] == pytest.approx(1, abs=0.2)


def with_noise(draw, seed, n=300):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, 3))
    return floored(X, 0.3 + X[:, 0] + draw(rng, X))


@pytest.mark.parametrize(
    ("draw", "remedy"),
    [
        (lambda rng, X: rng.normal(0, np.exp(X[:, 1] / 2)), "--scale 'x2'"),
        (lambda rng, X: rng.standard_t(2, 300), "--distribution t."),
        (lambda rng, X: rng.exponential(size=300), "right-skewed errors"),
        (lambda rng, X: 9 + rng.choice([-1, 1], 300) + rng.normal(0, 0.3, 300), "--diagnostics"),
    ],
)
def test_a_wrong_assumption_gets_a_warning_that_names_the_remedy(draw, remedy):
    assert sum(remedy in warnings("Tobit", with_noise(draw, seed)) for seed in range(4)) >= 3


def test_the_remedy_ends_the_warning():
    data = with_noise(lambda rng, X: rng.normal(0, np.exp(X[:, 1] / 2)), 0)
    assert warnings("Tobit", data, scale="x2") == ""
    data = with_noise(lambda rng, X: -rng.gumbel(size=3000), 0, n=3000)
    assert "--distribution extreme" in warnings("Tobit", data)
    assert warnings("Tobit", data, distribution="extreme") == ""


def test_correct_models_seldom_get_a_warning_even_in_clusters_or_with_weights():
    count = 0
    for seed in range(12):
        data, rows = linear(n=60, p=2, seed=seed), np.arange(60).repeat(8)
        weights = np.random.default_rng(seed).lognormal(0, 1.2, 60)
        for variant in (
            data,
            with_response(data.rows(rows), clusters=rows),
            with_response(data, weights=weights, sampling_weights=True),
        ):
            count += bool(warnings("Tobit", variant))
    assert count <= 2


def test_a_lasso_with_more_predictors_than_informative_rows_is_not_blamed_on_a_censored_group():
    text = warnings("CL-local", linear(n=80, p=400), 0.03)
    assert "so it rests on the penalty" in text
    assert "do not identify" not in text


def checks(data, name="Tobit", lam=None, **options):
    result = fit(name, data, lam, diagnose=True, **options)
    return {check.name: check.result for check in result.checks}


def test_each_check_says_whether_it_was_made():
    assert set(checks(linear(n=300)).values()) == {"passed"}
    assert set(checks(linear(n=30)).values()) == {"skipped"}
    assert set(checks(linear(n=300), "Tobit-lasso", 0.05).values()) == {"passed"}
    clustered = checks(with_response(linear(n=300), clusters=np.arange(300) // 3))
    assert list(clustered.values()) == ["passed", "passed", "skipped"]


def test_a_varying_scale_is_found_in_a_large_sample_with_few_measured_rows():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((30_000, 2))
    latent = np.exp(0.4 * X[:, 0]) * rng.standard_normal(30_000)
    assert "--scale 'x1'" in warnings("Tobit", floored(X, latent, np.quantile(latent, 0.995)))


def test_a_varying_scale_is_found_when_each_row_was_inspected_once():
    rng = np.random.default_rng(0)
    X, times = rng.standard_normal((2000, 1)), rng.normal(0, 2, 2000)
    is_later = X[:, 0] + np.exp(0.6 * X[:, 0]) * rng.standard_normal(2000) > times
    bounds = np.where(is_later, times, -np.inf), np.where(is_later, np.inf, times)
    text = warnings("Tobit", Data(X, Response.between(*bounds), fit_intercept=True))
    assert "--scale 'x1'" in text
    assert "--method" not in text  # no quantile method takes these data


def test_the_best_rival_is_named_with_or_without_a_log():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1000, 1))
    weibull = np.exp(0.1 * X[:, 0] - 2 * rng.gumbel(size=1000))
    assert "Use --log --distribution extreme." in warnings("Tobit", floored(X, weibull, 0.01))
    logged = floored(X, np.log(3.5 + 0.1 * X[:, 0] + rng.standard_normal(1000).clip(-3)), -0.5)
    text = warnings("Tobit", replace(logged, is_log=True, took_log=True))
    assert "Leave out the log, and use --distribution normal." in text


def test_a_penalised_fit_is_not_advised_a_distribution_that_it_cannot_take():
    data = with_noise(lambda rng, X: rng.standard_t(2, 300), 0)
    assert "--method Tobit --distribution t." in warnings("Tobit-lasso", data, 0.05)


@pytest.mark.parametrize(("quantile", "warns"), [(0.999, True), (0.97, True), (0.8, False)])
def test_a_quantile_beyond_the_reach_of_the_data_gets_a_warning(quantile, warns):
    data = linear(n=100, p=2, quantile=quantile)
    assert ("do not reach" in warnings("CL-local", data, 0)) == warns


def test_a_rival_that_can_be_fitted_is_named_before_one_that_cannot():
    data = replace(with_noise(lambda rng, X: rng.gumbel(size=2000), 0, 2000), took_log=True)
    text = warnings("Tobit", replace(data, is_log=True), distribution="extreme")
    assert "Use --log --distribution " in text
    assert "--method CL --log --lam 0" in text
