"""Predictions and residuals, for the fitted rows and for new ones."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from cens_sim import fit_data, load_model
from cens_sim.messages import Messages
from cens_sim.regression import outputs
from tests.helpers import invoke
from tests.regression.data.test_cases import EXPECTED
from tests.regression.helpers import CASES, run


def test_new_rows_are_encoded_as_the_fitted_ones_were(model):
    new = pd.DataFrame(
        {
            "LOD": [9, -9],
            "when": ["1971-01-01 06:00", "1970-01-01"],
            "site": [" C", "c"],
            "x": [2, 0],
        },
        index=["p", "q"],
    )
    b, predicted = model.coefficients, model.predict(new)
    second = model.intercept + b["site=c"]
    latent = [second + 2 * b["x"] + b["when"], second]
    assert predicted["latent_prediction"].to_dict() == pytest.approx(
        dict(zip("pq", latent, strict=True))
    )
    assert predicted["censored_prediction"].tolist() == pytest.approx([9, second])
    assert predicted["response"].isna().all()


def test_the_tobits_expectation_and_chance_of_censoring():
    model = fit_data(CASES / "two-limits.csv", "lead", lower=0.4, upper=2, method="Tobit")
    predicted = model.predict(CASES / "two-limits.csv")
    law = stats.norm(predicted["latent_prediction"][0], model.sigma)
    mean = 0.4 + integrate.quad(law.sf, 0.4, 2)[0]
    found = predicted.loc[0, ["expected_response", "censoring_probability", "lower", "upper"]]
    assert found.tolist() == pytest.approx([mean, law.cdf(0.4) + law.sf(2), 0.4, 2])

    moved = pd.read_csv(CASES / "two-limits.csv").eval("ph = ph + 1e-6")
    slope = (model.predict(moved) - predicted)["expected_response"].mean() / 1e-6
    assert model.marginal_effects["ph"] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("name", [n for n in EXPECTED if re.search(r"(?<!quotes)\.(csv|rdb)", n)])
def test_predicting_the_fitted_file_gives_the_fitted_values(name):
    log = "--log" if name != "follow-up.csv" else ""
    files = f"--method Tobit {log} --save model.json --fitted fitted.csv"
    run(CASES / name, f"{EXPECTED[name]['arguments']} {files}")
    assert invoke("predict", "model.json", CASES / name).stdout == Path("fitted.csv").read_text()
    assert pd.read_csv("fitted.csv")["censored"].sum() == EXPECTED[name]["censored"]


def test_a_prediction_does_not_depend_on_the_rows_own_outcome():
    file = CASES / "follow-up.csv"
    options = "--response time --event event --method Tobit --fitted fitted.csv --save model.json"
    invoke("fit", file, *options.split())
    model, frame = load_model("model.json"), pd.read_csv(file)
    blind = model.predict(frame[["x"]])
    for seen in (pd.read_csv("fitted.csv"), model.predict(frame)):
        for name in ("censored_prediction", "expected_response", "censoring_probability"):
            assert seen[name].to_numpy() == pytest.approx(blind[name].to_numpy())


def test_what_new_data_lack_is_said(frame, model):
    with pytest.raises(ValueError, match="there is no column 'site'"):
        model.predict(frame.drop(columns="site"))
    with pytest.raises(ValueError, match="row 1, column 'site': 'd' is a category that the model"):
        model.predict(frame.assign(site="d"))
    with pytest.warns(UserWarning, match="Row 2 lacks 'x'"):
        predicted = model.predict(frame[:3].assign(x=[1, None, 1]))
    assert predicted["latent_prediction"].isna().tolist() == [False, True, False]
    with pytest.warns(UserWarning, match="no column 'lod' of limits"):
        predicted = model.predict(frame.drop(columns="lod"))
    assert predicted["censored_prediction"].isna().all()
    assert predicted["latent_prediction"].notna().all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_weibull_predicts_quantiles_and_means_in_the_responses_own_units():
    options = {"censored": "censored", "side": "right", "distribution": "weibull"}
    file = CASES / "censored-times.csv"
    model = fit_data(file, formula="days ~ depth + ph", save="model.json", **options)
    predicted = model.predict(file, quantiles=[0.1, 0.9])
    b, frame = model.coefficients, pd.read_csv(file)
    scale = np.exp(model.intercept + b["depth"] * frame.depth + b["ph"] * frame.ph).to_numpy()
    law = stats.weibull_min(1 / model.sigma, scale=scale)
    expected = {
        "latent_prediction_original": scale,
        "latent_mean_original": law.mean(),
        "quantile_0.1_original": law.ppf(0.1),
        "quantile_0.9": np.log(law.ppf(0.9)),
    }
    for name, values in expected.items():
        assert predicted[name].to_numpy() == pytest.approx(values), name

    printed = invoke("predict", "model.json", file, "--quantiles", "0.1,0.9").stdout
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed)), predicted, check_dtype=False)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_spread_of_predicted_quantiles_follows_the_model_for_the_scale():
    frame = pd.read_csv(CASES / "wells.csv")
    model = fit_data(frame, formula="log(lead) ~ depth + ph + site", scale="site")
    new = frame.drop_duplicates("site").sort_values("site")
    predicted = model.predict(new, quantiles=0.975)
    sigma = (predicted["quantile_0.975"] - predicted["latent_prediction"]) / 1.959964
    assert sigma.tolist() == pytest.approx([0.403553507, 0.491246659, 0.660631738], rel=1e-5)


def test_a_quantile_regression_predicts_no_quantile_but_its_own(frame):
    model = fit_data(frame, "y", limit="lod", method="NL", lam=0.1, quantile=0.7, save="m.json")
    predicted = model.predict(frame, quantiles=[0.7])
    assert predicted["quantile_0.7"].equals(predicted["latent_prediction"])
    with pytest.raises(ValueError, match=r"Fit again with quantile=0\.9"):
        model.predict(frame, quantiles=[0.9])
    with pytest.raises(ValueError, match="need a distribution"):
        model.residuals()
    for bad, message in (("10,90", "between 0 and 1"), ("median", "not 'median'")):
        assert (
            message in invoke("predict", "m.json", "data.csv", "--quantiles", bad, status=2).stderr
        )


def test_a_row_that_lacks_a_predictor_with_no_effect_has_no_prediction_either(frame):
    model = fit_data(frame, "y", limit="lod", method="Tobit-lasso", lam=10)
    with pytest.warns(UserWarning, match="Row 1 lacks 'x'"):
        predicted = model.predict(frame[:2].assign(x=[None, 1]), quantiles=[0.9])
    assert predicted.iloc[:, 4:].isna().mean(axis=1).tolist() == [1, 0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_interval_is_shown_by_its_ends_and_not_as_a_response():
    frame = pd.read_csv(CASES / "dilutions.csv")
    model = fit_data(frame, between="low,high", formula="~ depth", log=True, fitted="fitted.csv")
    inside = (frame.low > 0) & (frame.high > frame.low) & np.isfinite(frame.high)
    for predicted in (model.predict(frame), pd.read_csv("fitted.csv")):
        assert predicted.response[inside].isna().all()
        assert np.exp(predicted.high[inside]).tolist() == pytest.approx(frame.high[inside])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_residuals_have_the_frames_index_and_lie_within_the_censored_rows_bounds(frame):
    frame = frame.set_axis([f"well {row}" for row in range(60)])
    frame.loc["well 3", "x"] = np.nan
    model = fit_data(frame, formula="y ~ x", limit="lod", drop_incomplete=True, save="model.json")
    residuals, kept = model.residuals(), frame.dropna()
    bound = (kept.y - model.intercept - model.coefficients["x"] * kept.x) / model.sigma
    measured = kept.y > kept.lod
    assert residuals[measured].to_dict() == pytest.approx(bound[measured].to_dict())
    assert (residuals[~measured] < bound[~measured]).all()
    assert residuals.equals(model.residuals())

    loaded = load_model("model.json")
    pd.testing.assert_series_equal(loaded.residuals(kept), residuals)
    assert loaded.residuals(kept.to_dict("list")).tolist() == residuals.tolist()
    assert loaded.residuals(frame).isna().tolist() == frame.x.isna().tolist()
    with pytest.raises(ValueError, match=r"residuals\(data\)"):
        loaded.residuals()


def test_writing_predictions_reports_its_progress(tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "ROWS_AT_A_TIME", 2)
    steps, path = [], tmp_path / "out.csv"
    messages = Messages(on_progress=lambda _, done, total: steps.append((done, total)))
    outputs.write_columns(path, {"row": np.arange(5)}, messages)
    assert steps == [(2, 5), (4, 5), (5, 5)]
    assert path.read_text().split() == ["row", *"01234"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_row_whose_response_is_missing_is_called_neither_censored_nor_measured():
    frame = pd.read_csv(CASES / "censored-times.csv")
    model = fit_data(frame, formula="days ~ depth", censored="censored", side="right")
    new = frame[:4].assign(days=[np.nan, np.nan, 5, 5], censored=[1, 0, 1, 0])
    assert model.predict(new).censored.fillna(-1).tolist() == [-1, -1, 1, 0]
