"""The plots of a fit, read back from their figures."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cens_sim import fit_data
from cens_sim.estimators.estimate import Data
from cens_sim.regression.figures import residual_figure
from tests.regression.helpers import CASES, run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def share_outside_the_band(frame, **options):
    model = fit_data(frame, formula="y ~ x", limit=0.5, **options)
    data = Data(frame[["x"]].to_numpy(), model.fitted_rows.response)
    qq = residual_figure(model, data).axes[0]
    band = qq.collections[0].get_paths()[0]
    points = np.vstack([line.get_xydata() for line in qq.lines[1:]])
    assert len(points) == data.response.weights.sum()
    return 1 - band.contains_points(points).mean()


def test_the_qq_plot_is_straight_under_heavy_censoring_and_bent_by_the_wrong_distribution():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(600)
    normal, heavy = (
        pd.DataFrame({"x": x, "y": np.maximum(0.5, x + noise)})
        for noise in (rng.standard_normal(600), rng.standard_t(1.5, 600))
    )
    assert share_outside_the_band(normal) < 0.1
    assert share_outside_the_band(heavy) > 0.3
    counted = normal.round(1).value_counts().reset_index()
    assert share_outside_the_band(counted, weights="count") < 0.1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--formula 'log(lead) ~ 1'", "Normal QQ plot"),
        ("--response lead --lam 0.1", "At most this"),
    ],
)
def test_the_command_draws_them_for_any_method(options, words):
    run(CASES / "wells.csv", f"{options} --diagnostics residuals.svg")
    assert words in Path("residuals.svg").read_text(encoding="utf-8")


def test_the_plot_of_intervals_states_their_level():
    options = "--response lead --predictors depth --method Tobit --intervals --plot plot.svg"
    run(CASES / "wells.csv", options)
    assert re.findall(r"([\d.]+)% intervals", Path("plot.svg").read_text(encoding="utf-8")) == [
        "95"
    ]


def test_a_quantile_methods_plot_has_the_response_less_the_fitted_value(frame):
    model = fit_data(frame, formula="y ~ x", limit=0, method="CL", lam=0)
    data = Data(frame[["x"]].to_numpy(), model.fitted_rows.response)
    points = np.vstack(
        [line.get_xydata() for line in residual_figure(model, data).axes[0].lines[1:]]
    )
    fitted = model.intercept + model.coefficients["x"] * frame.x
    assert sorted(points[:, 0]) == pytest.approx(sorted(fitted))
    assert sorted(points.sum(axis=1)) == pytest.approx(sorted(frame.y))
