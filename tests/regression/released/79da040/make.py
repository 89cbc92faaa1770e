"""Write this folder's files. Run it here, with release 79da040 first on PYTHONPATH."""

import gzip
import json
import pickle
import warnings
from pathlib import Path

import pandas as pd

from cens_sim import fit_data
from cens_sim.sklearn import CensoredLasso, SelectRegressor, TobitRegressor

DATA = "../data.csv"
MODELS = {
    "weibull": {"formula": "y ~ poly(x, 2) + site", "limit": "lod", "distribution": "weibull"},
    "scale": {"formula": "log(y) ~ x * site", "limit": "lod", "scale": "x", "robust": True},
    "t": {"formula": "y ~ x + site", "lower": "lod", "upper": 4, "distribution": "t:2.5"},
    "median": {"formula": "log(y) ~ x + site", "limit": "lod", "quantile": 0.5},
    "lasso": {"formula": "y ~ x + site", "limit": "lod", "lam": "cv", "intervals": True},
    "t-select": {"formula": "y ~ x + site", "limit": "lod", "method": "t-select"},
}
warnings.simplefilter("ignore")
printed, objects = {}, {}
for name, options in MODELS.items():
    objects[name] = model = fit_data(DATA, save=f"{name}.json", **options)
    printed[name] = {
        "result": model.to_dict(),
        "predicted": model.predict(DATA).head(4).to_dict("list"),
        "covariance": None if model.covariance is None else model.covariance.to_numpy().tolist(),
    }

frame = pd.read_csv(DATA)
X = frame[["x", "count"]]
for regressor in (CensoredLasso(0.02), TobitRegressor(distribution="logistic"), SelectRegressor()):
    objects[name := type(regressor).__name__] = regressor.fit(X, frame.y, limit=frame.lod)
    printed[name] = regressor.predict(X, limit=frame.lod)[:4].tolist()
pickles = {name: pickle.dumps(thing) for name, thing in objects.items()}
Path("pickles.gz").write_bytes(gzip.compress(pickle.dumps(pickles), mtime=0))
Path("printed.json").write_text(json.dumps(printed) + "\n")
