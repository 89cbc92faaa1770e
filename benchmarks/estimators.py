"""Write the table in docs/estimators.md from the results of `make beyond`, and time fits."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.problems import paper_problem
from benchmarks.timing import timed
from cens_sim.estimators.estimate import Data
from cens_sim.estimators.fitting import estimate
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.model.response import Response

NAMES = ["t-select", "Tobit-select", "adaptive-CL", "Tobit-lasso", "CL-cv", "oracle"]
ROWS = {  # the numbers of the designs in configs/robustness.yaml that each row pools
    "Normal noise, SNR 3": [1],
    "t noise, 1.5 to 3 df": [2, 3, 4],
    "Cauchy noise": [5],
    "Heteroscedastic noise": [6],
    "Skewed noise": [7],
    "Correlated predictors": [8, 9, 10],
    "Decaying coefficients": [11, 12],
    "25% censored": [13],
    "75% censored": [14],
    "SNR 1": [15],
    "s = 20": [16],
    "n = 20, p = 30, correlated": [17],
    "n = 2,000, dummies, 70% or 85% censored": [18, 19],
    "The same, heteroscedastic": [20, 21],
    "n = 2,000, one slope, heteroscedastic": [22],
    "No signal": [23],
    "Slopes of 300 σ and 1 σ": [24],
}


def relative_errors(study):
    summary = pd.read_csv(f"results/{study}/summary.csv")
    means = summary.pivot_table("mean", ["design", "metric"], "estimator")
    return means.div(means["CL"], axis=0)


def cells(ratios, names=NAMES):
    """The geometric means of the two errors' ratios, in bold where they are losses."""
    means = ratios.groupby("metric").prod() ** (2 / len(ratios))
    pairs = (means[name][["prediction_rmse", "estimation_l1"]].round(2) for name in names)
    return ["/".join(f"**{r:.2f}**" if r > 1 else f"{r:.2f}" for r in pair) for pair in pairs]


def seconds(name):
    method, times = ESTIMATORS[name], []
    for seed in range(21):
        X, y, c, _ = paper_problem(70, 250, 10, (8, 2)[seed % 2], seed)
        data = Data(X, Response.at_limits(y, c), true_support=np.arange(250) < 10)
        times.append(timed(estimate, method, data, None)[0])
    return f"{np.mean(times[1:]):.3f} ({max(times[1:]):.2f})"  # the first loads the kernels


def table():
    robustness, fresh = relative_errors("robustness"), relative_errors("fresh_designs")
    yield "RMSE/ℓ1 error", *(f"`{name}`" for name in NAMES)
    yield "Table 1's 24 designs", *cells(relative_errors("beyond"))
    yield "12 fresh designs", *(cells(fresh, [n])[0] if n in fresh else "" for n in NAMES)
    for label, designs in ROWS.items():
        yield label, *cells(robustness.loc[designs])


def markdown(rows):
    header, *body = ("| " + " | ".join(row) + " |\n" for row in rows)
    return header + "|---" * (len(NAMES) + 1) + "|\n" + "".join(body)


if __name__ == "__main__":
    page, text = Path("docs/estimators.md"), markdown(table())
    old = page.read_text("utf-8")
    page.write_text(re.sub(r"\| RMSE/.*?\n(?=\n)", text, old, count=1, flags=re.DOTALL), "utf-8")
    print(text)
    print("Seconds at 70×250, mean (longest):", *(f"{name} {seconds(name)};" for name in NAMES))
