from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.selection import (
    LIMITS,
    NOISES,
    SELECTORS,
    dependent_rows,
    draw,
    followed_up,
    pure_noise,
)
from cens_sim import SolverError
from cens_sim.estimators import adaptive, selectors
from cens_sim.estimators.bayesian import sample_posterior
from cens_sim.estimators.dependence import design_effects
from cens_sim.estimators.estimate import Data, IntervalRequest
from cens_sim.estimators.stepwise import Selection
from cens_sim.model.distributions import Normal, StudentT
from cens_sim.model.response import Response
from cens_sim.solvers.likelihood import spike_slab
from tests.samples import fit, linear, mirrored, terms, with_response

rng = np.random.default_rng


@pytest.fixture(autouse=True)
def _short_chains(monkeypatch):
    monkeypatch.setattr(spike_slab, "WORK", 1e6)


def codes(messages):
    return [message.code for message in messages]


@pytest.mark.parametrize("name", SELECTORS)
@pytest.mark.parametrize("limits", LIMITS)
def test_little_is_kept_of_pure_noise(name, limits):
    samples = (pure_noise(rng(seed), 100, 200, LIMITS[limits])[0] for seed in range(4))
    assert sum(np.count_nonzero(fit(name, data).coef) for data in samples) <= 6


@pytest.mark.parametrize("name", SELECTORS)
def test_a_huge_effect_does_not_hide_an_ordinary_one(name):
    result = fit(name, draw(rng(0), 100, 5, [300, 1])[0])
    assert_allclose(result.coef, [300, 1, 0, 0, 0], atol=0.6)
    if name != "adaptive-CL":
        assert 0.6 < (result.sigma or result.t_noise[0]) < 1.4


@pytest.mark.parametrize("name", SELECTORS)
def test_a_response_with_no_noise_is_fitted_exactly(name):
    data, truth = draw(rng(0), 60, 5, [2, -1], lambda *_: 0.0)
    assert_allclose(fit(name, data).coef, truth, atol=1e-3)


@pytest.mark.parametrize("name", SELECTORS)
def test_an_unpenalised_term_stays_and_is_not_shrunk(name):
    data = linear(n=300, p=6, lower=-np.inf)
    assert fit(name, data).coef[3] == 0
    result = fit(name, replace(data, unpenalised=frozenset({"x4"})))
    plain = fit("CL-local" if name == "adaptive-CL" else "Tobit", data.columns([0, 1, 3]), 0.0)
    assert result.coef[3] != 0
    assert_allclose(result.coef[[0, 1, 3]], plain.coef, atol=0.03)
    assert result.inclusion is None or result.inclusion[3] == 1


@pytest.mark.parametrize("name", SELECTORS)
def test_every_term_may_be_unpenalised(name):
    result = fit(name, linear(p=3, unpenalised=frozenset({"x1", "x2", "x3"})))
    assert result.coef.all()
    assert_allclose(result.coef, [2, -1, 0], atol=0.5)


@pytest.mark.parametrize("name", ["t-select", "Tobit-select"])
def test_rows_that_were_inspected_once_are_fitted(name):
    data = linear(n=400, lower=-np.inf)
    times = rng(1).uniform(-4, 4, 400)
    early = data.response.values < times
    response = Response.between(np.where(early, -np.inf, times), np.where(early, times, np.inf))
    assert_allclose(
        terms(fit(name, replace(data, response=response))), [0.5, 2, -1, 0, 0], atol=0.4
    )


def test_t_select_models_a_spread_and_drops_the_slope_that_it_fakes():
    data, truth = draw(rng(0), 1500, 4, [0, 1], NOISES["normal × exp(x1/2)"])
    assert fit("Tobit-select", data).coef[0] > 0.15
    result = fit("t-select", data)
    assert codes(result.notes) == ["spread-modelled"]
    assert "varies with x1," in result.notes[0]
    assert result.inclusion[0] < 0.25
    assert_allclose(result.coef, truth, atol=0.07)


def test_t_select_gives_way_to_powells_fit_where_t_errors_are_biased():
    X = rng(0).standard_normal((1000, 3))
    latent = X[:, 0] - X[:, 1] + NOISES["skewed"](rng(1), X)
    data = Data(X, Response.at_limits(latent, -3.0), 0.1, fit_intercept=True)
    result = fit("t-select", data)
    assert codes(result.notes) == ["quantile-fit"]
    assert (result.checks[0].result, result.t_noise, result.warnings) == ("failed", None, ())
    powells = fit("CL-local", data.columns([0, 1]), 0.0)
    assert_allclose(terms(result), [*terms(powells), 0], atol=0.03)


@pytest.mark.parametrize(("n", "verdict"), [(60, "skipped"), (400, "passed")])
def test_t_select_leaves_plain_data_alone_and_says_what_it_checked(n, verdict):
    result = fit("t-select", linear(n=n))
    assert (result.notes, result.warnings, result.checks[0].result) == ((), (), verdict)


@pytest.mark.parametrize("limits_known", [True, False])
def test_the_quantile_test_has_its_null_distribution(limits_known):
    statistics = []
    for seed in range(60):
        data = linear(n=300, p=2, seed=seed, df=4, quantile=0.6)
        model = Selection(data, np.ones(2, bool), StudentT(4))
        test = model.quantile_test((model.law.centre > 0) | (not limits_known))
        statistics.append(test.statistic)
    assert test.df == 3
    assert np.mean(statistics) == pytest.approx(3, abs=3 * np.sqrt(6 / 60))


def test_adaptive_cl_takes_peng_and_huangs_loss_where_limits_are_unknown():
    data, truth = followed_up(rng(0), 150, 30, [1, -1, 1])
    result = fit("adaptive-CL", data, diagnose=True)
    assert codes(result.notes) == ["unknown-limits"]
    assert not result.warnings
    assert (result.coef != 0).tolist() == (truth != 0).tolist()
    assert_allclose(result.coef[:3], fit("Peng-Huang", data.columns([0, 1, 2]), 0.0).coef, atol=0.1)
    assert_allclose(fit("adaptive-CL", mirrored(data)).coef, -result.coef, atol=1e-9)


def test_adaptive_cl_passes_over_penalties_too_light_for_peng_and_huangs_loss():
    data, _ = followed_up(rng(0), 60, 200, [3])
    with pytest.raises(SolverError, match="do not identify"):
        fit("Peng-Huang", data, 0.01)
    assert fit("adaptive-CL", data).coef[0] == pytest.approx(3, abs=0.6)


def test_design_effects_are_kishs_for_weights_and_the_size_for_repeated_rows():
    X, scores = rng(0).choice([-1.0, 1], (2, 400, 1))
    response = Response.at_limits(np.zeros(400), weights=np.tile([0.5, 1.5], 200))
    assert design_effects(X, scores[:, 0], response, 1) == 1
    weighted = replace(response, sampling_weights=True)
    assert design_effects(X, scores[:, 0], weighted, 1) == pytest.approx(1.25)
    clustered = replace(Response.at_limits(np.zeros(2000)), clusters=np.arange(400).repeat(5))
    effect = design_effects(X.repeat(5, axis=0), scores.repeat(5), clustered, 1)
    assert effect == pytest.approx(5)


@pytest.mark.parametrize("name", SELECTORS)
def test_clusters_keep_idle_terms_out_and_true_ones_in(name):
    fooled = np.zeros(2)
    for seed in range(4):
        data, truth = dependent_rows(rng(seed), [25] * 40, False)
        results = [fit(name, rows) for rows in (data, with_response(data, clusters=None))]
        assert results[0].coef[truth != 0].all()
        fooled += [np.count_nonzero(result.coef[truth == 0]) for result in results]
    assert fooled[0] <= 1 < 3 <= fooled[1]


@pytest.mark.parametrize("treated", [1, 2])
def test_a_treatment_of_very_few_clusters_is_not_believed(treated):
    clusters, sure = np.arange(30).repeat(40), 0
    X = (clusters < treated).astype(float)[:, None]
    for draws in map(rng, range(20)):
        latent = draws.standard_normal(30)[clusters] + draws.standard_normal(1200)
        response = replace(Response.at_limits(latent, -1.0), clusters=clusters)
        model = Selection(Data(X, response, fit_intercept=True), np.ones(1, bool), Normal())
        sure += model.pruned(0.5)[1][0] > 0.95
    assert sure <= 1


def test_a_selection_that_cannot_allow_for_clusters_says_so():
    data = draw(rng(0), 60, 5, [2, -1], lambda *_: 0.0)[0]
    result = fit("t-select", with_response(data, clusters=np.arange(60) // 3))
    assert "independent-rows" in codes(result.warnings)


@pytest.mark.parametrize("name", SELECTORS)
def test_a_huge_cell_does_not_hide_its_columns_effect(name):
    data = linear(n=150)
    data.X[data.response.below.argmax(), 1] = 9999999999
    result = fit(name, data)
    assert_allclose(terms(result), [0.5, 2, -1, 0, 0], atol=0.35)
    assert [(warning.code, warning.terms) for warning in result.warnings] == [
        ("huge-cells", ("x2",))
    ]


def test_t_select_refuses_rows_that_are_all_censored_at_one_limit():
    data = linear()
    low, high = np.where(data.response.below, [[-np.inf], [0]], [[0], [np.inf]])
    with pytest.raises(SolverError, match="cannot show the errors' scale"):
        fit("t-select", replace(data, response=Response.between(low, high)))


SAMPLERS = ["t-select", "Tobit-select"]


def binned(data, edges):
    edges = np.array([-np.inf, *edges, np.inf])
    place = edges.searchsorted(data.response.values)
    return replace(data, response=Response.between(edges[place - 1], edges[place]))


@pytest.mark.parametrize("degrees", [(), (2.5, 30.0)])
def test_narrow_intervals_give_the_posterior_of_the_measurements(degrees, monkeypatch):
    monkeypatch.setattr(spike_slab, "WORK", 2e7)
    data = linear(n=100, p=6, lower=-np.inf)
    exact, _ = sample_posterior(data, degrees)
    narrow, _ = sample_posterior(binned(data, np.arange(-20, 20, 1e-3)), degrees)
    assert_allclose(narrow.coef, exact.coef, atol=0.02)
    assert_allclose(narrow.scale, exact.scale, atol=0.02)
    assert_allclose(narrow.inclusion, exact.inclusion, atol=0.05)


@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.parametrize("edges", [[-2, 0, 1, 3], [-1, 1], [-2, 0, 1, 3, 1e3]])
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_binned_signal_is_found(name, edges, unit):
    data = binned(linear(n=300, p=20, lower=-np.inf), edges)
    data = with_response(data, low=data.response.low * unit, high=data.response.high * unit)
    assert_allclose(terms(fit(name, data)) / unit, [0.5, 2, -1] + [0] * 18, atol=0.4)


@pytest.mark.parametrize("name", SAMPLERS)
def test_little_is_kept_of_binned_noise(name):
    samples = (
        Data(rng(seed).normal(size=(100, 200)), Response.at_limits(rng(seed + 9).normal(size=100)))
        for seed in range(4)
    )
    fits = (fit(name, binned(replace(data, fit_intercept=True), [-1, 0, 1])) for data in samples)
    assert sum(np.count_nonzero(result.coef) for result in fits) <= 6


@pytest.mark.parametrize("degrees", [(), (2.5, 30.0)])
def test_the_sampler_takes_a_vast_last_bin_as_an_open_one(degrees):
    data = linear(n=300, lower=-np.inf)
    vast, _ = sample_posterior(binned(data, [-2, 0, 1, 3, 1e9]), degrees)
    unbounded, _ = sample_posterior(binned(data, [-2, 0, 1, 3]), degrees)
    assert_allclose(vast.coef, unbounded.coef, atol=0.05)


@pytest.mark.parametrize("kind", ["binned", "current status"])
def test_t_select_refits_by_likelihood_where_no_quantile_regression_can(kind):
    data = linear(n=400, p=3, lower=-np.inf)
    if kind == "binned":
        data = binned(data, [-2, 0, 1, 3])
    else:
        visit = rng(1).uniform(-4, 5, 400)
        is_after = data.response.values > visit
        bounds = np.where(is_after, visit, -np.inf), np.where(is_after, np.inf, visit)
        data = replace(data, response=Response.between(*bounds))
    request = IntervalRequest(terms=(0, 1))
    result, normal = (fit(name, data, intervals=request) for name in ("t-select", "Tobit"))
    assert "t likelihood" in result.intervals.method
    assert result.intervals.scale is None
    assert_allclose(result.intervals.estimate, normal.intervals.estimate, atol=0.15)
    assert [check.result for check in result.checks] == ["skipped"]


@pytest.mark.parametrize(
    ("skewed", "edges", "expected"),
    [
        (False, range(-30, 30), []),
        (True, range(-30, 30), ["biased-errors"]),
        (False, [-99, 0, 99], ["scale-from-prior"]),
    ],
)
def test_t_select_warns_where_binned_data_do_not_bear_out_its_errors(skewed, edges, expected):
    X, noise = rng(0).normal(size=(500, 3)), rng(1).normal(size=500)
    response = Response.at_limits(X[:, 0] + (np.exp(noise) - 1 if skewed else noise))
    data = binned(Data(X, response, fit_intercept=True), edges)
    assert codes(fit("t-select", data, diagnose=True).warnings) == expected


def test_a_fit_with_no_terms_is_not_said_to_pass_a_test():
    response = replace(Response.at_limits(rng(0).normal(size=200)), clusters=np.arange(200) // 4)
    result = fit("t-select", Data(rng(1).normal(size=(200, 1)), response))
    assert not result.coef.any()
    assert [check.result for check in result.checks] == ["skipped"]


@pytest.mark.parametrize(("excess", "accepted"), [(-0.01, 0), (0.01, 1)])
def test_a_term_of_the_spread_costs_the_extended_bics_price(monkeypatch, excess, accepted):
    on_offer = 4 + 1 + 2  # the columns, the fitted values and the kept columns' distances
    gains = iter([np.log(200) / 2 + np.log(on_offer) + excess, 0])
    monkeypatch.setattr(Selection, "gain_over", lambda *_: next(gains))
    model = Selection(linear(200), np.arange(4) < 2, Normal())
    assert len(model.with_spread([model.errors]).data.scale_names) == accepted


def test_the_first_round_of_a_large_adaptive_lasso_lets_in_as_many_columns_as_it_can_afford():
    n, p = 2000, 1000
    data = Data(np.broadcast_to(1.0, (n, p)), Response.at_limits(np.arange(float(n))))
    by_chance = p * 2 * stats.norm.sf(adaptive._lowest_level(data) * np.sqrt(2 * np.log(p)))
    assert n * by_chance**2 == pytest.approx(adaptive.MOST_WORK)


def test_the_prior_is_not_said_to_set_a_scale_that_measured_rows_show(monkeypatch):
    def fail(*_):
        raise SolverError("no maximum")

    monkeypatch.setattr(selectors.TLikelihood, "fit", fail)
    assert not list(selectors._faults_of_t_errors(linear()))


def test_adaptive_cl_drops_an_irrelevant_column_however_large_its_units():
    data = linear(200)
    data = replace(data, X=data.X * [1, 1, 1, 1e4])
    assert fit("adaptive-CL", data, standardise=False).coef.nonzero()[0].tolist() == [0, 1]
