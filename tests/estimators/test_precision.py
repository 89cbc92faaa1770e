"""Intervals and tests when few rows or clusters are behind them, beside the exact answers."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cens_sim.estimators.estimate import Data, IntervalRequest
from cens_sim.estimators.precision import Leverage
from cens_sim.model.response import Response
from tests.samples import fit, linear, with_response


def codes(result):
    return {warning.code: warning.terms for warning in result.warnings}


def test_with_normal_errors_and_no_censoring_the_tests_are_those_of_least_squares():
    data = linear(n=15, lower=-np.inf)
    X, y = data.design_matrix(), data.response.values
    coef, (squares,), *_ = np.linalg.lstsq(X, y)
    se = np.sqrt(squares / 10 * np.linalg.inv(X.T @ X).diagonal())
    request = IntervalRequest(terms=(0, 1, 2, 3), groups={"idle": (2, 3)})
    result = fit("Tobit", data, intervals=request, diagnose=True)
    assert_allclose(result.intervals.p, 2 * stats.t.sf(np.abs(coef / se)[:4], 10), rtol=1e-6)
    assert_allclose(result.intervals.high, (coef + stats.t.isf(0.025, 10) * se)[:4], rtol=1e-6)

    def f_test(kept):
        dropped = 5 - len(kept)
        gain = np.linalg.lstsq(X[:, kept], y)[1][0] - squares
        return stats.f.sf(gain / dropped / (squares / 10), dropped, 10)

    assert result.intervals.tests["idle"].p == pytest.approx(f_test([0, 1, 4]), rel=1e-6)
    assert result.likelihood_ratio.p == pytest.approx(f_test([4]), rel=1e-6)
    exact = np.log(squares / stats.chi2.ppf([0.975, 0.025], 10)) / 2
    scale = result.intervals.scale
    assert_allclose([scale.low[0], scale.high[0]], exact, atol=0.07)


def test_the_mean_of_equal_clusters_has_students_test_of_their_means():
    y, clusters = np.random.default_rng(1).normal(0.4, 1, 30), np.arange(30) % 6
    data = Data(np.empty((30, 0)), replace(Response.at_limits(y), clusters=clusters), 0.5, True)
    result = fit("Tobit", data, intervals=IntervalRequest())
    means = y.reshape(5, 6).mean(axis=0)
    assert result.intervals.p == pytest.approx(stats.ttest_1samp(means, 0).pvalue, rel=1e-6)


def test_two_groups_of_rows_get_about_welchs_degrees_of_freedom():
    X = np.column_stack([np.arange(44) < 4, np.ones(44)]).astype(float)
    leverage = Leverage(X, np.ones(44), Response.at_limits(np.zeros(44)), False)
    found = np.array([3 / 16, 39 / 1600])  # the expected squared errors of the two means, by HC0
    stretch, df, _ = leverage.allowance(np.array([[1.0, 0]])).reference
    assert stretch**2 == pytest.approx((1 / 4 + 1 / 40) / found.sum())
    assert df == pytest.approx(found.sum() ** 2 / (found**2 / [3, 39]).sum())


def test_counts_are_copies_of_a_row():
    data, counts = linear(n=20, p=2), np.tile([1.0, 3], 10)
    X, slope = data.design_matrix(), np.eye(1, 3)
    counted = Leverage(X, np.ones(20), data.weighted(counts).response, False)
    rows = np.arange(20).repeat(counts.astype(int))
    copied = Leverage(X[rows], np.ones(40), data.rows(rows).response, False)
    assert_allclose(counted.allowance(slope)[0], copied.allowance(slope)[0])


@pytest.mark.parametrize("name", ["Tobit", "CL-local"])
@pytest.mark.parametrize(("treated", "expected"), [(1, True), (2, True), (25, False)])
def test_a_treatment_of_very_few_clusters_gets_a_warning(name, treated, expected):
    data, clusters = linear(n=500, p=3, lower=-2.0), np.arange(500) % 50
    data.X[:, 2] = clusters < treated
    request = IntervalRequest(resamples=20)
    result = fit(name, with_response(data, clusters=clusters), 0.0, intervals=request)
    has_interval = np.isfinite(result.intervals.se[3])
    assert ("x3" in codes(result).get("few-units", ()) or not has_interval) == expected
    assert expected or not result.warnings


@pytest.mark.parametrize("n", [1000, 40_000])
def test_a_large_sample_keeps_the_normal_reference(n):
    found = fit("Tobit", linear(n=n), intervals=IntervalRequest(robust=True)).intervals
    assert_allclose(found.p, 2 * stats.norm.sf(np.abs(found.estimate / found.se)), 1e-9, 1e-300)


def test_terms_that_the_data_picked_have_bonferronis_p_values_and_a_warning():
    data = linear(n=300, p=10)
    picked = fit("Tobit-lasso", data, 0.02, intervals=IntervalRequest())
    terms = picked.intervals.terms
    named = fit("Tobit-lasso", data, 0.02, intervals=IntervalRequest(terms=terms))
    assert codes(picked) == {"picked": tuple(map(data.name, terms[1:]))}
    assert not named.warnings
    assert_allclose(picked.intervals.p[1:], np.minimum(10 * named.intervals.p[1:], 1))
    assert picked.intervals.p[0] == named.intervals.p[0]


@pytest.mark.parametrize("robust", [False, True])
def test_a_censored_row_with_a_huge_cell_changes_no_interval_or_test(robust):
    data = linear(n=200, p=2)
    row = data.response.below.argmax()
    data.X[row, 0] = -1e10
    request = IntervalRequest(robust=robust)
    whole, without = (
        fit("Tobit", rows, intervals=request).intervals
        for rows in (data, data.rows(np.arange(200) != row))
    )
    assert_allclose([whole.low, whole.high], [without.low, without.high], rtol=1e-4)


def test_a_bootstraps_joint_test_allows_for_its_number_of_resamples():
    request = IntervalRequest(resamples=20, groups={"idle": range(2, 8)})
    test = fit("NL", linear(n=400, p=8, lower=-np.inf), 0.0, intervals=request).intervals.tests
    hotelling = stats.f.sf(test["idle"].statistic * 14 / (19 * 6), 6, 14)
    assert test["idle"].p == pytest.approx(hotelling)


def test_a_likelihood_with_few_rows_on_one_side_gets_a_caution():
    rng = np.random.default_rng(0)
    X, times = rng.standard_normal((80, 1)), rng.normal(2.3, 1, 80)
    is_later = rng.standard_normal(80) > times
    bounds = np.where(is_later, times, -np.inf), np.where(is_later, np.inf, times)
    data = Data(X, Response.between(*bounds), fit_intercept=True)
    assert 2 < is_later.sum() < 10
    result = fit("Tobit", data, intervals=IntervalRequest(even_if_few=True))
    assert "few-uncensored" in codes(result)


def test_a_far_quantile_must_be_in_reach_of_the_refit_and_not_only_of_the_lasso():
    data = linear(n=300, p=8, lower=-np.inf, quantile=0.95)
    request = IntervalRequest(terms=tuple(range(8)), resamples=20)
    assert not fit("NL", data, 1.0, diagnose=True).warnings
    assert "quantile-out-of-reach" in codes(fit("NL", data, 1.0, diagnose=True, intervals=request))
