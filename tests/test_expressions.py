"""The language of formulas' terms and configs' expressions."""

import math
import pickle
import random
import re

import numpy as np
import pytest

from cens_sim.expressions import MAX_LENGTH, ExpressionError, Input, parse

COLUMNS = {"x": np.array([1.0, 2, 4]), "y": np.array([3.0, 2, -1]), "flow (l/s)": np.ones(3)}


def value(text, columns=COLUMNS):
    return parse(text, columns)(columns).tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 0.5 * x**2", [1.5, 3, 9]),
        ("1 + 2 * x^2", [3, 9, 33]),
        ("-x^2", [-1, -4, -16]),
        ("2^-x * 4", [2, 1, 0.25]),
        ("2^3^2", 512),
        ("x - y - 1", [-3, -1, 4]),
        ("1e1 / x / .5", [20, 10, 5]),
        ("x %% 2", [1, 0, 0]),
        ("(x > 1) + (y >= 2)", [1, 2, 1]),
        ("x > 1 & y > 0 | x == 1", [1, 1, 0]),
        ("not x > 1 or y != 2", [1, 0, 1]),
        ("ifelse(x > y, x, 0)", [0, 0, 4]),
        ("pmax(x, y, 2.5) + np.minimum(x, 0)", [3, 2.5, 4]),
        ("log(x, 2) + np.log2(x)", [0, 2, 4]),
        ("cos(pi * X)", [-1, 1, 1]),
        ("`flow (l/s)` + I(abs(y))", [4, 3, 2]),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


def test_arithmetic_agrees_with_pythons_own():
    rng = random.Random(0)

    def written(depth):
        if not depth:
            return rng.choice(["x", "1.5", "0.25", "-x", "x**2", "-2**-x"])
        text = f"{written(depth - 1)} {rng.choice('+-*/%')} {written(rng.randrange(depth))}"
        return rng.choice(["{}", "{}", "({})", "-({})", "sin({})", "abs({})**0.5"]).format(text)

    compared = 0
    for text in (written(4) for _ in range(300)):
        try:
            expected = eval(text, {"x": 0.7, "sin": math.sin})
        except ZeroDivisionError:
            continue
        assert value(text, {"x": 0.7}) == pytest.approx(expected), text
        compared += 1
    assert compared > 200


@pytest.mark.parametrize("name", ["class", "lambda", "Sepal.Length", "3TC", "größe", "pi", "order"])
def test_any_word_may_name_a_column(name):
    assert value(f"2*{name}", {name: 4}) == 8


@pytest.mark.parametrize("text", ["log(y) > 0", "!log(y)", "ifelse(log(y), 1, 2)", "min(y^.5, 1)"])
def test_an_undefined_value_stays_undefined(text):
    assert np.isnan(value(text)).tolist() == [False, False, True]


def test_a_column_may_be_compared_with_text_only_where_that_is_allowed():
    expression = parse("x * (y != 'a b')", COLUMNS, levels=True)
    inputs = {Input("x"): [2, 3], Input("y", "a b"): [1, 0]}
    assert expression.evaluate(inputs.get).tolist() == [0, 3]
    with pytest.raises(ExpressionError, match="a number or a column is needed"):
        parse(expression.text, COLUMNS)


@pytest.mark.parametrize(
    ("text", "cause", "place"),
    [
        ("1 + xx * 2", "there is no column 'xx'", 4),
        ("`flow (l/h)`", "did you mean 'flow (l/s)'?", 0),
        ("sqr(x)", "did you mean 'sqrt'?", 0),
        ("x + sqrt(x, 2)", "sqrt takes 1 argument, not 2", 4),
        ("max(x)", "max takes 2 to", 0),
        ("(x + 1", "it ends where ')' is needed", 6),
        ("x +* 1", "a number or a column is needed here, not '*'", 3),
        ("x y", "an operator such as + is needed", 2),
        ("x = 1", "to compare, write ==", 2),
        ("1 < x < 3", "join two comparisons with &", 6),
        ("1 + `x", "this ` is never closed", 4),
        ("1 + flow (l/s)", "put backticks around this name, as in `flow (l/s)`", 4),
    ],
)
def test_a_fault_is_shown_where_it_is(text, cause, place):
    with pytest.raises(ExpressionError, match=re.escape(cause)) as raised:
        parse(text, COLUMNS)
    assert str(raised.value).splitlines()[1:] == [f"  {text}", f"  {' ' * place}^"]
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "__import__('os')",
        "x.__class__",
        "np.load('f')",
        "x[0]",
        "(lambda: 1)()",
        "[x for x in y]",
        "'a' * 9",
        "x; y",
        "(" * 5000 + "x" + ")" * 5000,
        "-" * 5000 + "x",
        "x^" * 5000 + "x",
        "x+" * MAX_LENGTH + "x",
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused(text):
    with pytest.raises(ExpressionError):
        parse(text, COLUMNS)


def test_long_sums_and_huge_powers_are_computed():
    assert value("+".join(["x"] * 5000)) == [5000, 10000, 20000]
    assert value("9**9**9**9") == math.inf


@pytest.mark.parametrize("sign", ["%", "%%"])
def test_a_configs_remainder_binds_like_a_product(sign):
    assert parse(f"3 * 5 {sign} 2", [])({}) == 1
