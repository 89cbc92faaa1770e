"""Which estimator the options call for, and the options that are refused."""

import numpy as np
import pandas as pd
import pytest

from cens_sim import InputError, fit_data
from cens_sim.estimators.estimate import Estimate
from cens_sim.estimators.protocol import Estimator
from cens_sim.estimators.registry import ESTIMATORS
from tests.helpers import invoke
from tests.regression.helpers import CASES, censored_data, fit_json, run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def frame():
    X, y = censored_data(30, 2)
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(y=y + 1, seen=y > 0)
    frame.to_csv("data.csv", index=False)
    return frame.drop(columns="seen")


@pytest.mark.parametrize(
    ("options", "method", "lam", "has_intervals"),
    [
        ({}, "CL", "cv", False),
        ({"quantile": 0.7}, "CL", "cv", False),
        ({"method": "Tobit"}, "Tobit", 0, False),
        ({"robust": True}, "Tobit", 0, True),
        ({"curves": "curves.csv"}, "Tobit-lasso", "cv", False),
        ({"distribution": "logistic"}, "Tobit", 0, True),
        ({"scale": "a"}, "Tobit", 0, True),
        ({"formula": "y ~ a + b"}, "Tobit", 0, True),
        ({"formula": "y ~ a + b", "method": "Tobit"}, "Tobit", 0, True),
        ({"formula": "y ~ a + b", "quantile": 0.5}, "CL", 0, True),
        ({"formula": "y ~ a + b", "lam": "cv"}, "Tobit-lasso", "cv", False),
        ({"formula": "y ~ a + b", "lam": 0.1}, "Tobit-lasso", 0.1, False),
        ({"formula": "y ~ a + b", "method": "CL-local"}, "CL-local", "cv", False),
        ({"distribution": "weibull", "quantile": 0.9}, "Tobit", 0, True),
    ],
)
def test_the_default_method(frame, options, method, lam, has_intervals):
    model = fit_data(frame, None if "formula" in options else "y", limit=1, **options)
    assert (model.method, "cv" if model.cross_validated else model.lam) == (method, lam)
    assert bool(model.intervals) == has_intervals


def test_a_quantile_of_follow_up_times_needs_no_limits():
    frame = pd.read_csv(CASES / "follow-up.csv").head(60)
    model = fit_data(frame, formula="time ~ x", event="event", quantile=0.5)
    assert (model.method, model.lam) == ("Peng-Huang", 0)


def test_where_the_median_is_censored_the_default_is_a_likelihood_and_says_why():
    file, options = CASES / "mostly-censored.csv", "--response lead --limit 2.08"
    result = fit_json(file, options)
    assert result["method"] == "Tobit-lasso"
    assert result["coefficients"]["exposed"] > 0
    assert any("81% of the rows are censored" in note for note in result["notes"])
    assert fit_json(file, f"{options} --quantile 0.5 --budget 0")["method"] == "CL"


def test_affairs_keeps_its_predictors_by_default(public_data):
    options = "--response affairs --limit 0 --predictors age,yearsmarried,religiousness,rating"
    result = fit_json(public_data("affairs.csv"), options)
    assert result["method"] == "Tobit-lasso"
    assert result["coefficients"]["rating"] < -1


class LeastSquares(Estimator):
    def fit(self, data, lam):
        roots = np.sqrt(data.response.weights)
        b = np.linalg.lstsq(data.design_matrix() * roots[:, None], data.response.values * roots)[0]
        return Estimate(b[:-1], intercept=b[-1])


def least_squares(X, y, c=None, lam=0):
    b = np.linalg.lstsq(np.column_stack([X, np.ones(len(y))]), y)[0]
    return {"coef": b[:-1], "intercept": b[-1]}


@pytest.mark.parametrize("kind", ["object", "function", "scikit-learn"])
def test_a_users_estimator_is_fitted_and_bootstrapped(frame, kind):
    if kind == "scikit-learn":
        method = pytest.importorskip("sklearn.linear_model").LinearRegression()
    else:
        method = LeastSquares() if kind == "object" else least_squares
    model = fit_data(frame, "y", limit=1, method=method, intervals=kind == "object")
    expected = least_squares(frame[["a", "b"]], frame.y)
    assert list(model.coefficients.values()) == pytest.approx(expected["coef"])
    assert model.intercept == pytest.approx(expected["intercept"])
    assert kind != "object" or 0.05 < model.intervals.terms["a"].se < 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distribution": "weibul"}, "did you mean 'weibull'"),
        ({"distribution": "t:0"}, "degrees of freedom"),
        ({"distribution": "weibull", "method": "CL"}, "Give log=True in its place, or use method"),
        ({"distribution": "t", "lam": 0.1}, "not concave"),
        ({"scale": "a", "method": "CL"}, "use Tobit"),
        ({"method": "tobbit"}, "did you mean 'Tobit'"),
        ({"method": 3}, "method"),
        ({"method": "NL", "budget": 5}, "applies only to CL"),
        ({"budget": float("nan")}, "`budget=` must be a number"),
        ({"lam": -1}, "`lam=` must be cv, or"),
        ({"quantile": 50}, "`quantile=` must be between 0 and 1"),
        ({"level": 0}, "`level=` must be between 0 and 1"),
        ({"seed": 1.5}, "`seed=` must be a whole number"),
        ({"weights": [1, 2]}, "`weights=` must be the name of a column"),
        ({"predictors": 3}, "`predictors=` must be a list"),
        ({"table": "table.docx"}, "table='table.docx': the name must end in"),
        ({"diagnostics": "nowhere/d.png"}, "there is no folder"),
        ({"method": "Tobit", "plot": "p.png"}, "intervals=True draws"),
        ({"targets": "c"}, "'c' is not a predictor"),
    ],
)
def test_a_bad_option_is_refused_by_its_keyword(frame, options, message):
    with pytest.raises(InputError, match=message) as raised:
        fit_data(frame, "y", limit=1, **options)
    assert "--" not in str(raised.value)


def test_a_method_that_cannot_use_intervals_names_one_that_can():
    options = "--between low,high --predictors depth --method CL"
    assert "use Tobit" in run(CASES / "dilutions.csv", options, status=2).stderr


@pytest.mark.parametrize(
    ("target", "count"), [("SITE", 2), ("C(site)", 2), ("poly(ph,2)", 2), ("intercept", 1)]
)
def test_a_target_may_be_a_whole_term(target, count):
    formula = "log(lead) ~ depth + C(site) + poly(ph, 2)"
    model = fit_data(CASES / "wells.csv", formula=formula, targets=[target])
    assert len(model.intervals.terms) == count
    assert "depth" not in model.intervals.terms


def test_the_help_lists_every_method_and_its_examples_run():
    words = " ".join(invoke("fit", "--help").stdout.split()).replace("- ", "-")
    listed = words.partition("--method NAME ")[2].partition(".")[0].replace(" or", ",").split(", ")
    assert set(listed) == {
        name for name, method in ESTIMATORS.items() if not method.traits.needs_truth
    }

    invoke("example", "wells")
    lines = invoke("fit", "--help").stdout.splitlines()
    examples = [line.partition("wells.csv")[2] for line in lines if "fit wells.csv" in line]
    assert len(examples) == 3
    for options in examples:
        run("wells.csv", options)


@pytest.mark.parametrize(
    ("options", "unused"),
    [
        ({"method": "Tobit", "lam": "cv"}, "lam"),
        ({"robust": True, "budget": 5}, "budget"),
        ({"robust": True, "seed": 1}, "seed"),
        ({"robust": True, "unpenalised": "a"}, "unpenalised"),
        ({"robust": True, "quantile": 0.5}, "robust"),
        ({"method": "NL", "lam": 0.1, "unpenalized": "a", "intervals": True, "seed": 1}, None),
    ],
)
def test_an_option_that_changes_nothing_is_named(frame, options, unused):
    model = fit_data(frame, "y", limit=1, **options)
    said = [text for text in model.notes + model.warnings if text.code == "unused-option"]
    assert [text.options[0].values[0][0] for text in said] == ([unused] if unused else [])


def test_an_unpenalised_term_may_be_a_whole_category():
    options = "--response lead --predictors depth,site --method Tobit-lasso --lam 9"
    result = fit_json(CASES / "wells.csv", f"{options} --unpenalized site")
    alone = fit_json(CASES / "wells.csv", "--formula 'lead ~ site'")
    assert result["coefficients"] == pytest.approx({"depth": 0} | alone["coefficients"], abs=1e-6)


@pytest.mark.parametrize("option", ["unpenalised", "targets"])
def test_a_list_may_name_a_term_that_has_commas(option):
    formula = "lead ~ bs(depth, df=4) + poly(log(ph), 2) + site"
    listed = {option: "bs(depth,df=4),poly(log(ph), 2)"}
    model = fit_data(CASES / "wells.csv", formula=formula, lam=9, intervals=True, **listed)
    assert len(model.intervals.terms.keys() - {"(intercept)"}) == 6
