import numpy as np
import pandas as pd
import pytest

from cens_sim import fit_data


@pytest.fixture
def frame():
    """A number, a category, a date and two limits; also saved as data.csv."""
    rng = np.random.default_rng(3)
    x, site, lod = rng.standard_normal(60), rng.choice(list("abc"), 60), rng.choice([0, 0.5], 60)
    when = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 999, 60), "D")
    y = np.maximum(lod, 0.5 + x + (site == "b") + 0.5 * rng.standard_normal(60))
    frame = pd.DataFrame({"y": y, "x": x, "site": site, "when": when, "lod": lod})
    frame.to_csv("data.csv", index=False)
    return frame


@pytest.fixture
def model(frame):
    return fit_data(frame, "y", limit="lod", method="Tobit", save="model.json")


@pytest.fixture(autouse=True)
def _few_resamples(monkeypatch):
    """The bootstrap's accuracy is tested with the estimators. Here it need only run."""
    monkeypatch.setattr("cens_sim.estimators.intervals.RESAMPLES", 40)
