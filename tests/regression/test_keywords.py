"""Options are declared once, and each reader of a message is told what it can type."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest

from cens_sim import FittedModel, fit_data, load_model
from cens_sim.regression.options import FitOptions, PredictOptions
from tests.helpers import invoke
from tests.regression.helpers import CASES, fit_json, run


@pytest.mark.parametrize(
    ("function", "options", "command", "unlike"),
    [
        (fit_data, FitOptions, "fit", {"data", "progress", "unpenalized"}),
        (FittedModel.predict, PredictOptions, "predict", {"self", "data", "out"}),
    ],
)
def test_the_signature_the_docstring_and_the_flags_follow_the_declarations(
    function, options, command, unlike
):
    parameters, declared = inspect.signature(function).parameters, options.defaults()
    assert parameters.keys() ^ declared.keys() == unlike
    listed = invoke(command, "--help").stdout
    for name in declared.keys() - unlike:
        assert parameters[name].default is (False if declared[name] is False else None)
        assert f"\n    {name}: " in inspect.getdoc(function)
        assert f"  --{name.replace('_', '-')}" in listed
    assert "--" not in inspect.getdoc(function)


def test_a_value_may_be_negative():
    assert fit_json(CASES / "wells.csv", "--formula 'ph ~ depth' --lower -100")["censored"] == 0


def test_an_error_names_what_its_reader_can_type():
    file = CASES / "flag-column.csv"
    assert "--censored 'lead_cens'" in run(file, "--response lead", status=2).stderr
    with pytest.raises(ValueError, match=" censored='lead_cens'") as raised:
        fit_data(file, "lead")
    assert "--" not in str(raised.value)


def test_a_users_text_that_looks_like_a_flag_is_left_alone():
    frame = pd.read_csv(CASES / "wells.csv").replace({"site": {"west": "x --log"}})
    model = fit_data(frame, formula="log(lead) ~ depth + ph + site")
    assert "\nsite=x --log " in str(model)
    assert "log=True" not in str(model)


def test_a_warning_keeps_its_record_when_it_is_issued_saved_or_pickled():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(300)
    frame = {"x": x, "y": np.maximum(0, x + np.exp(x / 2) * rng.standard_normal(300))}
    with pytest.warns(UserWarning, match="scale='x'") as caught:
        model = fit_data(frame, formula="y ~ x", limit=0, save="model.json")
    (warning,) = model.warnings
    assert warning.code
    assert "--scale 'x'" in model.to_dict()["warnings"][0]
    assert model.messages.warnings == model.to_dict()["warnings"]
    copies = load_model("model.json"), pickle.loads(pickle.dumps(model))
    for other in (caught[0].message.args[0], *(copy.warnings[0] for copy in copies)):
        assert (other, vars(other)) == (warning, vars(warning))


@pytest.mark.parametrize("labels", [(1.5, 2.5, 3.5), (("y", 1), ("x", 1), ("x", 2))])
def test_a_columns_label_may_be_a_float_or_a_tuple(frame, labels):
    plain = fit_data(frame, "y", limit="lod", predictors=["x"], method="Tobit")
    labelled = frame[["y", "x", "lod"]].set_axis(pd.Index(labels), axis=1)
    y, x, lod = (labelled.columns[place] for place in range(3))
    limit = lod if isinstance(lod, tuple) else str(lod)  # a number would be the limit itself
    model = fit_data(labelled, y, limit=limit, predictors=[x], method="Tobit")
    assert model.coefficients == {str(labels[1]): plain.coefficients["x"]}
    assert model.predict(labelled).equals(plain.predict(frame))
