"""Hands a replicate to quantreg.R, and reads back its coefficients."""

import io
import subprocess
import warnings
from pathlib import Path

import numpy as np

SCRIPT = Path(__file__).with_suffix(".R")


def crq(X, y, c, lam, side, quantile):
    table = io.StringIO()
    np.savetxt(table, np.column_stack([y, c, X]), fmt="%.17g")
    command = ["Rscript", SCRIPT, side, str(quantile)]
    answer = subprocess.run(command, input=table.getvalue(), capture_output=True, text=True)
    if answer.returncode:
        raise RuntimeError(answer.stderr)
    if answer.stderr:
        warnings.warn(answer.stderr, stacklevel=1)
    intercept, *coef = map(float, answer.stdout.split())
    return {"coef": coef, "intercept": intercept}
