"""The numbers of a stated model: R's survreg on the files in tests/cases, and its tests by hand."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cens_sim import fit_data, load_model
from tests.regression.helpers import CASES, fit_json, run

MODELS = json.loads((CASES / "models.json").read_text(encoding="utf-8"))
WELLS = CASES / "wells.csv"


def assert_is_survregs(result, case):
    rows = list(result["intervals"].values())
    assert (result["method"], result["rows"]) == ("Tobit", case["rows"])
    assert [result["intercept"], *result["coefficients"].values()] == pytest.approx(
        case["estimates"], rel=1e-5
    )
    assert [row["estimate"] for row in rows] == pytest.approx(case["estimates"], rel=1e-5)
    assert [row["se"] for row in rows] == pytest.approx(case["se"], rel=1e-5)
    p_values = 2 * stats.norm.sf(np.abs(np.divide(case["estimates"], case["se"])))
    if "--sampling-weights" in case["arguments"]:  # whose p-values are from a t distribution
        assert all(row["p"] >= 0.99 * p for row, p in zip(rows, p_values, strict=True))
    else:
        assert [row["p"] for row in rows] == pytest.approx(p_values, rel=1e-2, abs=0)
    for key in {"loglik", "aic", "sigma"} & set(case):
        assert result[key] == pytest.approx(case[key], rel=1e-7), key
    if "lr" in case:
        df = len(rows) - 1
        expected = {"statistic": case["lr"], "df": df, "p": stats.chi2.sf(case["lr"], df)}
        assert result["likelihood_ratio"] == pytest.approx(expected, rel=1e-5, abs=0)
    if "sigma_by_group" in case:
        first, *others = (row["estimate"] for row in result["scale_intervals"].values())
        assert np.exp(first + np.array([0, *others])) == pytest.approx(case["sigma_by_group"])


@pytest.mark.parametrize("case", MODELS, ids=lambda case: case["arguments"])
def test_the_command_gives_survregs_fit(case):
    assert_is_survregs(fit_json(CASES / case["file"], case["arguments"]), case)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", MODELS, ids=lambda case: case["arguments"])
def test_a_data_frame_gives_survregs_fit(case):
    words = shlex.split(case["arguments"].replace("--robust", "--robust yes"))
    flags = (word[2:].replace("-", "_") for word in words[::2])
    options = dict(zip(flags, words[1::2], strict=True))
    assert_is_survregs(fit_data(pd.read_csv(CASES / case["file"]), **options).to_dict(), case)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_aic_and_bic_are_of_the_response_before_the_log_and_count_weighted_rows():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.lognormal(1, 0.7, 40).clip(1.5), "n": rng.integers(1, 4, 40)})
    model = fit_data(frame, formula="y ~ 1", limit=1.5, weights="n", distribution="lognormal")
    law = stats.lognorm(model.sigma, scale=np.exp(model.intercept))
    deviance = -2 * frame.n @ np.where(frame.y > 1.5, law.logpdf(frame.y), law.logcdf(1.5))
    expected = deviance + 4, deviance + 2 * np.log(frame.n.sum())
    assert (model.aic, model.bic) == pytest.approx(expected)


@pytest.mark.parametrize("option", ["--sampling-weights weight", "--lam 0.05", "--quantile 0.6"])
def test_only_a_plain_likelihood_has_aic_and_a_likelihood_ratio(option):
    result = fit_json(WELLS, f"--formula 'log(lead) ~ depth + ph' {option}")
    assert not {"aic", "bic", "likelihood_ratio"} & set(result)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_joint_test_does_not_depend_on_the_reference_level():
    frame = pd.read_csv(WELLS)
    model = fit_data(frame, formula="log(lead) ~ depth + site")
    dummies = [name for name in model.coefficients if name.startswith("site=")]
    b, V = model.summary().estimate[dummies], model.covariance.loc[dummies, dummies]
    statistic = b @ np.linalg.solve(V, b)
    assert model.term_tests == {"site": pytest.approx((statistic, 2, np.exp(-statistic / 2)))}

    reordered = pd.Categorical(frame.site, sorted(set(frame.site), reverse=True))
    other = fit_data(frame.assign(site=reordered), formula="log(lead) ~ depth + site")
    assert set(other.coefficients) != set(model.coefficients)
    assert other.term_tests["site"].statistic == pytest.approx(statistic)


def test_a_wholly_censored_group_is_named_and_nothing_is_printed_as_converged():
    frame = pd.read_csv(WELLS)
    frame.assign(lead=frame.lead.where(frame.site != max(frame.site), "<1")).to_csv("data.csv")
    result = run("data.csv", "--formula 'log(lead) ~ depth + site'", status=1)
    assert f"site={max(frame.site)}" in result.stderr
    assert "Estimate" not in result.stdout


def test_a_varying_scale_is_warned_of_until_it_is_modelled():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(300)
    frame = pd.DataFrame({"x": x, "y": np.maximum(0, x + np.exp(x / 2) * rng.standard_normal(300))})
    with pytest.warns(UserWarning, match="scale='x'"):
        fit_data(frame, formula="y ~ x", limit=0)
    assert fit_data(frame, formula="y ~ x", limit=0, scale="x").warnings == ()


@pytest.mark.parametrize("term", ["site", "C(code)", "`the site`"])
def test_the_scale_that_a_warning_advises_can_be_fitted(term):
    rng = np.random.default_rng(0)
    code = rng.integers(3, size=300)
    site, y = np.array(["a", "b", "c"])[code], 1 + np.exp(code == 2) * rng.standard_normal(300)
    frame = {"site": site, "the site": site, "code": code, "y": np.maximum(y, 0)}
    with pytest.warns(UserWarning, match="varies with"):
        (warning,) = fit_data(frame, formula=f"y ~ {term}", limit=0).warnings
    advised = warning.partition("scale='")[2].partition("'")[0]
    assert fit_data(frame, formula=f"y ~ {term}", limit=0, scale=advised).warnings == ()


def test_products_and_squares_of_years_are_not_called_collinear_but_copies_are():
    rng = np.random.default_rng(0)
    x, year = rng.standard_normal(200), rng.integers(2015, 2022, 200)
    frame = {"x": x, "copy": (1.8 * x + 32).round(3), "year": year}
    frame["y"] = np.maximum(0, x + rng.standard_normal(200))
    raw, centred = (
        fit_data(frame, formula=f"y ~ x * {time} + I({time}^2)", limit=0)
        for time in ("year", "I(year - 2018)")
    )
    assert raw.warnings == ()
    assert raw.summary()[-2:].to_numpy() == pytest.approx(centred.summary()[-2:].to_numpy(), 1e-4)
    with pytest.warns(UserWarning, match="'x', 'copy' are collinear"):
        fit_data(frame, formula="y ~ x + copy + year + I(year^2)", limit=0)
    with pytest.warns(UserWarning, match="centre any column"):
        fit_data(frame, formula="y ~ x + year + I(year^2) + I(year^3)", limit=0)


def test_advice_to_change_a_weibull_keeps_its_log():
    options = "--between low,high --predictors depth,ph --distribution weibull"
    assert "--log --distribution logistic" in run(CASES / "dilutions.csv", options).stderr


def test_the_log_is_advised_where_it_fits_better_and_has_not_been_taken():
    options = "--formula 'lead ~ depth + ph + site'"
    assert "Use --log." in run(WELLS, options).stderr
    assert "Warning" not in run(WELLS, f"{options} --log").stderr
    twice = np.exp(np.exp(np.random.default_rng(0).standard_normal(300)))
    with pytest.warns(UserWarning, match="errors fit clearly better than normal ones,"):
        fit_data({"y": np.minimum(twice, 1e4)}, formula="log(y) ~ 1", upper=1e4)
    with pytest.warns(UserWarning, match="errors fit clearly better than normal ones,"):
        fit_data({"log_y": np.minimum(np.log(twice), 9)}, formula="log_y ~ 1", upper=9)


@pytest.mark.parametrize("slope", [0.6, -0.6])
def test_a_column_of_the_scale_may_be_far_from_zero(slope):
    rng = np.random.default_rng(0)
    x, since = rng.standard_normal(200), rng.uniform(0, 2, 200)
    y = np.maximum(0, x + np.exp(slope * (since - 1)) * rng.standard_normal(200))
    frame = pd.DataFrame({"x": x, "since": since, "year": 2020 + since, "y": y})
    near, far = (fit_data(frame, formula="y ~ x", limit=0, scale=s) for s in ("since", "year"))
    pd.testing.assert_frame_equal(far.summary(), near.summary())
    level, trend = (row.estimate for row in near.scale_intervals.terms.values())
    assert [row.estimate for row in far.scale_intervals.terms.values()] == pytest.approx(
        [level - 2020 * trend, trend]
    )
    far.save("model.json")
    pd.testing.assert_frame_equal(load_model("model.json").predict(frame), near.predict(frame))


def test_a_stated_model_of_few_measured_rows_has_survregs_errors_and_a_caution():
    x = np.arange(12.0)
    frame = {"x": x, "y": [0, 0, 0.4, 0, 0, 1.1, 0, 2.3, 0.9, 0, 3.2, 2.8]}
    with pytest.warns(UserWarning, match="rows are uncensored"):
        model = fit_data(frame, formula="y ~ x", limit=0)
    with pytest.warns(UserWarning, match="rows are uncensored"):
        summary = model.summary()
    assert summary.se.tolist() == pytest.approx([1.065601, 0.1411259], rel=1e-5)
    assert summary.caution.str.contains("few-uncensored").all()
