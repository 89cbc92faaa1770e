"""Table 1 as printed (arXiv:1405.0579). It is compared against, and enters no fit."""

import csv
from functools import cache
from pathlib import Path
from typing import NamedTuple

ESTIMATORS = ("CL", "NL", "RL")
REPLICATES = 30

# Which of our metrics stands under each printed heading.
AS_INFERRED = {"Estimation error": "prediction_rmse", "Prediction error": "estimation_l1"}
AS_PRINTED = {"Estimation error": "estimation_l1", "Prediction error": "prediction_mse"}


class Published(NamedTuple):
    design: int
    heading: str
    estimator: str
    mean: float
    sd: float


@cache
def published_cells() -> list[Published]:
    with Path(__file__).with_name("table1.csv").open(encoding="utf-8", newline="") as file:
        return [
            Published(int(row["design"]), row["heading"], e, float(row[e]), float(row[f"{e}_sd"]))
            for row in csv.DictReader(file)
            for e in ESTIMATORS
        ]
