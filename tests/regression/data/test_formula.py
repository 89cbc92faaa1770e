"""Formulas: their columns against R's, their names, new data, and what is refused."""

import json
import re
from dataclasses import asdict
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pydantic import TypeAdapter

from cens_sim import load_model
from cens_sim.errors import InputError
from cens_sim.messages import Messages
from cens_sim.regression.data.dataset import load_dataset
from cens_sim.regression.data.design import MatrixSpec
from cens_sim.regression.data.formula import ParsedFormula
from cens_sim.regression.data.terms import FormulaTerms
from cens_sim.regression.options import FitOptions
from cens_sim.tables.read import read_table
from tests.regression.data.helpers import load
from tests.regression.helpers import CASES

WELLS = pd.read_csv(CASES / "wells.csv")
TERMS = pd.read_csv(CASES / "terms.csv")
REFERENCE = Path(__file__).parents[2] / "reference"
FROM_R = json.loads((REFERENCE / "formulas.json").read_bytes())


def wells(formula, frame=WELLS, messages=None, **choices):
    return load_dataset(frame, FitOptions(formula=formula, **choices), messages or Messages())


def built(terms, frame):
    """Return the design of a formula's right side, and its X with any intercept's column."""
    table = read_table(frame)
    formula = ParsedFormula(f"~ {terms}", table.columns)
    design, X = FormulaTerms(table, formula, [], [], []).fit(np.ones(len(frame), bool))
    return design, with_intercept(design, X)


def with_intercept(design, X):
    return np.hstack([np.ones((len(X), int(design.intercept))), X])


def loaded(text):
    design = TypeAdapter(MatrixSpec).validate_json(text, strict=True)
    design.check()
    return design


def saved(design):
    return json.dumps(asdict(design), allow_nan=False)


@pytest.mark.parametrize("terms", FROM_R)
def test_a_saved_design_gives_rs_columns_for_new_rows(terms):
    dataset = wells(f"lead ~ {terms}", WELLS[:150])
    design = loaded(saved(dataset.design))
    assert design == dataset.design
    X = design.matrix(read_table(WELLS[150:156].drop(columns="lead")))
    assert X.T.ravel() == pytest.approx(FROM_R[terms], rel=1e-8, abs=1e-12)
    assert np.array_equal(design.matrix(read_table(WELLS[:150])), dataset.X)


def test_formulas_drawn_from_the_grammar_mean_what_they_mean_in_r():
    drawn, refusals = json.loads((REFERENCE / "grammar.json").read_bytes()), []
    for terms, (rank, squares, in_order) in drawn.items():
        try:
            _, X = built(terms, TERMS)
        except InputError as error:
            refusals.append(str(error))
            continue
        _, left, found_rank, _ = np.linalg.lstsq(X, TERMS.y, rcond=1e-10)
        assert X.shape[1] == found_rank == rank, terms
        assert left == pytest.approx([squares], rel=1e-7), terms
        if in_order is not None:
            assert np.abs(X).mean(axis=0) @ np.arange(1, rank + 1) == pytest.approx(in_order), terms
    assert len(refusals) < len(drawn) / 50
    assert all("no term left before" in refusal for refusal in refusals)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("b * k %% 2", lambda b, k: b * (k % 2)),
        ("k * b %% 2 %% 0.7 * k", lambda b, k: k * (b % 2 % 0.7) * k),
        ("b * -k^2 %% 3 + k %% 2 * b", lambda b, k: b * (-(k**2) % 3) + k % 2 * b),
        ("b * k % 2", lambda b, k: b * k % 2),
    ],
)
def test_a_remainder_binds_as_in_its_own_language_in_a_saved_design_too(text, expected):
    design, _ = built(f"I({text})", TERMS)
    X = loaded(saved(design)).matrix(read_table(TERMS))
    assert X[:, 0] == pytest.approx(expected(TERMS.b, TERMS.k).to_numpy())


def test_models_that_were_saved_under_the_old_meanings_predict_as_they_did(write):
    for case in json.loads(
        Path(__file__).with_name("released").joinpath("formulas.json").read_bytes()
    ):
        model = load_model(write(json.dumps(case["saved"]), "model.json"))
        latent = model.predict(TERMS[:12]).latent_prediction.tolist()
        assert latent == pytest.approx(case["latent"], rel=1e-12)


def test_a_comparison_keeps_its_name_unless_it_needs_both_dummies():
    assert built("I(x > 0) * b", TERMS)[0].names == ["I(x > 0)", "b", "I(x > 0):b"]
    assert built("I(x > 0):b", TERMS)[0].names == ["I(x > 0)=0:b", "I(x > 0)=1:b"]


def test_max_is_said_to_differ_from_rs():
    for name in ("max", "pmax"):
        wells(f"lead ~ I(depth * {name}(ph, 7))", messages=(messages := Messages()))
        assert any("row by row" in note for note in messages.notes) == (name == "max")


@pytest.mark.parametrize(
    "terms",
    ["f * g", "g * f", "f / g", "f:g", "0 + f:g", "0 + f * g", "relevel(f, 3) * g", "f * g * x"],
)
def test_a_pair_of_levels_that_no_row_has_gets_no_prediction_however_it_is_spelt(terms):
    cells = pd.DataFrame(product("abc", "uv", [1.0]), columns=["f", "g", "x"])
    for lacking in range(len(cells)):
        frame = cells.drop(lacking).loc[lambda rest: rest.index.repeat(2)].assign(x=[1, 3] * 5)
        design, X = built(terms, frame)
        assert np.linalg.matrix_rank(X) == X.shape[1] == (10 if "x" in terms else 5)
        coef = np.linalg.lstsq(X, frame.index.to_numpy() ** 2, rcond=None)[0]
        design, table = loaded(saved(design)), read_table(cells)
        expected = np.where(cells.index == lacking, np.nan, np.arange(6) ** 2)
        for new in design.matrix(table), design.encode([p.read(table) for p in design.predictors]):
            assert with_intercept(design, new) @ coef == pytest.approx(
                expected, nan_ok=True, abs=1e-9
            )
        (warning,) = table.messages.warnings
        assert (warning.rows, design.format_version) == ((lacking + 1,), 3)
        assert f"f={cells.f[lacking]}" in warning


def test_only_an_interaction_needs_its_pairs_and_other_collinear_columns_stay():
    frame = pd.DataFrame({"f": list("aabb"), "g": list("uvuu"), "x": [1, 2, 4, 8]})
    design, _ = built("f + g", frame)
    assert np.isfinite(design.matrix(read_table(frame.assign(g="v")))).all()
    assert built("f * g + x + I(2 * x)", frame)[0].names == ["f=b", "g=v", "x", "I(2 * x)"]


def test_the_terms_that_use_a_column_can_be_built_alone():
    terms = "b + I(x * k) + h + group * I(k > 7 & group == 'p') + poly(x, 2):h"
    design, X = built(terms, TERMS)
    assert design.by_column["b"].names == ["b"]
    assert [predictor.column for predictor in design.by_column["h"].predictors] == ["x", "h"]
    for part in design.by_column.values():
        places = [1 + design.names.index(name) for name in part.names]
        assert np.array_equal(part.matrix(read_table(TERMS)), X[:, places])


def test_columns_are_named_and_grouped_by_term():
    design = wells("lead ~ Depth*C(site) + bs(ph, df=3) + I(ph ** 2)").design
    assert design.names == [
        *("depth", "site=north", "site=west"),
        *("bs(ph, df=3)[1]", "bs(ph, df=3)[2]", "bs(ph, df=3)[3]", "I(ph ** 2)"),
        *("depth:site=north", "depth:site=west"),
    ]
    assert design.groups == {
        "depth": [0],
        "C(site)": [1, 2],
        "bs(ph, df=3)": [3, 4, 5],
        "I(ph ** 2)": [6],
        "depth:C(site)": [7, 8],
    }


def test_a_reference_level_is_named_only_if_there_is_one():
    for terms, has_reference in (("site", True), ("0 + site", False), ("site:depth", False)):
        wells(f"lead ~ {terms}", messages=(messages := Messages()))
        assert any("compare with 'east'" in note for note in messages.notes) == has_reference


def test_the_left_side_is_the_response_or_its_log():
    plain, logged = wells("lead ~ 1"), wells("log(lead) ~ 1")
    assert (plain.X.shape, plain.censoring.log, logged.censoring.log) == ((200, 0), False, True)
    assert logged.response.values == pytest.approx(np.log(plain.response.values))
    assert wells("log(lead) ~ 1", log=True).response.values == pytest.approx(logged.response.values)
    assert wells("~ ph", response="lead").names == ["ph"]
    assert plain.design.matrix(read_table(WELLS[:3])).shape == (3, 0)


def test_a_dot_is_the_default_predictors_and_only_columns_in_use_need_values():
    frame = WELLS.assign(well_id=np.arange(200) * 7, note=[None, "a", "b", "a"] * 50)
    dataset = wells("lead ~ . - note - site + ph:depth", frame, sampling_weights="weight")
    assert (dataset.names, len(dataset.rows)) == (["depth", "ph", "ph:depth"], 200)


def test_names_may_have_spaces_signs_and_dots():
    frame = WELLS.rename(columns={"lead": "Pb (µg/l)", "depth": "well depth", "ph": "p.H"})
    dataset = wells("log(`Pb (µg/l)`) ~ `well depth`:p.H + log(`well depth`)", frame)
    assert dataset.names == ["log(`well depth`)", "well depth:p.H"]


def test_a_column_may_be_both_an_amount_and_a_category():
    dataset = wells("lead ~ weight + depth:C(weight, ref=120) + depth")
    assert dataset.names == ["weight", "depth", "depth:weight=50", "depth:weight=400"]


def test_a_pair_of_levels_that_no_row_has_is_left_out():
    frame = WELLS[(WELLS.site != "west") | (WELLS.weight != 400)]
    dataset = wells("lead ~ site * C(weight)", frame, messages := Messages())
    assert "Left out as constant: 'site=west:weight=400'." in messages.notes
    assert np.linalg.matrix_rank(dataset.X) == len(dataset.names) == 7
    assert np.array_equal(dataset.design.matrix(read_table(frame)), dataset.X)


def test_knots_use_the_rows_that_are_dropped_for_another_column_as_in_r():
    gaps = WELLS.assign(ph=WELLS.ph.where(WELLS.depth < 20))
    whole = wells("lead ~ bs(depth, df=4) + ph")
    part = wells("lead ~ bs(depth, df=4) + ph", gaps, drop_incomplete=True)
    assert np.array_equal(part.X, whole.X[WELLS.depth < 20])


def test_new_rows_that_cannot_be_predicted_are_blank_or_refused():
    design = wells("lead ~ bs(depth, df=4) + log(ph) + site + C(round(ph / 7))").design
    new = pd.DataFrame({"depth": [9, 99, 9, None], "ph": [7, 7, 0, 7], "site": "WEST"})
    X = design.matrix(read_table(new, messages=(messages := Messages())))
    assert np.isfinite(X).all(axis=1).tolist() == [True, True, False, False]
    for expected in ("Row 4 lacks 'depth'", "row 2, 'bs(depth, df=4)' is outside", "'log(ph)' is"):
        assert sum(expected in warning for warning in messages.warnings) == 1
    with pytest.raises(InputError, match="'south' is a category that the model has not seen"):
        design.matrix(read_table(new.assign(site="south")))
    with pytest.raises(InputError, match="has a value that the model has not seen"):
        design.matrix(read_table(new.assign(ph=14)))


@pytest.mark.parametrize(
    ("formula", "cause", "place"),
    [
        ("lead ~ ph + dept", "no column 'dept'; did you mean 'depth'?", "dept"),
        ("lead ~ bs(log(dpth), 4)", "did you mean 'depth'?", "dpth"),
        ("lead ~ polly(ph, 2)", "did you mean 'poly'?", "polly"),
        ("lead ~ ph depth", "an operator such as + is needed", "depth"),
        ("lead ~ ph + * depth", "a column or a function is needed", "*"),
        ("lead ~ ph ~ depth", "an operator such as + is needed", "~ depth"),
        ("lead + ph", "it needs a ~", "lead"),
        ("sqrt(lead) ~ ph", "must be a column, or log(column)", "sqrt"),
        ("Surv(lead, ph) ~ 1", "name the status with --event", "Surv"),
        ("lead ~ ph + (1 | site)", "random effects", "1 |"),
        ("lead ~ ph^2", "for a power, write I(ph^2)", "^"),
        ("lead ~ ph / 2", "write arithmetic inside I()", "2"),
        ("lead ~ I(2)", "uses no column", "I("),
        ("lead ~ ph + log(lead)", "'lead' is the response", "log"),
        ("lead ~ log(bs(ph))", "cannot be inside another function", "bs"),
        ("lead ~ bs(ph, dof=4)", "takes the options df, knots, degree", "dof"),
        ("lead ~ bs(ph, df=4.5)", "a positive whole number", "4.5"),
        ("lead ~ bs(ph, df=2)", "df must be from 3", "bs"),
        ("lead ~ bs(ph, df=1e9)", "df must be from 3", "bs"),
        ("lead ~ bs(ph, knots=[7, 70])", "give knots that differ, and lie between", "bs"),
        ("lead ~ bs(max(ph, 7.5), df=5)", "so many values are tied", "bs"),
        ("lead ~ poly(weight, 3)", "it needs 4 different values, but there are only 3", "poly"),
        ("lead ~ poly(ph, 999999999)", "at most 20", "poly"),
        ("lead ~ C(site, ref='wets')", "did you mean 'west'?", "C("),
        ("lead ~ I(site == 'nort')", "did you mean 'north'?", "I("),
        ("lead ~ (ph + depth)^999", "a whole number from 1 to 8", "999"),
        ("lead ~ . + -ph", "write - without +", "ph"),
        ("lead ~ relevel(C(weight), 120)", 'to name one, write ref="120"', "relevel"),
        ("lead ~ I(open('made', 'w'))", "'open' is not a function", "open"),
        ("lead ~ {open('made', 'w')}", "a column or a function is needed", "{"),
        ("lead ~ bs(ph, df=exit())", "'exit' is not a function", "exit"),
        ("lead ~ C(site, contr.sum)", "the reference level", "contr"),
    ],
)
def test_a_fault_is_shown_where_it_is(formula, cause, place):
    with pytest.raises(InputError, match=f"^--formula: .*{re.escape(cause)}") as raised:
        wells(formula)
    assert str(raised.value).splitlines()[-1].index("^") - 2 == formula.index(place)


@pytest.mark.parametrize(
    ("formula", "choices", "message"),
    [
        ("lead ~ log(ph - 7)", {}, "row 1: 'log(ph - 7)' comes to nan"),
        ("lead ~ exp(ph * 20):exp(ph * 21)", {}, "cannot be fitted"),
        ("lead ~ log(site)", {}, "'north' is not a number"),
        ("lead ~ 0", {}, "no term, and no intercept"),
        ("lead ~ (ph - ph) / depth", {}, "no term left before its /"),
        ("lead ~ site + C(site)", {}, "would both be named 'site=north'"),
        ("lead ~ " + "(" * 99 + "ph" + ")" * 99, {}, "nested more than"),
        ("lead ~ " + "*".join(f"I(ph + {k})" for k in range(40)), {}, "at most 8 variables"),
        (
            f"lead ~ ({'+'.join(f'I(ph + {k})' for k in range(450))})^2",
            {},
            "expands past the limit",
        ),
        ("lead ~ " + ":".join(f"bs(ph + {k}, df=30)" for k in range(6)), {}, "100,000 predictors"),
        ("~ ph", {}, "needs the response on its left side"),
        ("lead ~ ph", {"response": "lead"}, "leave out --response"),
        ("lead ~ ph", {"predictors": ["ph"]}, "not both"),
        ("lead ~ 1", {"between": ["ph", "depth"]}, "a formula has no left side"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_formula_that_cannot_be_fitted_is_refused(formula, choices, message):
    with pytest.raises(InputError, match=re.escape(message)):
        wells(formula, **choices)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ('"source": "log(depth)"', '"source": "open(depth)"'),
        ('"source": "log(depth)"', '"source": "log(site)"'),
        ("~ log(depth)", "~ __import__('os').getcwd()"),
        ('"combinations": []', '"combinations": [{"variables": [1, 9], "seen": [[0, 0]]}]'),
        ('"source": 1', '"source": 7'),
        ('"degree": 3', '"degree": 99999999'),
        ('"variables": [2]', '"variables": [9]'),
        ('"variables": [2]', f'"variables": {[2] * 40}'),
    ],
)
def test_a_design_is_checked_again_when_it_is_loaded(before, after):
    text = saved(wells("lead ~ log(depth) + site + bs(ph, df=4)").design)
    assert before in text
    with pytest.raises(InputError):
        loaded(text.replace(before, after))


def test_the_scale_has_a_design_of_its_own():
    gaps = WELLS.assign(weight=WELLS.weight.where(WELLS.index > 0))
    dataset = wells("lead ~ ph", gaps, scale=["site", "weight"], drop_incomplete=True)
    assert dataset.scale.names == ["site=north", "site=west", "weight"]
    assert (len(dataset.X), dataset.scale_X[:, 2].tolist()) == (199, WELLS.weight[1:].tolist())
    spline = wells("lead ~ ph", scale=["log(ph) + bs(depth", "df=3)"])
    assert list(spline.scale.groups) == ["log(ph)", "bs(depth, df=3)"]
    for scale, message in (("lead", "is the response"), ("k", "varies"), ("sit", "mean 'site'")):
        with pytest.raises(InputError, match=f"--scale.*{message}"):
            wells("lead ~ ph", WELLS.assign(k=1), scale=[scale])


def test_a_date_counts_in_years_inside_a_term():
    columns = {"y": [0, 1, 3], "day": ["1971-01-01", "1972-07-02", "1974-01-01"]}
    X = load(columns, formula="y ~ sin(2 * pi * day) + center(day)", limit=0).X
    assert pytest.approx(np.array([[0, -1.5], [0, 0], [0, 1.5]]), abs=0.01) == X
