from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, minimize
from scipy.stats import gumbel_l, logistic, norm, t

from benchmarks.problems import paper_problem
from cens_sim import SolverError
from cens_sim.estimators.estimate import INTERCEPT, Data, IntervalRequest
from cens_sim.model.distributions import StudentT
from cens_sim.model.penalties import Scad
from cens_sim.model.response import Response
from cens_sim.solvers.likelihood.tobit import TobitProblem
from tests import samples
from tests.samples import linear


def loglik(X, y, censored, coef, intercept, sigma):
    z = (y - X @ coef - intercept) / sigma
    return norm.logcdf(z[censored]).sum() + (norm.logpdf(z[~censored]) - np.log(sigma)).sum()


@pytest.mark.parametrize("outlier", [0, 60, 1e4])
def test_it_matches_a_general_optimiser_also_far_in_the_tail(outlier):
    X, y, c, _ = paper_problem(3000, 3, 2, 2, 0)
    y[0] = c[0] = -outlier  # a censored row some 40 σ below its prediction, at the most
    fit = TobitProblem(X, Response.at_limits(y, c), 0.5, fit_intercept=True).fit(np.zeros(3))

    def loss(theta):
        return -loglik(X, y, y <= c, theta[:3], theta[3], np.exp(theta[4])) / len(y)

    best = minimize(loss, [0, 0, 0, 0, np.log(y.std())], method="BFGS", jac="3-point", tol=1e-11)
    assert fit.loglik == pytest.approx(loglik(X, y, y <= c, fit.coef, fit.intercept, fit.sigma))
    assert fit.objective <= best.fun + 1e-12
    assert_allclose([*fit.coef, fit.intercept], best.x[:4], atol=1e-4 * fit.sigma)


@pytest.mark.parametrize("lam", [0.3, 0.05, 0.003])
@pytest.mark.parametrize("seed", range(3))
def test_the_optimality_conditions_hold_when_p_exceeds_n(lam, seed):
    X, y, c, _ = paper_problem(50, 120, 4, 8, seed)
    X[:, 1], X[:, 2] = X[:, 0], 0.0
    censored = y <= c
    fit = TobitProblem(X, Response.at_limits(y, c), 0.5, fit_intercept=False).fit(np.full(120, lam))
    z = (y - X @ fit.coef) / fit.sigma
    slope = np.where(censored, -np.exp(norm.logpdf(z) - norm.logcdf(z)), z)
    pull, active = X.T @ slope / len(y), fit.coef != 0
    assert np.abs(pull).max() <= lam + 1e-6
    assert_allclose(pull[active], lam * np.sign(fit.coef[active]), atol=1e-6)
    assert y @ slope / fit.sigma == pytest.approx((~censored).sum(), rel=1e-4)


def test_with_no_censoring_it_is_least_squares():
    X, y, _, _ = paper_problem(40, 4, 2, 2, 0)
    fit = TobitProblem(X, Response.at_limits(y), 0.5, fit_intercept=False).fit(np.zeros(4))
    coef, squares, *_ = np.linalg.lstsq(X, y)
    assert_allclose([*fit.coef, fit.sigma], [*coef, np.sqrt(squares[0] / 40)], atol=1e-7)


def test_a_likelihood_with_no_maximum_is_refused():
    X, y, c, _ = paper_problem(10, 30, 2, 8, 0)
    with pytest.raises(SolverError, match="no maximum"):
        TobitProblem(X, Response.at_limits(y, c), 0.5, fit_intercept=False).fit(np.zeros(30))


@pytest.mark.parametrize("quantile", [0.5, 0.2])
@pytest.mark.parametrize("intercept", [True, False])
def test_two_limits_weights_and_a_quantile_match_a_general_optimiser(quantile, intercept):
    data = linear(p=2, upper=2.5, quantile=quantile, fit_intercept=intercept)
    data = data.weighted(np.linspace(0.5, 2, 80))
    y, X = data.response.values, data.design_matrix()

    def loss(theta):
        noise = norm(X @ theta[:-1] - np.exp(theta[-1]) * norm.ppf(quantile), np.exp(theta[-1]))
        rows = np.select([y == 0, y == 2.5], [noise.logcdf(y), noise.logsf(y)], noise.logpdf(y))
        return -data.response.weights @ rows

    best, result = minimize(loss, np.zeros(X.shape[1] + 1)), samples.fit("Tobit", data)
    found = [*result.coef, *[result.intercept][:intercept], np.log(result.sigma)]
    assert_allclose(found, best.x, atol=1e-4)
    assert result.loglik == pytest.approx(-best.fun)
    rows = result.law(data.X, quantile).log_likelihood(data.response)
    assert data.response.weights @ rows == pytest.approx(-best.fun)


def test_tobit_names_collinear_columns():
    data = linear(names=("a", "metres", "b", "feet"))
    data.X[:, 3] = 3.28 * data.X[:, 1] + 7
    with pytest.raises(SolverError, match="metres, feet are collinear"):
        samples.fit("Tobit", data)
    data.X[:, 3] = 4.0
    with pytest.raises(SolverError, match="feet is constant"):
        samples.fit("Tobit", data)
    with pytest.raises(SolverError, match="31 coefficients to 20 distinct rows"):
        samples.fit("Tobit", linear(n=20, p=30))


def test_a_column_that_marks_only_censored_rows_leaves_no_maximum_unless_on_both_sides():
    data = linear(upper=3.0)
    below, above = (
        rows & (np.arange(80) < 40) for rows in (data.response.below, data.response.above)
    )
    for marked in (below, above):
        data.X[:, 2] = marked
        with pytest.raises(SolverError, match="by x3, so the likelihood has no maximum"):
            samples.fit("Tobit", data)
        assert "no maximum" in samples.fit("Tobit-lasso", data, 0.0).warnings[0]
    data.X[:, 2] = below | above
    assert samples.fit("Tobit", data).status == "optimal"


PEERS = {"normal": norm, "logistic": logistic, "extreme": gumbel_l, "t:3": t(3)}


def mixed(name, n=150, seed=0):
    """Rows that are measured, left-, right- and interval-censored, with σ rising in x1."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, 2))
    latent = 1 + X @ [2, -1] + np.exp(0.3 * X[:, 0]) * PEERS[name].rvs(size=n, random_state=rng)
    width = rng.choice([0, 0.01, 2], n)
    low = latent - width * rng.random(n)
    low, high = np.clip(low, -1, 4), np.clip(low + width, -1, 4)
    low[latent < -1], high[latent > 4] = -np.inf, np.inf
    weights = rng.integers(1, 3, n).astype(float)
    return Data(X + 5, Response.between(low, high, weights), 0.3, fit_intercept=True)


@pytest.mark.parametrize("name", PEERS)
@pytest.mark.parametrize("scale", [None, "x1"])
def test_any_errors_and_censoring_give_the_maximum_and_its_curvature(name, scale):
    data, peer = mixed(name), PEERS[name]
    low, high, X = data.response.low, data.response.high, data.design_matrix()
    S = X[:, [2, 0]] if scale else X[:, [2]]

    def rows(theta):
        sigma = np.exp(S @ theta[3:])
        a, b = ((bound - X @ theta[:3]) / sigma + peer.ppf(0.3) for bound in (low, high))
        chance = np.where(
            low == high, peer.pdf(np.minimum(a, 9)) / sigma, peer.cdf(b) - peer.cdf(a)
        )
        return np.log(chance)

    def scores(theta):
        return np.array([rows(theta + step) - rows(theta - step) for step in steps]) / 2e-4

    for robust in (False, True):
        request = IntervalRequest(terms=(0, 1, INTERCEPT), robust=robust)
        fit = samples.fit("Tobit", data, distribution=name, scale=scale, intervals=request)
        theta = np.concatenate([fit.coef, [fit.intercept], fit.intervals.scale.estimate])
        steps, weights = 1e-4 * np.eye(len(theta)), data.response.weights
        assert (fit.loglik, fit.parameters) == (pytest.approx(weights @ rows(theta)), len(theta))
        assert fit.status == ("local" if scale or name == "t:3" else "optimal")
        assert_allclose(scores(theta) @ weights, 0, atol=2e-2)
        hessian = [(scores(theta + s) - scores(theta - s)) @ weights / 2e-4 for s in steps]
        covariance = -np.linalg.inv(hessian)
        if robust:
            covariance = covariance @ (scores(theta) * weights) @ scores(theta).T @ covariance
        assert_allclose(fit.intervals.covariance, covariance[:3, :3], rtol=2e-3, atol=1e-6)
        assert_allclose(fit.intervals.scale.covariance, covariance[3:, 3:], rtol=2e-3)


@pytest.mark.parametrize("name", ["logistic", "extreme"])
def test_the_lasso_meets_its_optimality_conditions_with_other_errors(name):
    data, lam = mixed(name), 0.1
    noise = np.random.default_rng(1).standard_normal((150, 30))
    data = replace(data, X=np.hstack([data.X - 5, noise]))
    fit = samples.fit("Tobit-lasso", data, lam, distribution=name, standardise=False)

    def loss(delta):
        law = replace(fit, coef=delta * fit.sigma).law(data.X, 0.3)
        return -np.average(law.log_likelihood(data.response), weights=data.response.weights)

    slopes, kept = approx_fprime(fit.coef / fit.sigma, loss, 1e-7), fit.coef != 0
    assert 2 <= kept.sum() < 30
    assert_allclose(slopes[kept], -lam * np.sign(fit.coef[kept]), atol=1e-5)
    assert np.abs(slopes[~kept]).max() <= lam


@pytest.mark.parametrize("name", PEERS)
def test_many_rows_start_from_a_few_and_approach_the_truth(name):
    data = mixed(name, n=20_000)
    data = replace(data, X=data.X - 5, quantile=PEERS[name].cdf(0))
    fit = samples.fit("Tobit", data, distribution=name, scale="x1")
    assert_allclose([*fit.coef, *fit.scale_coef], [2, -1, 0.3], atol=0.1)
    few, all_rows = (samples.fit("Tobit", rows) for rows in (data.rows(np.arange(19_999)), data))
    assert_allclose(few.coef, all_rows.coef, atol=2e-3)


@pytest.mark.parametrize("name", PEERS)
def test_a_limit_that_is_far_from_the_measurements_changes_nothing(name):
    data = linear(p=2, lower=-np.inf)
    low = np.append(data.response.low, -1e6)
    far = Response.between(low, np.append(data.response.high, np.inf))
    more = replace(data, X=data.X[[*range(80), 0]], response=far)
    ours, theirs = (samples.fit("Tobit", rows, distribution=name) for rows in (data, more))
    assert_allclose(samples.terms(ours), samples.terms(theirs), rtol=1e-6)


def test_rows_that_are_all_censored_can_still_have_a_maximum():
    rng = np.random.default_rng(0)
    X, limit = rng.standard_normal((3000, 1)), rng.uniform(-3, 3, 3000)
    below = X[:, 0] + 0.7 * rng.standard_normal(3000) < limit
    response = Response.between(np.where(below, -np.inf, limit), np.where(below, limit, np.inf))
    fit = samples.fit("Tobit", Data(X, response, fit_intercept=True), intervals=IntervalRequest())
    assert (np.abs(fit.intervals.estimate - [0, 1]) < 3 * fit.intervals.se).all()
    assert fit.sigma == pytest.approx(0.7, abs=0.1)


@pytest.mark.parametrize("name", PEERS)
@pytest.mark.parametrize("margin", [0.0, 0.3])
def test_intervals_that_one_line_passes_through_have_no_maximum(name, margin):
    x = np.arange(12.0)
    response = Response.between(x - margin - x % 2, x + margin + 1 - x % 2)
    with pytest.raises(SolverError, match="no maximum"):
        samples.fit("Tobit", Data(x[:, None], response, fit_intercept=True), distribution=name)


def test_a_scale_with_no_maximum_is_refused_by_name():
    data = linear()
    measured = data.response.measured.argmax()
    data.X[:, 2], data.X[:, 3] = np.arange(80) == measured, 1.0
    with pytest.raises(SolverError, match="no maximum in the scale's term x3"):
        samples.fit("Tobit", data.columns([0, 1, 2]), scale=["x1", "x3"])
    for column, message in ((data.response.below, "term group"), (np.ones(80), "constant")):
        scaled = replace(linear(), scale_X=1.0 * column[:, None], scale_names=("group",))
        with pytest.raises(SolverError, match=message):
            samples.fit("Tobit", scaled)
    with pytest.raises(SolverError, match="'x9' is not a predictor"):
        samples.fit("Tobit", linear(), scale="x9")


def test_a_method_that_cannot_use_the_data_names_one_that_can():
    for name in ("CL", "NL", "Peng-Huang", "adaptive-CL", "Three-step"):
        with pytest.raises(SolverError, match=f"{name} cannot use .* interval; use Tobit"):
            samples.fit(name, mixed("normal"))
    for name in ("CL", "Tobit-lasso"):
        with pytest.raises(SolverError, match="no model for the scale; use Tobit"):
            samples.fit(name, replace(linear(), scale_X=np.ones((80, 1))))
    with pytest.raises(ValueError, match="not concave"):
        samples.fit("Tobit-lasso", linear(), distribution="t")


def test_the_null_model_is_the_fit_with_only_an_intercept():
    data = linear()
    fit, null = samples.fit("Tobit", data, diagnose=True), samples.fit("Tobit", data.columns([]))
    assert (fit.null_loglik, null.parameters) == (pytest.approx(null.loglik), 2)
    survey = samples.with_response(data, sampling_weights=True)
    assert samples.fit("Tobit", survey, diagnose=True).null_loglik is None


def test_with_strong_signals_scad_is_the_oracle():
    equal = 0
    for seed in range(5):
        data = linear(n=200, p=30, seed=seed, true_support=np.arange(30) < 2)
        oracle = samples.terms(samples.fit("oracle", data))
        assert_allclose(samples.terms(samples.fit("Tobit-SCAD", data, 0.2)), oracle, atol=1e-7)
        equal += np.allclose(samples.terms(samples.fit("Tobit-SCAD", data)), oracle)
    assert equal >= 4  # at a cross-validated λ, a noise column may enter


def test_scads_slopes_worked_out_by_hand():
    assert_allclose(Scad().slopes(2.0, np.array([0.0, 2, 3, 6, 9])), [2, 2, 1.5, 0, 0])


@pytest.mark.parametrize("seed", range(4))
def test_many_equal_terms_do_not_hide_a_steps_gain_in_rounding(seed, monkeypatch):
    response = Response.at_limits(np.random.default_rng(seed).normal(0.35, 3, 200_000), 0.0)
    problem, calls = TobitProblem(np.empty((200_000, 0)), response, 0.5, True), []
    likelihood = problem.likelihood
    monkeypatch.setattr(problem, "likelihood", lambda *at: calls.append(at) or likelihood(*at))
    fit = problem.fit(np.zeros(0), 1e-12)
    assert_allclose([fit.intercept, fit.sigma], [0.35, 3], atol=0.03)
    assert len(calls) < 10


CONCAVE = ["normal", "logistic", "extreme", "standard-extreme"]


def with_cells(data, rows, columns, value):
    X = data.X.copy()
    X[np.ix_(rows, columns)] = value
    return replace(data, X=X)


@pytest.mark.parametrize("name", [*CONCAVE, "t"])
@pytest.mark.parametrize(("code", "count"), [(1e6, 1), (9999999999, 1), (1e30, 1), (1e15, 25)])
@pytest.mark.parametrize("standardise", [True, False])
def test_huge_cells_in_rows_that_then_cost_nothing_change_nothing(name, code, count, standardise):
    data = linear(p=2)
    rows = data.response.below.nonzero()[0][:count]
    ours, theirs = (
        samples.fit("Tobit", some, distribution=name, standardise=standardise)
        for some in (with_cells(data, rows, [1], code), data.rows(np.delete(np.arange(80), rows)))
    )
    assert_allclose(samples.terms(ours), samples.terms(theirs), rtol=1e-6)
    assert ours.loglik == pytest.approx(theirs.loglik)


@pytest.mark.parametrize("name", CONCAVE)
@pytest.mark.parametrize("method", ["Tobit-lasso", "Tobit-SCAD"])
def test_a_huge_cell_does_not_stop_a_penalised_fit_short(name, method):
    data = linear()
    row = data.response.below.argmax()
    ours, theirs = (
        samples.fit(method, some, lam, distribution=name, standardise=False)
        for some, lam in (
            (with_cells(data, [row], [1], 1e12), 0.05),
            (data.rows(np.arange(80) != row), 0.05 * 80 / 79),
        )
    )
    assert ours.coef[1] < -0.5
    assert_allclose(
        samples.terms(ours), samples.terms(theirs), atol=0.02 * ("SCAD" in method) + 1e-7
    )


def test_huge_cells_in_a_measured_row_hold_their_slope_at_zero_or_are_refused():
    data = linear(p=3)
    row = data.response.measured.argmax()
    fit = samples.fit("Tobit", with_cells(data, [row], [1], 1e20))
    assert abs(fit.coef[1]) < 1e-18
    assert fit.coef[0] == pytest.approx(2, abs=0.5)
    with pytest.raises(SolverError, match="lost in rounding"):
        samples.fit("Tobit", with_cells(data, [row], [0, 1], 1e10))


def test_t_errors_get_past_the_lower_maximum_that_a_mistyped_predictor_makes():
    data = linear(p=2)
    mistyped = with_cells(data, [data.response.measured.argmax()], [0], 100.0)
    one_start = TobitProblem(mistyped.X, data.response, 0.5, True, StudentT()).fit(np.zeros(2))
    fit = samples.fit("Tobit", mistyped, distribution="t")
    assert fit.loglik > one_start.loglik + 10
    assert_allclose(fit.coef, samples.fit("Tobit", data, distribution="t").coef, atol=0.1)


@pytest.mark.parametrize("side", [1, -1])
def test_a_model_for_the_scale_finds_the_better_of_two_groups_to_follow(side):
    """Each group has its own line, so the fit must follow one and write off the other."""
    rng = np.random.default_rng(0)
    x, group = rng.standard_normal(100), np.arange(100) % 2 * 2.0 - 1
    y = np.where(group == side, 2 * x + 0.01 * rng.standard_normal(100), -3 * x)
    y += 0.3 * rng.standard_normal(100) * (group != side)
    x[group != side], y[group != side] = 3 * x[group != side], 3 * y[group != side]
    data = Data(x[:, None], Response.at_limits(y), 0.5, True, scale_X=group[:, None])
    one_start = TobitProblem(data.X, data.response, 0.5, True, None, data.scale_X).fit(np.zeros(1))
    fit = samples.fit("Tobit", replace(data, scale_names=("group",)))
    assert (one_start.coef[0], fit.coef[0]) == pytest.approx((-3, 2), abs=0.2)


def lifetimes(slope=1.0, n=120):
    rng = np.random.default_rng(0)
    group = np.arange(n) % 2
    times, ends = rng.exponential(np.exp(3 + slope * group)), rng.uniform(5, 90, n)
    response = Response.at_limits(np.log(times), upper=np.log(ends * np.exp(slope * group)))
    return Data(1.0 * group[:, None], response, 1 - 1 / np.e, fit_intercept=True)


@pytest.mark.parametrize("slope", [1.0, 25.0])
@pytest.mark.parametrize(("method", "lam"), [("Tobit", None), ("Tobit-lasso", 0), ("oracle", None)])
def test_an_exponential_mean_is_the_time_at_risk_over_the_failures(slope, method, lam):
    data = replace(lifetimes(slope), true_support=np.ones(1, bool))
    group, response = data.X[:, 0].astype(int), data.response
    failures = np.bincount(group, response.measured)
    log_means = np.log(np.bincount(group, np.exp(response.values)) / failures)
    fit = samples.fit(method, data, lam, distribution="standard-extreme")
    assert_allclose(samples.terms(fit).cumsum(), log_means)
    assert (fit.sigma, fit.parameters, fit.status) == (1, 2, "optimal")


def test_a_fixed_scale_has_no_model():
    with pytest.raises(SolverError, match="fixes σ at 1"):
        samples.fit("Tobit", lifetimes(), distribution="standard-extreme", scale="x1")


@pytest.mark.parametrize("method", ["Tobit-lasso", "Tobit-SCAD"])
@pytest.mark.parametrize("tilt", [0, 1.5])
def test_a_penalised_likelihood_fits_rows_that_were_each_inspected_once(method, tilt):
    """With a tilt, rows with a later inspection have failed less often, until x1 is allowed for."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 5))
    limit = tilt * X[:, 0] + rng.standard_normal(400)
    below = (2 + tilt) * X[:, 0] + rng.standard_normal(400) < limit
    response = Response.between(np.where(below, -np.inf, limit), np.where(below, limit, np.inf))
    fit = samples.fit(method, Data(X, response, fit_intercept=True))
    assert_allclose(fit.coef, [2 + tilt, 0, 0, 0, 0], atol=0.6)


@pytest.mark.parametrize("options", [{}, {"distribution": "t"}, {"scale": "x1"}])
@pytest.mark.parametrize("fault", ["separation", "collinear", "few rows"])
def test_a_penalty_is_offered_only_where_it_can_be_used(fault, options):
    data = linear(n=4 if fault == "few rows" else 80)
    data.X[:, 2] = (
        data.X[:, 3] if fault == "collinear" else data.response.below & (data.X[:, 3] > 0)
    )
    with pytest.raises(SolverError) as refusal:
        samples.fit("Tobit", data, **options)
    assert any(word in str(refusal.value) for word in ("penalty", "lasso")) == (not options)


def test_an_unpenalised_term_that_separates_gets_one_warning_and_no_offer_of_a_penalty():
    data = linear(unpenalised=frozenset(["x3"]))
    data.X[:, 2] = data.response.below & (np.arange(80) < 40)
    warnings = samples.fit("Tobit-lasso", data, 0.05, diagnose=True).warnings
    (warning,) = (warning for warning in warnings if "x3" in warning.terms)
    assert warning.code == "no-maximum"
    assert "use a penalty" not in warning


@pytest.mark.parametrize("distribution", ["logistic", "standard-extreme"])
def test_inspections_that_a_line_separates_have_no_maximum(distribution):
    rng = np.random.default_rng(0)
    X, times = rng.standard_normal((40, 1)), rng.normal(0, 3000, 40)
    is_later = 3000 * X[:, 0] > times
    bounds = np.where(is_later, times, -np.inf), np.where(is_later, np.inf, times)
    data = Data(X, Response.between(*bounds), fit_intercept=True)
    with pytest.raises(SolverError, match="no maximum"):
        samples.fit("Tobit", data, distribution=distribution)
