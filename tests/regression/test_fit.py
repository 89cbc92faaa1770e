import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks import reference
from cens_sim.estimators.quantile import Powell
from tests.helpers import invoke, rows
from tests.regression.helpers import censored_data, run

MROZ = "nwifeinc,education,experience,expersq,age,youngkids,oldkids"
METHODS = ["CL", "CL-local", "CL-cv", "adaptive-CL", "NL", "RL", "Tobit-lasso", "Tobit-select"]


def fit_file(path, response, *options):
    return json.loads(invoke("fit", path, "--response", response, "--json", *options).stdout)


def fit(X, y, *options, limit=0):
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv("data.csv", index=False)
    return fit_file("data.csv", "y", "--limit", limit, *options)


def terms(result):
    return [result["intercept"], *result["coefficients"].values()]


@pytest.mark.parametrize("method", METHODS)
def test_right_censoring_mirrors_left_in_the_datas_own_units(method):
    X, y = censored_data(40, 3)
    left = terms(fit(X, y, "--method", method))
    right = terms(fit(X * 100 + 7, 10 - y, "--method", method.lower(), "--side", "right", limit=10))
    assert left[1] > 0.5
    slopes = -np.array(left[1:]) / 100
    assert right == pytest.approx([10 - left[0] - 7 * slopes.sum(), *slopes], abs=1e-6)


def test_the_objective_penalises_standardised_coefficients():
    X, y = censored_data(20, 3)
    X *= [1, 50, 0.1]
    result = fit(X, y, "--lam", 0.05)
    intercept, *coef = terms(result)
    expected = reference.objective(X, y, 0, 0.05 * X.std(axis=0), np.array(coef), intercept)
    assert (result["objective"], result["lambda"]) == (pytest.approx(expected), 0.05)
    assert (result["rows"], result["censored"]) == (20, np.sum(y == 0))


def test_the_plot_and_the_fitted_values_are_written():
    X, y = censored_data(40, 3)
    result = fit(X, y, "--plot", "path.png", "--fitted", "fitted.csv")
    fitted = pd.DataFrame(rows("fitted.csv")).astype(float)
    latent = result["intercept"] + X @ terms(result)[1:]
    assert fitted["latent_prediction"].tolist() == pytest.approx(latent)
    assert fitted["censored_prediction"].tolist() == pytest.approx(np.maximum(latent, 0))
    assert Path("path.png").read_bytes().startswith(b"\x89PNG")
    command = "fit", "data.csv", "--response", "y", "--limit", 0
    assert "would overwrite the data" in invoke(*command, "--fitted", "data.csv", status=2).stderr
    assert "needs the true support" in invoke(*command, "--method", "oracle", status=2).stderr
    assert "Warning" not in invoke(*command).stderr


def test_a_tied_response_with_one_binary_predictor():
    y = np.ravel([[0, 0, 0, 0, 0, 1, 1], [0, 0, 3, 3, 3, 3, 4]])
    result = fit(np.repeat([0, 1], 7), y, "--lam", 0)
    assert (result["objective"], result["status"]) == (pytest.approx(9 / 14), "optimal")
    assert result["intercept"] <= 1e-12
    assert sum(terms(result)) == pytest.approx(3)


@pytest.mark.parametrize("method", ["CL", "Tobit-lasso"])
def test_dependent_columns_and_an_uncentred_year_change_no_objective(method):
    X, y = censored_data(25, 2)
    X[:, 1] = np.round(3 * X[:, 1])
    options = "--lam", 0, "--method", method
    expected = pytest.approx(fit(X, y, *options)["objective"])
    assert fit(np.column_stack([X, X.sum(axis=1), -X[:, 0]]), y, *options)["objective"] == expected
    assert fit(X + np.array([0, 2010]), y, *options)["objective"] == expected


def test_many_dummies_that_are_nearly_all_zero():
    X, y = censored_data(60, 1, noise=0)
    result = fit(np.column_stack([X, np.eye(60)[:, :50]]), y, "--lam", 0.1)
    assert terms(result) == pytest.approx([0.5, 2] + [0] * 50, abs=1e-9)


@pytest.mark.parametrize("p", [1, 3])
def test_twenty_rows_with_thirteen_censored(p):
    X, _ = censored_data(20, p)
    latent = X[:, 0] + np.random.default_rng(1).standard_normal(20)
    y = np.maximum(0, latent - np.sort(latent)[12])
    result = fit(X, y, "--lam", 0)
    best = reference.enumerate_censored(np.column_stack([X, np.ones(20)]), y, np.zeros(20), 0.0)
    assert (result["censored"], result["status"]) == (13, "optimal")
    assert result["objective"] == pytest.approx(best)


def test_with_no_censored_row_it_is_median_regression():
    X, y = censored_data(30, 2)
    expected = reference.highs_lad(np.column_stack([np.ones(30), X]), y, 0.0)
    assert terms(fit(X, y, "--lam", 0, limit=-100)) == pytest.approx(expected)


def test_a_hundred_thousand_rows():
    X, y = censored_data(100_000, 5)
    result = fit(X.round(3), y.round(3), "--budget", 1e8)
    assert terms(result) == pytest.approx([0.5, 2, 0, 0, 0, 0], abs=0.02)


def test_affairs_reaches_the_published_optimum_and_warns(public_data):
    options = "--limit", 0, "--lam", 0, "--predictors", "age,yearsmarried,religiousness,rating"
    result = invoke("fit", public_data("affairs.csv"), "--response", "affairs", "--json", *options)
    assert 601 * json.loads(result.stdout)["objective"] == pytest.approx(827)
    assert "barely determined" in result.stderr
    assert "far from the local one" in result.stderr
    assert 601 * json.loads(result.stdout)["local_fit"]["objective"] > 828


def test_mroz_reaches_the_best_known_value(public_data):
    result = fit_file(
        public_data("mroz.csv"), "hours", "--limit", 0, "--lam", 0, "--predictors", MROZ
    )
    assert 753 * result["objective"] <= 392_245.88
    assert result["warnings"] == []


def test_both_tobit_fits_match_the_published_ones(public_data):
    options = "--limit", 0, "--lam", 0, "--method", "Tobit-lasso", "--predictors"
    predictors = "age,yearsmarried,religiousness,occupation,rating"
    result = fit_file(public_data("affairs.csv"), "affairs", *options, predictors)
    published = [8.174, -0.179, 0.554, -1.686, 0.326, -2.285, 8.247]
    assert [*terms(result), result["sigma"]] == pytest.approx(published, abs=5e-4)
    assert result["loglik"] == pytest.approx(-705.58, abs=5e-3)

    result = fit_file(public_data("mroz.csv"), "hours", *options, MROZ)
    published = [965.3053, -8.814243, 80.64561, 131.5643, -1.864158, -54.40501, -894.0217, -16.218]
    assert [*terms(result), result["sigma"]] == pytest.approx([*published, 1122.022], rel=1e-6)
    assert result["loglik"] == pytest.approx(-3819.0946, abs=5e-5)


def test_a_tobit_fit_with_separation_is_not_called_optimal():
    X, y = censored_data(40, 2)
    options = "--lam", 0, "--method", "Tobit-lasso"
    assert fit(np.column_stack([X, X[:, 0]]), y, *options)["status"] == "optimal"
    assert fit(np.column_stack([X, (y == 0) & (X[:, 1] > 0)]), y, *options)["status"] == "local"
    errors = invoke("fit", "data.csv", "--response", "y", "--limit", 0, *options).stderr
    assert "told from the rest by x2," in errors


def test_tobit_intervals_and_marginal_effects_match_rs(public_data):
    options = "--limit", 0, "--method", "Tobit", "--predictors", MROZ, "--intervals", "--level", 0.9
    result = fit_file(public_data("mroz.csv"), "hours", *options)
    errors = [446.4361, 4.4591, 21.58324, 17.27939, 0.537662, 7.418502, 111.878, 38.64139]
    assert [row["se"] for row in result["intervals"].values()] == pytest.approx(errors, rel=1e-5)
    assert result["intervals"]["(intercept)"]["high"] == pytest.approx(
        965.3053 + 1.644854 * 446.4361
    )
    assert result["marginal_effects"]["age"] == pytest.approx(0.588663 * -54.40501, rel=1e-5)

    options = "--censored", "cens", "--method", "Tobit", "--predictors", "Time", "--cluster", "id"
    clustered = fit_file(public_data("viral.tab"), "Log_VL", *options)["intervals"].values()
    assert [row["se"] for row in clustered] == pytest.approx([0.111295, 0.0017347], rel=1e-4)


def test_the_table_and_the_plot_show_the_intervals_of_the_json():
    options = "--method", "Tobit", "--intervals"
    result = fit(*censored_data(40, 2), *options)
    command = "fit", "data.csv", "--response", "y", "--limit", 0, *options
    words = invoke(*command, "--plot", "intervals.svg").stdout
    row = result["intervals"]["x0"]
    printed = next(line for line in words.splitlines() if line.startswith("x0")).split()[1:]
    expected = list(row.values())
    assert list(map(float, printed)) == pytest.approx(expected, rel=1e-5)
    assert result["interval_method"] in words
    assert (
        "{estimate:.4g} ({low:.4g}, {high:.4g})".format(**row) in Path("intervals.svg").read_text()
    )


def test_the_seed_and_the_targets_reach_the_bootstrap():
    X, y = censored_data(40, 3)
    options = "--method", "NL", "--lam", 0, "--targets", "X1", "--seed"
    first, again, other = (fit(X, y, *options, seed)["intervals"] for seed in (1, 1, 2))
    assert list(first) == ["x1"]
    assert first == again != other


def test_an_interval_that_would_mean_nothing_is_null():
    X, y = censored_data(40, 2)
    pd.DataFrame(X, columns=["a", "b"]).assign(y=np.maximum(y, np.sort(y)[-3])).to_csv("few.csv")
    command = "fit", "few.csv", "--response", "y", "--limit", np.sort(y)[-3], "--lam", 0
    printed = invoke(*command, "--intervals", "--json").stdout
    result = json.loads(printed, parse_constant=pytest.fail)
    assert result["intervals"]["a"]["low"] is None
    assert result["interval_notes"][0][:40] in invoke(*command, "--intervals").stdout


def test_a_sampler_gives_inclusion_probabilities():
    inclusion = fit(*censored_data(40, 3), "--method", "Tobit-select")["inclusion"]
    assert inclusion["x0"] > 0.99 > 0.5 > inclusion["x1"]


def test_with_no_proof_the_starts_are_counted_in_place_of_the_gap():
    result = fit(*censored_data(150, 12, noise=2), "--lam", 0, "--budget", 3e8)
    options = "--response", "y", "--limit", 0, "--lam", 0, "--budget", 3e8
    words = invoke("fit", "data.csv", *options).stdout
    assert "{at_best:,} of {tried:,} independent starts".format(**result["starts"]) in words
    assert "gap" not in words


def test_on_viral_loads_the_intervals_are_centred_on_the_global_fit(public_data):
    options = "--censored cens --predictors Time --lam 0 --cluster ID --intervals"
    result = fit_file(public_data("viral.tab"), "Log_VL", *options.split())
    assert [row["estimate"] for row in result["intervals"].values()] == pytest.approx(terms(result))
    assert result["warnings"] == []


def test_a_global_fit_outside_its_own_interval_is_pointed_out(monkeypatch):
    """The search is made to return a far point, since the local fit seldom misses a real one."""
    search = Powell.fit
    monkeypatch.setattr(Powell, "fit", lambda *given: replace(search(*given), coef=np.array([9.0])))
    result = fit(*censored_data(60, 1), "--lam", 0, "--intervals")
    assert result["coefficients"]["x0"] > result["intervals"]["x0"]["high"]
    assert any("outside the interval" in warning for warning in result["warnings"])
    assert result["local_fit"]["coefficients"]["x0"] == pytest.approx(2, abs=0.3)


def test_a_peng_huang_fit_that_sits_at_the_limit_is_pointed_out(public_data):
    options = "--censored TCECen --log --predictors PopDensity,PctIndLU,Depth --quantile 0.7"
    result = fit_file(public_data("tce.csv"), "TCEConc", *options.split())
    assert any("0 of 247 fitted values are above" in warning for warning in result["warnings"])


@pytest.mark.parametrize(
    ("low", "refused", "advice", "followed"),
    [
        ("ND", "--limit 0.5", "give --lower in place of --limit", "--lower 0.5"),
        ("ND", "--limit 0.5 --side left", "of --limit, and leave out --side", "--lower 0.5"),
        ("<0.5", "--side right", "both sides, leave out --side", ""),
    ],
)
def test_the_advice_for_censoring_on_both_sides_can_be_followed(low, refused, advice, followed):
    cells = ["y", low, "0.8", "1.5", ">5", "2.2", "6.1", "3.0"]
    Path("lab.csv").write_text("\n".join(cells), encoding="utf-8")
    assert advice in run("lab.csv", f"--formula 'y ~ 1' {refused}", status=2).stderr
    assert (
        "1 on the left and 1 on the right" in run("lab.csv", f"--formula 'y ~ 1' {followed}").stdout
    )
