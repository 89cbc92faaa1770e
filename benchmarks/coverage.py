"""The tables of docs/intervals.md, from the results of `make coverage`."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from tabulate import tabulate

STUDIES = ["coverage", "coverage_wide", "coverage_tobit", "coverage_peng_huang"]


def read(folder):
    rows = pd.read_csv(folder / "coefficients.csv")
    return rows[rows["metric"] == "coverage"]


def design_cell(rows):
    """The terms share their data, so the mean of their errors bounds the error of their mean."""
    percent = 100 * rows["value"]
    terms = " / ".join(f"{value:.0f}" for value in percent)
    return f"{percent.mean():.1f} ± {100 * rows['mcse'].mean():.1f} ({terms})"


def report(name, rows):
    designs = rows.groupby("design")
    error = np.sqrt((designs["mcse"].mean() ** 2).sum()) / designs.ngroups
    planned = rows["replicates"].max()
    print(
        f"\n{name}: {100 * rows['value'].mean():.1f} ± {100 * error:.1f} on average; "
        f"lowest design {100 * designs['value'].mean().min():.1f}; "
        f"lowest term {100 * rows['value'].min():.1f}; "
        f"fewest intervals {rows['replicates'].min()} of {planned}\n"
    )
    varied = [key for key in ("noise.distribution", "censoring.share") if key in rows]
    cells = rows.groupby(varied, sort=False).apply(design_cell)
    table = cells.unstack(sort=False) if len(varied) > 1 else cells.to_frame("coverage")
    print(tabulate(table, "keys", "github"))


if __name__ == "__main__":
    results = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
    for study in STUDIES:
        for estimator, rows in read(results / study).groupby("estimator", sort=False):
            report(f"{study}, {estimator}", rows)
