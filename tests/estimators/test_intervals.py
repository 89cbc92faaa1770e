from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cens_sim import SolverError, censored_lasso
from cens_sim.estimators.bootstrap import bootstrap_covariance
from cens_sim.estimators.estimate import INTERCEPT, Data, IntervalRequest, Intervals
from cens_sim.estimators.preparation import Units
from cens_sim.estimators.quantile import Naive
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.estimators.submodels import Submodel
from cens_sim.model.distributions import Normal
from cens_sim.model.likelihood import Latent
from cens_sim.model.response import Response
from tests.samples import fit, follow_up, linear, terms, tied, with_response

MROZ = ["nwifeinc", "education", "experience", "expersq", "age", "youngkids", "oldkids"]


def intervals(name, data, lam=0.0, clusters=None, **request):
    data = with_response(data, clusters=clusters)
    request = IntervalRequest(**{"resamples": 40} | request)
    return fit(name, data, lam, intervals=request).intervals


def from_table(table, names, response):
    return Data(table[names].to_numpy(float), response, fit_intercept=True)


def test_tobits_errors_and_effects_on_mroz_are_rs(public_data):
    table = pd.read_csv(public_data("mroz.csv"))
    data = from_table(table, MROZ, Response.at_limits(table["hours"].to_numpy(float), 0.0))
    result = fit("Tobit", data, intervals=IntervalRequest())
    expected = [446.4361, 4.459100, 21.58324, 17.27939, 0.537662, 7.418502, 111.8780, 38.64139]
    assert_allclose(result.intervals.se, expected, rtol=1e-6)
    assert_allclose(result.intervals.estimate, terms(result))
    factor = 1 - result.law(data.X, 0.5).censoring_chance(0.0, np.inf).mean()
    assert factor == pytest.approx(0.588663, abs=1e-6)


def test_tobits_errors_with_two_limits_are_rs(public_data):
    table = pd.read_csv(public_data("pension.csv"))
    names = ["choice", "age", "educ", "female", "married", "prftshr"]
    data = from_table(table, names, Response.at_limits(table["pctstck"].to_numpy(float), 0, 100))
    result = fit("Tobit", data, intervals=IntervalRequest())
    assert_allclose([result.loglik, result.sigma], [-534.7601, 93.68644], rtol=1e-6)
    assert_allclose(result.intervals.se[:2], [131.4165, 15.93934], rtol=1e-6)


def test_tobits_clustered_errors_are_rs(public_data):
    table = pd.read_csv(public_data("viral.tab"), sep=r"\s+")
    y, censored = table["Log_VL"].to_numpy(), table["cens"].to_numpy() == 1
    data = from_table(table, ["Time"], Response.at_limits(y, np.where(censored, y, -np.inf)))
    assert_allclose(intervals("Tobit", data).se, [0.099853, 0.0015194], rtol=4e-5)
    clustered = intervals("Tobit", data, clusters=table["ID"].to_numpy())
    assert_allclose(clustered.se, [0.111295, 0.0017347], rtol=4e-5)


@pytest.mark.parametrize("intercept", [True, False])
def test_tobits_errors_match_numerical_derivatives(intercept):
    data = linear(p=2, upper=3.0, quantile=0.3, fit_intercept=intercept)
    data = replace(data, X=data.X * [1, 3] + 1).weighted(np.linspace(0.5, 2, 80))
    result, X = fit("Tobit", data), data.design_matrix()
    theta = np.array([*result.coef, *[result.intercept][:intercept], result.sigma])
    steps, labels = 1e-4 * np.eye(len(theta)), np.arange(80) % 7

    def scores(at):
        def rows(t):
            law = Latent(Normal(), X @ t[:-1], t[-1], 0.3)
            return data.response.weights * law.log_likelihood(data.response)

        return np.array([rows(at + step) - rows(at - step) for step in steps]) / 2e-4

    hessian = [(scores(theta + step) - scores(theta - step)).sum(axis=1) / 2e-4 for step in steps]
    inverse = -np.linalg.inv(hessian)
    totals = scores(theta) @ (labels[:, None] == np.arange(7))
    wanted = (0, 1, INTERCEPT)
    for clusters, covariance in ((None, inverse), (labels, inverse @ totals @ totals.T @ inverse)):
        found = intervals("Tobit", data, terms=wanted, clusters=clusters)
        assert_allclose(found.se, np.sqrt(covariance.diagonal()[:-1]), rtol=1e-5)
    assert "few rows or clusters" in found.notes[-1]


@pytest.mark.parametrize(("level", "z"), [(0.95, 1.959964), (0.8, 1.281552)])
def test_the_level_sets_the_width(level, z):
    found = intervals("Tobit", linear(n=400), level=level)
    assert_allclose(
        [found.high - found.estimate, found.estimate - found.low], [z * found.se] * 2, rtol=1e-6
    )


def test_the_bootstrap_agrees_with_one_written_out_and_is_centred_on_the_local_fit():
    data, rng = linear(n=120, p=2), np.random.default_rng(5)
    data = replace(data, X=data.X * [1, 100] + [3, 0])

    def local(rows):
        y = data.response.values[rows]
        return terms(censored_lasso(data.X[rows], y, 0, 0, fit_intercept=True, local=True))

    found = intervals("CL", data, resamples=400)
    assert found.terms == (INTERCEPT, 0, 1)
    assert_allclose(found.estimate, local(np.arange(120)))
    plain = np.std([local(rng.integers(120, size=120)) for _ in range(400)], axis=0)
    assert_allclose(found.se, plain, rtol=0.17)  # 3 Monte Carlo errors


@pytest.mark.parametrize("name", ["CL", "NL", "RL", "Peng-Huang"])
@pytest.mark.parametrize("clustered", [False, True])
def test_the_bootstrap_depends_on_its_seed_alone(name, clustered):
    data, rng = replace(tied(), quantile=0.7), np.random.default_rng(2)
    counts, labels = rng.integers(1, 3, 70), np.arange(70) // 2
    rows = rng.permutation(np.arange(70).repeat(counts))

    def errors(data, labels, **request):
        return intervals(
            name, data, clusters=labels if clustered else None, resamples=20, **request
        ).se

    weighted = data.weighted(counts.astype(float))
    expected = errors(weighted, labels)
    assert (expected > 0).all()
    assert_array_equal(errors(data.rows(rows), 99 - labels[rows], jobs=2), expected)
    assert (errors(weighted, labels, seed=1) != expected).any()


def test_copies_narrow_an_interval_unless_they_share_a_cluster():
    data = linear(n=150, p=2)
    rows = np.arange(150).repeat(9)
    once = intervals("NL", data, resamples=150).se
    assert_allclose(intervals("NL", data.rows(rows), resamples=150).se, once / 3, rtol=0.6)
    assert_allclose(
        intervals("NL", data.rows(rows), clusters=rows, resamples=150).se, once, rtol=0.3
    )
    sampled = intervals("NL", data.weighted(np.full(150, 9.5)), resamples=150)
    assert_allclose(sampled.se, once, rtol=0.3)
    assert "not counts" in sampled.notes[1]


def test_lost_resamples_are_counted_and_too_many_withhold_the_interval():
    draws = np.tile(np.arange(20.0)[:, None], 3)
    draws[0], draws[:5, 1], draws[:6, 2] = np.nan, np.nan, np.nan
    covariance, notes, warnings = bootstrap_covariance(
        draws, 1, [INTERCEPT, 0, 1], np.zeros(3), linear()
    )
    errors = np.sqrt(covariance.diagonal())
    assert_allclose(errors, [(19 * 20 / 12) ** 0.5, (15 * 16 / 12) ** 0.5, np.nan])
    assert notes[0].startswith("Of 20 resamples, 1 failed and 5 were not identified")
    assert [(one.code, one.terms) for one in warnings] == [("lost-resamples", ("x1",))]
    assert notes[1].startswith("No interval for x2: at least 6 resamples")


def test_a_resample_whose_fit_fails_is_counted():
    calls = []

    class Failing(Naive):
        def fit(self, data, lam):
            calls.append(data)
            if len(calls) in (4, 7):
                raise SolverError("rounding")
            return super().fit(data, lam)

    found = intervals(Failing(), linear())
    assert "Of 40 resamples, 2 failed and 0" in found.notes[-1]
    assert np.isfinite(found.se).all()


def test_a_column_that_few_uncensored_rows_bear_on_loses_only_its_own_interval():
    data = linear(n=100)
    data.X[:, 2] = data.X[:, 0] < -1.2  # all of these are censored
    data.X[:, 3] = np.arange(100) == data.X[:, 0].argmax()
    found = intervals("CL", data)
    assert np.isfinite(found.se).tolist() == [True, True, True, False, False]
    assert any(note.startswith("No interval for x3: constant") for note in found.notes)
    assert any(note.startswith("No interval for x4:") for note in found.notes)


@pytest.mark.parametrize("name", ["CL", "Tobit", "adaptive-CL", "Tobit-lasso"])
def test_too_few_rows_above_the_limit_get_a_note_and_no_interval(name):
    data = linear(p=2, lower=3.0)
    assert 3 < data.response.measured.sum() < 10
    found = intervals(name, data)
    assert np.isnan([found.se, found.low, found.high]).all()
    assert "too few rows are uncensored" in found.notes[-1]


def test_too_few_fitted_rows_get_a_note_too():
    found = intervals("CL", linear(p=2, lower=2.5, quantile=0.05))
    assert np.isnan(found.se).all()
    assert "too few rows are fitted within the limits" in found.notes[-1]


def test_an_interval_of_no_width_is_withheld():
    found = intervals("NL", linear(n=200, p=2, lower=3.0, quantile=0.3))  # the limit fits best
    assert np.isnan(found.se).all()
    assert "every resample gave the same" in found.notes[-1]


def test_one_cluster_gives_no_interval():
    found = intervals("Tobit", linear(), clusters=np.zeros(80, int))
    assert np.isnan(found.se).all()
    assert "one cluster" in found.notes[-1]


@pytest.mark.parametrize(("name", "plain"), [("CL", "CL"), ("Tobit-lasso", "Tobit")])
def test_with_rows_enough_a_penalised_fits_intervals_use_every_column(name, plain):
    data = linear(n=150)
    found, full = intervals(name, data, lam=0.2), intervals(plain, data)
    assert found.terms == (INTERCEPT, 0, 1)
    assert found.method.startswith("all columns")
    assert_allclose(found.estimate, full.estimate[:3])
    allowance = (1 - 5 / data.response.measured.sum()) ** -0.5 if plain == "Tobit" else 1
    assert_allclose(found.se, allowance * full.se[:3])


@pytest.mark.parametrize("name", ["CL-local", "adaptive-CL", "Tobit-lasso", "t-select"])
def test_double_selection_keeps_a_rival_column_that_a_naive_refit_would_drop(name, monkeypatch):
    rng = np.random.default_rng(3)
    X = rng.standard_normal((100, 120))
    X[:, 1] = 0.97 * X[:, 0] + 0.25 * X[:, 1]
    latent = 1 + 1.5 * X[:, 0] + 2 * X[:, 2] + 0.7 * rng.standard_normal(100)
    data = Data(X, Response.at_limits(latent, 0.0), fit_intercept=True)
    refitted, build = [], Submodel.of
    monkeypatch.setattr(Submodel, "of", lambda *given: refitted.append(given[3]) or build(*given))

    found = intervals(name, data, lam=0.3, terms=(0,))
    assert found.method.startswith("double selection")
    assert any("looking at the fit" in note for note in found.notes)
    (columns,) = refitted
    assert columns[:3] == (0, 1, 2)
    assert len(columns) < 10
    plain = "Tobit" if name == "Tobit-lasso" else "CL-local"
    by_hand = intervals(plain, replace(data, X=X[:, columns]), terms=(0,))
    assert_allclose(found.estimate, by_hand.estimate)


def test_t_selects_intervals_need_no_limit_that_is_unknown():
    found = intervals("t-select", follow_up(n=80), terms=(0,), resamples=20)
    assert "Peng–Huang" in found.method
    assert found.low < 1 < found.high


def refitted_columns(name, data, monkeypatch):
    refitted, build = [], Submodel.of
    monkeypatch.setattr(Submodel, "of", lambda *given: refitted.append(given[3]) or build(*given))
    intervals(name, data, lam=0.3, terms=(0,), resamples=20)
    return refitted[0]


def test_double_selection_frees_the_target_so_that_no_column_stands_in_for_it():
    # x2 is the target's noisy copy, and has no effect. Beside the target it is never chosen.
    stood_in = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((120, 40))
        X[:, 1] = 0.97 * X[:, 0] + 0.25 * X[:, 1]
        latent = 1 + X[:, 0] + rng.standard_normal(120)
        controls = ESTIMATORS["CL"].controls(
            Data(X, Response.at_limits(latent, 0.0), 0.5, True), None
        )
        stood_in.append(controls(INTERCEPT)[1] and not controls(INTERCEPT)[0])
        assert controls(0)[0]
    assert any(stood_in)


def test_double_selection_keeps_a_column_that_only_censoring_ties_to_the_target(monkeypatch):
    # x2 is independent of the target over all rows, but equals it in the uncensored ones.
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 40))
    latent = 3 * X[:, 2] + rng.standard_normal(200)
    X[:, 1] = np.where(latent > 0, 1, -1) * X[:, 0] + 0.3 * X[:, 1]
    data = Data(X, Response.at_limits(latent, 0.0), fit_intercept=True)
    assert abs(np.corrcoef(X[:, 0], X[:, 1])[0, 1]) < 0.2
    assert refitted_columns("CL-local", data, monkeypatch)[:3] == (0, 1, 2)


def test_p_values_and_a_joint_test_worked_out_by_hand():
    covariance = np.array([[4.0, 1, 0], [1, 1, 0], [0, 0, np.nan]])
    found = Intervals.normal("", 0.95, [3, 0, 1], np.array([3.92, 0, 1]), covariance)
    assert_allclose(found.p, [0.05, 1, np.nan], atol=1e-5)
    assert_allclose(found.wald([0, 3]), [3.92**2 / 3, 2, np.exp(-(3.92**2) / 6)])
    assert found.wald([0, 1]) is found.wald([0, 2]) is None
    assert Intervals.normal("", 0.95, [0, 1], np.ones(2), np.ones((2, 2))).wald([0, 1]) is None


@pytest.mark.parametrize("name", ["Tobit", "NL"])
def test_the_size_of_sampling_weights_does_not_matter(name):
    weights = np.random.default_rng(0).integers(1, 5, 80).astype(float)
    small, large = (
        intervals(name, with_response(linear(), weights=size * weights, sampling_weights=True))
        for size in (1e-3, 100)
    )
    assert_allclose(small.covariance, large.covariance, rtol=1e-6)
    if name == "Tobit":  # each row is then its own cluster
        alone = intervals(name, linear().weighted(weights), clusters=np.arange(80))
        assert_allclose(small.covariance, alone.covariance, rtol=1e-6)


@pytest.mark.parametrize(
    ("step", "slope", "warns"), [(0.01, 0, False), (1, 1, False), (0.5, 0, True)]
)
def test_intervals_that_rest_on_tied_responses_get_a_warning(step, slope, warns):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.random(600) < 0.5, rng.standard_normal(600)])
    rounded = step * np.round((1 + X @ [0.8, slope] + rng.standard_normal(600)) / step)
    data = Data(X[:, : 1 + slope], Response.at_limits(rounded, 0.0), fit_intercept=True)
    result = fit("CL-local", data, 0.0, intervals=IntervalRequest(resamples=20))
    assert any("tied responses" in warning for warning in result.warnings) == warns


def test_a_global_fit_outside_the_local_fits_interval_is_pointed_out():
    data = linear()
    local = fit("CL-local", data, 0.0, intervals=IntervalRequest(resamples=20), standardise=False)
    for shift, count in ((0.0, 0), (1.01, 1), (-1.01, 1)):
        moved = replace(
            local, coef=local.coef + shift * 1.96 * local.intervals.se[2] * np.eye(4)[1]
        )
        warnings = ESTIMATORS["CL"].review(data, moved, Units.as_given(data)).warnings
        assert sum("outside the interval for x2, which" in text for text in warnings) == count
