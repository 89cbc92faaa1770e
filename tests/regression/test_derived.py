"""Effects, predictions and other derived quantities, with their errors by the delta method."""

import io
import json
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cens_sim import InputError, fit_data
from tests.helpers import invoke
from tests.regression.helpers import CASES, fit_json, run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LIFETIMES = CASES / "lifetimes.csv"
WEIBULL = {"formula": "days ~ x + group", "event": "died", "distribution": "weibull"}


@pytest.mark.parametrize(
    "case",
    json.loads((CASES / "derived.json").read_text(encoding="utf-8")),
    ids=lambda case: case["arguments"],
)
def test_it_agrees_with_the_delta_method_on_survregs_fit(case):
    file = CASES / case["file"]
    result = fit_json(file, f"{case['arguments']} --save model.json")
    for key in {"rows", "loglik", "sigma"} & set(case):
        assert result[key] == pytest.approx(case[key], rel=1e-6), key
    for name, expected in case.get("effects", {}).items():
        row = result["marginal_effect_intervals"][name]
        assert [result["marginal_effects"][name], row["se"]] == pytest.approx(expected, rel=1e-5)
    if "log_sigma" in case:
        row = result["scale_intervals"]["(intercept)"]
        assert [row["estimate"], row["se"]] == pytest.approx(case["log_sigma"], rel=1e-5)
    for asked in case.get("predictions", ()):
        printed = invoke("predict", "model.json", file, *shlex.split(asked["arguments"])).stdout
        row = pd.read_csv(io.StringIO(printed)).iloc[0]
        for name, expected in asked["first_row"].items():
            assert [row[name], row[f"{name}_se"]] == pytest.approx(expected, rel=1e-5)


@pytest.fixture(scope="module")
def mixed():
    """Data with a product, a curve, a varying scale, two limits, clusters and weights."""
    rng, n = np.random.default_rng(1), 240
    x, dose, g = rng.standard_normal(n), rng.lognormal(0, 1, n), rng.choice(list("abc"), n)
    noise = np.exp(0.3 * x + 0.3 * (g == "b")) * rng.logistic(size=n)
    latent = 1 + x * (1 + (g == "c")) + np.log(dose) + noise
    cap = np.where(rng.random(n) < 0.5, 3.0, 4.0)
    columns = {"x": x, "dose": dose, "g": g, "cap": cap, "y": latent.clip(0, cap)}
    return pd.DataFrame(columns).assign(w=rng.integers(1, 4, n), site=np.arange(n) // 3)


def by_brute_force(model, quantity):
    """Return a function of a model with its standard error, by moving one parameter at a time."""

    def moved(place, step):
        slopes = model.scale_coefficients or {}
        theta = np.r_[model.intercept, *model.coefficients.values(), 0, *slopes.values()]
        theta[place] += step
        p = len(model.coefficients)
        return replace(
            model,
            intercept=theta[0],
            coefficients=dict(zip(model.coefficients, theta[1 : p + 1], strict=True)),
            sigma=model.sigma * np.exp(theta[p + 1]),
            scale_coefficients=dict(zip(slopes, theta[p + 2 :], strict=True)) or None,
        )

    cross = model.scale_covariance[:, : len(model.covariance)]
    V = np.vstack([np.hstack([model.covariance, cross.T]), model.scale_covariance])
    J = np.array([quantity(moved(j, 1e-4)) - quantity(moved(j, -1e-4)) for j in range(len(V))])
    return quantity(model), np.sqrt(np.einsum("jk,ji,ik->k", J, V, J)) / 2e-4


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ x * g + log(dose)", "scale": "x,g", "weights": "w"},
        {"formula": "y ~ bs(x, df=4) + dose + g", "distribution": "extreme", "cluster": "site"},
        {"response": "y", "predictors": "x,dose,g", "distribution": "t", "quantile": 0.8},
    ],
)
def test_an_effect_is_the_change_in_the_average_prediction(mixed, options):
    model = fit_data(mixed, lower=0, upper="cap", **options)
    changes = [{"x": mixed.x + step} for step in (1e-4, -1e-4)]
    changes += [{"dose": mixed.dose + step} for step in (1e-5, -1e-5)]
    changes += [{"g": level} for level in "abc"]
    frames = pd.concat(mixed.assign(change=k, **change) for k, change in enumerate(changes))

    def effects(model):
        m = model.predict(frames.drop(columns="y"), by="change").expected_response
        return np.array([(m[0] - m[1]) / 2e-4, (m[2] - m[3]) / 2e-5, m[5] - m[4], m[6] - m[4]])

    rows = [model.marginal_effect_intervals[name] for name in ("x", "dose", "g=b", "g=c")]
    values, errors = by_brute_force(model, effects)
    assert [row.estimate for row in rows] == pytest.approx(values, rel=1e-5)
    assert [row.se for row in rows] == pytest.approx(errors, rel=1e-4)


@pytest.mark.parametrize("by", [None, "g"])
def test_every_prediction_has_its_error_and_an_interval_within_its_range(mixed, by):
    frame = mixed.assign(y=np.exp(mixed.y / 4), cap=np.exp(mixed.cap / 4))
    model = fit_data(frame, formula="log(y) ~ x + g", lower=1, upper="cap", scale="x", robust=True)
    new, asked = frame[:30].assign(x=np.linspace(-4, 4, 30)), {"quantiles": 0.9, "exceeds": 2}
    found = model.predict(new, by=by, intervals=True, **asked)
    names = [name.removesuffix("_se") for name in found if name.endswith("_se")]
    assert len(names) == 10
    _, errors = by_brute_force(
        model, lambda model: model.predict(new, by=by, **asked)[names].to_numpy().ravel()
    )
    value, se, low, high = (
        found[[name + end for name in names]].set_axis(names, axis=1)
        for end in ("", "_se", "_low", "_high")
    )
    assert se.to_numpy().ravel() == pytest.approx(errors, rel=1e-4, abs=1e-9)
    assert ((low <= value) & (value <= high)).all(axis=None)
    assert (low.drop(columns=["latent_prediction", "quantile_0.9"]) >= 0).all(axis=None)
    assert (high[["exceeds_2", "censoring_probability", "expected_response"]] <= 1).all(axis=None)
    if by is None:
        assert low.latent_prediction_original.to_numpy() == pytest.approx(
            np.exp(low.latent_prediction)
        )
        clipped = high.latent_prediction.clip(0, np.log(new.cap))
        assert high.censored_prediction.to_numpy() == pytest.approx(clipped)


def test_the_mean_of_a_lognormal_by_hand():
    logs = np.random.default_rng(0).normal(1, 0.8, 400)
    frame = {"conc": np.exp(logs)}
    model = fit_data(frame, formula="log(conc) ~ 1")
    (row,) = model.predict(frame, average=True, level=0.9, exceeds=[0, 5]).itertuples()
    variance = logs.var()
    log_mean, se = logs.mean() + variance / 2, np.sqrt((variance + variance**2 / 2) / 400)
    found = row.latent_mean_original_low, row.latent_mean_original_high
    assert found == pytest.approx(np.exp(stats.norm.interval(0.9, log_mean, se)))
    assert row.exceeds_5 == pytest.approx(stats.norm.sf(np.log(5), logs.mean(), logs.std()))
    assert (row.rows, row.exceeds_0, row.exceeds_0_low) == pytest.approx((400, 1, 1))


def test_groups_are_sorted_and_leave_out_the_rows_that_have_no_group_or_no_prediction(mixed):
    model = fit_data(mixed, formula="y ~ x", lower=0, upper="cap")
    new = pd.DataFrame({"x": [1, 2, None, 4, 5], "k": [10, 9, 9, None, 10], "cap": 3})
    with pytest.warns(UserWarning, match="'k' is missing in 1 row, from row 4"):
        found = model.predict(new, by="k")
    assert found[["k", "rows"]].to_numpy().tolist() == [[9, 1], [10, 2]]
    expected = model.intercept + model.coefficients["x"] * np.array([2, 3])
    assert found.latent_prediction.to_numpy() == pytest.approx(expected)


def test_a_weibulls_shape_and_hazard_ratios():
    model = fit_data(LIFETIMES, **WEIBULL)

    def figures(model):
        hazards = np.exp(-np.array([*model.coefficients.values()]) / model.sigma)
        return np.r_[model.sigma, 1 / model.sigma, hazards]

    rows = [model.sigma_interval, model.shape, *model.hazard_ratios.values()]
    values, errors = by_brute_force(model, figures)
    assert [row.estimate for row in rows] == pytest.approx(values)
    assert [row.se for row in rows] == pytest.approx(errors, rel=1e-6)
    assert all(0 < row.low < row.estimate < row.high for row in rows)
    assert "Hazard ratio" in str(model)
    assert "<1e-300\nx " in str(model)  # the intercept's p-value underflows
    assert model.covariance.shape == (3, 3)

    fixed = fit_data(LIFETIMES, **WEIBULL | {"distribution": "exponential"})
    assert (fixed.shape, fixed.sigma_interval) == (None, None)
    assert fixed.hazard_ratios["x"].low == pytest.approx(np.exp(-fixed.intervals.terms["x"].high))
    assert fit_data(LIFETIMES, **WEIBULL | {"distribution": "lognormal"}).hazard_ratios is None


def test_a_bootstraps_covariance_serves_too(frame):
    model = fit_data(frame, formula="y ~ x", limit="lod", quantile=0.5)
    found = model.predict({"x": [2], "lod": [0]}, intervals=True).latent_prediction_se[0]
    assert found**2 == pytest.approx([1, 2] @ model.covariance @ [1, 2])


def test_a_prediction_has_no_interval_only_if_it_depends_on_a_term_that_has_none(frame):
    model = fit_data(frame, formula="y ~ site", limit="lod")
    covariance, terms = model.covariance_matrix.copy(), model.intervals.terms
    covariance[2] = covariance[:, 2] = np.nan
    table = replace(model.intervals, terms=terms | {"site=c": replace(terms["site=c"], se=None)})
    lacking = replace(model, covariance_matrix=covariance, intervals=table)
    with pytest.warns(UserWarning, match="no interval for 'site=c'"):
        found = lacking.predict(frame, by="site", intervals=True).expected_response_low
    whole = model.predict(frame, by="site", intervals=True).expected_response_low
    assert found.tolist() == pytest.approx([*whole[:2], np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"lam": 0.05, "intervals": True}, "again with no penalty"),
        ({"targets": "x"}, "again without `targets=`"),
        ({"method": "NL", "lam": 0}, "again with intervals=True"),
    ],
)
def test_a_fit_with_no_whole_covariance_says_how_to_get_one(frame, options, advice):
    model = fit_data(frame, formula="y ~ x + site", limit="lod", **options)
    assert model.marginal_effect_intervals is None
    with pytest.raises(InputError, match=advice):
        model.predict(frame, intervals=True)


@pytest.mark.parametrize(
    ("terms", "lacking"),
    [
        ("x + C(dose > 1)", {"dose"}),
        ("x + dose + I(dose > 1)", {"dose"}),
        ("x + sqrt(w - 1)", {"w"}),
        ("x + w + C(w):x", {"w"}),
        ("x + g * h", {"g=c", "h=low"}),
    ],
)
def test_an_effect_that_is_not_defined_is_left_out_with_a_note(mixed, terms, lacking):
    frame = mixed.assign(h=np.where((mixed.dose > 1) | (mixed.g == "c"), "high", "low"))
    model = fit_data(frame, formula=f"y ~ {terms}", lower=0, upper="cap")
    (note,) = (note for note in model.notes if note.code == "no-marginal-effect")
    assert set(note.terms) == lacking
    assert "x" in model.marginal_effects
    assert not lacking & set(model.marginal_effects)


def test_rows_that_were_only_inspected_have_no_recorded_mean_and_so_no_effects(mixed):
    inspected = mixed.cap.where(mixed.dose > 1, 1)
    ends = {
        "low": inspected.where(mixed.y >= inspected),
        "high": inspected.where(mixed.y < inspected),
    }
    model = fit_data(mixed.assign(**ends), between="low,high", formula="~ x")
    assert model.coefficients["x"] > 0
    assert model.marginal_effects is None


def test_the_report_prints_the_effects_with_their_intervals():
    options = "--formula 'y ~ group + x' --lower 0"
    words = run(CASES / "rare-treatment.csv", options).stdout.partition("Marginal effect")[2]
    assert words.split("group=treated")[1].split()[:2] == ["2.10303", "0.142112"]


def test_the_effect_of_a_logged_dose_holds_for_doses_near_zero():
    dose = np.geomspace(1e-12, 1, 60)
    y = 100 + np.log(dose) + np.random.default_rng(0).standard_normal(60)
    options = {"formula": "y ~ log(dose)", "lower": 0, "method": "Tobit", "intervals": True}
    model = fit_data({"y": y, "dose": dose}, **options)
    slope = np.polyfit(np.log(dose), y, 1)[0]  # the limit is too far away to matter
    effect = model.marginal_effect_intervals["dose"].estimate
    assert effect == pytest.approx(slope * np.mean(1 / dose), rel=1e-5)
