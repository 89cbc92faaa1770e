"""The fitted distribution beside one that assumes no model, and fits at several quantiles."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from cens_sim import InputError, SolverError, fit_data
from cens_sim.model.response import Response
from cens_sim.regression import curves
from tests.regression.helpers import CASES, fit_json, run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SURVFIT = json.loads((CASES.parent / "reference" / "curves.json").read_text(encoding="utf-8"))


def response_of(case):
    low, high, weights = (np.array(case[key], float) for key in ("low", "high", "weights"))
    return Response.between(
        np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high), weights
    )


@pytest.mark.parametrize("estimate", [curves.nonparametric, curves.turnbull])
@pytest.mark.parametrize("kind", SURVFIT)
def test_the_nonparametric_estimate_is_survfits(kind, estimate):
    case = SURVFIT[kind]
    _, right, mass = estimate(response_of(case))
    found = [mass[right <= value].sum() for value in case["at"]]
    # Where survfit iterates, it stops short of the maximum, which the next two tests check.
    tolerance = 1e-6 if kind in ("right", "weighted") else 5e-3
    assert found == pytest.approx(case["chance"], abs=tolerance)


def test_turnbulls_estimate_is_the_maximum_that_a_general_optimiser_finds():
    response, points = response_of(SURVFIT["intervals"]), np.arange(1, 19, 2)
    covers = (response.low[:, None] < points) & (points < response.high[:, None])
    best = optimize.minimize(  # the last term makes the masses sum to 1
        lambda mass: mass.sum() - np.average(np.log(covers @ mass), weights=response.weights),
        np.full(9, 1 / 9),
        bounds=[(1e-12, 1)] * 9,
        tol=1e-13,
    )
    _, right, mass = curves.turnbull(response)
    found = [mass[right < point + 2].sum() for point in points[:-1]]
    assert found == pytest.approx(best.x.cumsum()[:-1], abs=1e-5)


def test_turnbulls_estimate_of_current_status_data_is_their_isotonic_regression():
    rng = np.random.default_rng(0)
    inspected = np.sort(rng.uniform(0, 3, 2000))
    has_failed = rng.exponential(1, 2000) < inspected
    response = Response.marked(inspected, has_failed, ~has_failed, -np.inf, np.inf)
    found = np.interp(inspected, *curves.turnbull(response).cumulative())
    assert found == pytest.approx(optimize.isotonic_regression(has_failed).x, abs=1e-5)


@pytest.mark.parametrize("most_rows", [2000, 40])
def test_a_groups_fitted_curve_is_the_mean_of_its_rows(monkeypatch, most_rows):
    monkeypatch.setattr(curves, "MOST_ROWS", most_rows)
    frame = pd.read_csv(CASES / "lifetimes.csv")
    options = {"event": "died", "distribution": "weibull", "curves": "curves.csv", "by": "group"}
    model = fit_data(frame, formula="days ~ x", **options)
    points = pd.read_csv("curves.csv").query("group == 'group=old'")
    old = frame[frame.group == "old"]
    scales = np.exp(model.intercept + model.coefficients["x"] * old.x.to_numpy())
    fitted = points.query("curve == 'fitted'")
    expected = stats.weibull_min.cdf(fitted[["value"]], 1 / model.sigma, scale=scales).mean(axis=1)
    tolerance = 1e-9 if most_rows > len(old) else 0.01
    assert fitted.cumulative.to_numpy() == pytest.approx(expected, abs=tolerance)
    steps = points.query("curve == 'nonparametric'")
    assert steps.value.iloc[0] == pytest.approx(old.days[old.died == 1].min())


def test_the_figure_names_its_estimate_and_its_groups():
    run(CASES / "wells.csv", "--formula 'log(lead) ~ site' --curves curves.svg --by site")
    drawn = Path("curves.svg").read_text(encoding="utf-8")
    assert all(words in drawn for words in ("Kaplan–Meier", "site=west", "Fitted"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curves": "c.png", "quantile": 0.5}, "CL assumes none"),
        ({"curves": "c.png", "by": "x"}, "60 groups"),
        ({"by": "site"}, "give that too"),
        ({"quantile": [0.4, 0.6], "save": "m.json"}, "is for one fit"),
    ],
)
def test_what_cannot_be_drawn_or_saved_is_refused(frame, options, message):
    with pytest.raises(InputError, match=message):
        fit_data(frame, formula="y ~ x", limit="lod", **options)


def test_several_quantiles_give_each_ones_own_fit_in_one_table_and_figure(frame):
    model = "--formula 'y ~ x' --limit lod --budget 0"
    results = fit_json("data.csv", f"{model} --quantile 0.75,0.5 --table t.csv --plot q.svg")
    assert results == [fit_json("data.csv", f"{model} --quantile {q}") for q in (0.75, 0.5)]
    row = pd.read_csv("t.csv", index_col="term").loc["x"]
    for result in results:
        for key, value in result["intervals"]["x"].items():
            assert row[f"{key}_{result['quantile']}"] == pytest.approx(value)
    assert "Quantile" in Path("q.svg").read_text(encoding="utf-8")

    options = {"formula": "y ~ x", "limit": "lod", "budget": 0, "table": "t.md"}
    models = fit_data("data.csv", quantile=[0.75, 0.5], **options)
    assert [model.to_dict() for model in models] == results
    x = models[1].intervals.terms["x"]
    assert f"{x.estimate:.3f} ({x.se:.3f}) |\n" in Path("t.md").read_text(encoding="utf-8")


def test_a_failure_names_its_quantile(frame):
    def timid(X, y, c, lam, quantile):
        if quantile > 0.6:
            raise SolverError("too high")
        return {"coef": [1.0], "intercept": 0.0}

    options = {"formula": "y ~ x", "limit": "lod", "method": timid, "lam": 0}
    with pytest.raises(SolverError, match=r"at quantile 0\.7: .*too high"):
        fit_data(frame, quantile=[0.5, 0.7], **options)


def test_a_wholly_censored_group_still_has_a_fitted_curve():
    y = np.maximum(np.linspace(-1, 3, 40), 0)
    columns = {"y": y, "site": np.where(np.arange(40) < 5, "clean", "other")}
    fit_data(columns, formula="y ~ 1", lower=0, curves="c.csv", by="site")
    points = pd.read_csv("c.csv").query("group == 'site=clean' and curve == 'fitted'")
    assert (points["value"].min(), points["value"].max()) == (0, 3)
