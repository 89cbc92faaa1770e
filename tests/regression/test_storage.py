"""Saved models: ours, damaged ones, and those that earlier releases wrote."""

import gzip
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cens_sim import fit_data, load_model
from tests.helpers import invoke
from tests.regression.data.test_cases import EXPECTED
from tests.regression.helpers import CASES, fit_json, run

RELEASED = Path(__file__).parent / "released"
PRINTED = json.loads((RELEASED / "printed.json").read_text(encoding="utf-8"))


def part(found, like):
    """Return `found` without the keys, at any depth, that `like` does not have."""
    if isinstance(like, list):
        return [part(*pair) for pair in zip(found, like, strict=True)]
    if not isinstance(like, dict):
        return found
    return {key: part(found[key], value) for key, value in like.items()}


@pytest.mark.parametrize("name", ["cl", "quantile", "tobit", "flag", "t-select"])
def test_a_model_that_the_release_saved_is_whole_and_predicts_as_it_did(name):
    model = load_model(RELEASED / f"{name}.json")
    assert part(model.to_dict(), PRINTED[name]) == PRINTED[name]
    before = pd.read_csv(RELEASED / f"{name}.csv")
    now = model.predict(RELEASED / "data.csv").iloc[: len(before), : before.shape[1]]
    pd.testing.assert_frame_equal(now, before, check_dtype=False, rtol=1e-12)

    model.save("again.json")
    old, new = (json.loads(p.read_bytes()) for p in (RELEASED / f"{name}.json", Path("again.json")))
    assert new["version"] == 1
    assert part(new["model"], old["model"]) == old["model"]


def rounded(result):
    return json.loads(json.dumps(result), parse_float=lambda text: f"{float(text):.8g}")


def unpickled(name):
    """Return an object that release 79da040 pickled, with what that release printed for it."""
    folder = RELEASED / "79da040"
    pickles = pickle.loads(gzip.decompress((folder / "pickles.gz").read_bytes()))
    printed = json.loads((folder / "printed.json").read_text(encoding="utf-8"))
    return pickle.loads(pickles[name]), printed[name]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["weibull", "scale", "t", "median", "lasso", "t-select"])
def test_a_model_that_release_79da040_saved_or_pickled_is_whole(name):
    file = RELEASED / "79da040" / f"{name}.json"
    pickled, printed = unpickled(name)
    for model in (pickled, load_model(file)):
        assert rounded(part(model.to_dict(), printed["result"])) == rounded(printed["result"])
        before = pd.DataFrame(printed["predicted"])
        pd.testing.assert_frame_equal(model.predict(RELEASED / "data.csv")[:4], before, rtol=1e-12)
        if printed["covariance"]:
            assert model.covariance.to_numpy() == pytest.approx(
                np.array(printed["covariance"]), nan_ok=True
            )
        assert ("older release" in str(model)) == (name in ("t", "lasso"))
        if name == "median":  # it has no σ, so its covariance was whole
            assert model.predict(RELEASED / "data.csv", intervals=True).latent_prediction_se.all()
        else:
            with pytest.raises(ValueError, match="again"):
                model.predict(RELEASED / "data.csv", intervals=True)
    assert name == "median" or len(pickled.residuals()) == 50

    model.save("again.json")
    old, new = (json.loads(path.read_bytes()) for path in (file, Path("again.json")))
    assert part(new["model"], old["model"]) == old["model"]
    assert (new["version"], load_model("again.json")) == (old["version"], model)


def test_a_saved_model_is_the_same_model(frame):
    model = fit_data(frame, "y", limit="lod", method="Tobit", intervals=True, save="model.json")
    assert load_model("model.json") == model


def test_a_model_in_the_first_format_still_predicts():
    new = pd.DataFrame({"sampled": ["2011-03-23"], "depth": [24.8], "ph": [6.73]})
    predicted = load_model(CASES / "gauge-model.json").predict(new)
    b = EXPECTED["gauge.rdb"]["coefficients"]
    latent = 3.2909981 + b["sampled"] * 15056 / 365.25 + b["depth"] * 24.8 + b["ph"] * 6.73
    assert predicted["latent_prediction"][0] == pytest.approx(latent)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:400], "the model is damaged"),
        (lambda text: "y,x\n1,2\n", "this is not a saved model"),
        (lambda text: "[]", "this is not a saved model"),
        (lambda text: text.replace('"version": 1', '"version": 4'), "from a newer cens-sim"),
        (lambda text: text.replace('"version": 1', '"version": 0'), "it has no version"),
        (lambda text: text.replace('"version": 1', '"version": "1"'), "it has no version"),
        (lambda text: text.replace('"site=b"', '"site=z"'), "not those of its predictors"),
        (lambda text: text.replace('"intercept"', '"b"'), "model.intercept: Field required"),
        (lambda text: text.replace('"quantile": 0.5', '"quantile": NaN'), "it holds NaN"),
        (lambda text: re.sub(r'"intercept": .*,', '"intercept": 1e999,', text), "damaged"),
    ],
)
def test_a_damaged_model_is_refused(model, damage, message):
    Path("model.json").write_text(damage(Path("model.json").read_text()))
    assert message in invoke("predict", "model.json", "data.csv", status=2).stderr


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("file", "options", "version"),
    [
        ("wells.csv", "--response lead --predictors depth,site --robust", 1),
        ("wells.csv", "--response lead --predictors depth --distribution lognormal", 1),
        ("wells.csv", "--response lead --predictors depth --distribution t:2.5", 2),
        ("wells.csv", "--response lead --predictors depth --scale site,ph", 2),
        ("wells.csv", "--formula 'lead ~ 1' --distribution weibull", 2),
        ("wells.csv", "--formula 'lead ~ bs(depth, df=4) + poly(ph, 2) * site'", 2),
        ("wells.csv", "--formula 'lead ~ 0 + C(depth > 15) + scale(ph)'", 2),
        ("wells.csv", "--formula 'lead ~ ph' --distribution exponential", 3),
        ("dilutions.csv", "--between low,high --predictors depth", 2),
        ("signed-flag.csv", "--response lead --below code=-1 --above code=1 --method Tobit", 2),
        ("genotypes.csv", "--response lead --limit 1.2 --method Tobit", 2),
    ],
)
def test_a_model_is_saved_whole_in_the_oldest_format_that_holds_it(file, options, version):
    printed = fit_json(CASES / file, f"{options} --save model.json --fitted fitted.csv")
    assert json.loads(Path("model.json").read_bytes())["version"] == version
    model = load_model("model.json")
    assert model.to_dict() == printed
    assert pickle.loads(pickle.dumps(model)) == model
    fitted = pd.read_csv("fitted.csv")
    pd.testing.assert_frame_equal(model.predict(CASES / file), fitted, check_dtype=False)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("log(depth)", "__import__('pathlib').Path('ran').touch()"),
        ('"distribution": "normal"', '"distribution": "cauchy"'),
        ('"covariance": [', '"covariance": [[1],'),
        ('"scale_coefficients"', '"slopes"'),
        ('"(intercept)"', '"constant"'),
    ],
)
def test_an_edited_model_is_refused_and_runs_nothing(old, new):
    run(CASES / "wells.csv", "--formula 'lead ~ log(depth)' --scale ph --save model.json")
    text = Path("model.json").read_text(encoding="utf-8")
    assert old in text
    Path("model.json").write_text(text.replace(old, new), encoding="utf-8")
    assert "is damaged" in invoke("predict", "model.json", CASES / "wells.csv", status=2).stderr
    assert not Path("ran").exists()
