"""Small files that once got a wrong answer, each with what must come out."""

import json
import shlex

import pandas as pd
import pytest
from click.testing import CliRunner

from cens_sim.cli.main import cli
from tests.regression.helpers import CASES

ANSWERS = json.loads((CASES / "answers.json").read_bytes())


@pytest.mark.parametrize("case", ANSWERS, ids=lambda case: case["file"])
def test_the_answer_is_right_or_says_why_not(case):
    arguments = [*shlex.split(case["arguments"]), "--json", "--fitted", "fitted.csv"]
    outcome = CliRunner().invoke(cli, ["fit", str(CASES / case["file"]), *arguments])
    if outcome.exit_code == 2 and "warns" in case:
        assert case["warns"] in outcome.stderr
        return
    assert outcome.exit_code == 0, outcome.stderr
    result = json.loads(outcome.stdout)
    for key in {"rows", "loglik", "sigma"} & set(case):
        assert result[key] == pytest.approx(case[key], rel=1e-5), key
    if "warns" in case and "loglik" not in case:
        assert any(case["warns"] in warning for warning in result["warnings"])
    if "quiet" in case:
        assert result["warnings"] == []
    if "positive" in case:
        assert result["coefficients"][case["positive"]] > 0
    if "uncapped" in case:
        fitted = pd.read_csv("fitted.csv")
        assert fitted.censored_prediction.equals(fitted.latent_prediction)
        assert fitted.censoring_probability.mean() < 0.1
